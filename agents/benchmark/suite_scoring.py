"""`evaluate_suite`: policies on every grid of a suite, against its shipped best known costs."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from softsplit.agents.benchmark.entrants import Entrants, by_name
from softsplit.agents.benchmark.lineup import BEST_KNOWN
from softsplit.agents.benchmark.matches import Player
from softsplit.agents.benchmark.reports import ac_costs, tables
from softsplit.agents.benchmark.reports.cautions import ScoreWarning
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.reports.report_files import SUITE_KIND, Drawing, replacing_report, save_report
from softsplit.agents.benchmark.reports.summary import FORMAT_VERSION
from softsplit.agents.benchmark.scoring import Scoring
from softsplit.agents.benchmark.suites import SUITE_VERSION, SUITES, BestKnown, SuiteGrid, load_suite_data, suite_name
from softsplit.agents.task import DEFAULT_ENV
from softsplit.cases import InputError
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike, stamp
from softsplit.oracle import Executor

#: The scores whose mean over the grids stands for a policy's whole suite.
_AVERAGED = (
    *("mean_cost", "recovered", "recovered_of_bound", "share_optimal", "share_optimal_with_saving", "share_worse"),
    *("shed_mw", "couplers_open", "lp_solves", "total_lp_solves", "latency_ms", "total_ms", "recovered_per_episode"),
)


@dataclass(frozen=True, eq=False)
class SuiteReport:
    """What `evaluate_suite` returns. It displays itself in Jupyter, and `print` gives its tables.

    Attributes:
        suite: The suite's name and version, such as `large-v1`.
        reports: The report of each grid, by the name of its case.
        complete: Whether all of the suite's grids and episodes were scored. Only then do scores compare with others'.
    """

    suite: str
    reports: Mapping[str, Report]
    complete: bool

    @cached_property
    def policies(self) -> dict[str, dict[str, Any]]:
        """By policy, the mean of each score over the `cases` that it was scored on, each grid counting the same."""
        by_policy: dict[str, dict[str, dict[str, Any]]] = {}
        for case, report in self.reports.items():
            for name, score in report.policies.items():
                by_policy.setdefault(name, {})[case] = score
        return {name: _over_grids(scores) for name, scores in by_policy.items()}

    @property
    def warnings(self) -> list[str]:
        """What could make these scores mislead, each with its grid and its remedy."""
        return [f"{case}: {warning}" for case, report in self.reports.items() for warning in report.warnings]

    def summary(self) -> dict[str, Any]:
        """What `softsplit evaluate --suite NAME --json` prints. `cases` holds the summary of each grid."""
        first = next(iter(self.reports.values()))
        content = {
            "suite": self.suite,
            "complete": self.complete,
            "env": first.task.env_id,
            "split": first.split,
            "seed": first.seed,
            "physics": "ac" if first.repaired else "dc",
            "episodes": sum(report.sample["episodes"] for report in self.reports.values()),
            "points": sum(report.sample["points"] for report in self.reports.values()),
            "warnings": self.warnings,
            "policies": self.policies,
            "cases": {case: report.summary() for case, report in self.reports.items()},
        }
        return stamp(SUITE_KIND, FORMAT_VERSION, content)

    def sections(self) -> list[tables.Section]:
        """The paragraphs and tables of each grid, and last `recovered` by policy and grid."""

        def cell(report: Report, name: str) -> str:
            return tables.share(report.policies[name]["recovered"] if name in report.policies else None)

        rows = [(name, *(cell(report, name) for report in self.reports.values())) for name in self.policies]
        title = f"Recovered on {'the' if self.complete else 'a part of the'} suite {self.suite}:"
        parts = [part for report in self.reports.values() for part in tables.sections(report)]
        if all(score["recovered"] is None for score in self.policies.values()):
            return parts
        parts += [title, tables.Table(("policy", *self.reports), rows)]
        if any(tables.share(None) in row[1:] for row in rows):
            parts.append("A dash stands where a grid had nothing to save, or a policy was not scored on it.")
        in_ac = {case: report.repaired for case, report in self.reports.items() if report.repaired}
        return parts + ac_costs.suite_sections(in_ac)

    def save(self, folder: PathLike, draw: Drawing | None = None) -> None:
        """Write `scores.json` and `scores.md`, and the files of each grid's report in a folder named after its case.

        Args:
            folder: It is made if need be, and locked meanwhile. A report that is there is replaced.
            draw: Called with each grid's report and folder, to add figures.
        """
        with replacing_report(folder, self.summary(), self.sections()) as path:
            for case, report in self.reports.items():
                save_report(report, path / case, draw)

    def __str__(self) -> str:
        return tables.as_text(self.sections())

    def _repr_html_(self) -> str:
        return "\n".join(report._repr_html_() for report in self.reports.values())


def _over_grids(scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    def known(key: str) -> list[float]:
        return [score[key] for score in scores.values() if score[key] is not None]

    return {
        "cases": list(scores),
        **{key: float(np.mean(known(key))) if known(key) else None for key in _AVERAGED},
        "lowest_recovered": min(known("recovered"), default=None),
        "worst_cost": max(known("worst_cost")),
        "beats_best_known": sum(known("beats_best_known")),
        **ac_costs.over_grids(scores),
    }


def evaluate_suite(
    policies: Any = (),
    suite: str = "large",
    *,
    cases: Iterable[str] | None = None,
    episodes: int | None = None,
    env: str = DEFAULT_ENV,
    observation: str = "flat",
    seed: int = 0,
    baselines: Iterable[str] | None = None,
    proposals: int = 4,
    ac: bool = False,
    voltage_band: Any = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    lp_budget: int | str | Iterable[int] | None = None,
    physics: str = "dc",
) -> SuiteReport:
    """Score policies on a fixed, versioned set of grids and test episodes.

    Args:
        policies: As for `evaluate`. A run or model that serves one grid is scored on that one.
        suite: One of `SUITES`.
        cases: Score only these of its grids.
        episodes: Score only so many episodes of each grid.
        env: The environment in which functions, models and `Policy` objects act. Runs bring their own.
        observation: What they see in it.
        seed: For the random baseline and the intervals.
        baselines: As for `evaluate`. The default depends on each grid's size.
        proposals: How many proposals each `+search` checks by LP; 0 for no search.
        ac: Also check the state that each policy ends in by an AC power flow.
        voltage_band: For that check, a wider band (low, high) in p.u. after the outage.
        workers: Processes to use; None for one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with the episodes done and their total, over all grids.
        lp_budget: As for `evaluate`.
        physics: As for `evaluate`.

    Returns:
        A report for each grid, and the means over them.

    Examples:
        >>> scored = evaluate_suite((), "large", cases=["pglib_opf_case300_ieee"], episodes=5, baselines=["dual:4"])
        >>> list(scored.reports["pglib_opf_case300_ieee"].policies), scored.complete
        (['dual:4', 'best-known'], False)
    """
    suite = suite_name(suite)
    title = f"{suite}-v{SUITE_VERSION}"
    grids = _chosen_grids(suite, cases)
    if episodes is not None:
        check_count("episodes", episodes)
    scoring = Scoring.define(seed, baselines, proposals, ac, voltage_band, lp_budget, physics)
    given = by_name(policies)
    shipped = {grid: load_suite_data(grid) for grid in grids}
    entrants = {
        grid: Entrants(data.task(env=env, observation=observation), "test", proposals, suite=suite)
        for grid, data in shipped.items()
    }
    for name, policy in given.items():
        _enter_where_it_fits(name, policy, list(entrants.values()), title)
    for entered in entrants.values():
        scoring.check(entered)

    indices = {grid: list(data.known)[:episodes] for grid, data in shipped.items()}
    total = sum(map(len, indices.values()))
    reports: dict[str, Report] = {}

    def report_progress(before: int, done: int, _: int) -> None:
        if progress is not None:
            progress(before + done, total)

    with Executor(workers, scheduler) as executor:
        for grid in grids:
            reference = {BEST_KNOWN: Player(entrants[grid].task, BestKnown(shipped[grid].known))}
            on_job = partial(report_progress, sum(report.sample["episodes"] for report in reports.values()))
            labels = {"suite": title, "costly_only": grid.outages != "shipped"}
            labels["exhausted"] = len(indices[grid]) == grid.episodes
            reports[grid.case] = scoring.run(entrants[grid], reference, indices[grid], executor, on_job, **labels)
    scored = SuiteReport(title, reports, complete=total == sum(grid.episodes for grid in SUITES[suite]))
    for warning in scored.warnings:
        warnings.warn(warning, ScoreWarning, stacklevel=2)
    return scored


def _chosen_grids(suite: str, cases: Iterable[str] | None) -> list[SuiteGrid]:
    known = [grid.case for grid in SUITES[suite]]
    wanted = [cases] if isinstance(cases, str) else list(cases or known)
    for case in wanted:
        check_choice(f"case of the suite {suite}:", case, known)
    return [grid for grid in SUITES[suite] if grid.case in wanted]


def _enter_where_it_fits(name: str, policy: Any, grids: list[Entrants], title: str) -> None:
    refusals = []
    for entrants in grids:
        try:
            entrants.add(name, policy)
        except InputError as error:
            refusals.append(str(error))
    if len(refusals) == len(grids):
        raise InputError("\n".join([f"{name} fits no grid of the suite {title}.", *dict.fromkeys(refusals)]))
