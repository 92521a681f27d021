"""The part that both pages have: a table of outages, and the states that are drawn for each of its rows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from softsplit.oracle import Problem
from softsplit.oracle.model.wording import NOTABLE_MW, whole_dollars
from softsplit.views.page.packing import Packer, State, compressed, grid_data, lost_equipment
from softsplit.views.page.wording import FlowWording, Step, page_steps
from softsplit.views.palette import BANDS
from softsplit.views.scene import Scene

#: In the order in which they need each other.
SCRIPTS = (
    "text.js",
    "states.js",
    "address.js",
    "table.js",
    "tooltip.js",
    "labels.js",
    "drawing.js",
    "maps.js",
    "substation.js",
    "explorer.js",
)
#: How a link names the variants of an episode: the action of the row's own policy, and the best known one.
_POLICIES = {"name": "policy", "keys": ["own", "best-known"]}
_NOT_DRAWN = "This page has reached its size limit, so it does not draw this row. Make it with a larger --drawings-mb."


class Column(NamedTuple):
    """A column of the table: its label on the page, its name in the CSV file, and how it is aligned and sorted."""

    label: str
    csv_name: str
    kind: Literal["name", "number", "word", "sentence"]


class Cell(NamedTuple):
    """The text on the page, and the value by which it is sorted and which the CSV file gets."""

    text: str
    value: float | str | None
    is_bad: bool = False


def text_cell(text: str, is_bad: bool = False) -> Cell:
    """A cell whose value is its text."""
    return Cell(text, text, is_bad)


def number_cell(value: float | None, digits: int) -> Cell:
    """A number to some decimals, or a dash for None. The CSV file gets more digits, but not a solver's noise."""
    if value is None:
        return Cell("–", None)
    return Cell(f"{value:z,.{digits}f}", round(float(value), 4) + 0.0)


@dataclass(frozen=True, eq=False)
class Variant:
    """One answer to an outage, such as the DC plan's or its AC check, or a policy's or the best known.

    The intact grid has only an `after`, and a power flow that diverges has only a `before`.
    """

    label: str
    before: State | None
    after: State | None
    reason: str
    steps: Sequence[Step]
    findings: list[str]
    notice: str = ""


def dc_variant(label: str, wording: FlowWording, before: Scene, after: Scene, cost: float, reason: str) -> Variant:
    """An action under DC power flow, with its steps and what comes of it."""
    first = State("Before any action", wording.most_loaded(before.loading), before)
    last = State("After the action", f"costs {whole_dollars(cost)}; {wording.most_loaded(after.loading)}", after)
    return Variant(label, first, last, reason, page_steps(after.operations), wording.findings(before, after, cost))


@dataclass(frozen=True, eq=False)
class Row:
    """A row of the table. A link points at its `id`, and the filter offers its `tags`."""

    id: str
    title: str
    cells: Sequence[Cell] = ()
    tags: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """The rows as one plan has them, in the order in which they are first shown.

    Attributes:
        key: Names the plan in a link.
        plan: Names it on the page and in the CSV file. Empty where the rows are not those of a plan.
        columns: Of the table.
        rows: Every table of a page has the same ids.
    """

    key: str
    plan: str
    columns: Sequence[Column]
    rows: list[Row] = field(default_factory=list)


