"""Turn the first snapshot of a PyPSA network into MATPOWER's tables."""

from typing import Any

import numpy as np

from softsplit.cases.ac_data import DEFAULT_VM_MAX_PU, PQ_BUS, PV_BUS, REFERENCE_BUS
from softsplit.cases.formats.costs import PIECEWISE, POLYNOMIAL
from softsplit.cases.formats.libraries import reading_with_library
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.pypsa.branches import BASE_MVA, add_branches, branch_notes
from softsplit.cases.formats.pypsa.components import UNITS, Components
from softsplit.cases.formats.pypsa.notes import blank_notes, field_notes, model_notes
from softsplit.cases.formats.pypsa.state import State
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, note_on, padded
from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common.errors import InputError

# HVDC links lose a few per cent. A link that loses more converts energy, and would be far off without its losses.
_LOWEST_EFFICIENCY = 0.9


def grid_from_pypsa(network: Any, *, name: str = "", source: str = "PyPSA network", with_costs: bool = True) -> Grid:
    """The grid of a network's first snapshot. Buses are numbered by their row, from 1, and all keep their names."""
    case = CaseTables(source)
    with reading_with_library(source, "it cannot be converted", "Check it with network.consistency_check()."):
        converter = _Converter(Components(network, source, n_snapshots=1), case, with_costs)
        linear_reactance = converter.convert()
    own_name = "" if network.name == "Unnamed Network" else network.name
    grid = build_grid(case, name or own_name or "pypsa", with_costs=with_costs)
    # PyPSA's linear flows take a transformer's reactance from its T section, and its AC flows from the equal π.
    reactance = linear_reactance[grid.branch_id - 1]
    susceptance_mw = np.divide(1, reactance, out=grid.susceptance_mw.copy(), where=reactance != 0)
    return grid.replace(susceptance_mw=susceptance_mw, ac=grid.ac)


