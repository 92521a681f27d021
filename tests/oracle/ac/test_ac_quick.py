"""The power flow on the intact grid's factors, and the LP that gains rows, against their plain twins."""

import pickle
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.oracle import load_solution
from softsplit.oracle.ac import AcChecker
from softsplit.oracle.ac.flow import powerflow
from softsplit.oracle.ac.flow.limits import violations
from softsplit.oracle.ac.flow.network import AcTopology
from softsplit.oracle.ac.flow.powerflow import newton_flow, power_flow
from softsplit.oracle.ac.flow.schedule import schedule_after
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.ac.repairing import reduced
from softsplit.oracle.ac.repairing.controls import CorrectiveControls
from softsplit.oracle.ac.repairing.descent import Descent
from softsplit.oracle.ac.repairing.lazy import LazyState, Watched
from softsplit.oracle.ac.repairing.moves import StepLimits
from softsplit.oracle.ac.repairing.step import solve_step
from softsplit.oracle.lp.linear import LinearModel

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


@pytest.fixture(scope="module")
def study():
    """Stressed case39, which has converters and open couplers: its point, intact voltages, and states by name."""
    stored = StoredStates(load_solution(str(files("softsplit.envs") / "shipped" / "case39-stressed.json")))
    network, point = stored.network, stored.point
    setpoint_pu = AcChecker(stored.problem, network.section).at(point).voltages.by_source
    intact = power_flow(AcTopology(network), point, stored.schedule("base").replace(setpoint_pu=setpoint_pu))
    states = {}
    for outage in stored.problem.contingencies:
        schedule = schedule_after(point, outage, stored.solution.actions[outage.name], setpoint_pu)
        states[outage.name] = (stored.topology(outage.name), schedule)
    return point, intact.bus_voltage, states


def assert_same(quick, plain):
    assert quick.voltage_pu == pytest.approx(plain.voltage_pu, abs=1e-6)
    assert quick.end_mva == pytest.approx(plain.end_mva, abs=1e-3)
    assert quick.source_mw == pytest.approx(plain.source_mw, abs=1e-3)
    assert quick.node_mvar == pytest.approx(plain.node_mvar, abs=1e-3)


def test_most_states_need_no_newton_step_and_have_newtons_solution(study, monkeypatch):
    point, start, states = study
    plain = {name: newton_flow(topology, point, schedule, start) for name, (topology, schedule) in states.items()}
    monkeypatch.setattr(powerflow, "_by_newton", lambda *_: None)
    quick = {name: power_flow(topology, point, schedule, start) for name, (topology, schedule) in states.items()}
    solved = [name for name in states if quick[name] and plain[name]]
    assert len(solved) > len(states) / 2
    assert any(states[name][0].opened.any() for name in solved)
    for name in solved:
        assert_same(quick[name], plain[name])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_both_power_flows_agree_at_any_set_points(study, seed):
    point, start, states = study
    random = np.random.default_rng(seed)
    topology, schedule = states[random.choice(list(states))]
    schedule = schedule.replace(setpoint_pu=schedule.setpoint_pu + random.uniform(-0.02, 0.02, len(schedule.source_mw)))
    if (plain := newton_flow(topology, point, schedule, start)) is not None:
        assert_same(power_flow(topology, point, schedule, start), plain)


def test_the_small_lp_costs_what_the_whole_one_does(study, monkeypatch):
    monkeypatch.setattr(reduced, "_LEAST_SAVING", 0.0)
    point, start, states = study
    costly = 0
    for topology, schedule in list(states.values())[::4]:
        if (flow := power_flow(topology, point, schedule, start)) is None:
            continue
        far = np.full(len(schedule.source_mw), np.inf)
        limits = StepLimits(far, far, np.full(len(schedule.demand_mw), np.inf), 1e-3, 1e-4)
        lazy = LazyState(LinearModel(), flow, limits)
        controls = CorrectiveControls(lazy, point)
        controls.minimise_cost()
        values = lazy.solve(Watched())

        # The whole model, with the rows that the small one has gained, and nothing eliminated
        twin = LazyState(LinearModel(), flow, limits)
        CorrectiveControls(twin, point).minimise_cost()
        twin._add_bounds(lazy._bounds)
        twin._add_tangents(lazy._ends, lazy._directions)
        whole = solve_step(twin.model, [twin])
        assert lazy.model.cost @ values == pytest.approx(twin.model.cost @ whole, rel=1e-6, abs=0.05)
        costly += controls.cost(values) > 100
    assert costly >= 2


def test_a_step_leaves_alone_the_set_points_of_nodes_that_stay_at_a_q_limit(study):
    point, start, states = study
    kept = 0
    for topology, schedule in states.values():
        flow = power_flow(topology, point, schedule, start)
        if flow is None or not violations(flow) or kept >= 3:
            continue
        best = Descent(topology, point, schedule, CorrectiveControls, start, flow=flow).run(lambda: False)
        after = power_flow(topology, point, best.schedule, start)
        assert best.clean == (not violations(after))
        node = topology.source_node
        is_pinned = after.sources.regulates[node] & (np.abs(after.voltage_pu[node] - schedule.setpoint_pu) > 1e-4)
        kept += best.clean and (is_pinned & (best.schedule.setpoint_pu == schedule.setpoint_pu)).any()
    assert kept


def test_a_worker_checks_a_state_without_the_other_actions():
    stored = StoredStates(load_solution(str(files("softsplit.envs") / "shipped" / "case39-stressed.json")))
    name = next(name for name in stored.names[1:] if stored.check(name).converged)
    sent = pickle.loads(pickle.dumps(stored.with_only({}, {})))
    assert not sent.solution.actions
    state = sent.with_only({name: stored.solution.actions[name]}, {}).check(name)
    assert np.array_equal(state.loading, stored.check(name).loading)
