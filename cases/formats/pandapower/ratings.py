"""The limits of a pandapower network's branches, before and after an outage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases.formats.pandapower.columns import PERCENT, numbers_or, option
from softsplit.cases.formats.tables import listed, note_on
from softsplit.cases.grid import Bools, Floats, Ints

RATED = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")
# Two ratings that differ by less than this share are the same, but for the order of a product.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Limits:
    """The limits of each row of pandapower's branch table, for one circuit. NaN is not given.

    Attributes:
        intact_mva: The rating, as pandapower's OPF takes it.
        outage_mva: The rating after an outage.
        current_ratio: At each end, the limit on current in MVA at 1 p.u., over the rating. It is not 1 where a
            winding's rated voltage is not that of its bus. A limit on power has NaN at both ends.
    """

    intact_mva: Floats
    outage_mva: Floats
    current_ratio: Floats

    @classmethod
    def of(cls, net: Any, spans: dict[str, tuple[int, int]], rating_mva: Floats) -> "Limits":
        """`spans` has the rows of each of the network's tables, and `rating_mva` pandapower's rating of each row."""
        limits = cls(rating_mva.copy(), np.full(len(rating_mva), np.nan), np.full((len(rating_mva), 2), np.nan))
        for kind, span in spans.items():
            rows = slice(*span)
            if kind in RATED:
                full_mva, ratio = _full_loading(net, kind)
                limits.outage_mva[rows] = full_mva * _outage_percent(net[kind], len(full_mva)) / PERCENT
                if kind == "line" or option(net, "trafo_loading", "current") == "current":
                    limits.current_ratio[rows] = ratio
            elif kind != "impedance":
                limits.intact_mva[rows] = np.inf
        return limits

    def at(self, rows: Ints) -> "Limits":
        """The limits of these rows."""
        return Limits(self.intact_mva[rows], self.outage_mva[rows], self.current_ratio[rows])

    def columns(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The columns of the branch table, and its extras."""
        outage_mva = np.where(self.outage_mva >= self.intact_mva, self.outage_mva, 0)
        rating_mva = np.nan_to_num(np.column_stack([self.intact_mva, outage_mva, outage_mva]), posinf=np.inf)
        is_current = np.isfinite(self.current_ratio).any(axis=1, keepdims=True)
        power_mva = np.where(is_current, 0, rating_mva)
        extras = {
            "nominal_rating": rating_mva,
            "from_current": rating_mva * self.current_ratio[:, [0]],
            "to_current": rating_mva * self.current_ratio[:, [1]],
            "zero_limit": self.intact_mva == 0,
        }
        return dict(zip(("rateA", "rateB", "rateC"), power_mva.T, strict=True)), extras

    def notes(self, names: list[str], on: Bools) -> list[str]:
        """On the limits that are missing, 0 or unused, among the rows that are `on`."""

        def named(rows: Bools) -> list[str]:
            return list(dict.fromkeys(names[row] for row in np.flatnonzero(rows & on)))

        notes = []
        if unrated := named(np.isnan(self.intact_mva)):
            notes.append(
                f"{len(unrated)} branch(es) have no max_loading_percent and so no limit ({listed('', unrated)})."
            )
        remarks = {
            "A limit of 0 lets a branch carry nothing, whereas rundcopp takes it for no limit": self.intact_mva == 0,
            "A loading after an outage is ignored unless max_loading_percent is given, and is no higher": (
                ~np.isnan(self.outage_mva) & ~(self.outage_mva >= self.intact_mva * (1 - _ROUNDING))
            ),
        }
        return notes + [note for remark, rows in remarks.items() for note in note_on("", named(rows), remark)]


def _outage_percent(table: Any, n_rows: int) -> Floats:
    """`run_contingency` spells the column in the first way, and `get_element_limits` in the second."""
    other_spelling = numbers_or(table, "max_loading_nminus1_percent", np.nan)
    return np.resize(numbers_or(table, "max_loading_percent_nminus1", other_spelling), n_rows)


def _full_loading(net: Any, kind: str) -> tuple[Floats, Floats]:
    """The MVA of one circuit or winding at a loading of 100%, and its `Limits.current_ratio`."""
    table = net[kind]

    def bus_kv(end: str) -> Floats:
        return np.asarray(net.bus.vn_kv.loc[table[f"{end}_bus"]], dtype=float)

    def ratio(winding: str) -> Floats:
        return bus_kv(winding) / numbers_or(table, f"vn_{winding}_kv", np.nan)

    derating = numbers_or(table, "df", 1)
    if kind == "line":
        full_mva = np.sqrt(3) * bus_kv("from") * numbers_or(table, "max_i_ka", np.nan) * derating
        return full_mva, np.column_stack([np.ones(len(table)), bus_kv("to") / bus_kv("from")])
    if kind == "trafo":
        return numbers_or(table, "sn_mva", np.nan) * derating, np.column_stack([ratio("hv"), ratio("lv")])
    # The high-voltage winding ends at the star point, and the others start there. No current is limited at it.
    star = np.full(len(table), np.nan)
    ends = [(ratio("hv"), star), (star, ratio("mv")), (star, ratio("lv"))]
    full_mva = np.concatenate([numbers_or(table, f"sn_{winding}_mva", np.nan) for winding in WINDINGS])
    return full_mva, np.vstack([np.column_stack(pair) for pair in ends])
