"""The top of a plan's page: its settings, a card for each headline, and the tables behind those."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from softsplit.oracle import Explanation, Problem, Solution
from softsplit.oracle.ac import AcCheck
from softsplit.oracle.auditing.looser_limits import looser_limits
from softsplit.oracle.explaining.steps import by_verb, sentence
from softsplit.oracle.explaining.summary import LEFT_OUT_HEADER, PARTS_HEADER, Summary, actions_needed
from softsplit.oracle.explaining.taps import worst_at_taps
from softsplit.oracle.explaining.unmonitored import unmonitored_overloads
from softsplit.oracle.explaining.verdict import strain_of
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.branch_actions import RegulatedShifters
from softsplit.oracle.model.wording import counted, joined, megawatts, whole_dollars

#: How a link names the DC plan, and its AC check or repair.
DC_KEY = "dc"
AC_KEY = "ac"
#: A card names so many outages, and a setting so many branches, the count of the rest included.
_MOST_NAMES = 4
_STATUS = {
    "optimal": "Optimal within the gap asked for",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
    "infeasible": "Infeasible",
}


class Card(NamedTuple):
    """A headline: what it is about, its figure, and a sentence or two. It may `link` to a row of a `plan`."""

    key: str
    label: str
    figure: str
    detail: str
    tone: Literal["", "good", "bad"] = ""
    link: str | None = None
    plan: str = DC_KEY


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
    settings: dict[str, Any] = problem.settings() | {
        "substations": problem.n_couplers,
        "contingencies": len(problem.contingencies),
    }
    if isinstance(problem.weight, tuple):
        settings["weight"] = "by contingency"
    if isinstance(settings.get("switchable_shunts"), list):
        settings["switchable_shunts"] = len(problem.switchable_shunts)
    if problem.monitored is not None:
        settings["monitored"] = f"{len(problem.monitored):,} of {size[1]}"
    if isinstance(problem.reserve, tuple):
        settings["reserve"] = (
            f"{megawatts(sum(unit.mw for unit in problem.reserve))} at {counted(len(problem.reserve), 'unit')}"
        )
    for name in ("switchable_lines", "phase_shifters"):
        if isinstance(settings.get(name), list):
            settings[name] = joined(settings[name], _MOST_NAMES)
    if problem.phase_shifters:  # these matter at their defaults too
        has_own_ranges = isinstance(problem.phase_shifters, RegulatedShifters)
        settings["max_shift_deg"] = None if has_own_ranges else problem.max_shift_deg
        settings["shift_price"] = problem.shift_price
    shown = {"grid": ", ".join(size), "load": f"{grid.load_mw.sum() + grid.dc_load_mw.sum():,.0f} MW"}
    for name, value in settings.items():
        if value is not None:
            shown[name] = value if isinstance(value, str) else f"{value:,.10g}"
    return shown


def finding_cards(solution: Solution) -> list[Card]:
    """What the plan means for a control room, each with a link to the outage that it is most about."""
    if solution.plan is None:
        return []
    strain = strain_of(solution.problem, solution.plan)
    actions = solution.actions
    links = {
        "shed_mw": max(actions, key=lambda name: actions[name].shed_mw, default=None),
        "peak_loading": strain.peak_at[1] if strain.peak_at else None,
        "above_short_term": next(iter(strain.above_mw), None),
        "most_open": max(actions, key=lambda name: int(actions[name].open.sum()), default=None),
        "moved": BASE,
    }
    if (at_taps := worst_at_taps(solution)) is not None:
        links["loading_at_taps"] = at_taps.contingency or BASE
    if overloads := unmonitored_overloads(solution):
        links["unmonitored_overloads"] = overloads[0].contingency or BASE
    suffix = "" if solution.ac is None else " in the DC plan"
    return [
        Card(
            finding.key,
            finding.label.capitalize() + suffix,
            finding.figure,
            finding.detail,
            "bad" if finding.is_bad else "",
            links.get(finding.key) if finding.figure != "none" else None,
        )
        for finding in Summary(solution).findings
    ]


def cards(solution: Solution, explanation: Explanation, ac: AcCheck | None) -> list[Card]:
    """The headlines on a solution's costs, with or without a plan."""
    if solution.plan is None:
        cause = solution.cause or Summary(solution).no_plan
        return [Card("cost", "No plan", _STATUS[solution.status], cause, "bad")]
    found = [_cost_card(solution), _gap_card(solution), _security_card(solution, explanation)]
    if solution.comparison is not None:
        found.append(_saving_card(Summary(solution)))
    return [*found, _ac_card(solution, ac)]


