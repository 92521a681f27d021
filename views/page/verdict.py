"""The top of a plan's page: its settings, a card for each headline, and the tables behind those."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from softsplit.oracle import Explanation, Problem, Solution
from softsplit.oracle.ac import AcCheck
from softsplit.oracle.model.findings import Comparison, LeftOut
from softsplit.views.page.wording import counted, dollars

_STATUS = {
    "optimal": "Optimal within the gap asked for",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
    "infeasible": "Infeasible",
}
_LEFT_OUT_STATUS = {
    "cheapest": "cheapest action",
    "best_found": "best action found",
    "no_action": "no action survives it",
    "not_priced": "not priced in time",
}


class Card(NamedTuple):
    """A headline: what it is about, its figure, and a sentence or two. `link` is the id of a row that it leads to."""

    key: str
    label: str
    figure: str
    detail: str
    tone: Literal["", "good", "bad"] = ""
    link: str | None = None


class Appendix(NamedTuple):
    """A table that is folded away at the foot of the page."""

    key: str
    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def facts(problem: Problem) -> dict[str, str]:
    """The size of a study, and its settings by their names in the manual."""
    grid = problem.grid
    size = [counted(grid.n_bus, "bus", "buses"), counted(grid.n_branch, "branch", "branches")]
    if grid.n_converter:
        size.append(counted(grid.n_converter, "converter"))
    settings = problem.settings() | {"substations": problem.n_couplers, "contingencies": len(problem.contingencies)}
    shown = {"grid": ", ".join(size), "load": f"{grid.load_mw.sum() + grid.dc_load_mw.sum():,.0f} MW"}
    for name, value in settings.items():
        if value is not None:
            shown[name] = value if isinstance(value, str) else f"{value:,.10g}"
    return shown


def cards(solution: Solution, explanation: Explanation, ac: AcCheck | None) -> list[Card]:
    """The headlines of a solution, with or without a plan."""
    if solution.plan is None:
        cause = solution.cause or "No plan was found. Allow more time."
        return [Card("cost", "No plan", _STATUS[solution.status], cause, "bad")]
    found = [_cost_card(solution), _gap_card(solution), _security_card(solution, explanation)]
    if solution.comparison is not None:
        found.append(_saving_card(solution.comparison))
    return [*found, _ac_card(ac)]


def _cost_card(solution: Solution) -> Card:
    assert solution.objective is not None and solution.generation_cost is not None
    parts = f"Generation {dollars(solution.generation_cost)}, and security (Γ) {dollars(solution.security_cost or 0)}."
    return Card("cost", "Cost" if solution.ac is None else "Cost of the DC plan", dollars(solution.objective), parts)


def _gap_card(solution: Solution) -> Card:
    status = _STATUS[solution.status]
    if solution.gap is None or solution.lower_bound is None:
        return Card("gap", "Gap", "unknown", f"{status}. There is no lower bound.")
    detail = f"{status}. No plan costs less than {dollars(solution.lower_bound)}."
    percent = 100 * solution.gap
    figure = f"{percent:z.3f} %" if percent < 1 else f"{percent:.1f} %"
    return Card("gap", "Gap", figure, detail, "good" if solution.status == "optimal" else "")


def _security_card(solution: Solution, explanation: Explanation) -> Card:
    assert explanation.security is not None
    dearest = explanation.security.contingencies
    if not dearest:
        return Card("security", "What sets Γ", "nothing", explanation.security.text)
    worst = solution.worst_contingency if solution.worst_contingency in dearest else dearest[0]
    figure = f"{len(dearest):,} contingencies" if len(dearest) > 1 else worst
    return Card("security", "What sets Γ", figure, explanation.security.text, link=worst)


def _saving_card(comparison: Comparison) -> Card:
    if comparison.saving is None or comparison.saving_share is None:
        is_needed = comparison.without_switching.status == "infeasible"
        return Card("saving", "Splitting saves", "the plan" if is_needed else "unknown", comparison.text)
    figure = f"{dollars(comparison.saving)} ({100 * comparison.saving_share:z.1f} %)"
    return Card("saving", "Splitting saves", figure, comparison.text)


def _ac_card(ac: AcCheck | None) -> Card:
    if ac is None:
        return Card("ac", "In AC", "not checked", "All flows here are DC power flows, without voltages or losses.")
    n_states = len(ac.states)
    sentences = [f"{n_states - len(ac.unclean):,} of {counted(n_states, 'state')} clean."]
    if ac.repaired:
        cost = dollars(ac.objective)
        sentences.insert(0, f"The repaired plan costs {cost}, which is not proven optimal.")
    if ac.unclean:
        sentences.append(f"Worst is {ac.unclean[0].name}: {ac.unclean[0].violations[0]}.")
    if ac.faults:
        sentences.append(f"The stored plan has {counted(len(ac.faults), 'fault')}; the first: {ac.faults[0]}.")
    if ac.holds:
        return Card("ac", "In AC", "holds, once repaired" if ac.repaired else "holds", " ".join(sentences), "good")
    return Card("ac", "In AC", "does not hold", " ".join(sentences), "bad", ac.unclean[0].name if ac.unclean else None)


def appendices(solution: Solution) -> list[Appendix]:
    """The comparison, and the outages that were left out, where the solution has them."""
    found = []
    if solution.comparison is not None:
        found.append(_comparison_table(solution.comparison))
    if solution.left_out:
        found.append(_left_out_table(solution.left_out))
    return found


def _or_dash(value: float | None, pattern: str) -> str:
    return "–" if value is None else format(value, pattern)


def _comparison_table(comparison: Comparison) -> Appendix:
    studies = {
        "Plain OPF": comparison.opf,
        "Without switching": comparison.without_switching,
        "This study": comparison.study,
    }
    rows = [
        (name, _or_dash(cost.objective, ",.0f"), _or_dash(cost.gap, ".3%"), cost.status.replace("_", " "))
        for name, cost in studies.items()
    ]
    return Appendix("comparison", "What security costs and splitting saves", ("Study", "Cost $", "Gap", "Status"), rows)


def _left_out_table(left_out: Sequence[LeftOut]) -> Appendix:
    rows = [
        (out.contingency, _or_dash(out.cost, ",.0f"), _or_dash(out.shed_mw, ",.1f"), _LEFT_OUT_STATUS[out.status])
        for out in left_out
    ]
    heading = f"{counted(len(rows), 'outage')} left out of the study, with their cost under this plan"
    return Appendix("left-out", heading, ("Outage", "Cost $", "Shed MW", "Basis"), rows)
