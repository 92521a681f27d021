"""What `assess` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from softsplit.agents.assessing.folder import PAGE, TABLES
from softsplit.agents.assessing.wording import notes, verdict
from softsplit.common.errors import InputError, check_choice
from softsplit.oracle.tables.frames import read_table
from softsplit.views.page.document import notebook_frame


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """The best action for every contingency at every operating point. The rows stay on disk until they are asked for.

    Attributes:
        folder: Holds the tables and the page. One that `assess` chose itself is deleted with this object.
        summary: What `softsplit assess --json` prints: the `totals`, a row for each of the `points`, and the
            `dearest` contingencies.
    """

    folder: Path
    summary: dict[str, Any]

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        return f"<Assessment of {self.summary['grid']!r}: {self.summary['totals']['assessed']:,} pairs{state}>"

    def __str__(self) -> str:
        return "\n".join([*verdict(self.summary), *notes(self.summary)])

    @property
    def finished(self) -> bool:
        """False if a time limit or Ctrl-C came first. The same call with the same `out` then goes on."""
        return bool(self.summary["finished"])

    @property
    def page(self) -> Path:
        """The HTML file."""
        return self.folder / PAGE

    def table(self, name: str = "actions") -> Any:
        """One of the tables, for pandas.

        Args:
            name: `actions`, `steps` or `points`, and after `ac=True` also `ac_actions` or `ac_steps`.

        Returns:
            A `DataFrame` with the columns of that CSV file.
        """
        check_choice("table", name, TABLES)
        if name.startswith("ac_") and not self.summary["ac"]:
            raise InputError(f"This assessment has no table {name}. Assess with ac=True.")
        return read_table(self.folder / f"{name}.csv")

    def _repr_html_(self) -> str:
        return notebook_frame(self.page.read_text(encoding="utf-8"), f"Remedial actions on {self.summary['grid']}")
