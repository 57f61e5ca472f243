"""Seeded random pandapower networks, for each of its three solvers."""

import numpy as np
import pandapower as pp


def _feeder(net, rng, head, count, km, **more):
    """A random tree of cables from a bus. Returns its new buses."""
    buses = [head]
    for _ in range(count):
        bus = pp.create_bus(net, net.bus.vn_kv[head])
        ohms, nf = rng.uniform(0.1, 0.4, 2), rng.uniform(0, 300)
        zero = {"r0_ohm_per_km": 3 * ohms[0], "x0_ohm_per_km": 4 * ohms[1], "c0_nf_per_km": nf / 2}
        ends = rng.choice(buses), bus, km * rng.uniform(0.3, 1)
        parallel = rng.integers(1, 3)
        pp.create_line_from_parameters(
            net, *ends, *ohms, nf, 0.4, parallel=parallel, **zero, **more
        )
        buses.append(bus)
    return buses[1:]


def _taps(rng, sides=("hv", "lv")):
    neutral = rng.choice([0, 0, 2, np.nan])
    return {
        "tap_side": str(rng.choice(sides)),
        "tap_neutral": neutral,
        "tap_min": -3,
        "tap_max": 4,
        "tap_pos": int(rng.integers(-1, 4)),
        "tap_step_percent": rng.uniform(0.5, 1.5),
        "tap_changer_type": rng.choice(["Ratio", "Ratio", "Symmetrical", None]),
    }


def for_runpp(seed):
    """Two or three voltages, a mesh, taps, any vector group, and generators that share buses."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(f_hz=50 + 10 * (seed % 2))
    high, bar, head = (pp.create_bus(net, kv) for kv in (110, 110, 20))
    vm = rng.uniform(1, 1.03)
    pp.create_ext_grid(net, high, vm, rng.uniform(-20, 20))
    pp.create_switch(net, high, bar, "b")
    pp.create_gen(net, bar, 2, vm)
    if seed % 3:
        group, hours = [("YNd", 5), ("Dyn", 5), ("YNyn", 0), ("Yy", 0), ("Dd", 6), (None, 11)][
            rng.integers(6)
        ]
        data = 25, 110, rng.uniform(20, 21), 0.3, 11, 14, 0.1, 30 * hours
        pp.create_transformer_from_parameters(
            net, bar, head, *data, vector_group=group, **_taps(rng)
        )
    else:
        third = pp.create_bus(net, 10)
        data = 110, 20, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1, 0, 150
        more = _taps(rng, ("hv", "mv", "lv")) | {"vector_group": "YNynd", "tap_step_degree": 0}
        more["tap_at_star_point"] = rng.random() < 0.3 and not np.isnan(more["tap_neutral"])
        pp.create_transformer3w_from_parameters(net, bar, head, third, *data, **more)
        pp.create_load(net, third, 3, 1)
    buses = _feeder(net, rng, head, 7, 4, g_us_per_km=rng.uniform(0, 3))
    tie = pp.create_line_from_parameters(net, head, buses[-1], 6, 0.3, 0.3, 200, 0.3)
    pp.create_switch(net, head, tie, "l", closed=rng.random() < 0.5)
    for bus in buses[:-1]:
        pp.create_load(net, bus, *rng.uniform(0, 1, 2), scaling=rng.uniform(0.5, 1))
    pp.create_sgen(net, rng.choice(buses[:-1]), rng.uniform(0, 2), rng.uniform(-0.3, 0.3))
    pp.create_storage(net, rng.choice(buses[:-1]), rng.uniform(-1, 1), 2)
    pp.create_shunt(net, rng.choice(buses), *rng.uniform(-0.3, 0.3, 2), step=2, max_step=3)
    twin, target = pp.create_bus(net, 20), rng.uniform(0.99, 1.02)
    pp.create_switch(net, buses[-1], twin, "b")
    for bus in (buses[-1], twin):
        low, most = -rng.uniform(0.2, 3), rng.uniform(0.2, 3)
        pp.create_gen(net, bus, rng.uniform(0, 1), target, min_q_mvar=low, max_q_mvar=most)
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, buses[0], low, "0.63 MVA 20/0.4 kV", tap_pos=rng.integers(-2, 3))
    pp.create_load(net, low, 0.3, 0.1, const_z_p_percent=30, const_i_q_percent=40)
    other = pp.create_bus(net, 21)
    pp.create_line_from_parameters(net, buses[1], other, 1, rng.uniform(-0.1, 0.1), 0.3, 200, 0.3)
    pp.create_ward(net, other, *rng.uniform(-0.2, 0.2, 4))
    return net


def for_runpp_3ph(seed):
    """A street with unbalanced loads, behind each vector group that runpp_3ph has."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    source, low = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
    fault = {"s_sc_max_mva": rng.uniform(20, 200), "rx_max": 0.2, "x0x_max": 2, "r0x0_max": 0.3}
    pp.create_ext_grid(net, source, 1.02, **fault)
    (high,) = _feeder(net, rng, source, 1, 5)
    group, degrees = [("Dyn", 150), ("YNyn", 0), ("Yzn", 150), ("Dyn", 0), ("YNyn", 180)][seed % 5]
    zero = {
        "vk0_percent": rng.uniform(3, 6),
        "vkr0_percent": rng.choice([0, 0.9]),
        "mag0_percent": rng.uniform(50, 500),
        "mag0_rx": rng.uniform(0, 0.5),
        "si0_hv_partial": rng.uniform(0.3, 0.9),
    }
    data = 0.4, 20, 0.41, 1.2, 5, 0.6, 0.2, degrees
    more = {"vector_group": group, "parallel": rng.integers(1, 3)} | _taps(rng)
    pp.create_transformer_from_parameters(net, high, low, *data, **zero, **more)
    for bus in _feeder(net, rng, low, 4, 0.2):
        kind = str(rng.choice(["wye", "wye", "delta"]))
        powers = *rng.uniform(0, 0.015, 3), *rng.uniform(0, 0.004, 3)
        pp.create_asymmetric_load(net, bus, *powers, type=kind)
    pp.create_asymmetric_sgen(net, bus, p_b_mw=0.01, scaling=0.7)
    pp.create_load(net, low, 0.05, 0.01)
    return net


