"""A network rebuilt in OpenDSS, as the yardstick of the benchmarks and the truth of the tests.

It covers what the bundled cases hold. Every device keeps its own law at any voltage.
"""

import tempfile
from collections.abc import Callable
from math import isnan, pi
from typing import Any

import numpy as np
from dss import DSS

from pyomo_dist import Network
from pyomo_dist.tables import cells, conductors

WIDE_BAND = "vminpu=0.3 vmaxpu=3"
NANOFARADS_PER_US = 1000 / (2 * pi * 60)
Voltages = dict[tuple[str, str], complex]


def _at(bus: str, phases: str) -> str:
    return ".".join([bus, *map(str, conductors.parse(phases))])


def _matrix(cell: str, phases: str, scale: float = 1.0, least: float = 0.0) -> str:
    full = cells.matrix(cell, len(conductors.parse(phases))) * scale
    full = full if full.any() else least * np.eye(len(full))
    return f"[{' | '.join(' '.join(map(str, row[: i + 1])) for i, row in enumerate(full))}]"


def _ends(row: Any) -> str:
    ends = _at(row.from_bus, row.phases), _at(row.to_bus, row.to_phases or row.phases)
    return f"phases={len(conductors.parse(row.phases))} bus1={ends[0]} bus2={ends[1]}"


def _wiring(bus: str, phases: str, connection: str, neutral: str) -> tuple[int, str]:
    count = len(conductors.legs(phases, connection, neutral))
    wye = connection == "wye"
    return (
        count,
        f"{_at(bus, f'{phases} {neutral}' if wye else phases)} conn={'wye' if wye else 'delta'}",
    )


def _device(row: Any, base_kv: dict[str, float]) -> str:
    count, place = _wiring(row.bus, row.phases, row.connection, row.neutral)
    nominal = base_kv[row.bus] * (1 if count == 1 and row.connection == "wye" else 3**0.5)
    return f"phases={count} bus1={place} kv={nominal if isnan(row.kv) else row.kv}"


def _law(row: Any) -> str:
    if row.model == "zip":
        return f"model=8 zipv=[{row.p_zip} {row.q_zip} 0]"
    if row.model == "exponential":
        return f"model=4 cvrwatts={row.p_exponent} cvrvars={row.q_exponent}"
    return f"model={dict(power=1, impedance=2, current=5)[row.model]}"  # noqa: C408


def _source(row: Any) -> str:
    z = cells.matrix(row.r_ohm, 3) + 1j * cells.matrix(row.x_ohm, 3)
    z1, z0 = (z[0, 0] - z[0, 1]) or 1e-8j, (z[0, 0] + 2 * z[0, 1]) or 1e-8j
    return (
        f"new circuit.twin bus1={row.bus} basekv={row.kv} pu={row.vm_pu} angle={row.va_deg} "
        f"z1=[{z1.real} {z1.imag}] z0=[{z0.real} {z0.imag}]"
    )


def _transformer(i: int, row: Any) -> str:
    values, windings = row._asdict(), []
    for k in range(1, 4 if row.bus3 else 3):
        names = ("bus", "phases", "connection", "neutral")
        bus, phases, connection, neutral = (values[f"{name}{k}"] for name in names)
        count, place = _wiring(bus, phases or row.phases1, connection, neutral)
        windings.append(
            f"wdg={k} bus={place} kv={values[f'kv{k}']} kva={row.kva} "
            f"%r={values[f'r{k}_pct']} tap={values[f'tap{k}']}"
        )
    third = f"xht={row.x13_pct} xlt={row.x23_pct}" if row.bus3 else ""
    return (
        f"new transformer.t{i} phases={count} windings={len(windings)} {' '.join(windings)} "
        f"xhl={row.x12_pct} {third} leadlag={row.shift} %noloadloss={row.no_load_loss_pct} "
        f"%imag={row.magnetising_pct} ppm_antifloat={row.antifloat_ppm}"
    )


