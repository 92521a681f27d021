"""The plan as an LP: the intact grid, its generation cost, and the security cost Γ that each state bounds."""

from collections.abc import Mapping

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.oracle.lp.linear import INF, LinearModel, Status, new_highs
from softsplit.oracle.lp.network import add_network
from softsplit.oracle.lp.state import State
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem

#: Ten times the tolerance to which a plan was solved.
_STORED_PLAN_TOLERANCE_MW = 1e-6


class FirstStage:
    """A model whose objective is the generation cost plus Γ (eq. 6a), so far without any contingency.

    Attributes:
        gen: The columns of the generators' outputs, in MW.
        gen_priced: For each generator, the column that carries its cost in the objective.
        setpoint: The columns of the converters' set-points.
        demand: Those of the AC buses' demands, which are fixed.
        security: The column of Γ, in $. Under `sum` it is not used.
        own_cost: Under `sum`, the column of each contingency's cost in $.
        network: The flows of the intact grid, and Kirchhoff's laws.
        shift: The columns of how many degrees each phase shifter is from its shift in the case.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = model = LinearModel()
        grid = problem.grid
        self.gen = model.add_columns(grid.n_gen, grid.gen_min_mw, grid.gen_max_mw)
        self.setpoint = model.add_columns(grid.n_converter, grid.converter_min_mw, grid.converter_max_mw)
        self.security = model.add_column(0, INF, cost=1)
        weights = problem.security.weights
        self.own_cost = None if weights is None else model.add_columns(len(weights), 0, INF, weights)
        self.demand = model.add_columns(grid.n_bus, grid.demand_mw, grid.demand_mw)
        dc_load = model.add_columns(grid.n_dc_bus, grid.dc_load_mw, grid.dc_load_mw)
        injections = (self.gen, self.demand, self.setpoint, dc_load)
        self.network = add_network(
            model, grid, *injections, rating_mw=problem.rating_mw, dc_resistance_pu=problem.dc_resistance_pu
        )
        self.shift = self.network.add_shifts(model, problem)
        self.gen_priced = self.gen.copy()
        self._price_generation()
        self._consumers = np.flatnonzero(grid.gen_min_mw < 0)
        self._intake: Ints | None = None

    def _price_generation(self) -> None:
        """A linear cost goes into the objective. A curve gets a column that lies above all its segments."""
        grid = self.problem.grid
        model = self.model
        curved = np.bincount(grid.segment_gen, minlength=grid.n_gen) > 1
        on_curve = curved[grid.segment_gen]
        model.cost[self.gen[grid.segment_gen[~on_curve]]] = grid.segment_slope[~on_curve]
        model.add_column(1, 1, cost=grid.segment_intercept[~on_curve].sum())

        self.gen_priced[curved] = model.add_columns(int(curved.sum()), -INF, INF, cost=1)
        units = grid.segment_gen[on_curve]
        cost = (1, self.gen_priced[units])
        slope = (-grid.segment_slope[on_curve], self.gen[units])
        model.add_rows(len(units), grid.segment_intercept[on_curve], INF, cost, slope)

    def dispatch(self, values: Floats, section: Ints) -> Plan:
        """The plan with a solution's outputs, set-points and phase shifts, and these sections."""
        problem = self.problem
        grid = problem.grid
        gen_mw = np.clip(values[self.gen], grid.gen_min_mw, grid.gen_max_mw)
        setpoint_mw = np.clip(values[self.setpoint], grid.converter_min_mw, grid.converter_max_mw)
        shift_deg = np.clip(problem.controls.shift.in_case_deg + values[self.shift], *problem.shift_range_deg)
        return Plan(gen_mw, setpoint_mw, section, shift_deg=shift_deg if problem.phase_shifters else None)

    def allows(self, plan: Plan) -> bool:
        """Whether a plan's dispatch is within all limits of the intact grid. This uses up the model."""
        model = self.model
        off_case_deg = self.problem.controls.shift.off_case_deg(plan)
        for columns, planned in (
            (self.gen, plan.gen_mw),
            (self.setpoint, plan.setpoint_mw),
            (self.shift, off_case_deg),
        ):
            if not ((model.lower[columns] <= planned) & (planned <= model.upper[columns])).all():
                return False
            model.lower[columns] = model.upper[columns] = planned
        highs = model.send(new_highs(primal_feasibility_tolerance=_STORED_PLAN_TOLERANCE_MW), head_start=True)
        highs.run()
        return highs.getModelStatus() == Status.kOptimal

    def cost_column(self, contingency: int) -> int:
        """The column that a contingency's cost bounds: Γ, or under `sum` one of its own."""
        return self.security if self.own_cost is None else int(self.own_cost[contingency])

    def price_state(self, state: State, contingency: int = 0, is_open: Mapping[int, int] | None = None) -> int:
        """Tie a state's generators to the plan, and return the row in which its cost bounds Γ (eq. 6f).

        Args:
            state: The state after the contingency.
            contingency: Its position in the study.
            is_open: For each switch that the state may open, the column that is 1 if it does.
        """
        problem = self.problem
        model = self.model
        grid = problem.grid
        # The row is divided by the root of the highest price, which keeps its coefficients on both sides of 1.
        scale = max(problem.shed_price, problem.curtail_price, 1.0) ** 0.5

        load_mw = np.concatenate([grid.demand_mw, grid.dc_load_mw])
        load_price = np.where(load_mw > 0, problem.shed_price, -problem.curtail_price)
        row = model.add_rows(1, load_price @ load_mw / scale, INF)
        model.add_terms(row, load_price / scale, np.concatenate([state.demand, state.dc_load]))
        model.add_terms(row, -problem.redispatch_price / scale, np.concatenate([state.up, state.down]))
        model.add_terms(row, -problem.reserve_prices[problem.rising_units] / scale, state.reserve)
        model.add_terms(row, -problem.shift_price / scale, state.shift_moves)
        for switch, column in (is_open or {}).items():
            model.add_terms(row, -problem.switches[switch].price / scale, column)

        # But for its reserve, a generator only moves towards zero (eq. 6h).
        curtailed = model.add_rows(grid.n_gen, 0, INF, (1, self.gen), (-1, state.gen))
        model.solves_for(curtailed, state.gen)
        model.add_terms(row, -problem.curtail_price / scale, self.gen)
        model.add_terms(row, problem.curtail_price / scale, state.gen)
        if len(self._consumers):
            shed = self._shed_intake(state, curtailed)
            # The terms above have credited this rise as a negative curtailment.
            model.add_terms(row, -(problem.shed_price + problem.curtail_price) / scale, shed)
        model.add_terms(row, 1 / scale, self.cost_column(contingency))
        return int(row[0])

    def _shed_intake(self, state: State, curtailed: Ints) -> Ints:
        """For each unit that can consume, such as a pump, a column for how much of its intake is shed."""
        model = self.model
        units = self._consumers
        shed = model.add_columns(len(units), 0, -self.problem.grid.gen_min_mw[units])
        model.add_terms(curtailed[units], 1, shed)
        intake = self._planned_intake()
        model.add_rows(len(units), 0, INF, (1, intake), (-1, shed))
        model.add_rows(len(units), 0, INF, (1, state.gen[units]), (1, intake), (-1, shed))
        return shed

    def _planned_intake(self) -> Ints:
        """For each unit that can consume, a column for how much it does in the plan."""
        if self._intake is not None:
            return self._intake
        grid = self.problem.grid
        model = self.model
        units = self._consumers
        low = grid.gen_min_mw[units]
        high = np.maximum(grid.gen_max_mw[units], 0)
        self._intake = intake = model.add_columns(len(units), 0, -low)
        model.add_rows(len(units), 0, high, (1, self.gen[units]), (1, intake))

        # A unit that can do either takes a binary, so that it does not do both at once.
        either = high > 0
        count = int(either.sum())
        consuming = model.add_columns(count, 0, 1, integer=True)
        model.add_rows(count, -INF, 0, (1, intake[either]), (low[either], consuming))
        produced = ((1, self.gen[units[either]]), (1, intake[either]))
        model.add_rows(count, -INF, high[either], *produced, (high[either], consuming))
        return intake
