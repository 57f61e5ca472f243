"""LinDistRC: V = U - Z conj(S) / conj(U) on each phase, in rectangular coordinates.

Inaolaji et al., eqs. 14 and 15, with the factor 1 / U that they omit. These are the phasor model's
equations, with their two parts read as those of V itself. A limit on |V| is then quadratic, so its
OPF goes to Ipopt.
"""

from dataclasses import replace

from . import lossless, phasor

FORMULATION = replace(
    phasor.FORMULATION,
    name="lindistrc",
    summary="Linear in rectangular voltages, each phase alone (Inaolaji)",
    reported_voltage=phasor.voltage,
    read=lossless.reader_of(phasor.voltage),
    simplifications=("decoupled",),
    on_request=True,
)
