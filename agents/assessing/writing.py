"""From the journal to the tables, the page and the summary, with one operating point in memory at a time."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from softsplit.agents.assessing.findings import COLUMNS, Finding, Part
from softsplit.agents.assessing.folder import FORMAT_VERSION, KIND, PAGE, Journal
from softsplit.agents.assessing.study import Study
from softsplit.agents.assessing.wording import facts, notes, verdict
from softsplit.common.csv_writing import csv_writer
from softsplit.common.storage import stamp, write_atomic
from softsplit.oracle.explaining.operations import costs_something
from softsplit.oracle.model.wording import NOTABLE_MW
from softsplit.oracle.tables import frames
from softsplit.oracle.tables.actions import STEP_COLUMNS
from softsplit.oracle.tables.equipment import title_of
from softsplit.views.page.assessment import HeatMap

#: What is counted at each point, and over all.
_COUNTS: dict[str, Callable[[Finding], bool]] = {
    "assessed": lambda finding: True,
    "need_action": lambda finding: finding.needs_action,
    "switch": lambda finding: bool(finding.open),
    "shed": lambda finding: (finding.shed_mw or 0.0) > NOTABLE_MW,
    "no_action_found": lambda finding: finding.cost is None,
    "unproven": lambda finding: not finding.is_proven,
    "above_short_term": lambda finding: finding.above_short_term,
}
#: The same with `ac`: the DC model's actions that are clean as they stand, and the clean ones after the repair.
_AC_COUNTS = ("ac_clean_as_it_stands", "ac_clean_repaired")
#: In $, over the actions that were found: their costs, their bounds, and what they save over closed switches.
_SUMS = ("cost", "lower_bound", "saving")
_POINT_COLUMNS = ("point", "dispatch", "adjusted_mw", *_COUNTS, *_SUMS, "dearest", "dearest_cost")
_AC_POINT_COLUMNS = ("intact_ac_clean", *_AC_COUNTS, "ac_cost")
#: The summary names so many contingencies.
_DEAREST = 10


def write_results(folder: Path, study: Study, labels: Sequence[str], journal: Journal) -> dict[str, Any]:
    """Write the tables and the page of all that the journal has, and return the summary."""
    titles = [title_of(outage) for outage in study.problem.contingencies]
    heat_map = HeatMap(titles)
    points = []
    at_its_dearest: dict[int, tuple[str, Finding]] = {}
    with ExitStack() as files:

        def table(name: str, columns: Sequence[str]) -> Callable[[Iterable[Sequence[Any]]], None]:
            add = files.enter_context(csv_writer(folder / f"{name}.csv", (*columns, "format_version")))
            return lambda rows: add((*row, frames.FORMAT_VERSION) for row in rows)

        point_columns = (*_POINT_COLUMNS, *(_AC_POINT_COLUMNS if study.ac else ()), "note")
        add_points = table("points", point_columns)
        prefixes = {"dc": "", "ac": "ac_"} if study.ac else {"dc": ""}
        add_actions = {model: table(f"{prefix}actions", ("point", *COLUMNS)) for model, prefix in prefixes.items()}
        add_steps = {model: table(f"{prefix}steps", ("point", *STEP_COLUMNS)) for model, prefix in prefixes.items()}
        for position, label in enumerate(labels):
            parts = journal.parts(position)
            found = {model: _by_contingency(parts, model) for model in prefixes}
            for model, findings in found.items():
                add_actions[model]((label, *_cells(finding)) for finding in findings.values())
                add_steps[model]((label, *step) for finding in findings.values() for step in finding.steps)
            point = _point_summary(label, parts, study.ac)
            points.append(point)
            add_points([[point[column] for column in point_columns]])
            heat_map.add(label, point["note"], found)
            for contingency, finding in found["dc"].items():
                if contingency not in at_its_dearest or _rank(finding) > _rank(at_its_dearest[contingency][1]):
                    at_its_dearest[contingency] = label, finding

    summary = _summary(study, points, list(at_its_dearest.values()), journal.n_done == len(labels) * len(titles))
    title = f"Remedial actions on {study.problem.grid.name}"
    write_atomic(folder / PAGE, heat_map.page(title, facts(summary), verdict(summary), notes(summary)))
    return summary


def _by_contingency(parts: list[Part], model: str) -> dict[int, Finding]:
    return {position: each for part in parts for position, each in enumerate(getattr(part, model), part.first)}


def _cells(finding: Finding) -> tuple[Any, ...]:
    return msgspec.structs.astuple(finding)[: len(COLUMNS)]


def _rank(finding: Finding) -> tuple[bool, float, float]:
    """Higher is worse: having no action, then the cost, and then the cost with closed switches."""
    closed_cost = float("inf") if finding.closed_cost is None else finding.closed_cost
    return finding.cost is None, round(finding.cost or 0.0, 2), closed_cost


def _point_summary(label: str, parts: list[Part], with_ac: bool) -> dict[str, Any]:
    """A row of `points.csv`."""
    about = parts[0] if parts else Part(0, 0, note="It was not reached in time.")
    findings = [finding for part in parts for finding in part.dc]
    acted = [finding for finding in findings if finding.cost is not None]
    dearest = max(acted, key=_rank, default=None)
    if dearest is not None and not costs_something(dearest.cost or 0.0):
        dearest = None
    row = {
        "point": label,
        "dispatch": about.dispatch or None,
        "adjusted_mw": about.adjusted_mw,
        **{name: sum(map(counts, findings)) for name, counts in _COUNTS.items()},
        "cost": sum((finding.cost or 0.0 for finding in acted), 0.0),
        "lower_bound": sum((finding.lower_bound or 0.0 for finding in acted), 0.0),
        "saving": sum((each.closed_cost - (each.cost or 0.0) for each in acted if each.closed_cost is not None), 0.0),
        "dearest": dearest and dearest.contingency,
        "dearest_cost": dearest and dearest.cost,
    }
    if with_ac:
        repaired = [finding for part in parts for finding in part.ac if finding.ac_clean]
        row["intact_ac_clean"] = about.intact_ac_clean
        row["ac_clean_as_it_stands"] = sum(bool(finding.ac_clean) for finding in findings)
        row["ac_clean_repaired"] = len(repaired)
        row["ac_cost"] = sum((finding.cost or 0.0 for finding in repaired), 0.0)
    return row | {"note": about.note, "failed": bool(parts) and not about.dispatch}


def _summary(
    study: Study, points: list[dict[str, Any]], worst: list[tuple[str, Finding]], finished: bool
) -> dict[str, Any]:
    problem = study.problem
    totals = (*_COUNTS, *_SUMS, *((*_AC_COUNTS, "ac_cost") if study.ac else ()))
    worst = sorted((each for each in worst if each[1].needs_action), key=lambda each: _rank(each[1]), reverse=True)
    content = {
        "finished": finished,
        "grid": problem.grid.name,
        "mode": problem.mode,
        "layout": study.layout,
        "max_open": problem.max_open,
        "n_couplers": problem.n_couplers,
        "n_contingencies": len(problem.contingencies),
        "ac": study.ac,
        "totals": {name: sum(point[name] for point in points) for name in totals},
        "dearest": [
            {"point": label, **dict(zip(COLUMNS, _cells(finding), strict=True))} for label, finding in worst[:_DEAREST]
        ],
        "points": points,
    }
    return stamp(KIND, FORMAT_VERSION, content)
