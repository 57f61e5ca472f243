"""Small engineering models of PowerModelsDistribution, laid out as its OpenDSS parser does."""

import json

import numpy as np
from helpers import written

import pyomo_dist as pdist

ABC, ABCN = [1, 2, 3], [1, 2, 3, 4]
KV = 12.47 / 3**0.5
BUS = {"terminals": ABCN, "grounded": [4], "rg": [0], "xg": [0]}
ENDS = {"f_bus": "sub", "t_bus": "a", "f_connections": ABC, "t_connections": ABC}
TWIN = """New Circuit.c basekv=12.47 bus1=sub z1=[0 1e-7] z0=[0 1e-7]
New Line.l bus1=sub bus2=a r1=.5 x1=1 r0=.5 x0=1 c1=0 c0=0
"""


def feeder(*buses, ohm=0.5, **parts):
    """A source at 'sub' and a line to 'a', as in TWIN."""
    source = {"bus": "sub", "connections": ABCN, "vm": [KV] * 3 + [0], "va": [0, -120, 120, 0]}
    model = {
        "data_model": "ENGINEERING",
        "settings": {"vbases_default": {"sub": KV}},
        "bus": dict.fromkeys(("sub", "a", *buses), BUS),
        "voltage_source": {"source": source},
        "line": {"l": ENDS | {"rs": ohm * np.eye(3), "xs": 2 * ohm * np.eye(3)}},
        "load": {"d": load("a", ABCN, [100] * 3)},
    }
    return json.loads(json.dumps(model | parts, default=np.ndarray.tolist))


def load(bus, wires, kw, **fields):
    powers = {"pd_nom": kw, "qd_nom": [x / 2 for x in kw]}
    return {"bus": bus, "connections": wires, **powers, **fields}


def unit(most, **fields):
    ranges = {"pg_lb": [0] * 3, "pg_ub": most, "qg_lb": [0] * 3, "qg_ub": [0] * 3}
    return {"bus": "a", "connections": ABCN, **ranges, **fields}


def opened(model, folder):
    return pdist.load(written(folder, json.dumps(model), "feeder.json"))
