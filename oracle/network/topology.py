"""The grid after one outage and one action: what is in service, where it is connected, and the islands.

`auditing/` and `reference/` work all this out by themselves, so that they can catch a mistake here.
"""

from functools import cached_property
from itertools import compress

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency, Losses, losses_in
from softsplit.cases.grid import components
from softsplit.oracle.model.problem import Problem


class Topology:
    """One state of a study's grid. Making one is quick, as each property is worked out when it is first used.

    Node i is bus i, or its section 1. Node `n_bus + s` is section 2 of substation s, which is empty while its coupler
    is closed.

    Args:
        problem: The study.
        section: 0 or 1 for each of `problem.elements`.
        outage: The contingency, or None for the intact grid.
        opened: For each of `problem.switches`, whether it is open. By default none is.

    Attributes:
        losses: What the outage takes out of service.
    """

    def __init__(
        self, problem: Problem, section: Ints, outage: Contingency | None = None, opened: Bools | None = None
    ) -> None:
        self.problem = problem
        self.section = section
        self.outage = outage = outage and problem.on_layout(outage, section)
        self.opened = np.zeros(problem.n_switches, bool) if opened is None else opened
        self.losses: Losses = losses_in(outage)

    @classmethod
    def all_split(cls, problem: Problem, section: Ints) -> "Topology":
        """The intact grid with every coupler open, whose nodes show the section that each piece is wired to."""
        return Topology(problem, section, opened=np.arange(problem.n_switches) < problem.n_couplers)

    @property
    def split(self) -> Bools:
        """For each substation, whether its coupler is open."""
        return self.opened[: self.problem.n_couplers]

    @property
    def open_lines(self) -> tuple[int, ...]:
        """The positions of the branches that the action opens."""
        return tuple(compress(self.problem.switchable_lines, self.opened[self.problem.n_couplers :]))

    # What is in service

    @cached_property
    def branch_on(self) -> Bools:
        """For each AC branch, whether it is in service: neither lost nor opened."""
        return _all_but(self.losses.branches + self.open_lines, self.problem.grid.n_branch)

    @cached_property
    def gen_on(self) -> Bools:
        """For each generator, whether it is in service."""
        return _all_but(self.losses.gens, self.problem.grid.n_gen)

    @cached_property
    def load_on(self) -> Bools:
        """For each bus, whether its load is still connected."""
        return _all_but(self.losses.loads, self.problem.grid.n_bus)

    @cached_property
    def station_share(self) -> Floats:
        """For each converter, the share of its rating that is left."""
        return self.problem.converter_shares(self.outage)

    @cached_property
    def module_cap(self) -> Floats:
        """Converter × 2: the largest share of its station's rating that each module may have. 0 if it is out."""
        module_on = np.tile([True, self.problem.modular], (self.problem.grid.n_converter, 1))
        for converter, module in self.losses.modules:
            module_on[converter, module] = False
        gamma = self.problem.fixed_gamma
        own_share = 1.0 if gamma is None else np.array([gamma, 1 - gamma])
        return module_on * np.minimum(self.station_share[:, None], own_share)

    # Where it is connected

    @cached_property
    def node(self) -> dict[str, Ints]:
        """For each kind of element, and for `second module`, the node of each piece. A load has its bus's position."""
        problem = self.problem
        grid = problem.grid
        node = {
            "from": grid.branch_from.copy(),
            "to": grid.branch_to.copy(),
            "gen": grid.gen_bus.copy(),
            "converter": grid.converter_bus.copy(),
            "load": np.arange(grid.n_bus),
        }
        for member in np.flatnonzero(self.opened[problem.owner] & (self.section == 1)).tolist():
            element = problem.elements[member]
            node[element.kind][element.index] = grid.n_bus + element.substation
        node["second module"] = node["converter"].copy()
        for substation in np.flatnonzero(self.split).tolist():
            node["second module"][problem.soft_converters[substation]] = grid.n_bus + substation
        return node

    @cached_property
    def end_node(self) -> Ints:
        """2 × branch: the nodes of the from and to ends."""
        return np.array([self.node["from"], self.node["to"]])

    @cached_property
    def island(self) -> Ints:
        """For each node, its island. An empty section is an island of its own."""
        return components(len(self.problem.node_bus), *self.end_node[:, self.branch_on])

    # What opening a switch would do. For a line, both answers are whether the outage has left it in service.

    def can_part_branches(self) -> Bools:
        """For each switch, whether its substation has a live branch on each section.

        Only then can its coupler lower a cost. Otherwise one section is an island, and the closed substation can do
        whatever the open one can.
        """
        return self._by_switch(self._occupied(self.problem.live_ends(self.outage)))

    def can_part_anything(self) -> Bools:
        """For each switch, whether its substation has something in service on each section.

        A module alone on its section does not count while its twin can take over the station's whole rating.
        """
        problem = self.problem
        in_service = np.array([not self.losses.removes(element) for element in problem.elements], bool)
        occupied = self._occupied(in_service)
        if problem.fixed_gamma is not None:
            for substation, converters in enumerate(problem.soft_converters):
                occupied[substation] |= self.module_cap[converters].any(axis=0)
            return self._by_switch(occupied)
        for converter, module in self.losses.modules:
            if self.station_share[converter] > 0:
                for substation, converters in enumerate(problem.soft_converters):
                    occupied[substation, 1 - module] |= converter in converters
        return self._by_switch(occupied)

    def _by_switch(self, occupied: Bools) -> Bools:
        on_both_sections = np.asarray(occupied.all(axis=1))
        if not (lines := self.problem.switchable_lines):
            return on_both_sections
        return np.concatenate([on_both_sections, ~np.isin(lines, self.losses.branches)])

    def _occupied(self, chosen: Bools) -> Bools:
        """Substation × section: whether any of the chosen elements is there."""
        occupied = np.zeros((self.problem.n_couplers, 2), bool)
        occupied[self.problem.owner[chosen], self.section[chosen]] = True
        return occupied


def _all_but(lost: tuple[int, ...], count: int) -> Bools:
    in_service = np.ones(count, bool)
    in_service[list(lost)] = False
    return in_service
