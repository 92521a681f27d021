"""The one place that chooses an engine for the corrective LP."""

from softsplit.cases.columns import Ints
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.lp.projection import SetpointProjection
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.model.problem import Problem

#: The engines, by name.
ENGINES: dict[str, type[CorrectiveLp]] = {"highs": Dispatcher}


def corrective_lp(
    problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False, engine: str = "highs"
) -> CorrectiveLp:
    """The corrective LP of a layout, on one of `ENGINES`. `CorrectiveLp` explains the other arguments."""
    return ENGINES[engine](problem, section, reference, many_points)


def lp_of_plan(problem: Problem, plan: Plan) -> CorrectiveLp:
    """The corrective LP of a plan's sections, loaded with its dispatch."""
    return corrective_lp(problem, plan.section, plan.injections(problem.grid))


def on_highs(lp: CorrectiveLp) -> Dispatcher:
    """The same LP at the same point on HiGHS, for what builds on its columns, as the big-M MILP does."""
    return lp if isinstance(lp, Dispatcher) else Dispatcher(lp.problem, lp.section, lp.point)


def setpoint_projection(lp: CorrectiveLp) -> SetpointProjection:
    """What carries out an agent's own γ and set-points on an LP. Each engine needs one of its own."""
    assert isinstance(lp, Dispatcher)
    return SetpointProjection(lp)
