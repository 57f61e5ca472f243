"""Each field of PowerModelsDistribution's engineering model does what its account says."""

import json

import numpy as np
import pytest
from pmd_models import ABC, ABCN, ENDS, feeder, load, unit

import pyomo_dist as pdist
from pyomo_dist.readers.pmd.accounting import ACCOUNTS, LABELS
from pyomo_dist.readers.pmd.reader import read_pmd

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")

# The tables of the manual of version 0.16, with a code's fields under what uses the code.
BRANCH = "f_bus t_bus f_connections t_connections status"
NODE = "bus connections status time_series"
UNIT = f"{NODE} configuration pg_lb pg_ub qg_lb qg_ub pg qg cost_pg_model cost_pg_parameters"
MANUAL = {
    "the": "name data_model",
    "settings": "voltage_scale_factor power_scale_factor vbases_default sbase_default "
    "base_frequency",
    "bus": "terminals vm_lb vm_ub vm_pair_ub vm_pair_lb grounded rg xg vm va status time_series "
    "phases neutral vm_pn_lb vm_pn_ub vm_pp_lb vm_pp_ub vm_ng_ub",
    "line": f"{BRANCH} linecode rs xs g_fr b_fr g_to b_to length cm_ub sm_ub vad_lb vad_ub",
    "transformer": f"{BRANCH} bus connections configuration xfmrcode xsc rw cmag noloadloss tm_nom "
    "tm_ub tm_lb tm_set tm_fix polarity vm_nom sm_nom sm_ub controls",
    "switch": f"{BRANCH} cm_ub sm_ub linecode rs xs dispatchable state",
    "shunt": f"{NODE} gs bs model dispatchable controls",
    "load": f"{NODE} configuration model pd_nom qd_nom vm_nom dispatchable pd_exp qd_exp zipv",
    "generator": f"{UNIT} vg control_mode",
    "solar": UNIT,
    "storage": f"{NODE} configuration energy energy_ub charge_ub discharge_ub sm_ub cm_ub "
    "charge_efficiency discharge_efficiency qs_ub qs_lb rs xs pex qex ps qs",
    "voltage_source": f"{NODE} configuration vm va rs xs",
    "time_series": "time values offset replace",
}
MATRIX, OTHER = (3 * np.eye(3)).tolist(), [2, 3, 1]

# Another value for each field, by 'kind.field' or by field. Any other gets 0.75.
EDITS = {
    "status": "DISABLED",
    "state": "OPEN",
    "dispatchable": "NO",
    "configuration": "DELTA",
    "control_mode": "ISOCHRONOUS",
    "voltage_source.control_mode": "FREQUENCYDROOP",
    "data_model": "MATHEMATICAL",
    "time_series": {"pg": "day"},
    "load.time_series": {"qd_nom": "day"},
    "vbases_default": {"sub": 7},
    "transformer.bus": ["sub", "b"],
    "transformer.connections": [ABCN, [*OTHER, 4]],
    "transformer.configuration": ["DELTA", "WYE"],
    "connections": [*OTHER, 4],
    "shunt.connections": OTHER,
    "terminals": [3],
    "bus.phases": [3],
    "neutral": 1,
    "grounded": [3],
    "vm_lb": 7,
    "vm_pn_lb": 7,
    "vm_ub": 7.3,
    "vm_pn_ub": 7.3,
    "vm_pair_lb": [[1, 4, 7]],
    "vm_pair_ub": [[1, 4, 7.3]],
    "linecode": "other",
    "xfmrcode": "other",
    "polarity": [1, -1],
    "tm_fix": [[True] * 3] * 2,
    "controls": {"vreg": [[0] * 3, [122] * 3]},
    "model": "CURRENT",
    "zipv": [0, 1, 0, 0, 1, 0, 0],
    "cost_pg_model": 1,
    "cost_pg_parameters": [7, 0],
    "qg_lb": -1,
    "time": [0, 2],
    "values": [1, 3],
}
EDITS |= dict.fromkeys(["bus", "f_bus", "t_bus"], "b")
EDITS |= dict.fromkeys(["f_connections", "t_connections"], OTHER)
EDITS |= dict.fromkeys(["rs", "xs", "gs", "bs", "g_fr", "g_to", "b_fr", "b_to"], MATRIX)
EDITS |= dict.fromkeys(["tm_set", "tm_lb", "tm_ub", "tm_step"], [[0.95] * 3] * 2)
EDITS |= dict.fromkeys(["is_kron_reduced", "is_projected", "per_unit", "multinetwork"], True)
EDITS |= {"replace": True}
# What else must be so for a field to matter.
SETTINGS = {
    "pd_exp": {"model": "EXPONENTIAL"},
    "qd_exp": {"model": "EXPONENTIAL"},
    "zipv": {"model": "ZIP", "zipv": [1, 0, 0, 1, 0, 0, 0]},
    "cost_pg_model": {"cost_pg_parameters": [0, 0, 2, 9]},
    "configuration": {"connections": ABC},
    "voltage_source.configuration": {},
    "transformer.configuration": {"connections": [ABC, ABC]},
    "terminals": {"vm_pair_lb": [[1, 4, 6]]},
    "bus.phases": {"vm_pair_lb": [[1, 4, 6]]},
    "neutral": {"vm_pair_lb": [[1, 4, 6]]},
}


