import csv
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from softsplit.agents import EpisodeView, Policy, ScoreWarning, Task, evaluate
from softsplit.agents.benchmark.baselines import lookup, reference
from softsplit.agents.learning.guided import Forward, GuidedSearch, likeliest
from softsplit.cases import InputError, TimeSeries, load_case
from softsplit.envs import ENVIRONMENTS
from softsplit.oracle import SolverError
from softsplit.oracle.corrective.switching import CouplerChoice

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")


@pytest.fixture(scope="module")
def case39():
    return Task.define("case39", "stressed")


def costs_by_enumeration(task, indices):
    """For each episode, the cost of every topology; the first has all couplers closed."""
    env = task.make("test")
    topologies = list(itertools.product((False, True), repeat=env.problem.n_couplers))
    costs = []
    for index in indices:
        env.reset(options={"index": index})
        costs.append([env.topology_cost(opened) for opened in topologies])
    return np.array(costs)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_baselines_lie_between_doing_nothing_and_the_oracle(small_task, env_id):
    task = small_task(env_id)
    report = evaluate((), task, episodes=32)
    scores = report.policies
    names = ["do-nothing", "random", *["converters-only"] * (env_id == "SoftSplit-v0"), "lookup", "lookup+search"]
    names += ["dual", "estimate", "best-first", "greedy", "hard-splits", "oracle", "branch-and-bound"]
    assert list(scores) == names
    assert report.optimal_cost == pytest.approx(costs_by_enumeration(task, range(32)).min(axis=1), rel=1e-4, abs=1)
    assert (scores["do-nothing"]["recovered"], scores["do-nothing"]["share_optimal_with_saving"]) == (0, 0)
    assert (scores["oracle"]["recovered"], scores["oracle"]["share_optimal"]) == (pytest.approx(1, abs=1e-4), 1)
    recovered = {name: score["recovered"] for name, score in scores.items()}
    assert recovered["random"] < 0.5 < recovered["lookup"] <= recovered["lookup+search"]
    assert (recovered["greedy"], recovered["lookup+search"]) == pytest.approx((1, 1), abs=0.15)
    assert recovered["greedy"] >= recovered["dual"] - 1e-4 > 0.8
    assert [scores[name]["share_worse"] for name in ("do-nothing", "lookup+search", "dual", "greedy")] == [0] * 4
    assert scores["greedy"]["lp_solves"] > scores["lookup"]["lp_solves"] == 0
    assert scores["lookup"]["total_lp_solves"] > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "operator"},
        {"emergency_rating": 1.1, "reserve": 0.05, "contingencies": "generators,line:2-4+line:7-8,line:7-9"},
        {"mode": "ntr", "converter_outage": "droop", "dc_grid": "resistive"},
    ],
    ids=str,
)
def test_the_operators_settings_reach_the_scores(settings):
    task = Task.define("case5", "stressed", layout=1, **settings)
    report = evaluate((), task, episodes=12, costly_only=True, baselines=["dual", "greedy", "oracle"])
    costs = costs_by_enumeration(task, report.index.tolist())
    assert report.do_nothing_cost == pytest.approx(costs[:, 0])
    assert report.optimal_cost == pytest.approx(costs.min(axis=1), abs=0.01)
    assert report.policies["oracle"]["share_optimal"] == 1
    recorded = report.summary()["task"]["options"]
    assert all(recorded[name] == value for name, value in settings.items() if name not in ("preset", "contingencies"))


def test_scores_follow_from_the_saved_episodes(case39, tmp_path):
    mine = {"=first": lambda observation: np.eye(11, dtype=int)[5]}
    with pytest.warns(ScoreWarning, match="=first does more harm than good.*check each action by LP"):
        report = evaluate(mine, case39, episodes=200, baselines=["dual"])
    report.save(tmp_path)
    with open(tmp_path / "episodes.csv") as file:
        rows = list(csv.DictReader(file))

    def column(key, policy="'=first"):
        return np.array([float(row[key]) for row in rows if row["policy"] == policy])

    nothing, cost, best = map(column, ("do_nothing_cost", "cost", "optimal_cost"))
    env = case39.make("test")
    for index in range(0, 200, 5):
        assert env.reset(options={"index": index})[1]["cost"] == nothing[index]
        assert env.topology_cost(mine["=first"](None)) == cost[index]
        assert env.oracle_cost() == best[index]
    score = report.policies["=first"]
    saving = nothing > best * 1.0001 + 1
    optimal = cost <= best * 1.0001 + 1
    assert score["recovered"] == pytest.approx((nothing - cost).sum() / (nothing - best).sum())
    assert score["recovered_interval"][0] < score["recovered"] < score["recovered_interval"][1]
    assert (score["mean_cost"], score["worst_cost"], score["couplers_open"]) == (cost.mean(), cost.max(), 1)
    assert score["share_worse"] == np.mean(cost > nothing * 1.0001 + 1) > 0
    assert score["share_optimal"] == optimal.mean() > score["share_optimal_with_saving"] == optimal[saving].mean()
    summary = report.summary()
    assert summary["episodes_with_saving"] == saving.sum() < summary["episodes_costly"] == np.count_nonzero(nothing)
    [pair] = summary["differences"]
    assert (pair["policy"], pair["against"]) == ("=first", "dual")
    assert pair["difference"] == pytest.approx(score["recovered"] - report.policies["dual"]["recovered"])
    assert pair["interval"][0] < pair["difference"] < pair["interval"][1] < 0
    assert pair["dearer"] == np.sum(cost > column("cost", "dual") * 1.0001 + 1)
    assert [shown.episode for shown in report.worst] == np.argsort(best - cost)[:3].tolist()


