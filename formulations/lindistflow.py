"""LinDistFlow: w_from - w_to = 2 (r P + x Q) on each phase, with lossless flows.

M. Baran and F. Wu's linear model. It is LinDist3Flow with no mutual impedance.
"""

from dataclasses import replace

from . import lindist3flow

FORMULATION = replace(
    lindist3flow.FORMULATION,
    name="lindistflow",
    summary="Linear in squared magnitudes, each phase alone (Inaolaji)",
    simplifications=("decoupled",),
    on_request=True,
)
