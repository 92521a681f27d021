"""What is said of a whole solution. The terminal, the JSON and the page each lay it out in their own way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from softsplit.oracle.explaining.explanation import Explanation, explain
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
        return self.solution.summary() | {"explanation": self.explanation.to_dict()}
