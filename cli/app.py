"""The subcommands, and how errors become messages and exit codes."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from softsplit import __version__
from softsplit.cli import advise, assess, cases, evaluate, export, label, plans, repair, report, solve, study, train
from softsplit.cli.terminal import Exit, prepare_streams, say
from softsplit.common.errors import InputError, WorkerLostError
from softsplit.common.storage import WriteError
from softsplit.common.streams import ending_as_on_ctrl_c, guarded_streams

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (
    cases.cases,
    solve.solve,
    repair.repair,
    plans.verify,
    plans.plot,
    plans.row,
    report.report,
    export.export,
    study.study,
    label.label,
    train.train,
    evaluate.evaluate,
    advise.advise,
    assess.assess,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def softsplit(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Corrective soft bus-bar splitting in hybrid AC/DC grids.

    Exit codes: 0 a result, 1 a failed verification or internal error, 2 bad input, 3 proven infeasible,
    4 no plan found in time, 5 a result could not be written, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand and exit with its code."""
    prepare_streams()
    with guarded_streams() as output, ending_as_on_ctrl_c():
        code = _run(arguments)
        output.flush()
        if output.failure is not None:
            say(f"Error: Cannot write to standard output: {output.failure.strerror}. What it holds is incomplete.")
            code = code or Exit.NOT_WRITTEN
    sys.exit(code)


def _run(arguments: Sequence[str] | None) -> int | str | None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            app(arguments, prog_name="softsplit")
    except SystemExit as stop:
        return stop.code
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except InputError as error:
        say(f"Error: {error}")
        return Exit.NOT_WRITTEN if isinstance(error, WriteError) else Exit.BAD_INPUT
    except Exception as error:
        from softsplit.oracle import SolverError

        if not isinstance(error, SolverError | WorkerLostError):
            raise
        say(f"Error: {error}")
        return Exit.FAILED
    return 0
