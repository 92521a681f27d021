"""The subcommands, and how errors become messages and exit codes."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from softsplit import __version__
from softsplit.cli import advise, cases, evaluate, export, label, plans, report, solve, study, train
from softsplit.cli.terminal import Exit, prepare_streams, say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (
    cases.cases,
    solve.solve,
    plans.verify,
    plans.plot,
    report.report,
    export.export,
    study.study,
    label.label,
    train.train,
    evaluate.evaluate,
    advise.advise,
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
    4 no plan found in time, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand and exit with its code."""
    prepare_streams()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            app(arguments, prog_name="softsplit")
    except Exception as error:
        from softsplit.cases import InputError
        from softsplit.oracle import SolverError

        if not isinstance(error, InputError | SolverError):
            raise
        say(f"Error: {error}")
        sys.exit(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED)
