"""The class of every table, extension and import option of pypowsybl, and of what CGMES and UCTE hold beyond them."""

import sys

from softsplit.cases.formats.fields import NotModelled, Table, Use

# Columns that many tables share: where an element is connected, its labels, and the results of a load flow.
_PLACE = "id name voltage_level_id bus_id bus_breaker_bus_id node connected"
_ENDS = "id name voltage_level*_id bus*_id node1 node2 connected1 connected2"
_RESULTS = "fictitious p q i"
_END_RESULTS = "fictitious p1 q1 i1 p2 q2 i2"
_CONTROL = "regulating regulation_mode regulation_value regulated_element_id local_target_v target_q"
_Q_LIMITS = "min_q max_q min_q_at_target_p max_q_at_target_p reactive_limits_kind"
# The same values under another name, or at the output of the last load flow.
_Q_TWINS = "local_target_q min_q_at_p max_q_at_p equivalent_local_target_v regulated_bus_breaker_bus_id"
_TAP_TARGETS = "regulation_mode regulation_value target_* regulated_* regulating_bus_id"
_TAP_RANGE = "solved_tap_position low_tap high_tap step_count"
_NO_LIMIT = (0, 9999, -9999, sys.float_info.max, -sys.float_info.max)
_DC_MODEL = NotModelled("carry power in the detailed DC model")

