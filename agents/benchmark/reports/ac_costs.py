"""The repaired AC cost of each policy's couplers, and how much of its DC saving survives: as figures, and in words.

No AC optimum is known. So the baseline is the same repair of the same outage with every coupler closed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from softsplit.agents.benchmark.reports.intervals import LEAST_POINTS, margin_of_layouts, share_interval, widened
from softsplit.agents.benchmark.reports.tables import Section, Table, figure, interval, share
from softsplit.agents.measures import LEAST_SAVING, same_cost_margin
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.oracle.model.wording import counted

#: With more than this share of the episodes left out, the rest may no longer stand for the task.
_TOO_MANY_LEFT_OUT = 0.1
#: The scores whose mean over the grids stands for a whole suite.
_AVERAGED = ("share_clean", "left_after_cleaning", "survives", "survives_if_checked")


class Priced(NamedTuple):
    """One choice of couplers in each episode. Each array is (n_episode,).

    Attributes:
        dc_cost: In $, with the LP's best dispatch on those couplers, at the episode's own operating point.
        cleaned_dc_cost: The same at the cleaned point. This and the next two are NaN where there is none.
        action_cost: In $, of the repaired action at the cleaned point.
        ac_cost: The same, but a state that is not clean costs a blackout.
        clean: Whether the repaired state is clean.
    """

    dc_cost: Floats
    cleaned_dc_cost: Floats
    action_cost: Floats
    ac_cost: Floats
    clean: Bools


@dataclass(frozen=True, eq=False)
class AcCosts:
    """What `physics="ac"` adds to a report. Each array is (n_episode,).

    Attributes:
        closed: The baseline: every coupler closed.
        policies: By name, the couplers that each policy ends with.
        point: The position of each episode's operating point in the split.
        point_clean: Whether that point could be cleaned. If not, nothing was repaired.
        redispatch_mw: How far cleaning it moved generators and converters in all, beside covering the losses.
        short_term_loading: The highest loading of a short-term limit before any action; 1 is the limit. Infinite if
            that power flow diverges, and NaN where the point is not clean. None without a short-term rating.
        seed: Of the intervals.
        independent: Whether the operating points are independent draws, as an interval needs.
        layout: A number for each episode's layout, if a suite has several.
    """

    closed: Priced
    policies: Mapping[str, Priced]
    point: Ints
    point_clean: Bools
    redispatch_mw: Floats
    short_term_loading: Floats | None
    seed: int
    independent: bool
    layout: Ints | None = None

    @staticmethod
    def joined(parts: Sequence["AcCosts"]) -> "AcCosts":
        """The episodes of several layouts of one grid, one layout after another."""

        def joined_prices(prices: Sequence[Priced]) -> Priced:
            return Priced(*map(np.concatenate, zip(*prices, strict=True)))

        first = parts[0]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("point", "point_clean", "redispatch_mw", "short_term_loading")
            if getattr(first, name) is not None
        }
        return replace(
            first,
            closed=joined_prices([part.closed for part in parts]),
            policies={name: joined_prices([part.policies[name] for part in parts]) for name in first.policies},
            layout=np.repeat(np.arange(len(parts)), [len(part.point) for part in parts]),
            **arrays,
        )

    @cached_property
    def sample(self) -> dict[str, Any]:
        """Which episodes the scores rest on, and what holds for every policy alike."""
        first_of_point = np.unique(self.point, return_index=True)[1]
        cleaned = first_of_point[self.point_clean[first_of_point]]
        return {
            "baseline": "closed couplers, repaired in AC",
            "episodes": len(self.point),
            "points": len(first_of_point),
            "points_not_cleaned": len(first_of_point) - len(cleaned),
            "episodes_at_points_not_cleaned": int(np.sum(~self.point_clean)),
            "episodes_unclean_if_closed": int(np.sum(self.point_clean & ~self.closed.clean)),
            "episodes_compared": int(self.closed.clean.sum()),
            "mean_redispatch_mw": _mean(self.redispatch_mw[cleaned]),
            "mean_closed_cost": _mean(self.closed.ac_cost[self.closed.clean]),
            "mean_closed_dc_cost": _mean(self.closed.dc_cost[self.closed.clean]),
            **self._short_term_counts(),
        }

    def _short_term_counts(self) -> dict[str, int | None]:
        from softsplit.oracle.ac.flow.limits import TOLERANCE

        above = diverging = None
        if (loading := self.short_term_loading) is not None:
            above = int(np.sum(np.isfinite(loading) & (loading > 1 + TOLERANCE["overload"])))
            diverging = int(np.isinf(loading).sum())
        return {"episodes_above_short_term": above, "episodes_diverging_before_action": diverging}

    @cached_property
    def scores(self) -> dict[str, dict[str, Any]]:
        """The scores of each policy, by its name. The page "Benchmark" of the manual defines each."""
        return {name: self._score(priced) for name, priced in self.policies.items()}

    def _score(self, priced: Priced) -> dict[str, Any]:
        compared = self.closed.clean  # elsewhere there is no baseline
        closed_cost = self.closed.ac_cost[compared]
        clean = priced.clean[compared]
        dc_saving = (self.closed.dc_cost - priced.dc_cost)[compared]
        ac_saving = closed_cost - priced.action_cost[compared]
        ac_saving[~clean] = np.minimum(ac_saving[~clean], 0.0)  # it may lose, but never save
        has_scale = dc_saving.sum() > LEAST_SAVING

        def of_dc_saving(saving: Floats) -> float | None:
            return float(saving.sum() / dc_saving.sum()) if has_scale else None

        point = self.point[compared]
        points_with_saving = len(set(point[dc_saving > same_cost_margin(self.closed.dc_cost[compared])]))
        ends = None
        if has_scale and self.independent and points_with_saving >= LEAST_POINTS:
            # As between two policies, a whole saving can be lost, or more than it won.
            ends = share_interval(ac_saving, dc_saving, point, self.seed, paired=True)
            if self.layout is not None:
                margin = margin_of_layouts(ac_saving, dc_saving, self.layout[compared])
                ends = widened(ends, ac_saving.sum() / dc_saving.sum(), [margin])
        return {
            "share_clean": _mean(priced.clean[self.point_clean]),
            "mean_cost": _mean(priced.ac_cost[compared]),
            "mean_dc_saving": _mean(dc_saving),
            "mean_saving": _mean(ac_saving),
            "left_after_cleaning": of_dc_saving((self.closed.cleaned_dc_cost - priced.cleaned_dc_cost)[compared]),
            "survives": of_dc_saving(ac_saving),
            "survives_interval": ends,
            "survives_if_checked": of_dc_saving(np.maximum(ac_saving, 0.0)),
            "points_with_dc_saving": points_with_saving,
            "dearer": int(np.sum(clean & (-ac_saving > same_cost_margin(closed_cost)))),
            "made_unclean": int(np.sum(~clean)),
            "made_clean": int(np.sum(priced.clean & ~compared)),
        }

    @property
    def column_names(self) -> list[str]:
        """Those that `episodes.csv` gains."""
        return list(self.columns(""))

    def columns(self, name: str) -> dict[str, list[Any]]:
        """One policy's columns of `episodes.csv`. A figure that does not exist is empty."""
        priced = self.policies.get(name, Priced(*np.full((len(Priced._fields), len(self.point)), np.nan)))
        arrays = {
            "point_cleaned": self.point_clean,
            "couplers_dc_cost": priced.dc_cost,
            "closed_dc_cost": self.closed.dc_cost,
            "cleaned_dc_cost": priced.cleaned_dc_cost,
            "repaired_cost": priced.ac_cost,
            "repaired_action_cost": priced.action_cost,
            "repaired_clean": priced.clean,
            "repaired_closed_cost": self.closed.ac_cost,
            "repaired_closed_clean": self.closed.clean,
        }
        if self.short_term_loading is not None:
            arrays["short_term_loading"] = self.short_term_loading
        return {
            key: ["" if np.isnan(value) else value for value in array.astype(float).tolist()]
            for key, array in arrays.items()
        }

    def warnings(self) -> list[str]:
        """What could make the AC scores mislead, each with its remedy."""
        sample = self.sample
        left_out = sample["episodes"] - sample["episodes_compared"]
        if left_out <= _TOO_MANY_LEFT_OUT * sample["episodes"]:
            return []
        return [
            f"The AC scores leave out {left_out:,} of {counted(sample['episodes'], 'episode')}, whose operating point "
            "or whose state with closed couplers is not clean. Lower --load-scale, or widen --voltage-band."
        ]

    def sections(self) -> list[Section]:
        """A heading, the table, and what it rests on."""
        sample = self.sample
        heading = (
            "Each policy's couplers, repaired in AC from a clean operating point. No AC optimum is known, so savings "
            "are over the same repair with closed couplers."
        )
        if not sample["episodes_compared"]:
            return [heading, *self._left_out(), "No episode is left to compare policies on."]
        return [heading, self._table(), *self._left_out(), *self._legend()]

    def _table(self) -> Table:
        header = ("policy", "clean", "AC $", "DC saves $", "AC saves $", "DC left", "survives", "95 % interval")
        rows = [
            (
                name,
                figure(score["share_clean"], ".1%"),
                *(figure(score[key], "z,.0f") for key in ("mean_cost", "mean_dc_saving", "mean_saving")),
                share(score["left_after_cleaning"]),
                share(score["survives"]),
                interval(score["survives_interval"]),
                share(score["survives_if_checked"]),
                f"{score['dearer']:,}",
                f"{score['made_unclean']:,}",
            )
            for name, score in self.scores.items()
        ]
        return Table((*header, "if checked", "dearer in", "unclean in"), rows)

    def _left_out(self) -> list[str]:
        sample = self.sample
        points = (
            f"Operating points that could not be cleaned: {sample['points_not_cleaned']:,} of {sample['points']:,}."
        )
        if sample["mean_redispatch_mw"] is not None:
            points += f" The others were redispatched by {sample['mean_redispatch_mw']:,.1f} MW in the mean."
        lines = [points]
        if unclean := sample["episodes_unclean_if_closed"]:
            rescues = [f"{name} {score['made_clean']:,}" for name, score in self.scores.items() if score["made_clean"]]
            cleaned = f"Of those, couplers clean: {', '.join(rescues)}." if rescues else "No policy cleans any of them."
            lines.append(
                f"Episodes that are not clean with closed couplers, and so have no baseline: {unclean:,}. {cleaned}"
            )
        if (above := sample["episodes_above_short_term"]) is not None:
            lines.append(
                f"Episodes above a short-term limit in AC before any action: {above:,}. Those with no power flow "
                f"before the action: {sample['episodes_diverging_before_action']:,}. No policy can change either."
            )
        return lines

    def _legend(self) -> list[str]:
        lines = [
            f"The $ are means over the {counted(self.sample['episodes_compared'], 'episode')} with a clean baseline. "
            '"Survives" is the AC saving over the DC saving, of which "DC left" remains in DC at the cleaned point. '
            '"If checked" keeps the couplers closed where that is cheaper in AC. '
            'An unclean state saves nothing, and in "AC $" it costs a blackout.'
        ]
        if any(score["survives"] is not None and not score["survives_interval"] for score in self.scores.values()):
            lines.append(f"An interval needs {LEAST_POINTS} independent operating points with a DC saving.")
        return lines


def over_grids(scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What one policy's scores on a suite gain, from its scores by grid. Each grid counts the same."""
    in_ac = [score["repaired"] for score in scores.values() if "repaired" in score]
    known = {key: [score[key] for score in in_ac if score[key] is not None] for key in _AVERAGED}
    means = {key: _mean(values) for key, values in known.items()}
    return {"repaired": means | {"lowest_survives": min(known["survives"], default=None)}} if in_ac else {}


def suite_sections(by_case: Mapping[str, AcCosts]) -> list[Section]:
    """`survives` by policy and grid. Nothing if no grid was scored in AC."""
    names = dict.fromkeys(name for costs in by_case.values() for name in costs.policies)
    rows = [
        (name, *(share(costs.scores.get(name, {}).get("survives")) for costs in by_case.values())) for name in names
    ]
    return ["The share of each DC saving that survives in AC:", Table(("policy", *by_case), rows)] if rows else []


def _mean(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None
