"""The keys of a plan file, in their order. Writing, reading and `docs/plan.schema.json` all follow these types.

A new key is one line here, with a default so that older files still open. It is written from the attribute of its
name on the `Solution`, `AcPlan` or `CorrectiveAction`, and read back into it.
"""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

from softsplit.oracle.model.findings import Comparison, LeftOut, Status, Verdict
from softsplit.oracle.model.progress import Iteration
from softsplit.oracle.model.stored_values import LARGEST_NUMBER, Count, Name, Number

#: No grid is run at twice its nominal voltage, so a number beyond this is in kV or in percent.
HIGHEST_VOLTAGE_PU = 2.0

Voltage = Annotated[float, Meta(gt=0, le=HIGHEST_VOLTAGE_PU)]
Sections = dict[str, dict[str, int]]


class StoredPlan(Struct, kw_only=True):
    """The dispatch before any contingency, and the section (1 or 2) of each element by switchable bus."""

    gen_mw: list[Number]
    setpoint_mw: list[Number]
    dc_flow_mw: list[Number]
    sections: Sections
    shift_deg: list[Number] = []  # here and in an action, in the order of the grid's branches


class StoredAction(Struct, kw_only=True):
    """The action after one contingency. An object holds only what is not zero, by generator id or bus number."""

    contingency: Name
    cost: Number
    proven: bool
    open: list[int]  # one list for each `Switch.key`, all of which begin with "open"
    setpoint_mw: list[Number]
    module_mw: list[tuple[Number, Number]]
    gamma: list[Number]
    dc_flow_mw: list[Number]
    gen_cut_mw: dict[str, Number]
    load_cut_mw: dict[str, Number]
    dc_load_cut_mw: dict[str, Number]
    reserve_mw: dict[str, Number] = {}
    open_lines: list[Name] = []
    shift_deg: list[Number] = []


class StoredVoltages(Struct, kw_only=True):
    """Voltage set-points in p.u.: one for each generator, and two for each converter."""

    gen_pu: list[Voltage]
    module_pu: list[Voltage]


class StoredAcDispatch(StoredPlan, kw_only=True):
    """The repaired dispatch and sections, with their voltage set-points and each generator's part of the losses."""

    voltages: StoredVoltages
    loss_mw: list[Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]] | None = None


class StoredAcAction(StoredAction, kw_only=True):
    """A repaired action. Its voltage set-points are null if it changes none. Shunts go by bus number."""

    voltages: StoredVoltages | None
    shunts_off: list[int] = []


class StoredAcPlan(Struct, kw_only=True):
    """The plan as repaired under AC power flow."""

    objective: Number
    generation_cost: Number
    security_cost: Number
    unclean: tuple[Name, ...]
    not_reached: tuple[Name, ...] = ()
    finished: bool
    seconds: Number
    voltage_band: tuple[Voltage, Voltage] | None
    plan: StoredAcDispatch
    actions: list[StoredAcAction]
    move_cost: Number = 0.0
    overload_cost: Number = 0.0
    loss_cost: Number | None = None


class StoredSummary(Struct, kw_only=True):
    """The headline figures. Costs are in $, and null where there is no value."""

    status: Status
    summary: Verdict | None = None  # follows from the plan, so only `verify` reads it back
    objective: Number | None
    lower_bound: Number | None
    gap: Number | None
    generation_cost: Number | None
    security_cost: Number | None
    worst_contingency: Name | None
    n_contingencies: Count
    seconds: Number
    cause: str | None
    unsurvivable: tuple[Name, ...]
    comparison: Comparison | UnsetType = UNSET
    left_out: tuple[LeftOut, ...] = ()
    move_cost: Number = 0.0
    overload_cost: Number = 0.0
    unavoidable_cost: Number = 0.0


class StoredSolution(StoredSummary, kw_only=True):
    """A plan file. Powers are in MW and costs in $. Lists follow the order of the grid's tables."""

    options: dict[str, Any]
    settings: dict[str, Any]
    labels: dict[Name, Name] = {}  # the user's own, by contingency
    plan: StoredPlan | None
    umbrella: tuple[Name, ...]
    actions: list[StoredAction]
    history: tuple[Iteration, ...]
    grid: dict[str, Any]
    ac: StoredAcPlan | UnsetType = UNSET
