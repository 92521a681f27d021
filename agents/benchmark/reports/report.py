"""What `evaluate` returns: the scores, and the ways to show and store them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from softsplit.agents.benchmark.reports import report_files, tables
from softsplit.agents.benchmark.reports.cautions import warnings_of
from softsplit.agents.benchmark.reports.scores import Scores
from softsplit.agents.benchmark.reports.summary import FORMAT_VERSION, summary_of
from softsplit.agents.benchmark.reports.tables import TABLE_HEADER
from softsplit.agents.measures import recovered, same_cost_margin
from softsplit.common.storage import PathLike
from softsplit.oracle.model.wording import counted

__all__ = ["FORMAT_VERSION", "TABLE_HEADER", "Report", "recovered", "same_cost_margin"]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Scores):
    """What `evaluate` returns. It displays itself in Jupyter, and `print` gives its tables.

    Its attributes and scores are those of `Scores`.
    """

    @cached_property
    def warnings(self) -> list[str]:
        """What could make these scores mislead, each with its remedy."""
        return warnings_of(self)

    def summary(self) -> dict[str, Any]:
        """What `softsplit evaluate --json` prints, and `scores.json` holds."""
        return summary_of(self)

    def table(self) -> list[tuple[str, ...]]:
        """The main scores as text, a row per policy, under `TABLE_HEADER`."""
        return tables.score_rows(self)

    def sections(self) -> list[tables.Section]:
        """All paragraphs and tables that the command prints, but for the warnings."""
        return tables.sections(self)

    def save(self, folder: PathLike, draw: report_files.Drawing | None = None) -> None:
        """Write `scores.json`, `scores.md`, `episodes.csv` and `report.html`, in place of any report that is there.

        Args:
            folder: It is made if need be, and locked meanwhile. Other files in it are left alone.
            draw: Called with the report and the folder, to add figures.
        """
        report_files.save_report(self, folder, draw)

    def html(self) -> str:
        """The report as one page that needs no server: scores, quality against time, and the worst episodes."""
        return report_files.page(self)

    def __str__(self) -> str:
        return tables.as_text(self.sections())

    def __repr__(self) -> str:
        policies = counted(len(self.episodes), "policy", "policies")
        return f"<Report of {policies} on {counted(len(self.point), f'{self.split} episode')} of {self.title}>"

    def _repr_html_(self) -> str:
        from softsplit.views import notebook_frame

        return notebook_frame(self.html(), self.title)
