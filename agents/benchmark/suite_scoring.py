"""`evaluate_suite`: policies on every grid of a suite, against its shipped best known costs."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.agents.benchmark.entrants import Entrants, by_name
from softsplit.agents.benchmark.lineup import BEST_KNOWN
from softsplit.agents.benchmark.matches import Player
from softsplit.agents.benchmark.reports import ac_costs, tables
from softsplit.agents.benchmark.reports.cautions import ScoreWarning
from softsplit.agents.benchmark.reports.joining import over_layouts
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.reports.report_files import SUITE_KIND, Drawing, replacing_report, save_report
from softsplit.agents.benchmark.reports.summary import FORMAT_VERSION
from softsplit.agents.benchmark.saving import KnownHardSplit, Ladder
from softsplit.agents.benchmark.scoring import Scoring
from softsplit.agents.benchmark.suite_tasks import chosen_grids, tasks_of_layouts
from softsplit.agents.benchmark.suites import (
    SUITES,
    BestKnown,
    SuiteData,
    load_suite_parts,
    newer_suite,
    suite_env,
    suite_name,
    suite_title,
)
from softsplit.cases import InputError
from softsplit.common.errors import check_count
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
        quick: Whether only the episodes of a trial were asked for.
        notes: Further sentences, such as that the suite has a newer version.
    """

    suite: str
    reports: Mapping[str, Report]
    complete: bool
    quick: bool = False
    notes: tuple[str, ...] = ()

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
            "quick": self.quick,
            "env": first.task.env_id,
            "split": first.split,
            "seed": first.seed,
            "physics": "ac" if first.repaired else "dc",
            "episodes": sum(report.sample["episodes"] for report in self.reports.values()),
            "points": sum(report.sample["points"] for report in self.reports.values()),
            "warnings": self.warnings,
            "notes": list(self.notes),
            "policies": self.policies,
            "cases": {case: report.summary() for case, report in self.reports.items()},
        }
        return stamp(SUITE_KIND, FORMAT_VERSION, content)

    def sections(self) -> list[tables.Section]:
        """The paragraphs and tables of each grid, and last the two scores by policy and grid."""

        def by_grid(key: str) -> tables.Table:
            scores = [report.policies | report.pools for report in self.reports.values()]
            names = dict.fromkeys(name for of_grid in scores for name in of_grid)
            rows = [(name, *(tables.share(of_grid.get(name, {}).get(key)) for of_grid in scores)) for name in names]
            return tables.Table(("policy", *self.reports), rows)

        parts = [*self.notes, *(part for report in self.reports.values() for part in tables.sections(report))]
        if all(score["recovered"] is None for score in self.policies.values()):
            return parts
        recovered = by_grid("recovered")
        title = f"Recovered on {'the' if self.complete else 'a part of the'} suite {self.suite}:"
        parts += ["Recovered per episode:", by_grid("recovered_per_episode"), title, recovered]
        if any(tables.share(None) in row[1:] for row in recovered.rows):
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
    env: str | None = None,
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
    quick: bool = False,
) -> SuiteReport:
    """Score policies on a fixed, versioned set of grids and test episodes.

    Args:
        policies: As for `evaluate`. A run or model that serves one grid is scored on that one.
        suite: One of `SUITES`.
        cases: Score only these of its grids.
        episodes: Score only so many episodes of each grid.
        env: The environment in which functions, models and `Policy` objects act. Runs bring their own. The default is
            the topology environment of the version that the suite was built on.
        observation: What they see in it: `flat`, `graph` or `couplers`.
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
        quick: Score only the few first episodes of each grid that the suite names for trials.

    Returns:
        A report for each grid, and the means over them.

    Examples:
        >>> scored = evaluate_suite((), "large", cases=["pglib_opf_case300_ieee"], episodes=5, baselines=["dual:4"])
        >>> list(scored.reports["pglib_opf_case300_ieee"].policies), scored.complete
        (['dual:4', 'best-known'], False)
    """
    name = suite_name(suite)
    title = suite_title(name)
    grids = chosen_grids(name, cases)
    if episodes is not None:
        check_count("episodes", episodes)
    scoring = Scoring.define(seed, baselines, proposals, ac, voltage_band, lp_budget, physics)
    given = by_name(policies)
    shipped = {grid: load_suite_parts(grid, quick, episodes) for grid in grids}
    entrants = {
        grid: [
            Entrants(task, "test", proposals, suite=name, several_layouts=grid.layouts > 1)
            for task in tasks_of_layouts(parts, env=env or suite_env(name), observation=observation)
        ]
        for grid, parts in shipped.items()
    }
    for policy_name, policy in given.items():
        _enter_where_it_fits(policy_name, policy, list(entrants.values()), title)
    for by_layout in entrants.values():
        scoring.check(by_layout[0])

    counts = {grid: sum(len(part.known) for part in parts) for grid, parts in shipped.items()}
    total = sum(counts.values())
    reports: dict[str, Report] = {}
    finished = 0

    def report_progress(done: int, _: int) -> None:
        if progress is not None:
            progress(finished + done, total)

    with Executor(workers, scheduler) as executor:
        for grid in grids:
            labels: dict[str, Any] = {"suite": title, "costly_only": grid.outages != "shipped"}
            labels["exhausted"] = counts[grid] == grid.episodes
            of_layouts = []
            for entered, part in zip(entrants[grid], shipped[grid], strict=True):
                reference = {BEST_KNOWN: Player(entered.task, BestKnown(part.known))}
                known = (_ladder(part), part.lookup)
                indices = list(part.known)
                of_layouts.append(scoring.run(entered, reference, indices, executor, report_progress, *known, **labels))
                finished += len(indices)
            reports[grid.case] = over_layouts(of_layouts)
    newer = newer_suite(name) if suite != title else None  # whoever names the version knows that there are others
    notes = (f"{suite} means {title}. There is a newer one: --suite {newer}.",) if newer else ()
    scored = SuiteReport(title, reports, total == sum(grid.episodes for grid in SUITES[name]), quick, notes)
    for warning in scored.warnings:
        warnings.warn(warning, ScoreWarning, stacklevel=2)
    return scored


def _ladder(part: SuiteData) -> Ladder:
    """With the hard splits that the suite ships. The first suites have none, so theirs are searched for."""
    return Ladder(
        {
            index: KnownHardSplit(known.hard_cost, known.hard_bound, known.hard_buses)
            for index, known in part.known.items()
            if known.hard_cost is not None
        }
    )


def _enter_where_it_fits(name: str, policy: Any, grids: list[list[Entrants]], title: str) -> None:
    """Enter a policy on each grid that takes it. What fits a grid's first layout fits them all."""
    refusals = []
    for first, *others in grids:
        try:
            first.add(name, policy)
        except InputError as error:
            refusals.append(str(error))
        else:
            for entrants in others:
                entrants.add(name, policy)
    if len(refusals) == len(grids):
        raise InputError("\n".join([f"{name} fits no grid of the suite {title}.", *dict.fromkeys(refusals)]))