def script(net: Network) -> list[str]:
    """The commands that define the twin. Loads keep the order of the loads table."""
    from pyomo_dist.circuit.assembly import circuit_of

    circuit = circuit_of(net)
    base_kv = dict(zip((bus for bus, _ in circuit.nodes), circuit.base_kv.tolist()))
    rows = {kind: list(enumerate(table.rows)) for kind, table in circuit.tables.items()}
    ((_, source),) = rows["sources"]
    lines = ["clear", _source(source), *(_transformer(i, row) for i, row in rows["transformers"])]
    for i, row in rows["lines"]:
        r, x = _matrix(row.r_ohm_per_km, row.phases), _matrix(row.x_ohm_per_km, row.phases)
        c = _matrix(row.b_us_per_km, row.phases, NANOFARADS_PER_US)
        lines.append(
            f"new line.l{i} {_ends(row)} rmatrix={r} xmatrix={x} cmatrix={c} length={row.length_km}"
        )
    for i, row in enumerate(row for _, row in rows["switches"] + rows["reactors"]):
        r, x = _matrix(row.r_ohm, row.phases, least=1e-7), _matrix(row.x_ohm, row.phases)
        c = _matrix(getattr(row, "b_us", "0"), row.phases, NANOFARADS_PER_US)
        if getattr(row, "closed", True):
            lines.append(f"new line.s{i} {_ends(row)} rmatrix={r} xmatrix={x} cmatrix={c} length=1")
    for i, row in rows["capacitors"]:
        kvar = row.q_kvar * (1 if isnan(row.steps_on) else row.steps_on / row.steps)
        lines += [f"new capacitor.c{i} {_device(row, base_kv)} kvar={kvar}"] * bool(kvar)
    for i, row in rows["loads"]:
        powers = f"kw={row.p_kw} kvar={row.q_kvar} {_law(row)}"
        lines.append(f"new load.d{i} {_device(row, base_kv)} {powers} {WIDE_BAND} vlowpu=0.2")
    for i, (_, row) in enumerate(rows["generators"] + rows["storage"]):
        powers = f"kw={row.p_kw} kvar={row.q_kvar}"
        lines.append(f"new generator.g{i} {_device(row, base_kv)} {powers} {WIDE_BAND}")
    return [
        *lines,
        "makebuslist",
        *(f"setkvbase bus={bus} kvln={kv}" for bus, kv in base_kv.items()),
    ]


def solved(commands: list[str], tolerance: float = 1e-9) -> Any:
    """An engine of its own that has run these commands, and converged."""
    engine = DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    with tempfile.TemporaryDirectory() as scratch:
        engine.DataPath = scratch
        for command in [*commands, f"set tolerance={tolerance} maxiterations=2000", "solve"]:
            engine.Text.Command = command
    if not engine.ActiveCircuit.Solution.Converged:
        raise RuntimeError("OpenDSS did not converge")
    return engine


def voltages(engine: Any) -> Voltages:
    """Every node's per-unit voltage, by bus and phase."""
    return {
        (bus.Name, conductors.label(int(node))): voltage
        for bus in engine.ActiveCircuit.Buses
        for node, voltage in zip(bus.Nodes, bus.puVoltages.view(complex))
    }


def resolver(net: Network, nodes: Any = None) -> Callable[[float], Any]:
    """A call that scales the twin's loads, solves it again to 1e-8 pu, and gives all magnitudes.

    They are in the order of `nodes`, a table of bus and phase, if that is given.
    """
    engine = solved(script(net), 1e-8)
    circuit, solution = engine.ActiveCircuit, engine.ActiveCircuit.Solution
    names = (name.split(".") for name in circuit.AllNodeNames)
    place = {(bus, conductors.label(int(wire))): i for i, (bus, wire) in enumerate(names)}
    order = [] if nodes is None else zip(nodes["bus"].str.lower(), nodes["phase"])
    picks = np.array([place[node] for node in order] or list(place.values()))

    def resolve(load_scale: float) -> Any:
        solution.LoadMult = load_scale
        solution.Solve()
        return circuit.AllBusVmagPu[picks]

    return resolve
