"""The page of a plan: the verdict, the table of contingencies, and the grid after each."""

import dataclasses
from collections.abc import Callable, Sequence

from softsplit.cases import Contingency
from softsplit.common.errors import check_number
from softsplit.common.storage import PathLike
from softsplit.oracle import Explanation, Solution, explain, load_solution
from softsplit.oracle.ac import AcCheck, check_ac
from softsplit.oracle.explaining.operations import Operation, costs_something, plan_operations
from softsplit.oracle.explaining.reasons import Reasons
from softsplit.oracle.explaining.steps import in_brief
from softsplit.oracle.explaining.summary import Summary
from softsplit.oracle.explaining.verdict import strain_of
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.wording import NOTABLE_MW, counted, whole_dollars
from softsplit.views.page import verdict
from softsplit.views.page.ac_results import OPTIONAL, AcResults, ac_cell
from softsplit.views.page.document import notebook_frame, render
from softsplit.views.page.explorer import (
    SCRIPTS,
    Cell,
    Column,
    Explorer,
    Row,
    Table,
    Variant,
    dc_variant,
    number_cell,
    text_cell,
)
from softsplit.views.page.packing import State
from softsplit.views.page.wording import FlowWording, because, page_steps, reason_text
from softsplit.views.scene import PlanScenes, Scene

