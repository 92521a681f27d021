"""What the agent sees: named, scaled and bounded, as one vector or as a graph."""

import math
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from softsplit.cases.grid import Floats, Ints
from softsplit.cases.names import branch_names, converter_names, generator_names
from softsplit.envs.episode import StepResult
from softsplit.oracle.plan import Injections
from softsplit.oracle.problem import Problem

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
    """The groups of the flat observation, in order. Those after `steps_left` exist only when they can vary."""
    grid = problem.grid
    lines = branch_names(grid)
    generators = generator_names(grid)
    converters = converter_names(grid)
    buses = [f"bus:{bus}" for bus in grid.bus_id]
    couplers = [f"bus:{bus}" for bus in problem.substation_ids]
    rating_mw = np.where(np.isfinite(grid.rating_mw), grid.rating_mw, np.abs(grid.demand_mw).sum())
    capacity_mw = np.maximum(grid.gen_max_mw, -grid.gen_min_mw)
    largest_load_mw = np.abs(grid.demand_mw).max()
    groups = {
        "loading_before": _Group(lines, rating_mw, -1, 1),
        "loading_after": _Group(lines, rating_mw, -MAX_LOADING, MAX_LOADING),
        "generation": _Group(generators, capacity_mw, -MAX_POWER, MAX_POWER),
        "demand": _Group(buses, largest_load_mw, -MAX_POWER, MAX_POWER),
        "setpoint_before": _Group(converters, problem.converter_rating_mw, -1, 1),
        "outage": _Group([outage.name for outage in problem.contingencies], 1, 0, 1),
        "loading_now": _Group(lines, rating_mw, -1, 1),
        "setpoint_now": _Group(converters, problem.converter_rating_mw, -1, 1),
        "shed": _Group(buses, largest_load_mw, -MAX_POWER, MAX_POWER),
        "coupler_open": _Group(couplers, 1, 0, 1),
        "cost": _Group(["do_nothing", "now"], 1, 0, MAX_COST),
        "steps_left": _Group(["share"], 1, 0, 1),
    }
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
    """

    def __init__(self, problem: Problem, cost_scale: float, shows_sections: bool = False) -> None:
        self._cost_scale = cost_scale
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

    def set_sections(self, section: Ints) -> None:
        """Take in the layout: 0 or 1 for each of the problem's elements."""
        if "on_section_2" in self.slices:
            self._values[self.slices["on_section_2"]] = section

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
        scaled = (self._values * self._scale).astype(np.float32)
        np.maximum(scaled, self._low, out=scaled)  # quicker than clip
        return np.minimum(scaled, self._high, out=scaled)


class _Column(IntEnum):
    """Numbers its members from 0, so that they index an array."""

    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[Any]) -> int:
        return count


class NodeColumn(_Column):
    """The columns of a graph observation's `nodes`."""

    IS_DC = auto()
    GENERATION = auto()
    DEMAND = auto()
    SHED = auto()
    SWITCHABLE = auto()
    COUPLER_OPEN = auto()
    GENERATION_ON_SECTION_2 = auto()
    DEMAND_ON_SECTION_2 = auto()


class EdgeColumn(_Column):
    """The columns of a graph observation's `edges`. A lost branch or station has lost both its modules."""

    IS_LINE = auto()
    IS_CONVERTER = auto()
    IS_DC_LINE = auto()
    LOADING_BEFORE = auto()
    LOADING_AFTER = auto()
    LOADING_NOW = auto()
    LOST_MODULE_1 = auto()
    LOST_MODULE_2 = auto()
    FROM_ON_SECTION_2 = auto()
    TO_ON_SECTION_2 = auto()
    RATING = auto()
    REACTANCE = auto()


