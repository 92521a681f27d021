"""The page of a plan: the verdict, the table of contingencies, and the grid after each."""

from collections.abc import Callable

from softsplit.cases import Contingency
from softsplit.common.errors import check_number
from softsplit.common.storage import PathLike
from softsplit.oracle import Explanation, Solution, explain, load_solution
from softsplit.oracle.ac import AcCheck, check_ac
from softsplit.oracle.explaining.operations import needs_action, plan_operations
from softsplit.oracle.explaining.reasons import Reasons
from softsplit.oracle.explaining.steps import in_brief
from softsplit.oracle.explaining.summary import Summary
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.wording import NOTABLE_MW, counted, whole_dollars
from softsplit.views.page import verdict
from softsplit.views.page.ac_results import AcResults, ac_cell
from softsplit.views.page.document import notebook_frame, render
from softsplit.views.page.explorer import SCRIPTS, Column, Explorer, Row, Variant, dc_variant, number_cell, text_cell
from softsplit.views.page.packing import State
from softsplit.views.page.wording import FlowWording, because, page_steps, reason_text
from softsplit.views.scene import PlanScenes

#: With Plotly's 5 MB and the table, a page then stays under 25 MB, the usual limit for an attachment.
DRAWINGS_MB = 17.0
_NO_PLAN_HEIGHT = 320


def plan_page(
    solution: PathLike | Solution,
    *,
    ac: AcCheck | None = None,
    drawings_mb: float = DRAWINGS_MB,
    progress: Callable[[int, int], None] | None = None,
) -> str:
    """Make the page that `softsplit report` writes. It needs no server and no network.

    Args:
        solution: A `Solution` or a plan file. One without a plan gets a page that says why.
        ac: The result of `check_ac` on that solution, to show AC results. A repaired plan is checked anyway.
        drawings_mb: The room in MB for the states of the grid. The dearest contingencies get it first, and any that
            are left over are listed with their steps, but not drawn.
        progress: Called with the contingencies done and their total.

    Returns:
        The HTML of the page.

    Examples:
        >>> from pathlib import Path
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> page = plan_page(solve(load_case("case5"), "dcc", workers=1))
        >>> _ = Path("plan.html").write_text(page, encoding="utf-8")
        >>> "line:1-2" in page
        True
    """
    room_bytes = 1e6 * check_number("drawings_mb", drawings_mb)
    solution = load_solution(solution)
    if ac is None and solution.ac is not None:
        ac = check_ac(solution)
    explanation = explain(solution)
    notes = list(explanation.notes)
    explorer = None
    data = {}
    if solution.plan is not None:
        explorer = _PlanRows(solution, explanation, ac).explorer(room_bytes, progress)
        first_row = explorer.rows[0].id if explorer.rows else BASE
        data = explorer.data(first_row, first_variant=int(ac is not None))
        if solution.cause:
            notes.insert(0, solution.cause)
        if explorer.n_not_drawn:
            cheapest = counted(explorer.n_not_drawn, "cheapest contingency", "cheapest contingencies")
            notes.append(f"To keep this page small, it lists the {cheapest} without a drawing.")
    return render(
        "plan.html",
        data,
        SCRIPTS if explorer else (),
        title=f"Plan for {solution.problem.grid.name}",
        facts=verdict.facts(solution.problem),
        cards=verdict.cards(solution, explanation, ac),
        notes=notes,
        warnings=solution.problem.grid.notes,
        explorer=explorer,
        appendices=verdict.appendices(solution),
    )


def solution_html(solution: Solution) -> str:
    """How a `Solution` displays itself in Jupyter.

    Args:
        solution: With or without a plan.

    Returns:
        HTML with a line on the result, and the plan's page in a frame.
    """
    title = f"{Summary(solution).study}: {solution.status}"
    if solution.objective is None:
        return notebook_frame(plan_page(solution), title, _NO_PLAN_HEIGHT)
    return notebook_frame(plan_page(solution), f"{title}, {whole_dollars(solution.objective)}")


