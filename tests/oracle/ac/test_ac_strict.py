"""The AC check, repair and export under sums, short-term limits, prices on switching, fixed γ and bus-bar faults."""

import dataclasses
import json

import numpy as np
import pytest
from ac_judge import judge, read_case
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case30, ppoption, runpf
from small_grids import operator_grid, seeds
from test_ac_repair import with_ac_data

from softsplit.cases import load_case
from softsplit.cli.ac_briefing import print_ac
from softsplit.oracle import load_solution, solve, verify
from softsplit.oracle.ac import AcChecker, check_ac, export_states, pypower_case, repair_ac
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.stored_states import StoredStates, as_repaired
from softsplit.oracle.auditing import plan_costs
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.network.short_term import overload_cost

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
WEIGHTS = {"line:1-2": 0.5, "line:2-5": 2.0, "line:6-7": 1.0, "converter:7/1": 1.0, "busbar:2/1": 0.1, "busbar:2/2": 0}


@pytest.fixture(scope="module")
def repaired():
    study = {"contingencies": list(WEIGHTS), "weight": WEIGHTS, "gamma": 0.3, "short_term_rating": 1.05}
    grid = load_case("case5", load_scale=1.2)
    return solve(grid, preset="strict", emergency_rating="A", gap=0.05, ac=True, workers=1, **study)


@pytest.mark.parametrize("side", [1, 2])
def test_a_busbar_fault_agrees_with_pypower_on_the_source_case_edited_by_hand(side):
    source = case30()
    source["branch"][:, 5] = 200
    source["bus"][1, 5] = 12  # a capacitor beside the load of bus 2
    solution = solve(load_case(source), "ntr", substations=[2], contingencies=f"busbar:2/{side}", reserve=1, workers=1)
    problem = solution.problem
    (outage,) = problem.contingencies
    lost = [element.name in ("line:2-4", "line:2-6", "gen:2", "load") for element in problem.elements]
    plan = dataclasses.replace(solution.plan, section=np.where(lost, side - 1, 2 - side))
    lp = lp_of_plan(problem, plan)
    action = lp.action(outage, lp.closed, lp.solve(outage, lp.closed))
    solution = dataclasses.replace(solution, plan=plan, actions={outage.name: action})
    state = check_ac(solution).state(outage.name)
    assert action.shed_mw == pytest.approx(21.7)

    source["bus"][1, 1:6] = 1, 0, 0, 0, 0
    source["branch"][[2, 5], 10] = 0
    source["gen"][1, 7] = 0
    source["gen"][:, 1] = state.gen_mw
    theirs, converged = runpf(source, QUIET)
    assert converged and np.isnan(state.voltage_pu[1, side - 1])
    assert np.nanmax(state.voltage_pu, axis=1) == pytest.approx(theirs["bus"][:, 7], abs=1e-6)
    assert state.flow_mw == pytest.approx(theirs["branch"][:, 13], abs=1e-4)
    assert state.gen_mw == pytest.approx(theirs["gen"][:, 1], abs=1e-4)
    exported = pypower_case(solution, outage.name)
    assert exported["bus"][[1, 30], 1].tolist() == ([4, 1] if side == 1 else [1, 4])
    assert judge(exported).voltage_error_pu < 1e-6

    point = AcChecker(problem, plan.section).at(plan.injections(problem.grid))
    assert point.check(outage, action).gen_mw[1] == 0
    forgetful = dataclasses.replace(action, load_cut_mw=np.zeros(30))
    assert "is dead, but has 21.700 MW scheduled" in str(point.check(outage, forgetful).violations[0])


def test_the_flows_before_an_action_agree_with_pypower(repaired):
    check = check_ac(repaired)
    intact = pypower_case(repaired)
    peaks = {}
    for name in ("line:1-2", "line:2-5", "line:6-7"):
        outage = repaired.problem.contingencies[repaired.problem.contingency_index(name)]
        # The same state as a plan whose action changes nothing, which can be exported.
        ac = dataclasses.replace(
            repaired.ac,
            actions={**repaired.ac.actions, name: check.state("base").action},
            voltages={**repaired.ac.voltages, name: repaired.ac.voltages["base"]},
        )
        theirs, converged = runpf(pypower_case(dataclasses.replace(repaired, ac=ac), name), QUIET)
        assert converged and theirs["branch"][outage.index, 10] == 0
        mva = np.maximum(*(np.hypot(*theirs["branch"][:, end : end + 2].T) for end in (13, 15)))
        peaks[name] = (mva / intact["branch"][:, 5]).max()
        assert check.state(name).before_action[:2] == pytest.approx((peaks[name], peaks[name] / 1.05), abs=1e-6)
    above = {name for name, peak in peaks.items() if peak > 1.05 * 1.001}
    assert above and above == set(check.summary()["summary"]["above_short_term"]) & set(peaks)


def test_pypower_calls_the_exported_states_clean_and_each_module_keeps_its_share(repaired, tmp_path):
    grid = repaired.problem.grid
    check = check_ac(repaired)
    assert check.holds
    for path, state in zip(export_states(repaired, tmp_path), check.states, strict=True):
        case = read_case(path)
        assert judge(case) == (True, pytest.approx(0, abs=1e-6))
        modules = case["gen"][grid.n_gen :].reshape(grid.n_converter, 2, -1)
        share = modules[..., 7] * [0.3, 0.7]
        assert modules[..., 3] == pytest.approx(share * grid.ac.converter_max_mvar[:, None])
        assert (np.abs(state.action.module_mw) <= share * repaired.problem.converter_rating_mw[:, None] + 1e-6).all()


