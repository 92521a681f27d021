import numpy as np
import pytest

from softsplit.cases import CaseWarning, InputError, load_case, read_timeseries
from softsplit.envs import SoftSplitEnv, SoftSplitTopologyEnv, plans
from softsplit.envs.episodes.points import SPLITS, series_keys


def test_splits_share_no_operating_point():
    loads = [
        SoftSplitTopologyEnv("case5", split=split).points[i].demand_mw.tobytes() for split in SPLITS for i in range(3)
    ]
    for split in SPLITS:
        points = SoftSplitTopologyEnv("case5", split=split).points
        loads += [points[i].demand_mw.tobytes() for i in range(3, 500)]
    assert len(set(loads)) == 1500


def test_a_larger_test_split_starts_with_the_default_one():
    default = SoftSplitTopologyEnv("case5", split="test").points
    larger = SoftSplitTopologyEnv("case5", split="test", test_points=800).points
    assert len(larger) == 800
    assert np.array_equal(larger[499].demand_mw, default[499].demand_mw)
    assert len({larger[i].demand_mw.tobytes() for i in range(800)}) == 800
    assert len(SoftSplitTopologyEnv("case5", split="validation", test_points=800).points) == 500
    with pytest.raises(InputError, match="test_points counts random"):
        SoftSplitTopologyEnv("case5", dispatch="plan", test_points=800)
    with pytest.raises(InputError, match="test_points"):
        SoftSplitTopologyEnv("case5", test_points=0)


def test_the_test_set_is_the_one_that_v0_was_released_with():
    env = SoftSplitTopologyEnv("case39", "stressed", split="test", sequential=True)
    costs = [(env.reset()[1]["cost"], env.oracle_cost()) for _ in range(100)]
    assert np.sum(costs, axis=0) == pytest.approx([5287450.4, 3871296.4], rel=1e-6)


def test_the_walk_visits_every_pair_once_and_a_seed_starts_it_over():
    env = SoftSplitTopologyEnv("case5", split="test", sequential=True)
    assert len({env.episode_at(i) for i in range(env.n_episodes)}) == env.n_episodes == 500 * 18
    walk = [env.reset(seed=7)[1]] + [env.reset()[1] for _ in range(4)]
    assert walk == [env.reset(options={"index": i})[1] for i in range(5)]
    assert env.reset(seed=8)[1] == walk[0]


def test_options_choose_the_episode():
    env = SoftSplitTopologyEnv("case5", "stressed")
    info = env.reset(options={"contingency": "converter:7/2", "point": 12})[1]
    assert (info["contingency"], info["point"]) == ("converter:7/2", 12)
    assert len({env.reset(seed=seed, options={"contingency": "line:1-2"})[1]["point"] for seed in range(5)}) == 5
    for options, message in [
        ({"contingency": "line:1-22"}, "'line:1-2'"),
        ({"point": 10**6}, "0 to 9999"),
        ({"pont": 1}, "'point'"),
    ]:
        with pytest.raises(InputError, match=message):
            env.reset(options=options)


def test_costly_only_skips_free_episodes():
    every, costly = (SoftSplitTopologyEnv("case24", costly_only=flag) for flag in (False, True))
    assert min(every.reset(seed=seed)[1]["cost"] for seed in range(30)) == 0
    assert min(costly.reset(seed=seed)[1]["cost"] for seed in range(30)) > 0
    with pytest.raises(InputError, match="costly_only"):
        SoftSplitTopologyEnv("case5", dispatch="plan", costly_only=True).reset(options={"contingency": "line:3-4"})


def test_a_time_series_is_split_in_order_without_repeats_or_infeasible_rows(tmp_path):
    levels = [*np.linspace(0.5, 0.9, 19).round(3), 0.5]
    levels.insert(2, 9)
    (tmp_path / "day.csv").write_text("load_scale\n" + "\n".join(map(str, levels)))
    with pytest.warns(CaseWarning, match="1 rows"):
        envs = [SoftSplitTopologyEnv("case5", timeseries=tmp_path / "day.csv", split=split) for split in SPLITS]
    seen = [env.points[i].demand_mw.sum() / 330 for env in envs for i in range(len(env.points))]
    assert [len(env.points) for env in envs] == [13, 3, 3]
    assert seen == pytest.approx(np.linspace(0.5, 0.9, 19).round(3))


