"""softsplit's own power flows of a grid as it was read, with the slack and the HVDC powers of a library's."""

from dataclasses import dataclass

import numpy as np

from softsplit.cases.ac_data import PQ_BUS
from softsplit.cases.formats.flows import INNER, NoFlows, OwnFlows
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.oracle.ac.flow import powerflow as ac_powerflow
from softsplit.oracle.ac.flow.network import UNLIMITED_MVAR, AcNetwork, AcTopology, Complexes
from softsplit.oracle.ac.flow.schedule import intact_schedule
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import PowerFlow

_CONVERTER_LOSSES = ("loss_a_mw", "loss_b_kv", "loss_c_rectifier_ohm", "loss_c_inverter_ohm", "loss_share")
_AMPLE_MW = 1e6  # a Pmax that leaves room for any slack


@dataclass(frozen=True)
class OurFlows:
    """One power flow.

    Attributes:
        end_mva: The power into each branch end (2 × branches).
        injected_mw: Per bus, what it was told to inject, less what its shunt draws.
        vm_pu: Per bus, in AC.
        holds_voltage: Per bus, in AC.
    """

    end_mva: Complexes
    injected_mw: Floats
    vm_pu: Floats | None = None
    holds_voltage: Bools | None = None


class SamePoint:
    """The grid's loads and units as they were read. Only the slack's and HVDC's powers are the library's.

    Attributes:
        gen_mw: Per generator, its output as it was read, or 0 at a slack.
        taken_over_mw: Per bus, the power that is the library's.
        is_slack: Per bus.
    """

    def __init__(self, grid: Grid, node_of: Ints, flows: OwnFlows) -> None:
        self.grid = grid
        self.taken_over_mw = np.zeros(grid.n_bus)
        self.is_slack = np.zeros(grid.n_bus, bool)
        self._held_by_library = np.zeros(grid.n_bus, bool)
        has_converter = np.isin(node_of, node_of[grid.converter_bus])
        seen = {INNER}
        for bus, place in enumerate(node_of.tolist()):
            if place != INNER:
                node = flows.nodes[place]
                self.is_slack[bus] = node.slack_mw is not None
                self._held_by_library[bus] = node.holds_voltage
                if place not in seen:
                    self.taken_over_mw[bus] = (node.slack_mw or 0.0) + (node.hvdc_mw or 0.0) * has_converter[bus]
                    seen.add(place)
        self.gen_mw = np.where(self.is_slack[grid.gen_bus], 0.0, grid.require_ac().gen_mw)

    def _injected_mw(self, vm_pu: Floats | float) -> Floats:
        grid = self.grid
        generated_mw = np.bincount(grid.gen_bus, self.gen_mw, grid.n_bus)
        return generated_mw + self.taken_over_mw - grid.load_mw - grid.shunt_mw * vm_pu**2

    def dc(self, *, with_shunts: bool) -> OurFlows:
        """The DC power flow. What an island lacks comes from its slack."""
        grid = self.grid
        injected_mw = self._injected_mw(vm_pu=1.0 if with_shunts else 0.0)
        balanced_mw = injected_mw.copy()
        for island, surplus_mw in enumerate(np.bincount(grid.island, injected_mw)):
            buses = np.flatnonzero(grid.island == island)
            balanced_mw[buses[np.argmax(self.is_slack[buses])]] -= surplus_mw
        flow_mw = PowerFlow(grid).flows(balanced_mw)
        return OurFlows(np.array([flow_mw, -flow_mw], dtype=complex), injected_mw)

    def ac(self, *, converters_give_mvar: bool) -> OurFlows:
        """The AC power flow, without Q limits."""
        grid = self._without_hvdc_losses(converters_give_mvar)
        problem = Problem.define(grid, "dcc", contingencies="none")
        network = AcNetwork(problem, np.zeros(len(problem.elements), np.int64))
        # Losses go to the units that have room, so only those at a slack get any.
        at_slack = self.is_slack[grid.gen_bus]
        gen_island = grid.island[grid.gen_bus]
        balances = at_slack | ~np.isin(gen_island, gen_island[at_slack])
        max_mw = np.where(balances, _AMPLE_MW, 0.0)
        no_mw = np.zeros(grid.n_converter)
        point = Injections(self.gen_mw, no_mw, grid.demand_mw, np.zeros(grid.n_dc_bus), max_mw)
        schedule = intact_schedule(problem, point, np.zeros(grid.n_dc_branch), network.case_setpoint_pu)
        flow = ac_powerflow.power_flow(AcTopology(network), point, schedule, q_limits=False)
        if flow is None:
            raise NoFlows("softsplit's power flow does not converge, though the library's does.")
        buses = slice(grid.n_bus)
        vm_pu = np.where(flow.sources.live_node, flow.voltage_pu, np.nan)[buses]
        return OurFlows(flow.end_mva, self._injected_mw(flow.voltage_pu[buses]), vm_pu, flow.sources.regulates[buses])

    def _without_hvdc_losses(self, converters_give_mvar: bool) -> Grid:
        """The grid with the library's powers as negative loads, which already allow for the losses of HVDC."""
        grid = self.grid
        ac = grid.require_ac()
        zeroed = [*_CONVERTER_LOSSES]
        if not converters_give_mvar:
            zeroed += ["converter_mvar", "converter_min_mvar", "converter_max_mvar"]
        ac = ac.replace(gen_curve=None, converter_curve=None, **dict.fromkeys(zeroed, np.zeros(grid.n_converter)))
        # A unit at a PV bus with Qmin = Qmax is held by its limits alone, and those are off.
        has_range = np.bincount(grid.gen_bus, ac.gen_max_mvar > ac.gen_min_mvar, grid.n_bus) > 0
        pinned = (ac.bus_type != PQ_BUS) & self._held_by_library & ~has_range
        buses, first_units = np.unique(grid.gen_bus, return_index=True)
        freed = np.isin(np.arange(grid.n_gen), first_units[pinned[buses]])
        ac = ac.replace(gen_max_mvar=np.where(freed, UNLIMITED_MVAR, ac.gen_max_mvar))
        return grid.replace(load_mw=grid.load_mw - self.taken_over_mw, ac=ac)
