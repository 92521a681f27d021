"""The grid: an immutable set of arrays in MW that holds only what is in service."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from softsplit.common.errors import InputError, check_number, unknown

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def _column(table: str, dtype: type = np.float64, into: str | None = None) -> Any:
    """An array with one entry per row of `table`; `into` names the table that it indexes."""
    metadata = {"table": table, "dtype": dtype, "into": into}
    return field(default_factory=lambda: np.zeros(0, dtype), metadata=metadata)


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A hybrid AC/DC grid under the DC power-flow approximation.

    Arrays named `*_id` hold the case's own numbers: bus numbers, and 1-based table rows for the rest.
    Arrays that point at a bus or generator hold 0-based positions in this grid.

    A branch carries `susceptance_mw × (angle at from − angle at to − shift_rad)` MW. An infinite
    rating means unlimited. A converter's set-point is the power that it injects into the AC grid.
    A generator's cost in $ is the highest of its segments' `intercept + slope × output`;
    `cost_error` bounds by how many $ the sum can differ from the case's own cost curves.
    `notes` lists what the reader ignored or approximated.
    """

    name: str
    bus_id: Ints = _column("bus", np.int64)
    load_mw: Floats = _column("bus")
    shunt_mw: Floats = _column("bus")
    gen_id: Ints = _column("gen", np.int64)
    gen_bus: Ints = _column("gen", np.int64, "bus")
    gen_min_mw: Floats = _column("gen")
    gen_max_mw: Floats = _column("gen")
    segment_gen: Ints = _column("segment", np.int64, "gen")
    segment_slope: Floats = _column("segment")
    segment_intercept: Floats = _column("segment")
    branch_id: Ints = _column("branch", np.int64)
    branch_from: Ints = _column("branch", np.int64, "bus")
    branch_to: Ints = _column("branch", np.int64, "bus")
    susceptance_mw: Floats = _column("branch")
    shift_rad: Floats = _column("branch")
    rating_mw: Floats = _column("branch")
    dc_bus_id: Ints = _column("dc_bus", np.int64)
    dc_load_mw: Floats = _column("dc_bus")
    converter_id: Ints = _column("converter", np.int64)
    converter_bus: Ints = _column("converter", np.int64, "bus")
    converter_dc_bus: Ints = _column("converter", np.int64, "dc_bus")
    converter_min_mw: Floats = _column("converter")
    converter_max_mw: Floats = _column("converter")
    dc_branch_id: Ints = _column("dc_branch", np.int64)
    dc_branch_from: Ints = _column("dc_branch", np.int64, "dc_bus")
    dc_branch_to: Ints = _column("dc_branch", np.int64, "dc_bus")
    dc_rating_mw: Floats = _column("dc_branch")
    cost_error: float = 0.0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        sizes: dict[str, int] = {}
        for column in _COLUMNS:
            values = np.array(getattr(self, column.name), dtype=column.metadata["dtype"])
            values.flags.writeable = False
            object.__setattr__(self, column.name, values)
            size = sizes.setdefault(column.metadata["table"], values.size)
            self._require(values.shape == (size,), f"{column.name} must be a flat array of {size} entries")
            usable = values > 0 if column.name.endswith("rating_mw") else np.isfinite(values)
            self._require(usable.all(), f"{column.name} holds NaN or a value out of range")
            if into := column.metadata["into"]:
                inside = (values >= 0) & (values < sizes[into])
                self._require(inside.all(), f"{column.name} points outside the {into} table")
        object.__setattr__(self, "notes", tuple(self.notes))
        self._require(self.n_bus > 0, "there is no bus")
        self._require(len(np.unique(self.bus_id)) == self.n_bus, "a bus number occurs twice")
        self._require(len(np.unique(self.segment_gen)) == self.n_gen, "a generator has no cost segment")
        self._require((self.gen_min_mw <= self.gen_max_mw).all(), "a generator has Pmin > Pmax")
        self._require((self.converter_min_mw <= self.converter_max_mw).all(), "a converter has min > max")
        self._require((self.susceptance_mw != 0).all(), "a branch has no susceptance")
        self._require((self.branch_from != self.branch_to).all(), "a branch starts and ends at one bus")

    def _require(self, holds: bool | np.bool_, problem: str) -> None:
        if not holds:
            raise InputError(f"Grid {self.name!r}: {problem}.")

    def __repr__(self) -> str:
        counts = f"{self.n_bus} buses, {self.n_branch} branches, {self.n_converter} converters"
        return f"<Grid {self.name!r}: {counts}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return Grid, tuple(getattr(self, item.name) for item in dataclasses.fields(self))

    @property
    def n_bus(self) -> int:
        return len(self.bus_id)

    @property
    def n_gen(self) -> int:
        return len(self.gen_id)

    @property
    def n_branch(self) -> int:
        return len(self.branch_id)

    @property
    def n_dc_bus(self) -> int:
        return len(self.dc_bus_id)

    @property
    def n_converter(self) -> int:
        return len(self.converter_id)

    @property
    def n_dc_branch(self) -> int:
        return len(self.dc_branch_id)

    @property
    def demand_mw(self) -> Floats:
        """What each bus draws: its load and its shunt conductance at 1 p.u."""
        return self.load_mw + self.shunt_mw

    @property
    def degree(self) -> Ints:
        """The number of branches at each bus."""
        return np.bincount(np.concatenate([self.branch_from, self.branch_to]), minlength=self.n_bus)

    @cached_property
    def island(self) -> Ints:
        """The AC island of each bus, numbered from 0."""
        return components(self.n_bus, self.branch_from, self.branch_to)

    @cached_property
    def dc_island(self) -> Ints:
        """The DC grid of each DC bus, numbered from 0."""
        return components(self.n_dc_bus, self.dc_branch_from, self.dc_branch_to)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the arrays: equal for equal grids, whatever they are called."""
        arrays = [(getattr(self, column.name) + 0).tolist() for column in _COLUMNS]  # + 0: -0.0 is 0.0
        return hashlib.sha256(json.dumps(arrays).encode()).hexdigest()

    def bus_index(self, bus: int) -> int:
        """The position of the bus that the case numbers `bus`."""
        found = np.flatnonzero(self.bus_id == bus)
        if not len(found):
            raise unknown(f"bus of {self.name}", bus, self.bus_id)
        return int(found[0])

    def generation_costs(self, output_mw: Floats) -> Floats:
        """Each generator's cost in $ at the given outputs."""
        costs = np.full(self.n_gen, -np.inf)
        lines = self.segment_intercept + self.segment_slope * output_mw[self.segment_gen]
        np.maximum.at(costs, self.segment_gen, lines)
        return costs

    def replace(self, **changes: Any) -> "Grid":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def scaled(self, load_scale: float = 1.0, rating_scale: float = 1.0) -> "Grid":
        """A copy with all loads, AC and DC, and the AC ratings multiplied. Shunts stay as they are."""
        load_scale = check_number("load_scale", load_scale)
        rating_scale = check_number("rating_scale", rating_scale, positive=True)
        return self.replace(
            load_mw=self.load_mw * load_scale,
            dc_load_mw=self.dc_load_mw * load_scale,
            rating_mw=self.rating_mw * rating_scale,
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON, with None for an unlimited rating."""
        data: dict[str, Any] = {"name": self.name, "cost_error": self.cost_error, "notes": list(self.notes)}
        for column in _COLUMNS:
            data[column.name] = [None if x == np.inf else x for x in getattr(self, column.name).tolist()]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Grid":
        """The inverse of `to_dict`."""
        arrays: dict[str, Any] = {
            column.name: [np.inf if x is None else x for x in data[column.name]] for column in _COLUMNS
        }
        return cls(str(data["name"]), cost_error=float(data["cost_error"]), notes=data["notes"], **arrays)


_COLUMNS = tuple(item for item in dataclasses.fields(Grid) if item.metadata)


def components(n_nodes: int, start: Ints, end: Ints) -> Ints:
    """The connected component of each node of a graph, numbered from 0."""
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1].astype(np.int64)
