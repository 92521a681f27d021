"""The two policies, and the shipped weights on a grid that they were not fitted to."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from softsplit.agents.benchmark.baselines import Dual, Greedy
from softsplit.agents.learning.transfer import TransferSettings, load_transferable
from softsplit.agents.learning.transfer.policies import ShortlistSearch, TrialAndError
from softsplit.agents.rollouts import Rollout
from softsplit.cases import InputError
from softsplit.envs import SoftSplitToggleEnv, SoftSplitTopologyEnv

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")


def costly(env, count):
    found = (index for index in range(env.n_episodes) if env.reset(options={"index": index})[1]["cost"] > 0)
    return [next(found) for _ in range(count)]


def played(env, policy, episodes):
    rows = [Rollout(env, policy).play(index) for index in episodes]
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return table | {"saved": table["do_nothing_cost"] - table["cost"]}


def test_pretrained_matches_greedy_with_few_lps_on_a_grid_that_it_was_not_fitted_to():
    run = load_transferable("pretrained")
    case = "pglib_opf_case162_ieee_dtc"
    assert case not in run.trained_on
    variation = {"load_level": (0.85, 1), "load_per_bus": (0.9, 1.1), "availability": (0.9, 1)}
    env = SoftSplitToggleEnv(
        case, layout=1234, split="test", variation=variation, contingencies="n-1,-islanding", observation="couplers"
    )
    episodes = costly(env, 8)
    greedy = played(env, Greedy(), episodes)
    alone = played(env, run.policy(), episodes)
    search = played(env, pickle.loads(pickle.dumps(run.policy(4))), episodes)
    assert greedy["saved"].sum() > 0.1 * greedy["do_nothing_cost"].sum()
    assert alone["saved"].sum() > 0.85 * greedy["saved"].sum()
    assert search["saved"].sum() > 0.95 * greedy["saved"].sum()
    assert not alone["lp_solves"].any()
    assert not search["step_lp_solves"].any()
    assert 10 * search["lp_solves"].sum() < greedy["lp_solves"].sum()
    dual = played(env, Dual(int(np.ceil(alone["step_lp_solves"].mean()))), episodes)
    assert alone["saved"].sum() > dual["saved"].sum()


@pytest.mark.parametrize("kind", [SoftSplitToggleEnv, SoftSplitTopologyEnv])
@pytest.mark.parametrize("study", [{"horizon": 2}, {"horizon": 5, "max_open": 1}, {"horizon": 7, "mode": "ntr"}])
def test_a_misleading_network_never_ends_worse_than_doing_nothing(kind, study):
    env = kind("case39", "stressed", layout=2, observation="couplers", **study)
    episodes = costly(env, 8)
    random = np.random.default_rng(0)
    for make in (TrialAndError, lambda predict: ShortlistSearch(predict, 2)):
        scores = played(env, make(lambda observation: random.random(len(observation["couplers"]))), episodes)
        assert (scores["saved"] >= 0).all()
        assert (scores["couplers_open"] <= env.max_open).all()
        assert (scores["lp_solves"] + scores["step_lp_solves"]).sum() > 0


def test_another_observation_is_refused_with_the_remedy():
    env = SoftSplitToggleEnv("case5")
    with pytest.raises(InputError, match='observation="couplers"'):
        Rollout(env, load_transferable().policy()).play(0)


def test_the_shipped_run_is_the_default_recipe_and_holds_no_held_out_grid():
    run = load_transferable("pretrained")
    assert run.finished
    assert run.settings == TransferSettings()
    assert sum(path.stat().st_size for path in run.folder.iterdir()) < 5e6
    for case in (*run.trained_on, *run.settings.validation_grids):
        assert not any(word in case for word in ("300", "500", "588", "1354", "3120", "sdet", "pegase", "rte", "_k"))


def test_pretrained_loads_no_torch():
    code = (
        "import sys; from softsplit.agents.advice import advise;"
        "assert advise('case39', 'line:6-11', loading='stressed', ac=False).checked; assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
