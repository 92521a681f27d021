"""The result of a solve, and its JSON file, which carries the grid and settings with it."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.cases.contingencies import select_contingencies
from softsplit.cases.grid import Floats, Grid
from softsplit.cases.lists import is_list_file
from softsplit.cases.substations import as_stored
from softsplit.common.errors import InputError, check_number
from softsplit.common.locks import locked
from softsplit.common.storage import PathLike, read_json, reading, stamp, write_json
from softsplit.oracle.model.ac_plan import AcPlan
from softsplit.oracle.model.findings import Comparison, LeftOut, Verdict
from softsplit.oracle.model.plan import CheckedPlan, CorrectiveAction, Plan
from softsplit.oracle.model.plan_file import dump_action, dump_plan, dump_sections, load_actions, load_plan
from softsplit.oracle.model.plan_format import StoredSolution, StoredSummary
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Iteration
from softsplit.oracle.model.setting_files import LabelledNames
from softsplit.oracle.model.settings import FILE_SETTINGS, PRICES
from softsplit.oracle.model.stored_values import Name, Number, build, checked, dump, require_unique

if TYPE_CHECKING:
    from softsplit.oracle.tables.tables import Tables

#: Version 2 adds the operator's settings, reserve, the grid's AC data, `comparison`, `left_out` and `ac`.
#: Version 3 adds the grid's three-winding transformers, capability curves, limits on current, limits of 0, and
#: voltage bands for outages; the settings and costs of the preset `strict`; `summary`, and a comparison's parts;
#: in `ac`, the losses with their cost, and the shunts that an action disconnects; the contingencies' labels.
FORMAT_VERSION = 3
#: What draws a solution in Jupyter. It is a setting, so that another display can take its place.
NOTEBOOK_VIEW = "softsplit.views:solution_html"
#: What works out `Solution.verdict`. It takes power flows, which this folder knows nothing of.
_VERDICT = "softsplit.oracle.explaining.verdict:verdict_of"
#: The same for `Solution.tables`.
_TABLES = "softsplit.oracle.tables.tables:Tables"
#: Keys that older files lack, and that a script can count on in a new one.
_ALWAYS_WRITTEN = ("summary", "move_cost", "overload_cost", "unavoidable_cost")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A plan with its bounds and corrective actions. Costs are in $, and None where there is no value.

    Attributes:
        problem: The grid and the settings of the study.
        status: `optimal` (within the gap asked for), `time_limit`, `interrupted` or `infeasible`.
        options: How it was solved: method, solver, gap, time limit, workers and seed.
        seconds: How long that took.
        objective: Generation, move, overload and security cost, of a plan that was checked against every contingency.
        lower_bound: No plan costs less.
        gap: (objective − lower_bound) / (objective − unavoidable_cost).
        generation_cost: Of the dispatch before any contingency.
        security_cost: Γ, the cost of the dearest corrective action; under `sum`, the weighted sum of all.
        worst_contingency: The one whose action is the dearest, or None if the security cost is zero.
        plan: The first stage, if one was found.
        dc_flow_mw: DC branch flows before any contingency.
        actions: What to do after each contingency, by its name.
        umbrella: The contingencies that shaped a master problem.
        history: The bounds after each step.
        cause: Why the study is infeasible, or which failure ended the solve.
        unsurvivable: Contingencies that no plan survives all of.
        comparison: The costs of a plain OPF and of the study without switching, after `solve(compare=True)`.
        left_out: The outages that the preset `operator` leaves out, with their cost under the plan, dearest first.
        ac: The plan as repaired under AC power flow, after `solve(ac=True)`. The other fields stay DC.
        move_cost: For the elements that the plan moves to another section.
        overload_cost: For the flows above their short-term limits.
        unavoidable_cost: The part of the security cost that is for load which no plan can serve.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import load_solution, solve
        >>> solve(load_case("case5"), "dcc", workers=1).save("dcc.json")
        >>> solution = load_solution("dcc.json")
        >>> solution.status, round(solution.objective), solution.n_contingencies
        ('optimal', 525, 16)
    """

    problem: Problem
    status: str
    options: Mapping[str, Any]
    seconds: float
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    generation_cost: float | None = None
    security_cost: float | None = None
    worst_contingency: str | None = None
    plan: Plan | None = None
    dc_flow_mw: Floats | None = None
    actions: Mapping[str, CorrectiveAction] = field(default_factory=dict)
    umbrella: tuple[str, ...] = ()
    history: tuple[Iteration, ...] = ()
    cause: str | None = None
    unsurvivable: tuple[str, ...] = ()
    comparison: Comparison | None = None
    left_out: tuple[LeftOut, ...] = ()
    ac: AcPlan | None = None
    move_cost: float = 0.0
    overload_cost: float = 0.0
    unavoidable_cost: float = 0.0

    def __repr__(self) -> str:
        study = f"{self.problem.grid.name!r}, {self.problem.mode}"
        return f"<Solution of {study}: {self.status}, objective {self.objective}, lower bound {self.lower_bound}>"

    def _repr_html_(self) -> str:
        return str(pkgutil.resolve_name(NOTEBOOK_VIEW)(self))

    @property
    def n_contingencies(self) -> int:
        """How many contingencies the study has."""
        return len(self.problem.contingencies)

    @property
    def sections(self) -> dict[int, dict[str, int]]:
        """For each switchable bus, the section (1 or 2) of each of its elements."""
        stored = dump_sections(self.problem, self.require_plan().section)
        return {int(bus): elements for bus, elements in stored.items()}

    @cached_property
    def verdict(self) -> Verdict | None:
        """What the DC plan sheds, overloads, switches and moves. None without a plan."""
        return None if self.plan is None else pkgutil.resolve_name(_VERDICT)(self)

    def tables(self, *, min_loading: float = 0.0) -> "Tables":
        """The plan as pandas tables: `dispatch`, `sections`, `outages`, `actions`, `steps` and `flows`.

        Args:
            min_loading: After a contingency, `flows` leaves out the AC branches that stay below this share of
                their limit, and `actions` counts them.
        """
        tables: Tables = pkgutil.resolve_name(_TABLES)(self, min_loading=min_loading)
        return tables

    def require_plan(self) -> Plan:
        """The plan, or an `InputError` that says why there is none."""
        if self.plan is None:
            reason = "the study is infeasible" if self.status == "infeasible" else "none was found in time"
            raise InputError(f"This solution of {self.problem.grid.name} holds no plan: {reason}.")
        return self.plan

    def require_action(self, contingency: str) -> CorrectiveAction:
        """The action after the named contingency, or an `InputError` that says why there is none."""
        self.require_plan()
        name = self.problem.contingencies[self.problem.contingency_index(contingency)].name
        if name not in self.actions:
            raise InputError(f"This plan of {self.problem.grid.name} lacks the action for {name}. Solve it anew.")
        return self.actions[name]

    def as_candidate(self) -> CheckedPlan:
        """The plan with the couplers and costs of its actions."""
        actions = [self.require_action(outage.name) for outage in self.problem.contingencies]
        opened = np.array([action.open for action in actions], bool).reshape(len(actions), self.problem.n_switches)
        costs = np.array([action.cost for action in actions])
        others = (self.move_cost, self.overload_cost, self.problem.security)
        return CheckedPlan(self.require_plan(), self.generation_cost or 0.0, opened, costs, *others)

    def summary(self) -> dict[str, Any]:
        """The headline figures, with which `softsplit solve --json` begins."""
        comparison = self.comparison and self.comparison.to_dict()
        return dump(StoredSummary, self, _ALWAYS_WRITTEN, summary=self.verdict, comparison=comparison)

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file. Lists follow the order of the grid's tables."""
        problem = self.problem
        plan = None
        if self.plan is not None and self.dc_flow_mw is not None:
            plan = dump_plan(problem, self.plan, self.dc_flow_mw)
        content = dump(
            StoredSolution,
            self,
            _ALWAYS_WRITTEN,
            **self.summary(),
            options=dict(self.options),
            settings=problem.settings(),
            labels=problem.labels,
            plan=plan,
            actions=[dump_action(problem, name, action) for name, action in self.actions.items()],
            grid=problem.grid.to_dict(),
            ac=self.ac and self.ac.to_dict(problem),
        )
        return stamp("plan", FORMAT_VERSION, content)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Solution":
        """The inverse of `to_dict`, for every format version.

        It checks types, shapes, names and counts; `verify` checks the numbers.
        """
        stored = checked(data, StoredSolution)
        _check_records(stored)
        problem = _load_problem(stored)
        plan, dc_flow_mw = (None, None) if stored.plan is None else load_plan(problem, stored.plan)
        return build(
            cls,
            stored,
            problem=problem,
            plan=plan,
            dc_flow_mw=dc_flow_mw,
            actions=load_actions(problem, stored.actions),
            comparison=Comparison.from_dict(data["comparison"]) if stored.comparison else None,
            left_out=_load_left_out(problem, data["left_out"]) if stored.left_out else (),
            ac=AcPlan.from_dict(problem, stored.ac) if stored.ac else None,
        )

    def save(self, path: PathLike) -> None:
        """Write the solution as JSON, atomically.

        Args:
            path: The file. One that is there is replaced, unless another command is writing it.
        """
        with locked(path):
            write_json(path, self.to_dict())