def _cost_card(solution: Solution) -> Card:
    assert solution.objective is not None
    summary = Summary(solution)
    names = {"security cost": _security_name(solution.problem), "move cost": "moves", "overload cost": "overloads"}
    *parts, last = (f"{names.get(part, 'Generation')} {whole_dollars(cost)}" for part, cost in summary.cost_parts)
    detail = f"{', '.join(parts)}, and {last}. {summary.score}".strip()
    label = ("Score" if summary.score else "Cost") + ("" if solution.ac is None else " of the DC plan")
    return Card("cost", label, whole_total(solution, solution.objective), detail)


def whole_total(solution: Solution, total: float) -> str:
    """A total in whole dollars, or without their sign where it is a score."""
    return whole_dollars(total).replace("$", "" if Summary(solution).score else "$")


def _verb(solution: Solution) -> str:
    return "scores" if Summary(solution).score else "costs"


def _security_name(problem: Problem) -> str:
    return "security (all actions)" if problem.security.is_summed else "security (Γ)"


def _gap_card(solution: Solution) -> Card:
    status = _STATUS[solution.status]
    if solution.gap is None or solution.lower_bound is None:
        return Card("gap", "Gap", "unknown", f"{status}. There is no lower bound.")
    detail = f"{status}. No plan {_verb(solution)} less than {whole_total(solution, solution.lower_bound)}."
    if solution.unavoidable_cost:
        detail += f" The gap leaves out {whole_dollars(solution.unavoidable_cost)} that is unavoidable."
    percent = 100 * solution.gap
    figure = f"{percent:z.3f} %" if percent < 1 else f"{percent:.1f} %"
    return Card("gap", "Gap", figure, detail, "good" if solution.status == "optimal" else "")


def _security_card(solution: Solution, explanation: Explanation) -> Card:
    assert explanation.security is not None
    dearest = explanation.security.contingencies
    detail = f"{actions_needed(solution, explanation)}. {explanation.security.text}"
    label = "Largest parts of the security cost" if solution.problem.security.is_summed else "What sets Γ"
    label += "" if solution.ac is None else " in the DC plan"
    if not dearest:
        return Card("security", label, "nothing", detail)
    worst = solution.worst_contingency if solution.worst_contingency in dearest else dearest[0]
    figure = f"{len(dearest):,} contingencies" if len(dearest) > 1 else solution.problem.caption(worst)
    return Card("security", label, figure, detail, link=worst)


def _saving_card(summary: Summary) -> Card:
    actions, comparison = summary.credited_actions, summary.comparison
    assert comparison is not None
    text = summary.comparison_text
    if comparison.saving is None or comparison.saving_share is None:
        is_needed = comparison.baseline.status == "infeasible"
        return Card("saving", f"{actions} saves", "the plan" if is_needed else "unknown", text)
    share = f"{100 * comparison.saving_share:z.1f} %"
    if comparison.is_score:
        return Card("saving", f"{actions} lowers the score by", share, text)
    figure = f"{whole_dollars(comparison.saving)} ({share})"
    return Card("saving", f"{actions} saves", figure, text)


def repaired_total(solution: Solution, ac: AcCheck) -> str:
    """What a repaired plan costs or scores with its losses, which are unknown if the intact grid diverges."""
    if ac.total_cost is None:
        return f"{_verb(solution)} {whole_total(solution, ac.objective)} without losses"
    return f"{_verb(solution)} {whole_total(solution, ac.total_cost)} with losses"


