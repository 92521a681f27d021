"""Policies: baselines, labels, imitation, reinforcement learning, scoring, advice and assessments.

Only training and loading a run's weights need the extra `agents`; importing this package does not load torch.
"""

from softsplit.agents.advice import Advice, AdvisedAction, advise
from softsplit.agents.assessment import Assessment, assess
from softsplit.agents.benchmark.reports.cautions import ScoreWarning
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.scoring import BASELINES, evaluate
from softsplit.agents.benchmark.suite_scoring import SuiteReport, evaluate_suite
from softsplit.agents.benchmark.suite_tasks import suite_task
from softsplit.agents.benchmark.suites import SUITES
from softsplit.agents.data.label_sets import LabelSet, load_labels
from softsplit.agents.data.labels import make_labels
from softsplit.agents.data.minari_export import export_minari
from softsplit.agents.learning.runs import Run, load_run
from softsplit.agents.learning.settings import ALGORITHMS, TrainSettings
from softsplit.agents.learning.training import resume, train
from softsplit.agents.learning.transfer import (
    TransferRun,
    TransferSettings,
    load_transferable,
    resume_transfer,
    train_transfer,
)
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.task import Task
from softsplit.common.aliases import keep_released_names

__all__ = [
    "ALGORITHMS",
    "BASELINES",
    "SUITES",
    "Advice",
    "AdvisedAction",
    "Assessment",
    "EpisodeView",
    "LabelSet",
    "Policy",
    "Report",
    "Run",
    "ScoreWarning",
    "SuiteReport",
    "Task",
    "TrainSettings",
    "TransferRun",
    "TransferSettings",
    "advise",
    "assess",
    "evaluate",
    "evaluate_suite",
    "export_minari",
    "load_labels",
    "load_run",
    "load_transferable",
    "make_labels",
    "resume",
    "resume_transfer",
    "suite_task",
    "train",
    "train_transfer",
]

keep_released_names(__name__)
