"""Gymnasium environments: an episode is one operating point and one contingency. Importing registers them."""

import gymnasium

from softsplit.common.aliases import keep_released_names
from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv
from softsplit.envs.points import Variation

ENVIRONMENTS: dict[str, type[ContingencyEnv]] = {
    "SoftSplit-v0": SoftSplitEnv,
    "SoftSplitTopology-v0": SoftSplitTopologyEnv,
    "SoftSplitToggle-v0": SoftSplitToggleEnv,
}
for _id, _class in ENVIRONMENTS.items():
    gymnasium.register(_id, entry_point=f"{__name__}:{_class.__name__}")

__all__ = ["ENVIRONMENTS", "ContingencyEnv", "SoftSplitEnv", "SoftSplitToggleEnv", "SoftSplitTopologyEnv", "Variation"]

keep_released_names(__name__)
