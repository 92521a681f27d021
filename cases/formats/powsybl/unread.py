"""The warnings on what a pypowsybl network holds beyond the model."""

from collections.abc import Container, Iterator
from itertools import chain
from typing import Any

from softsplit.cases.formats.fields import NotModelled, Table, Use, left_out
from softsplit.cases.formats.powsybl.buses import Elements, name_of
from softsplit.cases.formats.powsybl.fields import EXTENSIONS, SERIALISED, TABLES
from softsplit.cases.formats.tables import note_on

# The columns that say whether a row is in use. A branch is if any of its ends is connected.
_IN_USE = ("connected", "connected1", "connected2", "connected3", "enabled")
_READ_AS_SAVED = ("loading_limits",)  # pypowsybl cannot make this table of every network


def notes_on_unread(elements: Elements) -> list[str]:
    """A note for each table, column and extension that is not modelled or not known, and is not at its default."""
    return [*_on_tables(elements), *_on_serialised(elements), *_on_extensions(elements), *_on_switch_limits(elements)]


def _on_tables(elements: Elements) -> Iterator[str]:
    properties = {row["key"] for row in elements["elements_properties"]}  # free remarks, shown as further columns
    for table in TABLES:
        is_shown = table.name not in _READ_AS_SAVED and hasattr(elements.network, f"get_{table.name}")
        if is_shown and not isinstance(table.whole, Use):
            rows = [row for row in elements[table.name] if _is_in_use(row)]
            remarks = {key for key in properties if table.class_of(key) is None}
            yield from _left_out(elements, table, rows, "id", remarks)


def _is_in_use(row: dict[str, Any]) -> bool:
    return any([row[column] for column in _IN_USE if column in row] or [True])


def _on_serialised(elements: Elements) -> Iterator[str]:
    for table in SERIALISED:
        yield from _left_out(elements, table, elements.serialised.kinds[table.name], "id")


def _on_extensions(elements: Elements) -> Iterator[str]:
    classes = {table.name: table for table in EXTENSIONS}
    for extension, ids in elements.serialised.extended.items():
        table = classes.get(extension)
        if table is None:
            names = [_name(elements, element) for element in ids]
            yield from note_on("", names, f"Not known, and so ignored: the extension {extension}")
        elif isinstance(table.whole, NotModelled):
            yield from left_out(table, [_name(elements, element) for element in ids], {})
        elif table.whole is None:
            frame = elements.network.get_extensions(extension)
            yield from _left_out(elements, table, frame.reset_index().to_dict("records"), frame.index.names[0])


def _on_switch_limits(elements: Elements) -> list[str]:
    """pypowsybl keeps the limit of a UCTE coupler as a remark."""
    rated = [
        row["id"] for row in elements["elements_properties"] if (row["type"], row["key"]) == ("SWITCH", "currentLimit")
    ]
    closed = {switch["id"] for switch in elements["switches"] if not switch["open"]}
    names = [_name(elements, switch) for switch in rated if switch in closed]
    return note_on("", names, "Not modelled: the current limit of a coupler")


def _left_out(
    elements: Elements, table: Table, rows: list[dict[str, Any]], key: str, remarks: Container[str] = ()
) -> list[str]:
    keys = [column for column in dict.fromkeys(chain.from_iterable(rows)) if column not in remarks]
    columns = {
        column: [row.get(column) for row in rows] for column in keys if not isinstance(table.class_of(column), Use)
    }
    return left_out(table, [_name(elements, row[key]) for row in rows], columns) if columns else []


def _name(elements: Elements, element_id: str) -> str:
    return name_of({"id": element_id, "name": elements.serialised.by_id.get(element_id, {}).get("name", "")})
