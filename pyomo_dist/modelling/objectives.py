"""The objectives. Over several steps each is summed by hours, so that kW become kWh."""

import re
from cmath import phase
from collections.abc import Callable, Iterator, Mapping
from math import degrees
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Objective, Param, maximize, minimize, quicksum

from ..circuit.circuit import BASE_KVA, GROUND, Circuit
from ..circuit.state import State
from ..errors import InputError, unknown
from ..formulations.base import Model
from ..tables import cells, conductors
from .generators import leg_ranges, real_range, sized
from .problem import Problem, Term
from .quantities import Numbers, Quantities, Symbols
from .shapes import new_block

Parts = Iterator[Any]


def imported(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """kW taken from the sources."""
    for i in range(len(problem.circuit.source_links)):
        yield BASE_KVA * q.p_source(i, t)


def cost(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """What sources and generators cost in an hour. Export earns the source's price."""
    circuit, legs = problem.circuit, problem.circuit.legs
    for i, price in enumerate(problem.schedule.price[t, circuit.source_of].tolist()):
        yield price * BASE_KVA * q.p_source(i, t)
    for leg in _generator_legs(problem):
        yield legs.row[leg].cost_per_kwh * BASE_KVA * q.output(leg, t)[0]


def losses(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """kW lost: I^H R I in series, and G |v|^2 in cores. Lossless models estimate them by this."""
    resistances, conductances = problem.circuit.derived(_lossy_parts)
    for one, other, r in resistances:
        yield BASE_KVA * r * q.current_product(one, other, t)
    for start, end, g in conductances:
        yield BASE_KVA * g * q.v_squared(start, end, t)


def curtailment(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """kW that generators could give and do not."""
    scalable = sized(problem)
    for leg in _generator_legs(problem):
        if problem.circuit.legs.row[leg].name not in scalable:
            yield BASE_KVA * (q.available(leg, t) - q.output(leg, t)[0])


def voltage_deviation(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """sum(((|v|^2 - 1) / 2)^2), which is near the sum of (|v| - 1)^2, in pu^2."""
    probes = problem.circuit.probes
    for start, end, nominal in zip(probes.start, probes.end, probes.nominal.tolist()):
        yield q.square((q.v_squared(start, end, t) / nominal**2 - 1) / 2)


def hosting_capacity(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The kW installed, which is maximised; in a sum it counts as negative."""
    if not (scalable := sized(problem)):
        raise InputError("hosting-capacity needs generators to size: give some a p_max_kw")
    for name, row in scalable.items():
        yield -real_range(row)[1] * q.size(name) / float(problem.schedule.duration.sum())


def magnitude_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """sum((|V1|^2 - |V2|^2)^2) across open switches, in pu^4 (Sankur, eq. 38)."""
    for one, other in switch_nodes(problem.circuit, switch):
        yield q.square(q.v_squared(one, GROUND, t) - q.v_squared(other, GROUND, t))


def angle_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """sum((theta1 - theta2)^2) across open switches, in square degrees (Sankur, eq. 39)."""
    reference = problem.circuit.reference
    for one, other in switch_nodes(problem.circuit, switch):
        apart = phase(reference[one] / reference[other]) + q.angle(one, t) - q.angle(other, t)
        yield q.square(degrees(1) * apart)


def phasor_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """Both differences, weighed alike as in Sankur's tables."""
    yield from magnitude_difference(q, problem, t, switch)
    yield from angle_difference(q, problem, t, switch)


def effort(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """sum(p^2 + q^2) over the legs of generators and storage, in MVA^2."""
    for leg in range(problem.circuit.legs.passive, len(problem.circuit.legs)):
        yield from (part**2 for part in q.output(leg, t))


OBJECTIVES: dict[str, Callable[[Quantities, Problem, int, str], Parts]] = {
    "import": imported,
    "cost": cost,
    "losses": losses,
    "curtailment": curtailment,
    "voltage-deviation": voltage_deviation,
    "hosting-capacity": hosting_capacity,
    "phasor-difference": phasor_difference,
    "magnitude-difference": magnitude_difference,
    "angle-difference": angle_difference,
    "effort": effort,
}


def _generator_legs(problem: Problem) -> list[int]:
    return [i for i, kind in enumerate(problem.circuit.legs.kind) if kind == "generator"]


def _lossy_parts(circuit: Circuit) -> tuple[list[Any], list[Any]]:
    """Resistances between links, sources aside, and conductances between nodes or to ground."""
    r = sp.triu(circuit.impedance.real + sp.triu(circuit.impedance.real.T, 1)).tocoo()
    keep = ~np.isin(r.row, circuit.source_links) & (r.data != 0)
    g = circuit.admittance.real
    between, to_ground = sp.triu(g, 1).tocoo(), g.sum(axis=1).tolist()
    conductances = [*zip(between.row, between.col, (-between.data).tolist())]
    conductances += [(node, GROUND, total) for node, total in enumerate(to_ground)]
    resistances = [*zip(r.row[keep].tolist(), r.col[keep].tolist(), r.data[keep].tolist())]
    return resistances, [entry for entry in conductances if abs(entry[2]) > 1e-12]


def switch_nodes(circuit: Circuit, name: str) -> list[tuple[int, int]]:
    """The pairs of nodes across one open switch, or with no name across all of them."""
    rows = {row.name.lower(): row for row in circuit.tables["switches"].rows if not row.closed}
    if name and name.lower() not in rows:
        raise InputError(unknown("open switch", name, rows))
    number = {node: i for i, node in enumerate(circuit.nodes)}
    pairs = [
        (number[row.from_bus, one], number[row.to_bus, other])
        for row in ([rows[name.lower()]] if name else rows.values())
        for one, other in zip(*map(conductors.parse, (row.phases, row.to_phases or row.phases)))
        if (row.from_bus, one) in number and (row.to_bus, other) in number and one < 4
    ]
    if not pairs:
        raise InputError("this objective needs an open switch that is energised on both sides")
    return pairs


def parse_objective(objective: Any) -> tuple[Term, ...]:
    """Terms from a name, 'losses + 10*curtailment', a function of the model, or weights."""
    if isinstance(objective, str):
        parts = [part.rpartition("*") for part in re.split(r"(?<!\d[eE])\+", objective)]
        weights = [(name, weight.strip() or 1) for weight, _, name in parts]
    else:
        weights = list(objective.items()) if isinstance(objective, Mapping) else [(objective, 1)]
    terms = []
    for term, weight in weights:
        argument = ""
        if not callable(term):
            term, _, argument = (part.strip() for part in str(term).partition(":"))
            term = term.lower().replace("_", "-")
            if term not in OBJECTIVES:
                raise InputError(unknown("objective", term, OBJECTIVES))
            if argument and not term.endswith("difference"):
                raise InputError(f"objective {term!r} takes nothing after a colon")
        try:
            terms.append(Term(cells.number(weight), term, argument))
        except ValueError as problem:
            raise InputError(f"the weight of objective {term!r}: {problem}") from None
    if not terms:
        raise InputError("the objective is empty")
    return tuple(terms)


def objective_name(terms: tuple[Term, ...]) -> str:
    """The objective as text."""
    return " + ".join(
        f"{part.weight:g}*" * (part.weight != 1)
        + ("custom" if callable(part.term) else part.term)
        + f":{part.argument}" * bool(part.argument)
        for part in terms
    )


def sense(problem: Problem) -> int:
    """-1 for hosting capacity alone, which is reported as the kW that it maximises, and else 1."""
    return -1 if [part.term for part in problem.objective] == ["hosting-capacity"] else 1


def _parts(q: Quantities, problem: Problem) -> Parts:
    for part in problem.objective:
        if part.weight and not callable(part.term):
            for t, hours in enumerate(problem.schedule.duration.tolist()):
                total = quicksum(OBJECTIVES[part.term](q, problem, t, part.argument))
                yield part.weight * hours * total


def set_available(m: Model, problem: Problem) -> None:
    """Put the schedule's available generation into the parameter."""
    legs = problem.circuit.legs
    for leg in _generator_legs(problem):
        for t in m.STEPS:
            m.available[legs.keys[leg], t] = leg_ranges(problem, leg, t)[0][1]


def add_objective(m: Model, problem: Problem) -> None:
    """Add `m.objective`."""
    new_block(m, "objective_parts")
    m.available = Param(m.GENERATORS, m.STEPS, mutable=True, doc="the most MW that a leg may give")
    set_available(m, problem)
    total = quicksum(_parts(Symbols(m, problem), problem))
    for part in (part for part in problem.objective if callable(part.term)):
        if (expression := part.term(m)) is None:
            raise InputError("the objective's function returned None; return a Pyomo expression")
        total += part.weight * expression
    direction = sense(problem)
    m.objective = Objective(expr=direction * total, sense=minimize if direction > 0 else maximize)


def measure(problem: Problem, states: list[State], sizes: dict[str, float]) -> float | None:
    """The objective in solved states, or None if it has a part of the user's own."""
    if not problem.objective or any(callable(part.term) for part in problem.objective):
        return None
    return sense(problem) * float(sum(_parts(Numbers(problem, states, sizes), problem)))
