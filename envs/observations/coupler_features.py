"""What switching each coupler would do, in numbers that mean the same on a grid of any size.

`oracle/network/factors.py` gives the change of flow on every branch. Flows are taken at two dispatches: `now`, which
the LP found, and `restored`, in which what costs money (shedding, curtailment, reserve) is undone. The LP's duals put a
price on the branches that bind. No further LP is solved. A switchable line counts as one more coupler here.
"""

import numpy as np
from numpy.typing import NDArray

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import nonzero_limit
from softsplit.oracle.lp.interface import NO_COST, CorrectiveLp, Dispatch
from softsplit.oracle.lp.modules import share_between_modules
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.factors import LayoutFactors, TopologyFactors
from softsplit.oracle.network.powerflow import in_balance, mw_per_degree, reciprocal
from softsplit.oracle.network.topology import Topology

#: The columns of `CouplerFeatures.describe`. "Switching" opens a closed coupler and closes an open one.
#: Money is a share of the present cost, and power a share of what the present dispatch moves. Both leave out
#: what no dispatch can change: the price of the open couplers, and the load on a bus-bar that failed.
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
    "converter_share",  # how much of it is converter redispatch, or moves of phase shifters
    "priced_overload",  # at the restored dispatch
    "largest_overload",
    "binding_branches",
    "overloaded_branches",
)
#: Features are compressed by asinh, and then lie within plus and minus this.
FEATURE_LIMIT = 8.0

#: A ratio of this size becomes about 0.9. Savings of a few per cent matter, and so do overloads of 1,000 %.
_TYPICAL_RATIO = 0.1
#: Smaller duals, in $/MW, come from the LP's tie-breaking prices.
_LEAST_PRICE = 1e-3
#: Smaller powers are the solver's noise.
_NOISE_MW = 1e-4
#: The same, as a share of what the dispatch moves.
_NOISE_SHARE = 1e-6
#: Stands for a largest angle of zero in a division.
_LEAST_ANGLE_RAD = 1e-9
#: The places between the present dispatch (0) and the restored one (1) at which a saving is estimated.
_WAY = np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])
#: The first and the last of any array by dispatch, or by place on that way.
_NOW, _RESTORED = 0, -1
#: How many MW must move to take 1 MW off a branch: 1 if it is radial, and several in a mesh.
_CHEAP_RELIEF = 1.0
_DEAR_RELIEF = 4.0


