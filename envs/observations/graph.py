"""What the agent sees, as a graph of the grid."""

from enum import IntEnum
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.contingencies import Losses
from softsplit.envs.episodes.episode import StepResult
from softsplit.envs.observations.flat import MAX_COST, MAX_LOADING, MAX_POWER, FlatObserver
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.topology import Topology


class NodeColumn(IntEnum):
    """The columns of a graph observation's `nodes`."""

    IS_DC = 0
    GENERATION = 1
    DEMAND = 2
    SHED = 3
    SWITCHABLE = 4
    COUPLER_OPEN = 5
    GENERATION_ON_SECTION_2 = 6
    DEMAND_ON_SECTION_2 = 7


class EdgeColumn(IntEnum):
    """The columns of a graph observation's `edges`. A lost branch or station has lost both its modules."""

    IS_LINE = 0
    IS_CONVERTER = 1
    IS_DC_LINE = 2
    LOADING_BEFORE = 3
    LOADING_AFTER = 4
    LOADING_NOW = 5
    LOST_MODULE_1 = 6
    LOST_MODULE_2 = 7
    FROM_ON_SECTION_2 = 8
    TO_ON_SECTION_2 = 9
    RATING = 10
    REACTANCE = 11


class GraphObserver(FlatObserver):
    """Builds the same facts as a graph: a dict of `nodes`, `edges`, `edge_index` and `globals`.

    Nodes are the AC buses, then the DC buses. Edges are the AC branches, the converters (from their DC bus to
    their AC bus), then the DC branches.

    Args:
        problem: The study.
        cost_scale: The cost in $ that the reward counts as 1.
        section: 0 or 1 for each of the problem's elements.

    Attributes:
        NODE_FEATURES: The names of the columns of `nodes` that every study has.
        node_features: The names of all its columns. `lost_generation` follows if generators or bus-bars can fail,
            `headroom` and `raised` if there is reserve, and `lost_demand` if bus-bars can fail.
        EDGE_FEATURES: The names of the columns of `edges` that every study has.
        edge_features: The names of all its columns. `switchable` and `line_open` follow if lines may open, and
            `is_shifter`, `shift_before` and `shift_now` if there are phase shifters.
        GLOBAL_FEATURES: The names of the entries of `globals`.
    """

    NODE_FEATURES = tuple(column.name.lower() for column in NodeColumn)
    EDGE_FEATURES = tuple(column.name.lower() for column in EdgeColumn)
    GLOBAL_FEATURES = ("cost_do_nothing", "cost_now", "steps_left")

    def __init__(self, problem: Problem, cost_scale: float, section: Ints) -> None:
        super().__init__(problem, cost_scale)
        grid = problem.grid
        self._lines = slice(0, grid.n_branch)
        self._converters = slice(grid.n_branch, grid.n_branch + grid.n_converter)
        self._dc_lines = slice(self._converters.stop, self._converters.stop + grid.n_dc_branch)
        start = np.concatenate([grid.branch_from, grid.n_bus + grid.converter_dc_bus, grid.n_bus + grid.dc_branch_from])
        end = np.concatenate([grid.branch_to, grid.converter_bus, grid.n_bus + grid.dc_branch_to])
        self._edge_index = np.array([start, end])
        self._switchable = np.array(problem.substations, dtype=np.int64)
        self._largest_plant_mw = max(np.bincount(grid.gen_bus, np.abs(grid.gen_max_mw)).max(initial=0.0), 1.0)

        self.node_features = self.NODE_FEATURES
        if any(outage.busbars or outage.losses.gens for outage in problem.contingencies):
            self.node_features += ("lost_generation",)
        if problem.reserve:
            self.node_features += ("headroom", "raised")
        if problem.has_busbar_faults:
            self.node_features += ("lost_demand",)
        self.edge_features = self.EDGE_FEATURES
        if problem.switchable_lines:
            self.edge_features += ("switchable", "line_open")
        if problem.phase_shifters:
            self.edge_features += ("is_shifter", "shift_before", "shift_now")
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
        nodes = np.zeros((grid.n_bus + grid.n_dc_bus, len(self.node_features)), np.float32)
        nodes[grid.n_bus :, NodeColumn.IS_DC] = 1.0
        nodes[self._switchable, NodeColumn.SWITCHABLE] = 1.0
        return nodes

    def _fixed_edge_features(self) -> NDArray[np.float32]:
        grid = self._problem.grid
        edges = np.zeros((self._dc_lines.stop, len(self.edge_features)), np.float32)
        edges[self._lines, EdgeColumn.IS_LINE] = 1.0
        edges[self._converters, EdgeColumn.IS_CONVERTER] = 1.0
        edges[self._dc_lines, EdgeColumn.IS_DC_LINE] = 1.0
        rating_mw = np.concatenate([self._problem.rating_mw, self._problem.converter_rating_mw, grid.dc_rating_mw])
        largest_mw = rating_mw[np.isfinite(rating_mw)].max(initial=1.0)
        edges[:, EdgeColumn.RATING] = np.minimum(rating_mw / largest_mw, 1.0)  # unlimited branches read as 1
        weakest_mw = np.abs(grid.susceptance_mw).min(initial=np.inf)
        edges[self._lines, EdgeColumn.REACTANCE] = weakest_mw / grid.susceptance_mw
        if lines := list(self._problem.switchable_lines):
            edges[lines, self.edge_features.index("switchable")] = 1.0
        if shifters := list(self._problem.phase_shifters):
            edges[shifters, self.edge_features.index("is_shifter")] = 1.0
        return edges

    def twin(self) -> Self:
        """An observer for another environment of the same study. The two share what never changes."""
        twin = super().twin()
        twin._edges = self._edges.copy()
        return twin

    def set_sections(self, section: Ints) -> None:
        """Take in the layout: 0 or 1 for each of the problem's elements."""
        problem = self._problem
        grid = problem.grid
        self._section = section
        nodes = Topology.all_split(problem, section).node
        on_second = {kind: (node >= grid.n_bus).astype(float) for kind, node in nodes.items()}
        if problem.modular:
            on_second["converter"][:] = 0.5  # a module on each section
        self._edges[self._lines, EdgeColumn.FROM_ON_SECTION_2] = on_second["from"]
        self._edges[self._lines, EdgeColumn.TO_ON_SECTION_2] = on_second["to"]
        self._edges[self._converters, EdgeColumn.TO_ON_SECTION_2] = on_second["converter"]
        self._gen_on_second = on_second["gen"]
        self._load_on_second = on_second["load"]

    def observe(self, result: StepResult, steps_left: float) -> dict[str, NDArray[Any]]:
        """The observation after a dispatch, with this share of the horizon left."""
        flat = super().observe(result, steps_left)
        seen = {group: flat[place] for group, place in self.slices.items()}
        losses = self._problem.on_layout(self._problem.contingencies[self._contingency], self._section).losses
        return {
            "nodes": self._node_features(seen, losses),
            "edges": self._edge_features(seen, losses),
            "edge_index": self._edge_index.copy(),
            "globals": np.concatenate([seen["cost"], seen["steps_left"]]),
        }

    def _node_features(self, seen: dict[str, NDArray[np.float32]], losses: Losses) -> NDArray[np.float32]:
        grid = self._problem.grid
        nodes = self._nodes.copy()
        buses = nodes[: grid.n_bus]
        output_mw = self._values[self.slices["generation"]]
        buses[:, NodeColumn.GENERATION] = self._by_bus(output_mw)
        buses[:, NodeColumn.GENERATION_ON_SECTION_2] = self._by_bus(output_mw * self._gen_on_second)
        buses[:, NodeColumn.DEMAND] = seen["demand"]
        buses[:, NodeColumn.DEMAND_ON_SECTION_2] = seen["demand"] * self._load_on_second
        buses[:, NodeColumn.SHED] = seen["shed"]
        buses[self._switchable, NodeColumn.COUPLER_OPEN] = seen["coupler_open"]
        for column in range(len(NodeColumn), len(self.node_features)):
            name = self.node_features[column]
            if name == "lost_generation":
                buses[:, column] = self._by_bus(output_mw * np.isin(np.arange(grid.n_gen), losses.gens))
            elif name == "lost_demand":
                buses[:, column] = seen["demand"] * np.isin(np.arange(grid.n_bus), losses.loads)
            else:
                buses[:, column] = self._by_bus(self._values[self.slices[name]])
        return nodes.clip(-MAX_POWER, MAX_POWER)

    def _by_bus(self, gen_mw: Floats) -> NDArray[Any]:
        """A power of each generator, summed at each bus, as a share of the largest plant's capacity."""
        grid = self._problem.grid
        return np.bincount(grid.gen_bus, gen_mw / self._largest_plant_mw, grid.n_bus)

    def _edge_features(self, seen: dict[str, NDArray[np.float32]], losses: Losses) -> NDArray[np.float32]:
        edges = self._edges.copy()
        edges[self._lines, EdgeColumn.LOADING_BEFORE] = seen["loading_before"]
        edges[self._lines, EdgeColumn.LOADING_AFTER] = seen["loading_after"]
        edges[self._lines, EdgeColumn.LOADING_NOW] = seen["loading_now"]
        edges[self._converters, EdgeColumn.LOADING_BEFORE] = seen["setpoint_before"]
        edges[self._converters, EdgeColumn.LOADING_AFTER] = seen["setpoint_before"]
        edges[self._converters, EdgeColumn.LOADING_NOW] = seen["setpoint_now"]
        if lines := list(self._problem.switchable_lines):
            edges[lines, self.edge_features.index("line_open")] = seen["line_open"]
        if shifters := list(self._problem.phase_shifters):
            for name in ("shift_before", "shift_now"):
                edges[shifters, self.edge_features.index(name)] = seen[name]
        both_modules = slice(EdgeColumn.LOST_MODULE_1, EdgeColumn.LOST_MODULE_2 + 1)
        for branch in losses.branches:
            edges[branch, both_modules] = 1.0
        for dc_branch in losses.dc_branches:
            edges[self._dc_lines.start + dc_branch, both_modules] = 1.0
        for station in losses.stations:
            edges[self._converters.start + station, both_modules] = 1.0
        for station, module in losses.modules:
            edges[self._converters.start + station, EdgeColumn.LOST_MODULE_1 + module] = 1.0
        return edges
