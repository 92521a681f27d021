"""Printing. Results go to standard output; messages and progress go to standard error. Nothing is markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


class Exit(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_PLAN = 4
    INTERRUPTED = 130


def plain(text: object, file: Any) -> str:
    """Text without control characters, which a file's name could hold, in what the stream can encode."""
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
    encoding = getattr(file, "encoding", None) or "utf-8"
    return printable.encode(encoding, "replace").decode(encoding)


def show(text: object = "") -> None:
    print(plain(text, sys.stdout))


def say(text: object) -> None:
    print(plain(text, sys.stderr), file=sys.stderr)


def show_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False, indent=2))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """A table that is as wide as it has to be, so that no figure is cut. `left` lists the columns of text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, name in enumerate(header):
        table.add_column(Text(name), justify="left" if column in left else "right")
    for row in rows:
        table.add_row(*(Text(plain(cell, sys.stdout)) for cell in row))
    Console(width=1000).print(table)


def dollars(value: float | None) -> str:
    return "none" if value is None else f"${value:,.2f}"


@contextmanager
def progress_line() -> Iterator[Callable[..., None]]:
    """A live line, silent unless standard error is a terminal. Call it with text, and the work done and its total."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
        task = live.add_task("starting", total=None)

        def update(text: str, done: int = 0, total: int | None = None) -> None:
            # Short of the total, since a finished task would stop its clock for the stages that follow.
            live.update(
                task,
                description=text if total is None else f"{text} {done:,}/{total:,}",
                completed=done,
                total=total and total + 1e-6,
            )

        yield update
