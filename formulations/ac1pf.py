"""AC1PF: the exact equations of each phase on its own, with no mutual impedance.

Inaolaji, Savasci, Paudyal and Kamalasadan's reference for the phase-decoupled models.
"""

from dataclasses import replace

from . import ac_d_e

FORMULATION = replace(
    ac_d_e.FORMULATION,
    name="ac1pf",
    summary="Exact AC of each phase alone (Inaolaji)",
    simplifications=("decoupled",),
    on_request=True,
)
