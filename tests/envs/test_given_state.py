import re

import numpy as np
import pytest
from small_grids import operator_grid

from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.cases.names import generator_names
from softsplit.envs import ALL_ENVIRONMENTS, SoftSplitTopologyEnv
from softsplit.oracle.lp.dispatch import Dispatcher

ONE_OUTAGE = {name: kind for name, kind in ALL_ENVIRONMENTS.items() if name != "SoftSplitStorm-v0"}
pytestmark = pytest.mark.filterwarnings("error::softsplit.cases.CaseWarning")


def options_of(env, index):
    point = env.points[index]
    load_mw = point.demand_mw - env.problem.grid.shunt_mw
    return {"gen_mw": point.gen_mw, "load_mw": load_mw, "setpoint_mw": point.setpoint_mw}


@pytest.mark.parametrize("env_id", ONE_OUTAGE)
def test_a_given_point_plays_like_the_same_numbered_one(env_id):
    numbered, own = (ALL_ENVIRONMENTS[env_id]("case39", "stressed", dispatch=kind) for kind in ("economic", "given"))
    fixed = slice(0, own.observation_slices["outage"].stop)
    for index, name in enumerate(["line:2-3", "converter:2/1", "line:16-17"]):
        expected, info = numbered.reset(options={"contingency": name, "point": index})
        for state in (options_of(numbered, index), {"state": numbered.points[index]}):
            observation, seen = own.reset(options={"contingency": name, **state})
            assert np.array_equal(own.episode.point.gen_mw, numbered.points[index].gen_mw)
            assert observation[fixed] == pytest.approx(expected[fixed], abs=1e-6)
            assert (seen["point"], seen["cost"]) == (-1, pytest.approx(info["cost"], abs=0.01))
            assert own.oracle_cost() == pytest.approx(numbered.oracle_cost(), abs=0.01)


def test_values_may_come_by_name_and_are_copied():
    env = SoftSplitTopologyEnv("case5")
    options = options_of(env, 0)
    grid = env.problem.grid
    named = {
        "gen_mw": dict(zip(generator_names(grid)[::-1], options["gen_mw"][::-1], strict=True)),
        "load_mw": dict(zip(grid.bus_id.tolist(), options["load_mw"], strict=True)),
        "setpoint_mw": {"converter:7": options["setpoint_mw"][1], "2": options["setpoint_mw"][0]},
    }
    assert np.array_equal(env.reset(seed=0, options=named)[0], env.reset(seed=0, options=options)[0])
    options["gen_mw"][:] = 0
    assert np.array_equal(env.episode.point.gen_mw, env.points[0].gen_mw)


def test_an_unbalanced_point_is_refused_with_the_amount_and_the_episode_goes_on():
    env = SoftSplitTopologyEnv("case5")
    env.reset(seed=0)
    options = options_of(env, 0)
    options["gen_mw"][0] += 12.5
    with pytest.raises(InputError, match=r"the AC island of bus 1 is fed 12\.500 MW too much\. "):
        env.reset(options=options)
    options["gen_mw"][0] -= 15.5
    options["setpoint_mw"][0] += 3
    with pytest.raises(InputError, match=r"balance: the DC grid of bus 1 is fed 3\.000 MW too little"):
        env.reset(options=options)
    assert env.step([0, 0])[2]


def test_an_overloaded_point_is_told_and_no_outage_of_it_counts_as_free():
    roomy = SoftSplitTopologyEnv("case39")
    options = options_of(roomy, 0) | {"contingency": "converter:10/1"}
    observation, info = roomy.reset(options=options)
    assert info["cost"] == 0
    flow_mw = np.abs(observation[roomy.observation_slices["loading_before"]]) * roomy.problem.grid.rating_mw

    tight = SoftSplitTopologyEnv("case39", rating_scale=0.8, layout=0, dispatch="given")
    with pytest.warns(CaseWarning, match="overloaded before any outage") as caught:
        cost = tight.reset(options=options)[1]["cost"]
    told_mw = float(re.search(r"line:\S+ by ([\d.]+) MW", str(caught[0].message))[1])
    assert told_mw == pytest.approx((flow_mw - tight.problem.grid.rating_mw).max(), abs=0.002)
    fresh = Dispatcher(tight.problem, tight.section, roomy.points[0])
    assert 0 < cost == pytest.approx(fresh.solve(tight.episode.outage, fresh.closed).cost, abs=0.01)
    assert 0 < tight.oracle_cost() <= cost


@pytest.mark.parametrize(
    ("dc_grid", "excess"), [("free", "dcline:[-123]+ by 2.000"), ("resistive", "dcline:1-2 by 3.000")]
)
def test_an_overloaded_dc_grid_is_told(dc_grid, excess):
    """12 MW from DC bus 1 to 2, directly or by way of 3. With equal resistances, two thirds go directly."""
    grid = operator_grid(0).replace(rating_mw=np.full(5, 500), dc_rating_mw=[5, 5, 9], dc_resistance_pu=[0.01] * 3)
    env = SoftSplitTopologyEnv(grid, layout=0, substations=[10], dispatch="given", dc_grid=dc_grid)
    with pytest.warns(CaseWarning, match=f"outage: {excess} MW\\. "):
        env.reset(options={"gen_mw": grid.load_mw[1:] * 0, "load_mw": np.zeros(4), "setpoint_mw": [-12, 12, 0]})


def test_a_given_capacity_limits_the_reserve():
    env = SoftSplitTopologyEnv("case39", reserve=0.2, contingencies="generators")
    options = options_of(env, 0) | {"contingency": "gen:32"}
    assert env.reset(options=options)[1]["reserve_mw"] > 0
    assert env.reset(options=options | {"gen_max_mw": options["gen_mw"]})[1]["reserve_mw"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs options with an operating point"),
        ({"load_mw": np.zeros(10)}, "needs gen_mw"),
        ({"gen_mw": [1, 2]}, r"shape \(2,\), and takes 4 values"),
        ({"gen_mw": {"gen:11": 5}}, "gen_mw: Unknown generator 'gen:11'"),
        ({"gen_mw": {"gen:1": np.nan}}, "nan for gen:1"),
        ({"gen_mw": {"gen:1": "much"}}, "takes numbers in MW"),
        ({"gen_mw": {}, "point": 0}, "Leave out point and index"),
        ({"state": {}}, "takes Injections"),
        ({"state": None, "gen_mw": {}}, "Leave out gen_mw"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        SoftSplitTopologyEnv(load_case("case5"), layout=0, dispatch="given").reset(options=options)
