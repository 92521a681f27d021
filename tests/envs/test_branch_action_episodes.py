"""Episodes with switchable lines and phase shifters."""

import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from small_grids import _add_state, _Lp, coupler_states, study_with_branch_actions

from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, feature_ratio
from softsplit.oracle import solve

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
LINES = ["line:1-2", "line:2-3", "line:7-8"]
BOTH = {"switchable_lines": LINES, "phase_shifters": "line:1-3,line:9-10", "max_shift_deg": 1.0, "load_scale": 1.1}
ONE_OUTAGE = ["SoftSplit-v1", "SoftSplitTopology-v1", "SoftSplitToggle-v1"]
THE_CASE_ITSELF = dict.fromkeys(("load_level", "load_per_bus", "availability"), (1, 1))


def make(name="SoftSplitTopology-v1", case="case5", **arguments):
    return ALL_ENVIRONMENTS[name](case, **{"layout": 1, **arguments})


def independent_cost(env, opened):
    """By the tests' own LP on bus angles, from the episode's outputs, set-points and shifts."""
    problem, point, lp = env.problem, env.episode.point, _Lp()
    shift_rad = problem.grid.shift_rad.copy()
    if point.shift_deg is not None:
        shift_rad[list(problem.phase_shifters)] = np.radians(point.shift_deg)
    gens, setpoints, lp.shifts = (
        [lp.column(value, value) for value in values] for values in (point.gen_mw, point.setpoint_mw, shift_rad)
    )
    paid = lp.column(0)
    signs = np.where(point.gen_mw < 0, -1, 1)
    _add_state(lp, problem, env.section, env.episode.outage, opened, gens, signs, setpoints, paid)
    return lp.minimum([(1, paid)])


def independent_flow_mw(problem, point, shift_deg, off=()):
    """By bus angles, with closed couplers."""
    grid = problem.grid
    incidence = np.eye(grid.n_bus)[grid.branch_from] - np.eye(grid.n_bus)[grid.branch_to]
    susceptance = grid.susceptance_mw * ~np.isin(np.arange(grid.n_branch), off)
    shift_rad = grid.shift_rad.copy()
    shift_rad[list(problem.phase_shifters)] = np.radians(shift_deg)
    fed_mw = np.bincount(grid.gen_bus, point.gen_mw, grid.n_bus) - point.demand_mw
    fed_mw += np.bincount(grid.converter_bus, point.setpoint_mw, grid.n_bus) + incidence.T @ (susceptance * shift_rad)
    angle = np.linalg.lstsq(incidence.T * susceptance @ incidence, fed_mw)[0]
    return susceptance * (incidence @ angle - shift_rad)


