"""The environment in which an action has consequences: outages follow each other faster than crews can switch."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
import numpy as np

from softsplit.cases import InputError
from softsplit.cases.columns import Bools, Ints
from softsplit.common.errors import check_choice
from softsplit.envs.actions import checked_couplers
from softsplit.envs.core import MAX_FREE_DRAWS
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.envs.episodes.hindsight import Hindsight, as_flags, as_set
from softsplit.envs.episodes.layouts import RANDOM
from softsplit.envs.episodes.points import SPLITS
from softsplit.envs.episodes.simulator import LpCount, Simulator
from softsplit.envs.versions import SoftSplitToggleEnvV1
from softsplit.oracle import Problem
from softsplit.oracle.model.plan import Injections

if TYPE_CHECKING:
    from softsplit.views.scene import Scene

_HORIZON = 8
_MAX_OPEN = 3
#: Starts the seed of each numbered storm, which keeps its draws apart from those of the operating points.
_STORM_STREAM = 8
_RESET_OPTIONS = ("contingency", "point", "index", "storm")


class _Outage(NamedTuple):
    """What one step brings: the positions of an operating point and of a contingency."""

    point: int
    contingency: int


class SoftSplitStormEnv(SoftSplitToggleEnvV1):
    """`SoftSplitStorm-v0`. Its arguments, sections, operating points and LP are those of `SoftSplitTopology-v1`.

    ## Start
    An episode is a storm of `horizon` (8) steps. Each brings an operating point of the split and an outage, drawn
    independently among the pairs that cost something with closed couplers. The element that was lost before is back.
    Couplers start closed, and stay as they were left.

    ## Action
    `Discrete`: 0 flips nothing; i flips the i-th of `problem.switches`: the couplers, and then any switchable lines.
    An opening beyond `max_open` (3) is refused, and costs nothing. The LP picks γ and set-points. It also picks any
    phase shifts, from the case's own at each step.

    ## Observation
    That of the other environments, for the outage that the agent now faces, under the couplers as they were left.
    After the last step it shows that step's dispatch.

    ## Reward
    A step costs the LP's corrective cost under its couplers, and `switch_price` for a flip, whether that opens or
    closes. Its reward is the saving over closed couplers, over `reward_scale`. So it can be negative.

    ## End
    After `horizon` steps, as `terminated`.

    ## Info
    `contingency` and `point` name what the agent now faces, and after the last step what it faced last.
    `total_cost` and `total_do_nothing_cost` are the sums in $ over the steps so far. The other keys are those of
    `ContingencyEnv`, for the step just taken, and after `reset` for closed couplers.

    Attributes:
        topologies: For each step taken so far, whether each switch was open.

    Examples:
        >>> env = gymnasium.make("softsplit.envs:SoftSplitStorm-v0", case="case39", loading="stressed").unwrapped
        >>> observation, info = env.reset(seed=0)
        >>> for step in range(8):
        ...     observation, reward, terminated, truncated, info = env.step(env.oracle_action())
        >>> terminated, round(info["total_cost"]) == round(env.oracle_cost())
        (True, True)
    """

    _last_numbered: tuple[tuple[int, int], list[_Outage]] | None = None

    def _settle_study(self, problem: Problem, given: Mapping[str, Any]) -> Problem:
        """The default cap comes only now, so that the sections are those of the other environments."""
        if self.dispatch == "given":
            raise InputError(
                "SoftSplitStorm-v0 draws an operating point for each step, and cannot start from a given one. "
                "Pass yours as a timeseries, or use SoftSplitToggle-v1."
            )
        if problem.max_open is None and "max_open" not in given:
            return dataclasses.replace(problem, max_open=_MAX_OPEN)
        return problem

    def _new_simulator(self, section: Ints, reference: Injections, many_points: bool) -> Simulator:
        """A flip is paid for once, so the LP must not charge for each coupler that stands open."""
        problem = dataclasses.replace(self.problem, switch_price=0.0) if self.problem.switch_price else self.problem
        return Simulator(problem, section, reference, many_points, self.engine)

    def _define_actions(self, horizon: int | None) -> None:
        super()._define_actions(horizon or _HORIZON)

    # Drawing a storm

    def storm_at(self, index: int) -> list[tuple[int, int]]:
        """Look a storm up in the fixed order.

        Args:
            index: From 0 to `n_episodes` - 1.

        Returns:
            For each step, the positions of its operating point and of its contingency.
        """
        return [(step.point, step.contingency) for step in self._numbered(self._schedule.at(index))]

    def episode_at(self, index: int) -> tuple[int, int]:
        """The first step of `storm_at`."""
        return self.storm_at(index)[0]

    def _numbered(self, number: tuple[int, int]) -> list[_Outage]:
        """A storm of the fixed order, which its number only seeds. Scoring asks for each many times in a row."""
        if self._last_numbered is None or self._last_numbered[0] != number:
            seed = [_STORM_STREAM, list(SPLITS).index(self.split), *number]
            self._last_numbered = (number, self._draw_storm(np.random.Generator(np.random.PCG64(seed))))
        return self._last_numbered[1]

    def _draw_storm(
        self, random: np.random.Generator, point: int | None = None, contingency: int | None = None
    ) -> list[_Outage]:
        """A storm, whose first step may have its point or its contingency fixed."""
        if point is None or contingency is None:
            first = self._draw_outage(random, None, point, contingency)
        else:
            first = _Outage(point, contingency)
        simulator = self._simulator_of(first) if self.problem.has_busbar_faults else self._first_simulator
        return [first, *(self._draw_outage(random, simulator) for _ in range(self.horizon - 1))]

    def _draw_outage(
        self,
        random: np.random.Generator,
        simulator: Simulator | None,
        point: int | None = None,
        contingency: int | None = None,
    ) -> _Outage:
        """Draw until closed couplers cost something. `simulator` has the storm's layout, once that is known."""
        for _ in range(MAX_FREE_DRAWS):
            drawn = self._schedule.draw(random)
            step = _Outage(drawn[0] if point is None else point, drawn[1] if contingency is None else contingency)
            outage = self.problem.contingencies[step.contingency]
            judge = simulator or (self._simulator_of(step) if outage.busbars else self._first_simulator)
            dispatcher = judge.take_turn(LpCount(), self.points[step.point])  # the weather is no policy's effort
            if dispatcher.cost(outage, dispatcher.closed) > 0:
                return step
        raise InputError(
            f"Doing nothing was free in {MAX_FREE_DRAWS} draws in a row, and a storm needs outages that cost. "
            "Raise the load, or name other contingencies."
        )

    def _simulator_of(self, first: _Outage) -> Simulator:
        """The LPs of a storm's layout. A random one belongs to the first step, and lasts."""
        if self.layout != RANDOM:
            return self._first_simulator
        return self._own_layout(self.points[first.point], *first)

    def _read_storm(self, options: Mapping[str, Any]) -> list[_Outage]:
        """The storm that `reset`'s options ask for."""
        for key in options:
            check_choice("reset option", key, _RESET_OPTIONS)
        if "storm" in options:
            return self._given_storm(options)
        point, contingency = self._schedule.named(options)
        if "index" in options:
            return self._numbered(self._schedule.at(int(options["index"])))
        if self.sequential and not options:
            return self._numbered(self._schedule.walk())
        return self._draw_storm(self.np_random, point, contingency)

    def _given_storm(self, options: Mapping[str, Any]) -> list[_Outage]:
        steps = options["storm"]
        if len(options) > 1:
            raise InputError("The option storm fixes every step. Give it alone.")
        is_list = isinstance(steps, list | tuple) and len(steps) == self.horizon
        if not is_list or not all(
            isinstance(step, Mapping) and set(step) == {"contingency", "point"} for step in steps
        ):
            raise InputError(
                f"storm is a list with one entry for each of the {self.horizon} steps, such as "
                f"{{'contingency': {self.problem.contingencies[0].name!r}, 'point': 0}}, not {steps!r}."
            )
        return [_Outage(*self._schedule.named(step)) for step in steps]  # type: ignore[arg-type]

    def _prepare_next_episode(self) -> None:
        """Nothing is solved ahead: a storm's draws depend on its LPs."""

    # Gymnasium's interface

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a storm.

        Args:
            seed: Seeds the draws, and starts a sequential walk over.
            options: The `index` of a storm in the fixed order; or the first step's `contingency` by name and `point`
                by index; or as `storm`, a list with a dict of those two for each step.

        Returns:
            The observation and the info of the first outage, with closed couplers.
        """
        self._seed(seed)
        storm = self._read_storm(options or {})
        self._ended = True  # until the new storm stands
        simulator = self._simulator_of(storm[0])
        self._storm = storm
        episodes = []
        for self._point, self._contingency in storm:
            self._begin(simulator, self.points[self._point])
            episodes.append(self.episode)
        self._steps = _Steps(simulator, self._lp_count, episodes)
        if self.layout == RANDOM:
            self._observer.set_sections(self.section)
        self._hindsight: Hindsight | None = None
        self.topologies: list[Bools] = []
        self._totals = {"total_cost": 0.0, "total_do_nothing_cost": 0.0}
        self._steps_left = self.horizon
        self._face(0, self.result.opened)
        self._ended = False
        return self._observe(), self._info(refused=0) | self._totals

    def _face(self, step: int, opened: Bools) -> None:
        """Bring on a step's outage, with the couplers as they were left."""
        self._step = step
        self._point, self._contingency = self._storm[step]
        self._episode = self._steps.episodes[step]
        self._start = self._do_nothing(self.episode)
        self.result = self.episode.switch(opened)
        self._show_episode()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Flip a coupler or none, pay for this outage, and face the next.

        Args:
            action: An element of `action_space`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.

        Raises:
            InputError: If the action is none of the space's. The storm goes on.
        """
        if self._ended:
            raise gymnasium.error.ResetNeeded("There is no running episode. Call reset().")
        result, refused = self._apply(action)
        flip_cost = self._flip_cost(result)
        self.result = result
        self.topologies.append(result.opened)
        info = self._info(refused)
        info["cost"] += flip_cost
        if self.problem.switch_price:
            info["switching_cost"] = flip_cost
        self._totals = {name: so_far + info[name.removeprefix("total_")] for name, so_far in self._totals.items()}
        reward = (info["do_nothing_cost"] - info["cost"]) / self.reward_scale
        self._steps_left -= 1
        self._ended = self._steps_left == 0
        if not self._ended:
            self._face(self._step + 1, result.opened)
        info |= {"contingency": self.episode.outage.name, "point": self._point}
        return self._observe(), reward, self._ended, False, info | self._totals

    def _flip_cost(self, result: StepResult) -> float:
        return 0.0 if np.array_equal(result.opened, self.result.opened) else float(self.problem.switch_price)

    # Looking without stepping

    def simulate(self, action: Any) -> float:
        """Price an action without taking the step.

        Args:
            action: An element of `action_space`.

        Returns:
            The cost in $ of this step, with the price of a flip. `topology_cost` leaves that price out.
        """
        result, _ = self._apply(action)
        return result.cost + self._flip_cost(result)

    def coupler_mask(self) -> Bools:
        """For each switch, whether opening it parts anything after any outage. It may pay only at a later step."""
        return self._simulator.ever_effective_couplers & (self.max_open > 0)

    def scene(self) -> "Scene":
        """The outage that the agent now faces, or after the last step its dispatch, ready to draw."""
        _ = self.episode  # raises before the first reset
        return self._scene_at(self._step, self.result.opened)

    def _scene_at(self, step: int, opened: Bools) -> "Scene":
        from softsplit.envs.episodes.scenes import episode_scene

        episode = self._steps.loaded(step)
        scene = episode_scene(episode, episode.switch(opened))
        return dataclasses.replace(scene, caption=f"step {step + 1} of {self.horizon}, {scene.caption}")

    def past_scene(self, step: int, opened: Bools) -> "Scene":
        """Look back.

        Args:
            step: One that has been taken, from 0.
            opened: For each switch, whether it is open.

        Returns:
            That step's dispatch under these couplers, ready to draw.
        """
        if step not in range(len(self.topologies)):
            raise InputError(f"Step {step!r} is not among the {len(self.topologies)} taken so far, which count from 0.")
        return self._scene_at(step, checked_couplers(self.problem, opened))

    # The oracle, which knows the outages to come

    def _in_hindsight(self) -> Hindsight:
        _ = self.episode  # raises before the first reset
        if self._hindsight is None:
            couplers = np.flatnonzero(self.coupler_mask()).tolist()
            price = self.problem.switch_price
            self._hindsight = Hindsight(self._steps.loaded, self.horizon, couplers, self.max_open, price)
        return self._hindsight

    def oracle_couplers(self, method: str = "branch-and-bound") -> Bools:
        """The couplers to have open at this step, in hindsight, from those that are open now.

        Args:
            method: A storm has no `milp`.

        Returns:
            For each switch, whether it is open. They differ from the present ones by one flip at most.
        """
        check_choice("oracle method of a storm", method, ("branch-and-bound",))
        hindsight = self._in_hindsight()
        if self._ended:
            return self.result.opened.copy()
        return as_flags(hindsight.move(self._step, as_set(self.result.opened)), self.problem.n_switches)

    def oracle_cost(self) -> float:
        """The least cost in $ of the whole storm, in hindsight.

        No policy without foresight can be expected to reach it. Above 2,000 topologies it is the best known cost,
        and `oracle_bound` lies below it.
        """
        return self._in_hindsight().cost

    def oracle_bound(self) -> float:
        """A cost in $ that no actions can beat: `oracle_cost` where that is proven, or the sum of each step's bound."""
        return self._in_hindsight().bound


class _Steps(NamedTuple):
    """The episodes of one storm, which take turns on one LP."""

    simulator: Simulator
    lp_count: LpCount
    episodes: list[Episode]

    def loaded(self, step: int) -> Episode:
        self.simulator.take_turn(self.lp_count, self.episodes[step].point)
        return self.episodes[step]
