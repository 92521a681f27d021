"""The counterparts of the paper's Figures 5 to 9."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from softsplit.cli.figures import literal, save_figure
from softsplit.oracle import MODES
from softsplit.oracle.study import SWEEP_PERCENT, SWEPT_CASE, StudyRow

#: Grey, blue, orange, green and magenta, which colour-blind readers can tell apart.
_COLOURS = dict(zip(MODES, ("#7f7f7f", "#0072b2", "#e69f00", "#009e73", "#cc3377"), strict=True))
#: Loadings stand 1 apart, so five bars of this width leave a gap between them.
_BAR_WIDTH = 0.17
#: Beyond the first seven load levels the cost rises tenfold, so those get an axis of their own.
_LOW_LEVELS = 7
_SECURITY_ALPHA = 0.4
_SHED = "load shed, worst contingency (%)"
_SWEEP_TITLE = f"{SWEPT_CASE}, by load level"


def draw_study(rows: Sequence[StudyRow], folder: Path) -> None:
    """Save the figures of a study's rows in a folder: 5 to 7 for the sweep, and 8 and 9 for the other cases."""
    by_case: dict[str, list[StudyRow]] = {}
    for row in rows:
        by_case.setdefault(row.case, []).append(row)
    if sweep := by_case.pop(SWEPT_CASE, None):
        _draw_sweep(sweep, folder)
    if by_case:
        _draw_cases(by_case, folder)


def _draw_sweep(rows: Sequence[StudyRow], folder: Path) -> None:
    widths = (_LOW_LEVELS, len(SWEEP_PERCENT) - _LOW_LEVELS)
    figure, (low, high) = _figure(1, 2, inches=(13, 4.6), costs=True, width_ratios=widths)
    n_low = _LOW_LEVELS * len(MODES)
    _costs(low, rows[:n_low], {}, _SWEEP_TITLE, r"cost (\$)")
    _costs(high, rows[n_low:], {}, _SWEEP_TITLE, r"cost (\$)")
    save_figure(figure, folder / "figure5_cost.png")

    figure, (axes,) = _figure(1, 1, inches=(11, 4.2))
    _bars(axes, rows, lambda row: row.shed_percent, _SWEEP_TITLE, _SHED)
    save_figure(figure, folder / "figure6_shedding.png")

    figure, (axes,) = _figure(1, 1, inches=(11, 4.2))
    _bars(axes, rows, lambda row: row.max_redispatch_mw, _SWEEP_TITLE, "most converter redispatch (MW)")
    save_figure(figure, folder / "figure7_redispatch.png")


def _draw_cases(by_case: Mapping[str, Sequence[StudyRow]], folder: Path) -> None:
    count = len(by_case)
    width = max(4.4 * count, 10)  # the legend needs 10 inches
    figure, panels = _figure(3, count, inches=(width, 10), costs=True)
    timing, time_panels = _figure(1, count, inches=(width, 4.2))
    for column, (name, rows) in enumerate(by_case.items()):
        cost_axes, shed_axes, redispatch_axes = panels[column::count]
        # Each loading is relative to its first mode that has a plan, as in the paper.
        unit = {row.loading: row.objective for row in reversed(rows) if row.objective}
        _costs(cost_axes, rows, unit, name, "cost, relative to the first feasible mode")
        _bars(shed_axes, rows, lambda row: row.shed_percent, "", _SHED)
        _bars(redispatch_axes, rows, lambda row: row.redispatch_mw, "", "redispatch, worst contingency (MW)")
        time_panels[column].set_yscale("log")
        _bars(time_panels[column], rows, lambda row: row.seconds, name, "solve time on one worker (s)")
    save_figure(figure, folder / "figure8_cases.png")
    save_figure(timing, folder / "figure9_time.png")


def _figure(
    rows: int, columns: int, inches: tuple[float, float], costs: bool = False, width_ratios: Sequence[int] | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure with the legend of the modes, and its panels row by row."""
    figure = Figure(inches, layout="constrained")
    keys = [Patch(color=colour, label=mode) for mode, colour in _COLOURS.items()]
    if costs:
        keys.append(Patch(facecolor="black", alpha=0.25, label="pale: security cost"))
    keys.append(Patch(color="none", label="×  infeasible     *  not proven optimal"))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, columnspacing=1.0, handlelength=1.2
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False, width_ratios=width_ratios).ravel())


def _places(rows: Sequence[StudyRow]) -> list[float]:
    """Where each row's bar stands: the modes side by side, centred on their loading."""
    loadings = list(dict.fromkeys(row.loading for row in rows))
    middle = (len(MODES) - 1) / 2
    return [loadings.index(row.loading) + (list(MODES).index(row.mode) - middle) * _BAR_WIDTH for row in rows]


def _bars(
    axes: Axes,
    rows: Sequence[StudyRow],
    value: Callable[[StudyRow], float | None],
    title: str,
    label: str,
    alpha: float = 1.0,
) -> None:
    """A bar for each row, and a mark on those that are infeasible or not proven."""
    for place, row in zip(_places(rows), rows, strict=True):
        height = value(row)
        if height is not None:
            axes.bar(place, height, _BAR_WIDTH, color=_COLOURS[row.mode], alpha=alpha)
        if height is None or row.status != "optimal":
            axes.annotate(
                "×" if row.status == "infeasible" else "*",
                (place, height or 0),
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
    """The total cost pale, with the generation cost in front of it. `unit` divides the costs of each loading."""

    def scaled(row: StudyRow, cost: float | None) -> float | None:
        return None if cost is None else cost / unit.get(row.loading, 1.0)

    for place, row in zip(_places(rows), rows, strict=True):
        if (generation := scaled(row, row.generation_cost)) is not None:
            axes.bar(place, generation, _BAR_WIDTH, color=_COLOURS[row.mode], zorder=2)
    _bars(axes, rows, lambda row: scaled(row, row.objective), title, label, alpha=_SECURITY_ALPHA)
