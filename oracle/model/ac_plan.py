"""What the AC repair decides: a plan of its own, and an action and voltage set-points for every state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.oracle.model.plan import CorrectiveAction, Plan
from softsplit.oracle.model.plan_file import dump_action, dump_plan, load_actions, load_plan
from softsplit.oracle.model.plan_format import HIGHEST_VOLTAGE_PU as HIGHEST_VOLTAGE_PU
from softsplit.oracle.model.plan_format import StoredAcPlan, StoredVoltages
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.stored_values import array, build, checked, dump, require_unique

#: The name of the state before any contingency.
BASE = "base"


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

    Powers are schedules that balance without losses. The generators add `plan.loss_mw`, and each island's slack
    adds what an outage changes in the losses.

    Attributes:
        plan: The dispatch before any contingency, which may differ from the DC plan's, and the sections.
        dc_flow_mw: DC branch flows before any contingency.
        actions: What to do after each contingency, by its name. They start from `plan`.
        voltages: The set-points of each state: `"base"`, and each contingency's name.
        voltage_band: The wider band in p.u. that applies after a contingency, if one was given.
        objective: The sum of the generation, move, overload and security costs, in $.
        generation_cost: Of the scheduled dispatch, in $.
        security_cost: The cost of the dearest action, or the weighted sum of all, in $.
        unclean: The states that the repair could not clean, worst first, and then any that it did not reach in time.
        finished: False if the time limit or Ctrl-C cut the repair short.
        seconds: How long the repair took.
        not_reached: The states that it had no time for. They keep an action of the DC model.
        move_cost: For the elements that the plan moves to another section, in $.
        overload_cost: For the flows above short-term limits, by a DC power flow of this dispatch, in $.
        loss_cost: What the intact state's losses cost at the generators that cover them, in $. None if that state
            has no power flow, or the file is older than this figure. `check_ac` works it out for any plan.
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
    not_reached: tuple[str, ...] = ()
    move_cost: float = 0.0
    overload_cost: float = 0.0
    loss_cost: float | None = None

    @property
    def total_cost(self) -> float | None:
        """The objective and the cost of the losses, in $: the figure by which AC plans are compared."""
        return None if self.loss_cost is None else self.objective + self.loss_cost

    def __repr__(self) -> str:
        cost = f"{self.objective} without losses" if self.total_cost is None else self.total_cost
        return f"<AcPlan: cost {cost}, {len(self.unclean)} of {len(self.voltages)} states not clean>"

    def to_dict(self, problem: Problem) -> dict[str, Any]:
        """Plain data for a plan file. An action lists voltage set-points only if it changes any."""
        intact = self.voltages[BASE]
        actions = []
        for name, action in self.actions.items():
            unchanged = np.array_equal(self.voltages[name].by_source, intact.by_source)
            voltages = None if unchanged else _dump_voltages(self.voltages[name])
            actions.append(dump_action(problem, name, action) | {"voltages": voltages})
            if action.shunts_off:
                actions[-1]["shunts_off"] = problem.grid.bus_id[list(action.shunts_off)].tolist()
        plan = dump_plan(problem, self.plan, self.dc_flow_mw) | {"voltages": _dump_voltages(intact)}
        if self.plan.loss_mw is not None:
            plan["loss_mw"] = self.plan.loss_mw.tolist()
        return dump(StoredAcPlan, self, plan=plan, actions=actions)

    @classmethod
    def from_dict(cls, problem: Problem, data: Mapping[str, Any] | StoredAcPlan) -> "AcPlan":
        """The inverse of `to_dict`. It checks shapes and names; `check_ac` checks the numbers."""
        stored = checked(data, StoredAcPlan, "ac")
        actions = load_actions(problem, stored.actions)
        for outage in problem.contingencies:
            if outage.name not in actions:
                raise ValueError(f"the AC plan has no action for {outage.name}")
        voltages = {BASE: _load_voltages(problem, stored.plan.voltages)}
        for name, action in zip(actions, stored.actions, strict=True):
            voltages[name] = voltages[BASE] if action.voltages is None else _load_voltages(problem, action.voltages)
        require_unique("unclean", stored.unclean)
        if not set(stored.unclean) <= set(voltages):
            raise ValueError("unclean names a state that the plan does not have")
        require_unique("not_reached", stored.not_reached)
        if not set(stored.not_reached) <= set(stored.unclean):
            raise ValueError("not_reached names a state that unclean does not")
        if stored.voltage_band is not None and stored.voltage_band[0] >= stored.voltage_band[1]:
            raise ValueError("voltage_band must be a low and a high voltage in p.u.")
        plan, dc_flow_mw = load_plan(problem, stored.plan)
        if stored.plan.loss_mw is not None:
            plan = replace(plan, loss_mw=array(stored.plan, "loss_mw", problem.grid.n_gen))
        return build(cls, stored, plan=plan, dc_flow_mw=dc_flow_mw, actions=actions, voltages=voltages)


def _dump_voltages(voltages: VoltageSetpoints) -> dict[str, list[float]]:
    return dump(StoredVoltages, voltages, module_pu=voltages.module_pu.ravel())


def _load_voltages(problem: Problem, stored: StoredVoltages) -> VoltageSetpoints:
    gen_pu = array(stored, "gen_pu", problem.grid.n_gen)
    module_pu = array(stored, "module_pu", 2 * problem.grid.n_converter)
    return VoltageSetpoints(gen_pu, module_pu.reshape(-1, 2))
