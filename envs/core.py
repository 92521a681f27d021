"""What the environments share: Gymnasium's interface, and the questions that can be asked of an episode."""

import copy
import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import gymnasium
import numpy as np

from softsplit.cases import InputError, TimeSeries
from softsplit.cases.columns import Bools, Ints
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike
from softsplit.envs.actions import checked_couplers
from softsplit.envs.arguments import CASE_ARGUMENTS, find_grid, find_points, find_series, find_study, takes_config
from softsplit.envs.episodes.ac_monitor import AcMonitor
from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.envs.episodes.given_state import STATE_OPTIONS, given_point
from softsplit.envs.episodes.layouts import RANDOM, checked_layout, episode_layout_seed, seeded_sections
from softsplit.envs.episodes.points import SPLITS, Variation
from softsplit.envs.episodes.schedule import Schedule
from softsplit.envs.episodes.simulator import LpCount, Simulator
from softsplit.envs.observations.couplers import CouplerObserver
from softsplit.envs.observations.flat import FlatObserver
from softsplit.envs.observations.graph import GraphObserver
from softsplit.oracle import Problem, Solution
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.model.settings import SETTINGS

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcState
    from softsplit.views.scene import Scene

#: With `costly_only`, so many free episodes in a row mean that there is no costly one to speak of.
MAX_FREE_DRAWS = 20_000
#: A reward of 1 is worth the shedding of this share of the case's demand.
_REWARD_SHARE = 0.01
#: `info["point"]` of an operating point that the user gave.
_GIVEN = -1
_RESET_OPTIONS = ("contingency", "point", "index", *STATE_OPTIONS)


class _Prepared(NamedTuple):
    """An episode that was started ahead of its `reset`: its point and contingency, and the LPs that this took."""

    numbers: tuple[int, int]
    episode: Episode
    lp_solves: int


