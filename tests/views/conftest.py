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
