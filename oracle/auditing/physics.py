"""The physics of a plan and its actions, checked with plain linear algebra.

Every rule is written out here from the raw data of the grid and the raw settings. None is taken from the
optimisation models or from the limits that `Problem` derives for them, so that a fault there shows here.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from softsplit.cases.contingencies import Contingency, OutageKind
from softsplit.cases.grid import Bools, Floats, Ints, components
from softsplit.cases.names import (
    branch_names,
    bus_names,
    converter_names,
    dc_branch_names,
    dc_bus_names,
    generator_names,
)
from softsplit.common.errors import InputError, check_choice
from softsplit.oracle.model.branch_actions import RegulatedShifters
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.model.solution import Solution

TOLERANCE_MW = 1e-4
TOLERANCE_RAD = 1e-6
_TOLERANCE_GAMMA = 1e-9
_TOLERANCE_DEG = 1e-6
#: A stated cost may be off by a cent, and by this share of itself, which covers rounding in very large sums.
_TOLERANCE_DOLLARS = 0.01
_TOLERANCE_SHARE = 1e-9
#: Tying one node of each island to earth fixes its angles. In MW/rad, of the order of a branch's susceptance.
_EARTH_SUSCEPTANCE = 1e3
#: An outage of any other kind would lose nothing here, and its action would pass unchecked.
_CHECKED_KINDS = ("line", "dcline", "converter", "gen", "busbar")
#: The kind of outage that takes out each kind of element of a substation.
_LOST_AS: dict[str, OutageKind] = {"from": "line", "to": "line", "gen": "gen", "converter": "converter", "load": "load"}


class Audit:
    """The checks of one solution's states. Each yields a sentence for every fault that it finds.

    Node i is bus i or its section 1; node `n_bus + s` is section 2 of substation s.

    Args:
        solution: One with a plan.
        branch_limits: Whether to check AC ratings and coupler angles. An AC power flow judges those by itself.
    """

    def __init__(self, solution: Solution, branch_limits: bool = True) -> None:
        self.solution = solution
        self.branch_limits = branch_limits
        self.plan = solution.require_plan()
        self.problem = solution.problem
        self.grid = grid = solution.problem.grid
        self._lines = branch_names(grid)
        self._dc_lines = dc_branch_names(grid)
        self._gens = generator_names(grid)
        self._converters = converter_names(grid)
        self._buses = [f"bus {bus}" for bus in bus_names(grid)]
        self._dc_buses = [f"DC bus {bus}" for bus in dc_bus_names(grid)]
        self._nodes = self._buses + [f"section 2 of {self._buses[bus]}" for bus in self.problem.substations]
        self._switchable = np.array(self.problem.switchable_lines, np.int64)
        self._shifters = np.array(self.problem.phase_shifters, np.int64)
        self._case_shift_deg = np.degrees(grid.shift_rad[self._shifters])
        self._planned_shift_deg = self._case_shift_deg if self.plan.shift_deg is None else self.plan.shift_deg
        gamma = self.problem.gamma
        self._fixed_gamma = gamma if self.problem.modular and not isinstance(gamma, str) else None
        monitored = range(grid.n_branch) if self.problem.monitored is None else self.problem.monitored
        self._rate_a_mw = np.full(grid.n_branch, np.inf)
        self._rate_a_mw[list(monitored)] = grid.rating_mw[list(monitored)]
        self._reserve_mw, self._reserve_price = self._reserves()

    def _reserves(self) -> tuple[Floats, Floats]:
        """Each generator's reserve, before Pmax limits it, and its price."""
        reserve, usual_price = self.problem.reserve, self.problem.reserve_price
        if not isinstance(reserve, tuple):
            return reserve * self.grid.gen_max_mw, np.full(self.grid.n_gen, usual_price)
        listed = {name: (mw, usual_price if price is None else price) for name, mw, price in reserve}
        reserve_mw, price = np.array([listed.get(name, (0.0, usual_price)) for name in self._gens]).T
        return reserve_mw, price

    def check_base(self) -> Iterator[str]:
        """The faults of the plan before any contingency."""
        grid = self.grid
        yield from _outside(self._gens, "output", self.plan.gen_mw, grid.gen_min_mw, grid.gen_max_mw)
        yield from _outside(
            self._converters, "set-point", self.plan.setpoint_mw, grid.converter_min_mw, grid.converter_max_mw
        )
        if self.problem.sections == "file":
            yield from self._check_sections()
        yield from self._check_planned_losses()
        intact = self.base_state()
        yield from self._check_shifts(intact)
        yield from self._check_dc_grid(None, intact)
        yield from self._check_ac_grid(None, intact)

    def _check_planned_losses(self) -> Iterator[str]:
        """A unit's part of the AC losses has to fit below its Pmax. One that consumes has none."""
        if self.plan.loss_mw is not None:
            grid = self.grid
            room_mw = np.maximum(grid.gen_max_mw - self.plan.gen_mw, 0.0) * (self.plan.gen_mw >= -TOLERANCE_MW)
            yield from _outside(self._gens, "part of the losses", self.plan.loss_mw, np.zeros(grid.n_gen), room_mw)

    def _check_sections(self) -> Iterator[str]:
        for element, section in zip(self.problem.elements, self.plan.section, strict=True):
            if section != self.grid.section_in_source(element.kind, element.index):
                bus = self._buses[self.problem.substations[element.substation]]
                yield f"{element.name} is on section {section + 1} of {bus}, and the file has it on the other"

    def base_state(self) -> CorrectiveAction:
        """The state before any contingency, as an action that changes nothing."""
        grid = self.grid
        assert self.solution.dc_flow_mw is not None
        gamma = 1.0 if self._fixed_gamma is None else self._fixed_gamma
        return CorrectiveAction(
            cost=0.0,
            open=np.zeros(self.problem.n_couplers + len(self._switchable), bool),
            setpoint_mw=self.plan.setpoint_mw,
            module_mw=np.outer(self.plan.setpoint_mw, [gamma, 1 - gamma]),
            gamma=np.full(grid.n_converter, gamma),
            dc_flow_mw=self.solution.dc_flow_mw,
            gen_cut_mw=np.zeros(grid.n_gen),
            load_cut_mw=np.zeros(grid.n_bus),
            dc_load_cut_mw=np.zeros(grid.n_dc_bus),
            reserve_mw=np.zeros(grid.n_gen),
            shift_deg=self._planned_shift_deg,
        )

    def check_action(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        """The faults of an action after a contingency: in its limits, its flows and its cost."""
        for part in outage.parts:
            check_choice("kind of outage for the verifier", part.kind, _CHECKED_KINDS)
        max_open = self.problem.max_open
        if max_open is not None and action.open.sum() > max_open:
            switches = "couplers and lines" if len(self._switchable) else "couplers"
            yield f"{action.open.sum()} {switches} are open, and at most {max_open} may be"
        for substation in np.flatnonzero(self._open_couplers(action)).tolist():
            bus = self.problem.substations[substation]
            if any((part.kind, part.index) == ("busbar", bus) for part in outage.parts):
                yield f"the action opens the coupler of {self._buses[bus]}, which is lost with its bus-bar"
        yield from self._check_shunts(action)
        yield from self._check_shifts(action)
        outage = self._with_all_it_loses(outage)
        yield from self._check_cuts(outage, action)
        yield from self._check_reserve(outage, action)
        yield from self._check_setpoints(outage, action)
        yield from self._check_modules(outage, action)
        yield from self._check_dc_grid(outage, action)
        yield from self._check_ac_grid(outage, action)
        yield from differs("the cost", action.cost, self._cost(action))

    def _open_couplers(self, action: CorrectiveAction) -> Bools:
        return action.open[: self.problem.n_couplers]

    def _open_lines(self, action: CorrectiveAction) -> Ints:
        return self._switchable[action.open[self.problem.n_couplers :]]

    def _check_shifts(self, action: CorrectiveAction) -> Iterator[str]:
        """A named shifter keeps within `max_shift_deg` of the case's shift, and one of the file within its range."""
        if not len(self._shifters):
            return
        case_deg = self._case_shift_deg
        low_deg, high_deg = case_deg - self.problem.max_shift_deg, case_deg + self.problem.max_shift_deg
        if isinstance(self.problem.phase_shifters, RegulatedShifters):
            assert self.grid.shift_range_deg is not None  # `Problem.define` refuses the setting without it
            own_deg = np.column_stack([self.grid.shift_range_deg[self._shifters], case_deg])
            low_deg, high_deg = own_deg.min(axis=1), own_deg.max(axis=1)
        names = [self._lines[branch] for branch in self._shifters]
        yield from _outside(names, "shift", action.shift_deg, low_deg, high_deg, "°", _TOLERANCE_DEG)

    def _check_shunts(self, action: CorrectiveAction) -> Iterator[str]:
        """Only an AC action disconnects shunts. They count towards `max_open`, unless that is 0."""
        if not action.shunts_off:
            return
        if self.branch_limits:
            yield "the action disconnects a shunt, which the DC model does not have"
        for bus in sorted(set(action.shunts_off) - set(self.problem.switchable_shunts)):
            yield f"the action disconnects the shunt of {self._buses[bus]}, which is not among switchable_shunts"
        max_open = self.problem.max_open
        n_switchings = action.open.sum() + len(action.shunts_off)
        if max_open and n_switchings > max_open:
            yield f"{n_switchings} couplers and shunts are switched, and at most {max_open} may be"

    def _with_all_it_loses(self, outage: Contingency) -> Contingency:
        """A contingency in which each bus-bar is replaced by what the plan has on it, and by its converter modules."""
        problem = self.problem
        faulted = {(part.index, part.section) for part in outage.parts if part.kind == "busbar"}
        if not faulted:
            return outage
        parts = [part for part in outage.parts if part.kind != "busbar"]
        for element, section in zip(problem.elements, self.plan.section.tolist(), strict=True):
            if (problem.substations[element.substation], section) in faulted:
                parts.append(Contingency(element.name, _LOST_AS[element.kind], element.index))
        for bus, section in faulted if problem.modular else ():
            stations = np.flatnonzero(self.grid.converter_bus == bus).tolist()
            parts += [Contingency(self._converters[station], "converter", station, section) for station in stations]
        return Contingency(outage.name, "multiple", -1, None, tuple(parts))

    def _cost(self, action: CorrectiveAction) -> float:
        problem = self.problem
        lost_consumption_mw = np.concatenate([-action.gen_cut_mw, action.load_cut_mw, action.dc_load_cut_mw])
        cost = problem.shed_price * np.maximum(lost_consumption_mw, 0).sum()
        cost += problem.curtail_price * np.maximum(-lost_consumption_mw, 0).sum()
        cost += self._reserve_price @ action.reserve_mw
        cost += problem.switch_price * (np.count_nonzero(action.open) + len(action.shunts_off))
        cost += problem.shift_price * np.abs(action.shift_deg - self._planned_shift_deg).sum()
        if problem.redispatch:  # otherwise only droop moves a converter, and that is free
            cost += problem.redispatch_price * np.abs(action.setpoint_mw - self.plan.setpoint_mw).sum()
        return float(cost)

    def _check_cuts(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        """Whatever produces or consumes may only move towards zero. A lost unit has nothing left to cut."""
        grid = self.grid
        running_mw = self.plan.gen_mw * in_service(outage, "gen", grid.n_gen)
        for names, cut_mw, before_mw in (
            (self._gens, action.gen_cut_mw, running_mw),
            (self._buses, action.load_cut_mw, grid.demand_mw),
            (self._dc_buses, action.dc_load_cut_mw, grid.dc_load_mw),
        ):
            yield from _outside(names, "cut", cut_mw, np.minimum(before_mw, 0), np.maximum(before_mw, 0))
        cut_off_mw = np.where(in_service(outage, "load", grid.n_bus), action.load_cut_mw, grid.demand_mw)
        yield from _unequal(self._buses, "the cut of a load on the faulted bus-bar", action.load_cut_mw, cut_off_mw)

    def _check_reserve(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        """A unit may rise by its reserve, up to Pmax, unless it is lost or can consume."""
        grid = self.grid
        may_rise = in_service(outage, "gen", grid.n_gen) & (grid.gen_min_mw >= 0)
        room_mw = np.minimum(self._reserve_mw, grid.gen_max_mw - self.plan.gen_mw)
        most_mw = np.where(may_rise, np.maximum(room_mw, 0), 0.0)
        yield from _outside(self._gens, "reserve", action.reserve_mw, np.zeros(grid.n_gen), most_mw)

    def _check_setpoints(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        total_mw = action.module_mw.sum(axis=1)
        yield from _unequal(self._converters, "set-point, as the sum of its modules,", action.setpoint_mw, total_mw)
        if self.problem.redispatch:
            return
        if self.problem.converter_outage == "droop":
            yield from _unequal(self._converters, "set-point after droop", action.setpoint_mw, self._drooped(outage))
        else:
            yield from _unequal(self._converters, "held set-point", action.setpoint_mw, self.plan.setpoint_mw)

    def _drooped(self, outage: Contingency) -> Floats:
        """The set-points once the stations that are left of each DC grid have taken over the lost ones, by rating.

        A lost station without a partner keeps its set-point, which its limit of zero then has to allow.
        """
        grid = self.grid
        running = in_service(outage, "converter", grid.n_converter)
        live = in_service(outage, "dcline", grid.n_dc_branch)
        dc_grid = components(grid.n_dc_bus, grid.dc_branch_from[live], grid.dc_branch_to[live])[grid.converter_dc_bus]
        rating_mw = np.maximum(np.abs(grid.converter_min_mw), np.abs(grid.converter_max_mw))
        setpoint_mw = self.plan.setpoint_mw.copy()
        for station in np.flatnonzero(~running):
            weight = rating_mw * (running & (dc_grid == dc_grid[station]))
            if weight.sum() > 0:
                setpoint_mw += self.plan.setpoint_mw[station] * weight / weight.sum()
                setpoint_mw[station] = 0.0
        return setpoint_mw

    def _check_modules(self, outage: Contingency, action: CorrectiveAction) -> Iterator[str]:
        """Module 1 has the share γ of its station's range, and module 2 the rest. Without modules γ is 1."""
        problem = self.problem
        grid = self.grid
        least = np.full(grid.n_converter, 0.0 if problem.modular else 1.0)
        most = np.ones(grid.n_converter)
        if self._fixed_gamma is not None:
            least = most = np.full(grid.n_converter, self._fixed_gamma)
        yield from _outside(self._converters, "γ", action.gamma, least, most, unit="", tolerance=_TOLERANCE_GAMMA)

        share = np.minimum(np.column_stack([action.gamma, 1 - action.gamma]), self.largest_module_shares(outage))
        # After a contingency any converter may be run down to zero.
        low_mw = share * np.minimum(grid.converter_min_mw, 0)[:, None]
        high_mw = share * np.maximum(grid.converter_max_mw, 0)[:, None]
        for module in (0, 1):
            what = f"module {module + 1}" if problem.modular else "power"
            power_mw = action.module_mw[:, module]
            yield from _outside(self._converters, what, power_mw, low_mw[:, module], high_mw[:, module])

    def largest_module_shares(self, outage: Contingency) -> Floats:
        """By station and module, the most of the station's range that a contingency leaves it, under any γ allowed."""
        rule = self.problem.module_outage
        gamma = self._fixed_gamma
        share = np.tile([1.0, 1.0] if gamma is None else [gamma, 1 - gamma], (self.grid.n_converter, 1))
        for part in self._with_all_it_loses(outage).parts:
            if part.kind != "converter":
                continue
            if part.module is None or rule == "station":
                share[part.index] = 0.0
            else:
                share[part.index, part.module] = 0.0
                if rule == "half" and gamma is None:
                    share[part.index] = np.minimum(share[part.index], 0.5)
        return share

    def _check_dc_grid(self, outage: Contingency | None, action: CorrectiveAction) -> Iterator[str]:
        grid = self.grid
        live = in_service(outage, "dcline", grid.n_dc_branch)
        rating_mw = np.where(live, grid.dc_rating_mw, 0.0)
        yield from _outside(self._dc_lines, "flow", action.dc_flow_mw, -rating_mw, rating_mw)

        surplus_mw = action.dc_load_cut_mw - grid.dc_load_mw
        np.add.at(surplus_mw, grid.converter_dc_bus, -action.setpoint_mw)
        np.add.at(surplus_mw, grid.dc_branch_from, -action.dc_flow_mw)
        np.add.at(surplus_mw, grid.dc_branch_to, action.dc_flow_mw)
        yield from _unequal(self._dc_buses, "imbalance", surplus_mw, np.zeros(grid.n_dc_bus))

        if self.problem.dc_grid == "resistive":
            ohmic_mw = action.dc_flow_mw - self._circulating_mw(action.dc_flow_mw, live)
            yield from _unequal(self._dc_lines, "flow, by the resistances of its loop,", action.dc_flow_mw, ohmic_mw)

    def _circulating_mw(self, dc_flow_mw: Floats, live: Bools) -> Floats:
        """The flows around DC loops that would have to go for Σ r·P to be zero around each."""
        grid = self.grid
        circulating_mw = np.zeros(grid.n_dc_branch)
        branches = np.flatnonzero(live)
        island = components(grid.n_dc_bus, grid.dc_branch_from[live], grid.dc_branch_to[live])
        if len(branches) + len(np.unique(island)) == grid.n_dc_bus:  # a forest has no loop
            return circulating_mw
        assert grid.dc_resistance_pu is not None  # `Problem.define` refuses the setting without them
        incidence = np.zeros((grid.n_dc_bus, len(branches)))
        np.add.at(incidence, (grid.dc_branch_from[live], np.arange(len(branches))), 1.0)
        np.add.at(incidence, (grid.dc_branch_to[live], np.arange(len(branches))), -1.0)
        loops = null_space(incidence)
        drops = loops.T * grid.dc_resistance_pu[live]
        # Least squares, since a loop without resistance may carry any flow.
        circulating_mw[live] = loops @ np.linalg.lstsq(drops @ loops, drops @ dc_flow_mw[live], rcond=1e-12)[0]
        return circulating_mw

    def _check_ac_grid(self, outage: Contingency | None, action: CorrectiveAction) -> Iterator[str]:
        flow_mw, angle, island, imbalance_mw = self.power_flow(outage, action)
        for part in np.flatnonzero(~(np.abs(imbalance_mw) <= TOLERANCE_MW)):
            node = self._nodes[np.argmax(island == part)]
            yield f"the island of {node} is out of balance by {imbalance_mw[part]:.4f} MW"
        if not self.branch_limits:
            return
        limit_mw = self.rating_mw("A" if outage is None else self.problem.emergency_rating)
        yield from _outside(self._lines, "flow", flow_mw, -limit_mw, limit_mw)
        yield from self._check_open_angles(outage, action, angle, island)

    def rating_mw(self, setting: str | float) -> Floats:
        """A multiple of rateA, or the column B or C wherever that is above rateA. Inf where not monitored."""
        grid = self.grid
        if not isinstance(setting, str):
            return setting * self._rate_a_mw
        column_mw = {"A": grid.rating_mw, "B": grid.rating_b_mw, "C": grid.rating_c_mw}[setting.upper()]
        assert column_mw is not None  # `Problem.define` refuses the setting without it
        return np.maximum(column_mw, self._rate_a_mw)

    def power_flow(self, outage: Contingency | None, action: CorrectiveAction) -> tuple[Floats, Floats, Ints, Floats]:
        """Solve the DC power flow on the split topology.

        Args:
            outage: The contingency, or None for the intact grid.
            action: What is done after it.

        Returns:
            Branch flows in MW, node angles in rad, each node's island, and each island's surplus in MW.
        """
        grid = self.grid
        outage = outage and self._with_all_it_loses(outage)
        n_nodes = grid.n_bus + self.problem.n_couplers
        node = self._nodes_of_equipment(self._open_couplers(action))
        output_mw = self.plan.gen_mw * in_service(outage, "gen", grid.n_gen) - action.gen_cut_mw + action.reserve_mw
        injection_mw = np.zeros(n_nodes)
        np.add.at(injection_mw, node["gen"], output_mw)
        np.add.at(injection_mw, node["load"], action.load_cut_mw - grid.demand_mw)
        np.add.at(injection_mw, node["converter"], action.module_mw[:, 0])
        np.add.at(injection_mw, node["second module"], action.module_mw[:, 1])

        live = in_service(outage, "line", grid.n_branch)
        live[self._open_lines(action)] = False
        shift_rad = self._shift_rad(action)[live]
        start = node["from"][live]
        end = node["to"][live]
        susceptance = grid.susceptance_mw[live]
        island = components(n_nodes, start, end)
        surplus_mw = np.bincount(island, injection_mw).astype(float)

        # A phase shifter acts like a pair of opposite injections at its ends.
        np.add.at(injection_mw, start, susceptance * shift_rad)
        np.add.at(injection_mw, end, -susceptance * shift_rad)
        slack = np.unique(island, return_index=True)[1]
        rows = np.concatenate([start, end, start, end, slack])
        columns = np.concatenate([start, end, end, start, slack])
        earth = np.full(len(slack), _EARTH_SUSCEPTANCE)
        entries = np.concatenate([susceptance, susceptance, -susceptance, -susceptance, earth])
        try:
            angle = splu(coo_array((entries, (rows, columns)), (n_nodes, n_nodes)).tocsc()).solve(injection_mw)
        except RuntimeError as error:
            where = "in the base case" if outage is None else f"after {outage.name}"
            raise InputError(
                f"{grid.name}: reactances cancel around a loop {where}, so flows are undefined. Check the branch data."
            ) from error
        flow_mw = np.zeros(grid.n_branch)
        flow_mw[live] = susceptance * (angle[start] - angle[end] - shift_rad)
        return flow_mw, angle, island, surplus_mw

    def _shift_rad(self, action: CorrectiveAction) -> Floats:
        shift_rad = self.grid.shift_rad.copy()
        shift_rad[self._shifters] = np.radians(action.shift_deg)
        return shift_rad

    def _nodes_of_equipment(self, opened: Bools) -> dict[str, Ints]:
        """By kind of equipment, the node that each piece is connected to."""
        problem = self.problem
        grid = self.grid
        node = {
            "from": grid.branch_from.copy(),
            "to": grid.branch_to.copy(),
            "gen": grid.gen_bus.copy(),
            "load": np.arange(grid.n_bus),
            "converter": grid.converter_bus.copy(),
            "second module": grid.converter_bus.copy(),
        }
        for substation in np.flatnonzero(opened):
            second_section = grid.n_bus + substation
            node["second module"][grid.converter_bus == problem.substations[substation]] = second_section
        if opened.any():
            for element, section in zip(problem.elements, self.plan.section, strict=True):
                if section == 1 and opened[element.substation]:
                    node[element.kind][element.index] = grid.n_bus + element.substation
        return node

    def _check_open_angles(
        self, outage: Contingency | None, action: CorrectiveAction, angle: Floats, island: Ints
    ) -> Iterator[str]:
        """Each island may be turned as a whole, so look for turns that keep every open switch within its limit.

        Those are difference constraints. Bellman-Ford settles within one sweep per island if they can be met.
        """
        couplers = np.flatnonzero(self._open_couplers(action))
        buses = np.array(self.problem.substations, np.int64)[couplers]
        lines = self._open_lines(action)
        lines = lines[in_service(outage, "line", self.grid.n_branch)[lines]]  # one that is lost takes any angle
        node = self._nodes_of_equipment(self._open_couplers(action))
        first = np.concatenate([buses, node["to"][lines]])
        second = np.concatenate([self.grid.n_bus + couplers, node["from"][lines]])
        across = angle[second] - angle[first]
        across[len(couplers) :] -= self._shift_rad(action)[lines]
        limit = self.problem.max_angle_rad + TOLERANCE_RAD
        islands, position = np.unique(np.concatenate([island[first], island[second]]), return_inverse=True)
        one, other = position.reshape(2, -1)
        turn = np.zeros(len(islands))
        for _ in range(len(islands) + 1):
            before = turn.copy()
            np.minimum.at(turn, other, before[one] + limit - across)
            np.minimum.at(turn, one, before[other] + limit + across)
            if (turn == before).all():
                return
        alone = (one == other) & (np.abs(across) > limit)
        names = np.array([self._buses[bus] for bus in buses] + [self._lines[line] for line in lines])
        places = ", ".join(names[alone] if alone.any() else names)
        switch = "coupler or line" if len(lines) else "coupler"
        yield f"the angle across an open {switch} exceeds {self.problem.max_angle_rad} rad, at {places}"


def in_service(outage: Contingency | None, kind: str, count: int) -> Bools:
    """For each piece of equipment of one kind, whether the outage leaves it whole."""
    in_service = np.ones(count, dtype=bool)
    for part in () if outage is None else outage.parts:
        if part.kind == kind:
            in_service[part.index] = False
    return in_service


def _outside(
    names: list[str],
    what: str,
    values: Floats,
    low: Floats,
    high: Floats,
    unit: str = " MW",
    tolerance: float = TOLERANCE_MW,
) -> Iterator[str]:
    # Written so that NaN fails. Adding 0 turns -0.0 into 0.0.
    for i in np.flatnonzero(~((values >= low - tolerance) & (values <= high + tolerance))):
        allowed = f"{high[i] + 0:.4f}" if low[i] == high[i] else f"from {low[i] + 0:.4f} to {high[i]:.4f}"
        yield f"{names[i]}: {what} is {values[i]:.4f}{unit} and should be {allowed}"


def _unequal(names: list[str], what: str, values_mw: Floats, expected_mw: Floats) -> Iterator[str]:
    return _outside(names, what, values_mw, expected_mw, expected_mw)


def differs(what: str, stated: float | None, computed: float) -> Iterator[str]:
    """A sentence if a stated cost in $ is not the computed one."""
    if stated is None or not abs(stated - computed) <= _TOLERANCE_DOLLARS + _TOLERANCE_SHARE * abs(computed):
        yield f"{what} is given as {stated} and comes to {computed:.4f}"
