"""The AC power flow against PYPOWER and pandapower, and the rules that they do not know."""

import dataclasses
import json
import warnings
from importlib.resources import files

import numpy as np
import pytest
from pypower.api import case30, ppoption, runpf

from softsplit.cases import InputError, load_case, write_matpower
from softsplit.oracle import load_solution, solve
from softsplit.oracle.ac import AcChecker, check_ac, parse_voltage_band, with_ac_data
from softsplit.oracle.lp.dispatch import Dispatcher

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def shipped(name):
    return load_solution(str(files("softsplit.envs") / "shipped" / f"{name}.json"))


def without_ac_data(solution, name):
    grid = solution.problem.grid.replace(ac=None, name=name)
    return dataclasses.replace(solution, problem=solution.problem.replace(grid=grid))


@pytest.fixture(scope="module")
def stressed():
    return check_ac(shipped("case39-stressed"))


def test_a_split_grid_agrees_with_pypower_on_the_source_case_edited_by_hand():
    source = case30()
    source["gen"][1, 3] = 10  # a Qmax that binds
    source["branch"][10, 8:10] = 0.97, 2  # a tap and a phase shift
    source["branch"][:, 5] = 200
    solution = solve(load_case(source), "ntr", substations=[10], contingencies="line:2-6", workers=1)
    on_second = ("line:6-10", "line:10-21", "load")
    section = np.array([element.name in on_second for element in solution.problem.elements], np.int64)
    action = solution.actions["line:2-6"]
    shed_mw = np.eye(30)[9] * 2.9  # half the load of bus 10
    action = dataclasses.replace(action, open=np.array([True]), load_cut_mw=shed_mw, gen_cut_mw=np.eye(6)[0] * 2.9)
    plan = dataclasses.replace(solution.plan, section=section)
    state = check_ac(dataclasses.replace(solution, plan=plan, actions={"line:2-6": action})).state("line:2-6")

    bus = source["bus"] = np.vstack([source["bus"], source["bus"][9]])
    branch = source["branch"]
    bus[9, 5] = 0.0
    bus[9, 2:4] = 0
    bus[30, 0] = 31
    bus[30, 2:4] /= 2
    branch[(branch[:, :2] == (6, 10)).all(axis=1), 1] = 31
    branch[(branch[:, :2] == (10, 21)).all(axis=1), 0] = 31
    branch[(branch[:, :2] == (2, 6)).all(axis=1), 10] = 0
    bus[1, 1] = 1
    source["gen"][1, 2] = 10
    source["gen"][:, 1] = state.gen_mw
    theirs, converged = runpf(source, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert np.append(state.voltage_pu[:, 0], state.voltage_pu[9, 1]) == pytest.approx(theirs["bus"][:, 7], abs=1e-6)
    assert state.flow_mw == pytest.approx(theirs["branch"][:, 13], abs=1e-4)
    assert state.gen_mvar == pytest.approx(theirs["gen"][:, 2], abs=1e-4)
    mva = np.maximum(*(np.hypot(*theirs["branch"][:, end : end + 2].T) for end in (13, 15)))
    assert state.loading == pytest.approx(mva / 200, abs=1e-6)
    scheduled_mw = plan.gen_mw - action.gen_cut_mw
    headroom_mw = solution.problem.grid.gen_max_mw - scheduled_mw
    assert state.gen_mw - scheduled_mw == pytest.approx(
        state.branch_loss_mw * headroom_mw / headroom_mw.sum(), abs=1e-4
    )


def test_q_limits_and_iron_losses_agree_with_pandapower():
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case14()
    net.trafo["pfe_kw"] = 300.0
    net.trafo["i0_percent"] = 0.02
    net.gen.loc[0, "max_q_mvar"] = 15.0
    net.ext_grid["min_q_mvar"] = -500.0
    net.ext_grid["max_q_mvar"] = 500.0
    solution = solve(load_case(net), "scopf", contingencies="none", workers=1)
    grid = solution.problem.grid
    state = check_ac(solution).state("base")
    for table in (net.gen, net.ext_grid):
        units = [grid.gen_bus.tolist().index(bus) for bus in table.bus]
        table["slack_weight"] = (grid.gen_max_mw - solution.plan.gen_mw)[units]
        if table is net.gen:
            table["p_mw"] = state.gen_mw[units]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False)
    assert net.res_gen.q_mvar[0] == pytest.approx(15)
    assert state.voltage_pu[:, 0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert state.branch_loss_mw == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-3)


