"""Each phase tap that is read gives the flows that the source's own library finds on that tap."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from case_samples import load_quietly

from softsplit.cases import CaseWarning, Grid, InputError, load_case, write_matpower
from softsplit.oracle import Plan, Problem, check_case, solve, verify
from softsplit.oracle.network.powerflow import intact_flow_mw
from softsplit.oracle.solution import load_solution

pp = pytest.importorskip("pandapower")
powsybl = pytest.importorskip("pypowsybl")
pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning", "ignore::DeprecationWarning")
VARYING = "vary with the tap"


def read(case, **options):
    return load_quietly(case, costs="redispatch", **options)


def notes_with(grid, words):
    return " ".join(note for note in grid.notes if words in note)


def taps(grid):
    return dict(zip(grid.tap_position.tolist(), grid.tap_shift_deg.tolist(), strict=True))


def flows_at(grid, shift_deg):
    """At the case's own dispatch, with its one regulated phase shifter moved."""
    problem = Problem.define(grid, phase_shifters="file", contingencies="none", substations="none")
    point = Plan(grid.ac.gen_mw, grid.ac.converter_mw, np.zeros(0, int)).injections(grid)
    return intact_flow_mw(problem, replace(point, shift_deg=np.array([shift_deg])))


# pypowsybl

SIDES = ["", "ONE", "TWO", "THREE"]
STEPS_DEG = [-7.0, -2.0, 1.0, 3.0, 9.0]


def powsybl_loop(side="", x_percent=0.0, **changer):
    """A transformer from A to B, with a third winding at C if `side` is given, and lines beside it."""
    net = powsybl.network.create_empty()
    net.create_substations(id="S", country="BE")
    net.create_voltage_levels(
        id=["VA", "VB", "VC"], substation_id=["S"] * 3, topology_kind=["BUS_BREAKER"] * 3, nominal_v=[380] * 3
    )
    net.create_buses(id=list("ABC"), voltage_level_id=["VA", "VB", "VC"])
    for start, end in ("AB", "BC", "AC"):
        net.create_lines(id=start + end, r=0, x=30, **ends(start, end))
    unit = {"min_p": 0, "max_p": 900, "target_p": 300, "target_v": 380, "voltage_regulator_on": True}
    net.create_generators(id="G", voltage_level_id="VA", bus_id="A", **unit)
    net.create_loads(id="D", voltage_level_id="VB", bus_id="B", p0=300, q0=0)
    if side:
        legs = {f"{name}{leg}": value for leg in "123" for name, value in (("rated_u", 380), ("r", 0), ("x", 20))}
        net.create_3_windings_transformers(id="T", rated_u0=380, **legs, **ends("A", "B", "C"))
        changer["side"] = side
    else:
        net.create_2_windings_transformers(id="T", rated_u1=380, rated_u2=380, r=0, x=40, **ends("A", "B"))
    changer = {"low_tap": -2, "tap": 1, "regulation_mode": "CURRENT_LIMITER"} | changer
    steps = {"alpha": STEPS_DEG, "rho": 1.0, "r": 0.0, "x": [x_percent, 0, 0, 0, x_percent], "g": 0.0, "b": 0.0}
    net.create_phase_tap_changers(
        pd.DataFrame(changer, pd.Index(["T"], name="id")), pd.DataFrame(steps, pd.Index(["T"] * 5, name="id"))
    )
    return net


def ends(*buses):
    places = enumerate(buses, 1)
    return {key: at for i, bus in places for key, at in ((f"bus{i}_id", bus), (f"voltage_level{i}_id", f"V{bus}"))}


