import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.agents import Task
from softsplit.cases import CaseWarning, Grid, InputError, load_case, write_matpower
from softsplit.cases.synthetic import split_name, with_hvdc
from softsplit.oracle import load_solution, solve, verify
from softsplit.oracle.auditing.looser_limits import case_of, looser_limits

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
CASE14 = "pglib_opf_case14_ieee"


@pytest.fixture(scope="module")
def case118():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)
        return load_case("pglib_opf_case118_ieee")


def stations(grid):
    return dict(zip(grid.bus_id[grid.converter_bus].tolist(), grid.converter_max_mw.tolist(), strict=True))


def test_a_seed_gives_the_same_grid_everywhere(case118):
    assert stations(with_hvdc(case118, 1)) == {27: 340, 30: 340, 89: 186, 92: 186, 65: 686, 68: 686}
    assert len({with_hvdc(case118, seed) for seed in range(6)}) > 2


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**63 - 1))
def test_the_stations_form_one_ring_at_buses_that_can_split(case118, seed):
    grid = with_hvdc(case118, seed)
    assert len(set(grid.converter_bus)) == 6 == grid.n_dc_branch
    assert grid.degree[grid.converter_bus].min() >= 4
    assert np.bincount(np.r_[grid.dc_branch_from, grid.dc_branch_to]).tolist() == [2] * 6
    assert not grid.dc_island.any()
    assert set(grid.converter_max_mw) <= {*np.ceil(case118.rating_mw), np.ceil(0.2 * case118.demand_mw.sum())}
    assert Grid.from_dict(grid.to_dict()).to_dict() == grid.to_dict()

    # Errors far above another machine's rounding move no station.
    noise = 1 + 1e-9 * np.random.default_rng(seed).standard_normal(case118.n_branch)
    assert stations(with_hvdc(case118.replace(susceptance_mw=case118.susceptance_mw * noise), seed)) == stations(grid)


def test_the_stations_stand_across_a_congested_branch(case118):
    """Bus 89 exports a cheap unit's output. Without that unit, its branches are no corridor."""
    often = [set(stations(with_hvdc(case118, seed))) for seed in range(8)]
    at_89 = np.isin(case118.bus_id, 89)
    assert sum(89 in buses for buses in often) >= 4
    idle = case118.replace(gen_max_mw=np.where(at_89[case118.gen_bus], 0, case118.gen_max_mw))
    assert not any(89 in stations(with_hvdc(idle, seed)) for seed in range(8))


def test_stations_and_cables_have_the_stated_losses(case118):
    grid = with_hvdc(case118, 1)
    rating_mw = grid.converter_max_mw
    for sign in (1, -1):
        assert grid.ac.converter_losses_mw(sign * rating_mw, 0 * rating_mw, np.ones(6)) == pytest.approx(
            0.008 * rating_mw
        )
    cable_mw = grid.dc_resistance_pu * grid.dc_rating_mw**2 / (grid.ac.dc_poles * grid.ac.base_mva)
    assert cable_mw == pytest.approx(0.01 * grid.dc_rating_mw)
    assert grid.ac.converter_max_mvar == pytest.approx(0.33 * rating_mw)


def test_the_name_says_synthetic_and_loads_the_same_grid(tmp_path):
    with pytest.warns(CaseWarning, match="is synthetic"):
        grid = load_case(CASE14, hvdc=3)
    assert split_name(grid.name) == (CASE14, 3)
    assert load_case(grid.name) == load_case(grid, hvdc=3) == grid
    assert stations(load_case(CASE14, "stressed", hvdc=3)) == stations(grid)
    write_matpower(grid, tmp_path / "hybrid.m")
    assert stations(load_case(tmp_path / "hybrid.m")) == stations(grid)


def test_a_case_keeps_its_own_dc_grid_and_needs_no_ac_data():
    own = load_case("case39").replace(ac=None)
    grid = load_case(own, hvdc=0)
    assert stations(own).items() < stations(grid).items()
    assert grid.dc_island.max() == own.dc_island.max() + 1


def test_names_and_real_bus_bars_are_respected(case118):
    grid = with_hvdc(load_case("case5").replace(converter_name=["west", "east"], converter_section=[1, 0]), 0)
    assert grid.converter_name.tolist()[:3] == ["west", "east", "synthetic1"]
    assert grid.converter_section.tolist()[:3] == [1, 0, 0]
    two_bars = (case118.degree >= 4) & (case118.bus_id % 2 == 0)
    grid = with_hvdc(case118.replace(coupler_name=np.where(two_bars, "coupler", "")), 0)
    assert two_bars[grid.converter_bus].all()


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True, 2**64])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="hvdc"):
        load_case("case5", hvdc=seed)


def test_a_second_seed_and_a_grid_without_load_are_refused():
    with pytest.raises(InputError, match="has a synthetic DC grid already"):
        load_case("case5+synthetic-hvdc-1", hvdc=2)
    with pytest.raises(InputError, match="has no corridor"):
        load_case(load_case("case5", load_scale=0), hvdc=2)


def test_plans_and_tasks_keep_the_grid_and_verify_lays_it_again(tmp_path):
    grid = load_case(CASE14, hvdc=1)
    solve(grid, "dcc", contingencies="line:2-3", workers=1).save(tmp_path / "plan.json")
    solution = load_solution(tmp_path / "plan.json")
    assert (solution.problem.grid, solution.problem.grid.name) == (grid, grid.name)
    assert verify(solution) == []
    assert case_of(grid) is not None
    assert not {"converter_max_mw"} & {found.limit for found in looser_limits(solution, case=case_of(grid))}

    larger = solve(grid.replace(converter_max_mw=2 * grid.converter_max_mw), "dcc", contingencies="none", workers=1)
    assert "converter_max_mw" in {found.limit for found in looser_limits(larger, case=case_of(larger.problem.grid))}

    task = Task.define(CASE14, hvdc=1, layout=0)
    assert Task.from_dict(task.to_dict(), None).grid == grid
