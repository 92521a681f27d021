"""The class of each attribute of PyPSA's components, whether it is static or varies in time."""

from softsplit.cases.formats.fields import NotModelled, Table

_NO_DEFAULT = ()  # only a blank changes nothing
_INFINITE = (float("-inf"), float("inf"))

# A study is of one period with fixed capacities. The reader's note on extendable components covers their costs.
_INVESTMENT = "build_year lifetime capital_cost overnight_cost discount_rate fom_cost n_mod"
_SHADOW_PRICES = "mu_*"
_RAMPS = "p_init ramp_limit_up ramp_limit_down ramp_limit_start_up"
_COMMITMENT = "committable status up_time_before down_time_before min_down_time"
_COMMITMENT_RESULTS = "start_up shut_down"
_SWITCHING = {
    "start_up_cost shut_down_cost": NotModelled("charge for a start or a stop"),
    "min_up_time": NotModelled("keep it from being switched off"),
    "ramp_limit_shut_down": NotModelled("limit its power before a stop", _NO_DEFAULT),
    "p_nom_mod": NotModelled("let its modules be switched one by one"),
}
#: These have an effect in PyPSA only if the component is committable.
IF_COMMITTABLE = (
    "start_up_cost",
    "shut_down_cost",
    "stand_by_cost",
    "min_up_time",
    "ramp_limit_shut_down",
    "p_nom_mod",
)
_ANGLES = {"v_ang_min v_ang_max": NotModelled("limit the angle across it", _INFINITE)}
_BRANCH_RESULTS = "sub_network p0 q0 p1 q1 loss x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff"
_STORED_ENERGY = {
    "marginal_cost_storage": NotModelled("charge for the energy that is kept"),
    "standing_loss": NotModelled("drain the charge over time"),
}


def _capacity(nominal: str) -> str:
    return " ".join(nominal + suffix for suffix in ("", "_extendable", "_opt", "_set", "_min", "_max"))


FIELDS = (
    Table(
        "Bus",
        read="name v_nom x y carrier v_mag_pu_set v_mag_pu_min v_mag_pu_max",
        no_effect="type unit location control generator sub_network p q v_mag_pu v_ang marginal_price "
        "nom_min_* nom_max_*",
    ),
    Table("Load", read="name bus active p_set q_set sign", no_effect="type carrier p q"),
    Table(
        "Generator",
        read=f"name bus active control sign {_capacity('p_nom')} p_min_pu p_max_pu p_set q_set p e_sum_min e_sum_max "
        f"marginal_cost marginal_cost_quadratic stand_by_cost {_COMMITMENT} {_RAMPS}",
        no_effect=f"type carrier efficiency weight {_INVESTMENT} q {_COMMITMENT_RESULTS} {_SHADOW_PRICES}",
        not_modelled=_SWITCHING,
    ),
    Table(
        "StorageUnit",
        read=f"name bus active sign {_capacity('p_nom')} p_min_pu p_max_pu p_set q_set p marginal_cost "
        "marginal_cost_quadratic max_hours state_of_charge_initial state_of_charge_set cyclic_state_of_charge "
        "efficiency_store efficiency_dispatch inflow",
        no_effect=f"type carrier p_nom_mod {_INVESTMENT} state_of_charge_initial_per_period "
        f"cyclic_state_of_charge_per_period q p_dispatch p_store state_of_charge spill {_SHADOW_PRICES}",
        not_modelled={
            "p_dispatch_set p_store_set": NotModelled("fix its discharging or its charging", _NO_DEFAULT),
            "spill_cost": NotModelled("charge for inflow that is spilt"),
            "control": NotModelled("hold a voltage, though not in PyPSA's power flow", "PQ"),
            **_STORED_ENERGY,
        },
    ),
    Table(
        "Store",
        read=f"name bus active sign {_capacity('e_nom')} e_min_pu e_max_pu e_initial e_cyclic e_set p_set q_set p "
        "marginal_cost marginal_cost_quadratic",
        no_effect=f"type carrier e_nom_mod {_INVESTMENT} e_initial_per_period e_cyclic_per_period q e {_SHADOW_PRICES}",
        not_modelled=_STORED_ENERGY,
    ),
    Table(
        "Line",
        read=f"name bus0 bus1 active type length num_parallel x r g b {_capacity('s_nom')} s_max_pu",
        no_effect=f"carrier terrain_factor s_nom_mod {_INVESTMENT} v_nom {_BRANCH_RESULTS} {_SHADOW_PRICES}",
        not_modelled=_ANGLES,
    ),
    Table(
        "LineType",
        read="name f_nom r_per_length x_per_length c_per_length",
        no_effect="i_nom mounting cross_section references",
    ),
    Table(
        "Transformer",
        read=f"name bus0 bus1 active type model num_parallel x r g b {_capacity('s_nom')} s_max_pu tap_ratio tap_side "
        "tap_position phase_shift",
        no_effect=f"s_nom_mod {_INVESTMENT} {_BRANCH_RESULTS} {_SHADOW_PRICES}",
        not_modelled=_ANGLES,
    ),
    Table(
        "TransformerType",
        read="name s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
        no_effect="f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    ),
    Table(
        "Link",
        read=f"name bus* active efficiency {_capacity('p_nom')} p_min_pu p_max_pu p_set p0 {_COMMITMENT} {_RAMPS}",
        # A link with a third bus is refused, so the columns of further ports hold nothing that counts.
        no_effect=f"type carrier length terrain_factor {_INVESTMENT} efficiency[0-9]* delay[0-9]* "
        f"cyclic_delay* p p[1-9]* {_COMMITMENT_RESULTS} {_SHADOW_PRICES}",
        not_modelled={
            "marginal_cost marginal_cost_quadratic stand_by_cost": NotModelled("charge for its use"),
            "delay": NotModelled("deliver its power in a later snapshot"),
            **_SWITCHING,
        },
    ),
    Table(
        "ShuntImpedance",
        read="name bus active g b",
        no_effect="v_nom g_pu b_pu p q",
        not_modelled={"sign": NotModelled("scale its power in PyPSA's linear power flow", -1)},
    ),
    Table("Process", whole=NotModelled("convert energy between buses")),
    Table("GlobalConstraint", whole=NotModelled("limit a total, such as that of emissions")),
    Table("Carrier", no_effect="name co2_emissions color nice_name max_growth max_relative_growth"),
    Table("Shape", no_effect="name geometry component idx type"),
    Table("SubNetwork", no_effect="name carrier slack_bus obj"),
    Table("snapshot_weightings", read="objective stores generators"),
)


def table_of(kind: str) -> Table:
    """The classes of a kind of component. One that is not known is not modelled."""
    known = (table for table in FIELDS if table.name == kind)
    return next(known, Table(kind, whole=NotModelled("do what this release does not know of")))
