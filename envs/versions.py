"""The `-v1` environments: those of `-v0` on the small LP, whose every optimum is unique."""

from softsplit.envs.continuous import SoftSplitEnv
from softsplit.envs.discrete import SoftSplitToggleEnv, SoftSplitTopologyEnv


class SoftSplitEnvV1(SoftSplitEnv):
    """`SoftSplit-v1`. Its arguments and its action are those of `SoftSplitEnv`."""

    engine = "small"
    takes_branch_actions = True


class SoftSplitTopologyEnvV1(SoftSplitTopologyEnv):
    """`SoftSplitTopology-v1`. Its arguments and its action are those of `SoftSplitTopologyEnv`."""

    engine = "small"
    takes_branch_actions = True


class SoftSplitToggleEnvV1(SoftSplitToggleEnv):
    """`SoftSplitToggle-v1`. Its arguments and its action are those of `SoftSplitToggleEnv`."""

    engine = "small"
    takes_branch_actions = True
