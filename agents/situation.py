"""The state that `advise` starts from: a grid, its dispatch and its sections, from a plan or a case."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases import BUILTIN_CASES, Grid, InputError, load_case
from softsplit.cases.builtin import pglib_cases
from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.lists import is_list_file
from softsplit.common.errors import check_choice
from softsplit.envs.arguments import CASE_ARGUMENTS
from softsplit.envs.episodes.given_state import BALANCE_TOLERANCE_MW, planned_point
from softsplit.envs.episodes.plans import with_defaults_from
from softsplit.oracle import Problem, Solution, load_solution
from softsplit.oracle.fast.warm_start import carry_switches
from softsplit.oracle.lp.factory import load_engine
from softsplit.oracle.model.ac_plan import BASE, AcPlan, VoltageSetpoints
from softsplit.oracle.model.plan import Injections

#: A solved AC case produces more than it consumes. A surplus up to this share is taken for its losses.
LARGEST_LOSS_SHARE = 0.06
#: With any of these, a built-in case is no longer the study of its shipped plan.
_ANOTHER_STUDY = {"mode", "substations", *CASE_ARGUMENTS}


@dataclass(frozen=True, eq=False)
class Situation:
    """Build one with `Situation.read`.

    Attributes:
        grid: The grid.
        solution: The plan that it came from, or None for a case.
        dispatch: Where the operating point comes from: `plan`, `repaired`, `case` or `economic`.
        arguments: What the user gave for the environment, beside the grid.
        shipped: Whether a shipped plan has sections for it.
    """

    grid: Grid
    solution: Solution | None
    dispatch: str
    arguments: dict[str, Any]
    shipped: bool = False

    @classmethod
    def read(cls, source: Any, loading: str | None, dispatch: str | None, arguments: Mapping[str, Any]) -> "Situation":
        """Open a plan or a case."""
        of_case = {name: value for name, value in arguments.items() if name in CASE_ARGUMENTS}
        others = {name: value for name, value in arguments.items() if name not in of_case}
        if _is_plan(source):
            for name in [*of_case, *(["loading"] if loading else []), *(["plan"] if "plan" in others else [])]:
                raise InputError(f"A plan has its own grid and sections. Leave out {name}, or name the case instead.")
            solution = load_solution(source)
            solution.require_plan()
            dispatch = dispatch or ("plan" if solution.ac is None else "repaired")
            check_choice("dispatch", dispatch, ("plan", "repaired", "case", "economic"))
            if dispatch == "repaired" and solution.ac is None:
                raise InputError(
                    "This plan has no repaired dispatch. Run `softsplit repair` on it, or leave dispatch out."
                )
            return cls(solution.problem.grid, solution, dispatch, others)
        # The outputs in PGLib's files are starting values for a solver, and no dispatch.
        named = isinstance(source, str) and (source in BUILTIN_CASES or source in pglib_cases())
        dispatch = dispatch or ("economic" if named else "case")
        check_choice("dispatch", dispatch, ("case", "economic"))
        shipped = named and source in BUILTIN_CASES and not _ANOTHER_STUDY & set(arguments)
        return cls(load_case(source, loading or "nominal", **of_case), None, dispatch, others, shipped)

    def study(self) -> tuple[dict[str, Any], str]:
        """The environment's arguments that give the settings and sections, and where those sections come from."""
        arguments = dict(self.arguments)
        if self.solution is not None:
            planned = self.solution.problem
            if arguments.get("mode", planned.mode) == planned.mode:
                arguments["plan"] = self.solution
            else:  # the plan's sections are for its own mode, so it lends only its dispatch and its other settings
                kept = {name: value for name, value in planned.settings().items() if name != "substations" or value}
                arguments = with_defaults_from(kept, arguments)
        if arguments.get("layout") == "random":
            raise InputError("Advice is for one layout. Give layout a seed in place of random.")
        if "layout" in arguments:
            return arguments, f"layout {arguments['layout']}"
        if "plan" in arguments and not is_list_file(arguments.get("sections")):
            return arguments, "plan"
        if is_list_file(arguments.get("sections")):
            return arguments, "sheet"
        if arguments.get("sections") == "file" or ("sections" not in arguments and self._has_bus_bars(arguments)):
            return arguments | {"sections": "file"}, "case"
        return (arguments, "shipped plan") if self.shipped else (arguments | {"layout": 0}, "layout 0")

    def _has_bus_bars(self, arguments: Mapping[str, Any]) -> bool:
        chosen = {name: arguments[name] for name in ("mode", "substations") if name in arguments}
        try:
            return Problem.define(self.grid, contingencies="none", sections="file", **chosen).n_couplers > 0
        except InputError:
            return False

    def operating_point(self, problem: Problem) -> tuple[Injections, float]:
        """The state before the contingency, and the MW of losses that were taken out of a case's own dispatch."""
        grid = self.grid
        if self.dispatch in ("plan", "repaired"):
            assert self.solution is not None
            plan = self.solution.require_plan() if self._repair is None else self._repair.plan
            return planned_point(self.solution.problem, plan, problem), 0.0
        if self.dispatch == "case":
            return _own_dispatch(grid)
        outputs = load_engine().economic(problem).solve(grid.demand_mw, grid.gen_max_mw, np.ones(grid.n_gen))
        if outputs is None:
            raise InputError(f"{grid.name} cannot serve its load even before a contingency. Lower the load.")
        return Injections(*outputs, grid.demand_mw, grid.dc_load_mw), 0.0

    @property
    def _repair(self) -> AcPlan | None:
        """The repaired plan, if the operating point is its own."""
        return self.solution.ac if self.solution is not None and self.dispatch == "repaired" else None

    @property
    def voltage_band(self) -> tuple[float, float] | None:
        """The wider band after a contingency that the operating point was repaired for, if any."""
        return None if self._repair is None else self._repair.voltage_band

    def own_ac_state(self, point: Injections) -> tuple[Injections, VoltageSetpoints] | None:
        """The operating point with each generator's part of the losses, and its set-points. A DC dispatch has none."""
        if self._repair is not None:
            voltages = self._repair.voltages[BASE]
            if self.solution is not None and not self.solution.problem.modular:  # the advice may be for modules
                voltages = replace(voltages, module_pu=voltages.module_pu[:, [0, 0]])
            return point, voltages
        if self.dispatch != "case":
            return None
        ac = self.grid.require_ac()
        voltages = VoltageSetpoints(ac.gen_vm_pu, np.column_stack([ac.converter_vm_pu, ac.converter_vm_pu]))
        return replace(point, loss_mw=ac.gen_mw - point.gen_mw), voltages

    def planned_couplers(self, problem: Problem, contingency: str) -> list[Bools]:
        """The switches that a repaired plan opens after a contingency, if it opens any and the study allows them."""
        if self.solution is None or self._repair is None or contingency not in self._repair.actions:
            return []
        planned = self.solution.problem
        opened = carry_switches(planned, self._repair.actions[contingency].open, problem)
        if planned.substations != problem.substations:
            opened[: problem.n_couplers] = False
        return [opened] if 0 < opened.sum() <= problem.open_limit else []