def test_rows_are_known_again_in_a_cut_of_their_series(tmp_path):
    levels = np.linspace(0.5, 0.9, 20)
    (tmp_path / "all.csv").write_text("load_scale\n" + "\n".join(map(str, levels)))
    (tmp_path / "cut.csv").write_text("load_scale\n" + "\n".join(f"{level:.9f}" for level in levels[:10]))
    whole = read_timeseries(tmp_path / "all.csv", load_case("case5"))
    cut = SoftSplitTopologyEnv("case5", timeseries=tmp_path / "cut.csv", split="test")
    assert cut.points.row_keys() == series_keys(whole, "train")[8:10]
    assert len({key for split in SPLITS for key in series_keys(whole, split)}) == 20


def test_another_study_is_solved_once_and_announced(monkeypatch):
    with pytest.warns(UserWarning, match="Solving it"):
        first = SoftSplitTopologyEnv("case5", load_scale=1.1, mode="ntr")
    monkeypatch.setattr(plans, "solve", None)
    assert np.array_equal(SoftSplitTopologyEnv("case5", load_scale=1.1, mode="ntr").section, first.section)
    assert first.plan.objective == pytest.approx(591)


@pytest.mark.filterwarnings("ignore:No plan is shipped")
def test_a_mode_without_couplers_has_set_points_only():
    assert SoftSplitEnv("case5", mode="dcc").action_space.shape == (2,)
    with pytest.raises(InputError, match="no switchable substation"):
        SoftSplitTopologyEnv("case5", mode="dcc")
    with pytest.raises(InputError, match="No plan survives"):
        SoftSplitTopologyEnv("case5", load_scale=1.2, mode="ntr")


def test_a_plan_file_brings_its_grid_and_must_fit_the_case(solved, tmp_path):
    solved.save(tmp_path / "plan.json")
    env = SoftSplitTopologyEnv(plan=tmp_path / "plan.json", dispatch="plan")
    assert env.problem.grid == load_case("case5", load_scale=1.2)
    env.reset(options={"contingency": solved.worst_contingency})
    assert env.oracle_cost() == pytest.approx(solved.security_cost)
    assert SoftSplitTopologyEnv("case5", plan=solved).problem.grid == load_case("case5")
    for arguments, message in [
        ({"case": "case39"}, "plan is for case5"),
        ({"mode": "ntr"}, "for mode ntrdcc-c"),
        ({"case": "case5", "dispatch": "plan"}, "another loading"),
    ]:
        with pytest.raises(InputError, match=message):
            SoftSplitTopologyEnv(plan=solved, **arguments)


def test_the_observation_shows_the_flows_around_the_outage():
    env = SoftSplitTopologyEnv("case5")
    observation, _ = env.reset(options={"contingency": "line:1-2", "point": 0})
    seen, point = dict(zip(env.observation_names, observation, strict=True)), env.points[0]
    assert 70 * (seen["loading_before/line:1-2"] + seen["loading_before/line:1-3"]) == pytest.approx(
        point.gen_mw[0], abs=1e-4
    )
    assert (seen["loading_after/line:1-2"], seen["outage/line:1-2"]) == (0, 1)
    assert 70 * seen["loading_after/line:1-3"] == pytest.approx(point.gen_mw[0], abs=1e-4)
    graph = SoftSplitTopologyEnv("case5", observation="graph").reset(options={"contingency": "line:1-2", "point": 0})[0]
    assert graph["edge_index"][:, 0].tolist() == [0, 1]
    assert np.array_equal(graph["edges"][:14, 4], observation[env.observation_slices["loading_after"]])
    assert np.flatnonzero(graph["edges"][:, 6]).tolist() == [0]
