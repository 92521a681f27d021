"""`softsplit verify`, `plot` and `row`, which read a saved plan."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import Exit, progress_line, say, show, show_json, show_wrapped
from softsplit.common.errors import InputError
from softsplit.oracle.model.wording import counted, joined, total

if TYPE_CHECKING:
    from softsplit.oracle import Coverage, Solution, Violation
    from softsplit.oracle.auditing.looser_limits import LooserLimit

#: One wrong number can break a limit in every state, so only the first violations are printed.
_SHOWN = 10
#: So many of each kind's missing outages are named. `--json` has them all.
_MISSING_SHOWN = 3
_CASE = "The case that the plan was solved on: to compare their limits, and for the AC data of a plan that holds none."
Row = Annotated[str | None, Option(help="Of a day plan, the label of the one row to take.")]


def load_plan(path: Path, row: str | None) -> "Solution":
    """A plan file's solution, or that of one row of a day plan."""
    from softsplit.oracle import load_solution
    from softsplit.oracle.day import is_day_plan, load_day

    if not is_day_plan(path):
        solution = load_solution(path)
        if row is not None:
            raise InputError(f"{path} is the plan of one operating point, and has no rows. Give a day plan, or no row.")
        return solution
    day = load_day(path)
    if row is None:
        raise InputError(f"{path} is a day plan. Choose one of its rows with --row: {joined(day.labels)}.")
    return day.row(row)


def named_after(path: Path, row: str | None) -> str:
    """The start of the name of a file that is made from a plan, or from one row of a day plan."""
    return path.stem if row is None else f"{path.stem}-{_in_a_file_name(row)}"


def _in_a_file_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower())


