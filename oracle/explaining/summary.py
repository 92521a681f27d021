"""What is said of a whole solution. The terminal, the JSON and the page each lay it out in their own way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from softsplit.oracle.explaining.explanation import Explanation, explain
from softsplit.oracle.explaining.verdict import Finding, findings
from softsplit.oracle.model.assumptions import assumptions
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import dollars

#: The columns of `Summary.comparison_rows` and of `Summary.left_out_rows`.
COMPARISON_HEADER = ("comparison", "cost", "gap", "status")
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

    @property
    def no_plan(self) -> str:
        """What to say of a solve that ended too early for a plan."""
        return f"No plan was found. The lower bound is {dollars(self.solution.lower_bound)}. Allow more time."

    @property
    def comparison_rows(self) -> list[tuple[str, ...]]:
        """The three studies of the comparison, if there is one."""
        if (comparison := self.solution.comparison) is None:
            return []
        studies = {
            "plain OPF": comparison.opf,
            "without switching": comparison.without_switching,
            "this study": comparison.study,
        }
        return [
            (name, dollars(study.objective), "" if study.gap is None else f"{study.gap:.3%}", study.status)
            for name, study in studies.items()
        ]

    @property
    def left_out(self) -> str:
        """How many outages the study leaves out."""
        outages = self.solution.left_out
        text = f"The preset leaves out {len(outages)} islanding and generator outages, which are no part of the total."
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
        assumed = list(assumptions(self.solution.problem))
        return self.solution.summary() | {"assumed": assumed, "explanation": self.explanation.to_dict()}
