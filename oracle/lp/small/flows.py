"""The power flow of a topology and its distribution factors, compiled. Both come from the intact grid's factors.

An open cut acts as a phase shifter whose angle brings its own flow to zero, as in `network/factors.py`.
"""

from softsplit.oracle.lp.small.arrays import OPEN, ArraysHandle, Columns, Cuts, Network, Quantities, Work
from softsplit.oracle.lp.small.compiling import GivenVector, Positions, Vector, entry, inner

#: A cut whose stiffness is below this share of its branches' susceptance has no way round it.
_NO_STIFFNESS = 1e-9
#: A factor that is this small beside the terms that it was summed from is what rounding left of a zero.
_CANCELLED = 1e-11


@inner
def _solve_angles(network: Network, values: Vector) -> None:
    """Turn the injections at the buses into their angles in the intact grid."""
    eliminated, neighbour, multiplier = network.eliminated, network.neighbour, network.multiplier
    for place in range(len(multiplier)):
        values[neighbour[place]] -= multiplier[place] * values[eliminated[place]]
    for bus in range(len(network.inverse_diagonal)):
        values[bus] *= network.inverse_diagonal[bus]
    for place in range(len(multiplier) - 1, -1, -1):
        values[eliminated[place]] -= multiplier[place] * values[neighbour[place]]


@entry
def intact_flows(
    handle: ArraysHandle, point_mw: Vector, setpoint_mw: GivenVector, converter_bus: Positions, flow_mw: Vector
) -> None:
    """Write the flows of the intact grid at an operating point, whose powers are those of the first columns."""
    network, _, columns, _, _, work = handle.content
    bus_angle = work.bus_angle
    for bus in range(len(bus_angle)):
        bus_angle[bus] = network.shift_injection_mw[bus]
    for column in range(len(point_mw)):
        bus_angle[columns.main_input[column]] += columns.main_weight[column] * point_mw[column]
    for station in range(len(setpoint_mw)):
        bus_angle[converter_bus[station]] += setpoint_mw[station]
    _solve_angles(network, bus_angle)
    for branch in range(len(flow_mw)):
        drop = bus_angle[network.branch_from[branch]] - bus_angle[network.branch_to[branch]]
        flow_mw[branch] = network.susceptance[branch] * drop - network.shift_mw[branch]


@inner
def _inject_along(network: Network, cuts: Cuts, cut: int, angle: float, injection_mw: Vector) -> None:
    """Inject at the ends of a cut's branches what an angle across it would drive along them."""
    for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
        branch = cuts.end_branch[end]
        mw = angle * cuts.end_sign[end] * network.susceptance[branch]
        injection_mw[network.branch_from[branch]] += mw
        injection_mw[network.branch_to[branch]] -= mw


@inner
def _solve_pinned(cuts: Cuts, n_pinned: int, values: Vector) -> None:
    """Turn the flows through the pinned cuts into the angles that take them off."""
    stiffness = cuts.stiffness
    for later in range(n_pinned):
        total = values[later]
        for earlier in range(later):
            total -= stiffness[later, earlier] * values[earlier]
        values[later] = total
    for position in range(n_pinned):
        values[position] /= stiffness[position, position]
    for later in range(n_pinned - 1, 0, -1):
        angle = values[later]
        for earlier in range(later):
            values[earlier] -= stiffness[later, earlier] * angle


