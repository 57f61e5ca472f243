"""What objectives are written in: either a model's expressions, or the numbers of a solution.

So each objective is written once, and also measures a dispatch that was replayed in exact AC.
Nodes, links and legs go by their numbers in the circuit, and everything is in per unit.
"""

from cmath import phase
from typing import Any

from pyomo.core import value

from ..circuit.circuit import GROUND
from ..circuit.state import State
from ..formulations.base import Formulation, Model
from .devices.generators import leg_ranges
from .problem import Problem
from .registry import require_quantity
from .shapes import Key, rows, variables


def current_product(m: Model, formulation: Formulation, one: str, other: str, t: int) -> Any:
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

    def p_source(self, i: int, t: int) -> Any:
        """The real power from the i-th source link."""
        return self.m.p_source[self.circuit.link_keys[self.circuit.source_links[i]], t]

    def output(self, leg: int, t: int) -> tuple[Any, Any]:
        """The real and reactive power that a generating leg produces."""
        key = self.circuit.legs.keys[leg]
        return self.m.p_gen[key, t], self.m.q_gen[key, t]

    def available(self, leg: int, t: int) -> Any:
        """The most real power that a generating leg may produce."""
        return self.m.available[self.circuit.legs.keys[leg], t]

    def current_product(self, one: int, other: int, t: int) -> Any:
        """Re(I conj(I')) for two links."""
        keys = self.circuit.link_keys
        return current_product(self.m, self.problem.formulation, keys[one], keys[other], t)

    def v_squared(self, start: int, end: int, t: int) -> Any:
        """The squared voltage between two nodes."""
        key = self.problem.key
        return self.problem.formulation.v_squared(self.m, key(start), key(end), t)

    def angle(self, node: int, t: int) -> Any:
        """A node's angle less its no-load angle, in radians."""
        formulation, key = self.problem.formulation, self.problem.key(node)
        require_quantity(formulation, "angle", "this objective")
        assert formulation.angle
        return formulation.angle(self.m, key, t) - phase(self.m.reference[key])

    def size(self, name: str) -> Any:
        """A generator's size over its size in the case."""
        return self.m.size[name]

    def square(self, key: Key, expression: Any) -> Any:
        """expression^2, by way of a new variable, which keeps the objective a sum of squares."""
        if not self.problem.has_network:
            return expression**2
        block = self.m.objective_parts
        root = variables(block, "root", "a quantity whose square is in the objective")[key]
        root.set_value(value(expression, exception=False) or 0)
        rows(block, "root_value", "what each of those quantities is")[key] = root == expression
        return root**2


class Numbers:
    """The same quantities in solved states."""

    def __init__(self, problem: Problem, states: list[State], sizes: dict[str, float]) -> None:
        self.problem, self.states, self.sizes = problem, states, sizes

    def p_source(self, i: int, t: int) -> float:
        return self.states[t].source_power[i].real

    def output(self, leg: int, t: int) -> tuple[float, float]:
        power = -self.states[t].leg_power[leg]
        return power.real, power.imag

    def available(self, leg: int, t: int) -> float:
        return leg_ranges(self.problem, leg, t)[0][1]

    def current_product(self, one: int, other: int, t: int) -> float:
        current = self.states[t].current
        return (current[one] * current[other].conjugate()).real

    def v_squared(self, start: int, end: int, t: int) -> float:
        voltage = self.states[t].voltage
        return abs(voltage[start] - (0 if end == GROUND else voltage[end])) ** 2

    def angle(self, node: int, t: int) -> float:
        return phase(self.states[t].voltage[node] / self.states[t].circuit.reference[node])

    def size(self, name: str) -> float:
        return self.sizes[name]

    def square(self, key: Key, expression: float) -> float:
        return expression**2


Quantities = Symbols | Numbers
