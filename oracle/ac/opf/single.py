"""One state by the interior-point method: the clean point nearest to a DC one, or the action after one outage."""

from collections.abc import Callable

from softsplit.oracle.ac.flow.network import AcTopology, Complexes
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.opf.intact import IntactDispatch, IntactState
from softsplit.oracle.ac.opf.solver import solve_nonlinear
from softsplit.oracle.ac.opf.state import ExactState, free_limits, guessed_flow, highest_price, new_model
from softsplit.oracle.ac.repairing.controls import CorrectiveControls, IntactControls
from softsplit.oracle.ac.repairing.descent import Descent
from softsplit.oracle.model.plan import Injections

#: Keeps a control still that is free to move, as a share of the highest price.
_FRICTION_SHARE = 1e-4
#: The usual price of an action's moves, as such a share.
_USUAL_PRICE_SHARE = 0.1


def nearest_clean(topology: AcTopology, point: Injections, schedule: Schedule, stop: Callable[[], bool]) -> IntactState:
    """The clean intact state that moves the fewest MW of a schedule. If none is found, the one that comes closest."""
    problem = topology.network.problem
    price = _USUAL_PRICE_SHARE * highest_price(problem)
    flow = guessed_flow(topology, point, schedule, None)
    for elastic in (False, True):
        model = new_model(problem, price)
        dispatch = IntactDispatch(model, flow, point, free_limits(flow, friction=price), elastic)
        if (values := solve_nonlinear(model, stop, warm=False)) is not None:
            return dispatch.confirmed(values, stop)
    repair = Descent(topology, point, schedule, IntactControls).run(stop, steps=0)
    assert repair is not None  # the given powers keep to the rules
    return IntactState(point, repair)


def nlp_schedule(
    topology: AcTopology, point: Injections, schedule: Schedule, start: Complexes | None, stop: Callable[[], bool]
) -> Schedule | None:
    """The cheapest action on given couplers, or the one that lacks least Q. It needs no power flow to start from.

    Its powers are off their limits by a solver's tolerance, so it still has to go through a `Descent`.

    Args:
        topology: The outage and the couplers.
        point: The operating point before the contingency.
        schedule: Controls to start from, which need not keep to the rules.
        start: The intact grid's voltages.
        stop: Whether time is up.
    """
    problem = topology.network.problem
    model = new_model(problem, _USUAL_PRICE_SHARE * highest_price(problem))
    flow = guessed_flow(topology, point, schedule, start)
    limits = free_limits(flow, friction=_FRICTION_SHARE * highest_price(problem))
    controls = CorrectiveControls(ExactState(model, flow, limits, elastic=True), point)
    controls.minimise_cost()
    values = solve_nonlinear(model, stop, warm=start is not None)
    return None if values is None else controls.schedule(values)
