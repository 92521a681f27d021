"""Open a PyPSA network: the object, a netCDF file or a folder of CSV files."""

import csv
import io
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from softsplit.cases.formats.libraries import check_unpacked_size, is_instance, reading_with_library, require
from softsplit.common.errors import InputError
from softsplit.common.spreadsheet import normalise
from softsplit.common.text import excerpt, read_bytes, read_text

_EXTRA = "pypsa"
_BYTES_PER_VALUE = 8
# The tables whose attributes reach the grid. PyPSA takes a default for any column that it does not find.
_COMPONENTS = ("buses", "generators", "loads", "lines", "transformers", "links", "storage_units", "stores")
# What PyPSA's versions call the first column of those tables: one of the first three, or the kind of component.
_KINDS = ("bus", "generator", "load", "line", "transformer", "link", "storageunit", "store")
_NAME_COLUMNS = ("name", "", "scenario", *_KINDS)


def holds_network(source: object) -> bool:
    """Whether this is a PyPSA network, or the path of one."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() == ".nc" or os.path.isfile(Path(source, "buses.csv"))
    return is_instance(source, "pypsa", "Network")


def network_of(source: Any) -> Any:
    """The network that `holds_network` found."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source)
    pypsa = require("pypsa", _EXTRA, path)
    remedy = "Save the network again with export_to_netcdf or export_to_csv_folder."
    with (
        reading_with_library(path, "PyPSA cannot read it", remedy),
        pypsa.option_context("general.allow_network_requests", False),  # it would ask GitHub for updates
    ):
        network = pypsa.Network()
        if path.is_dir():
            with tempfile.TemporaryDirectory() as folder:
                _copy_as_plain_csv(path, Path(folder))
                network.import_from_csv_folder(folder)
        else:
            _check_netcdf_size(path)
            network.import_from_netcdf(path.resolve())
    return network


def _check_netcdf_size(path: Path) -> None:
    with require("netCDF4", _EXTRA, path).Dataset(path.name, memory=read_bytes(path)) as dataset:
        n_values = sum(math.prod(variable.shape) for variable in dataset.variables.values())
    check_unpacked_size(path, n_values * _BYTES_PER_VALUE)


def _copy_as_plain_csv(folder: Path, target: Path) -> None:
    """Write the folder's tables in UTF-8, without empty rows or spaces around the cells."""
    files = sorted(path for path in folder.iterdir() if path.suffix == ".csv")
    check_unpacked_size(folder, sum(path.stat().st_size for path in files))
    for path in files:
        with open(target / path.name, "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(_checked_rows(path))


def _checked_rows(path: Path) -> Iterator[list[str]]:
    """A table's header and rows, unless PyPSA would misread them in silence."""
    reader = csv.reader(io.StringIO(read_text(path)), skipinitialspace=True)
    rows = (row for row in reader if "".join(row).strip())

    def error(problem: str) -> InputError:
        return InputError(f"{path}, line {reader.line_num}: {problem}")

    first = next(rows, [""])
    header = [name.strip() for name in first]
    is_static = path.stem in _COMPONENTS
    if is_static:
        header = [normalise(name) for name in header]
    if any(mark in first[0] for mark in ";\t|") or (is_static and header[0] not in _NAME_COLUMNS):
        raise error(
            f"the header starts with {excerpt(first[0])}. PyPSA needs the header first, with commas between the "
            "columns, and the names in the first column."
        )
    yield header
    for row in rows:
        cells = [cell.strip() for cell in row]
        if len(cells) != len(header):
            raise error(
                f"the row has {len(cells)} cells and the header {len(header)}. "
                "Put the header first, with commas between columns and points in numbers."
            )
        if path.stem == "loads-p_set":  # PyPSA would make a load of 0 of a gap
            for name, cell in zip(header[1:], cells[1:], strict=True):
                if name and not any(map(str.isdigit, cell)):
                    raise error(f"the load of {name} is {excerpt(cell)}. Give a number.")
        yield cells
