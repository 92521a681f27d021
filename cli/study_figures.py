"""The counterparts of the paper's Figures 5 to 9."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from softsplit.cli.figures import literal, save_figure
from softsplit.oracle import MODES
from softsplit.oracle.study import SWEPT_CASE, StudyRow

_COLOURS = dict(zip(MODES, ("#7f7f7f", "#0072b2", "#e69f00", "#009e73", "#cc3377"), strict=True))
_WIDTH = 0.17
_SHED = "load shed, worst contingency (%)"


def draw_study(rows: Sequence[StudyRow], folder: Path) -> None:
    sweep = [row for row in rows if row.case == SWEPT_CASE]
    if sweep:
        figure, (low, high) = _figure(1, 2, 13, 4.6, costs=True, width_ratios=(7, 3))
        for axes, part in ((low, sweep[: 7 * len(MODES)]), (high, sweep[7 * len(MODES) :])):
            _costs(axes, part, {}, f"{SWEPT_CASE}, by load level", r"cost (\$)")
        save_figure(figure, folder / "figure5_cost.png")
        figure, (axes,) = _figure(1, 1, 11, 4.2)
        _bars(axes, sweep, lambda row: row.shed_percent, f"{SWEPT_CASE}, by load level", _SHED)
        save_figure(figure, folder / "figure6_shedding.png")
        figure, (axes,) = _figure(1, 1, 11, 4.2)
        _bars(
            axes,
            sweep,
            lambda row: row.max_redispatch_mw,
            f"{SWEPT_CASE}, by load level",
            "most converter redispatch (MW)",
        )
        save_figure(figure, folder / "figure7_redispatch.png")

    cases = {
        name: [row for row in rows if row.case == name]
        for name in dict.fromkeys(row.case for row in rows)
        if name != SWEPT_CASE
    }
    if cases:
        count, width = len(cases), max(4.4 * len(cases), 10)
        figure, panels = _figure(3, count, width, 10, costs=True)
        timing, clocks = _figure(1, count, width, 4.2)
        for i, (name, part) in enumerate(cases.items()):
            # Each loading is relative to its first mode that has a plan, as in the paper.
            unit = {row.loading: row.objective for row in reversed(part) if row.objective}
            _costs(panels[i], part, unit, name, "cost, relative to the first feasible mode")
            _bars(panels[count + i], part, lambda row: row.shed_percent, "", _SHED)
            _bars(panels[2 * count + i], part, lambda row: row.redispatch_mw, "", "redispatch, worst contingency (MW)")
            clocks[i].set_yscale("log")
            _bars(clocks[i], part, lambda row: row.seconds, name, "solve time on one worker (s)")
        save_figure(figure, folder / "figure8_cases.png")
        save_figure(timing, folder / "figure9_time.png")


def _figure(
    rows: int, columns: int, width: float, height: float, costs: bool = False, width_ratios: Sequence[int] | None = None
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    keys = [Patch(color=colour, label=mode) for mode, colour in _COLOURS.items()]
    keys += [Patch(facecolor="black", alpha=0.25, label="pale: security cost")] * costs
    keys += [Patch(color="none", label="×  infeasible     *  not proven optimal")]
    figure.legend(
        handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, columnspacing=1.0, handlelength=1.2
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False, width_ratios=width_ratios).ravel())


def _places(rows: Sequence[StudyRow]) -> list[float]:
    loadings = list(dict.fromkeys(row.loading for row in rows))
    return [loadings.index(row.loading) + (list(MODES).index(row.mode) - 2) * _WIDTH for row in rows]


def _bars(
    axes: Axes,
    rows: Sequence[StudyRow],
    value: Callable[[StudyRow], float | None],
    title: str,
    label: str,
    alpha: float = 1.0,
) -> None:
    for place, row in zip(_places(rows), rows, strict=True):
        height = value(row)
        if height is not None:
            axes.bar(place, height, _WIDTH, color=_COLOURS[row.mode], alpha=alpha)
        if height is None or row.status != "optimal":
            mark = "×" if row.status == "infeasible" else "*"
            spot = (place, 0) if height is None else (place, height)
            axes.annotate(
                mark,
                spot,
                xycoords=("data", "axes fraction" if height is None else "data"),
                ha="center",
                va="bottom",
                color=_COLOURS[row.mode],
                size=15,
            )
    loadings = list(dict.fromkeys(row.loading for row in rows))
    axes.set_xticks(range(len(loadings)), loadings)
    axes.set(title=literal(title), ylabel=label, xlim=(-0.55, len(loadings) - 0.45))
    axes.margins(y=0.1)
    if axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)


def _costs(axes: Axes, rows: Sequence[StudyRow], unit: Mapping[str, float], title: str, label: str) -> None:
    for place, row in zip(_places(rows), rows, strict=True):
        if row.generation_cost is not None:
            axes.bar(
                place, row.generation_cost / unit.get(row.loading, 1.0), _WIDTH, color=_COLOURS[row.mode], zorder=2
            )
    _bars(
        axes,
        rows,
        lambda row: None if row.objective is None else row.objective / unit.get(row.loading, 1.0),
        title,
        label,
        alpha=0.4,
    )
