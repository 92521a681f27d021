"""Hand a case to its own library, and turn whatever goes wrong there into a sentence."""

import contextlib
import importlib
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from softsplit.cases.builtin import BUILTIN_CASES, builtin_tables
from softsplit.cases.formats import sources
from softsplit.cases.formats.flows import NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.libraries import is_instance, reading_with_library
from softsplit.cases.formats.matpower import own_flows as matpower
from softsplit.cases.formats.matpower.structs import tables_from_dict
from softsplit.cases.formats.pandapower import files as pandapower_files
from softsplit.cases.formats.pandapower import own_flows as pandapower
from softsplit.cases.formats.powsybl import own_flows as powsybl
from softsplit.cases.formats.pypsa import files as pypsa_files
from softsplit.cases.formats.pypsa import own_flows as pypsa
from softsplit.cases.load import _locate, _split_pair
from softsplit.common.errors import InputError
from softsplit.common.text import read_text


@dataclass(frozen=True)
class Library:
    """The library that a case belongs to, by its name on PyPI, and how to have it read the case."""

    name: str
    _read: Callable[[], OwnReading]

    @property
    def version(self) -> str:
        return metadata.version(self.name)

    def read(self) -> OwnReading:
        """The library's reading, or `NoFlows`."""
        try:
            with self._guarded("cannot be imported"):
                importlib.import_module(self.name.lower())
        except NoFlows as error:
            raise NoFlows(f"{error} Install it with: pip install {self.name}") from None
        with self._guarded("cannot open the case"):
            return self._read()

    def run(self, reading: OwnReading, *, ac: bool) -> OwnFlows:
        """One of its power flows, or `NoFlows`."""
        with self._guarded("cannot run its power flow"):
            flows = reading.run(ac)
        figures = [end.mva for end in flows.ends] + [node.vm_pu for node in flows.nodes if ac]
        figures += [power_mw or 0.0 for node in flows.nodes for power_mw in (node.slack_mw, node.hvdc_mw)]
        if not np.isfinite(figures).all():
            raise NoFlows(f"{self.name}'s power flow has results that are not numbers.")
        return flows

    @contextlib.contextmanager
    def _guarded(self, problem: str) -> Iterator[None]:
        try:
            with reading_with_library(self.name, problem, ""), contextlib.redirect_stdout(io.StringIO()):
                yield
        except InputError as error:
            if isinstance(error.__cause__, NoFlows):
                raise error.__cause__ from None
            raise NoFlows(str(error).replace(f"{self.name}: ", f"{self.name} ", 1).strip()) from error


def library_of(case: object) -> Library | None:
    """The library of anything that `load_case` has read. None for a `Grid`, whose source is no longer known."""
    if isinstance(case, str) and case in BUILTIN_CASES:
        return Library("PYPOWER", lambda: matpower.own_reading(None, builtin_tables(case)))
    if isinstance(case, str):
        return _library_of_path(_locate(_split_pair(case)[0]))
    if hasattr(case, "__fspath__"):
        return _library_of_path(_locate(case))
    if is_instance(case, "pandapower", "pandapowerNet"):
        return Library("pandapower", lambda: pandapower.own_reading(case))
    if is_instance(case, "pypsa", "Network"):
        return Library("PyPSA", lambda: pypsa.own_reading(case))
    if is_instance(case, "pypowsybl", "Network"):
        return Library("pypowsybl", lambda: powsybl.own_reading(case))
    if isinstance(case, Mapping):
        return Library("PYPOWER", lambda: matpower.own_reading(case, tables_from_dict(case, "PYPOWER case")))
    return None


def _library_of_path(path: Path) -> Library:
    suffix = path.suffix.lower()
    if pypsa_files.holds_network(path):
        return Library("PyPSA", lambda: pypsa.own_reading(pypsa_files.network_of(path)))
    if suffix in pandapower_files.READERS and not (suffix == ".json" and "forecastDistance" in read_text(path)[:2000]):
        return Library("pandapower", lambda: pandapower.own_reading(pandapower_files.READERS[suffix](path)))
    if (tables := sources.open_source(path).tables) is not None and ".raw" not in path.name.lower():
        return Library("PYPOWER", lambda: matpower.own_reading(path, tables))
    return Library("pypowsybl", lambda: powsybl.own_reading(powsybl.open_network(path)))
