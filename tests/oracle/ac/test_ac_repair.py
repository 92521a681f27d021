"""Repaired plans keep every rule, are clean by PYPOWER's judgement of their files, and cannot be faked."""

import dataclasses
import json
from importlib.resources import files

import numpy as np
import pytest
from ac_judge import judge, read_case
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, seeds

from softsplit.cases import InputError, load_case
from softsplit.cases.ac_data import AcData
from softsplit.cli import main
from softsplit.common.deadline import Deadline
from softsplit.oracle import load_solution, solve, verify
from softsplit.oracle.ac import check_ac, export_states, pypower_case, repair_ac
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.flow.stored_states import StoredStates

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


@pytest.fixture(scope="module")
def planned():
    """Seven outages of stressed case39, among them one that diverges and one that is short of Q."""
    solution = load_solution(str(files("softsplit.envs") / "shipped" / "case39-stressed.json"))
    names = ["line:6-11", "line:15-16", "line:16-19", "line:19-20", "line:21-22", "line:26-27", "converter:2/1"]
    outages = tuple(outage for outage in solution.problem.contingencies if outage.name in names)
    actions = {outage.name: solution.actions[outage.name] for outage in outages}
    problem = solution.problem.replace(contingencies=outages)
    return dataclasses.replace(solution, problem=problem, actions=actions, umbrella=(), history=())


@pytest.fixture(scope="module")
def repaired(planned):
    return repair_ac(planned, workers=1)


def with_ac_data(grid):
    reactance_pu = 100 / grid.susceptance_mw / 3
    count = grid.n_converter
    ac = AcData(
        load_mvar=0.3 * grid.load_mw,
        vm_min_pu=np.full(grid.n_bus, 0.97),
        vm_max_pu=np.full(grid.n_bus, 1.03),
        gen_mw=np.zeros(grid.n_gen),
        gen_min_mvar=np.full(grid.n_gen, -15),
        gen_max_mvar=np.full(grid.n_gen, 25),
        reactance_pu=reactance_pu,
        resistance_pu=reactance_pu / 4,
        converter_mw=np.zeros(count),
        converter_min_mvar=np.full(count, -10),
        converter_max_mvar=np.full(count, 10),
        loss_a_mw=np.full(count, 0.2),
        loss_c_inverter_ohm=np.full(count, 50),
        dc_bus_kv=np.full(grid.n_dc_bus, 345),
    )
    return grid.replace(ac=ac, susceptance_mw=100 / reactance_pu)


def test_a_repair_cleans_every_state_and_leaves_the_dc_plan(planned, repaired):
    assert not any(state.clean for state in check_ac(planned).states)
    check = check_ac(repaired)
    assert check.holds and repaired.ac.unclean == () and repaired.ac.finished
    assert planned.objective < check.objective < 1.04 * planned.objective  # 1.05 unless the plan is moved
    assert repaired.plan is planned.plan and repaired.objective == planned.objective
    assert not any(action.proven for action in repaired.ac.actions.values())


def test_no_action_is_dearer_than_its_repair_with_closed_couplers(repaired):
    stored = StoredStates(repaired)
    repairer = ActionRepairer(stored.network, stored.schedule("base"), lambda: False, stored.point.loss_mw)
    savings = [
        repairer.closed(outage).cost - repaired.ac.actions[outage.name].cost
        for outage in repaired.problem.contingencies
    ]
    assert min(savings) > -0.01 and max(savings) > 1000


def test_pypower_finds_the_exported_voltages_from_a_flat_start_and_calls_them_clean(repaired, tmp_path):
    paths = export_states(repaired, tmp_path)
    assert [path.name for path in paths[:2]] == ["base.m", "line_6_11.m"]
    for path, state in zip(paths, check_ac(repaired).states, strict=True):
        case = read_case(path)
        assert len(case["bus"]) == 39 + state.action.open.sum() and len(case["gen"]) == 10 + 20
        assert case["bus"][:, 2].sum() == pytest.approx(repaired.problem.grid.load_mw.sum() - state.action.shed_mw)
        assert judge(case) == (True, pytest.approx(0, abs=1e-6))
        exported_pu = case["bus"][:, 7].copy()
        case["bus"][:, 7:9] = 1, 0
        assert judge(case) == (True, pytest.approx(np.abs(exported_pu - 1)[case["bus"][:, 1] != 4].max(), abs=1e-6))
    assert (pypower_case(repaired, "line:16-19")["bus"][:, 1] == 3).sum() == 2


def test_pypower_calls_the_states_of_the_dc_plan_unclean(planned):
    assert not judge(pypower_case(planned)).clean
    assert not pypower_case(planned, "line:15-16")["success"]
    with pytest.raises(InputError, match="Did you mean 'line:6-11'"):
        pypower_case(planned, "line:6-1")


def test_an_export_replaces_an_earlier_one_only_when_asked_and_spares_other_files(repaired, solved, tmp_path):
    export_states(repaired, tmp_path)
    (tmp_path / "mine.m").write_text("function mpc = mine\n")
    with pytest.raises(InputError, match="--overwrite"):
        export_states(solved, tmp_path)
    paths = export_states(solved, tmp_path, overwrite=True)
    assert set(tmp_path.glob("*.m")) == {*paths, tmp_path / "mine.m"}


def halve_shedding(action):
    action["load_cut_mw"] = {bus: cut_mw / 2 for bus, cut_mw in action["load_cut_mw"].items()}
    action["cost"] /= 2


