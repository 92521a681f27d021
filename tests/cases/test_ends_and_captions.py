"""A branch's ends in either order, and MATPOWER's bus names beside the numbers."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from softsplit.cases import Grid, InputError, load_case, select_contingencies, write_matpower
from softsplit.cases.formats.matpower.m_file import parse_m_file
from softsplit.cases.lists import read_buses
from softsplit.cases.names import branch_names, bus_captions, bus_names

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.common.errors.CaseWarning")

CASE = """function mpc = three
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 5 4 0 0 0 0 1 1 0 230 1 1.1 0.9; 7 1 9 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 100 1 50 0];
mpc.branch = [1 7 0 0.1 0 50 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0];
"""
NAMES = "mpc.bus_name = {\n'O''HARE   1';\n'OFF'; % isolated\n'OAK HILL';\n};\n"
CAPTIONS = ["1 (O'HARE 1)", "7 (OAK HILL)"]


def with_branches(*ends):
    """case5, with its first branches between these positions."""
    grid = load_case("case5")
    starts, stops = grid.branch_from.copy(), grid.branch_to.copy()
    starts[: len(ends)], stops[: len(ends)] = zip(*ends, strict=True)
    return grid.replace(branch_from=starts, branch_to=stops)


def meant(grid, word):
    return [outage.name for outage in select_contingencies(grid, word)]


def test_the_ends_may_come_in_either_order():
    grid = with_branches((0, 9), (0, 9))
    assert meant(grid, "line:10-1") == meant(grid, "10-1#1") == meant(grid, "1-10") == ["line:1-10"]
    assert meant(grid, "LINE:10-1#2+gen:1") == ["line:1-10#2+gen:1"]
    assert meant(grid, "dcline:2-1") == ["dcline:1-2"]
    with pytest.raises(InputError, match="Unknown contingency"):
        meant(grid, "line:10-1#3")


def test_circuits_in_both_directions_keep_their_names():
    grid = with_branches((0, 9), (9, 0), (0, 9))
    for position, name in enumerate(["line:1-10", "line:10-1", "line:1-10#2"]):
        for word in (name, name.removeprefix("line:")):
            assert [outage.index for outage in select_contingencies(grid, word)] == [position]
    with pytest.raises(InputError, match="could be 'line:1-10#2' or 'line:10-1'"):
        meant(grid, "line:10-1#2")


def test_a_name_of_the_source_wins_over_reversed_ends():
    grid = load_case("case5").replace(branch_name=["", "2-1", *[""] * 12])
    assert [outage.index for outage in select_contingencies(grid, "line:2-1")] == [1]


def loaded(tmp_path, text):
    (tmp_path / "three.m").write_text(text)
    return load_case(tmp_path / "three.m")


def test_bus_names_are_shown_and_change_no_name(tmp_path):
    plain, grid = loaded(tmp_path, CASE), loaded(tmp_path, CASE + NAMES)
    assert (bus_captions(grid), bus_captions(plain)) == (CAPTIONS, ["1", "7"])
    assert (grid.fingerprint, grid.notes) == (plain.fingerprint, plain.notes)
    assert (bus_names(grid), branch_names(grid)) == (["1", "7"], ["line:1-7"])
    Path(tmp_path / "buses.txt").write_text("7 (OAK HILL)\n")
    assert read_buses(tmp_path / "buses.txt", grid) == (1,)


def test_bus_names_survive_every_form_of_a_case(tmp_path):
    grid = loaded(tmp_path, CASE + NAMES)
    tables = {name: table.values for name, table in parse_m_file(CASE, "").tables.items()}
    names = ["O'HARE 1", "OFF", "OAK HILL"]
    savemat(tmp_path / "three.mat", {"mpc": tables | {"bus_name": np.array(names, object)[:, None]}})
    write_matpower(grid, tmp_path / "again.m")
    copies = [
        load_case(source) for source in (tables | {"bus_name": names}, tmp_path / "three.mat", tmp_path / "again.m")
    ]
    copies += [Grid.from_dict(grid.to_dict()), pickle.loads(pickle.dumps(grid))]
    assert [bus_captions(copy) for copy in copies] == [CAPTIONS] * 5


@pytest.mark.parametrize("ending", ["mpc.bus_name = {'A'; 'B'};", NAMES + "mpc.bus = mpc.bus([3 2 1], :);"])
def test_names_that_may_be_those_of_other_buses_are_not_shown(tmp_path, ending):
    assert loaded(tmp_path, CASE + ending).bus_label is None
