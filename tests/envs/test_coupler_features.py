"""The coupler features, against a power flow on the split grid and against the LP's own costs."""

import numpy as np
import pytest
from hypothesis import given, settings
from small_grids import random_grid, seeds

from softsplit.cases import load_case
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.envs.episodes.points import RandomPoints, Variation
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, FEATURE_LIMIT, CouplerFeatures, feature_ratio
from softsplit.oracle import Problem
from softsplit.oracle.lp.dispatch import Dispatcher
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.model.plan import Injections

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
MIXED = "line:1-2,line:16-19,converter:2,gen:31,line:5-6+line:16-17,line:6-11+gen:32,line:2-3+converter:24/2,dcline:1-2"


def desk(problem, point=None, layout=3):
    section = seeded_sections(problem, layout)
    dispatcher = Dispatcher(problem, section, point or RandomPoints(problem, "train", Variation())[0])
    dispatcher.keep_duals = True
    return dispatcher, CouplerFeatures(problem, section)


def column(table, name):
    return table[:, COUPLER_FEATURES.index(name)]


def split_flows(dispatcher, outage, opened, action):
    """A dense power flow with a bus for each open section 2, and the number of islands."""
    problem, point = dispatcher.problem, dispatcher.point
    grid = problem.grid
    node = {"from": grid.branch_from, "to": grid.branch_to, "gen": grid.gen_bus, "converter": grid.converter_bus}
    node = {kind: buses.copy() for kind, buses in node.items()} | {"load": np.arange(grid.n_bus)}
    for element, side in zip(problem.elements, dispatcher.section, strict=True):
        if side and opened[element.substation]:
            node[element.kind][element.index] = grid.n_bus + element.substation
    second = node["converter"].copy()
    for coupler in np.flatnonzero(opened):
        second[problem.soft_converters[coupler]] = grid.n_bus + coupler
    count = grid.n_bus + len(opened)
    power = np.zeros(count)
    np.add.at(power, node["gen"], action.gen_output_mw(point.gen_mw, outage))
    np.add.at(power, node["load"], action.load_cut_mw - point.demand_mw)
    np.add.at(power, node["converter"], action.module_mw[:, 0])
    np.add.at(power, second, action.module_mw[:, 1])
    incidence = np.eye(count)[node["from"]] - np.eye(count)[node["to"]]
    susceptance = grid.susceptance_mw.copy()
    susceptance[list(outage.lost("line"))] = 0
    matrix = incidence.T @ (susceptance[:, None] * incidence)
    angle, _, rank, _ = np.linalg.lstsq(matrix, power + incidence.T @ (susceptance * grid.shift_rad), rcond=1e-10)
    return susceptance * (incidence @ angle - grid.shift_rad), grid.n_bus + opened.sum() - rank


def check_flows(dispatcher, features, random):
    """Switch each coupler in each contingency, from a random topology. Returns how many flows were compared."""
    compared = 0
    for outage in dispatcher.problem.contingencies:
        opened = random.random(dispatcher.problem.n_couplers) < 0.3
        outcome = dispatcher.solve(outage, opened)
        table = features.describe(dispatcher, outage, opened, outcome)
        assert (np.abs(table) <= FEATURE_LIMIT).all()
        assert (column(table, "is_open") == opened).all()
        if outcome.values is None:
            continue
        action = dispatcher.action(outage, opened, outcome)
        now, islands = split_flows(dispatcher, outage, opened, action)
        np.testing.assert_allclose(now, outcome.values[dispatcher.state.network.flow], atol=1e-4)
        for coupler, predicted in enumerate(features.flows_after_switching(dispatcher, outage, opened, outcome)):
            switched = opened ^ (np.arange(len(opened)) == coupler)
            flow, islands_after = split_flows(dispatcher, outage, switched, action)
            np.testing.assert_allclose(predicted, flow if islands_after == islands else now, atol=1e-4)
            compared += islands_after == islands
            if outcome.cost > 0:
                assert column(table, "can_switch")[coupler] == (islands_after <= islands)
                assert column(table, "parts_grid")[coupler] == (islands_after < islands)
    return compared


@pytest.mark.parametrize("study", [{}, {"preset": "operator"}, {"mode": "ntrdcc-n", "reserve": 0.1}])
def test_predicted_flows_are_those_of_the_split_grid(study):
    names = MIXED.replace("/2", "") if "mode" in study else MIXED
    problem = Problem.define(load_case("case39", "stressed"), contingencies=names, **study)
    assert check_flows(*desk(problem), np.random.default_rng(0)) > 50


