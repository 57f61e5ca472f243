"""What becomes of each column of a case's matrices, and of each of its other fields.

A column is used, or has no effect on a steady state, or is reported where a row states it.
"""

from ..notes import Notes
from ..records import Record

USED = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS VA BASE_KV VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS",
    "gencost": "MODEL NCOST COST",
}
# Labels, starting values, results, and what only a study of several periods or outages reads.
NO_EFFECT = {
    "bus": "BUS_AREA VM ZONE LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "MBASE APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "STARTUP SHUTDOWN",
}
CAPABILITY, ANGLES = "its capability curve", "its limits on the angle across it"
REPORTED = {
    "gen": {
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX": CAPABILITY,
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q": "its ramp rates",
    },
    "branch": {"RATE_B RATE_C": "its short-term and emergency ratings", "ANGMIN ANGMAX": ANGLES},
}

READ_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "bus_name")
# Other devices, the user's own constraints, costs and variables, and the three-phase prototype.
REFUSED_FIELDS = (
    "dcline storage switch if reserves softlims userfcn user_constraints user_costs "
    "A l u N Cw H fparm z0 zl zu bus3p gen3p load3p line3p xfmr3p shunt3p buslink"
)


def report_columns(notes: Notes, matrix: str, element: str, row: Record) -> None:
    """Report what a row states and is not used. That which runopf would use is warned of too."""
    for columns, what in REPORTED.get(matrix, {}).items():
        sizes = [abs(row.number(column, None) or 0) for column in columns.split()]
        if what == ANGLES:
            sizes = [size for size in sizes if size < 360]
        if any(sizes) and what in (CAPABILITY, ANGLES):
            notes.leave_out(element, what)
        elif any(sizes):
            notes.report(element, "not used", what)
