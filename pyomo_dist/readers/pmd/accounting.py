"""What becomes of each field of the engineering model.

The fields are those of PowerModelsDistribution 0.16's manual and source. Any other is reported.
"""

from typing import NamedTuple

from ..notes import Notes
from .model import Component


class Account(NamedTuple):
    """The names of a component's fields, parted by spaces."""

    used: str
    no_effect: str = ""  # on a steady state: labels, starting values, what the tool never reads
    reported: str = ""
    refused: str = ""  # at the values that change the answer


LABELS = "name source_id dss"
ENDS = "status f_bus t_bus f_connections t_connections"
SECTION = "linecode length rs xs b_fr b_to cm_ub sm_ub"
SHORT_TERM_RATINGS = "cm_ub_b cm_ub_c sm_ub_b sm_ub_c"
DEVICE = "status bus connections configuration"
DISPATCH = "pg_lb pg_ub qg_lb qg_ub cost_pg_model cost_pg_parameters"
GENERATOR = Account(
    used=f"{DEVICE} pg qg {DISPATCH} time_series", no_effect="vg phases", refused="control_mode"
)

ACCOUNTS = {
    "the": Account(
        used="is_kron_reduced is_projected",
        no_effect="files conductor_ids dss_options",
        reported="time_elapsed",
        refused="data_model per_unit multinetwork nw",
    ),
    "settings": Account(
        used="voltage_scale_factor power_scale_factor base_frequency vbases_default",
        no_effect="sbase_default base_bus",
    ),
    "bus": Account(
        used="status terminals grounded rg xg phases neutral lon lat "
        "vm_lb vm_ub vm_pn_lb vm_pn_ub vm_pair_lb vm_pair_ub vm_ng_ub",
        no_effect="vm_start va_start vr_start vi_start vbase",
        reported="vm va vm_pp_lb vm_pp_ub vuf_ub",
        refused="time_series",
    ),
    "voltage_source": Account(
        used=f"status bus connections vm va rs xs {DISPATCH}",
        no_effect="pg qg",
        reported="vm_lb vm_ub vm_pair_lb vm_pair_ub",
        refused="configuration control_mode time_series",
    ),
    "line": Account(
        used=f"{ENDS} {SECTION}",
        no_effect="n_conductors",
        reported=f"vad_lb vad_ub {SHORT_TERM_RATINGS}",
        refused="g_fr g_to time_series",
    ),
    "switch": Account(
        used=f"{ENDS} {SECTION} state dispatchable",
        no_effect="n_conductors",
        reported=f"vad_lb vad_ub {SHORT_TERM_RATINGS}",
        refused="g_fr g_to time_series",
    ),
    "transformer": Account(
        used=f"{DEVICE} xfmrcode polarity vm_nom sm_nom sm_ub xsc rw cmag noloadloss "
        "tm_nom tm_set tm_fix tm_lb tm_ub tm_step controls",
        no_effect="bank",
        reported="cm_ub",
        refused="f_bus t_bus f_connections t_connections time_series",
    ),
    "shunt": Account(
        used="status bus connections gs bs",
        no_effect="configuration model dispatchable",
        reported="controls",
        refused="time_series",
    ),
    "load": Account(
        used=f"{DEVICE} model pd_nom qd_nom vm_nom pd_exp qd_exp zipv time_series",
        no_effect="dispatchable",
    ),
    "generator": GENERATOR,
    "solar": GENERATOR,
    "storage": Account(
        used=f"{DEVICE} ps qs energy energy_ub charge_ub discharge_ub sm_ub qs_lb qs_ub "
        "charge_efficiency discharge_efficiency",
        reported="cm_ub rs xs pex qex",
        refused="control_mode time_series",
    ),
    "time_series": Account(used="time values offset replace"),
}


def account_for(notes: Notes, one: Component) -> None:
    """Report each field that says something and is not in the tables."""
    account = ACCOUNTS[one.kind]
    settled = f"{LABELS} {account.used} {account.no_effect} {account.refused}".split()
    for name, value in one.fields.items():
        if name not in settled and not _is_idle(value, name.endswith(("_lb", "_ub"))):
            notes.report(one.label, "not used", f"its {name}")
    if "time_series" in account.refused.split() and one.get("time_series", None):
        notes.refuse(one.label, "it has a time_series")


def _is_idle(value: object, is_bound: bool) -> bool:
    """Whether a value is empty, or all null, or all zero where that is no bound."""
    values = value if isinstance(value, list) else [value]
    return all(x is None if is_bound else not x for x in values)
