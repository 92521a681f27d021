"""The bounded dual simplex method on a dense matrix with few rows, compiled.

Every variable has two finite bounds, so the first basis needs no search: each column starts at its cheaper bound.
`n` is the number of columns that can move, and `m` that of the rows so far. Variable `n + i` is the value of row i.
"""

import numpy as np

from softsplit.oracle.lp.small.arrays import INFEASIBLE, OPTIMAL, TOLERANCE_MW, UNCERTIFIED, Columns, Simplex
from softsplit.oracle.lp.small.compiling import as_int, inner

#: A smaller entry of the pivot row is rounding.
_SMALLEST_PIVOT = 1e-9
#: Half the tolerance, so that the power flow does not find a row's limit broken again by rounding.
_WITHIN_MW = TOLERANCE_MW / 2
#: A solve that takes more pivots than this, for each row and for a start, is going round in circles.
_PIVOTS_PER_ROW = 20
_PIVOTS_FOR_A_START = 50


@inner
def start(columns: Columns, lp: Simplex) -> int:
    """Put every column at its cheaper bound, and return how many can move."""
    n = 0
    for column in range(len(columns.cost)):
        lower, upper, cost = columns.lower[column], columns.upper[column], columns.cost[column]
        columns.move[column] = lower if cost >= 0.0 else upper
        if upper > lower:
            lp.column[n] = column
            lp.lower[n] = lower
            lp.upper[n] = upper
            lp.value[n] = columns.move[column]
            lp.reduced_cost[n] = cost
            lp.direction[n] = 1.0 if cost >= 0.0 else -1.0
            n += 1
    return n


@inner
def take_row(lp: Simplex, n: int, m: int, room_below: float, room_above: float) -> None:
    """Take in the row that was written to `matrix[m]`. Its value may change by so much from what it is now."""
    row = lp.matrix[m]
    value = 0.0
    for j in range(n):
        if lp.value[j] != 0.0:
            value += row[j] * lp.value[j]
    slack = n + m
    lp.value[slack] = value
    lp.lower[slack] = value + room_below
    lp.upper[slack] = value + room_above
    lp.reduced_cost[slack] = lp.direction[slack] = 0.0

    inverse = lp.inverse
    for i in range(m):
        inverse[m, i] = inverse[i, m] = 0.0
    for position in range(m):
        if lp.basic[position] < n:
            weight = row[lp.basic[position]]
            for i in range(m):
                inverse[m, i] += weight * inverse[position, i]
    inverse[m, m] = -1.0
    lp.basic[m] = slack


@inner
def _leaving_position(lp: Simplex, m: int) -> int:
    """The basic variable that is furthest beyond a bound, along the steepest edge. -1 if all are within."""
    leaving = -1
    steepest = 0.0
    for position in range(m):
        variable = lp.basic[position]
        excess = max(lp.value[variable] - lp.upper[variable], lp.lower[variable] - lp.value[variable])
        if excess > _WITHIN_MW:
            length = 0.0
            for i in range(m):
                length += lp.inverse[position, i] * lp.inverse[position, i]
            if excess * excess > steepest * length:
                leaving = position
                steepest = excess * excess / length
    return leaving


@inner
def _write_pivot_row(lp: Simplex, n: int, m: int, position: int, sign: float) -> None:
    pivot_row = lp.pivot_row
    for j in range(n):
        pivot_row[j] = 0.0
    for i in range(m):
        weight = sign * lp.inverse[position, i]
        pivot_row[n + i] = -weight
        if weight != 0.0:
            row = lp.matrix[i]
            for j in range(n):
                pivot_row[j] += weight * row[j]


@inner
def _list_candidates(lp: Simplex, n_variables: int, excess: float) -> int:
    """List the variables that can mend the excess, each with its cost for one unit of that. Return how many.

    Those that are dearer than one which can mend it all are left out.
    """
    count = 0
    for j in range(n_variables):
        lp.candidate[count] = j
        count += lp.pivot_row[j] * lp.direction[j] > _SMALLEST_PIVOT
    enough = np.inf
    for place in range(count):
        j = lp.candidate[place]
        mends = lp.pivot_row[j] * lp.direction[j]
        ratio = lp.ratio[place] = max(lp.reduced_cost[j] * lp.direction[j], 0.0) / mends
        enough = min(enough, ratio if mends * (lp.upper[j] - lp.lower[j]) >= excess else np.inf)
    kept = 0
    for place in range(count):
        ratio = lp.ratio[place]
        lp.candidate[kept] = lp.candidate[place]
        lp.ratio[kept] = ratio
        kept += ratio <= enough
    return kept


