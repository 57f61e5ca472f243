"""Solved states as DataFrames in engineering units. A `step` column comes with profiles."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.schedule import consumers
from ..circuit.transformers import present_tap
from ..tables.conductors import label
from .solution import Solution

LEAST_SHED_KW = 1e-3  # less is only the solver's rounding


def _by_step(
    solution: Solution, keys: dict[str, Any], steps: Iterable[dict[str, Any]]
) -> pd.DataFrame:
    values = list(steps)
    if not solution.schedule.timed:
        return pd.DataFrame(keys | values[0])
    places = pd.DataFrame(keys)
    step = np.repeat(np.arange(len(values)), len(places))
    table = places.take(np.tile(np.arange(len(places)), len(values))).reset_index(drop=True)
    for name in values[0]:
        table[name] = np.concatenate([one[name] for one in values])
    table.insert(0, "step", step)
    return with_times(table, solution)


def with_times(table: pd.DataFrame, solution: Solution) -> pd.DataFrame:
    """A table with a column `step`, and last the user's timestamps, if the profiles had any."""
    if (times := solution.schedule.times) is None:
        return table
    steps = table["step"].fillna(-1).to_numpy(int)
    return table.assign(time=times.take(steps, allow_fill=True, fill_value=pd.NaT))


def _powers(power: Array) -> dict[str, Array]:
    return {"p_kw": BASE_KVA * power.real + 0.0, "q_kvar": BASE_KVA * power.imag + 0.0}


def node_columns(circuit: Circuit, nodes: Iterable[int] | None = None) -> dict[str, list[str]]:
    """The bus and phase of some nodes, or of all."""
    places = circuit.nodes if nodes is None else [circuit.nodes[node] for node in nodes]
    return {"bus": [bus for bus, _ in places], "phase": [label(wire) for _, wire in places]}


def _probe_columns(circuit: Circuit) -> dict[str, list[str]]:
    places = circuit.probe_places
    return {"bus": [bus for bus, _ in places], "phase": [phase for _, phase in places]}


def voltages(solution: Solution) -> pd.DataFrame:
    """bus, phase, vm_pu, va_deg."""
    known = 1 if solution.has_angles else np.nan
    steps = (
        {"vm_pu": abs(state.voltage), "va_deg": known * np.angle(state.voltage, deg=True)}
        for state in solution.states
    )
    return _by_step(solution, node_columns(solution.circuit), steps)


def service_voltages(solution: Solution) -> pd.DataFrame:
    """bus, phase, vm_pu, v_min_pu, v_max_pu."""
    bounds = {"v_min_pu": solution.limits.v_min, "v_max_pu": solution.limits.v_max}
    steps = ({"vm_pu": state.probe_vm, **bounds} for state in solution.states)
    return _by_step(solution, _probe_columns(solution.circuit), steps)


def flows(solution: Solution) -> pd.DataFrame:
    """kind, name, end, bus, phase, p_kw, q_kvar, i_a."""
    circuit, ends = solution.circuit, solution.circuit.terminals
    shown = [i for i, (kind, _) in enumerate(ends.owner) if kind != "source"]
    keys = {
        "kind": [ends.owner[i][0] for i in shown],
        "name": [ends.owner[i][1] for i in shown],
        "end": ends.end[shown],
        **node_columns(circuit, ends.node[shown]),
    }
    amps = BASE_KVA / circuit.base_kv[ends.node[shown]]
    steps = (
        _powers(state.terminal_power()[shown])
        | {"i_a": amps * abs(state.terminal_current()[shown])}
        for state in solution.states
    )
    return _by_step(solution, keys, steps)


def dispatch(solution: Solution) -> pd.DataFrame:
    """name, phase, p_kw, q_kvar."""
    legs = solution.circuit.legs
    active = slice(legs.passive, None)
    keys = {"name": [row.name for row in legs.row[active]], "phase": legs.phase[active]}
    return _by_step(
        solution, keys, (_powers(-state.leg_power[active]) for state in solution.states)
    )


def loads(solution: Solution) -> pd.DataFrame:
    """name, phase, p_kw, q_kvar."""
    legs = solution.circuit.legs
    shown = [i for i, kind in enumerate(legs.kind) if kind == "load"]
    keys = {"name": [legs.row[i].name for i in shown], "phase": [legs.phase[i] for i in shown]}
    return _by_step(solution, keys, (_powers(state.leg_power[shown]) for state in solution.states))


