"""The lines and transformers of a PyPSA network, as a branch for each circuit."""

from typing import Any

import numpy as np

from softsplit.cases.formats.pypsa.components import BRANCHES, Components
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on
from softsplit.cases.grid import Floats, Ints

BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA
# A DC branch with a rating of 0 would be left out, while in PyPSA it still ties the voltages at its ends.
_NO_CAPACITY_MW = 1e-6
# No corridor has more circuits than this. A larger `num_parallel` stands for a whole region.
_MOST_CIRCUITS = 50


def circuit_counts(num_parallel: Floats) -> Ints:
    """How many branches each row becomes. A fraction is an equivalent and no count of circuits, so it stays one."""
    whole = np.round(num_parallel)
    is_count = np.isclose(num_parallel, whole) & (whole >= 1) & (whole <= _MOST_CIRCUITS)
    return np.where(is_count, whole, 1).astype(np.int64)


def circuit_names(name: str, n_circuits: int) -> list[str]:
    """`NAME`, `NAME#2` and so on."""
    return [name, *(f"{name}#{number}" for number in range(2, n_circuits + 1))]


def in_service(components: Components, kind: str) -> Any:
    """Which lines or transformers join two buses."""
    is_loop = components.bus_rows(kind, "bus0") == components.bus_rows(kind, "bus1")
    has_no_circuit = components.has_type(kind) & (components.column(kind, "num_parallel") == 0)
    return components.active(kind) & ~is_loop & ~has_no_circuit


def add_branches(components: Components, records: Records) -> Floats:
    """Add the AC and DC branches, and return each AC branch's reactance in PyPSA's linear flows, in radians per MW.

    A row's first circuit keeps its place, and the further circuits follow after all rows.
    """
    first_circuits = []
    further_circuits = []
    for kind in BRANCHES:
        counts = circuit_counts(components.column(kind, "num_parallel"))
        for name, count, circuit in zip(components.names(kind), counts, _circuits(components, kind), strict=True):
            first_circuits.append((name, circuit))
            further_circuits += [(further, circuit) for further in circuit_names(name, count)[1:]]
    reactances = []
    for name, (table, columns, linear_reactance) in first_circuits + further_circuits:
        records.add(table, name, **columns)
        if table == "branch":
            reactances.append(linear_reactance)
    return np.array(reactances, dtype=float)


def _circuits(components: Components, kind: str) -> list[tuple[str, dict[str, Any], float]]:
    """One circuit of each row: its table, its columns there, and its reactance in linear flows."""
    table = components.passive.components[kind].static
    starts = components.bus_rows(kind, "bus0")
    ends = components.bus_rows(kind, "bus1")
    is_dc = components.is_dc
    is_on = in_service(components, kind)
    counts = circuit_counts(components.column(kind, "num_parallel"))
    rating_mw = components.limit(kind, "s_max_pu")[0] / counts
    components.refuse(kind, is_dc[starts] != is_dc[ends], "it joins an AC bus to a DC bus. Make it a Link.")
    components.refuse(
        kind, components.column(kind, "num_parallel") < 0, "its num_parallel is negative. Give 0 or more."
    )
    shift_deg = np.zeros(len(table))
    if kind == "Transformer":
        problem = "its s_nom is 0, and its impedance is per unit of that. Give an s_nom or a type."
        components.refuse(kind, is_on & (table.s_nom == 0), problem)
        shift_deg = np.where(components.has_type(kind), table.phase_shift, components.series(kind, "phase_shift")[0])

    circuits: list[tuple[str, dict[str, Any], float]] = []
    for row, branch in enumerate(table.itertuples()):
        count = counts[row]
        if is_dc[starts[row]] and is_dc[ends[row]]:
            columns = {"fbusdc": starts[row] + 1, "tbusdc": ends[row] + 1, "r": branch.r_pu_eff * BASE_MVA * count}
            columns |= {"status": is_on[row], "rateA": rating_mw[row] or _NO_CAPACITY_MW}
            circuits.append(("branchdc", columns, 0.0))
        else:
            # A branch that is out of service may have an end at a DC bus, which the AC tables lack.
            start, end = (starts[row], ends[row]) if is_on[row] else [is_dc.argmin()] * 2
            columns = {"fbus": start + 1, "tbus": end + 1, "angle": shift_deg[row], **_pi_section(branch, count)}
            columns |= {"status": is_on[row], "rateA": rating_mw[row], "zero_limit": is_on[row] and not rating_mw[row]}
            circuits.append(("branch", columns, branch.x_pu_eff * count))
    return circuits


def _pi_section(branch: Any, n_circuits: int) -> dict[str, float]:
    """The columns of one of a row's circuits, with the tap moved to the from end as MATPOWER has it."""
    tap = getattr(branch, "tap_ratio", 1.0) or 1.0
    # Seen from the other side of an ideal transformer, an impedance grows with the square of its ratio.
    tap_at_to_end = getattr(branch, "tap_side", 0) == 1
    per_unit = n_circuits * BASE_MVA * (tap**2 if tap_at_to_end else 1)
    return {
        "r": branch.r_pu * per_unit,
        "x": branch.x_pu * per_unit,
        "b": branch.b_pu / per_unit,
        "from_g_pu": branch.g_pu / per_unit / 2,
        "to_g_pu": branch.g_pu / per_unit / 2,
        "ratio": 1 / tap if tap_at_to_end else tap,
    }


def branch_notes(components: Components) -> list[str]:
    """What a user might not expect of the way in which PyPSA's lines and transformers are read."""
    notes = []
    for kind in BRANCHES:
        table = components.passive.components[kind].static
        is_on = in_service(components, kind)
        has_type = components.has_type(kind)
        num_parallel = components.column(kind, "num_parallel")
        is_split = circuit_counts(num_parallel) > 1
        found = {
            "A branch whose s_nom or s_max_pu is 0 carries nothing, as in PyPSA's optimisation": (
                is_on & (components.limit(kind, "s_max_pu")[0] == 0)
            ),
            "A branch that ends where it starts, or that has a type and a num_parallel of 0, is left out": ~is_on,
            "A num_parallel that is no count of circuits gives one branch, which fails as a whole": (
                is_on & (num_parallel > 1) & ~np.isclose(num_parallel, 1) & ~is_split
            ),
            "Without a type, the impedance and s_nom are those of all num_parallel circuits together, as in PyPSA": (
                is_split & ~has_type
            ),
            "PyPSA divides the flow on DC lines by their resistance. For the same, set dc_grid to resistive": (
                components.is_dc[components.bus_rows(kind, "bus0")]
            ),
        }
        if kind == "Transformer":
            own_shift_deg = components.series(kind, "phase_shift")[0]
            own_tap = components.column(kind, "tap_ratio")
            is_overridden = (own_shift_deg != 0) & (own_shift_deg != table.phase_shift)
            is_overridden |= (own_tap != 1) & ~np.isclose(own_tap, table.tap_ratio)
            found |= {
                "Phase shifts apply, as in PyPSA's power flow; its optimisation ignores them in some versions": (
                    np.where(has_type, table.phase_shift, own_shift_deg) != 0
                ),
                "A type's phase shift and tap take the place of phase_shift and tap_ratio, as in PyPSA": (
                    has_type & is_overridden
                ),
                "A type's s_nom is the rating of all num_parallel transformers together, as in PyPSA": (
                    has_type & (num_parallel > 1)
                ),
            }
        for remark, chosen in found.items():
            notes += note_on(kind, components.named(kind, chosen), remark)
    return notes