def test_the_readme_plan_is_overloaded_everywhere_and_a_state_that_diverges_comes_first(stressed):
    summary = json.loads(json.dumps(stressed.summary(), allow_nan=False))
    assert (summary["states"], summary["clean"], stressed.holds) == (58, 0, False)
    assert all(state.worst_loading > 1.001 for state in stressed.states if state.converged)
    severities = [state.violations[0].severity for state in stressed.unclean]
    assert severities == sorted(severities, reverse=True)
    assert "diverges for want of Q: converter:14" in str(stressed.unclean[0].violations[0])

    heavy = solve(load_case("case5"), "dcc", contingencies="line:1-2", workers=1)
    grid = heavy.problem.grid
    grid = grid.replace(ac=grid.ac.replace(load_mvar=grid.ac.load_mvar * 70))
    check = check_ac(dataclasses.replace(heavy, problem=heavy.problem.replace(grid=grid)))
    assert [state.converged for state in check.states] == [False, False]
    assert check.summary()["worst_loading"] is None and "diverges" in check.summary()["unclean"][0]["violations"][0]


def test_sources_hold_their_set_points_or_stand_at_the_limit_that_explains_why_not(stressed):
    grid = with_ac_data(shipped("case39-stressed").problem.grid)
    ac = grid.ac
    pinned = 0
    for state in stressed.states:
        if state.converged and not any(violation.kind == "reactive" for violation in state.violations):
            above_pu = state.voltage_pu[grid.gen_bus, 0] - ac.gen_vm_pu
            assert state.gen_mvar[above_pu > 1e-6] == pytest.approx(ac.gen_min_mvar[above_pu > 1e-6], abs=1e-3)
            assert state.gen_mvar[above_pu < -1e-6] == pytest.approx(ac.gen_max_mvar[above_pu < -1e-6], abs=1e-3)
            assert (state.gen_mvar <= ac.gen_max_mvar + 1).all() and (state.gen_mvar >= ac.gen_min_mvar - 1).all()
            pinned += (np.abs(above_pu) > 1e-6).sum()
    assert pinned > 50


def test_generators_cover_exactly_the_load_and_all_losses_in_every_state(stressed):
    grid = shipped("case39-stressed").problem.grid
    for state in (state for state in stressed.states if state.converged):
        served_mw = (grid.demand_mw - state.action.load_cut_mw).sum()
        assert state.gen_mw.sum() == pytest.approx(served_mw + sum(state.losses_mw.values()), abs=1e-3)


def test_converter_and_dc_losses_follow_the_case():
    solution = solve(load_case("case5"), "dcc", contingencies="none", workers=1)
    grid = solution.problem.grid
    ac = grid.ac
    state = check_ac(solution).state("base")
    power_mw = solution.plan.setpoint_mw
    assert abs(power_mw[0]) > 10
    kiloamperes = np.hypot(power_mw, state.module_mvar[:, 0]) / (
        3**0.5 * ac.converter_kv * state.voltage_pu[grid.converter_bus, 0]
    )
    loss_c = np.where(power_mw < 0, ac.loss_c_rectifier_ohm, ac.loss_c_inverter_ohm)
    assert state.converter_loss_mw == pytest.approx(
        sum(ac.loss_a_mw + ac.loss_b_kv * kiloamperes + loss_c * kiloamperes**2)
    )
    assert state.dc_loss_mw == pytest.approx(grid.dc_resistance_pu[0] * power_mw[0] ** 2 / 100 / ac.dc_poles)


def test_an_island_that_is_short_of_q_says_so():
    state = check_ac(shipped("case39-nominal")).state("line:19-20")
    shortage = next(violation for violation in state.violations if violation.kind == "reactive")
    assert shortage.element == "gen:34" and "Mvar short" in str(shortage)
    assert shortage.value - shortage.limit == pytest.approx(19, abs=3)


