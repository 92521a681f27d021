"""Every shortcut against an LP that is built afresh, on a model of its own."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import random_grid, seeds, topology_optimum

from softsplit.cases import InputError
from softsplit.envs import SoftSplitEnv, SoftSplitTopologyEnv
from softsplit.oracle import Plan, Solution, solve
from softsplit.oracle.lp import crash
from softsplit.oracle.lp.dispatch import ConverterOrder, Dispatcher
from softsplit.oracle.lp.economic import EconomicDispatch
from softsplit.oracle.lp.infeasibility import InfeasibilityProofs

modes = st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"])
rules = st.sampled_from(["reallocate", "half", "station"])


def random_env(env_class, seed, mode, rule, odd):
    """An environment on a random grid with random sections."""
    grid = random_grid(seed, odd)
    solved = solve(grid, mode, substations=[10, 30, 40], contingencies="none", module_outage=rule, workers=1)
    assume(solved.plan is not None)
    section = np.random.default_rng(seed).integers(0, 2, len(solved.plan.section))
    plan = Solution(solved.problem, "optimal", {}, 0.0, plan=Plan(solved.plan.gen_mw, solved.plan.setpoint_mw, section))
    try:
        return env_class(plan=plan, contingencies="all", curtail_price=2.0)
    except InputError:
        assume(False)


def fresh_cost(env, info, opened):
    point, grid = env.points[info["point"]], env.problem.grid
    fixed = grid.replace(
        load_mw=point.demand_mw - grid.shunt_mw,
        gen_min_mw=point.gen_mw,
        gen_max_mw=point.gen_mw,
        segment_slope=0 * grid.segment_slope,
        segment_intercept=0 * grid.segment_intercept,
    )
    problem = env.problem.replace(grid=fixed, contingencies=(env.episode.outage,))
    return topology_optimum(problem, env.section, [opened], np.where(point.gen_mw < 0, -1, 1), point.setpoint_mw)


@settings(max_examples=25)
@given(seeds, modes, rules, st.booleans())
def test_a_step_costs_what_a_fresh_lp_costs(seed, mode, rule, odd):
    env = random_env(SoftSplitTopologyEnv, seed, mode, rule, odd)
    env.action_space.seed(seed)
    for episode in range(6):
        _, info = env.reset(seed=episode)
        action = env.action_space.sample() * (episode % 3 > 0)
        _, _, _, _, after = env.step(action)
        expected = fresh_cost(env, info, action.astype(bool))
        assert after["feasible"] == (expected < np.inf)
        assert (
            after["cost"] == pytest.approx(expected, abs=0.01)
            if after["feasible"]
            else after["cost"] >= env.oracle_cost()
        )


@settings(max_examples=25)
@given(seeds, modes, rules)
def test_a_masked_coupler_changes_nothing(seed, mode, rule):
    env, random = random_env(SoftSplitTopologyEnv, seed, mode, rule, False), np.random.default_rng(seed)
    for episode in range(10):
        env.reset(seed=episode)
        opened = random.random(3) < 0.4
        assert env.topology_cost(opened | ~env.coupler_mask()) == pytest.approx(env.topology_cost(opened), abs=0.01)


@settings(max_examples=20)
@given(seeds, st.sampled_from(["ntrdcc-n", "ntrdcc-c"]), rules)
def test_set_points_move_no_further_than_they_must(seed, mode, rule):
    env = random_env(SoftSplitEnv, seed, mode, rule, False)
    env.action_space.seed(seed)
    low, high = env.problem.converter_range_mw
    for episode in range(4):
        point = env.points[env.reset(seed=episode)[1]["point"]]
        action = env.action_space.sample()
        info, result, outage = env.step(action)[4], env.result, env.episode.outage
        move = np.interp(action[env.action_slices["setpoints"]], [-1, -0.2, 0.2, 1], [-1, 0, 0, 1])
        request = point.setpoint_mw + move * np.where(move > 0, high - point.setpoint_mw, point.setpoint_mw - low)
        assert info["setpoint_moved_mw"] == pytest.approx(np.abs(result.setpoint_mw - request).sum())
        fresh = Dispatcher(env.problem, env.section, point)
        kept = fresh.solve(outage, result.opened, order=ConverterOrder(result.setpoint_mw, result.gamma, 1e-6))
        assert info["cost"] == pytest.approx(kept.cost, abs=0.05)
        for first in np.linspace(-20, 20, 41):  # the two stations balance, so this covers all set-points
            other = np.array([first, -first])
            if np.abs(other - request).sum() < info["setpoint_moved_mw"] - 1e-3:
                values = fresh.solve(outage, result.opened, order=ConverterOrder(other, result.gamma)).values
                share = 1.0 if outage.kind != "converter" else env.problem.surviving_share(outage)
                if outage.module is not None:
                    share = min(share, [1 - result.gamma[outage.index], result.gamma[outage.index]][outage.module])
                assert values is None or (outage.kind == "converter" and abs(first) > share * high[outage.index])


@settings(max_examples=20)
@given(seeds, st.booleans())
def test_the_economic_dispatch_is_the_cheapest(seed, odd):
    grid, random = random_grid(seed, odd), np.random.default_rng(seed)
    problem = solve(grid, "dcc", contingencies="none", workers=1).problem
    dispatch = EconomicDispatch(problem)
    for _ in range(3):
        scale, load, capacity = (
            random.uniform(0.5, 1.5, 3),
            grid.load_mw * random.uniform(0.5, 1.5, 4),
            grid.gen_max_mw * 0.8,
        )
        factor = scale[grid.segment_gen]
        varied = grid.replace(
            load_mw=load,
            gen_max_mw=capacity,
            segment_slope=grid.segment_slope * factor,
            segment_intercept=grid.segment_intercept * factor,
        )
        outputs, expected = (
            dispatch.solve(varied.demand_mw, capacity, scale),
            solve(varied, "dcc", contingencies="none", workers=1),
        )
        assert (outputs is None) == (expected.plan is None)
        assert outputs is None or varied.generation_costs(outputs[0]).sum() == pytest.approx(
            expected.objective, abs=0.1
        )


def test_a_stored_proof_refuses_only_what_the_solver_refuses(monkeypatch):
    env = SoftSplitEnv("case39", "stressed", contingencies="all", preset="operator")
    env.reset(seed=0)
    env.action_space.seed(0)
    solver, refute, verdicts = Dispatcher(env.problem, env.section, env.points[0]), InfeasibilityProofs.refute, []

    def compared(proofs, bounds):
        verdicts.append((refute(proofs, bounds), solver.solve_within(None, bounds).values is None))
        return verdicts[-1][0]

    monkeypatch.setattr(InfeasibilityProofs, "refute", compared)
    for _ in range(150):
        env.reset()
        env.step(env.action_space.sample())
    refuted, infeasible = np.transpose(verdicts)
    assert not (refuted & ~infeasible).any()
    assert refuted.sum() > infeasible.sum() / 2 > 20


@pytest.mark.parametrize("arguments", [{}, {"preset": "operator", "contingencies": "all,generators"}])
def test_the_start_that_large_grids_get_leads_to_the_same_costs(monkeypatch, arguments):
    def costs():
        env = SoftSplitTopologyEnv("case67", "stressed", **arguments)
        return [
            (env.reset(seed=seed)[1]["cost"], env.step(np.arange(env.max_open) % 2)[4]["cost"]) for seed in range(15)
        ]

    cold = costs()
    monkeypatch.setattr(crash, "LARGEST_COLD_LP", 0)
    assert np.array(costs()) == pytest.approx(np.array(cold), abs=0.01)
