"""`check_ac`: every state of a plan under AC power flow."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from softsplit.cases.contingencies import Contingency
from softsplit.cases.names import Lookup
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.ac.flow.inputs import VoltageBand
from softsplit.oracle.ac.flow.limits import TOLERANCE
from softsplit.oracle.ac.flow.sharing import SECONDS_FOR_WORKERS, WORTH_WORKERS_TO_CHECK, Report, run_jobs
from softsplit.oracle.ac.flow.state import AcState, BeforeAction
from softsplit.oracle.ac.flow.stored_states import StoredStates, as_repaired
from softsplit.oracle.auditing.physics import Audit, differs
from softsplit.oracle.explaining.unmonitored import Stage, UnmonitoredOverload
from softsplit.oracle.model.ac_plan import BASE, VoltageSetpoints
from softsplit.oracle.model.objective import WORST, SecurityObjective
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.network.short_term import overload_cost

#: An action that sheds less sheds nothing but a solver's rounding.
_ROUNDING_MW = 1e-5
#: The planned losses may exceed the true ones by this share, as voltage set-points are tuned after they are planned.
_LOSS_MARGIN = 0.05
#: Losses come from an iteration, so their cost repeats only to so many $ and this share of it.
_LOSS_COST_DOLLARS = 0.05
_LOSS_COST_SHARE = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class AcCheck:
    """The result of `check_ac`. Costs are in $, and are worked out from the plan's powers.

    Attributes:
        states: `base`, then one for each contingency.
        repaired: Whether the plan is a repaired one. If not, its costs are those of the DC model.
        faults: Where a repaired plan breaks a rule of its study, or states a wrong cost.
        generation_cost: Of the scheduled dispatch, without losses.
        loss_cost: What the intact state's losses cost at the generators that cover them; None if it diverges.
            It is part of `total_cost`, and not of `objective`.
        voltage_band: The wider band in p.u. that applied after a contingency, if any.
        not_repaired: The states that the repair had no time for. They are judged like any other.
        move_cost: For the elements that the plan moves to another section.
        overload_cost: For the flows above short-term limits, by a DC power flow of the scheduled dispatch.
        security: How the actions' costs add up.
        moved: How many elements the plan moves to another section.
    """

    states: tuple[AcState, ...]
    repaired: bool
    faults: tuple[str, ...]
    generation_cost: float
    loss_cost: float | None
    voltage_band: tuple[float, float] | None
    not_repaired: tuple[str, ...] = ()
    move_cost: float = 0.0
    overload_cost: float = 0.0
    security: SecurityObjective = WORST
    moved: int = 0

    def __repr__(self) -> str:
        return f"<AcCheck: {len(self.states) - len(self.unclean)} of {len(self.states)} states clean>"

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup("state", [state.name for state in self.states])

    def state(self, name: str = BASE) -> AcState:
        """One state: `base`, or that after the contingency `name`."""
        return self.states[self._lookup.find(str(name))]

    @cached_property
    def unclean(self) -> tuple[AcState, ...]:
        """The states that are not clean, worst first, and then any that were not reached."""
        states = [state for state in self.states if not state.clean]
        return tuple(sorted(states, key=lambda state: -state.violations[0].severity))

    @property
    def not_reached(self) -> tuple[str, ...]:
        """The names of the states that there was no time to check."""
        return tuple(state.name for state in self.states if not state.reached)

    @property
    def holds(self) -> bool:
        """Whether every state is clean and there is no fault."""
        return not self.unclean and not self.faults

    @property
    def security_cost(self) -> float:
        """The cost of the dearest action, or the weighted sum of all."""
        return self.security.of(np.array([state.action.cost for state in self.states[1:]], float))

    @property
    def objective(self) -> float:
        """The sum of its four costs. It is the cost of a secure plan only if the check `holds`."""
        return self.generation_cost + self.move_cost + self.overload_cost + self.security_cost

    @property
    def total_cost(self) -> float | None:
        """The objective and the cost of the losses. None if the intact state diverges."""
        return None if self.loss_cost is None else self.objective + self.loss_cost

    @property
    def above_short_term(self) -> dict[str, float]:
        """By contingency that breaks a short-term limit before any action, its highest loading of one; worst first."""
        loadings = ((name, before.short_term_loading or 0.0) for name, before in self._before_action.items())
        above = [(name, loading) for name, loading in loadings if loading > 1 + TOLERANCE["overload"]]
        return dict(sorted(above, key=lambda entry: -entry[1]))

    @property
    def diverging_before_action(self) -> tuple[str, ...]:
        """The contingencies that have no power flow before their action, and so may break any short-term limit."""
        return tuple(name for name, before in self._before_action.items() if before.peak_loading is None)

    @cached_property
    def unmonitored_overloads(self) -> tuple[UnmonitoredOverload, ...]:
        """Each overloaded branch that is not monitored, in the state where that is worst; worst first."""
        found = []
        for state in self.states:
            outage = None if state.name == BASE else state.name
            stage: Stage = "intact" if outage is None else "after_action"
            before = () if state.before_action is None else state.before_action.unmonitored
            found += [UnmonitoredOverload(each.element, each.value, "before_action", outage) for each in before]
            found += [UnmonitoredOverload(each.element, each.value, stage, outage) for each in state.unmonitored]
        worst: dict[str, UnmonitoredOverload] = {}
        for overload in sorted(found, key=lambda overload: -overload.loading):
            worst.setdefault(overload.branch, overload)
        return tuple(worst.values())

    @cached_property
    def _before_action(self) -> dict[str, BeforeAction]:
        return {state.name: state.before_action for state in self.states if state.before_action is not None}

    def verdict(self) -> dict[str, Any]:
        """The keys of a DC plan's verdict, for this plan in AC. Only a short-term rating gives it a peak loading."""
        actions = [state.action for state in self.states]
        shed_mw = [mw for action in actions if (mw := action.shed_mw) > _ROUNDING_MW]
        peaks = [before.peak_loading for before in self._before_action.values() if before.peak_loading is not None]
        return {
            "shed_mw": float(sum(shed_mw)),
            "shedding": len(shed_mw),
            "peak_loading": max(peaks, default=None),
            "above_short_term": list(self.above_short_term),
            "diverging_before_action": list(self.diverging_before_action),
            "most_open": max(action.n_switchings for action in actions),
            "moved": self.moved,
        }

    def summary(self) -> dict[str, Any]:
        """The object `ac` that `softsplit verify --ac --json` prints. Extremes are over the states that converge."""

        def figures(name: str) -> list[float]:
            return [value for state in self.states if (value := getattr(state, name)) is not None]

        overloaded = [each._asdict() for each in self.unmonitored_overloads]
        return {
            "states": len(self.states),
            "converged": sum(state.converged for state in self.states),
            "clean": len(self.states) - len(self.unclean),
            "worst_loading": max(figures("worst_loading"), default=None),
            "lowest_voltage_pu": min(figures("lowest_voltage_pu"), default=None),
            "highest_voltage_pu": max(figures("highest_voltage_pu"), default=None),
            "repaired": self.repaired,
            "objective": self.objective,
            "generation_cost": self.generation_cost,
            "move_cost": self.move_cost,
            "overload_cost": self.overload_cost,
            "security_cost": self.security_cost,
            "total_cost": self.total_cost,
            "summary": self.verdict(),
            "losses_mw": self.states[0].losses_mw,
            "loss_cost": self.loss_cost,
            "voltage_band": None if self.voltage_band is None else list(self.voltage_band),
            "unclean": [state.summary() for state in self.unclean],
            "not_reached": list(self.not_reached),
            "not_repaired": list(self.not_repaired),
            "faults": list(self.faults),
            **({"unmonitored_overloads": overloaded} if overloaded else {}),
        }


