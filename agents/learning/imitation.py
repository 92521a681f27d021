"""Behaviour cloning on oracle labels, weighted by what a mistake costs; then DAgger, or a refit to LP costs.

Every random draw is seeded by the run's seed and the epoch or round, and every round is kept in a file. So a run
that goes on from any checkpoint ends on the same weights as an unbroken one.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from softsplit.agents.data.label_sets import LabelSet, join, load_labels
from softsplit.agents.data.labels import label_episodes
from softsplit.agents.data.pricing import load_priced, price_proposals, save_priced
from softsplit.agents.learning.checkpoints import Keeper
from softsplit.agents.learning.cloning import CloningLoss, mistake_weights
from softsplit.agents.learning.features import menu_of
from softsplit.agents.learning.networks import actor_of
from softsplit.agents.learning.regret import PROPOSALS, RegretLoss, contingency_shares, propose
from softsplit.agents.learning.settings import BOX
from softsplit.agents.policies import EpisodeView
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays
from softsplit.common.locks import locked
from softsplit.envs import ContingencyEnv
from softsplit.oracle import Executor

#: Labels are few for so many weights, so the decay is strong.
_WEIGHT_DECAY = 0.1
#: The learning rate rises from 0 over this share of the epochs, while Adam's moments settle. Then it falls as a cosine.
_WARM_UP_SHARE = 0.05
#: The refit prices its episodes in rounds, so that the later ones price what the refitted policy proposes.
_PRICING_ROUNDS = 3
#: How often an epoch of the refit draws each priced episode, on average.
_DRAWS = 3
#: A DAgger round labels one episode for every so many of the first labels.
_LABELLED_PER_DAGGER_EPISODE = 4
#: The last number of a seed, which keeps the random streams of a run apart.
_DAGGER_STREAM = 1
_PRICING_STREAM = 3
_PROPOSING_STREAM = 1
_TORCH_SEEDS = 2**31


def imitate(keeper: Keeper, labels: Arrays, done: int, stop: Callable[[], bool]) -> bool:
    """Clone from epoch `done` to the last one. False if it was stopped, in which case it is saved."""
    settings = keeper.run.settings
    actor = actor_of(keeper.model)
    env = keeper.run.task.make()
    loss_of = CloningLoss(env, labels, actor, settings.dropout)
    rounds = 0
    for epoch in range(done, settings.epochs):
        if stop():
            keeper.save(epoch)
            return False
        rounds_due = epoch * (settings.rounds + 1) // settings.epochs  # they part the epochs evenly
        while rounds < rounds_due:
            rounds += 1
            labels = join([labels, _dagger_round(keeper, env, rounds)])
            loss_of = CloningLoss(env, labels, actor, settings.dropout)
        _fit_epoch(keeper, epoch, loss_of, mistake_weights(labels), len(labels["weight"]))
    return True


def refit(keeper: Keeper, labels: Arrays, done: int, stop: Callable[[], bool], executor: Executor) -> bool:
    """After cloning, fit the menu's logits to the costs of the policy's own proposals, for as many epochs again.

    False if it was stopped, in which case it is saved.
    """
    settings = keeper.run.settings
    extractor = menu_of(actor_of(keeper.model))
    n_rounds = min(_PRICING_ROUNDS, settings.epochs, settings.priced)
    rounds: list[Arrays] = []
    for epoch in range(max(done, settings.epochs), settings.total_epochs):
        rounds_due = 1 + (epoch - settings.epochs) * n_rounds // settings.epochs
        while len(rounds) < rounds_due:
            episodes = len(range(len(rounds), settings.priced, n_rounds))  # dealt out to the rounds like cards
            new_round = _pricing_round(keeper, labels, len(rounds) + 1, episodes, stop, executor)
            if new_round is None:
                keeper.save(epoch)
                return False
            rounds.append(new_round)
            priced = join(rounds, new_round.keys())
            loss_of = RegretLoss(priced, labels, extractor, settings.dropout)
        if stop():
            keeper.save(epoch)
            return False
        if epoch == settings.epochs:
            extractor.keep_cloned()
            keeper.model.policy.optimizer.state.clear()  # its moments are those of another loss
        n_priced = len(priced["cost"])
        _fit_epoch(keeper, epoch, loss_of, np.ones(n_priced), _DRAWS * n_priced)
    return True


def _fit_epoch(
    keeper: Keeper, epoch: int, loss_of: Callable[[torch.Tensor], torch.Tensor], weights: Floats, draws: int
) -> None:
    """Rows are drawn in proportion to their weight, which spends no time on those that hardly matter."""
    settings = keeper.run.settings
    optimiser = keeper.model.policy.optimizer
    random = np.random.default_rng((settings.seed, epoch))
    n_batches = max(draws // settings.batch_size, 1)
    batches = random.choice(len(weights), (n_batches, settings.batch_size), p=weights / weights.sum())
    torch.manual_seed(int(random.integers(_TORCH_SEEDS)))  # for the dropout
    total_loss = 0.0
    for number, rows in enumerate(torch.from_numpy(batches)):
        # From 0 to 1 over the cloning, and once more over the refit.
        progress = (epoch % settings.epochs + (number + 0.5) / n_batches) / settings.epochs
        rate_share = min(progress / _WARM_UP_SHARE, (1 + math.cos(math.pi * progress)) / 2)
        for group in optimiser.param_groups:
            group["lr"] = settings.learning_rate * rate_share
            group["weight_decay"] = _WEIGHT_DECAY
        loss = loss_of(rows)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        total_loss += loss.item()
    keeper.require_sound_weights()
    keeper.logger.record("train/loss", total_loss / n_batches)
    last = settings.total_epochs
    if (epoch + 1) * settings.checkpoints // last > epoch * settings.checkpoints // last:
        keeper.validate(epoch + 1)
    keeper.report("epochs", epoch + 1, last)


def _dagger_round(keeper: Keeper, env: ContingencyEnv, number: int) -> Arrays:
    """Label the states that the present policy meets, unless this round's file is there."""
    run = keeper.run
    path = run.folder / f"dagger-{number}.npz"
    with locked(path):  # even if the file is there, which clears away the lock file of a kill
        if not path.exists():
            learner = partial(keeper.policy.act, console=EpisodeView(env))
            episodes = range(max(run.settings.episodes // _LABELLED_PER_DAGGER_EPISODE, 1))
            seed = (run.settings.seed, number, _DAGGER_STREAM)
            arrays = label_episodes(env, episodes, seed, focus=True, learner=learner)
            LabelSet(run.task, "train", run.settings.seed, focus=True, arrays=arrays).save(path)
    labels = load_labels(path)
    run.task.require_same(labels.task, path)
    return labels.arrays


def _pricing_round(
    keeper: Keeper, labels: Arrays, number: int, episodes: int, stop: Callable[[], bool], executor: Executor
) -> Arrays | None:
    """Price the present policy's proposals, unless this round's file is there. None if it was stopped."""
    run = keeper.run
    actor = actor_of(keeper.model)
    path = run.folder / f"priced-{number}.npz"
    if not path.exists():
        seed = (run.settings.seed, number, _PRICING_STREAM)
        shares = contingency_shares(labels, len(run.task.options["contingencies"]))
        random = np.random.default_rng((*seed, _PROPOSING_STREAM))
        proposer = partial(propose, actor, run.task.kind == BOX, random)
        priced = price_proposals(run.task, episodes, shares, seed, proposer, executor, stop)
        if priced is None:
            return None
        save_priced(path, priced)
    n_sets = menu_of(actor).n_sets
    return load_priced(path, run.task, min(PROPOSALS, n_sets), n_sets)
