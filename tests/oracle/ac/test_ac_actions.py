"""The actions that the repair hands on have no needless step, spend nothing in vain, and say why they fail."""

import dataclasses
import pickle
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.cases import load_case
from softsplit.oracle import Problem, load_solution, solve
from softsplit.oracle.ac import check_ac
from softsplit.oracle.ac.acting import couplers
from softsplit.oracle.ac.acting.actions import ActionRepairer
from softsplit.oracle.ac.acting.tidying import CRUMB_MW, without_crumbs
from softsplit.oracle.ac.acting.trials import Origin, Trials
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology
from softsplit.oracle.ac.flow.schedule import action_towards
from softsplit.oracle.ac.flow.state import describe
from softsplit.oracle.ac.flow.stored_states import StoredStates
from softsplit.oracle.ac.repairing.descent import Descent
from softsplit.oracle.ac.repairing.intact import choose_voltages, redispatch
from softsplit.oracle.auditing.physics import Audit

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

CABLES = ["line:106-110", "line:206-210", "line:306-310"]


def never():
    return False


def repairer_of(solution):
    stored = StoredStates(solution)
    topology = AcTopology(stored.network)
    tuned = choose_voltages(topology, stored.point, stored.schedule("base"), never)
    intact = redispatch(topology, stored.point, tuned.schedule, never)
    assert intact.clean
    return ActionRepairer(stored.network, intact.schedule, never)


def under(repairer, grid=None, **changes):
    """The same intact state in another study."""
    problem = repairer.network.problem
    problem = Problem.define(grid or problem.grid, **(problem.settings() | changes))
    return ActionRepairer(AcNetwork(problem, repairer.network.section), repairer.intact, never)


def trials_of(repairer, name):
    problem = repairer.network.problem
    origin = Origin(repairer.network, repairer.intact, repairer.point, repairer.start, never)
    return Trials(origin, problem.contingencies[problem.contingency_index(name)])


def final(repairer, name):
    outage = trials_of(repairer, name).outage
    return repairer.finished((outage, repairer.network.closed, repairer.closed(outage)))


def state_of(repairer, name, schedule):
    trials = trials_of(repairer, name)
    action = action_towards(trials.problem, repairer.point, trials.outage, schedule)
    return describe(trials.topology(schedule.opened), repairer.point, schedule, action, trials.flow(schedule))


@pytest.fixture(scope="module")
def planned():
    return load_solution(str(files("softsplit.envs") / "shipped" / "case39-stressed.json"))


@pytest.fixture(scope="module")
def case39(planned):
    return repairer_of(planned)


@pytest.fixture(scope="module")
def case73():
    grid = load_case("pglib_opf_case73_ieee_rts", rating_scale=0.8)
    return repairer_of(solve(grid, preset="operator", max_open=0, workers=1))


@pytest.fixture
def steps(monkeypatch):
    """Gains an entry for each LP of a descent."""
    taken = []
    step = Descent._step
    monkeypatch.setattr(Descent, "_step", lambda *arguments: taken.append(step(*arguments)))
    return taken


def assert_is_tidy(planned, repairer, outage):
    trials = trials_of(repairer, outage.name)
    closed = repairer.closed(outage)
    repair = repairer.finished((outage, planned.actions[outage.name].open, closed))
    schedule = repair.schedule
    state = state_of(repairer, outage.name, schedule)
    assert state.clean and repair.clean and state.action.cost == pytest.approx(repair.cost)
    assert trials.least_cost(state.action.n_switchings) - 1e-6 <= repair.cost <= closed.merit + 0.01
    audit = Audit(dataclasses.replace(planned, plan=repairer.plan), branch_limits=False)
    assert not list(audit.check_action(outage, state.action))

    node = trials.topology(schedule.opened).source_node
    for moved in set(node[schedule.setpoint_pu != repairer.intact.setpoint_pu]):
        setpoint_pu = np.where(node == moved, repairer.intact.setpoint_pu, schedule.setpoint_pu)
        assert not trials.judged(schedule.replace(setpoint_pu=setpoint_pu)).clean
    for coupler in np.flatnonzero(schedule.opened):
        fewer = schedule.opened & (np.arange(len(schedule.opened)) != coupler)
        without = trials.run(trials.descent(schedule.replace(opened=fewer), allowed=False))
        assert without is None or without.rank > repair.rank


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.data())
def test_any_step_of_a_final_action_is_needed(planned, case39, data):
    assert_is_tidy(planned, case39, data.draw(st.sampled_from(planned.problem.contingencies)))


