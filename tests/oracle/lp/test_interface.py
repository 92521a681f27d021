"""An engine with no columns to show can stand behind the corrective LP's interface."""

import dataclasses

import numpy as np
import pytest

from softsplit.agents import EpisodeView
from softsplit.cases import load_case
from softsplit.envs import SoftSplitTopologyEnv
from softsplit.oracle import explain, polish, solve, verify
from softsplit.oracle.lp import factory
from softsplit.oracle.lp.dispatch import Dispatcher, LpDispatch
from softsplit.oracle.lp.interface import CorrectiveLp, Dispatch


class NamesOnly(CorrectiveLp):
    """Has HiGHS do the work, and hands on nothing but what `Dispatch` names."""

    all_solves = 0

    def __init__(self, problem, section, reference, many_points=False):
        super().__init__(problem, section, reference, many_points)
        self._hidden = Dispatcher(problem, section, reference, many_points)
        self._hidden.keep_duals = True
        self.load(reference)

    def solve(self, outage, opened, *, undecided=None, hot=False):
        self.lp_solves += 1
        NamesOnly.all_solves += 1
        self._hidden.load(self.point)
        found = self._hidden.solve(outage, opened, undecided=undecided, hot=hot)
        dispatch = Dispatch()
        for name in Dispatch.__annotations__ if found.feasible else ("cost", "feasible"):
            setattr(dispatch, name, getattr(found, name))
        return dispatch


@pytest.fixture
def swap_engine(monkeypatch):
    NamesOnly.all_solves = 0
    monkeypatch.setenv(factory.ENGINE_VARIABLE, "highs")
    engine = factory.load_engine()._replace(corrective=NamesOnly)
    return lambda: monkeypatch.setitem(factory.ENGINES, "highs", lambda: engine)


def test_a_study_is_solved_explained_and_polished(swap_engine, solved):
    swap_engine()
    solution = solve(load_case("case5", load_scale=1.2), gap=1e-6, workers=1)
    assert solution.objective == pytest.approx(solved.objective)
    assert explain(solution).security.contingencies
    assert verify(polish(solution)) == []
    assert NamesOnly.all_solves > 100


def test_episodes_are_the_same(swap_engine):
    def play():
        env = SoftSplitTopologyEnv("case39", "stressed", observation="couplers", costly_only=True, reserve=0.1)
        env.action_space.seed(0)
        seen = []
        for seed in range(5):
            env.reset(seed=seed)
            seen += [EpisodeView(env).coupler_duals(env.result.opened), env.oracle_couplers("milp")]
            observation, reward, *_ = env.step(env.action_space.sample())
            seen += [observation["couplers"], observation["nodes"], reward, env.oracle_cost()]
        return np.concatenate([np.ravel(item) for item in seen])

    on_highs = play()
    swap_engine()
    assert play() == pytest.approx(on_highs)
    assert NamesOnly.all_solves > 10


def test_a_dispatch_that_was_put_together_by_hand_still_gives_its_action(solved):
    lp = factory.on_highs(factory.lp_of_plan(solved.problem, solved.plan))
    outage = solved.problem.contingencies[0]
    found = lp.solve(outage, lp.closed)
    by_hand = lp.action(outage, lp.closed, LpDispatch(found.cost, found.values))
    np.testing.assert_equal(dataclasses.asdict(by_hand), dataclasses.asdict(lp.action(outage, lp.closed, found)))
