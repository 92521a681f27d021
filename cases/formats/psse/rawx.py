"""Split the JSON of a `.rawx` file into records."""

import json
from collections.abc import Iterator
from typing import Any

from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.psse.layouts import table_layout
from softsplit.common.errors import InputError

_REMEDY = "Check that it is complete, or save it again from PSS/E."
_OTHER_NAMES = {"iatransfer": "iatrans"}  # as pypowsybl writes it


def parse_rawx(text: str, source: str) -> Case:
    """The records of a file's text. `source` names it in errors."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). {_REMEDY}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: its JSON is nested too deeply, or has too long a number. {_REMEDY}") from None
    network = content.get("network") if isinstance(content, dict) else None
    tables = {name.lower(): table for name, table in network.items()} if isinstance(network, dict) else {}
    header = next(_records(source, "caseid", tables.pop("caseid")), None) if "caseid" in tables else None
    if header is None:
        raise InputError(f'{source}: it has no "network" with a "caseid". {_REMEDY}')
    case = Case(header)
    for name, table in tables.items():
        for record in _records(source, _OTHER_NAMES.get(name, name), table):
            case.add(record)
    return case


def _records(source: str, name: str, table: Any) -> Iterator[Record]:
    fields, rows = (table.get(key) if isinstance(table, dict) else None for key in ("fields", "data"))
    if not (isinstance(fields, list) and isinstance(rows, list)):
        raise InputError(f'{source}: the table {name!r} lacks its list of "fields" or of "data". {_REMEDY}')
    if rows and not isinstance(rows[0], list):  # a table of one record has no list around it
        rows = [rows]
    known = table_layout(name)
    columns = [str(field).lower() for field in fields]
    for number, row in enumerate(rows, start=1):
        record = Record(source, name, f"{name} row {number}")
        if not isinstance(row, list) or any(row[len(columns) :]):
            raise record.error(f"this is not a list of at most {len(columns)} values, one for each field. {_REMEDY}")
        for column, value in zip(columns, row, strict=False):
            if value is None:
                continue
            if column in known or column == "isub":
                record.enter(column, value, is_text=known.get(column, False))
            else:
                record.values[column] = value
        yield record
