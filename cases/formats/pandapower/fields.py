"""The class of each table, column, controller and option of pandapower."""

from softsplit.cases.formats.fields import NotModelled, Table, Use

# Labels of pandapower itself, and those that its converters from PowerFactory and CGMES, and SimBench, add.
_LABELS = (
    "name type zone geo description chr_name for_name pf_name pf_converged sernum folder_id substat equipment "
    "line_idx section_idx origin_id origin_class substation subnet voltLvl profile phys_type"
)
_RANGE = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic"
_LOADING = "max_loading_percent max_loading_percent_nminus1 max_loading_nminus1_percent"
_CONDUCTOR = "length_km r_ohm_per_km max_i_ka df parallel in_service"
_TAP = (
    "tap_side tap_neutral tap_pos tap_min tap_max tap_step_percent tap_step_degree tap_changer_type tap_phase_shifter "
    "tap_dependency_table id_characteristic_table tap_dependent_impedance vk*_characteristic"
)
_ZERO_SEQUENCE = "vector_group vk0_* vkr0_* mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm"
_PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service"

#: The columns of a line that only a power flow with `tdpf` uses.
WEATHER = (
    "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius "
    "reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity "
    "r_theta_kelvin_per_mw mc_joule_per_m_k"
)
_HEATING = {
    WEATHER: NotModelled("let the weather and the current heat the conductor"),
    "max_temperature_degree_celsius": NotModelled("limit the conductor's temperature"),
}
_STEPPED_CURVE = {"curve_style": NotModelled("keep the Q limits level between a curve's points", "straightLineYValues")}

