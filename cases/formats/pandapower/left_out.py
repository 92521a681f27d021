"""The warnings about what a pandapower network holds and the grid does not."""

from collections.abc import Sized
from typing import Any

import numpy as np

from softsplit.cases.formats.fields import Use, left_out
from softsplit.cases.formats.pandapower.columns import in_service, numbers_or, option
from softsplit.cases.formats.pandapower.fields import CONTROLLERS, ELEMENTS, FIELDS, NETWORK, OPTIONS, WEATHER


def notes_on_fields(net: Any) -> list[str]:
    """A note for each table, column, controller and option that is not modelled or not known, and is in use."""
    notes = []
    for fields in ELEMENTS:
        table = net.get(fields.name.removeprefix("net."))
        if table is not None and len(table):
            table = table[in_service(table) & (numbers_or(table, "closed", 1) != 0)]
            table = table.drop(columns=_switched_off(net, table), errors="ignore")
            notes += left_out(fields, table.index.tolist(), table, fields.name)
    for name, value in (net.get("user_pf_options") or {}).items():
        notes += left_out(OPTIONS, [f"set to {value}"], {name: [value]})
    return notes + _controller_notes(net) + _notes_on_further_tables(net)


def _switched_off(net: Any, table: Any) -> list[str]:
    """The columns that pandapower does not use either, under the network's options."""
    columns = [] if option(net, "tdpf", False) else WEATHER.split()
    if not option(net, "voltage_depend_loads", True):
        columns += [name for name in table if str(name).startswith(("const_z_", "const_i_"))]
    if not option(net, "consider_line_temperature", False):
        columns += ["temperature_degree_celsius", "alpha"]
    return columns


def _controller_notes(net: Any) -> list[str]:
    table = net.get("controller")
    if table is None or not len(table):
        return []
    table = table[in_service(table)]
    # The reader of files leaves the name of its class in the place of each object.
    classes = np.array([item if isinstance(item, str) else type(item).__name__ for item in table["object"]])
    columns = dict(table.items()) | {name: classes == name for name in dict.fromkeys(classes.tolist())}
    return left_out(CONTROLLERS, table.index.tolist(), columns, CONTROLLERS.name)


def _notes_on_further_tables(net: Any) -> list[str]:
    classed = {fields.name for fields in FIELDS}
    notes = []
    for key, value in net.items():
        use = NETWORK.class_of(str(key))
        is_empty = value is None or (isinstance(value, Sized) and not len(value))
        if f"net.{key}" in classed or isinstance(use, Use) or is_empty:
            continue
        if use is None:
            notes.append(f"Not known, and so ignored: net.{key}.")
        else:
            notes.append(f"Not modelled: net.{key}, which would {use.would}.")
    return notes
