"""Printing. Results go to standard output; messages and progress go to standard error. Nothing is markup."""

import codecs
import io
import json
import sys
import textwrap
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

#: What to print for the signs that we use, on a terminal that lacks them.
_SPELLINGS = {
    "×": "x",
    "γ": "gamma",
    "Γ": "Gamma",
    "δ": "delta",
    "Δ": "Delta",
    "Σ": "sum",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "°": " deg",
    "²": "^2",
    "½": "1/2",
    "·": "*",
    "∞": "inf",
    "…": "...",
    **dict.fromkeys("–—−", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”„", '"'),
}
_SPELL_OUT = "softsplit.spell-out"
#: In a log, the first progress line comes after so many seconds, which keeps quick commands silent. The lines that
#: follow are a tenth of the time so far apart, within these bounds.
_FIRST_LINE_SECONDS = 5.0
_LINE_SECONDS = (10.0, 60.0)
#: Wider than any table, so that rich never wraps or cuts one.
_TABLE_COLUMNS = 1000
_BAR_COLUMNS = 20
_PROSE_COLUMNS = 100
#: Stands in for a space at which `show_wrapped` must not break a line.
HARD_SPACE = "\0"


class Exit(IntEnum):
    """The exit codes, beside 0."""

    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_PLAN = 4
    NOT_WRITTEN = 5
    INTERRUPTED = 130


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler: a sign by its spelling, a letter without its accent, and else a question mark."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(sign) or unaccented or "?", error.start + 1


codecs.register_error(_SPELL_OUT, _spell_out)


def prepare_streams() -> None:
    """Let whatever prints, Typer's help too, print any text on a terminal of any encoding."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def plain(text: object, file: Any) -> str:
    """Text without control characters, which a file's name could hold, in what the stream can encode."""
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
    encoding = getattr(file, "encoding", None) or "utf-8"
    return printable.encode(encoding, _SPELL_OUT).decode(encoding)


def show(text: object = "") -> None:
    """Print a result."""
    print(plain(text, sys.stdout))


def show_wrapped(text: str, first: str = "", indent: int = 0) -> None:
    """Print a result in lines: the first after `first`, the others indented. Names and flags stay whole."""
    indents: dict[str, Any] = {"initial_indent": first, "subsequent_indent": " " * indent}
    for line in textwrap.wrap(text, _PROSE_COLUMNS, break_on_hyphens=False, break_long_words=False, **indents):
        show(line.replace(HARD_SPACE, " "))


def say(text: object) -> None:
    """Print a message, in one write so that it cannot mix with a progress line."""
    print(plain(text, sys.stderr) + "\n", end="", file=sys.stderr, flush=True)


def show_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON, in ASCII."""
    print(json.dumps(document, allow_nan=False, indent=2))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """A table that is as wide as it has to be, so that no figure is cut. `left` lists the columns of text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, name in enumerate(header):
        table.add_column(Text(plain(name, sys.stdout)), justify="left" if column in left else "right")
    for row in rows:
        table.add_row(*(Text(plain(cell, sys.stdout)) for cell in row))
    Console(width=_TABLE_COLUMNS).print(table)


@contextmanager
def progress_line() -> Iterator[Callable[..., None]]:
    """Show progress on standard error: a live line on a terminal, and elsewhere a plain line now and then.

    Yields:
        A function to call with a text and, if known, the work done and its total.
    """
    with _live_line() if sys.stderr.isatty() else _logged_lines() as update:
        yield update


def _with_count(text: str, done: int, total: int | None) -> str:
    return text if total is None else f"{text} {done:,}/{total:,}"


@contextmanager
def _live_line() -> Iterator[Callable[..., None]]:
    columns = TextColumn("{task.description}", markup=False), BarColumn(_BAR_COLUMNS), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
        task = live.add_task("starting", total=None)
        stream = live.console.file

        def update(text: str, done: int = 0, total: int | None = None) -> None:
            # Beyond the total, since a finished task would stop its clock for the stages that follow.
            out_of_reach = total and total + 1e-6
            description = plain(_with_count(text, done, total), stream)
            live.update(task, description=description, completed=done, total=out_of_reach)

        yield update


@contextmanager
def _logged_lines() -> Iterator[Callable[..., None]]:
    """A thread prints the latest state, so that a long step with nothing to report still shows life."""
    started = time.monotonic()
    ended = threading.Event()
    latest = "working"

    def update(text: str, done: int = 0, total: int | None = None) -> None:
        nonlocal latest
        latest = _with_count(text, done, total)

    def keep_printing() -> None:
        shortest, longest = _LINE_SECONDS
        pause = _FIRST_LINE_SECONDS
        while not ended.wait(pause):
            elapsed = time.monotonic() - started
            say(f"[{elapsed:.0f} s] {latest}")
            pause = min(max(elapsed / 10, shortest), longest)

    printer = threading.Thread(target=keep_printing, daemon=True)
    printer.start()
    try:
        yield update
    finally:
        ended.set()
        printer.join()
