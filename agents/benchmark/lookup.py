"""What operators do today: one prepared action per contingency, whatever the operating point."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.task import Task, shared_env
from softsplit.envs import SoftSplitToggleEnv
from softsplit.oracle import Executor

_POINTS = 100
_PROPOSING_POINTS = 25


class Lookup(Policy):
    """For each contingency, the action with the least total cost on 100 training points.

    The candidates are doing nothing, and the oracle's actions on the first 25 of those where doing nothing costs.
    """

    def __init__(self, task: Task, executor: Executor) -> None:
        names = task.options["contingencies"]
        self.table = dict(zip(names, executor.map(partial(_fit, task), names), strict=True))

    def act(self, observation: Any, console: EpisodeView) -> Any:
        entry = self.table[console.info["contingency"]]
        return console.action_for(entry) if console.toggles else entry


def _fit(task: Task, contingency: str) -> Any:
    """The best fixed action; in the toggle environment, the couplers to end up with."""
    env = shared_env(task, "train")
    toggles = isinstance(env, SoftSplitToggleEnv)
    nothing = np.zeros(env.problem.n_couplers, bool) if toggles else EpisodeView(env).zero_action()
    points = np.unique(np.linspace(0, len(env.points) - 1, _POINTS).astype(int)).tolist()
    candidates, proposals = {nothing.tobytes(): nothing}, 0
    for point in points:
        if (
            proposals < _PROPOSING_POINTS
            and env.reset(options={"point": point, "contingency": contingency})[1]["cost"] > 0
        ):
            action = env.oracle_couplers() if toggles else env.oracle_action()
            candidates[action.tobytes()], proposals = action, proposals + 1
    totals: Counter[bytes] = Counter()
    for point in points if len(candidates) > 1 else ():
        env.reset(options={"point": point, "contingency": contingency})
        totals.update(
            {key: (env.topology_cost if toggles else env.simulate)(action) for key, action in candidates.items()}
        )
    return candidates[min(candidates, key=lambda key: totals[key])]
