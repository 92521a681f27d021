"""Behaviour cloning on oracle labels, weighted by what a mistake costs, and DAgger on top of it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from softsplit.agents.archive import Arrays
from softsplit.agents.checkpoints import Keeper
from softsplit.agents.cloning import CloningLoss, mistake_weights
from softsplit.agents.labels import LabelSet, join, label_episodes, load_labels
from softsplit.agents.networks import actor_of
from softsplit.agents.policies import Console
from softsplit.envs import ContingencyEnv

_WEIGHT_DECAY = 0.1


def imitate(keeper: Keeper, labels: Arrays, done: int, stop: Callable[[], bool]) -> bool:
    """Train from epoch `done` to the last one. False if it was stopped, in which case it is saved."""
    run, model = keeper.run, keeper.model
    settings, env = run.settings, run.task.make()
    actor, optimiser = actor_of(model), model.policy.optimizer
    rounds, loss_of = 0, CloningLoss(env, labels, actor, settings.dropout)
    for epoch in range(done, settings.epochs):
        if stop():
            keeper.save(epoch)
            return False
        while rounds < epoch * (settings.rounds + 1) // settings.epochs:
            rounds += 1
            labels = join([labels, _dagger_round(keeper, env, rounds)])
            loss_of = CloningLoss(env, labels, actor, settings.dropout)
        # Rows are drawn in proportion to their weight, which spends no time on those that hardly matter.
        weights = mistake_weights(labels)
        random = np.random.default_rng((settings.seed, epoch))
        batches = max(len(weights) // settings.batch_size, 1)
        rows = torch.from_numpy(random.choice(len(weights), (batches, settings.batch_size), p=weights / weights.sum()))
        torch.manual_seed(int(random.integers(2**31)))
        total = 0.0
        for number, batch in enumerate(rows):
            progress = (epoch + (number + 0.5) / batches) / settings.epochs
            for group in optimiser.param_groups:
                group["lr"] = settings.learning_rate * min(progress / 0.05, (1 + math.cos(math.pi * progress)) / 2)
                group["weight_decay"] = _WEIGHT_DECAY
            loss = loss_of(batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item()
        keeper.logger.record("train/loss", total / batches)
        if (epoch + 1) * settings.checkpoints // settings.epochs > epoch * settings.checkpoints // settings.epochs:
            keeper.validate(epoch + 1)
        keeper.report("epochs", epoch + 1, settings.epochs)
    return True


def _dagger_round(keeper: Keeper, env: ContingencyEnv, number: int) -> Arrays:
    """Label the states that the present policy meets. The file lets a resumed run find them again."""
    run = keeper.run
    path = run.folder / f"dagger-{number}.npz"
    if not path.exists():
        learner = partial(keeper.policy.act, console=Console(env))
        episodes = range(max(run.settings.episodes // 4, 1))
        arrays = label_episodes(env, episodes, (run.settings.seed, number, 1), True, learner)
        LabelSet(run.task, "train", run.settings.seed, True, arrays).save(path)
    return load_labels(path).arrays
