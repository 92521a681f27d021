"""The network diagram of a scene, drawn with matplotlib."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from softsplit.cases.grid import Floats
from softsplit.cases.names import branch_names, bus_names, generator_names
from softsplit.oracle import Solution
from softsplit.oracle.model.wording import NOTABLE_MW
from softsplit.oracle.network.topology import Topology
from softsplit.views.labels import Label, draw_labels
from softsplit.views.palette import ALARM, BANDS, BRANCH_ACTION, DC, INK, OVERLOAD_PERCENT, RESERVE, SECTIONS, SHED_FILL
from softsplit.views.positions import positions
from softsplit.views.scene import Scene, plan_scenes
from softsplit.views.text import readable

#: On a larger grid, bus numbers would be too small to read.
_LABELLED_BUSES = 150
_LETTERS_IN_A_BUS = 3
_TITLE_LETTERS = 100
#: More keys than this would run off a picture of one scene.
_KEYS_IN_TWO_ROWS = 9
#: Of shed loads, and of raised generators, only the largest get a label. All get a mark.
_MOST_LABELS = 12
#: The size of a bus in points at which lines have their full width, and below which a cross stops shrinking.
_FULL_SIZE = 11
#: About one point of the picture, as a share of a diagram's width.
_POINT = 0.00135
#: How far a branch bows out, as a share of its length: a DC branch, and each further one of parallel branches.
_DC_BEND = 0.1
_PARALLEL_BEND = 0.13
_ALONG = np.linspace(0, 1, 21)[:, None]
_MIDDLE = len(_ALONG) // 2
#: A phase shifter's mark is at this point of its branch, clear of the marks and labels in the middle.
_SHIFTER_AT = len(_ALONG) // 3
#: A line that the action opens has dashes and a ring, where one that is lost has dots and a cross.
_OPEN_LINE: dict[str, Any] = {"ls": (0, (5, 2, 1, 2)), "lw": 1.5}
_OPEN_MARK: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "white", "mew": 2.5}


def plot_contingency(solution: Solution, contingency: str) -> Figure:
    """Draw a plan's grid after a contingency: before its corrective action on the left, and after it on the right.

    Args:
        solution: A solution that holds a plan.
        contingency: The name of one of its contingencies, such as `line:1-2`.

    Returns:
        A matplotlib figure of 2,000 × 960 pixels. Branches are coloured by their loading against the rating that
        applies after a contingency.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = solve(load_case("case5"), contingencies="line:1-2", workers=1)
        >>> plot_contingency(solution, "line:1-2").savefig("line-1-2.png")
    """
    figure = Figure(figsize=(20, 9.6), dpi=100)
    draw(figure, plan_scenes(solution, contingency))
    return figure


def draw(figure: Figure, scenes: Sequence[Scene]) -> None:
    """Fill a figure with scenes side by side, a colour scale and a legend.

    Args:
        figure: A matplotlib figure, which is cleared first. About 10 inches of width suit each scene.
        scenes: States of one study, from left to right.
    """
    figure.clear()
    width = 1 / len(scenes)
    for i, scene in enumerate(scenes):
        _Diagram(figure.add_axes((i * width + 0.005, 0.11, width - 0.01, 0.84)), scene)
    _draw_scale(figure, scenes[0])
    _draw_legend(figure, scenes[0])


def _draw_scale(figure: Figure, scene: Scene) -> None:
    colours = ScalarMappable(Normalize(0, len(BANDS)), ListedColormap([band.colour for band in BANDS]))
    scale = figure.colorbar(colours, figure.add_axes((0.03, 0.05, 0.3, 0.018)), orientation="horizontal")
    scale.set_ticks([i + 0.5 for i in range(len(BANDS))], labels=[band.label for band in BANDS])
    scale.ax.tick_params(length=0, which="both")
    scale.ax.set_title("loading" + scene.rating_remark, fontsize=10)


def _draw_legend(figure: Figure, scene: Scene) -> None:
    def mark(label: str, marker: str, face: str, edge: str) -> Line2D:
        return Line2D([], [], label=label, ls="", marker=marker, ms=9, mfc=face, mec=edge)

    keys = [
        Line2D([], [], label="AC line", color=INK),
        Line2D([], [], label="DC line", color=INK, ls="--"),
        mark("converter, MW into AC", "D", DC, DC),
        mark("switchable bus", "s", "white", INK),
        mark("section 1", "s", SECTIONS[0], SECTIONS[0]),
        mark("section 2", "s", SECTIONS[1], SECTIONS[1]),
        mark("outage", "X", "black", "black"),
        mark("shed load", "o", SHED_FILL, ALARM),
    ]
    if scene.problem.reserve:
        keys.append(mark("reserve raised", "^", RESERVE, RESERVE))
    if scene.problem.switchable_lines:
        keys.append(Line2D([], [], label="line opened", color=BRANCH_ACTION, **_OPEN_LINE, **_OPEN_MARK))
    if scene.problem.phase_shifters:
        keys.append(mark("phase shifter", "h", "white", BRANCH_ACTION))
        keys.append(mark("shift moved", "h", BRANCH_ACTION, BRANCH_ACTION))
    rows = 2 if len(keys) <= _KEYS_IN_TWO_ROWS else 3
    columns = math.ceil(len(keys) / rows)
    figure.legend(
        handles=keys, loc="center left", bbox_to_anchor=(0.34, 0.055), ncols=columns, frameon=False, columnspacing=0.8
    )


def _bus_size(n_bus: int) -> float:
    """The size of a bus in points: 13 at 60 buses, slowly less on larger grids, and half that without a number."""
    size = float(np.clip(13 * (60 / n_bus) ** 0.3, 3, 20))
    return size if n_bus <= _LABELLED_BUSES else size / 2


def _largest(power_mw: Floats) -> list[int]:
    """The positions of the notable powers, largest first."""
    return [i for i in np.argsort(-power_mw, kind="stable").tolist() if power_mw[i] > NOTABLE_MW]


class _Diagram:
    """Draws one scene on one pair of axes."""

    def __init__(self, axes: Axes, scene: Scene) -> None:
        self.axes: Any = axes  # its stubs do not allow for unpacking points into x and y
        self.scene = scene
        self.grid = grid = scene.problem.grid
        self._bus_names = bus_names(grid)
        self.size = _bus_size(grid.n_bus)
        self.ac, self.dc = positions(grid)
        buses = np.vstack([self.ac, self.dc])
        self.span = np.ptp(buses, axis=0) + 1.0
        axes.update_datalim([buses.min(axis=0) - 0.5, buses.max(axis=0) + 0.5])
        axes.margins(0.04)
        axes.set_axis_off()
        title = textwrap.fill(readable(scene.title), _TITLE_LETTERS, break_on_hyphens=False)
        axes.set_title(title, fontsize=13, parse_math=False)

        # Where the two sections of each split bus lie, and where each element is attached, by its kind.
        self.sections: dict[int, Floats] = {}
        nodes = self.ac[scene.problem.node_bus]
        for substation in np.flatnonzero(scene.parted).tolist():
            bus = scene.problem.substations[substation]
            self.sections[bus] = nodes[[bus, grid.n_bus + substation]] = self._pulled_apart(substation)
        apart = np.concatenate([scene.parted, np.zeros(len(scene.problem.switchable_lines), bool)])
        wiring = Topology(scene.problem, scene.section, opened=apart)
        self.at = {kind: nodes[node] for kind, node in wiring.node.items()}

        # The labels that tell the action choose their spots before the others.
        self._action_labels: list[Label] = []
        self._other_labels: list[Label] = []
        self._branch_points = [np.zeros((0, 2))]
        self._draw_branches("dcline", self.dc[grid.dc_branch_from], self.dc[grid.dc_branch_to], scene.dc_loading)
        self._draw_branches("line", self.at["from"], self.at["to"], scene.loading)
        self._draw_buses()
        self._draw_shedding()
        self._draw_generators()
        self._draw_converters()
        labels = self._action_labels + self._other_labels
        marks = np.vstack([buses, *self.sections.values()])
        draw_labels(axes, labels, marks, np.vstack(self._branch_points), self.span, _POINT * self.size)

    def _pulled_apart(self, substation: int) -> Floats:
        """The places of the two sections of a bus, each towards its own branches."""
        problem = self.scene.problem
        bus = problem.substations[substation]
        members = [(problem.elements[m], self.scene.section[m]) for m in problem.members[substation]]
        pull = np.array([1e-3, 0.0])  # sideways, if the branches cancel out
        for element, side in members:
            if element.is_end:
                far_ends = self.grid.branch_to if element.kind == "from" else self.grid.branch_from
                away = self.ac[far_ends[element.index]] - self.ac[bus]
                pull += (1 if side else -1) * away / max(float(np.linalg.norm(away)), 1e-9)
        offset = pull / np.linalg.norm(pull) * self.span * self.size * _POINT
        return self.ac[bus] + np.outer([-1, 1], offset)

    def _draw_branches(self, kind: str, starts: Floats, ends: Floats, loading: Floats) -> None:
        is_dc = kind == "dcline"
        lost = self.scene.topology.losses.dc_branches if is_dc else self.scene.topology.losses.branches
        opened = [] if is_dc else self.scene.open_lines
        shifters = () if is_dc else self.scene.problem.phase_shifters
        drawn_between: Counter[Any] = Counter()
        paths = []
        bands = []
        for i, two_ends in enumerate(zip(starts, ends, strict=True)):
            start, end = sorted(two_ends, key=tuple)
            bend = _DC_BEND * is_dc + _PARALLEL_BEND * drawn_between[*start, *end]
            drawn_between[*start, *end] += 1
            sideways = np.array([start[1] - end[1], end[0] - start[0]])
            path = start + _ALONG * (end - start) + 4 * _ALONG * (1 - _ALONG) * bend * sideways
            self._branch_points.append(path[::5] if is_dc else path[::2])  # labels rather cover a DC branch
            if i in lost:
                self.axes.plot(*path.T, color="black", ls=":", lw=1.5, zorder=2)
                self._cross(path[_MIDDLE])
                continue
            if i in shifters:
                self._draw_shifter(shifters.index(i), path[_SHIFTER_AT])
            if i in opened:
                self._draw_open_line(i, path)
                continue
            percent = 100 * loading[i]
            paths.append(path)
            bands.append(next(band for band in BANDS if percent < band.below_percent))
            if percent >= OVERLOAD_PERCENT:
                self._other_labels.append(Label(f"{percent:.0f} %", path[_MIDDLE], ALARM))
        thinning = min(self.size / _FULL_SIZE, 1) * (0.7 if is_dc else 1)
        lines = LineCollection(
            paths,
            colors=[band.colour for band in bands],
            linewidths=[band.width * thinning for band in bands],
            linestyles=(0, (4, 2.5)) if is_dc else "solid",
            zorder=1,
        )
        self.axes.add_collection(lines)

    def _draw_open_line(self, branch: int, path: Floats) -> None:
        self.axes.plot(*path.T, color=BRANCH_ACTION, zorder=2, **_OPEN_LINE)
        self.axes.plot(*path[_MIDDLE], color=BRANCH_ACTION, zorder=7, **_OPEN_MARK)
        self._action_labels.append(Label(f"{branch_names(self.grid)[branch]} open", path[_MIDDLE], BRANCH_ACTION))

    def _draw_shifter(self, shifter: int, place: Floats) -> None:
        """It is filled if the action moves it."""
        is_moved = self.scene.moved_shifters[shifter]
        face = BRANCH_ACTION if is_moved else "white"
        self.axes.plot(*place, marker="h", ms=_FULL_SIZE, mfc=face, mec=BRANCH_ACTION, zorder=7)
        labels = self._action_labels if is_moved else self._other_labels
        labels.append(Label(self.scene.shift_text(shifter), place, BRANCH_ACTION))

    def _cross(self, place: Floats) -> None:
        self.axes.plot(*place, marker="X", ms=max(self.size, _FULL_SIZE), color="black", mec="white", zorder=7)

    def _draw_buses(self) -> None:
        whole = [bus for bus in range(self.grid.n_bus) if bus not in self.sections]
        switchable = np.isin(whole, self.scene.problem.substations)
        style = {"s": (1.3 * self.size) ** 2, "c": "white", "edgecolors": INK, "zorder": 4}
        self.axes.scatter(*self.ac[whole][~switchable].T, marker="o", lw=0.6, **style)
        self.axes.scatter(*self.ac[whole][switchable].T, marker="s", lw=1.4, **style)
        for bus in whole:
            self._number(bus, self.ac[bus], INK)
        for bus, places in self.sections.items():
            self.axes.scatter(*places.T, s=(1.35 * self.size) ** 2, marker="s", c=SECTIONS, zorder=5)
            for side, place in enumerate(places):
                if (bus, side) in self.scene.lost_sections:
                    self._cross(place)
                    self._action_labels.insert(0, Label(f"busbar:{self._bus_names[bus]}/{side + 1} lost", place, INK))
                else:
                    self._number(bus, place, "white")

    def _number(self, bus: int, place: Floats, colour: str) -> None:
        """Write a bus's number inside it, or its longer name under it."""
        if self.grid.n_bus > _LABELLED_BUSES:
            return
        name = self._bus_names[bus]
        style = {"fontsize": 0.55 * self.size, "ha": "center", "parse_math": False, "zorder": 6}
        if len(name) <= _LETTERS_IN_A_BUS:
            self.axes.text(*place, name, color=colour, va="center_baseline", **style)
        elif bus not in self.sections or place[1] == self.sections[bus][:, 1].min():
            self.axes.annotate(name, place, (0, -0.8 * self.size), textcoords="offset points", va="top", **style)

    def _draw_shedding(self) -> None:
        shed_mw = self.scene.lost_consumption_mw
        places = np.vstack([self.at["load"], self.dc, self.at["gen"]])
        for rank, i in enumerate(_largest(shed_mw)):
            self.axes.scatter(*places[i], s=(2.4 * self.size) ** 2, c=SHED_FILL, edgecolors=ALARM, lw=1.2, zorder=3)
            if rank < _MOST_LABELS:
                self._action_labels.append(Label(f"shed {shed_mw[i]:.1f} MW", places[i], ALARM))

    def _draw_generators(self) -> None:
        """Mark the units that are lost, and those that give reserve, beside their buses."""
        names = generator_names(self.grid)
        step = self.span * self.size * _POINT
        for i in self.scene.topology.losses.gens:
            place = self.at["gen"][i] + step * (-1, 1)
            self._cross(place)
            self._action_labels.append(Label(f"{names[i]} lost", place, INK))
        reserve_mw = self.scene.reserve_mw
        for rank, i in enumerate(_largest(reserve_mw)):
            place = self.at["gen"][i] + step
            self.axes.plot(*place, marker="^", ms=max(0.8 * self.size, 7), color=RESERVE, mec="white", zorder=7)
            if rank < _MOST_LABELS:
                self._action_labels.append(Label(f"{names[i]} +{reserve_mw[i]:.1f} MW", place, RESERVE))

    def _draw_converters(self) -> None:
        scene = self.scene
        for i, bus in enumerate(self.grid.converter_bus.tolist()):
            place = self.dc[self.grid.converter_dc_bus[i]]
            on_both_sections = scene.problem.modular and bus in self.sections
            ends = self.sections[bus] if on_both_sections else [self.at["converter"][i]]
            for end, colour in zip(ends, SECTIONS if on_both_sections else [DC], strict=True):
                self.axes.plot(*np.array([place, end]).T, color=colour, lw=1.6, zorder=2)
            lost_modules = scene.lost_modules(i)
            for module in lost_modules:
                if not (on_both_sections and (bus, module) in scene.lost_sections):  # which has the cross
                    self._cross((place + ends[module if on_both_sections else 0]) / 2)
            if on_both_sections or (lost_modules and scene.problem.modular):
                first, second = (round(power_mw) for power_mw in scene.module_mw[i])
                text = f"module 1 {first:+d}\nmodule 2 {second:+d}\nγ = {scene.gamma[i]:.2f}"
                self._action_labels.append(Label(text, place, SECTIONS[0]))
            else:
                self._other_labels.append(Label(f"{round(scene.module_mw[i].sum()):+d}", place, DC))
        self.axes.scatter(*self.dc.T, s=(0.55 * max(self.size, 10)) ** 2, marker="D", color=DC, zorder=4)
