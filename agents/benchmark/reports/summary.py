"""A report as JSON: what `softsplit evaluate --json` prints, and `scores.json` holds."""

from typing import Any

from softsplit.agents.benchmark.reports.cautions import warnings_of
from softsplit.agents.benchmark.reports.scores import Scores
from softsplit.agents.task import Task, digest
from softsplit.common.storage import stamp

#: Version 2 added keys and columns, and its intervals come from another method. Version 3 added the totals.
FORMAT_VERSION = 3


def summary_of(report: Scores) -> dict[str, Any]:
    """The scores, with all that is needed to tell what they were measured on."""
    content = {
        "env": report.task.env_id,
        "case": report.task.grid.name,
        "grid_fingerprint": report.task.grid.fingerprint,
        "suite": report.suite,
        "split": report.split,
        "seed": report.seed,
        "costly_only": report.costly_only,
        "physics": "ac" if report.repaired else "dc",
        **report.sample,
        "interval_withheld": report.interval_withheld,
        "warnings": warnings_of(report),
    }
    if report.ac:
        content["ac"] = report.ac_sample
    if report.repaired:
        content["repaired"] = report.repaired.sample
    if report.layout is not None:
        content["layouts"] = list(dict.fromkeys(report.layout.tolist()))
    content |= {"notes": list(report.notes), "saving": report.saving}
    content |= {"policies": report.policies, "pools": report.pools, "differences": report.differences}
    return stamp(
        "report", FORMAT_VERSION, content | {"task": _task_record(report.task), "plan": _plan_record(report.task)}
    )


def _task_record(task: Task) -> dict[str, Any]:
    """All that decides the episodes. The grid and a time series are large, so they go in as hashes."""
    options = dict(task.options)
    if task.timeseries is not None:
        options["timeseries"] = {"rows": len(task.timeseries.load_mw), "sha256": digest(options["timeseries"])}
    grid = {"name": task.grid.name, "load_mw": float(task.grid.demand_mw.sum()), "fingerprint": task.grid.fingerprint}
    return {"fingerprint": digest(task.traits), "env": task.env_id, "grid": grid, "options": options}


def _plan_record(task: Task) -> dict[str, Any] | None:
    """The sections, which are all that an episode takes from a plan, and what the plan's own study cost."""
    if task.plan is None:
        return None
    problem = task.plan.problem
    section = task.plan.require_plan().section
    on_second = {
        str(bus): [problem.elements[member].name for member in members if section[member] == 1]
        for bus, members in zip(problem.substation_ids, problem.members, strict=True)
    }
    return {"status": task.plan.status, "objective": task.plan.objective, "on_section_2": on_second}
