"""Whatever an XIIDM, CGMES or UCTE file says is read, or named in a warning."""

import inspect
import logging
import math
import re
import zipfile

import numpy as np
import pytest
from case_samples import edited, load_quietly

from softsplit.cases import InputError
from softsplit.cases.formats.fields import left_out, unclassed
from softsplit.cases.formats.powsybl import fields
from softsplit.oracle import Problem, check_case, solve

powsybl = pytest.importorskip("pypowsybl")
pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

# West's unit feeds East's 300 MW over one line. Tests put more in the place of the comments.
XIIDM = """\
<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://www.powsybl.org/schema/iidm/1_18" id="pair" caseDate="2025-01-01T00:00:00Z"
    forecastDistance="0" sourceFormat="test" minimumValidationLevel="STEADY_STATE_HYPOTHESIS">
  <substation id="SW"><voltageLevel id="VW" nominalV="400" topologyKind="BUS_BREAKER">
    <busBreakerTopology><bus id="West"/></busBreakerTopology>
    <generator id="GW" energySource="OTHER" minP="0" maxP="800" targetP="300" localTargetV="400" bus="West">
      <voltageRegulation mode="VOLTAGE" regulating="true"/>
    </generator>
    <!--west-->
  </voltageLevel></substation>
  <substation id="SE"><voltageLevel id="VE" nominalV="400" topologyKind="BUS_BREAKER">
    <busBreakerTopology><bus id="East"/></busBreakerTopology>
    <generator id="GE" energySource="OTHER" minP="0" maxP="700" targetP="0" localTargetQ="0" bus="East"/>
    <load id="Town" loadType="UNDEFINED" p0="300" q0="100" bus="East"/>
    <!--east-->
  </voltageLevel></substation>
  <line id="L" r="0" x="60" voltageLevelId1="VW" bus1="West" voltageLevelId2="VE" bus2="East" SELECTED>
    <!--limits-->
  </line>
  <!--more-->
</network>
"""
HOLDS_VOLTAGE = '<voltageRegulation mode="VOLTAGE" regulating="true"/>'
CURVE = (
    '<reactiveCapabilityCurve><point p="0" minQ="-200" maxQ="240"/><point p="400" minQ="-40" maxQ="40"/>'
    "</reactiveCapabilityCurve>"
)
POINTS = [[0, -200, 240], [400, -40, 40]]
MVA_PER_AMPERE = math.sqrt(3) * 0.4


def network(*changes, selected="", **parts):
    content = edited("SELECTED", selected, *changes, text=XIIDM)
    for place, part in parts.items():
        content = edited(f"<!--{place}-->", part, text=content)
    return powsybl.network.load_from_string("pair.xiidm", content)


def read(case):
    return load_quietly(case, costs="redispatch")


def cost(grid):
    return solve(grid, contingencies="none", workers=1).objective


def notes_with(grid, words):
    return " ".join(note for note in grid.notes if words in note)


def group(name, permanent, kind="activePower", side=1, temporary=()):
    steps = "".join(
        f'<temporaryLimit name="t{value}" acceptableDuration="{lasts_s}" value="{value}"/>'
        for lasts_s, value in temporary
    )
    limits = f'<{kind}Limits detectionKind="HIGH" permanentLimit="{permanent}">{steps}</{kind}Limits>'
    return f'<operationalLimitsGroup{side} id="{name}">{limits}</operationalLimitsGroup{side}>'


def limited(limits, first="a", second="", **parts):
    chosen = [f'selectedOperationalLimitsGroupIds{side}="{ids}"' for side, ids in ((1, first), (2, second)) if ids]
    return network(limits=limits, selected=" ".join(chosen), **parts)


def ratings(grid):
    return [grid.rating_mw[0], grid.rating_b_mw[0], grid.rating_c_mw[0]]


