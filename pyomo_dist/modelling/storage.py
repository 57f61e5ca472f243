"""Storage: charging, discharging and the energy between them. Its inverter is a generator's."""

from math import isnan

from pyomo.core import NonNegativeReals, Var

from ..circuit.circuit import BASE_KVA
from ..errors import Infeasible
from ..formulations.base import Model
from .generators import limit_power_factor, real_range
from .problem import Problem
from .shapes import new_block

IDLE = 1e-7  # MW


def add_storage(m: Model, problem: Problem) -> None:
    """energy[t] = energy[t - 1] + (efficiency charge - discharge / efficiency) hours."""
    legs, schedule = problem.circuit.legs, problem.schedule
    units = legs.elements("storage") if problem.objective else {}
    names = list(units) if schedule.timed else []
    block = new_block(m, "storage")
    m.charge = Var(names, m.STEPS, within=NonNegativeReals, initialize=0, doc="MW")
    m.discharge = Var(names, m.STEPS, within=NonNegativeReals, initialize=0, doc="MW")
    m.energy = Var(names, m.STEPS, doc="MWh at the end of a step")
    for name, members in units.items():
        row, keys = legs.row[members[0]], [legs.keys[leg] for leg in members]
        if not schedule.timed:
            for key in keys:
                limit_power_factor(block, row, abs(m.p_gen[key, 0].ub), m.q_gen[key, 0])
            continue
        capacity, (lowest, highest) = row.kwh / BASE_KVA, real_range(row)
        before = row.soc * capacity
        for t, hours in enumerate(schedule.duration.tolist()):
            charge, discharge, energy = m.charge[name, t], m.discharge[name, t], m.energy[name, t]
            charge.ub, discharge.ub = -lowest / BASE_KVA, highest / BASE_KVA
            energy.bounds = (
                min(row.soc_min, row.soc) * capacity,
                max(row.soc_max, row.soc) * capacity,
            )
            energy.value = row.soc * capacity
            gained = row.charge_efficiency * charge - discharge / row.discharge_efficiency
            block.rules.add(sum(m.p_gen[key, t] for key in keys) == discharge - charge)
            block.rules.add(energy == before + gained * hours)
            for key in keys:
                limit_power_factor(block, row, (charge + discharge) / len(keys), m.q_gen[key, t])
            before = energy
        final = row.soc if isnan(row.soc_final) else row.soc_final
        most = -lowest * row.charge_efficiency * schedule.duration.sum()
        if (final - row.soc) * row.kwh > most + 1e-9:
            raise Infeasible(
                f"storage {name!r} cannot reach soc_final: it gains {most:.4g} kWh at most"
            )
        block.rules.add(before >= final * capacity)


def forbid_overlap(m: Model, with_integers: bool) -> bool:
    """Forbid charging while discharging wherever the solution does both. True if it did.

    Doing both wastes energy, so it pays only when energy is unwanted; most problems never need the
    binary variable that rules it out. Without integers, the direction that prevails is kept.
    """
    overlaps = [key for key in m.charge if min(m.charge[key].value, m.discharge[key].value) > IDLE]
    for key in overlaps:
        charge, discharge = m.charge[key], m.discharge[key]
        if with_integers:
            charging = m.storage.switches.add()
            m.storage.rules.add(charge <= charge.ub * charging)
            m.storage.rules.add(discharge <= discharge.ub * (1 - charging))
        else:
            min(charge, discharge, key=lambda flow: flow.value).ub = 0
    return bool(overlaps)
