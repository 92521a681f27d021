"""An agent's own γ and set-points on HiGHS."""

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch
from softsplit.oracle.lp.infeasibility import InfeasibilityProofs
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.lp.orders import EVENNESS, Projection

_NO_DISPATCH = LpDispatch(INF, None)


class Projector(Dispatcher):
    """The dispatch LP with another objective: the MW by which set-points miss a request.

    Attributes:
        targets: The columns that hold the request for each station, and then the evenly balanced request.
    """

    def _extend(self, model: LinearModel) -> None:
        count = self.problem.grid.n_converter
        price = np.repeat([1.0, EVENNESS], count)
        self.targets = model.add_columns(2 * count, -INF, INF)
        over = model.add_columns(2 * count, 0, INF, price)
        under = model.add_columns(2 * count, 0, INF, price)
        setpoint = np.tile(self.state.converter, 2)
        model.add_rows(2 * count, 0, 0, (1, setpoint), (-1, self.targets), (-1, over), (1, under))


class SetpointProjection(Projection):
    """Carries out orders on a `Dispatcher`, and finds the nearest set-points on a second LP."""

    dispatcher: Dispatcher

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__(dispatcher)
        free = dispatcher.problem.replace(shed_price=0.0, curtail_price=0.0, redispatch_price=0.0, reserve_price=0.0)
        if isinstance(free.reserve, tuple):
            free = free.replace(reserve=tuple(unit._replace(price=None) for unit in free.reserve))
        self._projector = Projector(free, dispatcher.section, dispatcher.reference)
        self._proofs = InfeasibilityProofs(dispatcher.n_columns)

    def _dispatch(
        self, outage: Contingency, opened: Bools, gamma: Floats, setpoint_mw: Floats, slack_mw: float | None
    ) -> LpDispatch:
        dispatcher = self.dispatcher
        held = dispatcher.bounds(outage, opened)
        dispatcher.impose_gamma(held, gamma)
        stations = dispatcher.state.converter
        held[0][stations] = setpoint_mw - (slack_mw or 0.0)
        held[1][stations] = setpoint_mw + (slack_mw or 0.0)
        if slack_mw is not None:
            return dispatcher.with_switching(dispatcher.solve_within(outage, held), opened)
        # Most random requests are impossible, for reasons that soon repeat.
        if self._proofs.refute(held):
            dispatcher.lp_solves += 1  # so that the count, like the result, does not depend on what came before
            return _NO_DISPATCH
        outcome = dispatcher.solve_within(outage, held)
        if outcome.values is None:
            self._proofs.learn(dispatcher.highs, held)
        return dispatcher.with_switching(outcome, opened)

    def _nearest(
        self, outage: Contingency, opened: Bools, gamma: Floats, limits: Floats, request_mw: Floats, balanced_mw: Floats
    ) -> Floats | None:
        projector = self._projector
        projector.load(self.dispatcher.point)
        bounds = projector.bounds(outage, opened)
        projector.impose_gamma(bounds, gamma)
        bounds[:, projector.state.converter] = limits
        bounds[:, projector.targets] = np.concatenate([request_mw, balanced_mw])
        values = projector.solve_within(outage, bounds, certain=True).values
        self.dispatcher.lp_solves += 1
        return None if values is None else values[projector.state.converter]
