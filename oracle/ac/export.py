"""Each state of a plan as a solved MATPOWER case."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from softsplit.cases.ac_data import DEFAULT_KV, ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS
from softsplit.cases.columns import Floats, Ints
from softsplit.cases.formats.matpower.writer import case_text
from softsplit.common.locks import locked
from softsplit.common.manifest import Manifest, set_aside
from softsplit.common.storage import PathLike, check_writable, remove_output, unwritable
from softsplit.oracle.ac.flow.inputs import VoltageBand
from softsplit.oracle.ac.flow.limits import violations
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.flow.sources import Sources
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.model.ac_plan import BASE
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import joined

#: Every exported file says this in its second line, and names its state in the third.
_MARK = "A state exported by softsplit, format version 1"
#: MATLAB runs a case as a function, whose name has at most 63 characters. The rest is room for a counter.
_LONGEST_NAME = 55
#: MATPOWER's own functions index the generator table up to this many columns.
_GEN_WIDTH = 21
_NO_ANGLE_LIMIT_DEG = 360


def pypower_case(
    solution: PathLike | Solution, state: str = BASE, *, case: Any = None, voltage_band: VoltageBand = None
) -> dict[str, Any]:
    """One state as a solved PYPOWER case, which `runpf` reproduces.

    An open coupler is a second bus, and converter modules are generators. Each island has a reference bus. A dead
    bus has type 4, as has a bus-bar that fails. rateA, Vmin and Vmax are the limits of this state. So are Qmin and
    Qmax on a capability curve, and a limit on current is given in MVA at this state's voltage.

    Args:
        solution: A solution, or the path of a plan file. A repaired plan is exported as repaired.
        state: `base`, or the name of a contingency.
        case: As for `check_ac`.
        voltage_band: As for `check_ac`.

    Returns:
        `baseMVA`, `bus`, `gen` and `branch`, the names of their rows, and `success`, which is False for a state
        that diverges. That one holds its schedule and a flat start.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> state = pypower_case(solve(load_case("case5"), "dcc", workers=1), "line:1-2")
        >>> state["bus"].shape, state["gen_name"][-1]
        ((10, 13), 'converter:7')
    """
    return _solved_case(StoredStates(solution, case, voltage_band), state)[0]


def export_states(
    solution: PathLike | Solution,
    out: PathLike,
    *,
    case: Any = None,
    voltage_band: VoltageBand = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Write every state as a MATPOWER file: `base.m`, and `line_1_2.m` for the contingency `line:1-2`.

    The cases are those of `pypower_case`. The head of each file names its state and says whether it is clean.

    Args:
        solution: A solution, or the path of a plan file.
        out: The folder to write to.
        case: As for `check_ac`.
        voltage_band: As for `check_ac`.
        overwrite: Write into a folder that is not empty, and remove the unchanged states of an earlier export.
            Any other file stays. One whose name is needed moves to a subfolder, with a warning.
        progress: Called with the number of states written, and their total.

    Returns:
        The files: that of `base`, then one for each contingency in the study's order.
    """
    stored = StoredStates(solution, case, voltage_band)
    folder = Path(out)
    paths = [folder / f"{name}.m" for name in _file_names(stored.names)]
    with locked(folder):
        check_writable(folder, folder=True, overwrite=overwrite)
        try:
            manifest = Manifest(folder)
            _clear_earlier_export(manifest, paths)
            base_last = reversed(list(zip(stored.names, paths, strict=True)))  # base.m marks a complete folder
            for done, (name, path) in enumerate(base_last, start=1):
                tables, flow = _solved_case(stored, name)
                manifest.write(path, case_text(tables, path.stem, _comment(stored, name, flow)))
                if progress is not None:
                    progress(done, len(paths))
        except OSError as error:
            raise unwritable(folder, error) from error
    return paths


