"""What `advise` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from softsplit.oracle import CorrectiveAction, Problem, Step
from softsplit.oracle.explaining.operations import Operation
from softsplit.oracle.explaining.steps import as_data, as_steps
from softsplit.oracle.model.plan import Injections

if TYPE_CHECKING:
    from softsplit.oracle.ac import AcState, RepairedAction, VoltageSetpoints
    from softsplit.oracle.ac.flow.state import BeforeAction

#: Of the JSON object. `advise` began with version 2 of softsplit's files.
FORMAT_VERSION = 2


class Overload(NamedTuple):
    """A branch above its short-term limit, between the outage and any action."""

    branch: str
    flow_mw: float
    limit_mw: float


@dataclass(frozen=True, eq=False)
class AdvisedAction:
    """One choice of switches: with the cheapest dispatch of the DC model, and in `repaired` with one that suits AC.

    Attributes:
        open: The buses whose couplers open, by name.
        cost: In $, with the price of opening them; None if no dispatch exists.
        saving: In $, over opening nothing; None if that has no dispatch.
        action: The whole action, with set-points, shedding and curtailment; None if no dispatch exists.
        steps: The same in an operator's words.
        on_section_2: For each open bus, the elements that the action takes to be on its second section.
        ac: The action as it stands under an AC power flow; None without AC data or a dispatch.
        operations: The steps one by one, each with its value before and after.
        repaired: The action on the same couplers after its repair in AC. None without `ac`, or if time ran out.
        repaired_saving: Its saving in $ over the repair with closed couplers; None unless both are clean.
        open_lines: The lines that open, by name.
        unmonitored_overloads: By name, the DC loading of each unmonitored branch that is overloaded after the action.
    """

    open: tuple[str, ...]
    cost: float | None
    saving: float | None
    action: CorrectiveAction | None
    steps: tuple[Step, ...]
    on_section_2: dict[str, list[str]]
    ac: "AcState | None"
    operations: tuple[Operation, ...] = ()
    repaired: "RepairedAction | None" = None
    repaired_saving: float | None = None
    open_lines: tuple[str, ...] = ()
    unmonitored_overloads: dict[str, float] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON."""
        overloaded = [{"branch": name, "loading": loading} for name, loading in self.unmonitored_overloads.items()]
        return {
            "open": list(self.open),
            "open_lines": list(self.open_lines),
            "cost": self.cost,
            "saving": self.saving,
            "shed_mw": None if self.action is None else self.action.shed_mw,
            "curtailed_mw": None if self.action is None else self.action.curtailed_mw,
            "steps": [step._asdict() for step in self.steps],
            "operations": as_data(self.operations),
            "on_section_2": self.on_section_2,
            "ac": None if self.ac is None else self.ac.summary() | {"repaired": self._repaired_summary()},
            **({"unmonitored_overloads": overloaded} if overloaded else {}),
        }

    def _repaired_summary(self) -> dict[str, Any] | None:
        if (repaired := self.repaired) is None:
            return None
        return repaired.state.summary() | {
            "cost": repaired.cost,
            "saving": self.repaired_saving,
            "shed_mw": repaired.state.action.shed_mw,
            "curtailed_mw": repaired.state.action.curtailed_mw,
            "steps": [step._asdict() for step in as_steps(repaired.operations)],
            "operations": as_data(repaired.operations),
        }


@dataclass(frozen=True, eq=False)
class Advice:
    """What `advise` found. Each DC cost is exact for its couplers, but cheaper couplers may exist.

    Attributes:
        problem: The grid and the settings.
        contingency: Its name.
        policy: The run that proposed the couplers.
        dispatch: Where the operating point comes from: `plan`, `repaired`, `case` or `economic`.
        sections: Where the sections come from: `plan`, `shipped plan`, `case`, `sheet`, `run` or `layout SEED`.
        point: The operating point.
        losses_mw: What was taken off a case's own generation, as the model has no losses.
        do_nothing: The cheapest action that opens no coupler and no line. It may move phase shifters.
        actions: Those that are better than doing nothing. In AC, the clean ones come first, each kind by its repaired
            cost. Without AC they are in the order of their DC cost, and every coupler that they open is needed.
        checked: How many choices of switches the LP has priced, beside opening none.
        ac_intact: The operating point under an AC power flow before the contingency.
        no_ac: Why there are no AC results, or None if there are.
        short_term_overloads: The branches above their short-term limits before any action, by most MW first. They
            are no part of any cost. None without a `short_term_rating`.
        voltages: Where the voltage set-points come from that the repaired actions start at: `case`, `repaired`, or
            `chosen` to suit the dispatch. None without AC results.
        setpoints: Those set-points.
        ac_start: The operating point at those set-points. Only for a case's own dispatch is that not `ac_intact`.
        ac_before_action: The AC loadings between the contingency and any action. None without a `short_term_rating`.
        not_offered: The DC model's other proposals, by DC cost. They do worse in AC, or were not repaired in time.
        finished: False if the time limit or Ctrl-C cut the work short.
    """

    problem: Problem
    contingency: str
    policy: str
    dispatch: str
    sections: str
    point: Injections
    losses_mw: float
    do_nothing: AdvisedAction
    actions: tuple[AdvisedAction, ...]
    checked: int
    ac_intact: "AcState | None"
    no_ac: str | None
    short_term_overloads: tuple[Overload, ...] | None = None
    voltages: str | None = None
    setpoints: "VoltageSetpoints | None" = None
    ac_start: "AcState | None" = None
    ac_before_action: "BeforeAction | None" = None
    not_offered: tuple[AdvisedAction, ...] = ()
    finished: bool = True

    def summary(self) -> dict[str, Any]:
        """What `softsplit advise --json` prints."""
        plain = ("contingency", "policy", "dispatch", "sections", "losses_mw", "checked", "no_ac")
        overloads = self.short_term_overloads
        return {
            "format": "softsplit-advice",
            "format_version": FORMAT_VERSION,
            "case": self.problem.grid.name,
            "mode": self.problem.mode,
            **{name: getattr(self, name) for name in plain},
            "switch_price": self.problem.switch_price,
            "short_term_overloads": None if overloads is None else [overload._asdict() for overload in overloads],
            "do_nothing_cost": self.do_nothing.cost,
            "do_nothing": self.do_nothing.summary(),
            "actions": [action.summary() for action in self.actions],
            "ac_intact": None if self.ac_intact is None else self.ac_intact.summary(),
            "voltages": self.voltages,
            "ac_start": self._start_summary(),
            "ac_before_action": self._before_action_summary(),
            "not_offered": [action.summary() for action in self.not_offered],
            "finished": self.finished,
        }

    def _start_summary(self) -> dict[str, Any] | None:
        if self.ac_start is None or self.setpoints is None:
            return None
        setpoints = {"gen_pu": self.setpoints.gen_pu.tolist(), "module_pu": self.setpoints.module_pu.tolist()}
        return self.ac_start.summary() | setpoints

    def _before_action_summary(self) -> dict[str, Any] | None:
        if (before := self.ac_before_action) is None:
            return None
        return {
            "converged": before.short_term_loading is not None,
            "short_term_loading": before.short_term_loading,
            "short_term_overloads": [{"branch": each.element, "loading": each.value} for each in before.overloads],
        }
