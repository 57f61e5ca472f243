"""The three-bus feeder that all the exercises use: sub -- line1 -- mid -- line2 -- end."""

import numpy as np

import pyomo_dist as pdist

KV = 12.47  # line to line
BASE_KVA = 1000  # for each phase
BASE_OHM = (KV / 3**0.5) ** 2 * 1000 / BASE_KVA
BUSES = ("mid", "end")
Z_OHM = np.array([1.2 + 1.8j, 2.4 + 2.7j])  # line1 and line2
LOAD_KVA = np.array([500 + 200j, 400 + 150j])  # on each phase of mid and end
MUTUAL = 0.1 + 0.4j  # a coupled line's mutual impedance, over its self reactance
A = np.exp(2j * np.pi / 3)
BALANCED = np.array([1, A**2, A])  # the phasors of a, b and c at no load


def coupled(z):
    """The 3 x 3 matrix of a transposed overhead line whose self impedance is z."""
    return np.where(np.eye(3), z, MUTUAL * z.imag)


def three_bus(z_ohm=Z_OHM, load_kva=LOAD_KVA, source_pu=1.0):
    """The feeder as a Network, with constant-power wye loads and limits of 0.95 and 1.05 pu.

    Args:
        z_ohm: for each line, one impedance for three uncoupled phases, or a 3 x 3 matrix.
        load_kva: for each bus, P + jQ on every phase, or three values for a, b and c.
    """
    lines, loads = [], []
    for k, (upstream, bus) in enumerate(zip(("sub", "mid"), BUSES)):
        z = z_ohm[k] * np.eye(3) if np.ndim(z_ohm[k]) == 0 else np.asarray(z_ohm[k])
        line = {"name": f"line{k + 1}", "from_bus": upstream, "to_bus": bus, "length_km": 1}
        lines.append(line | {"r_ohm_per_km": z.real.tolist(), "x_ohm_per_km": z.imag.tolist()})
        for phase, s in zip("abc", np.broadcast_to(load_kva[k], 3)):
            place = {"name": f"{bus}_{phase}", "bus": bus, "phases": phase}
            loads.append(place | {"p_kw": s.real, "q_kvar": s.imag})
    source = {"name": "grid", "bus": "sub", "kv": KV, "vm_pu": source_pu, "cost_per_kwh": 0.1}
    net = pdist.Network("three-bus", sources=[source], lines=lines, loads=loads)
    return net.update("buses", v_min_pu=0.95, v_max_pu=1.05)


def magnitudes(result):
    """A result's voltages in per unit: rows for mid and end, and columns for a, b and c."""
    table = result.voltages.pivot(index="bus", columns="phase", values="vm_pu")
    return table.loc[list(BUSES)].to_numpy()


# The day of exercise 7, in four steps of 6 hours. Prices are for a kWh.
DAY = {"hour": [0, 6, 12, 18], "load": [0.4, 0.5, 0.5, 0.7], "price": [0.05, 0.1, 0.08, 0.3]}

# The two days of exercise 8, in three steps of 8 hours. They differ only in their sunshine.
SCENARIOS = {
    name: {
        "hour": [0, 8, 16],
        "load": [0.25, 0.3, 0.4],
        "price": [0.08, 0.15, 0.3],
        "generation": [0, sun, 0],
    }
    for name, sun in {"bright": 1, "dull": 0.2}.items()
}


def with_battery():
    """The feeder with a PV plant and an empty battery at bus end. It may not export."""
    net = three_bus().update("sources", p_min_kw=0)
    net = net.add("generators", name="pv", bus="end", p_max_kw=1300)
    return net.add("storage", name="battery", bus="end", p_max_kw=1000, kwh=6000, soc=0)
