"""The AC check of an episode's dispatches. It only reports: no reward or observation depends on it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.cases import Grid
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.envs.episodes.simulator import Simulator
from softsplit.oracle.model.plan import Injections

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcPoint, AcState


class AcMonitor:
    """Checks dispatches, and keeps the voltage set-points of the last operating point, which take long to choose.

    Args:
        voltage_band: The lowest and highest voltage in p.u. after a contingency, if not the case's own.
        required_of: A grid that will be checked, so that a lack of AC data is an error now and not in mid-episode.
    """

    def __init__(self, voltage_band: tuple[float, float] | str | None, required_of: Grid | None) -> None:
        self._voltage_band: tuple[float, float] | None = None
        if voltage_band is not None or required_of is not None:
            from softsplit.oracle.ac import parse_voltage_band, with_ac_data  # most environments never need them

            self._voltage_band = parse_voltage_band(voltage_band)
            if required_of is not None:
                with_ac_data(required_of)
        self._last: tuple[bytes, Any] = (b"", None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": (b"", None)}

    def _at(self, simulator: Simulator, point: Injections) -> "AcPoint":
        parts = (point.gen_mw, point.setpoint_mw, point.demand_mw, point.gen_max_mw, point.shift_deg)
        key = np.concatenate([simulator.section, *(part for part in parts if part is not None)]).tobytes()
        if key != self._last[0]:
            self._last = (key, simulator.ac_checker(self._voltage_band).at(point))
        return self._last[1]

    def intact(self, simulator: Simulator, episode: Episode) -> "AcState":
        """The episode's operating point before the outage."""
        return self._at(simulator, episode.point).intact

    def check(self, simulator: Simulator, episode: Episode, result: StepResult) -> "AcState | None":
        """One dispatch of the episode. A blackout has none to check."""
        action = episode.corrective_action(result)
        return None if action is None else self._at(simulator, episode.point).check(episode.outage, action)

    def info(self, simulator: Simulator, episode: Episode, result: StepResult) -> dict[str, Any]:
        """The keys that the check adds to `info`. Without a converged power flow, the worst loading is NaN."""
        state = self.check(simulator, episode, result)
        worst_loading = None if state is None else state.worst_loading
        return {
            "ac_converged": state is not None and state.converged,
            "ac_clean": state is not None and state.clean,
            "ac_worst_loading": math.nan if worst_loading is None else worst_loading,
            "ac_intact_clean": self.intact(simulator, episode).clean,
        }
