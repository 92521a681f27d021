"""The arrays of one small LP, which Python and the compiled loops share.

A *column* is a move away from the operating point, within bounds. A *cut* is a set of branch ends with an angle across
it: a lost or switchable branch, a phase shifter, or those on section 2 of a substation. A *quantity* is whatever may
have a limit. It becomes a *row* of the simplex method only once its limit is broken.

Power is in MW, and angles are in hundredths of a radian.
"""

from typing import Annotated, Any, NamedTuple

from softsplit.oracle.lp.small.compiling import Flags, Handle, HandleType, Positions, Table, Vector, entry, numba_type

#: The states of a cut. A closed one has no angle, an open one carries nothing, and an undecided one may do both.
#: That of a phase shifter carries any flow, and takes its angle from the shifter's own columns.
CLOSED, OPEN, UNDECIDED, SHIFTING = range(4)
#: How a solve ends. The first three are certified.
OPTIMAL, INFEASIBLE, CUT_OFF, UNCERTIFIED = range(4)
#: A limit counts as broken beyond this, as in HiGHS.
TOLERANCE_MW = 1e-7


class Network(NamedTuple):
    """The intact AC grid, with its susceptance matrix factorised as L D Lᵀ.

    Attributes:
        susceptance: Per branch, the MW that one unit of angle drives.
        shift_mw: Per branch, the flow that its phase shift holds back.
        shift_injection_mw: Per bus, the injection that stands for the phase shifts.
        eliminated: For each entry of L below the diagonal, the bus of its column.
        neighbour: The bus of its row.
        multiplier: Its value.
        inverse_diagonal: Per bus, one over its entry of D.
    """

    branch_from: Positions
    branch_to: Positions
    susceptance: Vector
    shift_mw: Vector
    shift_injection_mw: Vector
    eliminated: Positions
    neighbour: Positions
    multiplier: Vector
    inverse_diagonal: Vector


class Cuts(NamedTuple):
    """First one cut for each branch that an outage may lose, then those of the switches, then the phase shifters.

    An open cut is *pinned* if there is a way round it, so that one angle brings its flow to zero. Any other open cut
    parts an island, which must then balance by itself.

    Attributes:
        n_for_outages: How many cuts stand for lost branches.
        first_end: Per cut and one more, where its ends start in the next two arrays.
        end_sign: 1 where the branch starts behind the cut, and -1 where it ends there.
        max_angle: The largest angle across a switch's cut.
        response: Cut × bus: how far each bus's angle falls for a unit across the cut, in the intact grid.
        has_response: Whether that row is worked out yet.
        pinned: The pinned cuts of the present topology.
        stiffness: The MW that an angle across one of those drives through another, factorised as L D Lᵀ.
    """

    n_for_outages: int
    first_end: Positions
    end_branch: Positions
    end_sign: Vector
    max_angle: float
    state: Positions
    response: Table
    has_response: Flags
    pinned: Positions
    stiffness: Table


class Columns(NamedTuple):
    """The columns. The last ones are the angles across the cuts: one upwards and one downwards for each.

    A column feeds up to two *inputs* of the network. The inputs are the injection at each bus, then the injection
    behind each cut, and then the angle across each cut.

    Attributes:
        before: Its value at the operating point.
        move: How far the solution moves it from there, between `lower` and `upper`.
        cost: In $ for each unit of the move, with its tie-breaking price.
    """

    main_input: Positions
    main_weight: Vector
    section_input: Positions
    section_weight: Vector
    before: Vector
    lower: Vector
    upper: Vector
    cost: Vector
    move: Vector


class Quantities(NamedTuple):
    """Each branch's flow, the angle across each cut, the flow through each cut, and then the *sums* of columns.

    Attributes:
        dual: How the cost changes as the limit that the quantity is at moves up.
        n_balances: The first sums are the balances of the AC and DC islands.
        first_term: Per sum and one more, where its terms start in the next two arrays.
    """

    value: Vector
    least: Vector
    most: Vector
    dual: Vector
    is_row: Flags
    n_balances: int
    first_term: Positions
    term_column: Positions
    term_weight: Vector


class Simplex(NamedTuple):
    """The dense LP. Its *variables* are the columns that can move, and then one slack for each row: its value.

    Attributes:
        column: For each of the first variables, its column.
        quantity: For each row, its quantity.
        matrix: Row × variable, without the slacks.
        basic: For each row of the basis, its variable.
        inverse: The inverse of the basis.
        direction: Per variable, 1 if it can rise from its bound, -1 if it can fall, and 0 if it is basic or fixed.
        pivot_row: Per variable, how much the move of one unit mends the variable that leaves the basis.
        candidate: The variables that may enter the basis, with `ratio`.
        pushed: Per row, what some variables add to it.
        reaction: How the basic variables make up for that.
    """

    column: Positions
    quantity: Positions
    matrix: Table
    basic: Positions
    inverse: Table
    value: Vector
    lower: Vector
    upper: Vector
    reduced_cost: Vector
    direction: Vector
    pivot_row: Vector
    candidate: Positions
    ratio: Vector
    pushed: Vector
    reaction: Vector


class Work(NamedTuple):
    """Room for the steps of a solve.

    Attributes:
        inputs: The value of each input.
        bus_angle: Per bus.
        pinned_angle: Per pinned cut.
        weight: Per branch, and then per angle and flow of a cut: its weight in the sum whose factors are wanted.
        factors: Per input, the distribution factor of that sum.
        gradient: Per column, the same.
        broken: The quantities that are beyond their limits, by `excess`.
    """

    inputs: Vector
    bus_angle: Vector
    pinned_angle: Vector
    weight: Vector
    factors: Vector
    gradient: Vector
    broken: Positions
    excess: Vector


class Arrays(NamedTuple):
    """One small LP."""

    network: Network
    cuts: Cuts
    columns: Columns
    quantities: Quantities
    simplex: Simplex
    work: Work


#: A `Handle` whose `content` is `Arrays`.
ArraysHandle = Annotated[Any, HandleType([("content", numba_type(Arrays))])]


@entry
def hold_arrays(arrays: Arrays) -> ArraysHandle:
    """What compiled functions take in place of the arrays."""
    return Handle(arrays)
