"""The state of a PyPSA network in its first snapshot: what runs, at what power, and what holds a voltage."""

from functools import cached_property

import numpy as np

from softsplit.cases.formats.pypsa.branches import in_service
from softsplit.cases.formats.pypsa.components import BRANCHES, COMMITTABLE, UNITS, Components
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.cases.grid import components as connected

_CONTROLS = ("PQ", "PV", "Slack")
# A solver's results miss their bounds by less than this.
_TOLERANCE_MW = 1e-3


class State:
    """The first snapshot's units and links, as arrays with an entry for each component.

    Args:
        components: Those of the network.
        fix_set_points: Whether a `p_set` is a constraint, or only the power to start from.
    """

    def __init__(self, components: Components, *, fix_set_points: bool) -> None:
        self.components = components
        self.fix_set_points = fix_set_points
        self._control = components.static("Generator").control.to_numpy(str)

    def is_running(self, kind: str) -> Bools:
        """Which units or links are active and not off."""
        return np.asarray(self.components.active(kind) & ~self.components.is_off(kind)[0])

    def in_grid(self, kind: str) -> Bools:
        """The units that run, and those that start in a later snapshot, as a time series needs them."""
        is_running = self.is_running(kind)
        active = self.components.active(kind)
        if np.array_equal(is_running, active):
            return is_running
        return np.asarray(active & ~self._all_snapshots.is_off(kind).all(axis=0))

    @cached_property
    def _all_snapshots(self) -> Components:
        return Components(self.components.network, self.components.source, n_snapshots=None)

    def power_range(self, kind: str) -> tuple[Floats, Floats]:
        """The least and the most MW, which are 0 for what is off."""
        low_mw, high_mw = self.components.power_range(kind, fix_set_points=self.fix_set_points)
        is_running = self.is_running(kind)
        self.components.refuse(
            kind,
            is_running & (low_mw[0] > high_mw[0]),
            "its limits leave it no power in the first snapshot. Check p_min_pu and p_max_pu, and any limits on its "
            "ramp, energy or charge.",
        )
        return np.where(is_running, low_mw[0], 0.0), np.where(is_running, high_mw[0], 0.0)

    def shunts(self, attribute: str) -> Floats:
        """The `g_pu` in MW, or the `b_pu` in Mvar, of the shunts at each bus."""
        components = self.components
        on = components.active("ShuntImpedance")
        values = components.passive.components["ShuntImpedance"].static[attribute].to_numpy(float)
        return np.bincount(components.bus_rows("ShuntImpedance")[on], values[on], len(components.is_dc)).astype(float)

    @cached_property
    def _island(self) -> Ints:
        """For each bus, the number of what PyPSA calls its sub-network."""
        components = self.components
        starts, ends = (
            np.concatenate([components.bus_rows(kind, end)[in_service(components, kind)] for kind in BRANCHES])
            for end in ("bus0", "bus1")
        )
        return connected(len(components.is_dc), starts, ends)

    @cached_property
    def _gen_island(self) -> Ints:
        return self._island[self.components.bus_rows("Generator")]

    @cached_property
    def is_slack(self) -> Bools:
        """In each island, the first running generator whose control is Slack, or else its first running one."""
        rows = np.flatnonzero(self.is_running("Generator"))
        rows = rows[np.argsort(self._control[rows] != "Slack", kind="stable")]
        firsts = np.unique(self._gen_island[rows], return_index=True)[1]
        return np.isin(np.arange(len(self._control)), rows[firsts])

    @cached_property
    def _has_no_controls(self) -> bool:
        """PQ is PyPSA's default, so it is no choice in a network that has nothing of a power flow's input."""
        components = self.components
        is_chosen = (self._control == "PV") | (components.series("Generator", "q_set")[0] != 0)
        is_chosen |= ~np.isnan(components.series("Generator", "p_set")[0])
        return not (is_chosen & components.active("Generator")).any()

    @cached_property
    def holds_voltage(self) -> Bools:
        """Which generators hold their bus's voltage. The others keep their `q_set`."""
        holds = self.is_slack | np.isin(self._control, ("PV", "Slack")) | self._has_no_controls
        return np.asarray(holds & self.is_running("Generator"))

    def _result_mw(self, kind: str) -> Floats:
        return np.asarray(self.components.result(kind, "p0" if kind == "Link" else "p")[0])

    @cached_property
    def _is_solved(self) -> bool:
        return any(np.nan_to_num(self._result_mw(kind)).any() for kind in UNITS)

    def _scheduled_mw(self, kind: str) -> Floats:
        """The result of a solved network, or else the set-point."""
        power_mw = self.components.series(kind, "p_set")[0]
        if self._is_solved:
            power_mw = np.where(np.isnan(self._result_mw(kind)), power_mw, self._result_mw(kind))
        sign = 1 if kind == "Link" else self.components.column(kind, "sign")
        return np.where(self.is_running(kind), sign * np.nan_to_num(power_mw), 0.0)

    @cached_property
    def _slack_mw(self) -> Floats:
        """What each generator adds to its set-point in PyPSA's linear power flow, if the network is meant for one."""
        components = self.components
        has_set_point = ~np.isnan(components.series("Generator", "p_set")[0])
        if self._is_solved or not (has_set_point | (self._control == "Slack")).any():
            return np.zeros(len(self._control))
        lack_mw = components.demand("p_set")[0] + self.shunts("g_pu")
        for kind in UNITS:
            np.subtract.at(lack_mw, components.bus_rows(kind), self._scheduled_mw(kind))
        np.add.at(lack_mw, components.bus_rows("Link", "bus0"), self._scheduled_mw("Link"))
        np.subtract.at(lack_mw, components.bus_rows("Link", "bus1"), self._scheduled_mw("Link"))
        return np.where(self.is_slack, np.bincount(self._island, lack_mw)[self._gen_island], 0.0)

    @cached_property
    def dispatch_mw(self) -> dict[str, Floats]:
        """By kind, what each unit injects and each link takes."""
        dispatch_mw = {kind: self._scheduled_mw(kind) for kind in (*UNITS, "Link")}
        dispatch_mw["Generator"] = dispatch_mw["Generator"] + self._slack_mw
        return dispatch_mw

    @cached_property
    def output_mw(self) -> Floats:
        """What the units at each bus inject together."""
        output_mw = np.zeros(len(self.components.is_dc))
        for kind in UNITS:
            np.add.at(output_mw, self.components.bus_rows(kind), self.dispatch_mw[kind])
        return output_mw

    def notes(self) -> list[str]:
        """What was assumed about the state."""
        found = [("Generator", remark, chosen) for remark, chosen in self._control_remarks().items()]
        for kind in (*UNITS, "Link"):
            found += [(kind, remark, chosen) for remark, chosen in self._power_remarks(kind).items()]
        for kind in COMMITTABLE:
            found += [(kind, remark, chosen) for remark, chosen in self._commitment_remarks(kind).items()]
        named = self.components.named
        return [note for kind, remark, chosen in found for note in note_on(kind, named(kind, chosen), remark)]

    def _control_remarks(self) -> dict[str, Bools]:
        components = self.components
        impedances = [components.passive.components[kind].static[["r", "b"]].to_numpy(float) for kind in BRANCHES]
        has_ac_data = bool(np.concatenate(impedances).any() or components.demand("q_set").any())
        has_set_point = ~np.isnan(components.series("Generator", "p_set")[0])
        return {
            "A control other than PQ, PV or Slack is read as PQ": ~np.isin(self._control, (*_CONTROLS, "")),
            "An island's first slack takes its balance, and further ones only hold their voltage, as in PyPSA": (
                (self._control == "Slack") & ~self.is_slack & self.is_running("Generator")
            ),
            "No generator has a p_set, a q_set or the control PV, so in AC those of control PQ hold a voltage too": (
                self.holds_voltage & (self._control == "PQ") & ~self.is_slack & has_ac_data
            ),
            "The set-points do not meet the demand, so the slack starts from the balance, as in PyPSA's power flow": (
                has_set_point & (np.abs(self._slack_mw) > _TOLERANCE_MW) & (not self.fix_set_points)
            ),
        }

    def _power_remarks(self, kind: str) -> dict[str, Bools]:
        components = self.components
        is_running = self.is_running(kind)
        (low_mw,), (high_mw,) = components.power_range(kind, fix_set_points=False)
        sign = 1 if kind == "Link" else components.column(kind, "sign")
        set_mw = np.where(is_running, sign * components.series(kind, "p_set")[0], np.nan)

        def is_outside(power_mw: Floats) -> Bools:
            return (power_mw < low_mw - _TOLERANCE_MW) | (power_mw > high_mw + _TOLERANCE_MW)

        if self.fix_set_points:
            return {
                "Units and links that have a p_set are fixed at it, as in PyPSA's optimisation": ~np.isnan(set_mw),
                "A p_set holds although it is outside the limits, which PyPSA finds infeasible": is_outside(set_mw),
            }
        dispatch_mw = self.dispatch_mw[kind]
        is_slack = self.is_slack if kind == "Generator" else np.zeros(len(set_mw), dtype=bool)
        return {
            "The power to start from is outside the limits, so it has to move": (
                is_running & (dispatch_mw != 0) & is_outside(dispatch_mw)
            ),
            "The power to start from is the solved network's result, which differs from p_set": (
                ~is_slack & (np.abs(dispatch_mw - set_mw) > _TOLERANCE_MW)
            ),
        }

    def _commitment_remarks(self, kind: str) -> dict[str, Bools]:
        is_running = self.is_running(kind)
        is_committable = self.components.flag(kind, "committable")
        # An optimisation leaves a status of 0 on all that is not committable.
        is_typed_off = (self.components.result(kind, "status")[0] == 0) & (not self.components.is_optimised)
        return {
            "What is off in the first snapshot, by its status, its time down or a p_set of 0, is not started": (
                ~is_running
            ),
            "What is committable and on is not switched off": is_running & is_committable,
            "A status of 0 switches off only what is committable, as in PyPSA": (
                is_running & ~is_committable & is_typed_off
            ),
        }
