"""What a solve finds out besides the plan, and stores with it: a verdict, a comparison, and the outages left out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from softsplit.oracle.model.stored_values import OMITTED_IF_NONE, Count, Name, Number, checked, plain
from softsplit.oracle.model.wording import NOTABLE_MW, joined, megawatts

#: How a solve can end.
STATUSES = ("optimal", "time_limit", "interrupted", "infeasible")
#: The groups that the preset `operator` leaves out, since one of them would set Γ whatever is switched.
LEFT_OUT_BY_PRESET = "islanding,generators"
#: By preset, the groups that it leaves out, and whose cost under the plan is listed.
LEFT_OUT_GROUPS = {"operator": LEFT_OUT_BY_PRESET, "strict": "busbars"}
#: What is known of the cost of an outage that is left out.
LEFT_OUT_STATUSES = ("cheapest", "best_found", "no_action", "not_priced")

#: The figures of a comparison that follow from its three studies.
_DERIVED = ("cost_of_security", "saving", "saving_share")

Status: Any = Literal[STATUSES]
LeftOutStatus: Any = Literal[LEFT_OUT_STATUSES]


@dataclass(frozen=True)
class Verdict:
    """What a plan means for a control room. It is `summary` in the JSON.

    Attributes:
        shed_mw: The load that its actions shed, added up over all contingencies without their weights.
        shedding: How many contingencies shed any.
        peak_loading: The highest flow on a monitored branch after a contingency and before any action, over its rateA.
        above_short_term: The contingencies that then take a branch above its short-term limit, by most MW first.
        most_open: The most switches that one action opens.
        moved: How many elements are on another section than in the file, or on section 2 if the file has none.
        unmonitored_overloads: The branches that are not monitored, and are above their limit in some state; worst
            first. None if all are monitored.
        loading_at_taps: With every phase shift on its nearest tap, the highest flow over its limit, in the intact
            grid or after an action. None unless a phase shifter of the study has taps.
    """

    shed_mw: Number
    shedding: Count
    peak_loading: Number
    above_short_term: tuple[Name, ...]
    most_open: Count
    moved: Count
    loading_at_taps: Number | None = field(default=None, metadata=OMITTED_IF_NONE)
    unmonitored_overloads: tuple[Name, ...] | None = field(default=None, metadata=OMITTED_IF_NONE)


@dataclass(frozen=True)
class StudyCost:
    """The outcome of one of the studies in a comparison.

    Attributes:
        status: `optimal`, `time_limit`, `interrupted` or `infeasible`.
        objective: The cost of its best plan in $, or None without one.
        lower_bound: In $. No plan of that study costs less.
        gap: The distance between the two, as a share of the objective without its unavoidable cost.
        seconds: How long its solve took.
        generation_cost: In $. This and the rest are None without a plan, and in older files.
        unavoidable_cost: The part of the objective that is for load which no plan can serve.
        summary: The verdict on its plan.
        above_short_term_mw: The MW above short-term limits, over all branches and contingencies. None without limits.
        switchings: How many switches its actions open, over all contingencies.
    """

    status: Status
    objective: Number | None
    lower_bound: Number | None
    gap: Number | None
    seconds: Number
    generation_cost: Number | None = None
    unavoidable_cost: Number | None = None
    summary: Verdict | None = None
    above_short_term_mw: Number | None = None
    switchings: Count | None = None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "StudyCost":
        """Read it from a plan file."""
        return checked(data, cls)


@dataclass(frozen=True)
class Comparison:
    """What security costs and what splitting saves, from three or four studies of one grid.

    Attributes:
        opf: A plain DC OPF, with no contingency.
        without_switching: The same mode, contingencies and settings, with every coupler closed. It opens no line
            either, and like the OPF it keeps the case's phase shifts.
        study: The study itself.
        is_score: Whether the objectives add up all contingencies, so that they and the saving are not money.
        without_splitting: If the study has switchable lines or phase shifters, the same with every coupler closed.
    """

    opf: StudyCost
    without_switching: StudyCost
    study: StudyCost
    is_score: bool = False
    without_splitting: StudyCost | None = field(default=None, metadata=OMITTED_IF_NONE)

    @property
    def baseline(self) -> StudyCost:
        """What splitting is measured against: the study with all its other actions."""
        return self.without_splitting or self.without_switching

    @property
    def _baseline_name(self) -> str:
        return "without switching" if self.without_splitting is None else "without splitting"

    @property
    def cost_of_security(self) -> float | None:
        """How many $ the contingencies add to the OPF when nothing is switched, or None without both plans."""
        return _difference(self.without_switching.objective, self.opf.objective)

    @property
    def saving(self) -> float | None:
        """How many $ the plan saves over the best one found for the `baseline`, or None without both."""
        return _difference(self.baseline.objective, self.study.objective)

    @property
    def saving_share(self) -> float | None:
        """The saving as a share of the baseline's cost."""
        if self.saving is None or self.baseline.objective is None:
            return None
        return self.saving / max(abs(self.baseline.objective), 1.0)

    @property
    def text(self) -> str:
        """The comparison in a sentence or two. Where a gap is open, it gives the range that the bounds allow."""
        return self.in_words("Splitting", "The other actions")

    def in_words(self, credited: str, others: str) -> str:
        """`text`, with names for the actions that `saving` belongs to, and for those of the study without splitting."""
        sentences = []
        closed = self.without_switching
        if self.cost_of_security is not None and not self.is_score:
            at_most = "" if closed.status == "optimal" else "at most "
            sentences.append(f"Without switching, security adds {at_most}${self.cost_of_security:,.0f} to the OPF.")
        if closed.status == "infeasible" and self.study.objective is not None:
            sentences.append("Without switching there is no plan at all.")
        if self.without_splitting is not None:
            sentences += self._other_actions_text(self.without_splitting, others)
        if self.saving is not None:
            sentences.append(self._saving_text(credited))
        if self.is_score and (changes := self._changes()):
            sentences.append(f"Beside the plan {self._baseline_name}, this one {joined(changes)}.")
        return " ".join(sentences)

    def _other_actions_text(self, unsplit: StudyCost, others: str) -> list[str]:
        if unsplit.status == "infeasible" and self.study.objective is not None:
            return ["Without splitting there is no plan, whatever the other actions."]
        if (saved := _difference(self.without_switching.objective, unsplit.objective)) is None:
            return []
        bound = "" if unsplit.status == "optimal" else "at least "
        bound = bound if self.without_switching.status == "optimal" else "about "
        effect = f"lower the score by {bound}{saved:z,.0f}" if self.is_score else f"save {bound}${saved:z,.0f}"
        return [f"{others} {effect} by themselves, and splitting is measured against that."]

    def _changes(self) -> list[str]:
        """What lies behind a score: how the study's parts differ from the baseline's."""
        closed, study = self.baseline, self.study
        if closed.summary is None or study.summary is None:
            return []
        changes = []
        if dearer := round(_difference(study.generation_cost, closed.generation_cost) or 0):
            changes.append(f"costs ${abs(dearer):,} {_more_or_less(dearer)} to generate")
        if abs(more_mw := study.summary.shed_mw - closed.summary.shed_mw) >= NOTABLE_MW:
            changes.append(f"sheds {megawatts(abs(more_mw))} {_more_or_less(more_mw)}")
        if abs(more_mw := _difference(study.above_short_term_mw, closed.above_short_term_mw) or 0) >= NOTABLE_MW:
            changes.append(f"has {megawatts(abs(more_mw))} {_more_or_less(more_mw)} above short-term limits")
        return changes

    def _saving_text(self, credited: str) -> str:
        closed = self.baseline
        assert self.saving is not None and self.saving_share is not None
        unit = "" if self.is_score else "$"
        if round(self.saving) > 0 and self.is_score:
            sentence = f"{credited} lowers the score by {self.saving:,.0f} ({self.saving_share:.1%})"
        elif round(self.saving) > 0:
            sentence = f"{credited} saves ${self.saving:,.0f} ({self.saving_share:.1%})"
        elif round(self.saving) == 0:
            sentence = f"{credited} saves nothing"
        else:
            worse = f"scores {-self.saving:,.0f} more" if self.is_score else f"is ${-self.saving:,.0f} dearer"
            sentence = f"This plan {worse} than the one {self._baseline_name}"
        if closed.status == self.study.status == "optimal":
            return f"{sentence}."
        least = _difference(closed.lower_bound, self.study.objective)
        most = _difference(closed.objective, self.study.lower_bound)
        if least is None or most is None:
            return f"{sentence}, as far as the unfinished solves show."
        possible = f"{unit}{max(least, 0):,.0f} to {unit}{max(most, 0):,.0f}"
        return f"{sentence}; the bounds leave a {'gain' if self.is_score else 'saving'} of {possible} possible."

    def to_dict(self) -> dict[str, Any]:
        """The studies and the figures that follow from them, as plain data."""
        return plain(self) | {name: getattr(self, name) for name in _DERIVED}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Comparison":
        """The inverse of `to_dict`. It refuses a saving that does not follow from the three costs."""
        comparison = checked(data, cls, "comparison")
        for key in _DERIVED:
            if data[key] != getattr(comparison, key):
                raise ValueError(f"the comparison's {key} does not follow from its three costs")
        return comparison


