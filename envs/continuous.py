"""The environment in which the agent chooses couplers, γ and converter set-points."""

from typing import Any

import numpy as np
from gymnasium import spaces

from softsplit.cases import InputError
from softsplit.cases.columns import Bools, Floats
from softsplit.envs.actions import checked_action, checked_couplers, within_cap
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.oracle.lp.modules import gamma_range

#: Most stations should hold their set-points exactly, which a network cannot hit unless it is a range.
DEAD_BAND = 0.2
#: Smaller moves, and further decimals of γ, are the solver's rounding. The oracle's action leaves them out.
_NO_MOVE_MW = 1e-9
_GAMMA_DECIMALS = 9


def outside_dead_band(values: Floats) -> Floats:
    """Set-point actions as shares of the way to a limit."""
    return (values - _clipped(values, DEAD_BAND)) / (1 - DEAD_BAND)


def _clipped(values: Floats, limit: float) -> Floats:
    return np.minimum(np.maximum(values, -limit), limit)  # quicker than np.clip


class SoftSplitEnv(ContingencyEnv):
    """`SoftSplit-v0`, and the base of `-v1`. All but the action is as in `ContingencyEnv`.

    ## Action
    A float32 `Box(-1, 1)` in parts, at `action_slices`. Values outside it are clipped.

    - `couplers`: above 0 opens the coupler. With more than `max_open`, the highest values count.
    - `lines`, only with `switchable_lines`: the same for each of those. They share `max_open` with the couplers.
    - `gamma`, in mode `ntrdcc-c`: module 1 gets (1 + value) / 2 of its station's rating, and module 2 the rest.
      This part is empty if the setting `gamma` fixes that share.
    - `setpoints`, where converters may move: within ±0.2 a station holds its net set-point. From there it goes
      linearly to its highest injection into the AC grid at 1, and to its lowest at -1.

    All zeros does nothing: couplers stay closed, γ at one half or its fixed value, and set-points where they are.
    The LP shares each set-point between the modules, within γ. Set-points that γ, the DC balance or the network cannot
    carry are moved by as few MW as possible, and evenly where that leaves a choice. Load is shed before a set-point
    is moved. It also picks the shifts of any `phase_shifters`.

    Attributes:
        action_slices: Where `couplers`, `lines`, `gamma` and `setpoints` lie in an action.

    Examples:
        >>> import gymnasium
        >>> env = gymnasium.make("softsplit.envs:SoftSplit-v1", case="case5").unwrapped
        >>> env.action_slices["setpoints"]
        slice(4, 6, None)
        >>> observation, info = env.reset(seed=0)
        >>> env.step(np.zeros(6))[1]
        0.0
    """

    def _define_actions(self, horizon: int | None) -> None:
        problem = self.problem
        stations = problem.grid.n_converter
        self._chooses_gamma = problem.modular and problem.fixed_gamma is None
        sizes = {
            "couplers": problem.n_couplers,
            **({"lines": len(problem.switchable_lines)} if problem.switchable_lines else {}),
            "gamma": stations if self._chooses_gamma else 0,
            "setpoints": stations if problem.redispatch else 0,
        }
        self.action_slices: dict[str, slice] = {}
        length = 0
        for part, size in sizes.items():
            self.action_slices[part] = slice(length, length + size)
            length += size
        if not length:
            raise InputError(f"{problem.grid.name} has no coupler or converter to act on in mode {problem.mode}.")
        self.action_space = spaces.Box(-1.0, 1.0, (length,), np.float32)
        self._switches = slice(0, problem.n_switches)
        self._moves_converters = sizes["setpoints"] > 0
        self._resting_gamma = np.full(stations, 0.5 if problem.fixed_gamma is None else problem.fixed_gamma)

    def _do_nothing(self, episode: Episode) -> StepResult:
        if not self._moves_converters:
            return super()._do_nothing(episode)
        closed = episode.dispatcher.closed
        return episode.order(self._simulator.projection, closed, episode.point.setpoint_mw, self._resting_gamma)

    def _room_mw(self, setpoint_mw: Floats, upwards: Bools) -> Floats:
        """How far each set-point can move in the given direction."""
        low, high = self.problem.converter_range_mw
        return np.where(upwards, high - setpoint_mw, setpoint_mw - low)

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        episode = self.episode
        parts = self.action_slices
        values = _clipped(checked_action(self.action_space, action).astype(float), 1.0)
        opened, refused = within_cap(self.problem, values[self._switches])
        if not self._moves_converters:
            return episode.switch(opened), refused
        gamma = (1 + values[parts["gamma"]]) / 2 if self._chooses_gamma else self._resting_gamma
        move = outside_dead_band(values[parts["setpoints"]])
        request_mw = episode.point.setpoint_mw
        if np.count_nonzero(move):
            request_mw = request_mw + move * self._room_mw(request_mw, move > 0)
        return episode.order(self._simulator.projection, opened, request_mw, gamma), refused

    def action_for(self, opened: Bools) -> Any:
        """The action that opens these switches, with the best γ and set-points for them."""
        episode = self.episode
        opened = checked_couplers(self.problem, opened)
        result = episode.switch(opened)
        parts = self.action_slices
        action = np.zeros(parts["setpoints"].stop, np.float32)
        action[self._switches] = opened
        needs_nothing = self._start.cost == 0 and not opened.any()
        if needs_nothing or not (self._moves_converters and result.feasible):
            return action

        if self._chooses_gamma:
            module_mw, _ = episode.converter_state(result)
            lowest, highest = gamma_range(self.problem, module_mw)
            # The middle of the range that serves leaves most room for error. As an action, that is 2γ - 1.
            action[parts["gamma"]] = (lowest + highest - 1).round(_GAMMA_DECIMALS)
        setpoint_mw = episode.point.setpoint_mw
        move_mw = result.setpoint_mw - setpoint_mw
        move_mw[np.abs(move_mw) < _NO_MOVE_MW] = 0.0
        move = _clipped(move_mw / np.maximum(self._room_mw(setpoint_mw, move_mw > 0), _NO_MOVE_MW), 1.0)
        action[parts["setpoints"]] = DEAD_BAND * np.sign(move) + (1 - DEAD_BAND) * move
        return action
