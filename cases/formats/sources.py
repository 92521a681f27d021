"""Tell which reader a file, a folder or an object is for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from softsplit.cases.formats.libraries import is_instance
from softsplit.cases.formats.matpower.build import build_grid
from softsplit.cases.formats.matpower.m_file import parse_m_file
from softsplit.cases.formats.matpower.structs import tables_from_dict, tables_from_mat
from softsplit.cases.formats.pandapower import files as pandapower_files
from softsplit.cases.formats.pandapower.net import grid_from_pandapower, is_pandapower_net
from softsplit.cases.formats.powsybl import files as powsybl_files
from softsplit.cases.formats.powsybl.net import grid_from_powsybl
from softsplit.cases.formats.psse.net import PSSE_SUFFIXES, grid_from_psse
from softsplit.cases.formats.pypsa import files as pypsa_files
from softsplit.cases.formats.pypsa.net import grid_from_pypsa
from softsplit.cases.formats.tables import MODELLED, CaseTables, listed
from softsplit.cases.grid import Grid
from softsplit.common.errors import InputError
from softsplit.common.text import excerpt, read_text

MATPOWER_SUFFIXES = (".m", ".mat")
#: The suffixes that only a case has.
CASE_SUFFIXES = (*MATPOWER_SUFFIXES, *PSSE_SUFFIXES, ".nc", ".xiidm", ".uct")

_PICKLE = "a pickle can run any code when it is opened, so none is read. Save the network with pandapower.to_json."
_NOT_READ = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    ".py": "Python files are not run. Pass the dict or network that it makes to load_case.",
    ".csv": "one CSV file is not a case. For a PyPSA network, give its folder.",
    ".h5": "HDF5 stores can hold pickles, so none is read. Save the network with export_to_netcdf.",
    ".xls": "this old Excel format is not read. Save the network with pandapower.to_json or to_excel.",
}
_KINDS = "a name, a path, a Grid, a PYPOWER dict, or a network of pandapower, PyPSA or pypowsybl"
_JIIDM_KEY = re.compile(r'"minimumValidationLevel"|"forecastDistance"')
_JIIDM_HEAD = 2000  # characters; the keys above are among the file's first


@dataclass(frozen=True)
class Source:
    """A case that has been opened.

    Attributes:
        name: What to call the grid.
        grid: Builds the grid, with the case's own costs if its argument is true.
        tables: Those of a MATPOWER case, to which a DC file may still be added.
        network: The other library's network that the grid is built from, if there is one.
    """

    name: str
    grid: Callable[[bool], Grid]
    tables: CaseTables | None = None
    network: object = None


def open_source(case: object) -> Source:
    """Open a path, a PYPOWER dict, or another library's network."""
    if isinstance(case, Path):
        return _open_path(case)
    if is_pandapower_net(case):
        return _library_source(grid_from_pandapower, case, "", "pandapower network")
    if is_instance(case, "pypsa", "Network"):
        return _library_source(grid_from_pypsa, case, "", "PyPSA network")
    if is_instance(case, "pypowsybl", "Network"):
        return _library_source(grid_from_powsybl, case, "", "pypowsybl network")
    if not isinstance(case, Mapping):
        raise InputError(f"A case cannot be a {type(case).__name__}. Give {_KINDS}.")
    if case and not any(str(key).lower() in MODELLED for key in case):
        keys = listed("it has", [excerpt(str(key), 30) for key in case])
        settings = " If these are settings, pass them as keywords: **settings." if "case" in case else ""
        raise InputError(
            f"This dict is not a case: a PYPOWER case has baseMVA, bus, gen and branch, but {keys}.{settings} "
            f"Give {_KINDS}."
        )
    return _matpower_source("pypower", tables_from_dict(case, "PYPOWER case"))


def matpower_tables(path: Path) -> CaseTables:
    """The tables of a `.mat` file, or of MATLAB text under any other name."""
    if path.suffix.lower() == ".mat":
        return tables_from_mat(path)
    return parse_m_file(read_text(path), str(path))


def _open_path(path: Path) -> Source:
    suffix = path.suffix.lower()
    name = path.resolve().name if path.is_dir() else path.stem
    if pypsa_files.holds_network(path):
        return _library_source(grid_from_pypsa, pypsa_files.network_of(path), name, str(path))
    if powsybl_files.holds_network(path) or (suffix == ".json" and _JIIDM_KEY.search(read_text(path), 0, _JIIDM_HEAD)):
        name = Path(name).stem if suffix in powsybl_files.UNPACKERS else name
        files = powsybl_files.plain_files(path)
        file_name, content = next(iter(files.items()))
        if file_name.lower().endswith(PSSE_SUFFIXES):
            return _library_source(grid_from_psse, content.decode(), name, str(path))
        return _library_source(grid_from_powsybl, powsybl_files.network_of(path, files), name, str(path))
    if path.is_dir():
        raise InputError(
            f"{path}: this folder holds neither PyPSA's buses.csv nor CGMES files. Give the path of a case file."
        )
    if suffix in pandapower_files.READERS:
        return _library_source(grid_from_pandapower, pandapower_files.READERS[suffix](path), name, str(path))
    if suffix in _NOT_READ:
        raise InputError(f"{path}: {_NOT_READ[suffix]}")
    return _matpower_source(name, matpower_tables(path))


def _matpower_source(name: str, tables: CaseTables) -> Source:
    return Source(name, lambda own_costs: build_grid(tables, name, with_costs=own_costs), tables)


def _library_source(convert: Callable[..., Grid], network: object, name: str, place: str) -> Source:
    """`place` is what errors call the network. Without a `name`, the grid takes the network's own."""

    def grid(own_costs: bool) -> Grid:
        return convert(network, name=name, source=place, with_costs=own_costs)

    return Source(name or place, grid, network=network)
