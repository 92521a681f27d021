"""The frontier of a search, its training data, its two policies, and the shipped run `pretrained-v2`."""

import itertools
import pickle

import numpy as np
import pytest

from softsplit.agents import Task, evaluate
from softsplit.agents.learning.transfer import TransferSettings, load_transferable, resume_transfer, train_transfer
from softsplit.agents.learning.transfer.best_first import BestFirstSearch, BestFirstSteps
from softsplit.agents.learning.transfer.frontier import Frontier, search_input
from softsplit.agents.learning.transfer.frontier_samples import priced_frontiers
from softsplit.agents.learning.transfer.samples import Batch, make_env
from softsplit.agents.learning.transfer.settings import FRONTIER_RECIPE
from softsplit.agents.rollouts import Rollout
from softsplit.cases import InputError
from softsplit.envs.versions import SoftSplitToggleEnvV1, SoftSplitTopologyEnvV1
from softsplit.oracle.corrective.switching import CouplerChoice
from softsplit.oracle.network.factors import LayoutFactors

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning", "ignore::softsplit.agents.ScoreWarning")


def stressed(kind=SoftSplitToggleEnvV1, **study):
    return kind("case39", "stressed", layout=2, observation="couplers", **study)


def costly(env, count):
    found = (index for index in range(env.n_episodes) if env.reset(options={"index": index})[1]["cost"] > 1e4)
    return [next(found) for _ in range(count)]


@pytest.mark.parametrize("seed", range(3))
def test_a_random_search_keeps_its_frontier_and_its_inputs_true(seed):
    env = stressed(max_open=3, switch_price=100)
    observation, info = env.reset(options={"index": costly(env, seed + 1)[-1]})
    random = np.random.default_rng(seed)
    frontier = Frontier(CouplerChoice(env.result.opened, info["cost"]), 3, 100.0)
    frontier.expand(0, observation["couplers"])
    while len(frontier.priced) < 12 and len(moves := frontier.waiting):
        targets = np.array([frontier.target(move) for move in moves])
        assert all(frontier.number_of(target) is None for target in targets)
        best = frontier.priced[frontier.best]
        assert best.cost == pytest.approx(min(choice.cost for choice in frontier.priced))
        inputs = frontier.inputs(moves)
        counted = {
            "room": 3 - targets.sum(axis=1),
            "not_in_best": (targets & ~best.opened).sum(axis=1),
            "only_in_best": (~targets & best.opened).sum(axis=1),
        }
        assert counted["room"].min() >= 0
        for name, count in counted.items():
            np.testing.assert_allclose(search_input(inputs, name), count, atol=1e-5)
        opened = random.choice(targets)
        number = frontier.add(CouplerChoice(opened, env.topology_cost(opened)))
        frontier.expand(number, env.preview(opened)["couplers"])
        route = [number, *frontier.route(number, 0)]
        assert route[-1] == 0
        for first, second in itertools.pairwise(route):
            assert np.sum(frontier.priced[first].opened != frontier.priced[second].opened) == 1
    assert len(frontier.priced) > 2


def test_the_best_label_lies_between_the_best_single_coupler_and_the_optimum():
    env = stressed(max_open=3)
    layout = LayoutFactors(env.problem, env.section)
    gains = []
    for index in costly(env, 5):
        observation, info = env.reset(options={"index": index})
        for first in priced_frontiers(env, layout, observation, np.random.default_rng(0))[:1]:
            single = min(map(env.topology_cost, np.eye(env.problem.n_couplers, dtype=bool)))
            gains.append(np.nanmax(first["saving"]))
            assert 1 - single / info["cost"] - 1e-6 <= gains[-1] <= 1 - env.oracle_cost() / info["cost"] + 1e-6
    assert max(gains) > 0.05