@inner
def pin_cuts(network: Network, cuts: Cuts, work: Work) -> int:
    """Find the open cuts that have a way round them, factorise their stiffness, and return how many they are."""
    stiffness = cuts.stiffness
    own_mw = work.weight  # per branch, what a unit across the cut in hand drives by itself
    coupling = work.pinned_angle
    for branch in range(len(network.susceptance)):
        own_mw[branch] = 0.0
    n_pinned = 0
    for cut in range(len(cuts.state)):
        if cuts.state[cut] != OPEN:
            continue
        response = cuts.response[cut]
        if not cuts.has_response[cut]:
            for bus in range(len(response)):
                response[bus] = 0.0
            _inject_along(network, cuts, cut, 1.0, response)
            _solve_angles(network, response)
            cuts.has_response[cut] = True

        susceptance = 0.0
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            branch = cuts.end_branch[end]
            own_mw[branch] += cuts.end_sign[end] * network.susceptance[branch]
            susceptance += abs(network.susceptance[branch])
        cuts.pinned[n_pinned] = cut
        for position in range(n_pinned + 1):
            other = cuts.pinned[position]
            through_mw = 0.0
            for end in range(cuts.first_end[other], cuts.first_end[other + 1]):
                branch = cuts.end_branch[end]
                drop = response[network.branch_from[branch]] - response[network.branch_to[branch]]
                through_mw += cuts.end_sign[end] * (own_mw[branch] - network.susceptance[branch] * drop)
            coupling[position] = through_mw
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            own_mw[cuts.end_branch[end]] = 0.0

        # Eliminate the cuts before it. L is kept above the diagonal too, so that this loop runs along a row.
        for earlier in range(n_pinned):
            through_mw = coupling[earlier]
            stiffness[n_pinned, earlier] = stiffness[earlier, n_pinned] = through_mw / stiffness[earlier, earlier]
            multipliers = stiffness[earlier, earlier + 1 : n_pinned + 1]
            rest = coupling[earlier + 1 : n_pinned + 1]
            for later in range(len(rest)):
                rest[later] -= multipliers[later] * through_mw
        if abs(coupling[n_pinned]) > _NO_STIFFNESS * susceptance:
            stiffness[n_pinned, n_pinned] = coupling[n_pinned]
            n_pinned += 1
    return n_pinned


@inner
def _drive(network: Network, cuts: Cuts, cut: int, angle: float, flow_mw: Vector) -> None:
    """Add what an angle across a cut drives along its own branches."""
    for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
        branch = cuts.end_branch[end]
        flow_mw[branch] += angle * cuts.end_sign[end] * network.susceptance[branch]


@inner
def evaluate(network: Network, cuts: Cuts, columns: Columns, quantities: Quantities, work: Work, n_pinned: int) -> None:
    """Work out every quantity from the columns' moves, by a power flow that does not use the LP's rows."""
    n_bus, n_branch, n_cut = len(work.bus_angle), len(network.susceptance), len(cuts.state)
    inputs, bus_angle = work.inputs, work.bus_angle
    flow_mw = quantities.value
    cut_angle = quantities.value[n_branch:]
    cut_flow_mw = quantities.value[n_branch + n_cut :]
    sums = quantities.value[n_branch + 2 * n_cut :]

    for place in range(len(inputs)):
        inputs[place] = 0.0
    for column in range(len(columns.move)):
        value = columns.before[column] + columns.move[column]
        inputs[columns.main_input[column]] += columns.main_weight[column] * value
        if columns.section_weight[column] != 0.0:
            inputs[columns.section_input[column]] += columns.section_weight[column] * value
    for row in range(len(sums)):
        total = 0.0
        for term in range(quantities.first_term[row], quantities.first_term[row + 1]):
            column = quantities.term_column[term]
            total += quantities.term_weight[term] * (columns.before[column] + columns.move[column])
        sums[row] = total

    # The bus angles with every pinned cut still closed
    for bus in range(n_bus):
        bus_angle[bus] = inputs[bus] + network.shift_injection_mw[bus]
    for branch in range(n_branch):
        flow_mw[branch] = -network.shift_mw[branch]
    for cut in range(n_cut):
        cut_angle[cut] = inputs[n_bus + n_cut + cut]
        if cut_angle[cut] != 0.0:
            _inject_along(network, cuts, cut, -cut_angle[cut], bus_angle)
            _drive(network, cuts, cut, cut_angle[cut], flow_mw)
    _solve_angles(network, bus_angle)

    # The angles that open them
    for position in range(n_pinned):
        cut = cuts.pinned[position]
        through_mw = inputs[n_bus + cut]
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            branch = cuts.end_branch[end]
            drop = bus_angle[network.branch_from[branch]] - bus_angle[network.branch_to[branch]]
            through_mw -= cuts.end_sign[end] * (flow_mw[branch] + network.susceptance[branch] * drop)
        work.pinned_angle[position] = through_mw
    _solve_pinned(cuts, n_pinned, work.pinned_angle)
    for position in range(n_pinned):
        cut = cuts.pinned[position]
        angle = cut_angle[cut] = work.pinned_angle[position]
        _drive(network, cuts, cut, angle, flow_mw)
        response = cuts.response[cut]
        for bus in range(n_bus):
            bus_angle[bus] -= angle * response[bus]

    for branch in range(n_branch):
        drop = bus_angle[network.branch_from[branch]] - bus_angle[network.branch_to[branch]]
        flow_mw[branch] += network.susceptance[branch] * drop
    for cut in range(n_cut):
        through_mw = inputs[n_bus + cut]
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            through_mw -= cuts.end_sign[end] * flow_mw[cuts.end_branch[end]]
        cut_flow_mw[cut] = through_mw


