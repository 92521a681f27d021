"""Gymnasium environments: an episode is one operating point and one contingency, or a storm of them.

Importing registers them.
"""

from softsplit.common.aliases import keep_released_names
from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv
from softsplit.envs.episodes.episode import StepResult
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.envs.episodes.points import Variation, training_points
from softsplit.envs.observations.graph import GraphObserver
from softsplit.envs.registration import ALL_ENVIRONMENTS, ENVIRONMENTS, register_environments
from softsplit.envs.storm import SoftSplitStormEnv
from softsplit.envs.vectors.vector import ContingencyVectorEnv
from softsplit.envs.versions import SoftSplitEnvV1, SoftSplitToggleEnvV1, SoftSplitTopologyEnvV1

__all__ = [
    "ALL_ENVIRONMENTS",
    "ENVIRONMENTS",
    "ContingencyEnv",
    "ContingencyVectorEnv",
    "GraphObserver",
    "SoftSplitEnv",
    "SoftSplitEnvV1",
    "SoftSplitStormEnv",
    "SoftSplitToggleEnv",
    "SoftSplitToggleEnvV1",
    "SoftSplitTopologyEnv",
    "SoftSplitTopologyEnvV1",
    "StepResult",
    "Variation",
    "seeded_sections",
    "training_points",
]

register_environments()
keep_released_names(__name__)
