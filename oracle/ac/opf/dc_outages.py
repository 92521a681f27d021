"""What the DC model knows of the outages, as rows of an AC optimal power flow.

Only a few outages fit in there with their AC states. All the others count by planes below their DC costs, and the
short-term limits by their DC flows. So a new dispatch keeps the security that the DC plan has.
"""

from collections.abc import Container

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.ac.opf.intact import IntactDispatch
from softsplit.oracle.fast.overloads import pairs_at_risk
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import intact_flow_mw, mw_per_degree, power_flow
from softsplit.oracle.search.cuts import Cut, CutWriter, topology_key
from softsplit.oracle.search.dispatching import Separator, settle

#: A short-term limit gets a row once a dispatch has loaded it to this share.
_WATCHED_LOADING = 0.95
#: Under `worst`, an outage gets a cut from this share of the dearest one's cost on.
_WATCHED_COST = 0.7


class DcOutages:
    """The cuts and short-term limits that have mattered at the dispatches so far.

    Args:
        problem: The study.
        section: The plan's sections.
        deadline: When to stop.
    """

    def __init__(self, problem: Problem, section: Ints, deadline: Deadline) -> None:
        self._problem = problem
        self._section = section
        self._deadline = deadline
        self._cuts: list[Cut] = []
        self._pairs = pairs_at_risk(problem)
        self._is_watched = np.zeros(len(self._pairs.branch), bool)

    @property
    def outages_with_cuts(self) -> list[int]:
        """Their positions."""
        return [cut.contingency for cut in self._cuts]

    def _own_deadline(self) -> Deadline:
        """The DC search keeps time back for its own report, which must not come off the repair's."""
        return Deadline(self._deadline.remaining)

    def settle(self, opened: Bools) -> Plan | None:
        """Take the cuts of the best DC dispatch on given couplers, and return it. None if time runs out first."""
        best, cuts = settle(self._problem, self._section, opened, (), self._own_deadline())
        self._cuts = list(cuts)
        if best is not None:
            self._watch_short_term_limits(best.plan)
        return None if best is None else best.plan

    def learn(self, plan: Plan, opened: Bools) -> tuple[Floats, Floats, float] | None:
        """Add what is missing at a dispatch. None if time runs out.

        Returns:
            Each outage's DC cost, what the cuts had known of that, and the overload cost that had no rows.
        """
        problem = self._problem
        topologies = [topology_key(problem, outage, self._section, couplers) for outage, couplers in enumerate(opened)]
        self._cuts = [cut for cut in self._cuts if cut.topology == topologies[cut.contingency]]
        figures_mw = CutWriter(problem, plan).figures_mw
        known = np.zeros(len(opened))
        for cut in self._cuts:
            known[cut.contingency] = max(known[cut.contingency], cut.constant + cut.slopes @ figures_mw[cut.figures])
        found = Separator(problem, self._section, opened).separate(plan, known, self._own_deadline())
        if found is None:
            return None
        costs, cuts, _ = found
        costs = np.where(np.isfinite(costs), costs, known)  # the AC repair has the last word on these
        least = 0.0 if problem.security.is_summed else _WATCHED_COST * costs.max(initial=0.0)
        self._cuts += [cut for cut in cuts if costs[cut.contingency] > least]
        return costs, known, self._watch_short_term_limits(plan)

    def _flows_after_mw(self, plan: Plan) -> Floats:
        return np.asarray(self._pairs.factors @ intact_flow_mw(self._problem, plan.injections(self._problem.grid)))

    def _watch_short_term_limits(self, plan: Plan) -> float:
        """Returns the overload cost of those that were not watched before."""
        pairs = self._pairs
        after_mw = np.abs(self._flows_after_mw(plan))
        is_new = (after_mw > _WATCHED_LOADING * pairs.limit_mw) & ~self._is_watched
        self._is_watched |= is_new
        return float(pairs.price @ (np.maximum(after_mw - pairs.limit_mw, 0.0) * is_new))

    def add_cuts(self, dispatch: IntactDispatch, cost: Ints, offset: Floats, skipped: Container[int]) -> None:
        """Keep each outage's column in `cost` above its cuts, which are shifted by its `offset` in $."""
        cuts = [cut for cut in self._cuts if cut.contingency not in skipped]
        if not cuts:
            return
        model = dispatch.model
        outages = [cut.contingency for cut in cuts]
        rows = model.add_rows(len(cuts), offset[outages] + [cut.constant for cut in cuts], INF, (1, cost[outages]))
        figures = np.concatenate([cut.figures for cut in cuts])
        slopes = np.concatenate([cut.slopes for cut in cuts])
        model.add_terms(np.repeat(rows, [len(cut.slopes) for cut in cuts]), -slopes, self._figures(dispatch)[figures])

    def _figures(self, dispatch: IntactDispatch) -> Ints:
        """The columns of what a `Cut` depends on, in its order."""
        problem = self._problem
        grid = problem.grid
        model = dispatch.model
        units = problem.rising_units
        capacity_mw = grid.gen_max_mw[units]
        headroom = model.add_columns(len(units), 0, problem.most_rise_mw(grid.gen_max_mw)[units])
        model.add_rows(len(units), -INF, capacity_mw, (1, headroom), (1, dispatch.output[units]))
        units = np.flatnonzero(grid.gen_min_mw < 0)
        consumes = dispatch.point.gen_mw[units] < 0  # and goes on doing so
        intake = model.add_columns(len(units), -INF, INF)
        model.add_rows(len(units), 0, 0, (1, intake), (1.0 * consumes, dispatch.schedule[units]))
        present_deg = problem.controls.shift.off_case_deg(dispatch.point)
        off_case = model.add_variables(present_deg, -INF, INF)
        model.add_rows(len(off_case), present_deg, present_deg, (1, off_case), (-1, dispatch.state.shift))
        return np.concatenate([dispatch.schedule, dispatch.setpoint, headroom, intake, off_case])

    def add_overloads(self, dispatch: IntactDispatch) -> None:
        """Price the MW by which DC flows exceed the short-term limits that are watched."""
        watched = np.flatnonzero(self._is_watched)
        if not len(watched):
            return
        pairs = self._pairs
        model = dispatch.model
        point = dispatch.point
        after_mw = self._flows_after_mw(point.as_plan(self._section))[watched]
        limit_mw = pairs.limit_mw[watched]
        forwards = model.add_columns(len(watched), 0, INF, pairs.price[watched])
        backwards = model.add_columns(len(watched), 0, INF, pairs.price[watched])
        rows = model.add_rows(len(watched), -limit_mw - after_mw, limit_mw - after_mw, (-1, forwards), (1, backwards))

        # Each pair depends on the change of a few intact flows, and each of those on every source.
        grid = self._problem.grid
        factors = pairs.factors[watched].tocoo()
        branches, own = np.unique(factors.col, return_inverse=True)
        change = model.add_columns(len(branches), -INF, INF)
        model.add_terms(rows[factors.row], factors.data, change[own])
        sources = np.concatenate([dispatch.schedule, dispatch.setpoint])
        source_bus = np.concatenate([grid.gen_bus, grid.converter_bus])
        present_mw = np.concatenate([point.gen_mw, point.setpoint_mw])
        for branch, column in zip(branches.tolist(), change, strict=True):
            per_mw = power_flow(grid).injection_factors(branch)[source_bus]
            row = model.add_rows(1, per_mw @ present_mw, per_mw @ present_mw, (-1, column))
            model.add_terms(row, per_mw, sources)
            model.add_terms(row, mw_per_degree(self._problem)[:, branch], dispatch.state.shift)
