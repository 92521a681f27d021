import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.cases import InputError, load_case
from softsplit.envs import ENVIRONMENTS, SoftSplitToggleEnv, SoftSplitTopologyEnv, plans, seeded_sections
from softsplit.envs.episodes.layouts import episode_layout_seed
from softsplit.oracle import Problem

CASE67 = Problem.define(load_case("case67"))


@settings(max_examples=30)
@given(st.integers(0, 2**64))
def test_every_substation_has_a_branch_on_each_section(seed):
    section, ends = seeded_sections(CASE67, seed), CASE67.live_ends()
    assert all(set(section[members[ends[members]]]) == {0, 1} for members in CASE67.members)


def test_a_seed_is_the_same_layout_everywhere_and_needs_no_solve(monkeypatch):
    monkeypatch.setattr(plans, "solve", None)
    env = SoftSplitTopologyEnv("case39", load_scale=0.9, layout=1)
    assert env.plan is None
    assert "".join(map(str, env.section)) == "10110110110110010001110101100011010010110"
    alone = SoftSplitTopologyEnv("case39", "stressed", layout="1", substations=[16], contingencies="line:1-2")
    assert np.array_equal(alone.section, env.section[env.problem.members[env.problem.substation_ids.index(16)]])
    assert not np.array_equal(SoftSplitTopologyEnv("case39", layout=2).section, env.section)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_a_random_layout_belongs_to_its_episode_and_is_observed(env_id):
    env = ENVIRONMENTS[env_id]("case39", "stressed", layout="random", costly_only=True)
    layouts = set()
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        assert np.array_equal(observation[env.observation_slices["on_section_2"]], env.section)
        layouts.add(env.section.tobytes())
        options = {key: info[key] for key in ("point", "contingency")}
        number = info["point"] * len(env.problem.contingencies) + env.problem.contingency_index(info["contingency"])
        fixed = ENVIRONMENTS[env_id]("case39", "stressed", layout=episode_layout_seed("train", number))
        fixed.reset(options=options)
        assert env.oracle_cost() == pytest.approx(fixed.oracle_cost(), abs=0.01)
        assert np.array_equal(env.coupler_mask(), fixed.coupler_mask())
        solves = env.lp_solves
        assert data_equivalence(env.reset(options=options), (observation, info), exact=True)
        assert env.lp_solves > solves
    assert len(layouts) == 3


def test_the_graph_shows_each_episodes_layout():
    env = SoftSplitTopologyEnv("case39", layout="random", observation="couplers")
    for index in range(2):
        graph, info = env.reset(options={"index": index})
        number = info["point"] * len(env.problem.contingencies) + env.episode_at(index)[1]
        fixed = SoftSplitTopologyEnv("case39", layout=episode_layout_seed("train", number), observation="graph")
        assert np.array_equal(graph["edges"][:, 8:], fixed.reset(options={"index": index})[0]["edges"][:, 8:])


def test_a_preview_shows_what_a_step_would_and_changes_nothing():
    env = SoftSplitToggleEnv("case39", "stressed", layout=3, observation="couplers", costly_only=True)
    first, _ = env.reset(seed=1)
    opened = np.arange(11) == 4
    preview = env.preview(opened)
    assert data_equivalence(env.preview(np.zeros(11)), first, exact=True)
    solves, seconds = env.lp_solves, env.feature_seconds
    stepped = env.step(5)[0]
    assert (env.lp_solves, env.feature_seconds) == (solves, seconds)
    assert all(np.array_equal(preview[key], stepped[key]) for key in ("nodes", "edges", "couplers"))
    assert stepped in env.observation_space
    assert not np.array_equal(stepped["couplers"], first["couplers"])


def test_the_files_own_sections_need_no_solve_and_take_no_layout(monkeypatch):
    monkeypatch.setattr(plans, "solve", None)
    grid = load_case("case5", load_scale=0.9)
    grid = grid.replace(coupler_name=["", "bars", *[""] * 8], from_section=np.ones(grid.n_branch, int))
    env = SoftSplitTopologyEnv(grid, sections="file", substations=[2])
    assert env.section.tolist() == [element.kind == "from" for element in env.problem.elements]
    with pytest.raises(InputError, match="each set the sections"):
        SoftSplitTopologyEnv(grid, sections="file", layout=1)


@pytest.mark.parametrize("layout", [-1, 1.5, "rand", True, [0, 1]])
def test_a_bad_layout_is_refused(layout):
    with pytest.raises(InputError, match="a seed of 0 or more, or 'random'"):
        SoftSplitTopologyEnv("case5", layout=layout)
