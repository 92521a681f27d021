"""From the names that a user gives to a suite's grids, and to the task of each of their layouts."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from softsplit.agents.benchmark.suites import SUITES, SuiteData, SuiteGrid, load_suite_parts, suite_name
from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.cases.synthetic import split_name
from softsplit.common.errors import check_choice


def chosen_grids(suite: str, cases: Iterable[str] | None) -> list[SuiteGrid]:
    """The grids of a key of `SUITES` that these names pick, or all. A synthetic grid also answers to its AC case."""
    by_name = {split_name(grid.case)[0]: grid for grid in SUITES[suite]} | {grid.case: grid for grid in SUITES[suite]}
    wanted = [cases] if isinstance(cases, str) else list(cases or by_name)
    for case in wanted:
        check_choice(f"case of the suite {suite}:", case, by_name)
    return [grid for grid in SUITES[suite] if grid in map(by_name.get, wanted)]


def tasks_of_layouts(parts: Sequence[SuiteData], **changes: Any) -> list[Task]:
    """The task of each layout of one grid, whose case is read only once."""
    first = parts[0].task(**changes)
    layouts = [part.arguments["layout"] for part in parts[1:]]
    return [first, *(dataclasses.replace(first, options={**first.options, "layout": seed}) for seed in layouts)]


def suite_task(suite: str, case: str, layout: int | str | None = None, **changes: Any) -> Task:
    """The task of one grid of a suite, to label or train on. Its training split shares no point with the suite.

    Args:
        suite: One of `SUITES`.
        case: One of its grids.
        layout: Any seed, or `random`. The default is the suite's first layout.
        changes: Another `env` or `observation`.

    Returns:
        The task, with the suite's settings.

    Examples:
        >>> task = suite_task("small", "case39", env="SoftSplitTopology-v1", observation="graph")
        >>> task.options["observation"], task.grid.name
        ('graph', 'case39')
    """
    if refused := sorted(set(changes) - {"env", "observation"}):
        raise InputError(f"A suite fixes its own settings. Leave out {', '.join(refused)}.")
    [grid] = chosen_grids(suite_name(suite), case)
    [first] = load_suite_parts(grid, episodes=1)
    return first.task(**changes, **({} if layout is None else {"layout": layout}))