@pytest.mark.parametrize(
    ("tamper", "found"),
    [
        (lambda ac: ac.update(objective=1.0), "the AC cost is given as"),
        (lambda ac: ac["actions"][2].update(cost=0.0), "the cost is given as"),
        (lambda ac: halve_shedding(ac["actions"][2]), "out of balance"),
        (lambda ac: ac["actions"][0].update(reserve_mw={"1": 5.0}), "reserve"),
        (lambda ac: ac["plan"]["voltages"].update(gen_pu=[1.09] * 10), "p.u., above"),
        (lambda ac: ac["actions"][0].update(open=[]), "is loaded to"),
    ],
)
def test_the_check_trusts_no_stored_result(repaired, tmp_path, tamper, found):
    data = repaired.to_dict()
    tamper(data["ac"])
    (tmp_path / "plan.json").write_text(json.dumps(data))
    check = check_ac(tmp_path / "plan.json")
    assert not check.holds and found in json.dumps(check.summary())


@pytest.mark.parametrize(
    "damage",
    [
        lambda ac: ac["actions"].pop(),
        lambda ac: ac["plan"]["voltages"].update(gen_pu=[0.0] * 10),
        lambda ac: ac["actions"][0].update(voltages={"gen_pu": [1.0]}),
        lambda ac: ac.update(voltage_band=[1.1, 0.9]),
        lambda ac: ac.update(unclean=["line:0-0"]),
    ],
)
def test_a_damaged_repair_is_refused(repaired, tmp_path, damage):
    data = repaired.to_dict()
    damage(data["ac"])
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="corrupt"):
        load_solution(tmp_path / "plan.json")


def test_a_repair_without_time_still_gives_every_action_and_names_what_is_unclean(planned):
    hurried = repair_ac(planned, deadline=Deadline(0), workers=1)
    check = check_ac(hurried)
    assert not hurried.ac.finished and not check.faults
    assert set(hurried.ac.unclean) >= {state.name for state in check.unclean} != set()


def test_a_state_that_cannot_be_cleaned_is_named_and_a_wider_band_cleans_it(capsys, tmp_path):
    grid = load_case("case5", rating_scale=3)
    shunt_mvar = np.eye(10)[4] * -60  # a reactor that no shedding takes away
    grid = grid.replace(ac=grid.ac.replace(shunt_mvar=shunt_mvar, vm_min_pu=np.full(10, 0.98)))
    planned = solve(grid, "dcc", contingencies="line:2-5,line:6-7", workers=1)
    repaired = repair_ac(planned, workers=1)
    assert repaired.ac.unclean == ("line:2-5",)
    repaired.save(tmp_path / "plan.json")
    with pytest.raises(SystemExit) as end:
        main(["verify", str(tmp_path / "plan.json"), "--ac"])
    printed = capsys.readouterr().out
    assert end.value.code == 1 and "line:2-5: bus 5 is at" in printed and "not that of a secure plan" in printed
    assert check_ac(repair_ac(planned, voltage_band=(0.7, 1.1), workers=1)).holds


def check_rules(seed, odd, mode, study):
    solution = solve(with_ac_data(operator_grid(seed, odd)), mode, gap=0.05, workers=1, **study)
    if solution.plan is None:
        return
    repaired = repair_ac(solution, workers=1)
    check = check_ac(repaired)
    assert check.faults == () and verify(repaired) == []
    assert set(repaired.ac.unclean) == {state.name for state in check.unclean}
    for state in check.states:
        if state.clean:
            assert judge(pypower_case(repaired, state.name)) == (True, pytest.approx(0, abs=1e-6))


studies = st.fixed_dictionaries(
    {
        "substations": st.just([10, 30]),
        "contingencies": st.sampled_from(
            ["line:10-20,converter:10", "dclines,gen:20", "line:10-20+line:20-30,converter:10+gen:40"]
        ),
        "emergency_rating": st.sampled_from(["A", "C", 1.2]),
        "reserve": st.sampled_from([0.2, 0]),
        "converter_outage": st.sampled_from(["droop", "hold"]),
        "dc_grid": st.sampled_from(["resistive", "free"]),
        "module_outage": st.sampled_from(["half", "reallocate", "station"]),
        "max_open": st.sampled_from([None, 1]),
        "curtail_price": st.sampled_from([0, 7]),
        "max_angle_rad": st.sampled_from([1.2, 0.01]),
    }
)
modes = st.sampled_from(["ntrdcc-c", "ntr", "ntrdcc-n", "dcc", "scopf"])


@settings(max_examples=15)
@given(seeds, st.booleans(), modes, studies)
def test_a_repair_keeps_every_setting(seed, odd, mode, study):
    check_rules(seed, odd, mode, study)


@pytest.mark.slow
@settings(max_examples=150)
@given(seeds, st.booleans(), modes, studies)
def test_a_repair_keeps_every_setting_on_many_grids(seed, odd, mode, study):
    check_rules(seed, odd, mode, study)


@pytest.mark.slow
def test_workers_repair_a_whole_plan_under_the_operators_preset():
    solution = solve(load_case("case39", "stressed"), "dcc", preset="operator", contingencies="n-1,dclines", workers=1)
    repaired = repair_ac(solution, workers=2)
    assert check_ac(repaired).holds
    assert repaired.ac.objective == pytest.approx(repair_ac(solution, workers=1).ac.objective)
    assert any(action.reserve_mw.any() for action in repaired.ac.actions.values())
