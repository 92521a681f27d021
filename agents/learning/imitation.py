"""Behaviour cloning on oracle labels, weighted by what a mistake costs; then DAgger, or a refit to LP costs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from softsplit.agents.data.labels import LabelSet, join, label_episodes, load_labels
from softsplit.agents.data.pricing import price_proposals
from softsplit.agents.learning.checkpoints import Keeper
from softsplit.agents.learning.cloning import CloningLoss, mistake_weights
from softsplit.agents.learning.features import MenuFeatures
from softsplit.agents.learning.networks import actor_of
from softsplit.agents.learning.regret import RegretLoss, contingency_shares, propose
from softsplit.agents.learning.runs import FORMAT_VERSION
from softsplit.agents.learning.settings import BOX
from softsplit.agents.policies import EpisodeView
from softsplit.cases.grid import Floats
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.envs import ContingencyEnv
from softsplit.oracle import Executor

_WEIGHT_DECAY = 0.1
_PRICING_ROUNDS = 3
#: How often an epoch of the refit draws each priced episode, on average.
_DRAWS = 3


def imitate(keeper: Keeper, labels: Arrays, done: int, stop: Callable[[], bool]) -> bool:
    """Clone from epoch `done` to the last one. False if it was stopped, in which case it is saved."""
    settings, actor = keeper.run.settings, actor_of(keeper.model)
    env = keeper.run.task.make()
    rounds, loss_of = 0, CloningLoss(env, labels, actor, settings.dropout)
    for epoch in range(done, settings.epochs):
        if stop():
            keeper.save(epoch)
            return False
        while rounds < epoch * (settings.rounds + 1) // settings.epochs:
            rounds += 1
            labels = join([labels, _dagger_round(keeper, env, rounds)])
            loss_of = CloningLoss(env, labels, actor, settings.dropout)
        _fit_epoch(keeper, epoch, loss_of, mistake_weights(labels), len(labels["weight"]))
    return True


def refit(keeper: Keeper, labels: Arrays, done: int, stop: Callable[[], bool], executor: Executor) -> bool:
    """After cloning, fit the menu's logits to the costs of the policy's own proposals for as many epochs again."""
    settings, extractor = keeper.run.settings, actor_of(keeper.model)[0]
    assert isinstance(extractor, MenuFeatures)
    total = min(_PRICING_ROUNDS, settings.epochs, settings.priced)
    rounds: list[Arrays] = []
    for epoch in range(max(done, settings.epochs), settings.total_epochs):
        while len(rounds) <= (epoch - settings.epochs) * total // settings.epochs:
            count = len(range(len(rounds), settings.priced, total))
            if (new := _pricing_round(keeper, labels, len(rounds) + 1, count, stop, executor)) is None:
                keeper.save(epoch)
                return False
            rounds.append(new)
            priced = join(rounds, new.keys())
            loss_of = RegretLoss(priced, labels, extractor, settings.dropout)
        if stop():
            keeper.save(epoch)
            return False
        if epoch == settings.epochs:
            extractor.keep_cloned()
            keeper.model.policy.optimizer.state.clear()  # its moments are those of another loss
        _fit_epoch(keeper, epoch, loss_of, np.ones(len(priced["cost"])), _DRAWS * len(priced["cost"]))
    return True


def _fit_epoch(
    keeper: Keeper, epoch: int, loss_of: Callable[[torch.Tensor], torch.Tensor], weights: Floats, draws: int
) -> None:
    """Rows are drawn in proportion to their weight, which spends no time on those that hardly matter."""
    settings, optimiser = keeper.run.settings, keeper.model.policy.optimizer
    random = np.random.default_rng((settings.seed, epoch))
    batches = max(draws // settings.batch_size, 1)
    rows = torch.from_numpy(random.choice(len(weights), (batches, settings.batch_size), p=weights / weights.sum()))
    torch.manual_seed(int(random.integers(2**31)))
    total = 0.0
    for number, batch in enumerate(rows):
        progress = (epoch % settings.epochs + (number + 0.5) / batches) / settings.epochs
        for group in optimiser.param_groups:
            group["lr"] = settings.learning_rate * min(progress / 0.05, (1 + math.cos(math.pi * progress)) / 2)
            group["weight_decay"] = _WEIGHT_DECAY
        loss = loss_of(batch)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        total += loss.item()
    keeper.logger.record("train/loss", total / batches)
    last = settings.total_epochs
    if (epoch + 1) * settings.checkpoints // last > epoch * settings.checkpoints // last:
        keeper.validate(epoch + 1)
    keeper.report("epochs", epoch + 1, last)


def _dagger_round(keeper: Keeper, env: ContingencyEnv, number: int) -> Arrays:
    """Label the states that the present policy meets. The file lets a resumed run find them again."""
    run = keeper.run
    path = run.folder / f"dagger-{number}.npz"
    if not path.exists():
        learner = partial(keeper.policy.act, console=EpisodeView(env))
        episodes = range(max(run.settings.episodes // 4, 1))
        arrays = label_episodes(env, episodes, (run.settings.seed, number, 1), True, learner)
        LabelSet(run.task, "train", run.settings.seed, True, arrays).save(path)
    return load_labels(path).arrays


def _pricing_round(
    keeper: Keeper, labels: Arrays, number: int, episodes: int, stop: Callable[[], bool], executor: Executor
) -> Arrays | None:
    """Price the present policy's proposals, in a file for the same reason. None if it was stopped."""
    run = keeper.run
    path, seed = run.folder / f"priced-{number}.npz", (run.settings.seed, number, 3)
    if not path.exists():
        shares = contingency_shares(labels, len(run.task.options["contingencies"]))
        proposer = partial(propose, actor_of(keeper.model), run.task.env_id == BOX, np.random.default_rng((*seed, 1)))
        if (priced := price_proposals(run.task, episodes, shares, seed, proposer, executor, stop)) is None:
            return None
        write_archive(path, "priced-episodes", FORMAT_VERSION, {}, priced)
    return read_archive(path, "priced-episodes", FORMAT_VERSION)[1]