#: The tables whose rows are elements of the network. Each is called `net.` and its key there.
ELEMENTS = (
    Table(
        "net.bus",
        read="vn_kv in_service geo min_vm_pu max_vm_pu min_vm_nminus1_pu max_vm_nminus1_pu",
        no_effect=_LABELS.replace(" geo ", " "),
    ),
    Table(
        "net.line",
        read=f"from_bus to_bus {_CONDUCTOR} x_ohm_per_km c_nf_per_km g_us_per_km {_LOADING} "
        "alpha temperature_degree_celsius",
        no_effect=f"{_LABELS} std_type r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
        not_modelled=_HEATING,
    ),
    Table(
        "net.trafo",
        read="hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree std_type "
        f"parallel df in_service {_LOADING} leakage_resistance_ratio_hv leakage_reactance_ratio_hv {_TAP} "
        "tap2_side tap2_neutral tap2_pos tap2_min tap2_max tap2_step_percent tap2_step_degree tap2_changer_type "
        "tap2_phase_shifter",
        no_effect=f"{_LABELS} tap_set_vm_pu oltc pt_percent power_station_unit "
        f"trafo_characteristic_table {_ZERO_SEQUENCE}",
    ),
    Table(
        "net.trafo3w",
        read="hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent "
        "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent loss_side "
        f"shift_mv_degree shift_lv_degree std_type in_service {_LOADING} {_TAP} tap_at_star_point",
        no_effect=f"{_LABELS} {_ZERO_SEQUENCE}",
    ),
    Table(
        "net.impedance",
        read="from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu r_pu x_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        no_effect=f"{_LABELS} rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    Table(
        "net.switch",
        read="bus element et closed z_ohm",
        no_effect=_LABELS,
        not_modelled={"in_ka": NotModelled("limit the current through a switch")},
    ),
    Table(
        "net.ext_grid",
        read="bus vm_pu va_degree slack_weight in_service min_p_mw max_p_mw min_q_mvar max_q_mvar",
        no_effect=f"{_LABELS} s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min",
        not_modelled={"controllable": NotModelled("let an AC OPF choose its voltage")},
    ),
    Table(
        "net.gen",
        read=f"bus p_mw vm_pu scaling slack slack_weight in_service {_RANGE} min_vm_pu max_vm_pu {_CURVE}",
        no_effect=f"{_LABELS} sn_mva vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
        not_modelled=_STEPPED_CURVE,
    ),
    Table(
        "net.sgen",
        read=f"bus p_mw q_mvar scaling in_service {_RANGE} {_CURVE}",
        no_effect=f"{_LABELS} sn_mva current_source k rx generator_type lrc_pu max_ik_ka kappa",
        not_modelled=_STEPPED_CURVE,
    ),
    Table(
        "net.load",
        read=f"bus p_mw q_mvar scaling in_service {_RANGE}",
        no_effect=f"{_LABELS} sn_mva cos_phi",
        not_modelled={"const_z_* const_i_*": NotModelled("make a load depend on its voltage in AC")},
    ),
    Table(
        "net.storage",
        read=f"bus p_mw q_mvar scaling in_service {_RANGE} soc_percent min_e_mwh max_e_mwh",
        no_effect=f"{_LABELS} sn_mva",
    ),
    Table(
        "net.motor",
        read="bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        no_effect=f"{_LABELS} cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    Table("net.asymmetric_load", read=_PHASES, no_effect=f"{_LABELS} sn_*"),
    Table("net.asymmetric_sgen", read=_PHASES, no_effect=f"{_LABELS} sn_* current_source"),
    Table(
        "net.shunt",
        read="bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table in_service",
        no_effect=f"{_LABELS} max_step",
        not_modelled={"scaling": NotModelled("scale a shunt, although pandapower does not", 1)},
    ),
    Table("net.ward", read="bus ps_mw qs_mvar pz_mw qz_mvar in_service", no_effect=_LABELS),
    Table(
        "net.xward",
        read="bus ps_mw qs_mvar pz_mw qz_mvar in_service",
        no_effect=_LABELS,
        not_modelled={
            "vm_pu r_ohm x_ohm": NotModelled("support the voltage in AC, from a source behind an impedance"),
            "slack_weight": NotModelled("give it a share of a distributed slack"),
        },
    ),
    Table(
        "net.dcline",
        read="from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu min_p_mw max_p_mw min_q_from_mvar "
        "max_q_from_mvar min_q_to_mvar max_q_to_mvar in_service",
        no_effect=_LABELS,
        not_modelled={"cost_per_mw": NotModelled("put a price on its power")},
    ),
    Table(
        "net.bus_dc",
        read="vn_kv in_service",
        no_effect=_LABELS,
        not_modelled={"min_vm_pu max_vm_pu": NotModelled("limit a DC voltage", (0, 2))},
    ),
    Table(
        "net.line_dc",
        read=f"from_bus_dc to_bus_dc {_CONDUCTOR} max_loading_percent",
        no_effect=f"{_LABELS} std_type",
        not_modelled={
            "g_us_per_km": NotModelled("add losses to earth"),
            "max_loading_percent_nminus1 max_loading_nminus1_percent": NotModelled("set its limit after an outage"),
            "temperature_degree_celsius alpha": NotModelled("correct its resistance for its temperature", (0, 20)),
            **_HEATING,
        },
    ),
    Table(
        "net.load_dc",
        read="bus_dc p_dc_mw scaling in_service",
        no_effect=_LABELS,
        not_modelled={"controllable": NotModelled("let a DC load move")},
    ),
    Table(
        "net.vsc",
        read="bus bus_dc r_ohm r_dc_ohm pl_dc_mw control_mode_ac control_value_ac control_mode_dc control_value_dc "
        "in_service max_p_mw",
        no_effect=f"{_LABELS} x_ohm",
        not_modelled={
            "controllable": NotModelled("take a converter's controls out of action", True),
            "ref_bus": NotModelled("hold the voltage between two DC buses", None),
        },
    ),
    Table("net.source_dc", whole=NotModelled("feed a DC grid at a fixed voltage")),
    Table("net.vsc_stacked", whole=NotModelled("join an AC bus to two DC poles")),
    Table("net.vsc_bipolar", whole=NotModelled("join an AC bus to two DC poles")),
    Table("net.b2b_vsc", whole=NotModelled("join an AC bus to two DC poles")),
    Table("net.tcsc", whole=NotModelled("join two buses by a controlled reactance")),
    Table("net.svc", whole=NotModelled("hold a voltage in AC")),
    Table("net.ssc", whole=NotModelled("hold a voltage in AC")),
    Table("net.protection", whole=NotModelled("open a switch at too high a current")),
    Table(
        "net.poly_cost",
        read="element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        not_modelled={
            "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2": NotModelled("put a price on reactive power"),
            "redispatch_up_eur_per_mw redispatch_down_eur_per_mw": NotModelled("price a move from the dispatch"),
        },
    ),
    Table(
        "net.pwl_cost",
        read="element et points",
        not_modelled={"power_type": NotModelled("put a price on reactive power", "p")},
    ),
    Table("net.q_capability_curve_table", read="id_q_capability_curve p_mw q_min_mvar q_max_mvar"),
    Table(
        "net.trafo_characteristic_table",
        read="id_characteristic step voltage_ratio angle_deg vk_*percent vkr_*percent",
        no_effect="vk0_* vkr0_*",
    ),
    Table("net.shunt_characteristic_table", read="id_characteristic step p_mw q_mvar"),
    Table("net.measurement", whole=Use.NO_EFFECT),
    Table("net.group", whole=Use.NO_EFFECT),
)

#: Besides its columns, this lists the classes of the objects in the table.
CONTROLLERS = Table(
    "net.controller",
    read="object in_service",
    no_effect="name order level initial_run recycle",
    not_modelled={
        "ConstControl": NotModelled("set values from a time series"),
        "TrafoController ContinuousTapControl DiscreteTapControl VmSetTapControl": NotModelled("move a tap changer"),
        "ShuntController DiscreteShuntController": NotModelled("switch a shunt"),
        "PQController DERController": NotModelled("set a unit's P and Q"),
        "BinarySearchControl DroopControl VDroopControl_local": NotModelled("set the Q of a station's units"),
        "TapDependentImpedance": NotModelled("change an impedance with the tap"),
        "DmrControl": NotModelled("set the current in a metallic return"),
        "BasicCtrl Controller CharacteristicControl": NotModelled("change the network between power flows"),
    },
)

#: A characteristic acts only through the transformer, unit or controller that refers to it.
CHARACTERISTICS = Table("net.characteristic", read="object Characteristic SplineCharacteristic LogSplineCharacteristic")

OPTIONS = Table(
    "net.user_pf_options",
    read="trafo_model trafo_loading trafo3w_losses switch_rx_ratio neglect_open_switch_branches "
    "consider_line_temperature enforce_p_lims enforce_q_lims distributed_slack voltage_depend_loads run_control",
    no_effect="algorithm init init_* max_iteration tolerance_mva numba lightsim2grid use_umfpack permc_spec recycle "
    "v_debug only_v_results check_connectivity mode ac copy_constraints_to_ppc tdpf_delay_s tdpf_update_r_theta",
    not_modelled={
        "calculate_voltage_angles": NotModelled("drop the phase shifts in AC", (True, "auto")),
        "tdpf": NotModelled("let the weather and the current heat the conductors"),
        "delta delta_q": NotModelled("widen the units' limits"),
        "pf_options pf_options_nminus1": NotModelled("set the options of run_contingency"),
    },
)

#: What a network holds besides the tables above. The splines are made from the tables of characteristics.
NETWORK = Table(
    "net",
    read="name sn_mva f_hz std_types res_bus bus_geodata",
    no_effect="_* res_* version format_version converged OPF_converged dtypes line_geodata output_writer "
    "q_capability_characteristic trafo_characteristic_spline shunt_characteristic_spline substation",
    not_modelled={"profiles loadcases": NotModelled("give further operating points")},
)

FIELDS: tuple[Table, ...] = (*ELEMENTS, CONTROLLERS, CHARACTERISTICS, OPTIONS, NETWORK)
