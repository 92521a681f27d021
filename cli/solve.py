"""`softsplit solve`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show_json
from softsplit.oracle.model.wording import dollars


@o.with_groups
def solve(
    case: o.CaseArgument,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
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
        bool, Option("--compare", help="Also solve a plain OPF, and this study without switching.")
    ] = False,
    ac: Annotated[bool, Option("--ac", help="Then repair the plan until it holds under AC power flow.")] = False,
    voltage_band: o.VoltageBand = None,
) -> None:
    """Find the cheapest plan that survives every contingency, and what to do after each."""
    from softsplit import oracle
    from softsplit.cases import load_case
    from softsplit.cli.briefing import show_solution
    from softsplit.oracle.explaining.summary import Summary
    from softsplit.oracle.model.progress import relative_gap

    grid = load_case(case, **grid_options)
    points = []
    if polish_points:
        from softsplit.envs.points import training_points

        points = training_points(oracle.Problem.define(grid, **settings), polish_points)

    with progress_line() as update:

        def report(step: oracle.Iteration) -> None:
            bounds = f"best {dollars(step.upper_bound)}, bound {dollars(step.lower_bound)}"
            if step.lower_bound is not None and step.upper_bound is not None:
                bounds += f", gap {relative_gap(step.lower_bound, step.upper_bound):.2%}"
            update(f"{bounds} ({step.stage})")

        solution = oracle.solve(
            grid,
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
            polish=polish,
            polish_points=points,
            ac=ac,
            voltage_band=voltage_band,
            out=out,
            overwrite=overwrite,
            activity=update,
            **settings,
        )
        check = None
        if ac and solution.plan is not None:
            from softsplit.oracle.ac import check_ac

            update("checking every state under AC power flow")
            check = check_ac(solution, voltage_band=voltage_band, workers=workers)

    if out is not None and (solution.plan is not None or solution.status == "infeasible"):
        say(f"Saved {out}")
    if check is not None and solution.ac is None:
        say("Interrupted before the AC repair, so the plan is that of the DC model.")
    if json:
        document = Summary(solution).to_dict()
        if ac:
            document["ac"] = None if check is None else check.summary()
        show_json(document)
    else:
        show_solution(solution, top)
        if check is not None:
            from softsplit.cli.ac_briefing import print_ac

            print_ac(check, solution, top)
    if solution.plan is None:
        raise typer.Exit(Exit.INFEASIBLE if solution.status == "infeasible" else Exit.NO_PLAN)
