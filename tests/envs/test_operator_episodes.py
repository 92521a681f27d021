"""The operator's settings in the environments, against enumeration on a model of its own and against `solve`."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import coupler_states, operator_grid, operator_settings, seeds, topology_optimum

from softsplit.cases import InputError, load_case
from softsplit.envs import ALL_ENVIRONMENTS, SoftSplitTopologyEnv
from softsplit.envs.observations.graph import EdgeColumn
from softsplit.oracle import solve

ONE_OUTAGE = {name: kind for name, kind in ALL_ENVIRONMENTS.items() if name != "SoftSplitStorm-v0"}
OUTAGES = "all,generators,line:10-20+line:20-30,gen:30+line:10-40,converter:10+line:30-40,dcline:1-2+gen:20"


def independent_cost(env, opened):
    """No unit may run below its output, and the balance then holds each exactly there."""
    point, grid = env.episode.point, env.problem.grid
    fixed = grid.replace(
        load_mw=point.demand_mw,
        gen_min_mw=point.gen_mw,
        gen_max_mw=point.gen_max_mw,
        segment_slope=0 * grid.segment_slope,
    )
    problem = env.problem.replace(grid=fixed, contingencies=(env.episode.outage,))
    return topology_optimum(problem, env.section, [opened], np.ones(grid.n_gen), point.setpoint_mw)


def play_oracle(env):
    done = False
    while not done:
        observation, _, done, _, info = env.step(env.oracle_action())
        assert observation in env.observation_space
    return info


@settings(max_examples=18)
@given(
    seeds,
    st.sampled_from(list(ONE_OUTAGE)),
    st.sampled_from(["ntrdcc-c", "ntr", "ntrdcc-n"]),
    st.sampled_from(["flat", "graph", "couplers"]),
    operator_settings,
)
def test_the_oracle_reaches_the_cheapest_of_all_topologies(seed, env_id, mode, observation, chosen):
    arguments = {"mode": mode, "substations": [10, 30], "contingencies": OUTAGES, "observation": observation}
    try:
        env = ALL_ENVIRONMENTS[env_id](operator_grid(seed), layout="random", **arguments, **chosen)
    except InputError as error:
        assume("feasible base dispatch" not in str(error))
        raise
    for episode in range(4):
        env.reset(seed=seed + episode)
        topologies = coupler_states(env.problem)
        expected = [independent_cost(env, opened) for opened in topologies]
        for opened, cost in zip(topologies, expected, strict=True):
            result = env.episode.switch(opened)
            assert (result.cost if result.feasible else np.inf) == pytest.approx(cost, abs=0.01)
            assert env.topology_cost(opened | ~env.coupler_mask()) == pytest.approx(result.cost, abs=0.01)
        by_milp = env.topology_cost(env.oracle_couplers("milp"))
        info = play_oracle(env)
        assert info["feasible"] == (min(expected) < np.inf)
        if info["feasible"]:
            assert (info["cost"], by_milp) == pytest.approx((min(expected),) * 2, abs=0.1)
            problem = env.problem
            paid = problem.shed_price * info["shed_mw"] + problem.curtail_price * info["curtailed_mw"]
            paid += problem.redispatch_price * info["redispatch_mw"] + problem.reserve_price * info.get("reserve_mw", 0)
            assert paid == pytest.approx(info["cost"], abs=0.01)


@pytest.mark.parametrize("mode", ["ntr", "ntrdcc-c"])
def test_a_plans_own_episodes_cost_what_its_actions_do(mode):
    grid = load_case("case5", load_scale=1.2)
    plan = solve(grid, mode, preset="operator", contingencies="n-1,generators,line:1-2+line:3-4", workers=1)
    expected = {name: action.cost for name, action in plan.actions.items()}
    assert any(action.reserve_mw.any() for action in plan.actions.values())
    for env_class in ONE_OUTAGE.values():
        env = env_class(plan=plan, dispatch="plan", sequential=True)
        assert env.problem == plan.problem
        reached = {env.reset()[1]["contingency"]: play_oracle(env)["cost"] for _ in expected}
        assert reached == pytest.approx(expected, abs=0.1)


def test_a_preset_wins_over_the_plans_settings_and_loses_to_a_given_one(solved):
    problem = SoftSplitTopologyEnv(plan=solved, preset="operator", reserve=0.1).problem
    assert (problem.module_outage, problem.emergency_rating, problem.reserve) == ("half", "C", 0.1)


def test_reserve_counts_from_the_capacity_that_is_available():
    env = SoftSplitTopologyEnv("case39", reserve=0.2, contingencies="generators")
    observation, info = env.reset(options={"contingency": "gen:30", "point": 3})
    point, installed_mw = env.episode.point, env.problem.grid.gen_max_mw
    assert (point.gen_max_mw < installed_mw).all()
    headroom_mw = np.minimum(0.2 * point.gen_max_mw, point.gen_max_mw - point.gen_mw)
    headroom_mw[env.episode.outage.index] = 0
    assert observation[env.observation_slices["headroom"]] * installed_mw == pytest.approx(headroom_mw, abs=1e-3)
    raised_mw = observation[env.observation_slices["raised"]] * installed_mw
    assert 0 < info["reserve_mw"] == pytest.approx(raised_mw.sum(), abs=1e-3)
    assert (raised_mw <= headroom_mw + 1e-3).all()


def test_observations_grow_only_with_a_setting_that_needs_it():
    def names(**arguments):
        return SoftSplitTopologyEnv("case5", **arguments).observation_names

    def node_columns(**arguments):
        return SoftSplitTopologyEnv("case5", observation="graph", **arguments).observation_space["nodes"].shape[1]

    plain = names()
    assert names(emergency_rating=1.2, dc_grid="resistive", converter_outage="droop", layout=4) == plain
    assert names(reserve=0.1)[: len(plain)] == plain
    assert {name.split("/")[0] for name in names(reserve=0.1)[len(plain) :]} == {"headroom", "raised"}
    assert (node_columns(), node_columns(contingencies="generators"), node_columns(reserve=0.1)) == (8, 9, 10)


def test_loadings_after_the_outage_are_shares_of_the_emergency_rating():
    normal, emergency = (SoftSplitTopologyEnv("case5", emergency_rating=rating) for rating in ("A", 2))
    first, second = (env.reset(options={"index": 0})[0] for env in (normal, emergency))
    before, after = (normal.observation_slices[group] for group in ("loading_before", "loading_after"))
    assert np.array_equal(first[before], second[before])
    assert second[after] == pytest.approx(first[after] / 2)


def test_the_graph_marks_every_part_of_a_multiple_outage():
    env = SoftSplitTopologyEnv("case5", observation="graph", contingencies="line:1-2+converter:7/2+gen:1")
    graph, _ = env.reset(seed=0)
    second_station = env.problem.grid.n_branch + 1
    assert np.flatnonzero(graph["edges"][:, EdgeColumn.LOST_MODULE_1]).tolist() == [0]
    assert np.flatnonzero(graph["edges"][:, EdgeColumn.LOST_MODULE_2]).tolist() == [0, second_station]
    assert np.flatnonzero(graph["nodes"][:, -1]).tolist() == [0]
