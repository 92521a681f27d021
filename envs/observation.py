"""What the agent sees: named, scaled and bounded, as one vector or as a graph."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from softsplit.cases.grid import Floats, Ints
from softsplit.cases.names import branch_names, converter_names, generator_names
from softsplit.envs.episode import StepResult
from softsplit.oracle.plan import Injections
from softsplit.oracle.problem import Problem

MAX_LOADING = 3.0
MAX_COST = 8.0


class FlatObserver:
    """One float32 vector. `slices` gives the place of each group, and `names` the name of each entry."""

    def __init__(self, problem: Problem, cost_scale: float) -> None:
        grid, self._cost_scale = problem.grid, cost_scale
        lines, converters = branch_names(grid), converter_names(grid)
        buses = [f"bus:{bus}" for bus in grid.bus_id]
        rating = np.where(np.isfinite(grid.rating_mw), grid.rating_mw, np.abs(grid.demand_mw).sum())
        largest_load = np.abs(grid.demand_mw).max()
        # Each group: the names of its entries, their unit, and their lowest and highest value in that unit.
        groups: dict[str, tuple[list[str], Any, float, float]] = {
            "loading_before": (lines, rating, -1, 1),
            "loading_after": (lines, rating, -MAX_LOADING, MAX_LOADING),
            "generation": (generator_names(grid), np.maximum(grid.gen_max_mw, -grid.gen_min_mw), -3, 3),
            "demand": (buses, largest_load, -3, 3),
            "setpoint_before": (converters, problem.converter_rating_mw, -1, 1),
            "outage": ([outage.name for outage in problem.contingencies], 1, 0, 1),
            "loading_now": (lines, rating, -1, 1),
            "setpoint_now": (converters, problem.converter_rating_mw, -1, 1),
            "shed": (buses, largest_load, -3, 3),
            "coupler_open": ([f"bus:{bus}" for bus in problem.substation_ids], 1, 0, 1),
            "cost": (["do_nothing", "now"], 1, 0, MAX_COST),
            "steps_left": (["share"], 1, 0, 1),
        }
        self.names = [f"{group}/{name}" for group, (names, *_) in groups.items() for name in names]
        sizes = [len(names) for names, *_ in groups.values()]
        ends = np.cumsum(sizes).tolist()
        self.slices = {group: slice(end - size, end) for group, size, end in zip(groups, sizes, ends, strict=True)}
        units = np.concatenate([np.broadcast_to(unit, len(names)) for names, unit, *_ in groups.values()])
        self._scale = 1 / np.where(units > 0, units, 1.0)
        self._low, self._high = (
            np.repeat([group[i] for group in groups.values()], sizes).astype(np.float32) for i in (2, 3)
        )
        self.space: spaces.Space[Any] = spaces.Box(self._low, self._high, dtype=np.float32)
        self._values = np.zeros(len(self.names))
        self._do_nothing = 0.0

    def begin(
        self, point: Injections, before_mw: Floats, after_mw: Floats, contingency: int, do_nothing: float
    ) -> None:
        """Take in what stays the same through an episode."""
        parts = (before_mw, after_mw, point.gen_mw, point.demand_mw, point.setpoint_mw)
        outage = self.slices["outage"]
        np.concatenate(parts, out=self._values[: outage.start])
        self._values[outage] = 0.0
        self._values[outage.start + contingency] = 1.0
        self._do_nothing = do_nothing

    def observe(self, result: StepResult, steps_left: float) -> Any:
        overall = (
            math.log1p(self._do_nothing / self._cost_scale),
            math.log1p(result.cost / self._cost_scale),
            steps_left,
        )
        parts = (result.flow_mw, result.setpoint_mw, result.load_cut_mw, result.opened, overall)
        np.concatenate(parts, out=self._values[self.slices["outage"].stop :])
        scaled = (self._values * self._scale).astype(np.float32)
        return np.minimum(np.maximum(scaled, self._low, out=scaled), self._high, out=scaled)


class GraphObserver(FlatObserver):
    """The same facts on a graph. Nodes are the AC buses, then the DC buses.

    Edges are the AC branches, the converters (from their DC bus to their AC bus), then the DC branches.
    """

    NODE_FEATURES = (
        *("is_dc", "generation", "demand", "shed", "switchable", "coupler_open"),
        *("generation_on_section_2", "demand_on_section_2"),
    )
    EDGE_FEATURES = (
        *("is_line", "is_converter", "is_dc_line", "loading_before", "loading_after", "loading_now"),
        *("lost_module_1", "lost_module_2", "from_on_section_2", "to_on_section_2", "rating", "reactance"),
    )
    GLOBAL_FEATURES = ("cost_do_nothing", "cost_now", "steps_left")

    def __init__(self, problem: Problem, cost_scale: float, section: Ints) -> None:
        super().__init__(problem, cost_scale)
        self._problem, grid = problem, problem.grid
        start = np.concatenate([grid.branch_from, grid.n_bus + grid.converter_dc_bus, grid.n_bus + grid.dc_branch_from])
        end = np.concatenate([grid.branch_to, grid.converter_bus, grid.n_bus + grid.dc_branch_to])
        self._edge_index = np.array([start, end])
        self._first_edge = {"line": 0, "converter": grid.n_branch, "dcline": grid.n_branch + grid.n_converter}
        self._nodes = np.zeros((grid.n_bus + grid.n_dc_bus, len(self.NODE_FEATURES)), np.float32)
        self._nodes[grid.n_bus :, 0] = self._nodes[list(problem.substations), 4] = 1.0
        self._edges = edges = np.zeros((len(start), len(self.EDGE_FEATURES)), np.float32)
        edges[np.arange(len(start)), np.repeat([0, 1, 2], [grid.n_branch, grid.n_converter, grid.n_dc_branch])] = 1.0
        rating = np.concatenate([grid.rating_mw, problem.converter_rating_mw, grid.dc_rating_mw])
        edges[:, 10] = np.minimum(rating / rating[np.isfinite(rating)].max(initial=1.0), 1.0)
        edges[: grid.n_branch, 11] = np.abs(grid.susceptance_mw).min(initial=np.inf) / grid.susceptance_mw
        on_second = {kind: np.zeros(max(grid.n_branch, grid.n_gen, grid.n_bus, grid.n_converter)) for kind in _KINDS}
        for element, side in zip(problem.elements, section, strict=True):
            on_second[element.kind][element.index] = side
        edges[: grid.n_branch, 8], edges[: grid.n_branch, 9] = (
            on_second[kind][: grid.n_branch] for kind in ("from", "to")
        )
        self._converters = slice(grid.n_branch, grid.n_branch + grid.n_converter)
        edges[self._converters, 9] = 0.5 if problem.modular else on_second["converter"][: grid.n_converter]
        self._gen_on_second, self._load_on_second = (on_second["gen"][: grid.n_gen], on_second["load"][: grid.n_bus])
        self._gen_unit = max(np.bincount(grid.gen_bus, np.abs(grid.gen_max_mw)).max(initial=0.0), 1.0)
        self.space = spaces.Dict(
            nodes=spaces.Box(-3, 3, self._nodes.shape, np.float32),
            edges=spaces.Box(-MAX_LOADING, MAX_LOADING, edges.shape, np.float32),
            edge_index=spaces.Box(0, len(self._nodes) - 1, self._edge_index.shape, np.int64),
            globals=spaces.Box(0, MAX_COST, (len(self.GLOBAL_FEATURES),), np.float32),
        )

    def observe(self, result: StepResult, steps_left: float) -> dict[str, NDArray[Any]]:
        flat, problem, grid = super().observe(result, steps_left), self._problem, self._problem.grid
        seen = {group: flat[place] for group, place in self.slices.items()}
        nodes, edges = self._nodes.copy(), self._edges.copy()
        ac, gen = nodes[: grid.n_bus], self._values[self.slices["generation"]] / self._gen_unit
        ac[:, 1], ac[:, 6] = (
            np.bincount(grid.gen_bus, share, grid.n_bus) for share in (gen, gen * self._gen_on_second)
        )
        ac[:, 2], ac[:, 3], ac[:, 7] = seen["demand"], seen["shed"], seen["demand"] * self._load_on_second
        ac[list(problem.substations), 5] = seen["coupler_open"]
        edges[: grid.n_branch, 3:6] = np.column_stack([seen[f"loading_{when}"] for when in ("before", "after", "now")])
        edges[self._converters, 3:6] = np.column_stack(
            [seen[f"setpoint_{when}"] for when in ("before", "before", "now")]
        )
        outage = problem.contingencies[int(seen["outage"].argmax())]
        edges[
            self._first_edge[outage.kind] + outage.index, slice(6, 8) if outage.module is None else 6 + outage.module
        ] = 1.0
        overall = np.concatenate([seen["cost"], seen["steps_left"]])
        return {"nodes": nodes.clip(-3, 3), "edges": edges, "edge_index": self._edge_index.copy(), "globals": overall}


_KINDS = ("from", "to", "gen", "converter", "load")