def _clear_earlier_export(manifest: Manifest, new_paths: Sequence[Path]) -> None:
    """Earlier states would pass for states of this plan. Only those that are known to be unchanged are deleted."""
    needed = set(new_paths)
    files = [path for path in manifest.folder.glob("*.m") if path.is_file()]
    files.sort(key=lambda path: (path.stem != BASE, path))  # base.m goes first, as it vouches for the others
    unchanged, in_the_way, edited = [], [], []
    for path in files:
        if manifest.is_unchanged(path):
            unchanged.append(path)
        elif path in needed or (not manifest.lists(path) and _is_exported(path)):
            in_the_way.append(path)
        elif manifest.lists(path):
            edited.append(path)
    if in_the_way:
        aside = set_aside(manifest.folder, in_the_way)
        names = joined([path.name for path in in_the_way])
        warnings.warn(f"Files that may hold your changes are kept in {aside}: {names}.", stacklevel=3)
    if edited:
        names = joined([path.name for path in edited])
        warnings.warn(f"Edited files stay in {manifest.folder}, but are no states of this plan: {names}.", stacklevel=3)
    for path in unchanged:
        remove_output(path)
    manifest.forget(files)


def _file_names(states: Iterable[str]) -> list[str]:
    """Names that MATLAB can call, and that differ also where the file system ignores case."""
    names: dict[str, None] = {}
    for state in states:
        stem = re.sub(r"[^a-z0-9]+", "_", state.lower()).strip("_")[:_LONGEST_NAME]
        name = stem
        count = 1
        while name in names:
            count += 1
            name = f"{stem}__{count}"
        names[name] = None
    return list(names)


def _is_exported(path: Path) -> bool:
    """Whether a file has the head of an export and the name of its state. A copy under another name has not."""
    try:
        with open(path, errors="replace") as file:
            _, mark, state = (file.readline(1000).strip() for _ in range(3))
    except OSError:
        return False
    (stem,) = _file_names([state.removeprefix("% State: ")])
    return mark == f"% {_MARK}" and re.fullmatch(rf"{stem}(__\d+)?", path.stem) is not None


def _comment(stored: StoredStates, name: str, flow: PowerFlow | None) -> str:
    found = violations(flow)
    verdict = f"NOT clean: {found[0]}" if found else "clean"
    plan = "DC plan" if stored.repair is None else "repaired plan"
    return f"{_MARK}\nState: {name}\nGrid: {stored.problem.grid.name}, {stored.problem.mode}, {plan}\nResult: {verdict}"


def _solved_case(stored: StoredStates, name: str) -> tuple[dict[str, Any], PowerFlow | None]:
    topology, solved = stored.solve(name)
    flow = solved or _flat_start(Sources(topology, stored.point, stored.schedule(name)))
    network = topology.network
    grid = network.grid
    problem = network.problem
    nodes = np.concatenate([np.arange(grid.n_bus), grid.n_bus + np.flatnonzero(topology.parted)])
    number = np.concatenate([grid.bus_id, grid.bus_id.max() + 1 + np.arange(problem.n_couplers)])
    is_unit = np.concatenate([np.ones(grid.n_gen, bool), np.tile([True, problem.modular], grid.n_converter)])
    tables = {
        "version": "2",
        "baseMVA": network.base_mva,
        "bus": _bus_table(flow, number)[nodes],
        "gen": _gen_table(flow, number)[is_unit],
        "branch": _branch_table(flow, number),
        "bus_name": np.array(network.node_names, object)[nodes],
        "gen_name": np.array(network.source_names, object)[is_unit],
        "branch_name": np.array(network.branch_names, object),
        "success": solved is not None,
    }
    return tables, solved


def _flat_start(sources: Sources) -> PowerFlow:
    """What stands in for a state that diverges, so that another tool can try it."""
    voltage = sources.node_setpoint_pu.astype(complex)
    node_mvar = np.clip(0.0, sources.node_min_mvar, sources.node_max_mvar)
    no_loss_mw = np.zeros(len(sources.share))
    no_slack_mw = np.zeros(sources.topology.n_islands)
    return PowerFlow(sources, voltage, node_mvar, sources.scheduled_mw, no_loss_mw, no_slack_mw, 0.0)


