"""Turn a pandapower network into MATPOWER's tables.

pandapower computes the branch parameters and merges switched buses. Generators, costs and the DC side are read
from its tables, because its own export renumbers them and drops the constants of some costs.
"""

import json
from collections import Counter
from typing import Any

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS
from softsplit.cases.formats.libraries import is_instance, reading_with_library, supplied_buses
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.pandapower import dc, units
from softsplit.cases.formats.pandapower.columns import circuits, in_service, note_rows, numbers_or, rows_of_circuits
from softsplit.cases.formats.pandapower.left_out import notes_on_fields
from softsplit.cases.formats.pandapower.passive import convert_passive_network, notes_on_conversion
from softsplit.cases.formats.pandapower.ratings import WINDINGS, Limits
from softsplit.cases.formats.pandapower.slacks import with_slack_power
from softsplit.cases.formats.pandapower.taps import read_phase_taps
from softsplit.cases.formats.tables import CaseTables, listed, note_on
from softsplit.cases.grid import Bools, Floats, Grid, Ints

# What pandapower writes for no limit on a voltage.
_NO_MIN_VM_PU = 0.0
_NO_MAX_VM_PU = 2.0


def is_pandapower_net(case: object) -> bool:
    """Whether this is a pandapower network, without importing pandapower."""
    return is_instance(case, "pandapower", "pandapowerNet")


def grid_from_pandapower(
    net: Any, *, name: str = "", source: str = "pandapower network", with_costs: bool = True
) -> Grid:
    """The grid of a network, which is left as it is. Buses keep their pandapower index as their number."""
    case = CaseTables(source)
    with reading_with_library(source, "it cannot be converted", "Check that pandapower.rundcpp accepts it."):
        numbers = _Network(source, net).add_to(case)
        is_slack = units.add_generators(case, net, numbers, with_costs=with_costs)
        dc.add_dc_side(case, net, numbers)
        case.notes += notes_on_conversion(net) + notes_on_fields(net)
    grid = build_grid(case, name or str(net.name or "pandapower"), with_costs=with_costs)
    return with_slack_power(grid, net, is_slack[grid.gen_id - 1])


