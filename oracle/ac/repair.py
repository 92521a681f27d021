"""`repair_ac`: from a DC plan to one whose states are clean under AC power flow."""

import dataclasses
import time
from contextlib import ExitStack
from typing import Any

from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.ac.flow.inputs import VoltageBand, load_with_ac_data, parse_voltage_band
from softsplit.oracle.ac.flow.network import AcNetwork
from softsplit.oracle.ac.flow.schedule import action_towards
from softsplit.oracle.ac.flow.sharing import SECONDS_FOR_WORKERS, WORTH_WORKERS_TO_REPAIR
from softsplit.oracle.ac.search import Candidate, RepairSearch, Report
from softsplit.oracle.model.ac_plan import BASE, AcPlan, VoltageSetpoints
from softsplit.oracle.model.solution import Solution


def repair_ac(
    solution: PathLike | Solution,
    *,
    case: Any = None,
    voltage_band: VoltageBand = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Report | None = None,
    executor: Executor | None = None,
    deadline: Deadline | None = None,
) -> Solution:
    """Find voltage set-points, a dispatch and actions under which every state of a plan is clean.

    It keeps the plan's sections and every setting of its study. It is a local search, so the cost that it finds
    is an upper bound. At the time limit, or on Ctrl-C, it returns the best that it has. It keeps back
    up to half of the time for `check_ac`.

    Args:
        solution: A solution, or the path of a plan file. The repair starts from its DC plan.
        case: For a plan without AC data: the case that it was solved on, unless that is built in.
        voltage_band: A wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
        time_limit: In seconds.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Called with what is being done, and how many of how many parts of it are done.
        executor: Running workers to use, instead of `workers` and `scheduler`.
        deadline: A running clock to keep to, instead of `time_limit`.

    Returns:
        The solution with the repaired plan in `ac`, whose `unclean` names any state that is not clean.
        The DC plan, its actions and its bounds are as they were.

    Raises:
        InputError: If there is no plan, or no AC data.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = repair_ac(solve(load_case("case5"), "dcc", workers=1), workers=1)
        >>> solution.ac.unclean
        ()
    """
    began = time.monotonic()
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    band = parse_voltage_band(voltage_band)
    with ExitStack() as stack:
        if deadline is None:
            deadline = Deadline(time_limit)
            stack.enter_context(deadline.catching_interrupts())
        solution = load_with_ac_data(solution, case)
        problem = solution.problem
        executor = executor or stack.enter_context(Executor(workers, scheduler))
        is_small = (len(problem.contingencies) + 1) * problem.grid.n_bus < WORTH_WORKERS_TO_REPAIR
        if executor.scheduler is None and (is_small or deadline.remaining < SECONDS_FOR_WORKERS):
            executor = Executor(1)
        executor.start()
        network = AcNetwork(problem, solution.require_plan().section, band)
        search = RepairSearch(solution, network, executor, deadline, progress or (lambda *_: None))
        best = search.run()
    return dataclasses.replace(solution, ac=_as_plan(best, not search.cut_short, time.monotonic() - began))


def _as_plan(candidate: Candidate, finished: bool, seconds: float) -> AcPlan:
    network = candidate.repairer.network
    problem = network.problem
    point = candidate.repairer.point
    outages = problem.contingencies
    names = [BASE, *(outage.name for outage in outages)]
    states = dict(zip(names, [candidate.intact, *candidate.repairs], strict=True))
    unclean = [name for name, repair in states.items() if repair.reached and not repair.clean]
    unclean.sort(key=lambda name: states[name].cost - states[name].merit)
    not_reached = tuple(name for name, repair in states.items() if not repair.reached)
    return AcPlan(
        plan=candidate.repairer.plan,
        dc_flow_mw=candidate.intact.schedule.dc_flow_mw,
        actions={
            outage.name: action_towards(problem, point, network.on_layout(outage), states[outage.name].schedule)
            for outage in outages
        },
        voltages={
            name: VoltageSetpoints.from_sources(repair.schedule.setpoint_pu, problem.grid.n_gen)
            for name, repair in states.items()
        },
        voltage_band=network.voltage_band,
        objective=candidate.objective,
        generation_cost=candidate.generation_cost,
        security_cost=candidate.security_cost,
        unclean=(*unclean, *not_reached),
        finished=finished,
        seconds=seconds,
        not_reached=not_reached,
        move_cost=candidate.move_cost,
        overload_cost=candidate.repairer.overload_cost,
    )
