"""The generators of a pandapower network: their power, their limits and their capability curves."""

from typing import Any

import numpy as np

from softsplit.cases.formats.pandapower.columns import (
    SIGN,
    Element,
    bus_numbers,
    controllable,
    in_service,
    numbers_or,
    option,
)
from softsplit.cases.formats.pandapower.costs import add_costs
from softsplit.cases.formats.tables import CaseTables, note_on
from softsplit.cases.grid import Bools, Floats
from softsplit.common.errors import InputError

_HOLD_THE_VOLTAGE = ("ext_grid", "gen")
_PLANTS = ("gen", "sgen")
_ONE_WAY = (*_PLANTS, "load")  # a plant does not consume unless it is told to, and a load does not generate


def add_generators(case: CaseTables, net: Any, numbers: dict[int, int], *, with_costs: bool) -> Bools:
    """Add the generator table and its costs. Return for each row whether it is a slack."""
    parts = [_Units(case.source, net, kind, numbers, with_costs) for kind in SIGN]
    stations, station_columns = _lone_stations(net, numbers)
    elements = [element for part in parts for element in part.elements] + stations
    columns = {
        name: np.concatenate([*(part.columns[name] for part in parts), np.broadcast_to(values, len(stations))])
        for name, values in station_columns.items()
    }
    case.add_columns("gen", "the generators", [f"net.{kind} {index}" for kind, index in elements], columns)
    case.extras["gen_curve"] = [curve for part in parts for curve in part.curves] + [()] * len(stations)
    case.notes += [note for part in parts for note in part.notes]
    case.notes += note_on(
        "net.dcline",
        [index for _, index in stations],
        "A DC line with one end cut off carries nothing, whereas pandapower keeps p_mw at the other end. "
        "That end holds its voltage, as a generator of 0 MW",
    )
    if with_costs:
        flexible = {elements[row]: bool(columns["flexible"][row]) for row in np.flatnonzero(columns["status"])}
        add_costs(case, net, elements, flexible)
    return np.asarray(columns["is_slack"], dtype=bool)


