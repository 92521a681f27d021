"""The DC model's actions under AC power flow: each is checked as it stands, and then repaired as `advise` does."""

from collections.abc import Sequence
from dataclasses import replace

from softsplit.agents.advising.ranking import rank_in_ac
from softsplit.agents.assessing.findings import Finding
from softsplit.agents.assessing.points import Point
from softsplit.agents.assessing.study import Study
from softsplit.cases import Contingency
from softsplit.common.deadline import Deadline
from softsplit.oracle import SolverError
from softsplit.oracle.ac import AcChecker, AcState, RepairedAction
from softsplit.oracle.explaining.operations import Operation, action_operations, costs_something
from softsplit.oracle.lp.modules import nearest_gamma, share_between_modules
from softsplit.oracle.model.plan import CorrectiveAction
from softsplit.oracle.model.remedies import without_noise
from softsplit.oracle.network.aftermath import initial_injections
from softsplit.oracle.network.topology import Topology
from softsplit.oracle.tables.actions import ActionRows


class AcAssessor:
    """Assesses one operating point in AC.

    Args:
        study: The study.
        rows: Of that study.
        point: Its dispatch stays as it is. Voltage set-points are chosen to suit it, unless it has its own.

    Attributes:
        intact: The state before any outage.
        was_hurried: Whether a deadline has cut any search short, as it can do before its time is up.
    """

    def __init__(self, study: Study, rows: ActionRows, point: Point) -> None:
        self._study = study
        self._rows = rows
        checker = AcChecker(study.problem, study.section, study.voltage_band)
        self._start = checker.at(*(point.in_ac or (point.state, None)))
        self.intact = self._start.intact
        self.was_hurried = False

    def finding(
        self, outage: Contingency, in_dc: Finding, action: CorrectiveAction | None, deadline: Deadline
    ) -> Finding:
        """The best action in AC. It also gives the DC model's finding its `ac_clean`."""
        before = self._start.check(outage, self._no_action(outage))
        as_it_stands = None
        if in_dc.cost is not None:
            as_it_stands = before if action is None else self._start.check(outage, action)
            in_dc.ac_clean = as_it_stands.clean
            in_dc.note = "" if as_it_stands.clean else f"In AC, {as_it_stands.violations[0]}."
        try:
            best, closed_cost = self._best(outage, as_it_stands, deadline)
        except SolverError as error:
            return Finding(in_dc.contingency, ac_clean=False, note=f"The solver failed: {error}")
        if best is None or not best[0].converged:
            return Finding(in_dc.contingency, ac_clean=False, note="No action was found that has a power flow.")
        state, operations = best
        point = self._start.point
        loadings = (each.loading if each.converged else None for each in (before, state))
        voltages = [operation for operation in operations if operation.verb == "hold"]
        row = self._rows.at_loadings(outage, state.action, *loadings)
        finding = Finding.of(row, self._rows.steps(point, outage, state.action, voltages), operations)
        finding.closed_cost = closed_cost
        finding.cuts_off = in_dc.cuts_off
        finding.ac_clean = state.clean
        finding.note = "" if state.clean else f"This action comes closest, but {state.violations[0]}."
        return finding

    def _best(
        self, outage: Contingency, as_it_stands: AcState | None, deadline: Deadline
    ) -> tuple[tuple[AcState, Sequence[Operation]] | None, float | None]:
        """The cheapest clean state, or the nearest, with its steps. And the least clean cost with nothing open."""
        clean: list[tuple[AcState, Sequence[Operation]]] = []
        if as_it_stands is not None and as_it_stands.clean:
            action = as_it_stands.action
            topology = Topology(self._study.problem, self._study.section, outage, action.open)
            clean.append((as_it_stands, action_operations(topology, self._start.point, action)))
        repaired = []
        if not clean or clean[0][0].action.open.any() or costs_something(clean[0][0].action.cost):
            repaired = self._repaired(outage, as_it_stands, deadline)
        clean += [(each.state, each.operations) for each in repaired if each.clean]
        closed_costs = [float(state.action.cost) for state, _ in clean if not state.action.open.any()]
        if clean:
            best = min(clean, key=lambda each: (round(each[0].action.cost, 2), each[0].action.n_switchings))
            return best, min(closed_costs, default=None)
        nearest = min(repaired, key=lambda each: each.rank, default=None)
        return None if nearest is None else (nearest.state, nearest.operations), None

    def _repaired(self, outage: Contingency, proposed: AcState | None, deadline: Deadline) -> list[RepairedAction]:
        """The repair with every switch closed and, unless that is clean for nothing, the best with some open."""
        start = self._start
        closed = start.repair(outage, tidy=False, deadline=deadline)
        is_free = closed is not None and closed.clean and not costs_something(closed.cost)
        if is_free or not self._study.problem.open_limit:
            return [] if closed is None else [start.tidied(outage, closed, deadline=deadline)]
        proposals = [proposed.action.open] if proposed is not None and proposed.action.open.any() else []
        ranking = rank_in_ac(start, outage, proposals, 1, deadline, lambda *_: None)
        self.was_hurried |= not ranking.finished
        return [each for each in (ranking.closed, *ranking.offered) if each is not None]

    def _no_action(self, outage: Contingency) -> CorrectiveAction:
        """The powers just after an outage, as the action that leads to them."""
        problem = self._study.problem
        point = self._start.point
        outage = problem.on_layout(outage, self._study.section)
        left = initial_injections(problem, outage, point)
        gen_cut_mw = point.gen_mw - left.gen_mw
        gen_cut_mw[list(outage.losses.gens)] = 0.0
        module_mw = share_between_modules(problem, outage, left.setpoint_mw)
        return replace(
            self.intact.action,
            setpoint_mw=left.setpoint_mw,
            module_mw=module_mw,
            gamma=nearest_gamma(problem, module_mw),
            gen_cut_mw=without_noise(gen_cut_mw),
            load_cut_mw=without_noise(point.demand_mw - left.demand_mw),
        )