class _Converter:
    def __init__(self, components: Components, case: CaseTables, with_costs: bool) -> None:
        self.components = components
        self.case = case
        self.with_costs = with_costs
        # With costs from elsewhere, p_set is the dispatch to start from and not a constraint.
        self.state = State(components, fix_set_points=with_costs)
        self.is_dc = components.is_dc
        self.bus_names = components.names("Bus")
        self.vm_pu = components.series("Bus", "v_mag_pu_set")[0]
        self.records = Records(BASE_MVA, dc_poles=1)
        self.n_dc_numbers = len(self.is_dc)  # the DC buses of links are numbered after the network's own

    def convert(self) -> Floats:
        """Fill the case, and return the reactance of each AC branch in linear flows."""
        components = self.components
        hosts = self._dc_buses_with_units()
        linear_reactance = add_branches(components, self.records)
        self._add_buses(hosts)
        self._add_units(hosts)
        self._add_links()
        for row in hosts.tolist():  # a generator needs an AC bus, so it gets one of its own with a converter
            self._add_converter(self.bus_names[row], row, row + 1, -np.inf, np.inf, self.state.output_mw[row])
        self.records.add_to(self.case)
        remark = "Units at a DC bus get an AC bus of the same name, behind a converter without a limit"
        self.case.notes += note_on("Bus", [self.bus_names[row] for row in hosts], remark)
        self.case.notes += branch_notes(components) + self.state.notes() + model_notes(components)
        self.case.notes += field_notes(components) + blank_notes(components)
        return linear_reactance

    def _dc_buses_with_units(self) -> Ints:
        rows = np.concatenate([self.components.bus_rows(kind)[self.state.in_grid(kind)] for kind in UNITS])
        return np.unique(rows[self.is_dc[rows]])

    def _add_buses(self, hosts: Ints) -> None:
        components = self.components
        state = self.state
        load_mw = components.demand("p_set")[0]
        load_mvar = components.demand("q_set")[0]
        shunt_mw = state.shunts("g_pu")
        shunt_mvar = state.shunts("b_pu")
        bus_type = np.full(len(load_mw), PQ_BUS)
        bus_type[components.bus_rows("Generator")[state.holds_voltage]] = PV_BUS
        bus_type[components.bus_rows("Generator")[state.is_slack]] = REFERENCE_BUS
        for row, bus in enumerate(components.static("Bus").itertuples()):
            name = self.bus_names[row]
            if self.is_dc[row]:
                self.records.add("busdc", name, busdc_i=row + 1, Pdc=load_mw[row] + shunt_mw[row], basekVdc=bus.v_nom)
            if self.is_dc[row] and row not in hosts:
                continue
            powers = {"Pd": load_mw[row], "Qd": load_mvar[row], "Gs": shunt_mw[row], "Bs": shunt_mvar[row]}
            has_only_a_minimum = bus.v_mag_pu_min > 0 and bus.v_mag_pu_max == np.inf
            self.records.add(
                "bus",
                name,
                bus_i=row + 1,
                type=bus_type[row],
                **({} if self.is_dc[row] else powers),
                baseKV=bus.v_nom,
                Vm=self.vm_pu[row],
                Vmin=bus.v_mag_pu_min,
                Vmax=max(DEFAULT_VM_MAX_PU, bus.v_mag_pu_min) if has_only_a_minimum else bus.v_mag_pu_max,
                x=bus.x,
                y=bus.y,
            )

    def _add_units(self, hosts: Ints) -> None:
        components = self.components
        state = self.state
        # A unit that is left out may be at a DC bus, which the AC tables lack.
        ac_rows = np.union1d(np.flatnonzero(~self.is_dc), hosts)
        costs = []
        for kind in UNITS:
            low_mw, high_mw = state.power_range(kind)
            is_running = state.is_running(kind)
            set_mvar = is_running * components.column(kind, "sign") * components.series(kind, "q_set")[0]
            holds_voltage = state.holds_voltage if kind == "Generator" else np.zeros(len(low_mw), dtype=bool)
            in_grid = state.in_grid(kind)
            buses = np.where(in_grid, components.bus_rows(kind), ac_rows[0] if len(ac_rows) else 0)
            for row, name in enumerate(components.names(kind)):
                self.records.add(
                    "gen",
                    name,
                    bus=buses[row] + 1,
                    status=in_grid[row],
                    Pmin=low_mw[row],
                    Pmax=high_mw[row],
                    Pg=state.dispatch_mw[kind][row],
                    Qg=set_mvar[row],
                    Qmin=-np.inf if holds_voltage[row] else set_mvar[row],
                    Qmax=np.inf if holds_voltage[row] else set_mvar[row],
                    Vg=self.vm_pu[buses[row]],
                )
            if self.with_costs:
                costs += self._costs(kind, low_mw, high_mw)
        if costs and not padded(costs)[:, 4:].any():
            raise InputError(f"{self.case.source}: no generator has a marginal_cost. {GIVE_COSTS}")
        self.records.costs = costs

    def _costs(self, kind: str, low_mw: Floats, high_mw: Floats) -> list[list[float]]:
        """A row of gencost for each unit."""
        components = self.components
        sign = components.column(kind, "sign")
        linear = components.series(kind, "marginal_cost")[0] / sign
        quadratic = components.series(kind, "marginal_cost_quadratic")[0] / sign**2
        stand_by = np.zeros(len(sign))
        if kind == "Generator":
            pays = components.flag(kind, "committable") & self.state.is_running(kind)
            stand_by = pays * components.series(kind, "stand_by_cost")[0]
        costs = [[POLYNOMIAL, 0, 0, 3, *terms] for terms in zip(quadratic, linear, stand_by, strict=True)]
        if kind == "StorageUnit":
            can_charge = np.where(sign > 0, low_mw < 0, high_mw > 0)
            is_convex = (sign > 0) & (linear > 0)
            for row in np.flatnonzero(can_charge & is_convex):
                costs[row] = _free_below_zero(linear[row])
            for remark, chosen in {
                "The marginal_cost_quadratic of storage that can charge is ignored": is_convex & (quadratic != 0),
                "These costs apply to charging too, while PyPSA's apply only to discharging": (
                    ~is_convex & ((linear != 0) | (quadratic != 0))
                ),
            }.items():
                self.case.notes += note_on(kind, components.named(kind, can_charge & chosen), remark)
        return costs

    def _add_links(self) -> None:
        """A link takes p0 from bus0 and gives it to bus1."""
        components = self.components
        lows_mw, highs_mw = self.state.power_range("Link")
        flows_mw = self.state.dispatch_mw["Link"]
        efficiency = components.series("Link", "efficiency")[0]
        table = components.static("Link")
        has_more_ports = table.filter(regex=r"^bus([2-9]|\d\d)$").fillna("").ne("").any(axis=1).to_numpy()
        starts = components.bus_rows("Link", "bus0")
        ends = components.bus_rows("Link", "bus1")
        names = components.names("Link")
        for row in np.flatnonzero(self.state.is_running("Link")).tolist():
            if has_more_ports[row] or not _LOWEST_EFFICIENCY <= efficiency[row] <= 1:
                cause = (
                    "it has more than two buses" if has_more_ports[row] else f"its efficiency is {efficiency[row]:g}"
                )
                remedy = "Links are read as HVDC; remove those that convert energy, with the buses behind them."
                raise components.error("Link", row, f"{cause}. {remedy}")
            loss_share = 1 - efficiency[row]
            self._add_link(names[row], starts[row], ends[row], lows_mw[row], highs_mw[row], flows_mw[row], loss_share)

    def _add_link(
        self, name: str, start: int, end: int, low_mw: float, high_mw: float, flow_mw: float, loss_share: float
    ) -> None:
        if self.is_dc[start] and self.is_dc[end]:
            if low_mw != -high_mw:
                raise InputError(
                    f"{self.case.source}, Link {name!r}: between two DC buses it must run equally both ways. "
                    "Set p_min_pu to -1, and give it no p_set."
                )
            self.records.add("branchdc", name, fbusdc=start + 1, tbusdc=end + 1, rateA=high_mw)
        elif self.is_dc[end]:
            self._add_converter(name, start, end + 1, low_mw, high_mw, flow_mw, loss_share)
        elif self.is_dc[start]:
            self._add_converter(name, end, start + 1, -high_mw, -low_mw, -flow_mw, loss_share)
        else:
            first = self.n_dc_numbers + 1
            second = first + 1
            self.n_dc_numbers = second
            self.records.add("busdc", f"{name}:0", busdc_i=first)
            self.records.add("busdc", f"{name}:1", busdc_i=second)
            self._add_converter(f"{name}:0", start, first, low_mw, high_mw, flow_mw, loss_share)
            self._add_converter(f"{name}:1", end, second, -high_mw, -low_mw, -flow_mw)
            self.records.add("branchdc", name, fbusdc=first, tbusdc=second, rateA=max(-low_mw, high_mw) or np.inf)

    def _add_converter(
        self, name: str, bus: int, dc_number: int, low_mw: float, high_mw: float, drawn_mw: float, loss_share: float = 0
    ) -> None:
        """The three powers are those drawn from the AC bus, which is given by its row."""
        columns = {"Pacmin": low_mw, "Pacmax": high_mw, "P_g": -drawn_mw, "LossShare": loss_share}
        if not self.is_dc[bus]:  # a link has no reactive power
            columns |= {"Qacmin": 0, "Qacmax": 0}
        self.records.add("convdc", name, busdc_i=dc_number, busac_i=bus + 1, Vtar=self.vm_pu[bus], **columns)


def _free_below_zero(price: float) -> list[float]:
    """A storage unit pays its marginal cost when it gives, and nothing when it takes."""
    return [PIECEWISE, 0, 0, 3, -1, 0, 0, 0, 1, price]
