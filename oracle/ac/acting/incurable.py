"""Spending nothing on a violation that no action cures."""

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.ac.acting.trials import Trials, best_of
from softsplit.oracle.ac.flow.limits import TOLERANCE
from softsplit.oracle.ac.flow.nearness import outside_band_pu
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.repairing.descent import Repair

#: The limits are given up from the worst down, as a slight violation may only be the price of easing a grave one.
#: Each round gives up those that are broken by at least this share of the worst.
_SHARES_OF_THE_WORST = (0.5, 0.5, 0.0)
#: If an action leaves less than this share of a violation, the search has fallen short of a cure that probably exists.
#: To give that limit up would hand on a far worse state, at a cost that is too low.
_NEARLY_CURED = 0.1


def without_vain_spending(trials: Trials, repair: Repair) -> tuple[Trials, Repair]:
    """Give up the voltage bands and branch limits that the best effort leaves broken, and repair the rest.

    Returns:
        The trials in which those limits are waived, and the cheapest repair as they judge it.
    """
    schedule = repair.schedule
    guess = trials.first_guess(schedule.opened)
    if repair.clean or guess is None:
        return trials, repair
    guess = guess.replace(shunts_off=schedule.shunts_off)
    effort = trials.descent(schedule)
    trials.run(effort)
    repair = best_of(repair, effort.best) or repair
    for share in _SHARES_OF_THE_WORST:
        if repair.clean or effort.closest is None or trials.stop():
            break
        left = _severities(effort.closest)
        given_up = left >= max(share * left.max(), 1.0)
        if not given_up.any():
            break
        at_nodes, on_branches = np.split(given_up, [trials.network.n_nodes])
        buses = (*trials.waived_buses, *trials.network.node_bus[at_nodes].tolist())
        branches = (*trials.waived_branches, *np.flatnonzero(on_branches).tolist())
        lenient = Trials(trials.origin, trials.outage, buses, branches)
        efforts = [lenient.descent(guess), lenient.descent(repair.schedule)]
        found = best_of(*map(lenient.run, efforts))
        flow = None if found is None else trials.flow(found.schedule)
        if found is None or flow is None or left[given_up].sum() < _NEARLY_CURED * _severities(flow)[given_up].sum():
            break
        trials, repair = lenient, found
        effort = min(efforts, key=lambda each: np.inf if each.closest is None else _severities(each.closest).sum())
    return trials, repair


def _severities(flow: PowerFlow) -> Floats:
    """By how many tolerances each node is outside its band, and then each branch above its limit."""
    overload = np.maximum(flow.loading - 1, 0.0)
    return np.concatenate([np.abs(outside_band_pu(flow)) / TOLERANCE["voltage"], overload / TOLERANCE["overload"]])
