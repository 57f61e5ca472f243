"""Every column of pandapower is accounted for, and files of its old versions are read."""

import importlib
import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import written
from pandapower_grid import STORED, solved_grid

import pyomo_dist as pdist
from pyomo_dist.readers.pandapower.accounting import ACCOUNTS, LABELS

pytestmark = pytest.mark.filterwarnings("ignore")
TABLES = ("buses", "sources", "lines", "switches", "reactors", "transformers")
TABLES += ("capacitors", "loads", "generators", "storage")


def stored_tables():
    return {
        name: pd.read_json(io.StringIO(table["_object"]), orient="split", precise_float=True)
        for name, table in json.loads(STORED.read_text())["_object"].items()
        if isinstance(table, dict) and not name.startswith("res_")
    }


def contents(net):
    return [getattr(net, table).to_csv() for table in TABLES]


def feeder(**more):
    """2 MW behind a short line."""
    line = {"from_bus": 0, "to_bus": 1, "length_km": 1, "c_nf_per_km": 0, "max_i_ka": 1}
    tables = {
        "bus": [{"vn_kv": 20}] * 2,
        "ext_grid": [{"bus": 0, "vm_pu": 1}],
        "line": [line | {"r_ohm_per_km": 1e-3, "x_ohm_per_km": 1}],
        "load": [{"bus": 1, "p_mw": 2}],
    }
    return {name: pd.DataFrame(rows) for name, rows in (tables | more).items()}


@pytest.mark.parametrize("table", ACCOUNTS)
def test_each_of_pandapowers_columns_has_one_account(table):
    columns = set(pytest.importorskip("pandapower").create_empty_network()[table].columns)
    if not table.endswith("cost"):
        schemas = pytest.importorskip("pandapower.network_schema")
        module = importlib.import_module(f"{schemas.__name__}.{table}")
        columns |= set(getattr(module, f"{table}_schema").columns)
    listed = " ".join([LABELS, *ACCOUNTS[table]]).split()
    assert len(listed) == len(set(listed)) and columns <= set(listed)


def test_columns_without_effect_change_nothing_in_runpp():
    pp = pytest.importorskip("pandapower")
    grid = solved_grid()
    before = grid.res_bus.copy()
    for table, account in ACCOUNTS.items():
        grid[table] = grid[table].assign(**dict.fromkeys(account.no_effect.split(), 0.7))
    pp.runpp(grid, tolerance_mva=1e-10, numba=False)
    pd.testing.assert_frame_equal(grid.res_bus, before)


@pytest.mark.parametrize("table", sorted(set(ACCOUNTS) & set(stored_tables())))
def test_any_other_cell_changes_the_network_or_is_reported_or_refused(table):
    tables, account = stored_tables(), ACCOUNTS[table]
    frame, before = tables[table], pdist.load(tables)
    for column in [*" ".join((account.used, account.reported, account.refused)).split(), "ours"]:
        old = frame.get(column, pd.Series(index=frame.index, dtype=float))
        needs_others = column.startswith(("tap2", "const_z_percent", "const_i_percent"))
        if not needs_others and column.endswith(
            ("_mw", "_mvar", "_mva", "_pu", "_km", "_ka", "_percent", "ours")
        ):
            try:
                net = pdist.load(
                    tables | {table: frame.assign(**{column: 1.01 * old.fillna(0.95) + 0.01})}
                )
            except pdist.InputError:
                continue
            is_reported = not net.import_report.equals(before.import_report)
            assert is_reported or contents(net) != contents(before), column


def test_a_lone_voltage_limit_is_on_one_side():
    buses = pdist.load(feeder(bus=[{"vn_kv": 20, "max_vm_pu": 1.05}] * 2)).buses
    assert buses[["v_min_pu", "v_max_pu"]].to_numpy().tolist() == [[0, 1.05]] * 2
    assert pdist.load(feeder()).buses.v_min_pu.tolist() == [0.9, 0.9]