class GraphObserver(FlatObserver):
    """Builds the same facts as a graph: a dict of `nodes`, `edges`, `edge_index` and `globals`.

    Nodes are the AC buses, then the DC buses. Edges are the AC branches, the converters (from their DC bus to
    their AC bus), then the DC branches.

    Args:
        problem: The study.
        cost_scale: The cost in $ that the reward counts as 1.
        section: 0 or 1 for each of the problem's elements.

    Attributes:
        NODE_FEATURES: The names of the columns of `nodes`.
        EDGE_FEATURES: The names of the columns of `edges`.
        GLOBAL_FEATURES: The names of the entries of `globals`.
    """

    NODE_FEATURES = tuple(column.name.lower() for column in NodeColumn)
    EDGE_FEATURES = tuple(column.name.lower() for column in EdgeColumn)
    GLOBAL_FEATURES = ("cost_do_nothing", "cost_now", "steps_left")

    def __init__(self, problem: Problem, cost_scale: float, section: Ints) -> None:
        super().__init__(problem, cost_scale)
        self._problem = problem
        grid = problem.grid
        self._lines = slice(0, grid.n_branch)
        self._converters = slice(grid.n_branch, grid.n_branch + grid.n_converter)
        self._dc_lines = slice(self._converters.stop, self._converters.stop + grid.n_dc_branch)
        self._first_edge = {"line": 0, "converter": self._converters.start, "dcline": self._dc_lines.start}
        start = np.concatenate([grid.branch_from, grid.n_bus + grid.converter_dc_bus, grid.n_bus + grid.dc_branch_from])
        end = np.concatenate([grid.branch_to, grid.converter_bus, grid.n_bus + grid.dc_branch_to])
        self._edge_index = np.array([start, end])
        self._switchable = np.array(problem.substations, dtype=np.int64)
        self._largest_plant_mw = max(np.bincount(grid.gen_bus, np.abs(grid.gen_max_mw)).max(initial=0.0), 1.0)

        self._nodes = self._fixed_node_features()
        self._edges = self._fixed_edge_features()
        self.set_sections(section)
        self.space = spaces.Dict(
            nodes=spaces.Box(-MAX_POWER, MAX_POWER, self._nodes.shape, np.float32),
            edges=spaces.Box(-MAX_LOADING, MAX_LOADING, self._edges.shape, np.float32),
            edge_index=spaces.Box(0, len(self._nodes) - 1, self._edge_index.shape, np.int64),
            globals=spaces.Box(0, MAX_COST, (len(self.GLOBAL_FEATURES),), np.float32),
        )

    def _fixed_node_features(self) -> NDArray[np.float32]:
        grid = self._problem.grid
        nodes = np.zeros((grid.n_bus + grid.n_dc_bus, len(self.NODE_FEATURES)), np.float32)
        nodes[grid.n_bus :, NodeColumn.IS_DC] = 1.0
        nodes[self._switchable, NodeColumn.SWITCHABLE] = 1.0
        return nodes

    def _fixed_edge_features(self) -> NDArray[np.float32]:
        grid = self._problem.grid
        edges = np.zeros((self._dc_lines.stop, len(self.EDGE_FEATURES)), np.float32)
        edges[self._lines, EdgeColumn.IS_LINE] = 1.0
        edges[self._converters, EdgeColumn.IS_CONVERTER] = 1.0
        edges[self._dc_lines, EdgeColumn.IS_DC_LINE] = 1.0
        rating_mw = np.concatenate([grid.rating_mw, self._problem.converter_rating_mw, grid.dc_rating_mw])
        largest_mw = rating_mw[np.isfinite(rating_mw)].max(initial=1.0)
        edges[:, EdgeColumn.RATING] = np.minimum(rating_mw / largest_mw, 1.0)  # unlimited branches read as 1
        weakest_mw = np.abs(grid.susceptance_mw).min(initial=np.inf)
        edges[self._lines, EdgeColumn.REACTANCE] = weakest_mw / grid.susceptance_mw
        return edges

    def set_sections(self, section: Ints) -> None:
        """Take in the layout: 0 or 1 for each of the problem's elements."""
        problem = self._problem
        grid = problem.grid
        on_second = {
            "from": np.zeros(grid.n_branch),
            "to": np.zeros(grid.n_branch),
            "gen": np.zeros(grid.n_gen),
            "converter": np.full(grid.n_converter, 0.5 if problem.modular else 0.0),  # a module on each section
            "load": np.zeros(grid.n_bus),
        }
        for element, side in zip(problem.elements, section.tolist(), strict=True):
            on_second[element.kind][element.index] = side
        self._edges[self._lines, EdgeColumn.FROM_ON_SECTION_2] = on_second["from"]
        self._edges[self._lines, EdgeColumn.TO_ON_SECTION_2] = on_second["to"]
        self._edges[self._converters, EdgeColumn.TO_ON_SECTION_2] = on_second["converter"]
        self._gen_on_second = on_second["gen"]
        self._load_on_second = on_second["load"]

    def observe(self, result: StepResult, steps_left: float) -> dict[str, NDArray[Any]]:
        """The observation after a dispatch, with this share of the horizon left."""
        flat = super().observe(result, steps_left)
        seen = {group: flat[place] for group, place in self.slices.items()}
        return {
            "nodes": self._node_features(seen),
            "edges": self._edge_features(seen),
            "edge_index": self._edge_index.copy(),
            "globals": np.concatenate([seen["cost"], seen["steps_left"]]),
        }

    def _node_features(self, seen: dict[str, NDArray[np.float32]]) -> NDArray[np.float32]:
        grid = self._problem.grid
        nodes = self._nodes.copy()
        buses = nodes[: grid.n_bus]
        output = self._values[self.slices["generation"]] / self._largest_plant_mw
        buses[:, NodeColumn.GENERATION] = np.bincount(grid.gen_bus, output, grid.n_bus)
        output_on_second = output * self._gen_on_second
        buses[:, NodeColumn.GENERATION_ON_SECTION_2] = np.bincount(grid.gen_bus, output_on_second, grid.n_bus)
        buses[:, NodeColumn.DEMAND] = seen["demand"]
        buses[:, NodeColumn.DEMAND_ON_SECTION_2] = seen["demand"] * self._load_on_second
        buses[:, NodeColumn.SHED] = seen["shed"]
        buses[self._switchable, NodeColumn.COUPLER_OPEN] = seen["coupler_open"]
        return nodes.clip(-MAX_POWER, MAX_POWER)

    def _edge_features(self, seen: dict[str, NDArray[np.float32]]) -> NDArray[np.float32]:
        edges = self._edges.copy()
        edges[self._lines, EdgeColumn.LOADING_BEFORE] = seen["loading_before"]
        edges[self._lines, EdgeColumn.LOADING_AFTER] = seen["loading_after"]
        edges[self._lines, EdgeColumn.LOADING_NOW] = seen["loading_now"]
        edges[self._converters, EdgeColumn.LOADING_BEFORE] = seen["setpoint_before"]
        edges[self._converters, EdgeColumn.LOADING_AFTER] = seen["setpoint_before"]
        edges[self._converters, EdgeColumn.LOADING_NOW] = seen["setpoint_now"]
        outage = self._problem.contingencies[self._contingency]
        lost = self._first_edge[outage.kind] + outage.index
        edges[lost, EdgeColumn.LOST_MODULE_1] = outage.module != 1
        edges[lost, EdgeColumn.LOST_MODULE_2] = outage.module != 0
        return edges