class CouplerFeatures:
    """Describes the couplers of one layout.

    Args:
        problem: The study.
        section: 0 or 1 for each of `problem.elements`.
    """

    def __init__(self, problem: Problem, section: Ints) -> None:
        self.problem = problem
        self._layout = LayoutFactors(problem, section)
        self._node = self._layout.node
        self._module_nodes = np.concatenate([self._node["converter"], self._node["second module"]])

    def describe(
        self, dispatcher: CorrectiveLp, outage: Contingency, opened: Bools, outcome: Dispatch | None
    ) -> NDArray[np.float32]:
        """One row of `COUPLER_FEATURES` per coupler. Where the cost is 0, all but `is_open` are 0.

        Args:
            dispatcher: Loaded with the operating point, and with `keep_duals` on.
            outage: The contingency.
            opened: Which couplers are open.
            outcome: The dispatch of that topology, or None if nothing had to move.
        """
        outage = dispatcher.on_layout(outage)
        flags: dict[str, Bools | float] = {"is_open": opened}
        ratios: dict[str, Floats | float] = {}
        if outcome is not None and outcome.cost > 0:
            factors = self._factors(outage, opened)
            flags["can_switch"] = opened | (factors.stiffness != 0)
            flags["parts_grid"] = opened & (factors.stiffness == 0)
            if not outcome.feasible:
                flags["no_dispatch"] = 1.0
            elif (cost := outcome.cost - _fixed_cost(dispatcher, outage, opened)) > NO_COST:
                ratios = self._effects(dispatcher, outage, opened, outcome, cost, factors)
        table = np.zeros((len(COUPLER_FEATURES), len(opened)))
        for name, ratio in ratios.items():
            table[_COLUMN[name]] = ratio
        table = np.arcsinh(table / _TYPICAL_RATIO).clip(-FEATURE_LIMIT, FEATURE_LIMIT)
        for name, flag in flags.items():
            table[_COLUMN[name]] = flag
        return np.ascontiguousarray(table.T, dtype=np.float32)

    def flows_after_switching(
        self, dispatcher: CorrectiveLp, outage: Contingency, opened: Bools, outcome: Dispatch
    ) -> Floats:
        """Coupler × branch: the flows in MW if that coupler alone is switched, and the dispatch stays as it is.

        A coupler whose sections would be, or are, in different islands changes nothing.
        """
        outage = dispatcher.on_layout(outage)
        factors = self._factors(outage, opened)
        action = dispatcher.action(outage, opened, outcome)
        injection_mw, _ = self._injections(dispatcher.point, outage, action)
        flow_mw, diverted_mw = factors.flows(injection_mw[None], action.shift_deg)
        return np.asarray(flow_mw + diverted_mw.T * factors.per_switched_mw)

    def _factors(self, outage: Contingency, opened: Bools) -> TopologyFactors:
        return TopologyFactors(self._layout, Topology(self.problem, self._layout.section, outage, opened))

    def _at_nodes(self, nodes: Ints, power_mw: Floats) -> Floats:
        return np.bincount(nodes, power_mw, len(self.problem.node_bus)).astype(float)

    def _injections(self, point: Injections, outage: Contingency, action: CorrectiveAction) -> tuple[Floats, Floats]:
        """Per node, in MW: what it injects under an action, and what undoing the cuts and the reserve would add."""
        output_mw = action.gen_output_mw(point.gen_mw, outage)
        undone_mw = point.gen_mw - output_mw
        undone_mw[list(outage.losses.gens)] = 0.0
        served_mw = point.demand_mw - action.load_cut_mw
        restorable_mw = action.load_cut_mw.copy()
        restorable_mw[list(outage.losses.loads)] = 0.0
        nodes = np.concatenate([self._node["gen"], self._node["load"]])
        injection_mw = self._at_nodes(nodes, np.concatenate([output_mw, -served_mw]))
        injection_mw += self._at_nodes(self._module_nodes, action.module_mw.T.ravel())
        return injection_mw, self._at_nodes(nodes, np.concatenate([undone_mw, -restorable_mw]))

    def _undone_redispatch_mw(self, outage: Contingency, redispatch_mw: Floats) -> Floats:
        """Per node, what moving the converters back would add, as far as each DC grid stays in balance."""
        grid = self.problem.grid
        back_mw = -redispatch_mw
        back_mw[list(outage.losses.converters)] = 0.0
        back_mw = in_balance(back_mw, grid.dc_island[grid.converter_dc_bus])
        module_mw = share_between_modules(self.problem, None, back_mw)
        return self._at_nodes(self._module_nodes, module_mw.T.ravel())

    def _module_freedom_mw(self, outage: Contingency, setpoint_mw: Floats) -> Floats:
        """Per coupler, how far whole soft converters can move its flow either way at the same set-points."""
        grid = self.problem.grid
        rating_mw = self.problem.converter_rating_mw
        freedom_mw = rating_mw / 2
        if (gamma := self.problem.fixed_gamma) is not None:  # the station's spare rating, or the smaller module's
            freedom_mw = np.clip((rating_mw - np.abs(setpoint_mw)) / 2, 0.0, min(gamma, 1 - gamma) * rating_mw)
        freedom_mw[list(outage.losses.converters)] = 0.0
        freedom_mw[self._node["second module"] == self._node["converter"]] = 0.0
        of_couplers = self._at_nodes(self._node["second module"], freedom_mw)[grid.n_bus :]
        return np.concatenate([of_couplers, np.zeros(len(self.problem.switchable_lines))])

    def _shifted_mw(self, moved_deg: Floats) -> float:
        """The power that moves of the phase shifters drive through their own branches, in the intact grid."""
        if not (shifters := list(self.problem.phase_shifters)):
            return 0.0
        own_mw_per_degree = mw_per_degree(self.problem)[:, shifters].diagonal()
        return float(np.abs(moved_deg * own_mw_per_degree).sum())

    def _effects(
        self,
        dispatcher: CorrectiveLp,
        outage: Contingency,
        opened: Bools,
        outcome: Dispatch,
        cost: float,
        factors: TopologyFactors,
    ) -> dict[str, Floats | float]:
        """The features that follow from a dispatch and the `cost` that it could change, before they are compressed."""
        if not outcome.has_duals:
            raise ValueError("Coupler features need the LP's duals. Set keep_duals on the dispatcher before it solves.")
        problem = self.problem
        point = dispatcher.point
        action = dispatcher.action(outage, opened, outcome)
        injection_mw, undone_mw = self._injections(point, outage, action)
        redispatch_mw = action.setpoint_mw - point.setpoint_mw
        all_redispatch_mw = float(np.abs(redispatch_mw).sum())
        before_deg = problem.controls.shift.at_rest(point)
        moved_deg = action.shift_deg - before_deg
        shift_cost = problem.shift_price * float(np.abs(moved_deg).sum())
        converter_share = (problem.redispatch_price * all_redispatch_mw + shift_cost) / cost
        cut_off_mw = float(np.maximum(point.demand_mw[list(outage.losses.loads)], 0.0).sum())
        moved_mw = max(action.shed_mw - cut_off_mw, _transferred_mw(undone_mw), _NOISE_MW)
        both_shifts_deg = np.array([action.shift_deg, action.shift_deg])
        shifted_mw = 0.0
        if converter_share > 1 / 2:  # otherwise their cheap moves would stay, whatever is switched
            both_shifts_deg[_RESTORED] = before_deg
            shifted_mw = self._shifted_mw(moved_deg)
            moved_mw += _transferred_mw(redispatch_mw) + shifted_mw
            undone_mw = undone_mw + self._undone_redispatch_mw(outage, redispatch_mw)
        restored_mw = in_balance(undone_mw, factors.node_island)
        restored_share = (_transferred_mw(restored_mw) + shifted_mw) / moved_mw
        both_dispatches_mw = np.array([injection_mw, injection_mw + restored_mw])
        flow_mw, diverted_mw = factors.flows(both_dispatches_mw, both_shifts_deg)  # (2, n_branch), (2, n_coupler)

        price = _flow_prices(Topology(problem, self._layout.section, outage, opened), outcome, cost)
        limit_mw = nonzero_limit(problem.emergency_rating_mw)
        overload_mw = np.maximum(np.abs(flow_mw[_RESTORED]) - limit_mw, 0.0)
        priced_overload = float(np.abs(price) @ overload_mw)
        saving_per_mw = -factors.per_switched_mw @ price  # (n_coupler,)

        # Modules on both sections make the diverted power a choice: none now, and what it takes when restored.
        coupler_mw_per_rad = factors.stiffness
        can_open = ~opened & (coupler_mw_per_rad != 0)
        freedom_mw = self._module_freedom_mw(outage, action.setpoint_mw) * can_open
        wanted_saving = [0.0, max(priced_overload, 1.0)]
        wanted_mw = np.outer(wanted_saving, reciprocal(saving_per_mw))
        diverted_mw = np.clip(wanted_mw, diverted_mw - freedom_mw, diverted_mw + freedom_mw)
        angle_rad = diverted_mw[_NOW] * reciprocal(coupler_mw_per_rad)

        change_mw = diverted_mw[:, :, None] * factors.per_switched_mw  # (2, n_coupler, n_branch)
        switched_mw = flow_mw[:, None] + change_mw
        # Only a few branches reach a limit under any switching, and the rest can be left out.
        highest_switched_mw = np.abs(switched_mw).max(axis=(0, 1), initial=0.0)
        highest_mw = np.maximum(highest_switched_mw, np.abs(flow_mw).max(axis=0))
        watched = np.flatnonzero(highest_mw > limit_mw - _NOISE_MW)
        effects = _overloads(
            switched_mw[:, :, watched] / moved_mw,
            limit_mw[watched] / moved_mw,
            overload_mw[watched] / moved_mw,
            np.abs(price[watched]) * moved_mw,
            restored_share,
        )
        return effects | {
            "flow": np.abs(diverted_mw[_RESTORED]) / moved_mw * _TYPICAL_RATIO,
            "angle": np.abs(angle_rad) / max(problem.max_angle_rad, _LEAST_ANGLE_RAD),
            "module_freedom": freedom_mw / moved_mw * _TYPICAL_RATIO,
            "saving_now": saving_per_mw * diverted_mw[_NOW],
            "saving_restored": saving_per_mw * diverted_mw[_RESTORED],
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


def _transferred_mw(change_mw: Floats) -> float:
    """The power that some changes of injection move. Every MW that leaves one place arrives at another."""
    return float(np.abs(change_mw).sum()) / 2


def _fixed_cost(dispatcher: CorrectiveLp, outage: Contingency, opened: Bools) -> float:
    """In $, what no dispatch of a topology can avoid."""
    return dispatcher.switching_cost(opened) + dispatcher.cut_off_cost(outage)


def _flow_prices(topology: Topology, outcome: Dispatch, cost: float) -> Floats:
    """Per branch, the share of the cost that 1 MW more in its own direction adds."""
    price = -outcome.flow_dual
    price[np.abs(price) < _LEAST_PRICE] = 0.0
    price[list(topology.losses.branches + topology.open_lines)] = 0.0
    return price / cost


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
    change = restored - now  # (n_coupler, n_branch)
    on_the_way = now + _WAY[:, None, None] * change  # (n_place, n_coupler, n_branch)
    excess = np.maximum(np.abs(on_the_way) - limit, 0.0)
    excess_cost = excess @ price  # (n_place, n_coupler)
    saving = restored_share * _WAY[:, None] - excess_cost
    removed = overload - excess[_RESTORED]  # (n_coupler, n_branch)

    # An overload is new on a branch that does not bind, and so has no price.
    new_excess = excess * (price == 0)
    largest_new = new_excess.max(axis=2, initial=0.0)  # (n_place, n_coupler)

    # The share of the way at which each branch meets the limit that it moves towards; 1 if it never does.
    room = limit - now * np.sign(change)
    meets_limit = np.abs(change) > np.maximum(room, _NOISE_SHARE)
    way_to_limit = np.divide(room, np.abs(change), out=np.ones_like(room), where=meets_limit)
    way_to_first_limit = way_to_limit.min(axis=1, initial=1.0)  # (n_coupler,)
    return {
        "priced_overload_removed": removed @ price,
        "priced_overload_caused": excess_cost[_NOW],
        "overload_removed": np.maximum(removed, 0.0).sum(axis=1),
        "overload_caused": np.maximum(-removed, 0.0).sum(axis=1),
        "largest_overload_left": excess[_RESTORED].max(axis=1, initial=0.0),
        "new_overload_now": new_excess[_NOW].sum(axis=1),
        "largest_new_overload_now": largest_new[_NOW],
        "largest_new_overload_restored": largest_new[_RESTORED],
        "new_overloads": (new_excess[_NOW] > _NOISE_SHARE).sum(axis=1) * _TYPICAL_RATIO,
        "highest_loading_now": (excess[_NOW] / limit).max(axis=1, initial=0.0),
        "restorable": np.maximum(way_to_first_limit, -1.0),
        "saving_if_cheap": (saving - _CHEAP_RELIEF * largest_new).max(axis=0),
        "saving_if_dear": (saving - _DEAR_RELIEF * largest_new).max(axis=0),
    }
