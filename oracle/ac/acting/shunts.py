"""Choosing the shunts that an action disconnects."""

import numpy as np

from softsplit.oracle.ac.acting.trials import Trials, best_of, n_switchings
from softsplit.oracle.ac.flow.nearness import branches_away, suspect_voltages
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.descent import Repair

#: Mvar do not travel far: a shunt is tried only within so many branches of a voltage that it pushes out of its band.
_REACH = 2
#: So many are tried in each round, nearest and largest first.
_TRIED = 3


def with_shunts_off(trials: Trials, guess: Schedule, best: Repair, enough: float = 0.0) -> Repair:
    """Disconnect one shunt after another while that helps.

    Args:
        trials: The outage.
        guess: An action that keeps the rules but is not repaired, so that its power flow shows what is wrong.
        best: The repair to beat, on the same couplers.
        enough: A clean state at this cost is left alone.
    """
    most = trials.problem.most_shunts_off(guess.opened)
    while len(guess.shunts_off) < most and trials.may_gain(best, n_switchings(guess) + 1, enough):
        found = None
        for bus in _suspects(trials, guess)[:_TRIED]:
            if found is None or trials.may_gain(found, n_switchings(guess) + 1, enough):
                one_more = guess.replace(shunts_off=tuple(sorted([*guess.shunts_off, bus])))
                found = best_of(found, trials.run(trials.descent(one_more), enough))
        if found is None or found.rank >= best.rank:
            break
        best = found
        guess = guess.replace(shunts_off=found.schedule.shunts_off)
    return best


def _suspects(trials: Trials, guess: Schedule) -> list[int]:
    """The buses of reactors near low voltages, of capacitors near high ones, and of either at an overloaded branch."""
    topology = trials.topology(guess.opened)
    flow = trials.flow(guess)
    suspect = suspect_voltages(topology, flow)
    overloaded = np.zeros(len(suspect), bool)
    if flow is not None:
        overloaded[topology.end_node[:, flow.loading > 1]] = True
    buses = np.setdiff1d(trials.problem.switchable_shunts, guess.shunts_off).astype(np.int64)
    node = topology.load_node[buses]
    mvar = trials.network.ac.shunt_mvar[buses]
    to_low, to_high = (branches_away(topology, nodes, _REACH)[node] for nodes in (suspect < 0, suspect > 0))
    distance = np.minimum(np.where(mvar < 0, to_low, to_high), np.where(overloaded[node], _REACH, np.inf))
    order = np.lexsort((-np.abs(mvar), distance))
    return [int(bus) for bus in buses[order[np.isfinite(distance[order])]]]
