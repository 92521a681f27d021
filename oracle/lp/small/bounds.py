"""The bounds and prices of the corrective LP's columns for one point, outage and topology, compiled.

The columns come in this order: how far each generator, AC load and DC load moves towards zero; each unit's reserve;
the segments of each station's set-point; those that cost nothing; and last two for each phase shifter.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from softsplit.oracle.lp.small.arrays import CLOSED, OPEN, UNDECIDED, ArraysHandle, Columns
from softsplit.oracle.lp.small.compiling import (
    Flags,
    GivenFlags,
    Handle,
    HandleType,
    Positions,
    Table,
    Vector,
    entry,
    inner,
    numba_type,
)

#: What a solve is for: an action's cost, a bound on many, the cost at ordered set-points, or the nearest possible ones.
ACTING, BOUNDING, ORDERED, PROJECTING = range(4)
#: A station pays for its distance from three set-points: where it is held, a request, and the request once balanced.
HELD, REQUESTED, BALANCED = range(3)
#: Those part its range into so many segments.
N_SEGMENTS = 4

#: Each column pays its own multiple of this, in $/MW, beside its price. That makes the optimum unique.
_TIE_PRICE = 1e-5
#: A bound pays less. For each 1,000 MW moved it is then at most $0.0004 too high, within the search's margin.
_TIE_PRICE_OF_BOUNDS = 1e-7
#: The multiples spread by 100 %, but by this much in a projection, which so keeps to the least moves as `-v0` does.
_SPREAD_IN_PROJECTIONS = 0.01
#: The angle across an open coupler between two islands moves no flow, and must not sway the choice.
_IDLE_ANGLE_PRICE = 1e-10
#: A set-point that cannot move may be this far beyond its limit, as the solver of a plan leaves it.
_BEYOND_LIMIT_MW = 1e-6


class Terms(NamedTuple):
    """What the study, the operating point, the outage and an agent's order allow and charge.

    Attributes:
        evenness: What a MW from the balanced request counts for, beside one from the request itself.
        tie_size: Per column, the least multiple of the tie price that it pays.
        tie_draw: Per column, a fixed number between 0 and 1.
        point_mw: Each generator's output, then each AC bus's demand, then each DC bus's.
        headroom_mw: For each of `rising_unit`, how far it may rise.
        rise_price: For each of those, its price: `reserve_price`, unless it has one of its own.
        station_range: 2 × converter: the lowest and highest set-point after the outage.
        ordered_range: The same under an order.
        target_mw: 3 × converter: the set-points that a station pays for leaving.
        gamma: Per converter, module 1's share of the rating under an order.
        soft: The converters with a module on each section.
        module_range: 2 × module of those: its lowest and highest injection after the outage, at any γ.
        first_module: The quantity of the first of those modules.
        first_shift: The first column of the phase shifters. They are in degrees, with a `tie_size` of 1 or -1.
    """

    shed_price: float
    curtail_price: float
    redispatch_price: float
    reserve_price: float
    evenness: float
    converters_can_move: bool
    tie_size: Vector
    tie_draw: Vector
    point_mw: Vector
    gen_on: Flags
    rising_unit: Positions
    headroom_mw: Vector
    rise_price: Vector
    station_range: Table
    ordered_range: Table
    target_mw: Table
    gamma: Vector
    soft: Positions
    module_range: Table
    first_module: int
    shift_price: float
    first_shift: int


TermsHandle = Annotated[Any, HandleType([("content", numba_type(Terms))])]


@entry
def hold_terms(terms: Terms) -> TermsHandle:
    """What the functions below take in place of the terms."""
    return Handle(terms)


@inner
def _is_producing(terms: Terms, column: int) -> bool:
    """Whether a generator or load feeds the grid, so that moving it towards zero curtails and does not shed."""
    return (column < len(terms.gen_on)) == (terms.point_mw[column] >= 0.0)


@inner
def _bound_station(columns: Columns, terms: Terms, station: int, first: int, purpose: int, price: float) -> bool:
    """Lay out the segments of a station's set-point. False if it has none within its limits."""
    allowed = terms.ordered_range if purpose >= ORDERED else terms.station_range
    low, high = allowed[0, station], allowed[1, station]
    held = requested = balanced = terms.target_mw[HELD, station]
    if not terms.converters_can_move:
        if not low - _BEYOND_LIMIT_MW <= held <= high + _BEYOND_LIMIT_MW:
            return False
        low = high = held
    if purpose == PROJECTING:
        requested, balanced = terms.target_mw[REQUESTED, station], terms.target_mw[BALANCED, station]
    rest = columns.before[first] = min(max(requested, low), high)

    middle = max(min(held, requested), min(max(held, requested), balanced))
    knees = (min(held, requested, balanced), middle, max(held, requested, balanced), high)
    start = low
    for segment in range(N_SEGMENTS):
        end = min(max(knees[segment], low), high)
        columns.lower[first + segment] = 0.0 if start >= rest else start - end
        columns.upper[first + segment] = end - start if start >= rest else 0.0
        slope = price if start >= held else -price
        if purpose == PROJECTING:
            slope += 1.0 if start >= requested else -1.0
            slope += terms.evenness if start >= balanced else -terms.evenness
        columns.cost[first + segment] = slope
        start = end
    return True


