import csv
import json

import numpy as np
import pytest

from softsplit.agents import Policy, ScoreWarning, Task, evaluate
from softsplit.agents.benchmark.reports.report_files import by_budget
from softsplit.cases import InputError

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")


def case39(env="SoftSplitTopology-v1"):
    return Task.define("case39", "stressed", env=env, contingencies="line:2-3,line:16-21,line:6-11,line:10-13")


class TriesAll(Policy):
    """Prices each single coupler, and opens the best. A careful one stops in time."""

    def __init__(self, careful):
        self.careful = careful

    def act(self, observation, console):
        costs = {0: console.info["cost"]}
        options = np.eye(console.problem.n_couplers + 1, dtype=bool)[:, 1:]
        for row in range(1, len(options)):
            if self.careful and console.lps_left == 0:
                break
            try:
                costs[row] = console.topology_cost(options[row])
            except Exception:  # this must not get it past its budget
                continue
        return console.action_for(options[min(costs, key=costs.get)])


class OpensInTurn(Policy):
    def act(self, observation, console):
        return 1 + np.count_nonzero(console.opened)


@pytest.mark.parametrize("env", ["SoftSplitTopology-v1", "SoftSplitToggle-v1", "SoftSplit-v1"])
def test_the_built_in_searches_stop_in_time_and_gain_from_more(env):
    searches = ["dual", "estimate", "greedy"]
    report = evaluate((), case39(env), episodes=12, costly_only=True, baselines=searches, lp_budget=[60, 1, 6])
    assert list(report.policies) == [f"{name}@{n}" for name in searches for n in (1, 6, 60)] + ["branch-and-bound"]
    for name in searches:
        for lps in (6, 60) if env == "SoftSplit-v1" else (1, 6, 60):
            assert report.totals(f"{name}@{lps}")[:, 0].max() <= lps
            assert report.policies[f"{name}@{lps}"]["cut_off"] == 0
        few, some, many = (report.episodes[f"{name}@{lps}"][:, 0] for lps in (1, 6, 60))
        assert np.all(many <= some + 1) and np.all(some <= few + 1) and many.sum() < few.sum()
    assert {(pair["policy"][-2:] == pair["against"][-2:]) for pair in report.differences} == {True}


def test_a_budget_that_is_not_reached_changes_nothing():
    def costs(**budget):
        report = evaluate(
            {"mine": TriesAll(False)}, case39(), episodes=10, baselines=["dual:3", "estimate:3"], **budget
        )
        return {
            name: (table[:, 0].tolist(), report.totals(name)[:, 0].tolist()) for name, table in report.episodes.items()
        }

    assert costs(lp_budget=11) == costs()


def test_a_policy_that_overdraws_while_it_decides_has_done_nothing(tmp_path):
    mine = {"careless": TriesAll(False), "careful": TriesAll(True)}
    with pytest.warns(ScoreWarning, match="careless overdrew its budget of 10 LPs in 8 episodes"):
        report = evaluate(mine, case39(), episodes=8, costly_only=True, baselines=(), lp_budget=10)
    careless, careful = report.policies["careless"], report.policies["careful"]
    assert (careless["recovered"], careless["cut_off"], careless["total_lp_solves"]) == (0, 8, 10)
    assert (careful["cut_off"], careful["total_lp_solves"], careful["lp_budget"]) == (0, 10, 10)
    assert careful["recovered"] > 0
    report.save(tmp_path)
    with open(tmp_path / "episodes.csv") as file:
        rows = {(row["policy"], row["lp_budget"], row["cut_off"]) for row in csv.DictReader(file)}
    assert rows == {("careless", "10", "1"), ("careful", "10", "0"), ("branch-and-bound", "", "")}


def test_a_policy_that_overdraws_by_stepping_stays_where_its_last_paid_step_left_it():
    task = case39("SoftSplitToggle-v1")
    report = evaluate({"turn": OpensInTurn()}, task, episodes=5, costly_only=True, baselines=(), lp_budget=2)
    env = task.make("test")
    for index, cost in zip(report.index.tolist(), report.episodes["turn"][:, 0], strict=True):
        env.reset(options={"index": index})
        assert cost == env.topology_cost(np.arange(11) < 2)
    score = report.policies["turn"]
    assert (score["couplers_open"], score["step_lp_solves"], score["lp_solves"], score["cut_off"]) == (2, 2, 0, 5)
    assert report.worst and all(shown.scene.opened.sum() == 2 for shown in report.worst)


def test_the_estimate_keeps_to_its_own_lps_and_is_ahead_of_the_duals_at_one():
    names = ["dual:1", "estimate:1", "estimate:3"]
    report = evaluate((), case39("SoftSplitToggle-v1"), episodes=30, costly_only=True, baselines=names)
    assert [report.totals(name)[:, 0].max() for name in names[1:]] == [1, 3]
    dual, one, three = (report.policies[name]["recovered"] for name in names)
    assert dual < one < three <= 1 + 1e-6


@pytest.mark.parametrize("budget", [0, "4,x", "-1", 2.5, ""])
def test_a_budget_is_a_whole_number_of_lps(budget):
    with pytest.raises(InputError, match=r"lp[_-]budget"):
        evaluate((), case39(), lp_budget=budget)


def test_the_page_draws_each_policy_over_its_budgets():
    report = evaluate((), case39(), episodes=6, costly_only=True, baselines=["dual"], lp_budget="1,4")
    shares = [report.policies[f"dual@{lps}"]["recovered"] for lps in (1, 4)]
    [curve] = by_budget(report).values()
    assert [(score["lp_budget"], score["recovered"]) for score in curve] == list(zip((1, 4), shares, strict=True))
    assert 'id="budget"' in report.html()


def test_the_command_gives_a_policy_the_observation_that_it_asks_for(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from softsplit.envs.observations.coupler_features import feature_ratio\n"
        "def best(observation):\n"
        "    saving = feature_ratio(observation['couplers'], 'saving_if_dear')\n"
        "    return (saving > 0) & (saving == saving.max())\n"
    )
    code, out, _ = command(
        "evaluate mine.py:best --suite small-v1 --case case39 --episodes 40 --observation couplers --lp-budget 1 "
        "--baselines dual --workers 1 --json"
    )
    summary = json.loads(out)["cases"]["case39"]
    assert (code, summary["task"]["options"]["observation"]) == (0, "couplers")
    assert summary["policies"]["best"]["recovered"] > 0 and summary["policies"]["best"]["cut_off"] == 0