#: By the name after `get_`.
TABLES = (
    Table("substations", read="id", no_effect="name TSO geo_tags country fictitious"),
    Table(
        "voltage_levels",
        read="id name substation_id nominal_v high_voltage_limit low_voltage_limit topology_kind",
        no_effect="fictitious",
    ),
    Table(
        "buses",
        read="id v_mag v_angle voltage_level_id fictitious_p0 fictitious_q0 synchronous_component",
        no_effect="name connected_component fictitious",
    ),
    Table(
        "bus_breaker_view_buses",
        read="id name voltage_level_id bus_id fictitious_p0 fictitious_q0",
        no_effect="v_mag v_angle connected_component synchronous_component fictitious",
    ),
    Table("busbar_sections", read=_PLACE, no_effect="v angle fictitious"),
    Table(
        "switches",
        read="id name kind open voltage_level_id bus_breaker_bus1_id bus_breaker_bus2_id node1 node2",
        no_effect="retained fictitious",
    ),
    Table("loads", read=f"{_PLACE} p0 q0", no_effect=f"type {_RESULTS}"),
    Table(
        "generators",
        read=f"{_PLACE} target_p min_p max_p {_Q_LIMITS} {_CONTROL} target_v voltage_regulator_on regulated_bus_id "
        "condenser fictitious",
        no_effect=f"energy_source rated_s p q i {_Q_TWINS}",
    ),
    Table(
        "batteries",
        read=f"{_PLACE} target_p min_p max_p {_Q_LIMITS} {_CONTROL}",
        no_effect=f"{_RESULTS} local_target_q min_q_at_p max_q_at_p",
    ),
    Table("reactive_capability_curve_points", read="id num p min_q max_q"),
    Table(
        "static_var_compensators",
        read=f"{_PLACE} b_min b_max {_CONTROL} target_v regulated_bus_id",
        no_effect=f"{_RESULTS} local_target_q regulated_bus_breaker_bus_id",
        not_modelled={"slope": NotModelled("let the voltage droop with the reactive power")},
    ),
    Table(
        "shunt_compensators",
        read=f"{_PLACE} g b model_type section_count",
        no_effect=f"{_RESULTS} max_section_count solved_section_count local_target_v {_TAP_TARGETS}",
        not_modelled={"voltage_regulation_on regulating": NotModelled("switch sections to hold a voltage")},
    ),
    Table("linear_shunt_compensator_sections", read="id g_per_section b_per_section", no_effect="max_section_count"),
    Table("non_linear_shunt_compensator_sections", read="id section g b"),
    Table("lines", read=f"{_ENDS} r x g1 b1 g2 b2 selected_limits_group_*", no_effect=_END_RESULTS),
    Table(
        "2_windings_transformers",
        read=f"{_ENDS} r x g b rated_u1 rated_u2 rated_s rho alpha *_at_current_tap selected_limits_group_*",
        no_effect=_END_RESULTS,
    ),
    Table(
        "3_windings_transformers",
        read=f"{_ENDS} node3 connected3 r1 r2 r3 x1 x2 x3 g1 g2 g3 b1 b2 b3 rated_u* rated_s* rho* alpha* "
        "*_tap_position* *_at_current_tap selected_limits_group_*",
        no_effect=f"{_END_RESULTS} p3 q3 i3",
    ),
    Table(
        "ratio_tap_changers",
        read="id side tap",
        no_effect=f"{_TAP_RANGE} oltc {_TAP_TARGETS}",
        not_modelled={"regulating": NotModelled("move the tap to hold a voltage")},
    ),
    Table(
        "phase_tap_changers",
        read="id side tap oltc",
        no_effect=f"{_TAP_RANGE} {_TAP_TARGETS}",
        not_modelled={"regulating": NotModelled("move the tap to hold or limit a flow")},
    ),
    Table("ratio_tap_changer_steps", read="id position side rho r x g b"),
    Table("phase_tap_changer_steps", read="id position side rho alpha r x g b"),
    Table(
        "loading_limits",
        read="element_id side type acceptable_duration group_name value selected",
        no_effect="element_type name fictitious",
    ),
    Table(
        "boundary_lines",
        read=f"{_PLACE} r x g b p0 q0 paired tie_line_id selected_limits_group",
        no_effect=f"{_RESULTS} boundary_* pairing_key ucte_xnode_code",
    ),
    Table(
        "boundary_lines_generation",
        read="id target_p target_q target_v voltage_regulator_on",
        not_modelled={"min_p max_p": NotModelled("let the exchange with another grid move", _NO_LIMIT)},
    ),
    Table(
        "tie_lines",
        read="id name boundary_line1_id boundary_line2_id connected1 connected2",
        no_effect="dangling_line1_id dangling_line2_id pairing_key ucte_xnode_code fictitious",
    ),
    Table(
        "hvdc_lines",
        read="id name converters_mode target_p max_p nominal_v r converter_station1_id converter_station2_id "
        "connected1 connected2",
        no_effect="fictitious",
    ),
    Table(
        "vsc_converter_stations",
        read=f"{_PLACE} hvdc_line_id loss_factor {_Q_LIMITS} {_CONTROL} target_v voltage_regulator_on regulated_bus_id",
        no_effect=f"{_RESULTS} local_target_q min_q_at_p max_q_at_p regulated_bus_breaker_bus_id",
    ),
    Table("lcc_converter_stations", read=f"{_PLACE} hvdc_line_id power_factor loss_factor", no_effect=_RESULTS),
    Table("voltage_source_converters", whole=_DC_MODEL),
    Table("dc_lines", whole=_DC_MODEL),
    # These only serve the converters and lines of the detailed DC model, which are named.
    *(Table(name, whole=Use.NO_EFFECT) for name in ("dc_nodes", "dc_buses", "dc_switches", "dc_grounds")),
    Table("droop_curve_segments", whole=NotModelled("tie a converter's power to the DC voltage")),
    Table("grounds", whole=NotModelled("earth a bus")),
    Table("voltage_angle_limits", whole=NotModelled("limit the angle between two buses")),
    Table("overload_management_systems", whole=NotModelled("switch by themselves on an overload")),
    Table("overload_management_systems_trippings", whole=Use.NO_EFFECT),  # their systems are named
    Table(
        "areas",
        no_effect="id name area_type interchange ac_interchange dc_interchange fictitious",
        not_modelled={"interchange_target": NotModelled("hold an area's exchange", ())},
    ),
    *(Table(name, whole=Use.NO_EFFECT) for name in ("areas_boundaries", "areas_voltage_levels", "aliases")),
    Table("elements_properties", read="id key value", no_effect="type"),
    # Other views of the tables above, and their former names.
    *(
        Table(name, whole=Use.READ)
        for name in (
            *("identifiables", "injections", "branches", "terminals", "sub_networks"),
            *("operational_limits", "dangling_lines", "dangling_lines_generation"),
        )
    ),
)

