"""Networks read through pypowsybl give its own flows, and their real bus-bars."""

import gzip
import sys
import zipfile
from collections import Counter

import numpy as np
import pytest
from case_samples import ac_power_flow, load_quietly

from softsplit.cases import InputError
from softsplit.cases.formats.powsybl.busbars import Link, find_splits
from softsplit.cases.names import branch_names, bus_names, converter_names, generator_names
from softsplit.common import text
from softsplit.oracle import Problem, solve, verify
from softsplit.oracle.network.powerflow import PowerFlow

powsybl = pytest.importorskip("pypowsybl")
SAMPLES = [
    "four_substations_node_breaker_network",
    "metrix_tutorial_six_buses_network",
    "micro_grid_be_network",
    "micro_grid_nl_network",
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
    "ieee14",
]


def sample(name):
    return getattr(powsybl.network, f"create_{name}")()


def read(case):
    return load_quietly(case, costs="redispatch")


def solved(network, run):
    options = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-5", "svcVoltageMonitoring": "false"}
    parameters = powsybl.loadflow.Parameters(
        use_reactive_limits=False,
        component_mode=powsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters=options,
    )
    assert all(result.status.name == "CONVERGED" for result in run(network, parameters))
    return network


def results(network, columns):
    """A result of each element, by its id and by its name."""
    found = {}
    for table, column in columns.items():
        frame = getattr(network, f"get_{table}")()
        found |= dict(zip(frame.name, frame[column], strict=True)) | frame[column].to_dict()
    return found


def injections(network, grid):
    """The MW of generators and converters in pypowsybl's solution."""
    drawn = results(network, dict.fromkeys(("generators", "vsc_converter_stations", "lcc_converter_stations"), "p"))
    return ([-drawn.get(name, 0) for name in names] for names in (grid.gen_name, grid.converter_name))


def flows(network, grid, quantity):
    """pypowsybl's flow into the from end of each of the grid's branches."""
    columns = {"lines": f"{quantity}1", "2_windings_transformers": f"{quantity}1", "boundary_lines": quantity}
    found = results(network, columns)
    for side in "123":
        windings = results(network, {"3_windings_transformers": quantity + side})
        found |= {f"{name} winding {side}": value for name, value in windings.items()}
    found |= {tie: found[half] for tie, half in network.get_tie_lines().boundary_line1_id.items()}
    is_own = np.array([not name.endswith(" load 2") for name in grid.branch_name])
    return is_own, [found[name] for name in grid.branch_name[is_own]]


@pytest.mark.parametrize("name", SAMPLES)
def test_dc_flows_agree(name):
    network = solved(sample(name), powsybl.loadflow.run_dc)
    grid = read(network)
    gen_mw, converter_mw = injections(network, grid)
    injected_mw = -grid.load_mw
    np.add.at(injected_mw, np.r_[grid.gen_bus, grid.converter_bus], np.r_[gen_mw, converter_mw])
    is_own, expected = flows(network, grid, "p")
    assert PowerFlow(grid).flows(injected_mw)[is_own] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", SAMPLES)
def test_ac_flows_agree(name):
    network = solved(sample(name), powsybl.loadflow.run_ac)
    grid = read(network)
    flow_mva = ac_power_flow(grid, *injections(network, grid))[1]
    for quantity, ours in (("p", flow_mva.real), ("q", flow_mva.imag)):
        is_own, expected = flows(network, grid, quantity)
        assert ours[is_own] == pytest.approx(expected, abs=1e-2)


def test_names_hvdc_and_ratings():
    grid = read(sample(SAMPLES[0]))
    assert converter_names(grid) == ["converter:VSC1", "converter:VSC2", "converter:LCC1", "converter:LCC2"]
    assert (grid.dc_rating_mw.tolist(), grid.ac.converter_mw.tolist()) == ([300, 300], [-10, 10, -80, 80])
    assert "gen:GH1" in generator_names(grid)
    line = branch_names(grid).index("line:LINE_S3S4")
    assert grid.rating_mw[line] == pytest.approx(3**0.5 * 400 * 0.931)
    grid = read(sample("micro_grid_be_network"))
    line = branch_names(grid).index("line:BE-Line_2")
    assert grid.rating_mw[line] < grid.rating_b_mw[line] < grid.rating_c_mw[line]


