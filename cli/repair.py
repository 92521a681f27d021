"""`softsplit repair`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from softsplit.cli import options as o
from softsplit.cli.running import Output, after_ctrl_c, last_check, with_engine_loaded
from softsplit.cli.terminal import progress_line, say, show, show_json
from softsplit.common.deadline import Deadline
from softsplit.common.errors import InputError
from softsplit.common.streams import printing_beside


def repair(
    plan: o.PlanFile,
    out: Annotated[Path | None, Option(help="Where to save the repaired plan (default: in place).")] = None,
    time_limit: Annotated[
        float | None, Option(help="In seconds. Run the same command again to go on, also after a kill.")
    ] = None,
    voltage_band: o.VoltageBand = None,
    switchable_shunts: Annotated[
        str | None,
        Option(
            help="The buses whose shunt an action may disconnect: all, none, or such as 6,14 (default: the plan's)."
        ),
    ] = None,
    case: o.AcCase = None,
    top: Annotated[int, Option(help="How many of the worst contingencies to print.", min=0)] = 5,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Repair a saved plan until it holds under AC power flow, saving it on the way."""
    clock = Deadline(time_limit)  # before the imports, which count too
    from softsplit import oracle
    from softsplit.cli.ac_briefing import ac_document, print_ac
    from softsplit.oracle.day import DaySolution, is_day_plan
    from softsplit.oracle.explaining.summary import Summary

    clock = with_engine_loaded(clock)
    output = Output(out or plan)
    with progress_line() as update:
        update("reading the plan")
        shared: dict[str, Any] = {"out": out, "overwrite": overwrite, "voltage_band": voltage_band}
        shared |= {"workers": workers, "scheduler": scheduler, "progress": update, "deadline": clock}
        solution: oracle.Solution | DaySolution
        if not is_day_plan(plan):
            solution = oracle.repair(
                plan, time_limit=time_limit, switchable_shunts=switchable_shunts, case=case, **shared
            )
        elif switchable_shunts is None and case is None:
            from softsplit.oracle.day_solving import repair_day

            solution = repair_day(plan, **shared)
        else:
            raise InputError(
                f"{plan} is a day plan, which keeps its own AC data and shunts. "
                "Leave out --case and --switchable-shunts, or give them to `softsplit solve`."
            )
    if output.is_unchanged:
        say(f"{output.path} stays as it was, as it holds a finished repair. To repair it afresh, pass --overwrite.")
    else:
        say(f"Saved {output.path}")
    if clock.interrupted:
        clock = after_ctrl_c(clock)
    with printing_beside(out), clock.catching_interrupts():
        if isinstance(solution, DaySolution):
            from softsplit.cli.day import report_day

            report_day(solution, clock, json, True, None, workers)
        elif json:
            show_json(solution.summary() | {"ac": ac_document(last_check(solution, clock, None, workers), solution)})
        else:
            check = last_check(solution, clock, None, workers)
            show(f"{Summary(solution).study}, {solution.n_contingencies} contingencies")
            print_ac(check, solution, top)
    output.say_how_to_go_on(solution)
