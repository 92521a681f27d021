"""The columns of each table of a plan, and its rows."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import loading_of
from softsplit.common.csv_writing import DECIMALS
from softsplit.oracle.explaining.operations import voltage_operations
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.topology import Topology
from softsplit.oracle.tables.actions import ACTION_COLUMNS, STEP_COLUMNS, Row
from softsplit.oracle.tables.equipment import Equipment, Piece, title_of
from softsplit.oracle.tables.states import AcStates, DcStates, Flows

_OF_A_BRANCH = ("element", "kind", "source_name", "id", "from_bus", "from_bus_name", "to_bus", "to_bus_name")
_OF_ITS_FLOW = ("flow_before_mw", "flow_mw", "flow_mvar", "limit", "loading_before", "loading")
#: The tables with `model` have rows for each model, and in a day plan for each operating point.
COLUMNS = {
    "dispatch": ("model", *Piece._fields, "mw", "loss_mw", "shift_deg", "tap", "voltage_pu", "mvar"),
    "sections": ("substation", "element", "section", "ac_section", "kind", "source_name", "id", "end", "bus_name"),
    "outages": ("contingency", "outage", *Piece._fields),
    "actions": ("model", *ACTION_COLUMNS, "ac_clean", "flows_left_out"),
    "steps": ("model", *STEP_COLUMNS),
    "flows": ("model", "contingency", *_OF_A_BRANCH, "in_service", "monitored", *_OF_ITS_FLOW),
}


def section_rows(problem: Problem, section: Ints, ac_section: Ints | None) -> Iterator[Row]:
    """A row for each element of each switchable substation. A repair may leave one that it never splits as it is."""
    equipment = Equipment(problem)
    for i, element in enumerate(problem.elements):
        name, kind, source_name, number, bus, bus_name = equipment.at_substation(element)
        end = element.kind if element.is_end else ""
        in_ac = None if ac_section is None else int(ac_section[i]) + 1
        yield bus, name, int(section[i]) + 1, in_ac, kind, source_name, number, end, bus_name


def outage_rows(problem: Problem, section: Ints) -> Iterator[Row]:
    """A row for each piece of equipment that each contingency takes out."""
    equipment = Equipment(problem)
    for outage in problem.contingencies:
        topology = Topology(problem, section, outage)
        losses = topology.losses
        lost = [equipment.modules[station][module] for station, module in losses.modules]
        for pieces, positions in (
            (equipment.lines, losses.branches),
            (equipment.dc_lines, losses.dc_branches),
            (equipment.gens, losses.gens),
            (equipment.converters, np.flatnonzero(topology.station_share == 0).tolist()),  # a module may trip it
            (equipment.loads, losses.loads),
        ):
            lost += [pieces[i] for i in positions]
        yield from ((title_of(outage), outage.name, *piece) for piece in lost)


def dispatch_rows(states: DcStates) -> Iterator[Row]:
    """The operating point before any contingency."""
    problem, point, equipment = states.problem, states.point, states.rows.equipment
    repair = states.solution.ac if isinstance(states, AcStates) else None
    voltage_pu = {each.element: each.after for each in voltage_operations(states.solution, None)} if repair else {}

    def row(
        piece: Piece,
        mw: float | None = None,
        loss_mw: float | None = None,
        shift_deg: float | None = None,
        mvar: float | None = None,
    ) -> Row:
        tap = None if shift_deg is None else states.rows.tap_at(piece.element, shift_deg)
        return *piece, mw, loss_mw, shift_deg, tap, voltage_pu.get(piece.element), mvar

    loss_mw = repeat(None) if point.loss_mw is None else point.loss_mw.tolist()
    yield from map(row, equipment.gens, point.output_mw.tolist(), loss_mw)
    yield from map(row, equipment.converters, point.setpoint_mw.tolist())
    yield from (row(module) for pair in equipment.modules for module in pair if module.element in voltage_pu)
    for branch, shift_deg in zip(problem.phase_shifters, problem.controls.shift.at_rest(point).tolist(), strict=True):
        yield row(equipment.lines[branch], shift_deg=shift_deg)
    for loads, drawn_mw in ((equipment.loads, point.demand_mw), (equipment.dc_loads, point.dc_load_mw)):
        yield from (row(load, mw) for load, mw in zip(loads, drawn_mw.tolist(), strict=True) if mw)
    if repair and (ac := problem.grid.ac) is not None:
        for bus in np.flatnonzero(ac.shunt_mvar).tolist():
            yield row(equipment.shunt(bus), mvar=float(ac.shunt_mvar[bus]))


def action_row(states: DcStates, outage: Contingency, min_loading: float) -> Row:
    """The row of one contingency in `actions`."""
    solution = states.solution
    before, after = states.around_action(outage)
    counts = states.problem.is_monitored
    loadings = (None if np.isnan(each.mw).any() else each.loading * counts for each in (before, after))
    row = states.rows.at_loadings(outage, solution.actions[outage.name], *loadings)
    is_clean = outage.name not in solution.ac.unclean if solution.ac and isinstance(states, AcStates) else None
    return *row, is_clean, int(_left_out(before, after, min_loading).sum())


def step_rows(states: DcStates, outage: Contingency) -> list[Row]:
    """The rows of one contingency in `steps`."""
    voltages = voltage_operations(states.solution, outage) if isinstance(states, AcStates) else []
    return states.rows.steps(states.point, outage, states.solution.actions[outage.name], voltages)


def flow_rows(states: DcStates, outage: Contingency | None, min_loading: float) -> Iterator[Row]:
    """The rows of one state in `flows`. None is the intact grid, which has all of them."""
    grid = states.problem.grid
    equipment = states.rows.equipment
    action = None if outage is None else states.solution.actions[outage.name]
    topology = Topology(states.problem, states.plan.section, outage, None if action is None else action.open)
    title = BASE if outage is None else title_of(outage)
    before, after = (Flows.unknown(grid.n_branch), states.intact) if outage is None else states.around_action(outage)

    kept = np.flatnonzero(~_left_out(before, after, min_loading))
    loadings = (np.where(np.isfinite(flows.limit), flows.loading, np.nan) for flows in (before, after))
    numbers = (before.mw, after.mw, after.mvar, np.where(np.isfinite(after.limit), after.limit, np.nan), *loadings)
    columns = (np.arange(grid.n_branch), grid.branch_to, topology.branch_on, states.problem.is_monitored, *numbers)
    for branch, to_bus, *values in zip(*(column[kept].tolist() for column in columns), strict=True):
        yield title, *equipment.lines[branch], *equipment.buses[to_bus], *values

    dc_flow_mw = states.solution.dc_flow_mw if action is None else action.dc_flow_mw
    assert dc_flow_mw is not None
    for branch, piece in enumerate(equipment.dc_lines):
        flow_mw, limit_mw = dc_flow_mw[branch], grid.dc_rating_mw[branch]
        limit, loading = (limit_mw, loading_of(flow_mw, limit_mw).item()) if np.isfinite(limit_mw) else (None, None)
        ends = (*piece, *equipment.dc_buses[grid.dc_branch_to[branch]])
        yield title, *ends, branch not in topology.losses.dc_branches, True, None, flow_mw, None, limit, None, loading


def _left_out(before: Flows, after: Flows, min_loading: float) -> Bools:
    """The AC branches that are known to be below a loading, both before the action and after it."""
    highest = np.maximum(before.loading, after.loading)  # NaN if either is
    return np.asarray(highest.round(DECIMALS) < min_loading)
