import csv
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from softsplit.agents import EpisodeView, Policy, Task, evaluate
from softsplit.agents.learning.guided import Forward, GuidedSearch, likeliest
from softsplit.cases import InputError
from softsplit.envs import ENVIRONMENTS


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_baselines_lie_between_doing_nothing_and_the_oracle(small_task, env_id):
    scores = evaluate((), small_task(env_id), episodes=150).policies
    assert list(scores) == ["do-nothing", "random", "lookup", "greedy", "oracle", "branch-and-bound"]
    assert (scores["do-nothing"]["recovered"], scores["do-nothing"]["share_worse"]) == (0, 0)
    assert (scores["oracle"]["recovered"], scores["oracle"]["share_optimal"]) == (pytest.approx(1, abs=1e-4), 1)
    assert scores["random"]["recovered"] < scores["lookup"]["recovered"] <= scores["greedy"]["recovered"] + 1e-4
    assert scores["greedy"]["lp_solves"] > scores["lookup"]["lp_solves"] == 0


def test_scores_follow_from_the_saved_episodes(tmp_path):
    task = Task.define("case39", "stressed")
    report = evaluate(
        {"=first": lambda observation: np.eye(11, dtype=int)[5]}, task, episodes=300, baselines=["do-nothing"]
    )
    report.save(tmp_path)
    with open(tmp_path / "episodes.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "'=first"]
    nothing, cost, best = (
        np.array([float(row[key]) for row in rows]) for key in ("do_nothing_cost", "cost", "optimal_cost")
    )
    score = report.policies["=first"]
    assert score["recovered"] == pytest.approx((nothing - cost).sum() / (nothing - best).sum())
    assert score["recovered_interval"][0] < score["recovered"] < score["recovered_interval"][1]
    assert (score["worst_cost"], score["couplers_open"]) == (cost.max(), 1)
    assert score["share_worse"] == np.mean(cost > nothing * 1.0001 + 1) > 0
    env = task.make("test")
    assert [env.reset(options={"index": i})[1]["cost"] for i in range(300)] == nothing.tolist()


def test_workers_change_no_result(cloned):
    first, second = (evaluate([cloned.folder], episodes=250, baselines=["random", "lookup"], workers=n) for n in (1, 2))
    assert list(first.episodes)[-2:] == ["cloned", "cloned+search"]
    for name, table in first.episodes.items():
        assert np.array_equal(table[:, :-1], second.episodes[name][:, :-1])
    assert first.episodes["cloned+search"][:, 4].max() <= 4
    assert first.episodes["cloned"][:, 4].max() == 0


def test_runs_of_different_environments_meet_the_same_episodes(cloned, small_task, quick_train, tmp_path):
    other = quick_train(small_task("SoftSplitToggle-v0"), tmp_path / "toggle", episodes=200, epochs=2)
    together, alone = (evaluate(runs, episodes=100, baselines=()) for runs in ([cloned, other], [other]))
    assert np.array_equal(together.episodes["toggle"][:, :4], alone.episodes["toggle"][:, :4])
    assert together.policies["toggle"]["env"] == "SoftSplitToggle-v0"


def test_a_policy_is_handed_no_oracle(small_task):
    class Nosy(Policy):
        def act(self, observation, console):
            assert not [name for name in dir(console) if "oracle" in name or "env" in name]
            return console.zero_action()

    assert evaluate({"nosy": Nosy()}, small_task(), episodes=50, baselines=()).policies["nosy"]["recovered"] == 0


def test_nothing_to_recover_is_no_number():
    task = Task.define("case5", contingencies="line:3-4", variation={"load_level": (0.3, 0.3)})
    assert evaluate((), task, episodes=20, baselines=["do-nothing"]).policies["do-nothing"]["recovered"] is None


def test_names_may_not_collide(cloned):
    with pytest.raises(InputError, match="Two policies"):
        evaluate([cloned, cloned])
    with pytest.raises(InputError, match="Two policies"):
        evaluate({"oracle": cloned})


@given(st.lists(st.floats(-9, 9) | st.just(-np.inf), min_size=1, max_size=5))
def test_proposals_come_in_order_of_likelihood(logits):
    logits = np.array(logits)
    allowed = [
        bits for bits in itertools.product((False, True), repeat=len(logits)) if np.isfinite(logits[list(bits)]).all()
    ]
    proposals = list(likeliest(logits))
    assert sorted(tuple(bits) for bits in proposals) == sorted(allowed)
    assert (np.diff([logits[bits].sum() for bits in proposals]) <= 1e-9).all()


def test_search_tries_the_forward_action_even_where_it_opens_a_masked_coupler(small_task):
    env = small_task("SoftSplit-v0").make()
    console, tried = EpisodeView(env), []
    observation, console.info = env.reset(seed=0)
    console.info["cost"], console.coupler_mask = 1.0, lambda: np.zeros(2, dtype=bool)
    console.simulate = lambda action: tried.append(action) or 1.0
    head = torch.nn.Linear(len(observation), env.action_space.shape[0])
    torch.nn.init.zeros_(head.weight)
    torch.nn.init.constant_(head.bias, 1.0)
    search = GuidedSearch(torch.nn.Sequential(head), False, 1)
    search.begin((0, 0))
    search.act(observation, console)
    assert np.array_equal(tried, [Forward(torch.nn.Sequential(head), False).act(observation, console)])