def play_oracle(env):
    ended = False
    while not ended:
        *_, ended, _, info = env.step(env.oracle_action())
    return info


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 60))])
def test_every_topology_costs_what_an_independent_lp_finds_and_the_oracle_takes_the_cheapest(seed):
    grid, mode, options = study_with_branch_actions(seed)
    options = {"switchable_lines": "line:20-30", **options, "mode": mode, "variation": THE_CASE_ITSELF}
    layout = None if options.get("sections") == "file" else seed
    try:
        env = make(ONE_OUTAGE[seed // 3 % 3], grid, layout=layout, **options)
    except InputError as error:
        assert "feasible base" in str(error)
        pytest.skip("This grid has no operating point.")
    problem = env.problem
    shift_deg = np.random.default_rng(seed).uniform(*problem.shift_range_deg)
    state = dataclasses.replace(env.points[0], shift_deg=shift_deg)
    for outage in problem.contingencies:
        env.reset(options={"state": state, "contingency": outage.name})
        blackout = env.episode.blackout_cost()
        states = coupler_states(problem, outage)
        costs = [independent_cost(env, opened) for opened in states]
        assert all(cost <= blackout + 1e-6 or cost == np.inf for cost in costs)
        costs = np.minimum(costs, blackout)
        assert [env.topology_cost(opened) for opened in states] == pytest.approx(costs, abs=0.05)
        assert env.topology_cost(env.oracle_couplers("milp")) == pytest.approx(costs.min(), abs=0.05)
        assert env.oracle_cost() == pytest.approx(costs.min(), abs=0.05)
        assert play_oracle(env)["cost"] == pytest.approx(costs.min(), abs=1.0)


@pytest.mark.parametrize(
    ("name", "observation"),
    [*zip(ONE_OUTAGE, ["flat", "graph", "couplers"], strict=True), ("SoftSplitStorm-v0", "flat")],
)
def test_gymnasiums_checker_passes(name, observation):
    env = gymnasium.make(f"softsplit.envs:{name}", case="case5", layout=1, observation=observation, **BOTH)
    check_env(env.unwrapped, skip_render_check=True)


def test_lines_follow_the_couplers_in_every_action():
    box, topology, toggle = (make(name, max_open=2, **BOTH) for name in ONE_OUTAGE)
    assert [switch.name for switch in box.problem.switches[2:]] == LINES
    assert list(box.action_slices.values()) == [slice(0, 2), slice(2, 5), slice(5, 7), slice(7, 9)]
    assert (topology.action_space.n, toggle.action_space.n, toggle.horizon) == (5, 6, 5)
    for env in (box, topology, toggle):
        env.reset(options={"point": 0, "contingency": "line:2-3"})
    assert topology.action_masks().reshape(-1, 2)[2:, 1].tolist() == [True, False, True]  # one is lost already
    toggle.step(1)
    infos = [box.step([0.9, 0, 0.1, 0, 0.5, 0, 0, 0, 0])[4], topology.step([1, 0, 0, 0, 1])[4], toggle.step(5)[4]]
    counts = [(info["couplers_open"], info["lines_open"], info["couplers_refused"]) for info in infos]
    assert counts == [(1, 1, 1), (1, 1, 0), (1, 1, 0)]
    assert box.result.opened.tolist() == toggle.result.opened.tolist() == [True, False, False, False, True]
    assert np.flatnonzero(toggle.action_masks()).tolist() == [0, 1, 5]


def test_observations_show_the_flows_of_given_shifts_moved_shifts_and_open_lines():
    settings = BOTH | {"mode": "dcc", "contingencies": "line:2-4", "horizon": 2}
    flat, graph = (make(observation=kind, **settings) for kind in ("flat", "graph"))
    problem = flat.problem
    lost, opened = problem.contingencies[0].index, problem.switchable_lines[2]
    rating_mw = problem.grid.rating_mw
    moved = 0
    for number in range(12):
        point = dataclasses.replace(flat.points[number], shift_deg=np.array([0.5, -0.25]))
        for env in (flat, graph):
            env.reset(options={"state": point})
        seen, *_, info = flat.step([0, 0, 1])
        seen = {group: seen[place] for group, place in flat.observation_slices.items()}
        action = flat.corrective_action()
        after = dataclasses.replace(
            point,
            gen_mw=point.gen_mw - action.gen_cut_mw,
            setpoint_mw=action.setpoint_mw,
            demand_mw=point.demand_mw - action.load_cut_mw,
        )
        before_mw = independent_flow_mw(problem, point, point.shift_deg)
        assert seen["loading_before"] == pytest.approx(np.clip(before_mw / rating_mw, -1, 1), abs=1e-5)
        after_mw = independent_flow_mw(problem, point, point.shift_deg, [lost])
        assert seen["loading_after"] == pytest.approx(after_mw / rating_mw, abs=1e-5)
        now_mw = independent_flow_mw(problem, after, action.shift_deg, [lost, opened])
        assert seen["loading_now"] == pytest.approx(now_mw / rating_mw, abs=1e-5)
        assert seen["line_open"].tolist() == [0, 0, 1]
        assert seen["shift_before"].tolist() == [0.5, -0.25]
        assert seen["shift_now"] == pytest.approx(action.shift_deg)
        assert info["shift_moved_deg"] == pytest.approx(np.abs(action.shift_deg - point.shift_deg).sum())
        moved += info["shift_moved_deg"] > 0

        edges = dict(zip(graph._observer.edge_features, graph.step([0, 0, 1])[0]["edges"].T, strict=True))
        assert np.flatnonzero(edges["line_open"]).tolist() == [opened]
        assert tuple(np.flatnonzero(edges["switchable"])) == problem.switchable_lines
        assert edges["shift_now"][edges["is_shifter"] > 0].tolist() == seen["shift_now"].tolist()
    assert moved


def test_the_features_foresee_the_flows_after_switching_a_line():
    study = {"mode": "dcc", "switchable_lines": "line:3-18,line:5-8,line:6-11,line:17-27", "phase_shifters": "line:3-4"}
    env = make(case="case39", loading="stressed", observation="couplers", **study)
    problem = env.problem
    env.reset(options={"state": dataclasses.replace(env.points[0], shift_deg=[-8.0]), "contingency": "line:6-11"})
    observation, *_, info = env.step([0, 1, 0, 0])
    assert info["shift_moved_deg"] > 0 and env.result.shift_deg[0] != 0
    assert observation["coupler_bus"].tolist() == problem.grid.branch_from[list(problem.switchable_lines)].tolist()
    assert observation["couplers"][:, COUPLER_FEATURES.index("can_switch")].tolist() == [1, 1, 0, 1]

    episode, result, action = env.episode, env.result, env.corrective_action()
    foreseen_mw = env._observer._features.flows_after_switching(
        episode.dispatcher, episode.outage, result.opened, result.outcome
    )
    after = dataclasses.replace(
        episode.point,
        gen_mw=episode.point.gen_mw - action.gen_cut_mw,
        setpoint_mw=action.setpoint_mw,
        demand_mw=episode.point.demand_mw - action.load_cut_mw,
    )
    for switch, line in enumerate(problem.switchable_lines):
        off = {problem.switchable_lines[1]} ^ {line} | {episode.outage.index}
        assert foreseen_mw[switch] == pytest.approx(
            independent_flow_mw(problem, after, action.shift_deg, list(off)), abs=1e-4
        )


def test_the_features_find_the_line_that_saves_a_dear_shift():
    study = {"mode": "scopf", "switchable_lines": "lines", "phase_shifters": "line:3-4,line:4-14", "shift_price": 100}
    env = make(case="case39", observation="couplers", **study)
    shares = []
    for index in range(400):
        observation, info = env.reset(options={"index": index})
        if info["shift_moved_deg"] and info["shed_mw"] < 1e-6:
            first = feature_ratio(observation["couplers"], "saving_if_dear").argmax()
            costs = [env.topology_cost(opened) for opened in np.eye(env.problem.n_switches, dtype=bool)]
            if min(costs) < 0.9 * info["cost"]:
                shares.append((info["cost"] - costs[first]) / (info["cost"] - min(costs)))
    assert len(shares) >= 3
    assert np.median(shares) > 0.9


def test_given_shifts_are_checked_and_reach_the_ac_check():
    env = make(**BOTH)
    point = env.points[0]
    state = {"gen_mw": point.gen_mw, "setpoint_mw": point.setpoint_mw, "load_mw": point.demand_mw}
    loadings = []
    for degrees in (0.0, 1.0):
        env.reset(options={**state, "shift_deg": {"line:1-3": degrees}, "contingency": "line:2-4"})
        assert env.episode.point.shift_deg.tolist() == [degrees, 0.0]
        loadings.append(env.ac_intact().summary())
    assert loadings[0] != loadings[1]
    with pytest.raises(InputError, match=r"line:1-3 at 2\.00°, outside its range of -1\.00° to 1\.00°"):
        env.reset(options={**state, "shift_deg": [2, 0]})
    with pytest.raises(InputError, match="takes 2 values: one for each phase shifter"):
        env.reset(options={**state, "shift_deg": [0]})
    with pytest.raises(InputError, match="the study has no phase_shifters"):
        make().reset(options={**state, "shift_deg": [0]})
    with pytest.warns(CaseWarning, match="overloaded before any outage"):
        _, info = make(**BOTH | {"max_shift_deg": 30}).reset(options={**state, "shift_deg": [30, 0]})
    assert info["cost"] > 0


def test_a_plans_own_dispatch_brings_its_shifts():
    solution = solve(load_case("case5", load_scale=1.15), mode="dcc", phase_shifters="line:1-2", workers=1)
    [planned_deg] = solution.plan.shift_deg
    assert abs(planned_deg) > 0.1
    on_the_plan = {"case": None, "layout": None, "plan": solution, "dispatch": "plan"}
    env = make("SoftSplit-v1", **on_the_plan)
    for name, action in solution.actions.items():
        env.reset(options={"contingency": name})
        assert env.oracle_cost() == pytest.approx(action.cost, abs=0.05)
    more = make("SoftSplit-v1", phase_shifters="line:1-2,line:9-10", **on_the_plan)
    assert more.points[0].shift_deg.tolist() == [planned_deg, 0.0]
    with pytest.raises(InputError, match="needs line:1-2 at a shift of"):
        make("SoftSplit-v1", phase_shifters="line:9-10", **on_the_plan)
    with pytest.raises(InputError, match="Name a -v1"):
        make("SoftSplit-v0", **on_the_plan)


@pytest.mark.parametrize("name", ["SoftSplit-v0", "SoftSplitTopology-v0", "SoftSplitToggle-v0"])
@pytest.mark.parametrize("setting", ["switchable_lines", "phase_shifters"])
def test_v0_refuses_them_before_it_solves_for_a_plan(name, setting, monkeypatch):
    monkeypatch.delattr("softsplit.envs.arguments.resolve_plan")
    with pytest.raises(InputError, match="SoftSplitTopology-v1"):
        ALL_ENVIRONMENTS[name]("case5", **{setting: "line:1-2"})


def test_a_storms_optimum_is_the_cheapest_of_all_ways_to_flip():
    env = make("SoftSplitStorm-v0", horizon=3, switch_price=50, max_open=2, **BOTH)
    env.reset(options={"index": 0})
    start = pickle.dumps(env)
    optimum = env.oracle_cost()
    assert play_oracle(env)["total_cost"] == pytest.approx(optimum)
    env = pickle.loads(start)
    so_far = {(False,) * 5: 0.0}
    for _ in range(3):
        costs = {tuple(opened): env.topology_cost(opened) for opened in coupler_states(env.problem)}
        flips = {(old, new): np.count_nonzero(np.not_equal(old, new)) for old in so_far for new in costs}
        ways = [(so_far[old] + 50 * count + costs[new], new) for (old, new), count in flips.items() if count <= 1]
        so_far = {new: cost for cost, new in sorted(ways, reverse=True)}
        env.step(0)
    assert optimum == pytest.approx(min(so_far.values()))


def test_the_vector_gives_what_gymnasiums_own_does():
    results = []
    for mode in ("vector_entry_point", "sync"):
        envs = gymnasium.make_vec("softsplit.envs:SoftSplitTopology-v1", 3, mode, case="case5", layout=1, **BOTH)
        envs.reset(seed=0)
        results.append(envs.step(np.eye(5, dtype=np.int8)[2:]))
        envs.close()
    assert gymnasium.utils.env_checker.data_equivalence(*results, exact=True)
    assert results[0][4]["lines_open"].tolist() == [1, 1, 1]
