"""`softsplit verify` and `softsplit plot`, which read a saved plan."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, dollars, say, show, show_json

if TYPE_CHECKING:
    from softsplit.oracle import Coverage

#: One wrong number can break a limit in every state, so only the first violations are printed.
_SHOWN = 10


def verify(plan: o.PlanFile, json: o.Json = False) -> None:
    """Re-check a plan with plain linear algebra, without trusting the solver."""
    from softsplit import oracle

    solution = oracle.load_solution(plan)
    violations = oracle.verify(solution)
    coverage = oracle.coverage(solution)
    holds = not violations
    if json:
        verdict = {"holds": holds, "objective": solution.objective, "n_contingencies": solution.n_contingencies}
        show_json(verdict | {"coverage": asdict(coverage), "violations": list(map(asdict, violations))})
    elif violations:
        show(f"{plan} FAILS with {len(violations)} violation(s):")
        for violation in violations[:_SHOWN]:
            show(f"  {violation}")
    else:
        show(
            f"{plan} holds in the base case and all {solution.n_contingencies} contingencies, "
            f"at {dollars(solution.objective)}."
        )
    if not json:
        show(_coverage_line(coverage))
    if not holds:
        raise typer.Exit(Exit.FAILED)


def _coverage_line(coverage: "Coverage") -> str:
    from softsplit.oracle.wording import joined

    line = f"It covers {coverage.covered} of the grid's {coverage.total} N-1 outages"
    return f"{line}, and leaves out {joined(coverage.missing)}." if coverage.missing else f"{line}."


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
