"""AC-D: the exact equations, with every load taken as constant power.

Byeon, Ryu and Kim use it to show what ignoring the loads' exponents costs.
"""

from dataclasses import replace

from . import ac_d_e

FORMULATION = replace(
    ac_d_e.FORMULATION,
    name="ac-d",
    summary="Exact AC with constant-power loads (Byeon)",
    simplifications=("constant_power_loads",),
    on_request=True,
)
