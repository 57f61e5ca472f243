"""Storage: charging, discharging and the energy between them. Its inverter is a generator's.

A unit may not charge and discharge at once, and one that starts outside its range may not go back
out. Both rules need a binary variable a step, and few solutions break them, so they are added only
to the units whose solution does.
"""

from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, NonNegativeReals, Var, value
from pyomo.core.base.var import VarData

from ...circuit.circuit import BASE_KVA
from ...circuit.laws import real_range
from ...circuit.schedule import Schedule
from ...errors import Infeasible
from ...formulations.base import Model
from ...tables.table import Row
from ..problem import Problem
from ..shapes import Key, new_block, rows, variables
from .base import Device, Past
from .generators import limit_power_factor
from .output_ranges import is_planned

IDLE = 1e-7  # MW


def add(m: Model, problem: Problem) -> None:
    """Add `charge`, `discharge` and `energy`. In a snapshot a unit keeps its set point."""
    legs = problem.circuit.legs
    units = legs.elements("storage") if problem.objective else {}
    names, by_name = [name for name in units if is_planned(problem, name)], _units(m)
    block = new_block(m, "storage", "the storage units' energy")
    flow: dict[str, Any] = {"within": NonNegativeReals, "initialize": 0}
    m.charge = Var(names, m.STEPS, **flow, doc="MW taken in")
    m.discharge = Var(names, m.STEPS, **flow, doc="MW given out")
    m.energy = Var(names, m.STEPS, doc="MWh at the end of a step")
    for members in units.values():
        row, keys = by_name[legs.row[members[0]].name], [legs.keys[leg] for leg in members]
        if row.name in names:
            _add_unit(m, problem, row, keys)
            continue
        for key in keys:
            limit_power_factor(block, (key, 0), row, abs(m.p_gen[key, 0].ub), m.q_gen[key, 0])


def _add_unit(m: Model, problem: Problem, row: Row, keys: list[str]) -> None:
    """One unit's energy from step to step, and the least that it must end with."""
    block, name, durations = m.storage, row.name, problem.schedule.duration
    output = rows(block, "output", "the legs give the discharge less the charge")
    balance = rows(
        block,
        "energy_balance",
        "energy[t] = energy[t - 1] + (efficiency charge - discharge / efficiency) hours",
    )
    capacity, (lowest, highest) = row.kwh / BASE_KVA, real_range(row)
    before = row.soc * capacity
    for t, hours in enumerate(durations.tolist()):
        charge, discharge, energy = m.charge[name, t], m.discharge[name, t], m.energy[name, t]
        charge.ub, discharge.ub = -lowest / BASE_KVA, highest / BASE_KVA
        energy.bounds = min(row.soc_min, row.soc) * capacity, max(row.soc_max, row.soc) * capacity
        energy.value = row.soc * capacity
        gained = row.charge_efficiency * charge - discharge / row.discharge_efficiency
        output[name, t] = sum(m.p_gen[key, t] for key in keys) == discharge - charge
        balance[name, t] = energy == before + gained * hours
        for key in keys:
            share = (charge + discharge) / len(keys)
            limit_power_factor(block, (key, t), row, share, m.q_gen[key, t])
        before = energy
    final, most = _final(row), _most_gained(row, durations.sum())
    if (final - row.soc) * row.kwh > most + 1e-9:
        raise Infeasible(
            f"storage {name!r} cannot reach soc_final: it gains {most:.4g} kWh at most",
            proven=not problem.schedule.charge,
        )
    ending = rows(block, "final_energy", "the least MWh at the end")
    ending[name] = before >= final * capacity


def _final(row: Row) -> float:
    return min(row.soc, row.soc_max) if isnan(row.soc_final) else row.soc_final


def _most_gained(row: Row, hours: float) -> float:
    """In kWh."""
    return -real_range(row)[0] * row.charge_efficiency * hours


def in_window(problem: Problem, window: Schedule, past: Past) -> Schedule:
    """The window with each unit's soc and soc_final.

    It must end no emptier than the horizon began, and full enough to reach its final charge.
    """
    legs, hours = problem.circuit.legs, window.duration.sum()
    hours_after, charge = problem.schedule.duration[window.first + len(window) :].sum(), {}
    for name, members in legs.elements("storage").items():
        row = legs.row[members[0]]
        soc = past.energy[name] / row.kwh if past.schedule else row.soc
        usual = min(_final(row), row.soc, soc + _most_gained(row, hours) / row.kwh)
        charge[name] = soc, max(usual, _final(row) - _most_gained(row, hours_after) / row.kwh)
    return replace(window, charge=charge)


def _units(m: Model) -> dict[str, Row]:
    units = {row.name: row for row in m.problem.circuit.tables["storage"].rows}
    for name, (soc, final) in m.problem.schedule.charge.items():
        units[name] = units[name]._replace(soc=soc, soc_final=final)
    return units


def violations(m: Model) -> list[Key]:
    """The units and steps that go both ways, or that move the wrong way outside their range."""
    found, units = [], _units(m) if len(m.charge) else {}
    for (name, t), charge in m.charge.items():
        row, least = units[name], IDLE * max(1, charge.ub or 0)
        charges, discharges = charge.value > least, m.discharge[name, t].value > least
        soc = m.energy[name, t].value * BASE_KVA / row.kwh
        too_low = discharges and row.soc < row.soc_min and soc < row.soc_min - 1e-6
        too_high = charges and row.soc > row.soc_max and soc > row.soc_max + 1e-6
        if (charges and discharges) or too_low or too_high:
            found.append((name, t))
    return found


def add_cuts(m: Model, block: Block, broken: list[Key]) -> None:
    """Give each of these units one direction in each step, starting from the one that prevails."""
    charging = variables(block, "charging", "whether a unit may charge", within=Binary)
    one_way = rows(block, "one_way", "a unit either charges or discharges")
    in_range = rows(block, "in_range", "outside its range, a unit only moves toward it")
    for name in dict.fromkeys(name for name, _ in broken):
        row = _units(m)[name]
        capacity, (lowest, highest) = row.kwh / BASE_KVA, real_range(row)
        for t in m.STEPS:
            charge, discharge, energy = m.charge[name, t], m.discharge[name, t], m.energy[name, t]
            way = charging[name, t]
            way.value = int(charge.value >= discharge.value)
            one_way[name, t, "in"] = charge <= -lowest / BASE_KVA * way
            one_way[name, t, "out"] = discharge <= highest / BASE_KVA * (1 - way)
            if row.soc < row.soc_min:
                in_range[name, t] = energy >= (row.soc * way + row.soc_min * (1 - way)) * capacity
            elif row.soc > row.soc_max:
                in_range[name, t] = energy <= (row.soc_max * way + row.soc * (1 - way)) * capacity


def idle(m: Model) -> list[VarData]:
    """At each step, the lesser of a unit's charge and its discharge."""
    return [min(pair, key=value) for pair in zip(m.charge.values(), m.discharge.values())]


def report(m: Model) -> dict[str, Any]:
    """Each unit's kWh after each step."""
    names = dict.fromkeys(name for name, _ in m.energy)
    mwh = {name: np.array([m.energy[name, t].value for t in m.STEPS]) for name in names}
    return {"energy": {name: BASE_KVA * values for name, values in mwh.items()}}


DEVICE = Device(
    add,
    violations=violations,
    add_cuts=add_cuts,
    idle=idle,
    couples_steps=lambda problem: "storage" in problem.circuit.legs.kind,
    in_window=in_window,
    report=report,
)
