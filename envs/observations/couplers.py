"""The observation for policies that serve any grid: the graph, and a row of features for each coupler."""

import time
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from softsplit.cases.columns import Ints
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, FEATURE_LIMIT, CouplerFeatures
from softsplit.envs.observations.graph import GraphObserver
from softsplit.oracle.model.problem import Problem


class CouplerObserver(GraphObserver):
    """Adds `couplers`, with the columns of `COUPLER_FEATURES`, and `coupler_bus`, the node of each coupler.

    Switchable lines follow the couplers in both. The node of a line is that of its from end.
    """

    def __init__(self, problem: Problem, cost_scale: float, section: Ints) -> None:
        super().__init__(problem, cost_scale, section)
        assert isinstance(self.space, spaces.Dict)
        shape = (problem.n_switches, len(COUPLER_FEATURES))
        self.space["couplers"] = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, shape, np.float32)
        self.space["coupler_bus"] = spaces.Box(0, problem.grid.n_bus - 1, (problem.n_switches,), np.int64)
        self._switch_bus = np.array([switch.bus for switch in problem.switches], np.int64)

    def set_sections(self, section: Ints) -> None:
        """Take in the layout: 0 or 1 for each of the problem's elements."""
        super().set_sections(section)
        self._features = CouplerFeatures(self._problem, section)

    def set_episode(self, episode: Episode) -> None:
        """Take in the episode, whose dispatcher must keep its duals."""
        super().set_episode(episode)
        self._episode = episode
        self._described: dict[StepResult, NDArray[np.float32]] = {}

    def observe(self, result: StepResult, steps_left: float) -> dict[str, NDArray[Any]]:
        """The observation after a dispatch, with this share of the horizon left."""
        if result not in self._described:
            started = time.perf_counter()
            episode = self._episode
            table = self._features.describe(episode.dispatcher, episode.spelt_out, result.opened, result.outcome)
            self._described[result] = table
            self.feature_seconds += time.perf_counter() - started
        observation = super().observe(result, steps_left)
        observation["couplers"] = self._described[result].copy()
        observation["coupler_bus"] = self._switch_bus.copy()
        return observation
