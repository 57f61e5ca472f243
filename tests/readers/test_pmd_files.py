"""PowerModelsDistribution's files as it writes them, against OpenDSS and closed forms."""

from math import inf

import numpy as np
import pytest
from helpers import FEEDERS, distance, file_in_opendss, phasors, written
from pmd_models import ABC, ABCN, BUS, ENDS, KV, TWIN, feeder, load, opened, unit

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")

SAMPLES = FEEDERS / "pmd"
DELTA = {"configuration": "DELTA"}


def assert_as_opendss(model, script, low_kv, folder):
    bases = f"\nSet VoltageBases=[12.47 {low_kv}]\nCalcVoltageBases"
    truth = file_in_opendss(written(folder, TWIN + script + bases))
    net = opened(model, folder)
    if "b" in net.buses.index:
        net = net.update("buses", "b", kv=low_kv)
    assert distance(pdist.power_flow(net), truth) < 1e-6


def kron_reduced(model):
    """A model whose neutrals are all earthed, without them."""
    for kind in ("voltage_source", "load", "transformer"):
        for one in model.get(kind, {}).values():
            lists = one["connections"] if kind == "transformer" else [one["connections"]]
            for wires in lists:
                wires[:] = [wire for wire in wires if wire != 4]
    source = model["voltage_source"]["source"]
    source |= {"vm": source["vm"][:3], "va": source["va"][:3]}
    model["line"]["l"]["linecode"] = "deleted"
    buses = {name: {"terminals": ABC} for name in model["bus"]}
    return model | {"bus": buses, "is_kron_reduced": True}


def bank(wires, **fields):
    place = {"bus": ["a", "b"], "connections": [[*wires, 4]] * 2, "sm_ub": 150}
    size = {"vm_nom": [7.2, 0.277], "sm_nom": [100, 100], "xsc": [0.05], "rw": [0.01, 0.01]}
    return {"t": place | size | {"noloadloss": 0.01, "tm_set": [[1] * len(wires)] * 2} | fields}


@pytest.mark.parametrize("reduce", [dict, kron_reduced])
@pytest.mark.parametrize("wires", [ABC, [1, 3], [2]])
def test_a_bank_is_its_units(wires, reduce, tmp_path):
    demand = {"d": load("b", [*wires, 4], [120] * len(wires))}
    model = reduce(feeder("b", transformer=bank(wires), load=demand))
    script = "".join(
        f"New Transformer.t{i} phases=1 buses=[a.{i} b.{i}] kvs=[7.2 .277] kvas=[100 100] xhl=5 "
        f"%rs=[1 1] %noloadloss=1 ppm=0\nNew Load.d{i} phases=1 bus1=b.{i} kv=.277 kw=120 kvar=60\n"
        for i in wires
    )
    assert_as_opendss(model, script, 0.48, tmp_path)
    net = opened(model, tmp_path)
    assert pdist.power_flow(net).check.holds
    assert not pdist.power_flow(net.update("loads", "d", p_kw=150 * len(wires))).check.holds


