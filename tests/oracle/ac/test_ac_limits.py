"""Limits on current, capability curves, limits of 0 and bands for outages, against pandapower and pypowsybl."""

import dataclasses
import math

import numpy as np
import pytest
from built_grids import CURVE, add_branch, add_unit, grid_of, with_buses, yard
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ppoption, runpf

from softsplit.cases.curves import limits_at
from softsplit.oracle import solve, verify
from softsplit.oracle.ac import check_ac, pypower_case, repair_ac

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
OHM_PER_PU = 110**2 / 100
MVA_PER_KA = math.sqrt(3) * 110


def feeder(load_mw=80, line=(), near=(), far=()):
    """A cheap unit that feeds a town over one line, and a dear one in the town, without Q of its own."""
    records = with_buses(Plant=0, Town=load_mw)
    add_unit(records, "Cheap", "Plant", **dict(near))
    add_unit(records, "Dear", "Town", **{"Pmax": 100, "Qmin": 0, "Qmax": 0} | dict(far))
    add_branch(records, "Line", "Plant", "Town", **dict(line))
    return records


def planned(records, contingencies="none", **settings):
    return solve(grid_of(records), "dcc", contingencies=contingencies, workers=1, **settings)


@pytest.mark.parametrize("voltage_pu", [0.95, 1.08])
def test_a_limit_in_amperes_gives_the_loading_of_pandapower_in_check_and_export(voltage_pu):
    pp = pytest.importorskip("pandapower")
    limit = (0.5 * MVA_PER_KA, 0, 0)
    solution = planned(feeder(line={"from_current": limit, "to_current": limit, "b": 0.2}, near={"Vg": voltage_pu}))
    state = check_ac(solution).state()

    net = pp.create_empty_network()
    plant, town = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, plant, vm_pu=voltage_pu)
    pp.create_load(net, town, 80, 24)
    pp.create_sgen(net, town, state.gen_mw[1])
    c_nf = 0.2 / OHM_PER_PU / (2 * math.pi * 50) * 1e9
    pp.create_line_from_parameters(net, plant, town, 1, 0.01 * OHM_PER_PU, 0.1 * OHM_PER_PU, c_nf, max_i_ka=0.5)
    pp.runpp(net, numba=False)
    assert 100 * state.loading == pytest.approx(net.res_line.loading_percent.to_numpy(), rel=1e-6)

    branch = runpf(pypower_case(solution), ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][0]
    assert max(np.hypot(branch[[13, 15]], branch[[14, 16]])) / branch[5] == pytest.approx(state.loading[0])


def test_each_end_and_each_rating_has_its_own_limit():
    records = feeder(line={"from_current": (100, 150, 0), "to_current": (130, 140, 0), "rateA": 110, "rateB": 200})
    add_branch(records, "Twin", "Plant", "Town")
    solution = planned(records, "line:Twin", emergency_rating="B")
    assert (solution.problem.grid.rating_mw[0], solution.problem.emergency_rating_mw[0]) == (100, 140)
    intact, after = check_ac(solution).states
    sent_mva = np.hypot(intact.gen_mw[0], intact.gen_mvar[0])
    assert intact.loading[0] == pytest.approx(sent_mva / 2 / 100)
    assert after.loading[0] == pytest.approx(np.hypot(80 - after.gen_mw[1], 24) / after.voltage_pu[1, 0] / 140)


def test_the_repair_raises_the_voltage_to_carry_more_under_a_limit_on_current():
    def repaired(**line):
        check = check_ac(repair_ac(planned(feeder(line=line, far={"Qmin": -50, "Qmax": 50})), workers=1))
        assert check.holds
        return check.state()

    by_power = repaired(rateA=60)
    by_current = repaired(from_current=(60, 0, 0), to_current=(60, 0, 0))
    assert by_power.flow_mw[0] == pytest.approx(60, rel=0.01)
    assert by_current.flow_mw[0] == pytest.approx(60 * 1.1, rel=0.01)


