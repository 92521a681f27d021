"""Optima under the operator's settings, from a separate, literal transcription of the model."""

import pytest

from softsplit.cases import load_case
from softsplit.oracle import solve, verify

EVERYTHING = (
    "--emergency-rating C --reserve 0.2 --converter-outage droop --dc-grid resistive --contingencies n-1,generators"
)
# The case, its flags, the number of contingencies, and the optimum in $ (None if the study is infeasible).
ROWS = [
    ("case5", "--mode scopf --load-scale 1.2 --emergency-rating 1.05", 16, None),
    ("case5", "--mode scopf --load-scale 1.2 --reserve 0.02", 16, None),
    ("case5", f"--mode scopf --load-scale 1.2 {EVERYTHING}", 20, 114727.449),
    ("case5", "--mode dcc --load-scale 1.2 --emergency-rating 1.05", 16, 6036.471),
    ("case5", "--mode dcc --load-scale 1.2 --reserve 0.02", 16, 10626.392),
    ("case5", f"--mode dcc --load-scale 1.2 {EVERYTHING}", 20, 90329.0),
    ("case5", "--mode ntr --load-scale 1.2 --emergency-rating 1.05", 16, None),
    ("case5", "--mode ntr --load-scale 1.2 --reserve 0.02", 16, None),
    ("case5", f"--mode ntr --load-scale 1.2 {EVERYTHING}", 20, 97633.068),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --emergency-rating 1.05", 18, 659.5),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --reserve 0.02", 18, 2653.98),
    ("case5", f"--mode ntrdcc-c --load-scale 1.2 {EVERYTHING}", 22, 64479.203),
    ("case5", "--mode scopf --load-scale 1.2 --converter-outage droop", 16, 10633.412),
    ("case5", "--mode ntr --load-scale 1.2 --converter-outage droop", 16, 4850.589),
    ("case24", "--mode scopf --converter-outage droop", 82, 67946.669),
    ("case39", "--mode scopf --converter-outage droop", 47, 248664.955),
    ("case67", "--mode scopf --converter-outage droop", 111, 696117.996),
    ("case39", "--mode dcc --loading stressed --emergency-rating 1.15", 47, 380905.618),
    ("case39", "--mode dcc --loading stressed --reserve 0.2", 47, 323944.039),
    ("case39", "--mode dcc --loading stressed --dc-grid resistive", 47, 441814.035),
    ("case39", "--mode dcc --loading stressed --contingencies n-1,-islanding", 45, 305152.868),
    ("case39", "--mode dcc --loading stressed --reserve 0.1 --contingencies n-1,generators", 57, 729030.248),
    ("case39", f"--mode dcc --loading stressed {EVERYTHING}", 57, 696163.781),
    ("case24", "--mode scopf --loading stressed --emergency-rating C", 82, 114770.725),
    ("case24", f"--mode scopf --loading stressed {EVERYTHING}", 145, 170522.611),
    ("case24", "--mode dcc --loading stressed --emergency-rating C", 82, 109718.439),
    ("case24", f"--mode dcc --loading stressed {EVERYTHING}", 145, 154084.148),
    ("pglib_opf_case30_ieee", "--mode dcc --reserve 0.2", 38, 62326.648),
    ("pglib_opf_case30_ieee", "--mode dcc --reserve 0.2 --contingencies n-1,generators", 40, 199726.648),
    ("pglib_opf_case118_ieee", "--mode dcc --contingencies n-1,-islanding", 177, 197134.53),
    (
        "pglib_opf_case118_ieee",
        "--mode dcc --reserve 0.2 --emergency-rating 1.2 --contingencies n-1,-islanding",
        177,
        116287.905,
    ),
]
pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def arguments(flags):
    words = flags.split()
    values = [float(word) if word[0].isdigit() else word for word in words[1::2]]
    return dict(zip((flag[2:].replace("-", "_") for flag in words[::2]), values, strict=True))


def check(case, flags, count, optimum, method):
    settings = arguments(flags)
    grid = load_case(case, settings.pop("loading", "nominal"), load_scale=settings.pop("load_scale", 1.0))
    solution = solve(grid, method=method, gap=1e-6, workers=1, **settings)
    assert solution.n_contingencies == count
    if optimum is None:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, rel=2e-6)
    assert solution.lower_bound <= optimum + 1e-3
    assert verify(solution) == []


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row[0]} {row[1]}")
def test_fast(row):
    check(*row, "fast")


def quick(case, flags, *_):
    return case == "case5" and "ntr" not in flags and ("generators" in flags or "droop" in flags)


@pytest.mark.parametrize("method", ["paper", "extensive"])
@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=() if quick(*row) else pytest.mark.slow, id=f"{row[0]} {row[1]}")
        for row in ROWS
        if row[0] in ("case5", "case39", "pglib_opf_case30_ieee")
    ],
)
def test_the_pyomo_methods(row, method):
    check(*row, method)
