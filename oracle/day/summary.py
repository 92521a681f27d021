"""What is said of a day plan. The terminal, the JSON and the page each lay it out in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.grid import Grid
from softsplit.cases.names import bus_names
from softsplit.oracle.auditing.looser_limits import LooserLimit, looser_limits
from softsplit.oracle.day.solution import DaySolution
from softsplit.oracle.explaining.operations import costs_something, elements_on, used_couplers
from softsplit.oracle.explaining.summary import Summary
from softsplit.oracle.model.stored_values import plain
from softsplit.oracle.model.wording import counted, joined, total, whole_dollars


class Substation(NamedTuple):
    """One that a day plan rewires or splits: its bus, the elements on each section, and the rows that split it."""

    bus: str
    first: list[str]
    second: list[str]
    split_in: list[str]


@dataclass(frozen=True)
class DaySummary:
    """The sentences and tables of a day, with or without a plan."""

    day: DaySolution

    @cached_property
    def of_a_row(self) -> Summary:
        """For what all rows share: the study's name, what was assumed, and whether a total is a score."""
        return Summary(self.day.solutions[0])

    def total(self, value: float | None) -> str:
        """A total or a bound on it. A score has no dollar sign."""
        return total(value, self.day.problem.security.is_summed)

    @property
    def size(self) -> str:
        """The rows and the contingencies."""
        contingencies = counted(len(self.day.problem.contingencies), "contingency", "contingencies")
        return f"{counted(len(self.day.labels), 'row')} of {contingencies}"

    @property
    def cost_parts(self) -> list[tuple[str, float]]:
        """The label and the $ of each part of the total that this study can have. Empty without a plan."""
        parts: dict[str, float] = {}
        for solution in self.day.solutions:
            for label, cost in Summary(solution).cost_parts:
                parts[label] = self.day.move_cost if label == "move cost" else parts.get(label, 0.0) + cost
        return list(parts.items())

    @property
    def own_layout_text(self) -> str:
        """The day beside the best of its rows' own layouts. Empty if there was no layout to choose."""
        day, own = self.day, self.day.own_layout
        problem = day.problem
        if day.objective is None or problem.fixed_section is not None:
            return ""
        if own is None:
            has_choice = problem.may_split or problem.has_busbar_faults
            return "No row's own layout was found to serve every row." if has_choice else ""
        tried = "" if own.n_tried == own.n_layouts else f" Time allowed {own.n_tried} of them to be tried in full."
        return (
            f"Alone, the rows choose {counted(own.n_layouts, 'layout')}.{tried} Used all day, the best is that of row "
            f"{own.row}, at {self.total(own.objective)}. {self._saving(own.objective, 'This layout')}"
        )

    @property
    def closed_text(self) -> str:
        """The day beside that with every coupler closed. Empty without a comparison."""
        closed = self.day.closed
        if closed is None:
            return ""
        if closed.objective is None:
            outcome = "there is no plan" if closed.status == "infeasible" else "no plan was found"
            return f"With every coupler closed, {outcome}."
        bound = (
            "" if closed.status == "optimal" else f" at best so far, with a bound of {self.total(closed.lower_bound)}"
        )
        saving = self._saving(closed.objective, "Splitting")
        return f"With every coupler closed, the day comes to {self.total(closed.objective)}{bound}. {saving}".strip()

    def _saving(self, other: float, subject: str) -> str:
        if self.day.objective is None:
            return ""
        saving = other - self.day.objective
        if round(saving, 2) <= 0:
            return f"{subject} saves nothing beside that."
        return f"{subject} saves {self.total(saving)} ({saving / max(abs(other), 1.0):.2%})."

    @property
    def gap_text(self) -> str:
        """Why the gap of a search that has ended is still open. Empty for any other."""
        if self.day.status != "best_found":
            return ""
        return (
            "The search ended by itself, with no proof. The bound lets each row have its own layout, "
            "so one layout may be unable to reach it."
        )

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """Each row's figures, as `softsplit solve --json` prints them. The costs add up to the day's."""
        day = self.day
        move_share = day.move_cost / len(day.labels)
        return [
            {
                "label": label,
                "load_mw": float(row.problem.grid.load_mw.sum() + row.problem.grid.dc_load_mw.sum()),
                "cost": None if row.objective is None else row.objective - row.move_cost + move_share,
                "generation_cost": row.generation_cost,
                "overload_cost": row.overload_cost,
                "security_cost": row.security_cost,
                "own_cost": own_cost,
                "lower_bound": row.lower_bound,
                "worst_contingency": row.worst_contingency,
                "switching": sum(bool(action.open.any()) for action in row.actions.values()),
                "summary": plain(row.verdict),
                "infeasible": row.cause if row.status == "infeasible" else None,
            }
            for label, row, own_cost in zip(day.labels, day.solutions, day.own_costs, strict=True)
        ]

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and the lines of the day's table. It needs a plan."""
        is_score = self.day.problem.security.is_summed
        has_short_term = self.day.problem.short_term_rating is not None
        has_unmonitored = self.day.problem.monitored is not None
        header = ["row", "load MW", "generation", "security", "score" if is_score else "cost", "alone", "bound"]
        header += ["MW shed", "outages that switch", *["above short-term"] * has_short_term]
        header += [*["unmonitored overloads"] * has_unmonitored, "worst"]

        def whole(value: float | None, is_total: bool = True) -> str:
            return "none" if value is None else whole_dollars(value).replace("$", "" if is_total and is_score else "$")

        lines = []
        for row in self.rows:
            verdict = row["summary"]
            line = [row["label"], f"{row['load_mw']:,.0f}"]
            line += [whole(row[key], is_total=False) for key in ("generation_cost", "security_cost")]
            line += [whole(row[key]) for key in ("cost", "own_cost", "lower_bound")]
            line += [f"{verdict['shed_mw']:,.1f}", f"{row['switching']:,}"]
            line += [f"{len(verdict['above_short_term']):,}"] * has_short_term
            line += [f"{len(verdict.get('unmonitored_overloads', ())):,}"] * has_unmonitored
            lines.append([*line, row["worst_contingency"] if costs_something(row["security_cost"]) else "none"])
        return header, lines

    @property
    def substations(self) -> list[Substation]:
        """Those whose sections an operator has to know. It needs a plan."""
        day = self.day
        problem = day.problem
        section = day.require_section()
        split_in: dict[int, list[str]] = {i: [] for i in np.unique(problem.owner[problem.moved(section)]).tolist()}
        for label, row in zip(day.labels, day.solutions, strict=True):
            for substation in used_couplers(
                problem, [*row.actions.values(), *(row.ac.actions.values() if row.ac else ())]
            ):
                split_in.setdefault(substation, []).append(label)
        buses = bus_names(problem.grid)
        return [
            Substation(
                buses[problem.substations[i]],
                elements_on(problem, section, i, 0),
                elements_on(problem, section, i, 1),
                labels,
            )
            for i, labels in sorted(split_in.items())
        ]

    def rows_named(self, labels: Sequence[str]) -> str:
        """`every row`, `no row`, or some rows by their labels."""
        if len(labels) in (0, len(self.day.labels)):
            return "every row" if labels else "no row"
        return f"{'row' if len(labels) == 1 else 'rows'} {joined(labels)}"

    def looser_limits(
        self, case: Grid | None = None, voltage_bands: Sequence[tuple[float, float] | None] = ()
    ) -> list[LooserLimit]:
        """Those of every row, given each one's band in an AC check. One that only some rows have names them."""
        day = self.day
        rows: dict[LooserLimit, list[str]] = {}
        for label, row, band in zip(day.labels, day.solutions, voltage_bands or [None] * len(day.labels), strict=True):
            for limit in looser_limits(row, case=case, voltage_band=band):
                rows.setdefault(limit, []).append(label)
        return [
            limit
            if len(labels) == len(day.labels)
            else replace(limit, text=f"In {self.rows_named(labels)}: {limit.text}")
            for limit, labels in rows.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The figures behind all of that, as `softsplit solve --json` prints them."""
        return self.day.totals() | {"n_contingencies": len(self.day.problem.contingencies), "rows": self.rows}