def test_costly_only_takes_the_first_episodes_that_cost(case39):
    every = evaluate((), case39, episodes=60, baselines=())
    costly = evaluate((), case39, episodes=10, baselines=(), costly_only=True)
    assert costly.index.tolist() == np.flatnonzero(every.do_nothing_cost)[:10].tolist() != list(range(10))
    assert costly.optimal_cost.tolist() == every.optimal_cost[costly.index].tolist()
    assert costly.policies["branch-and-bound"]["recovered_interval"] is None
    assert "an interval needs" in costly.summary()["interval_withheld"]


def test_the_dual_baseline_keeps_to_its_budget_and_to_the_sign_of_the_duals(case39, monkeypatch):
    arguments = {"episodes": 25, "costly_only": True, "baselines": ["dual:1", "dual:3"]}
    report = evaluate((), case39, **arguments)
    for budget in (1, 3):
        name = f"dual:{budget}"
        assert (report.episodes[name][:, 4] + report.steps[name][:, 0]).max() == budget
    assert report.policies["dual:1"]["recovered"] < report.policies["dual:3"]["recovered"] > 0.7
    duals = EpisodeView.coupler_duals
    monkeypatch.setattr(EpisodeView, "coupler_duals", lambda console, opened: -duals(console, opened))
    assert evaluate((), case39, **arguments).policies["dual:3"]["recovered"] < 0.3


def test_a_shortlist_covers_where_its_best_entry_fails():
    # By point: doing nothing, the best on its own, one almost as good at the same points, and one for the rest.
    costs = np.array([[10, 0, 1, 10], [10, 0, 1, 10], [10, 10, 10, 0]], dtype=float)
    assert lookup._complementary(costs) == [1, 3, 2]


def test_a_proof_that_gives_up_leaves_a_valid_bound_and_a_cost_that_can_be_beaten(monkeypatch):
    task = Task.define("case39", "stressed", layout=3)
    arguments = {"episodes": 15, "costly_only": True}
    exact = evaluate((), task, baselines=(), **arguments)
    hasty = evaluate((), task, baselines=["greedy"], proof_lps=2, **arguments)
    assert (hasty.lower_bound <= exact.optimal_cost + 0.01).all()
    assert (exact.optimal_cost <= hasty.optimal_cost + 0.01).all()
    assert exact.sample["share_proven"] == 1 > hasty.sample["share_proven"]
    assert hasty.sample["gap_to_bound"] == pytest.approx(1 - hasty.lower_bound.sum() / hasty.optimal_cost.sum())
    greedy = hasty.policies["greedy"]
    assert greedy["recovered_of_bound"] < greedy["recovered"] <= 1 + 1e-9
    assert greedy["beats_best_known"] == 0

    monkeypatch.setattr(reference.Reference, "_local_search", lambda self, found, console: found)
    beaten = evaluate((), task, baselines=["greedy"], proof_lps=8, **arguments)
    assert beaten.policies["greedy"]["recovered"] > 1
    assert f"greedy beats the best known cost in {beaten.policies['greedy']['beats_best_known']} of" in str(beaten)


def test_a_policy_below_a_proven_optimum_stops_the_scoring(case39, monkeypatch):
    def lazy(dispatcher, outage, **_):
        return CouplerChoice(dispatcher.closed, dispatcher.solve(outage, dispatcher.closed).cost, proven=True)

    monkeypatch.setattr(reference, "best_couplers", lazy)
    with pytest.raises(SolverError, match="greedy beats the oracle"):
        evaluate((), case39, episodes=30, baselines=["greedy"])


