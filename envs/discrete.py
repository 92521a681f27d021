"""The environments in which the agent chooses couplers, and the LP chooses γ and set-points."""

from typing import Any

import numpy as np
from gymnasium import spaces

from softsplit.cases import InputError
from softsplit.cases.grid import Bools
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.episode import StepResult
from softsplit.oracle import Problem


class SoftSplitTopologyEnv(ContingencyEnv):
    """`SoftSplitTopology-v0`. Everything but the action is as in `ContingencyEnv`.

    ## Action
    `MultiBinary`: for each bus in `problem.substation_ids`, 1 to have its coupler open. All zeros does nothing.
    With more ones than `max_open`, the first ones count.
    """

    def _define_actions(self, horizon: int | None) -> None:
        self.action_space = spaces.MultiBinary(_count_couplers(self.problem))

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        wishes = self._checked(action)
        if not set(wishes.tolist()) <= {0, 1}:
            raise InputError(f"The action takes 0 or 1 for each coupler, not {action!r}.")
        opened, refused = self._capped(wishes)
        return self.episode.switch(opened), refused

    def action_for(self, opened: Bools) -> Any:
        return np.array(opened, dtype=np.int8)

    def action_masks(self) -> Bools:
        """For each coupler, whether 0 and whether 1 make sense, flattened as MaskablePPO takes them."""
        return np.column_stack([np.ones(self.problem.n_couplers, dtype=bool), self.coupler_mask()]).ravel()


class SoftSplitToggleEnv(ContingencyEnv):
    """`SoftSplitToggle-v0`. Everything but the action is as in `ContingencyEnv`.

    ## Action
    `Discrete`: 0 stops, which ends the episode as `terminated`; i flips the coupler of the i-th bus in
    `problem.substation_ids`. An opening beyond `max_open` is refused, and uses up its step.
    The default `horizon` is the number of couplers.
    """

    def _define_actions(self, horizon: int | None) -> None:
        count = _count_couplers(self.problem)
        self.action_space = spaces.Discrete(1 + count)
        self.horizon = horizon or count
        self.max_open = min(self.max_open, self.horizon)

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        number = self._checked(action).item()
        if number not in range(1 + self.problem.n_couplers):
            raise InputError(f"The action is a whole number from 0 to {self.problem.n_couplers}, not {action!r}.")
        opened = self.result.opened.copy()
        if number == 0:
            return self.result, 0
        opened[int(number) - 1] ^= True
        if np.count_nonzero(opened) > self.problem.open_limit:
            return self.result, 1
        return self.episode.switch(opened), 0

    def _stops(self, action: Any) -> bool:
        return bool(action == 0)

    def action_for(self, opened: Bools) -> Any:
        now = self.result.opened
        for flips in (now & ~opened, opened & ~now):  # close first, so that the cap is never in the way
            if flips.any():
                return np.int64(1 + flips.argmax())
        return np.int64(0)

    def action_masks(self) -> Bools:
        """Which actions make sense: stopping, closing, and, below the cap, opening a coupler that parts anything."""
        openable, opened = self.coupler_mask(), self.result.opened
        return np.concatenate([[True], opened | (openable & (opened.sum() < self.problem.open_limit))])


def _count_couplers(problem: Problem) -> int:
    if not problem.n_couplers:
        raise InputError(
            f"{problem.grid.name} has no switchable substation in mode {problem.mode}, so there is no action. "
            "Choose a switching mode, or name buses with substations=."
        )
    return problem.n_couplers
