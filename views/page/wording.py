"""A scene in words: the steps of its action, and what comes of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.cases.names import branch_names, dc_branch_names
from softsplit.oracle import Problem, Reason
from softsplit.oracle.explaining.operations import Operation
from softsplit.oracle.explaining.steps import by_verb, sentence
from softsplit.oracle.explaining.unmonitored import Stage, unmonitored_loadings
from softsplit.oracle.model.wording import NOTABLE_MW, joined, megawatts, whole_dollars
from softsplit.views.palette import OVERLOAD_PERCENT
from softsplit.views.scene import Scene

#: A list of branches has at most this many entries, the count of the rest included.
_LISTED = 7


class Step(NamedTuple):
    """One thing to do, and the position of the bus whose substation shows it, if any."""

    text: str
    bus: int | None = None


def page_steps(operations: Sequence[Operation]) -> list[Step]:
    """A line of the page for each operation."""
    return [Step(sentence(each), each.bus) for alike in by_verb(operations).values() for each in alike]


def reason_text(reason: Reason) -> str:
    """What would be wrong without an action, by a DC power flow. Empty if nothing would."""
    return reason.text if reason.overloads or reason.cut_off or reason.lost else ""


def because(reason: str) -> str:
    """A reason as a sentence, if there is one."""
    return f"Why an action is needed: {reason}." if reason else ""


class FlowWording:
    """Describes the flows in the scenes of one study."""

    def __init__(self, problem: Problem) -> None:
        self.branches = branch_names(problem.grid)
        self.dc_branches = dc_branch_names(problem.grid)

    def overloads(self, scene: Scene) -> str:
        """The AC and DC branches above their limits, worst first. Empty if there is none."""
        percent = 100 * np.concatenate([scene.loading, scene.dc_loading])
        over = sorted(np.flatnonzero(percent >= OVERLOAD_PERCENT).tolist(), key=lambda i: -percent[i])
        names = self.branches + self.dc_branches if over else []
        return joined([f"{names[i]} at {percent[i]:.0f} %" for i in over], _LISTED)

    def above_short_term(self, before: Scene) -> str:
        """The branches above their short-term limits, furthest first, as a sentence."""
        assert before.problem.short_term_rating_mw is not None
        above_mw = np.abs(before.flow_mw) - before.problem.short_term_rating_mw
        furthest, *others = np.argsort(-above_mw, kind="stable").tolist()
        above = [furthest, *(i for i in others if above_mw[i] > NOTABLE_MW)]
        named = joined([f"{self.branches[i]} by {megawatts(above_mw[i])}" for i in above], _LISTED)
        return f"Above their short-term limits before the action: {named}."

    def unmonitored(self, scene: Scene, stage: Stage) -> list[str]:
        """A sentence on the unmonitored branches that a scene overloads, if there are any."""
        loadings = unmonitored_loadings(scene.problem, scene.flow_mw, stage)
        named = joined([f"{self.branches[i]} at {100 * loading:.0f} %" for i, loading in loadings.items()], _LISTED)
        when = {"intact": "", "before_action": " before it", "after_action": " after it"}[stage]
        return [f"Not monitored, and overloaded{when}: {named}."] if loadings else []

    def most_loaded(self, loading: Floats) -> str:
        """The AC branch with the highest loading, where 1 is the limit."""
        if not loading.any():
            return "no rated branch is loaded"
        worst = int(loading.argmax())
        return f"most loaded: {self.branches[worst]} at {100 * loading[worst]:.0f} %"

    def findings(self, before: Scene, after: Scene, cost: float) -> list[str]:
        """What an action costs and what it achieves, in sentences."""
        overloads = self.overloads(before)
        counting = "branch" if before.problem.monitored is None else "monitored branch"
        findings = [
            f"The action costs {whole_dollars(cost)} and sheds {after.lost_consumption_mw.sum():,.1f} MW.",
            f"Overloaded before it: {overloads}." if overloads else f"No {counting} is overloaded before it.",
        ]
        at_limit = np.flatnonzero(np.abs(100 * after.loading - 100) <= OVERLOAD_PERCENT - 100)
        if len(at_limit):
            findings.append(f"At their limits after it: {joined([self.branches[i] for i in at_limit], _LISTED)}.")
        if remaining := self.overloads(after):
            findings.append(f"Still overloaded after it: {remaining}.")
        return findings + self.unmonitored(before, "before_action") + self.unmonitored(after, "after_action")
