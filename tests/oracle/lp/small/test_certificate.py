"""What guards the compiled code: its certificate, and the checks on what it is given."""

import dataclasses
import pickle

import numba
import numpy as np
import pytest
from random_studies import both_engines, random_study, without_rows

from softsplit.cases import InputError, load_case
from softsplit.envs import SoftSplitTopologyEnvV1
from softsplit.oracle import Problem
from softsplit.oracle.lp import factory
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.linear import SolverError, Status
from softsplit.oracle.lp.small import kernel
from softsplit.oracle.lp.small.arrays import Arrays, hold_arrays
from softsplit.oracle.lp.small.bounds import Terms
from softsplit.oracle.lp.small.compiling import numba_type
from softsplit.oracle.lp.small.economic import SmallEconomicDispatch
from softsplit.oracle.lp.small.engine import SmallLp
from softsplit.oracle.model.plan import Injections


@pytest.fixture(scope="module")
def episode():
    env = SoftSplitTopologyEnvV1("case39", "stressed")
    env.reset(options={"contingency": "line:2-3", "point": 0})
    assert env.result.cost > 1000
    return env.episode


@pytest.fixture
def lp(episode):
    return SmallLp(episode.dispatcher.problem, episode.dispatcher.section, episode.point)


def spoil(lp, part, **arrays):
    """Give the compiled code other arrays than the fallback reads."""
    solver = lp._solver
    solver.handle = hold_arrays(solver.arrays._replace(**{part: getattr(solver.arrays, part)._replace(**arrays)}))


def spoil_the_factors(lp):
    spoil(lp, "network", multiplier=lp._solver.arrays.network.multiplier * 0.9999)


def spoil_the_factors_with_nan(lp):
    spoil(lp, "network", inverse_diagonal=lp._solver.arrays.network.inverse_diagonal * np.nan)


def spoil_the_prices(lp):
    """The ratio test overwrites the reduced costs, so the simplex method misses the cheapest dispatch."""
    spoil(lp, "simplex", ratio=lp._solver.arrays.simplex.reduced_cost)


def spoil_the_basis(lp):
    spoil(lp, "simplex", reaction=lp._solver.arrays.simplex.pushed)


@pytest.mark.parametrize("harm", [spoil_the_factors, spoil_the_factors_with_nan, spoil_the_prices, spoil_the_basis])
def test_a_corrupted_solve_fails_its_certificate(lp, episode, harm):
    expected = lp.solve(episode.outage, lp.closed)
    assert lp.fallbacks == 0
    harm(lp)
    found = lp.solve(episode.outage, lp.closed)
    assert lp.fallbacks == 1
    assert found.cost == pytest.approx(expected.cost, abs=1e-3)
    assert found.flow_mw == pytest.approx(expected.flow_mw, abs=1e-4)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_all_arrays_have_the_types_that_were_compiled_for():
    assert not hasattr(kernel.optimise, "signatures")  # so nothing else checks them
    for seed in range(8):
        problem, random = random_study(seed)
        problem = pickle.loads(pickle.dumps(problem))
        for ideal in (False, True):
            lp, _ = both_engines(problem, random, ideal)
            assert numba.typeof(lp._solver.arrays) == numba_type(Arrays)
            assert numba.typeof(lp.terms) == numba_type(Terms)
        assert numba.typeof(SmallEconomicDispatch(problem)._solver.arrays) == numba_type(Arrays)


def strided(values):
    return np.repeat(values, 2)[::2]


@pytest.mark.parametrize("form", [np.int64, np.int8, np.float32, np.ndarray.tolist, strided])
def test_switches_may_come_in_any_form(lp, episode, form):
    opened = np.arange(len(lp.closed)) % 3 == 1
    assert lp.solve(episode.outage, form(opened)).cost == lp.solve(episode.outage, opened).cost
    relaxed = lp.solve(episode.outage, lp.closed, undecided=opened).cost
    assert lp.solve(episode.outage, lp.closed, undecided=form(opened)).cost == relaxed


@pytest.mark.parametrize("form", [np.int64, np.float32, strided])
def test_powers_may_come_in_any_form(lp, episode, form):
    powers = [np.round(mw) for mw in dataclasses.astuple(lp.point)[:5]]
    economic = SmallEconomicDispatch(lp.problem)
    seen = []
    for given in (powers, list(map(form, powers))):
        lp.load(Injections(*given))
        outputs = economic.solve(given[2], given[4], np.ones_like(given[4]))
        seen.append([lp.solve(episode.outage, lp.closed).cost, lp.flow_mw, *outputs])
    np.testing.assert_equal(*seen)


def test_what_belongs_to_another_grid_is_refused(lp, episode):
    for opened in (lp.closed[1:], lp.closed[:, None], True):
        with pytest.raises(ValueError, match="one truth value for each"):
            lp.solve(episode.outage, opened)
    for name in ("gen_mw", "setpoint_mw", "demand_mw", "dc_load_mw"):
        with pytest.raises(InputError, match="Give one of that grid"):
            lp.load(dataclasses.replace(lp.point, **{name: np.zeros(1)}))
    foreign = max(Problem.define(load_case("case67"), contingencies="lines").contingencies, key=lambda c: c.index)
    with pytest.raises(ValueError, match="lacks a branch"):
        lp.solve(foreign, lp.closed)
    point = lp.point
    for demand_mw in (point.demand_mw[1:], point.demand_mw[:, None]):
        with pytest.raises(ValueError, match="Give a value for each"):
            SmallEconomicDispatch(lp.problem).solve(demand_mw, point.gen_max_mw, np.ones_like(point.gen_mw))


@pytest.mark.filterwarnings("ignore:The solver may fail")
@pytest.mark.parametrize("engine", [SmallLp, Dispatcher])
def test_a_failure_at_a_very_high_price_names_the_price(lp, episode, engine, monkeypatch):
    monkeypatch.setattr("highspy.Highs.getModelStatus", lambda _: Status.kSolveError)
    for price, ending in ((1e3, "fresh attempts.$"), (1e12, r"shed_price = 1e\+12.*prohibitive already.$")):
        failing = engine(lp.problem.replace(shed_price=price), lp.section, lp.point)
        if engine is SmallLp:
            without_rows(failing)
        with pytest.raises(SolverError, match=ending):
            failing.solve(episode.outage, lp.closed)


def test_the_variable_chooses_the_engine_of_all_but_the_environments(solved, monkeypatch):
    monkeypatch.delenv("SOFTSPLIT_ENGINE", raising=False)
    assert type(factory.lp_of_plan(solved.problem, solved.plan)) is SmallLp
    monkeypatch.setenv("SOFTSPLIT_ENGINE", "highs")
    assert type(factory.lp_of_plan(solved.problem, solved.plan)) is Dispatcher
    env = SoftSplitTopologyEnvV1("case5")
    env.reset(seed=0)
    assert type(env.episode.dispatcher) is SmallLp
    monkeypatch.setenv("SOFTSPLIT_ENGINE", "hihgs")
    with pytest.raises(InputError, match=r"SOFTSPLIT_ENGINE.*Did you mean 'highs'"):
        factory.load_engine()
