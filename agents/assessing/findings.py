"""What is found for one contingency at one operating point, in a form that JSON keeps."""

from collections.abc import Sequence
from typing import Any

import msgspec

from softsplit.oracle.explaining.operations import Operation, costs_something
from softsplit.oracle.explaining.steps import as_steps
from softsplit.oracle.tables.actions import ActionRow


class Finding(msgspec.Struct, array_like=True, omit_defaults=True):
    """A row of `actions.csv` without its point, and what the other results tell of it.

    The fields up to `cost` are those of an `ActionRow`. Where there is no action, its figures are None.

    Attributes:
        closed_cost: In $, with every switch closed. None if no action is possible then.
        lower_bound: In $: no action costs less in the DC model. None in AC, or if it is proven that there is none.
        ac_clean: Whether this very action keeps all limits under AC power flow. None unless it was checked.
        steps: Its rows of `steps.csv`, without the point.
        words: Its steps as an operator reads them: each a verb and a text.
        above_short_term: Whether a branch is above its short-term limit before the action, in the DC model.
        cuts_off: Whether the outage cuts off a part of the grid.
        note: Why it has no action, or is not clean.
    """

    contingency: str
    limiting_element: str = ""
    loading_before: float | None = None
    loading_after: float | None = None
    open: str = ""
    shed_mw: float | None = None
    curtailed_mw: float | None = None
    raised_mw: float | None = None
    cost: float | None = None
    closed_cost: float | None = None
    lower_bound: float | None = None
    ac_clean: bool | None = None
    steps: list[tuple[Any, ...]] = []
    words: list[tuple[str, str]] = []
    above_short_term: bool = False
    cuts_off: bool = False
    note: str = ""

    @classmethod
    def of(cls, row: ActionRow, steps: list[tuple[Any, ...]], operations: Sequence[Operation]) -> "Finding":
        """An action's finding, still without its bounds."""
        return cls(*row, steps=steps, words=[(verb, text) for verb, text in as_steps(operations)])

    @property
    def needs_action(self) -> bool:
        """Whether anything has to change, or nothing helps."""
        return self.cost is None or costs_something(self.cost) or bool(self.words)

    @property
    def is_proven(self) -> bool:
        """Whether the bound shows that no action is better, or that there is none."""
        if self.lower_bound is None:
            return self.cost is None
        return self.cost is not None and not costs_something(self.cost - self.lower_bound)


#: The fields that are columns of `actions.csv`, behind `point`.
COLUMNS = Finding.__struct_fields__[: Finding.__struct_fields__.index("ac_clean") + 1]


class Part(msgspec.Struct, omit_defaults=True):
    """The findings of one job: some consecutive contingencies at one operating point.

    Attributes:
        point: The point's position.
        first: The position of the first contingency.
        dispatch: Where the point comes from. Empty if it cannot be assessed, and then this is its only part.
        adjusted_mw: What was added to its outputs so that they balance.
        note: Why it cannot be assessed, or what is wrong with it before any outage.
        dc: A finding for each contingency.
        ac: The same after the repair in AC, if that was asked for.
        intact_ac_clean: Whether the point keeps all limits in AC before any outage.
    """

    point: int
    first: int
    dispatch: str = ""
    adjusted_mw: float = 0.0
    note: str = ""
    dc: list[Finding] = []
    ac: list[Finding] = []
    intact_ac_clean: bool | None = None
