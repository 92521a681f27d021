"""The released ways to word an action, on top of `oracle/explaining/operations.py` and `steps.py`."""

from collections.abc import Iterable, Sequence

from softsplit.cases import names
from softsplit.cases.grid import Floats
from softsplit.oracle import CorrectiveAction, Plan, Problem
from softsplit.oracle.explaining.operations import Operation, plan_operations
from softsplit.oracle.explaining.steps import as_steps, in_brief
from softsplit.views.page.wording import FlowWording, Step, page_steps
from softsplit.views.scene import Scene


def listed_powers(names: Sequence[str], power_mw: Floats) -> str:
    """`5.0 MW at gen:1, 2.5 MW at gen:2`: the largest powers, in the grid's order, and a count of the rest."""
    powers = [Operation("generate", names[i], None, 0.0, mw, "MW") for i, mw in enumerate(power_mw)]
    return "".join(step.text for step in as_steps(powers))


class Wording(FlowWording):
    """Describes the scenes of one study. They must have their `point` and `gen_mw`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.grid = grid = problem.grid
        self.buses = names.bus_names(grid)
        self.dc_buses = names.dc_bus_names(grid)
        self.units = names.generator_names(grid)
        self.converters = names.converter_names(grid)

    def plan_steps(self, intact: Scene, actions: Iterable[CorrectiveAction]) -> list[Step]:
        """What to set up before any contingency."""
        assert intact.gen_mw is not None
        plan = Plan(intact.gen_mw, intact.module_mw.sum(axis=1), intact.section, shift_deg=intact.shifts_deg[1])
        return page_steps(plan_operations(self.problem, plan, actions))

    def steps(self, after: Scene) -> list[Step]:
        """The action that leads to a scene, one piece of equipment at a time."""
        return page_steps(after.operations)

    def brief(self, after: Scene) -> str:
        """The action in a few words. Empty if there is none."""
        return in_brief(after.operations)
