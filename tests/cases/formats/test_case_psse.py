"""PSS/E files give the values that are typed in them, in every revision and as `.rawx`."""

import gzip
import json
import math
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from case_samples import ac_power_flow, dc_opf, load_quietly

from softsplit.cases import InputError, load_case
from softsplit.cases.formats.fields import unclassed
from softsplit.cases.formats.psse.fields import FIELDS
from softsplit.cases.formats.psse.layouts import table_layout
from softsplit.oracle import Problem
from softsplit.oracle.model.plan import Injections
from softsplit.oracle.network.powerflow import intact_flow_mw

FORMS = [32, 33, 34, 35, "rawx"]
NEWER = FORMS[2:]
RATES = " ".join(f"rate{number}" for number in range(1, 13))


def lines_of(table, revision):
    """The fields on each line of a record. They are written out here apart from the reader's own list."""

    def since(first, fields):
        return fields if revision >= first else ""

    rates = RATES if revision >= 34 else "rate1 rate2 rate3"
    winding = f"windv# nomv# ang# {rates.replace('rate', 'wdg#rate')} cod# cont# {since(35, 'node#')} rma# rmi# vma# "
    bridges = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap#"
    vsc = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
    return {
        "bus": ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"],
        "load": [f"ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt {since(34, 'dgenp dgenq dgenm')}"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [
            f"ibus machid pg qg qt qb vs ireg {since(35, 'nreg')} mbase zr zx rt xt gtap stat rmpct pt pb "
            f"{since(35, 'baslod')} o1 f1 o2 f2 o3 f3 o4 f4 wmod wpf"
        ],
        "acline": [f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {rates} gi bi gj bj stat"],
        "sysswd": [f"ibus jbus ckt xpu {RATES} stat"],
        "transformer": [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
            *((winding + "vmi# ntp# tab#").replace("#", side) for side in "123"),
        ],
        "area": ["iarea isw pdes"],
        "twotermdc": ["name mdc rdc setvl vschd", *(bridges.replace("#", side) for side in "ri")],
        "vscdc": ["name mdc rdc", *(vsc.replace("#", side) for side in "12")],
        "ntermdc": ["name nconv ndcbs ndcln mdc vconv vcmod vconvn"],
        "ntermdcconv": ["ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"],
        "ntermdcbus": ["idc ib"],
        "ntermdclink": ["idc jdc dcckt met rdc"],
        "msline": ["ibus jbus mslid met dum1"],
        "facts": ["name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2"],
        "swshunt": [
            f"ibus {since(35, 'shntid')} modsw adjm stat vswhi vswlo swreg {since(35, 'nreg')} rmpct rmidnt binit "
            f"{since(35, 's1')} n1 b1"
        ],
        "indmach": ["ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset"],
        "sub": ["isub name lati long"],
        "subnode": ["inode name ibus stat"],
        "subswd": ["inode jnode swdid name type stat"],
        "subterm": ["ibus inode type jbus eqid"],
    }[table]


def raw_text(tables, revision, header):
    def written(table):
        for row in tables.get(table, ()):
            is_two_winding = table == "transformer" and not row.get("kbus")
            for fields in lines_of(table, revision)[: -1 if is_two_winding else None]:
                fields = [field for field in fields.split() if table != "subterm" or field in row]
                yield ",".join(repr(row[field]) if field in row else "" for field in fields).rstrip(",")

    points = [f"{row['tap']},{row['refact']}" + ",0" * (revision >= 34) for row in tables.get("impcor", ())]
    lines = ["{ic},{sbase},{rev},{xfrrat},{nxfrat},50 / a comment".format(**header), "It's a title", ""]
    lines += ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1"', "0", "@! I, 'NAME'"] * (revision >= 34)
    sections = "bus load fixshunt generator acline sysswd transformer area twotermdc vscdc impcor ntermdc msline"
    for table in (*sections.split(), "zone", "iatrans", "owner", "facts", "swshunt", "gne", "indmach", "sub"):
        if revision < {"sysswd": 34, "indmach": 33, "sub": 34}.get(table, 32):
            continue
        lines += ["1," + ",".join(points) + ",0,0,0"] if table == "impcor" and points else written(table)
        if table == "ntermdc":
            lines += [*written("ntermdcconv"), *written("ntermdcbus"), *written("ntermdclink")]
        if table == "sub" and "sub" in tables:
            lines += [*written("subnode"), "0", *written("subswd"), "0", *written("subterm"), "0"]
        lines.append("0")
    return "\n".join([*lines, "Q\n"])


def rawx_text(tables, header):
    network = {"caseid": {"fields": list(header), "data": list(header.values())}}
    for table, rows in tables.items():
        fields = list(dict.fromkeys(field for row in rows for field in row))
        network[table] = {"fields": fields, "data": [[row.get(field) for field in fields] for row in rows]}
    return json.dumps({"network": network})


def bus(number, **fields):
    return {"ibus": number, "name": "A/B, C", "baskv": 230.0, "ide": 1, "vm": 1.0} | fields


def load(number, **fields):
    return {"ibus": number, "loadid": "1", "stat": 1} | fields


def unit(number, **fields):
    return {"ibus": number, "machid": "1", "pg": 0, "qt": 200, "qb": -200, "vs": 1.0, "pt": 400, "pb": 0} | fields


def line(start, end, **fields):
    return {"ibus": start, "jbus": end, "ckt": "1", "rpu": 0, "xpu": 0.05, "rate1": 200, "stat": 1} | fields


def transformer(start, end, third=0, **fields):
    windings = {"x2_3": 0.2, "x3_1": 0.2, "windv3": 1.0} if third else {}
    row = {"ibus": start, "jbus": end, "kbus": third, "ckt": "1", "r1_2": 0, "x1_2": 0.1, "windv1": 1.0, "windv2": 1.0}
    return row | windings | fields


def bridges(side, number):
    fields = {"ip": number, "nb": 2, "anmx": 25, "anmn": 5, "rc": 0, "xc": 10, "ebas": 230, "tr": 0.87, "tap": 1.0}
    return {name + side: value for name, value in fields.items()}


def lcc_line(**fields):
    return {"name": "LINK", "mdc": 1, "rdc": 5, "setvl": 50, "vschd": 500} | bridges("r", 7) | bridges("i", 9) | fields


def vsc_line(**fields):
    first = {"ibus1": 7, "type1": 1, "mode1": 1, "dcset1": 400, "acset1": 1.0, "smax1": 200, "maxq1": 60, "minq1": -40}
    second = {"ibus2": 9, "type2": 2, "mode2": 1, "dcset2": 30, "acset2": 1.01, "smax2": 200, "maxq2": 50, "minq2": -50}
    return {"name": "V", "mdc": 1, "rdc": 2} | first | second | fields


def multi_terminal(mdc=1, orders=(100, -30, 500), buses=(7, 8, 9)):
    data = {"name": "MT", "nbrdg": 2, "angmx": 25, "angmn": 15, "xc": 10, "ebas": 230, "tr": 0.87}
    return {
        "ntermdc": [{"name": "MT", "nconv": 3, "ndcbs": 3, "ndcln": 2, "mdc": mdc, "vconv": 9}],
        "ntermdcconv": [data | {"ib": at, "setvl": order} for at, order in zip(buses, orders, strict=True)],
        "ntermdcbus": [{"name": "MT", "idc": at - 6, "ib": at} for at in (7, 8, 9)],
        "ntermdclink": [{"name": "MT", "idc": at, "jdc": at + 1, "dcckt": "1", "rdc": 5} for at in (1, 2)],
    }


def substation(coupler=1, line_breaker=1):
    """Bus 9 as two bus-bars, nodes 1 and 2. The first has the line from bus 7, the second the other and the load."""
    switches = [(1, 2, coupler), (1, 3, line_breaker), (2, 4, 1), (2, 5, 1)]
    terminals = [{"inode": 3, "type": "B", "jbus": 7}, {"inode": 4, "type": "B", "jbus": 8}, {"inode": 5, "type": "L"}]
    return {
        "sub": [{"isub": 1, "name": "S", "lati": 45, "long": 5}],
        "subnode": [{"isub": 1, "inode": node, "name": "N", "ibus": 9, "stat": 1} for node in range(1, 6)],
        "subswd": [
            {"isub": 1, "inode": start, "jnode": end, "swdid": "1", "name": "", "type": 2, "stat": status}
            for start, end, status in switches
        ],
        "subterm": [{"isub": 1, "ibus": 9, "eqid": "1"} | terminal for terminal in terminals],
    }


TRIANGLE = {
    "bus": [bus(7, ide=3), bus(8, ide=2), bus(9)],
    "load": [load(9, pl=180, ql=40)],
    "generator": [unit(7, pg=180), unit(8)],
    "acline": [line(7, 9), line(7, 8), line(8, 9)],
}


@pytest.fixture
def write(tmp_path):
    """Writes the triangle, with the rows of `more` added and other tables replaced."""

    def write(form, header=(), more=(), **tables):
        tables = TRIANGLE | {name: [*TRIANGLE.get(name, ()), *rows] for name, rows in dict(more).items()} | tables
        header = {"ic": 0, "sbase": 100, "rev": 35 if form == "rawx" else form, "xfrrat": 0, "nxfrat": 0} | dict(header)
        path = tmp_path / ("grid.rawx" if form == "rawx" else "grid.raw")
        path.write_text(rawx_text(tables, header) if form == "rawx" else raw_text(tables, form, header))
        return path

    return write


@pytest.fixture
def read(write):
    return lambda *arguments, **tables: read_path(write(*arguments, **tables))


def read_path(path):
    return load_quietly(path, costs="redispatch")


def note(grid, words):
    (found,) = [note for note in grid.notes if words in note]
    return found


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_needs_no_library_and_gets_no_warning(write, form, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    grid = read_path(write(form))
    assert (grid.bus_id.tolist(), grid.load_mw.tolist(), grid.notes) == ([7, 8, 9], [0, 0, 180], ())
    assert [*grid.bus_name, *grid.gen_name, grid.branch_name[0]] == ["B7", "B8", "B9", "B7-G1", "B8-G1", "L-7-9-1"]
    assert grid.susceptance_mw == pytest.approx([2000] * 3)
    with pytest.raises(InputError, match="--costs"):
        load_case(write(form))


@pytest.mark.parametrize("form", FORMS)
def test_three_ratings_of_lines_and_of_every_winding(read, form):
    rates = {f"wdg{side}rate{column}": 100 * side + column for side in (1, 2, 3) for column in (1, 2, 3)}
    two = {name: value for name, value in rates.items() if name.startswith("wdg1")}
    grid = read(
        form,
        acline=[line(7, 9, rate1=100, rate2=130, rate3=150)],
        transformer=[transformer(7, 8, 9, **rates), transformer(8, 9, **two)],
    )
    ratings = np.column_stack([grid.rating_mw, grid.rating_b_mw, grid.rating_c_mw])
    expected = [[100, 130, 150], [101, 102, 103], [101, 102, 103], [201, 202, 203], [301, 302, 303]]
    assert ratings == pytest.approx(np.array(expected))


@pytest.mark.parametrize("form", NEWER)
def test_further_ratings_are_named(read, form):
    grid = read(form, acline=[line(7, 9, rate12=90), line(8, 9)], transformer=[transformer(7, 8, 9, wdg3rate4=5)])
    assert note(grid, "rate12").endswith("(L-7-9-1).")
    assert note(grid, "wdg3rate4").endswith("(T-7-8-9-1).")


def test_the_header_says_which_ratings_are_currents(read):
    windings = [transformer(8, 9, wdg1rate1=80)]
    for field, expected in (("nxfrat", [1, 1, 1, np.inf]), ("xfrrat", [np.inf] * 3 + [1])):
        grid = read(33, {field: 1}, transformer=windings)
        assert grid.rating_mw == pytest.approx([200, 200, 200, 80])
        assert grid.ac.from_current_factor[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("form", FORMS)
def test_voltage_bands(read, form):
    grid = read(form, bus=[bus(7, ide=3), bus(8, ide=2), bus(9, nvhi=1.05, nvlo=0.95, evhi=1.08, evlo=0.92)])
    assert (grid.ac.vm_min_pu.tolist(), grid.ac.vm_max_pu.tolist()) == ([0.9, 0.9, 0.95], [1.1, 1.1, 1.05])
    assert (grid.ac.outage_vm_min_pu[2], grid.ac.outage_vm_max_pu[2]) == (0.92, 1.08)


@pytest.mark.parametrize("form", NEWER)
@pytest.mark.parametrize(("mode", "status", "expected"), [(1, 1, (120, 30)), (0, 1, (180, 40)), (1, 0, (0, 0))])
def test_distributed_generation(read, form, mode, status, expected):
    grid = read(form, load=[load(9, pl=180, ql=40, dgenp=60, dgenq=10, dgenm=mode, stat=status)])
    assert (grid.load_mw[2], grid.ac.load_mvar[2]) == expected


@pytest.mark.parametrize("form", FORMS)
def test_current_and_admittance_loads_and_shunts(read, form):
    grid = read(
        form,
        load=[load(9, pl=100, ql=5, ip=30, iq=7, yp=50, yq=-40)],
        fixshunt=[{"ibus": 7, "shntid": "1", "stat": 1, "gl": 2, "bl": -9}],
        swshunt=[
            {"ibus": 8, "modsw": 2, "stat": 1, "binit": 45, "n1": 1, "b1": 100},
            {"ibus": 7, "modsw": 2, "stat": 0, "binit": 45},
        ],
    )
    assert (grid.load_mw[2], grid.ac.load_mvar[2], grid.ac.shunt_mvar.tolist()) == (180, 12, [-9, 45, -40])
    assert grid.shunt_mw == pytest.approx([2, 0, 0])
    assert note(grid, "IP, IQ and YP").endswith("(B9-L1).")
    assert note(grid, "modsw").endswith("(B8-SwSH1).")


@pytest.mark.parametrize("form", NEWER)
@pytest.mark.parametrize("status", [0, 1, 2])
def test_switching_devices(read, form, status):
    switch = {"ibus": 9, "jbus": 10, "ckt": "@1", "xpu": 0.0001, "rate1": 20, "rate2": 25, "stat": status}
    grid = read(form, more={"bus": [bus(10)], "load": [load(10, pl=15)], "sysswd": [switch]})
    if status:
        assert (grid.branch_name[-1], grid.load_mw.sum()) == ("S-9-10-@1", 195)
        assert [grid.rating_mw[-1], grid.rating_b_mw[-1], grid.susceptance_mw[-1]] == pytest.approx([20, 25, 1e6])
    else:
        assert (grid.n_branch, grid.load_mw.sum()) == (3, 180)
        assert "15 MW of load (bus B10)" in note(grid, "no generator supplies")


@pytest.mark.parametrize("form", FORMS)
def test_an_isolated_bus_takes_all_that_is_on_it(read, form):
    more = {
        "bus": [bus(10, ide=4)],
        "load": [load(10, pl=30)],
        "generator": [unit(10, pg=90)],
        "acline": [line(9, 10, bpu=0.5)],
        "transformer": [transformer(7, 8, 10)],
        "twotermdc": [lcc_line(ipi=10)],
    }
    grid = read(form, more=more)
    assert (grid.load_mw.sum(), grid.n_gen, grid.n_branch, grid.n_converter) == (180, 2, 5, 0)
    assert dc_opf(grid) == pytest.approx(0)
    assert not grid.ac.shunt_mvar.any()
    assert note(grid, "type 4").endswith("(bus B10).")


@pytest.mark.parametrize("form", FORMS)
def test_units_that_are_off_or_have_blank_limits(read, form):
    blank = {"ibus": 8, "machid": "3", "pg": 10}
    units = [unit(7, pg=170), unit(8, pb=150), unit(8, machid="2", pg=50, stat=0), blank, unit(9, qg=15)]
    grid = read(form, generator=units)
    assert (grid.gen_id.tolist(), grid.gen_min_mw.tolist()) == ([1, 2, 4, 5], [0] * 4)
    assert (grid.gen_max_mw.tolist(), dc_opf(grid)) == ([400, 0, 9999, 400], pytest.approx(0))
    assert (grid.ac.gen_min_mvar[-1], grid.ac.gen_max_mvar[-1]) == (15, 15)
    for words, name in {"off, and": "B8-G1", "PB = -9999": "B8-G3", "PT = 9999": "B8-G3", "type 1": "B9-G1"}.items():
        assert note(grid, words).endswith(f"({name}).")


def test_the_largest_number_is_no_limit(read):
    largest = sys.float_info.max
    grid = read(35, generator=[unit(7, qt=largest, qb=-largest)], acline=[line(7, 9, rate1=largest, rate4=largest)])
    assert (grid.ac.gen_max_mvar.tolist(), grid.rating_mw.tolist()) == ([np.inf], [np.inf])


def test_a_case_without_a_dispatch_keeps_its_units(read):
    assert read(33, generator=[unit(7), unit(8, pb=50)]).gen_min_mw.tolist() == [0, 50]


@pytest.mark.parametrize(("mode", "expected"), [(1, (-200, 200)), (2, (-60, 60)), (3, (-60, -60))])
def test_reactive_limits_from_a_power_factor(read, mode, expected):
    grid = read(35, generator=[unit(7, pg=100), unit(8, pg=80, wmod=mode, wpf=-0.8)])
    assert (grid.ac.gen_min_mvar[1], grid.ac.gen_max_mvar[1]) == pytest.approx(expected)


def test_several_swing_buses_start_from_their_outputs(read):
    grid = read(33, bus=[bus(7, ide=3), bus(8, ide=3), bus(9)], generator=[unit(7, pg=144), unit(8, pg=36)])
    assert (grid.ac.gen_mw.tolist(), dc_opf(grid)) == ([144, 36], pytest.approx(0))
    assert note(grid, "swing buses").endswith("(bus B7, B8).")


@pytest.mark.parametrize("form", FORMS)
def test_a_three_winding_transformer_fails_whole(read, form):
    grid = read(form, transformer=[transformer(7, 8, 9)])
    assert grid.ac.reactance_pu[3:] == pytest.approx([0.05, 0.05, 0.15])
    lost = [sorted(outage.losses.branches) for outage in Problem.define(grid, contingencies="all").contingencies]
    assert [branches for branches in lost if branches] == [[0], [1], [2], [3, 4, 5]]


@pytest.mark.parametrize(("status", "windings"), [(0, ""), (2, "13"), (3, "12"), (4, "23")])
def test_one_winding_out_of_service(read, status, windings):
    grid = read(33, transformer=[transformer(7, 8, 9, stat=status)])
    assert "".join(name[-1] for name in grid.branch_name[3:]) == windings


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("points", "winding", "factor"),
    [
        ([(0.9, 1.2), (1.0, 1.0), (1.1, 1.4)], {"windv1": 1.05}, 1.2),
        ([(0.9, 1.2), (1.0, 1.0)], {"windv1": 207 / 2, "windv2": 230, "cw": 2}, 1.2),
        ([(-30, 2.0), (0, 1.0), (30, 2.0)], {"ang1": -15, "cod1": -3}, 1.5),
    ],
)
def test_impedance_correction(read, form, points, winding, factor):
    table = [{"itable": 1, "tap": tap, "refact": value} for tap, value in points]
    grid = read(form, impcor=table, transformer=[transformer(8, 9, tab1=1, **winding), transformer(7, 9, tab1=2)])
    assert grid.ac.reactance_pu[3:] == pytest.approx([0.1 * factor, 0.1])
    assert note(grid, "correction table").endswith("(T-7-9-1).")


SHIFTER = {"ang1": 5, "cod1": -3, "rmi1": -10, "rma1": 20, "ntp1": 7}


@pytest.mark.parametrize("form", FORMS)
def test_a_phase_shifter_has_even_taps_from_rmi_to_rma(read, form):
    third = {"cod3": 5, "rmi3": -4, "rma3": 4, "ntp3": 3}
    grid = read(form, transformer=[transformer(8, 9, **SHIFTER), transformer(7, 8, 9, **third)])
    assert grid.branch_name[grid.has_shift_range].tolist() == ["T-8-9-1", "T-7-8-9-1 winding 3"]
    assert grid.shift_range_deg[grid.has_shift_range].tolist() == [[-10, 20], [-4, 4]]
    assert grid.tap_position.tolist() == [*range(7), *range(3)]
    assert grid.tap_shift_deg.tolist() == [*range(-10, 21, 5), -4, 0, 4]
    assert note(grid, "vary with the tap").endswith("(T-7-8-9-1 winding 3).")


@pytest.mark.parametrize("n_taps", [0, 9999])
def test_a_phase_shifter_without_steps_and_with_a_correction_table(read, n_taps):
    table = [{"itable": 1, "tap": tap, "refact": value} for tap, value in [(-10, 2.0), (5, 1.0), (20, 2.0)]]
    grid = read(33, impcor=table, transformer=[transformer(8, 9, **SHIFTER | {"ntp1": n_taps, "tab1": 1})])
    assert (grid.shift_range_deg[3].tolist(), grid.tap_position) == ([-10, 20], None)
    assert note(grid, "vary with the tap").endswith("(T-8-9-1).")


@pytest.mark.parametrize("limits", [{}, {"rmi1": 0.9, "rma1": 1.1}, {"rmi1": 5, "rma1": -5}])
def test_limits_that_are_no_range_of_angles(read, limits):
    grid = read(33, transformer=[transformer(8, 9, cod1=3, ntp1=33, **limits), transformer(7, 9, cod1=1, **limits)])
    assert (grid.shift_range_deg, grid.tap_position) == (None, None)
    assert note(grid, "no range of angles").endswith("(T-8-9-1).")


@pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")
@pytest.mark.parametrize("third", [0, 7])
def test_every_phase_tap_gives_the_flows_of_pypowsybl(write, third):
    powsybl = pytest.importorskip("pypowsybl")
    path = write(33, transformer=[transformer(8, 9, third, **SHIFTER | {"cod1": 3, "vma1": 50, "vmi1": 40})])
    grid, net = read_path(path), powsybl.network.load(path)
    problem = Problem.define(grid, phase_shifters="file", contingencies="none")
    point = Injections(grid.ac.gen_mw, np.zeros(0), grid.demand_mw, np.zeros(0))
    assert len(grid.tap_position) == len(net.get_phase_tap_changer_steps())
    for position, shift_deg in zip(grid.tap_position, grid.tap_shift_deg, strict=True):
        if third:
            net.update_3_windings_transformers(id="T-8-9-7-1", phase_tap_position1=position)
        else:
            net.update_phase_tap_changers(id="T-8-9-1", tap=position)
        powsybl.loadflow.run_dc(net)
        flow_mw = intact_flow_mw(problem, replace(point, shift_deg=np.array([shift_deg])))
        assert flow_mw[:3] == pytest.approx(net.get_lines().p1[grid.branch_name[:3]].to_numpy(), abs=1e-6)


def test_a_correction_table_of_several_lines(write):
    table = [{"itable": 1, "tap": 0.9 + step / 50, "refact": 1 + step} for step in range(8)]
    path = write(35, impcor=table, transformer=[transformer(8, 9, tab1=1, windv1=1.03)])
    path.write_text(path.read_text().replace(",6,0,", ",6,0\n"))
    assert read_path(path).ac.reactance_pu[3] == pytest.approx(0.75)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [{}, {"setvl": -50}, {"mdc": 2, "setvl": 100}])
def test_a_line_commutated_link(read, form, order):
    grid = read(form, twotermdc=[lcc_line(**order)])
    assert (grid.ac.converter_mw.tolist(), grid.converter_max_mw.tolist()) == ([-50, 50], [60, 60])
    no_load_kv = 2 * 1.3505 * 230 * 0.87
    assert grid.ac.converter_max_mvar == pytest.approx([-50 * math.tan(math.acos(500 / no_load_kv))] * 2, rel=1e-3)
    assert note(grid, "1.2 times").endswith("(TwoTerminalDc-LINK).")


def test_a_converter_stays_within_its_angles_and_a_blocked_link_is_out(read):
    grid = read(33, twotermdc=[lcc_line(tapr=0.7, tapi=1.3, xcr=0, xci=0), lcc_line(name="OFF", mdc=0)])
    assert grid.ac.converter_mvar == pytest.approx(-50 * np.tan(np.radians([25, 5])))


@pytest.mark.parametrize("form", FORMS)
def test_a_vsc_link(read, form):
    grid = read(form, vscdc=[vsc_line(smax2=120, aloss1=500, bloss1=2, mode2=2, acset2=0.6)])
    assert (grid.ac.converter_mw.tolist(), grid.converter_max_mw.tolist()) == ([-30, 30], [120, 120])
    assert [*grid.ac.converter_min_mvar, *grid.ac.converter_max_mvar] == pytest.approx([-40, 40, 60, 40])
    assert (grid.ac.loss_a_mw[0], grid.ac.loss_share[0], grid.ac.dc_bus_kv[0]) == (0.5, 2 / 400, 400)
    assert read(form, vscdc=[vsc_line(imax1=100)]).dc_rating_mw == pytest.approx([3**0.5 * 23])


def test_a_vsc_whose_partner_is_off_holds_its_voltage(read):
    grid = read(35, vscdc=[vsc_line(type1=0, maxq2=200)])
    assert (grid.converter_min_mw.tolist(), grid.converter_max_mw.tolist(), grid.n_dc_branch) == ([0], [0], 0)
    assert abs(ac_power_flow(grid, [180, 0], [0])[0][2]) == pytest.approx(1.01)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("mode", "orders"), [(1, (100, -30, 500)), (2, (200, -60, 500))])
def test_multi_terminal_dc(read, form, mode, orders):
    grid = read(form, acline=[line(7, 8)], **multi_terminal(mode, orders))  # only DC reaches the load
    by_bus = np.argsort(grid.converter_bus)
    assert grid.ac.converter_mw[by_bus].tolist() == [-100, 30, 70]
    assert (grid.converter_max_mw[by_bus].tolist(), grid.converter_dc_bus[by_bus].tolist()) == (
        [120, 36, 84],
        [0, 1, 2],
    )
    assert (grid.load_mw.sum(), grid.dc_resistance_pu.tolist()) == (180, [0.002, 0.002])
    assert note(grid, "1.2 times").endswith("(MultiTerminalDc-MT).")
    assert read(form, **multi_terminal(0)).n_converter == 0


@pytest.mark.parametrize("form", FORMS[1:])
def test_facts_devices_induction_machines_and_what_is_only_named(read, form):
    grid = read(
        form,
        facts=[
            {"name": "STATCOM", "ibus": 9, "jbus": 0, "mode": 1, "vset": 1.02, "shmx": 50},
            {"name": "TCSC", "ibus": 7, "jbus": 9, "mode": 3, "shmx": 0, "set1": 0, "set2": 0.02},
            {"name": "SSSC", "ibus": 8, "jbus": 9, "mode": 1, "shmx": 0, "pdes": 50},
        ],
        indmach=[{"ibus": 8, "imid": "1", "stat": 1, "pset": 4}],
        area=[{"iarea": 1, "pdes": 0}, {"iarea": 2, "pdes": 50}],
        msline=[{"ibus": 7, "jbus": 9, "mslid": "&1", "dum1": 8}],
        transformer=[transformer(7, 8, cod1=3)],
    )
    assert (grid.gen_name[2:].tolist(), grid.ac.gen_max_mvar[2], grid.load_mw[1]) == (["FactsDevice-STATCOM"], 50, 4)
    assert grid.ac.reactance_pu[-2:] == pytest.approx([0.02, 0.05])
    named = {"LINX": "FactsDevice-SSSC", "PSET": "B8-IM1", "pdes": "area 2", "msline": "7-9-&1", "cod1": "T-7-8-1"}
    for words, name in named.items():
        assert note(grid, words).endswith(f"({name}).")


@pytest.mark.parametrize("form", NEWER)
def test_nodes_and_switches(read, form):
    grid = read(form, **substation())
    assert (grid.bus_name[2], grid.coupler_name[2], grid.coordinates[2].tolist()) == ("VL9_1", "VL9-Sw-1-2-1", [5, 45])
    assert (grid.to_section.tolist(), grid.load_section[2]) == ([0, 0, 1], 1)
    assert read(form, **substation(coupler=0)).bus_name.tolist() == ["B7", "B8", "VL9_1", "VL9_2"]
    grid = read(form, acline=[line(7, 9, bpu=0.1), line(7, 8), line(8, 9)], **substation(line_breaker=0))
    assert (grid.n_branch, grid.ac.shunt_mvar[0]) == (2, pytest.approx(10, rel=0.01))
    grid = read(form, more={"load": [load(9, loadid="2", pl=5)]}, **substation())
    assert note(grid, "Nodes and switches are ignored").endswith("(bus B9).")


AT_BUS_130 = {
    "load": {"load": [load(130, stat=0)]},
    "fixshunt": {"fixshunt": [{"ibus": 130}]},
    "swshunt": {"swshunt": [{"ibus": 130}]},
    "generator": {"generator": [unit(130)]},
    "acline": {"acline": [line(7, 130)]},
    "sysswd": {"sysswd": [{"ibus": 130, "jbus": 7}]},
    "transformer": {"transformer": [transformer(7, 8, 130)]},
    "twotermdc": {"twotermdc": [lcc_line(ipi=130)]},
    "vscdc": {"vscdc": [vsc_line(ibus2=130)]},
    "ntermdcconv": multi_terminal(buses=(7, 130, 9)),
    "facts": {"facts": [{"name": "F", "ibus": 130}]},
    "indmach": {"indmach": [{"ibus": 130}]},
}


@pytest.mark.parametrize("table", AT_BUS_130)
def test_a_record_at_an_unknown_bus_is_refused_with_its_line(write, table):
    path = write(35, more=AT_BUS_130[table])
    (number,) = [row + 1 for row, text in enumerate(path.read_text().split("\n")) if "130" in text.split(",")]
    with pytest.raises(InputError, match=f"grid.raw, line {number}: this {table} record .* bus 130"):
        read_path(path)
    with pytest.raises(InputError, match=f"grid.rawx, {table} row .*bus 130"):
        read_path(write("rawx", more=AT_BUS_130[table]))


@pytest.mark.parametrize("form", [33, "rawx"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"ic": 1}}, r"change case \(IC = 1\)"),
        ({"header": {"rev": 30}}, "revision 30"),
        ({"header": {"sbase": 0}}, "SBASE"),
        ({"more": {"acline": [line(7, 9, ckt="1 ")]}}, "L-7-9-1 is given twice"),
        ({"more": {"bus": [bus(9)]}}, "B9 is given twice"),
        ({"more": {"acline": [line(9, 9)]}}, "starts and ends at bus 9"),
        ({"more": {"acline": [{"ibus": 9, "jbus": 7}]}}, "no XPU"),
        ({"more": {"load": [load(8, pl="many")]}}, "PL .* 'many'"),
        ({"more": {"load": [load(8, stat=3)]}}, "STAT .* from 0 to 1"),
        ({"generator": [unit(7, pb=500)]}, "PB = 500"),
        ({"generator": [unit(7, stat=0)]}, "no generator is connected"),
    ],
)
def test_bad_records(read, form, changes, message):
    with pytest.raises(InputError, match=message):
        read(form, **changes)