def test_real_bus_bars_are_the_substations_and_keep_their_sections():
    grid = read(sample(SAMPLES[0]))
    problem = Problem.define(grid, "ntrdcc-n")
    assert [(bus_names(grid)[bus], grid.coupler_name[bus]) for bus in problem.substations] == [
        ("S1VL2_0", "S1VL2_COUPLER")
    ]
    solution = solve(grid, mode="ntrdcc-n", sections="file", workers=1)
    assert verify(solution) == []
    (sections,) = solution.sections.values()
    first_bar = {"line:TWT", "gen:GH1", "gen:GH2", "gen:GH3"}
    assert sections == dict.fromkeys(first_bar, 1) | {"converter:VSC1": 2, "converter:LCC1": 2, "load": 2}


def test_an_open_coupler_gives_the_flows_of_the_split_grid():
    """Each side of every coupler is the bus that pypowsybl makes of it when that coupler opens."""
    network = sample("metrix_tutorial_six_buses_network")
    grid = read(network)
    buses = np.flatnonzero(grid.coupler_name != "")
    assert len(buses) > 1
    for bus in buses:
        network.update_switches(id=str(grid.coupler_name[bus]), open=True)
    lines = network.get_lines()
    sides = set()
    for side, at, section in (("1", grid.branch_from, grid.from_section), ("2", grid.branch_to, grid.to_section)):
        for branch in np.flatnonzero(np.isin(grid.branch_name, lines.index)):
            sides.add((at[branch], section[branch], lines[f"bus{side}_id"][grid.branch_name[branch]]))
    assert len(sides) == len({side[:2] for side in sides}) == len({side[2] for side in sides}) > grid.n_bus - len(buses)


def test_of_three_bars_the_most_even_split_is_taken_and_a_disconnector_is_no_coupler():
    a, b, c, d = (("level", node) for node in range(4))
    links = [Link(a, b, "ab"), Link(b, c, "bc"), Link(c, d, "")]
    (split,) = find_splits(links, dict.fromkeys((a, b, c, d), "bus"), Counter({a: 1, b: 2, c: 1, d: 2})).values()
    assert (split.coupler, split.second, split.n_bars) == ("bc", {c, d}, 3)
    assert find_splits(links[2:], dict.fromkeys((c, d), "bus"), Counter({c: 1, d: 2})) == {}


UCTE = """\
##C 2007.05.01
##N
##ZFR
FNORTH11              0 2 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 900.000 -900.00
FSOUTH11              0 0        200.000 0.00000 0.00000 0.00000
FSOUTH12              0 0        100.000 0.00000 0.00000 0.00000
##L
FNORTH11 FSOUTH11 1 0 0.0000 10.000 0.000000   1000
FNORTH11 FSOUTH12 1 0 0.0000 20.000 0.000000   1000
FSOUTH11 FSOUTH12 1 2 0.0000 0.0000 0.000000   5000
"""


def test_ucte_file_with_a_coupler(tmp_path):
    (tmp_path / "grid.uct").write_bytes(UCTE.replace("\n", "\r\n").encode("utf-8-sig"))
    grid = read(tmp_path / "grid.uct")
    assert (grid.name, grid.gen_max_mw.tolist(), grid.load_mw.tolist()) == ("grid", [900], [0, 200, 100])
    assert grid.coupler_name.tolist() == ["", "FSOUTH11 FSOUTH12 1", ""]
    assert grid.to_section.tolist() == [0, 1, 0]


def test_xiidm_and_cgmes_files_packed_or_not(tmp_path, monkeypatch):
    network = sample(SAMPLES[0])
    network.save(tmp_path / "four.xiidm")
    network.save(tmp_path / "four.zip", "CGMES")
    (tmp_path / "four.xiidm.gz").write_bytes(gzip.compress((tmp_path / "four.xiidm").read_bytes()))
    with zipfile.ZipFile(tmp_path / "four.zip") as archive:
        archive.extractall(tmp_path / "profiles")
    grid = read(network)
    for name in ("four.xiidm", "four.xiidm.gz", "four.zip", "profiles"):
        copy = read(tmp_path / name)
        assert sorted(copy.susceptance_mw) == pytest.approx(sorted(grid.susceptance_mw))
        assert (copy.n_converter, copy.load_mw.sum()) == (4, pytest.approx(grid.load_mw.sum()))
        assert "S1VL2_COUPLER" in copy.coupler_name
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10_000)
    for name in ("four.xiidm.gz", "four.zip", "profiles"):
        with pytest.raises(InputError, match="unpacks to more"):
            read(tmp_path / name)


def test_bad_files_and_a_missing_extra(tmp_path, monkeypatch):
    for name, content, message in [
        ("cut.xiidm", "<network", "Check that it is complete"),
        ("text.zip", "no archive", "it cannot be unpacked"),
        ("typed.xiidm", "<!DOCTYPE network><network/>", "DOCTYPE"),
    ]:
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read(tmp_path / name)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"pip install '\.\[powsybl\]'"):
        read(tmp_path / "cut.xiidm")
