"""One policy for any grid: its training on many grids and layouts, and the shipped run `pretrained`.

Using `pretrained` needs no torch. Training does, and the graph network also needs PyTorch Geometric.
"""

from softsplit.agents.learning.transfer.runs import PRETRAINED, TransferRun, is_transferable, load_transferable
from softsplit.agents.learning.transfer.settings import TransferSettings
from softsplit.agents.learning.transfer.training import resume_transfer, train_transfer

__all__ = [
    "PRETRAINED",
    "TransferRun",
    "TransferSettings",
    "is_transferable",
    "load_transferable",
    "resume_transfer",
    "train_transfer",
]