def test_a_converter_holds_the_voltage_where_no_generator_can():
    solution = solve(load_case("case67"), "dcc", contingencies="none", workers=1)
    state = check_ac(solution).state("base")
    assert state.voltage_pu[66, 0] == pytest.approx(solution.problem.grid.ac.converter_vm_pu[-1])


def test_a_converter_feeds_an_island_without_generators_and_an_island_without_a_source_is_dead():
    grid = load_case("case5", rating_scale=3)
    grid = grid.replace(gen_min_mw=np.zeros(4), load_mw=grid.load_mw * np.repeat([1, 0.4], 5))
    solution = solve(grid, "dcc", contingencies="gen:6+gen:7,line:2-5+line:4-5", reserve=1.0, workers=1)
    fed, cut_off = (check_ac(solution).state(name) for name in ("gen:6+gen:7", "line:2-5+line:4-5"))
    assert fed.converged and fed.action.shed_mw == 0 and not np.isnan(fed.voltage_pu).any()
    assert fed.gen_mw.sum() == pytest.approx(grid.demand_mw.sum() + sum(fed.losses_mw.values()), abs=1e-3)
    assert np.isnan(cut_off.voltage_pu[:, 0]).tolist() == [bus == 5 for bus in grid.bus_id]
    assert cut_off.action.shed_mw == pytest.approx(60)


def test_an_island_without_headroom_for_its_losses_is_not_clean():
    grid = load_case("case5", rating_scale=3)
    grid = grid.replace(gen_max_mw=[100, 65, 100, 65])
    state = check_ac(solve(grid, "dcc", contingencies="none", workers=1)).state("base")
    assert "active" in {violation.kind for violation in state.violations}


def test_a_wider_band_applies_only_after_a_contingency(solved):
    own = check_ac(solved).state("base").band_pu
    check = check_ac(solved, voltage_band="0.5,1.01")
    assert (check.state("base").band_pu == own).all()
    assert (check.states[1].band_pu[:, 0] == 0.5).all() and (check.states[1].band_pu[:, 1] == own[:, 1]).all()


@pytest.mark.parametrize("band", ["0.9", "1.1,0.9", "90,110", "nan,1", "a,b", 1.0, (0, 1), (0.9, 1.0, 1.1)])
def test_a_bad_band_is_refused(band):
    with pytest.raises(InputError, match="voltage_band must be"):
        parse_voltage_band(band)


def test_a_plan_without_ac_data_takes_them_from_its_case(solved, tmp_path):
    expected = check_ac(solved).state("base").voltage_pu
    assert check_ac(without_ac_data(solved, "case5")).state("base").voltage_pu == pytest.approx(expected)
    mine = without_ac_data(solved, "mine")
    with pytest.raises(InputError, match=r"no AC data.*--case"):
        check_ac(mine)
    write_matpower(load_case("case5"), tmp_path / "mine.m")
    assert check_ac(mine, case=tmp_path / "mine.m").state("base").voltage_pu == pytest.approx(expected)
    with pytest.raises(InputError, match="cannot lend"):
        check_ac(mine, case="case39")


def test_an_operating_point_gets_set_points_that_suit_it_whatever_came_before():
    solution = shipped("case24-nominal")
    problem = solution.problem
    planned = solution.plan.injections(problem.grid)
    checker = AcChecker(problem, solution.plan.section)
    point = checker.at(planned)
    assert point.intact.clean
    light = dataclasses.replace(
        planned, gen_mw=0.8 * planned.gen_mw, setpoint_mw=0.8 * planned.setpoint_mw, demand_mw=0.8 * planned.demand_mw
    )
    assert checker.at(light).intact.gen_mvar.sum() < point.intact.gen_mvar.sum() - 200
    assert (checker.at(planned).voltages.by_source == point.voltages.by_source).all()

    outage = problem.contingencies[problem.contingency_index("line:101-102")]
    dispatcher = Dispatcher(problem, solution.plan.section, planned)
    state = point.check(
        outage, dispatcher.action(outage, dispatcher.closed, dispatcher.solve(outage, dispatcher.closed))
    )
    assert state.converged and state.loading[outage.index] == 0 < point.intact.loading[outage.index]
