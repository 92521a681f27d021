"""What is to be optimised: a grid, a mode, the switchable substations, the contingencies and the prices."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.errors import InputError, check_choice, check_count, check_number, unknown
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.cases.names import branch_names
from softsplit.cases.substations import Element, list_elements, select_substations


class Mode(NamedTuple):
    """What may happen after a contingency."""

    switching: bool
    redispatch: bool
    modular: bool


MODES = {
    "scopf": Mode(switching=False, redispatch=False, modular=False),
    "dcc": Mode(switching=False, redispatch=True, modular=False),
    "ntr": Mode(switching=True, redispatch=False, modular=False),
    "ntrdcc-n": Mode(switching=True, redispatch=True, modular=False),
    "ntrdcc-c": Mode(switching=True, redispatch=True, modular=True),
}

#: The share of its station's rating that the surviving module may carry, by module-outage rule.
SURVIVOR_SHARE = {"reallocate": 1.0, "half": 0.5, "station": 0.0}


@dataclass(frozen=True)
class Problem:
    """One security-constrained study. Build it with `Problem.define`."""

    grid: Grid
    mode: str
    substations: tuple[int, ...]
    contingencies: tuple[Contingency, ...]
    module_outage: str
    max_open: int | None
    shed_price: float
    curtail_price: float
    redispatch_price: float
    max_angle_rad: float

    @classmethod
    def define(
        cls,
        grid: Grid,
        mode: str = "ntrdcc-c",
        *,
        contingencies: str | Iterable[str] = "n-1",
        substations: str | Iterable[int] | None = None,
        module_outage: str = "reallocate",
        max_open: int | None = None,
        shed_price: float = 1000.0,
        curtail_price: float = 0.0,
        redispatch_price: float = 1.0,
        max_angle_rad: float = 1.2,
    ) -> "Problem":
        """Check the settings and resolve names.

        Args:
            grid: From `softsplit.cases.load_case`.
            mode: One of `MODES`.
            contingencies: Groups and names, as `softsplit.cases.select_contingencies` takes them.
            substations: Bus numbers that may split; see `softsplit.cases.select_substations`.
            module_outage: What the surviving module may carry: `reallocate`, `half` or `station`.
            max_open: The most couplers that may open after one contingency.
            shed_price: C_LS, in $/MW.
            curtail_price: C_curt, in $/MW.
            redispatch_price: C_conv, in $/MW.
            max_angle_rad: M^δ, the largest angle across an open coupler.
        """
        if not isinstance(grid, Grid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}. Make one with load_case().")
        check_choice("mode", mode, MODES)
        check_choice("module-outage rule", module_outage, SURVIVOR_SHARE)
        buses = select_substations(grid, substations)
        return cls(
            grid,
            mode,
            buses if MODES[mode].switching else (),
            select_contingencies(grid, contingencies, modular=MODES[mode].modular),
            module_outage,
            None if max_open is None else check_count("max_open", max_open, 0),
            check_number("shed_price", shed_price),
            check_number("curtail_price", curtail_price),
            check_number("redispatch_price", redispatch_price),
            check_number("max_angle_rad", max_angle_rad),
        )

    def settings(self) -> dict[str, Any]:
        """The arguments of `define`, but the grid, that give this problem again."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        settings["substations"] = self.substation_ids
        settings["contingencies"] = [outage.name for outage in self.contingencies]
        return settings

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def redispatch(self) -> bool:
        return MODES[self.mode].redispatch

    @property
    def modular(self) -> bool:
        return MODES[self.mode].modular

    @property
    def n_couplers(self) -> int:
        return len(self.substations)

    @property
    def open_limit(self) -> int:
        """How many couplers may be open at once."""
        return self.n_couplers if self.max_open is None else min(self.max_open, self.n_couplers)

    @property
    def substation_ids(self) -> list[int]:
        """The switchable buses, in the case's own numbers."""
        return [int(self.grid.bus_id[bus]) for bus in self.substations]

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        return list_elements(self.grid, self.substations, modular=self.modular)

    @cached_property
    def owner(self) -> Ints:
        """For each element, the position of its substation."""
        return np.array([element.substation for element in self.elements], dtype=np.int64)

    @cached_property
    def members(self) -> tuple[Ints, ...]:
        """For each substation, the positions of its elements."""
        return tuple(np.flatnonzero(self.owner == substation) for substation in range(self.n_couplers))

    @cached_property
    def _end_branch(self) -> Ints:
        return np.array([element.index if element.is_end else -1 for element in self.elements], dtype=np.int64)

    def live_ends(self, outage: Contingency | None = None) -> Bools:
        """For each element, whether it is the end of a branch that is in service."""
        lost = outage.index if outage is not None and outage.kind == "line" else -1
        return (self._end_branch >= 0) & (self._end_branch != lost)

    @cached_property
    def soft_converters(self) -> tuple[Ints, ...]:
        """For each substation, the converters that have a module on each section."""
        return tuple(np.flatnonzero((self.grid.converter_bus == bus) & self.modular) for bus in self.substations)

    @cached_property
    def converter_range_mw(self) -> tuple[Floats, Floats]:
        """Converter limits after a contingency, when any converter may be run down to zero."""
        return np.minimum(self.grid.converter_min_mw, 0.0), np.maximum(self.grid.converter_max_mw, 0.0)

    def surviving_share(self, outage: Contingency) -> float:
        """The share of a station's rating that is left after its own outage."""
        return 0.0 if outage.module is None else SURVIVOR_SHARE[self.module_outage]

    @cached_property
    def _positions(self) -> Mapping[str, int]:
        return {outage.name: i for i, outage in enumerate(self.contingencies)}

    def contingency_index(self, name: str) -> int:
        """The position of a contingency, by its name."""
        if not isinstance(name, str) or name not in self._positions:
            raise unknown("contingency", name, self._positions)
        return self._positions[name]

    @cached_property
    def flow_bound_mw(self) -> Floats:
        """A flow that no branch can exceed on any topology: the big-M of unlimited branches.

        Flows run downhill in angle, so none exceeds the sum of all sources. Phase shifters and negative
        reactances can drive loops, so each counts as one more source.
        """
        grid = self.grid
        low, high = self.converter_range_mw
        negative = grid.susceptance_mw < 0
        loops = np.where(negative, grid.rating_mw, np.abs(grid.susceptance_mw * grid.shift_rad))
        sources = np.maximum(grid.gen_max_mw, 0).sum() + np.maximum(-grid.demand_mw, 0).sum() + high.sum()
        sinks = np.maximum(-grid.gen_min_mw, 0).sum() + np.maximum(grid.demand_mw, 0).sum() - low.sum()
        bound = np.minimum(grid.rating_mw, min(sources, sinks) + loops.sum() + loops)
        if any(e.is_end and np.isinf(bound[e.index]) for e in self.elements):
            name = branch_names(grid)[int(np.argmax(loops))]
            raise InputError(
                f"{grid.name}: {name} has a negative reactance and no rating, so flows at switchable "
                "substations have no bound. Give it a rateA, or use mode scopf or dcc."
            )
        return bound

    @cached_property
    def element_bound_mw(self) -> Floats:
        """M^E of each element: the most that it can inject or draw."""
        grid = self.grid
        bounds = {
            "from": self.flow_bound_mw,
            "to": self.flow_bound_mw,
            "gen": np.maximum(grid.gen_max_mw, -grid.gen_min_mw),
            "converter": self.converter_rating_mw,
            "load": np.abs(grid.demand_mw),
        }
        return np.array([bounds[element.kind][element.index] for element in self.elements])

    @cached_property
    def coupler_bound_mw(self) -> Floats:
        """M^E of each coupler: all that its substation's elements and modules can carry."""
        modules = [self.converter_rating_mw[converters].sum() for converters in self.soft_converters]
        return np.bincount(self.owner, self.element_bound_mw, self.n_couplers) + modules

    @cached_property
    def converter_rating_mw(self) -> Floats:
        return np.maximum(self.grid.converter_max_mw, -self.grid.converter_min_mw)


#: The names of the settings that `Problem.define` takes.
SETTINGS = tuple(item.name for item in dataclasses.fields(Problem)[1:])
