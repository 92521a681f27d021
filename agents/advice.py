"""`advise`: the best few corrective actions for one real state and one contingency."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from softsplit.agents.advising.proposals import AdviceEnv, Proposals, keeping_back
from softsplit.agents.advising.ranking import Progress, Ranking, rank_in_ac
from softsplit.agents.advising.results import FORMAT_VERSION, Advice, AdvisedAction, Overload
from softsplit.agents.learning.runs import Run, load_run
from softsplit.agents.learning.transfer import PRETRAINED_V2, TransferRun, is_transferable, load_transferable
from softsplit.agents.situation import Situation
from softsplit.agents.task import POINT_OPTIONS
from softsplit.cases import Grid, InputError
from softsplit.cases.columns import Bools
from softsplit.cases.lists import is_list_file
from softsplit.cases.names import branch_names, bus_names
from softsplit.cases.substations import select_substations
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_count, check_number
from softsplit.common.storage import PathLike
from softsplit.envs import ALL_ENVIRONMENTS, ContingencyEnv
from softsplit.envs.arguments import branch_settings
from softsplit.oracle import Problem, load_solution
from softsplit.oracle.explaining.operations import action_operations, elements_on
from softsplit.oracle.explaining.steps import as_steps
from softsplit.oracle.explaining.unmonitored import unmonitored_loadings
from softsplit.oracle.fast.warm_start import carry_sections, check_same_network
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.setting_files import LabelledNames, with_sheet_of
from softsplit.oracle.model.settings import MODES, checked_settings, with_preset
from softsplit.oracle.model.wording import joined
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw
from softsplit.oracle.network.short_term import ON_THE_LIMIT_MW
from softsplit.oracle.network.topology import Topology

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcPoint, RepairedAction

__all__ = ["FORMAT_VERSION", "Advice", "AdvisedAction", "Overload", "advise"]

#: An operator wants alternatives and can wait a moment, so the search checks twice as many as when it is scored.
_PROPOSALS = 8
#: The search in DC leaves this share of a time limit to the repairs, without which it has nothing to offer.
_TIME_FOR_AC = 0.7
#: What the environment takes but advice chooses itself.
_NOT_TAKEN = ("contingencies", "horizon", "observation", "split", "costly_only", "env", *POINT_OPTIONS)
#: The settings that decide whether any coupler can open.
_COUPLER_SETTINGS = ("mode", "substations", "max_open")
#: The settings in which a plan may differ from a run, as they bear on no advice.
_ONLY_OF_PLANS = ("contingencies", "objective", "weight", "move_price")


def advise(
    source: Any,
    contingency: str,
    *,
    run: PathLike | Run | TransferRun = PRETRAINED_V2,
    top: int = 3,
    loading: str | None = None,
    dispatch: str | None = None,
    ac: bool = True,
    voltage_band: tuple[float, float] | str | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    deadline: Deadline | None = None,
    **arguments: Any,
) -> Advice:
    """Propose the best few actions after one contingency, each priced by LP, and repaired and ranked in AC.

    Args:
        source: A plan file or `Solution`, or anything that `load_case` takes.
        contingency: Its name, such as `line:1-2`, `gen:30`, `busbar:16/1` or `line:1-2+line:2-3`. A plan need not have
            covered it.
        run: The policy that proposes couplers: `pretrained-v2`, `pretrained`, or a run or its folder. A run for one
            grid brings its own settings and sections.
        top: How many actions to return at most.
        loading: `nominal` or `stressed`, for a case.
        dispatch: `case` takes the outputs and set-points in the case's file, less their losses. `economic`
            dispatches it anew. `plan` and `repaired` are a plan's dispatch before and after its AC repair.
            The default is the last that a plan has, `economic` for built-in and PGLib names, whose files hold none,
            and otherwise `case`. The dispatch is never changed to make it clean.
        ac: Repair and rank the actions under AC power flow, where the case has the data.
        voltage_band: The lowest and highest voltage in p.u. after the contingency, in place of the case's, or of
            the one that a plan was repaired for.
        time_limit: In seconds. At the limit, or on Ctrl-C, it returns the best that it has repaired.
        progress: Called with what is being done, and how many of how many parts of it are done.
        deadline: A running clock to keep to, instead of `time_limit`.
        **arguments: The study's settings and the keywords of `load_case`. `plan` or `layout` give a case its
            sections; the default is those in its file, or a shipped plan's, or else layout 0.

    Returns:
        The advice. It has no `actions` if no coupler or line that was checked is better than doing nothing.

    Raises:
        InputError: If the dispatch is out of balance, by more than losses explain. The message says by how much.

    Examples:
        >>> advice = advise("case39", "line:2-3", loading="stressed", ac=False)
        >>> best = advice.actions[0]
        >>> bool(best.open) and best.cost < advice.do_nothing.cost
        True
    """
    check_count("top", top)
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    deadline = deadline or Deadline(time_limit)
    if not isinstance(contingency, str) or is_list_file(contingency):
        raise InputError(f"The contingency is one name, such as 'line:1-2', not {contingency!r}.")
    for name in sorted(set(_NOT_TAKEN) & set(arguments)):
        raise InputError(f"Advice is for one state and one contingency, so it takes no {name}. Leave it out.")
    given = {name: value for name, value in arguments.items() if value is not None}
    band = None
    if ac:
        from softsplit.oracle.ac import parse_voltage_band

        band = parse_voltage_band(voltage_band)
    situation = Situation.read(source, loading, dispatch, given)
    with deadline.catching_interrupts():
        return _advise(situation, contingency, run, top, ac, band, deadline, progress or (lambda *_: None))


def _advise(
    situation: Situation,
    contingency: str,
    run: PathLike | Run | TransferRun,
    top: int,
    ac: bool,
    voltage_band: tuple[float, float] | None,
    deadline: Deadline,
    progress: Progress,
) -> Advice:
    if is_transferable(run):
        assert not isinstance(run, Run)
        transferable = load_transferable(run)
        name = transferable.name
        study, sections = situation.study()
        env: ContingencyEnv = _any_grid_env(situation, study, contingency)
        policy = transferable.thorough_search(_PROPOSALS)
        contingency = env.problem.contingencies[0].name
    else:
        assert not isinstance(run, TransferRun)
        own = run if isinstance(run, Run) else load_run(run)
        name = own.folder.resolve().name
        sections = "run"
        env = _one_grid_env(situation, own)
        policy = own.policy(_PROPOSALS)

    point, losses_mw = situation.operating_point(env.problem)
    start = _start(env, situation, point, contingency)
    no_ac = _lack_of_ac(env.problem) if ac else "The AC check was turned off."
    progress(f"searching couplers with {name}", 0, 1)
    proposals = Proposals(env, deadline)
    with keeping_back(deadline, 0.0 if no_ac else _TIME_FOR_AC):
        proposals.search(policy, start)
        best = proposals.best(top)
        small = [] if no_ac else proposals.small(top)
        finished = not deadline()
    advice = Advice(
        problem=env.problem,
        contingency=env.episode.outage.name,
        policy=name,
        dispatch=situation.dispatch,
        sections=sections,
        point=point,
        losses_mw=losses_mw,
        do_nothing=_advised(env, point, np.zeros(env.problem.n_switches, bool)),
        actions=tuple(_advised(env, point, opened) for opened in best),
        checked=proposals.checked,
        ac_intact=None,
        no_ac=no_ac,
        short_term_overloads=_short_term_overloads(env),
        finished=finished,
    )
    if no_ac:
        return advice

    progress("solving the operating point in AC", 0, 1)
    checked_at, ac_start, voltages = _under_ac(env, situation, point, voltage_band, deadline)
    outage = env.episode.outage
    planned = situation.planned_couplers(env.problem, outage.name)
    ranking = rank_in_ac(ac_start, outage, [*planned, *small, *best], top, deadline, progress)
    return replace(
        _ranked_in_ac(advice, env, checked_at, ranking),
        voltages=voltages,
        setpoints=ac_start.voltages,
        ac_start=ac_start.intact,
        ac_before_action=None if env.problem.short_term_rating is None else ac_start.before_action(outage),
        finished=finished and ranking.finished,
    )


def _lack_of_ac(problem: Problem) -> str | None:
    """Why there can be no AC results, or None if there can."""
    from softsplit.oracle.ac import with_ac_data

    try:
        with_ac_data(problem.grid)
    except InputError as error:
        return str(error)
    return None


def _short_term_overloads(env: ContingencyEnv) -> tuple[Overload, ...] | None:
    limit_mw = env.problem.short_term_rating_mw
    if limit_mw is None:
        return None
    flow_mw = np.abs(env.episode.initial_flow_mw())
    names = branch_names(env.problem.grid)
    above = [i for i in np.argsort(limit_mw - flow_mw, kind="stable") if flow_mw[i] > limit_mw[i] + ON_THE_LIMIT_MW]
    return tuple(Overload(names[i], float(flow_mw[i]), float(limit_mw[i])) for i in above)


def _any_grid_env(situation: Situation, study: dict[str, Any], contingency: str) -> AdviceEnv:
    _require_couplers(situation.grid, study)
    # A table of weights is for other contingencies.
    study = study | {"contingencies": _as_planned(situation, contingency), "weight": 1.0}
    env = AdviceEnv(situation.grid, dispatch="given", observation="couplers", **study)
    names = [outage.name for outage in env.problem.contingencies]
    if len(names) > 1:
        raise InputError(f"{contingency} stands for {len(names)} contingencies. Name one, such as {names[0]}.")
    return env


def _as_planned(situation: Situation, contingency: str) -> str | list[str]:
    """A contingency as the setting takes it, with the label that it has in the plan. That label names it too."""
    if situation.solution is None or not (planned := situation.solution.problem).labels:
        return contingency
    try:
        return LabelledNames([planned.contingencies[planned.contingency_index(contingency)].name], planned.labels)
    except InputError:  # a plan need not have covered it
        return contingency


def _require_couplers(grid: Grid, study: dict[str, Any]) -> None:
    """Refuse a study in which nothing can open or shift, with every change that it takes to have a coupler."""
    on_branches = branch_settings(study)
    if "phase_shifters" in on_branches:
        return
    planned = load_solution(study["plan"]).problem.settings() if "plan" in study else {}
    chosen = planned | with_preset(study)
    settings = checked_settings({name: chosen[name] for name in _COUPLER_SETTINGS if name in chosen})
    mode = settings["mode"]
    buses = settings["substations"]
    causes = []
    remedies = []
    if not (on_branches or MODES[mode].switching):
        causes.append(f"mode {mode} opens no coupler")
        remedies.append("a switching mode such as --mode ntrdcc-c")
        buses = study.get("substations")  # a plan of this mode has none, and another mode does not inherit that
    has_list = is_list_file(buses) or is_list_file(study.get("sections"))
    if not (on_branches or has_list or select_substations(grid, buses)):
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
    arguments = {name: value for name, value in run.task.arguments().items() if name not in POINT_OPTIONS}
    if arguments.get("layout") == "random":
        raise InputError(f"{run.folder} draws a layout for each episode, and advice is for one. Leave out the run.")
    try:
        check_same_network(run.task.grid, situation.grid)
    except InputError as error:
        raise InputError(
            f"{run.folder} was trained for another grid. Leave it out to use pretrained-v2. {error}"
        ) from error
    arguments["case"] = with_sheet_of(run.task.grid, situation.grid)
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


def _under_ac(
    env: ContingencyEnv,
    situation: Situation,
    point: Injections,
    voltage_band: tuple[float, float] | None,
    deadline: Deadline,
) -> tuple["AcPoint", "AcPoint", str]:
    """The point at which DC actions are checked, that from which they are repaired, and whose set-points that has."""
    from softsplit.oracle.ac import AcChecker

    checker = AcChecker(env.problem, env.section, voltage_band or situation.voltage_band)
    if (own := situation.own_ac_state(point)) is None:
        chosen = checker.at(point, deadline=deadline)
        return chosen, chosen, "chosen"
    start = checker.at(*own)
    return checker.at(point, deadline=deadline) if situation.dispatch == "case" else start, start, situation.dispatch


def _ranked_in_ac(advice: Advice, env: ContingencyEnv, checked_at: "AcPoint", ranking: Ranking) -> Advice:
    """The advice with the actions of a ranking in place of those of the DC model."""
    closed = ranking.closed

    def advised(opened: Bools, repaired: "RepairedAction | None") -> AdvisedAction:
        in_dc = _advised(env, advice.point, opened)
        if in_dc.action is None:
            return in_dc
        saving = closed.cost - repaired.cost if closed and closed.clean and repaired and repaired.clean else None
        as_it_stands = checked_at.check(env.episode.outage, in_dc.action)
        return replace(in_dc, ac=as_it_stands, repaired=repaired, repaired_saving=saving)

    offered = [advised(repaired.state.action.open, repaired) for repaired in ranking.offered]
    not_offered = [advised(*entry) for entry in ranking.not_offered]
    return replace(
        advice,
        do_nothing=advised(np.zeros(env.problem.n_switches, bool), closed),
        actions=tuple(action for action in offered if action.repaired is not None),
        not_offered=tuple(sorted(not_offered, key=lambda action: np.inf if action.cost is None else action.cost)),
        ac_intact=checked_at.intact,
    )


def _advised(env: ContingencyEnv, point: Injections, opened: Bools) -> AdvisedAction:
    """Spell out one choice of couplers in the environment's episode, as the DC model has it."""
    problem = env.problem
    episode = env.episode
    buses = bus_names(problem.grid)
    on_section_2 = {
        buses[problem.substations[coupler]]: elements_on(problem, env.section, coupler, 1)
        for coupler in np.flatnonzero(opened[: problem.n_couplers]).tolist()
    }
    lines = tuple(problem.switches[i].name for i in np.flatnonzero(opened) if i >= problem.n_couplers)
    result = episode.switch(opened)
    if not result.feasible:
        return AdvisedAction(tuple(on_section_2), None, None, None, (), on_section_2, None, open_lines=lines)
    action = episode.corrective_action(result)
    assert action is not None
    closed = episode.switch(np.zeros_like(opened))
    topology = Topology(problem, env.section, episode.outage, opened)
    operations = tuple(action_operations(topology, point, action))
    overloaded = {}
    if problem.monitored is not None:
        flow_mw = action_flow_mw(LayoutFactors(problem, env.section), point, episode.outage, action)
        names = branch_names(problem.grid)
        overloaded = {
            names[i]: loading for i, loading in unmonitored_loadings(problem, flow_mw, "after_action").items()
        }
    return AdvisedAction(
        open=tuple(on_section_2),
        cost=result.cost,
        saving=closed.cost - result.cost if closed.feasible else None,
        action=action,
        steps=tuple(as_steps(operations)),
        on_section_2=on_section_2,
        ac=None,
        operations=operations,
        open_lines=lines,
        unmonitored_overloads=overloaded,
    )
