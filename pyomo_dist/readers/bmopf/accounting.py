"""What becomes of each field of the format.

A field is used, or has no effect on a steady state, or is reported, or is refused. One that is in
no account is refused too, as it may be a limit. The fields are those of the task force's drafts up
to 0.2.0, and those that BMOPFTools.jl adds.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ...errors import MOST_FAULTS_SHOWN, unknown
from ..notes import Notes

ENTRY = re.compile(r"(.+)_(\d+)_(\d+)")  # of a matrix, such as R_series_1_2
SPELLINGS = {  # of other drafts
    "inverter": "ibr",
    "energy_cost_rate": "cost",
    "v_ref_from": "v_nom_from",
    "v_ref_to": "v_nom_to",
    "voltage_ref": "voltage_aggregation",
    "tap": "tap_ratio",
    "tap_min": "tap_ratio_min",
    "tap_max": "tap_ratio_max",
}
DC = "dc_bus dc_branch dc_grounding dc_load dc_source"
DC_PORT = "dc_terminal_map dc_control dc_v_set dc_p_ref dc_droop dc_deadband dc_link_coupled"
SEQUENCES = "vpos_min vpos_max vneg_max vzero_max vsym_min vsym_max"
ANGLES = "va_diff_min va_diff_max"
FILTER = "r_filter x_filter b_filter_shunt"
REASONS = {
    f"{DC} {DC_PORT}": "DC networks and links have no model",
    SEQUENCES: "a bus has no limit on a sequence voltage; unbalance_max_pct is the nearest",
    ANGLES: "angles have no limits",
    "grid_forming": "make the unit a voltage_source",
    "p_min_for_q p_min_for_q_max": "a curve's kvar do not depend on the unit's kW",
    "time_series": "only the powers of loads, generators and inverters follow a series",
    FILTER: "the unit's powers and limits are those at its bus",
    "s_rating": "the rating of a general transformer's winding is no limit",
}
REASON_FOR = {name: reason for names, reason in REASONS.items() for name in names.split()}


@dataclass(frozen=True)
class Account:
    """The names of a kind's fields, parted by spaces. `G_i_j` stands for a matrix's entries."""

    used: str
    no_effect: str = ""
    reported: str = ""
    refused: str = ""  # unless false or empty

    @cached_property
    def treatments(self) -> dict[str, str]:
        """What becomes of each field."""
        kinds = "used", "no_effect", "reported", "refused"
        return {name: kind for kind in kinds for name in getattr(self, kind).split()}


PLACE = "bus terminal_map"
ENDS = "bus_from bus_to terminal_map_from terminal_map_to"
POWERS = "p_min p_max q_min q_max cost"
SECTION = "R_series_i_j X_series_i_j G_from_i_j B_from_i_j G_to_i_j B_to_i_j i_max s_max"
TAPS = "tap_ratio tap_ratio_min tap_ratio_max"
CORE = "s_rating g_no_load b_no_load no_load_shunt"
TWO_SIDES = (
    f"{ENDS} {TAPS} {CORE} r_series_from x_series_from r_series_to x_series_to i_max_from i_max_to"
)
ISOLATING = (
    f"{TWO_SIDES} v_nom_from v_nom_to r_neutral_from x_neutral_from r_neutral_to x_neutral_to"
)
ACCOUNTS = {
    "case": Account(
        used="name meta extras terminal_conventions bus linecode line switch transformer shunt "
        "voltage_source capacitor load generator ibr control_profile time_series",
        no_effect="wire_data line_geometry",  # from which the linecodes were worked out
        refused=DC,
    ),
    "terminal_conventions": Account(used="phase neutral earth"),
    "bus": Account(
        used="terminal_names neutral_terminal perfectly_grounded_terminals v_min v_max vn_max "
        "vpn_min vpn_max vpp_min vpp_max longitude latitude",
        no_effect="v_declared",
        refused=f"{SEQUENCES} {ANGLES} time_series",
    ),
    "voltage_source": Account(
        used=f"{PLACE} {POWERS} v_magnitude v_angle configuration", refused="time_series"
    ),
    "linecode": Account(
        used=SECTION, no_effect="source line_geometry derivation", refused="time_series"
    ),
    "line": Account(used=f"{ENDS} {SECTION} length linecode", refused=f"{ANGLES} time_series"),
    "switch": Account(used=f"{ENDS} open_switch i_max s_max", refused="time_series"),
    "shunt": Account(used=f"{PLACE} G_i_j B_i_j", refused="time_series"),
    "capacitor": Account(used=f"{PLACE} configuration q_rated v_nom", refused="time_series"),
    "load": Account(
        used=f"{PLACE} configuration p_nom q_nom model v_nom alpha_z alpha_i alpha_p beta_z "
        "beta_i beta_p gamma_p gamma_q time_series"
    ),
    "generator": Account(used=f"{PLACE} {POWERS} configuration s_max i_max time_series"),
    "ibr": Account(
        used=f"{PLACE} {POWERS} topology prime_mover s_max i_max p_avail control_profile "
        "voltage_aggregation time_series",
        no_effect="p_dc_min p_dc_max v_ref_internal",  # but with what is refused
        reported=FILTER,
        refused=f"dc_bus {DC_PORT} grid_forming",
    ),
    "control_profile": Account(used="volt_var volt_watt power_factor"),
    "volt_var": Account(
        used="voltage_reference breakpoints q_limits q_unit q_ref",
        refused="p_min_for_q p_min_for_q_max",
    ),
    "volt_watt": Account(used="voltage_reference breakpoints p_limits p_unit p_ref"),
    "power_factor": Account(used="pf"),
    "time_series": Account(used="values time", no_effect="description"),
    "transformer": Account(
        used="single_phase center_tap wye_delta delta_wye single_phase_autotransformer "
        "open_delta_regulator n_winding"
    ),
    "single_phase": Account(used=ISOLATING, refused="time_series"),
    "center_tap": Account(used=ISOLATING, refused="time_series"),
    "wye_delta": Account(used=f"{ISOLATING} r_series x_series", refused="time_series"),
    "delta_wye": Account(used=f"{ISOLATING} r_series x_series", refused="time_series"),
    "single_phase_autotransformer": Account(
        used=f"{TWO_SIDES} regulator_type", refused="time_series"
    ),
    "open_delta_regulator": Account(
        used=f"{TWO_SIDES} regulator_type connection", refused="time_series"
    ),
    "n_winding": Account(used=f"{CORE} windings x_sc", refused="time_series"),
    "winding": Account(
        used=f"{PLACE} {TAPS} v_nom configuration r_winding delta_roll i_max r_neutral x_neutral",
        reported="s_rating",
    ),
    "no_load_shunt": Account(used="winding g b"),
}


def account_for(notes: Notes, kind: str, label: str, fields: Mapping[str, object]) -> None:
    """Report or refuse each of an element's fields that is not used and may matter."""
    treatments = ACCOUNTS[kind].treatments
    for name, value in fields.items():
        treatment = treatments.get(ENTRY.sub(r"\1_i_j", name))
        if name.startswith("_"):
            notes.report(label, "not used", f"its {name}, which a tool keeps for itself")
        elif treatment is None:
            notes.refuse(
                label, _unknown(name, treatments, hint=len(notes.refusals) < MOST_FAULTS_SHOWN)
            )
        elif value is False or value in ([], {}):
            continue
        elif treatment == "reported":
            notes.report(label, "not used", f"its {name}: {REASON_FOR[name]}")
        elif treatment == "refused":
            notes.refuse(f"{name} of {label}", REASON_FOR[name])


def _unknown(name: str, known: Iterable[str], hint: bool) -> str:
    """Hints take time, and only the first faults are shown."""
    return unknown("field", name, known) if hint else f"unknown field {name!r}"