@dataclass(eq=False)
class Explorer:
    """Collects the rows of a page. Add the most important first, since their drawings may run out of room.

    Attributes:
        problem: The study that all states belong to.
        heading: Of the table.
        columns: Of the table.
        csv_name: The name that the table is saved under.
        room_bytes: How much more the packed states may take.
        rows: Those that were added.
        intact: The row of the intact grid, if there is one. It is not in the table.
        n_not_drawn: How many rows had no room for their states.
        plans: A table for each variant, if the variants are whole plans. Otherwise all share `columns` and `rows`.
    """

    problem: Problem
    heading: str
    columns: Sequence[Column]
    csv_name: str
    room_bytes: float = math.inf
    rows: list[Row] = field(default_factory=list)
    intact: Row | None = None
    n_not_drawn: int = 0
    plans: Sequence[Table] = ()

    def __post_init__(self) -> None:
        self._packer = Packer(self.problem)
        self._references: list[dict[str, Any]] = []
        self._packed: dict[str, str] = {}

    def add_intact(self, row: Row, variants: Sequence[Variant]) -> None:
        """Add the intact grid, before any row. The states of each variant are stored as differences from it."""
        self.intact = row
        self._references = [self._packer.counts(variant.after) if variant.after else {} for variant in variants]
        self._pack(row, variants, is_drawn=True)

    def add(self, row: Row, variants: Sequence[Variant]) -> None:
        """Add a row to the table."""
        self.rows.append(row)
        is_drawn = self.room_bytes > 0
        self.n_not_drawn += not is_drawn
        self._pack(row, variants, is_drawn)

    def _pack(self, row: Row, variants: Sequence[Variant], is_drawn: bool) -> None:
        content = []
        for position, variant in enumerate(variants):
            states = [variant.before, variant.after]
            scene = next((state.scene for state in states if state), None)
            reference = self._references[position] if self._references else {}
            before, after = self._packer.chain(states, reference) if is_drawn else (None, None)
            content.append(
                {
                    "label": variant.label,
                    "before": before,
                    "after": after,
                    "lost": scene and lost_equipment(scene),
                    "isIntact": row is self.intact,
                    "reason": variant.reason,
                    "stepsTitle": "The plan" if row is self.intact else "Steps" if variant.steps else "Nothing to do",
                    "steps": variant.steps,
                    "findings": variant.findings,
                    "notice": variant.notice if is_drawn else _NOT_DRAWN,
                }
            )
        self._packed[row.id] = compressed(content)
        self.room_bytes -= len(self._packed[row.id])

    @property
    def tables(self) -> Sequence[Table]:
        """One for each plan, or else the only one. The page holds the last ready to read without scripts."""
        return self.plans or [Table("", "", self.columns, self.rows)]

    @property
    def tags(self) -> dict[str, int]:
        """The choices of the filter in any table, each with its number of rows in the last."""
        counts = Counter(tag for row in self.tables[-1].rows for tag in row.tags)
        choices = {tag for table in self.tables for row in table.rows for tag in row.tags}
        return {tag: counts[tag] for tag in sorted(choices)}

    def data(self, first_row: str, first_variant: int = 0) -> dict[str, Any]:
        """What the scripts read. Unless a link says otherwise, the page opens at the given row and variant."""
        return {
            "grid": grid_data(self.problem),
            "bands": [
                {
                    "label": band.label,
                    "belowPercent": band.below_percent if math.isfinite(band.below_percent) else None,
                    "colour": band.colour,
                    "width": band.width,
                }
                for band in BANDS
            ],
            "notableMw": NOTABLE_MW,
            "countsPerUnit": self._packer.counts_per_unit,
            "references": [{name: counts.tolist() for name, counts in each.items()} for each in self._references],
            "rows": [self._row_data(row) for row in self.rows],
            "intact": self.intact and self._row_data(self.intact),
            "firstRow": first_row,
            "firstVariant": first_variant,
            "variants": {"name": "plan", "keys": [table.key for table in self.plans]} if self.plans else _POLICIES,
            "tables": [self._table_data(table) for table in self.tables],
        }

    def _row_data(self, row: Row) -> dict[str, Any]:
        return {"id": row.id, "title": row.title, "packed": self._packed[row.id]}

    def _table_data(self, table: Table) -> dict[str, Any]:
        suffix = "-".join(["", *table.plan.lower().split()])
        return {
            "plan": table.plan,
            "columns": [column.csv_name for column in table.columns],
            "csvName": self.csv_name.replace(".csv", f"{suffix}.csv"),
            "rows": [
                {"id": row.id, "values": [cell.value for cell in row.cells], "tags": row.tags} for row in table.rows
            ],
        }
