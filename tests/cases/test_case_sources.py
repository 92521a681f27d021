"""Built-in cases, names, MatACDC pairs, `.mat` files and PYPOWER dicts."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from case_samples import AC, HYBRID, dc_opf, load_quietly, load_text
from pypower.api import case9, case30, case30pwl, ppoption, rundcopf
from scipy.io import savemat

from softsplit.cases import BUILTIN_CASES, CaseWarning, InputError, load_case
from softsplit.cases.formats.matpower import structs

MATACDC = """\
function [baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc] = links
baseMVAac = 50; baseMVAdc = 100; pol = 2;
busdc = [1 30 1 0 1 345 1.1 0.9 0; 2 0 1 0 1 345 1.1 0.9 0; 3 7 1 12 1 345 1.1 0.9 0];
convdc = [3 1 1 0 0 1 0 0.1 0 0 0.1 345 1.1 0.9 1.2 1 0 0 0 0
          1 2 1 0 0 1 0 0.1 0 0 0.1 345 1.1 0.9 0.8 1 0 0 0 0];
branchdc = [1 2 0 0 0 100 100 100 1; 2 3 0 0 0 90 90 90 1];
"""


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("case5", (10, 4, 14, 2)),
        ("case24", (50, 65, 77, 7)),
        ("case39", (39, 10, 46, 10)),
        ("case67", (67, 20, 102, 9)),
    ],
)
def test_builtin_cases(name, counts):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        grid = load_case(name)
    assert name in BUILTIN_CASES
    assert (grid.name, grid.notes, grid.cost_error) == (name, (), 0)
    assert (grid.n_bus, grid.n_gen, grid.n_branch, grid.n_converter) == counts
    assert grid.segment_gen.tolist() == list(range(grid.n_gen))
    assert not grid.segment_intercept.any()


def test_builtin_changes():
    grid, original = load_case("case24"), load_quietly("case24_7_jb")
    assert grid.gen_max_mw == pytest.approx(1.3 * original.gen_max_mw)
    assert original.gen_min_mw.any() and not grid.gen_min_mw.any()
    assert load_case("case67").segment_slope[[0, -1]].tolist() == [43.6615, 5]


def test_scales_multiply_the_loading():
    nominal, scaled = load_case("case39"), load_case("case39", "stressed", load_scale=0.5, rating_scale=2)
    assert scaled.load_mw == pytest.approx(0.6 * nominal.load_mw)
    assert scaled.rating_mw == pytest.approx(1.8 * nominal.rating_mw)
    assert load_case(nominal, "stressed") == load_case("case39", "stressed")


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("case93", {}, "Did you mean 'case39'"),
        ("case118_ieee", {}, "Did you mean 'pglib_opf_case118_ieee'"),
        ("gird.m", {}, "no such file.*Did you mean 'grid.m'"),
        ("nowhere/grid.m", {}, "cannot read"),
        ("./folder.m", {}, "folder"),
        ("grid.p", {}, "pickle can run any code"),
        ("grid", {}, "Did you mean the file 'grid.m'"),
        ({"case": "case5", "mode": "ntr"}, {}, "not a case.*'case', 'mode'.*keywords"),
        ("case5", {"costs": 5}, "costs must be"),
        ("case5", {"costs": "redespatch"}, "Give 'redispatch'"),
        ("", {}, "Unknown case"),
        (5, {}, "cannot be a"),
        ("case5", {"loading": "stresed"}, "Did you mean 'stressed'"),
        ("case5", {"load_scale": float("nan")}, "load_scale"),
        ("case5", {"rating_scale": 0}, "rating_scale"),
        ("case5", {"dc": "grid.m"}, "cannot take a DC file"),
        ({"bus": [[1, 2], [3]]}, {}, "bus is not a matrix"),
        ({}, {}, "without bus"),
    ],
)
def test_bad_arguments(tmp_path, monkeypatch, case, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.m").write_text(AC)
    (tmp_path / "grid.p").write_text("not opened")
    (tmp_path / "folder.m").mkdir()
    with pytest.raises(InputError, match=message):
        load_case(case, **options)


def test_a_built_in_name_wins_over_a_file_but_warns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case39.m").write_text(AC)
    with pytest.warns(CaseWarning, match=r"built-in case, not the file case39\.m"):
        assert load_case("case39").n_bus == 39
    assert load_case("./case39.m").n_bus == 3


def test_matacdc_pair(tmp_path):
    ac, dc = tmp_path / "a+c.m", tmp_path / "links.m"
    ac.write_text(AC)
    dc.write_text(MATACDC)
    grid = load_quietly(ac, dc=dc)
    assert grid == load_quietly(f"{ac}+{dc}")
    assert grid.bus_id[grid.converter_bus].tolist() == [7, 30]
    assert grid.converter_max_mw.tolist() == [60, 40]
    assert not grid.dc_load_mw.any()
    dc.write_text(MATACDC.replace("Adc = 100", "Adc = 200").replace("[1 2 0 0 0", "[1 2 0.05 0 0"))
    assert load_quietly(ac, dc=dc).dc_resistance_pu.tolist() == [0.025, 0]  # on the AC case's 100 MVA
    assert len(grid.notes) == 4  # Pdc, Imax, the stations' reactances, and their control of Q
    with pytest.raises(InputError, match="DC file of a MatACDC pair"):
        load_case(dc)
    with pytest.raises(InputError, match="AC file first"):
        load_case(dc, dc=ac)
    ac.write_text(HYBRID)
    with pytest.raises(InputError, match=r"busdc replaces mpc\.busdc"):
        load_case(ac, dc=dc)
    assert load_text(tmp_path, AC).n_dc_bus == 0


@pytest.mark.parametrize("make", [case9, case30, case30pwl])
def test_pypower_dict(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solved = rundcopf(make(), ppoption(VERBOSE=0, OUT_ALL=0))
    grid = load_quietly(make())
    assert -1e-3 <= dc_opf(grid) - solved["f"] <= min(grid.cost_error + 1e-3, 2e-4 * solved["f"])
    assert load_quietly(solved).notes == grid.notes


def test_dict_errors_name_the_row():
    case = case9()
    case["branch"][3, 8] = -1
    with pytest.raises(InputError, match="branch row 4: branch 4 has a negative tap"):
        load_case(case)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("as_struct", [False, True])
def test_mat_file(tmp_path, as_struct, compress):
    case = case9() | {"storage": np.ones((1, 3))}
    savemat(tmp_path / "nine.mat", {"mpc": case} if as_struct else case, do_compression=compress)
    grid = load_quietly(tmp_path / "nine.mat")
    assert (grid, grid.name) == (load_quietly(case9()), "nine")
    assert [note for note in grid.notes if "storage" in note] == [
        "Not modelled: storage (row 1), which would add storage units."
    ]


def test_bad_mat_files(tmp_path, monkeypatch):
    path = tmp_path / "bad.mat"
    savemat(path, {"a": case9(), "b": case9()}, do_compression=True)
    data = path.read_bytes()
    for content, message in [
        (data, "more than one case"),
        (data[:300], "truncated"),
        (b"", "empty"),
        (AC.encode(), "not a MATLAB file"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_case(path)
    path.write_bytes(data)
    monkeypatch.setattr(structs, "MAX_FILE_BYTES", 2000)
    with pytest.raises(InputError, match="unpacks to more"):
        load_case(path)


def test_a_damaged_type_code_in_a_mat_file_does_not_crash(tmp_path):
    path = tmp_path / "bad.mat"
    savemat(path, {"baseMVA": 100.0})
    data = bytearray(path.read_bytes())
    assert data[-16] == 9  # the code for double precision
    data[-16] = 69
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"bad\.mat"):
        load_case(path)


def test_import_is_light():
    code = "import sys, softsplit.cases; print({'pandas', 'pandapower', 'scipy.io'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_reader_is_still_an_attribute_of_the_package_under_its_released_name():
    from softsplit.cases import formats

    assert formats.structs is structs
    assert formats.matpower.build_grid is formats.matpower.build.build_grid
