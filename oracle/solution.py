"""The result of a solve, and its JSON file, which carries the grid and settings with it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common.errors import InputError, check_choice, unknown
from softsplit.common.storage import PathLike, read_json, reading, stamp, write_json
from softsplit.oracle.plan import CheckedPlan, CorrectiveAction, Plan
from softsplit.oracle.problem import Problem
from softsplit.oracle.progress import Iteration

FORMAT_VERSION = 1
STATUSES = ("optimal", "time_limit", "interrupted", "infeasible")
_FIGURES = ("objective", "lower_bound", "gap", "generation_cost", "security_cost")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A plan with its bounds and corrective actions. Costs are in $, and None where there is no value.

    Attributes:
        problem: The grid and the settings of the study.
        status: `optimal` (within the gap asked for), `time_limit`, `interrupted` or `infeasible`.
        options: How it was solved: method, solver, gap, time limit, workers and seed.
        objective: Generation cost plus security cost, of a plan that was checked against every contingency.
        lower_bound: No plan costs less.
        gap: (objective − lower_bound) / objective.
        security_cost: Γ, the cost of the dearest corrective action.
        plan: The first stage, if one was found.
        dc_flow_mw: DC branch flows before any contingency.
        actions: What to do after each contingency, by its name.
        umbrella: The contingencies that shaped a master problem.
        history: The bounds after each step.
        cause: Why the study is infeasible, or which failure ended the solve.
        unsurvivable: Contingencies that no plan survives all of.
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

    def __repr__(self) -> str:
        study = f"{self.problem.grid.name!r}, {self.problem.mode}"
        return f"<Solution of {study}: {self.status}, objective {self.objective}, lower bound {self.lower_bound}>"

    @property
    def n_contingencies(self) -> int:
        return len(self.problem.contingencies)

    @property
    def sections(self) -> dict[int, dict[str, int]]:
        """For each switchable bus, the section (1 or 2) of each of its elements."""
        buses = self.problem.substation_ids
        sections: dict[int, dict[str, int]] = {bus: {} for bus in buses}
        for element, section in zip(self.problem.elements, self.require_plan().section, strict=True):
            sections[buses[element.substation]][element.name] = int(section) + 1
        return sections

    def require_plan(self) -> Plan:
        """The plan, or an error that says why there is none."""
        if self.plan is None:
            reason = "the study is infeasible" if self.status == "infeasible" else "none was found in time"
            raise InputError(f"This solution of {self.problem.grid.name} holds no plan: {reason}.")
        return self.plan

    def as_candidate(self) -> CheckedPlan:
        """The plan with the couplers and costs of its actions."""
        actions = [self.actions[outage.name] for outage in self.problem.contingencies]
        opened = np.array([action.open for action in actions], bool).reshape(len(actions), self.problem.n_couplers)
        return CheckedPlan(
            self.require_plan(), self.generation_cost or 0.0, opened, np.array([a.cost for a in actions])
        )

    def summary(self) -> dict[str, Any]:
        """The headline figures, as `softsplit solve --json` prints them."""
        names = ("status", *_FIGURES, "worst_contingency", "n_contingencies", "seconds", "cause")
        return {name: getattr(self, name) for name in names} | {"unsurvivable": list(self.unsurvivable)}

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file. Lists follow the order of the grid's tables."""
        plan = None
        if self.plan is not None and self.dc_flow_mw is not None:
            plan = {
                "gen_mw": self.plan.gen_mw.tolist(),
                "setpoint_mw": self.plan.setpoint_mw.tolist(),
                "dc_flow_mw": self.dc_flow_mw.tolist(),
                "sections": {str(bus): elements for bus, elements in self.sections.items()},
            }
        content = {
            **self.summary(),
            "options": dict(self.options),
            "settings": self.problem.settings(),
            "plan": plan,
            "umbrella": list(self.umbrella),
            "actions": [_dump_action(self.problem, name, action) for name, action in self.actions.items()],
            "history": [asdict(iteration) for iteration in self.history],
            "grid": self.problem.grid.to_dict(),
        }
        return stamp("plan", FORMAT_VERSION, content)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Solution":
        """The inverse of `to_dict`. It checks shapes and names; `verify` checks the numbers."""
        problem = Problem.define(Grid.from_dict(data["grid"]), **data["settings"])
        check_choice("status", data["status"], STATUSES)
        figures: dict[str, Any] = {name: None if data[name] is None else float(data[name]) for name in _FIGURES}
        if (stored := data["plan"]) is not None:
            grid = problem.grid
            figures["dc_flow_mw"] = _array(stored, "dc_flow_mw", grid.n_dc_branch)
            gen_mw, setpoint_mw = (
                _array(stored, "gen_mw", grid.n_gen),
                _array(stored, "setpoint_mw", grid.n_converter),
            )
            figures["plan"] = Plan(gen_mw, setpoint_mw, _load_sections(problem, stored["sections"]))
        return cls(
            problem,
            data["status"],
            dict(data["options"]),
            float(data["seconds"]),
            worst_contingency=data["worst_contingency"],
            actions={action["contingency"]: _load_action(problem, action) for action in data["actions"]},
            umbrella=tuple(data["umbrella"]),
            history=tuple(Iteration(**iteration) for iteration in data["history"]),
            cause=data["cause"],
            unsurvivable=tuple(data["unsurvivable"]),
            **figures,
        )

    def save(self, path: PathLike) -> None:
        """Write the solution as JSON, atomically."""
        write_json(path, self.to_dict())


