"""Hand a case to its own library, and turn whatever goes wrong there into a sentence."""

import contextlib
import importlib
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import metadata

import numpy as np

from softsplit.cases.builtin import BUILTIN_CASES, builtin_tables
from softsplit.cases.formats import sources
from softsplit.cases.formats.flows import NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.libraries import is_instance, reading_with_library
from softsplit.cases.formats.matpower import own_flows as matpower
from softsplit.cases.formats.pandapower import own_flows as pandapower
from softsplit.cases.formats.powsybl import own_flows as powsybl
from softsplit.cases.formats.pypsa import own_flows as pypsa
from softsplit.cases.grid import Grid
from softsplit.cases.load import case_path
from softsplit.common.errors import InputError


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
    if isinstance(case, Grid):
        return None
    if isinstance(case, str) and case in BUILTIN_CASES:
        return Library("PYPOWER", partial(matpower.own_reading, None, builtin_tables(case)))
    if isinstance(case, str | os.PathLike):
        case = case_path(case)
    source = sources.open_source(case)  # afresh, so that nothing that our reader did to it can reach the library
    if is_instance(source.network, "pandapower", "pandapowerNet"):
        return Library("pandapower", partial(pandapower.own_reading, source.network))
    if is_instance(source.network, "pypsa", "Network"):
        return Library("PyPSA", partial(pypsa.own_reading, source.network))
    if source.tables is not None:
        return Library("PYPOWER", partial(matpower.own_reading, case, source.tables))
    is_opened = is_instance(source.network, "pypowsybl", "Network")  # a PSS/E file is not, as we read its text
    return Library("pypowsybl", partial(powsybl.own_reading, source.network if is_opened else case))
