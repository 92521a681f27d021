"""Scoring in `SoftSplitStorm-v0`: its baselines, its intervals and its files."""

import csv
import itertools
import json

import gymnasium
import numpy as np
import pytest

from softsplit.agents import Task, evaluate, evaluate_suite
from softsplit.agents.benchmark.storm import baselines
from softsplit.agents.benchmark.storm.baselines import Penalised, WithoutForesight
from softsplit.agents.benchmark.storm.report import margin_of_points
from softsplit.agents.lookahead import LookAhead, StormStep
from softsplit.agents.rollouts import Rollout
from softsplit.cases import InputError
from softsplit.envs.episodes.hindsight import CLOSED, few_topologies
from softsplit.oracle import Executor

STORM = "SoftSplitStorm-v0"


@pytest.fixture(scope="module")
def task():
    return Task.define("case24", "stressed", env=STORM, horizon=3, max_open=1, switch_price=10)


@pytest.fixture(scope="module")
def report(task):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(baselines, "TUNING_STORMS", 10)
        patch.setattr(baselines, "TABLE_STORMS", 10)
        return evaluate({"wait": lambda observation: 0}, task, episodes=24)


def test_without_foresight_no_other_rule_costs_less_on_average():
    """Two outages, two couplers and two steps, against every rule from what has been seen to the next flip."""
    topologies = few_topologies([0, 1], 2)
    gaps = []
    for seed in range(20):
        table = np.random.default_rng(seed).uniform(0, 100, (2, 4))
        steps = [StormStep(dict(zip(topologies, row, strict=True)).get, [0, 1], 2, 5.0, 0) for row in table]

        def mean_cost(policy, steps=steps):
            total = 0.0
            for storm in itertools.product(steps, repeat=2):
                topology = CLOSED
                for steps_after, step in zip((1, 0), storm, strict=True):
                    moves = step.moves(topology)
                    topology = policy.choose(moves, steps_after)
                    total += moves[topology] / 4
            return total

        best_second = {start: np.mean([min(step.moves(start).values()) for step in steps]) for start in topologies}
        rules = itertools.product(*(step.moves(CLOSED).items() for step in steps))
        least = min(np.mean([cost + best_second[topology] for topology, cost in rule]) for rule in rules)
        assert mean_cost(WithoutForesight(topologies, table, 5.0, 2)) == pytest.approx(least)
        gaps.append(mean_cost(LookAhead()) - least)
    assert max(gaps) > 1


def test_the_penalty_is_the_best_of_those_tried_on_training_storms(task, monkeypatch):
    monkeypatch.setattr(baselines, "TUNING_STORMS", 10)
    monkeypatch.setattr(baselines, "_PENALTY_SHARES", (100, 0, 0.1))
    env = task.make("train")
    penalties = [share * env.reward_scale for share in (100, 0, 0.1)]
    totals = [sum(Rollout(env, Penalised(penalty)).play(index)["cost"] for index in range(10)) for penalty in penalties]
    assert np.ptp(totals) > 1000
    with Executor(1) as executor:
        assert Penalised.tuned(task, executor).penalty == penalties[np.argmin(totals)]


def test_a_report_sums_the_steps_and_holds_them_against_hindsight(task, report):
    names = ["do-nothing", "random", "greedy", "greedy-penalty", "no-foresight", "hindsight", "wait"]
    assert list(report.policies) == names
    assert [report.policies[name]["recovered"] for name in ("do-nothing", "wait", "hindsight")] == [0, 0, 1]
    assert 0.3 < report.policies["greedy"]["recovered"] < 1
    env = task.make("test")
    env.reset(options={"index": 7})
    assert report.optimal_cost[7] == pytest.approx(env.oracle_cost())
    assert list(zip(report.step_point[7], report.step_contingency[7], strict=True)) == env.storm_at(7)
    for name in names:
        assert report.episodes[name][:, 0] == pytest.approx(report.step_cost[name].sum(axis=1))
        assert (report.episodes[name][:, 0] >= report.optimal_cost - 0.01).all()
    most_lps = 3 * (2 + env.problem.n_couplers)
    assert all(0 < report.totals(name)[:, 0].max() <= most_lps for name in names[2:5])
    lead = report.difference("greedy", "wait")
    assert lead["interval"][0] < lead["difference"] < lead["interval"][1]


def test_every_form_of_a_report_says_that_hindsight_is_out_of_reach(report, tmp_path):
    report.save(tmp_path)
    texts = [str(report), *((tmp_path / name).read_text() for name in ("scores.md", "scores.json", "report.html"))]
    assert all("No policy without foresight can be expected to reach it" in text for text in texts)
    assert json.loads(texts[2])["points"] == len(np.unique(report.step_point))
    lines = [line for line in (tmp_path / "storm_steps.csv").read_text().splitlines() if not line.startswith("#")]
    rows = [row for row in csv.DictReader(lines) if row["policy"] == "greedy"]
    assert len(rows) == 24 * 3 and any(row["open"] for row in rows)
    assert sum(float(row["cost"]) for row in rows) / 24 == pytest.approx(report.policies["greedy"]["mean_cost"])
    for shown in report.worst:
        assert shown.cost == report.step_cost["wait"][shown.episode, shown.step - 1] > shown.optimal_cost
        assert f"step {shown.step} of 3" in shown.scene.caption
    assert report.worst


def test_an_interval_covers_the_draw_of_the_points_that_all_storms_share():
    random = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        point = random.integers(100, size=(200, 8))
        gained = 0.3 * random.normal(size=100)[point] + random.normal(size=point.shape)  # its true mean is 0
        residual = (gained - gained.mean()) / gained.size
        over_storms = 1.96 * np.linalg.norm(residual.sum(axis=1))
        covered.append(
            abs(gained.mean()) <= np.array([over_storms, np.hypot(over_storms, margin_of_points(residual, point))])
        )
    narrow, widened = np.mean(covered, axis=0)
    assert narrow < 0.87 and 0.92 < widened < 0.98


def test_what_is_for_one_outage_is_refused(task):
    for given in ({"ac": True}, {"lp_budget": 4}, {"proof_lps": 5}):
        with pytest.raises(InputError, match="is for episodes of one outage"):
            evaluate((), task, **given)
    with pytest.raises(InputError, match="baseline of a storm"):
        evaluate((), task, baselines=["dual"])
    with pytest.raises(InputError, match="needs one layout"):
        evaluate((), Task.define("case5", env=STORM, layout="random"), baselines=["no-foresight"])
    with pytest.raises(InputError, match="only a storm has an outage at each step"):
        Task.define("case5", env="SoftSplitToggle-v1").played_as(task)
    with pytest.raises(InputError, match="wrapper that ends episodes early"):
        evaluate({"wait": lambda seen: 0}, gymnasium.wrappers.TimeLimit(task.make(), 2), episodes=1, baselines=[])


@pytest.mark.slow
def test_neither_a_suite_nor_the_pretrained_policy_plays_storms(task):
    with pytest.raises(InputError, match="one outage each"):
        evaluate_suite((), "small", env=STORM)
    with pytest.raises(InputError, match="cannot play SoftSplitStorm-v0"):
        evaluate(["pretrained"], task)
