import numpy as np
import pytest
from scipy.spatial import KDTree

from softsplit.cases import InputError, load_case
from softsplit.views.positions import bus_places, positions


def test_the_files_coordinates_are_kept_but_for_scale_and_origin():
    grid = load_case("case39")
    computed = bus_places(grid)[0]
    coordinates = np.random.default_rng(0).uniform((5, 45), (9, 48), (grid.n_bus, 2))
    places = bus_places(grid.replace(coordinates=coordinates))[0]
    scale = np.ptp(places[:, 0]) / np.ptp(coordinates[:, 0])
    assert places - places[0] == pytest.approx(scale * (coordinates - coordinates[0]))
    assert (bus_places(grid)[0] == computed).all()


def test_buses_without_a_place_of_their_own_get_one():
    grid = load_case("case39")
    coordinates = np.random.default_rng(0).uniform(0, 1000, (grid.n_bus, 2))
    coordinates[grid.bus_index(1)] = np.nan  # between buses 2 and 39
    coordinates[grid.bus_index(30)] = np.nan  # at the end of a radial branch
    coordinates[grid.bus_index(5)] = coordinates[grid.bus_index(6)]
    ac, dc = bus_places(grid.replace(coordinates=coordinates))
    everything = np.vstack([ac, dc])
    assert len(np.unique(everything.round(3), axis=0)) == len(everything)
    assert ac[grid.bus_index(1)] == pytest.approx(ac[[grid.bus_index(2), grid.bus_index(39)]].mean(axis=0), abs=0.11)


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_large_grid_is_laid_out_with_short_branches_and_room_around_each_bus():
    grid = load_case("pglib_opf_case300_ieee")
    places = bus_places(grid)[0]
    lengths = np.linalg.norm(places[grid.branch_from] - places[grid.branch_to], axis=1)
    assert lengths.mean() < np.ptp(places) / 15
    assert KDTree(places).query(places, [2])[0].min() > 0.15


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_a_grid_too_large_for_a_picture_is_sent_to_the_page():
    with pytest.raises(InputError, match="softsplit report"):
        positions(load_case("pglib_opf_case1354_pegase"))
