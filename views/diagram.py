"""The network diagram of a scene."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from softsplit.cases.grid import Floats
from softsplit.oracle import Solution
from softsplit.views.positions import positions
from softsplit.views.scene import Scene, plan_scenes

_COLOURS = ListedColormap(["#b4bec8", "#4c9bd6", "#f0b429", "#e8690b", "#c4001d"])
_BANDS = BoundaryNorm([0, 50, 80, 99.5, 100.5, 150], _COLOURS.N, clip=True)
_INK, _SHED, _DC = "#22262b", "#c4001d", "#00796b"
_SECTIONS = ("#6a1b9a", "#e0409a")
_LABELLED_BUSES = 150


def plot_contingency(solution: Solution, contingency: str) -> Figure:
    """A plan's grid after a contingency: before its corrective action on the left, and after it on the right."""
    figure = Figure(figsize=(20, 9.6), dpi=100)
    draw(figure, plan_scenes(solution, contingency))
    return figure


def draw(figure: Figure, scenes: Sequence[Scene]) -> None:
    """Fill a figure with scenes side by side, a colour scale and a legend."""
    figure.clear()
    for i, scene in enumerate(scenes):
        _Diagram(figure.add_axes((i / len(scenes) + 0.005, 0.11, 1 / len(scenes) - 0.01, 0.84)), scene)
    scale = figure.colorbar(
        ScalarMappable(_BANDS, _COLOURS), figure.add_axes((0.03, 0.05, 0.3, 0.018)), orientation="horizontal"
    )
    scale.set_ticks([25, 65, 89.75, 100, 125.25], labels=["< 50 %", "< 80 %", "< 100 %", "at limit", "over"])
    scale.ax.tick_params(length=0, which="both")
    scale.ax.set_title("loading", fontsize=10)

    def mark(label: str, marker: str, face: str, edge: str) -> Line2D:
        return Line2D([], [], label=label, ls="", marker=marker, ms=9, mfc=face, mec=edge)

    keys = [
        Line2D([], [], label="AC line", color=_INK),
        Line2D([], [], label="DC line", color=_INK, ls="--"),
        mark("converter, MW into AC", "D", _DC, _DC),
        mark("switchable bus", "s", "white", _INK),
        mark("section 1", "s", _SECTIONS[0], _SECTIONS[0]),
        mark("section 2", "s", _SECTIONS[1], _SECTIONS[1]),
        mark("outage", "X", "black", "black"),
        mark("shed load", "o", "#f6c3c9", _SHED),
    ]
    figure.legend(
        handles=keys, loc="center left", bbox_to_anchor=(0.36, 0.055), ncols=4, frameon=False, columnspacing=1.0
    )


