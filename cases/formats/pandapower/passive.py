"""Have pandapower convert the branches and the fixed demand of a network, and say what it passes over."""

import copy
from typing import Any

import numpy as np

from softsplit.cases.formats.pandapower.columns import controllable, in_service, note_rows, numbers_or, option
from softsplit.cases.formats.pandapower.ratings import RATED
from softsplit.cases.grid import Bools, Floats

_UNMODELLED = ("source_dc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "tcsc", "svc", "ssc", "controller")
_READ_FROM_TABLES = ("ext_grid", "gen", "sgen", "dcline", "bus_dc", "line_dc", "load_dc", "vsc")
# The options of `runpp` that bear on the branches, and on nothing else.
_BRANCH_OPTIONS = (
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "consider_line_temperature"),
)
_SHIFTS = {"trafo": ("shift_degree",), "trafo3w": ("shift_mv_degree", "shift_lv_degree")}
_STEPPING_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_FULL_TURN_DEG = 360


def convert_passive_network(net: Any) -> tuple[Any, dict[str, Any]]:
    """A copy with only the fixed demand and one circuit of each branch, and pandapower's tables of all its rows."""
    from pandapower import create_ext_grid
    from pandapower.converter.pypower.to_ppc import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    passive = copy.deepcopy(net)
    for kind in (*_READ_FROM_TABLES, *_UNMODELLED):
        if kind in passive:
            passive[kind] = passive[kind].iloc[:0].copy()
    for kind in ("load", "storage"):
        passive[kind] = passive[kind][~controllable(net, kind)].copy()
    for kind in RATED:
        passive[kind]["max_loading_percent"] = numbers_or(net[kind], "max_loading_percent", np.nan)
    for kind in ("line", "trafo"):
        passive[kind]["parallel"] = 1
    for kind, columns in _SHIFTS.items():
        for column in columns:
            passive[kind][column] = numbers_or(net[kind], column, np.nan_to_num(_of_type(net, kind, column)))
        passive[kind]["tap_dependent_impedance"] = _follows_characteristic(net, kind)
    create_ext_grid(passive, net.bus.index[net.bus.in_service][0])
    # to_ppc sets the options, but returns only the rows in service, by which ids would shift.
    to_ppc(passive, init="flat", mode="pf", check_connectivity=False, voltage_depend_loads=False)
    passive._options |= {name: option(net, name, passive._options[name]) for name in _BRANCH_OPTIONS}
    if _has_losses_at_star(net):
        passive._options["trafo3w_losses"] = "hv"
    return passive, _pd2ppc(passive)[0]


def notes_on_conversion(net: Any) -> list[str]:
    """Where pandapower, and so the grid, does not do what the tables seem to say."""
    notes = []
    for kind, columns in _SHIFTS.items():
        table = net[kind]
        gaps_deg = [numbers_or(table, column, np.nan) - _of_type(net, kind, column) for column in columns]
        has_characteristic = numbers_or(table, "tap_dependent_impedance", 0) != 0
        remarks = {
            "A transformer's own phase shift counts, as in pandapower, although its std_type has another": (
                (np.nan_to_num(gaps_deg) % _FULL_TURN_DEG).any(axis=0)
            ),
            "A tap off its neutral position is ignored, as in pandapower, for lack of a tap_changer_type": (
                _has_idle_tap(table, "tap") | _has_idle_tap(table, "tap2")
            ),
            "tap_dependent_impedance is ignored. Give the values in net.trafo_characteristic_table": (
                has_characteristic & ~_follows_characteristic(net, kind)
            ),
        }
        for remark, rows in (remarks | _faulty_tap_tables(net, kind)).items():
            notes += note_rows(net, kind, rows, remark)
    if _has_losses_at_star(net):
        remark = "Iron losses are in the high-voltage winding, although trafo3w_losses puts them at the star point"
        notes += note_rows(net, "trafo3w", in_service(net.trafo3w), remark)
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        remark = "The three phases are added up, as by runpp, whereas rundcpp leaves them out"
        notes += note_rows(net, kind, in_service(net[kind]), remark)
    return notes


def _has_losses_at_star(net: Any) -> bool:
    """There they would be a load, which the transformer's outage cuts off."""
    return str(option(net, "trafo3w_losses", "hv")).lower() == "star"


def _of_type(net: Any, kind: str, column: str) -> Floats:
    """What each row's standard type has for a column, or NaN."""
    types = (net.get("std_types") or {}).get(kind, {})
    names = net[kind].get("std_type", [None] * len(net[kind]))
    return np.array([types.get(str(name), {}).get(column) for name in names], dtype=float)


def _follows_characteristic(net: Any, kind: str) -> Bools:
    """The transformers with the impedance curves of pandapower 2. Those are objects, which a file's reader drops."""
    table = net[kind]
    has_objects = "characteristic" in net and any(map(callable, net.characteristic.get("object", ())))
    is_possible = has_objects and "tap_dependency_table" not in table
    return (numbers_or(table, "tap_dependent_impedance", 0) != 0) & is_possible


def _has_idle_tap(table: Any, tap: str) -> Bools:
    if f"{tap}_changer_type" not in table and f"{tap}_phase_shifter" in table:  # as pandapower 2 wrote it
        return np.full(len(table), False)
    kinds = table.get(f"{tap}_changer_type", [None] * len(table))
    is_stepping = np.array([str(kind) in _STEPPING_TAP_CHANGERS for kind in kinds], dtype=bool)
    is_tabular = numbers_or(table, f"{tap}_dependency_table", 0) != 0
    steps = numbers_or(table, f"{tap}_pos", np.nan) - numbers_or(table, f"{tap}_neutral", np.nan)
    has_step = (numbers_or(table, f"{tap}_step_percent", 0) != 0) | (numbers_or(table, f"{tap}_step_degree", 0) != 0)
    return np.asarray((np.nan_to_num(steps) != 0) & has_step & ~is_stepping & ~is_tabular)


def _faulty_tap_tables(net: Any, kind: str) -> dict[str, Bools]:
    """The transformers for which pandapower does not find their own row of `trafo_characteristic_table`."""
    table = net[kind]
    is_tabular = numbers_or(table, "tap_dependency_table", 0) != 0
    if not is_tabular.any():
        return {}
    ids = numbers_or(table, "id_characteristic_table", np.nan)
    taps = list(zip(ids, numbers_or(table, "tap_pos", np.nan), strict=True))
    steps = net.trafo_characteristic_table
    known = set(zip(steps.id_characteristic, steps.step, strict=True))
    in_use = [number for number, _ in {tap for tap, tabular in zip(taps, is_tabular, strict=True) if tabular}]
    shared = [number for number in in_use if in_use.count(number) > 1]
    return {
        "net.trafo_characteristic_table lacks the tap's position, so pandapower makes up its values. Add the row": (
            is_tabular & np.array([tap not in known for tap in taps])
        ),
        "Transformers at different taps of one characteristic all take one tap, as in pandapower. Give each its own": (
            is_tabular & np.isin(ids, shared)
        ),
    }
