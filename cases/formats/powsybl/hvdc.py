"""The HVDC lines of a pypowsybl network. Each is two DC buses, two converters and a DC branch."""

import math
from typing import Any

import numpy as np

from softsplit.cases.formats.powsybl.buses import Buses, Elements, name_of
from softsplit.cases.formats.powsybl.units import Units, bound, holds_voltage
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on

_PERCENT = 100
# These importers rate a line whose file gives no rating at this multiple of its schedule.
_MADE_UP_RATING = 1.2
_MAKE_UP_RATINGS = ("CGMES", "PSS/E")


class HvdcLines:
    """Adds the HVDC lines to `records`."""

    def __init__(self, elements: Elements, buses: Buses, units: Units, records: Records) -> None:
        self._elements = elements
        self._buses = buses
        self._units = units
        self._records = records
        self._made_up: list[str] = []
        self._alone: list[str] = []

    def add_all(self) -> None:
        """Add every line, in service or not, and then the voltage-source stations that belong to none."""
        tables = ("vsc_converter_stations", "lcc_converter_stations")
        stations = {station["id"]: station for table in tables for station in self._elements[table]}
        ranges = self._elements.network.get_extensions("hvdcOperatorActivePowerRange").to_dict("index")
        for line in self._elements["hvdc_lines"]:
            ends = [stations.pop(line[f"converter_station{side}_id"]) for side in "12"]
            self._add_line(line, ends, ranges.get(line["id"], {}))
        for station in stations.values():
            self._add_lone_station(station, dc_kv=0.0)

    def notes(self) -> list[str]:
        """The warnings on the lines that have been added."""
        made_up = (
            f"Where the file gives no rating of an HVDC line, pypowsybl takes {_MADE_UP_RATING} times the schedule"
        )
        alone = "Stations without a partner in service give reactive power only"
        return note_on("", self._made_up, made_up) + note_on("", self._alone, alone)

    def _add_line(self, line: dict[str, Any], ends: list[dict[str, Any]], operator_range: dict[str, float]) -> None:
        in_service = all(self._buses.terminal(station).connected for station in ends)
        rating_mw = bound(line["max_p"], math.inf)
        if in_service:
            forwards_mw = min(rating_mw, bound(operator_range.get("opr_from_cs1_to_cs2", math.nan), math.inf))
            backwards_mw = min(rating_mw, bound(operator_range.get("opr_from_cs2_to_cs1", math.nan), math.inf))
            is_forwards = line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
            flow_mw = np.nan_to_num(line["target_p"]) * (1 if is_forwards else -1)
            first = self._add_station(ends[0], line["nominal_v"], -flow_mw, Pacmin=-backwards_mw, Pacmax=forwards_mw)
            second = self._add_station(ends[1], line["nominal_v"], flow_mw, Pacmin=-forwards_mw, Pacmax=backwards_mw)
            is_multiple = math.isclose(rating_mw, _MADE_UP_RATING * abs(flow_mw))
            if is_multiple and self._elements.network.source_format in _MAKE_UP_RATINGS:
                self._made_up.append(name_of(line))
        else:
            first, second = (self._add_lone_station(station, line["nominal_v"]) for station in ends)
        self._records.add(
            "branchdc",
            name_of(line),
            fbusdc=first,
            tbusdc=second,
            status=in_service,
            r=line["r"] * self._records.base_mva / line["nominal_v"] ** 2,
            rateA=rating_mw,
        )

    def _add_lone_station(self, station: dict[str, Any], dc_kv: float) -> int:
        """Without its partner, a voltage-source station still holds its voltage or its reactive power."""
        acts = holds_voltage(station) or np.nan_to_num(station.get("target_q", 0.0)) != 0
        in_service = bool(acts and self._buses.terminal(station).connected)
        if in_service:
            self._alone.append(name_of(station))
        return self._add_station(station, dc_kv, 0.0, status=in_service)

    def _add_station(self, station: dict[str, Any], dc_kv: float, injected_mw: float, **columns: Any) -> int:
        """Add a converter and its DC bus, and return the number of that."""
        dc_bus = len(self._records.rows["busdc"]) + 1
        self._records.add("busdc", name_of(station), busdc_i=dc_bus, basekVdc=dc_kv)
        at = self._buses.terminal(station)
        is_commutated = "power_factor" in station
        if is_commutated:  # it draws reactive power in proportion to the active power in the file
            station = station | {"target_q": -abs(injected_mw) * math.tan(math.acos(abs(station["power_factor"])))}
        reactive = self._units.reactive(station, at)
        self._records.add(
            "convdc",
            name_of(station),
            busdc_i=dc_bus,
            busac_i=at.bus,
            P_g=injected_mw,
            Q_g=reactive.mvar,
            Qacmin=-reactive.max_mvar,
            Qacmax=-reactive.min_mvar,
            Vtar=reactive.vm_pu,
            curve=reactive.curve,
            basekVac=at.kv,
            LossShare=station["loss_factor"] / _PERCENT,
            islcc=is_commutated,
            converter_section=at.section,
            **columns,
        )
        return dc_bus
