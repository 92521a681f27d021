"""`solve`: from a grid and settings to a solution, with every stage that was asked for, within one time limit."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError, check_choice, check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.explaining.comparison import BASELINE_GAP, cost_of, plain_opf, with_comparison, without_switching
from softsplit.oracle.explaining.left_out import LEFT_OUT_BY_PRESET, price_left_out
from softsplit.oracle.model.plan import CheckedPlan, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Iteration
from softsplit.oracle.model.settings import SETTINGS
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.polishing import polish_within
from softsplit.oracle.running.checkpoints import STILL_RUNNING, Checkpoints, keeping
from softsplit.oracle.running.optimisation import METHODS as METHODS
from softsplit.oracle.running.optimisation import check_method, optimise
from softsplit.oracle.running.time_shares import TimeShares
from softsplit.oracle.verification import refuse_without_ac


def solve(
    grid: Grid,
    mode: str = "ntrdcc-c",
    *,
    method: str = "fast",
    solver: str = "highs",
    gap: float = 1e-3,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    start: PathLike | Solution | None = None,
    progress: Callable[[Iteration], None] | None = None,
    compare: bool = False,
    polish: bool = False,
    polish_points: Sequence[Injections] = (),
    ac: bool = False,
    voltage_band: Sequence[float] | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    activity: Callable[..., None] | None = None,
    **settings: Any,
) -> Solution:
    """Find the plan with the least generation cost plus worst-case corrective cost.

    At the time limit, or on Ctrl-C, it returns the best checked plan with its true gap.

    Args:
        grid: From `softsplit.cases.load_case`.
        mode: `scopf`, `dcc`, `ntr`, `ntrdcc-n` or `ntrdcc-c`.
        method: `fast`, or the references `paper` (Algorithm 1) and `extensive` (Model 1 in one piece).
        solver: Any Pyomo MILP solver, for `paper` and `extensive`.
        gap: The relative gap that counts as optimal. Below 1e-6 it is 1e-6.
        time_limit: In seconds, for all stages together.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        seed: For the local search. With the same seed and workers a solve repeats, unless time cuts it short.
        start: A plan of the same network to go on from, also one for another loading or mode.
        progress: Called with the bounds after each step of the study's own solve.
        compare: Also solve a plain OPF and the same study without switching, for `Solution.comparison`.
        polish: Then reassign sections to lower the mean corrective cost; see `polish`.
        polish_points: Polish for these operating points too, as from `softsplit.envs.points.training_points`.
        ac: Then repair the plan under AC power flow, into `Solution.ac`; see `softsplit.oracle.ac.repair_ac`.
        voltage_band: With `ac`, a wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
        out: A plan file for the result. Until then it holds the best checked plan so far, at most 15 s behind.
        overwrite: Whether that file may exist.
        activity: Called with a line of text during the other stages, and if it is known, the work done and its total.
        **settings: `preset`, contingencies, substations, prices and rules, as `Problem.define` takes them.

    Returns:
        The solution. Look at its `status`: it has no plan if the study is infeasible or time ran out first.

    Raises:
        InputError: For a bad argument, or a result that rests on a limit which the case does not give.
        SolverError: If the solver fails in every way before there is a plan.

    Examples:
        >>> from softsplit.cases import load_case
        >>> solution = solve(load_case("case5", load_scale=1.2), compare=True, workers=1)
        >>> solution.status, round(solution.objective), round(solution.comparison.saving)
        ('optimal', 2661, 7972)
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    if not isinstance(polish_points, Sequence):
        raise InputError("polish_points takes operating points. Draw some with softsplit.envs.points.training_points.")
    wanted = {
        "baselines": compare,
        "study": True,
        "polish": polish or len(polish_points) > 0,
        "left out": settings.get("preset") == "operator",
        "ac": ac,
    }
    shares = TimeShares(time_limit, [stage for stage, is_wanted in wanted.items() if is_wanted])
    for name in settings:
        check_choice("argument", name, SETTINGS)
    problem = Problem.define(grid, mode, **settings)
    if ac:  # what the repair would refuse is refused now, and not after the long solve
        from softsplit.oracle.ac import parse_voltage_band, with_ac_data

        voltage_band = parse_voltage_band(voltage_band)
        problem = problem.replace(grid=with_ac_data(grid))
    else:
        refuse_without_ac(voltage_band=voltage_band)
    check_method(method, solver, gap, seed, has_start=start is not None)
    earlier = None if start is None else load_solution(start)

    with keeping(out, overwrite) as checkpoints, Executor(workers, scheduler) as executor:
        options = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit}
        options |= {"workers": executor.workers, "seed": seed}
        run = _Run(problem, options, executor, shares, checkpoints, activity or (lambda *_: None))
        solution = run.study(compare, earlier, progress)
        later_stages: dict[str, Callable[[Solution], Solution]] = {
            "polish": partial(run.polish, points=polish_points),
            "left out": run.price_left_out,
            "ac": partial(run.repair, voltage_band=voltage_band),
        }
        for stage, work in later_stages.items():
            if wanted[stage] and solution.plan is not None and not shares.interrupted:
                checkpoints.save(run.stamped(solution))
                try:
                    solution = work(solution)
                except KeyboardInterrupt:  # a second Ctrl-C gives up the stage, but not the plan
                    break
        solution = run.stamped(solution)
        checkpoints.save(solution)
    return solution


