"""LinDistSimp: |V_from| - |V_to| = (r P + x Q) / |U| on each phase, with lossless flows.

Inaolaji et al., eq. 18, with the factor 1 / |U| that it omits. These are LinDistFlow's equations
with w read as the tangent of |V|^2, so that |V| = (|U| + w / |U|) / 2.
"""

from dataclasses import replace

from . import lindistflow, lossless

FORMULATION = replace(
    lindistflow.FORMULATION,
    name="lindistsimp",
    summary="Linear in magnitudes, each phase alone (Inaolaji)",
    reported_voltage=lossless.in_phase,
    read=lossless.reader_of(lossless.in_phase),
)
