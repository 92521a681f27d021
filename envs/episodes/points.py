"""Operating points: numbered, split into train, validation and test, and economically dispatched."""

import dataclasses
import hashlib
import itertools
import operator
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases import CaseWarning, InputError, TimeSeries
from softsplit.cases.columns import Floats
from softsplit.common.errors import check_choice, check_number
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

#: How many random operating points each split has. A split's position here seeds its points.
SPLITS = {"train": 10_000, "validation": 500, "test": 500}
#: Where each split of a time series starts and ends, as a share of its rows.
_SERIES_SHARES = {"train": (0.0, 0.7), "validation": (0.7, 0.85), "test": (0.85, 1.0)}
#: After so many infeasible draws for one point, the ranges do not suit the grid.
_MAX_DRAWS = 1000
#: 24 MB, which holds every training point of the built-in cases.
_CACHED_NUMBERS = 3_000_000
#: Rows that agree to this many decimals are the same row, so that a file which was saved again still matches.
_KEY_DECIMALS = 3


@dataclass(frozen=True)
class Variation:
    """The ranges from which an operating point draws its factors, uniformly and independently.

    Attributes:
        load_level: One factor on all AC loads.
        load_per_bus: A further factor on each.
        cost: A factor on each generator's cost curve.
        availability: A factor on each generator's capacity.

    Examples:
        >>> Variation(load_level=(0.9, 1.1)).availability
        (0.6, 1.0)
    """

    load_level: tuple[float, float] = (0.8, 1.05)
    load_per_bus: tuple[float, float] = (0.75, 1.25)
    cost: tuple[float, float] = (0.5, 1.5)
    availability: tuple[float, float] = (0.6, 1.0)

    def __post_init__(self) -> None:
        for name, given in dataclasses.asdict(self).items():
            if not isinstance(given, tuple | list) or len(given) != 2:
                raise InputError(f"{name} must be a pair (lowest, highest), not {given!r}.")
            low, high = (check_number(name, factor) for factor in given)
            if low > high:
                raise InputError(f"{name} runs from {low} down to {high}. Put the lowest first.")
            object.__setattr__(self, name, (low, high))

    @classmethod
    def of(cls, given: "Variation | Mapping[str, Any] | None") -> "Variation":
        """Read the `variation` argument of an environment.

        Args:
            given: A variation, a dict of some of its ranges, or None.

        Returns:
            The variation, with the default for each range that is not given.
        """
        if isinstance(given, Variation):
            return given
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"variation is a dict of ranges, such as {{'load_level': (0.9, 1.1)}}, not {given!r}.")
        for name in given or {}:
            check_choice("variation", name, (item.name for item in dataclasses.fields(cls)))
        return cls(**(given or {}))


class Points:
    """A numbered set of operating points. This base class holds just one, such as a plan's own."""

    def __init__(self, only: Injections) -> None:
        self._only = only

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: int) -> Injections:
        return self._only

    def row_keys(self) -> list[bytes]:
        """A digest of each point. Two sets share a point if they share a digest."""
        points = (self[index] for index in range(len(self)))
        return [_key(np.concatenate([point.demand_mw, point.gen_mw])) for point in points]