class _Network:
    """The buses and branches as pandapower converts them. A row is one of its own bus or branch table.

    The branch table has further rows at its end, for the second and later ones of parallel circuits.
    """

    def __init__(self, source: str, net: Any) -> None:
        from pandapower.pypower import idx_brch

        self.net = net
        passive, converted = convert_passive_network(net)
        self.lookups = passive._pd2ppc_lookups
        self.bus = converted["bus"].real
        self.spans = self.lookups["branch"]
        n_circuits = np.ones(len(converted["branch"]), dtype=np.int64)
        for kind in self.spans.keys() & {"line", "trafo"}:
            n_circuits[slice(*self.spans[kind])] = circuits(source, net, kind)
        #: For each branch, the row of its first circuit.
        self.first_circuit = rows_of_circuits(n_circuits)
        self.branch = converted["branch"].real[self.first_circuit]
        self.limits = Limits.of(net, self.spans, converted["branch"].real[:, idx_brch.RATE_A]).at(self.first_circuit)
        self.has_impedance = np.asarray(passive._impedance_bb_switches, dtype=bool)
        self.ends = self.branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
        #: The indices of the user's buses in service, and the row of each. Closed switches make rows equal.
        self.indices = np.sort(net.bus.index[net.bus.in_service].to_numpy(np.int64))
        self.rows = self.lookups["bus"][self.indices]
        self.is_users = np.isin(np.arange(len(self.bus)), self.rows)

        out_of_service = np.isin(np.arange(len(self.bus)), self._rows_of(net.bus.index)) & ~self.is_users
        self.closed = (self.branch[:, idx_brch.BR_STATUS] == 1) & ~out_of_service[self.ends].any(axis=1)
        self.closed &= self.ends[:, 0] != self.ends[:, 1]  # bypassed by a closed switch
        self.supplied = supplied_buses(len(self.bus), self.ends[self.closed], self._slack_rows())
        self.closed &= self.supplied[self.ends[:, 0]]
        # pandapower adds buses of its own: star points, which stay, and the loose ends of open branches.
        self.on = self.closed.copy()
        while (loose := ~self.is_users & (self._degree(self.on) == 1)).any():
            self.on &= ~loose[self.ends].any(axis=1)
        self.kept = self.supplied & (self.is_users | (self._degree(self.on) > 0))

        self.number: Ints = net.bus.index.max() + np.cumsum(~self.is_users)
        rows, first = np.unique(self.rows, return_index=True)
        self.number[rows] = self.indices[first]

    def _rows_of(self, buses: Any) -> Ints:
        return np.asarray(self.lookups["bus"][np.asarray(buses, dtype=np.int64)])

    def _degree(self, on: Bools) -> Ints:
        """How many branches end at each bus. The circuits of one row count once, as they share a loose end."""
        rows = np.unique(self.first_circuit[on])
        return np.bincount(self.ends[rows].ravel(), minlength=len(self.bus))

    def _live_rows(self, table: Any) -> Ints:
        """The bus rows of a table's elements in service."""
        is_live = table.in_service.to_numpy(bool) & np.isin(table.bus, self.indices)
        return self._rows_of(table.bus[is_live])

    def _slack_rows(self) -> Ints:
        """The buses from which pandapower supplies an island. In a network with no slack, every bus counts."""
        net = self.net
        tables = [net.ext_grid, net.gen[numbers_or(net.gen, "slack", 0) == 1]]
        if "vsc" in net:
            tables.append(net.vsc[net.vsc.control_mode_ac == "slack"])
        rows = np.concatenate([self._live_rows(table) for table in tables])
        return rows if len(rows) else self.rows

    def add_to(self, case: CaseTables) -> dict[int, int]:
        """Add the buses and branches. Return the grid's bus number for each pandapower bus that is in the grid."""
        case.add_number("baseMVA", "net.sn_mva", self.net.sn_mva)
        self._add_buses(case)
        self._add_branches(case)
        in_grid = self.kept[self.rows]
        merged = self.indices[in_grid & (self.number[self.rows] != self.indices)]
        case.notes += note_on("bus", merged, "Buses joined by closed switches take the lowest index")
        self._note_unsupplied(case)
        storage = "Storage is a load, or a generator if controllable; its state of charge is ignored"
        case.notes += note_rows(self.net, "storage", in_service(self.net.storage), storage)
        return dict(zip(self.indices[in_grid].tolist(), self.number[self.rows[in_grid]].tolist(), strict=True))

    def _note_unsupplied(self, case: CaseTables) -> None:
        if self.kept[self.rows].all():
            return
        unsupplied = self.indices[~self.kept[self.rows]]
        lost = []
        for kind in ("load", "storage", "gen", "sgen"):
            table = self.net[kind]
            there = table[table.in_service & table.bus.isin(unsupplied)]
            if len(there):
                lost.append(
                    f"{listed(f'net.{kind}', there.index.tolist())} ({(there.p_mw * there.scaling).sum():g} MW)"
                )
        dcline = self.net.dcline
        cut = dcline.in_service & (dcline.from_bus.isin(unsupplied) | dcline.to_bus.isin(unsupplied))
        if cut.any():
            lost.append(listed("net.dcline", dcline.index[cut].tolist()))
        remedy = f" With them go {'; '.join(lost)}. To keep an island, give it a slack." if lost else ""
        case.notes.append(
            f"Buses that no ext_grid or slack supplies are left out, as in pandapower ({listed('bus', unsupplied)})."
            + remedy
        )

    def _add_buses(self, case: CaseTables) -> None:
        from pandapower.pypower import idx_bus

        bus_type = np.full(len(self.bus), PQ_BUS)
        bus_type[self._live_rows(self.net.gen)] = PV_BUS
        if (slacks := self._slack_rows()) is not self.rows:
            bus_type[slacks] = REFERENCE_BUS
        results = self.net.res_bus.reindex(self.net.bus.index)
        vm_min_pu, vm_max_pu = self._voltage_band()
        columns = {
            "bus_i": self.number,
            "type": np.where(self.kept, bus_type, ISOLATED_BUS),
            "Pd": self.bus[:, idx_bus.PD] * self.kept,
            "Qd": self.bus[:, idx_bus.QD],
            "Gs": self.bus[:, idx_bus.GS] * self.kept,
            "Bs": self.bus[:, idx_bus.BS] + self._open_branch_mvar(),
            "baseKV": self.bus[:, idx_bus.BASE_KV],
            "Vm": self._per_row(results, "vm_pu", np.fmax),
            "Va": self._per_row(results, "va_degree", np.fmax),
            "Vmin": vm_min_pu,
            "Vmax": vm_max_pu,
        }
        case.add_columns("bus", "net.bus", [f"bus {number}" for number in self.number], columns)
        case.extras["outage_vm_min_pu"] = self._per_row(self.net.bus, "min_vm_nminus1_pu", np.fmax)
        case.extras["outage_vm_max_pu"] = self._per_row(self.net.bus, "max_vm_nminus1_pu", np.fmin)
        coordinates = np.full((len(self.bus), 2), np.nan)
        if "geo" in self.net.bus:
            coordinates[self.rows] = [_point(geo) for geo in self.net.bus.geo[self.indices]]
        if np.isfinite(coordinates).any():
            case.extras["coordinates"] = coordinates

    def _voltage_band(self) -> tuple[Floats, Floats]:
        """The tightest limits of each row's buses and of its gens, or NaN for both if there are none."""
        low_pu = self._per_row(self.net.bus, "min_vm_pu", np.fmax)
        high_pu = self._per_row(self.net.bus, "max_vm_pu", np.fmin)
        gens = self.net.gen[in_service(self.net.gen) & self.net.gen.bus.isin(self.indices)]
        rows = self._rows_of(gens.bus)
        gen_low_pu = numbers_or(gens, "min_vm_pu", np.nan)
        gen_high_pu = numbers_or(gens, "max_vm_pu", np.nan)
        np.fmax.at(low_pu, rows, np.where(gen_low_pu > _NO_MIN_VM_PU, gen_low_pu, np.nan))
        np.fmin.at(high_pu, rows, np.where(gen_high_pu < _NO_MAX_VM_PU, gen_high_pu, np.nan))
        return low_pu, np.where(np.isnan(high_pu) & ~np.isnan(low_pu), _NO_MAX_VM_PU, high_pu)

    def _per_row(self, table: Any, column: str, merge: np.ufunc) -> Floats:
        """A column of the user's buses by row, NaN where there is none. `merge` chooses among switched buses."""
        values = np.full(len(self.bus), np.nan)
        merge.at(values, self.rows, numbers_or(table.loc[self.indices], column, np.nan))
        return values

    def _open_branch_mvar(self) -> Floats:
        """What the branches that are open at one end still inject at the other, at 1 p.u."""
        from pandapower.pypower import idx_brch

        injected_mvar = np.zeros(len(self.bus))
        for row in np.flatnonzero(self.closed & ~self.on & self.kept[self.ends].any(axis=1)):
            branch = self.branch[row]
            impedance = complex(branch[idx_brch.BR_R], branch[idx_brch.BR_X])
            half_shunt = complex(branch[idx_brch.BR_G], branch[idx_brch.BR_B]) / 2
            admittance = half_shunt + half_shunt / (1 + impedance * half_shunt)
            start, end = self.ends[row]
            if self.kept[start]:
                injected_mvar[start] += admittance.imag / (branch[idx_brch.TAP] or 1) ** 2 * self.net.sn_mva
            else:
                injected_mvar[end] += admittance.imag * self.net.sn_mva
        return injected_mvar

    def _add_branches(self, case: CaseTables) -> None:
        from pandapower.pypower import idx_brch

        branch = self.branch
        names = self._branch_names()
        ratings, further_limits = self.limits.columns()
        case.extras |= further_limits
        if "trafo3w" in self.spans:
            case.extras["branch_group"] = self._transformers()
        shifters, tap_notes = read_phase_taps(self.net, self.spans)
        case.extras["phase_taps"] = [shifters.get(row) for row in self.first_circuit.tolist()]
        columns = {
            "fbus": self.number[self.ends[:, 0]],
            "tbus": self.number[self.ends[:, 1]],
            "r": branch[:, idx_brch.BR_R],
            "x": branch[:, idx_brch.BR_X],
            "b": branch[:, idx_brch.BR_B],
            **ratings,
            "ratio": branch[:, idx_brch.TAP],
            "angle": branch[:, idx_brch.SHIFT],
            "status": self.on,
        }
        case.add_columns("branch", "the branches", names, columns)
        end_shunts = {
            "from_g_pu": branch[:, idx_brch.BR_G] / 2,
            "from_b_pu": 0,
            "to_g_pu": (branch[:, idx_brch.BR_G] + branch[:, idx_brch.BR_G_ASYM]) / 2,
            "to_b_pu": branch[:, idx_brch.BR_B_ASYM] / 2,
        }
        case.add_columns("branch_shunt", "the branches", names, end_shunts)
        case.notes += self.limits.notes(names, self.on) + tap_notes
        is_asymmetric = self.on & branch[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)
        remark = "An impedance that differs by direction has its from-to value both ways"
        case.notes += note_on("", [names[row] for row in np.flatnonzero(is_asymmetric)], remark)

    def _branch_names(self) -> list[str]:
        """The element of the network that each branch is, or is a part of."""
        names = []
        for kind, (start, stop) in sorted(self.spans.items(), key=lambda item: item[1]):
            indices = self.net[kind].index[self.has_impedance] if kind == "switch" else self.net[kind].index
            names += [f"net.{kind} {index}" for index in np.resize(indices, stop - start)]
        return [names[row] for row in self.first_circuit]

    def _transformers(self) -> list[str]:
        """For each branch, the name of its three-winding transformer, by its buses as in `4-20-21`, or ""."""
        buses = [self.number[self._rows_of(self.net.trafo3w[f"{winding}_bus"])] for winding in WINDINGS]
        start, stop = self.spans["trafo3w"]
        is_on = self.on[start:stop].reshape(len(WINDINGS), -1).any(axis=0)
        count: Counter[str] = Counter()
        names = []
        for on, *numbers in zip(is_on.tolist(), *buses, strict=True):
            name = "-".join(map(str, numbers))
            count[name] += on
            names.append(f"{name}#{count[name]}" if count[name] > 1 else name)
        return [""] * start + names * len(WINDINGS) + [""] * (len(self.branch) - stop)


def _point(geo: Any) -> tuple[float, float]:
    """The x and y of a bus's GeoJSON, or NaN if it has none."""
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
    return (x, y) if np.isfinite([x, y]).all() else (np.nan, np.nan)
