"""The flows of a `Topology`, and how they change with a switch, from those of the intact grid.

An open switch or a lost branch is a *cut*. It acts as a phase shifter whose angle brings its own flow to zero, so a
topology with a few cuts takes one linear system of that size (bus-split and line-outage distribution factors).
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import branch_cuts, compliance_of, power_flow, reciprocal, with_shifts
from softsplit.oracle.network.topology import Topology

#: A cut whose stiffness is below this share of its branches' susceptance splits an island. `-v0` rests on the value.
_NO_STIFFNESS = 1e-9


class LayoutFactors:
    """What all topologies of one layout share.

    Attributes:
        node: As `Topology.node` with every coupler open. Injections are given by these nodes.
    """

    def __init__(self, problem: Problem, section: Ints) -> None:
        self.problem = problem
        self.section = section
        self.node = Topology.all_split(problem, section).node
        self._last_lost: tuple[tuple[int, ...], Floats, Floats] | None = None

    @cached_property
    def cuts(self) -> csr_array:
        """Switch × branch: 1 where a branch starts on section 2, and -1 where it ends there. A line has its own 1."""
        grid = self.problem.grid
        ends = np.concatenate([self.node["from"], self.node["to"]])
        branches = np.tile(np.arange(grid.n_branch), 2)
        signs = np.repeat([1.0, -1.0], grid.n_branch)
        at_nodes = csr_array((signs, (ends, branches)), shape=(len(self.problem.node_bus), grid.n_branch))
        if not (lines := self.problem.switchable_lines):
            return at_nodes[grid.n_bus :]
        of_lines = csr_array((np.ones(len(lines)), (np.arange(len(lines)), lines)), shape=(len(lines), grid.n_branch))
        return csr_array(vstack([at_nodes[grid.n_bus :], of_lines]))

    @cached_property
    def response(self) -> Floats:
        """Switch × branch: the MW that one radian across each switch drives in the intact grid."""
        return power_flow(self.problem.grid).response(self.cuts.toarray())

    @cached_property
    def stiffness(self) -> Floats:
        """The MW that one radian across each switch drives through it, in the intact grid."""
        return np.asarray(self.cuts.multiply(self.response).sum(axis=1))

    @cached_property
    def susceptance(self) -> Floats:
        """That of all branches on each coupler's section 2, and of each line."""
        return np.asarray(abs(self.cuts) @ np.abs(self.problem.grid.susceptance_mw))

    def of_branches(self, lost: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Their cuts and responses. A search asks for the same ones again and again, so the last are kept."""
        if self._last_lost is None or self._last_lost[0] != lost:
            grid = self.problem.grid
            cuts = branch_cuts(grid, lost)
            self._last_lost = (lost, cuts, power_flow(grid).response(cuts))
        return self._last_lost[1:]


class TopologyFactors:
    """The distribution factors of one topology. "Switching" opens a closed switch and closes an open one.

    Args:
        layout: The factors of the topology's sections.
        topology: Its cuts are its lost branches, and then its open switches.

    Attributes:
        per_switched_mw: Switch × branch: the change of flow for each MW that switching takes off the switch.
        stiffness: Per switch, the MW that one radian across it drives; 0 if it would split an island.
        node_island: The island of each of the layout's nodes.
    """

    def __init__(self, layout: LayoutFactors, topology: Topology) -> None:
        self._layout = layout
        self._opened = opened = topology.opened
        problem = layout.problem
        grid = problem.grid
        lost_cuts, lost_response = layout.of_branches(topology.losses.branches)
        section_2 = grid.n_bus + np.flatnonzero(topology.split)[:, None]
        open_cuts = (layout.node["from"] == section_2).astype(float) - (layout.node["to"] == section_2)
        self._cuts = cuts = np.vstack(
            [lost_cuts, open_cuts, branch_cuts(grid, topology.open_lines)]
        )  # (n_cut, n_branch)
        self._response = response = np.vstack([lost_response, layout.response[opened]])
        self._open_cuts = own = slice(len(lost_cuts), None)
        susceptance = np.abs(cuts) @ np.abs(grid.susceptance_mw)
        self._compliance, splits_island = compliance_of(cuts @ response.T, susceptance, _NO_STIFFNESS)

        # An angle across a closed coupler must drive nothing through the cuts, whose own angles see to that.
        coupling = layout.cuts @ response.T  # (n_coupler, n_cut)
        reaction = coupling @ self._compliance
        per_radian = layout.response - reaction @ response
        self.stiffness = layout.stiffness - (reaction * coupling).sum(axis=1)
        self.stiffness[np.abs(self.stiffness) <= _NO_STIFFNESS * layout.susceptance] = 0.0
        self.per_switched_mw = per_radian * reciprocal(self.stiffness)[:, None]

        # Closing a coupler is the reverse of opening it last.
        self.per_switched_mw[opened] = self._compliance[own] @ response
        self.stiffness[opened] = reciprocal(self._compliance.diagonal()[own]) * ~splits_island[own]

        self.node_island = grid.island[problem.node_bus]
        if splits_island.any():
            self.node_island = topology.island[problem.node_bus]
            self.node_island[section_2] = topology.island[section_2]

    def flows(self, injection_mw: Floats, shift_deg: Floats | None = None) -> tuple[Floats, Floats]:
        """For each row of node injections: the branch flows, and the MW that switching takes off each switch.

        `shift_deg` has the phase shifts, for all rows or for each. The default is the case's own.
        """
        problem = self._layout.problem
        grid = problem.grid
        opened = self._opened
        at_buses = (np.bincount(problem.node_bus, row, grid.n_bus).astype(float) for row in injection_mw)
        intact_mw = np.array([power_flow(grid).flows(row) for row in at_buses])
        intact_mw = with_shifts(problem, intact_mw, shift_deg)
        section_2_mw = injection_mw[:, grid.n_bus :]
        if problem.switchable_lines:  # nothing is injected behind a line's breaker
            section_2_mw = np.hstack([section_2_mw, np.zeros((len(injection_mw), len(problem.switchable_lines)))])
        across_mw = -intact_mw @ self._cuts.T
        across_mw[:, self._open_cuts] += section_2_mw[:, opened]
        angle_rad = across_mw @ self._compliance
        flow_mw = intact_mw + angle_rad @ self._response
        diverted_mw = section_2_mw - (self._layout.cuts @ flow_mw.T).T
        diverted_mw[:, opened] = -angle_rad[:, self._open_cuts] * self.stiffness[opened]
        return flow_mw, diverted_mw * (self.stiffness != 0)


def action_flow_mw(layout: LayoutFactors, point: Injections, outage: Contingency, action: CorrectiveAction) -> Floats:
    """The branch flows once an action has been carried out."""
    topology = Topology(layout.problem, layout.section, outage, action.open)
    assert topology.outage is not None
    node = layout.node
    nodes = np.concatenate([node["gen"], node["load"], node["converter"], node["second module"]])
    gen_mw = action.gen_output_mw(point.gen_mw, topology.outage)
    power_mw = np.concatenate([gen_mw, action.load_cut_mw - point.demand_mw, *action.module_mw.T])
    injection_mw = np.bincount(nodes, power_mw, len(layout.problem.node_bus)).astype(float)
    flow_mw = TopologyFactors(layout, topology).flows(injection_mw[None], action.shift_deg)[0][0]
    return np.asarray(flow_mw * topology.branch_on)