class _DispatchedPoints(Points):
    """Points that need an economic dispatch, kept in a cache whose size is fixed.

    A point is one row of numbers: outputs, set-points, demands and capacities, all in MW.
    """

    def __init__(self, problem: Problem, count: int, engine: str) -> None:
        self.grid = grid = problem.grid
        self._count = count
        self._dispatch = load_engine(engine).economic(problem)
        self._fields = _consecutive([grid.n_gen, grid.n_converter, grid.n_bus, grid.n_gen])
        self._empty_cache()

    def _empty_cache(self) -> None:
        width = self._fields[-1].stop
        slots = max(min(self._count, _CACHED_NUMBERS // width), 1)
        self._cache = np.full((slots, width), np.nan)  # filled now, so that memory does not grow later
        self._cached_index = [-1] * slots

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_cache")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._empty_cache()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Injections:
        slot = index % len(self._cached_index)
        if self._cached_index[slot] != index:
            self._cache[slot] = self._make(index)
            self._cached_index[slot] = index
        row = self._cache[slot].copy()
        output, setpoint, demand, capacity = self._fields
        return Injections(row[output], row[setpoint], row[demand], self.grid.dc_load_mw, row[capacity])

    def _dispatched(self, load_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> Floats | None:
        demand_mw = load_mw + self.grid.shunt_mw
        outputs = self._dispatch.solve(demand_mw, gen_max_mw, cost_scale)
        return None if outputs is None else np.concatenate([*outputs, demand_mw, gen_max_mw])

    def _make(self, index: int) -> Floats:
        raise NotImplementedError


class RandomPoints(_DispatchedPoints):
    """Points drawn from a `Variation`.

    Each has a random stream of its own, so it is the same wherever and whenever it is made.
    """

    def __init__(
        self, problem: Problem, split: str, variation: Variation, engine: str = "highs", count: int | None = None
    ) -> None:
        super().__init__(problem, count or SPLITS[split], engine)
        self._stream = list(SPLITS).index(split)
        self._variation = variation
        # One draw gives all factors of a point, which is several times quicker than one for each kind.
        grid = problem.grid
        counts = [1, grid.n_bus, grid.n_gen, grid.n_gen]
        ranges = [variation.load_level, variation.load_per_bus, variation.cost, variation.availability]
        self._lowest, highest = np.repeat(ranges, counts, axis=0).T.copy()
        self._spread = highest - self._lowest
        self._of_each_kind = operator.itemgetter(*_consecutive(counts))
        self._can_produce = grid.gen_max_mw > 0
        self[0]  # fails now if the ranges hold no feasible point

    def _make(self, index: int) -> Floats:
        grid = self.grid
        random = np.random.Generator(np.random.PCG64([self._stream, index]))
        for _ in range(_MAX_DRAWS):
            factors = self._lowest + self._spread * random.random(len(self._lowest))
            level, per_bus, cost_scale, availability = self._of_each_kind(factors)
            available_mw = np.maximum(grid.gen_max_mw * availability, grid.gen_min_mw)
            gen_max_mw = np.where(self._can_produce, available_mw, grid.gen_max_mw)
            if (row := self._dispatched(grid.load_mw * level * per_bus, gen_max_mw, cost_scale)) is not None:
                return row
        raise InputError(
            f"None of {_MAX_DRAWS} operating points of {grid.name} drawn from {self._variation} has a feasible base "
            "dispatch. Change the load level, or raise the availability."
        )


class SeriesPoints(_DispatchedPoints):
    """The rows of a time series, split in their order. Repeated rows count once, and infeasible ones not.

    Attributes:
        rows: For each point, its row of the series.
    """

    def __init__(self, problem: Problem, split: str, series: TimeSeries, engine: str = "highs") -> None:
        grid = problem.grid
        if (series.load_mw.shape[1], series.gen_max_mw.shape[1]) != (grid.n_bus, grid.n_gen):
            raise InputError(f"The time series was not read for {grid.name}. Read it with that grid.")
        candidates, distinct = _split_rows(series, split)
        super().__init__(problem, len(candidates), engine)
        self._series = series
        self.rows = [row for row in candidates if self._row(row) is not None]
        self._count = len(self.rows)
        if not self.rows:
            raise InputError(
                f"The {split} split takes {len(candidates)} of the time series' {distinct} distinct rows, and none "
                "has a feasible base dispatch. Give more rows, or lower their loads."
            )
        if skipped := len(candidates) - len(self.rows):
            message = f"{skipped} rows of the time series' {split} split are left out: they have no feasible dispatch."
            warnings.warn(message, CaseWarning, stacklevel=2)

    def _row(self, row: int) -> Floats | None:
        series = self._series
        return self._dispatched(series.load_mw[row], series.gen_max_mw[row], series.cost_scale[row])

    def _make(self, index: int) -> Floats:
        row = self._row(self.rows[index])
        assert row is not None
        return row

    def row_keys(self) -> list[bytes]:
        """A digest of each point's row, as `series_keys` gives it."""
        return [_key(row) for row in _table(self._series)[self.rows]]


def series_keys(series: TimeSeries, split: str) -> list[bytes]:
    """A digest of each row in one split of a time series, infeasible rows included. It solves no LP.

    Two series share an operating point if they share a digest, wherever the row stands in either.
    """
    check_choice("split", split, SPLITS)
    return [_key(row) for row in _table(series)[_split_rows(series, split)[0]]]


def _consecutive(lengths: list[int]) -> list[slice]:
    """The places of parts with these lengths in one row."""
    return [slice(start, end) for start, end in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def _table(series: TimeSeries) -> Floats:
    return np.hstack([series.load_mw, series.gen_max_mw, series.cost_scale])


def _split_rows(series: TimeSeries, split: str) -> tuple[list[int], int]:
    """The rows of a split, and how many distinct rows the whole series has."""
    distinct = np.sort(np.unique(_table(series), axis=0, return_index=True)[1])
    first, last = (min(round(share * len(distinct)), len(distinct)) for share in _SERIES_SHARES[split])
    return distinct[first:last].tolist(), len(distinct)


def _key(row: Floats) -> bytes:
    # Typed numbers often end in 5, right where rounding turns. An odd offset moves that edge away from them.
    rounded = np.floor(row * 10**_KEY_DECIMALS + np.euler_gamma)
    return hashlib.sha256(rounded.astype("<f8").tobytes()).digest()[:16]


def training_points(problem: Problem, count: int) -> list[Injections]:
    """The first points of the default training split, for `softsplit.oracle.polish`.

    Args:
        problem: The study, such as a solution's.
        count: How many.

    Returns:
        Those operating points, each with the economic dispatch of `-v0`.
    """
    points = RandomPoints(problem, "train", Variation())
    return [points[index] for index in range(count)]
