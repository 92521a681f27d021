"""One solve, compiled: find the broken limits by a power flow, make them rows, pivot, and certify the end.

No certificate rests on the rows or on the basis. A solution must pass a power flow and Kirchhoff's current law. Its
cost must meet a Lagrangian bound, whose distribution factors are worked out afresh. Such a bound proves infeasibility.
"""

import numpy as np

from softsplit.oracle.lp.small.arrays import (
    CUT_OFF,
    INFEASIBLE,
    OPEN,
    OPTIMAL,
    TOLERANCE_MW,
    UNCERTIFIED,
    UNDECIDED,
    ArraysHandle,
    Columns,
    Cuts,
    Network,
    Quantities,
    Simplex,
    Work,
)
from softsplit.oracle.lp.small.compiling import as_int, entry, inner
from softsplit.oracle.lp.small.flows import distribution_factors, evaluate, pin_cuts
from softsplit.oracle.lp.small.simplex import pivot_until_feasible, start, take_row

#: A certified solution is within its limits by this: ten times the LP's tolerance, and a hundredth of `verify`'s.
_CERTIFIED_MW = 1e-6
#: It costs at most so many $, plus this share of its cost, more than the bound.
_CERTIFIED_DOLLARS = 1e-6
_CERTIFIED_SHARE = 1e-10
#: A round adds so many of the worst overloads, and this share of the rows so far. Relieving those relieves most others.
_ADDED_AT_ONCE = 3
_ADDED_SHARE = 0.25
#: A smaller distribution factor is rounding.
_SMALLEST_FACTOR = 1e-12


@inner
def _limit_cuts(n_branch: int, cuts: Cuts, columns: Columns, quantities: Quantities, n_pinned: int) -> None:
    """Give each cut the limits of its state, and free its angle unless it is closed or pinned."""
    n_cut = len(cuts.state)
    first_angle = len(columns.move) - 2 * n_cut
    position = 0
    for cut in range(n_cut):
        is_pinned = position < n_pinned and cuts.pinned[position] == cut
        position += is_pinned
        is_open = cuts.state[cut] == OPEN
        is_lost_branch = cut < cuts.n_for_outages
        max_angle = cuts.max_angle if is_pinned and not is_lost_branch else np.inf
        quantities.least[n_branch + cut] = -max_angle
        quantities.most[n_branch + cut] = max_angle
        max_mw = 0.0 if is_open else np.inf
        quantities.least[n_branch + n_cut + cut] = -max_mw
        quantities.most[n_branch + n_cut + cut] = max_mw
        quantities.is_row[n_branch + n_cut + cut] = is_pinned  # its angle sees to that limit

        # The angle across a lost branch between two islands bears on nothing.
        is_free = cuts.state[cut] == UNDECIDED or (is_open and not (is_pinned or is_lost_branch))
        columns.upper[first_angle + 2 * cut] = cuts.max_angle if is_free else 0.0
        columns.lower[first_angle + 2 * cut + 1] = -cuts.max_angle if is_free else 0.0


@inner
def _gradient(
    network: Network, cuts: Cuts, columns: Columns, quantities: Quantities, work: Work, n_pinned: int, only: int
) -> None:
    """How one quantity changes with each column. With `only` below 0, how their sum weighted by the duals does."""
    first_sum = len(work.weight)
    gradient = work.gradient
    if only >= first_sum:
        for column in range(len(gradient)):
            gradient[column] = 0.0
    else:
        for quantity in range(first_sum):
            work.weight[quantity] = quantities.dual[quantity] if only < 0 else 0.0
        if only >= 0:
            work.weight[only] = 1.0
        distribution_factors(network, cuts, work, n_pinned)
        for column in range(len(gradient)):
            main = columns.main_weight[column] * work.factors[columns.main_input[column]]
            gradient[column] = main + columns.section_weight[column] * work.factors[columns.section_input[column]]
    for row in range(len(quantities.first_term) - 1):
        weight = quantities.dual[first_sum + row] if only < 0 else 1.0 * (only == first_sum + row)
        if weight != 0.0:
            for term in range(quantities.first_term[row], quantities.first_term[row + 1]):
                gradient[quantities.term_column[term]] += weight * quantities.term_weight[term]


@inner
def _choose_rows(n_branch: int, quantities: Quantities, work: Work, m: int) -> int:
    """Put the quantities that should become rows at the front of `work.broken`, and return how many they are."""
    first_sum = len(work.weight)
    first_cut_flow = (n_branch + first_sum) // 2
    value, least, most, is_row = quantities.value, quantities.least, quantities.most, quantities.is_row
    broken, excess = work.broken, work.excess

    # Every move has to keep the balances, so they join first. Flows mean nothing until they hold.
    count = 0
    is_balanced = True
    for quantity in range(first_cut_flow, first_sum + quantities.n_balances if m == 0 else 0):
        if most[quantity] == 0.0 and not is_row[quantity]:
            broken[count] = quantity
            count += 1
            is_balanced &= abs(value[quantity]) <= TOLERANCE_MW
    if not is_balanced:
        return count

    end = count
    for quantity in range(len(value)):
        beyond = max(value[quantity] - most[quantity], least[quantity] - value[quantity])
        if beyond > TOLERANCE_MW and not is_row[quantity]:
            broken[end] = quantity
            excess[end] = beyond
            end += 1
    if end == count:
        return 0
    last = min(end, count + _ADDED_AT_ONCE + int(_ADDED_SHARE * m))
    for place in range(count, last):
        worst = place
        for other in range(place + 1, end):
            if excess[other] > excess[worst]:
                worst = other
        broken[place], broken[worst] = broken[worst], broken[place]
        excess[worst] = excess[place]
    return last


