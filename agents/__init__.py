"""Policies: baselines, labels, imitation, reinforcement learning and scoring.

Only training and loading a run's weights need the extra `agents`; importing this package does not load torch.
"""

from softsplit.agents.labels import LabelSet, load_labels, make_labels
from softsplit.agents.minari_export import export_minari
from softsplit.agents.policies import Console, Policy
from softsplit.agents.report import Report
from softsplit.agents.runs import Run, load_run
from softsplit.agents.scoring import BASELINES, evaluate
from softsplit.agents.settings import ALGORITHMS, TrainSettings
from softsplit.agents.task import Task
from softsplit.agents.training import resume, train

__all__ = [
    "ALGORITHMS",
    "BASELINES",
    "Console",
    "LabelSet",
    "Policy",
    "Report",
    "Run",
    "Task",
    "TrainSettings",
    "evaluate",
    "export_minari",
    "load_labels",
    "load_run",
    "make_labels",
    "resume",
    "train",
]
