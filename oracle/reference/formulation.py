"""Model 1 of Morsy et al. (2025) in Pyomo, one function per family of equations.

Substations are in the paper's augmented form. A node is `("bus", i)`, which is section 1 where the bus can
split, `("second", s)` for section 2 of substation s, or `("aux", e)` for the auxiliary bus of element e.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from softsplit.cases.contingencies import Contingency
from softsplit.common.errors import InputError
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.reference.busbar_faults import exposed, faulted_sides, station_losses, widest_angle_rad
from softsplit.oracle.reference.overloads import has_priced_overloads, shifts_rad

Node = tuple[str, int]
SECTIONS = MODULES = (0, 1)
#: The kinds of outage that the equations below take out of service. Any other would pass for harmless.
_MODELLED_KINDS = ("line", "dcline", "converter", "gen", "busbar")


def build_master(problem: Problem, contingencies: Iterable[int], unavoidable: float = 0.0) -> pyo.ConcreteModel:
    """Model 2 over some contingencies, which is Model 1 if they are all there, and their overloads too.

    The objective leaves out the cost `unavoidable`, so that a solver measures its gap as the study does.
    """
    model = pyo.ConcreteModel()
    add_first_stage(model, problem)
    model.base = pyo.Block()
    add_state(model.base, model, problem, None)
    price_plan(model, problem, unavoidable)
    model.before_action = pyo.Block(pyo.Any)
    model.after = pyo.Block(pyo.Any)
    for contingency in contingencies:
        add_contingency(model, problem, contingency)
    return model


def price_plan(model: pyo.ConcreteModel, problem: Problem, unavoidable: float) -> None:
    """The objective (eq. 6a). A contingency costs nothing until it is added, so every master gives a lower bound."""
    everything = range(len(problem.contingencies))
    if problem.objective == "sum":
        weights = problem.weights.tolist()
        model.action_cost = pyo.Var(everything, domain=pyo.NonNegativeReals)
        security_cost = sum(weights[k] * model.action_cost[k] for k in everything)
    else:
        weights = [1.0] * len(everything)
        security_cost = model.security_cost = pyo.Var(domain=pyo.NonNegativeReals)
    priced = [k for k in everything if has_priced_overloads(problem, problem.contingencies[k])]
    model.overload_cost = pyo.Var(priced, domain=pyo.NonNegativeReals)
    overload_cost = sum(weights[k] * model.overload_cost[k] for k in priced)
    homes = enumerate(problem.home_section.tolist() if problem.move_price else [])
    move_cost = problem.move_price * sum(model.connected[e, 1 - home] for e, home in homes)
    generation_cost = sum(model.gen_cost.values())
    model.total_cost = pyo.Objective(expr=generation_cost + move_cost + overload_cost + security_cost - unavoidable)


def add_contingency(model: pyo.ConcreteModel, problem: Problem, contingency: int) -> None:
    """Add a post-contingency state. Its cost bounds the security cost Γ (eq. 6f), or under `sum` its own part of it."""
    state = model.after[contingency]
    add_state(state, model, problem, problem.contingencies[contingency])
    paid = model.action_cost[contingency] if problem.objective == "sum" else model.security_cost
    state.paid_for = pyo.Constraint(expr=paid >= state.cost)


def build_subproblem(problem: Problem, plan: Plan, contingency: int) -> pyo.ConcreteModel:
    """The inner problem of Model 3 (eqs. 8b, 8c), with outputs, set-points, shifts and sections as constants."""
    model = pyo.ConcreteModel()
    model.produced_mw = np.maximum(plan.gen_mw, 0).tolist()
    model.consumed_mw = np.maximum(-plan.gen_mw, 0).tolist()
    model.setpoint_mw = plan.setpoint_mw.tolist()
    model.shift_deg = problem.controls.shift.at_rest(plan).tolist()
    model.connected = {(e, side): int(chosen == side) for e, chosen in enumerate(plan.section) for side in SECTIONS}
    model.state = pyo.Block()
    add_state(model.state, model, problem, problem.contingencies[contingency])
    model.total_cost = pyo.Objective(expr=model.state.cost)
    return model


def add_first_stage(model: pyo.ConcreteModel, problem: Problem) -> None:
    """Generator outputs and costs (eqs. 6a, 6b), set-points, shifts, and one section per element (eqs. 1a, 1b, 1e)."""
    grid = problem.grid
    low = grid.gen_min_mw.tolist()
    high = grid.gen_max_mw.tolist()
    gens = range(grid.n_gen)
    elements = range(len(problem.elements))
    model.produced_mw = pyo.Var(gens, bounds=lambda _, g: (max(low[g], 0), max(high[g], 0)))
    model.consumed_mw = pyo.Var(gens, bounds=lambda _, g: (max(-high[g], 0), max(-low[g], 0)))
    two_way = [g for g in gens if low[g] < 0 < high[g]]
    model.consuming = pyo.Var(two_way, domain=pyo.Binary)
    model.one_way = pyo.ConstraintList()
    for g in two_way:
        model.one_way.add(model.produced_mw[g] <= high[g] * (1 - model.consuming[g]))
        model.one_way.add(model.consumed_mw[g] <= -low[g] * model.consuming[g])
    model.gen_cost = pyo.Var(gens)
    model.cost_curve = pyo.ConstraintList()
    segments = zip(grid.segment_gen.tolist(), grid.segment_slope.tolist(), grid.segment_intercept.tolist(), strict=True)
    for g, slope, intercept in segments:
        model.cost_curve.add(model.gen_cost[g] >= intercept + slope * (model.produced_mw[g] - model.consumed_mw[g]))
    limits = list(zip(grid.converter_min_mw.tolist(), grid.converter_max_mw.tolist(), strict=True))
    model.setpoint_mw = pyo.Var(range(grid.n_converter), bounds=lambda _, c: limits[c])
    model.shift_deg = _shift_variables(problem)
    model.connected = pyo.Var(elements, SECTIONS, domain=pyo.Binary)
    model.one_section = pyo.Constraint(elements, rule=lambda m, e: m.connected[e, 0] + m.connected[e, 1] == 1)
    for e, side in enumerate([] if problem.fixed_section is None else problem.fixed_section.tolist()):
        model.connected[e, side].setlb(1)


def _shift_variables(problem: Problem) -> pyo.Var:
    ranges = problem.shift_range_deg.T.tolist()
    return pyo.Var(range(len(ranges)), bounds=lambda _, p: tuple(ranges[p]))


def add_state(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None) -> None:
    """All constraints of one state k. `plan` holds the first stage; no outage is the base state, k = 0."""
    if outage is not None:
        _require_modelled(outage)
    grid = problem.grid
    nodes = [("bus", i) for i in range(grid.n_bus)] + [("second", s) for s in range(problem.n_couplers)]
    state.angle_rad = pyo.Var(nodes + [("aux", e) for e in range(len(problem.elements))])
    for reference in np.unique(grid.island, return_index=True)[1].tolist():
        state.angle_rad["bus", reference].setlb(0)
        state.angle_rad["bus", reference].setub(0)
    layout = Layout(problem)
    connect_elements(state, plan, problem, layout, outage)
    split_busbars(state, problem, outage, layout)
    move_phase_shifters(state, plan, problem, outage)
    drive_branches(state, problem, outage, layout)
    limit_module_power(state, problem, outage, layout)
    track_converter_redispatch(state, plan, problem, outage)
    shed_and_curtail(state, plan, problem, outage, layout)
    raise_generators(state, plan, problem, outage, layout)
    trip_generators(state, plan, problem, outage, layout)
    balance_dc_grid(state, problem, outage)
    drive_dc_branches(state, problem, outage)
    balance_ac_nodes(state, layout)
    price_corrections(state, problem)


def _require_modelled(outage: Contingency) -> None:
    for part in outage.parts:
        if part.kind not in _MODELLED_KINDS:
            raise InputError(
                f"{outage.name}: the methods paper and extensive do not model an outage of kind {part.kind!r}. "
                "Leave this contingency out, or use the method fast."
            )


class Layout:
    """Which node each piece of equipment sits on, and what has been injected at each node so far."""

    def __init__(self, problem: Problem) -> None:
        self.injected: defaultdict[Node, list[Any]] = defaultdict(list)
        self._auxiliary: dict[tuple[str, int], Node] = {
            (element.kind, element.index): ("aux", e) for e, element in enumerate(problem.elements)
        }
        self._second = {bus: ("second", s) for s, bus in enumerate(problem.substations)}

    def node(self, kind: str, index: int, bus: int) -> Node:
        """Where a piece of equipment sits: on its auxiliary bus, or on its bus if that cannot split."""
        return self._auxiliary.get((kind, index), ("bus", int(bus)))

    def section(self, bus: int, side: int) -> Node:
        """A section of a bus. Where the bus cannot split, both are the bus."""
        return self._second[bus] if side and bus in self._second else ("bus", int(bus))

    def transfer(self, start: Node, end: Node, flow: Any) -> None:
        """Let power flow from one node to another."""
        self.injected[start].append(-flow)
        self.injected[end].append(flow)


def _within(rows: pyo.ConstraintList, expression: Any, limit: Any) -> None:
    rows.add(expression <= limit)
    rows.add(-expression <= limit)


def connect_elements(
    state: pyo.Block, plan: Any, problem: Problem, layout: Layout, outage: Contingency | None = None
) -> None:
    """Join each auxiliary bus to its chosen section, in angle and in power (eqs. 1c, 1d).

    A faulted section joins nothing. So a branch that ends on it carries nothing, and a load on it has to be shed.
    """
    state.link_mw = pyo.Var(range(len(problem.elements)), SECTIONS)
    state.reconfiguration = pyo.ConstraintList()
    for e, element in enumerate(problem.elements):
        bus = problem.substations[element.substation]
        faulted = faulted_sides(outage, bus)
        apart_rad = widest_angle_rad(problem) if faulted else problem.max_angle_rad
        for side in SECTIONS:
            if side in faulted:
                continue
            section = layout.section(bus, side)
            connected = plan.connected[e, side]
            capacity = float(problem.element_bound_mw[e])
            across = state.angle_rad["aux", e] - state.angle_rad[section]
            _within(state.reconfiguration, across, (1 - connected) * apart_rad)  # (1c)
            _within(state.reconfiguration, state.link_mw[e, side], connected * capacity)  # (1d)
            layout.transfer(("aux", e), section, state.link_mw[e, side])


def split_busbars(state: pyo.Block, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """A closed coupler makes one node of two sections; an open one carries nothing (eqs. 2a-2d).

    That of a faulted bus-bar is out of service: it joins nothing, and no action opens it. The binaries of the
    switchable lines follow those of the couplers.
    """
    switches = range(problem.n_couplers + len(problem.switchable_lines))
    state.closed = pyo.Var(switches, domain=pyo.Binary, bounds=(int(outage is None), 1))  # (2a, 2d)
    state.coupler_mw = pyo.Var(range(problem.n_couplers))
    state.splitting = pyo.ConstraintList()
    for s, bus in enumerate(problem.substations):
        if faulted_sides(outage, bus):
            state.closed[s].setlb(1)
            continue
        capacity = float(problem.coupler_bound_mw[s])
        across = state.angle_rad["bus", bus] - state.angle_rad["second", s]
        _within(state.splitting, across, (1 - state.closed[s]) * problem.max_angle_rad)  # (2b)
        _within(state.splitting, state.coupler_mw[s], state.closed[s] * capacity)  # (2c)
        layout.transfer(("bus", bus), ("second", s), state.coupler_mw[s])
    if problem.open_limit < len(switches):
        state.splitting.add(sum(1 - state.closed[s] for s in switches) <= problem.open_limit)


def _lost(outage: Contingency | None, kind: str, index: int) -> bool:
    return outage is not None and index in outage.lost(kind)


def _rating(rating_mw: Any, lost: bool) -> tuple[float, float]:
    return (0.0, 0.0) if lost else (-float(rating_mw), float(rating_mw))


def move_phase_shifters(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None) -> None:
    """After an outage, and not before, a shift may leave the plan's. This is not in the paper."""
    shifters = range(len(problem.phase_shifters))
    state.shift_deg = _shift_variables(problem)
    state.shifted_deg = pyo.Var(shifters, bounds=(0, 0 if outage is None else None))
    state.shifting = pyo.ConstraintList()
    for p in shifters:
        _within(state.shifting, state.shift_deg[p] - plan.shift_deg[p], state.shifted_deg[p])


