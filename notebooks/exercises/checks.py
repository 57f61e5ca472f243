"""The self-checks of exercises 1 to 5, under one name.

Each check prints that an answer is right, or raises NotYet with a hint. The expected values come
from solving small networks with the library. A check that takes a function calls it on other data
than the notebook's, so that only a general answer passes.
"""

from answers import NotYet, numbers
from coupling_checks import balanced_impedance, coupled_drop, lindist3flow, rising_phase
from diagnosis import FACTORS, compare
from drop_checks import error_order, lindistflow, line_flows, per_unit
from limit_checks import margin_pu, real_voltage, support_kvar
from load_checks import delta_to_wye, linear_load, saving_pct
from price_checks import hosting_kw, mid_price, price_at

__all__ = [
    "FACTORS",
    "NotYet",
    "balanced_impedance",
    "compare",
    "coupled_drop",
    "delta_to_wye",
    "error_order",
    "hosting_kw",
    "lindist3flow",
    "lindistflow",
    "line_flows",
    "linear_load",
    "margin_pu",
    "mid_price",
    "numbers",
    "per_unit",
    "price_at",
    "real_voltage",
    "rising_phase",
    "saving_pct",
    "support_kvar",
]
