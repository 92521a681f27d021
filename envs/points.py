"""Operating points: numbered, split into train, validation and test, and economically dispatched."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from softsplit.cases import CaseWarning, InputError, TimeSeries
from softsplit.cases.grid import Floats
from softsplit.common.errors import check_choice, check_number
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.plan import Injections
from softsplit.oracle.problem import Problem

#: How many random operating points each split has. A split's position here seeds its points.
SPLITS = {"train": 10_000, "validation": 500, "test": 500}
#: Where each split of a time series starts and ends, as a share of its rows.
_SERIES_SHARES = {"train": (0.0, 0.7), "validation": (0.7, 0.85), "test": (0.85, 1.0)}
_MAX_DRAWS = 1000
_CACHED_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Variation:
    """The ranges from which an operating point draws its factors, uniformly and independently.

    Attributes:
        load_level: One factor on all AC loads.
        load_per_bus: A further factor on each.
        cost: A factor on each generator's cost curve.
        availability: A factor on each generator's capacity.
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
        """A variation from itself, from some of its fields, or the default."""
        if isinstance(given, Variation):
            return given
        for name in given or {}:
            check_choice("variation", name, (item.name for item in dataclasses.fields(cls)))
        return cls(**(given or {}))


class Points:
    """A numbered set of operating points. This base class holds just one: a plan's own."""

    def __init__(self, only: Injections) -> None:
        self._only = only

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: int) -> Injections:
        return self._only


class _DispatchedPoints(Points):
    """Points that need an economic dispatch, kept in a cache whose size is fixed."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.grid, self._count = problem.grid, count
        self._dispatch = EconomicDispatch(problem)
        self._empty_cache()

    def _empty_cache(self) -> None:
        width = self.grid.n_gen + self.grid.n_converter + self.grid.n_bus
        slots = max(min(self._count, _CACHED_NUMBERS // width), 1)
        self._cache, self._cached = np.full((slots, width), np.nan), [-1] * slots

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_cache")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._empty_cache()

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Injections:
        slot, grid = index % len(self._cached), self.grid
        if self._cached[slot] != index:
            self._cache[slot], self._cached[slot] = self._make(index), index
        row = self._cache[slot].copy()
        return Injections(row[: grid.n_gen], row[grid.n_gen : -grid.n_bus], row[-grid.n_bus :], grid.dc_load_mw)

    def _dispatched(self, load_mw: Floats, gen_max_mw: Floats, cost_scale: Floats) -> Floats | None:
        demand_mw = load_mw + self.grid.shunt_mw
        outputs = self._dispatch.solve(demand_mw, gen_max_mw, cost_scale)
        return None if outputs is None else np.concatenate([*outputs, demand_mw])

    def _make(self, index: int) -> Floats:
        raise NotImplementedError


class RandomPoints(_DispatchedPoints):
    """Each point has a random stream of its own, so it is the same wherever and whenever it is made."""

    def __init__(self, problem: Problem, split: str, variation: Variation) -> None:
        super().__init__(problem, SPLITS[split])
        self._stream, self._variation = list(SPLITS).index(split), variation
        self[0]  # fails now if the ranges hold no feasible point

    def _make(self, index: int) -> Floats:
        grid, ranges = self.grid, self._variation
        random = np.random.Generator(np.random.PCG64([self._stream, index]))
        for _ in range(_MAX_DRAWS):
            level, per_bus = (random.uniform(*ranges.load_level), random.uniform(*ranges.load_per_bus, grid.n_bus))
            cost, available = (
                random.uniform(*ranges.cost, grid.n_gen),
                random.uniform(*ranges.availability, grid.n_gen),
            )
            capacity = np.where(
                grid.gen_max_mw > 0, np.maximum(grid.gen_max_mw * available, grid.gen_min_mw), grid.gen_max_mw
            )
            if (row := self._dispatched(grid.load_mw * level * per_bus, capacity, cost)) is not None:
                return row
        raise InputError(
            f"None of {_MAX_DRAWS} operating points of {grid.name} drawn from {ranges} has a feasible base "
            "dispatch. Change the load level, or raise the availability."
        )


class SeriesPoints(_DispatchedPoints):
    """The rows of a time series, split in their order. Repeated rows count once, and infeasible ones not."""

    def __init__(self, problem: Problem, split: str, series: TimeSeries) -> None:
        grid = problem.grid
        if (series.load_mw.shape[1], series.gen_max_mw.shape[1]) != (grid.n_bus, grid.n_gen):
            raise InputError(f"The time series was not read for {grid.name}. Read it with that grid.")
        table = np.hstack([series.load_mw, series.gen_max_mw, series.cost_scale])
        distinct = np.sort(np.unique(table, axis=0, return_index=True)[1])
        count = len(distinct)
        first, last = (min(round(share * count), count) for share in _SERIES_SHARES[split])
        super().__init__(problem, last - first)
        self._series = series
        self.rows = [row for row in distinct[first:last].tolist() if self._row(row) is not None]
        self._count = len(self.rows)
        if not self.rows:
            raise InputError(
                f"The {split} split takes {last - first} of the time series' {count} distinct rows, and none "
                "has a feasible base dispatch. Give more rows, or lower their loads."
            )
        if skipped := last - first - self._count:
            message = f"{skipped} rows of the time series' {split} split are left out: they have no feasible dispatch."
            warnings.warn(message, CaseWarning, stacklevel=2)

    def _row(self, row: int) -> Floats | None:
        return self._dispatched(self._series.load_mw[row], self._series.gen_max_mw[row], self._series.cost_scale[row])

    def _make(self, index: int) -> Floats:
        row = self._row(self.rows[index])
        assert row is not None
        return row


def training_points(problem: Problem, count: int) -> list[Injections]:
    """The first points of the default training split, for `softsplit.oracle.polish`."""
    points = RandomPoints(problem, "train", Variation())
    return [points[index] for index in range(count)]
