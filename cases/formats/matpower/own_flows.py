"""PYPOWER's power flows of a MATPOWER case."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases.ac_data import ISOLATED_BUS, PQ_BUS, REFERENCE_BUS
from softsplit.cases.formats.flows import Node, NoFlows, OwnFlows, OwnReading
from softsplit.cases.formats.matpower.build import STANDARD_COLUMNS
from softsplit.cases.formats.tables import CaseTables, Table, listed, note_on
from softsplit.cases.grid import components

# For a table that lacks a column: the ones that are not 0.
_DEFAULTS = {"Vm": 1.0, "Vg": 1.0, "status": 1.0}
_GEN_WIDTH = 21  # PYPOWER takes a narrower table for one of format version 1
_NEWTON_STEPS = 30
_PARSED_HERE = (
    "PYPOWER cannot open this file, so it was given the tables as softsplit parsed them. "
    "That checks what the numbers mean, and not how the text was read."
)


def own_reading(case: object, tables: CaseTables) -> OwnReading:
    """PYPOWER's reading of a dict or a `.mat` file. It opens no MATLAB text, so for that it gets our `tables`."""
    own = _opened(case)
    if own is not None:
        return OwnReading(partial(_run, own), has_hvdc=False)
    parsed = {name: _in_order(tables.require(name), order) for name, order in STANDARD_COLUMNS.items()}
    return OwnReading(partial(_run, parsed | {"baseMVA": tables.base_mva()}), (_PARSED_HERE,), has_hvdc=False)


def _opened(case: object) -> dict[str, Any] | None:
    from pypower.loadcase import loadcase

    try:
        if isinstance(case, Path) and case.suffix == ".mat":
            case = loadcase(str(case))
        if isinstance(case, Mapping):
            matrices = {name: np.array(case[name], dtype=float, ndmin=2) for name in STANDARD_COLUMNS}
            return matrices | {"baseMVA": np.asarray(case["baseMVA"], dtype=float).item()}
    except (KeyError, IndexError, TypeError, ValueError):  # such as a struct with other fields than it expects
        pass
    return None


def _in_order(table: Table, order: str) -> Any:
    named = table.named(order)
    return np.column_stack([named.column_or(name, _DEFAULTS.get(name, 0), infinite=True) for name in order.split()])


def _with_slacks(case: dict[str, Any]) -> tuple[Any, list[int]]:
    """The bus table with a reference bus at a generator of each island, and the numbers of the new ones."""
    from pypower import idx_brch, idx_bus, idx_gen

    bus, gen, branch = case["bus"].copy(), case["gen"], case["branch"]
    numbers = bus[:, idx_bus.BUS_I].astype(int)
    kind = bus[:, idx_bus.BUS_TYPE]
    row_of = {number: row for row, number in enumerate(numbers) if kind[row] != ISOLATED_BUS}
    closed = branch[branch[:, idx_brch.BR_STATUS] != 0][:, [idx_brch.F_BUS, idx_brch.T_BUS]]
    joined = [(row_of[start], row_of[end]) for start, end in closed if start in row_of and end in row_of]
    island = components(len(bus), *np.array(joined, dtype=np.int64).reshape(-1, 2).T)
    has_gen = np.isin(numbers, gen[gen[:, idx_gen.GEN_STATUS] > 0, idx_gen.GEN_BUS])
    made_slack = []
    for inside in (island == label for label in np.unique(island[kind != ISOLATED_BUS])):
        if not (inside & has_gen).any():
            raise NoFlows(f"PYPOWER cannot solve an island without a generator ({listed('bus', numbers[inside])}).")
        row = np.argmax(kind * (inside & has_gen))  # a reference bus, or else the first PV bus
        if kind[row] != REFERENCE_BUS:
            kind[row] = REFERENCE_BUS
            made_slack.append(int(numbers[row]))
    return bus, made_slack


def _run(case: dict[str, Any], ac: bool) -> OwnFlows:
    from pypower import idx_brch, idx_bus, idx_gen
    from pypower.ppoption import ppoption
    from pypower.runpf import runpf

    gen = np.pad(case["gen"], ((0, 0), (0, max(_GEN_WIDTH - case["gen"].shape[1], 0))))
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=not ac, PF_MAX_IT=_NEWTON_STEPS)
    bus, made_slack = _with_slacks(case)
    solved, converged = runpf(case | {"bus": bus, "gen": gen, "version": "2"}, options)
    if not converged:
        raise NoFlows("PYPOWER's power flow does not converge.")

    bus = solved["bus"][solved["bus"][:, idx_bus.BUS_TYPE] != ISOLATED_BUS]
    place = {int(number): row for row, number in enumerate(bus[:, idx_bus.BUS_I])}
    flows = OwnFlows([Node((number,), bus[row, idx_bus.VM]) for number, row in place.items()])
    flows.remarks += note_on("bus", made_slack, "PYPOWER needs a reference bus in each island, and was given one")
    for unit in solved["gen"][solved["gen"][:, idx_gen.GEN_STATUS] > 0]:
        if (row := place.get(int(unit[idx_gen.GEN_BUS]))) is not None:
            node = flows.nodes[row]
            node.holds_voltage = bus[row, idx_bus.BUS_TYPE] != PQ_BUS
            if bus[row, idx_bus.BUS_TYPE] == REFERENCE_BUS:
                node.slack_mw = (node.slack_mw or 0.0) + unit[idx_gen.PG]
    for row, branch in enumerate(solved["branch"]):
        if branch[idx_brch.BR_STATUS]:
            start, end = (place.get(int(branch[column])) for column in (idx_brch.F_BUS, idx_brch.T_BUS))
            start_mva = complex(branch[idx_brch.PF], branch[idx_brch.QF])
            end_mva = complex(branch[idx_brch.PT], branch[idx_brch.QT])
            flows.add_branch(f"branch {row + 1}", start, end, start_mva, end_mva)
    return flows
