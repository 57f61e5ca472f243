"""Voltage limits, ratings and voltage unbalance as constraints."""

from collections.abc import Collection, Iterable
from typing import Any

from pyomo.core import Constraint

from ..circuit.limits import three_phase_buses
from ..formulations.algebra import Linear, dot
from ..formulations.base import Model, across
from .problem import Problem
from .quantities import current_product
from .registry import require_quantity
from .shapes import bounded, new_block, within_disc

Watched = Collection[tuple[int, int]]  # ratings by number, each at a step


def add_limits(
    m: Model, problem: Problem, watched: Watched | None, name: str = "limits", elastic: bool = False
) -> Any:
    """Add a block with every limit, but only the `watched` ratings if those are given.

    If `elastic`, each limit may give way by a variable in the block's `helpers`, in the units that
    `circuit.limits.excesses` uses.
    """
    block = new_block(m, name)
    block.elastic, block.watched = elastic, set()
    _add_voltage_limits(m, problem, block)
    if watched is None:
        watched = [(i, t) for i in range(len(problem.limits.ratings)) for t in m.STEPS]
    add_ratings(m, problem, block, watched)
    if problem.limits.unbalance is not None:
        _add_unbalance_limits(m, problem, block, problem.limits.unbalance)
    return block


def _give(block: Any) -> Any:
    return bounded(block, 0, None) if block.elastic else 0


def _add_voltage_limits(m: Model, problem: Problem, block: Any) -> None:
    """v_min^2 <= |v|^2 <= v_max^2."""
    circuit, probes, limits = problem.circuit, problem.circuit.probes, problem.limits
    bounds = zip(
        *(((limit * probes.nominal) ** 2).tolist() for limit in (limits.v_min, limits.v_max))
    )
    places = {
        ".".join(circuit.place(start, end)): (problem.key(start), problem.key(end), *bound, nominal)
        for start, end, bound, nominal in zip(
            probes.start.tolist(), probes.end.tolist(), bounds, probes.nominal.tolist()
        )
    }

    def voltage(block: Any, place: str, t: int) -> Any:
        start, end, low, high, nominal = places[place]
        v_squared = _limited(m, problem, start, end, t)
        if isinstance(v_squared, Linear):  # the magnitude itself
            return low**0.5, v_squared.real + nominal * (_give(block) - _give(block)), high**0.5
        if block.elastic:
            v_squared += 2 * nominal * (low**0.5 * _give(block) - high**0.5 * _give(block))
        return low, v_squared, high

    block.voltage = Constraint(list(places), m.STEPS, rule=voltage)


def _limited(m: Model, problem: Problem, start: str, end: str | None, t: int) -> Any:
    """|v|^2, or |v| as a Linear where the model is linear in that."""
    reported = problem.formulation.reported_voltage
    if reported is None:
        return problem.formulation.v_squared(m, start, end, t)
    u = across(m.reference.__getitem__, start, end)
    v = across(lambda node: reported(m, node, t), start, end) * (abs(u) / u)
    return v.real**2 + v.imag**2 if problem.formulation.angle else v


def add_ratings(m: Model, problem: Problem, block: Any, ratings: Iterable[tuple[int, int]]) -> None:
    """|I| <= rating, on the series current."""
    for i, t in sorted(ratings):
        rating = problem.limits.ratings[i]
        links, formulation = (
            [problem.circuit.link_keys[k] for k in rating.links],
            problem.formulation,
        )
        if formulation.current:
            share = dot([(link, 1 / rating.current) for link in links], formulation.current, m, t)
            within_disc(block, problem, ("rating", i, t), share, 1 + _give(block), sides=48)
        else:
            squared = sum(current_product(m, formulation, k, j, t) for k in links for j in links)
            block.rules.add(squared / rating.current**2 <= 1 + 2 * _give(block))
        block.watched.add((i, t))


def _add_unbalance_limits(m: Model, problem: Problem, block: Any, most: float) -> None:
    """|V2| <= most |V1|. A linear model takes |V1| as V1's part along its own start direction."""
    formulation, circuit = problem.formulation, problem.circuit
    require_quantity(formulation, "voltage", "a limit on unbalance")
    assert formulation.voltage
    for t in m.STEPS:
        start = circuit.reference if formulation.lossless else problem.operating_point[t].voltage
        for i, bus in enumerate(circuit.derived(three_phase_buses)):
            keys = [problem.key(node) for node in bus.nodes]
            v1, v2 = (
                dot(zip(keys, weights.tolist()), formulation.voltage, m, t)
                for weights in (bus.positive, bus.negative)
            )
            if formulation.linear:
                along = complex(bus.positive @ start[bus.nodes])
                radius = most * (v1 * abs(along) / along).real + _give(block)
                within_disc(block, problem, ("unbalance", i, t), v2, radius)
            else:  # in percent, so that the solver's tolerance is small beside the limit
                allowed = (100 * (most + _give(block))) ** 2 * (v1.real**2 + v1.imag**2)
                block.rules.add((100 * v2).real ** 2 + (100 * v2).imag ** 2 <= allowed)
