import os
import subprocess
import sys

import pytest

PROGRAM = """
import multiprocessing
from softsplit.cases import load_case
from softsplit.oracle import solve
from softsplit.oracle.lp.linear import new_highs

def cost(mode):
    options = {"contingencies": "line:1-2,line:2-5", "method": "extensive", "workers": 1}
    return round(solve(load_case("case5", load_scale=1.2), mode, gap=1e-6, **options).objective, 2)

highs = new_highs(threads=2)  # as on any machine with four cores or more
highs.addVar(0, 1)
highs.run()
expected = cost("ntrdcc-c")
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(cost, ["ntrdcc-c"]).get(timeout=30) == expected
assert cost("ntrdcc-c") == expected
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_solves_a_milp_after_its_parent_used_highs():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
