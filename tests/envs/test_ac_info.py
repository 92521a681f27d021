import pickle

import numpy as np
import pytest
from small_grids import random_grid

from softsplit.cases import InputError, load_case
from softsplit.envs import ENVIRONMENTS, SoftSplitTopologyEnv
from softsplit.oracle.ac import AcChecker

AC_KEYS = {"ac_converged", "ac_clean", "ac_worst_loading", "ac_intact_clean"}


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_the_check_adds_to_the_info_and_changes_nothing_else(env_id):
    plain, checked = (ENVIRONMENTS[env_id]("case5", "stressed", ac=ac) for ac in (False, True))
    for seed in range(2):
        action = plain.action_space.sample()
        for env_step in (lambda env: env.reset(seed=seed), lambda env: env.step(action)):  # noqa: B023
            *expected, info = env_step(plain)
            *seen, more = env_step(checked)
            assert all(map(np.array_equal, seen, expected))
            assert (more.keys() - info.keys(), info.items() <= more.items()) == (AC_KEYS, True)
    assert checked.lp_solves == plain.lp_solves


def test_the_info_is_the_ac_check_of_the_plans_own_action():
    env = SoftSplitTopologyEnv("case39", "stressed", dispatch="plan", ac=True)
    plan = env.plan
    point = AcChecker(env.problem, env.section).at(plan.plan.injections(load_case("case39", "stressed")))
    name = next(name for name, action in plan.actions.items() if action.open.any())
    env.reset(options={"contingency": name})
    after = env.step(plan.actions[name].open)[4]
    expected = point.check(env.episode.outage, env.corrective_action())
    assert env.corrective_action().cost == pytest.approx(plan.actions[name].cost)
    assert (after["ac_converged"], after["ac_clean"]) == (True, expected.clean)
    assert after["ac_worst_loading"] == pytest.approx(expected.worst_loading)
    first, second = env.ac_check().voltage_pu[list(env.problem.substations)].T
    assert np.array_equal(first != second, plan.actions[name].open)
    assert after["ac_intact_clean"] == point.intact.clean
    assert pickle.loads(pickle.dumps(env)).ac_check().worst_loading == after["ac_worst_loading"]


def test_a_grid_without_ac_data_is_refused_at_once():
    with pytest.raises(InputError, match="AC data"):
        SoftSplitTopologyEnv(random_grid(0), layout=0, ac=True)
