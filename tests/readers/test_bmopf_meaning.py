"""A BMOPF file's power flow is that of the same circuit in OpenDSS, and its limits bind."""

from math import inf, sqrt

import enwl
import numpy as np
import opendss_twin
import pytest
from bmopf_cases import ABC, ABCN, at, between, entries, grid, loaded, street, with_pv
from helpers import FEEDERS, needs_feeders

import pyomo_dist as pdist
from pyomo_dist.circuit.assembly import circuit_of

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
STIFF = "phases=3 bus1=sub r1=0 x1=1e-9 r0=0 x0=1e-9"
CABLE = (
    "New Line.main phases=4 bus1=sub.1.2.3.0 bus2=end.1.2.3.4 length=0.3 "
    "rmatrix=[.5|.05 .5|.05 .05 .5|.05 .05 .05 .5] xmatrix=[.4|.3 .4|.3 .3 .4|.3 .3 .3 .4] "
    "cmatrix=[0|0 0|0 0 0|0 0 0 0]"
)
STREET = [
    f"New Circuit.c basekv={0.23 * sqrt(3)} {STIFF}",
    CABLE,
    "New Reactor.rod phases=1 bus1=end.4 r=10 x=0",
    *(
        f"New Load.home{k} phases=1 bus1=end.{k}.4 kv=0.23 kw={kw} kvar={kvar}"
        for k, kw, kvar in ((1, 12, 3), (2, 3, 1), (3, 1, 0))
    ),
]


def volts(net, result, bus):
    circuit = circuit_of(net)
    base = next(kv for (name, _), kv in zip(circuit.nodes, circuit.base_kv) if name == bus)
    table = result.voltages[result.voltages.bus == bus]
    return dict(zip(table.phase, 1000 * base * table.vm_pu * np.exp(1j * np.radians(table.va_deg))))


def assert_as_opendss(net, commands, bus="end"):
    edits = ["batchedit load..* vminpu=0.3 vmaxpu=3 vlowpu=0.2", "batchedit transformer..* ppm=0"]
    circuit = opendss_twin.solved([*commands, *edits]).ActiveCircuit
    circuit.SetActiveBus(bus)
    phases = ["gabcn"[node] for node in circuit.ActiveBus.Nodes]
    truth = dict(zip(phases, circuit.ActiveBus.Voltages.view(complex)))
    largest = max(map(abs, truth.values()))
    assert volts(net, pdist.power_flow(net), bus) == pytest.approx(truth, abs=1e-6 * largest)


def test_a_neutral_and_its_earthing(tmp_path):
    assert_as_opendss(loaded(street(), tmp_path), STREET)


@pytest.mark.parametrize("names", ["1 2 3 4", "L1 L2 L3 N", "R S T Mp"])
def test_terminals_by_other_names(names, tmp_path):
    case, spelling = street(), dict(zip(ABCN, names.split()))
    for members in case.values():
        for one in members.values():
            one |= {key: [spelling[x] for x in one[key]] for key in one if "terminal" in key}
    if "Mp" in names:
        case["terminal_conventions"] = {"phase": ["R", "S", "T"], "neutral": ["Mp"]}
    assert_as_opendss(loaded(case, tmp_path), STREET)


def test_a_source_earths_a_neutral_that_nothing_else_does_at_its_bus(tmp_path):
    case = street()
    source = case["voltage_source"]["grid"]
    source |= {key: source[key][:3] for key in ("terminal_map", "v_magnitude", "v_angle")}
    assert_as_opendss(loaded(case, tmp_path), STREET)
    case["shunt"]["mat"] = at("sub", "n", G_1_1=0, B_1_1=-1e10)
    assert loaded(case, tmp_path).lines.phases["main"] == "abcg"
    case["shunt"]["mat"] = at("sub", "n", G_1_1=5, B_1_1=0)
    mat = [CABLE.replace("3.0", "3.4"), "New Reactor.mat phases=1 bus1=sub.4 r=.2 x=0"]
    assert_as_opendss(loaded(case, tmp_path), [STREET[0], *mat, *STREET[2:]])


ZIP = {"alpha_z": [0.5], "alpha_i": [0.2], "alpha_p": [0.3], "beta_z": [1]}
POWER = {"p_nom": [6e3], "q_nom": [2e3], "configuration": "SINGLE_PHASE"}
THREE = {"p_nom": [2e3] * 3, "q_nom": [1e3] * 3, "model": "CONSTANT_IMPEDANCE"}
WYE_LOAD = "Load.x bus1=end.1.2.3.4 kv=0.4 kw=6 kvar=3 model=2"
WYE_BANK = "Capacitor.x bus1=end.1.2.3 bus2=end.4.4.4 kv=0.4 kvar=9"