@pytest.mark.parametrize("output_mw", [30, 170])
def test_a_unit_on_its_curve_gives_the_q_and_voltage_of_pypowsybl(output_mw):
    pb = pytest.importorskip("pypowsybl")
    near = {"Pmin": output_mw, "Pmax": 200, "Vg": 1.12, "curve": CURVE}
    solution = planned(feeder(output_mw, near=near, far={"Qmin": -500, "Qmax": 500}))
    state = check_ac(solution).state()
    assert state.gen_mw[0] > output_mw + 0.1  # so the curve is read with the unit's share of the losses

    net = pb.network.create_empty()
    net.create_substations(id="S")
    for bus in ("Plant", "Town"):
        net.create_voltage_levels(id=f"V{bus}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=110)
        net.create_buses(id=bus, voltage_level_id=f"V{bus}")
    for bus, mw, kv in (("Plant", state.gen_mw[0], 1.12 * 110), ("Town", state.gen_mw[1], 110)):
        place = {"voltage_level_id": f"V{bus}", "bus_id": bus}
        net.create_generators(
            id=f"G{bus}", **place, min_p=0, max_p=200, target_p=mw, target_v=kv, voltage_regulator_on=True
        )
    net.create_loads(id="L", **place, p0=output_mw, q0=0.3 * output_mw)
    ends = {"voltage_level1_id": "VPlant", "bus1_id": "Plant", "voltage_level2_id": "VTown", "bus2_id": "Town"}
    net.create_lines(id="Line", **ends, r=0.01 * OHM_PER_PU, x=0.1 * OHM_PER_PU, g1=0, b1=0, g2=0, b2=0)
    p, min_q, max_q = np.transpose(CURVE).astype(float).tolist()
    net.create_curve_reactive_limits(id=["GPlant"] * 3, p=p, min_q=min_q, max_q=max_q)
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    pb.loadflow.run_ac(net, pb.loadflow.Parameters(distributed_slack=False, provider_parameters=exact))

    assert state.gen_mvar == pytest.approx(-net.get_generators().q.to_numpy(), abs=1e-3)
    assert state.voltage_pu[:, 0] == pytest.approx(net.get_buses().v_mag.to_numpy() / 110, abs=1e-6)
    qg, qmax = pypower_case(solution)["gen"][0, 2:4]
    assert qg == pytest.approx(qmax) == np.interp(state.gen_mw[0], p, max_q)


def test_the_repair_lowers_a_unit_just_as_far_as_its_curve_needs():
    solution = planned(feeder(180, near={"curve": CURVE}, line={"x": 0.02}))
    assert [violation.kind for violation in check_ac(solution).state().violations] == ["reactive"]
    check = check_ac(repair_ac(solution, workers=1))
    state = check.state()
    assert check.holds
    assert state.gen_mvar[0] == pytest.approx(np.interp(state.gen_mw[0], [60, 200], [100, 5]), abs=1)
    assert 110 < state.gen_mw[0] < 130


def test_modules_share_the_curve_of_their_station():
    records = feeder()
    records.rows["bus"][1]["Qd"] = 150
    for bus, drawn_mw, curve in ((1, 40, ()), (2, -40, [(-100, 0, 0), (0, -90, 90), (100, -10, 10)])):
        records.add("busdc", f"D{bus}", busdc_i=bus)
        limits = {"Pacmin": drawn_mw, "Pacmax": drawn_mw}
        records.add("convdc", f"C{bus}", busdc_i=bus, busac_i=bus, Vtar=1, curve=curve, **limits)
    records.add("branchdc", "Link", fbusdc=1, tbusdc=2)
    for mode in ("dcc", "ntrdcc-c"):
        state = check_ac(solve(grid_of(records), mode, contingencies="none", workers=1)).state()
        assert state.module_mvar[1].sum() == pytest.approx(90 - 0.8 * 40), mode


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.lists(st.integers(-50, 50), max_size=4, unique=True).map(sorted), min_size=1), st.floats(-60, 60))
def test_a_curve_is_straight_between_its_points_and_level_beyond(corners_mw, power_mw):
    curves = np.full((len(corners_mw), 4, 3), np.nan)
    expected = np.full(len(curves), 900.0)
    for row, at_mw in enumerate(map(np.array, corners_mw)):
        curves[row, : len(at_mw)] = np.column_stack([at_mw, -(at_mw**2), at_mw**2])
        if len(at_mw):
            expected[row] = min(np.interp(power_mw, at_mw, at_mw**2), 900)
    fixed = np.full(len(curves), 900.0)
    low, high = limits_at(curves, np.full(len(curves), power_mw), -fixed, fixed)
    assert (low, high) == (pytest.approx(-expected), pytest.approx(expected))


def test_a_unit_that_holds_its_q_and_a_converter_that_holds_only_its_voltage():
    records = feeder(far={"Qg": 7, "Qmin": -50, "Qmax": 50, "curve": CURVE, "holds_q": True})
    assert check_ac(planned(records)).state().gen_mvar[1] == pytest.approx(7)
    records.add("busdc", "Alone", busdc_i=1)
    records.add("convdc", "Statcom", busdc_i=1, busac_i=2, Vtar=1.01, Qacmin=-99, Qacmax=99)
    for mode in ("scopf", "ntrdcc-c"):
        solution = solve(grid_of(records), mode, contingencies="converters", workers=1)
        assert (solution.plan.setpoint_mw.tolist(), verify(solution, ac=True)) == ([0], [])
        assert check_ac(solution).state().voltage_pu[1, 0] == pytest.approx(1.01)


def test_a_limit_of_zero_lets_nothing_through():
    solution = planned(feeder(line={"zero_limit": True}, far={"Qmin": -50, "Qmax": 50, "Vg": 1.02}))
    assert solution.plan.gen_mw == pytest.approx([0, 80])
    assert [violation.kind for violation in check_ac(solution).state().violations] == ["overload"]
    assert pypower_case(solution)["branch"][0, 5] == 0.1
    assert check_ac(repair_ac(solution, workers=1)).holds
    forced = dataclasses.replace(solution, plan=dataclasses.replace(solution.plan, gen_mw=np.array([0.05, 79.95])))
    assert "line:Line" in str(verify(forced)[0])


def test_the_band_for_outages_holds_only_after_one():
    check = check_ac(planned(yard(), "line:HL"))
    assert [state.band_pu[2].tolist() for state in check.states] == [[0.9, 1.1], [0.85, 1.1]]