@pytest.mark.slow
def test_every_final_action_is_tidy(planned, case39):
    for outage in planned.problem.contingencies:
        assert_is_tidy(planned, case39, outage)


def test_a_harmless_outage_takes_no_lp_and_lists_no_step(case73, steps):
    trials = (trials_of(case73, outage.name) for outage in case73.network.problem.contingencies)
    harmless = next(each for each in trials if each.judged(case73.intact).clean)
    hint = case73.intact.replace(setpoint_pu=case73.intact.setpoint_pu - 0.01)
    for repair in (final(case73, harmless.outage.name), case73.following((harmless.outage, hint, 0.0))):
        assert repair.is_free and not steps
        assert np.array_equal(repair.schedule.setpoint_pu, case73.intact.setpoint_pu)
        assert np.array_equal(repair.schedule.gen_mw, case73.intact.gen_mw)


def test_closed_is_repeated_only_for_a_repair_from_another_intact_state(case73, steps):
    outage = trials_of(case73, "line:102-106").outage
    job = (outage, case73.network.closed, pickle.loads(pickle.dumps(case73.closed(outage))))
    assert steps
    steps.clear()
    assert case73.finished(job).clean and not steps
    other = case73.intact.replace(setpoint_pu=case73.intact.setpoint_pu - 1e-4)
    assert ActionRepairer(case73.network, other, never).finished(job).clean and steps


def test_nothing_is_spent_on_a_voltage_that_a_reactor_holds_down(case73):
    """A smaller reactor breaks no limit but a narrow band, and no shedding brings its bus back into that."""
    grid = case73.network.grid
    bus = list(grid.bus_id).index(106)
    rating_mw = np.where((grid.branch_from == bus) | (grid.branch_to == bus), np.inf, grid.rating_mw)
    shunt_mvar = np.where(np.arange(grid.n_bus) == bus, -60.0, grid.ac.shunt_mvar)
    vm_min_pu = np.where(np.arange(grid.n_bus) == bus, 0.99, grid.ac.vm_min_pu)
    ac = dataclasses.replace(grid.ac, shunt_mvar=shunt_mvar, vm_min_pu=vm_min_pu)
    repairer = under(case73, grid.replace(ac=ac, rating_mw=rating_mw), emergency_rating=2.0)
    assert repairer.closed(trials_of(repairer, CABLES[0]).outage).cost > 10_000
    repair = final(repairer, CABLES[0])
    state = state_of(repairer, CABLES[0], repair.schedule)
    assert repair.cost < 0.01 and not repair.clean
    assert [(each.kind, each.element) for each in state.violations] == [("voltage", "bus 106")]
    assert "reactor at bus 106" in state.cause and "--switchable-shunts" in state.summary()["cause"]


def test_what_can_be_cured_is_cured_beside_what_cannot(case73):
    repair = final(case73, CABLES[0])
    state = state_of(case73, CABLES[0], repair.schedule)
    assert [each.kind for each in state.violations] == ["voltage"]
    assert 0 < state.action.shed_mw < 40 and state.worst_loading > 0.99  # of 136 MW, and no more than the line needs