@pytest.mark.parametrize("kind", [SoftSplitToggleEnvV1, SoftSplitTopologyEnvV1])
@pytest.mark.parametrize("study", [{"horizon": 2}, {"horizon": 5, "max_open": 1}, {"horizon": 9, "max_open": 3}])
def test_a_misleading_judge_never_ends_worse_than_doing_nothing(kind, study):
    env = stressed(kind, **study)
    random = np.random.default_rng(0)

    def judge(inputs):
        return random.random(len(inputs)) * (search_input(inputs, "lps") < 10)

    for policy, idle in ((BestFirstSteps(judge), "lp_solves"), (BestFirstSearch(judge, 2), "step_lp_solves")):
        rows = [Rollout(env, policy).play(index) for index in costly(env, 4)]
        assert all(row["cost"] <= row["do_nothing_cost"] and row["couplers_open"] <= env.max_open for row in rows)
        assert sum(row["lp_solves"] + row["step_lp_solves"] for row in rows) > 0
        assert not any(row[idle] for row in rows)


def test_both_shipped_policies_keep_to_a_budget_of_lps():
    task = Task.define("case39", "stressed", env="SoftSplitTopology-v1", layout=2, max_open=3)
    report = evaluate(["pretrained", "pretrained-v2"], task, episodes=6, costly_only=True, baselines=[], lp_budget=2)
    for name in ("pretrained", "pretrained+search", "pretrained-v2", "pretrained-v2+search"):
        assert not report.cut_off[name].any()
        assert report.policies[name]["recovered"] > 0.3


def test_pretrained_v2_comes_near_the_optimum_on_a_hybrid_grid_that_it_was_not_fitted_to():
    run = load_transferable("pretrained-v2")
    case = "pglib_opf_case39_epri__api+synthetic-hvdc-1234"
    env = SoftSplitToggleEnvV1(case, layout=1234, split="test", observation="couplers", max_open=3, horizon=200)
    saved = []
    for index in costly(env, 8):
        rows = [Rollout(env, pickle.loads(pickle.dumps(run.policy(proposals)))).play(index) for proposals in (0, 4)]
        saved.append(rows[0]["do_nothing_cost"] - np.array([rows[0]["cost"], rows[1]["cost"], env.oracle_cost()]))
    alone, search, optimum = np.sum(saved, axis=0)
    assert optimum > 0
    assert alone > 0.9 * optimum
    assert search > 0.97 * optimum
    with pytest.raises(InputError, match=r"policy\(\)"):
        run.predictor()(env.reset(seed=0)[0])


def test_pretrained_v2_is_the_default_recipe_and_holds_no_held_out_grid():
    run = load_transferable("pretrained-v2")
    assert (run.name, run.finished) == ("pretrained-v2", True)
    assert run.settings == TransferSettings(network="frontier", **FRONTIER_RECIPE)
    held_out = ("300", "500", "588", "1354", "3120", "sdet", "pegase", "rte", "_k", "goc")
    assert not [case for case in (*run.trained_on, *run.settings.validation_grids) for word in held_out if word in case]


def test_every_third_layout_of_an_ac_grid_is_hybrid():
    batches = [Batch("pglib_opf_case57_ieee__api", "train", 0, layout, 1) for layout in range(3)]
    envs = [make_env({}, batch, np.random.default_rng(0), on_frontiers=True) for batch in batches]
    assert [env.problem.grid.n_converter > 0 for env in envs] == [False, False, True]
    assert {env.engine for env in envs} == {"small"}


@pytest.mark.slow
def test_fine_tuning_pretrained_v2_resumes_to_the_same_weights(tmp_path):
    def interrupt(stage, done, total, best):
        if (stage, done) == ("epochs", 1):
            raise KeyboardInterrupt

    tiny = {"grids": "case39", "layouts": 2, "episodes": 6, "validation_episodes": 4, "epochs": 2, "workers": 1}
    whole = train_transfer(tmp_path / "whole", init="pretrained-v2", **tiny)
    assert not train_transfer(tmp_path / "parts", init="pretrained-v2", progress=interrupt, **tiny).finished
    resumed = resume_transfer(tmp_path / "parts", workers=1)
    assert isinstance(resumed.policy(), BestFirstSteps)
    np.testing.assert_equal(resumed.read_checkpoint("last")[1], whole.read_checkpoint("last")[1])
