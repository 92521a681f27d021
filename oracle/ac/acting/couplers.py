"""Choosing in AC the couplers that an action opens. A switchable line counts as one more.

Each round narrows the possible switchings down: by cheap scores, then by one step of the descent, then in earnest.
"""

from itertools import chain, takewhile

import numpy as np
from scipy.sparse import csr_array

from softsplit.cases.columns import Bools, Floats
from softsplit.oracle.ac.acting.trials import Trials, best_of, n_switchings
from softsplit.oracle.ac.flow.nearness import branches_away, suspect_voltages
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.repairing.descent import Repair
from softsplit.oracle.network.factors import TopologyFactors

#: A round takes a step for so many switchings, times buses: for all on a small grid, and never below the least.
_STEPS_TIMES_BUSES = 2000
_LEAST_STEPS = 8
#: So many that look best after one step are repaired in earnest.
_TRIED_IN_EARNEST = 3
#: A switching has to save this share of the cost.
_WORTH_A_SWITCHING = 2e-3
#: A branch from this loading on may be what an action pays for. Relief counts down to the second.
_BINDING_LOADING = 0.99
_RELIEVED_LOADING = 0.7
#: Less relief is rounding.
_NO_RELIEF_MVA = 0.01
#: A coupler further from a bad voltage, in branches, does not count as near it.
_REACH = 3


def with_best_couplers(trials: Trials, best: Repair, enough: float) -> Repair:
    """Switch one coupler after another while that helps, or until the state is clean at a given cost."""
    tried = {best.schedule.opened.tobytes()}
    # Where none is open, any other choice pays for one more switching.
    while trials.may_gain(best, int(not best.schedule.opened.any()), enough):
        choices = [opened for opened in _one_switching_away(trials, best) if opened.tobytes() not in tried]
        descents = []
        for opened in takewhile(lambda _: not trials.stop(), _shortlist(trials, best, choices)):
            descents.append(trials.descent(best.schedule.replace(opened=opened), allowed=False))
            descents[-1].run(trials.stop, steps=1)
        to_beat = best.merit * (1 - _WORTH_A_SWITCHING)
        # A state that is not clean is worth cleaning at any cost.
        promising = [descent for descent in descents if descent.forecast < (to_beat if best.clean else np.inf)]
        promising.sort(key=lambda descent: descent.forecast)
        found = None
        for descent in promising[:_TRIED_IN_EARNEST]:
            if found is None or trials.may_gain(found, n_switchings(found.schedule), enough):
                found = best_of(found, trials.run(descent))
        if found is None or found.rank >= (not best.clean, to_beat):
            break
        best = found
        tried.add(best.schedule.opened.tobytes())
    return best


def _one_switching_away(trials: Trials, repair: Repair) -> list[Bools]:
    """The coupler states one switching away, and at the limit on switchings also those one swap away."""
    problem = trials.problem
    opened = repair.schedule.opened
    single = np.eye(problem.n_switches, dtype=bool)
    working = ~trials.network.faulted(trials.outage) & trials.topology(opened).can_part_anything()
    openings = single[working & ~opened]
    closings = list(opened ^ single[opened])
    if n_switchings(repair.schedule) < (problem.max_open or np.inf) and opened.sum() < problem.open_limit:
        return closings + list(opened | openings)
    return closings + [fewer | other for fewer in closings for other in openings]


def _shortlist(trials: Trials, repair: Repair, choices: list[Bools]) -> list[Bools]:
    """The choices that are worth a step: in turns the best by relief, by the DC model, and nearest a bad voltage."""
    size = max(_STEPS_TIMES_BUSES // trials.network.grid.n_bus, _LEAST_STEPS)
    if len(choices) <= size:
        return choices
    topology = trials.topology(repair.schedule.opened)
    flow = trials.flow(repair.schedule)
    scores = [] if flow is None else [_relief_mva(trials, flow, choices)]
    if flow is None or trials.network.grid.n_converter:  # relief at fixed powers misses what a split converter can do
        scores.append(_dc_gain(trials, repair, choices))
    distance = branches_away(topology, suspect_voltages(topology, flow) != 0, _REACH)
    nearness = 1 / (1 + distance[[switch.bus for switch in trials.problem.switches]])
    scores.append(((np.array(choices) ^ topology.opened) * nearness).max(axis=1))
    rankings = [[int(place) for place in np.argsort(-score, kind="stable") if score[place] > 0] for score in scores]
    in_turn = chain.from_iterable(ranking[turn : turn + 1] for turn in range(size) for ranking in rankings)
    return [choices[place] for place in list(dict.fromkeys(in_turn))[:size]]


def _dc_gain(trials: Trials, repair: Repair, choices: list[Bools]) -> Floats:
    """What each choice saves in the DC model at this dispatch, in $."""
    dispatcher = trials.origin.dispatcher
    to_beat = dispatcher.cost(trials.outage, repair.schedule.opened) * (1 - _WORTH_A_SWITCHING)
    gain = np.zeros(len(choices))
    if trials.least_cost() < to_beat < np.inf:
        for place, opened in enumerate(takewhile(lambda _: not trials.stop(), choices)):
            gain[place] = to_beat - dispatcher.cost(trials.outage, opened, cutoff=to_beat)
    return gain


def _relief_mva(trials: Trials, flow: PowerFlow, choices: list[Bools]) -> Floats:
    """What each choice takes off the branches that are at their limits in AC, less the overloads that it causes.

    Distribution factors give the change of the MW, and the Mvar are taken to stay. A swap is the sum of its parts.
    """
    topology = flow.topology
    layout = trials.origin.factors
    schedule = flow.schedule
    n_nodes = trials.network.n_nodes
    module_node = np.column_stack([layout.node["converter"], layout.node["second module"]])
    injection_mw = np.bincount(np.append(layout.node["gen"], module_node), schedule.source_mw, n_nodes).astype(float)
    injection_mw -= np.bincount(layout.node["load"], schedule.demand_mw, n_nodes)
    factors = TopologyFactors(layout, topology)
    diverted_mw = factors.flows(injection_mw[None], schedule.shift_deg)[1][0]
    switched = np.array(choices) ^ topology.opened  # (choices, couplers)
    change_mw = csr_array(switched * diverted_mw) @ factors.per_switched_mw  # (choices, branches)
    from_mva = flow.end_mva[0]
    limit_mva = flow.end_limit_mva[0]
    aim_mva = np.where(flow.loading > _BINDING_LOADING, _RELIEVED_LOADING * limit_mva, limit_mva)
    before_mva = np.maximum(np.abs(from_mva) - aim_mva, 0.0).sum()
    after_mva = np.maximum(np.hypot(from_mva.real + change_mw, from_mva.imag) - aim_mva, 0.0).sum(axis=1)
    return np.asarray(before_mva - after_mva - _NO_RELIEF_MVA)