@inner
def _bound_columns(columns: Columns, terms: Terms, purpose: int) -> bool:
    tie_price = _TIE_PRICE_OF_BOUNDS if purpose == BOUNDING else _TIE_PRICE
    spread = _SPREAD_IN_PROJECTIONS if purpose == PROJECTING else 1.0
    paid = 0.0 if purpose == PROJECTING else 1.0
    cost = columns.cost
    for column in range(len(terms.tie_size)):
        cost[column] = tie_price * terms.tie_size[column] * (1.0 + spread * terms.tie_draw[column])
    angle_price = tie_price if purpose == BOUNDING else _IDLE_ANGLE_PRICE
    for column in range(len(terms.tie_size), len(cost), 2):
        cost[column] = angle_price
        cost[column + 1] = -angle_price

    for column in range(terms.first_shift, len(terms.tie_size)):
        cost[column] += paid * terms.shift_price * terms.tie_size[column]

    for column in range(len(terms.point_mw)):
        is_lost = column < len(terms.gen_on) and not terms.gen_on[column]
        before = columns.before[column] = 0.0 if is_lost else terms.point_mw[column]
        columns.lower[column] = min(-before, 0.0)
        columns.upper[column] = max(-before, 0.0)
        price = paid * (terms.curtail_price if _is_producing(terms, column) else terms.shed_price) + cost[column]
        cost[column] = -price if before > 0.0 else price
    first = len(terms.point_mw)
    for unit in range(len(terms.rising_unit)):
        columns.upper[first + unit] = terms.headroom_mw[unit] if terms.gen_on[terms.rising_unit[unit]] else 0.0
        cost[first + unit] += paid * terms.rise_price[unit]

    first += len(terms.rising_unit)
    is_possible = True
    for station in range(len(terms.gamma)):
        price = paid * terms.redispatch_price + cost[first]
        is_possible &= _bound_station(columns, terms, station, first, purpose, price)
        first += N_SEGMENTS
    return is_possible


@entry
def set_state(
    handle: ArraysHandle, of_terms: TermsHandle, opened: GivenFlags, undecided: GivenFlags, purpose: int
) -> bool:
    """Set the LP up for a topology. False if a converter that cannot move is beyond its limit."""
    arrays = handle.content
    terms = of_terms.content
    cuts, quantities = arrays.cuts, arrays.quantities
    for switch in range(len(opened)):
        state = OPEN if opened[switch] else UNDECIDED if undecided[switch] else CLOSED
        cuts.state[cuts.n_for_outages + switch] = state
    for module in range(2 * len(terms.soft)):
        gamma = terms.gamma[terms.soft[module // 2]]
        share = 1.0 if purpose < ORDERED else 1.0 - gamma if module % 2 else gamma
        quantities.least[terms.first_module + module] = share * terms.module_range[0, module]
        quantities.most[terms.first_module + module] = share * terms.module_range[1, module]
    return _bound_columns(arrays.columns, terms, purpose)


@inner
def _totals(columns: Columns, terms: Terms) -> tuple[float, float, float, float]:
    shed_mw = curtailed_mw = raised_mw = redispatch_mw = at_own_prices = 0.0
    for column in range(len(terms.point_mw)):
        cut_mw = -columns.move[column] * np.sign(terms.point_mw[column])
        if _is_producing(terms, column):
            curtailed_mw += cut_mw
        else:
            shed_mw += cut_mw
    first = len(terms.point_mw)
    for unit in range(len(terms.rising_unit)):
        if terms.rise_price[unit] == terms.reserve_price:  # summed first, as the costs of `-v1` are rounded that way
            raised_mw += columns.move[first + unit]
        else:
            at_own_prices += terms.rise_price[unit] * columns.move[first + unit]
    first += len(terms.rising_unit)
    for station in range(len(terms.gamma)):
        setpoint_mw = columns.before[first]
        for segment in range(N_SEGMENTS):
            setpoint_mw += columns.move[first + segment]
        redispatch_mw += abs(setpoint_mw - terms.target_mw[HELD, station])
        first += N_SEGMENTS
    cost = terms.shed_price * shed_mw + terms.curtail_price * curtailed_mw
    cost += terms.reserve_price * raised_mw + terms.redispatch_price * redispatch_mw + at_own_prices
    for column in range(terms.first_shift, len(terms.tie_size)):
        cost += terms.shift_price * abs(columns.move[column])
    return cost, max(shed_mw, 0.0), max(curtailed_mw, 0.0), redispatch_mw


@entry
def totals(handle: ArraysHandle, of_terms: TermsHandle) -> tuple[float, float, float, float]:
    """The last solution's cost in $ without the tie prices, and the MW that it sheds, curtails and redispatches."""
    return _totals(handle.content.columns, of_terms.content)
