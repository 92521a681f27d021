"""The score per episode, and intervals over seeds and layouts, on costs that are written down here."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from softsplit.agents import Report, Task, TransferSettings, evaluate
from softsplit.agents.benchmark.pools import seed_pools
from softsplit.agents.benchmark.reports.intervals import margin_of_layouts, share_interval, widened
from softsplit.agents.benchmark.reports.joining import over_layouts

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")


@pytest.fixture(scope="module")
def report_of(small_task):
    task = small_task(layout=1)

    def make(do_nothing, costs, **more):
        """The optimum is free in every episode."""
        count = len(do_nothing)
        episodes = {name: np.column_stack([cost, do_nothing, np.zeros((count, 4))]) for name, cost in costs.items()}
        envs = dict.fromkeys(costs, task.env_id)
        lines = ["line:2-4"] * count
        return Report(task, "test", 0, np.arange(count), lines, np.zeros(count), episodes, envs, {}, **more)

    return make


def test_one_dear_episode_decides_recovered_but_not_the_score_per_episode(report_of):
    do_nothing = np.array([1e6, *[100.0] * 99])
    is_dear = do_nothing > 100
    report = report_of(do_nothing, {"steady": do_nothing * is_dear, "lucky": do_nothing * ~is_dear})
    pair = report.difference("lucky", "steady")
    assert pair["difference"] > 0.98 and pair["interval"][0] < 0
    assert pair["per_episode"] == pytest.approx(0.01 - 0.99) and pair["per_episode_interval"][1] < -0.8


def test_harm_counts_per_episode_as_minus_one_at_worst_even_where_nothing_can_be_saved(report_of):
    report = report_of(np.array([100.0, 100, 100, 100, 0, 0]), {"a": np.array([0.0, 0, 50, 1e9, 1e9, 0])})
    assert report.policies["a"]["recovered_per_episode"] == (1 + 1 + 0.5 - 1 - 1) / 4


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(10, 1e9))
def test_no_single_episode_moves_the_score_per_episode_by_more_than_its_two_shares(report_of, seed, dear):
    random = np.random.default_rng(seed)
    do_nothing = random.lognormal(8, 1, 15)
    cost = do_nothing * random.uniform(0, 1.5, 15)
    before = report_of(do_nothing.copy(), {"a": cost.copy()}).policies["a"]["recovered_per_episode"]
    do_nothing[0], cost[0] = dear, dear * random.uniform(0, 100)
    after = report_of(do_nothing, {"a": cost}).policies["a"]["recovered_per_episode"]
    assert abs(after - before) <= 2 / 15 + 1e-12


def test_a_pool_s_interval_holds_the_spread_of_its_seeds(report_of):
    do_nothing = np.full(3000, 100.0)
    shares = {"a0": 0.5, "a1": 0.6, "a2": 0.7, "rival": 0.55}
    costs = {name: do_nothing * (1 - share) for name, share in shares.items()}
    report = report_of(do_nothing, costs, pooled={"a*": ("a0", "a1", "a2")}, never_worse=tuple(shares))
    pool = report.summary()["pools"]["a*"]
    expected = stats.ttest_1samp([0.5, 0.6, 0.7], 0).confidence_interval()
    assert pool["recovered"] == pytest.approx(0.6) and pool["recovered_range"] == pytest.approx([0.5, 0.7])
    assert pool["recovered_interval"] == pytest.approx(expected, abs=1e-3)
    assert report.difference("a1", "rival")["interval"][0] > 0 > report.difference("a*", "rival")["interval"][0]
    assert [pair["against"] for pair in report.differences if pair["policy"] == "a*"] == ["rival"]


def test_only_runs_that_differ_in_nothing_but_their_seed_are_pooled():
    def run(seed, finished=True, **more):
        return SimpleNamespace(settings=TransferSettings(seed=seed, **more), inputs={}, inherited=(), finished=finished)

    runs = {"s-0": run(0), "s-1": run(1), "copy": run(1), "wide": run(2, width=8), "early": run(3, finished=False)}
    assert seed_pools(runs) == {"s-*": ("s-0", "s-1")}
    assert list(seed_pools(runs | {"s-wide": run(4, width=8)})) == ["{s-0,s-1}", "{wide,s-wide}"]


@pytest.mark.slow
def test_trained_runs_are_pooled_with_and_without_search_at_each_budget(small_task, tiny_train, tmp_path):
    runs = [tiny_train(small_task(), tmp_path / f"bc-{seed}", seed=seed) for seed in (0, 1)]
    report = evaluate(runs, episodes=30, baselines=["dual"], lp_budget=[1, 2])
    assert list(report.pools) == ["bc-*@1", "bc-*@2", "bc-*+search@1", "bc-*+search@2"]
    assert report.pools["bc-*+search@2"]["runs"] == ["bc-0+search@2", "bc-1+search@2"]
    assert not any(cut_off.any() for cut_off in report.cut_off.values())
    assert "bc-*@1 is the mean of bc-0@1, bc-1@1" in report.html()


@pytest.mark.parametrize(("spread", "most_widening"), [(0.0, 1.35), (0.1, np.inf)])
def test_intervals_cover_the_mean_over_all_layouts(spread, most_widening):
    random = np.random.default_rng(0)
    layout = np.arange(240) % 8
    covered, widening = [], []
    for _ in range(200):
        possible = random.lognormal(8, 0.5, 240)
        gained = possible * (0.5 + random.normal(0, spread, 8)[layout] + random.uniform(-0.3, 0.3, 240))
        plain = share_interval(gained, possible, np.arange(240), 0)
        ends = widened(plain, gained.sum() / possible.sum(), [margin_of_layouts(gained, possible, layout)])
        covered.append([low <= 0.5 <= high for low, high in (plain, ends)])
        widening.append(np.ptp(ends) / np.ptp(plain))
    plain_coverage, coverage = np.mean(covered, axis=0)
    assert coverage >= 0.92 and np.mean(widening) < most_widening
    assert (plain_coverage < 0.8) == (spread > 0)


def test_the_reports_of_layouts_join_into_one():
    tasks = [Task.define("case5", "stressed", env="SoftSplitTopology-v1", layout=seed) for seed in (1, 2)]
    parts = [evaluate((), task, episodes=10, costly_only=True, baselines=["dual"], lp_budget=1) for task in tasks]
    joined = over_layouts(parts)
    for field in dataclasses.fields(Report):  # a new field with a row per episode must not be left at its first part
        value = getattr(joined, field.name)
        for table in value.values() if isinstance(value, dict) else [value]:
            assert not isinstance(table, np.ndarray | list) or len(table) == 20, field.name
    assert joined.policies["dual"]["mean_cost"] == pytest.approx(
        np.mean([p.policies["dual"]["mean_cost"] for p in parts])
    )
    assert joined.summary()["layouts"] == [1, 2] and joined.title.endswith("MW of load, 2 layouts)")
