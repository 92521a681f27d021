"""The verdict on a plan: what it sheds, how far it loads the grid before anybody acts, and how much it switches."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softsplit.cases.names import branch_names
from softsplit.oracle.explaining.taps import worst_at_taps
from softsplit.oracle.explaining.unmonitored import OVERLOADED, overloads_in_words, unmonitored_overloads
from softsplit.oracle.model.findings import Verdict
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import counted, joined, megawatts
from softsplit.oracle.network.aftermath import initial_flow_mw
from softsplit.oracle.network.powerflow import intact_flow_mw, reciprocal
from softsplit.oracle.network.short_term import ON_THE_LIMIT_MW

#: Shedding less than this is a solver's rounding. At the usual price it is worth a cent.
_NOTHING_SHED_MW = 1e-5
#: So many outages are named in a line. The JSON has all.
_MOST_NAMES = 4


class Strain(NamedTuple):
    """The AC branches between an outage and the action, at the flows that `explain` gives.

    Attributes:
        peak_loading: The highest flow over rateA, after any contingency. Without one, that of the intact grid.
        peak_at: The branch's position and the contingency's name, or None if no branch with a rating carries anything.
        above_mw: By contingency that breaks any, the MW above short-term limits on all branches; most first.
    """

    peak_loading: float
    peak_at: tuple[int, str | None] | None
    above_mw: dict[str, float]


@lru_cache(maxsize=4)  # a plan is saved after each stage of a solve
def strain_of(problem: Problem, plan: Plan) -> Strain:
    """Check every contingency, of whatever kind, with one power flow each."""
    point = plan.injections(problem.grid)
    intact_mw = intact_flow_mw(problem, point)
    per_rating = reciprocal(problem.rating_mw)  # 0 for a branch without a limit
    peak_loading, peak_at = 0.0, None
    above_mw = {}
    for outage in problem.contingencies or (None,):
        name, flow_mw = None, intact_mw
        if outage is not None:
            name = outage.name
            flow_mw = initial_flow_mw(problem, problem.on_layout(outage, plan.section), point, intact_mw)
        loading = np.abs(flow_mw) * per_rating
        if loading.max(initial=0.0) > peak_loading:
            peak_loading, peak_at = float(loading.max()), (int(loading.argmax()), name)
        if name is not None and problem.short_term_rating_mw is not None:
            excess_mw = np.abs(flow_mw) - problem.short_term_rating_mw
            if (is_above := excess_mw > ON_THE_LIMIT_MW).any():
                above_mw[name] = float(excess_mw[is_above].sum())
    most_first = sorted(above_mw.items(), key=lambda entry: -round(entry[1], 3))  # ties keep the grid's order
    return Strain(peak_loading, peak_at, dict(most_first))


def verdict_of(solution: Solution) -> Verdict:
    """The verdict on a solution's DC plan. `Solution.verdict` keeps it."""
    problem = solution.problem
    plan = solution.require_plan()
    strain = strain_of(problem, plan)
    actions = solution.actions.values()
    shed_mw = [mw for action in actions if (mw := action.shed_mw) > _NOTHING_SHED_MW]
    at_taps = worst_at_taps(solution)
    overloaded = None if problem.monitored is None else tuple(each.branch for each in unmonitored_overloads(solution))
    return Verdict(
        shed_mw=float(sum(shed_mw)),
        shedding=len(shed_mw),
        peak_loading=strain.peak_loading,
        above_short_term=tuple(strain.above_mw),
        most_open=max((int(np.count_nonzero(action.open)) for action in actions), default=0),
        moved=int(np.count_nonzero(problem.moved(plan.section))),
        loading_at_taps=None if at_taps is None else at_taps.loading,
        unmonitored_overloads=overloaded,
    )


class Finding(NamedTuple):
    """One line of a verdict: its key in `Verdict`, a label, a figure, the words after it, and whether it is bad."""

    key: str
    label: str
    figure: str
    detail: str = ""
    is_bad: bool = False


def findings(solution: Solution) -> list[Finding]:
    """The verdict in words, for the terminal and the page. None without a plan."""
    verdict = solution.verdict
    if verdict is None:
        return []
    of_all = f"of {counted(solution.n_contingencies, 'outage')}"
    shed = Finding("shed_mw", "load shed", "none")
    if verdict.shedding:
        detail = f"in all, in {verdict.shedding:,} {of_all}"
        shed = shed._replace(figure=megawatts(verdict.shed_mw), detail=detail, is_bad=True)
    switchings = Finding("most_open", "switchings", "none")
    if verdict.most_open:
        switchings = switchings._replace(figure=f"at most {verdict.most_open:,}", detail="in one action")
    moved = Finding("moved", "elements moved", "none")
    if verdict.moved:
        where = "to section 2" if solution.problem.grid.coupler_name is None else "off their section in the file"
        moved = moved._replace(figure=f"{verdict.moved:,}", detail=where)
    strain = strain_of(solution.problem, solution.require_plan())
    before_action = [_peak(solution.problem, strain), _short_term(solution.problem, strain)]
    return [shed, *before_action, *_unmonitored(solution), switchings, moved, *_at_taps(solution)]


def _unmonitored(solution: Solution) -> Iterator[Finding]:
    problem = solution.problem
    if problem.monitored is None:
        return
    of_all = f"of {counted(problem.grid.n_branch - len(problem.monitored), 'branch', 'branches')}"
    overloads = unmonitored_overloads(solution)
    detail = of_all
    if overloads:
        detail += f", at no cost: {overloads_in_words(problem, overloads, _MOST_NAMES)}"
    figure = f"{len(overloads) or 'none'} overloaded"
    yield Finding("unmonitored_overloads", "not monitored", figure, detail, is_bad=bool(overloads))


def _at_taps(solution: Solution) -> Iterator[Finding]:
    if (worst := worst_at_taps(solution)) is not None:
        when = "before any outage" if worst.contingency is None else f"after the action for {worst.contingency}"
        detail = f"of its limit, on {branch_names(solution.problem.grid)[worst.branch]} {when}"
        figure = f"{worst.loading:.1%}"
        yield Finding("loading_at_taps", "at nearest taps", figure, detail, is_bad=worst.loading > OVERLOADED)


def _peak(problem: Problem, strain: Strain) -> Finding:
    if strain.peak_at is None:
        limited = "branch with a rating" if problem.monitored is None else "monitored branch"
        return Finding("peak_loading", "peak loading", "none", f"as no {limited} carries power")
    branch, outage = strain.peak_at
    when = "" if outage is None else f" after {problem.caption(outage)}, before any action"
    detail = f"of rateA, on {branch_names(problem.grid)[branch]}{when}"
    return Finding("peak_loading", "peak loading", f"{strain.peak_loading:.1%}", detail)


def _short_term(problem: Problem, strain: Strain) -> Finding:
    finding = Finding("above_short_term", "short-term limits", "kept")
    if problem.short_term_rating is None:
        return finding._replace(figure="not checked", detail="(give --short-term-rating)")
    if not strain.above_mw:
        return finding
    named = joined(
        [f"{problem.caption(name)} (by {megawatts(mw)})" for name, mw in strain.above_mw.items()], _MOST_NAMES
    )
    figure = f"exceeded in {counted(len(strain.above_mw), 'outage')}"
    return finding._replace(figure=figure, detail=f"before any action: {named}", is_bad=True)
