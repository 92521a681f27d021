"""Open lines and moved phase shifts in the AC repair, with PYPOWER as the judge."""

import numpy as np
import pytest
from ac_judge import judge

from softsplit.cases import load_case
from softsplit.oracle import Problem, Solution, solve
from softsplit.oracle.ac import AcChecker, check_ac, pypower_case
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import newton_flow, power_flow
from softsplit.oracle.ac.flow.schedule import intact_schedule

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

OUTAGES = "line:2-3,line:2-4,line:1-2,line:7-8,line:7-9"
SHIFTERS = {"phase_shifters": "line:2-5,line:7-10", "max_shift_deg": 5}
LINES = {"switchable_lines": "line:3-4,line:1-2,line:8-9,line:6-7"}
SHIFT, STATUS = 9, 10  # columns of MATPOWER's branch table


def repaired(**settings):
    grid = load_case("case5", load_scale=1.15)
    return solve(grid, "dcc", contingencies=OUTAGES, objective="sum", ac=True, workers=1, **settings)


@pytest.fixture(scope="module")
def plain():
    return repaired()


@pytest.mark.parametrize("settings", [LINES, SHIFTERS, LINES | SHIFTERS], ids=["lines", "shifters", "both"])
def test_a_repair_uses_them_and_pypower_agrees(plain, settings):
    solution = Solution.from_dict(repaired(**settings).to_dict())
    problem = solution.problem
    assert check_ac(solution).holds
    assert solution.ac.total_cost < 0.9 * plain.ac.total_cost
    for name, action in solution.ac.actions.items():
        case = pypower_case(solution, name)
        verdict = judge(case)
        assert verdict.clean and verdict.voltage_error_pu < 1e-6
        assert not case["branch"][np.array(problem.switchable_lines, int)[action.open], STATUS].any()
        assert case["branch"][list(problem.phase_shifters), SHIFT] == pytest.approx(action.shift_deg)
    if settings is LINES:
        assert any(action.open.any() for action in solution.ac.actions.values())


def test_the_optimal_power_flow_chooses_the_shifts():
    grid = load_case("pglib_opf_case5_pjm")
    fixed, free = (solve(grid, "dcc", contingencies="none", ac=True, phase_shifters=it) for it in ("none", "line:4-5"))
    assert free.ac.total_cost < 0.9 * fixed.ac.total_cost
    assert judge(pypower_case(free)).clean
    # The same grid with that shift built in has the same optimum.
    shift_rad = grid.shift_rad.copy()
    shift_rad[list(free.problem.phase_shifters)] = np.radians(free.ac.plan.shift_deg)
    built_in = solve(grid.replace(shift_rad=shift_rad), "dcc", contingencies="none", ac=True)
    assert built_in.ac.total_cost == pytest.approx(free.ac.total_cost, rel=1e-4)


def test_steps_on_the_intact_jacobian_agree_with_newton(plain):
    problem = Problem.define(plain.problem.grid, "dcc", **SHIFTERS, **LINES)
    network = AcNetwork(problem, plain.plan.section)
    point = plain.plan.injections(problem.grid)
    intact = intact_schedule(problem, point, plain.dc_flow_mw, network.case_setpoint_pu)
    start = power_flow(AcTopology(network), point, intact).bus_voltage
    opened = np.array([True, False, False, False])
    topology = AcTopology(network, problem.contingencies[-3], opened)
    schedule = intact.replace(opened=opened, shift_deg=np.array([3.0, -2.0]))
    found, expected = power_flow(topology, point, schedule, start), newton_flow(topology, point, schedule, None)
    assert found.end_mva == pytest.approx(expected.end_mva, abs=1e-3)


def test_the_angle_across_an_open_line_is_a_violation(plain):
    problem = Problem.define(plain.problem.grid, "dcc", contingencies=OUTAGES, max_angle_rad=1e-4, **LINES)
    point = AcChecker(problem, plain.plan.section).at(plain.plan.injections(problem.grid))
    outage = problem.contingencies[-1]
    action = plain.actions[outage.name]
    opened = np.array([switch.name == "line:3-4" for switch in problem.switches])
    state = point.check(outage, type(action)(**vars(action) | {"open": opened}))
    assert any(str(violation).startswith("the open line:3-4 has") for violation in state.violations)
