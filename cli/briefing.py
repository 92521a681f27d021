"""A solution in an operator's words: costs, the worst contingencies, and what to do after each."""

import textwrap

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.cases.names import converter_names, generator_names
from softsplit.cli.terminal import dollars, show
from softsplit.oracle import Solution

_NOTABLE_MW = 0.05


def show_solution(solution: Solution, top: int) -> None:
    problem = solution.problem
    show(
        f"{problem.grid.name}, mode {problem.mode}, {solution.n_contingencies} contingencies: "
        f"{solution.status} after {solution.seconds:.1f} s"
    )
    if solution.cause:
        show(solution.cause)
    if solution.plan is None:
        if solution.status != "infeasible":
            show(f"No plan was found. The lower bound is {dollars(solution.lower_bound)}. Allow more time.")
        return
    gap = "" if solution.gap is None else f"  (gap {solution.gap:.3%})"
    show(f"  generation cost  {dollars(solution.generation_cost):>16}")
    show(f"  security cost    {dollars(solution.security_cost):>16}")
    show(f"  total            {dollars(solution.objective):>16}")
    show(f"  lower bound      {dollars(solution.lower_bound):>16}{gap}")

    show("\nBefore any contingency")
    _item("generate", _listed(generator_names(problem.grid), solution.plan.gen_mw))
    _item("inject", _listed(converter_names(problem.grid), solution.plan.setpoint_mw))
    used = np.any([action.open for action in solution.actions.values()], axis=0) if solution.actions else []
    for is_used, (bus, sections) in zip(used, solution.sections.items(), strict=False):
        if is_used:
            _item(f"bus {bus}", "on section 2: " + ", ".join(name for name, side in sections.items() if side == 2))

    needed = [name for name, action in solution.actions.items() if action.cost > 0 or action.open.any()]
    needed.sort(key=lambda name: -round(solution.actions[name].cost, 2))
    if solution.actions:
        show(
            f"\n{len(needed)} of {solution.n_contingencies} contingencies need an action"
            + (f"; the worst {top}:" if 0 < top < len(needed) else ".")
        )
    for name in needed[:top]:
        show_action(solution, name)


def show_action(solution: Solution, name: str) -> None:
    problem, action, plan = solution.problem, solution.actions[name], solution.require_plan()
    grid, converters = problem.grid, converter_names(problem.grid)
    show(f"{name}  {dollars(action.cost)}" + ("" if action.proven else "  (the best found in time)"))
    _item("open", ", ".join(f"coupler at bus {bus}" for bus in np.array(problem.substation_ids)[action.open]))
    moved = np.flatnonzero(np.abs(action.setpoint_mw - plan.setpoint_mw) > _NOTABLE_MW)
    _item("move", ", ".join(f"{converters[i]} to {round(action.setpoint_mw[i], 1) + 0:.1f} MW" for i in moved))
    outage = problem.contingencies[problem.contingency_index(name)]
    for i in range(grid.n_converter) if problem.modular else ():
        if grid.converter_bus[i] in np.array(problem.substations)[action.open] or (
            outage.module is not None and outage.index == i
        ):
            first, second = action.module_mw[i].round(1) + 0
            _item("modules", f"{converters[i]} at γ = {action.gamma[i]:.2f}: {first:.1f} and {second:.1f} MW")
    names = [f"bus {bus}" for bus in grid.bus_id] + [f"DC bus {bus}" for bus in grid.dc_bus_id] + generator_names(grid)
    lost = np.concatenate([action.load_cut_mw, action.dc_load_cut_mw, -action.gen_cut_mw])
    _item("shed", _listed(names, np.maximum(lost, 0)))
    _item("curtail", _listed(names, np.maximum(-lost, 0)))


def _listed(names: list[str], power_mw: Floats, most: int = 20) -> str:
    largest = [i for i in np.argsort(-np.abs(power_mw), kind="stable") if abs(power_mw[i]) > _NOTABLE_MW]
    listed = [f"{power_mw[i]:.1f} MW at {names[i]}" for i in sorted(largest[:most])]
    return ", ".join(listed) + (f", and {len(largest) - most} smaller ones" if len(largest) > most else "")


def _item(label: str, text: str) -> None:
    """A labelled list that wraps between its entries."""
    unbroken = ", ".join(entry.replace(" ", "\0") for entry in text.split(", "))
    for line in textwrap.wrap(
        unbroken, 100, initial_indent=f"  {label:<9} ", subsequent_indent=" " * 12, break_on_hyphens=False
    ):
        show(line.replace("\0", " "))