@inner
def _lagrangian_bound(
    columns: Columns, quantities: Quantities, lp: Simplex, work: Work, n: int, m: int, scale: float
) -> float:
    """No solution within the limits costs less than this, with the costs times `scale`. It needs `_gradient` of all."""
    bound = 0.0
    for j in range(n):
        column = lp.column[j]
        reduced_cost = scale * columns.cost[column] - work.gradient[column]
        bound += min(reduced_cost * columns.lower[column], reduced_cost * columns.upper[column])
    for i in range(m):
        dual = quantities.dual[lp.quantity[i]]
        if dual != 0.0:
            bound += dual * (lp.lower[n + i] if dual > 0.0 else lp.upper[n + i])
    return bound


@inner
def _is_feasible(network: Network, columns: Columns, quantities: Quantities, work: Work) -> bool:
    """Whether the last power flow keeps every limit and bound, and balances every bus. NaN fails each test."""
    holds = True
    for quantity in range(len(quantities.value)):
        value = quantities.value[quantity]
        holds &= (value >= quantities.least[quantity] - _CERTIFIED_MW) & (
            value <= quantities.most[quantity] + _CERTIFIED_MW
        )
    for column in range(len(columns.move)):
        move = columns.move[column]
        holds &= (move >= columns.lower[column] - _CERTIFIED_MW) & (move <= columns.upper[column] + _CERTIFIED_MW)
    mismatch_mw = work.inputs
    for branch in range(len(network.susceptance)):
        mismatch_mw[network.branch_from[branch]] -= quantities.value[branch]
        mismatch_mw[network.branch_to[branch]] += quantities.value[branch]
    for bus in range(len(work.bus_angle)):
        holds &= abs(mismatch_mw[bus]) <= _CERTIFIED_MW
    return holds


@inner
def _optimise(
    network: Network, cuts: Cuts, columns: Columns, quantities: Quantities, lp: Simplex, work: Work, cutoff: float
) -> int:
    n_branch, n_cut = len(network.susceptance), len(cuts.state)
    for quantity in range(len(quantities.value)):
        quantities.is_row[quantity] = False
        quantities.dual[quantity] = 0.0
    n_pinned = pin_cuts(network, cuts, work)
    _limit_cuts(n_branch, cuts, columns, quantities, n_pinned)
    n = start(columns, lp)
    m = as_int(0)
    status = OPTIMAL
    cost = 0.0
    while status == OPTIMAL:
        evaluate(network, cuts, columns, quantities, work, n_pinned)
        count = _choose_rows(n_branch, quantities, work, m)
        if count == 0:
            break
        if m + count > len(lp.basic):
            return UNCERTIFIED
        for place in range(count):
            quantity = as_int(work.broken[place])
            _gradient(network, cuts, columns, quantities, work, n_pinned, quantity)
            row = lp.matrix[m]
            for j in range(n):
                factor = work.gradient[lp.column[j]]
                row[j] = factor if abs(factor) > _SMALLEST_FACTOR else 0.0
            value = quantities.value[quantity]
            take_row(lp, n, m, quantities.least[quantity] - value, quantities.most[quantity] - value)
            lp.quantity[m] = quantity
            quantities.is_row[quantity] = True
            m += 1
        status = pivot_until_feasible(lp, n, m)
        cost = 0.0
        for j in range(n):
            column = lp.column[j]
            columns.move[column] = lp.value[j]
            cost += columns.cost[column] * lp.value[j]
        if status == OPTIMAL and cost > cutoff:  # more rows only add to the cost
            status = CUT_OFF
    if status == UNCERTIFIED:
        return status

    for i in range(m):
        dual = -lp.pivot_row[n + i] if status == INFEASIBLE else lp.reduced_cost[n + i]
        quantities.dual[lp.quantity[i]] = dual
    if m == 0:  # every column is at its cheaper bound
        return OPTIMAL if _is_feasible(network, columns, quantities, work) else UNCERTIFIED
    _gradient(network, cuts, columns, quantities, work, n_pinned, as_int(-1))
    bound = _lagrangian_bound(columns, quantities, lp, work, n, m, 0.0 if status == INFEASIBLE else 1.0)
    if status == INFEASIBLE:
        return status if bound > _CERTIFIED_MW else UNCERTIFIED
    margin = _CERTIFIED_DOLLARS + _CERTIFIED_SHARE * abs(cost)
    if not cost <= bound + margin:
        return UNCERTIFIED
    for cut in range(n_cut):  # the dual of an angle that is held at zero
        quantities.dual[n_branch + cut] = -work.factors[len(work.bus_angle) + n_cut + cut]
    return status if status == CUT_OFF or _is_feasible(network, columns, quantities, work) else UNCERTIFIED


@entry
def optimise(handle: ArraysHandle, cutoff: float) -> int:
    """Solve the LP as its bounds, costs and cuts stand, and return how that ended.

    It stops early, as `CUT_OFF`, once the moves are proven to cost more than `cutoff`.
    """
    arrays = handle.content
    return _optimise(
        arrays.network, arrays.cuts, arrays.columns, arrays.quantities, arrays.simplex, arrays.work, cutoff
    )