def everything():
    """A model with one of each kind, named 'x'."""
    windings = {"bus": ["a", "b"], "connections": [ABCN] * 2, "tm_fix": [[True] * 3, [False] * 3]}
    battery = {"bus": "a", "connections": ABCN, "energy": 5, "energy_ub": 9}
    series = {"time": [0, 1], "values": [1, 2], "replace": False}
    model = feeder(
        "b",
        "x",
        linecode={"other": {"cm_ub": [9] * 3}},
        xfmrcode={"other": {"cmag": 0.1}},
        switch={"x": ENDS | {"rs": np.eye(3), "b_fr": np.eye(3), "b_to": np.eye(3)}},
        transformer={"x": windings | {"vm_nom": [12.47, 0.4], "sm_nom": [50, 50]}},
        shunt={"x": {"bus": "a", "connections": ABC, "bs": np.diag([1, 2, 3])}},
        load={"x": load("a", ABCN, [1, 2, 0], time_series={"pd_nom": "x"})},
        generator={"x": unit([5] * 3)},
        solar={"x": unit([5] * 3)},
        storage={"x": battery, "pair": battery | {"connections": [1, 2]}},
        time_series={"x": series, "day": series},
    )
    for kind in ("line", "voltage_source"):
        model[kind] = {"x": model[kind].popitem()[1]}
    model["voltage_source"]["spare"] = dict(model["voltage_source"]["x"])
    model["bus"]["x"] |= {"rg": [2]}
    model["line"]["spur"] = model["line"]["x"] | {"t_bus": "x"}
    return model


def imported(kind, fields):
    """The tables and the report, with these fields on the component of that kind."""
    model = everything()
    top = {"the": model, "settings": model["settings"]}
    (top[kind] if kind in top else model[kind]["x"]).update(fields)
    contents = read_pmd(json.loads(json.dumps(model)), "feeder.json", "feeder")
    tables = {name: table.columns for name, table in contents.tables.items()}
    return repr((tables, contents.profiles)), repr(contents.report)


def before_and_after(kind, field):
    setting = SETTINGS.get(f"{kind}.{field}", SETTINGS.get(field, {}))
    edit = {field: EDITS.get(f"{kind}.{field}", EDITS.get(field, 0.75))}
    if field in ("b_fr", "b_to"):  # which must be alike
        edit = {"b_fr": MATRIX, "b_to": MATRIX}
    return imported(kind, setting), imported(kind, setting | edit)


@pytest.mark.parametrize("kind", ACCOUNTS)
def test_each_field_of_the_manual_has_one_account(kind):
    listed = " ".join([LABELS, *ACCOUNTS[kind]]).split()
    assert len(listed) == len(set(listed))
    assert set(MANUAL[kind].split()) <= set(listed)


@pytest.mark.parametrize("kind", ACCOUNTS)
def test_each_field_does_what_its_account_says(kind):
    account = ACCOUNTS[kind]
    for field in account.used.split():
        (before, _), (after, _) = before_and_after(kind, field)
        assert before != after, field
    for field in account.no_effect.split():
        before, after = before_and_after(kind, field)
        assert before == after, field
    for field in [*account.reported.split(), "made_up"]:
        (before, _), (after, report) = before_and_after(kind, field)
        assert before == after and f"its {field}'" in report, field
    for field in account.refused.split():
        with pytest.raises(pdist.Unsupported, match=field.replace("nw", "multinetwork")):
            before_and_after(kind, field)
