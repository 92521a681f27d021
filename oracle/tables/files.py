"""A plan's tables as a folder of CSV files."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from softsplit.common.csv_writing import csv_text
from softsplit.common.locks import locked
from softsplit.common.manifest import Manifest, set_aside
from softsplit.common.storage import PathLike, check_writable, remove_output, unwritable
from softsplit.oracle.day import DaySolution, is_day_plan, load_day
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.model.wording import joined
from softsplit.oracle.tables.actions import Row
from softsplit.oracle.tables.frames import FORMAT_VERSION
from softsplit.oracle.tables.tables import Tables

#: A sheet of Excel or LibreOffice holds so many rows below its header.
_SHEET_ROWS = 2**20 - 1


def export_tables(
    solution: PathLike | Solution | DaySolution,
    out: PathLike,
    *,
    min_loading: float = 0.0,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[Path, int]:
    """Write each of a plan's `Tables` as a CSV file, such as `actions.csv`. It needs neither pandas nor AC data.

    Args:
        solution: A solution, one for a day, or the path of either.
        out: The folder to write to.
        min_loading: As for `Tables`.
        overwrite: Write into a folder that is not empty, and replace the unchanged tables of an earlier export.
            Any other file stays. One whose name is needed moves to a subfolder, with a warning.
        progress: Called with a table's name, the number of contingencies written, and their total.

    Returns:
        The number of rows in each file.
    """
    if not isinstance(solution, Solution | DaySolution):
        solution = load_day(solution) if is_day_plan(solution) else load_solution(solution)
    tables = Tables(solution, min_loading=min_loading)
    folder = Path(out)
    paths = [folder / f"{name}.csv" for name in tables]
    n_rows = dict.fromkeys(paths, 0)

    def stamped_rows(path: Path) -> Iterator[Row]:
        for row in tables.rows(path.stem, progress and partial(progress, path.stem)):
            n_rows[path] += 1
            if n_rows[path] == _SHEET_ROWS + 1:
                remedy = " For fewer, give --min-loading, such as 0.9." if path.stem == "flows" else ""
                warnings.warn(f"{path} has more rows than a spreadsheet opens, {_SHEET_ROWS:,}.{remedy}", stacklevel=1)
            yield *row, FORMAT_VERSION

    with locked(folder):
        check_writable(folder, folder=True, overwrite=overwrite)
        try:
            manifest = Manifest(folder)
            _clear_earlier_tables(manifest, paths)
            for path in [*paths[1:], paths[0]]:  # dispatch.csv marks a complete folder
                manifest.write(path, csv_text([*tables.columns(path.stem), "format_version"], stamped_rows(path)))
        except OSError as error:
            raise unwritable(folder, error) from error
    return n_rows


def _clear_earlier_tables(manifest: Manifest, paths: list[Path]) -> None:
    """All go first, lest a kill leave the tables of two plans. Only those that are unchanged are deleted."""
    present = [path for path in paths if path.is_file()]
    unchanged = [path for path in present if manifest.is_unchanged(path)]
    if in_the_way := [path for path in present if path not in unchanged]:
        aside = set_aside(manifest.folder, in_the_way)
        names = joined([path.name for path in in_the_way], len(paths))
        warnings.warn(f"Files that may hold your changes are kept in {aside}: {names}.", stacklevel=3)
    for path in present:
        remove_output(path)
    manifest.forget(paths)