def test_a_file_that_is_cut_or_of_another_revision_than_it_says(write):
    path = write(33, transformer=[transformer(8, 9)])
    text = path.read_text()
    before_transformers = text[: text.index("8,9,0,'1'")]
    for content, message in [
        (text[: text.index("7,8,'1'")], "ends within its acline data"),
        (before_transformers + "8,9,0,'1'\n0,0.1\n", "ends within its transformer data"),
        (text.replace(",33,", ",34,"), "line 14: revision 34 has a branch's name"),
        (text.replace("'A/B, C'", "'A", 1), "line 4: a quotation mark"),
        (text.replace("180,40\n0\n", "180,40\n0 / END OF FIXED SHUNT DATA\n"), "ends the fixshunt data"),
    ]:
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            read_path(path)
    path.write_text(before_transformers)
    assert "before its transformer data" in note(read_path(path), "without a Q")


def test_blanks_as_separators_a_metered_end_and_a_device_of_several_lines(write):
    path = write(33)
    grid = read_path(path)
    text = path.read_text().replace("7,9,'1',0,0.05,,200,,,,,,,1", "  7  -9  1  0.  5D-2 0 200 / 'it's a remark")
    path.write_text(text.replace("0\n0\nQ", "'G','MODEL',1,9,12,0,1\n1,1,9\n0,0,0,0,0,0,0,0,0,0\n0,0\n'x'\n0\n0\nQ"))
    assert read_path(path) == grid
    assert note(read_path(path), "gne").endswith("(G).")


