"""One report of a grid from those of its layouts."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from softsplit.agents.benchmark.matches import Results
from softsplit.agents.benchmark.reports.ac_costs import AcCosts
from softsplit.agents.benchmark.reports.report import Report

#: The fields that have an entry for each episode, in an array or in an array for each policy.
_BY_EPISODE = (
    *("point", "optimal_cost", "episodes", "index", "lower_bound", "steps", "ladder", "cut_off"),
    *("ac", "intact_clean", "intact_converged"),
)


def over_layouts(reports: Sequence[Report]) -> Report:
    """The episodes of all reports, which have the same players and differ only in their task's `layout`."""
    if len(reports) == 1:
        return reports[0]
    worst = Results()
    worst.keep_worst(shown for report in reports for shown in report.worst)
    in_ac = [report.repaired for report in reports if report.repaired]
    return dataclasses.replace(
        reports[0],
        **{name: _joined([getattr(report, name) for report in reports]) for name in _BY_EPISODE},
        contingency=[outage for report in reports for outage in report.contingency],
        layout=np.concatenate([np.full(len(report.point), report.task.options["layout"]) for report in reports]),
        cautions=tuple(dict.fromkeys(caution for report in reports for caution in report.cautions)),
        worst=tuple(worst.worst),
        repaired=AcCosts.joined(in_ac) if in_ac else None,
    )


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], Mapping):
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return None if parts[0] is None else np.concatenate(parts)
