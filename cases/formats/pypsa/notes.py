"""Notes on what a PyPSA network holds and its grid does not, and on its blank cells."""

from typing import Any

import numpy as np

from softsplit.cases.formats.fields import NotModelled, Use, left_out
from softsplit.cases.formats.pypsa.attributes import defaults_of
from softsplit.cases.formats.pypsa.components import BRANCHES, CAPACITY, COMMITTABLE, Components
from softsplit.cases.formats.pypsa.fields import IF_COMMITTABLE, table_of
from softsplit.cases.formats.pypsa.files import BLANKS_KEY, NOTES_KEY
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Bools

# What a type sets, so that a blank or a value of the branch's own does not count.
_SET_BY_TYPE = {
    "Line": ("r", "x", "b"),
    "Transformer": ("r", "x", "g", "b", "s_nom", "phase_shift", "tap_side", "tap_ratio"),
}
_ONLY_WITH_TYPE = ("length", "tap_position")
_ONLY_IF_COMMITTABLE = (*IF_COMMITTABLE, "down_time_before", "min_down_time")
_ONLY_IF_EXTENDABLE = ("_nom_min", "_nom_max")


def kinds_in(components: Components) -> list[str]:
    """The kinds of component that the network has any of."""
    return [component.name for component in components.network.components.values() if len(component.static)]


def field_notes(components: Components) -> list[str]:
    """Notes on each attribute that is not modelled or not known, and that differs from its default."""
    notes = list(components.network.meta.get(NOTES_KEY, []))
    for kind in kinds_in(components):
        table = table_of(kind)
        component = components.network.components[kind]
        on = components.active(kind)
        columns = {name: values.to_numpy() for name, values in components.static(kind).items()}
        for attribute in series_in(components, kind):
            if attribute in component.defaults.index and not component.defaults.varying[attribute]:
                names = [str(name) for name in component.dynamic[attribute].columns]
                notes += note_on(kind, names, f"A time series of {attribute} is ignored, as in PyPSA")
            elif table.class_of(attribute) is None:
                is_given = components.static(kind).index.isin(component.dynamic[attribute].columns)
                columns[f"{attribute} (a time series)"] = is_given
            elif isinstance(table.class_of(attribute), NotModelled) and attribute in columns:
                columns[attribute] = components.series(kind, attribute)[0]
        if kind in COMMITTABLE:
            is_committable = components.flag(kind, "committable")
            columns |= {name: np.where(is_committable, columns[name], np.nan) for name in IF_COMMITTABLE}
        notes += left_out(table, components.named(kind), {name: values[on] for name, values in columns.items()})
        for attribute, curves in getattr(component, "piecewise", {}).items():  # from PyPSA 1.3
            names = [str(name) for name in curves.columns.unique(0)]
            notes += note_on(kind, names, f"Not modelled: the piecewise curve of {attribute}")
    return notes


def series_in(components: Components, kind: str) -> list[str]:
    """The attributes of which the network has a time series."""
    return [name for name, table in components.network.components[kind].dynamic.items() if len(table.columns)]


def blank_notes(components: Components) -> list[str]:
    """Notes on the blank cells of attributes that are read. Call it last, as it knows only of series that were read."""
    network = components.network
    notes = []
    for kind in kinds_in(components):
        table = network.components[kind].static
        in_file = network.meta.get(BLANKS_KEY, {}).get(kind, {})
        for attribute, default in defaults_of(network, kind).items():
            if isinstance(default, str) or attribute not in table or table_of(kind).class_of(attribute) != Use.READ:
                continue
            # PyPSA reads a name such as 07 as 7, so a file's name may not be in the table.
            blank = [*table.index[table[attribute].isna()], *in_file.get(attribute, [])]
            if blank:
                unused = set(table.index[~_counts(components, kind, attribute)])
                names = [name for name in blank if name not in unused]
                notes += note_on(kind, names, f"An empty {attribute} is read as PyPSA's default, {_shown(default)}")
    return notes + gap_notes(components)


def gap_notes(components: Components) -> list[str]:
    """Notes on the blanks in the time series that have been read."""
    notes = []
    for (kind, attribute), has_gap in components.gaps.items():
        remark = f"A gap in the time series of {attribute} takes the static value, or else PyPSA's default"
        notes += note_on(kind, components.named(kind, has_gap), remark)
    return notes


def _shown(default: Any) -> str:
    return str(default) if isinstance(default, bool | np.bool_) else f"{default:g}"


def _counts(components: Components, kind: str, attribute: str) -> Bools:
    """The components for which the static value of an attribute has an effect."""
    table = components.static(kind)
    counts = components.active(kind)
    if attribute in series_in(components, kind):
        counts &= ~table.index.isin(components.network.components[kind].dynamic[attribute].columns)
    if kind in BRANCHES and attribute in _SET_BY_TYPE[kind]:
        counts &= ~components.has_type(kind)
    if kind in BRANCHES and attribute in _ONLY_WITH_TYPE:
        counts &= components.has_type(kind)
    if attribute in _ONLY_IF_COMMITTABLE:
        counts &= components.flag(kind, "committable")
    if attribute.endswith(_ONLY_IF_EXTENDABLE):
        counts &= components.flag(kind, f"{CAPACITY[kind]}_extendable")
    if kind.endswith("Type"):
        branches = kind.removesuffix("Type")
        counts &= table.index.isin(components.static(branches).type[components.active(branches)])
    is_coordinate = kind == "Bus" and attribute in ("x", "y")
    return counts & (not is_coordinate)


def model_notes(components: Components) -> list[str]:
    """Notes on what is read, but otherwise than PyPSA's optimisation of all snapshots would."""
    notes = []
    n_snapshots = len(components.network.snapshots)
    if n_snapshots > 1:
        notes.append(
            f"The grid is the first of {n_snapshots:,} snapshots; as a time series, the network gives them all."
        )
    if (hours := components.weighting("objective")[0, 0]) != 1:
        notes.append(f"Costs are those of one hour; the snapshot's weighting of {hours:g} is ignored.")

    def add(kind: str, chosen: Any, remark: str) -> None:
        notes.extend(note_on(kind, components.named(kind, chosen), remark))

    capacity = "optimised" if components.is_optimised else "present"
    for kind, nominal in CAPACITY.items():
        remark = f"Extendable components keep their {capacity} capacity, and capital costs are ignored"
        add(kind, components.flag(kind, f"{nominal}_extendable"), remark)
    for kind in ("StorageUnit", "Store"):
        add(kind, True, "Storage gives or takes what its initial charge allows within one snapshot")
    for kind in COMMITTABLE:
        ramps = [components.series(kind, f"ramp_limit_{way}")[0] for way in ("up", "down")]
        remark = "Ramp limits hold only from p_init to the first snapshot, and not between snapshots or after an outage"
        add(kind, ~np.isnan(ramps).all(axis=0), remark)
    if n_snapshots > 1:
        has_limit = np.isfinite([components.column("Generator", f"e_sum_{end}") for end in ("min", "max")]).any(axis=0)
        add("Generator", has_limit, "e_sum_max limits each snapshot alone and not their sum, and e_sum_min is ignored")
    add("Link", components.series("Link", "efficiency")[0] < 1, "The efficiency of links is 1 in DC studies")
    add("Bus", ~components.static("Bus").carrier.isin(["AC", "DC"]), "Buses of other carriers than DC are read as AC")
    remark = "The conductance of shunts draws power, as in PyPSA's power flow; its optimisation ignores it"
    add("ShuntImpedance", components.column("ShuntImpedance", "g") != 0, remark)
    return notes