def test_unknown_fields_and_tables_are_named(write, read):
    grid = read("rawx", load=[load(9, pl=180, pnew=5)], battery=[{"ibus": 9}])
    assert note(grid, "pnew").endswith("(B9-L1).")
    assert "Not known" in note(grid, "'battery'")
    path = write(33)
    path.write_text(path.read_text().replace("180,40\n", "180,40,0,0,0,0,1,1,0,60\n"))
    assert note(read_path(path), "field 15 of load").endswith("(B9-L1).")


@pytest.mark.parametrize("form", [34, "rawx"])
def test_packed_files_and_windows_text(write, form):
    path = write(form, load=[load(9, pl=180, dgenp=60, dgenm=1)])
    content = path.read_text().replace("\n", "\r\n").encode("utf-16")
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(path.with_name("case.zip"), "w") as archive:
        archive.writestr(f"folder/{path.name.upper()}", content)
    for name in (f"{path.name}.gz", "case.zip"):
        assert read_path(path.with_name(name)).load_mw.sum() == 120


def test_every_field_has_a_class():
    assert {table.name: unclassed(table, table_layout(table.name)) for table in FIELDS} == {
        table.name: [] for table in FIELDS
    }


def test_every_field_that_pypowsybl_writes_has_a_class(tmp_path):
    network = pytest.importorskip("pypowsybl").network.create_four_substations_node_breaker_network()
    network.save(tmp_path / "four.rawx", "PSS/E", {"psse.export.raw-format": "false"})
    written = json.loads((tmp_path / "four.rawx").read_text())["network"]
    classes = {table.name: table for table in FIELDS}
    assert {"transformer", "vscdc", "subterm"} <= set(written)
    assert [field for name, table in written.items() for field in unclassed(classes[name], table["fields"])] == []


