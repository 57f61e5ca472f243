"""LP-D: LP-D-E with every load taken as constant power.

Byeon, Ryu and Kim, Tables III and IV.
"""

from dataclasses import replace

from . import lp_d_e

FORMULATION = replace(
    lp_d_e.FORMULATION,
    name="lp-d",
    summary="LP-D-E with constant-power loads (Byeon)",
    simplifications=("constant_power_loads",),
    on_request=True,
)