@pytest.mark.parametrize("primary", ["wye", "reduced", "delta"])
def test_a_centre_tap_has_its_halves_in_series(primary, tmp_path):
    pole = {"bus": ["a", "b", "b"], "connections": [[2, 4], [1, 4], [4, 2]], "rw": [0.01] * 3}
    pole |= {"vm_nom": [7.2, 0.12, 0.12], "sm_nom": [50] * 3, "xsc": [0.02, 0.02, 0.01]}
    pole |= {"polarity": [1, 1, -1], "tm_set": [[1]] * 3}
    high = "buses=[a.2 b.1.0 b.0.2] kvs=[7.2 .12 .12]"
    if primary == "delta":
        pole |= {"configuration": ["DELTA", "WYE", "WYE"], "polarity": [1, -1, -1]}
        pole |= {"connections": [[2, 3], [1, 4], [4, 2]], "vm_nom": [12.47, 0.12, 0.12]}
        high = "buses=[a.2.3 b.1.0 b.0.2] kvs=[12.47 .12 .12] conns=[delta wye wye]"
    homes = {"d": load("b", [1, 2], [20], **DELTA), "e": load("b", [2, 4], [8])}
    model = feeder("b", transformer={"t": pole}, load=homes)
    script = f"""New Transformer.t phases=1 windings=3 {high} kvas=[50 50 50] %rs=[1 1 1]
    ~ xhl=2 xht=2 xlt=1 ppm=0
    New Load.d phases=1 bus1=b.1.2 kv=.24 kw=20 kvar=10
    New Load.e phases=1 bus1=b.2 kv=.12 kw=8 kvar=4"""
    model = kron_reduced(model) if primary == "reduced" else model
    assert_as_opendss(model, script, 0.208, tmp_path)
    if primary == "reduced":  # projection leaves a load of 240 V with one connection
        model["load"]["d"] |= {"connections": [1], "vm_nom": 0.24}
        assert_as_opendss(model | {"is_projected": True}, script, 0.208, tmp_path)


def test_nulls_are_the_codes_values_and_a_null_bound_is_none(tmp_path):
    code = {"vm_nom": [12.47, 0.48], "sm_nom": [500, 500], "xsc": [0.05], "rw": [0.01, 0.01]}
    code |= {"tm_set": [[1.025] * 3, [1.05] * 3], "sm_ub": 1}
    own = {"bus": ["a", "b"], "connections": [ABCN] * 2, "xfmrcode": "x", "sm_ub": None}
    own |= {"tm_set": [None, [1] * 3], "rw": [None, 0.02], "sm_nom": [None] * 2, "xsc": [None]}
    demand = {"d": load("b", [1], [70], vm_nom=0.24, **DELTA)}  # as any load of 240 V is written
    model = feeder("b", xfmrcode={"x": code}, transformer={"t": own}, load=demand)
    script = """New Transformer.t buses=[a b] kvs=[12.47 .48] kvas=[500 500] xhl=5 %rs=[1 2] ppm=0
    ~ taps=[1.025 1]
    New Load.d phases=1 bus1=b.1 kv=.24 kw=70 kvar=35"""
    assert_as_opendss(model, script, 0.48, tmp_path)
    assert pdist.power_flow(opened(model, tmp_path)).check.holds


def test_devices_as_the_opendss_parser_writes_them(tmp_path):
    loads = {"d": load("a", [3, 1, 2], [400, 0, 0], **DELTA)}  # padded by projection
    loads["e"] = load("a", [2, 4], [900], model="EXPONENTIAL", vm_nom=7)
    machine = unit([-200] * 3, connections=ABC, pg=[-200] * 3, phases=3)
    coil = {"bus": "a", "connections": ABCN, "bs": -np.eye(3) / 500}
    model = feeder(load=loads, generator={"g": machine}, shunt={"r": coil}, is_projected=True)
    script = """New Load.d phases=1 bus1=a.3.1 kv=12.47 kw=400 kvar=200
    New Load.e phases=1 bus1=a.2 kv=7 kw=900 kvar=450 model=4
    New Generator.g bus1=a conn=delta kv=12.47 kw=-600 kvar=0
    New Reactor.r bus1=a r=0 x=500"""
    assert_as_opendss(model, script, 0.48, tmp_path)
    with pytest.warns(pdist.CaseWarning, match="no .d_exp"):
        assert list(opened(model, tmp_path).loads.index) == ["d_ca", "e"]


