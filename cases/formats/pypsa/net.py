"""Turn the first snapshot of a PyPSA network into MATPOWER's tables."""

from typing import Any

import numpy as np

from softsplit.cases.ac_data import PQ_BUS, PV_BUS, REFERENCE_BUS
from softsplit.cases.formats.costs import PIECEWISE, POLYNOMIAL
from softsplit.cases.formats.libraries import reading_with_library
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.pypsa.components import CAPACITY, UNITS, Components
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import GIVE_COSTS, CaseTables, note_on, padded
from softsplit.cases.grid import Floats, Grid, Ints
from softsplit.common.errors import InputError

_BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA
# In PyPSA a capacity of 0 lets nothing through, while in MATPOWER's tables it means no limit.
_NO_CAPACITY_MW = 1e-6
# HVDC links lose a few per cent. A link that loses more converts energy, and would be far off without its losses.
_LOWEST_EFFICIENCY = 0.9
_BUS_TYPES = {"Slack": REFERENCE_BUS, "PV": PV_BUS}


def grid_from_pypsa(network: Any, *, name: str = "", source: str = "PyPSA network", with_costs: bool = True) -> Grid:
    """The grid of a network's first snapshot. Buses are numbered by their row, from 1, and all keep their names."""
    case = CaseTables(source)
    with reading_with_library(source, "it cannot be converted", "Check it with network.consistency_check()."):
        converter = _Converter(Components(network, source, n_snapshots=1), case, with_costs)
        converter.convert()
    own_name = "" if network.name == "Unnamed Network" else network.name
    grid = build_grid(case, name or own_name or "pypsa", with_costs=with_costs)
    # PyPSA's linear flows take a transformer's reactance from its T section, and its AC flows from the equal π.
    reactance = np.array(converter.linear_reactance)[grid.branch_id - 1]
    susceptance_mw = np.divide(1, reactance, out=grid.susceptance_mw.copy(), where=reactance != 0)
    return grid.replace(susceptance_mw=susceptance_mw, ac=grid.ac)


