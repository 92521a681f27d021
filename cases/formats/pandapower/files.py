"""Open pandapower's JSON and Excel files.

Both can name Python classes, which pandapower would import and call. Those are taken out first: they are
controllers and the like, of which only the name of the class is kept, for a warning.
"""

import io
import json
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from softsplit.cases.formats.libraries import check_unpacked_size, check_zip_size, reading_with_library, require
from softsplit.common.errors import InputError
from softsplit.common.text import read_bytes, read_text

_EXTRA = "pandapower"
_TABLE_OPTIONS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_names", "column_names")
# The columns of an Excel file in which pandapower decodes Python objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]
_TABLES_OF_OBJECTS = ("controller", "characteristic")
_CLASS_NAME = re.compile(r'"_class":\s*"(\w{1,80})"')  # Excel may have cut off the rest of the object
_BYTES_PER_CELL = 8


def read_json_file(path: Path) -> Any:
    """The network in a file of `pandapower.to_json`."""
    text = read_text(path)
    with reading_with_library(path, "pandapower cannot read it", "Save it again with pandapower.to_json."):
        try:
            fields = json.loads(text, object_hook=_data_only)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Check that it is not truncated."
            ) from None
        if not isinstance(fields, dict) or not isinstance(fields.get("bus"), dict) or "_class" not in fields["bus"]:
            raise InputError(f"{path}: this JSON file is not a pandapower network. Write one with pandapower.to_json.")
        pandapower = require("pandapower", _EXTRA, path)
        net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": fields}
        return _in_todays_format(pandapower, pandapower.from_json_string(json.dumps(net), convert=False))


def _in_todays_format(pandapower: Any, net: Any) -> Any:
    """Convert an older network, but keep pandapower away from the objects, which are only names here."""
    set_aside = {key: net[key] for key in _TABLES_OF_OBJECTS if hasattr(net.get(key), "iloc")}
    net.update({key: table.iloc[:0].copy() for key, table in set_aside.items()})
    pandapower.convert_format(net)
    for key, table in set_aside.items():
        net[key] = table.rename(columns={"controller": "object"})  # its name in early versions
    return net


def _data_only(entry: dict[str, Any]) -> Any:
    """A JSON object without anything that pandapower would turn into a class other than a table."""
    if "_module" not in entry and "_class" not in entry:
        return entry
    kind = str(entry.get("_class"))
    content = entry.get("_object")
    if kind == "pandapowerNet":  # older files hold the fields as a text of their own
        return json.loads(content, object_hook=_data_only) if isinstance(content, str) else content
    if kind == "DataFrame":
        table = json.dumps(json.loads(str(content), object_hook=_cell))
        options = {key: entry[key] for key in _TABLE_OPTIONS if key in entry}
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, **options}
    if entry.get("_module") == "numpy" and kind.startswith(("float", "int", "uint")):
        return (float if kind.startswith("float") else int)(str(content))
    if entry.get("_module") == "numpy" and kind.startswith("bool"):
        return str(content).lower() == "true"
    return content if isinstance(content, list) else None  # a tuple or an array, or else an object


def _cell(entry: dict[str, Any]) -> Any:
    """The same inside a table, where an object of a class with attributes of its own leaves the name of its class."""
    data = _data_only(entry)
    is_instance = data is None and str(entry.get("_object")).lstrip().startswith("{")
    return str(entry.get("_class")) if is_instance else data


def read_excel_file(path: Path) -> Any:
    """The network in a file of `pandapower.to_excel`."""
    data = read_bytes(path)
    pandapower = require("pandapower", _EXTRA, path)
    require("openpyxl", _EXTRA, path)
    pandas = require("pandas", _EXTRA, path)
    with reading_with_library(path, "pandapower cannot read it", "Save it again with pandapower.to_excel."):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip_size(path, archive)
        with pandas.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
            if "bus" not in book.sheet_names:
                raise InputError(f"{path}: there is no sheet called bus. Write the file with pandapower.to_excel.")
            # One stray cell far out makes a table of all the empty ones before it.
            n_cells = sum((sheet.max_row or 0) * (sheet.max_column or 0) for sheet in book.book.worksheets)
            check_unpacked_size(path, n_cells * _BYTES_PER_CELL)
            sheets = {name: book.parse(name, index_col=0) for name in book.sheet_names}
        net = pandapower.io_utils.from_dict_of_dfs({name: _plain_sheet(sheet) for name, sheet in sheets.items()})
        net.pwl_cost["points"] = [_points(cell) for cell in net.pwl_cost.points]
        if "object" in sheets.get("controller", ()):
            net.controller["object"] = sheets["controller"]["object"].map(_class_name)
        return _in_todays_format(pandapower, net)


def _class_name(cell: Any) -> str:
    found = _CLASS_NAME.search(str(cell))
    return found[1] if found else "Controller"


def _plain_sheet(table: Any) -> Any:
    table = table.drop(columns=_OBJECT_COLUMNS, errors="ignore").dropna(how="all")
    if "geo" in table:
        table["geo"] = [_plain_json(cell) for cell in table.geo]
    return table


def _plain_json(cell: Any) -> str | None:
    return json.dumps(json.loads(cell, object_hook=_data_only)) if isinstance(cell, str) else None


def _points(cell: Any) -> Any:
    """The ranges of a piecewise cost, which Excel holds as the text of a Python list."""
    return json.loads(cell.replace("(", "[").replace(")", "]")) if isinstance(cell, str) else cell


#: The reader of each suffix.
READERS: dict[str, Callable[[Path], Any]] = {".json": read_json_file, ".xlsx": read_excel_file}
