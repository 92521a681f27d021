"""The figures of an evaluation: quality against time, regret by contingency, and learning curves."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from softsplit.agents import Report
from softsplit.agents.benchmark.lineup import YARDSTICKS
from softsplit.agents.benchmark.reports.report_files import CURVES_FIGURE, QUALITY_FIGURE, REGRET_FIGURE
from softsplit.agents.measures import same_cost_margin
from softsplit.cli.figures import literal, save_figure

#: More bars than for this many contingencies cannot be read.
_SHOWN_CONTINGENCIES = 15
#: The share of the space between two contingencies that their bars fill.
_BARS_HEIGHT = 0.8
#: The scale of `recovered`. A harmful policy can lie at -100, which would squeeze all others into one line.
_LOWEST_SHOWN = -0.05
_HIGHEST_SHOWN = 1.05
#: As many as matplotlib has colours.
_MARKERS = "osD^vP*X<>"
_WIDTH_INCHES = 9.0


def draw_report(report: Report, folder: Path) -> None:
    """Write the figures of a report into a folder, as PNG files. Learning curves need a run that has one."""
    save_figure(_quality(report), folder / QUALITY_FIGURE)
    save_figure(_regret(report), folder / REGRET_FIGURE)
    if report.curves:
        save_figure(_curves(report), folder / CURVES_FIGURE)


def _axes(report: Report, height_inches: float = 5.0) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    figure.suptitle(literal(report.title))
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return figure, axes


def _style(report: Report, name: str) -> dict[str, Any]:
    """A policy's colour and marker, the same in every figure. When the colours repeat, the markers shift."""
    names = list(report.episodes)
    position = names.index(name) if name in names else [*map(report.unbudgeted, names)].index(name)
    lap = position // len(_MARKERS)
    return {"color": f"C{position}", "marker": _MARKERS[(position + lap) % len(_MARKERS)]}


def _in_words(report: Report, sentence: str) -> Figure:
    """What stands in the place of a chart that would be empty."""
    figure, axes = _axes(report, height_inches=1.5)
    axes.set_axis_off()
    axes.text(0.5, 0.5, sentence, ha="center", va="center", wrap=True)
    return figure


def _quality(report: Report) -> Figure:
    time_key, time_name = ("total_ms", "total time") if report.steps else ("latency_ms", "time to decide")
    charted = {
        name: score for name, score in report.policies.items() if None not in (score["recovered"], score[time_key])
    }
    if not charted:
        return _in_words(report, "No policy was played on an episode with anything to save.")
    figure, axes = _axes(report)
    highest = _HIGHEST_SHOWN
    for name, score in charted.items():
        share = score["recovered"]
        style: dict[str, Any] = _style(report, name) | {"linestyle": "", "markersize": 8}
        if share < _LOWEST_SHOWN:
            axes.plot([], [], label=f"{literal(name)} ({share:.1f}, off the scale)", **style)
            continue
        low, high = score["recovered_interval"] or (share, share)
        axes.vlines(score[time_key], low, high, color=style["color"])
        axes.plot(score[time_key], share, label=f"{literal(name)} ({share:.3f})", **style)
        highest = max(highest, share * _HIGHEST_SHOWN)  # a policy can beat the best known costs
    axes.set(
        xscale="log",
        xlabel=f"{time_name} (ms per episode)",
        ylabel="recovered" if report.interval_withheld else "recovered, with 95 % interval",
        ylim=(_LOWEST_SHOWN, highest),
    )
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _regret(report: Report) -> Figure:
    shown = [name for name in report.episodes if report.unbudgeted(name) not in YARDSTICKS]
    if not shown and "do-nothing" in report.episodes:  # beside others it would dwarf them
        shown = ["do-nothing"]
    if not shown:
        return _in_words(report, "No policy was scored whose regret could be shown.")
    reference = "the oracle's" if report.sample["share_proven"] == 1 else "the best known"
    contingency, optimal_cost, costs = report.by_outage()
    regret = {name: costs[name] - optimal_cost for name in shown}
    differs = (np.abs(list(regret.values())) > same_cost_margin(optimal_cost)).any(axis=0)
    if not differs.any():
        return _in_words(
            report, f"No regret: in every episode, the cost is {reference} for {literal(', '.join(shown))}."
        )
    outages, group = np.unique(contingency, return_inverse=True)
    mean_regret = {name: np.bincount(group, regret[name]) / np.bincount(group) for name in shown}
    total = sum(mean_regret.values(), np.zeros(len(outages)))
    ranked = np.argsort(-total)
    worst = ranked[np.isin(ranked, group[differs])][:_SHOWN_CONTINGENCIES]

    figure, axes = _axes(report, height_inches=min(2.5 + 0.5 * len(worst), 6.5))
    for position, name in enumerate(shown):
        height = _BARS_HEIGHT / len(shown)
        offset = (position - (len(shown) - 1) / 2) * height
        color = _style(report, name)["color"]
        axes.barh(np.arange(len(worst)) + offset, mean_regret[name][worst], height, label=literal(name), color=color)
    axes.set_yticks(range(len(worst)), [literal(outage) for outage in outages[worst]])
    axes.invert_yaxis()
    axes.set(xlabel=rf"mean cost above {reference} (\$)", ylabel="contingencies with the most regret")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _curves(report: Report) -> Figure:
    figure, axes = _axes(report)
    for name, curve in report.curves.items():
        seconds = [point["seconds"] for point in curve]
        shares = [np.nan if point["recovered"] is None else point["recovered"] for point in curve]
        axes.plot(seconds, shares, label=literal(name), **_style(report, name))
    axes.set(
        xlabel="training time, with the run's own labelling (s)",
        ylabel="recovered on validation",
        ylim=(max(axes.get_ylim()[0], _LOWEST_SHOWN), _HIGHEST_SHOWN),
    )
    axes.set_xlim(left=0)
    axes.legend(frameon=False, loc="lower right")
    return figure
