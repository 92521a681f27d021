"""Write CSV whose text stays text in a spreadsheet, and whose numbers stay numbers.

Quotation marks do not keep a spreadsheet from running `=A1`, or from making a date of `1-2` and 7 of `007`. Such text
gets a leading apostrophe, which `unguarded` takes off again. All other text is written as it is.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any

from softsplit.common.storage import PathLike, writing

Rows = Iterable[Sequence[Any]]

#: A watt, in MW. Further digits are a solver's noise.
DECIMALS = 6
#: Without this first character, Excel does not read a file as UTF-8.
_BYTE_ORDER_MARK = "\ufeff"
_ROWS_IN_A_PIECE = 10_000

#: Where a spreadsheet may begin a cell: also after a semicolon or a tab, if that is its separator, and on a new line.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
#: A formula, also with the wide signs of East Asian scripts. An apostrophe is guarded too, so that guards can come off.
_BEFORE_FORMULA = re.compile(_CELL_START + r"""(?='|[\s"]*[=+\-@＝＋－＠])""")
_GUARD = re.compile(_CELL_START + "'")
#: In English, and how they start in the other large languages of western Europe.
_MONTHS = (
    "jan(?:uary?|v|vier)?|feb(?:ruary?)?|f[eé]vr?|mar(?:ch|s)?|m[äa]rz?|mrz|a[pbv]r(?:il)?|ma[yig]|june?|juni|juin|"
    "jul[yi]?|juil|aug(?:ust)?|ago|août|sep(?:t|tember)?|o[ckt]t(?:ober)?|nov(?:ember)?|d[eéi][cz](?:ember)?|ene"
)
#: After a digit: an exponent, the T before a time, and AM or PM.
_WITHIN_A_VALUE = r"(?<=\d)(?:[et](?=[\d+-])|\s*[ap]m|\s+[ap])"
#: Digits with no letters but those.
_NUMBER_OR_DATE = re.compile(rf"(?=.*\d)(?:(?:{_MONTHS}|{_WITHIN_A_VALUE})(?![^\W\d])|[\d\W])++", re.I | re.DOTALL)
#: What a spreadsheet or pandas takes for a truth value, an error or a gap.
_OTHER_VALUE = re.compile(r"\s*(?:true|false|wahr|falsch|vrai|faux|n/?a|<na>|nan|null|none|inf(?:inity)?|#.*)\s*", re.I)
#: These mean in a spreadsheet what they say: a whole number that Excel shows in full, and a date or time of ISO 8601.
_TIME = r"(?:[01][0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9])?"
_DATE = r"(?:19|20)[0-9]{2}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12][0-9]|3[01])"
_READ_AS_MEANT = re.compile(rf"0|[1-9][0-9]{{0,10}}|{_TIME}|{_DATE}(?:[ T]{_TIME}(?:[+-]{_TIME})?)?")


@lru_cache(maxsize=2**16)  # a table repeats its names
def guarded(text: str) -> str:
    """Text as a CSV file holds it.

    Examples:
        >>> [guarded(text) for text in ("line:1-2", "1-2", "007", "7", "=A1")]
        ['line:1-2', "'1-2", "'007", '7', "'=A1"]
    """
    safe = _BEFORE_FORMULA.sub("'", text)
    is_value = _NUMBER_OR_DATE.fullmatch(text) or _OTHER_VALUE.fullmatch(text)
    is_misread = is_value and not _READ_AS_MEANT.fullmatch(text)
    return f"'{safe}" if is_misread and not safe.startswith("'") else safe


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return _GUARD.sub("", text)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, float):
        return round(float(value), DECIMALS) + 0.0 if math.isfinite(value) else None  # + 0.0: -0.0 is 0.0
    return value


def _lines(rows: Rows) -> Iterator[str]:
    remaining = iter(rows)
    while some := list(islice(remaining, _ROWS_IN_A_PIECE)):
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell, row) for row in some)
        yield text.getvalue()


def csv_text(header: Sequence[str], rows: Rows) -> Iterator[str]:
    """A file's text in pieces. None, and a number that is not finite, are empty cells."""
    yield _BYTE_ORDER_MARK
    yield from _lines([header])
    yield from _lines(rows)


@contextmanager
def csv_writer(path: PathLike, header: Sequence[str]) -> Iterator[Callable[[Rows], None]]:
    """A function that adds rows to a file, which appears as a whole if the block ends well."""
    with writing(path) as file:
        file.writelines(map(str.encode, csv_text(header, ())))
        yield lambda rows: file.writelines(map(str.encode, _lines(rows)))


def write_csv(path: PathLike, header: Sequence[str], rows: Rows) -> None:
    """Write a table atomically. Its rows may come from a generator, and are never all in the memory."""
    with csv_writer(path, header) as add:
        add(rows)