def load_solution(source: "PathLike | Solution") -> Solution:
    """Read a file that `Solution.save` wrote. A `Solution` passes through."""
    if isinstance(source, Solution):
        return source
    data = read_json(source, "plan", FORMAT_VERSION)
    with reading(source, "plan"):
        return Solution.from_dict(data)


def _cut_tables(grid: Grid) -> dict[str, Ints]:
    return {"gen_cut_mw": grid.gen_id, "load_cut_mw": grid.bus_id, "dc_load_cut_mw": grid.dc_bus_id}


def _dump_action(problem: Problem, name: str, action: CorrectiveAction) -> dict[str, Any]:
    buses = [bus for bus, is_open in zip(problem.substation_ids, action.open, strict=True) if is_open]
    data: dict[str, Any] = {"contingency": name, "cost": action.cost, "proven": action.proven, "open": buses}
    for key in ("setpoint_mw", "module_mw", "gamma", "dc_flow_mw"):
        data[key] = getattr(action, key).tolist()
    for key, ids in _cut_tables(problem.grid).items():
        cuts = getattr(action, key)
        data[key] = {str(ids[i]): float(cuts[i]) for i in np.flatnonzero(cuts)}
    return data


def _load_action(problem: Problem, data: Mapping[str, Any]) -> CorrectiveAction:
    grid, buses = problem.grid, problem.substation_ids
    problem.contingency_index(data["contingency"])
    for bus in set(data["open"]) - set(buses):
        raise unknown("switchable bus", bus, buses)
    cuts = {}
    for key, ids in _cut_tables(grid).items():
        cuts[key] = np.zeros(len(ids))
        for number, cut_mw in data[key].items():
            if number not in ids[(place := ids == int(number))].astype(str):
                raise ValueError(f"{key} names {number}, which is not in the grid")
            cuts[key][place] = float(cut_mw)
    return CorrectiveAction(
        cost=float(data["cost"]),
        open=np.isin(buses, data["open"]),
        setpoint_mw=_array(data, "setpoint_mw", grid.n_converter),
        module_mw=_array(data, "module_mw", 2 * grid.n_converter).reshape(-1, 2),
        gamma=_array(data, "gamma", grid.n_converter),
        dc_flow_mw=_array(data, "dc_flow_mw", grid.n_dc_branch),
        proven=bool(data["proven"]),
        **cuts,
    )


def _load_sections(problem: Problem, stored: Mapping[str, Mapping[str, int]]) -> Ints:
    buses = problem.substation_ids
    sections = [stored[str(buses[element.substation])][element.name] for element in problem.elements]
    if not set(sections) <= {1, 2}:
        raise ValueError("a section is neither 1 nor 2")
    return np.array(sections, dtype=np.int64) - 1


def _array(data: Mapping[str, Any], key: str, size: int) -> Floats:
    values = np.array(data[key], dtype=float).ravel()
    if len(values) != size or not np.isfinite(values).all():
        raise ValueError(f"{key} must hold {size} numbers")
    return values