def load_solution(source: "PathLike | Solution") -> Solution:
    """Read a plan file of any format version so far.

    Args:
        source: A file that `Solution.save` or `softsplit solve --out` wrote. A `Solution` passes through.

    Returns:
        The solution, with its grid and settings. Whether its numbers hold is for `verify` to say.

    Raises:
        InputError: If the file is missing, damaged, too large or from a newer release.
    """
    if isinstance(source, Solution):
        return source
    data = read_json(source, "plan", FORMAT_VERSION)
    with reading(source, "plan"):
        return Solution.from_dict(data)


def _check_records(stored: StoredSolution) -> None:
    """What the types cannot say. Options are a free record, but for the two that later commands compute with."""
    if stored.plan is None:
        if stored.actions or stored.ac or stored.objective is not None or stored.status == "optimal":
            raise ValueError("it has actions, a cost or the status optimal, but no plan")
    elif None in (stored.objective, stored.generation_cost, stored.security_cost):
        raise ValueError("it has a plan, but not its costs")
    require_unique("umbrella", stored.umbrella)
    require_unique("unsurvivable", stored.unsurvivable)
    for key, value in stored.options.items():
        if key in ("gap", "time_limit") or not isinstance(value, str | bool):
            checked(value, Number | None, f"options.{key}")