def test_predicted_flows_hold_with_phase_shifters_pumps_and_islands():
    compared = []

    @settings(max_examples=15)
    @given(seeds)
    def check(seed):
        grid = random_grid(seed, odd=True)
        problem = Problem.define(grid, substations=[10, 20, 30, 40], contingencies="all,generators")
        gen_mw = grid.gen_max_mw * (grid.demand_mw.sum() + grid.dc_load_mw.sum()) / grid.gen_max_mw.sum()
        point = Injections(gen_mw, np.array([-grid.dc_load_mw.sum(), 0.0]), grid.demand_mw, grid.dc_load_mw)
        compared.append(check_flows(*desk(problem, point, seed), np.random.default_rng(seed)))

    check()
    assert sum(compared) > 200


@pytest.mark.parametrize("study", [{}, {"emergency_rating": 1.1, "reserve": 0.2}])
def test_estimated_savings_follow_the_lp(study):
    problem = Problem.define(load_case("pglib_opf_case118_ieee"), contingencies="n-1,-islanding", **study)
    dispatcher, features = desk(problem)
    pairs = []
    largest = 0.1 * np.sinh(FEATURE_LIMIT)
    for outage in problem.contingencies[:120]:
        if dispatcher.harmless(outage) is not None:
            continue
        outcome = dispatcher.solve(outage, dispatcher.closed)
        table = features.describe(dispatcher, outage, dispatcher.closed, outcome)
        # To first order, a saving is the angle that opening puts across the coupler times the LP's dual of that angle.
        dual_per_rad = np.abs(outcome.reduced_costs[dispatcher.angle[:, 0]]) / ANGLE_UNIT_RAD
        first_order = dual_per_rad * feature_ratio(table, "angle") * problem.max_angle_rad / outcome.cost
        noise = 1e-3 + 0.01 / outcome.cost  # the LP's tie-breaking prices add up to a cent
        np.testing.assert_allclose(
            np.abs(feature_ratio(table, "saving_now")), first_order.clip(0, largest), rtol=1e-3, atol=noise
        )
        for coupler in np.argsort(-column(table, "saving_now"))[:3]:
            cost = dispatcher.solve(outage, np.arange(problem.n_couplers) == coupler, hot=True).cost
            pairs.append((feature_ratio(table, "saving_if_cheap")[coupler], 1 - cost / outcome.cost))
    estimated, saved = np.clip(pairs, 0, 1).T
    assert (saved > 0.05).sum() >= 8
    assert np.corrcoef(estimated, saved)[0, 1] > 0.75


def test_features_do_not_depend_on_the_size_of_powers_or_prices():
    grid = load_case("pglib_opf_case118_ieee")
    powers = ("load_mw", "shunt_mw", "gen_min_mw", "gen_max_mw", "susceptance_mw", "rating_mw")
    larger = grid.replace(**{name: 8 * getattr(grid, name) for name in powers})
    dispatcher, features = desk(Problem.define(grid))
    point = dispatcher.point
    scaled = Injections(8 * point.gen_mw, point.setpoint_mw, 8 * point.demand_mw, point.dc_load_mw)
    outage = next(outage for outage in dispatcher.problem.contingencies if dispatcher.harmless(outage) is None)
    tables = [
        features.describe(dispatcher, outage, dispatcher.closed, dispatcher.solve(outage, dispatcher.closed))
        for dispatcher, features in ((dispatcher, features), desk(Problem.define(larger, shed_price=250), scaled))
    ]
    assert np.abs(column(tables[0], "saving_now")).max() > 0.1
    np.testing.assert_allclose(*tables, atol=2e-3)


def test_a_state_without_dispatch_or_without_cost_says_so():
    problem = Problem.define(load_case("case39"), mode="ntr")
    dispatcher, features = desk(problem)
    outage = problem.contingencies[0]
    assert not features.describe(dispatcher, outage, dispatcher.closed, None).any()
    blackout = type(dispatcher.solve(outage, dispatcher.closed))(np.inf, None)
    table = features.describe(dispatcher, outage, dispatcher.closed, blackout)
    assert column(table, "no_dispatch").all()
    assert column(table, "can_switch").any()
