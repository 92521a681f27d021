import pytest

from softsplit.cases import load_case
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