@pytest.mark.parametrize("form", [33, 35])
@pytest.mark.parametrize("code", [1, 2, 3])
def test_what_pypowsybl_reads_rightly_is_the_same_to_the_last_digit(write, form, code):
    """The same names, order and fingerprint, and the same AC flows, with each unit of ratios and impedances."""
    powsybl = pytest.importorskip("pypowsybl")
    kv = {"1": 230, "2": 115, "3": 13.8}
    data = {"cw": code, "cz": code, "cm": min(code, 2), "mag1": 0.001 if code == 1 else 2e4, "mag2": 0.004, "stat": 1}
    for pair, reactance in (("1_2", 0.11), ("2_3", 0.13), ("3_1", 0.17)):
        data |= {f"r{pair}": 9e4 if code == 3 else 0.003, f"x{pair}": reactance, f"sbase{pair}": 120}
    for side, ratio in zip("123", (1.0125, 0.98, 1.03), strict=True):
        data |= {f"windv{side}": ratio * (kv[side] if code == 2 else 1), f"nomv{side}": kv[side] * 1.05}
        data |= {f"ang{side}": 3 * (side == "1"), f"wdg{side}rate1": 77.7}
    more = {
        "bus": [bus(3, baskv=115), bus(4, baskv=13.8), bus(5), bus(2, baskv=115), bus(1)],
        "load": [load(3, pl=20.1, ql=3), load(4, pl=7.3), load(2, pl=1.1)],
        "fixshunt": [{"ibus": 3, "shntid": "1", "stat": 1, "gl": 0.7, "bl": 9}],
        "acline": [line(5, 7, ckt=" A", rpu=0.01, bpu=0.1, bi=0.01, gj=0.002), line(3, 2, xpu=0), line(1, 8, stat=0)],
        "transformer": [transformer(8, 3, 4, **data), transformer(5, 2, **data), transformer(8, 2, ckt="2", **data)],
    }
    path = write(form, {"sbase": 250}, more, **(substation() if form == 35 else {}))
    ours, theirs = read_path(path), read_path(powsybl.network.load(path))
    assert ours == theirs
    for names in ("bus_name", "gen_name", "branch_name", "coupler_name"):
        assert np.array_equal(getattr(ours, names), getattr(theirs, names))
    flows_mva = [ac_power_flow(grid, grid.ac.gen_mw, [])[1] for grid in (ours, theirs)]
    assert flows_mva[0] == pytest.approx(flows_mva[1], abs=1e-5)