def check_ac(
    solution: PathLike | Solution,
    *,
    case: Any = None,
    voltage_band: VoltageBand = None,
    workers: int | None = 1,
    time_limit: float | None = None,
    progress: Report | None = None,
    executor: Executor | None = None,
    deadline: Deadline | None = None,
) -> AcCheck:
    """Run an AC power flow of the intact grid, and of each contingency after its action.

    A repaired plan is checked with its own controls, and none of its stored results is trusted. Any other plan
    is checked at the voltage set-points of its case.

    Args:
        solution: A solution, or the path of a plan file.
        case: For a plan without AC data: the case that it was solved on, unless that is built in.
        voltage_band: A wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
            The default is the band that the plan was repaired for, or else the case's own.
        workers: Processes to use on a large study; None for one per core.
        time_limit: In seconds. The intact grid is checked whatever the time.
        progress: Called with what is being done, and how many of how many contingencies are done.
        executor: Running workers to use, instead of `workers`.
        deadline: A running clock to keep to, instead of `time_limit`.

    Returns:
        Every state, also those that diverge, and those that were `not_reached` in time. Neither is clean.

    Raises:
        InputError: If there is no plan, or no AC data.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> check = check_ac(solve(load_case("case5"), "dcc", workers=1))
        >>> len(check.states), check.state("base").converged
        (17, True)
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    deadline = deadline or Deadline(time_limit)
    stored = StoredStates(solution, case, voltage_band)
    grid = stored.problem.grid
    # A power flow cannot see a broken rule: its slack would quietly make up for a schedule that does not balance.
    bare = stored.with_only({}, {})
    audit = None if stored.repair is None else Audit(bare.solution, branch_limits=False)
    outages = stored.problem.contingencies
    voltages = {} if stored.repair is None else stored.repair.voltages
    jobs = [(outage, stored.solution.actions[outage.name], voltages.get(outage.name)) for outage in outages]
    report = partial(progress or (lambda *_: None), "AC check")
    with ExitStack() as stack:
        if len(stored.names) * grid.n_bus < WORTH_WORKERS_TO_CHECK or deadline.remaining < SECONDS_FOR_WORKERS:
            executor = Executor(1)
        executor = executor or stack.enter_context(Executor(workers))
        checked = run_jobs(executor, partial(_check_outage, bare, audit), jobs, deadline, report, helping=True)
    states = [stored.check(BASE)]
    faults = [] if audit is None else [f"{BASE}: {message}" for message in audit.check_base()]
    faults += [f"{BASE}: {message}" for message in _overstated_losses(stored)]
    for position, outage in enumerate(outages):
        state, messages = checked.get(position) or (stored.unchecked(outage.name), [])
        states.append(state)
        faults += [f"{outage.name}: {message}" for message in messages]
    generation_cost = float(grid.generation_costs(stored.point.gen_mw).sum())
    repair = stored.repair
    problem = stored.problem
    plan = stored.solution.require_plan()
    check = AcCheck(
        states=tuple(states),
        repaired=repair is not None,
        faults=tuple(faults),
        generation_cost=generation_cost,
        loss_cost=stored.loss_cost,
        voltage_band=stored.network.voltage_band,
        not_repaired=() if repair is None else repair.not_reached,
        move_cost=problem.move_cost(plan.section),
        overload_cost=overload_cost(problem, plan),
        security=problem.security,
        moved=int(np.count_nonzero(problem.moved(plan.section))),
    )
    return check if repair is None else replace(check, faults=(*faults, *_wrong_costs(stored.solution, check)))


def as_operated(solution: Solution, check: AcCheck) -> Solution:
    """As `as_repaired`, for steps in words: each unit's part of the losses is what the check found it to give."""
    repaired = as_repaired(solution)
    intact = check.states[0]
    if solution.ac is None or not intact.converged:
        return repaired
    plan = solution.ac.plan
    return replace(repaired, plan=replace(plan, loss_mw=intact.gen_mw - plan.gen_mw))


