"""What is to be optimised: a grid, a mode, the switchable substations, the contingencies and the prices."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.contingencies import Contingency, select_contingencies
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.cases.names import branch_names
from softsplit.cases.substations import Element, list_elements, select_substations
from softsplit.common.errors import InputError, unknown
from softsplit.oracle.settings import MODES, SETTINGS, SURVIVOR_SHARE, StudySettings, checked_settings


@dataclass(frozen=True)
class Problem(StudySettings):
    """One security-constrained study. Build it with `Problem.define`."""

    @classmethod
    def define(cls, grid: Grid, mode: str = "ntrdcc-c", **settings: Any) -> "Problem":
        """Check the settings and resolve names."""
        if not isinstance(grid, Grid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}. Make one with load_case().")
        values = checked_settings({"mode": mode, **settings})
        allowed = MODES[mode]
        buses = select_substations(grid, values["substations"])
        values["substations"] = buses if allowed.switching else ()
        values["contingencies"] = select_contingencies(grid, values["contingencies"], modular=allowed.modular)
        return cls(grid, **values)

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