def test_a_star_point_may_float_and_a_disabled_line_leaves_its_loads_unserved(tmp_path):
    star = load("a", ABCN, [900, 300, 300], model="IMPEDANCE", vm_nom=7)
    model = feeder("far", load={"d": star, "e": load("far", ABCN, [5] * 3)})
    model["bus"]["a"] = {"terminals": ABCN}
    model["line"]["off"] = model["line"]["l"] | {"t_bus": "far", "status": "DISABLED"}
    script = "".join(
        f"New Load.d{i} phases=1 bus1=a.{i}.4 kv=7 kw={kw} kvar={kw / 2} model=2\n"
        for i, kw in enumerate(star["pd_nom"], 1)
    )
    assert_as_opendss(model, script, 0.48, tmp_path)
    with pytest.warns(pdist.CaseWarning, match="no path to a source"):
        pdist.power_flow(opened(model, tmp_path))


def test_a_line_takes_the_top_left_of_its_matrices_and_one_angle_is_a_balanced_set(tmp_path):
    model = feeder(load={"d": load("a", [2, 4], [900])})
    whole = phasors(pdist.power_flow(opened(model, tmp_path)))
    model["line"]["l"] |= {"f_connections": [2], "t_connections": [2], "cm_ub": [600] * 3}
    model["voltage_source"]["source"] |= {"va": 0, "vm": KV}
    assert distance(pdist.power_flow(opened(model, tmp_path)), {("a", "b"): whole["a", "b"]}) < 1e-9


def test_each_phase_of_a_regulator_has_its_own_tap_and_control(tmp_path):
    settings = {"vreg": 124, "band": 2, "ptratio": 2.3, "ctprim": 300, "r": 0, "x": 0}
    controls = {name: [[0] * 3, [value] * 3] for name, value in settings.items()}
    taps = {"tm_fix": [[True] * 3, [False, False, True]], "tm_step": [[1 / 32] * 3] * 2}
    parts = {"transformer": bank(ABC, controls=controls, **taps)}
    net = opened(feeder("b", **parts, load={"d": load("b", ABCN, [100, 20, 100])}), tmp_path)
    vm = pdist.power_flow(net, local_controls=True).voltages.query("bus == 'b'").vm_pu
    assert (abs(vm * 277 / 2.3 - 124) <= 1).tolist() == [True, True, False]


def test_only_a_dispatchable_switch_is_operable(tmp_path):
    ties = {word: ENDS | {"state": "OPEN", "dispatchable": word} for word in ("YES", "NO")}
    operable = opened(feeder(switch=ties), tmp_path).switches.operable
    assert operable.to_dict() == {"YES": True, "NO": False}


def cheapest(folder, generator, source=None, line=None):
    """The OPF on 300 kW and 150 kvar of load, with hardly any losses."""
    model = feeder(ohm=1e-4, generator={"g": generator})
    model["voltage_source"]["source"] |= source or {}
    model["line"]["l"] |= line or {}
    return pdist.solve(opened(model, folder), objective="cost")


def priced(*terms, model=2):
    return {"cost_pg_model": model, "cost_pg_parameters": list(terms)}


def test_what_has_no_cost_costs_one_for_each_mwh(tmp_path):
    assert cheapest(tmp_path, unit([50] * 3)).objective == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize("most", [[80] * 3, [40, 80, 160], [80, 0, 80]])
@pytest.mark.parametrize(
    "cost, kw, paid",
    [(priced(1000, 0, 7), 50, 9.5), (priced(0, 0, 0.06, 3, 0.1, 11, model=1), 60, 3)],
)
def test_a_cost_is_on_the_whole_unit(most, cost, kw, paid, tmp_path):
    result = cheapest(tmp_path, unit(most, **cost), priced(100, 0))
    assert result.dispatch.p_kw.sum() == pytest.approx(kw, abs=0.01)
    assert result.objective == pytest.approx(paid + 0.1 * (300 - kw), abs=0.01)


def test_a_source_may_have_a_quadratic_cost(tmp_path):
    result = cheapest(tmp_path, unit([100] * 3, **priced(200, 0)), priced(1000, 0, 0))
    assert result.import_kw == pytest.approx(100, abs=0.01)


def test_a_source_with_two_slopes_has_an_export_price(tmp_path):
    tariff = priced(-1, -40, 0, 0, 1, 200, model=1)
    result = cheapest(tmp_path, unit([200] * 3, **priced(90, 0)), tariff)
    assert result.import_kw == pytest.approx(0, abs=0.01)