def _check_outage(
    bare: StoredStates, audit: Audit | None, job: tuple[Contingency, CorrectiveAction, VoltageSetpoints | None]
) -> tuple[AcState, list[str]]:
    """The state after an outage, and the rules of the study that its action breaks."""
    outage, action, voltages = job
    stored = bare.with_only({outage.name: action}, {} if voltages is None else {outage.name: voltages})
    broken = [] if audit is None else list(audit.check_action(outage, action))
    return stored.check(outage.name), broken


def _overstated_losses(stored: StoredStates) -> Iterator[str]:
    """Output that is booked as losses needs no reserve when its unit fails. So no more may be booked than is lost."""
    topology, flow = stored.solve(BASE)
    if flow is None:
        return
    planned_mw = topology.in_islands(flow.sources.planned_loss_mw)
    lost_mw = planned_mw + flow.slack_mw
    allowed_mw = (1 + _LOSS_MARGIN) * np.maximum(lost_mw, 0.0) + TOLERANCE["active"]
    for island in np.flatnonzero(planned_mw > allowed_mw):
        node = stored.network.node_names[topology.first_node[island]]
        yield f"loss_mw is {planned_mw[island]:.1f} MW in all, but the island of {node} loses {lost_mw[island]:.1f} MW"


def _wrong_costs(solution: Solution, check: AcCheck) -> Iterator[str]:
    assert solution.ac is not None
    if (stated_loss_cost := solution.ac.loss_cost) is not None:
        if check.loss_cost is None:
            yield "costs: the cost of the losses is given, but the intact grid has no power flow"
        elif not abs(stated_loss_cost - check.loss_cost) <= _LOSS_COST_DOLLARS + _LOSS_COST_SHARE * abs(
            check.loss_cost
        ):
            yield f"costs: the cost of the losses is given as {stated_loss_cost} and comes to {check.loss_cost:.4f}"
    for what, stated, computed in (
        ("the AC generation cost", solution.generation_cost, check.generation_cost),
        ("the AC move cost", solution.move_cost, check.move_cost),
        ("the AC overload cost", solution.overload_cost, check.overload_cost),
        ("the AC security cost", solution.security_cost, check.security_cost),
        ("the AC cost", solution.objective, check.objective),
    ):
        for message in differs(what, stated, computed):
            yield f"costs: {message}"
