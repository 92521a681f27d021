"""The grid: an immutable set of arrays in MW that holds only what is in service."""

import dataclasses
import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from softsplit.cases.ac_data import AcData
from softsplit.cases.columns import Bools as Bools
from softsplit.cases.columns import Column, Texts, columns_of, given_columns, is_number, printable, stored_columns
from softsplit.cases.columns import Floats as Floats
from softsplit.cases.columns import Ints as Ints
from softsplit.common.errors import InputError, check_number, unknown

#: How the note starts that says why a reader dropped the AC data.
NO_AC_DATA = "The AC data are left out."
#: Loadings and the AC check take a limit of 0 as so many MW or MVA: what the check forgives a branch of 100 MVA.
ZERO_LIMIT_MW = 0.1
# A solver leaves a value on its bound to within its feasibility tolerance, which is far below this share.
_ON_LIMIT = 1 - 1e-6


def _column(table: str, dtype: type = np.float64, into: str | None = None) -> Any:
    return Column(table, dtype, into).required()


def _ac_rating() -> Column:
    return Column("branch", allowed=lambda rating: rating >= 0, blank=math.inf)


def _not_infinite(values: Floats) -> Bools:
    return ~np.isinf(values)


def _names(table: str) -> Any:
    return Column(table, np.str_, allowed=printable).optional()