class _Units:
    """One table's rows of the generator table.

    Attributes:
        elements: Where each row is from.
        columns: With power as injected.
        curves: Each row's capability curve, or ().
        notes: What was assumed or left out.
    """

    def __init__(self, source: str, net: Any, kind: str, numbers: dict[int, int], with_costs: bool) -> None:
        flexible = controllable(net, kind)
        is_unit = flexible | (SIGN[kind] > 0)  # a fixed load is part of its bus's demand
        self._net = net
        self._kind = kind
        self._table = table = net[kind][is_unit]
        self._flexible = flexible[is_unit]
        if len(strays := table.index[~table.bus.isin(net.bus.index)]):
            raise InputError(f"{source}, net.{kind} {strays[0]}: its bus is not in net.bus. Correct it.")
        bus, in_grid = bus_numbers(table.bus, numbers)
        self._on = in_service(table) & in_grid
        self._is_slack = numbers_or(table, "slack", kind == "ext_grid") != 0
        self._scaling = numbers_or(table, "scaling", 1)
        self.elements: list[Element] = [(kind, index) for index in table.index.tolist()]
        self.notes: list[str] = []
        curves = self._curves()
        self.curves = curves if kind in _HOLD_THE_VOLTAGE else [()] * len(table)
        self.columns: dict[str, Any] = {
            "bus": bus,
            "status": self._on,
            **self._active_power(with_costs),
            **self._reactive_power(curves),
            "Vg": numbers_or(table, "vm_pu", 1),
            "flexible": self._flexible,
            "is_slack": self._is_slack,
        }

    def _note(self, rows: Bools, remark: str) -> None:
        self.notes += note_on(f"net.{self._kind}", self._table.index[rows & self._on].tolist(), remark)

    def _active_power(self, with_costs: bool) -> dict[str, Floats]:
        table, kind = self._table, self._kind
        low_mw = numbers_or(table, "min_p_mw", -np.inf)
        high_mw = numbers_or(table, "max_p_mw", np.inf)
        power_mw = np.zeros(len(table)) if kind == "ext_grid" else table.p_mw.to_numpy(float)
        if kind in _PLANTS and option(self._net, "enforce_p_lims", False):
            power_mw = np.clip(power_mw, low_mw, high_mw)
        power_mw = power_mw * self._scaling

        moves = self._flexible
        if kind in _ONE_WAY:
            is_blank = moves & np.isneginf(low_mw) & (high_mw >= 0)
            # A slack's power is not known yet, so `slacks.py` sets its limit.
            low_mw = np.where(is_blank & ~self._is_slack, np.fmin(power_mw, 0), low_mw)
            self._note(is_blank, "A blank min_p_mw is 0, or the present power if that is less; rundcopp has no limit")
            self._note(moves & np.isposinf(high_mw), "A blank max_p_mw is no limit")
        is_off = (kind in _PLANTS) & moves & ~self._is_slack & (power_mw == 0) & (low_mw > 0)
        if with_costs:
            self._note(is_off, "A unit at 0 MW is started, to min_p_mw or more, as by rundcopp")
        else:
            self._note(is_off, "A unit at 0 MW, below its min_p_mw, is off and stays so. To run it, set its p_mw")
            moves = moves & ~is_off
        self._note(
            (kind == "gen") & ~self._flexible & (self._scaling != 1),
            "A gen that is not controllable is fixed at p_mw × scaling, as in pandapower's power flow; rundcopp "
            "ignores the scaling, so its cost differs",
        )
        low_mw = np.where(moves, low_mw, power_mw)
        high_mw = np.where(moves, high_mw, power_mw)
        if SIGN[kind] < 0:
            low_mw, high_mw = -high_mw, -low_mw
        return {"Pmin": low_mw, "Pmax": high_mw, "Pg": SIGN[kind] * np.nan_to_num(power_mw)}

    def _reactive_power(self, curves: list[Any]) -> dict[str, Floats]:
        table = self._table
        power_mvar = numbers_or(table, "q_mvar", 0)
        low_mvar = numbers_or(table, "min_q_mvar", -np.inf)
        high_mvar = numbers_or(table, "max_q_mvar", np.inf)
        if self._kind in _HOLD_THE_VOLTAGE:
            return {"Qg": power_mvar * self._scaling, "Qmin": low_mvar, "Qmax": high_mvar}

        for row, curve in enumerate(curves):
            if len(curve):
                mw, *limits_mvar = curve.T
                low_mvar[row], high_mvar[row] = (np.interp(table.p_mw.iloc[row], mw, mvar) for mvar in limits_mvar)
        if self._kind == "sgen" and option(self._net, "enforce_q_lims", False):
            power_mvar = np.clip(power_mvar, low_mvar, high_mvar)
        is_outside = (power_mvar < low_mvar) | (power_mvar > high_mvar)
        has_range = self._flexible & (low_mvar < high_mvar) & (np.isfinite(low_mvar) | np.isfinite(high_mvar))
        self._note(is_outside | has_range, "A unit keeps its q_mvar, as in runpp, and its Q limits are ignored")
        return dict.fromkeys(("Qg", "Qmin", "Qmax"), SIGN[self._kind] * power_mvar * self._scaling)

    def _curves(self) -> list[Any]:
        """Each unit's points of P, Qmin and Qmax in the order of rising P, or () if it follows no curve."""
        points = {}
        if (all_points := self._net.get("q_capability_curve_table")) is not None and len(all_points):
            for number, curve in all_points.sort_values("p_mw", kind="stable").groupby("id_q_capability_curve"):
                points[number] = curve[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
        ids = numbers_or(self._table, "id_q_capability_characteristic", np.nan)
        is_active = numbers_or(self._table, "reactive_capability_curve", 0) != 0
        is_found = np.isin(ids, list(points))
        self._note(is_active & ~is_found, "A capability curve that is not in net.q_capability_curve_table is ignored")
        self._note(is_found & ~is_active, "A capability curve is ignored, as reactive_capability_curve is not set")
        return [points[number] if used else () for number, used in zip(ids, is_active & is_found, strict=True)]


def _lone_stations(net: Any, numbers: dict[int, int]) -> tuple[list[Element], dict[str, Any]]:
    """The DC lines with just one end in the grid, and the generator columns of those ends."""
    start, start_in_grid = bus_numbers(net.dcline.from_bus, numbers)
    end, end_in_grid = bus_numbers(net.dcline.to_bus, numbers)
    is_lone = in_service(net.dcline) & (start_in_grid != end_in_grid)

    def at_live_end(column: str, default: float) -> Floats:
        at_start, at_end = (numbers_or(net.dcline, column.format(side), default) for side in ("from", "to"))
        return np.asarray(np.where(start_in_grid, at_start, at_end)[is_lone])

    columns = {
        "bus": np.where(start_in_grid, start, end)[is_lone],
        "status": True,
        **dict.fromkeys(("Pmin", "Pmax", "Pg", "Qg", "flexible", "is_slack"), 0),
        "Qmin": at_live_end("min_q_{}_mvar", -np.inf),
        "Qmax": at_live_end("max_q_{}_mvar", np.inf),
        "Vg": at_live_end("vm_{}_pu", 1),
    }
    return [("dcline", index) for index in net.dcline.index[is_lone].tolist()], columns
