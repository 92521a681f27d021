"""What the AC repair decides: a plan of its own, and an action and voltage set-points for every state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.oracle.model import fields
from softsplit.oracle.model.plan import CorrectiveAction, Plan
from softsplit.oracle.model.plan_file import dump_action, dump_sections, load_actions, load_sections
from softsplit.oracle.model.problem import Problem

#: The name of the state before any contingency.
BASE = "base"
#: No grid is run at twice its nominal voltage, so a number beyond this is in kV or in percent.
HIGHEST_VOLTAGE_PU = 2.0

_COSTS = ("objective", "generation_cost", "security_cost")


@dataclass(frozen=True, eq=False)
class VoltageSetpoints:
    """The voltages that the sources hold, as far as their Q limits let them.

    Attributes:
        gen_pu: Per generator.
        module_pu: Per converter, for modules 1 and 2. Without modules, the first stands for the station.
    """

    gen_pu: Floats
    module_pu: Floats

    @property
    def by_source(self) -> Floats:
        """All in one array: the generators, then the two modules of each converter."""
        return np.concatenate([self.gen_pu, self.module_pu.ravel()])

    @classmethod
    def from_sources(cls, setpoint_pu: Floats, n_gen: int) -> "VoltageSetpoints":
        """The inverse of `by_source`."""
        return cls(setpoint_pu[:n_gen], setpoint_pu[n_gen:].reshape(-1, 2))


@dataclass(frozen=True, eq=False, repr=False)
class AcPlan:
    """A plan that was repaired under AC power flow. Its cost is an upper bound, and is not proven optimal.

    Powers are schedules that balance without losses. Each island's slack adds the losses.

    Attributes:
        plan: The dispatch before any contingency, which may differ from the DC plan's, and the sections.
        dc_flow_mw: DC branch flows before any contingency.
        actions: What to do after each contingency, by its name. They start from `plan`.
        voltages: The set-points of each state: `"base"`, and each contingency's name.
        voltage_band: The wider band in p.u. that applies after a contingency, if one was given.
        objective: Generation cost plus security cost, in $.
        generation_cost: Of the scheduled dispatch, in $.
        security_cost: The cost of the dearest action, in $.
        unclean: The states that the repair could not clean, worst first, and then any that it did not reach in time.
        finished: False if the time limit or Ctrl-C cut the repair short.
        seconds: How long the repair took.
    """

    plan: Plan
    dc_flow_mw: Floats
    actions: Mapping[str, CorrectiveAction]
    voltages: Mapping[str, VoltageSetpoints]
    voltage_band: tuple[float, float] | None
    objective: float
    generation_cost: float
    security_cost: float
    unclean: tuple[str, ...] = ()
    finished: bool = True
    seconds: float = 0.0

    def __repr__(self) -> str:
        return f"<AcPlan: cost {self.objective}, {len(self.unclean)} of {len(self.voltages)} states not clean>"

    def to_dict(self, problem: Problem) -> dict[str, Any]:
        """Plain data for a plan file. An action lists voltage set-points only if it changes any."""
        intact = self.voltages[BASE]
        actions = []
        for name, action in self.actions.items():
            unchanged = np.array_equal(self.voltages[name].by_source, intact.by_source)
            voltages = None if unchanged else _dump_voltages(self.voltages[name])
            actions.append(dump_action(problem, name, action) | {"voltages": voltages})
        return {
            **{name: getattr(self, name) for name in _COSTS},
            "unclean": list(self.unclean),
            "finished": self.finished,
            "seconds": self.seconds,
            "voltage_band": None if self.voltage_band is None else list(self.voltage_band),
            "plan": {
                "gen_mw": self.plan.gen_mw.tolist(),
                "setpoint_mw": self.plan.setpoint_mw.tolist(),
                "dc_flow_mw": self.dc_flow_mw.tolist(),
                "sections": dump_sections(problem, self.plan.section),
                "voltages": _dump_voltages(intact),
            },
            "actions": actions,
        }

    @classmethod
    def from_dict(cls, problem: Problem, data: Mapping[str, Any]) -> "AcPlan":
        """The inverse of `to_dict`. It checks shapes and names; `check_ac` checks the numbers."""
        grid = problem.grid
        stored_plan = fields.table(data, "plan")
        stored_actions = fields.listed(data, "actions")
        actions = load_actions(problem, stored_actions)
        for outage in problem.contingencies:
            if outage.name not in actions:
                raise ValueError(f"the AC plan has no action for {outage.name}")
        voltages = {BASE: _load_voltages(problem, stored_plan)}
        for name, stored in zip(actions, stored_actions, strict=True):
            voltages[name] = voltages[BASE] if stored["voltages"] is None else _load_voltages(problem, stored)
        unclean = fields.texts(data, "unclean")
        if not set(unclean) <= set(voltages):
            raise ValueError("unclean names a state that the plan does not have")
        plan = Plan(
            fields.numbers(stored_plan, "gen_mw", grid.n_gen),
            fields.numbers(stored_plan, "setpoint_mw", grid.n_converter),
            load_sections(problem, fields.table(stored_plan, "sections")),
        )
        return cls(
            plan=plan,
            dc_flow_mw=fields.numbers(stored_plan, "dc_flow_mw", grid.n_dc_branch),
            actions=actions,
            voltages=voltages,
            voltage_band=_load_band(data),
            objective=fields.number(data, "objective"),
            generation_cost=fields.number(data, "generation_cost"),
            security_cost=fields.number(data, "security_cost"),
            unclean=unclean,
            finished=fields.truth(data, "finished"),
            seconds=fields.number(data, "seconds"),
        )


def _dump_voltages(voltages: VoltageSetpoints) -> dict[str, list[float]]:
    return {"gen_pu": voltages.gen_pu.tolist(), "module_pu": voltages.module_pu.ravel().tolist()}


def _load_voltages(problem: Problem, state: Mapping[str, Any]) -> VoltageSetpoints:
    stored = fields.table(state, "voltages")
    gen_pu = fields.numbers(stored, "gen_pu", problem.grid.n_gen)
    module_pu = fields.numbers(stored, "module_pu", 2 * problem.grid.n_converter)
    voltages = VoltageSetpoints(gen_pu, module_pu.reshape(-1, 2))
    if not ((voltages.by_source > 0) & (voltages.by_source <= HIGHEST_VOLTAGE_PU)).all():
        raise ValueError(f"a voltage set-point is not between 0 and {HIGHEST_VOLTAGE_PU:g} p.u.")
    return voltages


def _load_band(data: Mapping[str, Any]) -> tuple[float, float] | None:
    if data["voltage_band"] is None:
        return None
    low, high = fields.numbers(data, "voltage_band", 2).tolist()
    if not 0 < low < high <= HIGHEST_VOLTAGE_PU:
        raise ValueError("voltage_band must be a low and a high voltage in p.u.")
    return low, high