def _sections(table: str) -> Any:
    return Column(table, np.int64, allowed=lambda section: (section == 0) | (section == 1)).optional()


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A hybrid AC/DC grid under the DC power-flow approximation.

    All arrays are read-only, with one entry for each element in service. Arrays named `*_id` hold the case's own
    numbers: bus numbers, and 1-based table rows for the rest. Arrays that point at a bus or generator hold
    0-based positions in this grid.

    The fields from `rating_b_mw` on are None where the source lacks them. `==`, `hash` and `fingerprint` do
    not look at them.

    Attributes:
        name: What the case is called.
        bus_id: The number of each AC bus.
        load_mw: Its load.
        shunt_mw: What its shunt conductance draws at 1 p.u.
        gen_id: The row of each generator.
        gen_bus: Its bus.
        gen_min_mw: Its Pmin.
        gen_max_mw: Its Pmax.
        segment_gen: The generator of each cost segment. A generator's cost in $ is the highest of its
            segments' `intercept + slope × output`.
        segment_slope: In $/MW.
        segment_intercept: In $.
        branch_id: The row of each AC branch.
        branch_from: The bus that a positive flow leaves.
        branch_to: The bus that it reaches.
        susceptance_mw: In MW per radian. A branch carries
            `susceptance_mw × (angle at from − angle at to − shift_rad)` MW.
        shift_rad: Its fixed phase shift.
        rating_mw: Its limit in either direction (rateA), or Inf for none. At 0 it may carry nothing.
        dc_bus_id: The number of each DC bus.
        dc_load_mw: Its load.
        converter_id: The row of each converter.
        converter_bus: Its AC bus.
        converter_dc_bus: Its DC bus.
        converter_min_mw: Its lowest set-point, which is the power that it injects into the AC grid.
        converter_max_mw: Its highest set-point.
        dc_branch_id: The row of each DC branch.
        dc_branch_from: The DC bus that a positive flow leaves.
        dc_branch_to: The DC bus that it reaches.
        dc_rating_mw: Its limit in either direction, or Inf for none.
        cost_error: By how many $ the generation cost can differ from the case's own cost curves.
        notes: What the reader ignored or approximated.
        rating_b_mw: Each AC branch's rateB, or 0 if it has none.
        rating_c_mw: Its rateC, or 0 if it has none.
        dc_resistance_pu: Each DC branch's resistance, on the case's MVA base.
        coordinates: Each bus's x and y, such as longitude and latitude; NaN where unknown.
        ac: What an AC power flow needs.
        assumed_limit_mw: What stands in for the generator and converter limits that the case leaves infinite.
        bus_name: The source's name of each bus. Print those of `softsplit.cases.names`, which are unique.
        gen_name: The same for generators.
        branch_name: The same for AC branches.
        dc_bus_name: The same for DC buses.
        converter_name: The same for converters.
        dc_branch_name: The same for DC branches.
        coupler_name: For each bus, the closed coupler between its two real bus-bars, or "" if it has one bar.
        from_section: The bus-bar, 0 or 1, on which the source has each branch's from end.
        to_section: The same for its to end.
        gen_section: The same for each generator.
        converter_section: The same for each converter.
        load_section: The same for each bus's load.
        branch_group: For each branch, the three-winding transformer of which it is a winding, or "". Branches
            with the same name here fail as one.
        shift_range_deg: The lowest and highest phase shift of each branch whose shift the source regulates; else NaN.
        tap_branch_id: For each tap of a phase shifter, the `branch_id` of its branch.
        tap_position: Its number in the source.
        tap_shift_deg: The branch's whole phase shift on that tap, in the direction of `shift_rad`.
        bus_label: What to show beside each bus's number: MATPOWER's `bus_name`. It is no part of any name.
        load_scale: By how much `scaled` has multiplied the case's loads.
        rating_scale: The same for its AC ratings.
        redispatch_priced_by: After `costs="redispatch"`, where its price is from. A preset may replace the `default`,
            and not the `user`'s. A study settles the price, so this is None in its grid, and is never stored.

    Examples:
        >>> from softsplit.cases import load_case
        >>> grid = load_case("case5")
        >>> grid
        <Grid 'case5': 10 buses, 14 branches, 2 converters>
        >>> float(grid.scaled(load_scale=2).load_mw.sum())
        660.0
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
    rating_mw: Floats = _ac_rating().required()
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
    dc_rating_mw: Floats = Column("dc_branch", allowed=lambda rating: rating > 0, blank=math.inf).required()
    cost_error: float = 0.0
    notes: tuple[str, ...] = ()
    rating_b_mw: Floats | None = _ac_rating().optional()
    rating_c_mw: Floats | None = _ac_rating().optional()
    dc_resistance_pu: Floats | None = Column("dc_branch").optional()
    coordinates: Floats | None = Column("bus", allowed=_not_infinite, blank=math.nan, width=2).optional()
    ac: AcData | None = None
    assumed_limit_mw: float | None = None
    bus_name: Texts | None = _names("bus")
    gen_name: Texts | None = _names("gen")
    branch_name: Texts | None = _names("branch")
    dc_bus_name: Texts | None = _names("dc_bus")
    converter_name: Texts | None = _names("converter")
    dc_branch_name: Texts | None = _names("dc_branch")
    coupler_name: Texts | None = _names("bus")
    from_section: Ints | None = _sections("branch")
    to_section: Ints | None = _sections("branch")
    gen_section: Ints | None = _sections("gen")
    converter_section: Ints | None = _sections("converter")
    load_section: Ints | None = _sections("bus")
    branch_group: Texts | None = _names("branch")
    load_scale: float = 1.0
    rating_scale: float = 1.0
    redispatch_priced_by: Literal["default", "user"] | None = None
    shift_range_deg: Floats | None = Column("branch", allowed=_not_infinite, blank=math.nan, width=2).optional()
    tap_branch_id: Ints | None = Column("tap", np.int64).optional()
    tap_position: Ints | None = Column("tap", np.int64).optional()
    tap_shift_deg: Floats | None = Column("tap").optional()
    bus_label: Texts | None = _names("bus")

    def __post_init__(self) -> None:
        if isinstance(self.name, str) and not self.name.isascii():
            object.__setattr__(self, "name", _valid_unicode(self.name))
        sizes: dict[str, int] = {}
        owner = f"Grid {self.name!r}"
        for column in given_columns(self):
            object.__setattr__(self, column.name, column.checked(getattr(self, column.name), sizes, owner))
        object.__setattr__(self, "notes", tuple(self.notes))
        if self.ac is not None:
            self._require(isinstance(self.ac, AcData), "ac must be an AcData or None")
            for table, size in self.ac.sizes.items():
                self._require(size == sizes[table], f"its AC data have {size} {table} rows for {sizes[table]}")
        if (limit := self.assumed_limit_mw) is not None:
            self._require(is_number(limit) and 0 < limit < math.inf, "assumed_limit_mw must be a number above 0")
        self._require(self.n_bus > 0, "there is no bus")
        self._require(len(np.unique(self.bus_id)) == self.n_bus, "a bus number occurs twice")
        self._require(len(np.unique(self.segment_gen)) == self.n_gen, "a generator has no cost segment")
        self._require((self.gen_min_mw <= self.gen_max_mw).all(), "a generator has Pmin > Pmax")
        self._require((self.converter_min_mw <= self.converter_max_mw).all(), "a converter has min > max")
        self._require((self.susceptance_mw != 0).all(), "a branch has no susceptance")
        self._require((self.branch_from != self.branch_to).all(), "a branch starts and ends at one bus")
        taps = (self.tap_branch_id, self.tap_position, self.tap_shift_deg)
        self._require(len({column is None for column in taps}) == 1, "its taps lack a branch, a position or a shift")
        if self.tap_branch_id is not None:
            self._require(np.isin(self.tap_branch_id, self.branch_id).all(), "a tap's branch is not in branch_id")
        if self.shift_range_deg is not None:
            low_deg, high_deg = self.shift_range_deg.T
            self._require(not (low_deg > high_deg).any(), "a range of phase shifts has min > max")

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
        """The number of AC buses."""
        return len(self.bus_id)

    @property
    def n_gen(self) -> int:
        """The number of generators."""
        return len(self.gen_id)

    @property
    def n_branch(self) -> int:
        """The number of AC branches."""
        return len(self.branch_id)

    @property
    def n_dc_bus(self) -> int:
        """The number of DC buses."""
        return len(self.dc_bus_id)

    @property
    def n_converter(self) -> int:
        """The number of converters."""
        return len(self.converter_id)

    @property
    def n_dc_branch(self) -> int:
        """The number of DC branches."""
        return len(self.dc_branch_id)

    @property
    def demand_mw(self) -> Floats:
        """What each bus draws: its load and its shunt conductance at 1 p.u."""
        return self.load_mw + self.shunt_mw

    @property
    def degree(self) -> Ints:
        """The number of branches at each bus."""
        return np.bincount(np.concatenate([self.branch_from, self.branch_to]), minlength=self.n_bus)

    @property
    def has_shift_range(self) -> Bools:
        """The branches whose phase shift the source regulates."""
        if self.shift_range_deg is None:
            return np.zeros(self.n_branch, dtype=bool)
        return np.asarray(~np.isnan(self.shift_range_deg).any(axis=1))

    @property
    def n_phase_taps(self) -> Ints:
        """The number of phase taps of each branch."""
        count = Counter([] if self.tap_branch_id is None else self.tap_branch_id.tolist())
        return np.array([count[number] for number in self.branch_id.tolist()], dtype=np.int64)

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
        """The position of a bus.

        Args:
            bus: Its number in the case.

        Returns:
            Its 0-based position in the bus arrays.
        """
        found = np.flatnonzero(self.bus_id == bus)
        if not len(found):
            raise unknown(f"bus of {self.name}", bus, self.bus_id)
        return int(found[0])

    def generation_costs(self, output_mw: Floats) -> Floats:
        """What the generators cost.

        Args:
            output_mw: Each generator's output.

        Returns:
            Each generator's cost in $.
        """
        costs = np.full(self.n_gen, -np.inf)
        lines = self.segment_intercept + self.segment_slope * output_mw[self.segment_gen]
        np.maximum.at(costs, self.segment_gen, lines)
        return costs

    def require_ac(self) -> AcData:
        """The AC data, or an `InputError` that says why there are none."""
        if self.ac is None:
            reasons = "".join(f" {note}" for note in self.notes if note.startswith(NO_AC_DATA))
            raise InputError(
                f"{self.name} has no AC data (resistances, reactive power, voltages), so no AC power flow can be "
                f"run on it.{reasons} Load the case from a source that has them."
            )
        return self.ac

    def section_in_source(self, kind: str, index: int) -> int:
        """The bus-bar, 0 or 1, on which the source has an element.

        Args:
            kind: "from" or "to" for a branch end, "gen", "converter" or "load".
            index: The element's position in its table; for a load, that of its bus.

        Returns:
            0 also if the source has no bus-bars.
        """
        sections = getattr(self, f"{kind}_section")
        return 0 if sections is None else int(sections[index])

    def at_assumed_limit(self, power_mw: Floats) -> Bools:
        """Which generators or converters sit on a limit that the reader made up.

        Args:
            power_mw: The outputs of the generators, or the set-points of the converters.

        Returns:
            True for each one at ±`assumed_limit_mw`. A result with any such unit says nothing about the case.
        """
        limit_mw = math.inf if self.assumed_limit_mw is None else self.assumed_limit_mw
        return np.abs(power_mw) >= _ON_LIMIT * limit_mw

    def replace(self, **changes: Any) -> "Grid":
        """A copy with some fields changed.

        Optional data that `changes` does not name follow along. If elements are removed or reordered, their
        rows are found by id; if elements are added, the data become None. A new `susceptance_mw` changes
        the reactances of `ac` to match. A new `load_mw` leaves the reactive loads as they are; see `scaled`.

        Args:
            **changes: New values by field name.

        Returns:
            The new grid, checked like any other.
        """
        rows = self._surviving_rows(changes)
        if "branch_id" in changes and changes.keys().isdisjoint(_TAP_COLUMNS):
            changes |= self._surviving_taps(np.ravel(changes["branch_id"]), rows.get("branch", slice(None)))
        for column in given_columns(self):
            if column.is_optional and column.table in rows and column.name not in changes:
                kept = rows[column.table]
                changes[column.name] = None if kept is None else getattr(self, column.name)[kept]
        if self.ac is None or "ac" in changes or not (rows or "susceptance_mw" in changes):
            return dataclasses.replace(self, **changes)
        grid = dataclasses.replace(self, **changes, ac=None)
        if any(rows[table] is None for table in rows.keys() & self.ac.sizes.keys()):
            return grid
        moved = [column for column in given_columns(self.ac) if column.table in rows]
        ac = self.ac.replace(**{column.name: getattr(self.ac, column.name)[rows[column.table]] for column in moved})
        stretch = self.susceptance_mw[rows.get("branch", slice(None))] / grid.susceptance_mw
        return dataclasses.replace(grid, ac=ac.replace(reactance_pu=ac.reactance_pu * stretch))

    def _surviving_rows(self, changes: Mapping[str, Any]) -> dict[str, Ints | None]:
        """For each table whose elements change: the present row of each new one, or None if some have none."""
        rows: dict[str, Ints | None] = {}
        for table in _ELEMENT_TABLES:
            if not all(column.name in changes for column in _COLUMNS if column.table == table):
                continue  # with a column left in place, the rows are still the same elements
            old_ids = getattr(self, f"{table}_id").tolist()
            new_ids = np.ravel(changes[f"{table}_id"]).tolist()
            if new_ids != old_ids:
                row_of = {number: row for row, number in enumerate(old_ids)}
                found = np.array([row_of.get(number, -1) for number in new_ids], dtype=np.int64)
                rows[table] = found if (found >= 0).all() else None
        return rows

    def _surviving_taps(self, new_ids: Ints, rows: Ints | slice | None) -> dict[str, Any]:
        """The taps of the branches in these present rows, which get new ids. Without rows, there are none."""
        if self.tap_branch_id is None:
            return {}
        new_id = {} if rows is None else dict(zip(self.branch_id[rows].tolist(), new_ids.tolist(), strict=False))
        kept = np.isin(self.tap_branch_id, list(new_id))
        if not kept.any():
            return dict.fromkeys(_TAP_COLUMNS)
        taps = {name: getattr(self, name)[kept] for name in _TAP_COLUMNS}
        return taps | {"tap_branch_id": [new_id[number] for number in self.tap_branch_id[kept].tolist()]}

    def scaled(self, load_scale: float = 1.0, rating_scale: float = 1.0) -> "Grid":
        """A copy with heavier or lighter loads and ratings. Shunts stay as they are.

        Args:
            load_scale: Multiplies all loads: active, reactive and DC.
            rating_scale: Multiplies the AC ratings, the emergency ones included.

        Returns:
            The new grid.
        """
        load_scale = check_number("load_scale", load_scale)
        rating_scale = check_number("rating_scale", rating_scale, positive=True)
        return self.replace(
            load_mw=self.load_mw * load_scale,
            dc_load_mw=self.dc_load_mw * load_scale,
            rating_mw=self.rating_mw * rating_scale,
            rating_b_mw=None if self.rating_b_mw is None else self.rating_b_mw * rating_scale,
            rating_c_mw=None if self.rating_c_mw is None else self.rating_c_mw * rating_scale,
            ac=None if self.ac is None else self.ac.replace(load_mvar=self.ac.load_mvar * load_scale),
            load_scale=self.load_scale * load_scale,
            rating_scale=self.rating_scale * rating_scale,
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON, with None for an unlimited rating. Fields that are None are left out."""
        data: dict[str, Any] = {"name": self.name, "cost_error": self.cost_error, "notes": list(self.notes)}
        for column in given_columns(self):
            data[column.name] = column.to_plain(getattr(self, column.name))
        if self.ac is not None:
            data["ac"] = self.ac.to_dict()
        if self.assumed_limit_mw is not None:
            data["assumed_limit_mw"] = self.assumed_limit_mw
        return data | {name: getattr(self, name) for name in _SCALES if getattr(self, name) != 1}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Grid":
        """The inverse of `to_dict`.

        Args:
            data: What `to_dict` gave, in this release or an earlier one.

        Returns:
            The grid, with None for the optional data that `data` lacks.

        Raises:
            InputError: If an array is missing, has the wrong length or holds anything but fitting numbers.
        """
        name = data["name"]
        if not isinstance(name, str):
            raise InputError("The name of a grid must be a text.")
        owner = f"Grid {name!r}"
        fields: dict[str, Any] = {column.name: column.from_plain(data, owner) for column in stored_columns(Grid, data)}
        cost_error = data["cost_error"]
        if not (is_number(cost_error) and 0 <= cost_error < math.inf):
            raise InputError(f"{owner}: cost_error must be a number of 0 or more.")
        notes = data["notes"]
        if not (isinstance(notes, list | tuple) and all(isinstance(note, str) for note in notes)):
            raise InputError(f"{owner}: notes must be a list of texts.")
        if data.get("ac") is not None:
            fields["ac"] = AcData.from_dict(data["ac"])
        fields["assumed_limit_mw"] = data.get("assumed_limit_mw")
        fields |= {scale: check_number(f"{owner}: {scale}", data.get(scale, 1.0)) for scale in _SCALES}
        return cls(name, cost_error=float(cost_error), notes=tuple(notes), **fields)


# The arrays of format version 1. The fingerprint covers these alone, so that stored runs still match their case.
_COLUMNS = tuple(column for column in columns_of(Grid) if not column.is_optional)
_TAP_COLUMNS = ("tap_branch_id", "tap_position", "tap_shift_deg")
_SCALES = ("load_scale", "rating_scale")
_ELEMENT_TABLES = ("bus", "gen", "branch", "dc_bus", "converter", "dc_branch")


def _valid_unicode(name: str) -> str:
    """A name from a file name that the system could not decode holds surrogates, which cannot be printed."""
    try:
        return name.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    except UnicodeEncodeError:
        return name.encode("utf-8", "replace").decode("utf-8")


def nonzero_limit(rating_mw: Floats) -> Floats:
    """Ratings that can be divided by: `ZERO_LIMIT_MW` in the place of 0."""
    return np.where(rating_mw == 0, ZERO_LIMIT_MW, rating_mw)


def loading_of(flow_mw: Floats, rating_mw: Floats) -> Floats:
    """Flows in either direction as shares of their ratings, which may be 0 or Inf."""
    return np.asarray(np.abs(flow_mw) / nonzero_limit(rating_mw))


def components(n_nodes: int, start: Ints, end: Ints) -> Ints:
    """The connected component of each node of a graph, numbered from 0."""
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1].astype(np.int64)