def test_a_shunt_is_disconnected_only_where_it_is_needed_and_at_its_price(case73):
    repairer = under(case73, switchable_shunts="all", switch_price=100.0)
    repair = final(repairer, CABLES[0])
    action = state_of(repairer, CABLES[0], repair.schedule).action
    assert repair.clean and repairer.network.grid.bus_id[list(action.shunts_off)].tolist() == [106]
    assert repair.cost == pytest.approx(100 + repairer.network.problem.controls.cost(repairer.point, action))

    outage = trials_of(repairer, CABLES[0]).outage
    all_off = repair.schedule.replace(shunts_off=tuple(repairer.network.problem.switchable_shunts))
    needless = trials_of(repairer, CABLES[0]).descent(all_off).run(never)
    assert repairer.tidied((outage, needless)).schedule.shunts_off == action.shunts_off


def test_a_voltage_far_from_any_source_names_the_band(case73):
    grid = case73.network.grid
    vm_min_pu = np.where(grid.bus_id == 104, 1.049, grid.ac.vm_min_pu)
    repairer = under(case73, grid.replace(ac=dataclasses.replace(grid.ac, vm_min_pu=vm_min_pu)))
    cause = state_of(repairer, "line:102-104", repairer.intact).cause
    assert "No source holds the voltage of bus 104" in cause and "--voltage-band" in cause


def test_crumbs_go_and_the_balance_stays(case73):
    schedule = final(under(case73, switchable_shunts="all"), CABLES[0]).schedule
    trials = trials_of(under(case73, switchable_shunts="all"), CABLES[0])
    shed_at = np.argmax(case73.point.demand_mw - schedule.demand_mw)
    cut_at = np.argmax(case73.point.gen_mw - schedule.gen_mw)
    elsewhere = np.argmax(schedule.demand_mw)
    demand_mw, gen_mw = schedule.demand_mw.copy(), schedule.gen_mw.copy()
    demand_mw[elsewhere] -= CRUMB_MW / 2
    gen_mw[cut_at] -= CRUMB_MW / 2
    crumbly = trials.judged(schedule.replace(demand_mw=demand_mw, gen_mw=gen_mw))
    swept = without_crumbs(trials, crumbly)
    assert np.flatnonzero(swept.schedule.demand_mw != case73.point.demand_mw).tolist() == [shed_at]
    assert swept.clean and swept.cost < crumbly.cost
    assert swept.schedule.gen_mw.sum() == pytest.approx(swept.schedule.demand_mw.sum(), abs=1e-6)


def test_a_shortlist_of_couplers_keeps_most_of_the_saving(case39, monkeypatch, steps):
    repairer = under(case39, max_open=1)
    outage = trials_of(repairer, "line:6-11").outage
    closed = repairer.closed(outage)
    steps.clear()
    from_all = repairer.toggled((outage, closed, 0.0))
    all_steps = len(steps)
    steps.clear()
    monkeypatch.setattr(couplers, "_STEPS_TIMES_BUSES", 0)
    monkeypatch.setattr(couplers, "_LEAST_STEPS", 4)
    shortlisted = repairer.toggled((outage, closed, 0.0))
    assert closed.cost - shortlisted.cost > 0.9 * (closed.cost - from_all.cost) > 0
    assert len(steps) < all_steps and shortlisted.schedule.opened.sum() == 1


def test_given_couplers_are_kept_even_if_they_are_needless(case39):
    outage = trials_of(case39, "line:6-11").outage
    opened = np.arange(len(case39.network.closed)) == 0
    assert np.array_equal(case39.with_couplers((outage, opened, None)).schedule.opened, opened)


@pytest.mark.slow
@pytest.mark.parametrize(("shunts", "unclean"), [("none", CABLES), ("all", [])])
def test_the_cable_outages_of_case73(shunts, unclean):
    grid = load_case("pglib_opf_case73_ieee_rts", rating_scale=0.8)
    check = check_ac(solve(grid, preset="operator", switchable_shunts=shunts, ac=True, workers=1))
    assert len(check.states) == 119 and not check.faults
    assert sorted(state.name for state in check.unclean) == unclean
    for state in check.unclean:
        assert "reactor" in state.cause and state.action.shed_mw < 40