def link(west='bus="West"', inside="", mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER"):
    station = (
        '<vscConverterStation id="{}" lossFactor="0" localTargetV="400" localTargetQ="0" {}>{}</vscConverterStation>'
    )
    return {
        "west": station.format("CW", west, ""),
        "east": station.format("CE", 'bus="East"', inside),
        "more": f'<hvdcLine id="H" r="0" nominalV="320" convertersMode="{mode}" activePowerSetpoint="20" maxP="450" '
        'converterStation1="CW" converterStation2="CE"/>',
    }


def test_every_table_and_column_of_the_library_has_a_class():
    sample = powsybl.network.create_four_substations_node_breaker_network()
    getters = {name[4:]: getattr(sample, name) for name in dir(sample) if name.startswith("get_")}
    tables = {name for name, get in getters.items() if "all_attributes" in inspect.signature(get).parameters}
    classes = {table.name: table for table in fields.TABLES}
    assert tables - {"elements"} == set(classes)  # get_elements is any of the others
    frames = {
        name: getters[name](all_attributes=True) for name in classes if not re.match("dangling|operational", name)
    }
    missing = {name: unclassed(classes[name], [*frame.index.names, *frame]) for name, frame in frames.items()}
    assert not any(missing.values()), missing


def test_every_extension_of_the_library_has_a_class():
    classes = {table.name: table for table in fields.EXTENSIONS}
    shown = powsybl.network.get_extensions_names()
    option = powsybl.network.get_import_parameters("XIIDM").loc["iidm.import.xml.included.extensions"]
    assert {*shown, *re.findall(r"\w+", option.possible_values)} <= set(classes)
    sample = network()
    for name in shown:
        if classes[name].whole is None:
            frame = sample.get_extensions(name)
            assert unclassed(classes[name], [*frame.index.names, *frame]) == []


@pytest.mark.parametrize("source", ["XIIDM", "JIIDM", "BIIDM", "CGMES", "UCTE", "PSS/E"])
def test_every_import_option_has_a_class_and_the_default_that_it_assumes(source):
    (table,) = (table for table in fields.OPTIONS if table.name == re.sub("[JB]IIDM", "XIIDM", source) + " options")
    defaults = powsybl.network.get_import_parameters(source)["default"]
    assert unclassed(table, defaults.index) == []
    assert left_out(table, [source], {option: [value] for option, value in defaults.items()}) == []


@pytest.mark.parametrize("form", ["XIIDM", "JIIDM", "BIIDM"])
@pytest.mark.parametrize("origin", ["CGMES", "UCTE", "PSS/E"])
def test_a_file_that_was_converted_from_another_format(tmp_path, origin, form):
    path = tmp_path / f"pair.{form.lower()}"
    network('sourceFormat="test"', f'sourceFormat="{origin}"').save(path, form)
    assert read(path) == read(network())


def test_a_file_with_a_tap_changer_has_the_warnings_of_its_network(tmp_path):
    sample = powsybl.network.create_eurostag_tutorial_example1_network()
    sample.save(tmp_path / "sample.xiidm", "XIIDM")
    assert read(tmp_path / "sample.xiidm").notes == read(sample).notes


def test_an_ordinary_network_has_no_warning():
    assert read(limited(group("a", 500) + group("winter", 100))).notes == ()


@pytest.mark.parametrize("order", ["a,b", "b,a"])
def test_the_tighter_of_two_selected_groups_counts(order):
    grid = read(limited(group("a", 220) + group("b", 600) + group("c", 50), order))
    assert (grid.rating_mw.tolist(), cost(grid)) == ([220], pytest.approx(160))


@pytest.mark.parametrize("side", [1, 2])
@pytest.mark.parametrize(("kind", "to_mva"), [("activePower", 1), ("apparentPower", 1), ("current", MVA_PER_AMPERE)])
def test_limits_of_every_type_on_either_side(side, kind, to_mva):
    own = group("a", 400, kind, side, temporary=[(1200, 450), (60, 520), (0, 900)])
    other = group("a", 2000, side=3 - side)
    grid = read(limited(own + other if side == 1 else other + own, "a", "a"))
    assert ratings(grid) == pytest.approx(np.array([400, 450, 520]) * to_mva)
    if kind == "current":
        factors = [grid.ac.from_current_factor[0, 0], grid.ac.to_current_factor[0, 0]]
        assert (factors[side - 1], factors[2 - side]) == (1, math.inf)


def test_limits_that_say_where_each_duration_starts():
    limits = group("a", 1, temporary=[(600, 310), (60, 380)]).replace('"HIGH" permanentLimit="1"', '"LOW"')
    assert ratings(read(limited(limits))) == [310, 380, 380]


@pytest.mark.parametrize("kind", ["activePower", "current"])
def test_a_limit_of_zero_lets_nothing_pass(kind):
    grid = read(limited(group("a", 0, kind) + group("a", 500, side=2), "a", "a"))
    assert (ratings(grid), cost(grid)) == ([0, 0, 0], pytest.approx(600))


def test_groups_of_which_none_is_selected_are_named():
    grid = read(limited(group("a", 100), first=""))
    assert grid.rating_mw[0] == math.inf
    assert "(L)" in notes_with(grid, "no group of limits is selected")


@pytest.mark.parametrize("mode", ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"])
def test_an_operators_range_limits_each_direction(mode):
    case = limited(group("a", 100), **link(mode=mode))
    case.create_extensions("hvdcOperatorActivePowerRange", id="H", opr_from_cs1_to_cs2=80, opr_from_cs2_to_cs1=30)
    grid = read(case)
    assert (grid.converter_min_mw.tolist(), grid.converter_max_mw.tolist()) == ([-80, -30], [30, 80])
    assert cost(grid) == pytest.approx(2 * (300 - 100 - 80))


def test_capability_curves_of_units_batteries_stations_and_boundaries():
    parts = link(inside=CURVE + HOLDS_VOLTAGE)
    parts["east"] += (
        '<battery id="B" targetP="0" localTargetQ="0" localTargetV="404" minP="-9" maxP="9" bus="East">'
        f"{CURVE}{HOLDS_VOLTAGE}</battery>"
        '<boundaryLine id="X" p0="0" q0="0" r="0" x="9" generationVoltageRegulationOn="true" generationMinP="0" '
        f'generationMaxP="0" generationTargetP="0" generationTargetV="400" bus="East">{CURVE}</boundaryLine>'
    )
    ac = read(network('bus="West">', f'bus="West">{CURVE}', **parts)).ac
    assert ac.gen_curve[[0, 2, 3]].tolist() == [POINTS] * 3
    assert (ac.converter_curve[1].tolist(), ac.gen_vm_pu[2]) == (POINTS, 1.01)


def test_a_unit_that_does_not_regulate_keeps_its_reactive_power():
    ac = read(network('localTargetQ="0" bus="East"/>', f'localTargetQ="35" bus="East">{CURVE}</generator>')).ac
    assert (ac.gen_min_mvar[1], ac.gen_max_mvar[1]) == (35, 35)


@pytest.mark.parametrize("limits", ['minP="120" maxP="700"', 'minP="-200" maxP="-150"'])
def test_a_unit_that_is_off_stays_off(limits):
    grid = read(network('minP="0" maxP="700"', limits))
    assert (grid.gen_name.tolist(), cost(grid)) == (["GW"], pytest.approx(0))
    assert "(GE)" in notes_with(grid, "are off")


def test_a_condenser_that_is_off_holds_its_voltage():
    unit = 'minP="120" maxP="700" targetP="0" localTargetV="400" isCondenser="true" bus="East">'
    unit += f"{HOLDS_VOLTAGE}</generator>"
    grid = read(network('minP="0" maxP="700" targetP="0" localTargetQ="0" bus="East"/>', unit))
    assert (grid.gen_min_mw[1], grid.gen_max_mw[1], grid.ac.gen_max_mvar[1]) == (0, 0, math.inf)


def test_an_equivalent_injection_without_a_range_keeps_its_power():
    case = network('minP="0" maxP="700" targetP="0"', 'minP="0" maxP="0" targetP="-25"')
    case.add_elements_properties(id="GE", **{"CGMES.originalClass": "EquivalentInjection"})
    grid = read(case)
    assert (grid.gen_min_mw[1], grid.gen_max_mw[1]) == (-25, -25)


def test_without_any_dispatch_no_unit_is_off():
    grid = read(network('targetP="300"', 'targetP="0"', 'minP="0" maxP="700"', 'minP="120" maxP="700"'))
    assert grid.gen_min_mw.tolist() == [0, 120]


def test_a_station_whose_partner_is_off_holds_its_voltage():
    case = network(**link(west='connectableBus="West"', inside=HOLDS_VOLTAGE))
    grid = read(case)
    assert (grid.converter_name.tolist(), *grid.converter_min_mw, *grid.converter_max_mw) == (["CE"], 0, 0)
    assert (grid.ac.converter_max_mvar[0], grid.ac.converter_vm_pu[0]) == (math.inf, 1)
    assert check_case(case).ac.status == "agrees"
    assert read(network(**link(west='connectableBus="West"'))).n_converter == 0


def test_a_three_winding_transformer_fails_whole():
    grid = read(powsybl.network.create_micro_grid_be_network())
    (outage,) = (each for each in Problem.define(grid, contingencies="all").contingencies if "BE-TR3_1" in each.name)
    assert grid.branch_name[list(outage.losses.branches)].tolist() == [f"BE-TR3_1 winding {k}" for k in "123"]


@pytest.mark.parametrize(
    ("extension", "values", "word"),
    [
        ("hvdcAngleDroopActivePowerControl", {"id": "H", "droop": 9.0, "p0": 0.0, "enabled": True}, "angles"),
        ("activePowerControl", {"id": "GE", "droop": 4.0, "participate": False}, "balancing"),
        ("coordinatedReactiveControl", {"generator_id": "GW", "q_percent": 40.0}, "q_percent"),
    ],
)
def test_extensions_that_are_not_modelled_are_named(extension, values, word):
    case = network(**link())
    case.create_extensions(extension, **values)
    assert f"({next(iter(values.values()))})" in notes_with(read(case), word)


def test_what_no_table_shows_is_named(tmp_path):
    status = 'xmlns:s="http://www.powsybl.org/schema/iidm/ext/operating_status/1_0"'
    content = edited(
        *("SELECTED", "", 'q0="100" bus="East"/>', 'q0="100" bus="East"><exponentialModel np="1" nq="2"/></load>'),
        "<!--more-->",
        f'<extension id="L"><s:operatingStatus {status}>PLANNED_OUTAGE</s:operatingStatus></extension>'
        '<extension id="GE"><o:icing xmlns:o="urn:operator" share="0.5"/></extension>',
        text=XIIDM,
    )
    (tmp_path / "pair.xiidm").write_text(content)
    grid = read(tmp_path / "pair.xiidm")
    assert "(Town)" in notes_with(grid, "exponentialModel")
    assert "(L)" in notes_with(grid, "operatingStatus")
    assert "icing" in notes_with(grid, "importer")


def test_the_detailed_dc_model_is_named():
    network = powsybl.network.create_dc_detailed_lcc_bipole_ground_return_network()
    assert "LccFrPos" in notes_with(read(network), "detailed DC model")
    check = check_case(network)
    assert (check.status, "detailed model" in check.dc.reason) == ("not compared", True)


UCTE = """\
##C 2007.05.01
##N
##ZBE
BWEST 11              0 3 400.00     0.0     0.0  -250.0     0.0
BEAST 11              0 3 400.00   300.0     0.0   -50.0     0.0     0.0  -400.0
BPUMP 11              0 0            0.0     0.0    40.0     0.0
##L
BWEST 11 BEAST 11 1 0  0.400 12.000   0.0000    900
BWEST 11 BPUMP 11 1 0  0.400 12.000   0.0000    900
"""


def read_ucte(tmp_path, *changes, more=""):
    (tmp_path / "grid.uct").write_text(edited(*changes, text=UCTE) + more)
    return read(tmp_path / "grid.uct")


def test_blank_limits_let_no_plant_consume_and_several_slacks_are_named(tmp_path):
    grid = read_ucte(tmp_path)
    assert dict(zip(grid.gen_name, grid.gen_min_mw, strict=True)) == {
        "BWEST 11_generator": 0,
        "BEAST 11_generator": 0,
        "BPUMP 11_generator": -40,
    }
    assert "BWEST" in notes_with(grid, "blank minimum")
    assert "BEAST" not in notes_with(grid, "blank m")
    assert all(bus in notes_with(grid, "several slack") for bus in ("BWEST 11", "BEAST 11"))
    assert not notes_with(grid, "importer")


def test_what_the_ucte_importer_changes_is_named(tmp_path, caplog):
    more = "BWEST 11 BPUMP 11 1 0  0.400 30.000   0.0000      0\n"
    more += "##TT\nBWEST 11 BWEST 21 1    3 0.1000 12.000 1.000 2.000\n"
    with caplog.at_level(logging.INFO):
        grid = read_ucte(tmp_path, "-400.0", " -20.0", more=more)
    assert "BEAST 11" in notes_with(grid, "maximum permissible")
    assert "BWEST 11 BPUMP 11 1" in notes_with(grid, "current limit 0")
    assert "BWEST 11 BPUMP 11 1" in notes_with(grid, "same id")
    assert "BWEST 11 BWEST 21 1" in notes_with(grid, "##TT")
    assert not caplog.records


@pytest.fixture(scope="module")
def profiles(tmp_path_factory):
    path = tmp_path_factory.mktemp("cgmes") / "pair.zip"
    parts = link()
    parts["east"] += '<load id="Mill" loadType="UNDEFINED" p0="7" q0="0" bus="East"/>'
    limited(group("a", 700, "current"), **parts).save(path, "CGMES")
    with zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".xml").split("_")[-1]: archive.read(name).decode() for name in archive.namelist()}