@pytest.mark.parametrize(
    ("kind", "fields", "twin"),
    [
        (
            "load",
            at("end", "bn", **POWER, model="zip", v_nom=[240], **ZIP),
            "Load.x phases=1 bus1=end.2.4 kv=0.24 kw=6 kvar=2 model=8 zipv=[.5 .2 .3 1 0 0 0]",
        ),
        (
            "load",
            at("end", "ca", **POWER, model="exponential", v_nom=[400], gamma_p=[1.4], gamma_q=[3]),
            "Load.x phases=1 bus1=end.3.1 kv=0.4 kw=6 kvar=2 model=4 cvrwatts=1.4 cvrvars=3",
        ),
        ("load", at("end", ABCN, **THREE, configuration="WYE", v_nom=[400] * 3), WYE_LOAD),
        ("load", at("end", ABCN, **THREE, configuration="WYE", v_nom=[400 / sqrt(3)]), WYE_LOAD),
        (
            "load",
            at("end", ABC, configuration="DELTA", p_nom=[0, 0, 6e3], q_nom=[0, 0, 2e3]),
            "Load.x phases=1 bus1=end.3.1 kv=0.4 kw=6 kvar=2",
        ),
        ("capacitor", at("end", ABCN, configuration="WYE", q_rated=9e3, v_nom=400), WYE_BANK),
        (
            "capacitor",
            at("end", ABCN, configuration="WYE", q_rated=[3e3] * 3, v_nom=400 / sqrt(3)),
            WYE_BANK,
        ),
        (
            "shunt",
            at("end", ABC, **entries("B", 0.04, -0.02, 3)),
            "Capacitor.x bus1=end conn=delta kv=0.4 kvar=9.6",
        ),
        (
            "switch",
            between("sub", "end", "b", open_switch=False),
            "Reactor.x phases=1 bus1=sub.2 bus2=end.2 r=1e-8 x=0",
        ),
        ("switch", between("sub", "end", "b", open_switch=True), "Loadshape.nothing"),
        (
            "line",
            between("sub", "end", "a", length=40, R_series_1_1=0.2, X_series_1_1=0.1)
            | {"B_from_1_1": 0.01 * np.pi, "B_to_1_1": 0.01 * np.pi},
            f"Line.x phases=1 bus1=sub.1 bus2=end.1 rmatrix=[.2] xmatrix=[.1] cmatrix=[{1e7 / 60}]",
        ),
        (
            "line",
            between("sub", "end", "a", R_series_1_1=0.2, X_series_1_1=0.1, G_to_1_1=0.05),
            "Reactor.x phases=1 bus1=sub.1 bus2=end.1 r=.2 x=.1;"
            "Reactor.y phases=1 bus1=end.1 r=20 x=0",
        ),
    ],
)
def test_devices_and_branches(kind, fields, twin, tmp_path):
    case = street()
    case.setdefault(kind, {})["x"] = fields
    assert_as_opendss(loaded(case, tmp_path), STREET + [f"New {x}" for x in twin.split(";")])


def behind(kind, fields, terminals, legs):
    """A transformer on an 11 kV source, with unequal loads, and the same loads in OpenDSS."""
    case = {
        "bus": {"sub": {"terminal_names": ABCN}, "end": {"terminal_names": list(terminals)}},
        "voltage_source": grid(11e3 / sqrt(3)),
        "transformer": {kind: {"t": fields}},
        "load": {},
    }
    commands = [f"New Circuit.c basekv=11 {STIFF}"]
    for k, (leg, kv) in enumerate(legs.items(), 1):
        powers = {"p_nom": [k * 9e3], "q_nom": [3e3], "v_nom": [1000 * kv]}
        case["load"][leg] = at("end", leg, configuration="SINGLE_PHASE", **powers)
        nodes = ".".join(str("gabcn".index(x)) for x in leg)
        commands.append(f"New Load.{leg} phases=1 bus1=end.{nodes} kv={kv} kw={9 * k} kvar=3")
    return case, commands


def ohms(pct, volts, va=1e5):
    return pct / 100 * volts**2 / va


