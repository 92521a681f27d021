"""`softsplit advise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import progress_line, show, show_json, show_wrapped
from softsplit.common.deadline import Deadline
from softsplit.common.errors import check_number
from softsplit.oracle.model.wording import counted, dollars, joined

if TYPE_CHECKING:
    from softsplit.agents.advice import Advice, AdvisedAction, Overload
    from softsplit.oracle.ac import AcState
    from softsplit.oracle.ac.flow.state import BeforeAction

_DISPATCH = {
    "plan": "the plan's DC dispatch",
    "repaired": "the plan's repaired dispatch",
    "case": "the dispatch in its file",
    "economic": "an economic dispatch",
}
_VOLTAGES = {
    "repaired": "the plan's voltage set-points",
    "case": "the file's voltage set-points",
    "chosen": "voltage set-points that were chosen to suit it",
}
_SECTIONS = {
    "plan": "the plan's sections",
    "shipped plan": "the shipped plan's sections",
    "case": "the sections in its file",
    "sheet": "the sections in the sheet",
    "run": "the run's sections",
}
#: The worst violations of an AC state say what is wrong; `--json` has more.
_SHOWN_VIOLATIONS = 2
#: The same for the branches above a short-term limit.
_SHOWN_OVERLOADS = 3
#: The same for the proposals that are not offered, and for the couplers of each.
_SHOWN_NOT_OFFERED = 3
_SHOWN_COUPLERS = 4
_NOTHING_OPENS = "No coupler or line may open in this study."


@o.with_groups
def advise(
    source: Annotated[
        str, Argument(metavar="CASE|PLAN", help="A case, or a file from `softsplit solve --out`.", show_default=False)
    ],
    contingency: Annotated[
        str, Option(help="What is lost, such as line:1-2, gen:30 or busbar:16/1.", show_default=False)
    ],
    *,
    run: Annotated[str, Option(help="The run folder whose policy proposes what to open.")] = "pretrained-v2",
    top: Annotated[int, Option(help="How many actions to show at most.")] = 3,
    dispatch: Annotated[
        str | None,
        Option(
            help="case (the outputs in its file; the default for a file) or economic; for a plan also plan or repaired."
        ),
    ] = None,
    plan: Annotated[Path | None, Option(help="A plan file that gives a case its sections and settings.")] = None,
    layout: Annotated[int | None, Option(help="Random sections from this seed.")] = None,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
    ac: Annotated[bool, Option(help="Repair and rank the actions in AC, where the data allow.")] = True,
    voltage_band: o.VoltageBand = None,
    json: o.Json = False,
    time_limit: Annotated[float | None, Option(help="In seconds. Ctrl-C also keeps the best actions so far.")] = None,
) -> None:
    """Propose the best few actions after one contingency, each repaired and ranked under AC power flow."""
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    clock = Deadline(time_limit)  # before the imports, which count too
    with progress_line() as update:
        update("loading the grid and the policy")
        from softsplit.agents import advice

        found = advice.advise(
            source,
            contingency,
            run=run,
            top=top,
            dispatch=dispatch,
            ac=ac,
            voltage_band=voltage_band,
            deadline=clock,
            progress=lambda text, done, total: update(text, done, total if total > 1 else None),
            **o.given(plan=plan, layout=layout),
            **grid_options,
            **settings,
        )
    if json:
        show_json(found.summary())
        return
    _show_situation(found, guessed_layout=layout is None and found.sections not in _SECTIONS)
    if found.do_nothing.repaired is None and not any(action.repaired for action in found.actions):
        _show_dc_actions(found)
    else:
        _show_repaired_actions(found)
    if not found.finished:
        show("The work was cut short. With more time it may find cleaner or cheaper actions.")


def _show_situation(advice: "Advice", guessed_layout: bool) -> None:
    problem = advice.problem
    show(f"{problem.grid.name}, mode {problem.mode}, after {problem.caption(advice.contingency)}")
    sections = f", with {_SECTIONS.get(advice.sections, advice.sections)}" if problem.n_couplers else ""
    show(f"At {_DISPATCH[advice.dispatch]}{sections}.")
    if advice.losses_mw:
        show(f"The DC model has no losses, so its generators are scaled down by {advice.losses_mw:,.1f} MW in all.")
    if guessed_layout and problem.n_couplers:
        show(
            "The case does not say what is on which bus-bar, so that layout is a random one. "
            "--sections or --plan gives another."
        )
    if advice.short_term_overloads is not None:
        show(_short_term_verdict(advice.short_term_overloads))
    if advice.ac_start is None or advice.voltages is None:
        show(f"There are no AC results. {advice.no_ac}")
        return
    if advice.ac_before_action is not None:
        show(_ac_short_term_verdict(advice.ac_before_action))
    show(f"In AC the dispatch is taken as it stands, with {_VOLTAGES[advice.voltages]}.")
    if not advice.ac_start.clean:
        show(f"Even before the contingency, AC: {_ac_verdict(advice.ac_start)}")
        show("Each repaired action also has to cure what the contingency leaves of that.")
        if advice.voltages == "chosen":
            show("For a clean starting point, give a plan from `softsplit solve --ac`.")


def _show_dc_actions(advice: "Advice") -> None:
    from softsplit.oracle.explaining.operations import costs_something

    problem = advice.problem
    nothing = advice.do_nothing
    if nothing.cost is not None and not costs_something(nothing.cost):
        subject = "Nothing" if problem.has_branch_actions else "No coupler"
        _show_steps(f"{subject} has to open, and the contingency costs nothing.", nothing)
        return
    cost = "there is no dispatch" if nothing.cost is None else dollars(nothing.cost)
    _show_steps(f"{_closed(advice)} {cost}", nothing)
    for place, action in enumerate(advice.actions, 1):
        switching = problem.switch_price * _n_open(action)
        _show_steps(f"{place}. {_price(action.cost, switching, action.saving, nothing.cost)}", action)
    no_saving = "None saves more than its switching costs." if problem.switch_price else "None of them saves anything."
    verdict = "A cheaper one may exist." if advice.actions else no_saving
    searched = f"{_searched(advice)} {verdict}" if advice.checked else _searched(advice)
    show(f"\n{searched}" if problem.open_limit else f"\n{_NOTHING_OPENS} So this is the best action.")


def _closed(advice: "Advice") -> str:
    return "With nothing opened:" if advice.problem.has_branch_actions else "With every coupler closed:"


def _switches(advice: "Advice") -> str:
    if not advice.problem.switchable_lines:
        return "couplers"
    return "couplers and lines" if advice.problem.n_couplers else "lines"


def _searched(advice: "Advice") -> str:
    if not advice.checked:
        return f"Guided by {advice.policy}, the search saw no {_switches(advice)} that are worth an LP."
    return f"Guided by {advice.policy}, the LP checked {advice.checked} choice(s) of {_switches(advice)}."


def _n_open(action: "AdvisedAction") -> int:
    return len(action.open) + len(action.open_lines)


def _show_repaired_actions(advice: "Advice") -> None:
    nothing = advice.do_nothing
    closed_cost = None if nothing.repaired is None else nothing.repaired.cost
    _show_repaired(advice, _closed(advice), nothing, None)
    for place, action in enumerate(advice.actions, 1):
        _show_repaired(advice, f"{place}.", action, closed_cost)
    if advice.not_offered:
        show("\nProposed in DC, but not offered")
    for action in advice.not_offered[:_SHOWN_NOT_OFFERED]:
        show_wrapped(_why_not_offered(action), "  ", 4)
    if (more := len(advice.not_offered) - _SHOWN_NOT_OFFERED) > 0:
        show(f"  and {more} more")
    may_open = advice.problem.open_limit > 0
    verdict = "A cheaper action may exist."
    if may_open and not advice.actions:
        verdict = f"None was found to be better than closed {_switches(advice)}."
    searched = _searched(advice) if may_open else _NOTHING_OPENS
    show(f"\n{searched} The costs and steps are those of the AC repair. {verdict}")


def _show_repaired(advice: "Advice", label: str, action: "AdvisedAction", closed_cost: float | None) -> None:
    from softsplit.cli.briefing import show_item

    if (repaired := action.repaired) is None:
        show(f"\n{label} there is no dispatch")
        return
    switching = advice.problem.switch_price * repaired.state.action.n_switchings
    price = _price(repaired.cost, switching, action.repaired_saving, closed_cost)
    _show_steps(f"{label} {price}{'' if repaired.clean else ', NOT clean'}", action)
    show_item("AC", _ac_verdict(repaired.state), break_anywhere=True)
    if repaired.state.cause:
        show_item("cause", repaired.state.cause, break_anywhere=True)
    assert action.ac is not None
    in_dc = _price(action.cost, 0.0, action.saving if _n_open(action) else None, advice.do_nothing.cost)
    unrepaired = "has no AC power flow"
    if action.ac.converged:
        unrepaired = (
            f"is {'clean' if action.ac.clean else 'not clean'}, at a worst loading of {action.ac.worst_loading:.1%}"
        )
    show_item("in DC", f"{in_dc}. Unrepaired, that action {unrepaired}.", break_anywhere=True)


def _price(cost: float | None, switching: float, saving: float | None, closed_cost: float | None) -> str:
    text = dollars(cost)
    if switching:
        text += f" including {dollars(switching)} for switching"
    if saving is not None and closed_cost:
        text += f", {'saves' if saving >= 0 else 'loses'} {dollars(abs(saving))} ({abs(saving) / closed_cost:.1%})"
    return text


def _why_not_offered(action: "AdvisedAction") -> str:
    if (repaired := action.repaired) is None:
        in_ac = "was not repaired in time"
    elif not repaired.state.converged:
        in_ac = "has no AC power flow, even after the repair"
    else:
        in_ac = f"{dollars(repaired.cost)} in AC{'' if repaired.clean else ', where it is NOT clean'}"
    opened = [
        f"{counted(len(names), kind)} ({joined(list(names), _SHOWN_COUPLERS)})"
        for kind, names in (("coupler", action.open), ("line", action.open_lines))
        if names
    ]
    return f"Opening {joined(opened)} costs {dollars(action.cost)} in DC, and {in_ac}."


def _ac_short_term_verdict(before: "BeforeAction") -> str:
    if before.short_term_loading is None:
        return "In AC there is NO power flow before the action, so any action may come too late."
    if not before.overloads:
        return f"In AC, every branch is within its short-term limit, at {before.short_term_loading:.1%} at most."
    entries = [f"{each.element} at {each.value:.1%}" for each in before.overloads]
    return f"In AC, ABOVE a short-term limit before any action: {joined(entries, _SHOWN_OVERLOADS)}."


def _short_term_verdict(overloads: "tuple[Overload, ...]") -> str:
    if not overloads:
        return "Before any action, every branch is within its short-term limit."
    entries = [f"{each.branch} at {each.flow_mw:,.1f} of {each.limit_mw:,.1f} MW" for each in overloads]
    return f"ABOVE a short-term limit before any action, which may come too late: {joined(entries, _SHOWN_OVERLOADS)}."


def _show_steps(heading: str, action: "AdvisedAction") -> None:
    """The repaired steps if there are any, or else those of the DC model."""
    from softsplit.cli.briefing import show_item, show_section_2
    from softsplit.oracle.explaining.steps import as_steps

    show(f"\n{heading}")
    steps = action.steps if action.repaired is None else as_steps(action.repaired.operations)
    for step in steps:
        show_item(step.verb, step.text)
        if step.verb == "open":
            for bus, elements in action.on_section_2.items():
                show_section_2(bus, elements)
    loadings = action.unmonitored_overloads
    if action.repaired is not None:
        loadings = {each.element: each.value for each in action.repaired.state.unmonitored}
    if entries := [f"{name} at {loading:.1%}" for name, loading in loadings.items()]:
        show_item("overloads", f"not monitored: {joined(entries, _SHOWN_OVERLOADS)}", break_anywhere=True)


def _ac_verdict(state: "AcState") -> str:
    if not state.converged:
        return "the power flow does not converge"
    figures = (
        f"worst loading {state.worst_loading:.1%}, "
        f"voltages {state.lowest_voltage_pu:.3f} to {state.highest_voltage_pu:.3f} p.u."
    )
    if state.clean:
        return f"clean; {figures}"
    worst = " ".join(f"{str(violation).rstrip('.')}." for violation in state.violations[:_SHOWN_VIOLATIONS])
    return f"NOT clean, {len(state.violations)} violation(s); {figures} {worst}"
