"""The outages that a plan has to survive."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softsplit.cases.grid import Grid
from softsplit.cases.names import branch_names, converter_names, dc_branch_names
from softsplit.cases.substations import Element
from softsplit.common.errors import InputError, unknown


@dataclass(frozen=True)
class Contingency:
    """The loss of one AC branch, DC branch, converter, or converter module (0 or 1)."""

    name: str
    kind: Literal["line", "dcline", "converter"]
    index: int
    module: int | None = None

    def removes(self, element: Element) -> bool:
        """Whether the element is out of service in this contingency."""
        return element.index == self.index and self.kind == ("line" if element.is_end else element.kind)


def select_contingencies(
    grid: Grid, choice: str | Iterable[str] = "n-1", *, modular: bool = False
) -> tuple[Contingency, ...]:
    """The contingencies named by a list, or a comma-separated string, of groups and single names.

    Groups: `lines` (AC branches but the radial ones), `radial` (those that end at a bus with no other branch
    and no converter), `converters`, `dclines`, `n-1` (lines and converters), `all` and `none`.
    Single names: `line:1-2`, `dcline:1-2`, `converter:7`. With `modular`, a converter stands for its two
    modules, `converter:7/1` and `converter:7/2`.
    """
    lines = [Contingency(name, "line", i) for i, name in enumerate(branch_names(grid))]
    dc_lines = [Contingency(name, "dcline", i) for i, name in enumerate(dc_branch_names(grid))]
    stations = {
        name: [Contingency(f"{name}/{module + 1}", "converter", i, module) for module in (0, 1)]
        if modular
        else [Contingency(name, "converter", i)]
        for i, name in enumerate(converter_names(grid))
    }
    converters = [outage for station in stations.values() for outage in station]
    dead_end = (grid.degree == 1) & ~np.isin(np.arange(grid.n_bus), grid.converter_bus)
    radial = dead_end[grid.branch_from] | dead_end[grid.branch_to]
    meshed = [line for line in lines if not radial[line.index]]
    everything = lines + converters + dc_lines
    known = {
        "n-1": meshed + converters,
        "none": [],
        "all": everything,
        "lines": meshed,
        "radial": [line for line in lines if radial[line.index]],
        "converters": converters,
        "dclines": dc_lines,
        **stations,
        **{outage.name: [outage] for outage in everything},
    }
    words = [str(word).strip().lower() for word in (choice.split(",") if isinstance(choice, str) else choice)]
    if words == [""]:
        raise InputError("The list of contingencies is empty. Say 'none' for a plain DC OPF.")
    chosen: set[Contingency] = set()
    for word in words:
        if word not in known:
            raise unknown("contingency", word, known)
        chosen.update(known[word])
    return tuple(outage for outage in everything if outage in chosen)