RATED = {"s_rating": 1e5, "v_nom_from": 11e3, "v_nom_to": 400}
TWO = "New Transformer.t kvas=[100 100] %rs=[1 1] xhl=4"
DYN = f"{TWO} buses=[sub end.1.2.3.4] conns=[delta wye] kvs=[11 .4]"
EARTH = "New Reactor.e phases=1 bus1=end.4 r=0.3 x=0.1"
STAR = {"an": 0.23, "bg": 0.23, "cn": 0.23}
LUMPED = {
    "r_series": ohms(2, 400),
    "x_series": ohms(4, 400),
    "r_neutral_to": 0.3,
    "x_neutral_to": 0.1,
}
SPLIT = {
    "r_series_from": ohms(1, 11e3),
    "x_series_from": ohms(4, 11e3),
    "r_series_to": ohms(1, 400),
}
COILS = [
    at("sub", ABC, configuration="DELTA", delta_roll=-1, v_nom=11e3, r_winding=ohms(3, 11e3)),
    at("end", ABCN, v_nom=400 / sqrt(3), r_winding=ohms(1, 400), r_neutral=0.3, x_neutral=0.1),
]
TRANSFORMERS = {
    "delta_wye": (
        between("sub", "end", ABC, ABCN, **RATED, **LUMPED, tap_ratio=1.05, i_max_to=[999] * 4)
        | {"no_load_shunt": {"winding": 2, "g": 0.01 * 1e5 / 400**2, "b": -0.02 * 1e5 / 400**2}},
        ABCN,
        STAR,
        [f"{DYN} taps=[1.05 1] %noloadloss=1 %imag=2", EARTH],
    ),
    "wye_delta": (
        between("sub", "end", ABCN, ["a", "b", "c"], **RATED, **SPLIT),
        ABC,
        {"ab": 0.4, "bc": 0.4},
        [f"{TWO} buses=[sub end] conns=[wye delta] kvs=[11 .4]"]
        + [f"New Reactor.{k} phases=1 bus1=end.{k} r=100 x=0" for k in (1, 2, 3)],
    ),
    "single_phase": (
        between("sub", "end", "bc", "ag", **RATED, **SPLIT, tap_ratio=0.95),
        "a",
        {"ag": 0.4},
        [f"{TWO} phases=1 buses=[sub.2.3 end.1.0] kvs=[11 .4] taps=[.95 1]"],
    ),
    "center_tap": (
        between("sub", "end", "ab", "anb", **RATED, **SPLIT, x_series_to=ohms(1, 400))
        | {"r_neutral_to": 0},
        "anb",
        {"an": 0.4, "bn": 0.4, "ab": 0.8},
        [
            "New Transformer.t phases=1 windings=3 buses=[sub.1.2 end.1.4 end.4.2] kvs=[11 .4 .4] "
            "kvas=[100 100 100] %rs=[1 1 1] xhl=5 xht=5 xlt=2",
            "New Reactor.e phases=1 bus1=end.4 r=1e-7 x=0",
        ],
    ),
    "n_winding": (
        {"windings": COILS, "s_rating": 1e5, "x_sc": {"1_2": ohms(12, 11e3)}},
        ABCN,
        STAR,
        [DYN, EARTH],
    ),
}


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_transformers(kind, tmp_path):
    fields, terminals, legs, twin = TRANSFORMERS[kind]
    case, commands = behind(kind, fields, terminals, legs)
    if kind == "wye_delta":
        case["shunt"] = {"leak": at("end", ABC, **entries("G", 0.01, 0, 3))}
    assert_as_opendss(loaded(case, tmp_path), commands + twin)


def test_three_windings(tmp_path):
    third = at("aux", "abcg", v_nom=1000, r_winding=ohms(3, 1000), tap_ratio=1.02)
    tests = {"1_2": ohms(12, 11e3), "1_3": ohms(18, 11e3), "2_3": ohms(9, 11e3)}
    fields = {"windings": [*COILS, third], "s_rating": 1e5, "x_sc": tests}
    case, commands = behind("n_winding", fields, ABCN, STAR)
    case["bus"]["aux"] = {"terminal_names": ABC}
    case["load"]["fan"] = at("aux", ABC, configuration="WYE", p_nom=[9e3] * 3, q_nom=[0] * 3)
    twin = (
        f"New Transformer.t windings=3 buses=[sub end.1.2.3.4 aux] kvs=[11 .4 {sqrt(3)}] "
        "conns=[delta wye wye] kvas=[100 100 100] %rs=[1 1 1] xhl=4 xht=6 xlt=3 taps=[1 1 1.02]"
    )
    fan = "New Load.fan bus1=aux kv=1.7 kw=27 kvar=0"
    assert_as_opendss(loaded(case, tmp_path), [*commands, twin, EARTH, fan], "aux")


