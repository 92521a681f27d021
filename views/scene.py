"""What there is to show of one state of the grid, whether it comes from an environment or from a plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.grid import Bools, Floats, Ints, loading_of
from softsplit.cases.names import branch_names
from softsplit.oracle import CorrectiveAction, Problem, Solution
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.explaining.dc_flows import least_overloading_flow_mw
from softsplit.oracle.explaining.operations import NOTABLE_DEG, Operation, action_operations, elements_on
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.model.wording import NOTABLE_MW
from softsplit.oracle.network.aftermath import initial_flow_mw, initial_injections, initial_setpoint_mw
from softsplit.oracle.network.powerflow import intact_flow_mw
from softsplit.oracle.network.topology import Topology

#: How many of the most loaded branches a scene's text names.
_LISTED_BRANCHES = 5


@dataclass(frozen=True, eq=False)
class Scene:
    """A state of the grid. Arrays follow the order of the grid's tables.

    Attributes:
        problem: The study.
        section: 0 or 1 for each of `problem.elements`.
        outage: What is lost, or None in the intact grid.
        caption: A few words on the state.
        opened: For each of `problem.switches`, whether it is open: the couplers, and then any switchable lines.
        flow_mw: Per AC branch, from its first bus to its second.
        dc_flow_mw: The same per DC branch.
        module_mw: Per converter, what modules 1 and 2 inject into the AC grid. Without modules, all is on the first.
        gamma: Per converter, module 1's share of the rating.
        shed_mw: Per bus, how far its demand is cut towards zero.
        point: The operating point just before the outage. Without it, nothing is shown of the generators.
        gen_mw: Each generator's output in this state.
        dc_shed_mw: As `shed_mw`, per DC bus.
        served_mw: What each bus draws, if that is not the point's demand less `shed_mw`. Before any action, an island
            that is short of power scales its loads down, though nobody has shed them.
        is_before_action: Whether this is the state just after the outage, in which nobody has acted.
        action: The action that has led to this state. Without it, `operations` reads one off the arrays.
        shift_deg: The shift of each of `problem.phase_shifters`. By default the action's, or else the point's.
    """

    problem: Problem
    section: Ints
    outage: Contingency | None
    caption: str
    opened: Bools
    flow_mw: Floats
    dc_flow_mw: Floats
    module_mw: Floats
    gamma: Floats
    shed_mw: Floats
    point: Injections | None = None
    gen_mw: Floats | None = None
    dc_shed_mw: Floats | None = None
    served_mw: Floats | None = None
    is_before_action: bool = False
    action: CorrectiveAction | None = None
    shift_deg: Floats | None = None

    @cached_property
    def topology(self) -> Topology:
        """What is in service, and where it is connected."""
        return Topology(self.problem, self.section, self.outage, self.opened)

    @property
    def lost_sections(self) -> tuple[tuple[int, int], ...]:
        """The bus-bars that have failed, each as the position of its bus and 0 or 1."""
        return () if self.outage is None else self.outage.busbars

    @cached_property
    def parted(self) -> Bools:
        """Per substation, whether its sections are apart: its coupler is open, or has gone with a bus-bar."""
        return self.topology.split | np.isin(self.problem.substations, [bus for bus, _ in self.lost_sections])

    @property
    def open_lines(self) -> list[int]:
        """The positions of the branches that the action opens. One that is lost as well counts as lost."""
        return [branch for branch in self.topology.open_lines if branch not in self.topology.losses.branches]

    @cached_property
    def shifts_deg(self) -> tuple[Floats, Floats]:
        """Each phase shifter's shift just before the outage, and in this state."""
        shift = self.problem.controls.shift
        before_deg = shift.in_case_deg if self.point is None else shift.at_rest(self.point)
        if self.shift_deg is not None:
            return before_deg, self.shift_deg
        return before_deg, before_deg if self.action is None else self.action.shift_deg

    @property
    def moved_shifters(self) -> Bools:
        """For each phase shifter, whether the action moves it. One that is lost does not count."""
        before_deg, after_deg = self.shifts_deg
        is_lost = np.isin(self.problem.phase_shifters, self.topology.losses.branches)
        return (np.abs(after_deg - before_deg) > NOTABLE_DEG) & ~is_lost

    @cached_property
    def operations(self) -> list[Operation]:
        """What was done to reach this state from `point`."""
        assert self.point is not None
        action = self.action or CorrectiveAction(
            cost=np.nan,
            open=self.opened,
            setpoint_mw=self.module_mw.sum(axis=1),
            module_mw=self.module_mw,
            gamma=self.gamma,
            dc_flow_mw=self.dc_flow_mw,
            gen_cut_mw=self.reserve_mw - self.gen_change_mw,
            load_cut_mw=self.shed_mw,
            dc_load_cut_mw=self.dc_cut_mw,
            reserve_mw=self.reserve_mw,
            shift_deg=self.shifts_deg[1],
        )
        return action_operations(self.topology, self.point, action)

    @property
    def rating_mw(self) -> Floats:
        """The limit of each AC branch: its emergency rating after an outage, and rateA in the intact grid."""
        return self.problem.rating_mw if self.outage is None else self.problem.emergency_rating_mw

    @property
    def rating_remark(self) -> str:
        """Words to follow "loading" where the limit is not rateA."""
        return "" if self.outage is None else rating_remark(self.problem)

    @property
    def loading(self) -> Floats:
        """Each AC branch's flow as a share of `rating_mw`."""
        return loading_of(self.flow_mw, self.rating_mw)

    @property
    def dc_loading(self) -> Floats:
        """Each DC branch's flow as a share of its rating."""
        return np.abs(self.dc_flow_mw) / self.problem.grid.dc_rating_mw

    @property
    def title(self) -> str:
        """The grid, the outage and the caption in one line."""
        state = "intact" if self.outage is None else f"without {self.outage.name}"
        return f"{self.problem.grid.name} {state}: {self.caption}"

    def lost(self, kind: str) -> tuple[int, ...]:
        """The positions of the equipment of one kind that has failed: `line`, `dcline`, `converter` or `gen`."""
        return () if self.topology.outage is None else self.topology.outage.lost(kind)

    def lost_modules(self, converter: int) -> tuple[int, ...]:
        """Which modules of a converter, of 0 and 1, are out of service. Without modules, the whole of it is 0."""
        modules = (0, 1) if self.problem.modular else (0,)
        return tuple(module for module in modules if self.topology.module_cap[converter, module] == 0)

    @property
    def gen_change_mw(self) -> Floats:
        """How far the action has raised each generator's output; negative if it is lowered. A lost unit has 0."""
        if self.gen_mw is None or self.point is None or self.is_before_action:
            return np.zeros(self.problem.grid.n_gen)
        return np.where(self.topology.gen_on, self.gen_mw - self.point.gen_mw, 0.0)

    @property
    def reserve_mw(self) -> Floats:
        """The reserve that each generator gives."""
        return np.maximum(self.gen_change_mw, 0.0) * ~self._consumes

    @property
    def lost_consumption_mw(self) -> Floats:
        """All that is shed: per bus, then per DC bus, then per generator that was consuming."""
        shed_mw = np.concatenate([self.shed_mw, self.dc_cut_mw, self.gen_change_mw * self._consumes])
        return np.maximum(shed_mw, 0.0)

    @property
    def dc_cut_mw(self) -> Floats:
        """`dc_shed_mw`, or zeros if it was not given."""
        return np.zeros(self.problem.grid.n_dc_bus) if self.dc_shed_mw is None else self.dc_shed_mw

    @property
    def _consumes(self) -> Bools:
        return np.zeros(self.problem.grid.n_gen, bool) if self.point is None else self.point.gen_mw < 0

    def text(self) -> str:
        """The scene in a few lines, as an environment renders it in mode `ansi`."""
        names = branch_names(self.problem.grid)
        loading = self.loading
        most_loaded = ", ".join(f"{names[i]} {loading[i]:.0%}" for i in np.argsort(-loading)[:_LISTED_BRANCHES])
        lines = [
            self.title,
            *self._busbar_lines(),
            *self._split_lines(),
            *(f"open {names[branch]}" for branch in self.open_lines),
            *self._shifter_lines(),
            *self._converter_lines(),
            *self._power_lines(),
            f"most loaded{self.rating_remark}: {most_loaded}",
        ]
        return "\n".join(lines) + "\n"

    def _busbar_lines(self) -> Iterator[str]:
        problem = self.problem
        for bus, side in self.lost_sections:
            substation = problem.substations.index(bus)
            modules = [f"{problem.controls.setpoint.names[i]}/{side + 1}" for i in problem.soft_converters[substation]]
            on_it = ", ".join(self.elements_on(substation, side) + modules) or "nothing"
            yield f"lost with section {side + 1} of bus {problem.bus_captions[bus]}: {on_it}"

    def _split_lines(self) -> Iterator[str]:
        problem = self.problem
        for substation in np.flatnonzero(self.topology.split).tolist():
            first, second = (", ".join(self.elements_on(substation, side)) for side in (0, 1))
            yield f"split bus {problem.bus_captions[problem.substations[substation]]}: {first} | {second}"

    def shift_text(self, shifter: int) -> str:
        """A phase shifter's shift, such as `2.00°`, or `from 1.50° to 2.00°` if the action moves it."""
        before, after = (f"{shift_deg[shifter]:z.2f}°" for shift_deg in self.shifts_deg)
        return f"from {before} to {after}" if self.moved_shifters[shifter] else after

    def _shifter_lines(self) -> Iterator[str]:
        for shifter, branch in enumerate(self.problem.phase_shifters):
            if branch not in self.topology.losses.branches:
                yield f"phase shift of {self.problem.controls.shift.names[shifter]}: {self.shift_text(shifter)}"

    def elements_on(self, substation: int, side: int) -> list[str]:
        """The names of a substation's elements on section 1 (`side` 0) or section 2 (`side` 1)."""
        return elements_on(self.problem, self.section, substation, side)

    def _converter_lines(self) -> Iterator[str]:
        names = self.problem.controls.setpoint.names
        for name, (first, second), gamma in zip(names, self.module_mw, self.gamma, strict=True):
            modules = f" (modules {first:+z.1f} and {second:+z.1f}, γ {gamma:.2f})" if self.problem.modular else ""
            yield f"{name}: {first + second:+z.1f} MW{modules}"

    def _power_lines(self) -> Iterator[str]:
        controls = self.problem.controls
        units = controls.gen_cut.names
        if self.point is not None:
            for i in self.topology.losses.gens:
                yield f"lost with {units[i]}: {self.point.gen_mw[i]:z.1f} MW"
        reserve_mw = self.reserve_mw
        for i in np.flatnonzero(reserve_mw > NOTABLE_MW).tolist():
            yield f"reserve at {units[i]}: {reserve_mw[i]:.1f} MW"
        consumers = controls.load_cut.names + controls.dc_load_cut.names
        for name, shed_mw in zip(consumers + units, self.lost_consumption_mw, strict=True):
            if shed_mw > NOTABLE_MW:
                yield f"shed at {name}: {shed_mw:.1f} MW"


