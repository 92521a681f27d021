"""A PyPSA network's attributes as arrays, with defaults in the place of blanks."""

from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.common.errors import InputError, unknown


def defaults_of(network: Any, kind: str) -> dict[str, Any]:
    """The default of each attribute that a user gives. Left out are those for which a blank is the default."""
    attributes = network.components[kind].defaults
    return dict(attributes.default[attributes.status.str.startswith("Input")].dropna().drop("name", errors="ignore"))


class Attributes:
    """Reads a network's attributes, as arrays of snapshots × components. The network is left as it is.

    Args:
        network: The PyPSA network.
        source: What errors call it.
        n_snapshots: How many snapshots to read, from the first; None for all.

    Attributes:
        gaps: By kind and attribute, the components whose time series has a blank, of those series that were read.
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
        self.gaps: dict[tuple[str, str], Bools] = {}
        self._static: dict[str, Any] = {}

    def static(self, kind: str) -> Any:
        """The table of a kind of component, with PyPSA's default in each blank cell."""
        if kind not in self._static:
            self._static[kind] = self.network.components[kind].static.fillna(defaults_of(self.network, kind))
        return self._static[kind]

    def names(self, kind: str) -> list[str]:
        """The name of each component."""
        return clean_names(self.static(kind).index)

    def named(self, kind: str, chosen: Any = True) -> list[str]:
        """The names of the chosen components that are in service."""
        return clean_names(self.static(kind).index[self.active(kind) & np.asarray(chosen, dtype=bool)])

    def column(self, kind: str, attribute: str) -> Floats:
        """An attribute that does not change over time."""
        return np.asarray(self.static(kind)[attribute].to_numpy(float))

    def flag(self, kind: str, attribute: str) -> Bools:
        """An attribute that is true or false."""
        return self.column(kind, attribute) != 0

    def series(self, kind: str, attribute: str) -> Floats:
        """An attribute in each snapshot. A blank takes the static value, unless a blank means that it is not set."""
        static = self.column(kind, attribute)
        values = np.tile(static, (len(self.snapshots), 1))
        varying = self.network.components[kind].dynamic.get(attribute)
        if varying is None or not len(varying.columns):
            return values
        position = self.static(kind).index.get_indexer(varying.columns)
        if (position < 0).any():
            stray = unknown(kind, varying.columns[position.argmin()], self.static(kind).index)
            raise InputError(f"{self.source}, the time series of {attribute}: {stray}")
        values[:, position] = varying.reindex(self.snapshots).to_numpy(float)
        if attribute not in defaults_of(self.network, kind):
            return values
        is_blank = np.isnan(values)
        self.gaps[kind, attribute] = np.asarray(is_blank.any(axis=0))
        return np.where(is_blank, static, values)

    def result(self, kind: str, attribute: str) -> Floats:
        """What a solved network holds for each snapshot, and NaN where it holds nothing."""
        solved = self.network.components[kind].dynamic[attribute]
        return np.asarray(solved.reindex(index=self.snapshots, columns=self.static(kind).index).to_numpy(float))

    def weighting(self, use: str) -> Floats:
        """The hours that each snapshot counts for in `objective`, `stores` or `generators`, as one column."""
        hours = self.network.snapshot_weightings[use].iloc[: len(self.snapshots)].fillna(1)
        return np.asarray(hours.to_numpy(float)[:, np.newaxis])

    def active(self, kind: str) -> Bools:
        """Which components are in service."""
        table = self.static(kind)
        return self.flag(kind, "active") if "active" in table and kind != "Bus" else np.ones(len(table), dtype=bool)

    def bus_rows(self, kind: str, attribute: str = "bus") -> Ints:
        """The row of each component's bus in the table of buses. One that is not active may lack its bus."""
        table = self.static(kind)
        rows = self.static("Bus").index.get_indexer(table[attribute])
        if (is_stray := (rows < 0) & self.active(kind)).any():
            stray = int(is_stray.argmax())
            problem = f"its {attribute} {table[attribute].iloc[stray]!r} is not among the buses."
            raise self.error(kind, stray, f"{problem} Add the bus or remove the component.")
        return np.asarray(np.maximum(rows, 0), dtype=np.int64)

    @cached_property
    def is_dc(self) -> Bools:
        """Which buses are DC buses."""
        return np.asarray((self.static("Bus").carrier == "DC").to_numpy(bool))

    def error(self, kind: str, row: int, problem: str) -> InputError:
        """An error that names a component."""
        return InputError(f"{self.source}, {kind} {self.names(kind)[row]!r}: {problem}")

    def refuse(self, kind: str, is_faulty: Any, problem: str) -> None:
        """Raise an error about the first faulty component that is in service, if there is one."""
        if (found := self.active(kind) & np.asarray(is_faulty, dtype=bool)).any():
            raise self.error(kind, int(found.argmax()), problem)