class ContingencyEnv(gymnasium.Env[Any, Any]):
    """After an outage, an operator may open bus-bar couplers and move converters instead of shedding load.

    The base of all environments. Three differ only in their actions; `SoftSplitStormEnv` has an outage at each step.

    In `-v1`, any `switchable_lines` follow the couplers, as in `problem.switches`. What is said of couplers then holds
    for them too. The LP picks the shifts of any `phase_shifters`, also for an agent that does nothing.

    ## Start
    `reset` draws an operating point and a contingency, unless its options fix them.

    ## Observation
    Line loadings before the outage, after it, and under the last dispatch; generation, demand, set-points and
    shedding; the outage; the couplers; the costs; the steps left. `observation_names` names each entry. After
    `reset`, the last dispatch is that of doing nothing.

    ## Reward
    An LP finds the cheapest shedding, curtailment and reserve that the action allows. Each open coupler adds
    `switch_price`. The reward is the fall in that cost since the last step, over `reward_scale`, which is the price of
    shedding 1 % of the case's demand. So the return is the saving over doing nothing. Each action is priced against
    the state before the outage, so closing a coupler again takes its price back.
    A topology without any dispatch costs a blackout; that needs phase shifters or converters that may not move.

    ## End
    After `horizon` steps, as `terminated`: the steps left are observed, and nothing follows. Never `truncated`.

    ## Info
    `cost` and `do_nothing_cost` in $; `shed_mw`, `curtailed_mw` and `redispatch_mw`; `setpoint_moved_mw`, by
    which the set-points miss the request; `couplers_open`; `couplers_refused`, by the cap; `feasible`;
    `contingency`, its name; and `point`, its index, or -1 for one of your own. With reserve also `reserve_mw`.
    With a `switch_price` also `switching_cost`, which is part of `cost`.
    With switchable lines also `lines_open`; `couplers_open` leaves them out, and `couplers_refused` does not.
    With phase shifters also `shift_moved_deg`, the sum of their moves.
    With `ac` also `ac_converged`, `ac_clean`, `ac_worst_loading` and `ac_intact_clean`.

    Args:
        case: What `load_case` takes. The default is the plan's grid, or else `case39`. A dict of these arguments,
            as RLlib passes it, may stand in its place.
        loading: `nominal` or `stressed`.
        load_scale: A further factor on the loads.
        rating_scale: A further factor on the AC ratings.
        plan: A solution or plan file, which gives the sections and the default settings. Without a plan or a
            layout, the built-in cases use a shipped plan, and others get a time-limited solve that is cached.
        layout: A seed for random sections, which need no solve, or `random` for other ones in each episode.
        dispatch: `economic` dispatches each operating point. `plan` has one point only, the plan's own, so
            that the episodes are the paper's subproblems. `given` has none: each `reset` brings its own.
        horizon: Steps per episode.
        split: `train`, `validation` or `test`. They share no operating point.
        variation: A `Variation`, or a dict of some of its ranges.
        test_points: How many random points the test split has, up to 10,000. Its first 500 are the default's.
        timeseries: A CSV file, a PyPSA network or a `TimeSeries` to take the operating points from instead.
        costly_only: Skip episodes in which doing nothing is free, unless `options` fix the whole episode.
        sequential: Walk through the split in its fixed order. A reset with a seed starts over.
        shard: With `sequential`, `(i, n)` takes every n-th episode from the i-th. `make_vec` sets it by itself.
        observation: `flat`; `graph` for a dict of `nodes`, `edges`, `edge_index` and `globals`; or `couplers`,
            which adds features of each coupler that mean the same on any grid.
        ac: Check each dispatch by AC power flow, and report that in `info`. Rewards stay as they are.
        voltage_band: For that check, the lowest and highest voltage in p.u. after a contingency.
        render_mode: `rgb_array`, `human` or `ansi`.
        **settings: `mode`, `preset`, `contingencies` and the rest of `Problem.define`, and `load_case`'s keywords,
            such as `hvdc`.

    Attributes:
        engine: That of its LPs: `small` in `-v1`, and `highs` in `-v0`.
        takes_branch_actions: Whether its study may have switchable lines or phase shifters. Not in `-v0`.
        problem: The study, with its grid.
        plan: The plan in use. None if a layout or the case file gives the sections, and no plan was asked for.
        points: The split's operating points, by index.
        result: The last dispatch.
        reward_scale: The saving in $ that earns a reward of 1.
        max_open: The most couplers that an episode can end with open.
        observation_names: The name of each entry of the flat observation.
        observation_slices: The place of each group in it.

    Examples:
        >>> env = gymnasium.make("softsplit.envs:SoftSplitTopology-v1", case="case39", loading="stressed")
        >>> observation, info = env.reset(options={"contingency": "line:2-3", "point": 0})
        >>> observation, reward, terminated, truncated, info = env.step(env.unwrapped.oracle_action())
        >>> terminated, info["cost"] < info["do_nothing_cost"]
        (True, True)
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 1}  # type: ignore[misc]
    engine: ClassVar[str] = "highs"
    takes_branch_actions: ClassVar[bool] = False

    @takes_config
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
        test_points: int | None = None,
        timeseries: PathLike | TimeSeries | Any = None,
        costly_only: bool = False,
        sequential: bool = False,
        shard: tuple[int, int] = (0, 1),
        observation: str = "flat",
        ac: bool = False,
        voltage_band: tuple[float, float] | str | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        check_choice("dispatch", dispatch, ("economic", "plan", "given"))
        check_choice("split", split, SPLITS)
        check_choice("observation", observation, ("flat", "graph", "couplers"))
        if render_mode is not None:
            check_choice("render mode", render_mode, self.metadata["render_modes"])
        for name in settings:
            check_choice("argument", name, _ARGUMENTS)
        if (dispatch != "economic") + (variation is not None) + (timeseries is not None) > 1:
            first = "plan" if dispatch == "economic" else dispatch
            raise InputError(f"dispatch={first!r}, variation and timeseries each set the operating points. Give one.")
        self.horizon = 1 if horizon is None else check_count("horizon", horizon)
        self.layout = checked_layout(layout)
        self.variation = Variation.of(variation)
        if test_points is not None:
            test_points = check_count("test_points", test_points, maximum=max(SPLITS.values()))
        self.test_points = test_points
        self.dispatch = dispatch
        self.split = split
        self.costly_only = costly_only
        self.sequential = sequential
        self.observation_kind = observation
        self.ac = ac
        self.render_mode = render_mode

        of_case = {name: settings.pop(name) for name in CASE_ARGUMENTS if name in settings}
        grid, plan = find_grid(case, loading, plan, load_scale=load_scale, rating_scale=rating_scale, **of_case)
        self._ac_monitor = AcMonitor(voltage_band, required_of=grid if ac else None)
        self.timeseries = find_series(timeseries, grid)
        problem, self.plan, section = find_study(grid, plan, self.layout, dispatch, settings, self._check_study)
        self.problem = self._settle_study(problem, settings)
        self.points = find_points(
            self.problem, self.plan, dispatch, split, self.variation, self.timeseries, self.engine, test_points
        )
        self.max_open = self.problem.open_limit
        demand_mw = float(np.maximum(grid.demand_mw, 0).sum())
        self.reward_scale = max(_REWARD_SHARE * self.problem.shed_price * demand_mw, 1.0)

        self._first_simulator = self._simulator = self._new_simulator(section, self.points[0], many_points=True)
        self._simulator.dispatcher.keep_duals = observation == "couplers"
        self._observer = self._new_observer(section)
        self.observation_space = self._observer.space
        self.observation_names = self._observer.names
        self.observation_slices = self._observer.slices
        self._define_actions(horizon)
        self._start_afresh(shard)

    def _check_study(self, problem: Problem) -> None:
        if problem.has_branch_actions and not self.takes_branch_actions:
            raise InputError(
                "The -v0 environments take no switchable_lines or phase_shifters. Name a -v1, such as "
                "SoftSplitTopology-v1, which commands take as --env. Or, if a plan brings them, set both to none."
            )

    def _new_observer(self, section: Ints) -> FlatObserver:
        if self.observation_kind == "flat":
            return FlatObserver(self.problem, self.reward_scale, shows_sections=self.layout == RANDOM)
        observer_class = GraphObserver if self.observation_kind == "graph" else CouplerObserver
        return observer_class(self.problem, self.reward_scale, section)

    def _start_afresh(self, shard: tuple[int, int]) -> None:
        """Set what is each environment's own, even among those of a vector."""
        self._schedule = Schedule(self.problem, len(self.points), self.split, shard)
        self._lp_count = LpCount()
        self._episode: Episode | None = None
        self._prepared: _Prepared | None = None
        self._ended = True
        self._viewer: Any = None

    def sibling(self, shard: tuple[int, int] = (0, 1)) -> Self:
        """Another environment like this one, made at once because the two share their LPs and operating points.

        Their episodes are independent, but they must be used from one thread.

        Args:
            shard: The sibling's share of the fixed order.

        Returns:
            The new environment, not yet reset.
        """
        sibling = copy.copy(self)
        sibling._observer = self._observer.twin()
        sibling._ac_monitor = copy.copy(self._ac_monitor)
        sibling.action_space = copy.deepcopy(self.action_space)
        sibling._np_random = sibling._np_random_seed = None
        sibling._start_afresh(shard)
        return sibling

    # What each environment defines

    def _settle_study(self, problem: Problem, given: Mapping[str, Any]) -> Problem:
        """The study with this environment's own defaults, for the settings that are not `given`."""
        return problem

    def _new_simulator(self, section: Ints, reference: Injections, many_points: bool) -> Simulator:
        return Simulator(self.problem, section, reference, many_points, self.engine)

    def _define_actions(self, horizon: int | None) -> None:
        """Set `action_space`."""
        raise NotImplementedError

    def _apply(self, action: Any) -> tuple[StepResult, int]:
        """Where an action leads, and how many couplers the cap refused."""
        raise NotImplementedError

    def _do_nothing(self, episode: Episode) -> StepResult:
        return episode.switch(episode.dispatcher.closed)

    def _stops(self, action: Any) -> bool:
        """Whether an action ends the episode before its horizon."""
        return False

    def action_for(self, opened: Bools) -> Any:
        """Turn a choice of couplers into an action.

        Args:
            opened: For each of `problem.switches`, whether it is to be open.

        Returns:
            The action that opens them, or leads towards that, with the best γ and set-points for them.
        """
        raise NotImplementedError

    # The state

    @property
    def episode(self) -> Episode:
        """The present episode: its operating point, its outage and its LP."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        self._simulator.take_turn(self._lp_count, self._episode.point)
        return self._episode

    @property
    def section(self) -> Ints:
        """The present layout: for each of `problem.elements`, 0 for section 1, or 1 for section 2."""
        return self._simulator.section

    @property
    def steps_left(self) -> int:
        """How many steps the episode still has at most, the next one included."""
        return self._steps_left

    @property
    def n_episodes(self) -> int:
        """How many pairs of operating point and contingency the split has."""
        return self._schedule.n_episodes

    @property
    def lp_solves(self) -> int:
        """How many dispatch LPs this environment has solved."""
        return self._simulator.take_turn(self._lp_count).lp_solves

    @property
    def lp_fallbacks(self) -> int:
        """How many LPs of this layout the engine could not certify, and handed to HiGHS. Siblings share the count."""
        return self._simulator.dispatcher.fallbacks

    @property
    def feature_seconds(self) -> float:
        """The time spent so far on the features of `observation="couplers"`."""
        return self._observer.feature_seconds

    def episode_at(self, index: int) -> tuple[int, int]:
        """Look an episode up in the fixed order.

        Args:
            index: From 0 to `n_episodes` - 1.

        Returns:
            The positions of its operating point and of its contingency.
        """
        return self._schedule.at(index)

    # Gymnasium's interface

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds the draws, and starts a sequential walk over.
            options: `contingency` by name and `point` by index, or the `index` of an episode in the fixed order.
                For an operating point of your own: `gen_mw`, `load_mw`, `setpoint_mw`, `gen_max_mw` and `shift_deg`,
                each a sequence or a dict by name, or all at once as the `Injections` in `state`. It is kept as given.

        Returns:
            The observation and the info of doing nothing.

        Raises:
            InputError: If an option is unknown, or your own operating point is out of balance.
        """
        self._seed(seed)
        given, point, contingency = self._read_options(options or {})
        self._ended = True  # until the new episode stands
        self._find_episode(given, point, contingency)
        self._show_episode()
        self._steps_left = self.horizon
        self._ended = False
        return self._report(refused=0)

    def _seed(self, seed: int | None) -> None:
        super().reset(seed=seed)
        if seed is not None:
            self._schedule.start_over()

    def _show_episode(self) -> None:
        """Tell the observer of the new operating point and outage."""
        episode = self.episode
        self._observer.set_episode(episode)
        before_mw = episode.dispatcher.flow_mw
        self._observer.begin(episode.point, before_mw, episode.initial_flow_mw(), self._contingency, self._start.cost)

    def _read_options(self, options: Mapping[str, Any]) -> tuple[Injections | None, int | None, int | None]:
        """The user's own operating point, the number of the point, and the contingency: each None if left open."""
        for key in options:
            check_choice("reset option", key, _RESET_OPTIONS)
        if options.keys().isdisjoint(STATE_OPTIONS):
            if self.dispatch == "given":
                raise InputError("With dispatch='given', reset needs options with an operating point: gen_mw or state.")
            return None, *self._schedule.named(options)
        if "point" in options or "index" in options:
            raise InputError("The options give an operating point of your own. Leave out point and index.")
        return given_point(self.problem, options), _GIVEN, self._schedule.named(options)[1]

    def _find_episode(self, given: Injections | None, point: int | None, contingency: int | None) -> None:
        """Draw what is left open, and start that episode."""
        prepared = self._prepared
        self._prepared = None
        if self.costly_only and (point is None or contingency is None):
            injections = self._draw_costly(given, point, contingency)
        else:
            injections = self._draw(given, point, contingency)
            if prepared is not None and prepared.numbers == (self._point, self._contingency):
                self._take_up(prepared)
            elif self.layout != RANDOM:
                self._begin(self._simulator, injections)
        if self.layout == RANDOM:
            self._begin(self._own_layout(injections, self._point, self._contingency), injections)
            self._observer.set_sections(self.section)

    def _own_layout(self, injections: Injections, point: int, contingency: int) -> Simulator:
        """The LPs of the random layout that belongs to the episode with these positions."""
        number = point * len(self.problem.contingencies) + contingency
        section = seeded_sections(self.problem, episode_layout_seed(self.split, number))
        return self._new_simulator(section, injections, many_points=False)

    def _draw(self, given: Injections | None, point: int | None, contingency: int | None) -> Injections:
        """Settle the numbers of the point and the contingency, and return the operating point."""
        if point is None or contingency is None:
            drawn = self._schedule.walk() if self.sequential else self._schedule.draw(self.np_random)
            point = drawn[0] if point is None else point
            contingency = drawn[1] if contingency is None else contingency
        self._point = point
        self._contingency = contingency
        return self.points[point] if given is None else given

    def _draw_costly(self, given: Injections | None, point: int | None, contingency: int | None) -> Injections:
        """Start episodes until doing nothing costs something. Any layout shows that, unless a bus-bar fails."""
        for _ in range(MAX_FREE_DRAWS):
            injections = self._draw(given, point, contingency)
            needs_own = self.layout == RANDOM and self.problem.contingencies[self._contingency].busbars
            own = self._own_layout(injections, self._point, self._contingency) if needs_own else None
            self._begin(own or self._first_simulator, injections)
            if self.result.cost > 0:
                return injections
        raise InputError(f"Doing nothing was free in {MAX_FREE_DRAWS} draws in a row. Turn costly_only off.")

    def _begin(self, simulator: Simulator, injections: Injections) -> None:
        if simulator is not self._simulator:
            self._lp_count = LpCount(self.lp_solves)
            simulator.dispatcher.keep_duals = self._simulator.dispatcher.keep_duals
            self._simulator = simulator
        dispatcher = simulator.take_turn(self._lp_count, injections)
        self._episode = Episode(dispatcher, self.problem.contingencies[self._contingency], self.max_open)
        self._start = self.result = self._do_nothing(self._episode)

    def _prepare_next_episode(self) -> None:
        """Solve now what the next plain `reset` will need. A vector calls this while it waits. No result changes."""
        if self.costly_only or self.layout == RANDOM or self.dispatch == "given":
            return
        point, contingency = self._schedule.upcoming(None if self.sequential else self.np_random)
        dispatcher = self._simulator.take_turn(LpCount(), self.points[point])
        episode = Episode(dispatcher, self.problem.contingencies[contingency], self.max_open)
        self._do_nothing(episode)  # the episode keeps the result
        self._prepared = _Prepared((point, contingency), episode, dispatcher.lp_solves)

    def _take_up(self, prepared: _Prepared) -> None:
        self._episode = prepared.episode
        self.episode.dispatcher.lp_solves += prepared.lp_solves
        self._start = self.result = self._do_nothing(prepared.episode)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Act, and dispatch the grid.

        Args:
            action: An element of `action_space`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info.

        Raises:
            InputError: If the action has the wrong shape or holds no numbers. The episode goes on.
        """
        if self._ended:
            raise gymnasium.error.ResetNeeded("There is no running episode. Call reset().")
        result, refused = self._apply(action)
        reward = (self.result.cost - result.cost) / self.reward_scale
        self.result = result
        self._steps_left -= 1
        self._ended = self._steps_left == 0 or self._stops(action)
        observation, info = self._report(refused)
        return observation, reward, self._ended, False, info

    def _report(self, refused: int) -> tuple[Any, dict[str, Any]]:
        info = self._info(refused)
        return self._observe(), info

    def _info(self, refused: int) -> dict[str, Any]:
        result = self.result
        episode = self.episode
        problem = self.problem
        info = {
            "cost": result.cost,
            "do_nothing_cost": self._start.cost,
            "shed_mw": result.shed_mw,
            "curtailed_mw": result.curtailed_mw,
            "redispatch_mw": result.redispatch_mw,
            "setpoint_moved_mw": result.moved_mw,
            "couplers_open": int(np.count_nonzero(result.opened[: problem.n_couplers])),
            "couplers_refused": refused,
            "feasible": result.feasible,
            "contingency": episode.outage.name,
            "point": self._point,
        }
        if result.reserve_mw is not None:
            info["reserve_mw"] = float(result.reserve_mw.sum())
        if problem.switchable_lines:
            info["lines_open"] = int(np.count_nonzero(result.opened[problem.n_couplers :]))
        if result.shift_deg is not None:
            moved_deg = result.shift_deg - problem.controls.shift.at_rest(episode.point)
            info["shift_moved_deg"] = float(np.abs(moved_deg).sum())
        if problem.switch_price:
            info["switching_cost"] = episode.dispatcher.switching_cost(result.opened)
        if self.ac:
            info |= self._ac_monitor.info(self._simulator, episode, result)
        return info

    def _observe(self) -> Any:
        """The last dispatch, for the agent and for a human who watches."""
        if self.render_mode == "human":
            self.render()
        return self._observer.observe(self.result, self._steps_left / self.horizon)

    def render(self) -> Any:
        """Show the last dispatch.

        Returns:
            Text for `ansi`, an array of height × width × RGB for `rgb_array`, and None for `human`.
        """
        if self.render_mode is None:
            gymnasium.logger.warn("There is nothing to render. Pass render_mode='rgb_array', 'human' or 'ansi'.")
            return None
        if self.render_mode == "ansi":
            return self.scene().text()
        if self._viewer is None:
            from softsplit.views.viewer import Viewer  # matplotlib takes a while to import

            self._viewer = Viewer(window=self.render_mode == "human")
        return self._viewer.show(self.scene())

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}

    # Looking without stepping

    def simulate(self, action: Any) -> float:
        """Price an action without taking the step.

        Args:
            action: An element of `action_space`.

        Returns:
            The cost in $ that `step(action)` would reach.
        """
        return self._apply(action)[0].cost

    def topology_cost(self, opened: Bools, cutoff: float = np.inf) -> float:
        """Price a choice of couplers.

        Args:
            opened: For each of `problem.switches`, whether it is open.
            cutoff: A cost in $ to beat. A choice that is clearly dearer may be given up early, and priced as infinite.

        Returns:
            The cost in $, with the best γ and set-points for them.
        """
        return self.episode.cost(checked_couplers(self.problem, opened), cutoff)

    def preview(self, opened: Bools) -> Any:
        """Observe a choice of couplers without taking a step.

        Args:
            opened: For each of `problem.switches`, whether it is open.

        Returns:
            The observation with the best γ and set-points for them, and with the steps left as they are now.
        """
        result = self.episode.switch(checked_couplers(self.problem, opened))
        return self._observer.observe(result, self._steps_left / self.horizon)

    def coupler_mask(self) -> Bools:
        """For each switch, whether opening it parts anything in this episode."""
        return self._simulator.effective_couplers(self.episode.outage) & (self.max_open > 0)

    def corrective_action(self) -> CorrectiveAction | None:
        """The last dispatch in MW, as the action that a plan would hold for it. None in a blackout."""
        return self.episode.corrective_action(self.result)

    def scene(self) -> "Scene":
        """The last dispatch, ready for `softsplit.views` to draw."""
        from softsplit.envs.episodes.scenes import episode_scene

        return episode_scene(self.episode, self.result)

    def ac_check(self) -> "AcState | None":
        """The last dispatch under an AC power flow. None in a blackout. It does not need the argument `ac`."""
        return self._ac_monitor.check(self._simulator, self.episode, self.result)

    def ac_intact(self) -> "AcState":
        """The operating point under an AC power flow before the outage, with voltage set-points that suit it."""
        return self._ac_monitor.intact(self._simulator, self.episode)

    # The oracle

    def oracle_couplers(self, method: str = "branch-and-bound") -> Bools:
        """Solve the episode exactly.

        Args:
            method: `branch-and-bound` searches on the warm LP; `milp` builds the big-M model for HiGHS, and is slower.

        Returns:
            For each switch, whether it is open in the optimum: the fewest, among equally cheap choices.
        """
        check_choice("oracle method", method, ("branch-and-bound", "milp"))
        return self.episode.best(method).copy()

    def oracle_action(self, method: str = "branch-and-bound") -> Any:
        """Ask an optimal policy.

        Args:
            method: As for `oracle_couplers`.

        Returns:
            Its next action.
        """
        return self.action_for(self.oracle_couplers(method))

    def oracle_cost(self) -> float:
        """The least cost in $ that any actions can reach in this episode."""
        return self.topology_cost(self.oracle_couplers())


#: Every name that an environment takes, so that a misspelt one can be corrected.
_ARGUMENTS = (*SETTINGS, *CASE_ARGUMENTS, *list(inspect.signature(ContingencyEnv).parameters)[:-1])
