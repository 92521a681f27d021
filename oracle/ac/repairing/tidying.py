"""Taking the steps out of an action that it does not need."""

import dataclasses

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.ac.flow.limits import TOLERANCE, severities
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.descent import NEGLIGIBLE_DOLLARS, Repair
from softsplit.oracle.ac.repairing.trials import Trials, n_switchings
from softsplit.oracle.model.remedies import NOISE_MW

#: A switching is taken to be needed if one step without it promises a cost that is higher by this share.
_HOPELESS = 0.02
#: A smaller move is a crumb, which an operator would read as 0.0 MW.
CRUMB_MW = 0.05
#: Up to so many set-points are put back one by one. Of more, most are as a rule needless, and go in batches.
_FEW = 4
#: A state that is not clean gets no worse by fewer tolerances in all.
_SAME_EXCESS = 1.0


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
    cost = trials.cost(swept)
    if cost > repair.cost + NEGLIGIBLE_DOLLARS / 10 or _excess(trials.flow(swept)) > 0:
        return repair
    return dataclasses.replace(repair, schedule=swept, cost=cost, merit=cost)


def without_needless_setpoints(trials: Trials, repair: Repair) -> Repair:
    """Put voltage set-points back until no bus is left whose own could go back without harm. The cost stays."""
    intact_pu = trials.origin.intact.setpoint_pu
    schedule = repair.schedule
    node = trials.topology(schedule.opened).source_node
    if np.array_equal(schedule.setpoint_pu, intact_pu) or trials.stop():
        return repair
    flow = trials.flow(schedule)
    allowed = 0.0 if repair.clean else _excess(flow) + _SAME_EXCESS

    def accepts(setpoint_pu: Floats) -> bool:
        nonlocal schedule
        trial = schedule.replace(setpoint_pu=setpoint_pu)
        if is_harmless := _excess(trials.flow(trial)) <= allowed:
            schedule = trial
        return is_harmless

    if flow is not None and (idle := _has_no_effect(flow, intact_pu) & (schedule.setpoint_pu != intact_pu)).any():
        accepts(np.where(idle, intact_pu, schedule.setpoint_pu))
    waiting = _moved_nodes(node, schedule.setpoint_pu - intact_pu)
    needed: list[int] = []
    batch = 1 if len(waiting) <= _FEW else len(waiting) // 2
    while waiting and not trials.stop():
        if accepts(np.where(np.isin(node, waiting[:batch]), intact_pu, schedule.setpoint_pu)):
            # One that was needed may only have made up for these, so it is tried again at the end.
            waiting, needed = waiting[batch:] + needed, []
            batch = max(min(batch, len(waiting) // 2), 1)
        elif batch > 1:
            batch //= 2
        else:
            needed.append(waiting.pop(0))
    return dataclasses.replace(repair, schedule=schedule)


def _moved_nodes(node: Ints, moved_pu: Floats) -> list[int]:
    """The nodes of the sources whose set-points are moved, the least move first."""
    order = np.argsort(np.abs(moved_pu), kind="stable")
    return list(dict.fromkeys(node[order[moved_pu[order] != 0]].tolist()))


def _has_no_effect(flow: PowerFlow, intact_pu: Floats) -> Bools:
    """Per source, whether the state would be the same at its intact set-point: it holds none, or is at a Q limit."""
    sources = flow.sources
    node = flow.topology.source_node
    would_raise = intact_pu > flow.voltage_pu[node]
    room_mvar = np.where(
        would_raise, (sources.node_max_mvar - flow.node_mvar)[node], (flow.node_mvar - sources.node_min_mvar)[node]
    )
    holds = sources.running & flow.topology.network.has_q_range
    is_lone_holder = sources.regulates[node] & (flow.topology.at_nodes(holds)[node] == 0)
    return np.asarray(~(holds | is_lone_holder) | (room_mvar < TOLERANCE["reactive"] / 10))


def _excess(flow: PowerFlow | None) -> float:
    """0 for a clean state. For any other, by how many tolerances in all it breaks its limits."""
    if flow is None:
        return np.inf
    severity = severities(flow)
    return float(severity.sum()) if severity.max() > 1 else 0.0
