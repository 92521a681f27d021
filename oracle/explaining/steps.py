"""A corrective action as the steps that an operator takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.cases.names import bus_names, converter_names, dc_bus_names, generator_names
from softsplit.oracle.model.solution import Solution

#: Powers are shown to a tenth of a MW, so anything less would read as zero.
_NOTABLE_MW = 0.05
_MOST_LISTED = 20


class Step(NamedTuple):
    """One kind of step in a corrective action.

    Attributes:
        verb: `open`, `move`, `modules`, `raise`, `shed` or `curtail`.
        text: What it applies to, as entries joined by commas.
    """

    verb: str
    text: str


def action_steps(solution: Solution, contingency: str) -> list[Step]:
    """What to do after a contingency, in the words that `softsplit solve` prints.

    Args:
        solution: One with a plan.
        contingency: Its name.

    Returns:
        The steps, which are none if nothing has to be done.
    """
    problem = solution.problem
    grid = problem.grid
    action = solution.require_action(contingency)
    plan = solution.require_plan()
    outage = problem.contingencies[problem.contingency_index(contingency)]
    buses = bus_names(grid)
    converters = converter_names(grid)
    generators = generator_names(grid)

    split = np.array(problem.substations, np.int64)[action.open]
    steps = [Step("open", ", ".join(f"coupler at bus {buses[bus]}" for bus in split))]
    moved = np.flatnonzero(np.abs(action.setpoint_mw - plan.setpoint_mw) > _NOTABLE_MW)
    moves = ", ".join(f"{converters[i]} to {round(action.setpoint_mw[i], 1) + 0:.1f} MW" for i in moved)
    steps.append(Step("move", f"{moves}, by droop" if moves and problem.droop else moves))
    for i in range(grid.n_converter) if problem.modular else ():
        if grid.converter_bus[i] in split or i in outage.lost("converter"):
            first_mw, second_mw = action.module_mw[i].round(1) + 0  # adding 0 turns -0.0 into 0.0
            text = f"{converters[i]} at γ = {action.gamma[i]:.2f}: {first_mw:.1f} and {second_mw:.1f} MW"
            steps.append(Step("modules", text))
    steps.append(Step("raise", listed_powers(generators, action.reserve_mw)))

    places = [f"bus {bus}" for bus in buses] + [f"DC bus {bus}" for bus in dc_bus_names(grid)] + generators
    lost_consumption_mw = np.concatenate([action.load_cut_mw, action.dc_load_cut_mw, -action.gen_cut_mw])
    steps.append(Step("shed", listed_powers(places, np.maximum(lost_consumption_mw, 0))))
    steps.append(Step("curtail", listed_powers(places, np.maximum(-lost_consumption_mw, 0))))
    return [step for step in steps if step.text]


def listed_powers(names: Sequence[str], power_mw: Floats) -> str:
    """`5.0 MW at gen:1, 2.5 MW at gen:2`: the largest powers, in the grid's order, and a count of the rest."""
    notable = np.flatnonzero(np.abs(power_mw) > _NOTABLE_MW)
    largest = notable[np.argsort(-np.abs(power_mw[notable]), kind="stable")[:_MOST_LISTED]]
    entries = [f"{power_mw[i]:.1f} MW at {names[i]}" for i in np.sort(largest)]
    if len(notable) > _MOST_LISTED:
        entries.append(f"and {len(notable) - _MOST_LISTED} smaller ones")
    return ", ".join(entries)
