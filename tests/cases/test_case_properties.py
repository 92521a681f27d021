"""Any grid survives writing and reading; any mangled file gives a result or our own error."""

import contextlib
import warnings

import numpy as np
import pytest
from case_samples import HYBRID, load_quietly, load_text
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.cases import (
    BUILTIN_CASES,
    CaseWarning,
    Grid,
    InputError,
    load_case,
    read_settings,
    read_timeseries,
    write_matpower,
)

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@st.composite
def grids(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_bus, n_dc = draw(st.integers(1, 6)), draw(st.integers(0, 3))
    n_gen, extra_segments = draw(st.integers(0, 3)), draw(st.integers(0, 5))
    n_branch = draw(st.integers(0, 6)) * (n_bus > 1)
    n_converter, n_link = draw(st.integers(0, 3)) * (n_dc > 0), draw(st.integers(0, 3)) * (n_dc > 1)

    def ids(n):
        return np.cumsum(rng.integers(1, 3, n))

    def powers(n):
        return rng.normal(0, 100, n).round(draw(st.integers(-2, 12)))

    def ends(n, among):
        return np.array([rng.permutation(among)[:2] for _ in range(n)], dtype=int).reshape(n, 2).T

    def ratings(n):
        return np.where(rng.random(n) < 0.3, np.inf, 1 + abs(powers(n)))

    segment_gen = np.append(np.arange(n_gen), rng.integers(0, max(n_gen, 1), extra_segments * (n_gen > 0)))
    gen_limits, converter_limits = (np.sort([powers(n), powers(n)], axis=0) for n in (n_gen, n_converter))
    return Grid(
        "random",
        *(rng.permutation(99)[:n_bus], powers(n_bus), powers(n_bus)),
        *(ids(n_gen), rng.integers(0, n_bus, n_gen), *gen_limits),
        *(segment_gen, powers(len(segment_gen)), 10 * powers(len(segment_gen))),
        *(ids(n_branch), *ends(n_branch, n_bus), powers(n_branch) + 0.123, powers(n_branch) / 1e3),
        ratings(n_branch),
        *(rng.permutation(99)[:n_dc], powers(n_dc)),
        *(ids(n_converter), rng.integers(0, n_bus, n_converter), rng.integers(0, max(n_dc, 1), n_converter)),
        *converter_limits,
        *(ids(n_link), *ends(n_link, n_dc), ratings(n_link)),
    )


def assert_round_trip(grid, folder):
    write_matpower(grid, folder / "1 copy.m")
    copy = load_quietly(folder / "1 copy.m")
    for name, values in vars(grid).items():
        if isinstance(values, np.ndarray) and not name.startswith("segment"):
            np.testing.assert_allclose(getattr(copy, name), values, rtol=1e-14, err_msg=name)
    assert (copy.ac is None) == (grid.ac is None)
    for name, values in vars(grid.ac or object).items():
        if isinstance(values, np.ndarray) and name != "bus_type":
            np.testing.assert_allclose(getattr(copy.ac, name), values, rtol=1e-14, err_msg=name)
    for outputs in np.linspace(grid.gen_min_mw, grid.gen_max_mw, 23):
        assert copy.generation_costs(outputs) == pytest.approx(grid.generation_costs(outputs), abs=1e-3)


@QUICK
@given(grids())
def test_write_read_compare(folder, grid):
    assert_round_trip(grid, folder)


@pytest.mark.parametrize("name", [*BUILTIN_CASES, "case24_7_jb"])
def test_real_cases_round_trip(folder, name):
    assert_round_trip(load_quietly(name), folder)


def test_writer_wants_an_m_file(folder):
    with pytest.raises(InputError, match=r"ends in \.m"):
        write_matpower(load_case("case5"), folder / "case.mat")


PIECES = [*"[]{}();,='\"%#.-+e \t\n\r\x000", "...", "%{\n", "NaN", "Inf", "-Inf", "1e999", "1e-320", "9" * 30, "é"]


@st.composite
def mangled(draw, text):
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        length = draw(st.sampled_from([0, 1, 1, 2, 5, 40, len(text)]))
        text = text[:start] + draw(st.sampled_from(["", *PIECES])) + text[start + length :]
    return text


@QUICK
@given(mangled(HYBRID.replace("3 0 30", "3 0.1 30")))
def test_mangled_case(folder, text):
    try:
        assert load_text(folder, text).n_bus <= 4
    except InputError as error:
        assert "sample.m" in str(error)


@QUICK
@given(mangled("Title\ntime;load_scale;pmax_1\n1;0,95;300\n2;1,05;1.200,5\n"))
def test_mangled_timeseries(folder, text):
    (folder / "series.csv").write_bytes(text.encode())
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", CaseWarning)
        assert np.isfinite(read_timeseries(folder / "series.csv", load_case("case5")).load_mw).all()


@QUICK
@given(mangled('mode = "ntr"\ngap = 0.01\n[train]\nsizes = [1, 2]\n'))
def test_mangled_settings(folder, text):
    (folder / "settings.toml").write_bytes(text.encode())
    with contextlib.suppress(InputError):
        assert all(key == key.lower() for key in read_settings(folder / "settings.toml"))
