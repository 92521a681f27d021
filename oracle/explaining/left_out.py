"""What outages that a plan was not made for would cost under it."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.common.deadline import Deadline
from softsplit.common.executor import Executor
from softsplit.oracle.corrective.check import worth_sending
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch
from softsplit.oracle.model.findings import LEFT_OUT_BY_PRESET as LEFT_OUT_BY_PRESET
from softsplit.oracle.model.findings import LeftOut
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution

#: LPs for the couplers of one outage. The list informs and bounds nothing, so a good answer is enough.
_MAX_SOLVES = 30


def price_left_out(
    solution: Solution, contingencies: str | Iterable[str], executor: Executor, deadline: Deadline
) -> tuple[LeftOut, ...]:
    """The cost under a plan of those of the given contingencies that its study lacks.

    Args:
        solution: One with a plan.
        contingencies: Groups and names, as for `solve`.
        executor: For large grids.
        deadline: Outages that have no cost by then are listed as `not_priced`.

    Returns:
        Those that the plan cannot survive, then the others, dearest first.
    """
    problem = solution.problem
    studied = set(problem.contingencies)
    asked = select_contingencies(problem.grid, contingencies, modular=problem.modular, substations=problem.substations)
    outages = tuple(outage for outage in asked if outage not in studied)
    if not outages:
        return ()
    others = problem.replace(contingencies=outages)
    job = partial(_price, others, solution.require_plan(), deadline)
    with deadline.catching_interrupts():
        if worth_sending(others, executor):
            shares = [outages[i :: executor.workers] for i in range(executor.workers)]
            parts = list(executor.map(job, shares, lambda: deadline.interrupted))
            executor.abandon()
        else:
            parts = [job(outages)]
    priced = {entry.contingency: entry for part in parts for entry in part}
    entries = [priced.get(outage.name, LeftOut(outage.name, "not_priced")) for outage in outages]
    return tuple(sorted(entries, key=lambda entry: entry.severity, reverse=True))


def _price(problem: Problem, plan: Plan, deadline: Deadline, outages: Sequence[Contingency]) -> list[LeftOut]:
    """First one LP for each outage, so that all have a cost if time is short. Then the search for couplers."""
    if deadline():
        return []
    dispatcher = lp_of_plan(problem, plan)
    entries: dict[Contingency, LeftOut] = {}
    for outage in outages:
        if deadline():
            break
        dispatch = dispatcher.solve(outage, dispatcher.closed)
        entries[outage] = _entry(dispatcher, outage, dispatch, proven=dispatch.cost == 0 or not problem.open_limit)
    unproven = [outage for outage, entry in entries.items() if entry.status in ("best_found", "not_priced")]
    for outage in sorted(unproven, key=lambda outage: -(entries[outage].cost or np.inf)):
        if deadline():
            break
        choice = best_couplers(dispatcher, outage, fewest=False, max_solves=_MAX_SOLVES, stop=deadline)
        entries[outage] = _entry(dispatcher, outage, dispatcher.solve(outage, choice.opened), choice.proven)
    return list(entries.values())


def _entry(dispatcher: CorrectiveLp, outage: Contingency, dispatch: Dispatch, proven: bool) -> LeftOut:
    if not dispatch.feasible:
        return LeftOut(outage.name, "no_action" if proven else "not_priced")
    shed_mw, _ = dispatcher.shed_and_curtailed_mw(dispatch.kept_mw)
    return LeftOut(outage.name, "cheapest" if proven else "best_found", dispatch.cost, shed_mw)
