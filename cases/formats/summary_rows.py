"""Tell the totals and averages of a spreadsheet from its operating points."""

import re

import numpy as np
from numpy.typing import NDArray

from softsplit.common.errors import InputError
from softsplit.common.spreadsheet import Sheet
from softsplit.common.text import excerpt

# As spreadsheets and pandas' `describe` label them, in English, German, French, Spanish, Italian and Dutch.
_SUMS_AND_MEANS = (
    "(?:grand |sub)?totals?|sums?|averages?|ave?g|mean|median|std|stdev|st\\.? ?dev|standard deviation|variance|count|"
    "summe|gesamt(?:summe|ergebnis)?|mittelwert|durchschnitt|somme|moyenne|suma|promedio|totale|totaal|gemiddelde|[Σ∑Ø⌀]"
)
_EXTREMES = "min|max|minimum|maximum|overall"
_SUMMARY = re.compile(rf"(?:{_SUMS_AND_MEANS}|{_EXTREMES})[.:]?", re.IGNORECASE)
#: A label may say more, as in `2024 total`. One that starts with # is commented out.
_IN_A_LABEL = re.compile(rf"^#|^(?:{_EXTREMES})\b|(?<![^\W_])(?:{_SUMS_AND_MEANS})(?![^\W_])", re.IGNORECASE)
_REMARKS = re.compile(r"remark|comment|note")
_DIGIT = re.compile(r"[0-9]")
#: Labels without a digit that stand for a real operating point among numbered ones.
_POINT_WORDS = re.compile(r"(?:base|ref|noon|midnight|now|today|start|initial)", re.IGNORECASE)
#: A summary is rounded when it is saved.
_ROUNDING = 1e-4
#: Below this many rows, one may well be the sum or mean of the others by chance.
_FEWEST_SUMMED_ROWS = 3


def check_labels(sheet: Sheet, times: list[int], data: list[int]) -> list[str]:
    """Refuse a row whose label shows that it is no operating point.

    Args:
        sheet: The table.
        times: The columns that are named as times.
        data: The columns of values.

    Returns:
        Notes on labels that are too sparse to show it.
    """
    others = sorted({column for column, name in enumerate(sheet.header) if name} - {*times, *data})
    labels = times + [column for column in others if sheet.is_index(column)]
    if not labels and 0 in others and not _REMARKS.match(sheet.header[0]):
        labels = [0]  # text in the first column is the label, whatever it is called
    for line, cells in sheet.rows:
        found = [cells[column] for column in labels if _IN_A_LABEL.search(cells[column])]
        if not times:  # beside a time, "max" is a remark on that hour
            found += [cells[column] for column in others if _SUMMARY.fullmatch(cells[column])]
        if found:
            raise _no_point(sheet, line, excerpt(found[0]))

    # A column that is mostly empty is merged cells, such as a date on the first hour of each day.
    full = [column for column in labels if 2 * sum(map(bool, sheet.cells(column))) >= len(sheet.rows)]
    for column in full:
        _refuse_odd_labels(sheet, column)
    if not full and any(any(sheet.cells(column)) for column in times):
        return ["most rows have no label, so a row of totals cannot be told from an operating point."]
    return []


def _refuse_odd_labels(sheet: Sheet, column: int) -> None:
    """Refuse an empty label, and a word among times or numbers."""
    labels = sheet.cells(column)
    are_numbered = 2 * sum(bool(_DIGIT.search(label)) for label in labels) > len(labels)
    for (line, _), label in zip(sheet.rows, labels, strict=True):
        if not label:
            raise _no_point(sheet, line, f"a row with no {sheet.header[column]}")
        if are_numbered and not _DIGIT.search(label) and not _POINT_WORDS.match(label):
            raise _no_point(sheet, line, excerpt(label))


def _no_point(sheet: Sheet, line: int, what: str) -> InputError:
    return sheet.error(
        line, f"{what} does not look like an operating point. Remove the row, or label it like the others."
    )


def check_last_row(sheet: Sheet, times: list[int], table: NDArray[np.float64]) -> list[str]:
    """A note if the last row has no time, and its values are the sum or the mean of those above it."""
    line, cells = sheet.rows[-1]
    above = table[:-1]
    has_time = any(_DIGIT.search(cells[column]) for column in times)
    if has_time or len(above) < _FEWEST_SUMMED_ROWS or not np.ptp(above, axis=0).any():
        return []
    if any(np.allclose(table[-1], summary, rtol=_ROUNDING) for summary in (above.sum(axis=0), above.mean(axis=0))):
        return [f"line {line} is the sum or the mean of the rows above. Remove it if it is no operating point."]
    return []
