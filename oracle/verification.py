"""Re-checking a solution with plain linear algebra. Nothing here is shared with the optimisation models.

It confirms that the plan and every action are feasible and cost what the solution says. It cannot confirm
the lower bound, or that an action is the cheapest.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from softsplit.cases.contingencies import Contingency
from softsplit.cases.grid import Floats, Ints
from softsplit.cases.names import branch_names, converter_names, dc_branch_names, generator_names
from softsplit.common.storage import PathLike
from softsplit.oracle.plan import CorrectiveAction
from softsplit.oracle.solution import Solution, load_solution

TOLERANCE_MW = 1e-4
TOLERANCE_RAD = 1e-6


@dataclass(frozen=True)
class Violation:
    """What is wrong, and where: in `base case`, in `costs`, or after the named contingency."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


def verify(solution: PathLike | Solution) -> list[Violation]:
    """Everything that is wrong with a solution or plan file. An empty list means that it holds."""
    solution = load_solution(solution)
    audit = Audit(solution)
    violations = [Violation("base case", message) for message in audit.check_base()]
    for outage in solution.problem.contingencies:
        action = solution.actions.get(outage.name)
        messages = ["there is no action"] if action is None else audit.check_action(outage, action)
        violations += [Violation(outage.name, message) for message in messages]
    return violations + [Violation("costs", message) for message in _check_figures(solution)]