#: With Plotly's 5 MB and the table, a page then stays under 25 MB, the usual limit for an attachment.
DRAWINGS_MB = 17.0
_NO_PLAN_HEIGHT = 320
_DC_PLAN = "DC plan"
_NAME = Column("Contingency", "contingency", "name")
_LABEL = Column("Label", "label", "sentence")
#: The columns of `_action_cells`.
_ACTION_COLUMNS = (
    Column("Shed MW", "shed_mw", "number"),
    Column("Loading before %", "loading_before_percent", "number"),
    Column("Reason", "reason", "sentence"),
    Column("Action", "action", "sentence"),
)
#: Actions within this many $ of the dearest one set Γ with it. The table shows whole dollars.
_SAME_COST = 0.5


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
    summary = Summary(solution)
    notes = [note for note in (summary.assumed, summary.from_schedule, *explanation.notes) if note]
    explorer = None
    data = {}
    if solution.plan is not None:
        explorer = _PlanRows(solution, explanation, ac).explorer(room_bytes, progress)
        first_row = explorer.rows[0].id if explorer.rows else BASE
        data = explorer.data(first_row, first_variant=int(ac is not None))
        notes += verdict.looser_limit_notes(solution)
        if explorer.n_not_drawn:
            cheapest = counted(explorer.n_not_drawn, "cheapest contingency", "cheapest contingencies")
            notes.append(f"To keep this page small, it lists the {cheapest} without a drawing.")
    return render(
        "plan.html",
        data,
        SCRIPTS if explorer else (),
        title=f"Plan for {solution.problem.grid.name}",
        facts=verdict.facts(solution.problem),
        cards=[verdict.finding_cards(solution), verdict.cards(solution, explanation, ac)],
        notes=notes,
        cause=solution.cause if explorer else None,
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
    title += f", {verdict.whole_total(solution, solution.objective)}"
    if solution.ac is None:
        return notebook_frame(plan_page(solution), title)
    check = check_ac(solution)
    remark = "" if check.holds else ", and does not hold"
    title += f" in DC; in AC it {verdict.repaired_total(solution, check)}{remark}"
    return notebook_frame(plan_page(solution, ac=check), title)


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
        self.above_mw = strain_of(solution.problem, self.scenes.plan).above_mw
        self.further_columns = self._further_columns()

    def _further_columns(self) -> dict[Column, dict[str, Cell]]:
        """Those of the DC plan that only some studies have, each with its cell for every contingency."""
        problem = self.solution.problem
        names = [outage.name for outage in problem.contingencies]
        columns = {}
        if (problem.weights != 1).any():
            weights = zip(names, problem.weights.tolist(), strict=True)
            columns[Column("Weight", "weight", "number")] = {name: Cell(f"{w:g}", w) for name, w in weights}
        if problem.short_term_rating is not None:
            label = "Above short-term MW" + (" in DC" if self.is_repaired else "")
            columns[Column(label, "above_short_term_mw", "number")] = {
                name: number_cell(self.above_mw.get(name, 0.0), 1)._replace(is_bad=name in self.above_mw)
                for name in names
            }
        return columns

    def explorer(self, room_bytes: float, progress: Callable[[int, int], None] | None) -> Explorer:
        problem = self.solution.problem
        tables = self._tables()
        explorer = Explorer(problem, "Contingencies", tables[-1].columns, "contingencies.csv", room_bytes, plans=tables)
        explorer.add_intact(Row(BASE, "The intact grid"), self._intact_variants())
        outages = sorted(problem.contingencies, key=lambda outage: self._rank(outage, self.ac))
        for done, outage in enumerate(outages, 1):
            rows, variants = self._rows(outage)
            explorer.add(rows[-1], variants)
            for table, row in zip(tables, rows, strict=True):
                table.rows.append(row)
            if progress is not None:
                progress(done, len(outages))
        in_dc = sorted(problem.contingencies, key=lambda outage: self._rank(outage, None))
        place = {outage.name: position for position, outage in enumerate(in_dc)}
        tables[0].rows.sort(key=lambda row: place[row.id])
        return explorer

    def _rank(self, outage: Contingency, ac: AcResults | None) -> tuple[float, bool, bool]:
        """Dearest first, in the DC plan or in AC. Rounding lets ties keep the grid's order."""
        action = self.solution.require_action(outage.name) if ac is None else ac.state(outage).action
        return (
            -round(action.cost, 2),
            outage.name != self.solution.worst_contingency,
            outage.name not in self.explanation.reasons,
        )

    def _tables(self) -> list[Table]:
        """That of the DC plan, and that of its AC check or repair."""
        names = [_NAME, _LABEL] if self.solution.problem.labels else [_NAME]
        costs = [Column("Cost $", "cost", "number")]
        others = [*self.further_columns, *_ACTION_COLUMNS]
        tables = [Table(verdict.DC_KEY, _DC_PLAN, [*names, *costs, *others])]
        if self.ac is not None:
            if self.is_repaired:
                costs = [Column("DC cost $", "cost", "number"), Column("AC cost $", "ac_cost", "number")]
            result = Column("In AC", "ac", "word" if self.ac.is_all_clean else "sentence")
            tables.append(Table(verdict.AC_KEY, self.ac.label, [*names, *costs, *others, result]))
        return tables

    def _intact_variants(self) -> list[Variant]:
        scene = self.scenes.intact()
        most_loaded = self.wording.most_loaded(scene.loading)
        switches = "couplers and lines" if scene.problem.switchable_lines else "couplers"
        variant = Variant(
            _DC_PLAN,
            None,
            State("As planned", most_loaded, scene),
            f"Before any contingency, all {switches} are closed and nothing is shed.",
            page_steps(plan_operations(scene.problem, self.scenes.plan, self.solution.actions.values())),
            [
                f"Generation costs {whole_dollars(self.solution.generation_cost or 0)}.",
                *self.wording.unmonitored(scene, "intact"),
            ],
        )
        return [variant] if self.ac is None else [variant, self.ac.intact_variant()]

    def _rows(self, outage: Contingency) -> tuple[list[Row], list[Variant]]:
        """A contingency's row in each table, and the variant that goes with each."""
        action = self.solution.require_action(outage.name)
        before, after = self.scenes.around(outage)
        is_needed = outage.name in self.explanation.reasons
        why = reason_text(self.reasons.of(outage)) if is_needed or after.operations else ""
        reason = because(why) if is_needed and why else "No limit is broken after this outage."
        variant = dc_variant(_DC_PLAN, self.wording, before, after, action.cost, reason)
        if not action.proven:
            variant.findings.append("This is the best action that was found in time. A cheaper one may exist.")
        assert self.explanation.security is not None
        problem = self.solution.problem
        label = [text_cell(outage.label)] if problem.labels else []
        lead = [text_cell(outage.name), *label, number_cell(action.cost, 0)]
        further = [by_name[outage.name] for by_name in self.further_columns.values()]
        cells = lead + further + _action_cells(after, after.operations, 100 * before.loading.max(initial=0.0), why)
        tags = _action_tags(after, outage.name in self.explanation.security.contingencies)
        in_dc = " in DC" if self.is_repaired else ""
        shared_tags = [_need_tag(is_needed) + in_dc]
        if outage.busbars:
            shared_tags.append("Bus-bar fault")
        if outage.name in self.above_mw:
            shared_tags.append("Above a short-term limit" + in_dc)
            variant.findings.append(self.wording.above_short_term(before))
        if self.wording.unmonitored(after, "after_action"):
            shared_tags.append("Overloads an unmonitored branch" + in_dc)
        row = Row(outage.name, f"Without {problem.caption(outage.name)}", cells, tags + shared_tags)
        if self.ac is None:
            return [row], [variant]

        state = self.ac.state(outage)
        shared_tags.append(
            "Clean in AC" if state.clean else "Not clean in AC" if state.reached else "Not checked in AC"
        )
        if outage.name in self.ac.above_short_term:
            shared_tags.append("Above a short-term limit in AC")
        ac_tags = tags
        why = why if is_needed else ""
        if self.solution.ac is not None:
            before, after, why = self.ac.repaired(outage)
            operations = self.ac.operations(after)
            is_needed = costs_something(state.action.cost) or why not in ("", OPTIONAL)
            shared_tags.append(_need_tag(is_needed) + " in AC")
            lead.append(number_cell(state.action.cost, 0))
            cells = lead + further + _action_cells(after, operations, self.ac.loading_before_percent(before), why)
            ac_tags = _action_tags(after, state.action.cost > max(self.ac.security_cost - _SAME_COST, 0))
        rows = [
            dataclasses.replace(row, tags=tags + shared_tags),
            dataclasses.replace(row, cells=[*cells, ac_cell(state)], tags=ac_tags + shared_tags),
        ]
        return rows, [variant, self.ac.variant(outage, before, after, why)]


def _action_cells(after: Scene, operations: Sequence[Operation], loading_percent: float | None, why: str) -> list[Cell]:
    return [
        number_cell(after.lost_consumption_mw.sum(), 1),
        number_cell(loading_percent, 0),
        text_cell(why),
        text_cell(in_brief(operations) or "none"),
    ]


def _action_tags(after: Scene, is_dearest: bool) -> list[str]:
    applies = {
        "Opens a coupler": after.topology.split.any(),
        "Opens a line": after.open_lines,
        "Moves a phase shifter": after.moved_shifters.any(),
        "Disconnects a shunt": after.action is not None and after.action.shunts_off,
        "Sheds load": after.lost_consumption_mw.sum() > NOTABLE_MW,
        "Sets Γ": is_dearest and not after.problem.security.is_summed,
    }
    return [tag for tag, is_true in applies.items() if is_true]


def _need_tag(is_needed: bool) -> str:
    return "Needs an action" if is_needed else "Needs no action"
