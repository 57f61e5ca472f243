"""Complex linear expressions over Pyomo's real variables, so that rules read like the papers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from pyomo.core import Constraint, Set
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

# Pyomo declares no types. A model's attributes are its components, and an Expr may be a number.
Model = Any
Expr = Any
PARTS = ("re", "im")
ROUNDING = 1e-13  # a number this small is what is left of a zero after a rotation


class Linear:
    """constant + sum(coefficient * variable), with complex coefficients and real variables."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # makes NumPy numbers defer to the operators below

    def __init__(self, terms: list[tuple[complex, Expr]], constant: complex = 0) -> None:
        self.terms = terms
        self.constant = constant

    def __add__(self, other: "Linear | complex") -> "Linear":
        if isinstance(other, Linear):
            return Linear(self.terms + other.terms, self.constant + other.constant)
        return Linear(self.terms, self.constant + other)

    def __mul__(self, factor: complex) -> "Linear":
        return Linear([(factor * c, x) for c, x in self.terms], factor * self.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "Linear | complex") -> "Linear":
        if isinstance(other, Linear):
            terms = self.terms + [(-c, x) for c, x in other.terms]
            return Linear(terms, self.constant - other.constant)
        return Linear(self.terms, self.constant - other)

    def __rsub__(self, other: complex) -> "Linear":
        return -self + other

    def __truediv__(self, divisor: complex) -> "Linear":
        return self * (1 / divisor)

    def conjugate(self) -> "Linear":
        """The complex conjugate."""
        return Linear([(c.conjugate(), x) for c, x in self.terms], self.constant.conjugate())

    @property
    def value(self) -> complex:
        """The number that it is at the variables' present values."""
        return self.constant + sum(c * (x.value or 0) for c, x in self.terms)

    @property
    def real(self) -> Expr:
        """The real part, as a Pyomo expression."""
        terms = [
            MonomialTermExpression((c.real, x)) for c, x in self.terms if abs(c.real) > ROUNDING
        ]
        return _expression(terms, self.constant.real)

    @property
    def imag(self) -> Expr:
        """The imaginary part, as a Pyomo expression."""
        terms = [
            MonomialTermExpression((c.imag, x)) for c, x in self.terms if abs(c.imag) > ROUNDING
        ]
        return _expression(terms, self.constant.imag)


def _expression(terms: list[Expr], constant: float) -> Expr:
    constant = constant if abs(constant) > ROUNDING else 0.0
    return LinearExpression([*terms, constant] if constant else terms) if terms else constant


def variable(real: Expr, imaginary: Expr = None) -> Linear:
    """real + j imaginary, from one or two Pyomo variables."""
    return Linear([(1, real)] if imaginary is None else [(1, real), (1j, imaginary)])


def dot(row: Any, quantity: Callable[[Model, Any, int], Linear], m: Model, t: int) -> Linear:
    """sum(coefficient * quantity(m, key, t)) over a sparse row of (key, coefficient) pairs."""
    terms: list[tuple[complex, Expr]] = []
    constant: complex = 0
    for key, coefficient in row:
        one = quantity(m, key, t)
        for c, x in one.terms:
            terms.append((coefficient * c, x))
        constant += coefficient * one.constant
    return Linear(terms, constant)


def equation(*indices: Set, rule: Callable[..., Expr]) -> Constraint:
    """A constraint that has its rule's docstring as its doc."""
    return Constraint(*indices, rule=rule, doc=rule.__doc__)


def complex_equation(*indices: Set, rule: Callable[..., Expr]) -> Constraint:
    """The constraint  rule(m, *index) = 0,  with an index more for real and imaginary parts."""
    once = lru_cache(maxsize=1)(rule)

    def part_is_zero(m: Model, *index: object) -> Expr:
        value = once(m, *index[:-1])
        if index[-1] == "re":
            return _is_zero(value.real)
        once.cache_clear()
        return _is_zero(value.imag)

    return Constraint(*indices, PARTS, rule=part_is_zero, doc=rule.__doc__)


def _is_zero(expression: Expr) -> Expr:
    if isinstance(expression, int | float):
        return Constraint.Skip if abs(expression) < 1e-9 else Constraint.Infeasible
    return expression == 0
