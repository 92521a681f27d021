"""Sections and couplers that carry given injections with less overload, found by power flows alone.

One substation at a time, many ways to share its elements are tried in all states at once.
"""

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.fast.splits import LEAST_STIFFNESS, NO_EXCESS, SplitStates

#: A substation with more ways to share its elements gets a random choice of so many.
_MOST_LAYOUTS = 64
#: A sweep visits so many substations at most. Among more, those near the overloads are likelier.
_MOST_SUBSTATIONS = 30
#: Opening a coupler counts as so many MW of overload, so that a state leaves alone those that it does not need.
_OPENING_MW = 1.0
# What trying one substation costs, and each flow in that, in the deadline's measure of effort.
_EFFORT_PER_SUBSTATION = 12_000
_EFFORT_PER_FLOW = 0.15


class Rerouter:
    """Improves a topology in place.

    Args:
        topology: With one state for each row of `injections` and `weights`.
        injections: What each state injects. Only how a station shares its power between its modules may change.
        weights: How much an excess over each limit counts.
        movable: For each element, whether it may change its section.
        random: Picks substations and layouts.
    """

    def __init__(
        self, topology: SplitStates, injections: Floats, weights: Floats, movable: Bools, random: np.random.Generator
    ) -> None:
        self._topology = topology
        self._factors = topology.factors
        self._injections = injections.copy()
        self._weights = weights
        self._movable = movable
        self._random = random
        # A price counts as the overload that shedding would remove for as much.
        problem = topology.problem
        self._opening_mw = _OPENING_MW + problem.switch_price / max(problem.shed_price, 1.0)
        self._moving_mw = problem.move_price / max(problem.shed_price, 1.0)
        self._module_range_mw = topology.module_range_mw(injections)
        self._unbroken = self._factors.unbroken_quantities(injections)
        self._through_mw = topology.through_mw(injections)
        self._excess = topology.excess(injections)
        self._overloaded: Bools = np.asarray((self._excess > NO_EXCESS).any(axis=1))

    def sweep(self, deadline: Deadline) -> None:
        """Improve the substations in a random order, each once."""
        for substation in self._substations().tolist():
            if deadline():
                return
            self._improve(substation, deadline)

    def _substations(self) -> Ints:
        count = self._topology.problem.n_couplers
        if count <= _MOST_SUBSTATIONS:
            return self._random.permutation(count)
        odds = self._factors.influence((self._excess * self._weights).sum(axis=0)) + np.finfo(float).eps
        return self._random.permutation(self._random.choice(count, _MOST_SUBSTATIONS, False, odds / odds.sum()))

    def _improve(self, substation: int, deadline: Deadline) -> None:
        """Give a substation its best sections, and open its coupler in the states that gain by it."""
        topology = self._topology
        problem = topology.problem
        may_open = topology.opened.sum(axis=1) < problem.open_limit
        states = np.flatnonzero(topology.opened[:, substation] | (self._overloaded & may_open))
        if not len(states):
            return
        layouts = self._layouts(substation)
        closed, response = self._with_coupler_closed(states, substation)
        module_mw = self._module_choices(states, substation)
        if_open = self._overloads_if_open(states, substation, layouts, closed, response, module_mw.sum(axis=2))
        if_closed = self._overloads(states, closed[:, None])
        deadline.spend(_EFFORT_PER_SUBSTATION + _EFFORT_PER_FLOW * if_open.size * closed.shape[1])

        by_layout = np.minimum(if_open.min(axis=2) + self._opening_mw, if_closed)
        tie_breaker = NO_EXCESS * self._random.random(len(layouts))
        n_moved = (layouts != problem.home_section[problem.members[substation]]).sum(axis=1)
        best = int(np.argmin(by_layout.sum(axis=0) + self._moving_mw * n_moved + tie_breaker))
        opens = by_layout[:, best] < if_closed[:, 0]
        topology.assign(substation, layouts[best])
        topology.opened[states, substation] = opens
        self._overloaded[states] = by_layout[:, best] - self._opening_mw * opens > NO_EXCESS

        modules = self._factors.modules[problem.soft_converters[substation]]
        best_choice = if_open[:, best].argmin(axis=1)
        self._injections[states[:, None], modules] = module_mw[np.arange(len(states)), best_choice]
        self._through_mw[:, substation] = topology.through_mw(self._injections, substation)

    def _layouts(self, substation: int) -> Ints:
        """Ways to share a substation's elements, one in each row. The present one is the first."""
        members = self._topology.problem.members[substation]
        free = np.flatnonzero(self._movable[members])
        if 2 ** len(free) <= _MOST_LAYOUTS:
            moves = (np.arange(2 ** len(free))[:, None] >> np.arange(len(free))) & 1
        else:  # from moving no element to moving every other one
            odds = np.sqrt(np.linspace(0, 1, _MOST_LAYOUTS)) / 2
            moves = (self._random.random((_MOST_LAYOUTS, len(free))) < odds[:, None]).astype(np.int64)
        layouts = np.tile(self._topology.section[members], (len(moves), 1))
        layouts[:, free] ^= moves
        return layouts

    def _with_coupler_closed(self, states: Ints, substation: int) -> tuple[Floats, Floats]:
        """By state: its quantities, and how they respond to the angle of each of the substation's elements."""
        topology = self._topology
        broken = topology.broken[states]
        broken[:, substation] = False
        breaks, compliance = topology.compliance(broken)
        stopping = compliance @ topology.response[breaks]  # the change as a flow of 1 MW through a break is stopped
        through_mw = self._through_mw[states[:, None], breaks]
        closed = self._unbroken[states] + np.einsum("sb,sbq->sq", through_mw, stopping)
        unbroken_response = self._factors.bays(substation).response
        driven_mw = (topology.leaving @ unbroken_response.T)[breaks]
        return closed, unbroken_response - driven_mw.transpose(0, 2, 1) @ stopping

    def _module_choices(self, states: Ints, substation: int) -> Floats:
        """By state, choice and converter, what its second module injects: as now, a limit, or something between."""
        converters = self._topology.problem.soft_converters[substation]
        present_mw = self._injections[states[:, None], self._factors.modules[converters]][:, None]
        if not len(converters):
            return present_mw
        low, high = self._module_range_mw[:, states[:, None], converters][:, :, None]
        shares = np.array([0.0, 1.0, self._random.random()])[:, None]
        return np.concatenate([present_mw, low + shares * (high - low)], axis=1)

    def _overloads_if_open(
        self, states: Ints, substation: int, layouts: Ints, closed: Floats, response: Floats, module_mw: Floats
    ) -> Floats:
        """The weighted overload with the coupler open, by state, layout and choice for the modules."""
        bays = self._factors.bays(substation)
        on_second = layouts.astype(float)
        injected_mw = self._injections[states] @ bays.own.T - closed[:, bays.branch] * bays.sign
        coupler_mw = (injected_mw @ on_second.T)[:, :, None] + module_mw[:, None]
        change = on_second @ response  # for each unit of angle across the coupler
        change[:, :, self._topology.problem.grid.n_branch + substation] = 1.0
        into_section_2 = on_second * bays.sign  # (n_layout, n_bay)
        stiffness = (change[:, :, bays.branch] * into_section_2).sum(axis=2)  # coupler MW for each unit of angle
        cuts_off_an_island = np.abs(stiffness) < LEAST_STIFFNESS
        angle = coupler_mw / np.where(cuts_off_an_island, np.inf, stiffness)[:, :, None]

        quantities = angle[:, :, :, None] * change[:, :, None]
        quantities += closed[:, None, None]
        overloads = self._overloads(states, quantities.reshape(len(states), -1, closed.shape[1])).reshape(angle.shape)
        overloads[cuts_off_an_island] = np.inf
        return overloads

    def _overloads(self, states: Ints, quantities: Floats) -> Floats:
        """The weighted overload of several trials in each state."""
        excess = np.abs(quantities)
        excess -= self._factors.limit
        np.maximum(excess, 0.0, out=excess)
        return (excess @ self._weights[states, :, None])[:, :, 0]
