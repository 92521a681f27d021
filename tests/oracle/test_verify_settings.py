"""`verify` under the operator's settings: it passes what the LP finds, and fails it under the paper's rules."""

import dataclasses
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from small_grids import random_grid, seeds

from softsplit.cases import load_case
from softsplit.oracle import load_solution, polish, solve, verify


def messages(solution, **changes):
    """What `verify` says of a solution when its study has other settings."""
    changed = dataclasses.replace(solution, problem=solution.problem.replace(**changes))
    return "\n".join(map(str, verify(changed)))


def with_action(solution, name, **changes):
    action = dataclasses.replace(solution.actions[name], **changes)
    return dataclasses.replace(solution, actions={**solution.actions, name: action})


def meshed_dc_grid(seed):
    """A random grid whose three converters stand on a DC triangle, with emergency ratings of every kind."""
    random = np.random.default_rng(seed)
    grid = random_grid(seed, odd=bool(seed % 2))
    return grid.replace(
        rating_b_mw=np.nan_to_num(grid.rating_mw, posinf=50) * random.choice([0, 0.8, 1.3], 5),
        rating_c_mw=grid.rating_mw * 1.5,
        dc_bus_id=[1, 2, 3],
        dc_load_mw=[*grid.dc_load_mw, 0],
        converter_id=[1, 2, 3],
        converter_bus=[0, 1, 3],
        converter_dc_bus=[0, 1, 2],
        converter_min_mw=[-20, -25, -10],
        converter_max_mw=[20, 25, 10],
        dc_branch_id=[1, 2, 3],
        dc_branch_from=[0, 1, 2],
        dc_branch_to=[1, 2, 0],
        dc_rating_mw=[30, 12, 8],
        dc_resistance_pu=random.choice([0, 0.01, 0.03], 3),
    )


@pytest.fixture(scope="module")
def operated():
    grid = load_case("case39", "stressed")
    outages = "line:10-11,line:21-22,converter:2,converter:10,dcline:1-2,gen:33,line:2-3+gen:30"
    rules = {"preset": "operator", "emergency_rating": 1.1, "contingencies": outages}
    return solve(grid, "scopf", workers=1, **rules)


any_rules = st.fixed_dictionaries(
    {
        "emergency_rating": st.sampled_from(["A", "B", "C", 1.2]),
        "reserve": st.sampled_from([0, 0.1]),
        "converter_outage": st.sampled_from(["hold", "droop"]),
        "dc_grid": st.sampled_from(["free", "resistive"]),
        "module_outage": st.sampled_from(["reallocate", "half"]),
        "contingencies": st.sampled_from(
            ["all,generators", "n-1,converters+converters", "converter:10+dclines,line:10-20+gen:20"]
        ),
    }
)


@pytest.mark.parametrize("mode", ["scopf", "dcc", "ntr", "ntrdcc-c"])
def test_what_the_lp_finds_holds_under_any_settings(mode):
    verified = []

    @settings(max_examples=8)
    @given(seeds, any_rules)
    def check(seed, rules):
        solution = solve(meshed_dc_grid(seed), mode, substations=[10], gap=0.05, workers=1, **rules)
        assume(solution.status != "infeasible")  # there is no plan to verify, so another study is drawn
        assert verify(solution) == []
        verified.append(len(solution.actions))

    check()
    assert len(verified) >= 8
    assert min(verified) > 0


def test_a_plan_under_the_operators_settings_comes_back_whole(operated, tmp_path):
    operated.save(tmp_path / "plan.json")
    loaded = load_solution(tmp_path / "plan.json")
    assert loaded.to_dict() == operated.to_dict()
    assert loaded.problem == operated.problem
    assert loaded.actions["gen:33"].reserve_mw.sum() > 100
    assert verify(loaded) == []


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"emergency_rating": "A"}, r"line:\S+ flow is"),
        ({"emergency_rating": 1.09}, r"line:\S+ flow is"),
        ({"reserve": 0.01}, "reserve is"),
        ({"reserve_price": 99.0}, "the cost is given"),
        ({"converter_outage": "hold"}, "held set-point"),
    ],
)
def test_each_setting_is_checked(operated, changes, expected):
    assert re.search(expected, messages(operated, **changes))


def test_the_intact_grid_keeps_to_rate_a(operated):
    grid = operated.problem.grid
    found = messages(operated, grid=grid.replace(rating_mw=grid.rating_mw / 2), emergency_rating=2.2)
    assert {line.split(":")[0] for line in found.splitlines()} == {"base case"}


def test_an_emergency_column_below_rate_a_counts_as_rate_a(solved):
    grid = solved.problem.grid
    lower = grid.replace(rating_b_mw=grid.rating_mw * np.resize([0, 0.5], grid.n_branch))
    assert messages(solved, grid=lower, emergency_rating="B") == ""


def test_free_dc_flows_fail_in_a_resistive_grid():
    free = solve(load_case("case39", "stressed"), "dcc", contingencies="line:10-11", workers=1)
    assert "by the resistances of its loop" in messages(free, dc_grid="resistive")


def test_droop_is_by_rating(operated):
    grid = operated.problem.grid
    larger = grid.replace(converter_max_mw=grid.converter_max_mw * np.resize([1, 2], grid.n_converter))
    assert "set-point after droop" in messages(operated, grid=larger)


def test_a_lost_unit_neither_rises_nor_is_curtailed(operated):
    one_mw = (operated.problem.grid.bus_id[operated.problem.grid.gen_bus] == 33).astype(float)
    action = operated.actions["gen:33"]
    found = messages(with_action(operated, "gen:33", reserve_mw=action.reserve_mw + one_mw, gen_cut_mw=one_mw))
    assert "gen:33: gen:33: reserve is 1.0000 MW and should be 0.0000" in found
    assert "gen:33: gen:33: cut is 1.0000 MW and should be 0.0000" in found


def test_no_unit_rises_above_pmax_or_if_it_can_consume(operated):
    grid = operated.problem.grid
    assert "reserve is" in messages(operated, grid=grid.replace(gen_min_mw=np.full(grid.n_gen, -1.0)))
    at_pmax = grid.replace(gen_max_mw=np.maximum(operated.plan.gen_mw, grid.gen_min_mw))
    assert "reserve is" in messages(operated, grid=at_pmax, reserve=1.0)


def test_sections_of_the_file_are_checked_and_not_polished():
    grid = load_case("case5", load_scale=1.2)
    grid = grid.replace(
        coupler_name=["bar" if bus in (2, 7) else "" for bus in grid.bus_id], to_section=np.arange(grid.n_branch) % 2
    )
    solution = solve(grid, sections="file", workers=1)
    assert solution.plan.section.any()
    assert polish(solution).sections == solution.sections
    assert verify(solution) == []
    assert "the file has it on the other" in messages(solution, grid=grid.replace(to_section=1 - grid.to_section))
