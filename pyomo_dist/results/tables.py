"""Solved states as DataFrames in engineering units. A `step` column comes with profiles."""

from collections.abc import Iterable
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.schedule import consumers
from ..circuit.state import State, by_step
from ..circuit.transformers import present_tap
from ..tables.conductors import label
from .solution import Solution

PIECE_STEPS = 256
LEAST_SHED_KW = 1e-3  # less is only the solver's rounding


def _by_step(solution: Solution, keys: dict[str, Any], values: dict[str, Array]) -> pd.DataFrame:
    """A row for each step and key. The values are arrays by step and key."""
    if not solution.schedule.timed:
        return pd.DataFrame(keys | {name: rows[0] for name, rows in values.items()})
    steps, places = len(solution.schedule), pd.DataFrame(keys)
    # Text is repeated in two stages, so that pandas can keep one copy for many steps.
    piece = places.take(np.tile(np.arange(len(places)), min(steps, PIECE_STEPS)))
    names = pd.concat([piece] * ceil(steps / PIECE_STEPS), ignore_index=True)
    columns = {"step": np.repeat(np.arange(steps), len(places))}
    columns |= dict(names.iloc[: steps * len(places)].items())
    columns |= {name: rows.ravel() for name, rows in values.items()}
    return with_times(pd.DataFrame(columns, copy=False), solution)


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
    known, states = 1 if solution.has_angles else np.nan, solution.states
    values = {
        "vm_pu": by_step(states, lambda block: abs(block.voltage)),
        "va_deg": by_step(states, lambda block: known * np.angle(block.voltage, deg=True)),
    }
    values |= {"vm_sd_pu": solution.estimate.vm_sd} if solution.estimate else {}
    return _by_step(solution, node_columns(solution.circuit), values)


def service_voltages(solution: Solution) -> pd.DataFrame:
    """bus, phase, vm_pu, v_min_pu, v_max_pu."""
    vm, limits = by_step(solution.states, lambda block: block.probe_vm), solution.limits
    low, high = (np.tile(bound, (len(vm), 1)) for bound in (limits.v_min, limits.v_max))
    values = {"vm_pu": vm, "v_min_pu": low, "v_max_pu": high}
    return _by_step(solution, _probe_columns(solution.circuit), values)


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
    power = by_step(solution.states, lambda block: block.terminal_power()[:, shown])
    current = by_step(solution.states, lambda block: abs(block.terminal_current()[:, shown]))
    return _by_step(solution, keys, _powers(power) | {"i_a": amps * current})


def _drawn(solution: Solution, legs: slice | list[int]) -> Array:
    return by_step(solution.states, lambda block: block.leg_power[:, legs])


def dispatch(solution: Solution) -> pd.DataFrame:
    """name, phase, p_kw, q_kvar."""
    legs = solution.circuit.legs
    active = slice(legs.passive, None)
    keys = {"name": [row.name for row in legs.row[active]], "phase": legs.phase[active]}
    return _by_step(solution, keys, _powers(-_drawn(solution, active)))


def loads(solution: Solution) -> pd.DataFrame:
    """name, phase, p_kw, q_kvar."""
    legs = solution.circuit.legs
    shown = [i for i, kind in enumerate(legs.kind) if kind == "load"]
    keys = {"name": [legs.row[i].name for i in shown], "phase": [legs.phase[i] for i in shown]}
    return _by_step(solution, keys, _powers(_drawn(solution, shown)))


def balance(solution: Solution) -> dict[str, Array]:
    """The columns of `totals`."""
    legs = solution.circuit.legs
    is_load = np.isin(np.array(legs.kind, str), ("load", "capacitor", "flexible_load"))

    def sums(block: State) -> Array:
        supplied, drawn = block.source_power.sum(axis=1), block.leg_power.real
        return np.column_stack([supplied.real, supplied.imag, drawn @ is_load, drawn @ ~is_load])

    kw, kvar, by_loads, by_others = BASE_KVA * by_step(solution.states, sums).T
    return {
        "hour": solution.schedule.start,
        "duration_h": solution.schedule.duration,
        "import_kw": kw,
        "import_kvar": kvar,
        "generation_kw": 0.0 - by_others,
        "load_kw": by_loads,
        "losses_kw": kw - by_loads - by_others,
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
    parts = {"per_kwh": values.real + 0.0, "per_kvarh": values.imag + 0.0}
    return _by_step(solution, _probe_columns(solution.circuit), parts)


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

    drawn = np.zeros((len(solution.states), len(units)))
    energy = np.zeros_like(drawn)
    for i, (row, members) in enumerate(zip(rows, units.values())):
        kw = drawn[:, i] = BASE_KVA * _drawn(solution, members).real.sum(axis=1)
        if row.name in solution.energy:
            energy[:, i] = solution.energy[row.name]
        else:  # no model kept the charge: in a power flow it follows the set point
            gained = np.where(kw > 0, kw * row.charge_efficiency, kw / row.discharge_efficiency)
            hours = solution.schedule.duration * solution.schedule.timed
            energy[:, i] = row.soc * row.kwh + np.cumsum(gained * hours)
    values = {"p_kw": 0.0 - drawn, "energy_kwh": energy, "soc": energy / capacity}
    return _by_step(solution, {"name": list(units)}, values)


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
    return _by_step(solution, keys, {"setting": values.reshape(-1, len(schedule)).T})