@inner
def _weigh_cut(cuts: Cuts, cut: int, weight: float, work: Work) -> None:
    """Add the flow through a cut to the weighted sum: what is injected behind it, less what its branches take away."""
    work.factors[len(work.bus_angle) + cut] += weight
    for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
        work.weight[cuts.end_branch[end]] -= weight * cuts.end_sign[end]


@inner
def distribution_factors(network: Network, cuts: Cuts, work: Work, n_pinned: int) -> None:
    """How the sum that `work.weight` describes changes with each input. This uses the weights up.

    The susceptance matrix is symmetric, so one solve gives the factors of all buses.
    """
    n_bus, n_branch, n_cut = len(work.bus_angle), len(network.susceptance), len(cuts.state)
    weight, factors = work.weight, work.factors
    for place in range(len(factors)):
        factors[place] = 0.0
    for cut in range(n_cut):
        if weight[n_branch + n_cut + cut] != 0.0:
            _weigh_cut(cuts, cut, weight[n_branch + n_cut + cut], work)

    # What the sum gains from the angle across each pinned cut
    gain = work.pinned_angle
    for position in range(n_pinned):
        cut = cuts.pinned[position]
        total = weight[n_branch + cut]
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            branch = cuts.end_branch[end]
            total += cuts.end_sign[end] * network.susceptance[branch] * weight[branch]
        gain[position] = total
    for branch in range(n_branch):
        if weight[branch] != 0.0:
            mw = weight[branch] * network.susceptance[branch]
            start, end_bus = network.branch_from[branch], network.branch_to[branch]
            factors[start] += mw
            factors[end_bus] -= mw
            for position in range(n_pinned):
                cut = cuts.pinned[position]
                gain[position] -= mw * (cuts.response[cut, start] - cuts.response[cut, end_bus])

    # Those angles follow from what the cuts would carry if they were closed, so these flows join the sum.
    _solve_pinned(cuts, n_pinned, gain)
    for position in range(n_pinned):
        _weigh_cut(cuts, cuts.pinned[position], gain[position], work)
        _inject_along(network, cuts, cuts.pinned[position], -gain[position], factors)
    _solve_angles(network, factors)

    for cut in range(n_cut):
        total = size = 0.0
        for end in range(cuts.first_end[cut], cuts.first_end[cut + 1]):
            branch = cuts.end_branch[end]
            at_start, at_end = factors[network.branch_from[branch]], factors[network.branch_to[branch]]
            total += cuts.end_sign[end] * network.susceptance[branch] * (weight[branch] - at_start + at_end)
            size += abs(network.susceptance[branch]) * (abs(weight[branch]) + abs(at_start) + abs(at_end))
        factors[n_bus + n_cut + cut] = total if abs(total) > _CANCELLED * size else 0.0