@pytest.mark.parametrize(("type_", "ratio"), [("B", 1.05), ("A", 1 / 1.05)])
def test_a_regulator_has_its_ratio_and_ohms_and_carries_the_neutral(type_, ratio, tmp_path):
    case = street()
    case["bus"]["far"] = {"terminal_names": ["a", "n"]}
    fields = {"s_rating": 1e5, "tap_ratio": 1.05, "regulator_type": type_}
    fields |= {"r_series_from": 0.1, "x_series_to": 0.2, "i_max_to": [90, 90]}
    regulator = between("end", "far", "an", **fields)
    case["transformer"] = {"single_phase_autotransformer": {"t": regulator}}
    case["shunt"]["heater"] = at("far", "an", **entries("G", 0.1, -0.1, 2))
    net = loaded(case, tmp_path)
    near, far = (volts(net, pdist.power_flow(net), bus) for bus in ("end", "far"))
    divider = 10 / (10 + 0.1 * ratio**2 + 0.2j)
    assert far["n"] == pytest.approx(near["n"])
    assert far["a"] - far["n"] == pytest.approx((near["a"] - near["n"]) * ratio * divider)


@pytest.mark.parametrize("connection", ["ABBC", "BCAC", "CABA"])
def test_an_open_delta_regulates_two_pairs_of_phases(connection, tmp_path):
    fields = {"s_rating": 1e6, "connection": connection, "tap_ratio": [1.05, 0.975]}
    case, _ = behind("open_delta_regulator", between("sub", "end", ABC, **fields), ABC, {"ag": 6})
    net = loaded(case, tmp_path)
    near, far = (volts(net, pdist.power_flow(net), bus) for bus in ("sub", "end"))
    pairs = connection[:2].lower(), connection[2:].lower()
    (common,) = set(pairs[0]) & set(pairs[1])
    assert far[common] == pytest.approx(near[common])
    assert [(far[x] - far[y]) / (near[x] - near[y]) for x, y in pairs] == pytest.approx(
        [1.05, 0.975]
    )


def optimum(case, folder):
    net = loaded(case, folder)
    result = pdist.solve(net, "ac-d-e", objective="cost")
    assert result.check.holds
    return result, volts(net, result, "end")


@pytest.mark.parametrize(
    ("limits", "pair", "most"),
    [
        ({"vpn_max": [250] * 3}, "cn", 250),
        ({"vpn_max": [300, 300, 250]}, "cn", 250),
        ({"v_max": [240] * 3, "vpn_max": [280] * 3}, "cg", 240),
        ({"vpp_max": [500, 405, 500]}, "bc", 405),
        ({"vn_max": 12}, "ng", 12),
    ],
)
def test_each_limit_binds_the_voltage_that_it_names(limits, pair, most, tmp_path):
    case = with_pv(street())
    case["bus"]["end"] |= limits
    found = optimum(case, tmp_path)[1] | {"g": 0}
    assert abs(found[pair[0]] - found[pair[1]]) == pytest.approx(most, rel=1e-5)


def test_a_linear_model_keeps_limits_that_have_a_bus_of_their_own(tmp_path):
    case = with_pv(street())
    case["bus"]["end"] |= {"vpn_max": [300, 300, 245], "vpp_max": [440] * 3}
    exact = optimum(case, tmp_path)[0]
    linear = pdist.solve(loaded(case, tmp_path), "lindist3flow", objective="cost")
    assert linear.dispatch.p_kw.sum() == pytest.approx(exact.dispatch.p_kw.sum(), rel=0.15)


def test_a_limit_that_is_left_out_is_none(tmp_path):
    case = with_pv(street())
    result, found = optimum(case, tmp_path)
    assert abs(found["c"] - found["n"]) > 1.2 * 230
    assert result.dispatch.p_kw.sum() == pytest.approx(90, rel=1e-5)
    case["generator"]["pv"] = at("end", "cn", configuration="SINGLE_PHASE", q_max=[2e3])
    del case["voltage_source"]["grid"]["cost"]
    net = loaded(case, tmp_path)
    ranges = net.generators.loc["pv", ["p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar"]]
    assert ranges.tolist() == [-inf, inf, -inf, 2]
    assert net.sources.cost_per_kwh.tolist() == [0]


def test_limits_on_a_units_current_and_power(tmp_path):
    result, found = optimum(with_pv(street(), i_max=[40]), tmp_path)
    assert result.dispatch.p_kw.sum() == pytest.approx(
        0.04 * abs(found["c"] - found["n"]), rel=1e-5
    )
    result, _ = optimum(with_pv(street(), s_max=[7e3]), tmp_path)
    assert result.dispatch.p_kw.sum() == pytest.approx(7, rel=1e-5)


