"""One policy for any grid: its training on many grids and layouts, and the two shipped runs.

Using `pretrained` or `pretrained-v2` needs no torch. Training does, and the graph network also PyTorch Geometric.
"""

from softsplit.agents.learning.transfer.runs import (
    PRETRAINED,
    PRETRAINED_V2,
    TransferRun,
    is_transferable,
    load_transferable,
)
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.agents.learning.transfer.training import resume_transfer, train_transfer

__all__ = [
    "PRETRAINED",
    "PRETRAINED_V2",
    "TransferRun",
    "TransferSettings",
    "is_transferable",
    "load_transferable",
    "resume_transfer",
    "train_transfer",
]