class _PlanRows:
    """Makes a row for the intact grid, and one for each contingency."""

    def __init__(self, solution: Solution, explanation: Explanation, ac: AcCheck | None) -> None:
        self.solution = solution
        self.explanation = explanation
        self.reasons = Reasons(solution)
        self.scenes = PlanScenes(solution)
        self.wording = FlowWording(solution.problem)
        self.ac = None if ac is None else AcResults(solution, ac, self.wording)
        self.is_repaired = solution.ac is not None

    def explorer(self, room_bytes: float, progress: Callable[[int, int], None] | None) -> Explorer:
        problem = self.solution.problem
        explorer = Explorer(problem, "Contingencies", self._columns(), "contingencies.csv", room_bytes)
        explorer.add_intact(Row(BASE, "The intact grid"), self._intact_variants())
        outages = sorted(problem.contingencies, key=self._rank)
        for done, outage in enumerate(outages, 1):
            explorer.add(*self._row(outage))
            if progress is not None:
                progress(done, len(outages))
        return explorer

    def _rank(self, outage: Contingency) -> tuple[float, bool, bool]:
        """Dearest first, by the repaired action if there is one. Rounding lets ties keep the grid's order."""
        action = self.solution.require_action(outage.name) if self.ac is None else self.ac.state(outage).action
        return (
            -round(action.cost, 2),
            outage.name != self.solution.worst_contingency,
            outage.name not in self.explanation.reasons,
        )

    def _columns(self) -> list[Column]:
        columns = [Column("Contingency", "contingency", "name")]
        columns.append(Column("DC cost $" if self.is_repaired else "Cost $", "cost", "number"))
        if self.is_repaired:
            columns.append(Column("AC cost $", "ac_cost", "number"))
        columns += [
            Column("Shed MW", "shed_mw", "number"),
            Column("Loading before %", "loading_before_percent", "number"),
            Column("Reason", "reason", "sentence"),
            Column("Repaired action" if self.is_repaired else "Action", "action", "sentence"),
        ]
        if self.ac is not None:
            columns.append(Column("In AC", "ac", "word" if self.ac.is_all_clean else "sentence"))
        return columns

    def _intact_variants(self) -> list[Variant]:
        scene = self.scenes.intact()
        most_loaded = self.wording.most_loaded(scene.loading)
        variant = Variant(
            "DC plan",
            None,
            State("As planned", most_loaded, scene),
            "Before any contingency, all couplers are closed and nothing is shed.",
            page_steps(plan_operations(scene.problem, self.scenes.plan, self.solution.actions.values())),
            [f"Generation costs {whole_dollars(self.solution.generation_cost or 0)}."],
        )
        return [variant] if self.ac is None else [variant, self.ac.intact_variant()]

    def _row(self, outage: Contingency) -> tuple[Row, list[Variant]]:
        action = self.solution.require_action(outage.name)
        before, after = self.scenes.around(outage)
        operations = after.operations
        is_needed = outage.name in self.explanation.reasons
        why = reason_text(self.reasons.of(outage)) if is_needed or operations else ""
        reason = because(why) if is_needed and why else "No limit is broken after this outage."
        variants = [dc_variant("DC plan", self.wording, before, after, action.cost, reason)]
        if not action.proven:
            variants[0].findings.append("This is the best action that was found in time. A cheaper one may exist.")
        cost_cells = [number_cell(action.cost, 0)]
        ac_cells = []
        tags = [_need_tag(is_needed) + (" in DC" if self.is_repaired else "")]
        if self.ac is not None:
            # From here on, the row tells of the action that was checked: the repaired one, if there is one.
            state = self.ac.state(outage)
            if self.is_repaired:
                before, after, why = self.ac.repaired(outage)
                operations = self.ac.operations(after)
                cost_cells.append(number_cell(state.action.cost, 0))
                is_needed = needs_action(state.action, operations)
                tags.append(_need_tag(is_needed) + " in AC")
            variants.append(self.ac.variant(outage, before, after, why if is_needed else ""))
            ac_cells.append(ac_cell(state))
            tags.append("Clean in AC" if state.clean else "Not clean in AC")

        shed_mw = after.lost_consumption_mw.sum()
        cells = [
            text_cell(outage.name),
            *cost_cells,
            number_cell(shed_mw, 1),
            number_cell(100 * before.loading.max(initial=0.0), 0),
            text_cell(why),
            text_cell(in_brief(operations) or "none"),
            *ac_cells,
        ]
        assert self.explanation.security is not None
        applies = {
            "Opens a coupler": after.opened.any(),
            "Sheds load": shed_mw > NOTABLE_MW,
            "Sets Γ": outage.name in self.explanation.security.contingencies,
        }
        tags += [tag for tag, is_true in applies.items() if is_true]
        return Row(outage.name, f"Without {outage.name}", cells, tags), variants


def _need_tag(is_needed: bool) -> str:
    return "Needs an action" if is_needed else "Needs no action"