def assert_powsybl_agrees(grid, net):
    changers = net.get_phase_tap_changers()
    assert list(taps(grid)) == list(range(changers.low_tap.iloc[0], changers.high_tap.iloc[0] + 1))
    for position, shift_deg in taps(grid).items():
        if side := changers.side.iloc[0]:
            net.update_3_windings_transformers(id="T", **{f"phase_tap_position{SIDES.index(side)}": position})
        else:
            net.update_phase_tap_changers(id=changers.index[0], tap=position)
        powsybl.loadflow.run_dc(net)
        lines = net.get_lines()
        assert flows_at(grid, shift_deg)[: len(lines)] == pytest.approx(lines.p1.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("side", SIDES)
def test_every_tap_of_pypowsybl_gives_its_flows(side):
    net = powsybl_loop(side)
    grid = read(net)
    assert grid.shift_range_deg[grid.has_shift_range].tolist() == [[-9, 7]]
    assert not notes_with(grid, VARYING)
    assert_powsybl_agrees(grid, net)


@pytest.mark.parametrize(("form", "name"), [("XIIDM", "loop.xiidm"), ("CGMES", "loop.zip")])
def test_files_of_pypowsybl_keep_their_taps(tmp_path, form, name):
    powsybl_loop(low_tap=1, tap=2).save(tmp_path / name, form)
    grid = read(tmp_path / name)
    assert taps(grid) == pytest.approx({1: 7, 2: 2, 3: -1, 4: -3, 5: -9})
    assert_powsybl_agrees(grid, powsybl.network.load(tmp_path / name))


UCTE = """\
##C 2007.05.01
##N
##ZBE
BWEST 11              0 3 400.00     0.0     0.0  -300.0     0.0     0.0  -900.0
BWEST 12              0 0            0.0     0.0     0.0     0.0
BEAST 11              0 0          300.0     0.0     0.0     0.0
##L
BWEST 11 BEAST 11 1 0  0.000 30.000   0.0000    900
BWEST 12 BEAST 11 1 0  0.000 30.000   0.0000    900
##T
BWEST 11 BWEST 12 1 0 400.0 400.0 1000. 0.0000 10.000 0.000000    0.0   5000
##R
BWEST 11 BWEST 12 1                    -1.68 90.00  3   1       SYMM
"""


def test_the_angle_regulation_of_ucte(tmp_path):
    (tmp_path / "loop.uct").write_text(UCTE)
    grid = read(tmp_path / "loop.uct")
    assert list(taps(grid)) == list(range(-3, 4))
    assert_powsybl_agrees(grid, powsybl.network.load(tmp_path / "loop.uct"))


def test_a_tap_changer_that_cannot_move_under_load_has_taps_and_no_range():
    net = powsybl_loop()
    net.update_phase_tap_changers(id="T", oltc=False)
    grid = read(net)
    assert (grid.shift_range_deg, len(taps(grid))) == (None, 5)
    assert "line:T at -3.00° (not regulated, 5 taps)" in check_case(net).read["limits"]


def test_a_reactance_that_varies_is_named_unless_the_transformer_is_off():
    net = powsybl_loop(x_percent=20)
    assert notes_with(read(net), VARYING).endswith("(T).")
    net.update_2_windings_transformers(id="T", connected1=False)
    grid = read(net)
    assert not notes_with(grid, VARYING)
    assert not {"shift_range_deg", "tap_branch_id", "tap_position", "tap_shift_deg"} & grid.to_dict().keys()


# pandapower

IDEAL = {"tap_changer_type": "Ideal", "tap_step_degree": 2.5}
ACROSS = {"tap_changer_type": "Symmetrical", "tap_step_percent": 3, "tap_step_degree": 90}
OBLIQUE = {"tap_changer_type": "Ratio", "tap_step_percent": 3, "tap_step_degree": 60}
TABULAR = {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 4}
SECOND = {"tap2_side": "lv", "tap2_min": 0, "tap2_max": 2, "tap2_neutral": 0, "tap2_pos": 1, "tap2_step_degree": 4}
SECOND |= {"tap2_changer_type": "Ideal"}


def pandapower_loop(kind):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 220)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 1, 0, 30, 0, 1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=900)
    pp.create_load(net, 1, 300)
    columns = {"tap_side": "hv", "tap_min": -1, "tap_max": 2, "tap_neutral": 0, "tap_pos": 1, "index": 7}
    if kind == "trafo":
        pp.create_transformer_from_parameters(net, 0, 1, 300, 220, 220, 0, 12, 0, 0, shift_degree=3, **columns)
    else:
        sizes = (*[220] * 3, *[300] * 3, 12, 14, 16, 0, 0, 0, 0, 0)
        pp.create_transformer3w_from_parameters(net, 0, 1, 2, *sizes, shift_mv_degree=3, **columns)
    steps = {"id_characteristic": 4, "step": range(-2, 3), "voltage_ratio": 1.0, "angle_deg": STEPS_DEG}
    for winding, vk_percent in {"": 12.0, "hv_": 12.0, "mv_": 14.0, "lv_": 16.0}.items():
        steps |= {f"vk_{winding}percent": vk_percent, f"vkr_{winding}percent": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps)
    return net


@pytest.fixture(scope="module")
def loops():
    """Building an empty network takes pandapower longer than all else."""
    nets = {kind: pandapower_loop(kind) for kind in ("trafo", "trafo3w")}

    def loop(kind="trafo", **columns):
        net = copy.deepcopy(nets[kind])
        for column, value in columns.items():
            net[kind][column] = value
        return net

    return loop


