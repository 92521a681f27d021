"""An agent's own γ and set-points on the small LP."""

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.lp.interface import Dispatch
from softsplit.oracle.lp.orders import Projection
from softsplit.oracle.lp.small.bounds import BALANCED, ORDERED, PROJECTING, REQUESTED
from softsplit.oracle.lp.small.engine import SmallLp


class SmallProjection(Projection):
    """Carries out orders on the LP's own arrays: the nearest set-points only take other prices."""

    dispatcher: SmallLp

    def _dispatch(
        self, outage: Contingency, opened: Bools, gamma: Floats, setpoint_mw: Floats, slack_mw: float | None
    ) -> Dispatch:
        lp = self.dispatcher
        lp.terms.gamma[:] = gamma
        lp.terms.ordered_range[:] = (setpoint_mw - slack_mw, setpoint_mw + slack_mw) if slack_mw else setpoint_mw
        return lp.dispatch_of(lp.run(outage, opened, lp.closed, ORDERED))

    def _nearest(
        self, outage: Contingency, opened: Bools, gamma: Floats, limits: Floats, request_mw: Floats, balanced_mw: Floats
    ) -> Floats | None:
        lp = self.dispatcher
        lp.terms.gamma[:] = gamma
        lp.terms.ordered_range[:] = limits
        lp.terms.target_mw[REQUESTED] = request_mw
        lp.terms.target_mw[BALANCED] = balanced_mw
        cost = lp.run(outage, opened, lp.closed, PROJECTING)
        return None if cost == np.inf else lp.dispatch_of(cost).setpoint_mw
