"""A grid and its states as compact data for the page. `static/states.js` unpacks them.

A large plan has millions of flows. So each state is stored as whole numbers, as its difference from the state before
it, and each row of the table is compressed by itself. The browser then unpacks only the row that is chosen.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from softsplit.cases.grid import ZERO_LIMIT_MW, Floats, Ints, nonzero_limit
from softsplit.cases.names import (
    branch_names,
    bus_names,
    converter_names,
    dc_branch_names,
    dc_bus_names,
    generator_names,
)
from softsplit.oracle import Problem
from softsplit.oracle.ac import AcState
from softsplit.oracle.ac.flow.limits import TOLERANCE
from softsplit.views.positions import bus_places
from softsplit.views.scene import Scene, rating_remark

_POWERS = ("flow", "acFlow", "dcFlow", "gen", "genChange", "demand", "shed", "dcLoad", "dcShed")
#: Powers are kept to 0.01 MW. Small ratings need more, to keep loadings to 0.01 %.
_LEAST_COUNTS_PER_MW = 100
_MOST_COUNTS_PER_MW = 1_000_000
_COUNTS_PER_RATING = 10_000
_OTHER_COUNTS = {"gamma": 10_000, "acLoading": 10_000, "voltage": 10_000, "open": 1, "section": 1, "outOfBand": 1}
#: Phase shifts are shown to a hundredth of a degree, and kept finer so that they round as in the steps.
_SHIFT_COUNTS = {"shift": 1_000_000, "plannedShift": 1_000_000, "shiftMoved": 1}
#: Keeps a solver's 99.9999999 from being cut to 99.99.
_NUDGE = 1 + 1e-8
#: Places are about 1 apart, and nobody zooms in by more than a thousand.
_PLACE_DIGITS = 3


class State(NamedTuple):
    """A scene under a caption. With `ac`, the page shows that power flow's loadings and voltages."""

    caption: str
    summary: str
    scene: Scene
    ac: AcState | None = None


def grid_data(problem: Problem) -> dict[str, Any]:
    """What all states of a study have in common: names, places, connections and ratings."""
    grid = problem.grid
    ac, dc = bus_places(grid)
    short_term_mw = problem.short_term_rating_mw
    to_nearest = KDTree(ac).query(ac, k=[2])[0] if grid.n_bus > 1 else [1.0]
    return {
        "name": grid.name,
        "bus": _placed(bus_names(grid), ac),
        "dcBus": _placed(dc_bus_names(grid), dc),
        "spacing": max(float(np.median(to_nearest)), 10.0**-_PLACE_DIGITS),
        "branch": {
            **_branches(branch_names(grid), grid.branch_from, grid.branch_to, problem.rating_mw),
            "emergencyRating": _limits(problem.emergency_rating_mw),
            "shortTermRating": None if short_term_mw is None else _limits(short_term_mw),
            "withCurrentLimit": [] if grid.ac is None else np.flatnonzero(grid.ac.has_current_limit).tolist(),
        },
        "zeroLimit": ZERO_LIMIT_MW,
        "dcBranch": _branches(dc_branch_names(grid), grid.dc_branch_from, grid.dc_branch_to, grid.dc_rating_mw),
        "gen": {"name": generator_names(grid), "bus": grid.gen_bus.tolist()},
        "converter": {
            "name": converter_names(grid),
            "bus": grid.converter_bus.tolist(),
            "dcBus": grid.converter_dc_bus.tolist(),
            "rating": problem.converter_rating_mw.tolist(),
        },
        "substations": [int(bus) for bus in problem.substations],
        "switchableLines": [int(branch) for branch in problem.switchable_lines],
        "shifters": [int(branch) for branch in problem.phase_shifters],
        "elements": [[element.kind, int(element.index)] for element in problem.elements],
        "isModular": problem.modular,
        "hasReserve": bool(problem.reserve),
        "ratingRemark": rating_remark(problem),
    }


def _placed(names: list[str], places: Floats) -> dict[str, Any]:
    x, y = places.round(_PLACE_DIGITS).T
    return {"name": names, "x": x.tolist(), "y": y.tolist()}


def _branches(names: list[str], starts: Ints, ends: Ints, rating_mw: Floats) -> dict[str, Any]:
    return {"name": names, "from": starts.tolist(), "to": ends.tolist(), "rating": _limits(rating_mw)}


