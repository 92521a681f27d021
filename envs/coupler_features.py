"""What switching each coupler would do, in numbers that mean the same on a grid of any size.

Opening a coupler acts as a phase shifter that brings its flow to zero, and so does losing a branch. One linear
solve per coupler therefore gives the change of flow on every branch (bus-split distribution factors). Flows are
taken at two dispatches: `now`, which the LP found, and `restored`, in which what costs money (shedding,
curtailment, reserve) is undone. The LP's duals put a price on the branches that bind. No further LP is solved.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import components
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import power_flow

#: The columns of `CouplerFeatures.describe`. "Switching" opens a closed coupler and closes an open one.
#: Money is a share of the present cost, and power a share of what the present dispatch moves.
COUPLER_FEATURES = (
    "is_open",
    "can_switch",  # it is open, or opening it leaves its two sections connected through the grid
    "parts_grid",  # it is open, and only it could join its two sections
    "flow",  # the power that switching diverts
    "angle",  # the angle across it when open, over the largest allowed
    "module_freedom",  # how far converter modules can shift power between its sections
    "saving_now",  # to first order: the relief of each binding branch times its dual
    "saving_restored",  # the same at the restored dispatch
    "priced_overload_removed",  # as before, but a branch earns nothing for falling below its limit
    "priced_overload_caused",  # by how much it pushes binding branches beyond their limits, times their duals
    "overload_removed",  # summed over all branches, at the restored dispatch
    "overload_caused",
    "largest_overload_left",
    "new_overload_now",  # summed over the branches that do not bind
    "largest_new_overload_now",
    "largest_new_overload_restored",
    "new_overloads",  # how many branches that do not bind are overloaded now
    "highest_loading_now",  # the worst excess over a limit, as a share of that limit
    "restorable",  # how far towards the restored dispatch no branch is pushed beyond its limit
    "saving_if_cheap",  # the best saving on that way, if a new overload is cheap to remove
    "saving_if_dear",  # and if it is dear
    # The rest describe the state, and are the same for every coupler.
    "no_dispatch",
    "restored_share",  # how much of the corrective action the islands' balances allow to undo
    "converter_share",  # how much of it is converter redispatch
    "priced_overload",  # at the restored dispatch
    "largest_overload",
    "binding_branches",
    "overloaded_branches",
)
#: Features are compressed by asinh, and then lie within plus and minus this.
FEATURE_LIMIT = 8.0

#: A ratio of this size becomes about 0.9. Savings of a few per cent matter, and so do overloads of 1,000 %.
_TYPICAL_RATIO = 0.1
#: A cut whose stiffness is below this share of its branches' susceptance splits an island.
_NO_STIFFNESS = 1e-9
#: Smaller duals, in $/MW, come from the LP's tie-breaking prices.
_LEAST_PRICE = 1e-3
#: Smaller powers are the solver's noise.
_NOISE_MW = 1e-4
#: The places between the present dispatch (0) and the restored one (1) at which a saving is estimated.
_WAY = np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])
#: How many MW must move to take 1 MW off a branch: 1 if it is radial, and several in a mesh.
_CHEAP_RELIEF = 1.0
_DEAR_RELIEF = 4.0


@dataclass(frozen=True)
class _Topology:
    """The grid with some cuts made: its lost branches, then its open couplers.

    Attributes:
        cuts: Cut × branch: 1 where a branch starts behind the cut, and -1 where it ends there.
        response: Cut × branch: MW of flow per radian across the cut, in the intact grid.
        compliance: Cut × cut: the radians across each cut that take 1 MW off each.
        factors: Coupler × branch: the change of flow per MW that switching takes off the coupler.
        stiffness: Per coupler, the MW that one radian across it drives; 0 if it would split an island.
        node_island: The island of each bus, and then of each coupler's section 2.
    """

    cuts: Floats
    response: Floats
    compliance: Floats
    factors: Floats
    stiffness: Floats
    node_island: Ints


class CouplerFeatures:
    """Describes the couplers of one layout.

    Args:
        problem: The study.
        section: 0 or 1 for each of `problem.elements`.
    """

    def __init__(self, problem: Problem, section: Ints) -> None:
        self.problem = problem
        grid = problem.grid
        self._bus = np.array(problem.substations, dtype=np.int64)
        # Nodes are the buses, which stand for section 1, and then each coupler's section 2.
        self._node_bus = np.concatenate([np.arange(grid.n_bus), self._bus])
        self._node = {
            "from": grid.branch_from.copy(),
            "to": grid.branch_to.copy(),
            "gen": grid.gen_bus.copy(),
            "converter": grid.converter_bus.copy(),
            "load": np.arange(grid.n_bus),
        }
        for element, side in zip(problem.elements, section.tolist(), strict=True):
            if side == 1:
                self._node[element.kind][element.index] = grid.n_bus + element.substation
        self._second_module_node = self._node["converter"].copy()
        for coupler, converters in enumerate(problem.soft_converters):
            self._second_module_node[converters] = grid.n_bus + coupler
        self._last_lost: tuple[list[int], Floats, Floats] | None = None

    def describe(
        self, dispatcher: Dispatcher, outage: Contingency, opened: Bools, outcome: LpDispatch | None
    ) -> NDArray[np.float32]:
        """One row of `COUPLER_FEATURES` per coupler. Where the cost is 0, all but `is_open` are 0.

        Args:
            dispatcher: Loaded with the operating point, and with `keep_duals` on.
            outage: The contingency.
            opened: Which couplers are open.
            outcome: The dispatch of that topology, or None if nothing had to move.
        """
        flags: dict[str, Bools | float] = {"is_open": opened}
        ratios: dict[str, Floats | float] = {}
        if outcome is not None and outcome.cost > 0:
            topology = self._topology(outage, opened)
            flags["can_switch"] = opened | (topology.stiffness != 0)
            flags["parts_grid"] = opened & (topology.stiffness == 0)
            if outcome.values is None:
                flags["no_dispatch"] = 1.0
            else:
                ratios = self._effects(dispatcher, outage, opened, outcome, topology)
        table = np.zeros((len(COUPLER_FEATURES), len(opened)))
        for name, ratio in ratios.items():
            table[_COLUMN[name]] = ratio
        table = np.arcsinh(table / _TYPICAL_RATIO).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
        for name, flag in flags.items():
            table[_COLUMN[name]] = flag
        return np.ascontiguousarray(table.T, dtype=np.float32)

    def flows_after_switching(
        self, dispatcher: Dispatcher, outage: Contingency, opened: Bools, outcome: LpDispatch
    ) -> Floats:
        """Coupler × branch: the flows in MW if that coupler alone is switched, and the dispatch stays as it is.

        A coupler whose sections would be, or are, in different islands changes nothing.
        """
        topology = self._topology(outage, opened)
        action = dispatcher.action(outage, opened, outcome)
        injection_mw, _ = self._injections(dispatcher.point, outage, action)
        flow_mw, diverted_mw = self._flows(topology, opened, injection_mw[None])
        return np.asarray(flow_mw + diverted_mw.T * topology.factors)

    @cached_property
    def _coupler_cuts(self) -> csr_array:
        """Coupler × branch: 1 where a branch starts on section 2, and -1 where it ends there."""
        grid = self.problem.grid
        ends = np.concatenate([self._node["from"], self._node["to"]])
        branches = np.tile(np.arange(grid.n_branch), 2)
        signs = np.repeat([1.0, -1.0], grid.n_branch)
        return csr_array((signs, (ends, branches)), shape=(len(self._node_bus), grid.n_branch))[grid.n_bus :]

    @cached_property
    def _coupler_response(self) -> Floats:
        return self._response(self._coupler_cuts.toarray())

    @cached_property
    def _coupler_stiffness(self) -> Floats:
        """The MW that one radian across each coupler drives through it, in the intact grid."""
        return np.asarray(self._coupler_cuts.multiply(self._coupler_response).sum(axis=1))

    @cached_property
    def _coupler_susceptance(self) -> Floats:
        return np.asarray(abs(self._coupler_cuts) @ np.abs(self.problem.grid.susceptance_mw))

    @cached_property
    def _loop_flow_mw(self) -> Floats:
        """What phase shifters drive when no bus injects anything."""
        grid = self.problem.grid
        return power_flow(grid).flows(np.zeros(grid.n_bus))

    def _response(self, cuts: Floats) -> Floats:
        """Cut × branch: the flows in MW that one radian across each cut drives in the intact grid."""
        grid = self.problem.grid
        response = cuts * grid.susceptance_mw
        for pushed_mw in response:
            injection_mw = np.bincount(grid.branch_to, pushed_mw, grid.n_bus)
            injection_mw -= np.bincount(grid.branch_from, pushed_mw, grid.n_bus)
            pushed_mw += power_flow(grid).flows(injection_mw.astype(float)) - self._loop_flow_mw
        return response

    def _lost_branches(self, lost: list[int]) -> tuple[Floats, Floats]:
        """Their cuts and responses. A search asks for the same ones again and again, so the last are kept."""
        last = self._last_lost
        if last is None or last[0] != lost:
            cuts = np.zeros((len(lost), self.problem.grid.n_branch))
            cuts[np.arange(len(lost)), lost] = 1.0
            last = self._last_lost = (lost, cuts, self._response(cuts))
        return last[1:]

    def _topology(self, outage: Contingency, opened: Bools) -> _Topology:
        grid = self.problem.grid
        lost = list(outage.lost("line"))
        lost_cuts, lost_response = self._lost_branches(lost)
        section_2 = grid.n_bus + np.flatnonzero(opened)[:, None]
        open_cuts = (self._node["from"] == section_2).astype(float) - (self._node["to"] == section_2)
        cuts = np.vstack([lost_cuts, open_cuts])
        response = np.vstack([lost_response, self._coupler_response[opened]])
        compliance, splits = _invert(cuts @ response.T, np.abs(cuts) @ np.abs(grid.susceptance_mw))

        # An angle across a closed coupler must drive nothing through the cuts, whose own angles see to that.
        coupling = self._coupler_cuts @ response.T
        reaction = coupling @ compliance
        per_radian = self._coupler_response - reaction @ response
        stiffness = self._coupler_stiffness - (reaction * coupling).sum(axis=1)
        stiffness[np.abs(stiffness) <= _NO_STIFFNESS * self._coupler_susceptance] = 0.0
        factors = per_radian * _reciprocal(stiffness)[:, None]

        # Closing a coupler is the reverse of opening it last.
        own = slice(len(lost), None)
        factors[opened] = compliance[own] @ response
        stiffness[opened] = _reciprocal(compliance.diagonal()[own]) * ~splits[own]
        node_island = self._islands(lost, opened) if splits.any() else grid.island[self._node_bus]
        return _Topology(cuts, response, compliance, factors, stiffness, node_island)

    def _islands(self, lost: list[int], opened: Bools) -> Ints:
        closed = np.flatnonzero(~opened)
        start = np.concatenate([np.delete(self._node["from"], lost), self._bus[closed]])
        end = np.concatenate([np.delete(self._node["to"], lost), self.problem.grid.n_bus + closed])
        return components(len(self._node_bus), start, end)

    def _injections(self, point: Injections, outage: Contingency, action: CorrectiveAction) -> tuple[Floats, Floats]:
        """Per node, in MW: what it injects under an action, and what undoing the cuts and the reserve would add."""
        output_mw = action.gen_output_mw(point.gen_mw, outage)
        undone_mw = point.gen_mw - output_mw
        undone_mw[list(outage.lost("gen"))] = 0.0
        served_mw = point.demand_mw - action.load_cut_mw
        nodes = np.concatenate([self._node["gen"], self._node["load"]])
        module_nodes = np.concatenate([self._node["converter"], self._second_module_node])
        count = len(self._node_bus)
        injection_mw = np.bincount(nodes, np.concatenate([output_mw, -served_mw]), count)
        injection_mw += np.bincount(module_nodes, action.module_mw.T.ravel(), count)
        change_mw = np.bincount(nodes, np.concatenate([undone_mw, -action.load_cut_mw]), count)
        return injection_mw.astype(float), change_mw.astype(float)

    def _undone_redispatch_mw(self, outage: Contingency, redispatch_mw: Floats) -> Floats:
        """Per node, what moving the converters back would add, as far as each DC grid stays in balance."""
        grid = self.problem.grid
        back_mw = -redispatch_mw
        back_mw[list(outage.lost("converter"))] = 0.0
        back_mw = _balanced(back_mw, grid.dc_island[grid.converter_dc_bus])
        nodes = np.concatenate([self._node["converter"], self._second_module_node])
        return np.bincount(nodes, np.tile(back_mw / 2, 2), len(self._node_bus)).astype(float)

    def _flows(self, topology: _Topology, opened: Bools, injection_mw: Floats) -> tuple[Floats, Floats]:
        """For each row of node injections: the branch flows, and the MW that switching takes off each coupler."""
        grid = self.problem.grid
        at_buses = (np.bincount(self._node_bus, row, grid.n_bus).astype(float) for row in injection_mw)
        intact_mw = np.array([power_flow(grid).flows(row) for row in at_buses])
        section_2_mw = injection_mw[:, grid.n_bus :]
        first_open = len(topology.cuts) - np.count_nonzero(opened)
        across_mw = -intact_mw @ topology.cuts.T
        across_mw[:, first_open:] += section_2_mw[:, opened]
        angle_rad = across_mw @ topology.compliance
        flow_mw = intact_mw + angle_rad @ topology.response
        diverted_mw = section_2_mw - (self._coupler_cuts @ flow_mw.T).T
        diverted_mw[:, opened] = -angle_rad[:, first_open:] * topology.stiffness[opened]
        return flow_mw, diverted_mw * (topology.stiffness != 0)

    def _module_freedom_mw(self, outage: Contingency) -> Floats:
        """Per coupler, how far whole soft converters can move its flow either way at the same set-points."""
        grid = self.problem.grid
        freedom_mw = self.problem.converter_rating_mw / 2
        freedom_mw[list(outage.lost("converter"))] = 0.0
        freedom_mw[self._second_module_node == self._node["converter"]] = 0.0
        return np.bincount(self._second_module_node, freedom_mw, len(self._node_bus))[grid.n_bus :].astype(float)

    def _effects(
        self, dispatcher: Dispatcher, outage: Contingency, opened: Bools, outcome: LpDispatch, topology: _Topology
    ) -> dict[str, Floats | float]:
        """The features that follow from a dispatch, before they are compressed."""
        if outcome.reduced_costs is None:
            raise ValueError("Coupler features need the LP's duals. Set keep_duals on the dispatcher before it solves.")
        problem = self.problem
        point = dispatcher.point
        action = dispatcher.action(outage, opened, outcome)
        injection_mw, undone_mw = self._injections(point, outage, action)
        redispatch_mw = action.setpoint_mw - point.setpoint_mw
        converter_share = problem.redispatch_price * float(np.abs(redispatch_mw).sum()) / outcome.cost
        # Every MW that leaves one place arrives at another, hence the halves.
        moved_mw = max(action.shed_mw, np.abs(undone_mw).sum() / 2, _NOISE_MW)
        if converter_share > 1 / 2:  # otherwise their cheap moves would stay, whatever is switched
            moved_mw += np.abs(redispatch_mw).sum() / 2
            undone_mw = undone_mw + self._undone_redispatch_mw(outage, redispatch_mw)
        restored_mw = _balanced(undone_mw, topology.node_island)
        restored_share = np.abs(restored_mw).sum() / 2 / moved_mw
        flow_mw, diverted_mw = self._flows(topology, opened, np.array([injection_mw, injection_mw + restored_mw]))

        # The share of the cost that 1 MW more in a branch's own direction adds.
        price = -outcome.reduced_costs[dispatcher.state.network.flow]
        price[np.abs(price) < _LEAST_PRICE] = 0.0
        price[list(outage.lost("line"))] = 0.0
        price /= outcome.cost
        limit_mw = problem.emergency_rating_mw
        overload_mw = np.maximum(np.abs(flow_mw[1]) - limit_mw, 0.0)
        priced_overload = float(np.abs(price) @ overload_mw)
        saving_per_mw = -topology.factors @ price

        # Modules on both sections make the diverted power a choice: none now, and what it takes when restored.
        freedom_mw = self._module_freedom_mw(outage) * (~opened & (topology.stiffness != 0))
        wanted_mw = np.outer([0.0, max(priced_overload, 1.0)], _reciprocal(saving_per_mw))
        diverted_mw = np.clip(wanted_mw, diverted_mw - freedom_mw, diverted_mw + freedom_mw)

        switched_mw = flow_mw[:, None] + diverted_mw[:, :, None] * topology.factors
        # Only a few branches reach a limit under any switching, and the rest can be left out.
        reached_mw = np.maximum(np.abs(switched_mw).max(axis=(0, 1), initial=0.0), np.abs(flow_mw).max(axis=0))
        watched = np.flatnonzero(reached_mw > limit_mw - _NOISE_MW)
        effects = _overloads(
            switched_mw[:, :, watched] / moved_mw,
            limit_mw[watched] / moved_mw,
            overload_mw[watched] / moved_mw,
            np.abs(price[watched]) * moved_mw,
            restored_share,
        )
        return effects | {
            "flow": np.abs(diverted_mw[1]) / moved_mw * _TYPICAL_RATIO,
            "angle": np.abs(diverted_mw[0] * _reciprocal(topology.stiffness)) / max(problem.max_angle_rad, 1e-9),
            "module_freedom": freedom_mw / moved_mw * _TYPICAL_RATIO,
            "saving_now": saving_per_mw * diverted_mw[0],
            "saving_restored": saving_per_mw * diverted_mw[1],
            "restored_share": restored_share,
            "converter_share": converter_share,
            "priced_overload": priced_overload,
            "largest_overload": overload_mw.max(initial=0.0) / moved_mw,
            "binding_branches": np.count_nonzero(price) * _TYPICAL_RATIO,
            "overloaded_branches": np.count_nonzero(overload_mw > _NOISE_MW) * _TYPICAL_RATIO,
        }


_COLUMN = {name: column for column, name in enumerate(COUPLER_FEATURES)}


def feature_ratio(couplers: NDArray[np.float32], name: str) -> Floats:
    """One feature of every coupler, with its compression undone. Flags are not compressed, and need none of this."""
    return np.asarray(_TYPICAL_RATIO * np.sinh(couplers[:, _COLUMN[name]].astype(float)))


def _overloads(
    switched: Floats, limit: Floats, overload: Floats, price: Floats, restored_share: float
) -> dict[str, Floats | float]:
    """What switching does to the overloads. Power is a share of what the dispatch moves.

    Args:
        switched: Dispatch (now, restored) × coupler × branch: the flows after switching.
        limit: Per branch, its rating after a contingency.
        overload: Per branch, its overload at the restored dispatch without switching.
        price: Per branch, the share of the cost that one more unit of rating would save.
        restored_share: The share of the cost that the restored dispatch saves.
    """
    now, restored = switched
    trend = restored - now
    excess = np.maximum(np.abs(now + _WAY[:, None, None] * trend) - limit, 0.0)  # place × coupler × branch
    priced = excess @ price
    new = excess * (price == 0)
    largest_new = new.max(axis=2, initial=0.0)
    gain = restored_share * _WAY[:, None] - priced
    relief = overload - excess[-1]
    room = limit - now * np.sign(trend)
    reach = np.divide(room, np.abs(trend), out=np.ones_like(room), where=np.abs(trend) > np.maximum(room, 1e-6))
    return {
        "priced_overload_removed": relief @ price,
        "priced_overload_caused": priced[0],
        "overload_removed": np.maximum(relief, 0.0).sum(axis=1),
        "overload_caused": np.maximum(-relief, 0.0).sum(axis=1),
        "largest_overload_left": excess[-1].max(axis=1, initial=0.0),
        "new_overload_now": new[0].sum(axis=1),
        "largest_new_overload_now": largest_new[0],
        "largest_new_overload_restored": largest_new[-1],
        "new_overloads": (new[0] > 1e-6).sum(axis=1) * _TYPICAL_RATIO,
        "highest_loading_now": (excess[0] / limit).max(axis=1, initial=0.0),
        "restorable": np.maximum(reach.min(axis=1, initial=1.0), -1.0),
        "saving_if_cheap": (gain - _CHEAP_RELIEF * largest_new).max(axis=0),
        "saving_if_dear": (gain - _DEAR_RELIEF * largest_new).max(axis=0),
    }


def _invert(stiffness: Floats, susceptance: Floats) -> tuple[Floats, Bools]:
    """The pseudo-inverse of the cuts' stiffness matrix, and which cuts lie between two islands."""
    scale = _reciprocal(np.sqrt(susceptance))
    values, vectors = np.linalg.eigh(stiffness * np.outer(scale, scale))
    loose = np.abs(values) <= _NO_STIFFNESS
    held = vectors[:, ~loose] * scale[:, None]
    return (held / values[~loose]) @ held.T, (vectors[:, loose] ** 2).sum(axis=1) > _NO_STIFFNESS


def _balanced(change_mw: Floats, island: Ints) -> Floats:
    """As much of a change of injections as keeps every island in balance."""
    side = 2 * island + (change_mw < 0)
    totals = np.bincount(side, np.abs(change_mw), 2 * island.max() + 2).reshape(-1, 2).astype(float)
    kept = totals.min(axis=1, keepdims=True) * _reciprocal(totals)
    return np.asarray(change_mw * kept.ravel()[side])


def _reciprocal(values: Floats) -> Floats:
    """One over each value, and 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=np.abs(values) > 1e-100)
