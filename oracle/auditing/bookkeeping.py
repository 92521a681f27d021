"""Checking the totals, bounds, counts and lists of a solution against each other."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from softsplit.cases.contingencies import select_contingencies
from softsplit.oracle.auditing import plan_costs
from softsplit.oracle.auditing.physics import Audit, differs
from softsplit.oracle.model.findings import LEFT_OUT_GROUPS, StudyCost
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined

#: As `solve` promises: bounds this close, relatively or in $, count as equal whatever gap was asked for.
_SMALLEST_GAP = 1e-6
_SMALLEST_DIFFERENCE = 1e-3
#: What rounding may do to a gap.
_ROUNDING = 1e-9
#: And to a sum of many costs, relatively. That shows in the gap where nearly all of the sum is unavoidable.
_SUM_PRECISION = 1e-14
#: A bound from an LP may overshoot the cost of a plan by this share, or by a cent.
_BOUND_PRECISION = 1e-5
#: The MW and the loading of a summary may come out this much different on another machine.
_SUMMARY_PRECISION = 1e-6


def check_costs(solution: Solution) -> Iterator[str]:
    """The totals that do not follow from the plan and its actions, and a gap or status without grounds."""
    audit = Audit(solution)
    generation = plan_costs.generation_cost(solution)
    moves = plan_costs.move_cost(solution)
    security = plan_costs.security_cost(solution)
    unavoidable = plan_costs.unavoidable_cost(audit)
    overloads, rounding = plan_costs.overload_cost(audit)
    if abs(solution.overload_cost - overloads) <= rounding:  # the gap is checked more finely than flows can be
        overloads = solution.overload_cost
    objective = generation + moves + overloads + security
    yield from differs("the generation cost", solution.generation_cost, generation)
    yield from differs("the move cost", solution.move_cost, moves)
    yield from differs("the overload cost", solution.overload_cost, overloads)
    yield from differs("the security cost", solution.security_cost, security)
    yield from differs("the unavoidable cost", solution.unavoidable_cost, unavoidable)
    yield from differs("the objective", solution.objective, objective)
    dearest = max((action.cost for action in solution.actions.values()), default=0.0) if security else 0.0
    worst = solution.actions.get(str(solution.worst_contingency))
    what = f"the cost of the worst contingency, {solution.worst_contingency},"
    yield from differs(what, worst.cost if worst else 0.0, dearest)
    yield from _check_gap(solution, objective, unavoidable, solution.options.get("gap"))


def _check_gap(solution: Solution | StudyCost, objective: float, unavoidable: float, asked: object) -> Iterator[str]:
    lower = solution.lower_bound
    if solution.status == "infeasible":
        yield "the status is infeasible, but there is a plan"
    if lower is None or not math.isfinite(lower):
        if solution.status == "optimal" or solution.gap is not None or lower is not None:
            yield "there is no lower bound behind the gap or the status"
        return
    decided = max(abs(objective - unavoidable), 1.0)
    gap = (objective - lower) / decided
    rounding = _ROUNDING + _SUM_PRECISION * unavoidable / decided
    if gap < -rounding:
        yield f"the lower bound, {lower:.4f}, is above the objective"
    elif solution.gap is None or not abs(solution.gap - gap) <= 10 * rounding:
        yield f"the gap is given as {solution.gap}, but the bounds make it {gap:.8f}"
    is_closed = (
        isinstance(asked, int | float)
        and 0 <= asked < 1
        and (gap <= max(asked, _SMALLEST_GAP) + rounding or objective - lower <= _SMALLEST_DIFFERENCE)
    )
    if solution.status == "optimal" and not is_closed:
        yield f"the status is optimal, but the gap is {gap:.6f} and {asked} was asked for"


def check_records(solution: Solution) -> Iterator[str]:
    """The lists and records of a solution that contradict its contingencies or its costs."""
    names = {outage.name for outage in solution.problem.contingencies}
    worst = [] if solution.worst_contingency is None else [solution.worst_contingency]
    for what, listed in (("actions", solution.actions), ("umbrella", solution.umbrella), ("worst_contingency", worst)):
        for name in listed:
            if name not in names:
                yield f"{what} names {name}, which is not among the study's contingencies"
    if solution.unsurvivable:
        yield f"there is a plan, but {solution.unsurvivable[0]} is listed as unsurvivable"
    yield from _check_left_out(solution, names)
    yield from _check_history(solution)
    yield from _check_comparison(solution)


def check_summary(solution: Solution, stated: Mapping[str, Any] | None) -> Iterator[str]:
    """The figures of a file's `summary`, and of the study's own in the comparison, that are not those of its plan."""
    if stated is not None:
        yield from _check_verdict(solution, stated)
    if solution.comparison is not None and (compared := solution.comparison.study.summary) is not None:
        yield from (f"in the comparison, {message}" for message in _check_verdict(solution, asdict(compared)))


def _check_verdict(solution: Solution, stated: Mapping[str, Any]) -> Iterator[str]:
    assert solution.verdict is not None
    for key, value in asdict(solution.verdict).items():
        if value is None or stated.get(key) is None:
            if value != stated.get(key):
                yield f"the summary's {key} is given as {stated.get(key)} and comes to {value}"
        elif isinstance(value, tuple):
            if sorted(stated[key]) != sorted(value):
                yield f"the summary's {key} should list {joined(value) if value else 'nothing'}"
        elif not math.isclose(stated[key], value, rel_tol=_SUMMARY_PRECISION, abs_tol=_SUMMARY_PRECISION):
            yield f"the summary's {key} is given as {stated[key]:g} and comes to {value:g}"


def _check_left_out(solution: Solution, names: set[str]) -> Iterator[str]:
    """A reader takes its first entry for the dearest outage that the plan was not made for, so it must be whole."""
    if not solution.left_out:
        return
    problem = solution.problem
    listed = {outage.contingency for outage in solution.left_out}
    preset = "strict" if any(name.startswith("busbar:") for name in listed) else "operator"
    groups = LEFT_OUT_GROUPS[preset]
    expected = select_contingencies(problem.grid, groups, modular=problem.modular, substations=problem.substations)
    if lacking := [outage.name for outage in expected if outage.name not in names and outage.name not in listed]:
        yield f"left_out lacks {joined(lacking)}, which the study leaves out too"
    for earlier, later in itertools.pairwise(solution.left_out):
        if earlier.severity < later.severity:
            yield f"left_out should run from the dearest, but has {earlier.contingency} before {later.contingency}"
    for outage in solution.left_out:
        if outage.contingency in names:
            yield f"{outage.contingency} is listed both as a contingency and as left out"
        if outage.shed_mw is not None:
            least = solution.problem.shed_price * outage.shed_mw
            if outage.shed_mw < 0 or _above(least, outage.cost):
                yield f"the cost of {outage.contingency}, which is left out, does not cover what it sheds"


def _check_history(solution: Solution) -> Iterator[str]:
    """The history is a second record of the solve, which an edit of the totals is likely to miss."""
    if not solution.history:
        return
    n_active = max(step.n_active for step in solution.history)
    if n_active != len(solution.umbrella):
        yield f"the history counts {n_active} contingencies in the umbrella, which lists {len(solution.umbrella)}"
    proven = max((step.lower_bound for step in solution.history if step.lower_bound is not None), default=-math.inf)
    if _above(proven, solution.objective):
        yield f"the history proves a cost of at least {proven:.4f}, which is above the objective"
    if _above(solution.lower_bound, proven):
        yield f"the lower bound, {solution.lower_bound}, is above every bound in the history"
    if any(_above(solution.lower_bound, step.upper_bound) for step in solution.history):
        yield "the history has a plan that is cheaper than the lower bound"


def _check_comparison(solution: Solution) -> Iterator[str]:
    comparison = solution.comparison
    if comparison is None or solution.objective is None:
        return
    yield from differs("the study's cost in the comparison", comparison.study.objective, solution.objective)
    if any(getattr(comparison.study, key) != getattr(solution, key) for key in ("status", "lower_bound", "gap")):
        yield "the comparison gives the study another status, lower bound or gap"
    if comparison.is_score != (solution.problem.objective == "sum"):
        yield "the comparison's is_score does not fit the study's objective"
    yield from _check_compared_parts(solution, comparison.study)
    closed = comparison.without_switching
    baselines = [("the OPF", comparison.opf, 0.0), ("the study without switching", closed, solution.unavoidable_cost)]
    if (comparison.without_splitting is not None) != solution.problem.has_branch_actions:
        yield "the comparison needs a study without splitting if there are lines or shifters to act on, and only then"
    if (unsplit := comparison.without_splitting) is not None:
        baselines.append(("the study without splitting", unsplit, solution.unavoidable_cost))
        if _above(solution.lower_bound, unsplit.objective):
            yield "in the comparison, the plan without splitting is cheaper than the study's lower bound"
        if _above(unsplit.lower_bound, closed.objective):
            yield "in the comparison, the plan without switching is cheaper than the bound without splitting"
    for what, baseline, unavoidable in baselines:
        if baseline.objective is not None:
            messages = _check_gap(baseline, baseline.objective, unavoidable, solution.options.get("gap"))
            yield from (f"for {what} in the comparison, {message}" for message in messages)
    # Phase shifters can take a study below an OPF that has none.
    if _above(comparison.opf.lower_bound, closed.objective if solution.problem.phase_shifters else solution.objective):
        yield "in the comparison, the OPF is dearer than the study"
    if _above(solution.lower_bound, closed.objective):
        yield "in the comparison, the plan without switching is cheaper than the study's lower bound"


def _check_compared_parts(solution: Solution, study: StudyCost) -> Iterator[str]:
    """A file of an older format has none of these."""
    for what, stated, own in (
        ("generation cost", study.generation_cost, solution.generation_cost or 0.0),
        ("unavoidable cost", study.unavoidable_cost, solution.unavoidable_cost),
        ("count of switchings", study.switchings, sum(int(action.open.sum()) for action in solution.actions.values())),
    ):
        if stated is not None:
            yield from differs(f"the study's {what} in the comparison", stated, own)


def _above(bound: float | None, cost: float | None) -> bool:
    if bound is None or cost is None:
        return False
    return bound > cost + max(_BOUND_PRECISION * abs(bound), 0.01)