def test_the_cost_of_a_repair_is_the_sum_of_its_parts_and_is_stored(repaired, tmp_path, capsys):
    repaired.save(tmp_path / "plan.json")
    loaded = load_solution(tmp_path / "plan.json")
    ac = loaded.ac
    assert ac.security_cost == pytest.approx(sum(WEIGHTS[name] * action.cost for name, action in ac.actions.items()))
    assert ac.move_cost == 100 * ac.plan.section.sum() > 0
    assert ac.overload_cost == pytest.approx(plan_costs.overload_cost(Audit(as_repaired(loaded)))[0], abs=0.01)
    assert ac.objective == pytest.approx(ac.generation_cost + ac.move_cost + ac.overload_cost + ac.security_cost)
    check = check_ac(loaded)
    verdict = as_repaired(loaded).verdict
    for key in ("shed_mw", "shedding", "most_open", "moved"):
        assert check.verdict()[key] == getattr(verdict, key)
    print_ac(check, loaded)
    printed = " ".join(capsys.readouterr().out.split())
    assert f"in {verdict.shedding} of 6 outages" in printed and "short-term limits exceeded in" in printed


@pytest.mark.parametrize("part", ["move", "overload", "security"])
def test_the_check_finds_a_wrong_part(repaired, tmp_path, part):
    data = repaired.to_dict()
    data["ac"][f"{part}_cost"] = getattr(repaired.ac, f"{part}_cost") + 5
    (tmp_path / "plan.json").write_text(json.dumps(data))
    (fault,) = check_ac(tmp_path / "plan.json").faults
    assert f"the AC {part} cost is given as" in fault


def test_under_a_sum_no_action_is_left_that_a_coupler_would_make_cheaper(repaired):
    stored = StoredStates(repaired)
    repairer = ActionRepairer(stored.network, stored.schedule("base"), lambda: False, stored.point.loss_mw)
    for outage in repaired.problem.contingencies:
        searched = repairer.toggled((outage, repairer.closed(outage), 0.0))
        assert repaired.ac.actions[outage.name].cost <= 1.01 * searched.cost + 0.01


def test_a_repair_opens_a_coupler_only_if_that_is_worth_its_price(solved):
    def switchings(price):
        outages = tuple(outage for outage in solved.problem.contingencies if solved.actions[outage.name].open.any())[:2]
        problem = solved.problem.replace(contingencies=outages, objective="sum", switch_price=price)
        repaired = repair_ac(dataclasses.replace(solved, problem=problem), workers=1)
        assert check_ac(repaired).holds
        return sum(action.open.sum() for action in repaired.ac.actions.values())

    assert switchings(1.0) > 0 == switchings(1e6)


@pytest.mark.parametrize("objective", ["sum", "worst"])
def test_a_repair_moves_the_dispatch_to_lower_the_overload_cost(objective):
    planned = solve(load_case("case5", load_scale=1.2), "dcc", contingencies="line:1-2,line:1-3", workers=1)
    problem = planned.problem.replace(objective=objective, short_term_rating=1.0)
    heedless = overload_cost(problem, repair_ac(planned, workers=1).ac.plan)
    repaired = repair_ac(dataclasses.replace(planned, problem=problem), workers=1)
    in_dc = solve(problem.grid, workers=1, gap=1e-6, **problem.settings())
    assert check_ac(repaired).holds
    assert heedless - 100 > repaired.ac.overload_cost == pytest.approx(in_dc.overload_cost, abs=0.01)


def check_rules(seed, odd, mode, study):
    grid = with_ac_data(operator_grid(seed, odd))
    if mode in ("dcc", "scopf"):  # they have no bus-bars to lose
        study = study | {"contingencies": "lines,gen:20"}
    solution = solve(grid, mode, substations=[10, 30], method="extensive", gap=0.05, workers=1, **study)
    if solution.plan is None:
        return
    repaired = repair_ac(solution, workers=1)
    check = check_ac(repaired)
    assert check.faults == () and verify(repaired) == []
    assert set(repaired.ac.unclean) == {state.name for state in check.unclean}
    audited, rounding = plan_costs.overload_cost(Audit(as_repaired(repaired)))
    assert repaired.ac.overload_cost == pytest.approx(audited, abs=rounding + 0.01)
    for state in check.states:
        if state.clean:
            assert judge(pypower_case(repaired, state.name)) == (True, pytest.approx(0, abs=1e-6))


studies = st.fixed_dictionaries(
    {
        "objective": st.sampled_from(["sum", "worst"]),
        "contingencies": st.sampled_from(["busbars", "line:10-20,converter:10,busbar:10/2+gen:20", "lines,gen:20"]),
        "short_term_rating": st.sampled_from([1.0, "B", None]),
        "switch_price": st.sampled_from([100, 0]),
        "move_price": st.sampled_from([10, 0]),
        "gamma": st.sampled_from([0.3, "free", 0.5]),
        "reserve": st.sampled_from([0.2, 0]),
        "converter_outage": st.just("droop"),
        "module_outage": st.sampled_from(["half", "reallocate", "station"]),
        "max_open": st.sampled_from([None, 1, 0]),
    }
)
modes = st.sampled_from(["ntrdcc-c", "ntr", "ntrdcc-n", "dcc"])


@settings(max_examples=4)
@given(seeds, st.booleans(), modes, studies)
def test_a_repair_keeps_every_setting(seed, odd, mode, study):
    check_rules(seed, odd, mode, study)


@pytest.mark.slow
@settings(max_examples=60)
@given(seeds, st.booleans(), modes, studies)
def test_a_repair_keeps_every_setting_on_many_grids(seed, odd, mode, study):
    check_rules(seed, odd, mode, study)
