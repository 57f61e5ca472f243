"""A solution's decisions, written back into a network."""

import numpy as np

from ..circuit.circuit import BASE_KVA
from ..circuit.islands import grid_forming
from ..network.network import SCALED, Network
from ..powerflow.steps import with_taps
from ..tables import cells, conductors
from ..tables.table import Row, as_table
from .solution import Solution


def applied(solution: Solution, step: int) -> Network:
    """The network whose plain power flow is the replay of one step."""
    schedule, tables = solution.schedule, solution.network._checked()
    taps = {name: float(tap[step]) for name, tap in schedule.taps.items()}
    changed = {"transformers": with_taps(tables["transformers"], taps)}
    for table, kind in (
        ("loads", "load"),
        ("capacitors", "capacitor"),
        ("generators", "generator"),
        ("storage", "storage"),
    ):
        elements = solution.circuit.legs.elements(kind)
        rows = [
            new
            for row in tables[table].rows
            for new in _device(solution, step, kind, row, elements.get(row.name, []))
        ]
        if table == "generators":  # the user's own devices and flexible loads become generators
            for kind in ("flexible_load", "injection"):
                for legs in solution.circuit.legs.elements(kind).values():
                    rows += _device(solution, step, kind, solution.circuit.legs.row[legs[0]], legs)
            served = solution.circuit.legs.elements("flexible_load")
            left = [
                row._asdict() for row in tables["flexible_loads"].rows if row.name not in served
            ]
            changed["flexible_loads"] = as_table("flexible_loads", left)
        changed[table] = as_table(table, rows)
    sources = [
        row._asdict() | {"vm_pu": [scale * vm for vm in cells.rows(row.vm_pu)[0]]}
        for row, scale in zip(tables["sources"].rows, schedule.source_scale[step].tolist())
    ]
    return solution.network._with(**changed, sources=as_table("sources", sources))


def _device(
    solution: Solution, step: int, kind: str, row: Row, legs: list[int]
) -> list[dict[str, object]]:
    """A device's rows with one step's powers as set points: one, or one for each phase."""
    values = row._asdict()
    if not legs:
        return [values]
    drawn = BASE_KVA * solution.schedule.power[step, legs]
    count = int(solution.circuit.legs.count[legs[0]])
    if kind == "capacitor":
        kvar = -drawn[0].imag * count
        steps = round(row.steps * kvar / (row.q_kvar or 1), 9)
        whole = {"steps_on": steps} if steps % 1 == 0 else {"q_kvar": kvar, "steps_on": row.steps}
        return [values | whole]
    power = drawn if kind == "load" else -drawn
    if getattr(row, "model", "") == "fixed-current":  # its legs' powers are turned to no load
        legs_power = solution.circuit.legs.power[legs[0]] * BASE_KVA * count
        power = power * (complex(row.p_kw, row.q_kvar) / legs_power if legs_power else 1)
        power[:] = power[0]
    if row.name in solution.sizes and kind == "generator":
        size = max(solution.sizes[row.name], 1e-9)
        values |= {name: size * values[name] for name in SCALED}
    if row.name in solution.energy and kind == "storage" and step:
        values["soc"] = np.clip(solution.energy[row.name][step - 1] / row.kwh, 0, 1)
    if row.name in solution.circuit.derived(grid_forming) and kind in ("generator", "storage"):
        power = np.full(len(legs), power.mean())  # its island decides what each phase gives
    if np.allclose(power, power[0], rtol=0, atol=1e-7):
        return [values | {"p_kw": power[0].real * count, "q_kvar": power[0].imag * count}]
    # A row gives its phases equal shares, so unequal phases each need their own.
    share = {name: values[name] / count for name in (*SCALED, "kwh") if name in values}
    if "cost_per_kw2h" in values:
        share["cost_per_kw2h"] = values["cost_per_kw2h"] * count
    if values.get("cost_curve"):
        share["cost_curve"] = np.array(cells.rows(values["cost_curve"])) / count
    share["kv"] = conductors.leg_kv(row.kv, row.connection, count)
    share["connection"] = "wye" if row.connection == "wye" else "delta"
    phases = [solution.circuit.legs.phase[leg] for leg in legs]
    return [
        values
        | share
        | {"name": f"{row.name}.{phase}", "phases": phase, "p_kw": s.real, "q_kvar": s.imag}
        for phase, s in zip(phases, power)
    ]
