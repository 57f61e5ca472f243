"""SDP-D: the semidefinite relaxation of AC-D.

It is CONE-D-E with every load taken as constant power, which leaves no power cones.
"""

from dataclasses import replace

from . import cone_d_e

FORMULATION = replace(
    cone_d_e.FORMULATION,
    name="sdp-d",
    summary="Semidefinite relaxation, with constant-power loads (Byeon)",
    simplifications=("constant_power_loads",),
    on_request=True,
)
