"""`softsplit evaluate`."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.console import Console
from rich.text import Text
from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import plain, progress_line, say, show, show_json, show_table
from softsplit.common.errors import InputError

if TYPE_CHECKING:
    from softsplit.agents import Report, SuiteReport, Task
    from softsplit.agents.benchmark.reports.tables import Section

_POLICIES = (
    "Run folders, pretrained, stable-baselines3 .zip files, or FILE.py:NAME for a policy of your own. "
    "Without any, only baselines."
)
_BASELINES = (
    "Which to score, or none: do-nothing, random, converters-only, lookup, lookup+search, dual, estimate (dual:N and "
    "estimate:N for N LPs), greedy, hard-splits, oracle. The default is all, and above 100 buses the quick ones. "
    "A storm has do-nothing, random, greedy, greedy-penalty and no-foresight."
)
_EPISODES = "How many, from the start of the fixed order (default 1000, or all of a suite's)."
_SUITE = (
    "Fixed grids and episodes with shipped best known costs: small-v2, large-v2, unseen-v2 or hybrid; "
    "or the first ones, small, large, large-double and unseen."
)
_LP_BUDGET = (
    "LPs that each policy may take in an episode, steps included. With several, such as 1,4,16, each is scored."
)
_PHYSICS = "dc, or ac to also score each policy's couplers by their repaired AC cost, from a clean operating point."
_PROOF_LPS = "LPs after which the proof of an episode's optimum is given up (default: by the grid's size)."


@o.with_groups
def evaluate(
    runs: Annotated[list[Path] | None, Argument(help=_POLICIES, show_default=False)] = None,
    *,
    task_options: o.TaskOptions,
    episodes: Annotated[int | None, Option(help=_EPISODES)] = None,
    seed: Annotated[int, Option(help="For the random baseline and the intervals.")] = 0,
    split: Annotated[str, Option(help="test, or validation for tuning.")] = "test",
    baselines: Annotated[str | None, Option(help=_BASELINES)] = None,
    proposals: Annotated[int, Option(help="How many proposals each +search checks by LP.")] = 4,
    out: Annotated[Path | None, Option(help="A folder for the tables, JSON, CSV, figures and a page.")] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
    suite: Annotated[str | None, Option(help=_SUITE)] = None,
    costly_only: Annotated[bool, Option("--costly-only", help="Skip episodes in which doing nothing is free.")] = False,
    proof_lps: Annotated[int | None, Option(help=_PROOF_LPS)] = None,
    ac: Annotated[bool, Option("--ac", help="Also check each policy's result by an AC power flow.")] = False,
    voltage_band: Annotated[str | None, Option(help="In AC: LOW,HIGH in p.u. after the outage.")] = None,
    vecnormalize: Annotated[Path | None, Option(help="The VecNormalize file that the .zip was trained with.")] = None,
    lp_budget: Annotated[str | None, Option(help=_LP_BUDGET)] = None,
    observation: Annotated[str | None, Option(help="What your own policies see: flat, graph or couplers.")] = None,
    physics: Annotated[str, Option(help=_PHYSICS)] = "dc",
    quick: Annotated[bool, Option("--quick", help="With --suite: only its few episodes for trials.")] = False,
) -> None:
    """Score policies beside baselines and the oracle, on the same unseen episodes."""
    from softsplit import agents
    from softsplit.agents.benchmark.reports.report_files import check_report_folder
    from softsplit.cli.tasks import suite_options
    from softsplit.common.locks import locked

    if quick and suite is None:
        raise InputError("--quick picks a suite's episodes for trials. Add --suite NAME, or give fewer --episodes.")
    with locked(out):
        if out is not None:
            check_report_folder(out, overwrite)
        policies = _open(runs or [], vecnormalize)
        arguments = o.given(
            episodes=episodes, baselines=_names(baselines), voltage_band=voltage_band, lp_budget=lp_budget
        )
        task_options |= o.given(observation=observation)
        arguments |= {"seed": seed, "proposals": proposals, "ac": ac, "workers": workers, "scheduler": scheduler}
        arguments["physics"] = physics
        report: Report | SuiteReport
        with progress_line() as update, warnings.catch_warnings():
            warnings.simplefilter("ignore", agents.ScoreWarning)  # they are said last, where they will be read
            update("preparing the episodes and baselines")
            arguments["progress"] = lambda done, total: update(
                "episodes in AC" if physics == "ac" else "episodes", done, total
            )
            if suite is None:
                arguments |= {"split": split, "costly_only": costly_only, "proof_lps": proof_lps}
                report = agents.evaluate(policies, _task(policies.values(), task_options), **arguments)
            else:
                fixed = o.given(split=None if split == "test" else split, proof_lps=proof_lps)
                if costly_only and suite in ("small", "small-v1"):  # the other suites hold costly episodes anyway
                    fixed["costly_only"] = True
                arguments |= suite_options(task_options | fixed)
                report = agents.evaluate_suite(
                    policies, suite, cases=arguments.pop("case", None), quick=quick, **arguments
                )
        # First, so that the scores are not lost if the folder cannot be written after all.
        if json:
            show_json(report.summary())
        else:
            _show_sections(report.sections())
        _say_warnings(report.warnings)
        if out is not None:
            _save(report, out)


def _names(baselines: str | None) -> list[str] | None:
    if baselines is None:
        return None
    return [] if baselines == "none" else [name.strip() for name in baselines.split(",")]


def _open(sources: list[Path], vecnormalize: Path | None) -> dict[str, Any]:
    from softsplit.agents.benchmark.entrants import name_of, open_named

    models = [source for source in sources if source.suffix.lower() == ".zip"]
    if vecnormalize is not None and len(models) != 1:
        raise InputError(
            f"--vecnormalize holds the statistics of one model, and {len(models)} .zip files were given. Give one."
        )
    return open_named(
        (name_of(source), (source, vecnormalize) if vecnormalize and source in models else source) for source in sources
    )


def _task(policies: Iterable[Any], options: dict[str, Any]) -> "Task":
    """The first run's task with the flags put in; without such a run, the task of the flags."""
    from softsplit.agents import Run
    from softsplit.cli.tasks import define_task, task_for_runs

    runs = [policy for policy in policies if isinstance(policy, Run)]
    for run in runs:
        own = {"env": run.task.env_id, "horizon": run.task.options["horizon"]}
        if any(options.get(name, value) != value for name, value in own.items()):
            raise InputError(
                f"{run.folder} acts in {own['env']} with horizon {own['horizon']}. Leave out --env and --horizon."
            )
    return task_for_runs(runs[0], options) if runs else define_task(options)


def _show_sections(sections: Iterable["Section"]) -> None:
    for position, section in enumerate(sections):
        if position:
            show()
        if isinstance(section, str):
            show(section)
        else:
            show_table(section.header, section.rows, range(section.text_columns))


def _say_warnings(texts: Sequence[str]) -> None:
    """Set each warning apart from the tables and messages: by empty lines, and on a terminal by its colour."""
    if not texts:
        return
    console = Console(stderr=True, soft_wrap=True)
    for text in texts:
        say("")
        console.print(Text.assemble(("Warning:", "bold reverse"), " ", plain(text, sys.stderr), style="yellow"))
    say("")


def _save(report: "Report | SuiteReport", out: Path) -> None:
    from softsplit.agents import SuiteReport
    from softsplit.cli.report_figures import draw_report

    report.save(out, draw_report)
    say(f"Saved scores, episodes and figures in {out}")
    for folder in [out / case for case in report.reports] if isinstance(report, SuiteReport) else [out]:
        say(f"Page: {folder / 'report.html'}")