def rating_remark(problem: Problem) -> str:
    """Words to follow "loading" that name the limit after a contingency, unless it is rateA."""
    rating = problem.emergency_rating
    if rating in ("A", 1.0):
        return ""
    return f" against rate{rating}" if isinstance(rating, str) else f" against {rating:g} × rateA"


def cost_caption(cost: float, shed_mw: float) -> str:
    """The caption of a state that an action has led to."""
    return f"cost ${cost:,.0f}, {shed_mw:,.1f} MW shed"


def before_action(
    problem: Problem, section: Ints, point: Injections, outage: Contingency, intact_dc_flow_mw: Floats | None = None
) -> Scene:
    """The grid just after an outage at an operating point.

    The DC flows of the intact grid stay if they are given and still balance. Otherwise they take the routes that
    overload least.
    """
    grid = problem.grid
    lost = problem.on_layout(outage, section)
    moved = initial_injections(problem, lost, point)
    setpoint_mw = initial_setpoint_mw(problem, lost, point.setpoint_mw)
    dc_flow_mw = intact_dc_flow_mw
    if dc_flow_mw is None or lost.losses.dc_branches or not np.allclose(setpoint_mw, point.setpoint_mw):
        drawn_mw = np.bincount(grid.converter_dc_bus, setpoint_mw, grid.n_dc_bus) + point.dc_load_mw
        dc_flow_mw = least_overloading_flow_mw(problem, lost, -drawn_mw)
    module_mw = share_between_modules(problem, lost, moved.setpoint_mw)
    return Scene(
        problem,
        section,
        outage,
        "before any action",
        opened=np.zeros(problem.n_switches, bool),
        flow_mw=initial_flow_mw(problem, lost, point),
        dc_flow_mw=dc_flow_mw,
        module_mw=module_mw,
        gamma=nearest_gamma(problem, module_mw),
        shed_mw=np.zeros(grid.n_bus),
        point=point,
        gen_mw=moved.gen_mw,
        served_mw=moved.demand_mw,
        is_before_action=True,
    )


