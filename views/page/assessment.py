"""The page of an assessment: operating points against contingencies. `static/assessment.js` draws it."""

import base64
import heapq
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from softsplit.views.page.document import render

#: A browser handles so many cells with ease, and their actions take some megabytes. Beyond it, the cheapest points go.
MOST_CELLS = 250_000
#: A cell's figures, in the order that the script reads them, each with its decimals.
_FIGURES = {"cost": 2, "closed_cost": 2, "loading_before": 4, "shed_mw": 2}


class HeatMap:
    """Takes one operating point after another, and keeps each compressed.

    Args:
        contingencies: Their titles.
    """

    def __init__(self, contingencies: Sequence[str]) -> None:
        self._contingencies = contingencies
        self._most_points = max(MOST_CELLS // len(contingencies), 1)
        self._kept: list[tuple[tuple[float, ...], dict[str, Any]]] = []  # a heap, with the first to go on top
        self._n_points = 0

    def add(self, label: str, note: str, found: Mapping[str, Mapping[int, Any]]) -> None:
        """Add a point.

        Args:
            label: Its label.
            note: What there is to say of it.
            found: For `dc` and perhaps `ac`, by the position of a contingency, an object that has the columns of
                `actions.csv`, `words`, `note`, `needs_action`, `above_short_term` and `cuts_off`.
        """
        costs = [finding.cost for finding in found["dc"].values()]
        rank = (costs.count(None), sum(filter(None, costs)), -self._n_points)
        point = {"position": self._n_points, "label": label, "note": note, "figures": {}, "actions": {}}
        self._n_points += 1
        if len(self._kept) == self._most_points:
            if rank < self._kept[0][0]:
                return
            heapq.heappop(self._kept)
        for name, cell in (("figures", _figures), ("actions", _action)):
            point[name] = {model: self._packed(findings, cell) for model, findings in found.items()}
        heapq.heappush(self._kept, (rank, point))

    def _packed(self, findings: Mapping[int, Any], cell: Any) -> str:
        cells = [cell(findings[i]) if i in findings else None for i in range(len(self._contingencies))]
        return base64.b64encode(zlib.compress(json.dumps(cells, separators=(",", ":")).encode())).decode()

    def page(self, title: str, facts: Mapping[str, str], verdict: Sequence[str], warnings: Sequence[str]) -> str:
        """The whole page, with some lines of text above the map."""
        points = sorted((point for _, point in self._kept), key=lambda point: point["position"])
        if len(points) < self._n_points:
            left_out = f"The map has the {len(points):,} dearest of {self._n_points:,} points. The tables have all."
            warnings = [*warnings, left_out]
        data = {"contingencies": list(self._contingencies), "points": points}
        has_ac = "ac" in points[0]["figures"]
        context = {"title": title, "facts": facts, "verdict": verdict, "warnings": warnings, "has_ac": has_ac}
        return render("assessment.html", data, [], **context)


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals) or 0


def _figures(finding: Any) -> list[Any]:
    """What colours a cell."""
    figures = [_rounded(getattr(finding, name), decimals) for name, decimals in _FIGURES.items()]
    return [*figures, int(finding.needs_action), int(bool(finding.open)), finding.ac_clean]


def _action(finding: Any) -> list[Any]:
    """What else is shown once it is chosen."""
    loading_after, lower_bound = _rounded(finding.loading_after, 4), _rounded(finding.lower_bound, 2)
    flags = int(finding.above_short_term), int(finding.cuts_off)
    return [finding.limiting_element, loading_after, lower_bound, finding.words, finding.note, *flags]
