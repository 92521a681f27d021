"""What a policy is, and what it may use when it acts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from softsplit.cases.grid import Bools, Floats
from softsplit.envs import ContingencyEnv, SoftSplitToggleEnv


class EpisodeView:
    """What a policy sees beside its observation: the present state and an LP to try things on, but no oracle.

    A topology costs one LP the first time that it is tried in an episode. Scoring counts those LPs.
    Any switchable lines follow the couplers in every array here, as in `problem.switches`.

    Args:
        env: The environment to show, without wrappers.

    Attributes:
        info: The `info` of the last `reset` or `step`, with `cost`, `do_nothing_cost` and `contingency`.
        problem: The grid, substations and settings.
        action_space: The environment's action space.
        toggles: Whether an action flips one coupler, as in `SoftSplitToggle` and `SoftSplitStorm`.
        max_open: The most couplers that an episode can end with open.
        horizon: The most steps in an episode.
        simulate: `simulate(action)` is the cost in $ that an action would reach, without taking the step.
        topology_cost: `topology_cost(opened)` is the cost in $ with exactly these couplers open. With a second
            argument, a cost to beat, a choice that is clearly dearer may be given up early and priced as infinite.
        action_for: `action_for(opened)` is the action that opens these couplers, or the next step towards that.
        coupler_mask: `coupler_mask()` says for each coupler whether opening it parts anything.
        action_masks: `action_masks()` gives the masks of MaskablePPO. None in `SoftSplit`.
    """

    def __init__(self, env: ContingencyEnv) -> None:
        self.info: dict[str, Any] = {}
        self.problem = env.problem
        self.action_space = env.action_space
        self.toggles = isinstance(env, SoftSplitToggleEnv)
        self.max_open = env.max_open
        self.horizon = env.horizon
        self.simulate = env.simulate
        self.topology_cost = env.topology_cost
        self.action_for = env.action_for
        self.coupler_mask = env.coupler_mask
        self.action_masks: Callable[[], Bools] | None = getattr(env, "action_masks", None)
        self.__source = env

    @property
    def opened(self) -> Bools:
        """For each coupler, whether it is open now."""
        return self.__source.result.opened.copy()

    @property
    def steps_left(self) -> int:
        """How many steps the episode still has at most, the next one included."""
        return self.__source.steps_left

    @property
    def lps_left(self) -> float:
        """How many more LPs the episode may take under `--lp-budget`, steps included. Infinite without one."""
        return np.inf

    def zero_action(self) -> Any:
        """The action that does nothing."""
        return np.zeros(self.action_space.shape or (), self.action_space.dtype)

    def preview(self, opened: Bools) -> Any:
        """The observation that would follow with exactly these couplers open, without taking the step."""
        return self.__source.preview(opened)

    def coupler_duals(self, opened: Bools) -> Floats:
        """How promising each closed coupler is, by the duals of the LP with these couplers open.

        Opening a coupler lets an angle build up across it, until its flow is zero. The angle's dual says what a
        small one would save, and the flow says how far, and which way, the angle will go.

        Args:
            opened: For each coupler, whether it is open.

        Returns:
            For each coupler, dual × flow: above zero if opening it lowers the cost at first. Only the sign and the
            order have a meaning. All zeros where the topology costs nothing, or has no dispatch.
        """
        episode = self.__source.episode
        dispatcher = episode.dispatcher
        opened = np.array(opened, dtype=bool)
        dispatch = episode.switch(opened).outcome
        if dispatch is None or not dispatch.feasible:
            return np.zeros(len(opened))
        if not dispatch.has_duals:  # it was solved before the policy said that it `needs_duals`
            with keeping_duals(self.__source):
                dispatch = dispatcher.solve(episode.outage, opened)
        return -dispatch.coupler_angle_dual * dispatch.coupler_flow_mw


class Policy:
    """The base class of a policy that keeps a state, or tries actions on the LP before it takes one.

    A policy that only maps an observation to an action can be a plain function instead.

    Attributes:
        needs_duals: Set it in a policy that calls `coupler_duals`, so that the LP of `reset` keeps its duals too.
        never_worse: Set it in a policy that cannot end dearer than doing nothing, as it checks its actions by LP.
            Its interval then leaves no room for harm that the scored episodes do not show. If one of them is
            dearer after all, the claim is dropped with a warning.

    Examples:
        >>> from softsplit.agents import Policy, Task, evaluate
        >>> class Wait(Policy):
        ...     def act(self, observation, console):
        ...         return console.zero_action()
        >>> task = Task.define("case39", "stressed", env="SoftSplitTopology-v1")
        >>> report = evaluate({"wait": Wait()}, task, episodes=20, baselines=[])
        >>> report.policies["wait"]["recovered"]
        0.0
    """

    needs_duals = False
    never_worse = False

    def begin(self, seed: tuple[int, int]) -> None:
        """Forget the last episode: a new one starts.

        Args:
            seed: The scoring's seed and the episode's index. Draw any randomness from it, so that scores repeat.
        """

    def act(self, observation: Any, console: EpisodeView) -> Any:
        """Choose the next action.

        Args:
            observation: What the environment shows.
            console: The present state, and the LP.

        Returns:
            An action of `console.action_space`.
        """
        raise NotImplementedError


@contextmanager
def keeping_duals(env: ContingencyEnv) -> Iterator[None]:
    """Have the LPs of an environment that has been reset keep their duals, which slows each a little."""
    before = env.episode.dispatcher.keep_duals
    env.episode.dispatcher.keep_duals = True
    try:
        yield
    finally:
        env.episode.dispatcher.keep_duals = before
