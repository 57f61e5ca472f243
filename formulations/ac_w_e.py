"""AC-W-E: the exact equations, with every delta load moved to wye.

Byeon, Ryu and Kim use it to show what ignoring delta connections costs.
"""

from dataclasses import replace

from . import ac_d_e

FORMULATION = replace(
    ac_d_e.FORMULATION,
    name="ac-w-e",
    summary="Exact AC with delta loads as wye (Byeon)",
    simplifications=("wye_loads",),
    on_request=True,
)