@dataclasses.dataclass(frozen=True)
class _Run:
    """What the stages of one solve share."""

    problem: Problem
    options: dict[str, Any]
    executor: Executor
    shares: TimeShares
    checkpoints: Checkpoints
    activity: Callable[..., None]

    def stamped(self, solution: Solution) -> Solution:
        """A stage's solution with the options and the time of the whole solve."""
        return dataclasses.replace(solution, options={**solution.options, **self.options}, seconds=self.shares.elapsed)

    def keep(self, draft: Solution, candidate: CheckedPlan) -> None:
        self.checkpoints.offer(self.stamped(draft), candidate)

    def study(self, compare: bool, start: Solution | None, progress: Callable[[Iteration], None] | None) -> Solution:
        """The study itself. Its baselines go first: they are quick, and leave it all the time that they do not use."""
        opf = closed = known = None
        if compare:
            opf, closed = self._baselines()
            # So the plan is never dearer than its baseline. The references stay as the paper has them.
            if closed is not None and closed.plan is not None and self.options["method"] == "fast":
                known = closed.as_candidate()
        solution = optimise(
            self.problem,
            self.executor,
            self.shares.start("study"),
            **{name: self.options[name] for name in ("method", "solver", "gap", "seed")},
            start=start,
            known=known,
            progress=progress,
            keep=self.keep,
        )
        return solution if opf is None else with_comparison(solution, cost_of(opf), cost_of(closed or solution))

    def _baselines(self) -> tuple[Solution, Solution | None]:
        """The plain OPF, and the study without switching unless the study has none itself."""

        def keep(_: Solution, candidate: CheckedPlan) -> None:
            # Its plans are plans of the study, but its bounds do not bound the study.
            self.keep(Solution(self.problem, "interrupted", self.options, 0.0, cause=STILL_RUNNING), candidate)

        self.activity("solving the plain OPF")
        opf = optimise(plain_opf(self.problem), self.executor, self.shares.aside(), gap=BASELINE_GAP)
        deadline = self.shares.start("baselines")
        if not self.problem.open_limit:
            return opf, None
        closed = optimise(
            without_switching(self.problem),
            self.executor,
            deadline,
            gap=BASELINE_GAP,
            progress=lambda _: self.activity("solving without switching"),
            keep=keep if self.options["method"] == "fast" else None,
        )
        return opf, closed

    def polish(self, solution: Solution, points: Sequence[Injections]) -> Solution:
        def report(mean: float) -> None:
            self.activity(f"polishing: mean ${mean:,.2f}")

        return polish_within(solution, points, self.shares.start("polish"), report, self.keep)

    def price_left_out(self, solution: Solution) -> Solution:
        self.activity("pricing the outages that the preset leaves out")
        left_out = price_left_out(solution, LEFT_OUT_BY_PRESET, self.executor, self.shares.start("left out"))
        return dataclasses.replace(solution, left_out=left_out)

    def repair(self, solution: Solution, voltage_band: Sequence[float] | str | None) -> Solution:
        from softsplit.oracle.ac import repair_ac

        deadline = self.shares.start("ac")
        with deadline.catching_interrupts():
            return repair_ac(
                solution, voltage_band=voltage_band, executor=self.executor, deadline=deadline, progress=self.activity
            )
