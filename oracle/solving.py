"""`solve`: from a grid and settings to a solution, with every stage that was asked for, within one time limit."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, overload

from softsplit.cases.formats.timeseries import TimeSeries
from softsplit.cases.grid import Grid
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError, check_choice, check_number
from softsplit.common.executor import Executor
from softsplit.common.storage import PathLike
from softsplit.oracle.corrective.actions import with_plan
from softsplit.oracle.day.solution import DaySolution
from softsplit.oracle.explaining.comparison import (
    BASELINE_GAP,
    cost_of,
    plain_opf,
    with_comparison,
    without_splitting,
    without_switching,
)
from softsplit.oracle.explaining.left_out import price_left_out
from softsplit.oracle.fast.warm_start import carry_plan
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.model.findings import LEFT_OUT_GROUPS
from softsplit.oracle.model.plan import CheckedPlan, Injections
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.progress import Iteration
from softsplit.oracle.model.settings import SETTINGS
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.polishing import polish_within
from softsplit.oracle.running.checkpoints import STILL_RUNNING, Checkpoints, is_same_file, keeping
from softsplit.oracle.running.optimisation import METHODS as METHODS
from softsplit.oracle.running.optimisation import check_method, optimise
from softsplit.oracle.running.time_shares import BUSBAR_WEIGHT, WEIGHTS, TimeShares, repair_seconds
from softsplit.oracle.starting import Start, is_cheaper
from softsplit.oracle.verification import refuse_without_ac


@overload
def solve(grid: Grid, mode: str = ..., *, timeseries: None = None, **arguments: Any) -> Solution: ...


@overload
def solve(grid: Grid, mode: str = ..., *, timeseries: PathLike | TimeSeries, **arguments: Any) -> DaySolution: ...


def solve(
    grid: Grid,
    mode: str = "ntrdcc-c",
    *,
    timeseries: PathLike | TimeSeries | None = None,
    method: str = "fast",
    solver: str = "highs",
    gap: float = 1e-3,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    start: PathLike | Solution | DaySolution | None = None,
    progress: Callable[[Iteration], None] | None = None,
    compare: bool = False,
    polish: bool = False,
    polish_points: Sequence[Injections] = (),
    ac: bool = False,
    voltage_band: Sequence[float] | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    activity: Callable[..., None] | None = None,
    finished: Callable[[Any], None] | None = None,
    own_seconds: Callable[[Problem], float] | None = None,
    **settings: Any,
) -> Solution | DaySolution:
    """Find the plan with the least cost of generation and security.

    At the time limit, or on Ctrl-C, it returns the best checked plan with its true gap.

    Args:
        grid: From `softsplit.cases.load_case`.
        mode: `scopf`, `dcc`, `ntr`, `ntrdcc-n` or `ntrdcc-c`.
        timeseries: Choose one layout for all rows of this time series, each with its own dispatch and actions.
            It is a `TimeSeries`, or what `read_timeseries` takes. The result is then a `DaySolution`, and `start`
            may be one too. It needs method `fast`, and takes no `polish`.
        method: `fast`, or the references `paper` (Algorithm 1) and `extensive` (Model 1 in one piece).
        solver: Any Pyomo MILP solver, for `paper` and `extensive`.
        gap: The relative gap that counts as optimal. Below 1e-6 it is 1e-6.
        time_limit: In seconds, for all stages together.
        workers: Processes to use; by default one per core, up to 8.
        scheduler: The address of a Dask scheduler to run on instead.
        seed: For the local search. With the same seed and workers a solve repeats, unless time cuts it short.
        start: A plan of the same network to go on from, also one for another loading or mode. The result
            is never dearer than a start that is a plan of this very study, and holds.
        progress: Called with the bounds after each step of the study's own solve.
        compare: Also solve a plain OPF and the same study without switching, for `Solution.comparison`. With
            switchable lines or phase shifters, also the study that has those and no splitting.
        polish: Then reassign sections to lower the mean corrective cost; see `polish`.
        polish_points: Polish for these operating points too, as from `training_points` in `softsplit.envs`.
        ac: Then repair the plan under AC power flow, into `Solution.ac`; see `softsplit.oracle.ac.repair_ac`.
        voltage_band: With `ac`, a wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.
        out: A plan file for the result. Until then it holds the best checked plan so far, at most 15 s behind,
            and then the best AC repair so far, from which `repair` goes on.
        overwrite: Whether that file may exist.
        activity: Called with a line of text during the other stages, and if it is known, the work done and its total.
        finished: Called with the solution after each stage, before it is saved, so that no later error loses it.
        own_seconds: Says for the study how much of `time_limit` the caller needs, such as to start and to report.
        **settings: `preset`, contingencies, substations, prices and rules, as `Problem.define` takes them.

    Returns:
        The solution. Look at its `status`: it has no plan if the study is infeasible or time ran out first.
        Its `options` name under `not_reached` any stages that were asked for and did not run.

    Raises:
        InputError: For a bad argument, or a result that rests on a limit which the case does not give.
            If `out` cannot be written at the end, the error names a copy of the plan, and has it as `solution`.
        SolverError: If the solver fails in every way before there is a plan, or in a later stage.

    Examples:
        >>> from softsplit.cases import load_case
        >>> solution = solve(load_case("case5", load_scale=1.2), compare=True, workers=1)
        >>> solution.status, round(solution.objective), round(solution.comparison.saving)
        ('optimal', 2661, 7972)
    """
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    if not isinstance(polish_points, Sequence):
        raise InputError("polish_points takes operating points. Draw some with softsplit.envs.training_points.")
    if timeseries is not None:
        from softsplit.oracle.day_solving import solve_day  # loads the compiled code

        _check_for_a_day(method, polish or len(polish_points) > 0)
        check_method(method, solver, gap, seed, has_start=start is not None)
        return solve_day(
            grid,
            timeseries,
            mode,
            settings,
            gap=gap,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            seed=seed,
            start=start,
            progress=progress,
            compare=compare,
            ac=ac,
            voltage_band=voltage_band,
            out=out,
            overwrite=overwrite,
            activity=activity,
            finished=finished,
            own_seconds=own_seconds,
        )
    if isinstance(start, DaySolution):
        raise InputError("start is a day plan, and this study has no timeseries. Give one row: start=day.row(LABEL).")
    wanted = {"baselines": compare, "study": True, "polish": polish or len(polish_points) > 0, "ac": ac}
    load_engine()  # before the clock starts, as the first run compiles it
    shares = TimeShares(time_limit, [stage for stage, is_wanted in wanted.items() if is_wanted])
    for name in settings:
        check_choice("argument", name, SETTINGS)
    problem = Problem.define(grid, mode, **settings)
    if compare and problem.has_branch_actions and problem.may_split:
        without_splitting(problem)  # refuses now what cannot be compared
        shares.add("without splitting", WEIGHTS["without splitting"])
    left_out = LEFT_OUT_GROUPS.get(settings.get("preset", ""), "")
    wanted["left out"] = problem.n_couplers > 0 if left_out == "busbars" else bool(left_out)
    if wanted["left out"]:
        shares.add("left out", BUSBAR_WEIGHT if left_out == "busbars" else WEIGHTS["left out"])
    if ac:  # what the repair would refuse is refused now, and not after the long solve
        from softsplit.oracle.ac import parse_voltage_band, with_ac_data
        from softsplit.oracle.ac.flow.powerflow import load_solver

        voltage_band = parse_voltage_band(voltage_band)
        problem = problem.replace(grid=with_ac_data(problem.grid))
        load_solver()  # it takes seconds, which the stages then do not count on
    else:
        refuse_without_ac(voltage_band=voltage_band)
    check_method(method, solver, gap, seed, has_start=start is not None)
    earlier = None if start is None else load_solution(start)
    floor = None
    if earlier is not None and earlier.plan is not None and earlier.problem == problem:
        floor = Start(earlier, problem, ac, voltage_band)
    shares.keep_back(0.0 if own_seconds is None else own_seconds(problem))

    with keeping(out, overwrite) as checkpoints, Executor(workers, scheduler) as executor:
        options = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit}
        options |= {"workers": executor.workers, "seed": seed}
        run = _Run(problem, options, executor, shares, checkpoints, activity or (lambda *_: None), floor)
        if floor is not None:
            checkpoints.outdone = floor.outdoes if is_same_file(start, out) else floor.is_cheaper_than
        later_stages: dict[str, Callable[[Solution], Solution]] = {
            "polish": partial(run.polish, points=polish_points),
            "left out": partial(run.price_left_out, groups=left_out),
            "ac": partial(run.repair, voltage_band=voltage_band),
        }
        with shares.catching_interrupts():
            solution = run.study(compare, earlier, progress)
            stages = {stage: work for stage, work in later_stages.items() if wanted[stage]}
            return run.conclude(solution, stages, finished or (lambda _: None))


def _check_for_a_day(method: str, polishes: bool) -> None:
    check_choice("method", method, METHODS)
    if method != "fast":
        raise InputError(f"Method {method} solves one operating point. With a time series, leave out --method.")
    if polishes:
        raise InputError(
            "Polishing rewires for one dispatch, so it cannot keep a day's cost. Leave out --polish and "
            "--polish-points. To have every contingency count, give --objective sum."
        )


@dataclasses.dataclass
class _Run:
    """What the stages of one solve share."""

    problem: Problem
    options: dict[str, Any]
    executor: Executor
    shares: TimeShares
    checkpoints: Checkpoints
    activity: Callable[..., None]
    floor: Start | None
    repaired_so_far: Solution | None = None

    def stamped(self, solution: Solution, not_reached: Sequence[str] = ()) -> Solution:
        """A stage's solution with the options and the time of the whole solve."""
        options = {**solution.options, **self.options}
        options.pop("not_reached", None)
        if not_reached:
            options["not_reached"] = ", ".join(not_reached)
        if self.shares.interrupted:
            options["interrupted"] = True
        return dataclasses.replace(solution, options=options, seconds=self.shares.elapsed)

    def keep(self, draft: Solution, candidate: CheckedPlan) -> None:
        self.checkpoints.offer(self.stamped(draft), candidate)

    def conclude(
        self,
        solution: Solution,
        stages: dict[str, Callable[[Solution], Solution]],
        finished: Callable[[Solution], None],
    ) -> Solution:
        """Run the later stages while there is time. Whatever ends them, the last finished one is saved."""
        to_do = list(stages) if solution.plan is not None else []
        try:
            for stage in list(to_do):
                # Without time, the left-out outages are still listed, each as not priced.
                if self.shares.interrupted or (self.shares.over and stage != "left out"):
                    continue
                solution = self.stamped(solution, to_do)
                finished(solution)
                self.checkpoints.save(solution)
                solution = stages[stage](solution)
                to_do.remove(stage)
            if self.floor is not None:
                solution = self.floor.or_better_repaired(solution)
        except KeyboardInterrupt:  # a second Ctrl-C gives up the stage, but not the plan
            self.shares.interrupt()
        finally:
            if solution.ac is None and self.repaired_so_far is not None:  # whatever ended the repair, that much stays
                solution = self.repaired_so_far
            solution = self.stamped(solution, [stage for stage in to_do if stage != "ac" or solution.ac is None])
            finished(solution)
            self.checkpoints.finish(solution)
        return solution

    def study(self, compare: bool, start: Solution | None, progress: Callable[[Iteration], None] | None) -> Solution:
        """The study itself. Its baselines go first: they are quick, and leave it all the time that they do not use."""
        opf = closed = unsplit = rival = known = None
        try:
            if compare:
                opf, closed = self._baselines()
                rival = closed
                unsplit = self._without_splitting(closed)
                rival = closed if unsplit is None or unsplit.plan is None else unsplit
                # The references search as the paper does, and meet their baseline only at the end.
                if rival is not None and rival.plan is not None and self.options["method"] == "fast":
                    known = self._carried(rival)
            deadline = self.shares.start("study")

            def keep(draft: Solution, candidate: CheckedPlan) -> None:
                self.shares.leave_time_for_repair(deadline, repair_seconds(self.problem, self.executor.workers))
                self.keep(draft, candidate)

            solution = optimise(
                self.problem,
                self.executor,
                deadline,
                **{name: self.options[name] for name in ("method", "solver", "gap", "seed")},
                start=start,
                known=known,
                progress=progress,
                keep=keep,
            )
            if rival is not None and is_cheaper(rival, solution) and solution.status != "infeasible":
                solution = with_plan(solution, self._carried(rival), self.executor, Deadline(0.0))
        except KeyboardInterrupt:  # a further Ctrl-C, which does not wait for the final actions
            self.shares.interrupt()
            solution = self._best_at_hand(rival if known is not None else None)
        if self.floor is not None:
            solution = self.floor.or_cheaper(solution)
        if opf is None:
            return solution
        if not self.problem.has_branch_actions:
            return with_comparison(solution, cost_of(opf), cost_of(closed or solution))
        if closed is None or (unsplit is None and self.problem.may_split):  # a Ctrl-C came between the baselines
            return solution
        return with_comparison(solution, cost_of(opf), cost_of(closed), cost_of(unsplit or solution))

    def _carried(self, baseline: Solution) -> CheckedPlan:
        """A baseline's plan as one of the study."""
        return carry_plan(baseline.problem, baseline.as_candidate(), self.problem)

    def _best_at_hand(self, closed: Solution | None) -> Solution:
        """The last checkpoint or the plan without switching, whichever is cheaper. There may be neither."""
        self.checkpoints.close()
        best = self.checkpoints.latest or Solution(self.problem, "interrupted", self.options, 0.0)
        if closed is not None and is_cheaper(closed, best) and self.problem.has_branch_actions:
            draft = Solution(self.problem, "interrupted", self.options, 0.0)
            best = with_plan(draft, self._carried(closed), Executor(1), Deadline(0.0))
        elif closed is not None and is_cheaper(closed, best):
            # Neither its bounds nor its proofs of the cheapest actions hold where couplers may open.
            actions = {
                name: dataclasses.replace(action, proven=action.cost == 0) for name, action in closed.actions.items()
            }
            best = dataclasses.replace(
                closed, problem=self.problem, actions=actions, lower_bound=None, gap=None, history=()
            )
        return dataclasses.replace(best, status="interrupted", cause=None)

    def _baselines(self) -> tuple[Solution, Solution | None]:
        """The plain OPF, and the study without switching unless the study has none itself."""
        self.activity("solving the plain OPF")
        opf = optimise(plain_opf(self.problem), self.executor, self.shares.aside(), gap=BASELINE_GAP)
        deadline = self.shares.start("baselines")
        if not (self.problem.open_limit or self.problem.has_branch_actions):
            return opf, None
        return opf, self._baseline(without_switching(self.problem), "without switching", deadline, None)

    def _without_splitting(self, closed: Solution | None) -> Solution | None:
        """The study with its other actions alone, unless it has no others, or only those."""
        if not (self.problem.has_branch_actions and self.problem.may_split):
            return None
        problem = without_splitting(self.problem)
        known = None
        if closed is not None and closed.plan is not None:
            known = carry_plan(closed.problem, closed.as_candidate(), problem)
        return self._baseline(problem, "without splitting", self.shares.start("without splitting"), known)

    def _baseline(self, problem: Problem, name: str, deadline: Deadline, known: CheckedPlan | None) -> Solution:
        def keep(_: Solution, candidate: CheckedPlan) -> None:
            # Its plans are plans of the study, but its bounds do not bound the study.
            draft = Solution(self.problem, "interrupted", self.options, 0.0, cause=STILL_RUNNING)
            self.keep(draft, carry_plan(problem, candidate, self.problem))

        is_lp = not (problem.has_busbar_faults or problem.open_limit)
        return optimise(
            problem,
            self.executor,
            deadline,
            gap=BASELINE_GAP if is_lp else self.options["gap"],
            known=known,
            progress=lambda _: self.activity(f"solving {name}"),
            keep=keep if self.options["method"] == "fast" else None,
        )

    def polish(self, solution: Solution, points: Sequence[Injections]) -> Solution:
        def report(mean: float) -> None:
            self.activity(f"polishing: mean ${mean:,.2f}")

        return polish_within(solution, points, self.shares.start("polish"), report, self.keep)

    def price_left_out(self, solution: Solution, groups: str) -> Solution:
        self.activity("pricing the outages that the preset leaves out")
        left_out = price_left_out(solution, groups, self.executor, self.shares.start("left out"))
        return dataclasses.replace(solution, left_out=left_out)

    def repair(self, solution: Solution, voltage_band: Sequence[float] | str | None) -> Solution:
        from softsplit.oracle.ac import repair_ac

        def keep(repaired: Solution) -> None:
            if self.floor is None or not self.floor.claims_better_repair(repaired):
                self.repaired_so_far = repaired
                self.checkpoints.save(self.stamped(repaired))

        deadline = self.shares.start("ac")
        with deadline.catching_interrupts():
            return repair_ac(
                solution,
                voltage_band=voltage_band,
                executor=self.executor,
                deadline=deadline,
                progress=self.activity,
                keep=keep,
            )