@pytest.mark.parametrize(
    ("kind", "columns", "is_exact"),
    [
        ("trafo", IDEAL, True),
        ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": 4, "tap_side": "lv"}, True),
        ("trafo", ACROSS, False),
        ("trafo", OBLIQUE | {"tap_side": "lv"}, False),
        ("trafo", TABULAR | {"tap_side": "lv"}, True),
        ("trafo3w", IDEAL | {"tap_side": "mv"}, True),
        ("trafo3w", TABULAR, True),
        ("trafo3w", OBLIQUE | {"tap_side": "lv", "tap_at_star_point": True}, False),
    ],
)
def test_every_tap_of_pandapower_gives_its_flows(loops, kind, columns, is_exact):
    net = loops(kind, **columns)
    grid = read(net)
    assert list(taps(grid)) == [-1, 0, 1, 2]
    assert (net[kind].tap_pos.tolist(), len(net.line), len(net.trafo_characteristic_table)) == ([1], 3, 5)
    assert notes_with(grid, VARYING).endswith(f"(net.{kind} 7).") != is_exact
    for position, shift_deg in taps(grid).items():
        net[kind]["tap_pos"] = position
        pp.rundcpp(net)
        on_tap = grid
        if not is_exact:  # so that only the shift is compared
            on_tap = grid.replace(susceptance_mw=1 / (net._ppc["branch"][:, [3, 8]].real.prod(axis=1) / net.sn_mva))
        assert flows_at(on_tap, shift_deg)[:3] == pytest.approx(net.res_line.p_from_mw.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    "columns",
    [
        OBLIQUE | {"tap_step_degree": 0},
        OBLIQUE | {"tap_step_degree": 180},
        ACROSS | {"tap_changer_type": None},
        IDEAL | {"tap_max": np.nan},
        IDEAL | {"in_service": False},
    ],
)
@pytest.mark.slow
def test_what_cannot_shift_the_phase_is_no_phase_shifter(loops, columns):
    grid = read(loops(**columns))
    assert (grid.shift_range_deg, grid.tap_position) == (None, None)


def test_each_circuit_has_the_taps_of_its_row(loops):
    grid = read(loops(**IDEAL, parallel=2))
    assert grid.n_phase_taps.tolist() == [0, 0, 0, 4, 4]
    assert grid.shift_range_deg[3:].tolist() == [[0.5, 8]] * 2


@pytest.mark.slow
def test_a_second_tap_changer_counts_unless_the_first_shifts_too(loops):
    assert taps(read(loops(**SECOND))) == {0: 3, 1: -1, 2: -5}
    both = read(loops(**IDEAL, **SECOND))
    assert taps(both) == {-1: -3.5, 0: -1, 1: 1.5, 2: 4}
    assert notes_with(both, "second stays").endswith("(net.trafo 7).")


def test_a_range_without_steps(loops):
    grid = read(loops(tap_changer_type="Ideal", tap_step_degree=1e-8, tap_max=10**9, tap_min=0))
    assert (grid.shift_range_deg[3].tolist(), grid.tap_position) == ([3, 13], None)


@pytest.mark.parametrize(
    ("kind", "columns"),
    [("trafo", {"tap_step_percent": 150}), ("trafo3w", IDEAL | {"tap_step_percent": 0.0, "tap_at_star_point": True})],
)
def test_taps_without_a_valid_shift_are_named(loops, kind, columns):
    grid = read(loops(kind, **{"tap_changer_type": "Ideal", "tap_pos": 0} | columns))
    assert grid.tap_position is None
    assert notes_with(grid, "no valid shift").endswith(f"(net.{kind} 7).")


# Afterwards


@pytest.fixture(scope="module")
def grid():
    return read(powsybl_loop())


def test_taps_survive_copies_scales_and_a_synthetic_dc_grid(grid):
    stored = Grid.from_dict(json.loads(json.dumps(grid.to_dict(), allow_nan=False)))
    for other in (stored, pickle.loads(pickle.dumps(grid)), grid.scaled(2, 0.5), read(grid, hvdc=1)):
        assert taps(other) == taps(grid)
        np.testing.assert_array_equal(other.shift_range_deg, grid.shift_range_deg)


def test_taps_follow_their_branch(grid):
    def with_branches(rows, **changes):
        columns = ("branch_id", "branch_from", "branch_to", "susceptance_mw", "shift_rad", "rating_mw")
        return grid.replace(**{name: getattr(grid, name)[rows] for name in columns} | changes)

    assert with_branches([3, 1]).n_phase_taps.tolist() == [5, 0]
    assert with_branches([3, 1]).has_shift_range.tolist() == [True, False]
    assert with_branches([0, 1]).tap_position is None
    assert with_branches([0, 1, 3], branch_id=[1, 9, 4]).tap_position is None
    assert grid.replace(branch_id=[4, 3, 2, 1]).n_phase_taps.tolist() == [0, 0, 0, 5]
    with pytest.raises(InputError, match="a tap's branch is not in branch_id"):
        grid.replace(tap_branch_id=[9] * 5)


def test_a_plan_keeps_the_taps(grid, tmp_path):
    solve(grid, phase_shifters="file", contingencies="line:AB", workers=1).save(tmp_path / "plan.json")
    solution = load_solution(tmp_path / "plan.json")
    assert taps(solution.problem.grid) == taps(grid)
    assert solution.problem.shift_range_deg.tolist() == [[-9], [7]]
    assert verify(solution) == []


def test_matpower_gets_the_present_shift_and_a_warning(grid, tmp_path):
    with pytest.warns(CaseWarning, match=r"fixed shifts, without range or taps \(line:T\)"):
        write_matpower(grid, tmp_path / "loop.m")
    assert np.degrees(load_case(tmp_path / "loop.m").shift_rad) == pytest.approx([0, 0, 0, -3])
