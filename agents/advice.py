"""`advise`: the best few corrective actions for one real state and one contingency."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from softsplit.agents.learning.runs import Run, load_run
from softsplit.agents.learning.transfer import PRETRAINED, TransferRun, is_transferable, load_transferable
from softsplit.agents.learning.transfer.policies import ShortlistSearch
from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.situation import Situation
from softsplit.cases import Grid, InputError
from softsplit.cases.columns import Bools
from softsplit.cases.names import branch_names, bus_names
from softsplit.cases.substations import select_substations
from softsplit.common.errors import check_count
from softsplit.common.storage import PathLike
from softsplit.envs import ALL_ENVIRONMENTS, ContingencyEnv, SoftSplitToggleEnv, SoftSplitToggleEnvV1
from softsplit.oracle import CorrectiveAction, Problem, Step, load_solution
from softsplit.oracle.corrective.switching import CouplerChoice, tie_margin
from softsplit.oracle.explaining.operations import Operation, action_operations, elements_on
from softsplit.oracle.explaining.steps import as_data, as_steps
from softsplit.oracle.fast.warm_start import carry_sections, check_same_network
from softsplit.oracle.lp.factory import default_engine
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.settings import MODES, checked_settings, with_preset
from softsplit.oracle.model.wording import joined
from softsplit.oracle.network.short_term import ON_THE_LIMIT_MW
from softsplit.oracle.network.topology import Topology

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcState
    from softsplit.oracle.ac.points import AcPoint

#: Of the JSON object. `advise` began with version 2 of softsplit's files.
FORMAT_VERSION = 2
#: An operator wants alternatives and can wait a moment, so the search checks twice as many as when it is scored.
_PROPOSALS = 8
#: What the environment takes but advice chooses itself.
_NOT_TAKEN = ("contingencies", "horizon", "observation", "split", "variation", "timeseries", "costly_only", "env")
#: The settings that decide whether any coupler can open.
_COUPLER_SETTINGS = ("mode", "substations", "max_open")
#: The settings in which a plan may differ from a run, as they bear on no advice.
_ONLY_OF_PLANS = ("contingencies", "objective", "weight", "move_price")


class Overload(NamedTuple):
    """A branch above its short-term limit, between the outage and any action."""

    branch: str
    flow_mw: float
    limit_mw: float


@dataclass(frozen=True, eq=False)
class AdvisedAction:
    """One choice of couplers, with the cheapest dispatch that the LP finds for it.

    Attributes:
        open: The buses whose couplers open, by name.
        cost: In $, with the price of opening them; None if no dispatch exists.
        saving: In $, over opening no coupler; None if that has no dispatch.
        action: The whole action, with set-points, shedding and curtailment; None if no dispatch exists.
        steps: The same in an operator's words.
        on_section_2: For each open bus, the elements that the action takes to be on its second section.
        ac: The action as it stands under an AC power flow; None without AC data or a dispatch.
        operations: The steps one by one, each with its value before and after.
    """

    open: tuple[str, ...]
    cost: float | None
    saving: float | None
    action: CorrectiveAction | None
    steps: tuple[Step, ...]
    on_section_2: dict[str, list[str]]
    ac: "AcState | None"
    operations: tuple[Operation, ...] = ()

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "open": list(self.open),
            "cost": self.cost,
            "saving": self.saving,
            "shed_mw": None if self.action is None else self.action.shed_mw,
            "curtailed_mw": None if self.action is None else self.action.curtailed_mw,
            "steps": [step._asdict() for step in self.steps],
            "operations": as_data(self.operations),
            "on_section_2": self.on_section_2,
            "ac": None if self.ac is None else self.ac.summary(),
        }


@dataclass(frozen=True, eq=False)
class Advice:
    """What `advise` found. Each cost is exact for its couplers, but cheaper couplers may exist.

    Attributes:
        problem: The grid and the settings.
        contingency: Its name.
        policy: The run that proposed the couplers.
        dispatch: Where the operating point comes from: `plan`, `case` or `economic`.
        sections: Where the sections come from: `plan`, `shipped plan`, `case`, `run` or `layout SEED`.
        point: The operating point.
        losses_mw: What was taken off a case's own generation, as the model has no losses.
        do_nothing: The cheapest action that opens no coupler.
        actions: Those that save something, cheapest first. Every coupler that they open is needed.
        checked: How many choices of couplers the LP has priced, beside opening none.
        ac_intact: The operating point under an AC power flow before the contingency.
        no_ac: Why there are no AC results, or None if there are.
        short_term_overloads: The branches above their short-term limits before any action, by most MW first. They
            are no part of any cost. None without a `short_term_rating`.
    """

    problem: Problem
    contingency: str
    policy: str
    dispatch: str
    sections: str
    point: Injections
    losses_mw: float
    do_nothing: AdvisedAction
    actions: tuple[AdvisedAction, ...]
    checked: int
    ac_intact: "AcState | None"
    no_ac: str | None
    short_term_overloads: tuple[Overload, ...] | None = None

    def summary(self) -> dict[str, Any]:
        """What `softsplit advise --json` prints."""
        plain = ("contingency", "policy", "dispatch", "sections", "losses_mw", "checked", "no_ac")
        overloads = self.short_term_overloads
        return {
            "format": "softsplit-advice",
            "format_version": FORMAT_VERSION,
            "case": self.problem.grid.name,
            "mode": self.problem.mode,
            **{name: getattr(self, name) for name in plain},
            "switch_price": self.problem.switch_price,
            "short_term_overloads": None if overloads is None else [overload._asdict() for overload in overloads],
            "do_nothing_cost": self.do_nothing.cost,
            "do_nothing": self.do_nothing.summary(),
            "actions": [action.summary() for action in self.actions],
            "ac_intact": None if self.ac_intact is None else self.ac_intact.summary(),
        }


def advise(
    source: Any,
    contingency: str,
    *,
    run: PathLike | Run | TransferRun = PRETRAINED,
    top: int = 3,
    loading: str | None = None,
    dispatch: str | None = None,
    ac: bool = True,
    voltage_band: tuple[float, float] | str | None = None,
    **arguments: Any,
) -> Advice:
    """Propose the best few actions after one contingency, each priced by LP and checked by an AC power flow.

    Args:
        source: A plan file or `Solution`, or anything that `load_case` takes.
        contingency: Its name, such as `line:1-2`, `gen:30`, `busbar:16/1` or `line:1-2+line:2-3`. A plan need not have
            covered it.
        run: The policy that proposes couplers: `pretrained`, or a run or its folder. A run for one grid brings its
            own settings and sections.
        top: How many actions to return at most.
        loading: `nominal` or `stressed`, for a case.
        dispatch: `case` takes the outputs and set-points in the case's file, less their losses. `economic`
            dispatches it anew. The default is a plan's own dispatch, `economic` for built-in and PGLib names,
            whose files hold none, and otherwise `case`.
        ac: Check each action by an AC power flow, where the case has the data.
        voltage_band: The lowest and highest voltage in p.u. after the contingency, in place of the case's.
        **arguments: The study's settings and the keywords of `load_case`. `plan` or `layout` give a case its
            sections; the default is those in its file, or a shipped plan's, or else layout 0.

    Returns:
        The advice. It has no `actions` if no coupler that was checked saves anything.

    Raises:
        InputError: If the dispatch is out of balance, by more than losses explain. The message says by how much.

    Examples:
        >>> advice = advise("case39", "line:2-3", loading="stressed", ac=False)
        >>> best = advice.actions[0]
        >>> bool(best.open) and best.cost < advice.do_nothing.cost
        True
    """
    check_count("top", top)
    if not isinstance(contingency, str):
        raise InputError(f"The contingency is one name, such as 'line:1-2', not {contingency!r}.")
    for name in sorted(set(_NOT_TAKEN) & set(arguments)):
        raise InputError(f"Advice is for one state and one contingency, so it takes no {name}. Leave it out.")
    given = {name: value for name, value in arguments.items() if value is not None}
    situation = Situation.read(source, loading, dispatch, given)
    if is_transferable(run):
        assert not isinstance(run, Run)
        transferable = load_transferable(run)
        name = transferable.name
        study, sections = situation.study()
        env: ContingencyEnv = _any_grid_env(situation, study, contingency)
        policy: Policy = ShortlistSearch(transferable.predictor(), _PROPOSALS, thorough=True)
        contingency = env.problem.contingencies[0].name
    else:
        assert not isinstance(run, TransferRun)
        own = run if isinstance(run, Run) else load_run(run)
        name = own.folder.resolve().name
        sections = "run"
        env = _one_grid_env(situation, own)
        policy = own.policy(_PROPOSALS)

    point, losses_mw = situation.operating_point(env.problem)
    costs = _search(env, policy, _start(env, situation, point, contingency))
    ac_point, no_ac = _under_ac(env, point, voltage_band) if ac else (None, "The AC check was turned off.")
    choices = _best_few(env, costs, top)
    return Advice(
        problem=env.problem,
        contingency=env.episode.outage.name,
        policy=name,
        dispatch=situation.dispatch,
        sections=sections,
        point=point,
        losses_mw=losses_mw,
        do_nothing=_advised(env, point, ac_point, np.zeros(env.problem.n_couplers, bool)),
        actions=tuple(_advised(env, point, ac_point, choice.opened) for choice in choices),
        checked=len(costs) - 1,
        ac_intact=None if ac_point is None else ac_point.intact,
        no_ac=no_ac,
        short_term_overloads=_short_term_overloads(env),
    )


def _short_term_overloads(env: ContingencyEnv) -> tuple[Overload, ...] | None:
    limit_mw = env.problem.short_term_rating_mw
    if limit_mw is None:
        return None
    flow_mw = np.abs(env.episode.initial_flow_mw())
    names = branch_names(env.problem.grid)
    above = [i for i in np.argsort(limit_mw - flow_mw, kind="stable") if flow_mw[i] > limit_mw[i] + ON_THE_LIMIT_MW]
    return tuple(Overload(names[i], float(flow_mw[i]), float(limit_mw[i])) for i in above)


def _any_grid_env(situation: Situation, study: dict[str, Any], contingency: str) -> SoftSplitToggleEnv:
    _require_couplers(situation.grid, study)
    study = study | {"contingencies": contingency, "weight": 1.0}  # a table of weights is for other contingencies
    env_class = SoftSplitToggleEnvV1 if default_engine() == SoftSplitToggleEnvV1.engine else SoftSplitToggleEnv
    env = env_class(situation.grid, dispatch="given", observation="couplers", **study)
    names = [outage.name for outage in env.problem.contingencies]
    if len(names) > 1:
        raise InputError(f"{contingency} stands for {len(names)} contingencies. Name one, such as {names[0]}.")
    return env


def _require_couplers(grid: Grid, study: dict[str, Any]) -> None:
    """Refuse a study in which no coupler can open, with every change that it takes to have one."""
    planned = load_solution(study["plan"]).problem.settings() if "plan" in study else {}
    chosen = planned | with_preset(study)
    settings = checked_settings({name: chosen[name] for name in _COUPLER_SETTINGS if name in chosen})
    mode = settings["mode"]
    buses = settings["substations"]
    causes = []
    remedies = []
    if not MODES[mode].switching:
        causes.append(f"mode {mode} opens no coupler")
        remedies.append("a switching mode such as --mode ntrdcc-c")
        buses = study.get("substations")  # a plan of this mode has none, and another mode does not inherit that
    if not select_substations(grid, buses):
        causes.append("no bus can split")
        remedies.append("the buses that may split with --substations")
    if settings["max_open"] == 0:
        causes.append("max_open is 0")
        remedies.append("--max-open 1 or more")
    if causes:
        raise InputError(f"{grid.name}: there is no switching to advise, as {joined(causes)}. Give {joined(remedies)}.")


def _one_grid_env(situation: Situation, run: Run) -> ContingencyEnv:
    for name in situation.arguments:
        raise InputError(f"{run.folder} was trained for one study and one layout. Leave out {name}, or the run.")
    arguments = {name: value for name, value in run.task.arguments().items() if name not in ("variation", "timeseries")}
    if arguments.get("layout") == "random":
        raise InputError(f"{run.folder} draws a layout for each episode, and advice is for one. Leave out the run.")
    try:
        check_same_network(run.task.grid, situation.grid)
    except InputError as error:
        raise InputError(
            f"{run.folder} was trained for another grid. Leave it out to use pretrained. {error}"
        ) from error
    arguments["case"] = situation.grid
    env = ALL_ENVIRONMENTS[run.task.env_id](dispatch="given", **arguments)
    if situation.solution is not None:
        planned = situation.solution.problem.settings()
        trained = env.problem.settings()
        differ = [
            name for name in planned | trained if name not in _ONLY_OF_PLANS and planned.get(name) != trained.get(name)
        ]
        if not differ and not np.array_equal(carry_sections(situation.solution, env.problem), env.section):
            differ = ["sections"]
        if differ:
            raise InputError(f"{run.folder} and the plan differ in {', '.join(differ)}. Leave out the run.")
    return env


def _start(
    env: ContingencyEnv, situation: Situation, point: Injections, contingency: str
) -> tuple[Any, dict[str, Any]]:
    env.problem.contingency_index(contingency)
    try:
        return env.reset(options={"contingency": contingency, "state": point})
    except InputError as error:
        remedy = " Or ask for dispatch 'economic'." if situation.dispatch == "case" else ""
        raise InputError(f"{situation.grid.name}: {error}{remedy}") from error


def _search(env: ContingencyEnv, policy: Policy, start: tuple[Any, dict[str, Any]]) -> dict[bytes, float]:
    """Play the episode, and return the cost of every topology that the policy has looked at."""
    costs: dict[bytes, float] = {}

    def priced(opened: Bools, cutoff: float = np.inf) -> float:  # the runners-up need their costs too
        cost = costs[np.asarray(opened, bool).tobytes()] = env.topology_cost(opened)
        return cost

    console = EpisodeView(env)
    console.topology_cost = priced
    observation, console.info = start
    policy.begin((0, 0))
    ended = console.info["cost"] == 0
    priced(env.result.opened)
    while not ended:
        observation, _, ended, _, console.info = env.step(policy.act(observation, console))
        priced(env.result.opened)
    return costs


def _best_few(env: ContingencyEnv, costs: dict[bytes, float], top: int) -> list[CouplerChoice]:
    """The cheapest distinct topologies that save something, each without the couplers that it does not need."""

    def choice(opened: Bools) -> CouplerChoice:
        cost = costs[opened.tobytes()] = env.topology_cost(opened)
        return CouplerChoice(opened, cost)

    def rank(choice: CouplerChoice) -> tuple[float, int]:
        return round(choice.cost, 2), int(choice.opened.sum())

    do_nothing = choice(np.zeros(env.problem.n_couplers, bool))
    seen = [CouplerChoice(np.frombuffer(key, bool).copy(), cost) for key, cost in costs.items()]
    found: dict[bytes, CouplerChoice] = {}
    for best in sorted(seen, key=rank):
        if len(found) == top or best.cost >= do_nothing.cost - tie_margin(best.cost):
            break
        start = None
        while best is not start:
            start = best
            for coupler in np.flatnonzero(start.opened):
                fewer = choice(best.opened & (np.arange(len(best.opened)) != coupler))
                best = fewer if fewer.beats(best) else best
        if best.opened.any():
            found[best.opened.tobytes()] = best
    return sorted(found.values(), key=rank)


def _under_ac(
    env: ContingencyEnv, point: Injections, voltage_band: tuple[float, float] | str | None
) -> tuple["AcPoint | None", str | None]:
    """The operating point under an AC power flow, or else why there is none."""
    from softsplit.oracle.ac import AcChecker, parse_voltage_band

    band = parse_voltage_band(voltage_band)
    try:
        return AcChecker(env.problem, env.section, band).at(point), None
    except InputError as error:
        return None, str(error)


def _advised(env: ContingencyEnv, point: Injections, ac_point: "AcPoint | None", opened: Bools) -> AdvisedAction:
    """Spell out one choice of couplers in the environment's episode, and check it under AC where that can be done."""
    problem = env.problem
    episode = env.episode
    buses = bus_names(problem.grid)
    on_section_2 = {
        buses[problem.substations[coupler]]: elements_on(problem, env.section, coupler, 1)
        for coupler in np.flatnonzero(opened).tolist()
    }
    result = episode.switch(opened)
    if not result.feasible:
        return AdvisedAction(tuple(on_section_2), None, None, None, (), on_section_2, None)
    action = episode.corrective_action(result)
    assert action is not None
    closed = episode.switch(np.zeros_like(opened))
    topology = Topology(problem, env.section, episode.outage, opened)
    operations = tuple(action_operations(topology, point, action))
    return AdvisedAction(
        open=tuple(on_section_2),
        cost=result.cost,
        saving=closed.cost - result.cost if closed.feasible else None,
        action=action,
        steps=tuple(as_steps(operations)),
        on_section_2=on_section_2,
        ac=None if ac_point is None else ac_point.check(episode.outage, action),
        operations=operations,
    )
