"""Open a PyPSA network: the object, a netCDF file or a folder of CSV files."""

import math
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases.formats.libraries import check_unpacked_size, is_instance, reading_with_library, require
from softsplit.cases.formats.pypsa.attributes import defaults_of
from softsplit.cases.formats.pypsa.folder import Blanks, copy_as_plain_csv
from softsplit.common.text import read_bytes

_EXTRA = "pypsa"
_BYTES_PER_VALUE = 8
#: Keys in the `meta` of a network that was opened here, for what PyPSA's import leaves no trace of:
#: the `Blanks` that it filled, and notes on the files that it passed over.
BLANKS_KEY = "softsplit_blanks"
NOTES_KEY = "softsplit_notes"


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
        notes: list[str] = []
        if path.is_dir():
            with tempfile.TemporaryDirectory() as folder:
                blanks, notes = copy_as_plain_csv(path, Path(folder), network)
                network.import_from_csv_folder(folder)
        else:
            with require("netCDF4", _EXTRA, path).Dataset(path.name, memory=read_bytes(path)) as dataset:
                n_values = sum(math.prod(variable.shape) for variable in dataset.variables.values())
                check_unpacked_size(path, n_values * _BYTES_PER_VALUE)
                blanks = _netcdf_blanks(dataset.variables, network)
            network.import_from_netcdf(path.resolve())
        network.meta = {**network.meta, BLANKS_KEY: blanks, NOTES_KEY: notes}
    return network


def _netcdf_blanks(variables: Any, network: Any) -> Blanks:
    blanks: Blanks = {}
    for component in network.components.values():
        for attribute in defaults_of(network, component.name):
            variable = variables.get(f"{component.list_name}_{attribute}")
            if variable is None or variable.ndim != 1 or np.dtype(variable.dtype).kind != "f":
                continue
            is_blank = np.isnan(np.ma.filled(variable[:], np.nan))
            if is_blank.any():
                names = variables[f"{component.list_name}_i"][:][is_blank]
                blanks.setdefault(component.name, {})[attribute] = [str(name) for name in names]
    return blanks
