"""The figures of an evaluation: quality against latency, regret by contingency, and learning curves."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from softsplit.agents import Report
from softsplit.agents.benchmark.scoring import BASELINES, EXACT
from softsplit.cli.figures import literal, save_figure

_SHOWN_CONTINGENCIES = 15
_MARKERS = "osD^vP*X<>"


def draw_report(report: Report, folder: Path) -> None:
    save_figure(_quality(report), folder / "quality_latency.png")
    save_figure(_regret(report), folder / "regret_by_contingency.png")
    if report.curves:
        save_figure(_curves(report), folder / "learning_curves.png")


def _axes(report: Report, height: float = 5.0) -> tuple[Figure, Axes]:
    figure = Figure((9, height), layout="constrained")
    axes = figure.add_subplot(title=literal(str(report.task)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return figure, axes


def _quality(report: Report) -> Figure:
    figure, axes = _axes(report)
    for i, (name, score) in enumerate(report.policies.items()):
        value = score["recovered"]
        if value is None:
            continue
        style: dict[str, Any] = {"marker": _MARKERS[(i + i // 10) % len(_MARKERS)], "color": f"C{i}", "ls": "", "ms": 8}
        if value < -0.05:
            axes.plot([], [], label=f"{literal(name)} ({value:.1f}, off the scale)", **style)
            continue
        low, high = score["recovered_interval"] or (value, value)
        axes.vlines(score["latency_ms"], low, high, color=f"C{i}")
        axes.plot(score["latency_ms"], value, label=f"{literal(name)} ({value:.3f})", **style)
    axes.set(
        xscale="log",
        xlabel="time to decide (ms per episode)",
        ylabel="recovered, with 95 % interval",
        ylim=(-0.05, 1.05),
    )
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right center", frameon=False)
    return figure


def _regret(report: Report) -> Figure:
    names, group = np.unique(report.contingency, return_inverse=True)
    shown = [name for name in report.episodes if name in ("lookup", "greedy") or name not in (*BASELINES, EXACT)]
    shown = shown or [name for name in report.episodes if name == "do-nothing"]  # beside others it would dwarf them
    regret = {
        name: np.bincount(group, report.episodes[name][:, 0] - report.optimal_cost) / np.bincount(group)
        for name in shown
    }
    worst = np.argsort(-sum(regret.values(), np.zeros(len(names))))[:_SHOWN_CONTINGENCIES]
    figure, axes = _axes(report, 6.5)
    for i, name in enumerate(shown):
        place = np.arange(len(worst)) + (i - (len(shown) - 1) / 2) * 0.8 / len(shown)
        axes.barh(
            place,
            regret[name][worst],
            0.8 / len(shown),
            label=literal(name),
            color=f"C{list(report.episodes).index(name)}",
        )
    axes.set_yticks(range(len(worst)), names[worst])
    axes.invert_yaxis()
    axes.set(xlabel=r"mean cost above the oracle's (\$)", ylabel="contingencies with the most regret")
    if shown:
        axes.legend(frameon=False, loc="lower right")
    return figure


def _curves(report: Report) -> Figure:
    figure, axes = _axes(report)
    for name, curve in report.curves.items():
        scores = [np.nan if point["recovered"] is None else point["recovered"] for point in curve]
        axes.plot([point["seconds"] for point in curve], scores, marker="o", label=literal(name))
    axes.set(
        xlabel="training time, with the run's own labelling (s)",
        ylabel="recovered on validation",
        ylim=(max(axes.get_ylim()[0], -0.05), 1.02),
    )
    axes.set_xlim(left=0)
    axes.legend(frameon=False, loc="lower right")
    return figure
