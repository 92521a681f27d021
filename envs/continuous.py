"""The environment in which the agent chooses couplers, γ and converter set-points."""

from typing import Any

import numpy as np
from gymnasium import spaces

from softsplit.cases import InputError
from softsplit.cases.grid import Bools, Floats
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.episode import StepResult
from softsplit.oracle.lp.dispatch import gamma_range
from softsplit.oracle.lp.projection import SetpointProjection

#: Most stations should hold their set-points exactly, which a network cannot hit unless it is a range.
DEAD_BAND = 0.2


def outside_dead_band(values: Floats) -> Floats:
    """Set-point actions as shares of the way to a limit."""
    return (values - np.minimum(np.maximum(values, -DEAD_BAND), DEAD_BAND)) / (1 - DEAD_BAND)


class SoftSplitEnv(ContingencyEnv):
    """`SoftSplit-v0`. Everything but the action is as in `ContingencyEnv`.

    ## Action
    A float32 `Box(-1, 1)` in three parts, at `action_slices`. Values outside it are clipped.

    - `couplers`: above 0 opens the coupler. With more than `max_open`, the highest values count.
    - `gamma`, in mode `ntrdcc-c`: module 1 gets (1 + value) / 2 of its station's rating, and module 2 the rest.
    - `setpoints`, where converters may move: within ±0.2 a station holds its net set-point. From there it goes
      linearly to its highest injection into the AC grid at 1, and to its lowest at -1.

    All zeros does nothing: couplers stay closed, γ at one half, and set-points where they are. The LP shares each
    set-point between the modules, within γ. Set-points that γ, the DC balance or the network cannot carry are
    moved by as few MW as possible, and evenly where that leaves a choice. Load is shed before a set-point is moved.
    """

    def _define_actions(self, horizon: int | None) -> None:
        problem = self.problem
        count = problem.grid.n_converter
        ends = np.cumsum([0, problem.n_couplers, count * problem.modular, count * problem.redispatch]).tolist()
        if not ends[-1]:
            raise InputError(f"{problem.grid.name} has no coupler or converter to act on in mode {problem.mode}.")
        self.action_slices = {
            name: slice(*ends[i : i + 2]) for i, name in enumerate(("couplers", "gamma", "setpoints"))
        }
        self.action_space = spaces.Box(-1.0, 1.0, (ends[-1],), np.float32)
        self._desk = SetpointProjection(self._dispatcher) if problem.redispatch and count else None
        self._even = np.full(count, 0.5)

    def _do_nothing(self) -> StepResult:
        if self._desk is None:
            return super()._do_nothing()
        return self.episode.order(self._desk, self._dispatcher.closed, self._dispatcher.point.setpoint_mw, self._even)

    def _room_mw(self, upwards: Bools) -> Floats:
        """How far each set-point can move in the given direction."""
        (low, high), setpoint_mw = self.problem.converter_range_mw, self._dispatcher.point.setpoint_mw
        return np.where(upwards, high - setpoint_mw, setpoint_mw - low)

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        values = np.minimum(np.maximum(self._checked(action).astype(float), -1.0), 1.0)
        opened, refused = self._capped(values[self.action_slices["couplers"]])
        if self._desk is None:
            return self.episode.switch(opened), refused
        gamma = (1 + values[self.action_slices["gamma"]]) / 2 if self.problem.modular else self._even
        move, request_mw = (
            outside_dead_band(values[self.action_slices["setpoints"]]),
            self._dispatcher.point.setpoint_mw,
        )
        if np.count_nonzero(move):
            request_mw = request_mw + move * self._room_mw(move > 0)
        return self.episode.order(self._desk, opened, request_mw, gamma), refused

    def action_for(self, opened: Bools) -> Any:
        episode, opened = self.episode, np.array(opened, dtype=bool)
        result, parts = episode.switch(opened), self.action_slices
        action = np.zeros(parts["setpoints"].stop, np.float32)
        action[parts["couplers"]] = opened
        if self._desk is None or not result.feasible or (self._start.cost == 0 and not opened.any()):
            return action
        if self.problem.modular:  # the middle of the range that serves, which leaves most room for error
            middle = np.sum(gamma_range(self.problem, episode.converter_state(result)[0]), axis=0) - 1
            action[parts["gamma"]] = middle.round(9)
        move_mw = result.setpoint_mw - self._dispatcher.point.setpoint_mw
        move_mw[np.abs(move_mw) < 1e-9] = 0.0
        move = np.clip(move_mw / np.maximum(self._room_mw(move_mw > 0), 1e-9), -1, 1)
        action[parts["setpoints"]] = DEAD_BAND * np.sign(move) + (1 - DEAD_BAND) * move
        return action
