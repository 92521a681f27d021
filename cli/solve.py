"""`softsplit solve`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, dollars, progress_line, say, show_json


@o.with_groups
def solve(
    case: o.CaseArgument,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
    method: Annotated[str, Option(help="fast, paper (Algorithm 1) or extensive (Model 1 in one piece).")] = "fast",
    solver: Annotated[str, Option(help="Any Pyomo MILP solver, for paper and extensive.")] = "highs",
    gap: Annotated[float, Option(help="The relative gap that counts as optimal.")] = 0.001,
    time_limit: Annotated[float | None, Option(help="In seconds. Ctrl-C also keeps the best plan.")] = None,
    seed: Annotated[int, Option(help="For the local search.")] = 0,
    start: Annotated[Path | None, Option(help="A plan to go on from, also of another loading or mode.")] = None,
    polish: Annotated[
        bool, Option("--polish", help="Then lower the mean corrective cost, in the time that is left.")
    ] = False,
    polish_points: Annotated[
        int, Option(help="Polish for so many training operating points too.", min=0, max=10_000)
    ] = 0,
    out: Annotated[Path | None, Option(help="Save the solution as JSON.")] = None,
    top: Annotated[int, Option(help="How many of the worst contingencies to print.", min=0)] = 5,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find the cheapest plan that survives every contingency, and what to do after each."""
    from softsplit import oracle
    from softsplit.cases import load_case
    from softsplit.cli.briefing import show_solution
    from softsplit.common.storage import check_writable

    grid = load_case(case, **grid_options)
    if out is not None:
        check_writable(out, overwrite=overwrite)
    points = []
    if polish_points:
        from softsplit.envs.points import training_points

        points = training_points(oracle.Problem.define(grid, **settings), polish_points)
    polishing = polish or bool(points)

    with progress_line() as update:

        def report(step: oracle.Iteration) -> None:
            lower, upper = step.lower_bound, step.upper_bound
            width = "" if lower is None or upper is None else f", gap {(upper - lower) / max(abs(upper), 1):.2%}"
            update(f"best {dollars(upper)}, bound {dollars(lower)}{width} ({step.stage})")

        solution = oracle.solve(
            grid,
            method=method,
            solver=solver,
            gap=gap,
            time_limit=0.8 * time_limit if polishing and time_limit is not None and time_limit > 0 else time_limit,
            workers=workers,
            scheduler=scheduler,
            seed=seed,
            start=start,
            progress=report,
            **settings,
        )
        if polishing and solution.plan is not None and solution.status != "interrupted":
            left = None if time_limit is None else max(time_limit - solution.seconds, 0.1)
            solution = oracle.polish(
                solution,
                points=points,
                time_limit=left,
                progress=lambda mean: update(f"polishing: mean {dollars(mean)}"),
            )

    if out is not None and (solution.plan is not None or solution.status == "infeasible"):
        solution.save(out)
        say(f"Saved {out}")
    if json:
        show_json(solution.summary())
    else:
        show_solution(solution, top)
    if solution.plan is None:
        raise typer.Exit(Exit.INFEASIBLE if solution.status == "infeasible" else Exit.NO_PLAN)
