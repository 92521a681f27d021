"""The overload cost in a master: a priced row for each short-term limit that one of its solutions has broken.

A *pair* is a contingency and a branch. Its flow before any action is a sum of the intact grid's flows, weighted by
outage distribution factors. Leaving a pair out only lowers the cost, so a master's bound holds at every step.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.lp.linear import INF, LinearModel
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import TOLERANCE_MW, power_flow
from softsplit.oracle.network.short_term import priced_contingencies

#: A round adds so many of the dearest pairs, or as many as the master has if that is more.
_ADDED_AT_ONCE = 30
#: A smaller distribution factor is the rounding of a zero.
_SMALLEST_FACTOR = 1e-12


class PairsAtRisk(NamedTuple):
    """The pairs that can be above their limit while the intact grid is within its own. Each array has one row each.

    Attributes:
        contingency: Its position in the study, in ascending order.
        branch: The branch that may be overloaded, in ascending order for each contingency.
        factors: (n_pair, n_branch): the weight of each intact flow in that branch's flow after the outage.
        limit_mw: The short-term limit.
        price: In $ for each MW above it.
    """

    contingency: Ints
    branch: Ints
    factors: csr_array
    limit_mw: Floats
    price: Floats


@lru_cache(maxsize=2)
def pairs_at_risk(problem: Problem) -> PairsAtRisk:
    """A study's pairs, worked out once per process. With limits well above rateA they are few."""
    grid = problem.grid
    limit_mw = problem.rating_mw if problem.short_term_rating_mw is None else problem.short_term_rating_mw
    pairs = [np.zeros((2, 0), np.int64)]
    columns = [np.zeros(0, np.int64)]
    weights = [np.zeros(0)]
    lengths = [np.zeros(1, np.int64)]
    for contingency in priced_contingencies(problem):
        lost = list(problem.contingencies[contingency].losses.branches)
        shares = power_flow(grid).outage_factors(lost)  # (n_branch, n_lost)
        most_taken_mw = np.abs(shares) * np.where(np.abs(shares) > _SMALLEST_FACTOR, problem.rating_mw[lost], 0.0)
        is_at_risk = problem.rating_mw + most_taken_mw.sum(axis=1) > limit_mw
        is_at_risk[lost] = False
        branches = np.flatnonzero(is_at_risk)
        pairs.append(np.array([np.full(len(branches), contingency), branches]))
        columns.append(np.column_stack([branches, np.tile(np.array(lost, np.int64), (len(branches), 1))]).ravel())
        weights.append(np.column_stack([np.ones(len(branches)), shares[branches]]).ravel())
        lengths.append(np.full(len(branches), 1 + len(lost)))
    contingencies, branches = np.concatenate(pairs, axis=1)
    entries = (np.concatenate(weights), np.concatenate(columns), np.concatenate(lengths).cumsum())
    factors = csr_array(entries, shape=(len(branches), grid.n_branch))
    price = problem.shed_price * np.array([problem.security.weight(i) for i in range(len(problem.contingencies))])
    return PairsAtRisk(contingencies, branches, factors, limit_mw[branches], price[contingencies])


class ShortTermLimits:
    """The pairs that one model prices.

    Args:
        model: The LP to add to.
        problem: The study.
        flow: The columns of the intact grid's flows.
        pairs: Those to start with, from `pairs` of another model of this study.

    Attributes:
        pairs: The contingency and the branch of each pair in the model.
    """

    def __init__(self, model: LinearModel, problem: Problem, flow: Ints, pairs: Iterable[tuple[int, int]] = ()) -> None:
        self._model = model
        self._flow = flow
        self._at_risk = at_risk = pairs_at_risk(problem)
        self._is_added = np.zeros(len(at_risk.branch), bool)
        self.pairs: list[tuple[int, int]] = []
        n_branch = problem.grid.n_branch
        if given := [contingency * n_branch + branch for contingency, branch in pairs]:
            self._add(np.flatnonzero(np.isin(at_risk.contingency * n_branch + at_risk.branch, given)))

    def missing_costs(self, values: Floats) -> Floats:
        """For each pair at risk, the overload cost in $ that a solution has, and that the model does not charge."""
        at_risk = self._at_risk
        above_mw = np.abs(at_risk.factors @ values[self._flow]) - at_risk.limit_mw
        return np.where((above_mw > TOLERANCE_MW) & ~self._is_added, above_mw, 0.0) * at_risk.price

    def add_dearest(self, missing_costs: Floats) -> None:
        """Add the pairs whose missing costs are highest."""
        broken = np.flatnonzero(missing_costs)
        dearest_first = broken[np.argsort(-missing_costs[broken], kind="stable")]
        self._add(dearest_first[: max(_ADDED_AT_ONCE, len(self.pairs))])

    def _add(self, chosen: Ints) -> None:
        """A row for each pair, with a priced column for the excess in either direction."""
        model = self._model
        at_risk = self._at_risk
        count = len(chosen)
        forwards = model.add_columns(count, 0, INF, at_risk.price[chosen])
        backwards = model.add_columns(count, 0, INF, at_risk.price[chosen])
        limit_mw = at_risk.limit_mw[chosen]
        rows = model.add_rows(count, -limit_mw, limit_mw, (-1, forwards), (1, backwards))
        factors = at_risk.factors[chosen].tocoo()
        model.add_terms(rows[factors.row], factors.data, self._flow[factors.col])
        self._is_added[chosen] = True
        self.pairs += zip(at_risk.contingency[chosen].tolist(), at_risk.branch[chosen].tolist(), strict=True)
