"""`softsplit verify` and `softsplit plot`, which read a saved plan."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show, show_json
from softsplit.oracle.model.wording import counted, dollars, joined

if TYPE_CHECKING:
    from softsplit.oracle import Coverage, Solution, Violation

#: One wrong number can break a limit in every state, so only the first violations are printed.
_SHOWN = 10


def verify(
    plan: o.PlanFile,
    ac: Annotated[bool, Option("--ac", help="Also run every state under AC power flow.")] = False,
    case: o.AcCase = None,
    voltage_band: o.VoltageBand = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Re-check a plan with plain linear algebra, without trusting the solver."""
    from softsplit import oracle
    from softsplit.oracle.verification import refuse_without_ac

    if not ac:
        refuse_without_ac(case=case, voltage_band=voltage_band)
    solution = oracle.load_solution(plan)
    check = None
    with progress_line() as update:
        update("checking every state")
        violations = oracle.verify(solution)
        if ac:
            from softsplit.oracle.ac import check_ac

            update("checking every state under AC power flow")
            check = check_ac(solution, case=case, voltage_band=voltage_band, workers=workers)
    coverage = oracle.coverage(solution)
    holds = not violations and (check is None or check.holds)

    if json:
        document: dict[str, object] = {
            "holds": holds,
            "objective": solution.objective,
            "n_contingencies": solution.n_contingencies,
        }
        document["warnings"] = list(solution.problem.grid.notes)
        document_ac = {} if check is None else {"ac": check.summary()}
        show_json(document | {"coverage": asdict(coverage), "violations": list(map(asdict, violations))} | document_ac)
    else:
        _show_verdict(plan, solution, violations, coverage, ac)
        if check is not None:
            from softsplit.cli.ac_briefing import print_ac

            print_ac(check, solution, top=0)
            show(f"\n{plan} {'holds' if check.holds else 'FAILS'} under AC power flow.")
    if not holds:
        raise typer.Exit(Exit.FAILED)


def _show_verdict(
    plan: Path, solution: "Solution", violations: Sequence["Violation"], coverage: "Coverage", ac: bool
) -> None:
    model = " of the DC model" if ac or solution.ac is not None else ""
    if violations:
        show(f"{plan} FAILS with {len(violations)} violation(s):")
        for violation in violations[:_SHOWN]:
            show(f"  {violation}")
    else:
        show(
            f"{plan} holds in the base case and all {solution.n_contingencies} contingencies{model}, "
            f"at {dollars(solution.objective)}."
        )
    missing = f", and leaves out {joined(coverage.missing)}" if coverage.missing else ""
    show(f"It covers {coverage.covered} of the grid's {coverage.total} N-1 outages{missing}.")
    if notes := solution.problem.grid.notes:
        show(f"The case was read with {counted(len(notes), 'warning')}, which this check does not cover:")
        for note in notes:
            show(f"  {note}")
    if solution.ac is not None and not ac:
        show("Its AC repair was not checked; add --ac for that.")


def plot(
    plan: o.PlanFile,
    contingency: Annotated[str | None, Option(help="Its name, such as line:1-2 (default: the worst).")] = None,
    out: Annotated[
        Path | None, Option(help="A .png, .svg or .pdf file (default: named after the contingency).")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw the grid after a contingency, before and after its corrective action."""
    from softsplit.cases import InputError
    from softsplit.cli.briefing import show_action
    from softsplit.cli.figures import save_figure
    from softsplit.common.errors import check_choice
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable
    from softsplit.oracle import explain, load_solution
    from softsplit.views.diagram import plot_contingency

    solution = load_solution(plan)
    solution.require_plan()
    problem = solution.problem
    if not problem.contingencies:
        raise InputError(f"{plan} has no contingency to draw. Solve it with some.")
    asked = contingency or solution.worst_contingency or problem.contingencies[0].name
    name = problem.contingencies[problem.contingency_index(asked)].name
    reason = explain(solution).reasons.get(name)
    out = out or Path(f"{plan.stem}-{re.sub(r'[^a-z0-9]+', '-', name.lower())}.png")
    check_choice("picture format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    with locked(out):
        check_writable(out, overwrite=overwrite)
        save_figure(plot_contingency(solution, name), out)
    show_action(solution, name, reason)
    say(f"Saved {out}")
