"""The AC optimal power flow: its derivatives, its optimum against PYPOWER's, and its agreement with the power flow."""

import dataclasses

import numpy as np
import pytest
from ac_judge import judge, polynomial_cost, read_case
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ppoption, runopf

from softsplit.cases import load_case
from softsplit.cases.builtin import pglib_cases
from softsplit.common.deadline import Deadline
from softsplit.oracle import solve
from softsplit.oracle.ac import check_ac, pypower_case, repair_ac
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import intact_schedule
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.ac.opf.intact import IntactDispatch
from softsplit.oracle.ac.opf.single import nlp_schedule
from softsplit.oracle.ac.opf.solver import solve_nonlinear
from softsplit.oracle.ac.opf.state import free_limits, guessed_flow, new_model
from softsplit.oracle.ac.opf.terms import BranchEnds, ConverterLosses, Products
from softsplit.oracle.model.remedies import action_cost

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def never():
    return False


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_derivatives_agree_with_differences(seed):
    rng = np.random.default_rng(seed)
    count = 5

    def drawn(*shape):
        return rng.uniform(0.5, 1.5, (*shape, count))

    for terms in (
        Products(drawn(1), drawn(2), drawn()),
        BranchEnds(drawn(3), drawn(4), drawn() + 1j * drawn(), -drawn() + 1j * drawn(), drawn()),
        ConverterLosses(drawn(1), drawn(3), drawn(), drawn(), drawn(), drawn()),
    ):
        x, weights = terms.columns, terms.rows
        for column, step in enumerate(1e-6 * np.eye(len(x))[:, :, None]):
            slope = (terms.values(x + step) - terms.values(x - step)) / 2e-6
            bend = (terms.slopes(x + step) - terms.slopes(x - step)) / 2e-6
            assert terms.slopes(x)[:, column] == pytest.approx(slope, abs=1e-6)
            assert terms.curvature(x, weights)[column] == pytest.approx((weights[:, None] * bend).sum(axis=0), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "published"), [("case5_pjm", 17552), ("case24_ieee_rts", 63352), ("case89_pegase", 107290)]
)
def test_without_outages_the_repair_reaches_the_published_optimum(name, published, capfd):
    name = f"pglib_opf_{name}"
    repaired = solve(load_case(name), contingencies="none", ac=True, workers=1)
    check = check_ac(repaired)
    assert check.holds and check.total_cost == pytest.approx(published, rel=2e-4)
    base = pypower_case(repaired)
    assert judge(base).clean
    assert polynomial_cost(base, read_case(pglib_cases()[name])) == pytest.approx(published, rel=2e-4)
    assert capfd.readouterr() == ("", "")


def test_tighter_ratings_cost_what_they_do_in_pypower():
    name = "pglib_opf_case5_pjm"
    case = read_case(pglib_cases()[name])
    case["branch"][:, 5] *= 0.8
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))  # PYPOWER's optimiser wants all 21 columns
    theirs = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    ours = solve(load_case(name, rating_scale=0.8), contingencies="none", ac=True, workers=1)
    assert theirs["success"] and theirs["f"] > 1.1 * 17552  # the published cost at full ratings
    assert ours.ac.total_cost == pytest.approx(theirs["f"], rel=2e-4)


@pytest.mark.parametrize("case", ["case5", "case24", "case67"])
def test_the_model_has_the_losses_of_the_power_flow_with_converters(case):
    planned = solve(load_case(case), "dcc", contingencies="none", dc_grid="resistive", workers=1)
    network = AcNetwork(planned.problem, planned.plan.section)
    topology = AcTopology(network)
    point = planned.plan.injections(network.grid)
    schedule = intact_schedule(planned.problem, point, planned.dc_flow_mw, network.case_setpoint_pu)
    flow = guessed_flow(topology, point, schedule, None)
    model = new_model(planned.problem, 10.0)
    dispatch = IntactDispatch(model, flow, point, free_limits(flow), elastic=False)
    dispatch.add_generation_cost()
    values = solve_nonlinear(model, never, warm=False)

    solved = power_flow(topology, *dispatch.solution(values))
    assert solved.converter_loss_mw > 1 and np.abs(solved.slack_mw).max() < 0.01 * solved.converter_loss_mw
    assert solved.voltage_pu[: network.grid.n_bus] == pytest.approx(
        np.abs(dispatch.state.bus_voltage(values)), abs=1e-4
    )


@pytest.fixture(scope="module")
def repaired():
    return solve(load_case("case5", load_scale=1.2), "dcc", contingencies="lines", ac=True, workers=1)


def test_the_solver_and_the_descent_find_the_same_cost_of_an_outage(repaired):
    stored = StoredStates(repaired)
    repairer = ActionRepairer(stored.network, stored.schedule("base"), never, stored.point.loss_mw)
    dearest = max(repaired.problem.contingencies, key=lambda outage: repaired.ac.actions[outage.name].cost)
    topology = AcTopology(stored.network, dearest)
    schedule = nlp_schedule(topology, stored.point, stored.schedule("base"), repairer.start, never)
    shed_mw = (stored.point.demand_mw - schedule.demand_mw).sum()
    action = repaired.ac.actions[dearest.name]
    assert action.shed_mw > 1 and shed_mw == pytest.approx(action.shed_mw, rel=0.01)
    assert action_cost(repaired.problem, stored.point, action) == pytest.approx(action.cost)


def test_a_repair_that_goes_on_is_no_worse_and_mends_a_state_that_was_not_reached(repaired):
    name = repaired.problem.contingencies[0].name
    cut_short = dataclasses.replace(repaired.ac, unclean=(name,), not_reached=(name,), finished=False)
    resumed = repair_ac(dataclasses.replace(repaired, ac=cut_short), resume=True, workers=1)
    assert check_ac(resumed).holds and resumed.ac.finished and resumed.ac.seconds > repaired.ac.seconds
    assert resumed.ac.total_cost <= 1.001 * repaired.ac.total_cost


def test_splitting_is_no_dearer_than_closed_couplers():
    grid = load_case("case5", load_scale=1.1)
    study = {"preset": "strict", "contingencies": "lines", "ac": True, "workers": 1}
    split, closed = (solve(grid, max_open=most, **study).ac for most in (3, 0))
    assert split.unclean == closed.unclean == ()
    assert split.total_cost <= closed.total_cost * (1 + 1e-6)


def test_the_released_step_of_the_plan_still_proposes_one(repaired):
    from softsplit.oracle.ac.feedback import propose

    stored = StoredStates(repaired)
    repairer = ActionRepairer(stored.network, stored.schedule("base"), never, stored.point.loss_mw)
    repairs = [repairer.closed(outage) for outage in repaired.problem.contingencies]
    proposal = propose(repairer, repairs, np.array([repair.cost for repair in repairs]), (), 1.0, Deadline())
    assert proposal.hints and proposal.objective == pytest.approx(repaired.ac.objective, rel=0.02)
