"""The overloads of branches that are not monitored. They are listed, and cost nothing."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.cases.grid import loading_of
from softsplit.cases.names import branch_names
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined
from softsplit.oracle.network.aftermath import initial_flow_mw
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw
from softsplit.oracle.network.powerflow import intact_flow_mw

Stage = Literal["intact", "before_action", "after_action"]

#: A lower loading reads as 100.0 %.
OVERLOADED = 1.0005


class UnmonitoredOverload(NamedTuple):
    """A branch above the limit that it would have if it were monitored. No contingency is the intact grid."""

    branch: str
    loading: float
    stage: Stage
    contingency: str | None

    def when(self, problem: Problem) -> str:
        """Its state in words."""
        if self.contingency is None:
            return "in the intact grid"
        outage = problem.caption(self.contingency)
        return (
            f"after the action for {outage}" if self.stage == "after_action" else f"after {outage}, before any action"
        )


def overloads_in_words(problem: Problem, overloads: Sequence[UnmonitoredOverload], most: int) -> str:
    """The first overload with its state, and then the `most` next ones."""
    worst, *others = (f"{each.branch} at {each.loading:.1%}" for each in overloads)
    return f"{worst} {overloads[0].when(problem)}" + (f"; also {joined(others, most)}" if others else "")


def unmonitored_loadings(problem: Problem, flow_mw: Floats, stage: Stage) -> dict[int, float]:
    """By position, the loading of each unmonitored branch that these flows overload; worst first."""
    if problem.monitored is None:
        return {}
    whole = problem.fully_monitored
    limit_mw = {
        "intact": whole.rating_mw,
        "before_action": whole.short_term_rating_mw,
        "after_action": whole.emergency_rating_mw,
    }[stage]
    if limit_mw is None:
        return {}
    loading = loading_of(flow_mw, limit_mw)
    above = np.flatnonzero((loading > OVERLOADED) & ~problem.is_monitored).tolist()
    return {branch: float(loading[branch]) for branch in sorted(above, key=lambda branch: -loading[branch])}


@lru_cache(maxsize=1)  # the verdict, its words and the page each ask
def unmonitored_overloads(solution: Solution) -> tuple[UnmonitoredOverload, ...]:
    """Each unmonitored branch that the DC plan overloads, in the state where that is worst; worst first."""
    problem = solution.problem
    if problem.monitored is None or solution.plan is None:
        return ()
    names = branch_names(problem.grid)
    worst: dict[int, UnmonitoredOverload] = {}
    for flow_mw, stage, contingency in _states(solution):
        for branch, loading in unmonitored_loadings(problem, flow_mw, stage).items():
            if branch not in worst or loading > worst[branch].loading * OVERLOADED:  # of equal ones, the first
                worst[branch] = UnmonitoredOverload(names[branch], loading, stage, contingency)
    return tuple(sorted(worst.values(), key=lambda overload: -overload.loading))


def _states(solution: Solution) -> Iterator[tuple[Floats, Stage, str | None]]:
    """The flows of every state in which branches have limits."""
    problem = solution.problem
    plan = solution.require_plan()
    point = plan.injections(problem.grid)
    intact_mw = intact_flow_mw(problem, point)
    layout = LayoutFactors(problem, plan.section)
    yield intact_mw, "intact", None
    for outage in problem.contingencies:
        if problem.short_term_rating is not None:
            before_mw = initial_flow_mw(problem, problem.on_layout(outage, plan.section), point, intact_mw)
            yield before_mw, "before_action", outage.name
        if (action := solution.actions.get(outage.name)) is not None:
            yield action_flow_mw(layout, point, outage, action), "after_action", outage.name