def test_the_ac_check_is_that_of_each_policys_last_state(case39):
    report = evaluate((), case39, episodes=6, costly_only=True, baselines=["do-nothing"], ac=True)
    env = case39.make("test", ac=True)
    for name, act in [("do-nothing", lambda: np.zeros(11, int)), ("branch-and-bound", env.oracle_action)]:
        infos = []
        for index in report.index.tolist():
            env.reset(options={"index": index})
            infos.append(env.step(act())[4])
        score = report.policies[name]["ac"]
        assert score["share_converged"] == np.mean([info["ac_converged"] for info in infos])
        assert score["share_clean"] == np.mean([info["ac_clean"] for info in infos])
        assert score["worst_loading"] == pytest.approx(np.nanmax([info["ac_worst_loading"] for info in infos]))
    assert not np.allclose(report.ac["do-nothing"], report.ac["branch-and-bound"])
    assert report.summary()["ac"]["points_unclean_before_outage"] == sum(not info["ac_intact_clean"] for info in infos)


def test_workers_change_no_result(cloned):
    first, second = (evaluate([cloned.folder], episodes=150, baselines=["random", "lookup"], workers=n) for n in (1, 2))
    assert list(first.episodes) == ["random", "lookup", "lookup+search", "branch-and-bound", "cloned", "cloned+search"]
    for name, table in first.episodes.items():
        assert np.array_equal(table[:, :-1], second.episodes[name][:, :-1])
    assert 0 < first.episodes["cloned+search"][:, 4].max() <= 4
    assert first.episodes["cloned"][:, 4].max() == 0


def test_runs_of_different_environments_meet_the_same_episodes(cloned, small_task, quick_train, tmp_path):
    other = quick_train(small_task("SoftSplitToggle-v0"), tmp_path / "toggle", episodes=200, epochs=2)
    together, alone = (evaluate(runs, episodes=100, baselines=()) for runs in ([cloned, other], [other]))
    assert np.array_equal(together.episodes["toggle"][:, :4], alone.episodes["toggle"][:, :4])
    assert together.policies["toggle"]["env"] == "SoftSplitToggle-v0"


def test_rows_of_a_time_series_that_a_run_has_seen_are_refused(small_task, tiny_train, tmp_path):
    grid = load_case("case5", "stressed")

    def task(levels):
        capacity = np.tile(grid.gen_max_mw, (len(levels), 1))
        return small_task(timeseries=TimeSeries(np.outer(levels, grid.load_mw), capacity, np.ones_like(capacity)))

    levels = np.linspace(0.6, 0.8, 40)
    run = tiny_train(task(levels), tmp_path / "year", priced=0)
    arguments = {"episodes": 10, "baselines": ()}
    for cut, count in [(levels[:20], "3 of the 3"), (levels[:36], "3 of the 5"), (levels[::-1], "6 of the 6")]:
        with pytest.raises(InputError, match=f"{count} rows in the test split"):
            evaluate([run], task(cut), **arguments)
    for unseen in (levels, levels[20:], levels + 0.001):
        assert "time series" in evaluate([run], task(unseen), **arguments).interval_withheld


def test_the_summary_tells_tasks_apart(small_task):
    changes = [{}, {"shed_price": 500}, {"variation": {"cost": (1, 1)}}, {"max_open": 1}, {"layout": 1}, {"layout": 2}]
    summaries = [evaluate((), small_task(**change), episodes=1, baselines=()).summary() for change in changes]
    assert len({summary["task"]["fingerprint"] for summary in summaries}) == len(changes)
    assert summaries[1]["task"]["options"]["shed_price"] == 500
    plan = small_task().plan
    assert sum(map(len, summaries[0]["plan"]["on_section_2"].values())) == plan.plan.section.sum() > 0
    assert (summaries[-1]["plan"], summaries[-1]["task"]["options"]["layout"]) == (None, 2)


def test_a_policy_is_handed_no_oracle(small_task):
    class Nosy(Policy):
        def act(self, observation, console):
            assert not [name for name in dir(console) if "oracle" in name or "env" in name]
            assert not [name for name in console.info if "optimal" in name or "oracle" in name]
            return console.zero_action()

    assert evaluate({"nosy": Nosy()}, small_task(), episodes=50, baselines=()).policies["nosy"]["recovered"] == 0


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"contingencies": "line:3-4", "variation": {"load_level": (0.3, 0.3)}}, "free in the 20.*--load-scale"),
        ({"loading": "stressed", "max_open": 0, "contingencies": "line:2-4,line:7-8"}, "--polish-points.*--layout"),
    ],
)
def test_nothing_to_recover_is_no_number_and_comes_with_a_remedy(arguments, remedy):
    task = Task.define("case5", plan=Task.define("case5").plan, **arguments)
    with pytest.warns(ScoreWarning, match=remedy):
        report = evaluate((), task, episodes=20, baselines=["do-nothing"])
    assert report.policies["do-nothing"]["recovered"] is None


def test_names_may_not_collide(cloned):
    with pytest.raises(InputError, match="Two policies"):
        evaluate([cloned, cloned])
    with pytest.raises(InputError, match="Two policies"):
        evaluate({"oracle": cloned})
    report = evaluate({"dual": lambda observation: np.zeros(2, int)}, cloned.task, episodes=30, baselines=["dual"])
    assert report.policies["dual"]["recovered"] == 0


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
