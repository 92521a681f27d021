"""The one place that chooses an engine for the corrective LP."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

from softsplit.cases.columns import Floats, Ints
from softsplit.common.errors import check_choice
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.lp.interface import CorrectiveLp
from softsplit.oracle.lp.orders import Projection
from softsplit.oracle.lp.projection import SetpointProjection
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.model.problem import Problem

#: Names another engine for all but the environments, whose version says which is theirs.
ENGINE_VARIABLE = "SOFTSPLIT_ENGINE"


class EconomicLp(Protocol):
    """What `EconomicDispatch` does, on any engine."""

    def solve(self, demand_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> tuple[Floats, Floats] | None: ...


class Engine(NamedTuple):
    """The corrective LP, what carries out an agent's own γ and set-points on it, and the economic dispatch."""

    corrective: type[CorrectiveLp]
    projection: Callable[[Any], Projection]
    economic: Callable[[Problem], EconomicLp]


@cache
def _small() -> Engine:
    # These imports load the compiled code, or compile it.
    from softsplit.oracle.lp.small.economic import SmallEconomicDispatch
    from softsplit.oracle.lp.small.engine import SmallLp
    from softsplit.oracle.lp.small.projection import SmallProjection

    return Engine(SmallLp, SmallProjection, SmallEconomicDispatch)


#: What loads each engine, by name. The first is the default.
ENGINES: dict[str, Callable[[], Engine]] = {
    "small": _small,
    "highs": lambda: Engine(Dispatcher, SetpointProjection, EconomicDispatch),
}


def default_engine() -> str:
    """The name of the engine that solves studies and gives advice."""
    name = os.environ.get(ENGINE_VARIABLE) or next(iter(ENGINES))
    check_choice(ENGINE_VARIABLE, name, ENGINES)
    return name


def load_engine(name: str | None = None) -> Engine:
    """One of `ENGINES`, or the default one. The first call may take a while, so make it before a clock starts."""
    return ENGINES[name or default_engine()]()


def corrective_lp(
    problem: Problem, section: Ints | None, reference: Injections, many_points: bool = False, engine: str | None = None
) -> CorrectiveLp:
    """The corrective LP of a layout, on one of `ENGINES`. `CorrectiveLp` explains the other arguments."""
    return load_engine(engine).corrective(problem, section, reference, many_points)


def lp_of_plan(problem: Problem, plan: Plan) -> CorrectiveLp:
    """The corrective LP of a plan's sections, loaded with its dispatch."""
    return corrective_lp(problem, plan.section, plan.injections(problem.grid))


def on_highs(lp: CorrectiveLp) -> Dispatcher:
    """The same LP at the same point on HiGHS, for what builds on its columns, as the big-M MILP does."""
    return lp if isinstance(lp, Dispatcher) else Dispatcher(lp.problem, lp.section, lp.point)
