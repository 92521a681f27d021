"""`softsplit verify` and `softsplit plot`, which read a saved plan."""

import re
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, dollars, say, show

_SHOWN = 10


def verify(plan: o.PlanFile) -> None:
    """Re-check a plan with plain linear algebra, without trusting the solver."""
    from softsplit import oracle

    solution = oracle.load_solution(plan)
    violations = oracle.verify(solution)
    if not violations:
        show(
            f"{plan} holds in the base case and all {solution.n_contingencies} contingencies, "
            f"at {dollars(solution.objective)}."
        )
        return
    show(f"{plan} FAILS with {len(violations)} violation(s):")
    for violation in violations[:_SHOWN]:
        show(f"  {violation}")
    raise typer.Exit(Exit.FAILED)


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
    from softsplit.common.storage import check_writable
    from softsplit.oracle import load_solution
    from softsplit.views.diagram import plot_contingency

    solution = load_solution(plan)
    solution.require_plan()
    if not solution.actions:
        raise InputError(f"{plan} has no contingency to draw. Solve it with some.")
    name = contingency or solution.worst_contingency or next(iter(solution.actions))
    check_choice("contingency", name, solution.actions)
    out = out or Path(f"{plan.stem}-{re.sub(r'[^a-z0-9]+', '-', name)}.png")
    check_choice("picture format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    check_writable(out, overwrite=overwrite)
    save_figure(plot_contingency(solution, name), out)
    show_action(solution, name)
    say(f"Saved {out}")
