"""Disconnected shunts and planned losses, in plans that are written by hand: their physics, rules, files and words."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from ac_judge import judge, polynomial_cost
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import case30, ppoption, runpf

from softsplit.cases import InputError, load_case
from softsplit.cli.ac_briefing import ac_document, print_ac
from softsplit.oracle import Problem, Solution, solve, verify
from softsplit.oracle.ac import AcPlan, VoltageSetpoints, check_ac, pypower_case
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.starting import EarlierRepair
from softsplit.views import plan_page, solution_html

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)
OUTAGE = "line:2-4"  # the third branch
REACTOR, CAPACITOR = 4, 23  # the positions of buses 5 and 24


def source():
    case = case30()
    case["branch"][:, 5] = 200
    case["branch"][5, 5] = 30  # the outage overloads it in MVA, and not in MW
    case["bus"][:, 11:13] = 1.1, 0.9
    case["bus"][REACTOR, 4:6] = 2, -20
    case["gen"][:, 3:5] = 300, -300
    return case


with warnings.catch_warnings(action="ignore"):
    GRID = load_case(source())


@pytest.fixture(scope="module")
def planned():
    study = {"switchable_shunts": "all", "switch_price": 7, "short_term_rating": 1.0, "substations": [2, 6]}
    return solve(GRID, "ntr", contingencies=OUTAGE, emergency_rating=1.0, workers=1, **study)


def by_hand(planned, shunts_off=(), **of_plan):
    """The DC plan as a repaired one, with true costs."""
    action = planned.actions[OUTAGE]
    action = replace(action, shunts_off=shunts_off, cost=action.cost + 7 * len(shunts_off))
    voltages = dict.fromkeys(("base", OUTAGE), VoltageSetpoints(GRID.ac.gen_vm_pu, np.zeros((0, 2))))
    objective = planned.objective + 7 * len(shunts_off)
    costs = {"generation_cost": planned.generation_cost, "overload_cost": planned.overload_cost}
    plan = replace(planned.plan, **of_plan)
    ac = AcPlan(
        plan, planned.dc_flow_mw, {OUTAGE: action}, voltages, None, objective, security_cost=action.cost, **costs
    )
    return replace(planned, ac=replace(ac, loss_cost=StoredStates(replace(planned, ac=ac)).loss_cost))


@pytest.fixture(scope="module")
def with_losses(planned):
    """The second unit covers nearly all of them."""
    lost_mw = check_ac(planned).state().gen_mw.sum() - planned.plan.gen_mw.sum()
    return by_hand(planned, (REACTOR,), loss_mw=lost_mw * np.eye(6)[1])


def test_a_disconnected_shunt_agrees_with_pypower_on_the_source_edited_by_hand_and_keeps_its_conductance(planned):
    solution = by_hand(planned, (REACTOR,))
    check = check_ac(solution)
    state = check.state(OUTAGE)
    assert check.faults == () and check.verdict()["most_open"] == 1
    assert state.action.cost == pytest.approx(planned.actions[OUTAGE].cost + 7)
    case = source()
    case["bus"][REACTOR, 5] = 0
    case["branch"][2, 10] = 0
    case["gen"][:, 1] = state.gen_mw
    theirs, converged = runpf(case, QUIET)
    assert converged and state.voltage_pu[:, 0] == pytest.approx(theirs["bus"][:, 7], abs=1e-6)
    assert state.gen_mw == pytest.approx(theirs["gen"][:, 1], abs=1e-4)
    assert state.voltage_pu[REACTOR, 0] > check_ac(by_hand(planned)).state(OUTAGE).voltage_pu[REACTOR, 0] + 0.01
    exported = pypower_case(solution, OUTAGE)
    assert exported["bus"][REACTOR, 4:6].tolist() == [2, 0] and pypower_case(solution)["bus"][REACTOR, 5] == -20
    assert judge(exported) == (state.clean, pytest.approx(0, abs=1e-6))


def test_the_setting_changes_no_dc_study_and_needs_no_ac_data():
    plain, switched = Problem.define(GRID), Problem.define(GRID, switchable_shunts="5,24")
    assert plain.switchable_shunts == () and switched.switchable_shunts == (REACTOR, CAPACITOR)
    assert (plain, plain.fingerprint, plain.settings()) == (switched, switched.fingerprint, switched.dc_settings())
    assert Problem.define(GRID, **switched.settings()).switchable_shunts == (REACTOR, CAPACITOR)
    assert Problem.define(GRID, preset="strict", switchable_shunts="none").switchable_shunts == ()
    without = Problem.define(GRID.replace(ac=None), switchable_shunts="all")
    assert without.switchable_shunts == () and without.replace(grid=GRID).switchable_shunts == (REACTOR, CAPACITOR)
    assert Problem.define(GRID, preset="strict").switchable_shunts == (REACTOR, CAPACITOR)
    for buses, message in (("6", "bus 6 .* has no capacitor"), ("99", "Unknown bus"), (True, "all, none, or buses")):
        with pytest.raises(InputError, match=message):
            Problem.define(GRID, switchable_shunts=buses)


@given(st.sampled_from([None, 0, 1, 2, 3]), st.sets(st.sampled_from([REACTOR, CAPACITOR])), st.integers(0, 2))
def test_the_verifier_and_the_study_agree_on_how_many_shunts_may_go(planned, max_open, shunts, n_open):
    problem = planned.problem.replace(max_open=max_open)
    opened = np.arange(2) < n_open
    action = replace(planned.actions[OUTAGE], open=opened, shunts_off=tuple(sorted(shunts)))
    audit = Audit(replace(planned, problem=problem), branch_limits=False)
    faults = [fault for fault in audit.check_action(problem.contingencies[0], action) if "shunts" in fault]
    assert bool(faults) == (len(shunts) > problem.most_shunts_off(opened))


def test_a_shunt_is_stored_and_one_that_may_not_be_switched_is_refused(planned, with_losses):
    data = json.loads(json.dumps(with_losses.to_dict()))
    loaded = Solution.from_dict(data).ac
    assert data["ac"]["actions"][0]["shunts_off"] == [5] and loaded.actions[OUTAGE].shunts_off == (REACTOR,)
    assert loaded.total_cost == with_losses.ac.objective + data["ac"]["loss_cost"]
    data["settings"]["switchable_shunts"] = [24]
    with pytest.raises(ValueError, match="shunts_off names bus 5"):
        Solution.from_dict(data)
    forbidden = replace(with_losses, problem=planned.problem.replace(switchable_shunts=()))
    assert "not among switchable_shunts" in check_ac(forbidden).faults[0]
    assert "which the DC model does not have" in str(verify(replace(planned, actions=with_losses.ac.actions))[0])


@pytest.mark.parametrize(
    ("loss_mw", "fault"), [(10 * np.eye(6)[1], "loss_mw is 10.0 MW in all"), (90 * np.eye(6)[1], "part of the losses")]
)
def test_losses_that_would_hide_reserve_are_a_fault(planned, loss_mw, fault):
    assert fault in check_ac(by_hand(planned, loss_mw=loss_mw)).faults[0]


def test_the_total_is_that_of_pypowers_dispatch_and_a_wrong_cost_of_losses_is_a_fault(with_losses):
    check = check_ac(with_losses)
    assert check.faults == () and check.total_cost == with_losses.ac.total_cost > check.objective + 5
    theirs = polynomial_cost(pypower_case(with_losses), source())
    assert check.generation_cost + check.loss_cost == pytest.approx(theirs, rel=1e-3)
    (fault,) = check_ac(replace(with_losses, ac=replace(with_losses.ac, loss_cost=0.0))).faults
    assert "the cost of the losses is given as 0.0" in fault


def test_the_flows_before_an_action_agree_with_pypower_when_losses_are_planned(with_losses):
    case = source()
    case["branch"][2, 10] = 0
    case["gen"][:, 1] = with_losses.ac.plan.gen_mw + with_losses.ac.plan.loss_mw
    headroom_mw = case["gen"][:, 8] - case["gen"][:, 1]
    for _ in range(8):  # PYPOWER has one slack unit, whose part is handed on by headroom
        theirs, converged = runpf(case, QUIET)
        case["gen"][:, 1] += (theirs["gen"][0, 1] - case["gen"][0, 1]) * headroom_mw / headroom_mw.sum()
    mva = np.maximum(*(np.hypot(*theirs["branch"][:, end : end + 2].T) for end in (13, 15)))
    check = check_ac(with_losses)
    assert converged and check.above_short_term == {OUTAGE: pytest.approx((mva / case["branch"][:, 5]).max(), abs=1e-6)}
    assert [each.element for each in check.state(OUTAGE).before_action.overloads] == ["line:2-6"]


def test_repairs_are_compared_with_their_losses_even_if_the_file_does_not_state_them(planned):
    older = by_hand(planned)
    true_cost = older.ac.loss_cost
    earlier = EarlierRepair(replace(older, ac=replace(older.ac, loss_cost=None)))
    for objective_change, loss_change, is_beaten in ((-1, 2, True), (1, -2, False)):
        new = replace(older.ac, objective=older.ac.objective + objective_change, loss_cost=true_cost + loss_change)
        assert earlier.claims_to_beat(replace(planned, ac=new)) == is_beaten


def test_every_output_has_the_shunt_the_total_and_the_dispatch_with_losses(with_losses, capsys):
    check = check_ac(with_losses)
    output_mw = check.state().gen_mw[1]
    assert output_mw > with_losses.ac.plan.gen_mw[1] + 2
    print_ac(check, with_losses)
    printed = " ".join(capsys.readouterr().out.split())
    for words in (
        "disconnect reactor at bus 5 (20.0 Mvar)",
        f"AC cost ${check.total_cost:,.2f}",
        "exceeded in 1 outage",
    ):
        assert words in printed
    assert f"{output_mw:.1f} MW at gen:2" in printed.partition("losses included")[2]
    steps = ac_document(check, with_losses)["steps"]
    assert [steps[OUTAGE][0][key] for key in ("verb", "element", "before")] == ["disconnect", "reactor at bus 5", -20]
    assert [step["after"] for step in steps["base"] if step["verb"] == "generate"][1] == pytest.approx(output_mw)
    page = plan_page(with_losses, ac=check)
    assert "disconnect reactor at bus 5" in page and "Above a short-term limit in AC" in page
    assert f"in AC it costs ${check.total_cost:,.0f} with losses" in solution_html(with_losses)


def test_the_repaired_plan_has_its_own_sections(planned, capsys):
    problem = planned.problem
    section = np.array([element.name in ("line:2-5", "line:2-6") for element in problem.elements]) * (
        problem.owner == 0
    )
    rewired = replace(planned, plan=replace(planned.plan, section=1 - section))
    solution = replace(by_hand(planned, section=section), plan=rewired.plan)
    opened = {OUTAGE: replace(solution.ac.actions[OUTAGE], open=np.array([True, False]))}
    solution = replace(solution, ac=replace(solution.ac, actions=opened))
    solution = Solution.from_dict(solution.to_dict())
    check = check_ac(solution)
    assert check.moved == 2
    assert pypower_case(solution, OUTAGE)["branch"][[0, 4, 5], :2].tolist() == [[1, 2], [31, 5], [31, 6]]
    print_ac(check, solution)
    printed = " ".join(capsys.readouterr().out.split())
    assert "bus 2 on section 2: line:2-5, line:2-6" in printed and "leave bus 6 as in the file" in printed
    assert ac_document(check, solution)["steps"][OUTAGE][0]["detail"].endswith("section 2 has line:2-5, line:2-6")
