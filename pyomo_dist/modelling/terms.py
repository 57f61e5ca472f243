"""The named terms of an objective. Each yields its parts at one step, but for `peak`."""

from cmath import phase
from collections.abc import Callable, Iterator
from math import degrees, inf, isnan, nan

import numpy as np
import scipy.sparse as sp

from ..circuit.circuit import BASE_KVA, GROUND, Circuit
from ..circuit.laws import is_dispatchable_load, real_range
from ..errors import InputError, Unsupported, unknown
from ..formulations.base import Expr
from ..tables import cells, conductors
from ..tables.table import Row
from .devices.generators import sized
from .problem import Problem
from .quantities import Quantities
from .shapes import Key

Entry = tuple[int, int, float]  # of a matrix
Parts = Iterator[Expr]


def imported(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The real power taken from the sources, in kW."""
    for i in range(len(problem.circuit.source_links)):
        yield BASE_KVA * q.p_source(i, t)


def cost(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """What sources and generators cost in an hour, less what export earns."""
    circuit, legs, schedule = problem.circuit, problem.circuit.legs, problem.schedule
    weight = sum(part.weight for part in problem.objective if part.term == "cost")
    for number, source in enumerate(circuit.tables["sources"].rows):
        links = np.flatnonzero(circuit.source_of == number).tolist()
        power: Expr = sum(q.p_source(i, t) for i in links)
        price, export_price = q.prices(number, t)
        yield price * BASE_KVA * power
        if np.any(spread := schedule.price[t, number] - schedule.export_price[t, number]):
            is_rewarded = bool(np.any(weight * spread < 0))
            exported = q.positive_part(("export", source.name, t), -power, is_rewarded)
            yield (price - export_price) * BASE_KVA * exported
        yield from _nonlinear_costs(q, source, ("import", source.name, t), power, weight)
    for name, members in legs.elements("generator").items():
        row, output = legs.row[members[0]], sum(q.output(leg, t)[0] for leg in members)
        yield row.cost_per_kwh * BASE_KVA * output
        yield from _nonlinear_costs(q, row, ("output", name, t), output, weight)


def _nonlinear_costs(q: Quantities, row: Row, key: Key, power: Expr, weight: float) -> Parts:
    """The quadratic cost and the cost curve of a source or a generator, at a power in MW.

    A convex curve is the highest of its segments' lines: the first, plus the most that any adds.
    """
    points = cells.rows(row.cost_curve) if row.cost_curve else ()
    if weight < 0 and (row.cost_per_kw2h > 0 or len(points) > 2):
        column = "cost_per_kw2h" if row.cost_per_kw2h > 0 else "cost_curve"
        raise Unsupported(f"{row.name!r} has a {column}, so cost cannot be maximised")
    if row.cost_per_kw2h > 0:
        yield row.cost_per_kw2h * BASE_KVA**2 * q.square(key, power)
    if len(points) == 1:
        yield points[0][1]
    elif points:
        kw, money = np.transpose(points)
        slopes = BASE_KVA * np.diff(money) / np.diff(kw)
        mw, steepest = (kw / BASE_KVA).tolist(), float(abs(slopes).max()) or 1.0
        first, *others = (
            start + slope * (power - at)
            for start, slope, at in zip(money.tolist(), slopes.tolist(), mw)
        )
        yield first
        if others:
            yield steepest * q.largest(key, [(line - first) / steepest for line in others])


def peak(q: Quantities, problem: Problem, steps: int, _: str) -> Parts:
    """The highest import of any step, in kW. In a sum, its weight is a demand charge."""
    links = range(len(problem.circuit.source_links))
    imports = [sum(q.p_source(i, t) for i in links) for t in range(steps)]
    yield BASE_KVA * q.largest(("peak",), imports, problem.schedule.peak)


def shedding(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The power that loads do not get, in kW, each times its shed_cost_per_kwh."""
    for row, power in q.shed(t):
        yield shed_cost(row) * BASE_KVA * power


def shed_cost(load: Row) -> float:
    """A load's weight for each kWh that it does not get."""
    weight = getattr(load, "shed_cost_per_kwh", nan)
    return 1.0 if isnan(weight) else weight


def losses(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The power lost in lines and transformers, in kW.

    It is I^H R I in series and G |v|^2 in cores. Lossless models estimate it from their flows.
    """
    resistances, conductances = problem.circuit.derived(lossy_parts)
    for one, other, r in resistances:
        yield BASE_KVA * r * q.current_product(one, other, t)
    for start, end, g in conductances:
        yield BASE_KVA * g * q.v_squared(start, end, t)


def curtailment(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The power that generators could give and do not, in kW."""
    scalable = sized(problem)
    yield BASE_KVA * q.number(problem.schedule.stranded, t)
    for leg in _generator_legs(problem):
        row = problem.circuit.legs.row[leg]
        if is_dispatchable_load(row):
            continue
        if row.p_max_kw == inf:
            raise InputError(f"curtailment needs a finite p_max_kw for generator {row.name!r}")
        if row.name not in scalable:
            yield BASE_KVA * (q.available(leg, t) - q.output(leg, t)[0])


def voltage_deviation(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """How far the voltages are from nominal, squared and summed, in pu^2.

    It is sum(((|v|^2 - 1) / 2)^2), which is near the sum of (|v| - 1)^2.
    """
    probes, places = problem.circuit.probes, problem.limits.circuit.probe_places
    for place, start, end, nominal in zip(
        places, probes.start, probes.end, probes.nominal.tolist()
    ):
        deviation = (q.v_squared(start, end, t) / nominal**2 - 1) / 2
        yield q.square(("deviation", ".".join(place), t), deviation)


def hosting_capacity(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """The size of the generators, in kW, which is maximised; in a sum it counts as negative."""
    if not (scalable := sized(problem)):
        raise InputError("hosting-capacity needs generators to size: give some a p_max_kw")
    for name, row in scalable.items():
        yield -real_range(row)[1] * q.size(name) / float(problem.schedule.duration.sum())


def magnitude_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """The mismatch of voltage magnitudes across open switches, in pu^4.

    It is sum((|V1|^2 - |V2|^2)^2) (Sankur, eq. 38).
    """
    for one, other in switch_nodes(problem.circuit, switch):
        apart = q.v_squared(one, GROUND, t) - q.v_squared(other, GROUND, t)
        yield q.square(("magnitude", problem.key(one), problem.key(other), t), apart)


def angle_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """The mismatch of voltage angles across open switches, in square degrees.

    It is sum((theta1 - theta2)^2) (Sankur, eq. 39).
    """
    reference = problem.circuit.reference
    for one, other in switch_nodes(problem.circuit, switch):
        apart = phase(reference[one] / reference[other]) + q.angle(one, t) - q.angle(other, t)
        yield q.square(("angle", problem.key(one), problem.key(other), t), degrees(1) * apart)


def phasor_difference(q: Quantities, problem: Problem, t: int, switch: str) -> Parts:
    """Both mismatches across open switches, weighed alike as in Sankur's tables."""
    yield from magnitude_difference(q, problem, t, switch)
    yield from angle_difference(q, problem, t, switch)


def effort(q: Quantities, problem: Problem, t: int, _: str) -> Parts:
    """How hard generators and storage work: the sum of p^2 + q^2 over their legs, in MVA^2."""
    for leg, kind in enumerate(problem.circuit.legs.kind):
        if kind in ("generator", "storage"):
            yield from (part**2 for part in q.output(leg, t))


OBJECTIVES: dict[str, Callable[[Quantities, Problem, int, str], Parts]] = {
    "import": imported,
    "cost": cost,
    "peak": peak,
    "shedding": shedding,
    "losses": losses,
    "curtailment": curtailment,
    "voltage-deviation": voltage_deviation,
    "hosting-capacity": hosting_capacity,
    "phasor-difference": phasor_difference,
    "magnitude-difference": magnitude_difference,
    "angle-difference": angle_difference,
    "effort": effort,
}
OVER_ALL_STEPS = ("peak",)  # which are given the number of steps, and are not summed by hours


def _generator_legs(problem: Problem) -> list[int]:
    return [i for i, kind in enumerate(problem.circuit.legs.kind) if kind == "generator"]


def lossy_parts(circuit: Circuit) -> tuple[list[Entry], list[Entry]]:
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