#: What only a saved network shows, by its key in JIIDM.
SERIALISED = (
    Table("lineCommutatedConverters", whole=_DC_MODEL),
    Table(
        "loads",
        not_modelled={"zipModel exponentialModel": NotModelled("make a load depend on the voltage")},
        whole=Use.READ,
    ),
)

_CLOCK = NotModelled("shift the phase in steps of 30°")
_OUTAGE = NotModelled("mark an element as out of service, which here only its switches do")
_LABELS_AND_OTHER_STUDIES = """
    baseVoltageMapping busbarSectionPosition cgmesBoundaryLineBoundaryNode cgmesLineBoundaryNode cgmesMetadataModels
    cgmesTapChangers cimCharacteristics detail entsoeArea entsoeCategory generatorConnectionLevel linePosition position
    referenceTerminals voltageLevelLoadCharacteristics
    batteryShortCircuit generatorShortCircuit identifiableShortCircuit lineCouplings
    generatorFortescue lineFortescue threeWindingsTransformerFortescue twoWindingsTransformerFortescue
    branchObservability discreteMeasurements injectionObservability measurements observabilityArea
    threeWindingsTransformerToBeEstimated twoWindingsTransformerToBeEstimated
    synchronizedGeneratorProperties synchronousGeneratorProperties
"""
EXTENSIONS = (
    Table("hvdcOperatorActivePowerRange", read="id opr_from_cs1_to_cs2 opr_from_cs2_to_cs1"),
    Table("slackTerminal", read="voltage_level_id element_id bus_id"),
    Table("substationPosition", read="id latitude longitude"),
    Table("voltageRegulation", whole=Use.READ),  # pypowsybl turns it into a battery's own columns
    Table("referencePriorities", no_effect="id priority"),  # they only say where the angle is 0
    Table(
        "activePowerControl",
        no_effect="id",
        not_modelled={
            "participate": NotModelled("keep a unit from balancing", True),
            "droop participation_factor": NotModelled("set a unit's share of an imbalance"),
            "min_target_p max_target_p": NotModelled("limit how far a unit balances", ()),
        },
    ),
    Table(
        "hvdcAngleDroopActivePowerControl",
        no_effect="id droop p0",
        not_modelled={"enabled": NotModelled("make an HVDC line follow the angles, like an AC line")},
    ),
    Table(
        "standbyAutomaton",
        no_effect="id *_voltage_threshold *_voltage_setpoint",
        not_modelled={
            "standby": NotModelled("keep a compensator idle within a voltage band"),
            "b0": NotModelled("add a fixed susceptance to a compensator"),
        },
    ),
    Table(
        "coordinatedReactiveControl",
        no_effect="generator_id",
        not_modelled={"q_percent": NotModelled("share reactive power among units", (0, 100))},
    ),
    Table("twoWindingsTransformerPhaseAngleClock", no_effect="id", not_modelled={"phase_angle_clock": _CLOCK}),
    Table("threeWindingsTransformerPhaseAngleClock", no_effect="id", not_modelled={"phase_angle_clock_leg*": _CLOCK}),
    Table("secondaryVoltageControl", whole=NotModelled("hold the voltage of pilot buses")),
    Table("generatorRemoteReactivePowerControl", whole=NotModelled("hold the reactive power of another element")),
    Table("voltagePerReactivePowerControl", whole=NotModelled("let the voltage droop with the reactive power")),
    Table("startup", whole=NotModelled("give a unit's costs and planned output")),
    Table("manualFrequencyRestorationReserve", whole=NotModelled("hold a reserve")),
    Table("loadAsymmetrical", whole=NotModelled("load the phases unequally")),
    Table("cgmesControlAreas", whole=NotModelled("hold an area's exchange")),
    Table("operatingStatus", whole=_OUTAGE),
    Table("branchStatus", whole=_OUTAGE),
    *(Table(name, whole=Use.NO_EFFECT) for name in _LABELS_AND_OTHER_STUDIES.split()),
)


