"""What is said of a whole solution. The terminal, the JSON and the page each lay it out in their own way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from softsplit.oracle.explaining.explanation import Explanation, explain
from softsplit.oracle.explaining.operations import Operation, has_schedule, schedule_operations
from softsplit.oracle.explaining.steps import as_data
from softsplit.oracle.explaining.unmonitored import unmonitored_overloads
from softsplit.oracle.explaining.verdict import Finding, findings
from softsplit.oracle.model.assumptions import assumptions
from softsplit.oracle.model.findings import Comparison, StudyCost
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import counted, dollars, joined, megawatts, total

#: The columns of `Summary.comparison_rows`, `Summary.parts_rows` and `Summary.left_out_rows`.
COMPARISON_HEADER = ("comparison", "cost", "gap", "status")
PARTS_HEADER = ("parts", "generation", "MW shed", "in outages", "peak", "MW above short-term", "switchings", "moved")
LEFT_OUT_HEADER = ("outage", "cost", "shed", "remark")
_LEFT_OUT_REMARKS = {
    "cheapest": "",
    "best_found": "the best found",
    "no_action": "the plan cannot survive it",
    "not_priced": "not priced",
}


def actions_needed(solution: Solution, explanation: Explanation) -> str:
    """How many contingencies need an action."""
    return f"{len(explanation.reasons)} of {solution.n_contingencies} contingencies need an action"


@dataclass(frozen=True)
class Summary:
    """The sentences and tables of a solution, with or without a plan."""

    solution: Solution

    @cached_property
    def explanation(self) -> Explanation:
        """Why it is what it is."""
        return explain(self.solution)

    @property
    def study(self) -> str:
        """The grid and the mode."""
        return f"{self.solution.problem.grid.name}, mode {self.solution.problem.mode}"

    @property
    def findings(self) -> list[Finding]:
        """The verdict, line by line. Empty without a plan."""
        return findings(self.solution)

    @property
    def assumed(self) -> str:
        """What was assumed and not read, in a sentence. Empty if nothing was."""
        phrases = assumptions(self.solution.problem)
        return f"Assumed, not read from the file: {'; '.join(phrases)}." if phrases else ""

    @property
    def cost_parts(self) -> list[tuple[str, float]]:
        """The label and the $ of each part of the total that this study can have. Empty without a plan."""
        solution = self.solution
        if solution.generation_cost is None or solution.security_cost is None:
            return []
        parts = [("generation cost", solution.generation_cost)]
        if solution.problem.move_price and solution.problem.n_couplers:
            parts.append(("move cost", solution.move_cost))
        if solution.problem.short_term_rating is not None:
            parts.append(("overload cost", solution.overload_cost))
        return [*parts, ("security cost", solution.security_cost)]

    @property
    def score(self) -> str:
        """What a summed total means. Empty where only the worst contingency counts."""
        problem = self.solution.problem
        if not (problem.security.is_summed and problem.contingencies):
            return ""
        if (problem.weights == 1).all():
            return "The total is a score and not money: it counts every outage as certain."
        return "The total is a score and not money, unless the outages' weights are their probabilities."

    def total(self, value: float | None) -> str:
        """A total or a bound on it. A score has no dollar sign."""
        return total(value, self.solution.problem.security.is_summed)

    @cached_property
    def schedule_operations(self) -> list[Operation]:
        """The steps from the file's own dispatch and sections to the plan."""
        plan = self.solution.plan
        return [] if plan is None else schedule_operations(self.solution.problem, plan)

    @property
    def from_schedule(self) -> str:
        """How far the plan is from the file's own schedule. Empty if the file has none."""
        problem = self.solution.problem
        if self.solution.plan is None or not (has_schedule(problem) or self.schedule_operations):
            return ""
        moves = [each for each in self.schedule_operations if each.verb == "move"]
        stations = set(problem.controls.setpoint.names)
        unit_changes_mw = [move.after - move.before for move in moves if move.element not in stations]
        amounts_mw = {
            "raises generators": sum(mw for mw in unit_changes_mw if mw > 0),
            "lowers generators": -sum(mw for mw in unit_changes_mw if mw < 0),
            "moves converters": sum(move.amount for move in moves if move.element in stations),
        }
        parts = [f"{what} by {megawatts(mw)}" for what, mw in amounts_mw.items() if mw]
        verbs = [each.verb for each in self.schedule_operations]
        if n_shifted := verbs.count("shift"):
            parts.append(f"moves {counted(n_shifted, 'phase shifter')}")
        if n_reconnected := verbs.count("reconnect"):
            parts.append(f"reconnects {counted(n_reconnected, 'element')}")
        return f"From the file's own schedule, the plan {joined(parts) or 'changes nothing'}."

    @property
    def no_plan(self) -> str:
        """What to say of a solve that ended too early for a plan."""
        return f"No plan was found. The lower bound is {self.total(self.solution.lower_bound)}. Allow more time."

    @property
    def credited_actions(self) -> str:
        """What the comparison's saving is due to: splitting, unless the study has only other actions."""
        problem = self.solution.problem
        if problem.may_split or not problem.has_branch_actions:
            return "Splitting"
        if problem.switchable_lines and problem.phase_shifters:
            return "Line switching with phase shifting"
        return "Line switching" if problem.switchable_lines else "Phase shifting"

    @property
    def comparison(self) -> Comparison | None:
        """The comparison whose saving is that of `credited_actions`. A study that cannot split is not its own rival."""
        comparison = self.solution.comparison
        if comparison is None or self.solution.problem.may_split:
            return comparison
        return replace(comparison, without_splitting=None)

    @property
    def comparison_text(self) -> str:
        """The comparison in sentences that name only the study's own actions. Empty without one."""
        if self.comparison is None:
            return ""
        problem = self.solution.problem
        others = "Line switching and phase shifts" if problem.phase_shifters else "Switchable lines"
        text = self.comparison.in_words(self.credited_actions, others if problem.switchable_lines else "Phase shifts")
        if not problem.phase_shifters:
            return text
        return f"{text} The OPF and the study without switching keep the case's phase shifts.".lstrip()

    @property
    def _studies(self) -> dict[str, StudyCost]:
        if (comparison := self.comparison) is None:
            return {}
        studies = {"plain OPF": comparison.opf, "without switching": comparison.without_switching}
        if comparison.without_splitting is not None:
            studies["without splitting"] = comparison.without_splitting
        return studies | {"this study": comparison.study}

    @property
    def comparison_header(self) -> tuple[str, ...]:
        """`COMPARISON_HEADER`, which calls a score by its name."""
        is_score = self.solution.problem.security.is_summed
        return tuple("score" if is_score and name == "cost" else name for name in COMPARISON_HEADER)

    @property
    def comparison_rows(self) -> list[tuple[str, ...]]:
        """The studies of the comparison, if there is one."""
        return [
            (name, self.total(study.objective), "" if study.gap is None else f"{study.gap:.3%}", study.status)
            for name, study in self._studies.items()
        ]

    @property
    def parts_rows(self) -> list[tuple[str, ...]]:
        """What lies behind each study's total. The plain OPF has no outages, and so only a generation cost."""
        rows: list[tuple[str, ...]] = []
        for name, study in self._studies.items():
            if (verdict := study.summary) is None:
                continue
            above = "not checked" if study.above_short_term_mw is None else f"{study.above_short_term_mw:,.1f}"
            shed = (f"{verdict.shed_mw:,.1f}", f"{verdict.shedding:,}")
            parts = (*shed, f"{verdict.peak_loading:.1%}", above, f"{study.switchings:,}", f"{verdict.moved:,}")
            rows.append(
                (name, dollars(study.generation_cost), *("" if name == "plain OPF" else part for part in parts))
            )
        return rows

    @property
    def left_out(self) -> str:
        """How many outages the study leaves out."""
        outages = self.solution.left_out
        are_busbars = outages and all(outage.contingency.startswith("busbar:") for outage in outages)
        kind = "bus-bar faults" if are_busbars else "islanding and generator outages"
        text = f"The preset leaves out {len(outages)} {kind}, which are no part of the total."
        n_unpriced = sum(outage.status == "not_priced" for outage in outages)
        return f"{text} Time ran out before {n_unpriced} of them were priced." if n_unpriced else text

    @property
    def left_out_rows(self) -> list[tuple[str, ...]]:
        """What each of them would cost and shed under the plan. Both are empty if it has no price."""
        rows: list[tuple[str, ...]] = []
        for outage in self.solution.left_out:
            figures = ("", "") if outage.cost is None else (dollars(outage.cost), f"{outage.shed_mw:,.1f} MW")
            rows.append((outage.contingency, *figures, _LEFT_OUT_REMARKS[outage.status]))
        return rows

    def to_dict(self) -> dict[str, Any]:
        """The figures behind all of that, as `softsplit solve --json` prints them."""
        problem = self.solution.problem
        document = self.solution.summary() | {
            "assumed": list(assumptions(problem)),
            "from_schedule": as_data(self.schedule_operations),
            "explanation": self.explanation.to_dict(),
        }
        if problem.monitored is not None:
            document["unmonitored_overloads"] = [each._asdict() for each in unmonitored_overloads(self.solution)]
        if problem.labels:
            document["labels"] = problem.labels
        return document
