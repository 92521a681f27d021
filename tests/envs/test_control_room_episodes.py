"""Episodes with a price on switching, a fixed γ and bus-bar faults."""

import itertools
import json
import warnings

import numpy as np
import pytest
from small_grids import operator_grid

from softsplit.agents import Task
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES
from softsplit.envs.observations.graph import EdgeColumn
from softsplit.oracle.model.remedies import action_cost

ONE_OUTAGE = {name: kind for name, kind in ALL_ENVIRONMENTS.items() if name != "SoftSplitStorm-v0"}
FAULTS = {"preset": "strict", "contingencies": "n-1,generators,busbars"}


def make(name="SoftSplitTopology-v1", case="case5", **arguments):
    return ALL_ENVIRONMENTS[name](case, **arguments)


@pytest.mark.parametrize(("seed", "name"), list(zip(itertools.cycle([0, 3, 4]), sorted(ONE_OUTAGE))))
def test_the_oracle_reaches_the_cheapest_of_all_topologies_and_the_return_is_its_saving(seed, name):
    settings = FAULTS | {"gamma": 0.3 if seed else 0.5, "switch_price": [100, 2000][seed % 2], "max_open": 2}
    grid = operator_grid(seed)
    grid = grid.replace(rating_mw=1.5 * grid.rating_mw)
    env = make(name, grid, substations=[10, 20, 30], layout=seed, emergency_rating=0.7, **settings)
    choices = [opened for opened in itertools.product([False, True], repeat=3) if sum(opened) <= 2]
    switched = 0
    for outage, point in itertools.product(env.problem.contingencies, range(2)):
        _, info = env.reset(options={"contingency": outage.name, "point": point})
        least = min(map(env.topology_cost, choices))
        total, ended = 0.0, False
        while not ended:
            observation, reward, ended, _, info = env.step(env.oracle_action())
            total += reward
        assert observation in env.observation_space
        assert info["cost"] == pytest.approx(least, abs=0.5), outage.name
        assert total * env.reward_scale == pytest.approx(info["do_nothing_cost"] - info["cost"])
        assert info["switching_cost"] == settings["switch_price"] * info["couplers_open"]
        assert action_cost(env.problem, env.episode.point, env.corrective_action()) == pytest.approx(least, abs=0.5)
        switched += info["couplers_open"]
    assert switched


def test_a_fixed_gamma_is_no_part_of_the_action():
    env = make("SoftSplit-v1", gamma=0.25)
    assert env.action_space.shape == (4,) and env.action_slices["gamma"] == slice(2, 2)
    env.reset(options={"contingency": "converter:2/2", "point": 0})
    env.step([0, 0, -1, 1])
    action = env.corrective_action()
    assert action.gamma.tolist() == [0.25, 0.25]
    assert action.module_mw[0] == pytest.approx([0.25 * env.problem.grid.converter_min_mw[0], 0])


@pytest.mark.parametrize("layout", [None, "random"])
def test_a_bus_bar_fault_shows_in_the_graph_the_mask_and_the_picture(layout):
    env = make(case="case39", layout=layout, observation="couplers", render_mode="ansi", **FAULTS)
    problem = env.problem
    coupler = problem.substation_ids.index(16)
    members = problem.members[coupler]
    lost_loads = 0
    for side in (0, 1):
        observation, info = env.reset(options={"contingency": f"busbar:16/{side + 1}", "point": 0})
        on_it = [problem.elements[member] for member in members if env.section[member] == side]
        lines = np.flatnonzero(observation["edges"][: problem.grid.n_branch, EdgeColumn.LOST_MODULE_1])
        assert lines.tolist() == sorted(element.index for element in on_it if element.is_end)
        assert observation["edges"][lines, EdgeColumn.LOADING_AFTER] == pytest.approx(0, abs=1e-6)
        has_load = any(element.kind == "load" for element in on_it)
        assert np.flatnonzero(observation["nodes"][:, -1]).tolist() == [15] * has_load
        assert info["shed_mw"] >= has_load * env.episode.point.demand_mw[15] - 1e-6
        assert not env.coupler_mask()[coupler]
        assert not observation["couplers"][coupler, COUPLER_FEATURES.index("can_switch")]
        assert env.topology_cost(np.arange(problem.n_couplers) == coupler) == pytest.approx(info["cost"] + 100)
        assert observation in env.observation_space and f"busbar:16/{side + 1}" in env.render()
        lost_loads += has_load
    assert lost_loads == 1


def test_a_costly_bus_bar_fault_is_costly_on_its_own_random_layout():
    env = make(case="case39", layout="random", contingencies="busbars", costly_only=True)
    assert all(env.reset(seed=seed)[1]["cost"] > 0 for seed in range(25))


def test_what_only_a_plan_pays_for_changes_no_episode():
    plain = make(loading="stressed")
    priced = make(loading="stressed", objective="sum", weight=0.1, short_term_rating=1.1, move_price=500)
    for seed in range(10):
        assert plain.reset(seed=seed)[1] == priced.reset(seed=seed)[1]
        assert plain.oracle_cost() == priced.oracle_cost()


def test_a_preset_over_a_plan_gives_no_warning_about_its_own_words():
    plan = make().plan
    with warnings.catch_warnings(action="error"):
        env = make(plan=plan, preset="operator")
    assert env.problem.reserve == 0.2


def test_a_task_keeps_its_table_of_weights(tmp_path):
    table = tmp_path / "weights.csv"
    table.write_text("contingency,weight\nline:1-2,0.25\nbusbar:2/1,0.5\n")
    task = Task.define("case5", preset="strict", contingencies="line:1-2,busbar:2/1", weight=table)
    table.unlink()
    stored = Task.from_dict(json.loads(json.dumps(task.to_dict())), task.plan)
    assert stored == task and stored.make().problem.weights.tolist() == [0.25, 0.5]
