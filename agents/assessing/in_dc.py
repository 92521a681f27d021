"""The best actions at one operating point in the DC model: a screen of all contingencies, and a search for the rest."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from softsplit.agents.assessing.findings import Finding
from softsplit.agents.assessing.study import Study
from softsplit.cases import Contingency
from softsplit.cases.columns import Floats
from softsplit.cases.grid import loading_of
from softsplit.common.csv_writing import DECIMALS
from softsplit.oracle import SolverError
from softsplit.oracle.corrective.reach import bounded_choice
from softsplit.oracle.explaining.operations import action_operations
from softsplit.oracle.lp.factory import corrective_lp
from softsplit.oracle.model.plan import CorrectiveAction, Injections
from softsplit.oracle.network.aftermath import initial_flow_mw
from softsplit.oracle.network.powerflow import TOLERANCE_MW, power_flow
from softsplit.oracle.network.short_term import ON_THE_LIMIT_MW
from softsplit.oracle.network.topology import Topology
from softsplit.oracle.tables.actions import ActionRows
from softsplit.oracle.tables.equipment import title_of

#: The figures of a finding where no action is needed.
_FREE: dict[str, Any] = dict.fromkeys(
    ("shed_mw", "curtailed_mw", "raised_mw", "cost", "closed_cost", "lower_bound"), 0.0
)


class DcAssessor:
    """Assesses any operating points of one study. No finding depends on those before it.

    Args:
        study: The study.
        reference: Any of its operating points.
    """

    def __init__(self, study: Study, reference: Injections) -> None:
        self._study = study
        self.rows = ActionRows(study.problem, study.section)
        self._lp = corrective_lp(study.problem, study.section, reference)
        self._lp.keep_duals = True

    def findings(
        self, point: Injections, outages: Sequence[Contingency], stop: Callable[[], bool]
    ) -> Iterator[tuple[Finding, CorrectiveAction | None]]:
        """Each outage's finding and action. One that the screen finds harmless has no action, and the cost 0."""
        self._lp.load(point)
        harmless = self._harmless(outages)
        for position, outage in enumerate(outages):
            if position in harmless:
                yield harmless[position], None
                continue
            try:
                yield self._searched(outage, stop)
            except SolverError as error:  # the others are still worth having
                yield self._without_action(outage, 0.0, f"The solver failed: {error}"), None

    def _harmless(self, outages: Sequence[Contingency]) -> dict[int, Finding]:
        """By position, the outages of one branch after which all flows are within their limits."""
        problem = self._study.problem
        flow = power_flow(problem.grid)
        lost = {
            position: outage.losses.branches[0]
            for position, outage in enumerate(outages)
            if not outage.busbars and outage.losses.only_branches and len(outage.losses.branches) == 1
        }
        shares = {position: share for position in lost if (share := flow.outage(lost[position])[0]) is not None}
        if self._lp.point.is_strained or not shares:
            return {}
        intact_mw = self._lp.flow_mw
        lost_mw = intact_mw[[lost[position] for position in shares]]
        after_mw = intact_mw + np.array(list(shares.values())) * lost_mw[:, None]  # (n_outage, n_branch)
        is_within = (np.abs(after_mw) <= problem.emergency_rating_mw + TOLERANCE_MW).all(axis=1)
        loading = self._loading(after_mw)
        worst = loading.round(DECIMALS).argmax(axis=1)  # rounded, so that of equal circuits it is the first
        found = {}
        for row, position in enumerate(shares):
            if is_within[row]:
                peak = float(loading[row, worst[row]]) or None
                element = self.rows.equipment.lines[worst[row]].element if peak else ""
                found[position] = Finding(title_of(outages[position]), element, peak, peak, **_FREE)
        return found

    def _searched(self, outage: Contingency, stop: Callable[[], bool]) -> tuple[Finding, CorrectiveAction | None]:
        lp = self._lp
        closed = lp.solve(outage, lp.closed)
        choice = bounded_choice(lp, outage, closed.cost, self._study.proof_lps, stop)
        if choice.cost == np.inf:
            if choice.proven:
                return self._without_action(outage, None, "No action that the study allows keeps all limits."), None
            return self._without_action(outage, choice.bound, "No action was found that keeps all limits."), None
        dispatch = lp.solve(outage, choice.opened) if choice.opened.any() else closed
        action = lp.action(outage, choice.opened, dispatch, choice.proven)
        operations = action_operations(Topology(lp.problem, self._study.section, outage, action.open), lp.point, action)
        before_mw = self._before_mw(outage)
        row = self.rows.at_loadings(outage, action, self._loading(before_mw), self._loading(dispatch.flow_mw))
        moves = operations or row.cost or row.curtailed_mw or row.shed_mw or row.raised_mw
        finding = Finding.of(row, self.rows.steps(lp.point, outage, action) if moves else [], operations)
        finding.closed_cost = float(closed.cost) if closed.feasible else None
        finding.lower_bound = float(min(choice.bound, action.cost))
        return self._with_aftermath(finding, outage, before_mw), action

    def _without_action(self, outage: Contingency, bound: float | None, note: str) -> Finding:
        before_mw = self._before_mw(outage)
        loading = self._loading(before_mw)
        finding = Finding(title_of(outage), lower_bound=None if bound is None else float(bound), note=note)
        if loading.any():
            worst = int(loading.round(DECIMALS).argmax())
            finding.limiting_element = self.rows.equipment.lines[worst].element
            finding.loading_before = float(loading[worst])
        return self._with_aftermath(finding, outage, before_mw)

    def _before_mw(self, outage: Contingency) -> Floats:
        """The flows between an outage and the action."""
        lp = self._lp
        outage = lp.on_layout(outage)
        flow_mw = initial_flow_mw(lp.problem, outage, lp.point, lp.flow_mw).copy()
        flow_mw[list(outage.losses.branches)] = 0.0
        return flow_mw

    def _loading(self, flow_mw: Floats) -> Floats:
        return loading_of(flow_mw, self._study.problem.emergency_rating_mw)

    def _with_aftermath(self, finding: Finding, outage: Contingency, before_mw: Floats) -> Finding:
        problem = self._study.problem
        if (limit_mw := problem.short_term_rating_mw) is not None:
            finding.above_short_term = bool((np.abs(before_mw) > limit_mw + ON_THE_LIMIT_MW).any())
        island = power_flow(problem.grid).islands_without(self._lp.on_layout(outage).losses.branches)
        finding.cuts_off = bool(island.max() > problem.grid.island.max())
        return finding