def _ac_card(solution: Solution, ac: AcCheck | None) -> Card:
    if ac is None:
        return Card("ac", "In AC", "not checked", "All flows here are DC power flows, without voltages or losses.")
    unclean = [state for state in ac.unclean if state.reached]
    sentences = [f"{sum(state.clean for state in ac.states):,} of {counted(len(ac.states), 'state')} clean."]
    if ac.not_reached:
        sentences.append(f"{len(unclean):,} not clean, and {len(ac.not_reached):,} not checked in time.")
    if ac.voltage_band is not None:
        low_pu, high_pu = ac.voltage_band
        sentences.append(f"After a contingency, voltages of {low_pu:g} to {high_pu:g} p.u. count as clean.")
    if ac.repaired:
        security = f"{_security_name(solution.problem)} {whole_dollars(ac.security_cost)}"
        others = {"losses": ac.loss_cost or 0.0, "moves": ac.move_cost, "overloads": ac.overload_cost}
        between = "".join(f"{name} {whole_dollars(cost)}, " for name, cost in others.items() if cost)
        parts = f"generation {whole_dollars(ac.generation_cost)}, {between}and {security}"
        total = repaired_total(solution, ac)
        meaning = "That is not proven optimal." if ac.holds else "That is not the cost of a secure plan."
        sentences.insert(0, f"The repaired plan {total}: {parts}. {meaning}")
        if (found := ac.verdict())["shedding"]:
            sentences.append(f"It sheds {megawatts(found['shed_mw'])} in {counted(found['shedding'], 'outage')}.")
    if above := list(ac.above_short_term):
        sentences.append(f"Short-term limits are exceeded before any action after {joined(above, _MOST_NAMES)}.")
    if overloaded := [f"{each.branch} ({each.loading:.1%})" for each in ac.unmonitored_overloads]:
        sentences.append(f"Not monitored, and overloaded: {joined(overloaded, _MOST_NAMES)}.")
    if diverging := list(ac.diverging_before_action):
        sentences.append(f"There is no power flow before the action after {joined(diverging, _MOST_NAMES)}.")
    if solution.ac is not None and solution.ac.not_reached:
        sentences.append(f"The repair did not reach {counted(len(solution.ac.not_reached), 'state')} in time.")
    elif solution.ac is not None and not solution.ac.finished:
        sentences.append("The repair was cut short.")
    if unclean:
        sentences.append(f"Worst is {unclean[0].name}: {unclean[0].violations[0]}. {unclean[0].cause}".strip())
    if ac.faults:
        sentences.append(f"The stored plan has {counted(len(ac.faults), 'fault')}; the first: {ac.faults[0]}.")
    if ac.holds:
        return Card("ac", "In AC", "holds, once repaired" if ac.repaired else "holds", " ".join(sentences), "good")
    if not unclean and not ac.faults:
        return Card("ac", "In AC", "not fully checked", " ".join(sentences), "bad")
    return Card(
        "ac", "In AC", "does not hold", " ".join(sentences), "bad", unclean[0].name if unclean else None, AC_KEY
    )


def looser_limit_notes(solution: Solution) -> list[str]:
    """At most one note, on the settings that ask less of a plan than its case does. The AC card names its own band."""
    texts = [limit.text for limit in looser_limits(solution)]
    return [" ".join(["Some limits are looser than the case's or the usual ones.", *texts])] if texts else []


def appendices(solution: Solution) -> list[Appendix]:
    """The comparison, the moves from the file's schedule, unmonitored overloads and left-out outages, if any."""
    summary = Summary(solution)
    moves = [(sentence(move),) for alike in by_verb(summary.schedule_operations).values() for move in alike]
    compared = f"What security costs and {summary.credited_actions.lower()} saves"
    overloads = [
        (each.branch, f"{each.loading:.1%}", each.when(solution.problem)) for each in unmonitored_overloads(solution)
    ]
    tables = [
        Appendix(
            "unmonitored", "Overloads of branches that are not monitored", ("branch", "loading", "worst"), overloads
        ),
        Appendix("comparison", compared, summary.comparison_header, summary.comparison_rows),
        Appendix("parts", "The parts of each study's total", PARTS_HEADER, summary.parts_rows),
        Appendix("schedule", "The plan's moves from the file's schedule", ("step",), moves),
        Appendix("left-out", f"{summary.left_out} Their cost under this plan", LEFT_OUT_HEADER, summary.left_out_rows),
    ]
    return [table for table in tables if table.rows]