class Audit:
    """The checks of one solution. Node i is bus i or its section 1; node n_bus + s is section 2 of substation s."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.plan = solution, solution.require_plan()
        self.problem, self.grid = solution.problem, solution.problem.grid
        grid = self.grid
        self._lines, self._dc_lines = branch_names(grid), dc_branch_names(grid)
        self._gens, self._converters = generator_names(grid), converter_names(grid)
        self._buses = [f"bus {bus}" for bus in grid.bus_id]
        self._dc_buses = [f"DC bus {bus}" for bus in grid.dc_bus_id]
        self._nodes = self._buses + [f"section 2 of bus {bus}" for bus in self.problem.substation_ids]

    def check_base(self) -> Iterator[str]:
        grid, plan = self.grid, self.plan
        yield from _outside(self._gens, "output", plan.gen_mw, grid.gen_min_mw, grid.gen_max_mw)
        yield from _outside(
            self._converters, "set-point", plan.setpoint_mw, grid.converter_min_mw, grid.converter_max_mw
        )
        yield from self._check_networks(None, self.base_state())

    def base_state(self) -> CorrectiveAction:
        """The state before any contingency, as an action that changes nothing."""
        grid, setpoint = self.grid, self.plan.setpoint_mw
        assert self.solution.dc_flow_mw is not None
        cuts = np.zeros(grid.n_gen), np.zeros(grid.n_bus), np.zeros(grid.n_dc_bus)
        closed, modules = np.zeros(self.problem.n_couplers, bool), np.outer(setpoint, [1, 0])
        return CorrectiveAction(0.0, closed, setpoint, modules, np.ones(len(setpoint)), self.solution.dc_flow_mw, *cuts)

    def check_action(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        problem, grid = self.problem, self.grid
        if problem.max_open is not None and action.open.sum() > problem.max_open:
            yield f"{action.open.sum()} couplers are open, and at most {problem.max_open} may be"
        cuts = (
            (self._gens, action.gen_cut_mw, self.plan.gen_mw),
            (self._buses, action.load_cut_mw, grid.demand_mw),
            (self._dc_buses, action.dc_load_cut_mw, grid.dc_load_mw),
        )
        for names, cut, before in cuts:
            yield from _outside(names, "cut", cut, np.minimum(before, 0), np.maximum(before, 0))
        yield from self._check_converters(outage, action)
        yield from self._check_networks(outage, action)
        lost = np.concatenate([-action.gen_cut_mw, action.load_cut_mw, action.dc_load_cut_mw])
        cost = problem.shed_price * lost[lost > 0].sum() - problem.curtail_price * lost[lost < 0].sum()
        cost += problem.redispatch_price * np.abs(action.setpoint_mw - self.plan.setpoint_mw).sum()
        yield from _differs("the cost", action.cost, cost)

    def _check_converters(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        problem, grid, names = self.problem, self.grid, self._converters
        total = action.module_mw.sum(axis=1)
        yield from _outside(names, "set-point, as the sum of its modules,", action.setpoint_mw, total, total)
        if not problem.redispatch:
            yield from _outside(
                names, "held set-point", action.setpoint_mw, self.plan.setpoint_mw, self.plan.setpoint_mw
            )
        least = np.full(grid.n_converter, 0.0 if problem.modular else 1.0)
        yield from _outside(names, "γ", action.gamma, least, np.ones(grid.n_converter), unit="", tolerance=1e-9)
        share = np.column_stack([action.gamma, 1 - action.gamma])
        if outage.kind == "converter":
            if outage.module is None or problem.module_outage == "station":
                share[outage.index] = 0.0
            else:
                share[outage.index, outage.module] = 0.0
                if problem.module_outage == "half":
                    share[outage.index] = np.minimum(share[outage.index], 0.5)
        low, high = np.minimum(grid.converter_min_mw, 0), np.maximum(grid.converter_max_mw, 0)
        for module in (0, 1):
            what = f"module {module + 1}" if problem.modular else "power"
            yield from _outside(
                names, what, action.module_mw[:, module], share[:, module] * low, share[:, module] * high
            )

    def _check_networks(self, outage: Contingency | None, action: CorrectiveAction) -> Iterator[str]:
        grid = self.grid
        rating = grid.dc_rating_mw.copy()
        if outage is not None and outage.kind == "dcline":
            rating[outage.index] = 0.0
        yield from _outside(self._dc_lines, "flow", action.dc_flow_mw, -rating, rating)
        surplus = action.dc_load_cut_mw - grid.dc_load_mw
        np.add.at(surplus, grid.converter_dc_bus, -action.setpoint_mw)
        np.add.at(surplus, grid.dc_branch_from, -action.dc_flow_mw)
        np.add.at(surplus, grid.dc_branch_to, action.dc_flow_mw)
        yield from _outside(self._dc_buses, "imbalance", surplus, 0 * surplus, 0 * surplus)

        flow, angle, island, imbalance = self.power_flow(outage, action)
        for part in np.flatnonzero(np.abs(imbalance) > TOLERANCE_MW):
            node = self._nodes[np.argmax(island == part)]
            yield f"the island of {node} is out of balance by {imbalance[part]:.4f} MW"
        yield from _outside(self._lines, "flow", flow, -grid.rating_mw, grid.rating_mw)
        yield from self._check_coupler_angles(np.flatnonzero(action.open), angle, island)

    def power_flow(self, outage: Contingency | None, action: CorrectiveAction) -> tuple[Floats, Floats, Ints, Floats]:
        """Branch flows, node angles, each node's island and each island's surplus, on the split topology."""
        problem, grid = self.problem, self.grid
        n_nodes = grid.n_bus + problem.n_couplers
        at = {"from": grid.branch_from, "to": grid.branch_to, "gen": grid.gen_bus, "converter": grid.converter_bus}
        at = {kind: buses.copy() for kind, buses in at.items()} | {"load": np.arange(grid.n_bus)}
        second_module = grid.converter_bus.copy()
        for substation in np.flatnonzero(action.open):
            second_module[grid.converter_bus == problem.substations[substation]] = grid.n_bus + substation
        for element, section in zip(problem.elements, self.plan.section, strict=True):
            if section == 1 and action.open[element.substation]:
                at[element.kind][element.index] = grid.n_bus + element.substation
        injection = np.zeros(n_nodes)
        np.add.at(injection, at["gen"], self.plan.gen_mw - action.gen_cut_mw)
        np.add.at(injection, at["load"], action.load_cut_mw - grid.demand_mw)
        np.add.at(injection, at["converter"], action.module_mw[:, 0])
        np.add.at(injection, second_module, action.module_mw[:, 1])

        live = np.ones(grid.n_branch, dtype=bool)
        if outage is not None and outage.kind == "line":
            live[outage.index] = False
        start, end, susceptance = at["from"][live], at["to"][live], grid.susceptance_mw[live]
        island = connected_components(
            coo_array((np.ones(len(start)), (start, end)), (n_nodes, n_nodes)), directed=False
        )[1]
        imbalance = np.bincount(island, injection).astype(float)
        np.add.at(injection, start, susceptance * grid.shift_rad[live])
        np.add.at(injection, end, -susceptance * grid.shift_rad[live])
        slack = np.unique(island, return_index=True)[1]
        rows, columns = (
            np.concatenate([start, end, start, end, slack]),
            np.concatenate([start, end, end, start, slack]),
        )
        entries = np.concatenate([susceptance, susceptance, -susceptance, -susceptance, np.full(len(slack), 1e3)])
        angle = splu(coo_array((entries, (rows, columns)), (n_nodes, n_nodes)).tocsc()).solve(injection)
        flow = np.zeros(grid.n_branch)
        flow[live] = susceptance * (angle[start] - angle[end] - grid.shift_rad[live])
        return flow, angle, island, imbalance

    def _check_coupler_angles(self, opened: Ints, angle: Floats, island: Ints) -> Iterator[str]:
        """Each island may be turned as a whole; the limits can all be kept if no cycle of them is negative."""
        first, second = np.array(self.problem.substations, np.int64)[opened], self.grid.n_bus + opened
        across, limit = angle[second] - angle[first], self.problem.max_angle_rad + TOLERANCE_RAD
        parts, place = np.unique(np.concatenate([island[first], island[second]]), return_inverse=True)
        one, other = place.reshape(2, -1)
        room = np.full((len(parts), len(parts)), np.inf)
        np.minimum.at(room, (one, other), limit - across)
        np.minimum.at(room, (other, one), limit + across)
        for via in range(len(parts)):
            room = np.minimum(room, room[:, [via]] + room[[via]])
        if (room.diagonal() < 0).any():
            alone = (one == other) & (np.abs(across) > limit)
            buses = ", ".join(map(str, self.grid.bus_id[first[alone] if alone.any() else first]))
            yield f"the angle across an open coupler exceeds {self.problem.max_angle_rad} rad, at bus {buses}"


def _check_figures(solution: Solution) -> Iterator[str]:
    grid, output = solution.problem.grid, solution.require_plan().gen_mw
    on_segments = grid.segment_intercept + grid.segment_slope * output[grid.segment_gen]
    highest = np.full(grid.n_gen, -np.inf)
    np.maximum.at(highest, grid.segment_gen, on_segments)
    generation = float(highest.sum())
    security = max((action.cost for action in solution.actions.values()), default=0.0)
    objective, lower = generation + security, solution.lower_bound
    yield from _differs("the generation cost", solution.generation_cost, generation)
    yield from _differs("the security cost", solution.security_cost, security)
    yield from _differs("the objective", solution.objective, objective)
    worst = solution.actions.get(str(solution.worst_contingency))
    yield from _differs(
        f"the cost of the worst contingency, {solution.worst_contingency},", worst.cost if worst else 0.0, security
    )
    if solution.status == "infeasible":
        yield "the status is infeasible, but there is a plan"
    if lower is None:
        if solution.status == "optimal" or solution.gap is not None:
            yield "there is no lower bound behind the gap or the status"
        return
    gap = (objective - lower) / max(abs(objective), 1.0)
    if gap < -1e-9:
        yield f"the lower bound, {lower:.4f}, is above the objective"
    elif solution.gap is None or abs(solution.gap - gap) > 1e-8:
        yield f"the gap is given as {solution.gap}, but the bounds make it {gap:.8f}"
    asked = solution.options.get("gap")
    if solution.status == "optimal" and not (
        isinstance(asked, int | float) and (gap <= max(asked, 1e-6) + 1e-9 or objective - lower <= 1e-3)
    ):
        yield f"the status is optimal, but the gap is {gap:.6f} and {asked} was asked for"


def _outside(
    names: list[str],
    what: str,
    values: Floats,
    low: Floats,
    high: Floats,
    unit: str = " MW",
    tolerance: float = TOLERANCE_MW,
) -> Iterator[str]:
    for i in np.flatnonzero(~((values >= low - tolerance) & (values <= high + tolerance))):
        allowed = f"{high[i] + 0:.4f}" if low[i] == high[i] else f"from {low[i] + 0:.4f} to {high[i]:.4f}"
        yield f"{names[i]}: {what} is {values[i]:.4f}{unit} and should be {allowed}"


def _differs(what: str, stated: float | None, computed: float) -> Iterator[str]:
    if stated is None or not abs(stated - computed) <= 0.01 + 1e-9 * abs(computed):
        yield f"{what} is given as {stated} and comes to {computed:.4f}"
