"""Nothing that a BMOPF file states is dropped without a word."""

import copy
import json
import random
import re
from importlib.resources import files

import pytest
from bmopf_cases import ABC, ABCN, at, between, entries, loaded, street, with_pv

import pyomo_dist as pdist
from pyomo_dist.readers.bmopf import element
from pyomo_dist.readers.bmopf.accounting import ACCOUNTS, REASON_FOR, SPELLINGS
from pyomo_dist.readers.bmopf.reader import read_bmopf

SUBTYPES = ACCOUNTS["transformer"].used.split()


def whole():
    """A case with every kind of element."""
    case = with_pv(street())
    case["bus"] |= {name: {"terminal_names": ABCN} for name in SUBTYPES}
    case["bus"]["end"]["vpn_max"] = [253] * 3
    case["terminal_conventions"] = {"phase": ABC, "neutral": ["n"]}
    case["line"]["tie"] = between("sub", "end", "a", R_series_1_1=1, X_series_1_1=1)
    case["switch"] = {"s": between("sub", "end", ABC, open_switch=True)}
    case["capacitor"] = {"c": at("end", ABC, configuration="DELTA", q_rated=5e3, v_nom=400)}
    for law in ("zip", "exponential"):
        case["load"][law] = case["load"]["homes"] | {"model": law, "v_nom": [230] * 3}
    case["time_series"] = {"day": {"values": [1, 0.5], "time": [0, 3600]}}
    case["load"]["homes"]["time_series"] = {"p_nom": "day"}
    case["control_profile"] = {
        "curves": {
            "volt_var": {"breakpoints": [200, 220, 240, 260], "q_limits": [-0.5, 0.5]},
            "volt_watt": {"breakpoints": [250, 260], "p_limits": [0.2, 1]},
        },
        "unity": {"power_factor": {"pf": 1}},
    }
    inverter = at("end", ABCN, topology="FOUR_LEG", s_max=[5e3] * 3)
    case["ibr"] = {name: inverter | {"control_profile": name} for name in ("curves", "unity")}
    rated = {"s_rating": 1e5, "v_nom_from": 400, "v_nom_to": 400}
    coils = [at("end", ABC, configuration="DELTA", v_nom=400), at("n_winding", ABCN, v_nom=230)]
    core = {"no_load_shunt": {"winding": 2, "g": 0.001}}
    case["transformer"] = {
        kind: {"t": between("end", kind, near, far, **fields)}
        for kind, near, far, fields in [
            ("single_phase", "an", "an", rated | core),
            ("center_tap", "an", "anb", rated),
            ("wye_delta", ABCN, ABC, rated),
            ("delta_wye", ABC, ABCN, rated),
            ("single_phase_autotransformer", "an", "an", {"s_rating": 1e5}),
            ("open_delta_regulator", ABC, ABC, {"s_rating": 1e5, "connection": "ABBC"}),
        ]
    } | {"n_winding": {"t": {"windings": coils, "s_rating": 1e5, "x_sc": {"1_2": 0.1}}}}
    return copy.deepcopy(case)


def sample(case, kind):
    """The fields of an element of a kind."""
    transformers, profiles = case["transformer"], case["control_profile"]
    parts = {"case": case, "transformer": transformers, **profiles["curves"], **profiles["unity"]}
    parts["terminal_conventions"] = case["terminal_conventions"]
    parts["winding"] = transformers["n_winding"]["t"]["windings"][1]
    parts["no_load_shunt"] = transformers["single_phase"]["t"]["no_load_shunt"]
    return parts.get(kind) or next(iter((transformers.get(kind) or case[kind]).values()))


def contents(case):
    return read_bmopf(case, "case.json", "case")


def test_each_field_that_counts_as_used_is_looked_at(monkeypatch):
    asked = set()

    def spy(method):
        def noting(self, *names, **more):
            asked.update((self.kind, name) for name in names if isinstance(name, str))
            return method(self, *names, **more)

        return noting

    for name in ("get", "__contains__", "limits", "matrix"):
        monkeypatch.setattr(element.Element, name, spy(getattr(element.Element, name)))
    contents(whole())
    for kind, account in ACCOUNTS.items():
        seen = {name for owner, name in asked if owner == kind}
        assert {name.removesuffix("_i_j") for name in account.used.split()} <= seen, kind