def drive_branches(state: pyo.Block, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """AC flows follow the angles, within their ratings (eqs. 6d, 6e): after an outage, the emergency ones.

    A switchable line that is open carries nothing, and has an angle across it as a coupler has.
    """
    grid = problem.grid
    rating_mw = problem.rating_mw if outage is None else problem.emergency_rating_mw
    state.flow_mw = pyo.Var(range(grid.n_branch), bounds=lambda _, b: _rating(rating_mw[b], _lost(outage, "line", b)))
    state.power_flow = pyo.ConstraintList()
    shift_rad = shifts_rad(problem, state)
    closed = {b: state.closed[s] for s, b in enumerate(problem.switchable_lines, problem.n_couplers)}
    for b in range(grid.n_branch):
        start = layout.node("from", b, grid.branch_from[b])
        end = layout.node("to", b, grid.branch_to[b])
        layout.transfer(start, end, state.flow_mw[b])
        if _lost(outage, "line", b):
            if b in closed:
                closed[b].setlb(1)
            continue
        susceptance = float(grid.susceptance_mw[b])
        drop = state.angle_rad[start] - state.angle_rad[end] - shift_rad[b]
        if b in closed:
            _within(state.power_flow, state.flow_mw[b], closed[b] * float(problem.flow_bound_mw[b]))
            across_mw = abs(susceptance) * problem.max_angle_rad
            _within(state.power_flow, state.flow_mw[b] - susceptance * drop, (1 - closed[b]) * across_mw)
        else:
            state.power_flow.add(state.flow_mw[b] == susceptance * drop)


def limit_module_power(state: pyo.Block, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """Keep converters within their ratings (eq. 3e), shared between two modules by γ (eqs. 4a-4c)."""
    grid = problem.grid
    converters = range(grid.n_converter)
    state.module_mw = pyo.Var(converters, MODULES if problem.modular else (0,))
    is_free = problem.gamma == "free"
    state.gamma = pyo.Var(converters if problem.modular and is_free else (), bounds=(0, 1))  # (4a)
    state.converter_mw = pyo.Expression(converters, rule=lambda s, c: sum(s.module_mw[c, :]))
    state.module_limits = pyo.ConstraintList()
    for c in converters:
        low, high = (float(limit[c]) for limit in problem.converter_range_mw)
        bus = int(grid.converter_bus[c])
        if problem.modular:
            gamma: Any = state.gamma[c] if is_free else problem.gamma
            shares = [gamma, 1 - gamma]  # (4b, 4c)
            nodes = [layout.section(bus, side) for side in SECTIONS]
        else:
            shares = [1]  # (3e)
            nodes = [layout.node("converter", c, bus)]
        parts = outage.parts if outage else ()
        failed = [part.module or 0 for part in parts if (part.kind, part.index) == ("converter", c)]
        if problem.modular:
            failed += faulted_sides(outage, bus)
            if failed and problem.module_outage == "station":
                shares = [0, 0]
            elif failed and problem.module_outage == "half" and is_free:
                shares = [0.5, 0.5]
        for module in failed:
            shares[module] = 0
        for module, (share, node) in enumerate(zip(shares, nodes, strict=True)):
            state.module_limits.add(state.module_mw[c, module] <= share * high)
            state.module_limits.add(state.module_mw[c, module] >= share * low)
            layout.injected[node].append(state.module_mw[c, module])


def track_converter_redispatch(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None) -> None:
    """Measure how far each station's net exchange moves from its set-point after droop (eq. 5a), if it may move."""
    converters = range(problem.grid.n_converter)
    may_move = problem.redispatch and outage is not None
    state.redispatch_mw = pyo.Var(converters, bounds=(0, None if may_move else 0))
    state.redispatch = pyo.ConstraintList()
    cases = [(np.eye(len(converters)), 0)]
    if outage is not None and problem.droop:
        cases = [(problem.droop_matrix(lost), other) for lost, other in station_losses(plan, problem, outage)]
    # A station's output and its set-point after droop are each within the sum of all ratings.
    furthest_mw = 2 * float(problem.converter_rating_mw.sum())
    for (held, other_case), c in itertools.product(cases, converters):
        setpoint_mw = sum(float(held[c, giver]) * plan.setpoint_mw[giver] for giver in np.flatnonzero(held[c]).tolist())
        allowed_mw = state.redispatch_mw[c] + furthest_mw * other_case
        _within(state.redispatch, state.converter_mw[c] - setpoint_mw, allowed_mw)


def shed_and_curtail(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """After an outage, and not before, loads and generators may go towards zero (eqs. 6g-6i)."""
    grid = problem.grid
    allowed = int(outage is not None)
    demand = np.concatenate([grid.demand_mw, grid.dc_load_mw]).tolist()  # AC buses, then DC buses
    state.load_cut_mw = pyo.Var(range(len(demand)), bounds=lambda _, i: sorted((0, allowed * demand[i])))  # (6g, 6i)
    for i in range(grid.n_bus):
        layout.injected[layout.node("load", i, i)].append(state.load_cut_mw[i] - demand[i])
    state.curtailed_mw = pyo.Var(range(grid.n_gen), domain=pyo.NonNegativeReals)
    state.intake_shed_mw = pyo.Var(np.flatnonzero(grid.gen_min_mw < 0).tolist(), domain=pyo.NonNegativeReals)
    state.curtailment = pyo.ConstraintList()
    for g in range(grid.n_gen):
        state.curtailment.add(state.curtailed_mw[g] <= allowed * plan.produced_mw[g])  # (6h)
        output = plan.produced_mw[g] - state.curtailed_mw[g]
        if g in state.intake_shed_mw:
            state.curtailment.add(state.intake_shed_mw[g] <= allowed * plan.consumed_mw[g])
            output += state.intake_shed_mw[g] - plan.consumed_mw[g]
        if not _lost(outage, "gen", g):  # a lost unit injects nothing, and so has no need of a cut
            layout.injected[layout.node("gen", g, grid.gen_bus[g])].append(output)


def raise_generators(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """After an outage a unit may rise by its reserve, and never above Pmax. This is not in the paper."""
    grid = problem.grid
    max_mw = grid.gen_max_mw.tolist()
    units = [g for g in problem.rising_units.tolist() if outage is not None and not _lost(outage, "gen", g)]
    most_mw = problem.most_rise_mw(grid.gen_max_mw).tolist()
    state.reserve_mw = pyo.Var(units, bounds=lambda _, g: (0, most_mw[g]))
    state.capacity = pyo.ConstraintList()
    for g in units:
        state.capacity.add(plan.produced_mw[g] + state.reserve_mw[g] <= max_mw[g])
        layout.injected[layout.node("gen", g, grid.gen_bus[g])].append(state.reserve_mw[g])


def trip_generators(state: pyo.Block, plan: Any, problem: Problem, outage: Contingency | None, layout: Layout) -> None:
    """A unit on a faulted bus-bar loses its output at no cost, as in its own outage. This is not in the paper."""
    grid = problem.grid
    on_fault = exposed(plan, problem, outage, "gen")
    state.tripped_mw = pyo.Var(list(on_fault))
    state.tripping = pyo.ConstraintList()
    for g, is_lost in on_fault.items():
        _within(state.tripping, state.tripped_mw[g], is_lost * float(max(grid.gen_max_mw[g], -grid.gen_min_mw[g])))
        layout.injected[layout.node("gen", g, grid.gen_bus[g])].append(-state.tripped_mw[g])


def balance_dc_grid(state: pyo.Block, problem: Problem, outage: Contingency | None) -> None:
    """The DC grid is a lossless network flow behind lossless converters (eqs. 3a-3d)."""
    grid = problem.grid
    state.dc_flow_mw = pyo.Var(
        range(grid.n_dc_branch), bounds=lambda _, b: _rating(grid.dc_rating_mw[b], _lost(outage, "dcline", b))
    )
    net = [state.load_cut_mw[grid.n_bus + i] - load for i, load in enumerate(grid.dc_load_mw.tolist())]
    for c, dc_bus in enumerate(grid.converter_dc_bus):
        net[dc_bus] = net[dc_bus] - state.converter_mw[c]  # (3d)
    for b, (start, end) in enumerate(zip(grid.dc_branch_from, grid.dc_branch_to, strict=True)):
        net[start] = net[start] - state.dc_flow_mw[b]  # (3b)
        net[end] = net[end] + state.dc_flow_mw[b]
    state.dc_balance = pyo.Constraint(range(grid.n_dc_bus), rule=lambda _, i: net[i] == 0)  # (3a)


def drive_dc_branches(state: pyo.Block, problem: Problem, outage: Contingency | None) -> None:
    """In a resistive DC grid, resistance × flow is the voltage drop along each branch. This is not in the paper."""
    grid = problem.grid
    if problem.dc_resistance_pu is None:
        return
    resistance = problem.dc_resistance_pu / (problem.dc_resistance_pu.max() or 1.0)  # only their ratios matter
    state.dc_voltage = pyo.Var(range(grid.n_dc_bus))
    state.ohms_law = pyo.ConstraintList()
    for b, (start, end) in enumerate(zip(grid.dc_branch_from.tolist(), grid.dc_branch_to.tolist(), strict=True)):
        if not _lost(outage, "dcline", b):
            drop = state.dc_voltage[start] - state.dc_voltage[end]
            state.ohms_law.add(float(resistance[b]) * state.dc_flow_mw[b] == drop)


def balance_ac_nodes(state: pyo.Block, layout: Layout) -> None:
    """What enters a node leaves it (eq. 6c)."""
    state.balance = pyo.ConstraintList()
    for terms in layout.injected.values():
        state.balance.add(sum(terms) == 0)


def price_corrections(state: pyo.Block, problem: Problem) -> None:
    """The cost of all that this state sheds, curtails, raises, moves and opens (the right side of eq. 6f)."""
    demand = np.concatenate([problem.grid.demand_mw, problem.grid.dc_load_mw])
    cut_price = np.where(demand > 0, problem.shed_price, -problem.curtail_price).tolist()
    state.cost = pyo.Expression(
        expr=sum(price * state.load_cut_mw[i] for i, price in enumerate(cut_price))
        + problem.shed_price * sum(state.intake_shed_mw.values())
        + problem.curtail_price * sum(state.curtailed_mw.values())
        + sum(float(problem.reserve_prices[g]) * raised_mw for g, raised_mw in state.reserve_mw.items())
        + problem.redispatch_price * sum(state.redispatch_mw.values())
        + problem.shift_price * sum(state.shifted_deg.values())
        + problem.switch_price * sum(1 - closed for closed in state.closed.values())
    )
