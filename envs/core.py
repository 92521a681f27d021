"""The core of the three environments: episodes, rewards, the oracle and rendering."""

import inspect
import math
import os
from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np

from softsplit.cases import InputError, TimeSeries, load_case, read_timeseries
from softsplit.cases.grid import Bools, Ints
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike
from softsplit.envs.episode import Episode, StepResult
from softsplit.envs.layouts import RANDOM, checked_layout, episode_layout_seed, seeded_sections
from softsplit.envs.masks import effective_couplers
from softsplit.envs.observation import FlatObserver, GraphObserver
from softsplit.envs.plans import resolve_plan
from softsplit.envs.points import SPLITS, Points, RandomPoints, SeriesPoints, Variation
from softsplit.oracle import Problem, Solution, load_solution
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.problem import SETTINGS
from softsplit.oracle.warm_start import carry_sections

_MAX_FREE_DRAWS = 20_000


class ContingencyEnv(gymnasium.Env[Any, Any]):
    """After one outage, an operator may open bus-bar couplers and move converters instead of shedding load.

    ## Start
    `reset` draws an operating point and a contingency. `options` can name either: `{"contingency": "line:1-2",
    "point": 3}`. Or `{"index": i}` takes the i-th of the split's `n_episodes`, in a fixed order that visits
    every point before it repeats one, and every pair once.

    ## Observation
    Line loadings before the outage, after it, and under the last dispatch; generation, demand, set-points and
    shedding; the outage; the couplers; the costs; the steps left. `observation_names` names each entry. After
    `reset`, the last dispatch is that of doing nothing.

    ## Reward
    An LP finds the cheapest shedding and curtailment that the action allows. The reward is the fall in that
    cost since the last step, over `reward_scale`, which is the price of shedding 1 % of the case's demand. So the
    return is the saving over doing nothing. Each action is priced against the state before the outage.
    A topology without any dispatch costs a blackout; that needs phase shifters or converters that may not move.

    ## End
    After `horizon` steps, as `terminated`: the steps left are observed, and nothing follows. Never `truncated`.

    ## Info
    `cost` and `do_nothing_cost` in $; `shed_mw`, `curtailed_mw` and `redispatch_mw`; `setpoint_moved_mw`, by
    which the set-points miss the request; `couplers_open`; `couplers_refused`, by the cap; `feasible`;
    `contingency`, its name; and `point`, its index.

    Args:
        case: What `load_case` takes. The default is the plan's grid, or else `case39`.
        loading: `nominal` or `stressed`.
        load_scale: A further factor on the loads.
        rating_scale: A further factor on the AC ratings.
        plan: A solution or plan file, which gives the sections and the default settings. Without one, the
            built-in cases use a shipped plan, and others get a time-limited solve that is cached.
        layout: A seed for random sections, in place of a plan's, or `random` for new ones in each episode.
        dispatch: `economic` dispatches each operating point. `plan` has one point only, the plan's own, so
            that the episodes are the paper's subproblems.
        horizon: Steps per episode.
        split: `train`, `validation` or `test`. They share no operating point.
        variation: A `Variation`, or a dict of some of its ranges.
        timeseries: A CSV file or `TimeSeries` to take the operating points from instead.
        costly_only: Skip episodes in which doing nothing is free, unless `options` fix the whole episode.
        sequential: Walk through the split in its fixed order. A reset with a seed starts over.
        observation: `flat`, or `graph` for a dict of `nodes`, `edges`, `edge_index` and `globals`.
        render_mode: `rgb_array`, `human` or `ansi`.
        settings: `mode`, `contingencies`, `max_open` and the rest of `Problem.define`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 1}  # type: ignore[misc]

    def __init__(
        self,
        case: Any = None,
        loading: str | None = None,
        *,
        load_scale: float = 1.0,
        rating_scale: float = 1.0,
        plan: PathLike | Solution | None = None,
        layout: int | str | None = None,
        dispatch: str = "economic",
        horizon: int | None = None,
        split: str = "train",
        variation: Variation | Mapping[str, Any] | None = None,
        timeseries: PathLike | TimeSeries | None = None,
        costly_only: bool = False,
        sequential: bool = False,
        observation: str = "flat",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        check_choice("dispatch", dispatch, ("economic", "plan"))
        check_choice("split", split, SPLITS)
        check_choice("observation", observation, ("flat", "graph"))
        for name in settings:
            check_choice("argument", name, (*SETTINGS, *list(inspect.signature(ContingencyEnv).parameters)[:-1]))
        if render_mode is not None:
            check_choice("render mode", render_mode, self.metadata["render_modes"])
        if (dispatch == "plan") + (variation is not None) + (timeseries is not None) > 1:
            raise InputError("dispatch='plan', variation and timeseries each set the operating points. Give one.")
        self.horizon = 1 if horizon is None else check_count("horizon", horizon)
        self.split, self.costly_only, self.sequential, self.render_mode = (split, costly_only, sequential, render_mode)

        if case is None and plan is not None:
            if loading is not None:
                raise InputError("A plan's grid has its loading in it. Name the case too, or leave out the loading.")
            plan = load_solution(plan)
            case = plan.problem.grid
        grid = load_case(
            "case39" if case is None else case, loading or "nominal", load_scale=load_scale, rating_scale=rating_scale
        )
        self.layout = checked_layout(layout)
        self.plan: Any = None
        if self.layout is not None and plan is None and dispatch != "plan":
            self.problem = Problem.define(grid, **settings)
        else:
            self.problem, self.plan = resolve_plan(grid, plan, settings, exact=dispatch == "plan")
        problem = self.problem
        if self.layout is None:
            self.section = carry_sections(self.plan, problem)
        else:
            self.section = seeded_sections(problem, self.layout if isinstance(self.layout, int) else 0)
        if not problem.contingencies:
            raise InputError(f"This study of {grid.name} has no contingency, so it has no episode.")
        if isinstance(timeseries, str | os.PathLike):
            timeseries = read_timeseries(timeseries, grid)
        self.timeseries, self.variation = timeseries, Variation.of(variation)
        if dispatch == "plan":
            self.points = Points(self.plan.require_plan().injections(grid))
        elif timeseries is None:
            self.points = RandomPoints(problem, split, self.variation)
        else:
            self.points = SeriesPoints(problem, split, timeseries)

        self.reward_scale = max(0.01 * problem.shed_price * float(np.maximum(grid.demand_mw, 0).sum()), 1.0)
        self._dispatcher = Dispatcher(problem, self.section, self.points[0], many_points=True)
        graph = observation == "graph"
        self._observer = (
            GraphObserver(problem, self.reward_scale, self.section)
            if graph
            else FlatObserver(problem, self.reward_scale, self.layout == RANDOM)
        )
        self.observation_space = self._observer.space
        self.observation_names, self.observation_slices = self._observer.names, self._observer.slices
        self._effective: dict[int, Bools] = {}
        self.max_open = problem.open_limit  # the most couplers that an episode can end with open
        self._episode: Episode | None = None
        self._next_index, self._ended = 0, True
        self._viewer: Any = None
        self._define_actions(horizon)

    def _use_sections(self, section: Ints) -> None:
        self.section = section
        solves = self.lp_solves
        self._dispatcher = Dispatcher(self.problem, section, self._dispatcher.reference)
        self._dispatcher.lp_solves = solves
        self._observer.set_sections(section)
        self._effective = {}
        self._define_actions(self.horizon)

    def _define_actions(self, horizon: int | None) -> None:
        """Set `action_space`."""
        raise NotImplementedError

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        """Where an action leads, and how many couplers the cap refused."""
        raise NotImplementedError

    def _do_nothing(self) -> StepResult:
        return self.episode.switch(self._dispatcher.closed)

    def _stops(self, action: Any) -> bool:
        """Whether an action ends the episode before its horizon."""
        return False

    def action_for(self, opened: Bools) -> Any:
        """The action that opens these couplers, or leads towards that, with the best γ and set-points for them."""
        raise NotImplementedError

    @property
    def episode(self) -> Episode:
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        return self._episode

    @property
    def n_episodes(self) -> int:
        """How many pairs of operating point and contingency the split has."""
        return len(self.points) * len(self.problem.contingencies)

    @property
    def lp_solves(self) -> int:
        """How many dispatch LPs this environment has solved."""
        return self._dispatcher.lp_solves

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None:
            self._next_index = 0
        point, contingency = self._chosen(options) if options else (None, None)
        for _ in range(_MAX_FREE_DRAWS):
            self._point, self._contingency = self._draw(point, contingency)
            if self.layout == RANDOM:
                number = self._point * len(self.problem.contingencies) + self._contingency
                self._use_sections(seeded_sections(self.problem, episode_layout_seed(self.split, number)))
            self._dispatcher.load(self.points[self._point])
            self._episode = Episode(self._dispatcher, self.problem.contingencies[self._contingency], self.max_open)
            self._start = self.result = self._do_nothing()
            if self.result.cost > 0 or not self.costly_only or (point is not None and contingency is not None):
                break
        else:
            raise InputError(f"Doing nothing was free in {_MAX_FREE_DRAWS} draws in a row. Turn costly_only off.")
        after_mw = self.result.flow_mw if self.result.outcome is None else self._episode.initial_flow_mw()
        self._observer.begin(
            self._dispatcher.point, self._dispatcher.flow_mw, after_mw, self._contingency, self.result.cost
        )
        self._steps_left, self._ended = self.horizon, False
        return self._report(0)

    def _chosen(self, options: Mapping[str, Any]) -> tuple[int | None, int | None]:
        for key in options:
            check_choice("reset option", key, ("contingency", "point", "index"))
        for key, size in (("index", self.n_episodes), ("point", len(self.points))):
            if key in options and check_count(key, options[key], 0) >= size:
                raise InputError(f"{key} is {options[key]}, and this {self.split} split has 0 to {size - 1}.")
        if "index" in options:
            if len(options) > 1:
                raise InputError("The option index fixes both the point and the contingency. Give it alone.")
            return self.episode_at(int(options["index"]))
        contingency = self.problem.contingency_index(options["contingency"]) if "contingency" in options else None
        return (int(options["point"]) if "point" in options else None), contingency

    def episode_at(self, index: int) -> tuple[int, int]:
        """The operating point and contingency, by position, of the episode with this index in the fixed order."""
        count = len(self.problem.contingencies)
        lap, point = divmod(index, len(self.points))
        stride = next(step for step in range(max(round(0.382 * count), 1), 2 * count + 1) if math.gcd(step, count) == 1)
        return point, (point + lap * stride) % count

    def _draw(self, point: int | None, contingency: int | None) -> tuple[int, int]:
        if point is not None and contingency is not None:
            return point, contingency
        if self.sequential:
            drawn = self.episode_at(self._next_index)
            self._next_index = (self._next_index + 1) % self.n_episodes
        else:
            drawn = divmod(int(self.np_random.random() * self.n_episodes), len(self.problem.contingencies))
        return drawn[0] if point is None else point, drawn[1] if contingency is None else contingency

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise gymnasium.error.ResetNeeded("There is no running episode. Call reset().")
        result, refused = self._apply(action)
        reward = (self.result.cost - result.cost) / self.reward_scale
        self.result, self._steps_left = result, self._steps_left - 1
        self._ended = self._steps_left == 0 or self._stops(action)
        observation, info = self._report(refused)
        return observation, reward, self._ended, False, info

    def _report(self, refused: int) -> tuple[Any, dict[str, Any]]:
        result = self.result
        info = {
            "cost": result.cost,
            "do_nothing_cost": self._start.cost,
            "shed_mw": result.shed_mw,
            "curtailed_mw": result.curtailed_mw,
            "redispatch_mw": result.redispatch_mw,
            "setpoint_moved_mw": result.moved_mw,
            "couplers_open": int(np.count_nonzero(result.opened)),
            "couplers_refused": refused,
            "feasible": result.feasible,
            "contingency": self.episode.outage.name,
            "point": self._point,
        }
        if self.render_mode == "human":
            self.render()
        return self._observer.observe(result, self._steps_left / self.horizon), info

    def _capped(self, wishes: Any) -> tuple[Bools, int]:
        """Open the couplers whose wish is above zero. Over the cap, the strongest win, then the first."""
        opened = wishes > 0
        refused = max(int(np.count_nonzero(opened)) - self.problem.open_limit, 0)
        if refused:
            opened[np.argsort(-wishes.astype(float), kind="stable")[self.problem.open_limit :]] = False
        return opened, refused

    def _checked(self, action: Any) -> Any:
        """An action as an array of finite numbers in the shape of the action space."""
        array = np.asarray(action)
        if array.shape != self.action_space.shape:
            raise InputError(
                f"The action has shape {array.shape}, and {self.action_space} takes {self.action_space.shape}."
            )
        if array.dtype.kind not in "biuf" or (
            array.dtype.kind == "f" and not all(map(math.isfinite, array.ravel().tolist()))
        ):
            raise InputError(f"The action holds NaN, infinity or something that is no number: {action!r}.")
        return array

    def simulate(self, action: Any) -> float:
        """The cost in $ that `step(action)` would reach, without taking the step."""
        return self._apply(action)[0].cost

    def topology_cost(self, opened: Bools) -> float:
        """The cost in $ with exactly these couplers open, and the best γ and set-points for them."""
        return self.episode.switch(np.array(opened, dtype=bool)).cost

    def coupler_mask(self) -> Bools:
        """For each coupler, whether opening it parts anything in this episode."""
        outage = self.episode.outage
        if self._contingency not in self._effective:
            self._effective[self._contingency] = effective_couplers(self.problem, self.section, outage) & (
                self.max_open > 0
            )
        return self._effective[self._contingency].copy()

    def oracle_couplers(self, method: str = "branch-and-bound") -> Bools:
        """The couplers open in the optimum of the episode's MILP: the fewest, among equally cheap choices.

        `branch-and-bound` searches on the warm LP; `milp` builds the big-M model for HiGHS, and is slower.
        """
        check_choice("oracle method", method, ("branch-and-bound", "milp"))
        return self.episode.best(method).copy()

    def oracle_action(self, method: str = "branch-and-bound") -> Any:
        """The next action of an optimal policy."""
        return self.action_for(self.oracle_couplers(method))

    def oracle_cost(self) -> float:
        """The least cost in $ that any actions can reach in this episode."""
        return self.topology_cost(self.oracle_couplers())

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("There is nothing to render. Pass render_mode='rgb_array', 'human' or 'ansi'.")
            return None
        from softsplit.views.scene import episode_scene

        scene = episode_scene(self.episode, self.result)
        if self.render_mode == "ansi":
            return scene.text()
        if self._viewer is None:
            from softsplit.views.viewer import Viewer  # matplotlib takes a while to import

            self._viewer = Viewer(window=self.render_mode == "human")
        return self._viewer.show(scene)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}
