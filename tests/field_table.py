"""The tables of docs/cases.md that list each source's fields. `python tests/field_table.py` rewrites them."""

import importlib
from collections import Counter
from pathlib import Path

from softsplit.cases.formats.fields import NotModelled, Table, Use

PAGE = Path(__file__).parents[1] / "docs" / "cases.md"
MARK = "<!-- The rest of this page is written by tests/field_table.py. -->\n"
SOURCES = {
    "matpower": "MATPOWER, MatACDC and PowerModelsACDC",
    "pandapower": "pandapower",
    "pypsa": "PyPSA",
    "psse": "PSS/E",
    "powsybl": "CGMES, XIIDM and UCTE",
}


def _code(columns):
    return f"`{' '.join(columns.split())}`" if columns else ""


def _row(table, labels):
    no_effect = " ".join(name for name in table.no_effect.split() if name not in labels)
    cells = {Use.READ: _code(table.read), Use.NO_EFFECT: _code(no_effect)}
    by_effect = {}
    for columns, use in table.not_modelled.items():
        by_effect[use.would] = f"{by_effect.get(use.would, '')} {columns}"
    left_out = [f"{_code(columns)} would {would}" for would, columns in by_effect.items()]
    if isinstance(table.whole, NotModelled):
        left_out = [f"It would {table.whole.would}"]
    elif table.whole and (table.read or table.no_effect or table.not_modelled):
        cells[table.whole] = "All others"
    elif table.whole:
        cells[table.whole] = "All"
    return f"| {table.name} | {cells[Use.READ]} | {cells[Use.NO_EFFECT]} | {'<br>'.join(left_out)} |"


def _section(tables):
    """What is without effect in a whole table, or in most tables, is said once, below the rest."""
    idle = [table for table in tables if table == Table(table.name, whole=Use.NO_EFFECT)]
    counts = Counter(name for table in tables for name in table.no_effect.split())
    n_listing = sum(bool(table.no_effect) for table in tables)
    labels = [name for name, count in counts.items() if 2 * count > n_listing]
    lines = ["| Table | Read | Without effect | Not modelled |", "|---|---|---|---|"]
    lines += [_row(table, labels) for table in tables if table not in idle]
    if labels:
        lines += ["", f"Also without effect, unless listed above: {_code(' '.join(labels))}."]
    if idle:
        lines += ["", f"Without effect as a whole: {', '.join(table.name for table in idle)}."]
    return lines


def with_current_table(text):
    lines = [text[: text.index(MARK)] + MARK.rstrip()]
    for folder, title in SOURCES.items():
        tables = importlib.import_module(f"softsplit.cases.formats.{folder}.fields").FIELDS
        lines += ["", f"### Fields of {title}", "", *_section(tables)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(with_current_table(PAGE.read_text()))