def _iidm(prefix: str, options: str) -> str:
    return " ".join(f"iidm.import.{prefix}{option}" for option in options.split())


#: Every option stays at pypowsybl's default. With others, load the network there and pass it as the case.
OPTIONS = (
    Table(
        "XIIDM options",
        no_effect=_iidm("", "xml.throw-exception-if-extension-not-found minimal-validation-level"),
        not_modelled={
            _iidm("xml.", "included.extensions excluded.extensions"): NotModelled("leave out extensions"),
            _iidm("xml.", "with-automation-systems"): NotModelled("leave out automation systems", "true"),
            _iidm("xml.", "missing-permanent-limit-percentage"): NotModelled("lower a made-up limit", "100.0"),
            _iidm("", "repair-invalid-reactive-curve-limits"): NotModelled("swap a curve's limits", "false"),
            _iidm("", "only-selected-operational-limits-groups"): NotModelled("leave out groups of limits", "false"),
        },
    ),
    Table(
        "CGMES options",
        read=_iidm("cgmes.", "boundary-location"),
        no_effect=_iidm(
            "cgmes.",
            "ensure-id-alias-unicity naming-strategy powsybl-triplestore source-for-iidm-id store-cgmes-* "
            "decode-escaped-identifiers cgm-with-subnetworks* create-fictitious-voltage-level-for-every-node "
            "use-previous-values-during-update",
        ),
        not_modelled={
            _iidm("cgmes.", "convert-boundary"): NotModelled("make buses of the boundary nodes", "false"),
            _iidm("cgmes.", "convert-sv-injections"): NotModelled("leave out the solution's injections", "true"),
            _iidm("cgmes.", "create-busbar-section-for-every-connectivity-node import-node-breaker-as-bus-breaker"): (
                NotModelled("give other bus-bars", "false")
            ),
            _iidm("cgmes.", "create-fictitious-switches-for-disconnected-terminals-mode"): (
                NotModelled("connect disconnected terminals", "ALWAYS")
            ),
            _iidm("cgmes.", "disconnect-boundary-line-if-boundary-side-is-disconnected"): (
                NotModelled("keep a line that is open at the boundary", "true")
            ),
            _iidm("cgmes.", "missing-permanent-limit-percentage"): NotModelled("lower a made-up limit", "100.0"),
            _iidm("cgmes.", "use-detailed-dc-model"): NotModelled("give DC nodes, and no HVDC lines", "false"),
            _iidm("cgmes.", "post-processors"): NotModelled("add or remove data after the import", "[]"),
            _iidm("cgmes.", "import-control-areas create-active-power-control-extension"): (
                NotModelled("leave out data that get a warning", "true")
            ),
            _iidm("cgmes.", "remove-properties-and-aliases-after-import silence-frequent-issues-warnings"): (
                NotModelled("hide what the importer drops", "false")
            ),
        },
    ),
    Table(
        "UCTE options",
        no_effect="ucte.import.create-areas ucte.import.areas-dc-xnodes",
        not_modelled={
            "ucte.import.combine-phase-angle-regulation": NotModelled("combine a transformer's two taps", "false")
        },
    ),
    Table(
        "PSS/E options",
        not_modelled={
            "psse.import.ignore-base-voltage": NotModelled("put every bus at 1 kV", "false"),
            "psse.import.ignore-node-breaker-topology": NotModelled("leave out the substations' switches", "false"),
        },
    ),
)

#: What the importer passes over in the files themselves.
CGMES = Table(
    "CGMES",
    not_modelled={
        "GeneratingUnit.variableCost GeneratingUnit.startupCost": NotModelled("give a unit's costs"),
        "GeneratingUnit.maxEconomicP GeneratingUnit.minEconomicP": NotModelled("narrow a unit's range"),
    },
    whole=Use.READ,
)
UCTE_TAP_TABLES = Table("UCTE's ##TT", whole=NotModelled("give a transformer's impedance and ratio at each tap"))

FIELDS = (*TABLES, *SERIALISED, *EXTENSIONS, *OPTIONS, CGMES, UCTE_TAP_TABLES)
