"""Gymnasium environments: an episode is one operating point and one contingency. Importing registers them."""

from softsplit.common.aliases import keep_released_names
from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.core import ContingencyEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv
from softsplit.envs.episode import StepResult
from softsplit.envs.graph_observer import GraphObserver
from softsplit.envs.layouts import seeded_sections
from softsplit.envs.points import Variation
from softsplit.envs.registration import ENVIRONMENTS, register_environments
from softsplit.envs.vector import ContingencyVectorEnv

__all__ = [
    "ENVIRONMENTS",
    "ContingencyEnv",
    "ContingencyVectorEnv",
    "GraphObserver",
    "SoftSplitEnv",
    "SoftSplitToggleEnv",
    "SoftSplitTopologyEnv",
    "StepResult",
    "Variation",
    "seeded_sections",
]

register_environments()
keep_released_names(__name__)