class PlanScenes:
    """The scenes of one plan. What they have in common is worked out once."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.plan = solution.require_plan()
        self.point = self.plan.injections(self.problem.grid)
        self._audit = Audit(solution)
        self._base = self._audit.base_state()

    def intact(self) -> Scene:
        """The grid before any contingency."""
        problem = self.problem
        module_mw = share_between_modules(problem, None, self.plan.setpoint_mw)
        return Scene(
            problem,
            self.plan.section,
            None,
            "as planned",
            opened=self._base.open,
            flow_mw=intact_flow_mw(problem, self.point),
            dc_flow_mw=self._base.dc_flow_mw,
            module_mw=module_mw,
            gamma=nearest_gamma(problem, module_mw),
            shed_mw=self._base.load_cut_mw,
            point=self.point,
            gen_mw=self.plan.gen_mw,
        )

    def around(self, outage: Contingency) -> tuple[Scene, Scene]:
        """The grid just after a contingency, and after its corrective action."""
        action = self.solution.require_action(outage.name)
        before = before_action(self.problem, self.plan.section, self.point, outage, self._base.dc_flow_mw)
        # Most branch outages need no action, and then no second power flow.
        lost = self.problem.on_layout(outage, self.plan.section)
        is_unchanged = lost.losses.only_branches and self._changes_nothing(action)
        after = Scene(
            self.problem,
            self.plan.section,
            outage,
            "after the action, " + cost_caption(action.cost, action.shed_mw),
            opened=action.open,
            flow_mw=before.flow_mw if is_unchanged else self._audit.power_flow(outage, action)[0],
            dc_flow_mw=action.dc_flow_mw,
            module_mw=action.module_mw,
            gamma=action.gamma,
            shed_mw=action.load_cut_mw,
            point=self.point,
            gen_mw=action.gen_output_mw(self.plan.gen_mw, lost),
            dc_shed_mw=action.dc_load_cut_mw,
            action=action,
        )
        return before, after

    def _changes_nothing(self, action: CorrectiveAction) -> bool:
        changes = (control.change_mw(self.point, action) for control in self.problem.controls)
        return not action.open.any() and not any(change_mw.any() for change_mw in changes)


def plan_scenes(solution: Solution, contingency: str) -> tuple[Scene, Scene]:
    """A plan just after a contingency, and after its corrective action.

    Args:
        solution: A solution that holds a plan.
        contingency: The name of one of its contingencies.

    Returns:
        The scene before any action, and the scene after it.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = solve(load_case("case5"), contingencies="line:1-2", workers=1)
        >>> before, after = plan_scenes(solution, "line:1-2")
        >>> before.title
        'case5 without line:1-2: before any action'
        >>> bool(after.loading.max() < 1.001)
        True
    """
    problem = solution.problem
    return PlanScenes(solution).around(problem.contingencies[problem.contingency_index(contingency)])