def read_cgmes(tmp_path, profiles):
    for name, content in profiles.items():
        (tmp_path / f"pair_{name}.xml").write_text(content)
    return read(tmp_path)


def cim_object(content, kind, key=""):
    return re.search(rf'<cim:{kind} rdf:\w+="#?_{key}.*?</cim:{kind}>', content, re.DOTALL)[0]


def test_cgmes_names_the_made_up_rating_and_nothing_else(tmp_path, profiles):
    (note,) = (note for note in read_cgmes(tmp_path, profiles).notes if "dispatch" not in note)
    assert "1.2 times the schedule (H)" in note


def test_of_two_sets_of_limits_in_cgmes_the_tighter_counts(tmp_path, profiles):
    summer = "".join(cim_object(profiles["EQ"], kind) for kind in ("OperationalLimitSet", "CurrentLimit"))
    summer = summer.replace('"_L_', '"_Summer_').replace(">700<", ">600<")
    summer = re.sub('(OperationalLimit.OperationalLimitSet rdf:resource="#)_L_', r"\1_Summer_", summer)
    grid = read_cgmes(tmp_path, profiles | {"EQ": edited("</rdf:RDF>", summer + "</rdf:RDF>", text=profiles["EQ"])})
    assert grid.rating_mw.tolist() == pytest.approx([600 * MVA_PER_AMPERE])


