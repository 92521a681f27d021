"""The folder that holds a report.

`scores.json` is removed first and written last, and `scores.md` is written first. So a folder with both holds one
whole report, and a folder with only the Markdown holds what a killed command left, which may be replaced unasked.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from softsplit.agents.benchmark.lineup import WITHOUT_EFFORT
from softsplit.agents.benchmark.matches import AC_MEASURES
from softsplit.agents.benchmark.reports import tables
from softsplit.agents.benchmark.reports.cautions import warnings_of
from softsplit.agents.benchmark.reports.scores import STORM_STEPS, Scores
from softsplit.agents.benchmark.reports.summary import FORMAT_VERSION, summary_of
from softsplit.agents.benchmark.saving import LADDER
from softsplit.agents.benchmark.suites import SUITES
from softsplit.agents.rollouts import EFFORT, MEASURES, STEP_MEASURES, TOTALS
from softsplit.cases.grid import Floats
from softsplit.common.litter import is_litter
from softsplit.common.locks import locked
from softsplit.common.storage import (
    PathLike,
    check_writable,
    remove_output,
    unwritable,
    write_atomic,
    write_csv,
    write_json,
)
from softsplit.oracle.model.wording import counted

SUITE_KIND = "suite-report"
SCORES = "scores.json"
QUALITY_FIGURE = "quality_latency.png"
REGRET_FIGURE = "regret_by_contingency.png"
CURVES_FIGURE = "learning_curves.png"
_MARKDOWN = "scores.md"
_FILES = (SCORES, _MARKDOWN, "episodes.csv", STORM_STEPS, "report.html", QUALITY_FIGURE, REGRET_FIGURE, CURVES_FIGURE)
_LONGEST_FIRST_LINE = 100
#: Writes further files of a report into its folder.
Drawing = Callable[[Any, Path], None]


def check_report_folder(folder: PathLike, overwrite: bool) -> None:
    """Refuse, before the long work, a folder that cannot be written or that holds a result or other files."""
    path = Path(folder)
    check_writable(path, folder=True)
    check_writable(path, folder=True, overwrite=overwrite or _is_left_over(path))


def _is_left_over(folder: Path) -> bool:
    """Whether a folder holds an unfinished report, and nothing else."""
    if (folder / SCORES).exists() or _kind_in(folder) is None:
        return False
    grid_folders = _grid_folders(folder)
    return all(path.name in _FILES or is_litter(path) or path in grid_folders for path in folder.iterdir())


def _kind_in(folder: Path) -> str | None:
    """The format of the report that was last begun in a folder, by the first line of its Markdown."""
    try:
        with open(folder / _MARKDOWN, encoding="utf-8", errors="replace") as file:
            match = re.match(r"<!-- (softsplit-[a-z-]+),", file.readline(_LONGEST_FIRST_LINE))
    except OSError:
        return None
    return match and match[1]


def _grid_folders(folder: Path) -> list[Path]:
    """The folders that belong to a suite's report. Elsewhere, one that is named after a grid is the user's own."""
    if _kind_in(folder) != f"softsplit-{SUITE_KIND}":
        return []
    cases = {grid.case for grids in SUITES.values() for grid in grids}
    return [path for path in folder.iterdir() if path.name in cases and path.is_dir()]


@contextmanager
def replacing_report(folder: PathLike, summary: dict[str, Any], parts: Iterable[tables.Section]) -> Iterator[Path]:
    """Replace the report in a folder by a summary, its Markdown, and whatever is written inside this context."""
    path = Path(folder)
    markdown = tables.as_markdown(parts, summary["warnings"])
    text = f"<!-- {summary['format']}, format version {FORMAT_VERSION} -->\n{markdown}"
    with locked(path):
        check_writable(path, folder=True)
        try:
            _remove_all_but_markdown(path)
        except OSError as error:
            raise unwritable(Path(error.filename or path), error) from error
        write_atomic(path / _MARKDOWN, text)
        yield path
        write_json(path / SCORES, summary)


def _remove_all_but_markdown(folder: Path) -> None:
    for name in _FILES:
        if name != _MARKDOWN:
            remove_output(folder / name)
    for grid_folder in _grid_folders(folder):
        if _kind_in(grid_folder) is not None:
            _remove_all_but_markdown(grid_folder)
            (grid_folder / _MARKDOWN).unlink()
        if not any(grid_folder.iterdir()):
            grid_folder.rmdir()


def save_report(report: Scores, folder: PathLike, draw: Drawing | None = None) -> None:
    """Write the files of a report. The episodes come before the pictures, which can be made again from them."""
    with replacing_report(folder, summary_of(report), tables.sections(report)) as path:
        write_csv(path / "episodes.csv", FORMAT_VERSION, _episode_header(report), _episode_rows(report))
        for name, (header, rows) in report.further_tables().items():
            write_csv(path / name, FORMAT_VERSION, header, rows)
        write_atomic(path / "report.html", page(report))
        if draw is not None:
            draw(report, path)


def _episode_header(report: Scores) -> list[str]:
    measures = list(MEASURES)
    if report.steps:
        first_effort = MEASURES.index("lp_solves")
        measures[first_effort:first_effort] = TOTALS
    header = ["policy", "episode", "point", "contingency", "optimal_cost", *measures, "lower_bound"]
    header += [*(STEP_MEASURES if report.steps else ()), *(AC_MEASURES if report.ac else ())]
    header += LADDER if report.ladder is not None else ()
    header += report.repaired.column_names if report.repaired else []
    header += ["layout"] if report.layout is not None else []
    return header + (["lp_budget", "cut_off"] if report.budgets else [])


def _episode_rows(report: Scores) -> Iterator[Sequence[object]]:
    header = _episode_header(report)
    count = len(report.point)
    for name, table in report.episodes.items():
        columns: dict[str, Sequence[object]] = {
            "policy": [name] * count,
            "episode": range(count) if report.index is None else report.index.tolist(),
            "point": report.point.tolist(),
            "contingency": report.contingency,
            "optimal_cost": report.optimal_cost.tolist(),
            "lower_bound": report.bound.tolist(),
            **_named_columns(MEASURES, table),
        }
        if report.steps:
            columns |= _named_columns(STEP_MEASURES, report.steps[name]) | _named_columns(TOTALS, report.totals(name))
        if report.ac:
            columns |= _named_columns(AC_MEASURES, report.ac[name])
        if report.ladder is not None:
            columns |= _named_columns(LADDER, report.ladder)
        if report.repaired:
            columns |= report.repaired.columns(name)
        if report.layout is not None:
            columns["layout"] = report.layout.tolist()
        columns["lp_budget"] = [report.lp_budget(name) or ""] * count
        columns["cut_off"] = report.cut_off[name].astype(int).tolist() if name in report.cut_off else [""] * count
        if name in WITHOUT_EFFORT:
            columns |= dict.fromkeys(EFFORT, ("",) * count)
        yield from zip(*(columns[key] for key in header), strict=True)


def _named_columns(keys: Sequence[str], table: Floats) -> dict[str, Sequence[object]]:
    return {
        key: ["" if math.isnan(value) else value for value in column]
        for key, column in zip(keys, table.T.tolist(), strict=True)
    }


def page(report: Scores) -> str:
    """The report as one HTML page."""
    from softsplit.views import evaluation_page

    sample = report.sample
    facts = {
        "Episodes": f"{sample['episodes']:,} {'costly ' if report.costly_only else ''}{report.split}",
        "Operating points": f"{sample['points']:,}",
        "With anything to save": f"{sample['episodes_with_saving']:,}",
        "Optimum proven": f"{sample['share_proven']:.1%}",
    }
    if report.suite:
        facts["Suite"] = report.suite
    table = tables.score_table(report)
    notes = tables.remarks(report)
    if "recovered" in table.header:
        notes.append(
            "Recovered is the share of the possible saving that a policy makes: 0 for doing nothing, 1 for the optimum."
        )
        notes.append("Per episode gives every episode with a saving the same weight, and each counts -1 at worst.")
    if "total ms" in table.header:
        notes.append("Total LPs and total ms are means per episode, of the policy's decisions and its steps together.")
    notes += map(_pool_in_words, report.pools.items())
    notes += map(_difference_in_words, tables.shown_differences(report))
    if report.ac:
        ac = tables.ac_table(report)
        rows = [(*row, *more[1:]) for row, more in zip(table.rows, ac.rows, strict=True)]
        table = tables.Table((*table.header, *ac.header[1:]), rows)
        notes.append(tables.ac_remark(report))
    # Of several budgets, the largest stands for a policy beside the others. The rest have a chart of their own.
    largest = max((lps for _, lps in report.budgets.values()), default=None)
    timed = {
        name: score
        for name, score in report.policies.items()
        if score["latency_ms"] is not None and report.lp_budget(name) in (None, largest)
    }
    return evaluation_page(
        report.title,
        facts,
        table.header,
        table.rows,
        timed,
        report.worst,
        notes,
        warnings_of(report),
        by_budget(report),
        report.repaired.sections() if report.repaired else (),
    )


def by_budget(report: Scores) -> dict[str, list[dict[str, Any]]]:
    """By policy, its scores at each budget of LPs. A pool stands for its runs."""
    in_pools = {run for runs in report.pooled.values() for run in runs}
    curves: dict[str, list[dict[str, Any]]] = {}
    for name, score in (report.policies | report.pools).items():
        if (lps := report.lp_budget(name)) and name not in in_pools and score["recovered"] is not None:
            curves.setdefault(name.removesuffix(f"@{lps}"), []).append(score)
    return curves


def _pool_in_words(pool: tuple[str, dict[str, Any]]) -> str:
    name, score = pool
    ends = (
        f" ({tables.interval(score['recovered_interval'])}, over episodes and seeds)"
        if score["recovered_interval"]
        else ""
    )
    return f"{name} is the mean of {', '.join(score['runs'])}: it recovers {tables.share(score['recovered'])}{ends}."


def _difference_in_words(pair: dict[str, Any]) -> str:
    counts = f"cheaper in {counted(pair['cheaper'], 'episode')}, and dearer in {pair['dearer']:,}."
    if pair["difference"] is None:
        return f"{pair['policy']} against {pair['against']}: {counts}"
    ends = f" ({tables.interval(pair['interval'])})" if pair["interval"] else ""
    difference = tables.share(pair["difference"])
    per_episode = tables.share(pair["per_episode"])
    if pair["per_episode_interval"]:
        per_episode += f" ({tables.interval(pair['per_episode_interval'])})"
    names = f"{pair['policy']} against {pair['against']}"
    return f"{names}: recovered differs by {difference}{ends}, and per episode by {per_episode}; {counts}"
