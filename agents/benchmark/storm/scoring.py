"""What `evaluate` does with a storm task: every policy, baseline and the optimum in hindsight on the same storms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.agents.benchmark.baselines import DoNothing, Random
from softsplit.agents.benchmark.entrants import Entrants
from softsplit.agents.benchmark.lineup import YARDSTICKS
from softsplit.agents.benchmark.matches import Player, Results, check_bound
from softsplit.agents.benchmark.storm.baselines import (
    TABLE_STORMS,
    TUNING_STORMS,
    Penalised,
    WithoutForesight,
    all_topologies,
    storm_jobs,
)
from softsplit.agents.benchmark.storm.report import HINDSIGHT, StormReport
from softsplit.agents.lookahead import LookAhead
from softsplit.agents.measures import NO_FORESIGHT, notes_on_branch_actions, same_cost_margin
from softsplit.agents.policies import Policy
from softsplit.agents.rollouts import MEASURES, STEP_MEASURES, OraclePolicy, Rollout
from softsplit.agents.task import STORM, Task, shared_env
from softsplit.cases import InputError
from softsplit.common.errors import check_choice
from softsplit.envs import SoftSplitStormEnv
from softsplit.envs.episodes.hindsight import MOST_TOPOLOGIES
from softsplit.oracle import Executor

if TYPE_CHECKING:
    from softsplit.views import ShownEpisode

_PENALTY = "greedy-penalty"
_NO_FORESIGHT = "no-foresight"
#: In the order of a report.
_BASELINES = ("do-nothing", "random", "greedy", _PENALTY, _NO_FORESIGHT)


def refuse_for_storms(**options: Any) -> None:
    """Refuse those options of `evaluate` that are set, as they are about the one outage of other episodes."""
    for name, value in options.items():
        if value:
            raise InputError(f"--{name.replace('_', '-')} is for episodes of one outage, not {STORM}. Leave it out.")


def score_storms(
    entrants: Entrants,
    baselines: Iterable[str] | None,
    episodes: int,
    seed: int,
    executor: Executor,
    progress: Callable[[int, int], None] | None,
) -> StormReport:
    """Play the first storms of a split. The arguments are those of `evaluate`."""
    task = entrants.task
    for name, player in entrants.players.items():
        if not player.task.is_storm:
            raise InputError(f"{name} acts on one outage in {player.task.env_id}, and cannot play {STORM}.")
    chosen = _baselines(task, baselines, entrants.players, executor)
    players = {name: Player(task, policy) for name, policy in chosen.items()}
    players |= {HINDSIGHT: Player(task, partial(OraclePolicy, method="branch-and-bound"))} | entrants.players
    shown = tuple(entrants.players or (name for name in chosen if name not in YARDSTICKS))

    available = shared_env(task, entrants.split).n_episodes
    storms = range(min(episodes, available))
    results = Results()
    for part in executor.map(_StormMatch(players, shown, entrants.split, seed).play, storm_jobs(storms)):
        results.extend(part)
        if progress is not None:
            progress(len(results.lower_bound), len(storms))

    def of_steps(name: str, key: str) -> list[Any]:
        return [row[key] for row in results.rows[name]]

    outages = np.array(of_steps(HINDSIGHT, "outages"))  # (storms, steps, 2)
    tables = results.tables(players, MEASURES)
    return StormReport(
        task=task,
        split=entrants.split,
        seed=seed,
        point=outages[:, 0, 0],
        contingency=[task.options["contingencies"][position] for position in outages[:, 0, 1]],
        optimal_cost=tables[HINDSIGHT][:, MEASURES.index("cost")],
        episodes=tables,
        envs=dict.fromkeys(players, STORM),
        curves=entrants.curves,
        lower_bound=np.array(results.lower_bound),
        steps=results.tables(players, STEP_MEASURES),
        own=tuple(entrants.players),
        never_worse=tuple(name for name, player in players.items() if player.never_worse),
        cautions=tuple(entrants.cautions),
        worst=tuple(results.worst),
        exhausted=len(storms) == available,
        pooled=entrants.pools_at(()),
        notes=_notes(task, chosen),
        step_point=outages[:, :, 0],
        step_contingency=outages[:, :, 1],
        step_do_nothing_cost=np.array(of_steps(HINDSIGHT, "step_do_nothing_cost")),
        step_cost={name: np.array(of_steps(name, "step_cost")) for name in players},
        step_open={name: of_steps(name, "step_open") for name in players},
    )


def _baselines(task: Task, given: Iterable[str] | None, own: Iterable[str], executor: Executor) -> dict[str, Policy]:
    """The baselines that were asked for, fitted to training storms. The default is all that the task allows."""
    topologies = all_topologies(task)
    names = [name for name in _BASELINES if topologies or name != _NO_FORESIGHT] if given is None else list(given)
    for name in names:
        check_choice("baseline of a storm", name, _BASELINES)
    if _NO_FORESIGHT in names and topologies is None:
        raise InputError(
            f"{_NO_FORESIGHT} needs one layout with at most {MOST_TOPOLOGIES:,} topologies. "
            "Leave it out, or allow fewer with --max-open or --substations."
        )
    makers: dict[str, Callable[[], Policy]] = {
        "do-nothing": DoNothing,
        "random": Random,
        "greedy": LookAhead,
        _PENALTY: partial(Penalised.tuned, task, executor),
        _NO_FORESIGHT: partial(WithoutForesight.fitted, task, topologies or [], executor),
    }
    return {name: makers[name]() for name in _BASELINES if name in names and name not in own}


def _notes(task: Task, baselines: Mapping[str, Policy]) -> tuple[str, ...]:
    notes = [
        NO_FORESIGHT,
        f"An episode is a storm of {task.options['horizon']} steps. Its $, MW, LPs and ms are sums over them, and its "
        "open couplers their mean.",
        *notes_on_branch_actions(task.problem),
    ]
    if isinstance(penalised := baselines.get(_PENALTY), Penalised):
        notes.append(
            f"{_PENALTY} counts ${penalised.penalty:,.0f} for each open coupler, "
            f"which did best on {TUNING_STORMS} training storms."
        )
    if _NO_FORESIGHT in baselines:
        notes.append(
            f"{_NO_FORESIGHT} is the optimum without foresight, "
            f"for outages like those of {TABLE_STORMS} training storms."
        )
    return tuple(notes)


@dataclass(frozen=True)
class _StormMatch:
    """All that a worker needs to play any storms. The attributes are those of `Match`."""

    players: Mapping[str, Player]
    shown: tuple[str, ...]
    split: str
    seed: int

    def play(self, storms: Sequence[int]) -> Results:
        rollouts = {name: player.rollout(shared_env(player.task, self.split)) for name, player in self.players.items()}
        hindsight = rollouts.pop(HINDSIGHT)
        for rollout in rollouts.values():
            rollout.play(storms[0], self.seed)  # not counted: it loads what the policy needs
        results = Results()
        for index in storms:
            best = self._row(hindsight, index)
            env = _storm_of(hindsight)
            best_topologies = env.topologies
            results.rows[HINDSIGHT].append(best | {"outages": env.storm_at(index)})
            results.lower_bound.append(min(env.oracle_bound(), best["cost"]))
            for name, rollout in rollouts.items():
                row = self._row(rollout, index)
                results.rows[name].append(row)
                check_bound(name, index, row["cost"], results.lower_bound[-1])
                step = int(np.argmax(row["step_cost"] - best["step_cost"]))
                regret = row["step_cost"][step] - best["step_cost"][step]
                is_dearer = row["cost"] > best["cost"] + same_cost_margin(best["cost"])
                if name in self.shown and is_dearer and results.is_among_worst(name, regret):
                    results.keep_worst([_shown(name, index, step, rollout, best, best_topologies[step])])
        return results

    def _row(self, rollout: Rollout, index: int) -> dict[str, Any]:
        measured = rollout.play(index, self.seed)
        env = _storm_of(rollout)
        if len(rollout.infos) != env.horizon or env.steps_left:
            raise InputError(
                f"The wrappers took {len(rollout.infos)} steps for a storm of {env.horizon}. "
                "Score it without a wrapper that ends episodes early, or that repeats actions."
            )
        names = [switch.stored_as for switch in env.problem.switches]
        return measured | {
            "step_cost": np.array([info["cost"] for info in rollout.infos]),
            "step_do_nothing_cost": [info["do_nothing_cost"] for info in rollout.infos],
            "step_open": [list(compress(names, opened)) for opened in env.topologies],
        }


def _storm_of(rollout: Rollout) -> SoftSplitStormEnv:
    assert isinstance(rollout.env, SoftSplitStormEnv)
    return rollout.env


def _shown(
    name: str, index: int, step: int, rollout: Rollout, best: Mapping[str, Any], best_couplers: Any
) -> "ShownEpisode":
    """The step of the storm that has just ended which cost most above hindsight, as the page shows it."""
    from softsplit.views import ShownEpisode

    env = _storm_of(rollout)
    info = rollout.infos[step]
    scenes = (env.past_scene(step, env.topologies[step]), env.past_scene(step, best_couplers))
    return ShownEpisode(
        name, index, info["cost"], float(best["step_cost"][step]), info["do_nothing_cost"], *scenes, step + 1
    )