def _columns(*columns: Any) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def _bus_table(flow: PowerFlow, number: Ints) -> Floats:
    sources = flow.sources
    topology = flow.topology
    network = topology.network
    ac = network.ac
    kind = np.where(sources.regulates, PV_BUS, PQ_BUS)
    kind[~sources.live_node] = ISOLATED_BUS
    output_mw = topology.at_nodes(np.abs(flow.source_mw))
    angle_deg = np.zeros(network.n_nodes)
    for island in np.flatnonzero(sources.live_island):
        inside = topology.island == island
        candidates = np.flatnonzero(inside & sources.regulates)
        reference = candidates[np.argmax(output_mw[candidates])]
        kind[reference] = REFERENCE_BUS
        angle_deg[inside] = np.angle(flow.voltage[inside] / flow.voltage[reference], deg=True)

    # MATPOWER's branch has no shunts of its own but the charging, so any others join those of its buses.
    shunt_mva = sources.shunt_mva.conj()
    from_pu = (ac.from_g_pu + 1j * ac.from_b_pu) / ac.tap_ratio**2
    to_pu = ac.to_g_pu + 1j * ac.to_b_pu
    np.add.at(shunt_mva, topology.end_node, network.base_mva * topology.branch_on * np.array([from_pu, to_pu]))
    kv = ac.bus_kv[network.node_bus]
    area = zone = 1
    return _columns(
        *(number, kind, sources.load_mva.real, sources.load_mva.imag, shunt_mva.real, shunt_mva.imag, area),
        *(flow.voltage_pu, angle_deg, np.where(kv > 0, kv, DEFAULT_KV), zone, topology.max_pu, topology.min_pu),
    )


def _gen_table(flow: PowerFlow, number: Ints) -> Floats:
    """Vg is the voltage that was reached, so a source at a Q limit gives the same flow with or without limits."""
    sources = flow.sources
    topology = flow.topology
    network = topology.network
    low_mw, high_mw = (np.repeat(limit, 2) for limit in network.problem.converter_range_mw)
    gen_min_mw = network.grid.gen_min_mw if topology.outage is None else np.minimum(network.grid.gen_min_mw, 0.0)
    # A module's limits are on its power before losses.
    module_share = sources.share[network.modules]
    min_mw = np.concatenate([gen_min_mw, module_share * low_mw]) - flow.terminal_loss_mw
    max_mw = np.concatenate([sources.gen_max_mw, module_share * high_mw]) - flow.terminal_loss_mw
    node = topology.source_node
    table = _columns(
        *(number[node], flow.source_mw, sources.source_mvar(flow.node_mvar), sources.max_mvar, sources.min_mvar),
        *(flow.voltage_pu[node], network.base_mva, sources.running, max_mw, min_mw),
    )
    return np.pad(table, ((0, 0), (0, _GEN_WIDTH - table.shape[1])))


def _rating_mva(flow: PowerFlow) -> Floats:
    """MATPOWER has one MVA limit for both ends. Where theirs differ, this is the one that gives the same loading."""
    from_mva, to_mva = flow.end_limit_mva
    rating_mva = np.minimum(from_mva, to_mva)
    differ = (from_mva != to_mva) & (flow.loading > 0)
    rating_mva[differ] = np.abs(flow.end_mva).max(axis=0)[differ] / flow.loading[differ]
    return np.where(np.isinf(rating_mva), 0.0, rating_mva)


def _branch_table(flow: PowerFlow, number: Ints) -> Floats:
    topology = flow.topology
    ac = topology.network.ac
    shift_deg = np.degrees(topology.shift_rad)
    rating_mva = _rating_mva(flow)
    ratio = np.where((ac.tap_ratio == 1) & (shift_deg == 0), 0.0, ac.tap_ratio)  # 0 marks a line
    in_service = topology.branch_on & flow.sources.live_node[topology.end_node[0]]
    return _columns(
        *(*number[topology.end_node], ac.resistance_pu, ac.reactance_pu, ac.charging_pu),
        *(rating_mva, rating_mva, rating_mva, ratio, shift_deg, in_service, -_NO_ANGLE_LIMIT_DEG, _NO_ANGLE_LIMIT_DEG),
    )
