"""`softsplit solve`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.running import Output, after_ctrl_c, last_check, with_engine_loaded
from softsplit.cli.terminal import Exit, progress_line, say, show_json
from softsplit.common.deadline import Deadline
from softsplit.common.streams import printing_beside
from softsplit.oracle.model.wording import joined, total

if TYPE_CHECKING:
    from softsplit.oracle import Problem, Solution

#: Saving and explaining a plan takes about so long for each bus and contingency: 0.6 s for 1,354 × 1,510.
_REPORT_SECONDS = 4e-7
_STAGES = {"polish": "polishing", "left out": "pricing the outages that are left out", "ac": "the AC repair"}


@o.with_groups
def solve(
    case: o.CaseArgument,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
    timeseries: Annotated[
        Path | None, Option(help="A CSV file of operating points: choose one layout for all its rows.")
    ] = None,
    method: Annotated[str, Option(help="fast, paper (Algorithm 1) or extensive (Model 1 in one piece).")] = "fast",
    solver: Annotated[str, Option(help="Any Pyomo MILP solver, for paper and extensive.")] = "highs",
    gap: Annotated[float, Option(help="The relative gap that counts as optimal.")] = 0.001,
    time_limit: Annotated[
        float | None, Option(help="In seconds, for all stages together. Ctrl-C also keeps the best plan.")
    ] = None,
    seed: Annotated[int, Option(help="For the local search.")] = 0,
    start: Annotated[Path | None, Option(help="A plan to go on from, also of another loading or mode.")] = None,
    polish: Annotated[
        bool, Option("--polish", help="Then lower the mean corrective cost, in the time that is left.")
    ] = False,
    polish_points: Annotated[
        int, Option(help="Polish for so many training operating points too.", min=0, max=10_000)
    ] = 0,
    out: Annotated[Path | None, Option(help="Save the solution as JSON, and until then the best plan so far.")] = None,
    top: Annotated[int, Option(help="How many of the worst contingencies to print.", min=0)] = 5,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
    compare: Annotated[
        bool,
        Option(
            "--compare",
            help="Also solve a plain OPF, this study without switching, and with lines or shifters without splitting.",
        ),
    ] = False,
    ac: Annotated[bool, Option("--ac", help="Then repair the plan until it holds under AC power flow.")] = False,
    voltage_band: o.VoltageBand = None,
) -> None:
    """Find the cheapest plan that survives every contingency, and what to do after each."""
    clock = Deadline(time_limit)  # before the imports, which count too
    from softsplit import oracle
    from softsplit.cases import load_case
    from softsplit.oracle.day import DaySolution
    from softsplit.oracle.model.progress import relative_gap
    from softsplit.oracle.network.unavoidable import unavoidable_cost

    grid = load_case(case, **grid_options)
    clock = with_engine_loaded(clock)
    points = []
    if polish_points and timeseries is None:
        from softsplit.envs.episodes.points import training_points

        points = training_points(oracle.Problem.define(grid, **settings), polish_points)

    start_up_seconds = clock.elapsed

    studies: list[Problem] = []

    def own_seconds(problem: "Problem") -> float:
        studies.append(problem)  # this is asked before the first step is reported
        return start_up_seconds + _REPORT_SECONDS * grid.n_bus * len(problem.contingencies)

    results: list[Solution | DaySolution] = []
    output = Output(out)
    try:
        with progress_line() as update:

            def report(step: oracle.Iteration) -> None:
                is_score = studies[0].security.is_summed
                bounds = f"best {total(step.upper_bound, is_score)}, bound {total(step.lower_bound, is_score)}"
                # A day's gap leaves out the unavoidable cost of all its rows, which is not known here.
                has_gap = timeseries is None or not is_score
                if has_gap and step.lower_bound is not None and step.upper_bound is not None:
                    step_gap = relative_gap(step.lower_bound, step.upper_bound, unavoidable_cost(studies[0]))
                    bounds += f", gap {step_gap:.2%}"
                update(f"{bounds} ({step.stage})")

            solution: Solution | DaySolution = oracle.solve(
                grid,
                timeseries=timeseries,
                method=method,
                solver=solver,
                gap=gap,
                time_limit=time_limit,
                workers=workers,
                scheduler=scheduler,
                seed=seed,
                start=start,
                progress=report,
                compare=compare,
                polish=polish or (polish_points > 0 and timeseries is not None),
                polish_points=points,
                ac=ac,
                voltage_band=voltage_band,
                out=out,
                overwrite=overwrite,
                activity=update,
                finished=results.append,
                own_seconds=own_seconds,
                **settings,
            )
        has_plan = solution.objective is not None
        _say_what_was_saved(output, has_plan, solution.status)
    finally:
        if results:  # whatever happened after the last finished stage
            with printing_beside(out):
                if isinstance(result := results[-1], DaySolution):
                    from softsplit.cli.day import report_day

                    is_stopped = result.options.get("interrupted")
                    report_day(result, after_ctrl_c(clock) if is_stopped else clock, json, ac, voltage_band, workers)
                else:
                    _report(result, clock, top, json, ac, voltage_band, workers)
    if ac:
        output.say_how_to_go_on(solution)
    if not has_plan:
        raise typer.Exit(Exit.INFEASIBLE if solution.status == "infeasible" else Exit.NO_PLAN)


def _say_what_was_saved(output: Output, has_plan: bool, status: str) -> None:
    if output.is_unchanged:
        found = "nothing better" if has_plan else "no plan"
        say(f"{output.path} stays as it was, as this solve found {found}.")
    elif output.path is not None and (has_plan or status == "infeasible"):
        say(f"Saved {output.path}")


def _report(
    solution: "Solution", clock: Deadline, top: int, json: bool, ac: bool, band: str | None, workers: int | None
) -> None:
    """Print a solution, and with `ac` check it. Ctrl-C cuts the check short, and nothing in it loses the rest."""
    from softsplit.cli.briefing import show_solution
    from softsplit.oracle.explaining.summary import Summary

    if solution.options.get("interrupted"):
        clock = after_ctrl_c(clock)
    with clock.catching_interrupts():
        not_reached = _say_what_was_not_reached(solution)
        document = solution.summary()
        check = None
        try:
            if json:
                document = Summary(solution).to_dict()
            else:
                show_solution(solution, top)
                sys.stdout.flush()  # a kill may follow
            if ac and solution.plan is not None:
                from softsplit.cli import ac_briefing

                check = last_check(solution, clock, band, workers)
        finally:
            if json:
                document |= {"not_reached": not_reached}
                show_json(
                    document
                    | ({"ac": None if check is None else ac_briefing.ac_document(check, solution)} if ac else {})
                )
        if check is not None and not json:
            ac_briefing.print_ac(check, solution, top)


def _say_what_was_not_reached(solution: "Solution") -> list[str]:
    """Name the stages that did not run, and return their keys."""
    stages = [stage for stage in solution.options.get("not_reached", "").split(", ") if stage]
    if stages:
        outcome = " The plan is that of the DC model." if "ac" in stages else ""
        say(f"The solve ended without {joined([_STAGES[stage] for stage in stages])}.{outcome}")
    if solution.options.get("polish_finished") is False:
        say("Polishing was cut short. With more time it may lower the mean cost further.")
    return stages