@dataclass(frozen=True)
class LeftOut:
    """An outage that the plan was not made for, and what it would cost under the plan. It is no part of Γ.

    Attributes:
        contingency: Its name.
        status: `cheapest` if no other couplers do better; `best_found` if that search was cut short; `no_action`
            if the plan cannot survive it; `not_priced` if time ran out before a cost was found.
        cost: Of its corrective action in $, or None without one.
        shed_mw: The consumption that this action gives up, or None.
    """

    contingency: Name
    status: LeftOutStatus
    cost: Number | None = None
    shed_mw: Number | None = None

    @property
    def severity(self) -> float:
        """By what a list of them is ordered, highest first. Costs are rounded, so that ties keep the grid's order."""
        if self.cost is None:
            return math.inf if self.status == "no_action" else -math.inf
        return round(self.cost, 2)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "LeftOut":
        """Read it from a plan file."""
        outage = checked(data, cls, "left_out")
        is_priced = outage.status in ("cheapest", "best_found")
        if (data["cost"] is not None) != is_priced or (data["shed_mw"] is not None) != is_priced:
            raise ValueError(f"the cost of a left-out outage does not fit its status, {outage.status}")
        return outage


def _more_or_less(change: float) -> str:
    return "more" if change > 0 else "less"


def _difference(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second