def _load_problem(stored: StoredSolution) -> Problem:
    """The study, whose contingencies the file has to list one by one, and to count."""
    names = checked(stored.settings["contingencies"], list[Name], "settings.contingencies")
    require_unique("contingencies", names)
    for key, value in stored.settings.items():
        if isinstance(value, int | float):
            checked(value, Number, f"settings.{key}")
        if key in FILE_SETTINGS and is_list_file(value):
            raise ValueError(f"settings.{key} names a file, where a plan holds that file's content")
    if strangers := stored.labels.keys() - names:
        raise ValueError(f"labels names {min(strangers)}, which is none of its contingencies")
    grid = Grid.from_dict(stored.grid)
    settings: dict[str, Any] = dict(stored.settings)
    settings["contingencies"] = LabelledNames(names, stored.labels) if stored.labels else names
    for buses in {"substations", "switchable_shunts"} & set(settings):
        settings[buses] = as_stored(grid, settings[buses])
    # A stored plan opens at any price, also at one that a new study would be refused.
    prices = {name: check_number(name, settings.pop(name)) for name in PRICES if name in settings}
    problem = Problem.define(grid, **settings).replace(**prices)
    stated = stored.n_contingencies
    if not stated == len(names) == len(problem.contingencies):
        raise ValueError(f"n_contingencies is {stated}, but its settings list {len(problem.contingencies)}")
    return problem


def _load_left_out(problem: Problem, stored: list[Any]) -> tuple[LeftOut, ...]:
    left_out = tuple(map(LeftOut.from_dict, stored))
    names = [outage.contingency for outage in left_out]
    require_unique("left_out", names)
    if {
        outage.name
        for outage in select_contingencies(
            problem.grid, names, modular=problem.modular, substations=problem.substations
        )
    } != set(names):
        raise ValueError("left_out must name single contingencies")
    return left_out
