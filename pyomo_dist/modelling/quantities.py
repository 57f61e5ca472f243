"""What objectives are written in: either a model's expressions, or the numbers of a solution.

So each objective is written once, and also measures a dispatch that was replayed in exact AC.
Nodes, links and legs go by their numbers in the circuit, and everything is in per unit.
"""

from cmath import phase
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from pyomo.core import Binary, quicksum, value

from ..circuit.circuit import GROUND, Array
from ..circuit.schedule import consumers
from ..circuit.state import State, by_step
from ..errors import Unsupported
from ..formulations.base import Expr, Formulation, Model
from ..tables.table import Row
from .devices.output_ranges import stated_ranges
from .devices.shedding import sheddable
from .problem import Problem
from .registry import require_quantity
from .shapes import Key, rows, variables

EVERY_STEP = cast(int, slice(None))  # a step that `Numbers` takes too
FAR = 10  # times all the power on a feeder, which no source exchanges


def current_product(m: Model, formulation: Formulation, one: str, other: str, t: int) -> Expr:
    """Re(I conj(I')) for two links, from whichever of the two the formulation offers."""
    if formulation.current:
        x, y = formulation.current(m, one, t), formulation.current(m, other, t)
        return x.real * y.real + x.imag * y.imag
    assert formulation.current_product
    return formulation.current_product(m, one, other, t)


class Symbols:
    """The quantities of a Pyomo model."""

    def __init__(self, m: Model, problem: Problem) -> None:
        self.m, self.problem, self.circuit = m, problem, problem.circuit

    def number(self, values: Array, t: int) -> Expr:
        """One of the schedule's values at a step."""
        return values.item(t)

    def prices(self, source: int, t: int) -> tuple[Expr, Expr]:
        """What a kWh from a source costs, and what a kWh to it earns."""
        schedule = self.problem.schedule
        return schedule.price.item(t, source), schedule.export_price.item(t, source)

    def total(self, parts: Iterable[Expr]) -> Expr:
        """Their sum."""
        return quicksum(parts)

    def p_source(self, i: int, t: int) -> Expr:
        """The real power from the i-th source link."""
        return self.m.p_source[self.circuit.link_keys[self.circuit.source_links[i]], t]

    def output(self, leg: int, t: int) -> tuple[Expr, Expr]:
        """The real and reactive power that a generating leg produces."""
        key = self.circuit.legs.keys[leg]
        return self.m.p_gen[key, t], self.m.q_gen[key, t]

    def available(self, leg: int, t: int) -> Expr:
        """The most real power that a generating leg may produce."""
        return self.m.available[self.circuit.legs.keys[leg], t]

    def current_product(self, one: int, other: int, t: int) -> Expr:
        """Re(I conj(I')) for two links."""
        keys = self.circuit.link_keys
        return current_product(self.m, self.problem.formulation, keys[one], keys[other], t)

    def v_squared(self, start: int, end: int, t: int) -> Expr:
        """The squared voltage between two nodes."""
        key = self.problem.key
        return self.problem.formulation.v_squared(self.m, key(start), key(end), t)

    def angle(self, node: int, t: int) -> Expr:
        """A node's angle less its no-load angle, in radians."""
        formulation, key = self.problem.formulation, self.problem.key(node)
        require_quantity(formulation, "angle", "this objective")
        assert formulation.angle
        return formulation.angle(self.m, key, t) - phase(self.m.reference[key])

    def size(self, name: str) -> Expr:
        """A generator's size over its size in the case."""
        return self.m.size[name]

    def square(self, key: Key, expression: Expr) -> Expr:
        """expression^2, by way of a new variable, which keeps the objective a sum of squares."""
        if not self.problem.has_network:
            return expression**2
        block = self.m.objective_parts
        root = variables(block, "root", "a quantity whose square is in the objective")[key]
        root.set_value(value(expression, exception=False) or 0)
        rows(block, "root_value", "what each of those quantities is")[key] = root == expression
        return root**2

    def shed(self, t: int) -> Iterator[tuple[Row, Expr]]:
        """The row of each load that may go short, and the power that it does not get."""
        yield from _short_loads(self, t)
        legs = self.circuit.legs
        for name, members in sheddable(self.problem).items():
            rated = sum(self.m.p_rated[legs.keys[leg], t] for leg in members)
            yield legs.row[members[0]], rated * self.m.shed[name, t]

    def largest(self, key: Key, expressions: list[Expr], least: float = 0.0) -> Expr:
        """The largest of some powers and a number, for an objective that it adds to."""
        block = self.m.objective_parts
        top = variables(block, "largest", "the largest of some powers, in MW")[key]
        top.lb, top.value = least, least
        above = rows(block, "at_least", "the largest is no less than any")
        for i, expression in enumerate(expressions):
            above[*key, i] = top >= expression
        return top

    def positive_part(self, key: Key, power: Expr, is_rewarded: bool) -> Expr:
        """max(power, 0). If the objective gains by it, a binary variable must tell the sign."""
        part = self.largest(key, [power])
        if is_rewarded:
            if self.problem.formulation.cones:
                raise Unsupported(
                    f"{self.problem.formulation.name} cannot have an export price above the price "
                    "of import; use ac-d-e or a linear model"
                )
            block, far = self.m.objective_parts, FAR * _all_power(self.problem, key[-1])
            sign = variables(block, "is_positive", "whether a source exports", within=Binary)[key]
            below = rows(block, "at_most", "and it is no more than one of them")
            below[*key, "zero"] = part <= far * sign
            below[*key, "power"] = part <= power + far * (1 - sign)
        return part