def test_the_limits_of_a_source_and_a_line_hold_on_each_phase(tmp_path):
    dear = unit([100] * 3, **priced(500, 0))
    limited = cheapest(tmp_path, dear, source={"pg_ub": [30, None, 70]})
    assert limited.import_kw == pytest.approx(200, abs=0.01)
    limited = cheapest(tmp_path, dear, line={"sm_ub": [None, 62.5, None]})
    assert limited.import_kw == pytest.approx(200 + (62.5**2 - 50**2) ** 0.5, abs=0.01)


def test_a_limit_on_one_side_is_not_one_on_the_other(tmp_path):
    free = unit([0] * 3, qg_lb=[-1] * 3, qg_ub=[None] * 3)
    result = cheapest(tmp_path, free, source={"qg_ub": [-10] * 3})
    assert result.dispatch.q_kvar.sum() >= 179.99
    model = feeder()
    model["bus"]["a"]["vm_lb"] = [0.95 * KV] * 3
    limits = opened(model, tmp_path).buses[["v_min_pu", "v_max_pu"]]
    assert limits.to_numpy().ravel().tolist() == pytest.approx([0, inf, 0.95, inf])


def test_the_bounds_of_a_four_wire_bus(tmp_path):
    model = feeder()
    pairs = {"vm_pair_lb": [[1, 4, 0.95 * KV], [1, 2, 12]], "vm_ub": [1.1 * KV] * 3 + [0.1 * KV]}
    model["bus"]["a"] = BUS | {"rg": [5]} | pairs
    net = opened(model, tmp_path)
    limits = net.buses.loc["a", ["v_min_pu", "v_max_pu", "vn_max_pu"]].tolist()
    assert limits == pytest.approx([0.95, 1.1, 0.1])
    assert net.import_report.detail.str.contains("vm_pair_lb").any()


def test_time_series_multiply_or_replace_each_at_its_own_times(tmp_path):
    series = {"own": {"time": [1, 2], "values": [10, 20]}}
    series["sun"] = {"time": [0, 2], "values": [0.5, 0.1], "replace": False}
    demand = {"d": load("a", ABCN, [100] * 3, time_series={"pd_nom": "own"})}
    roof = {"pv": unit([20] * 3, pg=[1] * 3, time_series={"pg_ub": "sun"})}
    net = opened(feeder(ohm=1e-4, load=demand, solar=roof, time_series=series), tmp_path)
    flow = pdist.power_flow(net, profiles=net.profiles)
    assert flow.totals.import_kw.tolist() == pytest.approx([297, 27, 57], abs=0.01)
    best = pdist.solve(net, objective="import", profiles=net.profiles)
    assert best.totals.import_kw.tolist() == pytest.approx([270, 0, 54], abs=0.01)


def test_storage_may_end_empty(tmp_path):
    battery = {"bus": "a", "connections": ABCN, "energy": 40, "energy_ub": 90, "discharge_ub": 50}
    net = opened(feeder(ohm=1e-4, storage={"s": battery | {"charge_ub": 50}}), tmp_path)
    result = pdist.solve(net, objective="import", profiles={"hour": [0, 1], "load": [1, 1]})
    assert result.totals.import_kw.sum() == pytest.approx(560, abs=0.01)


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="no files that the tool wrote")
@pytest.mark.parametrize("form", ["json", "kron.json"])
@pytest.mark.parametrize("name, low_kv", [("bank2", 0.48), ("code_taps", 0.48), ("load240", 0.416)])
def test_files_that_it_wrote_have_the_voltages_of_their_scripts(name, low_kv, form):
    net = pdist.load(SAMPLES / f"{name}.{form}").update("buses", "b", kv=low_kv)
    assert distance(pdist.power_flow(net), file_in_opendss(SAMPLES / f"{name}.dss")) < 1e-6