def verify(
    plan: o.PlanFile,
    ac: Annotated[bool, Option("--ac", help="Also run every state under AC power flow.")] = False,
    case: Annotated[str | None, Option(help=_CASE)] = None,
    voltage_band: o.VoltageBand = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Re-check a plan with plain linear algebra, without trusting the solver."""
    from softsplit import oracle
    from softsplit.oracle.auditing.looser_limits import case_of, looser_limits
    from softsplit.oracle.day import is_day_plan
    from softsplit.oracle.explaining.summary import Summary
    from softsplit.oracle.model.assumptions import assumptions
    from softsplit.oracle.verification import dc_violations, load_with_summary, refuse_without_ac

    if not ac:
        refuse_without_ac(voltage_band=voltage_band)
    if is_day_plan(plan):
        raise typer.Exit(0 if _verify_day(plan, ac, case, voltage_band, workers, json) else Exit.FAILED)
    solution, summary = load_with_summary(plan)
    source = case_of(solution.problem.grid, case)
    check = None
    with progress_line() as update:
        update("checking every state")
        violations = dc_violations(solution, summary)
        if ac:
            from softsplit.oracle.ac import check_ac

            update("checking every state under AC power flow")
            check = check_ac(solution, case=case, voltage_band=voltage_band, workers=workers)
    coverage = oracle.coverage(solution)
    looser = looser_limits(solution, case=source, voltage_band=check.voltage_band if check else None)
    tolerances = _tolerances(ac)
    holds = not violations and (check is None or check.holds)

    if json:
        document = {
            "holds": holds,
            "objective": solution.objective,
            "n_contingencies": solution.n_contingencies,
            "warnings": list(solution.problem.grid.notes),
            "coverage": asdict(coverage),
            "violations": list(map(asdict, violations)),
            "looser_limits": list(map(asdict, looser)),
            "assumed": list(assumptions(solution.problem)),
            "compared_with": None if source is None else source.name,
            "tolerances": tolerances,
        }
        if check is not None:
            from softsplit.cli.ac_briefing import ac_document

            document["ac"] = ac_document(check, solution)
        show_json(document)
    else:
        _show_verdict(plan, solution, violations, ac)
        _show_looser([limit for limit in looser if limit.limit != "voltage_band"])
        if assumed := Summary(solution).assumed:
            show_wrapped(assumed)
        _show_tolerances(tolerances)
        if source is None:
            show("Its copy of the grid was taken as it is; --case compares the limits with the case's.")
        _show_coverage(solution, coverage)
        _show_unchecked(solution, ac)
        if check is not None:
            from softsplit.cli.ac_briefing import print_ac

            print_ac(check, solution, top=0)
            show(f"\n{plan} {'holds' if check.holds else 'FAILS'} under AC power flow.")
            _show_looser(looser)
    if not holds:
        raise typer.Exit(Exit.FAILED)


def _verify_day(plan: Path, ac: bool, case: str | None, band: str | None, workers: int | None, json: bool) -> bool:
    """Check every row, the layout and the totals, print the result, and say whether all of it holds."""
    from softsplit import oracle
    from softsplit.cli.day import show_ac
    from softsplit.oracle.auditing.looser_limits import case_of
    from softsplit.oracle.day.solution import load_with_summaries
    from softsplit.oracle.day.summary import DaySummary
    from softsplit.oracle.day_verification import day_violations
    from softsplit.oracle.model.assumptions import assumptions

    day, summaries = load_with_summaries(plan)
    first = day.solutions[0]
    source = case_of(day.problem.grid, case)
    checks = []
    with progress_line() as update:
        violations = day_violations(day, summaries, lambda done, total: update("rows checked", done, total))
        for done, solution in enumerate(day.solutions if ac else ()):
            from softsplit.oracle.ac import check_ac

            update("rows checked under AC power flow", done, len(day.labels))
            checks.append(check_ac(solution, case=case, voltage_band=band, workers=workers))
    summary = DaySummary(day)
    looser = summary.looser_limits(source, [check.voltage_band for check in checks])
    coverage = oracle.coverage(replace(first, problem=day.problem))
    holds_in_ac = all(check.holds for check in checks)
    if json:
        document = {
            "holds": not violations and holds_in_ac,
            "objective": day.objective,
            "rows": list(day.labels),
            "n_contingencies": first.n_contingencies,
            "warnings": list(day.problem.grid.notes),
            "coverage": asdict(coverage),
            "violations": list(map(asdict, violations)),
            "looser_limits": list(map(asdict, looser)),
            "assumed": list(assumptions(day.problem)),
            "compared_with": None if source is None else source.name,
            "tolerances": _tolerances(ac),
        }
        in_ac = {label: check.summary() for label, check in zip(day.labels, checks, strict=False)}
        show_json(document | ({"ac": in_ac} if ac else {}))
        return not violations and holds_in_ac
    if violations:
        _show_violations(plan, violations)
    else:
        at = f"{'a score of ' if day.problem.security.is_summed else ''}{summary.total(day.objective)}"
        show(f"{plan} holds in the DC model, in {summary.size} on one layout, at {at}.")
    _show_looser(looser)
    if assumed := summary.of_a_row.assumed:
        show_wrapped(assumed)
    _show_tolerances(_tolerances(ac))
    if source is None:
        show("Its copy of the grid was taken as it is; --case compares the limits with the case's.")
    _show_coverage(first, coverage)
    _show_unchecked(first, ac)
    if ac:
        show_ac(day, checks)
        show(f"\n{plan} {'holds' if holds_in_ac else 'FAILS'} under AC power flow.")
    return not violations and holds_in_ac


def _show_violations(plan: Path, violations: Sequence["Violation"]) -> None:
    show(f"{plan} FAILS with {len(violations)} violation(s):")
    for violation in violations[:_SHOWN]:
        show(f"  {violation}")


def _show_verdict(plan: Path, solution: "Solution", violations: Sequence["Violation"], ac: bool) -> None:
    model = " of the DC model" if ac or solution.ac is not None else ""
    is_score = solution.problem.objective == "sum"
    if violations:
        _show_violations(plan, violations)
    else:
        show(
            f"{plan} holds in the base case and all {solution.n_contingencies} contingencies{model}, "
            f"at {'a score of ' if is_score else ''}{total(solution.objective, is_score)}."
        )


def _show_looser(looser: Sequence["LooserLimit"]) -> None:
    if looser:
        show("That is by limits which are looser than the case's or the usual ones:")
    for limit in looser:
        show_wrapped(limit.text, "  ", 4)


def _show_coverage(solution: "Solution", coverage: "Coverage") -> None:
    show("Of the grid's single outages, it covers:")
    width = max((len(kind.kind) for kind in coverage.by_kind), default=0)
    for kind in coverage.by_kind:
        count = f"{kind.covered:,} of {kind.total:,}"
        if kind.missing:
            count = (
                f"{count}, not {joined(kind.missing, _MISSING_SHOWN)}" if kind.covered else f"none of {kind.total:,}"
            )
        show(f"  {kind.kind:<{width}}  {count}")
    if solution.left_out:
        show(f"It lists {counted(len(solution.left_out), 'outage')} as left out, with costs that were not checked.")


def _show_unchecked(solution: "Solution", ac: bool) -> None:
    if notes := solution.problem.grid.notes:
        show(f"The case was read with {counted(len(notes), 'warning')}, which this check does not cover:")
        for note in notes:
            show(f"  {note}")
    if solution.ac is not None and not ac:
        show("Its AC repair was not checked; add --ac for that.")


def _tolerances(ac: bool) -> dict[str, dict[str, float]]:
    """By how much a limit may be passed unnoticed, in each model that was checked."""
    from softsplit.oracle.verification import TOLERANCE_MW, TOLERANCE_RAD

    tolerances = {"dc": {"power": TOLERANCE_MW, "angle": TOLERANCE_RAD}}
    if ac:
        from softsplit.oracle.ac.flow.limits import TOLERANCE

        tolerances["ac"] = dict(TOLERANCE)
    return tolerances


def _show_tolerances(tolerances: Mapping[str, Mapping[str, float]]) -> None:
    text = "A limit counts as met to within {power:g} MW or {angle:g} rad".format_map(tolerances["dc"])
    if "ac" in tolerances:
        in_ac = "{overload:.1%} of a rating, {voltage:g} p.u., {reactive:g} Mvar, {active:g} MW or {angle:g} rad"
        text += ", and in AC to within " + in_ac.format_map(tolerances["ac"])
    show_wrapped(f"{text}.")


def plot(
    plan: o.PlanFile,
    contingency: Annotated[str | None, Option(help="Its name, such as line:1-2 (default: the worst).")] = None,
    out: Annotated[
        Path | None, Option(help="A .png, .svg or .pdf file (default: named after the contingency).")
    ] = None,
    overwrite: o.Overwrite = False,
    row: Row = None,
) -> None:
    """Draw the grid after a contingency, before and after its corrective action."""
    from softsplit.cli.briefing import show_action
    from softsplit.cli.figures import save_figure
    from softsplit.common.errors import check_choice
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable
    from softsplit.oracle import explain
    from softsplit.views.diagram import plot_contingency

    solution = load_plan(plan, row)
    solution.require_plan()
    problem = solution.problem
    if not problem.contingencies:
        raise InputError(f"{plan} has no contingency to draw. Solve it with some.")
    asked = contingency or solution.worst_contingency or problem.contingencies[0].name
    name = problem.contingencies[problem.contingency_index(asked)].name
    reason = explain(solution).reasons.get(name)
    out = out or Path(f"{named_after(plan, row)}-{_in_a_file_name(name)}.png")
    check_choice("picture format", out.suffix.lower(), (".png", ".svg", ".pdf"))
    with locked(out):
        check_writable(out, overwrite=overwrite)
        save_figure(plot_contingency(solution, name), out)
    show_action(solution, name, reason)
    say(f"Saved {out}")


def row(
    day: Annotated[Path, Argument(help="A file from `softsplit solve --timeseries --out`.", show_default=False)],
    label: Annotated[str, Argument(help="The row's label in the time series.", show_default=False)],
    out: Annotated[Path | None, Option(help="The plan file to write (default: named after the row).")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Save one row of a day plan as a plan by itself, which every other command takes."""
    from softsplit.common.locks import locked
    from softsplit.common.storage import check_writable

    solution = load_plan(day, label)
    solution.require_plan()
    out = out or day.with_name(f"{named_after(day, label)}.json")
    with locked(out):
        check_writable(out, overwrite=overwrite)
        solution.save(out)
    say(f"Saved {out}")
