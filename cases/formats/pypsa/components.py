"""What the components of a PyPSA network can do in a snapshot."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import InputError, unknown

#: The components that become generators, in the order of their ids.
UNITS = ("Generator", "StorageUnit", "Store")
#: The attribute that holds each component's capacity.
CAPACITY = {
    **dict.fromkeys(("Generator", "StorageUnit", "Link"), "p_nom"),
    **dict.fromkeys(("Line", "Transformer"), "s_nom"),
    "Store": "e_nom",
}


class Components:
    """Reads a network's attributes, as arrays of snapshots × components. The network is left as it is.

    Args:
        network: The PyPSA network.
        source: What errors call it.
        n_snapshots: How many snapshots to read, from the first; None for all.
    """

    def __init__(self, network: Any, source: str, n_snapshots: int | None) -> None:
        if network.has_scenarios or network.has_periods:
            raise InputError(
                f"{source}: it has scenarios or investment periods, and a study is of one grid. "
                "Select one first, as with network.get_scenario(…) or network.copy(investment_periods=…)."
            )
        self.network = network
        self.source = source
        self.snapshots = network.snapshots[:n_snapshots]

    def static(self, kind: str) -> Any:
        """The table of a kind of component."""
        return self.network.components[kind].static

    def names(self, kind: str) -> list[str]:
        """The name of each component."""
        return clean_names(self.static(kind).index)

    def column(self, kind: str, attribute: str) -> Floats:
        """An attribute that does not change over time."""
        return np.asarray(self.static(kind)[attribute].to_numpy(float))

    def series(self, kind: str, attribute: str) -> Floats:
        """An attribute in each snapshot."""
        values = np.tile(self.column(kind, attribute), (len(self.snapshots), 1))
        varying = self.network.components[kind].dynamic.get(attribute)
        if varying is not None and len(varying.columns):
            position = self.static(kind).index.get_indexer(varying.columns)
            if (position < 0).any():
                stray = unknown(kind, varying.columns[position.argmin()], self.static(kind).index)
                raise InputError(f"{self.source}, the time series of {attribute}: {stray}")
            values[:, position] = varying.reindex(self.snapshots).to_numpy(float)
        return values

    def active(self, kind: str) -> Bools:
        """Which components are in service."""
        return np.asarray(self.static(kind).active.to_numpy(bool))

    def bus_rows(self, kind: str, attribute: str = "bus") -> Ints:
        """The row of each component's bus in the table of buses."""
        table = self.static(kind)
        rows = self.static("Bus").index.get_indexer(table[attribute])
        if (rows < 0).any():
            stray = int(rows.argmin())
            raise InputError(
                f"{self.source}, {kind} {table.index[stray]!r}: its {attribute} {table[attribute].iloc[stray]!r} is "
                "not among the buses. Add the bus or remove the component."
            )
        return np.asarray(rows, dtype=np.int64)

    @cached_property
    def is_dc(self) -> Bools:
        """Which buses are DC buses."""
        return np.asarray((self.static("Bus").carrier == "DC").to_numpy(bool))

    @cached_property
    def is_optimised(self) -> bool:
        """Whether the network holds optimised capacities."""
        return any(np.nan_to_num(self.column(kind, f"{nominal}_opt")).any() for kind, nominal in CAPACITY.items())

    def capacity(self, kind: str) -> Floats:
        """`p_nom` or the like. If it is extendable and has been optimised, the result."""
        nominal = CAPACITY[kind]
        extended = self.static(kind)[f"{nominal}_extendable"].to_numpy(bool) & self.is_optimised
        return np.where(extended, self.column(kind, f"{nominal}_opt"), self.column(kind, nominal))

    def limit(self, kind: str, share: str) -> Floats:
        """A capacity times its share in each snapshot; a share of 0 holds even an infinite capacity."""
        shares = self.series(kind, share)
        return np.where(shares == 0, 0.0, shares * self.capacity(kind))

    def demand(self, attribute: str) -> Floats:
        """What the loads draw at each bus: `p_set` in MW or `q_set` in Mvar."""
        drawn = -np.nan_to_num(self.series("Load", attribute)) * self.column("Load", "sign") * self.active("Load")
        total = np.zeros((len(self.snapshots), len(self.is_dc)))
        np.add.at(total.T, self.bus_rows("Load"), drawn.T)
        return total

    def power_range(self, kind: str, *, fix_set_points: bool) -> tuple[Floats, Floats]:
        """The least and the most MW that each unit can inject, or each link take, if each snapshot is solved alone."""
        if kind == "Store":
            low, high = self._store_range()
        else:
            low = self.limit(kind, "p_min_pu")
            high = self.limit(kind, "p_max_pu")
        if kind == "StorageUnit":
            low, high = self._within_the_charge(low, high)
        if fix_set_points:
            set_point = self.series(kind, "p_set")
            low = np.where(np.isnan(set_point), low, set_point)
            high = np.where(np.isnan(set_point), high, set_point)
        sign = 1 if kind == "Link" else self.column(kind, "sign")
        return np.where(sign > 0, sign * low, sign * high), np.where(sign > 0, sign * high, sign * low)

    @cached_property
    def _hours(self) -> Floats:
        return np.asarray(self.network.snapshot_weightings.stores[self.snapshots].to_numpy(float)[:, np.newaxis])

    def _within_the_charge(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        kind = "StorageUnit"
        cyclic = self.column(kind, "cyclic_state_of_charge") != 0
        charge_mwh = np.where(cyclic, 0, self.column(kind, "state_of_charge_initial"))
        room_mwh = np.where(cyclic, 0, self.capacity(kind) * self.column(kind, "max_hours") - charge_mwh)
        available_mw = (charge_mwh / self._hours + self.series(kind, "inflow")) * self.series(
            kind, "efficiency_dispatch"
        )
        storable_mw = np.nan_to_num(np.maximum(room_mwh, 0) / self._hours / self.series(kind, "efficiency_store"))
        return np.maximum(low_mw, -storable_mw), np.minimum(high_mw, available_mw)

    def _store_range(self) -> tuple[Floats, Floats]:
        cyclic = self.column("Store", "e_cyclic") != 0
        charge_mwh = self.column("Store", "e_initial")
        low_mw = (charge_mwh - self.limit("Store", "e_max_pu")) / self._hours
        high_mw = (charge_mwh - self.limit("Store", "e_min_pu")) / self._hours
        return np.where(cyclic, 0.0, low_mw), np.where(cyclic, 0.0, high_mw)

    def with_impedances(self) -> Any:
        """A network whose lines, transformers and shunts have PyPSA's per-unit values, which are on 1 MVA."""
        passive = type(self.network)()
        for kind in ("Bus", "Line", "Transformer", "ShuntImpedance", "LineType", "TransformerType"):
            passive.components[kind].static = copy.deepcopy(self.static(kind))
        passive.calculate_dependent_values()
        return passive