def test_a_controllable_load_draws_until_it_is_worth_less_than_it_costs():
    limits = {"min_p_mw": 0.5, "max_p_mw": 2, "min_q_mvar": 0, "max_q_mvar": 0}
    costs = [
        {"et": "ext_grid", "element": 0, "cp1_eur_per_mw": 40, "cp2_eur_per_mw2": 25},
        {"et": "load", "element": 0, "cp1_eur_per_mw": -100},
    ]
    load = {"bus": 1, "p_mw": 2, "controllable": True} | limits
    net = pdist.load(feeder(load=[load], poly_cost=costs))
    assert pdist.power_flow(net).import_kw == pytest.approx(2000, abs=0.1)
    assert pdist.solve(net, objective="cost").import_kw == pytest.approx(1200, abs=0.1)


def test_a_cost_of_kvar_is_warned_of():
    with pytest.warns(pdist.CaseWarning, match="ext_grid 0.*cost of reactive power"):
        pdist.load(feeder(poly_cost=[{"et": "ext_grid", "element": 0, "cq1_eur_per_mvar": 1}]))


def test_tables_of_steps_and_capability_curves_are_those_of_runpp():
    pp = pytest.importorskip("pandapower")
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    grid = solved_grid()
    step = {"id_characteristic": 0, "step": 1, "voltage_ratio": 1.04, "angle_deg": 0}
    grid["trafo_characteristic_table"] = pd.DataFrame([step | {"vk_percent": 7, "vkr_percent": 2}])
    grid.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    step = {"id_characteristic": 0, "step": 2, "p_mw": 0.01, "q_mvar": -0.7}
    grid["shunt_characteristic_table"] = pd.DataFrame([step])
    grid.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 0
    curve = {"p_mw": [0, 8], "q_min_mvar": [-0.4, 0], "q_max_mvar": [0.2, 0]}
    grid["q_capability_curve_table"] = pd.DataFrame(curve).assign(id_q_capability_curve=0)
    grid.gen = grid.gen.assign(id_q_capability_characteristic=0, curve_style="straightLineYValues")
    create_q_capability_characteristics_object(grid)
    pp.set_user_pf_options(grid, voltage_depend_loads=False, switch_rx_ratio=0.5)
    ours = pdist.power_flow(pdist.load(grid)).voltages.groupby("bus").vm_pu.mean()
    pp.runpp(grid, tolerance_mva=1e-10, numba=False, enforce_q_lims=True)
    right = grid.res_bus.vm_pu.dropna()
    assert abs(grid.res_gen.vm_pu[0] - grid.gen.vm_pu[0]) > 1e-3
    assert ours[grid.bus.name[right.index]].tolist() == pytest.approx(right.tolist(), abs=1e-7)


@pytest.mark.parametrize(
    "group, bus, per_unit",
    [
        ("Dyn", 2, 0.02 + 0.015),
        ("Yyn", 2, 0.02 + 0.03),
        ("YNyn", 2, 0.035),
        ("YNd", 1, 0.03 + 0.012),
    ],
)
def test_each_vector_group_has_the_zero_sequence_of_its_t(group, bus, per_unit):
    """The T has 0.03 on the high side, 0.02 on the low side, and a core of 0.03."""
    trafo = {"hv_bus": 1, "lv_bus": 2, "vn_hv_kv": 20, "vn_lv_kv": 20, "sn_mva": 1}
    trafo |= {"vk_percent": 4, "vkr_percent": 0, "vector_group": group, "vk0_percent": 5}
    trafo |= {
        "mag0_percent": 60,
        "si0_hv_partial": 0.6,
        "shift_degree": 30 * ("d" in group.lower()),
    }
    tables = feeder(bus=[{"vn_kv": 20}] * 3, trafo=[trafo], load=[])
    tables["line"]["x0_ohm_per_km"] = 1e7 if bus == 1 else 1e-7  # the grid's earth, or none
    tables["line"]["r0_ohm_per_km"] = 0
    tables["asymmetric_load"] = pd.DataFrame([{"bus": bus, "p_a_mw": 0.1}])
    table = pdist.power_flow(pdist.load(tables)).voltages.query(f"bus == '{bus}'")
    v = (table.vm_pu * np.exp(1j * np.radians(table.va_deg))).to_numpy()
    assert -v.mean() / (0.1 / v[0]).conjugate() == pytest.approx(1j * per_unit, rel=1e-4)