class _Diagram:
    def __init__(self, axes: Axes, scene: Scene) -> None:
        self.axes: Any = axes  # its stubs do not allow for unpacking points into x and y
        self.scene, self.grid = scene, scene.problem.grid
        self.ac, self.dc = positions(self.grid)
        self.size = float(np.clip(13 * (60 / self.grid.n_bus) ** 0.3, 3, 20)) / (
            1 if self.grid.n_bus <= _LABELLED_BUSES else 2
        )
        everything = np.vstack([self.ac, self.dc])
        axes.update_datalim([everything.min(axis=0) - 0.5, everything.max(axis=0) + 0.5])
        axes.margins(0.04)
        axes.set_axis_off()
        axes.set_title(scene.title, fontsize=13, parse_math=False)
        self.span = np.ptp(everything, axis=0) + 1.0
        self._labels: list[tuple[str, Floats, str]] = []
        self._taken = [everything]
        self._place_sections()
        self._draw_lines()
        self._draw_converters()
        self._draw_buses()
        self._draw_labels()

    def _place_sections(self) -> None:
        """Pull the two sections of each split bus apart, each towards its own branches."""
        problem, grid, section = self.scene.problem, self.grid, self.scene.section
        self.at = {
            "from": self.ac[grid.branch_from],
            "to": self.ac[grid.branch_to],
            "converter": self.ac[grid.converter_bus],
        }
        self.at["load"] = self.ac.copy()
        self.sections: dict[int, Floats] = {}
        for substation in np.flatnonzero(self.scene.opened):
            bus, pull = problem.substations[substation], np.array([1e-3, 0.0])
            members = [(problem.elements[m], section[m]) for m in problem.members[substation]]
            for element, side in members:
                if element.is_end:
                    away = (
                        self.ac[(grid.branch_to if element.kind == "from" else grid.branch_from)[element.index]]
                        - self.ac[bus]
                    )
                    pull += (2 * side - 1) * away / np.linalg.norm(away)
            offset = pull / np.linalg.norm(pull) * self.span * self.size * 0.00135
            self.sections[bus] = self.ac[bus] + np.outer([-1, 1], offset)
            for element, side in members:
                if element.kind in self.at:
                    self.at[element.kind][element.index] = self.sections[bus][side]

    def _draw_lines(self) -> None:
        grid, scene = self.grid, self.scene
        dc_loading = np.abs(scene.dc_flow_mw) / grid.dc_rating_mw
        self._draw_branches(
            "dcline", self.dc[grid.dc_branch_from], self.dc[grid.dc_branch_to], dc_loading, 0.1, (0, (4, 2.5))
        )
        self._draw_branches("line", self.at["from"], self.at["to"], scene.loading, 0.0, "solid")

    def _draw_branches(self, kind: str, starts: Floats, ends: Floats, loading: Floats, bend: float, style: Any) -> None:
        along = np.linspace(0, 1, 21)[:, None]
        seen: Counter[Any] = Counter()
        paths, percent = [], []
        for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
            start, end = sorted((start, end), key=tuple)
            seen[*start, *end] += 1
            bulge = (bend + 0.13 * (seen[*start, *end] - 1)) * np.array([start[1] - end[1], end[0] - start[0]])
            path = start + along * (end - start) + 4 * along * (1 - along) * bulge
            self._taken.append(path[::2] if kind == "line" else path[::5])
            if (self.scene.outage.kind, self.scene.outage.index) == (kind, i):
                self.axes.plot(*path.T, color="black", ls=":", lw=1.5, zorder=2)
                self._cross(path[10])
                continue
            paths.append(path)
            percent.append(100 * loading[i])
            if percent[-1] > 100.5:
                self._labels.append((f"{percent[-1]:.0f} %", path[10], _SHED))
        widths = (
            np.interp(percent, [0, 80, 100, 101], [1.2, 1.8, 2.8, 4.0])
            * min(self.size / 11, 1)
            * (1 if kind == "line" else 0.7)
        )
        colours = _COLOURS(_BANDS(np.array(percent)))
        self.axes.add_collection(LineCollection(paths, colors=colours, linewidths=widths, linestyles=style, zorder=1))

    def _cross(self, place: Floats) -> None:
        self.axes.plot(*place, marker="X", ms=max(self.size, 11), color="black", mec="white", zorder=7)

    def _draw_converters(self) -> None:
        scene, grid = self.scene, self.grid
        for i, (bus, dc_bus) in enumerate(zip(grid.converter_bus.tolist(), grid.converter_dc_bus, strict=True)):
            failed = (scene.outage.kind, scene.outage.index) == ("converter", i)
            soft, place = scene.problem.modular and bus in self.sections, self.dc[dc_bus]
            ends = self.sections[bus] if soft else [self.at["converter"][i]]
            for end, colour in zip(ends, _SECTIONS if soft else [_DC], strict=True):
                self.axes.plot(*np.array([place, end]).T, color=colour, lw=1.6, zorder=2)
            if failed:
                self._cross((place + ends[(scene.outage.module or 0) * soft]) / 2)
            first, second = np.round(scene.module_mw[i]) + 0.0
            if soft or (failed and scene.problem.modular):
                self._labels.insert(
                    0, (f"module 1 {first:+.0f}\nmodule 2 {second:+.0f}\nγ = {scene.gamma[i]:.2f}", place, _SECTIONS[0])
                )
            else:
                self._labels.append((f"{round(scene.module_mw[i].sum()):+d}", place, _DC))
        self.axes.scatter(*self.dc.T, s=(0.55 * max(self.size, 10)) ** 2, marker="D", color=_DC, zorder=4)

    def _draw_buses(self) -> None:
        axes, grid, size = self.axes, self.grid, self.size
        switchable = set(self.scene.problem.substations)
        for marker, scale, width in (("o", 1.3, 0.6), ("s", 1.3, 1.4)):
            buses = [
                bus for bus in range(grid.n_bus) if (bus in switchable) == (marker == "s") and bus not in self.sections
            ]
            axes.scatter(
                *self.ac[buses].T, s=(scale * size) ** 2, marker=marker, c="white", edgecolors=_INK, lw=width, zorder=4
            )
        for bus in range(grid.n_bus):
            if bus in self.sections:
                axes.scatter(*self.sections[bus].T, s=(1.35 * size) ** 2, marker="s", c=_SECTIONS, zorder=5)
            for place in self.sections.get(bus, [self.ac[bus]]) if grid.n_bus <= _LABELLED_BUSES else ():
                colour = "white" if bus in self.sections else _INK
                axes.text(
                    *place,
                    str(grid.bus_id[bus]),
                    fontsize=0.55 * size,
                    color=colour,
                    ha="center",
                    va="center_baseline",
                    zorder=6,
                )
        for bus in np.flatnonzero(self.scene.shed_mw > 0.05).tolist():
            place = self.at["load"][bus]
            axes.scatter(*place, s=(2.4 * size) ** 2, c="#f6c3c9", edgecolors=_SHED, lw=1.2, zorder=3)
            self._labels.insert(0, (f"shed {self.scene.shed_mw[bus]:.1f} MW", place, _SHED))

    def _draw_labels(self) -> None:
        """Put each label on the side of its point where it covers least."""
        taken = np.vstack(self._taken) / self.span
        weight = np.where(np.arange(len(taken)) < len(self._taken[0]), 8.0, 1.0)
        turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        around = np.column_stack([np.cos(turns), np.sin(turns)])
        for text, place, colour in self._labels:
            rows = text.split("\n")
            half = np.array([0.0042 * max(map(len, rows)), 0.0095 * len(rows)]) + 0.003
            spots = place / self.span + np.vstack(
                [around * (half + reach) for reach in (0.0014 * self.size, 0.035, 0.06)]
            )
            covered = (np.abs(spots[:, None] - taken) < half + 0.011).all(axis=2) @ weight
            outside = (
                np.abs(spots - (self._taken[0].min(0) + self._taken[0].max(0)) / 2 / self.span) + half > 0.55
            ).any(axis=1)
            spot = spots[np.argmin(covered + np.repeat([0, 1.5, 4], len(turns)) + 100 * outside)]
            box = spot + half * np.array([(x, y) for x in (-1, -0.5, 0, 0.5, 1) for y in (-0.7, 0, 0.7)])
            taken, weight = np.vstack([taken, box]), np.concatenate([weight, np.full(len(box), 10.0)])
            self.axes.annotate(
                text,
                place,
                spot * self.span,
                fontsize=9,
                color=colour,
                ha="center",
                va="center",
                bbox={
                    "boxstyle": "round,pad=0.15",
                    "fc": "white",
                    "ec": colour if len(rows) > 1 else "none",
                    "alpha": 0.88,
                },
                arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.5, "shrinkA": 0, "shrinkB": 6},
                zorder=8,
            )
