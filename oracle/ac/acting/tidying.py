"""Taking out of an action the switchings that it does not need, and its crumbs of MW."""

import numpy as np

from softsplit.oracle.ac.acting.trials import Trials, n_switchings
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Repair
from softsplit.oracle.model.remedies import NOISE_MW

#: A switching is taken to be needed if one step without it promises a cost that is higher by this share.
_HOPELESS = 0.02
#: A smaller move is a crumb, which an operator would read as 0.0 MW.
CRUMB_MW = 0.05


def without_needless_switchings(trials: Trials, best: Repair, keep_couplers: bool) -> Repair:
    """Reconnect each shunt, and unless they are to be kept close each coupler, without which the repair is no worse."""
    limit = (not best.clean, best.merit + NEGLIGIBLE_DOLLARS / 2)
    while n_switchings(best.schedule):
        for fewer in _with_one_switching_less(best.schedule, keep_couplers):
            if trials.stop():
                return best
            descent = trials.descent(fewer, allowed=False)
            descent.run(trials.stop, steps=1)
            found = trials.run(descent) if descent.forecast <= (1 + _HOPELESS) * limit[1] else None
            if found is not None and found.rank <= limit:
                best = found
                break
        else:
            break
    return best


def _with_one_switching_less(schedule: Schedule, keep_couplers: bool) -> list[Schedule]:
    shunts = schedule.shunts_off
    fewer = [schedule.replace(shunts_off=tuple(other for other in shunts if other != bus)) for bus in shunts]
    for coupler in () if keep_couplers else np.flatnonzero(schedule.opened):
        fewer.append(schedule.replace(opened=schedule.opened & (np.arange(len(schedule.opened)) != coupler)))
    return fewer


def without_crumbs(trials: Trials, repair: Repair) -> Repair:
    """Undo the least moves of generators and loads, if a larger move in their island can make up for it at no cost."""
    origin = trials.origin
    schedule = repair.schedule
    topology = trials.topology(schedule.opened)
    # All as injections: the generators, and then the buses' demands.
    rest_mw = np.concatenate([origin.point.gen_mw * topology.gen_on, -origin.point.demand_mw])
    moved_mw = np.concatenate([schedule.gen_mw, -schedule.demand_mw]) - rest_mw
    is_crumb = (np.abs(moved_mw) > NOISE_MW) & (np.abs(moved_mw) < CRUMB_MW)
    if not (repair.clean and is_crumb.any()):
        return repair
    rising_mw = np.concatenate([origin.reserve_mw, np.zeros(len(schedule.demand_mw))])
    least_mw = -np.maximum(rest_mw, 0.0)
    most_mw = np.where(rest_mw < 0, -rest_mw, rising_mw)
    island = topology.island[np.concatenate([topology.source_node[trials.network.gens], topology.load_node])]
    for number in np.unique(island[is_crumb]):
        crumbs = is_crumb & (island == number)
        lacking_mw = moved_mw[crumbs].sum()
        after_mw = moved_mw + lacking_mw
        able = (island == number) & (np.abs(moved_mw) >= CRUMB_MW) & (after_mw >= least_mw) & (after_mw <= most_mw)
        if able.any():
            # Best is a move that this makes smaller, and then one of a generator, which is cheaper than shedding.
            taker = np.flatnonzero(able)[np.argmax((moved_mw * lacking_mw < 0)[able])]
            moved_mw[taker] += lacking_mw
        if able.any() or abs(lacking_mw) < NOISE_MW:
            moved_mw[crumbs] = 0.0
    gen_mw, injected_mw = np.split(rest_mw + moved_mw, [len(schedule.gen_mw)])
    swept = schedule.replace(gen_mw=gen_mw, demand_mw=-injected_mw)
    found = trials.judged(swept)
    return found if found.clean and found.cost <= repair.cost + NEGLIGIBLE_DOLLARS / 10 else repair
