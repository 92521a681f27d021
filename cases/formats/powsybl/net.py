"""Turn a pypowsybl network into MATPOWER's tables, from its own tables: its MATPOWER export drops HVDC links."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS, PV_BUS
from softsplit.cases.formats.libraries import reading_with_library, supplied_buses
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.powsybl.branches import Branches
from softsplit.cases.formats.powsybl.buses import Buses, Elements, Terminal, name_of
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import GIVE_COSTS, MAX_VALUE, CaseTables, listed, note_on
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError

_BASE_MVA = 100.0
_PERCENT = 100


def grid_from_powsybl(
    network: Any, *, name: str = "", source: str = "pypowsybl network", with_costs: bool = True
) -> Grid:
    """The grid of a network, which is left as it is. These formats have no costs, so `with_costs` is refused."""
    if with_costs:
        raise InputError(f"{source}: this format has no generator costs. {GIVE_COSTS}")
    case = CaseTables(source)
    remedy = "Check that pypowsybl's load flow accepts it."
    with reading_with_library(source, "it cannot be converted", remedy), _in_physical_units(network):
        _Converter(Elements(network), case).convert()
    return build_grid(case, name or name_of({"id": network.id, "name": network.name}), with_costs=False)


@contextmanager
def _in_physical_units(network: Any) -> Iterator[None]:
    per_unit = network.per_unit
    network.per_unit = False
    try:
        yield
    finally:
        network.per_unit = per_unit


def _bound(value: float, if_none: float) -> float:
    """A limit; pypowsybl writes none as NaN or as the largest number there is."""
    return value if abs(value) <= MAX_VALUE else if_none


class _Converter:
    def __init__(self, elements: Elements, case: CaseTables) -> None:
        if not elements["buses"]:
            raise InputError(f"{case.source}: it has no bus with anything connected. Check that it is complete.")
        self.elements = elements
        self.case = case
        self.records = Records(_BASE_MVA, dc_poles=1)
        self.buses = Buses(elements, self.records, case.notes)
        self.remote: list[str] = []  # the units that hold the voltage of another bus than their own

    def convert(self) -> None:
        branches = Branches(self.elements, self.buses, self.records)
        branches.add_all()
        self._add_demand()
        self._add_generators(branches.boundaries)
        self._add_hvdc_lines()
        self.case.notes += self.buses.place_second_bar_demand()
        self._leave_out_unsupplied()
        self.records.add_to(self.case)
        remark = "Units that hold the voltage of another bus hold their own instead, at its value in the file"
        self.case.notes += note_on("", self.remote, remark)
        if self.elements.network.source_format == "PSS/E":
            self.case.notes.append(
                "pypowsybl reads only the first rating of a PSS/E branch, so all three are that one."
            )
        if self.elements["dc_nodes"]:
            self.case.ignore("dc_nodes", "of DC nodes, with the DC lines and converters between them,")

    def _add_demand(self) -> None:
        for load in self.elements["loads"]:
            self.buses.add_demand(self.buses.terminal(load), Pd=load["p0"], Qd=load["q0"])
        for shunt in self.elements["shunt_compensators"]:
            at = self.buses.terminal(shunt)
            self.buses.add_demand(at, Gs=np.nan_to_num(shunt["g"]) * at.kv**2, Bs=shunt["b"] * at.kv**2)

    def _add_generators(self, boundaries: dict[str, Terminal]) -> None:
        for unit in (*self.elements["generators"], *self.elements["batteries"]):
            self._add_generator(name_of(unit), unit, self.buses.terminal(unit))
        for compensator in self.elements["static_var_compensators"]:
            at = self.buses.terminal(compensator)
            is_on = compensator["regulating"]
            holds_voltage = is_on and compensator["regulation_mode"] == "VOLTAGE"
            unit = compensator | {
                **dict.fromkeys(("min_p", "max_p", "target_p"), 0.0),
                "voltage_regulator_on": holds_voltage,
                "target_q": -compensator["target_q"] if is_on else 0.0,  # it counts as a load
                "min_q_at_target_p": compensator["b_min"] * at.kv**2,
                "max_q_at_target_p": compensator["b_max"] * at.kv**2,
            }
            self._add_generator(name_of(compensator), unit, at)
        names = {line["id"]: name_of(line) for line in self.elements["boundary_lines"]}
        for unit in self.elements["boundary_lines_generation"]:
            if unit["id"] in boundaries:  # another operator's power, which is not ours to move
                fixed = dict.fromkeys(("min_p", "max_p"), np.nan_to_num(unit["target_p"]))
                self._add_generator(names[unit["id"]], unit | fixed, boundaries[unit["id"]])

    def _add_generator(self, name: str, unit: dict[str, Any], at: Terminal) -> None:
        min_mvar, max_mvar, vm_pu = self._voltage_control(name, unit, at)
        self.records.add(
            "gen",
            name,
            bus=at.bus,
            status=at.connected,
            Pmin=_bound(unit["min_p"], -math.inf),
            Pmax=_bound(unit["max_p"], math.inf),
            Pg=np.nan_to_num(unit["target_p"]),
            Qg=np.nan_to_num(unit["target_q"]),
            Qmin=min_mvar,
            Qmax=max_mvar,
            Vg=vm_pu,
            gen_section=at.section,
        )

    def _voltage_control(self, name: str, unit: dict[str, Any], at: Terminal) -> tuple[float, float, float]:
        """A unit's lower and upper limit in Mvar, and its voltage set-point. Without control, Q is fixed."""
        if not (unit.get("voltage_regulator_on") and at.connected):
            fixed_mvar = float(np.nan_to_num(unit["target_q"]))
            return fixed_mvar, fixed_mvar, 1.0
        own_bus = self.buses.rows[at.bus]
        own_bus["type"] = PV_BUS
        held_bus = self.buses.rows[self.buses.number.get(unit.get("regulated_bus_id", ""), at.bus)]
        vm_pu = unit["target_v"] / held_bus["baseKV"]
        if held_bus is not own_bus:
            self.remote.append(name)
            vm_pu = own_bus["Vm"] if own_bus["Vm"] > 0 else vm_pu
        min_mvar = _bound(unit.get("min_q_at_target_p", math.nan), -math.inf)
        max_mvar = _bound(unit.get("max_q_at_target_p", math.nan), math.inf)
        return min_mvar, max_mvar, vm_pu

    def _add_hvdc_lines(self) -> None:
        """Each line is two DC buses, two converters and a DC branch."""
        tables = ("vsc_converter_stations", "lcc_converter_stations")
        stations = {station["id"]: station for table in tables for station in self.elements[table]}
        for row, line in enumerate(self.elements["hvdc_lines"]):
            ends = [stations[line[f"converter_station{side}_id"]] for side in "12"]
            in_service = all(self.buses.terminal(station).connected for station in ends)
            rating_mw = _bound(line["max_p"], math.inf)
            forwards = line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
            flow_mw = np.nan_to_num(line["target_p"]) * (1 if forwards else -1)
            numbers = (2 * row + 1, 2 * row + 2)
            for station, number, injected_mw in zip(ends, numbers, (-flow_mw, flow_mw), strict=True):
                self.records.add("busdc", name_of(station), busdc_i=number, basekVdc=line["nominal_v"])
                converter = self._add_converter(station, number, injected_mw, rating_mw)
                converter["status"] = in_service
            self.records.add(
                "branchdc",
                name_of(line),
                fbusdc=numbers[0],
                tbusdc=numbers[1],
                status=in_service,
                r=line["r"] * _BASE_MVA / line["nominal_v"] ** 2,
                rateA=rating_mw,
            )

    def _add_converter(
        self, station: dict[str, Any], dc_bus: int, injected_mw: float, rating_mw: float
    ) -> dict[str, Any]:
        at = self.buses.terminal(station)
        is_commutated = "power_factor" in station
        if is_commutated:  # it draws reactive power in proportion to the active power in the file
            station = station | {"target_q": -abs(injected_mw) * math.tan(math.acos(station["power_factor"]))}
        min_mvar, max_mvar, vm_pu = self._voltage_control(name_of(station), station, at)
        return self.records.add(
            "convdc",
            name_of(station),
            busdc_i=dc_bus,
            busac_i=at.bus,
            Pacmin=-rating_mw,
            Pacmax=rating_mw,
            P_g=injected_mw,
            Q_g=np.nan_to_num(station["target_q"]),
            Qacmin=-max_mvar,
            Qacmax=-min_mvar,
            Vtar=vm_pu,
            basekVac=at.kv,
            LossShare=station["loss_factor"] / _PERCENT,
            islcc=is_commutated,
            converter_section=at.section,
        )

    def _leave_out_unsupplied(self) -> None:
        """Take out the islands that no generator reaches, even through HVDC. pypowsybl solves none of them."""
        rows = self.records.rows
        position = {bus["bus_i"]: row for row, bus in enumerate(rows["bus"])}
        joined = [(branch["fbus"], branch["tbus"]) for branch in rows["branch"] if branch["status"]]
        stations = [converter["busac_i"] for converter in rows["convdc"] if converter["status"]]
        joined += zip(stations[::2], stations[1::2], strict=True)
        ends = np.array([[position[bus] for bus in pair] for pair in joined], dtype=np.int64).reshape(-1, 2)
        sources = np.array([position[gen["bus"]] for gen in rows["gen"] if gen["status"]], dtype=np.int64)
        if not len(sources):
            raise InputError(f"{self.case.source}: no generator is connected. Check that the case is complete.")
        dead = np.flatnonzero(~supplied_buses(len(position), ends, sources))
        if not len(dead):
            return
        names = listed("bus", [self.records.names["bus"][row] for row in dead])
        lost_mw = sum(rows["bus"][row]["Pd"] for row in dead)
        self.case.notes.append(f"Buses that no generator supplies are left out, with {lost_mw:g} MW of load ({names}).")
        for row in dead:
            rows["bus"][row] |= {"type": ISOLATED_BUS, "Pd": 0, "Gs": 0}
        for table, column in (("branch", "fbus"), ("convdc", "busac_i")):
            for element in rows[table]:
                element["status"] &= rows["bus"][position[element[column]]]["type"] != ISOLATED_BUS
