"""What the agent sees: named, scaled and bounded, as one vector."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.names import branch_names, converter_names, generator_names
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.problem import Problem

#: Before any action a branch may carry several times its rating. Beyond this, more says nothing new.
MAX_LOADING = 3.0
#: Powers are shown relative to the case's own. This leaves room for a time series with much more load.
MAX_POWER = 3.0
#: Costs are shown as log(1 + cost / reward_scale). A blackout at the case's own demand is about 4.6.
MAX_COST = 8.0


class _Group(NamedTuple):
    """Entries of one kind: their names, what is shown as 1, and their bounds on that scale."""

    names: list[str]
    unit: ArrayLike
    low: float
    high: float


def _groups(problem: Problem, shows_sections: bool) -> dict[str, _Group]:
    """The groups of the flat observation, in order. Those that only some studies can vary exist only there."""
    grid = problem.grid
    lines = branch_names(grid)
    generators = generator_names(grid)
    converters = converter_names(grid)
    buses = [f"bus:{bus}" for bus in grid.bus_id]
    couplers = [f"bus:{bus}" for bus in problem.substation_ids]
    total_demand_mw = np.abs(grid.demand_mw).sum()
    rating_mw = np.where(np.isfinite(problem.rating_mw), problem.rating_mw, total_demand_mw)
    emergency_mw = np.where(np.isfinite(problem.emergency_rating_mw), problem.emergency_rating_mw, total_demand_mw)
    capacity_mw = np.maximum(grid.gen_max_mw, -grid.gen_min_mw)
    largest_load_mw = np.abs(grid.demand_mw).max()
    switchable = [lines[branch] for branch in problem.switchable_lines]
    groups = {
        "loading_before": _Group(lines, rating_mw, -1, 1),
        "loading_after": _Group(lines, emergency_mw, -MAX_LOADING, MAX_LOADING),
        "generation": _Group(generators, capacity_mw, -MAX_POWER, MAX_POWER),
        "demand": _Group(buses, largest_load_mw, -MAX_POWER, MAX_POWER),
        "setpoint_before": _Group(converters, problem.converter_rating_mw, -1, 1),
        "outage": _Group([outage.name for outage in problem.contingencies], 1, 0, 1),
        "loading_now": _Group(lines, emergency_mw, -1, 1),
        "setpoint_now": _Group(converters, problem.converter_rating_mw, -1, 1),
        "shed": _Group(buses, largest_load_mw, -MAX_POWER, MAX_POWER),
        "coupler_open": _Group(couplers, 1, 0, 1),
        **({"line_open": _Group(switchable, 1, 0, 1)} if switchable else {}),
        "cost": _Group(["do_nothing", "now"], 1, 0, MAX_COST),
        "steps_left": _Group(["share"], 1, 0, 1),
    }
    if problem.reserve:
        groups["headroom"] = _Group(generators, capacity_mw, 0, MAX_POWER)
        groups["raised"] = _Group(generators, capacity_mw, 0, MAX_POWER)
    if problem.phase_shifters:
        shift = problem.controls.shift
        reach_deg = np.abs(problem.shift_range_deg - shift.in_case_deg).max(axis=0)
        groups["shift_before"] = groups["shift_now"] = _Group(shift.names, reach_deg, -1, 1)
    if shows_sections:
        elements = [f"{couplers[element.substation]}/{element.name}" for element in problem.elements]
        groups["on_section_2"] = _Group(elements, 1, 0, 1)
    return groups


class FlatObserver:
    """Builds the observation as one float32 vector.

    Args:
        problem: The study.
        cost_scale: The cost in $ that the reward counts as 1.
        shows_sections: Add the section of each element, for layouts that change between episodes.

    Attributes:
        names: The name of each entry, such as `loading_after/line:1-2`.
        slices: The place of each group of entries.
        space: The observation space.
        feature_seconds: The time spent on features that take work of their own. Here there are none.
    """

    def __init__(self, problem: Problem, cost_scale: float, shows_sections: bool = False) -> None:
        self._problem = problem
        self._cost_scale = cost_scale
        self.feature_seconds = 0.0
        groups = _groups(problem, shows_sections)
        self.names: list[str] = []
        self.slices: dict[str, slice] = {}
        for title, group in groups.items():
            self.slices[title] = slice(len(self.names), len(self.names) + len(group.names))
            self.names += [f"{title}/{name}" for name in group.names]

        units = np.zeros(len(self.names))
        self._low = np.zeros(len(self.names), np.float32)
        self._high = np.zeros(len(self.names), np.float32)
        for title, group in groups.items():
            units[self.slices[title]] = group.unit
            self._low[self.slices[title]] = group.low
            self._high[self.slices[title]] = group.high
        self._scale = 1 / np.where(units > 0, units, 1.0)
        self.space: spaces.Space[Any] = spaces.Box(self._low, self._high, dtype=np.float32)

        self._values = np.zeros(len(self.names))  # in MW, before scaling
        self._of_the_point = slice(0, self.slices["outage"].start)
        self._of_the_step = slice(self.slices["outage"].stop, self.slices["steps_left"].stop)
        self._do_nothing = 0.0
        self._contingency = 0

    def twin(self) -> Self:
        """An observer for another environment of the same study. The two share what never changes."""
        twin = copy.copy(self)
        twin._values = self._values.copy()
        return twin

    def set_sections(self, section: Ints) -> None:
        """Take in the layout: 0 or 1 for each of the problem's elements."""
        if "on_section_2" in self.slices:
            self._values[self.slices["on_section_2"]] = section

    def set_episode(self, episode: Episode) -> None:
        """Take in what only some studies show of an episode."""
        if "headroom" in self.slices:
            self._values[self.slices["headroom"]] = episode.headroom_mw()
        if "shift_before" in self.slices:
            self._values[self.slices["shift_before"]] = self._problem.controls.shift.off_case_deg(episode.point)

    def begin(
        self, point: Injections, before_mw: Floats, after_mw: Floats, contingency: int, do_nothing: float
    ) -> None:
        """Take in what stays the same through an episode: its point, flows, outage and do-nothing cost."""
        parts = (before_mw, after_mw, point.gen_mw, point.demand_mw, point.setpoint_mw)
        np.concatenate(parts, out=self._values[self._of_the_point])
        first_outage = self.slices["outage"].start
        self._values[first_outage + self._contingency] = 0.0
        self._values[first_outage + contingency] = 1.0
        self._contingency = contingency
        self._do_nothing = do_nothing

    def observe(self, result: StepResult, steps_left: float) -> Any:
        """The observation after a dispatch, with this share of the horizon left."""
        overall = (
            math.log1p(self._do_nothing / self._cost_scale),
            math.log1p(result.cost / self._cost_scale),
            steps_left,
        )
        parts = (result.flow_mw, result.setpoint_mw, result.load_cut_mw, result.opened, overall)
        np.concatenate(parts, out=self._values[self._of_the_step])
        if result.reserve_mw is not None:
            self._values[self.slices["raised"]] = result.reserve_mw
        if result.shift_deg is not None:
            self._values[self.slices["shift_now"]] = result.shift_deg - self._problem.controls.shift.in_case_deg
        scaled = (self._values * self._scale).astype(np.float32)
        np.maximum(scaled, self._low, out=scaled)  # quicker than clip
        return np.minimum(scaled, self._high, out=scaled)