def test_what_the_cgmes_importer_drops_is_named(tmp_path, profiles):
    mill = cim_object(profiles["EQ"], "EnergyConsumer", "Mill")
    cost_too = "<cim:GeneratingUnit.variableCost>31</cim:GeneratingUnit.variableCost></cim:GeneratingUnit>"
    changes = (mill, mill.replace("EnergyConsumer", "Electrolyser"), ">700<", ">0<", "</cim:GeneratingUnit>", cost_too)
    hypothesis = profiles["SSH"]
    for load in ("Town", "Mill"):
        hypothesis = hypothesis.replace(cim_object(hypothesis, "EnergyConsumer", load), "")
    off = "<cim:Equipment.inService>false</cim:Equipment.inService></cim:SynchronousMachine>"
    hypothesis = hypothesis.replace("</cim:SynchronousMachine>", off, 1)
    grid = read_cgmes(tmp_path, profiles | {"EQ": edited(*changes, text=profiles["EQ"]), "SSH": hypothesis})
    assert "(Mill)" in notes_with(grid, "dropped equipment")
    assert "(L)" in notes_with(grid, "limits of 0")
    assert "(Town)" in notes_with(grid, "SSH")
    assert "(GW)" in notes_with(grid, "inService")
    assert "GW" in notes_with(grid, "variableCost")


def test_cgmes_without_an_operating_point_is_refused(tmp_path, profiles):
    with pytest.raises(InputError, match="SSH"):
        read_cgmes(tmp_path, {name: profiles[name] for name in ("EQ", "TP")})
    with pytest.raises(InputError, match=r"no power for load Town.*SSH"):
        read(network(' p0="300" q0="100"', "", "STEADY_STATE_HYPOTHESIS", "EQUIPMENT"))