class _Converter:
    def __init__(self, components: Components, case: CaseTables, with_costs: bool) -> None:
        self.components = components
        self.case = case
        self.with_costs = with_costs
        self.passive = components.with_impedances()
        self.is_dc = components.is_dc
        self.bus_names = components.names("Bus")
        self.bus_kv = components.column("Bus", "v_nom")
        self.records = Records(_BASE_MVA, dc_poles=1)
        self.linear_reactance: list[float] = []  # of each AC branch, in radians per MW
        self.n_dc_numbers = len(self.is_dc)  # the DC buses of links are numbered after the network's own

    def convert(self) -> None:
        hosts = self._dc_buses_with_units()
        self._add_buses(hosts)
        self._add_units()
        for kind in ("Line", "Transformer"):
            self._add_branches(kind)
        self._add_links()
        for row in hosts.tolist():  # a generator needs an AC bus, so it gets one of its own with a converter
            self._add_converter(self.bus_names[row], row, row + 1, -np.inf, np.inf, 0.0)
        self.records.add_to(self.case)
        self._add_notes()

    def _dc_buses_with_units(self) -> Ints:
        rows = np.concatenate([self.components.bus_rows(kind)[self.components.active(kind)] for kind in UNITS])
        return np.unique(rows[self.is_dc[rows]])

    def _add_buses(self, hosts: Ints) -> None:
        components = self.components
        load_mw = components.demand("p_set")[0]
        load_mvar = components.demand("q_set")[0]
        shunts = self.passive.components["ShuntImpedance"].static
        on = components.active("ShuntImpedance")
        shunt_rows = components.bus_rows("ShuntImpedance")[on]
        shunt_mvar = np.bincount(shunt_rows, shunts.b_pu.to_numpy(float)[on], len(load_mw))
        if shunts.g_pu[on].any():
            self.case.notes.append("The conductance of shunts is ignored, as in PyPSA's optimisation.")
        bus_type = np.full(len(load_mw), PQ_BUS)
        controls = [_BUS_TYPES.get(control, PQ_BUS) for control in components.static("Generator").control]
        np.maximum.at(bus_type, components.bus_rows("Generator"), np.array(controls, dtype=np.int64))
        vm_pu = components.series("Bus", "v_mag_pu_set")[0]
        has_ac_bus = ~self.is_dc | np.isin(np.arange(len(load_mw)), hosts)
        for row, bus in enumerate(components.static("Bus").itertuples()):
            name = self.bus_names[row]
            if self.is_dc[row]:
                self.records.add("busdc", name, busdc_i=row + 1, Pdc=load_mw[row], basekVdc=bus.v_nom)
            if has_ac_bus[row]:
                is_ac = not self.is_dc[row]
                self.records.add(
                    "bus",
                    name,
                    bus_i=row + 1,
                    type=bus_type[row],
                    Pd=load_mw[row] * is_ac,
                    Qd=load_mvar[row] * is_ac,
                    Bs=shunt_mvar[row],
                    baseKV=bus.v_nom,
                    Vm=vm_pu[row],
                    Vmin=bus.v_mag_pu_min,
                    Vmax=bus.v_mag_pu_max,
                    x=bus.x,
                    y=bus.y,
                )

    def _add_units(self) -> None:
        components = self.components
        vm_pu = components.series("Bus", "v_mag_pu_set")[0]
        costs = []
        for kind in UNITS:
            # With costs from elsewhere, p_set is the dispatch to start from and not a constraint.
            low_mw, high_mw = components.power_range(kind, fix_set_points=self.with_costs)
            sign = components.column(kind, "sign")
            dispatch_mw = sign * self._dispatch_mw(kind, "p")
            set_mvar = sign * np.nan_to_num(components.series(kind, "q_set")[0])
            holds_voltage = self._holds_voltage(kind)
            linear = components.series(kind, "marginal_cost")[0] / sign
            quadratic = components.series(kind, "marginal_cost_quadratic")[0] / sign**2
            active = components.active(kind)
            for row, (name, bus) in enumerate(zip(components.names(kind), components.bus_rows(kind), strict=True)):
                self.records.add(
                    "gen",
                    name,
                    bus=bus + 1,
                    status=active[row],
                    Pmin=low_mw[0, row],
                    Pmax=high_mw[0, row],
                    Pg=dispatch_mw[row],
                    Qg=set_mvar[row],
                    Qmin=-np.inf if holds_voltage[row] else set_mvar[row],
                    Qmax=np.inf if holds_voltage[row] else set_mvar[row],
                    Vg=vm_pu[bus],
                )
                cost = [POLYNOMIAL, 0, 0, 3, quadratic[row], linear[row], 0]
                if kind == "StorageUnit" and low_mw[0, row] < 0 < linear[row]:
                    cost = _free_below_zero(linear[row])
                costs.append(cost)
        if self.with_costs and costs:
            if not padded(costs)[:, 4:].any():
                raise InputError(f"{self.case.source}: no generator has a marginal_cost. {GIVE_COSTS}")
            self.records.costs = costs

    def _holds_voltage(self, kind: str) -> list[bool]:
        """PV and slack units do. PQ is PyPSA's default, so if it is all there is, it is no choice and all units do."""
        table = self.components.static(kind)
        if "control" not in table:
            return [False] * len(table)
        nothing_chosen = not (self.components.static("Generator").control == "PV").any()
        no_set_points = not np.nan_to_num(self.components.series(kind, "q_set")).any()
        return [control != "PQ" or (nothing_chosen and no_set_points) for control in table.control]

    def _dispatch_mw(self, kind: str, result: str) -> Floats:
        """The result of a solved network, or else the set-point."""
        solved = self.components.network.components[kind].dynamic[result]
        names = self.components.static(kind).index
        result_mw = solved.reindex(index=self.components.snapshots, columns=names).to_numpy(float)[0]
        return np.nan_to_num(np.where(np.isnan(result_mw), self.components.series(kind, "p_set")[0], result_mw))

    def _add_branches(self, kind: str) -> None:
        components = self.components
        table = self.passive.components[kind].static
        starts = components.bus_rows(kind, "bus0")
        ends = components.bus_rows(kind, "bus1")
        extended = table.s_nom_extendable.to_numpy(bool) & components.is_optimised
        # A transformer's type sets its s_nom.
        rating_mw = np.where(extended, table.s_nom_opt, table.s_nom) * components.series(kind, "s_max_pu")[0]
        names = components.names(kind)
        blocked = [names[row] for row in np.flatnonzero((rating_mw == 0) & components.active(kind))]
        self.case.notes += note_on(
            kind, blocked, "A branch whose s_nom is 0 carries nothing, as in PyPSA's optimisation"
        )
        shift_deg = components.series(kind, "phase_shift")[0] if kind == "Transformer" else np.zeros(len(table))
        for row, branch in enumerate(table.itertuples()):
            start = starts[row]
            end = ends[row]
            common = {"status": branch.active and start != end, "rateA": rating_mw[row] or _NO_CAPACITY_MW}
            if self.is_dc[start] != self.is_dc[end]:
                raise self._error(kind, names[row], "it joins an AC bus to a DC bus. Make it a Link.")
            if self.is_dc[start]:
                resistance_pu = branch.r_pu * _BASE_MVA
                self.records.add("branchdc", names[row], fbusdc=start + 1, tbusdc=end + 1, r=resistance_pu, **common)
            else:
                self.linear_reactance.append(branch.x_pu_eff)
                electrical = _pi_section(branch) | {"angle": shift_deg[row]}
                self.records.add("branch", names[row], fbus=start + 1, tbus=end + 1, **electrical, **common)

    def _add_links(self) -> None:
        """A link takes p0 from bus0 and gives it to bus1."""
        components = self.components
        (lows_mw,), (highs_mw,) = components.power_range("Link", fix_set_points=self.with_costs)
        flows_mw = self._dispatch_mw("Link", "p0")
        efficiency = components.series("Link", "efficiency")[0]
        table = components.static("Link")
        has_more_ports = table.filter(regex=r"^bus([2-9]|\d\d)$").fillna("").ne("").any(axis=1).to_numpy()
        starts = components.bus_rows("Link", "bus0")
        ends = components.bus_rows("Link", "bus1")
        names = components.names("Link")
        for row in np.flatnonzero(components.active("Link")):
            if has_more_ports[row] or not _LOWEST_EFFICIENCY <= efficiency[row] <= 1:
                cause = (
                    "it has more than two buses" if has_more_ports[row] else f"its efficiency is {efficiency[row]:g}"
                )
                remedy = "Links are read as HVDC; remove those that convert energy, with the buses behind them."
                raise self._error("Link", names[row], f"{cause}. {remedy}")
            loss_share = 1 - efficiency[row]
            self._add_link(names[row], starts[row], ends[row], lows_mw[row], highs_mw[row], flows_mw[row], loss_share)

    def _add_link(
        self, name: str, start: int, end: int, low_mw: float, high_mw: float, flow_mw: float, loss_share: float
    ) -> None:
        if self.is_dc[start] and self.is_dc[end]:
            if low_mw != -high_mw:
                raise self._error("Link", name, "between two DC buses it must run both ways. Set p_min_pu to -1.")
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
        vm_pu = self.components.static("Bus").v_mag_pu_set.iloc[bus]
        self.records.add("convdc", name, busdc_i=dc_number, busac_i=bus + 1, Vtar=vm_pu, **columns)

    def _error(self, kind: str, name: str, problem: str) -> InputError:
        return InputError(f"{self.case.source}, {kind} {name!r}: {problem}")

    def _add_notes(self) -> None:
        components = self.components
        network = components.network

        def any_active(kind: str, values: Any) -> bool:
            return bool((np.nan_to_num(values) != 0)[..., components.active(kind)].any())

        def any_set(kind: str, attribute: str) -> bool:
            return attribute in components.static(kind) and any_active(kind, components.series(kind, attribute))

        capacity = "optimised" if components.is_optimised else "present"
        dc_lines = self.is_dc[components.bus_rows("Line", "bus0")]
        fixed = [any_active(kind, ~np.isnan(components.series(kind, "p_set"))) for kind in (*UNITS, "Link")]
        found = {
            f"The grid is the first of {len(network.snapshots):,} snapshots; as a time series, the network gives "
            "them all.": len(network.snapshots) > 1,
            "Costs are those of one hour; the snapshot's weighting is ignored.": (
                network.snapshot_weightings.objective.iloc[0] != 1
            ),
            f"Extendable components keep their {capacity} capacity, and capital costs are ignored.": any(
                any_set(kind, f"{nominal}_extendable") for kind, nominal in CAPACITY.items()
            ),
            "Units and links that have a p_set are fixed at it, as in PyPSA's optimisation.": (
                self.with_costs and any(fixed)
            ),
            "Committable units are on, and their start-up and stand-by costs are ignored.": (
                any_set("Generator", "committable") or any_set("Link", "committable")
            ),
            "Storage gives or takes what its initial charge allows within one snapshot.": (
                components.active("StorageUnit").any() or components.active("Store").any()
            ),
            "The marginal costs of links are ignored.": (
                any_set("Link", "marginal_cost") or any_set("Link", "marginal_cost_quadratic")
            ),
            "Limits on a generator's energy (e_sum_min, e_sum_max) are ignored.": any_active(
                "Generator", [np.isfinite(components.column("Generator", f"e_sum_{end}")) for end in ("min", "max")]
            ),
            "Phase shifts apply, as in PyPSA's power flow; its optimisation ignores them in some versions.": (
                any_set("Transformer", "phase_shift")
            ),
            "PyPSA divides the flow on DC lines by their resistance. For the same, set dc_grid to resistive.": (
                any_active("Line", dc_lines)
            ),
        }
        self.case.notes += [note for note, applies in found.items() if applies]
        for table in ("global_constraints", "processes"):
            if len(getattr(network, table, ())):
                self.case.ignore(table, f"network.{table}")
        if any(len(table) for kind in UNITS for table in getattr(network.components[kind], "piecewise", {}).values()):
            self.case.ignore("piecewise", "of piecewise costs")


def _pi_section(branch: Any) -> dict[str, float]:
    """A line's or a transformer's columns, with the tap moved to the from end as MATPOWER has it."""
    tap = getattr(branch, "tap_ratio", 1.0) or 1.0
    # Seen from the other side of an ideal transformer, an impedance grows with the square of its ratio.
    tap_at_to_end = getattr(branch, "tap_side", 0) == 1
    per_unit = _BASE_MVA * (tap**2 if tap_at_to_end else 1)
    return {
        "r": branch.r_pu * per_unit,
        "x": branch.x_pu * per_unit,
        "b": branch.b_pu / per_unit,
        "from_g_pu": branch.g_pu / per_unit / 2,
        "to_g_pu": branch.g_pu / per_unit / 2,
        "ratio": 1 / tap if tap_at_to_end else tap,
    }


def _free_below_zero(price: float) -> list[float]:
    """A storage unit pays its marginal cost when it gives, and nothing when it takes."""
    return [PIECEWISE, 0, 0, 3, -1, 0, 0, 0, 1, price]