@pytest.mark.parametrize("kind", ACCOUNTS)
def test_every_other_field_is_named_or_changes_nothing(kind):
    def stating(name):
        case = whole()
        sample(case, kind)[name] = 1
        return contents(case)

    account, plain = ACCOUNTS[kind], contents(whole())
    for name in [*account.refused.split(), "colour"]:
        with pytest.raises(pdist.Unsupported, match=name):
            stating(name)
    for name in [*account.reported.split(), "_own"]:
        assert any(f"its {name}" in detail for *_, detail in stating(name).report)
    for name in account.no_effect.split():
        assert repr(stating(name).tables) == repr(plain.tables)
    assert set(f"{account.refused} {account.reported}".split()) <= set(REASON_FOR)


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_each_field_of_the_schema_has_an_account(version):
    path = files(pytest.importorskip("powerio")) / f"schemas/bmopf/{version}/bmopf.schema.json"
    schema = json.loads(path.read_text(encoding="utf-8"))

    def fields(node):
        if "$ref" in node:
            return fields(schema["$defs"][node["$ref"].rpartition("/")[2]])
        if "properties" not in node:
            inner = node.get("items", node.get("additionalProperties"))
            return fields(inner) if isinstance(inner, dict) else {}
        patterns = [re.match(r"\^(\w+)_", one)[1] for one in node.get("patternProperties", ())]
        return node["properties"] | {f"{name}_i_j": {} for name in patterns}

    def check(kind, node):
        for name, inner in fields(node).items():
            treatment = ACCOUNTS[kind].treatments[SPELLINGS.get(name, name)]
            if treatment == "used" and name != "meta" and fields(inner):
                check({"windings": "winding"}.get(name, name), inner)

    check("case", schema)


@pytest.mark.parametrize(
    ("kind", "fields", "named"),
    [
        ("line", {"linecode": "wire"}, "there is no linecode 'wire'"),
        ("line", {"terminal_map_to": ABC}, "as long as terminal_map_from"),
        ("line", {"i_mxa": [1]}, "did you mean 'i_max'"),
        ("linecode", {"R_series_5_5": 1}, "R_series_5_5"),
        ("load", {"terminal_map": ["a", "b", "d", "n"]}, "has no terminal 'd'"),
        ("load", {"p_nom": [1, 2]}, "p_nom needs 3 numbers"),
        ("load", {"time_series": {"v_nom": "day"}}, "its v_nom cannot follow"),
        ("bus", {"vpn_min": [200, 200]}, "vpn_min needs 3 numbers"),
        ("generator", {"energy_cost_rate": [7]}, "must be the same as"),
        ("generator", {"p_min": [1], "time_series": {"p_max": "day"}}, "p_min must be 0"),
        ("power_factor", {"pf": 0.9}, "power_factor of ibr unity"),
        ("volt_var", {"q_ref": "VAR_AVAILABLE"}, "q_ref of ibr curves"),
        ("volt_var", {"voltage_reference": "PP_PER_PHASE"}, "voltage_reference of ibr curves"),
        ("voltage_source", {"v_magnitude": [230, 230, 230, 5]}, "voltage on a neutral"),
        ("delta_wye", {"i_max_from": [1, 2, 3]}, "the coils of a delta have one limit"),
        ("delta_wye", {"r_neutral_from": 1}, "has no neutral to earth"),
        ("n_winding", {"windings": [{}] * 4}, "two or three windings"),
        ("shunt", at("end", "ab", **entries("G", 1, 0, 2), G_2_1=1), "not symmetric"),
    ],
)
def test_a_fault_is_named(kind, fields, named):
    case = whole()
    sample(case, kind).update(fields)
    with pytest.raises(pdist.InputError, match=re.escape(named)):
        contents(case)


def test_a_limit_to_ground_is_refused_where_nothing_is_earthed():
    case = whole()
    case["bus"]["wye_delta"]["v_max"] = [250] * 3
    with pytest.raises(pdist.Unsupported, match="to ground at bus wye_delta"):
        contents(case)


def test_extras_are_put_back_or_warned_of(tmp_path):
    case = street() | {"extras": {"line": {"main": {"i_max": [80] * 4}}, "weather": "dry"}}
    with pytest.warns(pdist.CaseWarning, match="weather"):
        assert loaded(case, tmp_path).lines.rating_a["main"] == 80


def test_the_command_line_reads_it(command, tmp_path):
    loaded(with_pv(street(), p_max=[4e3]), tmp_path)
    status, printed = command("compare", tmp_path / "case.json", "--objective", "cost")
    assert status == 0
    assert "lindist3flow" in printed


@pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
def test_damaged_files_give_a_network_or_an_input_error(tmp_path):
    assert len(loaded(whole(), tmp_path).transformers) == 8
    junk = [None, 0, -1, 1e308, 10**400, True, "", "x", [], [[]], [None], ["n"], [0] * 4, {"a": 1}]
    chance, refused = random.Random(0), 0
    for _ in range(200):
        case, kind = whole(), chance.choice(list(ACCOUNTS))
        name = chance.choice(ACCOUNTS[kind].used.split()).replace("_i_j", "_1_1")
        sample(case, kind)[name] = chance.choice(junk)
        try:
            loaded(case, tmp_path)
        except pdist.InputError:
            refused += 1
    assert 50 < refused < 200
