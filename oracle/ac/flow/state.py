"""The result of checking one state."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.grid import Floats, Grid
from softsplit.oracle.ac.flow.causes import cause_of
from softsplit.oracle.ac.flow.limits import AcViolation, divergence, unmonitored_overloads, violations
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import PowerFlow, power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.plan import CorrectiveAction, Injections

#: A summary lists so many of a state's violations. On a large grid one state can have hundreds.
_LISTED = 20
_UNCHECKED = AcViolation("unchecked")


class BeforeAction(NamedTuple):
    """The most loaded branches between an outage and the action. Both figures are None if the power flow diverges.

    Attributes:
        peak_loading: The highest MVA or current of a branch, over its normal limit.
        short_term_loading: The highest over its short-term limit.
        overloads: The branches above their short-term limits, worst first.
        unmonitored: The same for the branches that are not monitored.
    """

    peak_loading: float | None = None
    short_term_loading: float | None = None
    overloads: tuple[AcViolation, ...] = ()
    unmonitored: tuple[AcViolation, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class AcState:
    """One state under AC power flow. If it diverges or was not reached, its arrays hold NaN and its figures None.

    Attributes:
        name: `base`, or the contingency's name.
        action: The action that was checked, at the cost that its powers come to. In `base` it changes nothing.
        converged: Whether the power flow has a solution.
        violations: Why the state is not clean, worst first.
        loading: Per branch, its MVA or current over its limit, at its more loaded end; 0 if it is out or unlimited.
        flow_mw: Per branch, the active power into its from end.
        voltage_pu: Buses × 2: sections 1 and 2, which are equal while a coupler joins them. NaN where dead.
        band_pu: Buses × 2: the lowest and highest voltage allowed in this state.
        gen_mw: Per generator, its output with its share of the losses.
        gen_mvar: Per generator.
        module_mvar: Per converter, what modules 1 and 2 inject.
        branch_loss_mw: The losses of the AC branches.
        converter_loss_mw: The losses of the converters.
        dc_loss_mw: The losses of the DC branches.
        before_action: The flows between the outage and the action, if a plan's study has a short-term rating.
        cause: Why its worst violation arises, and what setting may help. Empty if the violation says all that is known.
        unmonitored: The overloads of branches that are not monitored, worst first. They are no violations.
    """

    name: str
    action: CorrectiveAction
    converged: bool
    violations: tuple[AcViolation, ...]
    loading: Floats
    flow_mw: Floats
    voltage_pu: Floats
    band_pu: Floats
    gen_mw: Floats
    gen_mvar: Floats
    module_mvar: Floats
    branch_loss_mw: float | None = None
    converter_loss_mw: float | None = None
    dc_loss_mw: float | None = None
    before_action: BeforeAction | None = None
    cause: str = ""
    unmonitored: tuple[AcViolation, ...] = ()

    def __repr__(self) -> str:
        return f"<AcState {self.name}: {'clean' if self.clean else self.violations[0]}>"

    @property
    def clean(self) -> bool:
        """Whether it converges within all limits."""
        return not self.violations

    @property
    def reached(self) -> bool:
        """False if time ran out before its power flow. It then does not count as clean."""
        return _UNCHECKED not in self.violations[:1]

    @property
    def worst_loading(self) -> float | None:
        """The highest loading of a branch; 1 is the limit."""
        return float(self.loading.max(initial=0.0)) if self.converged else None

    @property
    def lowest_voltage_pu(self) -> float | None:
        """Of all live buses."""
        return None if np.isnan(self.voltage_pu).all() else float(np.nanmin(self.voltage_pu))

    @property
    def highest_voltage_pu(self) -> float | None:
        """Of all live buses."""
        return None if np.isnan(self.voltage_pu).all() else float(np.nanmax(self.voltage_pu))

    @property
    def losses_mw(self) -> dict[str, float | None]:
        """The three kinds of losses, by name."""
        return {"branches": self.branch_loss_mw, "converters": self.converter_loss_mw, "dc_branches": self.dc_loss_mw}

    def summary(self) -> dict[str, Any]:
        """Its figures and its 20 worst violations, as plain data for JSON."""
        overloaded = [{"branch": each.element, "loading": each.value} for each in self.unmonitored[:_LISTED]]
        return {
            "state": self.name,
            "reached": self.reached,
            "converged": self.converged,
            "clean": self.clean,
            "worst_loading": self.worst_loading,
            "lowest_voltage_pu": self.lowest_voltage_pu,
            "highest_voltage_pu": self.highest_voltage_pu,
            "losses_mw": self.losses_mw,
            "n_violations": len(self.violations),
            "violations": [str(violation) for violation in self.violations[:_LISTED]],
            "cause": self.cause,
            **({"unmonitored_overloads": overloaded} if overloaded else {}),
        }


def without_flow(
    grid: Grid, name: str, action: CorrectiveAction, band_pu: Floats, cause: AcViolation = _UNCHECKED
) -> AcState:
    """A state that has no power flow: by default, because time ran out."""
    return AcState(
        name,
        action,
        converged=False,
        violations=(cause,),
        loading=np.full(grid.n_branch, np.nan),
        flow_mw=np.full(grid.n_branch, np.nan),
        voltage_pu=np.full((grid.n_bus, 2), np.nan),
        band_pu=band_pu,
        gen_mw=np.full(grid.n_gen, np.nan),
        gen_mvar=np.full(grid.n_gen, np.nan),
        module_mvar=np.full((grid.n_converter, 2), np.nan),
    )


def describe(
    topology: AcTopology, point: Injections, schedule: Schedule, action: CorrectiveAction, flow: PowerFlow | None
) -> AcState:
    """The power flow of a schedule, or its failure, in the terms of the grid."""
    network = topology.network
    grid = network.grid
    name = BASE if topology.outage is None else topology.outage.name
    band_pu = np.column_stack([topology.min_pu, topology.max_pu])[: grid.n_bus]
    if flow is None:
        cause = divergence(power_flow(topology, point, schedule, q_limits=False))
        return without_flow(grid, name, action, band_pu, cause)
    first = np.arange(grid.n_bus)
    second = first.copy()
    split = grid.n_bus + np.flatnonzero(topology.parted)
    second[network.node_bus[split]] = split
    node_pu = np.where(flow.sources.live_node, flow.voltage_pu, np.nan)
    source_mvar = flow.sources.source_mvar(flow.node_mvar)
    broken = violations(flow)
    return AcState(
        name,
        action,
        converged=True,
        violations=broken,
        loading=flow.loading,
        flow_mw=flow.end_mva[0].real.copy(),
        voltage_pu=np.column_stack([node_pu[first], node_pu[second]]),
        band_pu=band_pu,
        gen_mw=flow.source_mw[network.gens],
        gen_mvar=source_mvar[network.gens],
        module_mvar=source_mvar[network.modules].reshape(-1, 2),
        branch_loss_mw=float(flow.end_mva.real.sum()),
        converter_loss_mw=flow.converter_loss_mw,
        dc_loss_mw=flow.sources.dc_loss_mw,
        cause=cause_of(flow, broken[0]) if broken else "",
        unmonitored=unmonitored_overloads(flow),
    )
