"""What becomes of each column of the tables that are imported, and of each option of runpp.

A column is used, or has no effect on a steady state, or is reported where a row states it, or is
refused at the values that have no model. So that nothing is lost, any cell that the import did not
read is reported too, unless its column is known to have no effect.
"""

from typing import NamedTuple

from ..notes import Notes
from ..records import Record


class Account(NamedTuple):
    """The names of a table's columns, parted by spaces."""

    used: str
    no_effect: str = ""  # labels, and data for short circuits or for options that are refused
    reported: str = ""
    refused: str = ""


LABELS = "name std_type type zone description geo in_service"
RANGES = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
CAPABILITY = "reactive_capability_curve id_q_capability_characteristic"
BY_PHASE = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
SIZES = "sn_mva sn_a_mva sn_b_mva sn_c_mva"
WARD = "bus ps_mw qs_mvar pz_mw qz_mvar"
TAP = "tap_side tap_neutral tap_min tap_max tap_step_percent tap_pos tap_changer_type"
WINDINGS = f"hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent {TAP}"
WINDINGS += " tap_dependency_table id_characteristic_table"
UNMODELLED_TAPS = "tap_step_degree tap_phase_shifter tap_dependent_impedance"
WEATHER = (
    "alpha temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree emissivity "
    "conductor_outer_diameter_m air_temperature_degree_celsius "
    "reference_temperature_degree_celsius "
    "solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k"
)


def _sides(*patterns: str) -> str:
    return " ".join(one.format(side) for one in patterns for side in ("hv", "mv", "lv"))


ACCOUNTS = {
    "bus": Account("vn_kv min_vm_pu max_vm_pu"),
    "ext_grid": Account(
        f"bus vm_pu va_degree {RANGES} s_sc_max_mva rx_max x0x_max r0x0_max",
        "s_sc_min_mva rx_min x0x_min r0x0_min slack_weight",
    ),
    "gen": Account(
        f"bus p_mw vm_pu scaling slack min_vm_pu max_vm_pu {RANGES} {CAPABILITY}",
        "vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent slack_weight curve_style",
        reported="sn_mva",
    ),
    "sgen": Account(
        f"bus p_mw q_mvar scaling sn_mva {RANGES} {CAPABILITY}",
        "k rx generator_type lrc_pu max_ik_ka kappa current_source curve_style",
    ),
    "asymmetric_sgen": Account(BY_PHASE, f"{SIZES} current_source"),
    "storage": Account(f"bus p_mw q_mvar scaling sn_mva soc_percent min_e_mwh max_e_mwh {RANGES}"),
    "load": Account(
        f"bus p_mw q_mvar scaling {RANGES} const_z_percent const_i_percent "
        "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
        "sn_mva",
    ),
    "asymmetric_load": Account(BY_PHASE, SIZES),
    "motor": Account(
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": Account(
        "bus p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table"
    ),
    "ward": Account(WARD),
    "xward": Account(f"{WARD} r_ohm x_ohm vm_pu", "slack_weight"),
    "line": Account(
        "from_bus to_bus length_km parallel df max_i_ka max_loading_percent r_ohm_per_km "
        "x_ohm_per_km c_nf_per_km g_us_per_km r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
        f"endtemp_degree {WEATHER}",
        reported="g0_us_per_km",
    ),
    "impedance": Account(
        "from_bus to_bus sn_mva rft_pu xft_pu rft0_pu xft0_pu gf_pu bf_pu gt_pu bt_pu",
        reported="gf0_pu bf0_pu gt0_pu bt0_pu",
        refused="rtf_pu xtf_pu rtf0_pu xtf0_pu",
    ),
    "trafo": Account(
        f"{WINDINGS} {TAP.replace('tap', 'tap2')} sn_mva vk_percent vkr_percent shift_degree df "
        "parallel vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial rn_ohm "
        "xn_ohm leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        "oltc power_station_unit pt_percent k_st",
        refused=f"{UNMODELLED_TAPS} tap2_step_degree tap2_phase_shifter",
    ),
    "trafo3w": Account(
        f"{WINDINGS} mv_bus vn_mv_kv shift_mv_degree shift_lv_degree tap_at_star_point loss_side "
        f"vector_group {_sides('sn_{}_mva', 'vk_{}_percent', 'vkr_{}_percent')}",
        reported=f"vk0_x vkr0_x {_sides('vk0_{}_percent', 'vkr0_{}_percent')}",
        refused=UNMODELLED_TAPS,
    ),
    "switch": Account("bus element et closed z_ohm in_ka"),
    "poly_cost": Account(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        reported="cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 "
        "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    ),
    "pwl_cost": Account("element et points power_type"),
}
IDLE = {table: {*LABELS.split(), *one.no_effect.split()} for table, one in ACCOUNTS.items()}

# The options of runpp that change its equations, each with the values that are modelled.
OPTIONS: dict[str, tuple[object, ...]] = {
    "trafo_model": ("t",),
    "trafo3w_losses": ("hv", "mv", "lv"),
    "voltage_depend_loads": (True, False),
    "consider_line_temperature": (False,),
    "tdpf": (False,),
    "distributed_slack": (False,),
    "enforce_p_lims": (False,),
    "neglect_open_switch_branches": (False,),
}


def check_options(notes: Notes, stated: Record) -> None:
    """Refuse the options that have no model. Any others but switch_rx_ratio steer the solver."""
    for option, modelled in OPTIONS.items():
        if (value := stated.get(option, modelled[0])) not in modelled:
            notes.refuse(f"the option {option}", f"pyomo-dist has no model of {value!r}")
    for option in ("enforce_q_lims", "calculate_voltage_angles"):
        if stated.get(option, True) is False:
            notes.leave_out("user_pf_options", f"{option}=False")
