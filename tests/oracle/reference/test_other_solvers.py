import shutil
import time
from types import SimpleNamespace

import pytest
from pyomo.opt import TerminationCondition

from softsplit.cases import InputError, load_case
from softsplit.oracle import Problem, SolverError, solve, verify
from softsplit.oracle.reference import pyomo_solver
from softsplit.oracle.reference.formulation import build_master

needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
OPTIMUM = 4850.589  # of case5 at 120 % load in mode ntrdcc-n
FEW = {"contingencies": "line:1-2,line:2-5,converters", "workers": 1}


@needs_glpk
@pytest.mark.parametrize("method", ["paper", "extensive"])
@pytest.mark.parametrize("gap", [1e-6, 0.5])
def test_glpk_gives_a_plan_and_a_valid_bound_at_any_gap(method, gap):
    grid = load_case("case5", load_scale=1.2)
    exact = solve(grid, "ntrdcc-n", gap=1e-6, **FEW).objective
    solution = solve(grid, "ntrdcc-n", method=method, solver="glpk", gap=gap, **FEW)
    assert solution.status == "optimal"
    assert solution.lower_bound <= exact + 1e-3 <= solution.objective + 2e-3
    assert verify(solution) == []


@needs_glpk
@pytest.mark.parametrize("mode", ["scopf", "ntr"])
def test_glpk_proves_a_study_infeasible(mode):
    solution = solve(load_case("case5", load_scale=1.2), mode, method="extensive", solver="glpk", workers=1)
    assert solution.status == "infeasible"


@needs_glpk
def test_glpk_at_its_time_limit_gives_no_error_and_no_wrong_bound():
    solution = solve(load_case("case5", load_scale=1.2), "ntrdcc-n", method="extensive", solver="glpk", time_limit=1.5)
    assert solution.status in ("time_limit", "optimal")
    assert solution.lower_bound is None or solution.lower_bound <= OPTIMUM + 1e-3


def test_the_bound_is_read_from_the_log_of_glpk():
    results = SimpleNamespace(solver=SimpleNamespace(), problem=SimpleNamespace())
    log = "+  10: mip = not found yet >= -inf (1; 0)\n+ 99: mip = 5.1e+03 >=   4.700000000e+03 7.8% (3; 1)\n"
    pyomo_solver._correct_from_glpk_log(results, log + "TIME LIMIT EXCEEDED; SEARCH TERMINATED")
    assert (results.solver.termination_condition, results.problem.lower_bound) == ("maxTimeLimit", 4700)


def use(monkeypatch, solver):
    monkeypatch.setattr(pyomo_solver, "make_solver", lambda name: solver)
    return build_master(Problem.define(load_case("case5"), "dcc"), [])


def test_a_second_try_gets_only_the_time_that_is_left(monkeypatch):
    limits = []

    def fail(model, load_solutions, options):
        limits.append(options["time_limit"])
        time.sleep(0.05)
        return SimpleNamespace(solver=SimpleNamespace(termination_condition=TerminationCondition.error, message=""))

    with pytest.raises(SolverError, match="failed twice"):
        pyomo_solver.run(use(monkeypatch, SimpleNamespace(solve=fail)), "highs", 1e-3, 1000)
    assert limits[1] <= limits[0] - 0.05


def test_a_licence_error_is_a_message(monkeypatch):
    class VendorError(Exception):
        pass

    def refuse(*_, **__):
        raise VendorError("Model too large for size-limited license.")

    with pytest.raises(InputError, match=r"licence of gurobi .*too large"):
        pyomo_solver.run(use(monkeypatch, SimpleNamespace(solve=refuse)), "gurobi", 1e-3, 10)


def test_a_persistent_solver_is_given_its_model_first(monkeypatch):
    highs = pyomo_solver.make_solver("highs")

    class VendorPersistent:
        def set_instance(self, model):
            self.model = model

        def solve(self, model, load_solutions, options):
            return highs.solve(self.model, load_solutions=load_solutions)

    result = pyomo_solver.run(use(monkeypatch, VendorPersistent()), "vendor_persistent", 1e-3, 10)
    assert result.objective == pytest.approx(solve(load_case("case5"), contingencies="none", workers=1).objective)