def balance(solution: Solution) -> dict[str, Array]:
    """The columns of `totals`."""
    legs, states = solution.circuit.legs, solution.states
    is_load = np.isin(np.array(legs.kind, str), ("load", "capacitor", "flexible_load"))
    imported = BASE_KVA * np.array([state.source_power.sum() for state in states])
    drawn = BASE_KVA * np.array([state.leg_power.real for state in states])
    return {
        "hour": solution.schedule.start,
        "duration_h": solution.schedule.duration,
        "import_kw": imported.real,
        "import_kvar": imported.imag,
        "generation_kw": 0.0 - drawn[:, ~is_load].sum(axis=1),
        "load_kw": drawn[:, is_load].sum(axis=1),
        "losses_kw": imported.real - drawn.sum(axis=1),
    }


def shed(solution: Solution) -> pd.DataFrame:
    """name, p_kw."""
    kw = BASE_KVA * solution.schedule.shed
    steps, loads = np.nonzero(kw > LEAST_SHED_KW)
    names = np.array([row.name for row in consumers(solution.circuit)], str)
    table = pd.DataFrame({"step": steps, "name": names[loads], "p_kw": kw[steps, loads]})
    return with_times(table, solution) if solution.schedule.timed else table.drop(columns="step")


def prices(solution: Solution, values: Array) -> pd.DataFrame:
    """bus, phase, per_kwh, per_kvarh."""
    steps = ({"per_kwh": row.real + 0.0, "per_kvarh": row.imag + 0.0} for row in values)
    return _by_step(solution, _probe_columns(solution.circuit), steps)


def duals(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    """constraint, key, step, dual, unit. The step is blank for a constraint that has none."""
    table = pd.DataFrame(rows, columns=["constraint", "key", "step", "dual", "unit"])
    steps = table["step"].astype("Int64")
    return table.assign(step=steps.mask(steps < 0), dual=table["dual"].astype(float))


def storage(solution: Solution) -> pd.DataFrame:
    """name, p_kw, energy_kwh, soc."""
    legs = solution.circuit.legs
    units = legs.elements("storage")
    rows = [legs.row[members[0]] for members in units.values()]
    capacity = np.array([row.kwh for row in rows])

    legs_drawn = BASE_KVA * np.array([state.leg_power.real for state in solution.states])
    drawn = np.zeros((len(legs_drawn), len(units)))
    energy = np.zeros_like(drawn)
    for i, (row, members) in enumerate(zip(rows, units.values())):
        kw = drawn[:, i] = legs_drawn[:, members].sum(axis=1)
        if row.name in solution.energy:
            energy[:, i] = solution.energy[row.name]
        else:  # no model kept the charge: in a power flow it follows the set point
            gained = np.where(kw > 0, kw * row.charge_efficiency, kw / row.discharge_efficiency)
            hours = solution.schedule.duration * solution.schedule.timed
            energy[:, i] = row.soc * row.kwh + np.cumsum(gained * hours)
    steps = (
        {"p_kw": 0.0 - kw, "energy_kwh": kwh, "soc": kwh / capacity}
        for kw, kwh in zip(drawn, energy)
    )
    return _by_step(solution, {"name": list(units)}, steps)


def controls(solution: Solution) -> pd.DataFrame:
    """name, control, setting."""
    circuit, schedule = solution.circuit, solution.schedule
    settings: list[tuple[str, str, Any]] = []
    for name, row in {w.transformer.name: w.transformer for w in circuit.windings}.items():
        settings.append((name, "tap", schedule.taps.get(name, present_tap(row))))
    for name, members in circuit.legs.elements("capacitor").items():
        row, kvar = circuit.legs.row[members[0]], -BASE_KVA * schedule.power[:, members].imag.sum(1)
        settings.append((name, "steps_on", (row.steps * kvar / (row.q_kvar or 1)).round(9) + 0.0))
    settings += [(name, "size", size) for name, size in solution.sizes.items()]
    keys = {"name": [one[0] for one in settings], "control": [one[1] for one in settings]}
    values = np.array([np.broadcast_to(one[2], len(schedule)) for one in settings])
    return _by_step(
        solution, keys, ({"setting": row} for row in values.reshape(-1, len(schedule)).T)
    )
