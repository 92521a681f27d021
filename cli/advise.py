"""`softsplit advise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from softsplit.cli import options as o
from softsplit.cli.terminal import show, show_json
from softsplit.oracle.model.wording import dollars, joined

if TYPE_CHECKING:
    from softsplit.agents.advice import Advice, AdvisedAction, Overload
    from softsplit.oracle.ac import AcState

_DISPATCH = {"plan": "the plan's dispatch", "case": "the dispatch in its file", "economic": "an economic dispatch"}
_SECTIONS = {
    "plan": "the plan's sections",
    "shipped plan": "the shipped plan's sections",
    "case": "the sections in its file",
    "run": "the run's sections",
}
#: The worst violations of an AC state say what is wrong; `--json` has more.
_SHOWN_VIOLATIONS = 2
#: The same for the branches above a short-term limit.
_SHOWN_OVERLOADS = 3


@o.with_groups
def advise(
    source: Annotated[
        str, Argument(metavar="CASE|PLAN", help="A case, or a file from `softsplit solve --out`.", show_default=False)
    ],
    contingency: Annotated[
        str, Option(help="What is lost, such as line:1-2, gen:30 or busbar:16/1.", show_default=False)
    ],
    *,
    run: Annotated[str, Option(help="The run folder whose policy proposes couplers.")] = "pretrained",
    top: Annotated[int, Option(help="How many actions to show at most.")] = 3,
    dispatch: Annotated[
        str | None, Option(help="case (the outputs in its file; the default for a file) or economic.")
    ] = None,
    plan: Annotated[Path | None, Option(help="A plan file that gives a case its sections and settings.")] = None,
    layout: Annotated[int | None, Option(help="Random sections from this seed.")] = None,
    grid_options: o.GridOptions,
    settings: o.StudyOptions,
    ac: Annotated[bool, Option(help="Check each action by an AC power flow, where the data allow.")] = True,
    voltage_band: o.VoltageBand = None,
    json: o.Json = False,
) -> None:
    """Propose the best few actions after one contingency, each checked by LP and by an AC power flow."""
    from softsplit.agents import advice

    found = advice.advise(
        source,
        contingency,
        run=run,
        top=top,
        dispatch=dispatch,
        ac=ac,
        voltage_band=voltage_band,
        **o.given(plan=plan, layout=layout),
        **grid_options,
        **settings,
    )
    if json:
        show_json(found.summary())
    else:
        _show_advice(found, guessed_layout=layout is None and found.sections not in _SECTIONS)


def _show_advice(advice: "Advice", guessed_layout: bool) -> None:
    from softsplit.oracle.explaining.operations import costs_something

    problem = advice.problem
    show(f"{problem.grid.name}, mode {problem.mode}, after {advice.contingency}")
    show(f"At {_DISPATCH[advice.dispatch]}, with {_SECTIONS.get(advice.sections, advice.sections)}.")
    if advice.losses_mw:
        show(f"The model has no losses, so the generators are scaled down by {advice.losses_mw:,.1f} MW in all.")
    if guessed_layout:
        show("The case does not say what is on which bus-bar, so that layout is a random one. --plan gives another.")
    if advice.no_ac is not None:
        show(f"There are no AC results. {advice.no_ac}")
    elif advice.ac_intact is not None and not advice.ac_intact.clean:
        show(f"Even before the contingency, AC: {_ac_verdict(advice.ac_intact)}")
    if advice.short_term_overloads is not None:
        show(_short_term_verdict(advice.short_term_overloads))

    nothing = advice.do_nothing
    if nothing.cost is not None and not costs_something(nothing.cost):
        _show_action("No coupler has to open, and the contingency costs nothing.", nothing)
        return
    cost = "there is no dispatch" if nothing.cost is None else dollars(nothing.cost)
    _show_action(f"With every coupler closed: {cost}", nothing)
    for place, action in enumerate(advice.actions, 1):
        heading = f"{place}. {dollars(action.cost)}"
        if problem.switch_price:
            heading += f" including {dollars(problem.switch_price * len(action.open))} for switching"
        if action.saving is not None and nothing.cost:
            heading += f", saves {dollars(action.saving)} ({action.saving / nothing.cost:.1%})"
        _show_action(heading, action)
    no_saving = "None saves more than its switching costs." if problem.switch_price else "None of them saves anything."
    verdict = "A cheaper one may exist." if advice.actions else no_saving
    show(f"\nGuided by {advice.policy}, the LP checked {advice.checked} choice(s) of couplers. {verdict}")


def _short_term_verdict(overloads: "tuple[Overload, ...]") -> str:
    if not overloads:
        return "Before any action, every branch is within its short-term limit."
    entries = [f"{each.branch} at {each.flow_mw:,.1f} of {each.limit_mw:,.1f} MW" for each in overloads]
    return f"ABOVE a short-term limit before any action, which may come too late: {joined(entries, _SHOWN_OVERLOADS)}."


def _show_action(heading: str, action: "AdvisedAction") -> None:
    from softsplit.cli.briefing import show_item, show_section_2

    show(f"\n{heading}")
    for step in action.steps:
        show_item(step.verb, step.text)
        if step.verb == "open":
            for bus, elements in action.on_section_2.items():
                show_section_2(bus, elements)
    if action.ac is not None:
        show_item("AC", _ac_verdict(action.ac), break_anywhere=True)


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
