"""The one place that chooses an engine for the corrective LP."""

from softsplit.cases.columns import Ints
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.model.problem import Problem


def corrective_lp(
    problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False
) -> CorrectiveLp:
    """The corrective LP of a layout. `CorrectiveLp` explains the arguments."""
    return Dispatcher(problem, section, reference, many_points)


def lp_of_plan(problem: Problem, plan: Plan) -> CorrectiveLp:
    """The corrective LP of a plan's sections, loaded with its dispatch."""
    return corrective_lp(problem, plan.section, plan.injections(problem.grid))


def on_highs(lp: CorrectiveLp) -> Dispatcher:
    """The same LP on HiGHS, for what needs its columns: the big-M MILP, and the projection of set-points."""
    if not isinstance(lp, Dispatcher):
        raise NotImplementedError(f"{type(lp).__name__} has no columns for a MILP or a projection to build on.")
    return lp