def _is_plan(source: Any) -> bool:
    """Other programs store cases as JSON too, so the content decides."""
    if isinstance(source, Solution):
        return True
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    try:
        with open(path, "rb") as file:
            return b'"softsplit-' in file.read(_PLAN_BYTES if path.suffix.lower() == ".json" else _STAMP_BYTES)
    except OSError:
        return path.suffix.lower() == ".json"  # the reader of plans then says what is wrong with the path


#: softsplit writes its format first, but a tool that sorts a JSON file's keys moves it behind the actions.
_STAMP_BYTES = 200
_PLAN_BYTES = 100_000_000


def _own_dispatch(grid: Grid) -> tuple[Injections, float]:
    if grid.ac is None:
        raise InputError(f"{grid.name} holds no dispatch. Give a plan, or ask for dispatch 'economic'.")
    gen_mw, setpoint_mw = without_losses(grid, grid.ac.gen_mw, grid.ac.converter_mw, grid.demand_mw)
    losses_mw = float((grid.ac.gen_mw - gen_mw).sum())
    point = Injections(gen_mw, setpoint_mw, grid.demand_mw, grid.dc_load_mw)
    return point, losses_mw if losses_mw > BALANCE_TOLERANCE_MW else 0.0


def without_losses(grid: Grid, gen_mw: Floats, setpoint_mw: Floats, demand_mw: Floats) -> tuple[Floats, Floats]:
    """The outputs and set-points of a solved AC case, less its losses."""
    # Converters feed a DC grid with the opposite of their set-points.
    dc_drawn_mw = np.bincount(grid.dc_island, grid.dc_load_mw).astype(float)
    setpoint_mw = -_less_losses(-setpoint_mw, grid.dc_island[grid.converter_dc_bus], dc_drawn_mw)
    drawn_mw = np.bincount(grid.island, demand_mw - np.bincount(grid.converter_bus, setpoint_mw, grid.n_bus))
    return _less_losses(gen_mw, grid.island[grid.gen_bus], drawn_mw.astype(float)), setpoint_mw


def _less_losses(fed_mw: Floats, island: Ints, drawn_mw: Floats) -> Floats:
    """Scale down the sources of each island whose surplus looks like losses. Any other mismatch stays, to be told."""
    sources_mw = np.bincount(island, np.maximum(fed_mw, 0.0), len(drawn_mw))
    surplus_mw = np.bincount(island, fed_mw, len(drawn_mw)) - drawn_mw
    is_losses = (surplus_mw > 0) & (surplus_mw <= LARGEST_LOSS_SHARE * sources_mw)
    share = np.divide(surplus_mw, sources_mw, out=np.zeros(len(drawn_mw)), where=is_losses)
    return np.asarray(fed_mw - share[island] * np.maximum(fed_mw, 0.0))