def test_a_transformers_rating_and_taps(tmp_path):
    taps = {"tap_ratio_min": 0.95, "tap_ratio_max": 1.05}
    fields = between("sub", "end", ABC, ABCN, **RATED, **LUMPED, **taps)
    row = loaded(behind("delta_wye", fields, ABCN, {})[0], tmp_path).transformers.loc["t"]
    assert (row.regulated_winding, row.tap_min, row.tap_max) == (1, 0.95, 1.05)
    assert list(map(float, row.conductor_ratings_kva.split())) == pytest.approx([100 / 3] * 3)


@pytest.mark.parametrize(
    ("field", "turns"), [("i_max_to", 1), ("i_max_from", 11e3 / 400 * sqrt(3))]
)
def test_a_transformers_current_is_limited_in_its_coils(field, turns, tmp_path):
    fields = between("sub", "end", ABC, ABCN, **RATED, **LUMPED, **{field: [50 / turns] * 3})
    result, found = optimum(with_pv(behind("delta_wye", fields, ABCN, {})[0]), tmp_path)
    amps = 1000 * result.dispatch.p_kw.sum() / abs(found["c"] - found["n"])
    assert amps == pytest.approx(50, rel=1e-4)


def test_a_lines_own_ratings_override_its_codes(tmp_path):
    case = street()
    case["linecode"]["cable"] |= {"i_max": [200] * 4, "s_max": [3e4, 3e4, 2e4]}
    case["line"]["main"]["i_max"] = [100, 100, 100, 50]
    line = loaded(case, tmp_path).lines.loc["main"]
    assert line.conductor_ratings_a == "100 100 100 50"
    assert line.conductor_ratings_kva == "30 30 20 inf"


def test_each_phase_of_a_source_has_its_own_price(tmp_path):
    case = street()
    case["voltage_source"]["grid"]["energy_cost_rate"] = [0.1, 0.2, 0.4]
    case["line"]["main"]["length"] = 0
    assert optimum(case, tmp_path)[0].objective == pytest.approx(0.1 * 12 + 0.2 * 3 + 0.4 * 1)


def test_an_inverter_follows_its_curves(tmp_path):
    case = street()
    volt_var = {"breakpoints": [200, 220, 220, 260], "q_limits": [-0.6, 0.44]}
    volt_watt = {"breakpoints": [230, 260], "p_limits": [0.2, 1], "p_ref": "P_AVAILABLE"}
    case["control_profile"] = {"grid code": {"volt_var": volt_var, "volt_watt": volt_watt}}
    fields = {"topology": "SINGLE_PHASE", "prime_mover": "PV", "s_max": [1e4], "p_avail": 8e3}
    case["ibr"] = {"pv": at("end", "cn", **fields, control_profile="grid code")}
    net = loaded(case, tmp_path)
    result = pdist.power_flow(net)
    found = volts(net, result, "end")
    seen = abs(found["c"] - found["n"])
    assert 235 < seen < 255
    assert result.dispatch.q_kvar.sum() == pytest.approx(-6 * (seen - 220) / 40, rel=1e-4)
    assert result.dispatch.p_kw.sum() == pytest.approx(8 - 6.4 * (seen - 230) / 30, rel=1e-4)


def test_a_series_scales_only_the_field_that_names_it(tmp_path):
    case = street()
    case["time_series"] = {"day": {"values": [1, 0.5], "time": [0, 1800]}}
    case["load"]["homes"]["time_series"] = {"p_nom": "day"}
    net = loaded(case, tmp_path)
    assert net.profiles.index.tolist() == [0, 0.5]
    later = pdist.power_flow(net, profiles=net.profiles).voltages.query("step == 1")
    case = street()
    case["load"]["homes"]["p_nom"] = [6e3, 1.5e3, 500]
    halved = pdist.power_flow(loaded(case, tmp_path)).voltages
    assert later.vm_pu.tolist() == pytest.approx(halved.vm_pu.tolist())


@needs_feeders
def test_the_benchmark_has_its_published_optimum(tmp_path, monkeypatch, capsys):
    name = "network_9_Feeder_3.json"
    (tmp_path / name).write_bytes((FEEDERS / "enwl" / name).read_bytes())
    with pytest.warns(pdist.CaseWarning, match="move its price to the source"):
        pdist.load(tmp_path / name)
    monkeypatch.setenv("ENWL", str(tmp_path))
    assert next(enwl.targets()).met
    assert "as published on 1 of 1 feeders" in capsys.readouterr().out


def test_the_benchmark_says_how_to_get_its_files(monkeypatch, capsys):
    monkeypatch.delenv("ENWL", raising=False)
    assert not list(enwl.targets())
    assert "ENWL=folder" in capsys.readouterr().out