def _limits(rating_mw: Floats) -> list[float | None]:
    return [None if math.isinf(rating) else rating for rating in rating_mw.tolist()]


def lost_equipment(scene: Scene) -> dict[str, list[int]]:
    """The positions of what has failed, by kind. Module m of converter c is 2c + m, and so are bus-bars."""
    losses = scene.topology.losses
    modules = [2 * i + module for i in losses.converters for module in scene.lost_modules(i)]
    lost = {"line": losses.branches, "dcline": losses.dc_branches, "gen": losses.gens, "module": modules}
    lost |= {"load": losses.loads, "busbar": [2 * bus + side for bus, side in scene.lost_sections]}
    return {kind: [int(i) for i in positions] for kind, positions in lost.items()}


def compressed(content: object) -> str:
    """JSON, deflated, as base64."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


class Packer:
    """Turns the states of one study into whole numbers."""

    def __init__(self, problem: Problem) -> None:
        ratings_mw = np.concatenate([nonzero_limit(problem.rating_mw), problem.grid.dc_rating_mw])
        needed = _COUNTS_PER_RATING / ratings_mw.min(initial=np.inf)
        counts_per_mw = 10 ** math.ceil(math.log10(min(max(needed, _LEAST_COUNTS_PER_MW), _MOST_COUNTS_PER_MW)))
        self.counts_per_unit = dict.fromkeys(_POWERS, counts_per_mw) | _OTHER_COUNTS | _SHIFT_COUNTS
        self.counts_per_unit["module"] = _MOST_COUNTS_PER_MW  # the page adds two of them up to a set-point

    def counts(self, state: State) -> dict[str, Ints]:
        """Each array of a state, flat, in steps of 1 / `counts_per_unit`.

        The rest is cut off. If it were rounded, the page would round twice, and show 22.047 MW as 22.1.
        """
        return {
            name: np.trunc(np.ravel(values) * self.counts_per_unit[name] * _NUDGE).astype(np.int64)
            for name, values in _arrays(state).items()
        }

    def chain(self, states: Sequence[State | None], reference: Mapping[str, Ints]) -> list[dict[str, Any] | None]:
        """Each state as its differences from the one before, or from the reference. None stands for no difference."""
        latest = dict(reference)
        packed: list[dict[str, Any] | None] = []
        for state in states:
            if state is None:
                packed.append(None)
                continue
            arrays = {}
            for name, counts in self.counts(state).items():
                change = counts - latest.get(name, 0)
                arrays[name] = change.tolist() if change.any() or name not in latest else None
                latest[name] = counts
            words = {"caption": state.caption, "summary": state.summary}
            packed.append(words | {"isBeforeAction": state.scene.is_before_action, "arrays": arrays})
        return packed


def _arrays(state: State) -> dict[str, Any]:
    scene = state.scene
    if scene.point is None or scene.gen_mw is None:
        raise ValueError("A page needs scenes that have their `point` and `gen_mw`.")
    arrays = {
        "section": scene.section,
        "open": scene.opened,
        "flow": scene.flow_mw,
        "dcFlow": scene.dc_flow_mw,
        "module": scene.module_mw,
        "gamma": scene.gamma,
        "gen": scene.gen_mw,
        "genChange": scene.gen_change_mw,
        "demand": scene.point.demand_mw - scene.shed_mw if scene.served_mw is None else scene.served_mw,
        "shed": scene.shed_mw,
        "dcLoad": scene.point.dc_load_mw - scene.dc_cut_mw,
        "dcShed": scene.dc_cut_mw,
    }
    if scene.problem.phase_shifters:
        arrays["plannedShift"], arrays["shift"] = scene.shifts_deg
        arrays["shiftMoved"] = scene.moved_shifters
    if state.ac is not None:
        arrays["acFlow"] = state.ac.flow_mw
        arrays["acLoading"] = state.ac.loading
        arrays["voltage"] = np.nan_to_num(state.ac.voltage_pu)  # a dead bus reads 0
        arrays["gen"] = state.ac.gen_mw
        low_pu, high_pu = state.ac.band_pu.T[:, :, None]
        excess_pu = np.maximum(low_pu - state.ac.voltage_pu, state.ac.voltage_pu - high_pu)
        arrays["outOfBand"] = excess_pu > TOLERANCE["voltage"]
    return arrays
