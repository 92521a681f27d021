"""What the components of a PyPSA network can do in a snapshot."""

from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.formats.pypsa.attributes import Attributes
from softsplit.cases.grid import Bools, Floats
from softsplit.common.errors import unknown

#: The components that become generators, in the order of their ids.
UNITS = ("Generator", "StorageUnit", "Store")
#: The attribute that holds each component's capacity.
CAPACITY = {
    **dict.fromkeys(("Generator", "StorageUnit", "Link"), "p_nom"),
    **dict.fromkeys(("Line", "Transformer"), "s_nom"),
    "Store": "e_nom",
}
#: The components that PyPSA's optimisation can switch off, and whose ramps it limits.
COMMITTABLE = ("Generator", "Link")
#: The components that have an impedance, in the order of their ids.
BRANCHES = ("Line", "Transformer")

_Range = tuple[Floats, Floats]  # the least and the most, as snapshots × components


class Components(Attributes):
    """The capacities, demands and power ranges of a network's components, as arrays of snapshots × components."""

    @cached_property
    def is_optimised(self) -> bool:
        """Whether the network holds optimised capacities."""
        return any(np.nan_to_num(self.column(kind, f"{nominal}_opt")).any() for kind, nominal in CAPACITY.items())

    def capacity(self, kind: str) -> Floats:
        """`p_nom` or the like. An extendable one is the optimised one, or else the nearest that its bounds allow."""
        nominal = CAPACITY[kind]
        present = self.column(kind, nominal)
        if kind == "Transformer":  # its type sets its s_nom
            present = self.passive.components[kind].static.s_nom.to_numpy(float)
        if self.is_optimised:
            extended = self.column(kind, f"{nominal}_opt")
        else:
            allowed = np.clip(present, self.column(kind, f"{nominal}_min"), self.column(kind, f"{nominal}_max"))
            chosen = self.column(kind, f"{nominal}_set")
            extended = np.where(np.isnan(chosen), allowed, chosen)
        return np.where(self.flag(kind, f"{nominal}_extendable"), extended, present)

    def limit(self, kind: str, share: str) -> Floats:
        """A capacity times its share in each snapshot; a share of 0 holds even an infinite capacity."""
        shares = self.series(kind, share)
        return np.where(shares == 0, 0.0, shares * self.capacity(kind))

    def demand(self, attribute: str) -> Floats:
        """What the loads draw at each bus: `p_set` in MW or `q_set` in Mvar."""
        drawn = np.where(self.active("Load"), -self.series("Load", attribute) * self.column("Load", "sign"), 0.0)
        total = np.zeros((len(self.snapshots), len(self.is_dc)))
        np.add.at(total.T, self.bus_rows("Load"), drawn.T)
        return total

    def is_off(self, kind: str) -> Bools:
        """Which units or links stand still in each snapshot, although they are active."""
        if kind not in COMMITTABLE:
            return np.zeros((len(self.snapshots), len(self.static(kind))), dtype=bool)
        set_mw = self.series(kind, "p_set")
        cannot_idle = self.limit(kind, "p_min_pu") > 0
        status = self.result(kind, "status")
        # Files leave out a status that is 1 throughout.
        is_off = status == 0 if self.is_optimised else np.where(np.isnan(status), self._stays_off(kind), status == 0)
        return (is_off & self.flag(kind, "committable")) | (cannot_idle & (set_mw == 0))

    def _stays_off(self, kind: str) -> Bools:
        """Without a solved status, what was off before the first snapshot stays off, unless a start is for free."""
        snapshots_down = self.column(kind, "down_time_before")
        snapshots_to_wait = np.where(snapshots_down > 0, self.column(kind, "min_down_time") - snapshots_down, 0)
        must_wait = np.arange(len(self.snapshots))[:, np.newaxis] < snapshots_to_wait
        start_matters = (
            (self.limit(kind, "p_min_pu") > 0)
            | (self.series(kind, "stand_by_cost") > 0)
            | (self.column(kind, "start_up_cost") > 0)
        )
        was_off = self.column(kind, "up_time_before") == 0
        is_scheduled = np.nan_to_num(self.series(kind, "p_set")) != 0
        return np.asarray((must_wait | (was_off & start_matters)) & ~is_scheduled)

    def power_range(self, kind: str, *, fix_set_points: bool) -> tuple[Floats, Floats]:
        """The least and the most MW that each unit can inject, or each link take, if each snapshot is solved alone."""
        if kind == "Store":
            low, high = self._store_range()
        else:
            low = self.limit(kind, "p_min_pu")
            high = self.limit(kind, "p_max_pu")
        if kind == "StorageUnit":
            low, high = _within((low, high), self._charge_range())
        if kind == "Generator":
            low, high = _within((low, high), self._energy_range())
        if kind in COMMITTABLE:
            low[0], high[0] = _within((low[0], high[0]), self._first_ramp(kind))
        if fix_set_points:
            set_point = self.series(kind, "p_set")
            low = np.where(np.isnan(set_point), low, set_point)
            high = np.where(np.isnan(set_point), high, set_point)
        sign = 1 if kind == "Link" else self.column(kind, "sign")
        return np.where(sign > 0, sign * low, sign * high), np.where(sign > 0, sign * high, sign * low)

    def _energy_range(self) -> _Range:
        """No snapshot can give more than all together may. The least is known only if there is no other snapshot."""
        hours = self.weighting("generators")
        least_mwh = self.column("Generator", "e_sum_min") if len(self.network.snapshots) == 1 else -np.inf
        return least_mwh / hours, self.column("Generator", "e_sum_max") / hours

    def _first_ramp(self, kind: str) -> _Range:
        """How far the first snapshot can be from the power before it. NaN is no limit."""
        was_on = self.column(kind, "up_time_before") > 0
        before_mw = np.where(was_on, self.column(kind, "p_init"), 0.0)
        rise_pu = np.where(was_on, self.series(kind, "ramp_limit_up")[0], self.column(kind, "ramp_limit_start_up"))
        fall_pu = self.series(kind, "ramp_limit_down")[0]
        return before_mw - fall_pu * self.capacity(kind), before_mw + rise_pu * self.capacity(kind)

    def _charge_range(self) -> _Range:
        """The MW that take a storage unit from its initial charge to full or empty, or to the charge that is set."""
        kind = "StorageUnit"
        hours = self.weighting("stores")
        initial_mwh = self.column(kind, "state_of_charge_initial")
        set_mwh = self.series(kind, "state_of_charge_set")
        fullest_mwh = np.where(np.isnan(set_mwh), self.capacity(kind) * self.column(kind, "max_hours"), set_mwh)
        emptiest_mwh = np.nan_to_num(set_mwh)
        is_cyclic = self.flag(kind, "cyclic_state_of_charge")  # it ends the snapshot as it began
        inflow_mw = self.series(kind, "inflow")
        unspilt_mw = np.minimum(inflow_mw, 0)

        def at_the_bus(drawn_mw: Floats) -> Floats:
            given_mw = drawn_mw * self.series(kind, "efficiency_dispatch")
            taken_mw = drawn_mw / self.series(kind, "efficiency_store")
            return np.where(drawn_mw >= 0, given_mw, taken_mw)

        least_drawn_mw = np.where(is_cyclic, 0, initial_mwh - fullest_mwh) / hours + unspilt_mw
        most_drawn_mw = np.where(is_cyclic, 0, initial_mwh - emptiest_mwh) / hours + inflow_mw
        return at_the_bus(least_drawn_mw), at_the_bus(most_drawn_mw)

    def _store_range(self) -> _Range:
        hours = self.weighting("stores")
        initial_mwh = self.column("Store", "e_initial")
        set_mwh = self.series("Store", "e_set")
        fullest_mwh = np.where(np.isnan(set_mwh), self.limit("Store", "e_max_pu"), set_mwh)
        emptiest_mwh = np.where(np.isnan(set_mwh), self.limit("Store", "e_min_pu"), set_mwh)
        is_cyclic = self.flag("Store", "e_cyclic")
        low_mw = np.where(is_cyclic, 0.0, (initial_mwh - fullest_mwh) / hours)
        high_mw = np.where(is_cyclic, 0.0, (initial_mwh - emptiest_mwh) / hours)
        return low_mw, high_mw

    def has_type(self, kind: str) -> Bools:
        """Which lines or transformers take their impedances from a type."""
        return np.asarray((self.static(kind).type != "").to_numpy(bool) & self.active(kind))

    @cached_property
    def passive(self) -> Any:
        """The network of `with_impedances`, made once."""
        return self.with_impedances()

    def with_impedances(self) -> Any:
        """A network whose lines, transformers and shunts have PyPSA's per-unit values, which are on 1 MVA."""
        passive = type(self.network)()
        for kind in ("Bus", *BRANCHES, "ShuntImpedance", "LineType", "TransformerType"):
            passive.components[kind].static = self.static(kind).copy()
        for kind in BRANCHES:
            table = passive.components[kind].static
            table.loc[~self.active(kind), "type"] = ""
            types = self.static(f"{kind}Type").index
            for row in np.flatnonzero(self.has_type(kind) & ~table.type.isin(types)).tolist():
                raise self.error(kind, row, str(unknown("type", table.type.iloc[row], types)))
        passive.calculate_dependent_values()
        return passive


def _within(first: _Range, second: _Range) -> _Range:
    """What both ranges allow. A bound of NaN is none."""
    return np.fmax(first[0], second[0]), np.fmin(first[1], second[1])
