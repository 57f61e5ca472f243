"""A pandapower network with every kind of element that is read.

Run this file, with pandapower installed, to store it again with the voltages that runpp gives.
"""

import json
from pathlib import Path

STORED = Path(__file__).parent / "stored" / "pandapower_grid.json"


def solved_grid():
    import pandapower as pp

    net = pp.create_empty_network("works", f_hz=50)
    kvs = {"grid": 110, "bar": 110, "north": 20, "south": 10, "mill": 20, "farm": 20, "tie": 20}
    kvs |= {"street": 0.4, "yard": 0.4, "shed": 0.4, "pump": 0.69}
    at = {
        name: pp.create_bus(net, kv, name, geodata=(i, -i), min_vm_pu=0.92, max_vm_pu=1.08)
        for i, (name, kv) in enumerate(kvs.items())
    }
    dead = pp.create_bus(net, 20, in_service=False)
    source = pp.create_ext_grid(net, at["grid"], vm_pu=1.02, va_degree=10, name="grid")
    pp.create_poly_cost(net, source, "ext_grid", cp1_eur_per_mw=80)
    pp.create_switch(net, at["grid"], at["bar"], "b")
    pp.create_switch(net, at["grid"], at["bar"], "b")
    tap = {"tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(
        *(net, at["bar"], at["north"], at["south"], 110, 21, 10, 40, 25, 15, 10, 11, 12),
        *(0.3, 0.31, 0.32, 30, 0.1),
        **tap | {"tap_side": "mv", "tap_step_percent": 1.2, "tap_pos": -2},
        shift_lv_degree=150,
    )
    for bus, kv, side, degrees, more in [
        ("street", 0.41, "hv", 150, {"vector_group": "Dyn", "parallel": 2}),
        ("yard", 0.4, "lv", 0, {"vector_group": "Dyn", "leakage_reactance_ratio_hv": 0.3}),
        ("pump", 0.69, "lv", 180, {}),
    ]:
        pp.create_transformer_from_parameters(
            *(net, at["farm"], at[bus], 0.63, 20, kv, 1.1, 5, 1.2, 0.4, degrees),
            **tap | more | {"tap_side": side, "tap_step_percent": 2.5, "tap_pos": 1},
        )
    net.trafo[["leakage_reactance_ratio_hv"]] = net.trafo[["leakage_reactance_ratio_hv"]].fillna(
        0.5
    )
    pp.create_switch(net, at["street"], 0, "t", name="main")
    for start, end, more in [
        (at["north"], at["mill"], {"parallel": 2, "df": 0.8, "name": "feeder"}),
        (at["mill"], at["farm"], {"g_us_per_km": 2, "name": "twice"}),
        (at["north"], at["farm"], {"name": "twice"}),
        (at["north"], at["farm"], {"in_service": False}),
        (at["mill"], dead, {}),
    ]:
        pp.create_line_from_parameters(net, start, end, 3, 0.2, 0.12, 250, 0.3, **more)
    pp.create_switch(net, at["farm"], 2, "l", closed=False)
    pp.create_switch(net, at["yard"], at["shed"], "b", z_ohm=0.01)
    pp.create_impedance(net, at["mill"], at["tie"], 0.01, 0.03, 10, bf_pu=0.01, gt_pu=0.002)
    pp.create_load(net, at["mill"], 3, 1, scaling=0.8, name="mill")
    pp.create_load(net, at["shed"], 0.2, 0.05, const_z_p_percent=30, const_i_q_percent=50)
    pp.create_load(net, at["farm"], 9, 9, in_service=False)
    pp.create_load(net, dead, 9, 9)
    pp.create_motor(net, at["pump"], 0.2, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_sgen(net, at["street"], 0.3, 0.02, name="pv", controllable=True, max_p_mw=0.4)
    pp.create_gen(net, at["south"], 4, 1.015, name="turbine")
    limits = {"controllable": True, "min_p_mw": -0.5, "max_p_mw": 0.2, "soc_percent": 40}
    pp.create_storage(net, at["farm"], 0.1, 2, 0.03, name="battery", **limits)
    pp.create_shunt(net, at["farm"], -0.2, 0.001, vn_kv=21, step=2, max_step=3, name="bank")
    pp.create_shunt(net, at["mill"], 0.3)
    pp.create_ward(net, at["tie"], 0.2, 0.1, 0.3, -0.1)
    pp.create_xward(net, at["tie"], 0.1, 0.1, 0.1, 0.1, 1, 9, 1.03)
    pp.runpp(net, tolerance_mva=1e-10, calculate_voltage_angles=True, numba=False)
    return net


if __name__ == "__main__":
    import pandapower

    grid = solved_grid()
    stored = json.loads(pandapower.to_json(grid))
    stored["_object"] = {
        name: value
        for name, value in stored["_object"].items()
        if name in ("name", "f_hz", "res_bus")
        or (hasattr(grid[name], "columns") and len(grid[name]) and not name.startswith("res_"))
    }
    STORED.write_text(json.dumps(stored, indent=1) + "\n")
