"""The environments in which the agent chooses couplers, and the LP chooses γ and set-points."""

from typing import Any

import numpy as np

from softsplit.cases import InputError
from softsplit.cases.columns import Bools
from softsplit.envs.actions import checked_action, checked_couplers, within_cap
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.episodes.episode import StepResult
from softsplit.envs.masks import CouplerSpace, ToggleSpace
from softsplit.oracle import Problem

_STOP = 0


class SoftSplitTopologyEnv(ContingencyEnv):
    """`SoftSplitTopology-v0`, and the base of `-v1`. All but the action is as in `ContingencyEnv`.

    ## Action
    `MultiBinary`: for each of `problem.switches`, 1 to have it open. Those are the couplers of the buses in
    `problem.substation_ids`, and then any switchable lines. All zeros does nothing.
    With more ones than `max_open`, the first ones count.

    Examples:
        >>> import gymnasium
        >>> env = gymnasium.make("softsplit.envs:SoftSplitTopology-v1", case="case5").unwrapped
        >>> observation, info = env.reset(seed=0)
        >>> env.problem.substation_ids
        [2, 7]
        >>> env.step([0, 1])[4]["couplers_open"]
        1
    """

    def _define_actions(self, horizon: int | None) -> None:
        self.action_space = CouplerSpace(_count_switches(self.problem))

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        wishes = checked_action(self.action_space, action)
        if not set(wishes.tolist()) <= {0, 1}:
            raise InputError(f"The action takes 0 or 1 for each coupler, not {action!r}.")
        opened, refused = within_cap(self.problem, wishes)
        return self.episode.switch(opened), refused

    def action_for(self, opened: Bools) -> Any:
        """The action that opens these switches."""
        return np.array(opened, dtype=np.int8)

    def action_masks(self) -> Bools:
        """Which values make sense, as MaskablePPO and `action_space.sample(mask=...)` take them.

        Returns:
            Two entries for each switch in turn: whether it may stay closed, which it always may, and whether
            opening it parts anything.
        """
        masks = np.ones(2 * self.problem.n_switches, dtype=bool)
        masks[1::2] = self.coupler_mask()
        return masks


class SoftSplitToggleEnv(ContingencyEnv):
    """`SoftSplitToggle-v0`, and the base of `-v1`. All but the action is as in `ContingencyEnv`.

    ## Action
    `Discrete`: 0 stops, which ends the episode as `terminated`; i flips the i-th of `problem.switches`. Those are the
    couplers of the buses in `problem.substation_ids`, and then any switchable lines. An opening beyond `max_open` is
    refused, and uses up its step. The default `horizon` is the number of switches.

    Examples:
        >>> import gymnasium
        >>> env = gymnasium.make("softsplit.envs:SoftSplitToggle-v1", case="case39", max_open=1).unwrapped
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(3)
        >>> np.flatnonzero(env.action_masks()).tolist()  # stop, or close it again
        [0, 3]
    """

    def _define_actions(self, horizon: int | None) -> None:
        count = _count_switches(self.problem)
        self.action_space = ToggleSpace(1 + count)
        self.horizon = horizon or count
        self.max_open = min(self.max_open, self.horizon)

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        number = checked_action(self.action_space, action).item()
        if number not in range(1 + self.problem.n_switches):
            raise InputError(f"The action is a whole number from 0 to {self.problem.n_switches}, not {action!r}.")
        if number == _STOP:
            return self.result, 0
        opened = self.result.opened.copy()
        switch = int(number) - 1
        opened[switch] = not opened[switch]
        if np.count_nonzero(opened) > self.problem.open_limit:
            return self.result, 1
        return self.episode.switch(opened), 0

    def _stops(self, action: Any) -> bool:
        return bool(action == _STOP)

    def action_for(self, opened: Bools) -> Any:
        """The next flip on the way to these switches, or the stop once they are reached."""
        wanted = checked_couplers(self.problem, opened)
        now = self.result.opened
        for flips in (now & ~wanted, wanted & ~now):  # close first, so that the cap is never in the way
            if flips.any():
                return np.int64(1 + flips.argmax())
        return np.int64(_STOP)

    def action_masks(self) -> Bools:
        """Which actions make sense, as MaskablePPO and `action_space.sample(mask=...)` take them.

        Returns:
            One entry for each action. Stopping and closing always make sense. Opening does if the switch parts
            anything and the cap is not reached.
        """
        may_open = self.coupler_mask()
        opened = self.result.opened
        below_cap = np.count_nonzero(opened) < self.problem.open_limit
        return np.concatenate([[True], opened | (may_open & below_cap)])


def _count_switches(problem: Problem) -> int:
    if not problem.n_switches:
        raise InputError(
            f"{problem.grid.name} has no switchable substation in mode {problem.mode}, so there is no action. "
            "Choose a switching mode, or name buses with substations=, or lines with switchable_lines=."
        )
    return problem.n_switches