def test_a_balanced_network_behind_ynd_has_a_linear_power_flow():
    trafo = {"hv_bus": 1, "lv_bus": 2, "vn_hv_kv": 20, "vn_lv_kv": 20, "sn_mva": 25}
    trafo |= {"vk_percent": 4, "vkr_percent": 0.3, "vector_group": "YNd5", "shift_degree": 150}
    net = pdist.load(feeder(bus=[{"vn_kv": 20}] * 3, trafo=[trafo], load=[{"bus": 2, "p_mw": 2}]))
    assert pdist.power_flow(net, "lindist3flow").check.max_vm_error_pu < 1e-4
    assert "earthed wye on the side that it feeds" in "".join(net.import_report.detail)


def version_1():
    """A feeder with a tapped transformer and a priced sgen: as version 1 has it, and as today."""
    trafo = {"hv_bus": 1, "lv_bus": 2, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "pfe_kw": 1}
    old, new = feeder(bus=[{"vn_kv": kv} for kv in (20, 20, 0.4)]), {}
    old["line"]["c_nf_per_km"] = 200
    new |= old
    old["load"] = [{"bus": 1, "p_kw": 2000}]
    tap = {"tp_side": "hv", "tp_mid": 0, "tp_pos": 1, "tp_st_percent": 2.5}
    old["trafo"] = [trafo | tap | {"sn_kva": 500, "vsc_percent": 4, "vscr_percent": 1}]
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 2.5}
    new["trafo"] = [trafo | tap | {"sn_mva": 0.5, "vk_percent": 4, "vkr_percent": 1}]
    unit = {"bus": 2, "controllable": True}
    old["sgen"] = [unit | {"p_kw": -250, "q_kvar": 125, "min_p_kw": -500, "max_p_kw": -125}]
    new["sgen"] = [unit | {"p_mw": 0.25, "q_mvar": -0.125, "min_p_mw": 0.125, "max_p_mw": 0.5}]
    old["polynomial_cost"] = [{"type": "p", "element": 0, "element_type": "sgen", "c": [[0.5, 0]]}]
    new["poly_cost"] = [{"element": 0, "et": "sgen", "cp1_eur_per_mw": 500}]
    return [{name: pd.DataFrame(rows) for name, rows in one.items()} for one in (old, new)]


@pytest.mark.parametrize("version", [1.2, 1.5, 1.6])
def test_each_form_of_version_1_is_read(version, tmp_path):
    old, new = version_1()
    settings = {"version": version, "f_hz": 60}
    data = {name: json.loads(table.to_json()) for name, table in old.items()}
    data |= {"parameters": {"parameter": settings}} if version == 1.5 else settings
    if version == 1.6:
        for name, table in old.items():
            data[name] = {"_class": "DataFrame", "_object": table.to_json(orient="split")}
        data = {"_class": "pandapowerNet", "_object": json.dumps(data)}
    net = pdist.load(written(tmp_path, json.dumps(data), "old.json"))
    assert contents(net) == contents(pdist.load(new | {"f_hz": 60}))
    assert net.transformers.tap1.item() == 1.025


def test_kw_in_a_file_of_no_known_version_are_not_taken_as_zero():
    with pytest.raises(pdist.InputError, match="load 0: p_mw is missing"):
        pdist.load(feeder(load=[{"bus": 1, "p_kw": 2000}]))


def test_a_table_that_is_nested_too_deep_is_refused(tmp_path):
    table = {"_class": "DataFrame", "_object": "[" * 100_000}
    path = written(tmp_path, json.dumps({"ext_grid": table}), "deep.json")
    with pytest.raises(pdist.InputError, match="nested too deep"):
        pdist.load(path)