class Numbers:
    """The same quantities in solved states. With EVERY_STEP for the step, they are arrays."""

    def __init__(self, problem: Problem, states: Sequence[State], sizes: dict[str, float]) -> None:
        self.problem, self._states, self._sizes = problem, states, sizes
        self._source_power = by_step(states, lambda block: block.source_power.real)

    @cached_property
    def _outputs(self) -> Array:
        passive = self.problem.circuit.legs.passive
        return by_step(self._states, lambda block: -block.leg_power[:, passive:])

    @cached_property
    def _currents(self) -> Array:
        return by_step(self._states, lambda block: block.current)

    @cached_property
    def _voltages(self) -> Array:
        return by_step(self._states, lambda block: block.voltage)

    @cached_property
    def _angles(self) -> Array:
        return by_step(
            self._states, lambda one: np.angle(one.voltage * one.circuit.reference.conj())
        )

    def number(self, values: Array, t: int) -> Array:
        return values[t]

    def prices(self, source: int, t: int) -> tuple[Array, Array]:
        schedule = self.problem.schedule
        return schedule.price[t, source], schedule.export_price[t, source]

    def total(self, parts: Iterable[Expr]) -> Expr:
        return sum(parts)

    def p_source(self, i: int, t: int) -> Array:
        return self._source_power[t, i]

    def output(self, leg: int, t: int) -> tuple[Array, Array]:
        power = self._outputs[t, leg - self.problem.circuit.legs.passive]
        return power.real, power.imag

    def available(self, leg: int, t: int) -> Array:
        return self.problem.derived(stated_ranges).p_high[
            t, leg - self.problem.circuit.legs.passive
        ]

    def current_product(self, one: int, other: int, t: int) -> Array:
        return (self._currents[t, one] * self._currents[t, other].conjugate()).real

    def v_squared(self, start: int, end: int, t: int) -> Array:
        return abs(self._voltages[t, start] - (0 if end == GROUND else self._voltages[t, end])) ** 2

    def angle(self, node: int, t: int) -> Array:
        return self._angles[t, node]

    def size(self, name: str) -> float:
        return self._sizes[name]

    def square(self, key: Key, expression: Array) -> Array:
        return expression**2

    def shed(self, t: int) -> Iterator[tuple[Row, Array]]:
        return _short_loads(self, t)

    def largest(self, key: Key, expressions: list[Expr], least: float = 0.0) -> Array:
        return np.max(expressions, axis=0, initial=least)

    def positive_part(self, key: Key, power: Array, is_rewarded: bool) -> Array:
        return np.maximum(power, 0.0)


def _short_loads(q: "Quantities", t: int) -> Iterator[tuple[Row, Expr]]:
    """The loads that the schedule already has as shed, or as cut off."""
    rows, shed = consumers(q.problem.circuit), q.problem.schedule.shed
    for i in np.flatnonzero(np.atleast_2d(shed[t]).any(axis=0)).tolist():
        yield rows[i], q.number(shed[:, i], t)


def _all_power(problem: Problem, t: int) -> float:
    """The MW of everything on the feeder together, at full output, and at least 1."""
    ranges = np.append(problem.schedule.p_min[t], problem.schedule.p_max[t])
    return 1 + float(abs(problem.schedule.power[t]).sum() + abs(ranges[np.isfinite(ranges)]).sum())


Quantities = Symbols | Numbers
