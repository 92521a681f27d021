"""How a table says which piece of equipment a row is about."""

from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Ints, Texts
from softsplit.cases.contingencies import Contingency
from softsplit.cases.names import branch_names, bus_names, dc_branch_names, dc_bus_names
from softsplit.cases.substations import Element
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.problem import Problem


class Piece(NamedTuple):
    """One piece of equipment. The fields are columns of the tables.

    Attributes:
        element: Its name in softsplit, such as `gen:18`.
        kind: `line`, `dcline`, `gen`, `converter`, `module`, `load`, `dcload`, `shunt` or `coupler`.
        source_name: Its name in the source, exactly. For a load or a shunt, that of its bus. Empty if it has none.
        id: Its row in the case, counted from 1. For a load, a shunt or a coupler, the number of its bus.
        bus: The name of its bus. For a branch, that of its from end.
        bus_name: What the case calls a bus that goes by its number.
    """

    element: str
    kind: str
    source_name: str
    id: int
    bus: str
    bus_name: str


def title_of(outage: Contingency) -> str:
    """A contingency's label, or else its name. `base` is kept for the intact grid."""
    return outage.name if outage.label in ("", BASE) else outage.label


class Equipment:
    """All equipment of a study, in the order of the grid's tables.

    Attributes:
        buses: For each AC bus, its `bus` and `bus_name`.
        dc_buses: The same for each DC bus.
        modules: For each converter, its two modules. Empty where converters have none.
    """

    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        controls = problem.controls
        self._problem = problem
        self.buses = buses = list(zip(bus_names(grid), _texts(grid.bus_label, grid.n_bus), strict=True))
        self.dc_buses = dc_buses = [(name, "") for name in dc_bus_names(grid)]
        self.lines = _pieces("line", branch_names(grid), grid.branch_name, grid.branch_id, buses, grid.branch_from)
        self.dc_lines = _pieces(
            "dcline", dc_branch_names(grid), grid.dc_branch_name, grid.dc_branch_id, dc_buses, grid.dc_branch_from
        )
        self.gens = _pieces("gen", controls.gen_cut.names, grid.gen_name, grid.gen_id, buses, grid.gen_bus)
        self.converters = _pieces(
            "converter", controls.setpoint.names, grid.converter_name, grid.converter_id, buses, grid.converter_bus
        )
        self.loads = _pieces("load", controls.load_cut.names, grid.bus_name, grid.bus_id, buses, np.arange(grid.n_bus))
        self.dc_loads = _pieces(
            "dcload", controls.dc_load_cut.names, grid.dc_bus_name, grid.dc_bus_id, dc_buses, np.arange(grid.n_dc_bus)
        )
        self.modules = [
            [station._replace(element=f"{station.element}/{module}", kind="module") for module in (1, 2)]
            for station in (self.converters if problem.modular else ())
        ]
        own_names = _texts(grid.coupler_name, grid.n_bus)
        self.couplers = [
            Piece(switch.name, "coupler", own_names[switch.bus], int(grid.bus_id[switch.bus]), *buses[switch.bus])
            for switch in problem.switches[: problem.n_couplers]
        ]
        kinds = (*self.modules, self.lines, self.gens, self.converters, self.loads, self.dc_loads, self.couplers)
        self.by_name = {piece.element: piece for pieces in kinds for piece in pieces}

    def shunt(self, bus: int) -> Piece:
        """The shunt of a bus, in a grid with AC data."""
        kind = "capacitor" if self._problem.grid.require_ac().shunt_mvar[bus] > 0 else "reactor"
        return self.loads[bus]._replace(element=f"{kind} at {self.loads[bus].element}", kind="shunt")

    def at_substation(self, element: Element) -> Piece:
        """What a plan puts on a section, by its name there. A branch has the bus of this end."""
        pieces = self.lines if element.is_end else {"gen": self.gens, "converter": self.converters}.get(element.kind)
        bus, bus_name = self.buses[self._problem.substations[element.substation]]
        return (pieces or self.loads)[element.index]._replace(element=element.name, bus=bus, bus_name=bus_name)


def _pieces(
    kind: str, names: list[str], own: Texts | None, ids: Ints, buses: list[tuple[str, str]], at: Ints
) -> list[Piece]:
    columns = zip(names, _texts(own, len(names)), ids.tolist(), at.tolist(), strict=True)
    return [Piece(name, kind, source_name, number, *buses[bus]) for name, source_name, number, bus in columns]


def _texts(own: Texts | None, count: int) -> list[str]:
    return [""] * count if own is None else own.tolist()
