"""The costs that tell how much of an episode's saving belongs to the converters, to the couplers and to γ.

Each of four costs allows one thing more than the one before, and that thing is credited with the difference:

| Cost | Couplers | Converters |
|---|---|---|
| held | Closed | Keep their set-points and γ as far as they can: doing nothing in `SoftSplit` |
| closed | Closed | Move at best: doing nothing in the other environments, and `converters-only` |
| hard | Open at best | Move at best, each whole on one section: `hard-splits` |
| best | Open at best | Move at best, with a module on each section |

Switchable lines open with the couplers, and share their credit. Phase shifters move at best in all four, and get none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from softsplit.agents.benchmark.baselines.hard_splits import WholeConverters, best_hard_split, has_free_gamma
from softsplit.agents.benchmark.baselines.reference import default_proof_lps
from softsplit.agents.measures import same_cost_margin
from softsplit.cases import InputError
from softsplit.envs import ContingencyEnv
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.oracle.corrective.switching import CouplerChoice
from softsplit.oracle.lp.factory import corrective_lp, default_engine, load_engine

#: The columns of a report's `ladder`, in $. No hard split costs less than the last.
LADDER = ("held_cost", "closed_cost", "hard_cost", "hard_bound")


@dataclass(frozen=True)
class KnownHardSplit:
    """What a suite ships about an episode's best hard split: its cost and lower bound in $, and its open buses."""

    cost: float
    bound: float
    buses: tuple[int, ...]


@dataclass(frozen=True)
class Ladder:
    """Finds the costs of `LADDER`.

    Attributes:
        known: By the index of an episode, its best hard split, if that needs no search.
        proof_lps: The LPs after which the proof of a hard split is given up. The default depends on the grid's size.
    """

    known: Mapping[int, KnownHardSplit] = field(default_factory=dict)
    proof_lps: int | None = None

    def climb(self, env: ContingencyEnv, index: int, bound: float) -> tuple[list[float], StepResult]:
        """The costs of an episode that the best known action has just ended, and the state of its best hard split.

        Args:
            env: Where it ended.
            index: Of the episode.
            bound: No action costs less, in $.
        """
        episode = env.episode
        closed_cost = episode.switch(episode.dispatcher.closed).cost
        held_cost = max(_held_cost(env), closed_cost)
        hard = env.result
        if has_free_gamma(env.problem) and hard.opened.any():
            whole = WholeConverters(episode.dispatcher)
            choice = self._hard_split(env, whole, index, bound)
            hard = Episode(whole, episode.outage, env.max_open).switch(choice.opened)
            bound = choice.bound
            if index in self.known and abs(hard.cost - choice.cost) > same_cost_margin(choice.cost):
                raise InputError(
                    f"This installation does not reproduce the suite: on {env.problem.grid.name}, episode {index}, the "
                    f"best hard split costs ${hard.cost:,.2f} instead of ${choice.cost:,.2f}. Install softsplit again."
                )
        return [held_cost, closed_cost, hard.cost, min(bound, hard.cost)], hard

    def _hard_split(self, env: ContingencyEnv, whole: WholeConverters, index: int, bound: float) -> CouplerChoice:
        if known := self.known.get(index):
            return CouplerChoice(np.isin(env.problem.substation_ids, known.buses), known.cost, bound=known.bound)
        soft = CouplerChoice(env.result.opened, env.topology_cost(env.result.opened), bound=bound)
        proof_lps = self.proof_lps or default_proof_lps(env.problem.grid)
        if env.engine != default_engine():  # the search takes hundreds of LPs, which cost the same on either engine
            whole = WholeConverters(corrective_lp(env.problem, env.section, env.episode.point))
        return best_hard_split(whole, env.episode.outage, soft, env.max_open, proof_lps)


def _held_cost(env: ContingencyEnv) -> float:
    episode = env.episode
    closed = episode.switch(episode.dispatcher.closed)
    stations = env.problem.grid.n_converter
    is_harmless = closed.cost == 0 and not episode.spelt_out.losses.modules  # for a lost module, γ may have moved
    if is_harmless or not (stations and env.problem.redispatch):
        return closed.cost
    projection = load_engine(env.engine).projection(episode.dispatcher)
    return episode.order(projection, closed.opened, episode.point.setpoint_mw, np.full(stations, 0.5)).cost
