"""Moving requested converter set-points as little as it takes to make them possible."""

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.dispatch import ConverterOrder, Dispatcher, LpDispatch
from softsplit.oracle.lp.linear import INF, LinearModel

#: Among equally small moves, stay near the even one. Leaving that choice to the cost would let a policy
#: ask for the impossible and be handed the optimum.
_EVENNESS = 0.01


class Projector(Dispatcher):
    """The dispatch LP with another objective: the MW by which set-points miss a request."""

    def _extend(self, model: LinearModel) -> None:
        count = self.problem.grid.n_converter
        self.targets = model.add_columns(2 * count, -INF, INF)
        over, under = (model.add_columns(2 * count, 0, INF, np.repeat([1.0, _EVENNESS], count)) for _ in range(2))
        model.add_rows(
            2 * count, 0, 0, (1, np.tile(self.state.converter, 2)), (-1, self.targets), (-1, over), (1, under)
        )


class SetpointProjection:
    """Carries out orders for γ and set-points on a dispatcher."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, problem = dispatcher, dispatcher.problem
        free = problem.replace(shed_price=0.0, curtail_price=0.0, redispatch_price=0.0, reserve_price=0.0)
        self._projector = Projector(free, dispatcher.section, dispatcher.reference)
        grid, self._limits = problem.grid, np.array(problem.converter_range_mw)
        part = grid.dc_island[grid.converter_dc_bus]
        self._stations = [(i, np.flatnonzero(part == i)) for i in np.unique(part).tolist()]
        # A DC load may be shed, so a DC grid's stations may draw anything between that load and nothing.
        self._least = (-np.bincount(grid.dc_island, np.maximum(grid.dc_load_mw, 0))).tolist()
        self._most = (-np.bincount(grid.dc_island, np.minimum(grid.dc_load_mw, 0))).tolist()

    def limits(self, outage: Contingency, gamma: Floats) -> Floats:
        """The lowest and highest net set-point of each station."""
        limits = self._limits
        for part in outage.parts:
            if part.kind == "converter":
                limits = limits.copy()
                survivor = gamma[part.index] if part.module else 1 - gamma[part.index]
                limits[:, part.index] *= min(survivor, self.dispatcher.problem.converter_shares(outage)[part.index])
        return limits

    def balance(self, request_mw: Floats, limits: Floats) -> Floats:
        """Shift the stations of each DC grid by one common amount, within their limits, until it balances."""
        balanced = np.minimum(np.maximum(request_mw, limits[0]), limits[1])
        for part, stations in self._stations:
            total = sum(balanced[stations].tolist())
            target = min(max(total, self._least[part]), self._most[part])
            if abs(target - total) > 1e-8:
                request, (low, high) = request_mw[stations], limits[:, stations]
                shifts = np.sort(np.concatenate([low - request, high - request]))
                totals = np.minimum(np.maximum(request + shifts[:, None], low), high).sum(axis=1)
                balanced[stations] = np.minimum(np.maximum(request + np.interp(target, totals, shifts), low), high)
        return balanced

    def carry_out(self, outage: Contingency, opened: Bools, request_mw: Floats, gamma: Floats) -> LpDispatch | None:
        """The cheapest dispatch at the nearest possible set-points. None if a power flow shows it is free."""
        dispatcher, projector = self.dispatcher, self._projector
        limits = self.limits(outage, gamma)
        balanced = self.balance(request_mw, limits)
        unchanged = not (np.count_nonzero(opened) or np.count_nonzero(balanced - dispatcher.point.setpoint_mw))
        if unchanged and dispatcher.harmless(outage) is not None:
            return None
        outcome = dispatcher.solve(outage, opened, order=ConverterOrder(balanced, gamma))
        if outcome.values is not None:
            return outcome
        projector.load(dispatcher.point)
        bounds = projector.bounds(outage, opened)
        projector.impose_gamma(bounds, gamma)
        bounds[:, projector.state.converter] = limits
        bounds[:, projector.targets] = np.concatenate([request_mw, balanced])
        nearest = projector.solve_within(outage, bounds, certain=True).values
        dispatcher.lp_solves += 1
        if nearest is None:
            return outcome
        for slack_mw in (0.0, 1e-6, 1e-4):  # the nearest point lies on a limit, to the solver's precision
            outcome = dispatcher.solve(
                outage, opened, order=ConverterOrder(nearest[projector.state.converter], gamma, slack_mw)
            )
            if outcome.values is not None:
                break
        return outcome
