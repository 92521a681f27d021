"""What an assessment holds fixed: the study and its layout. A layout is never made up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from softsplit.agents.situation import Situation
from softsplit.cases import InputError
from softsplit.cases.columns import Ints
from softsplit.envs.arguments import find_study
from softsplit.envs.episodes.layouts import checked_layout
from softsplit.oracle import Problem, Solution
from softsplit.oracle.day import DaySolution
from softsplit.oracle.model.problem import priced_under

#: In place of a layout's origin, if the study has couplers and nothing says what is on which of their sections.
NO_LAYOUT = "none"
HOW_TO_GIVE_A_LAYOUT = (
    "Give your own with --sections FILE.csv, or have one optimised by `softsplit solve --timeseries FILE.csv --out "
    "plan.json` and give that with --plan. --layout SEED draws a random one."
)


@dataclass(frozen=True, eq=False)
class Study:
    """All that is the same at every operating point.

    Attributes:
        problem: Without a layout it has no substations.
        section: 0 or 1 for each of `problem.elements`.
        layout: Where those come from: `sections`, `plan`, `layout SEED` or `none`. None if no coupler may open.
        proof_lps: About so many LPs go into proving one action the best.
        ac: Whether the actions are checked and repaired under AC power flow.
        voltage_band: The lowest and highest voltage in p.u. after a contingency, in place of the case's.
    """

    problem: Problem
    section: Ints
    layout: str | None
    proof_lps: int
    ac: bool = False
    voltage_band: tuple[float, float] | None = None


def study_and_layout(situation: Situation) -> tuple[Problem, Ints, str | None]:
    """The first three fields of a `Study`."""
    settings, _ = situation.study()  # where nothing gives a layout, that falls back on one of its own
    settings = {name: value for name, value in settings.items() if name != "layout"}
    plan = settings.pop("plan", None)
    seed = checked_layout(situation.arguments.get("layout"))
    if plan is not None or seed is not None:
        problem, _, section = find_study(situation.grid, plan, seed, "given", settings, _require_contingencies)
    else:
        problem = Problem.define(priced_under(situation.grid, settings.get("preset")), **settings)
        _require_contingencies(problem)
        if problem.fixed_section is None and problem.n_couplers:
            return _with_couplers_closed(problem)
        section = problem.first_section()
    if not problem.n_couplers:
        return problem, section, None
    if problem.fixed_section is not None:
        return problem, section, "sections"
    return problem, section, "plan" if seed is None else f"layout {seed}"


def _with_couplers_closed(problem: Problem) -> tuple[Problem, Ints, str | None]:
    if problem.has_busbar_faults:
        raise InputError(
            f"What a bus-bar fault takes out depends on the layout, and there is none. {HOW_TO_GIVE_A_LAYOUT}"
        )
    closed = problem.replace(substations=())
    return closed, closed.first_section(), NO_LAYOUT if problem.may_split else None


def _require_contingencies(problem: Problem) -> None:
    if not problem.contingencies:
        raise InputError(
            f"This study of {problem.grid.name} has no contingency to assess. Name some with --contingencies."
        )


def as_one_plan(day: DaySolution) -> Solution:
    """A day plan as a plan that lends its grid, settings and layout. Its dispatch is not to be used."""
    section = day.require_section()
    first = day.solutions[0]
    plan = replace(first.require_plan(), section=section, shift_deg=None)
    return replace(first, problem=day.problem, plan=plan, actions={}, ac=None)


def described(study: Study) -> Mapping[str, Any]:
    """All of a study that bears on its results, as plain data, by what a message calls each part."""
    problem = study.problem
    return {
        "grid": problem.grid.to_dict(),
        "settings": [problem.settings(), [outage.label for outage in problem.contingencies]],
        "layout": study.section.tolist(),
        "--proof-lps": study.proof_lps,
        "--ac": [study.ac, study.voltage_band],
    }