def for_runopp(seed):
    """A feeder with every kind of unit. The costs are quadratic, piecewise, partial or absent."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    head = pp.create_bus(net, 20)
    buses = _feeder(net, rng, head, 5, 6, max_loading_percent=100)
    net.line["c_nf_per_km"] = 0.0  # runopp limits the current at the ends, charging and all
    net.line["max_i_ka"] = rng.uniform(0.12, 0.3, 5)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.03

    def limits(least, most):
        kvar = {"min_q_mvar": -rng.uniform(0, 1), "max_q_mvar": rng.uniform(0, 1)}
        return {"controllable": True, "min_p_mw": least, "max_p_mw": most, **kvar}

    pp.create_ext_grid(net, head, **limits(-1, 4) | {"controllable": rng.random() < 0.5})
    for bus in buses:
        pp.create_load(net, bus, rng.uniform(0, 1), rng.uniform(0, 0.2))
    pp.create_gen(net, buses[0], 0.5, 1.01, **limits(0.1, 2), max_vm_pu=1.02, min_vm_pu=0.97)
    pp.create_sgen(net, buses[2], 0, sn_mva=0.1, **limits(0, 3))
    pp.create_sgen(net, buses[3], 0.3)
    flexible = pp.create_load(net, buses[4], 1, **limits(0.2, 1.5))
    pp.create_storage(net, buses[1], 0, 2, **limits(-0.5, 0.4) | {"controllable": seed % 4 < 3})
    if seed % 4 == 3:
        return net
    pp.create_poly_cost(net, flexible, "load", -rng.uniform(20, 120))
    pp.create_poly_cost(net, 0, "storage", -rng.uniform(20, 120))
    for table in ("gen", "sgen", "ext_grid")[: 2 if seed % 4 == 2 else 3]:
        prices = np.sort(rng.uniform(10, 100, 3))
        if seed % 4 == 1:
            edges = [-1, 0, 0.8, 4]
            pp.create_pwl_cost(net, 0, table, [*map(list, zip(edges, edges[1:], prices))])
        else:
            pp.create_poly_cost(net, 0, table, prices[0], prices[1], cp2_eur_per_mw2=prices[2] / 5)
    return net