@inner
def _sink(lp: Simplex, place: int, count: int) -> None:
    """Let a candidate sink to its place in a heap with the least ratio on top."""
    variable, ratio = lp.candidate[place], lp.ratio[place]
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and lp.ratio[child + 1] < lp.ratio[child]:
            child += 1
        if lp.ratio[child] >= ratio:
            break
        lp.candidate[place] = lp.candidate[child]
        lp.ratio[place] = lp.ratio[child]
        place = child
    lp.candidate[place] = variable
    lp.ratio[place] = ratio


@inner
def _push(lp: Simplex, n: int, m: int, variable: int, change: float) -> None:
    """Note what a variable's change adds to each row."""
    if variable >= n:
        lp.pushed[variable - n] -= change
    else:
        for i in range(m):
            lp.pushed[i] += change * lp.matrix[i, variable]


@inner
def _react(lp: Simplex, m: int) -> None:
    """Work out by how much each basic variable has to fall to make up for what was pushed, and clear that."""
    for position in range(m):
        total = 0.0
        for i in range(m):
            total += lp.inverse[position, i] * lp.pushed[i]
        lp.reaction[position] = total
    for i in range(m):
        lp.pushed[i] = 0.0


@inner
def _entering_variable(lp: Simplex, n: int, m: int, excess: float) -> int:
    """Run the cheapest candidates to their other bounds, and return the one that mends the rest. -1 if none does."""
    count = _list_candidates(lp, n + m, excess)
    for place in range(count // 2 - 1, -1, -1):
        _sink(lp, place, count)
    has_flipped = False
    while count:
        j = as_int(lp.candidate[0])
        change = lp.direction[j] * (lp.upper[j] - lp.lower[j])
        excess -= change * lp.pivot_row[j]
        if excess <= 0.0:
            if has_flipped:
                _react(lp, m)
                for position in range(m):
                    lp.value[lp.basic[position]] -= lp.reaction[position]
            return j
        lp.value[j] = lp.upper[j] if change > 0.0 else lp.lower[j]
        lp.direction[j] = -lp.direction[j]
        _push(lp, n, m, j, change)
        has_flipped = True
        count -= 1
        lp.candidate[0] = lp.candidate[count]
        lp.ratio[0] = lp.ratio[count]
        _sink(lp, as_int(0), count)
    return -1


@inner
def _exchange(lp: Simplex, n: int, m: int, position: int, entering: int, sign: float) -> None:
    """Let a variable enter the basis, and the one at a position leave it for the bound that it is beyond."""
    leaving = lp.basic[position]
    price = max(lp.reduced_cost[entering] / lp.pivot_row[entering], 0.0)
    for j in range(n + m):
        lp.reduced_cost[j] -= price * lp.pivot_row[j]
    lp.reduced_cost[entering] = 0.0
    lp.reduced_cost[leaving] = -price * sign

    _push(lp, n, m, entering, 1.0)
    _react(lp, m)
    pivot = lp.reaction[position]
    bound = lp.upper[leaving] if sign > 0.0 else lp.lower[leaving]
    step = (lp.value[leaving] - bound) / pivot
    for other in range(m):
        lp.value[lp.basic[other]] -= step * lp.reaction[other]
    lp.value[entering] += step
    lp.value[leaving] = bound
    lp.direction[entering] = 0.0
    lp.direction[leaving] = -sign if lp.upper[leaving] > lp.lower[leaving] else 0.0
    lp.basic[position] = entering

    new_row = lp.inverse[position]
    for i in range(m):
        new_row[i] /= pivot
    for other in range(m):
        share = lp.reaction[other]
        if other != position and share != 0.0:
            row = lp.inverse[other]
            for i in range(m):
                row[i] -= share * new_row[i]
    if entering >= n:  # a row whose slack is basic bears on no other, and rounding must not change that
        for other in range(m):
            lp.inverse[other, entering - n] = -1.0 if other == position else 0.0


@inner
def pivot_until_feasible(lp: Simplex, n: int, m: int) -> int:
    """Solve the LP of the present rows. If it seems infeasible, `pivot_row` holds the reason."""
    for i in range(m):
        lp.pushed[i] = 0.0
    for _ in range(_PIVOTS_FOR_A_START + _PIVOTS_PER_ROW * m):
        position = _leaving_position(lp, m)
        if position < 0:
            return OPTIMAL
        leaving = lp.basic[position]
        above = lp.value[leaving] - lp.upper[leaving]
        below = lp.lower[leaving] - lp.value[leaving]
        sign = 1.0 if above > below else -1.0
        _write_pivot_row(lp, n, m, position, sign)
        entering = _entering_variable(lp, n, m, max(above, below) - _WITHIN_MW / 2)
        if entering < 0:
            return INFEASIBLE
        _exchange(lp, n, m, position, entering, sign)
    return UNCERTIFIED
