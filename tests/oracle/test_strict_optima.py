"""Optima under the settings of what a plan must survive, from a separate, literal transcription of the model."""

import pytest
from test_operator_optima import check

SUM = "--objective sum --weight 1"
# The case, its flags, the number of contingencies, and the optimum in $.
ROWS = [
    ("case5", f"--mode dcc --load-scale 1.2 {SUM}", 16, 60165.115),
    ("case5", "--mode dcc --load-scale 1.2 --objective sum --weight 0.02", 16, 1853.042),
    ("case5", f"--mode ntrdcc-n --load-scale 1.2 {SUM}", 16, 28334.752),
    ("case5", "--mode ntrdcc-n --load-scale 1.2 --objective sum --weight 0.02", 16, 1216.435),
    ("case5", f"--mode ntrdcc-c --load-scale 1.2 {SUM}", 18, 8663.000),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --objective sum --weight 0.02", 18, 823.000),
    ("case5", "--mode dcc --load-scale 1.2 --short-term-rating 1.05", 16, 20497.769),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --short-term-rating 1.05", 18, 12652.708),
    ("case5", f"--mode dcc --load-scale 1.15 --short-term-rating 1.05 {SUM}", 16, 16517.513),
    ("case5", "--mode ntrdcc-n --load-scale 1.00 --contingencies n-1,busbars", 20, 79707.966),
    ("case5", f"--mode ntrdcc-n --load-scale 1.00 {SUM} --reserve 0.2 --contingencies n-1,busbars", 20, 70229.863),
    ("case5", "--mode ntrdcc-c --load-scale 1.00 --contingencies n-1,busbars", 22, 79707.966),
    ("case5", f"--mode ntrdcc-c --load-scale 1.00 {SUM} --reserve 0.2 --contingencies n-1,busbars", 22, 70165.000),
    ("case39", f"--mode dcc --loading stressed {SUM}", 47, 1368617.004),
    ("case39", "--mode dcc --loading stressed --objective sum --weight 0.1 --short-term-rating 1.5", 47, 299964.621),
    (
        "pglib_opf_case14_ieee",
        f"--mode ntr --reserve 0.2 {SUM} --short-term-rating 1.5 --contingencies n-1,generators",
        21,
        288857.090,
    ),
    ("pglib_opf_case14_ieee", f"--mode ntr --reserve 0.2 {SUM} --contingencies n-1,busbars", 21, 122757.090),
    ("pglib_opf_case30_ieee", f"--mode dcc --reserve 0.2 {SUM} --contingencies n-1,generators", 40, 433351.397),
    ("pglib_opf_case39_epri", f"--mode dcc --reserve 0.1 {SUM}", 37, 440266.537),
    ("pglib_opf_case57_ieee", "--mode dcc --reserve 0.2 --objective sum --weight 0.001", 79, 35192.839),
    (
        "pglib_opf_case57_ieee",
        "--mode dcc --reserve 0.2 --objective sum --weight 0.001 --short-term-rating 1.1",
        79,
        35533.447,
    ),
    ("pglib_opf_case118_ieee", f"--mode dcc --reserve 0.2 {SUM} --contingencies n-1,generators", 198, 846528.410),
    (
        "pglib_opf_case118_ieee",
        f"--mode dcc --reserve 0.2 {SUM} --short-term-rating 1.5 --contingencies n-1,generators",
        198,
        857661.537,
    ),
    ("case5", "--mode ntrdcc-c --load-scale 1.15 --switch-price 100", 18, 713.400),
    ("case5", f"--mode ntrdcc-c --load-scale 1.2 --switch-price 1500 {SUM}", 18, 20663.000),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --gamma 0.2", 18, 4850.589),
    ("case5", f"--mode ntrdcc-c --load-scale 1.2 --gamma 0.2 {SUM}", 18, 14703.000),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --move-price 100", 18, 2861.000),
    ("case5", "--mode ntrdcc-c --load-scale 1.2 --move-price 3000", 18, 8661.000),
    ("case5", "--mode ntrdcc-c --load-scale 1.00 --gamma 0.5", 18, 465.000),
    ("case5", f"--mode ntrdcc-n --load-scale 1.2 --move-price 100 --switch-price 100 {SUM}", 16, 29034.752),
    ("case5", "--mode dcc --load-scale 1.15 --switchable-lines lines", 16, 624.000),
    ("case5", "--mode dcc --load-scale 1.15 --phase-shifters line:2-3,line:7-8 --max-shift-deg 3", 16, 2594.969),
    ("case5", "--mode dcc --load-scale 1.2 --switchable-lines lines", 16, 3665.997),
    ("case5", "--mode dcc --load-scale 1.2 --phase-shifters line:2-3,line:7-8 --max-shift-deg 3", 16, 6953.733),
    ("case5", f"--mode dcc --load-scale 1.2 --switchable-lines lines {SUM}", 16, 24008.333),
    (
        "case5",
        f"--mode dcc --load-scale 1.2 --phase-shifters line:2-5,line:7-10 --max-shift-deg 3 {SUM}",
        16,
        14675.000,
    ),
    ("case39", "--mode dcc --loading stressed --phase-shifters line:2-3,line:13-14 --max-shift-deg 10", 47, 389188.823),
    (
        "pglib_opf_case39_epri",
        f"--mode dcc --reserve 0.1 {SUM} --switchable-lines line:4-14,line:3-4,line:17-18",
        37,
        385109.000,
    ),
    ("case5", "--mode dcc --load-scale 1.15 --switch-price 100 --switchable-lines lines", 16, 723.700),
]
pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def runs():
    for case, flags, count, optimum in ROWS:
        is_small = case in ("case5", "pglib_opf_case14_ieee", "pglib_opf_case30_ieee")
        for method in ("fast", "extensive", "paper") if is_small else ("fast",):
            is_hard_to_prove = "ntrdcc-n --load-scale 1.2" in flags and "sum" in flags
            marks = () if method == "fast" and not is_hard_to_prove else pytest.mark.slow
            yield pytest.param(case, flags, count, optimum, method, marks=marks, id=f"{method} {case} {flags}")


@pytest.mark.parametrize(("case", "flags", "count", "optimum", "method"), list(runs()))
def test_each_method_proves_the_reference_optimum(case, flags, count, optimum, method):
    check(case, f"{flags} --time-limit 300", count, optimum, method)  # so that a bound that stalls fails the test
