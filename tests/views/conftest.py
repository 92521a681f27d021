import numpy as np
import pytest

from softsplit.cases import load_case
from softsplit.cases.names import branch_names
from softsplit.oracle import solve


@pytest.fixture(scope="session")
def operated():
    """A plan under the operator's settings, with a lost generator, a lost DC branch and several outages at once."""
    return solve(
        load_case("case5", load_scale=1.2),
        preset="operator",
        emergency_rating=1.1,
        contingencies="line:1-2,gen:1,dcline:1-2,line:2-5+gen:2+converter:2/1",
        compare=True,
        gap=0.05,
        workers=1,
    )


@pytest.fixture(scope="session")
def strict():
    """A plan under the preset `strict` with bus-bar faults, weights, and a short-term limit that it cannot keep."""
    return solve(
        load_case("case5", load_scale=1.2, costs="redispatch"),
        preset="strict",
        short_term_rating=1,
        contingencies="line:1-2,line:1-3,gen:1,busbar:2",
        weight={"line:1-2": 0.001, "line:1-3": 0.5, "gen:1": 0.25, "busbar:2": 0.01},
        compare=True,
        gap=0.05,
        workers=1,
    )


@pytest.fixture(scope="session")
def shifted():
    """A plan that presets two shifters with taps. After line:7-8 it opens line:8-9 and moves that of line:7-10."""
    grid = load_case("case5", load_scale=1.2)
    shifters = [branch_names(grid).index(name) for name in ("line:2-5", "line:7-10")]
    range_deg = np.full((grid.n_branch, 2), np.nan)
    range_deg[shifters] = [-1, 1]
    grid = grid.replace(
        shift_range_deg=range_deg,
        tap_branch_id=np.repeat(grid.branch_id[shifters], 5),
        tap_position=np.tile(np.arange(-2, 3), 2),
        tap_shift_deg=np.tile(np.linspace(-1, 1, 5), 2),
    )
    return solve(
        grid,
        switchable_lines="line:1-2,line:3-4,line:8-9",
        phase_shifters="file",
        contingencies="line:1-2,line:2-3,line:2-4,line:2-5,line:7-8",
        compare=True,
        workers=1,
    )
