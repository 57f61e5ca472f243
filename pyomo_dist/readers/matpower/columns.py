"""MATPOWER's names for the columns of its matrices, which count from 1."""


def _numbered(names: str) -> dict[str, int]:
    return {name: i for i, name in enumerate(names.split(), 1)}


BUS_TYPES = _numbered("PQ PV REF NONE")
BUS = _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_FLOWS = "PF QF PT QT MU_SF MU_ST"
BRANCH = _numbered(f"{_BRANCH} ANGMIN ANGMAX {_FLOWS} MU_ANGMIN MU_ANGMAX")
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_CURVE = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_DUALS = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
GEN = _numbered(f"{_GEN} {_CURVE} {_DUALS}")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")

CONSTANTS = BUS_TYPES | BUS | BRANCH | GEN | COST_MODELS | COST
# What each function returns, in its order, which is not always that of the columns.
RETURNED = {
    "idx_bus": [*BUS_TYPES, *BUS],
    "idx_brch": f"{_BRANCH} {_FLOWS} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX".split(),
    "idx_gen": f"{_GEN} {_DUALS} {_CURVE}".split(),
    "idx_cost": [*COST_MODELS, *COST],
}
