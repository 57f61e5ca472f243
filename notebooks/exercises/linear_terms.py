"""Comparing a linear constraint with the right one, term by term and with no solve.

A constraint's terms are a dict of each variable's name and its coefficient, and of its constant,
with everything moved to the left side.
"""

from numbers import Real

import numpy as np
import pyomo.environ as pyo
from answers import NotYet
from diagnosis import factors
from pyomo.repn import generate_standard_repn

CONSTANT = "the constant"
ROUNDING = 1e-12


def terms_of(what, row):
    """The terms of a constraint, if it is linear and real."""
    side = row.lower if row.has_lb() else row.upper
    found = generate_standard_repn(row.body - pyo.value(side), quadratic=False)
    if not found.is_linear():
        raise NotYet(f"{what} is not linear. Look for a square, or a product of two variables.")
    terms = {one.name: c for one, c in zip(found.linear_vars, found.linear_coefs)}
    terms[CONSTANT] = found.constant
    if not all(isinstance(c, Real) for c in terms.values()):
        raise NotYet(f"{what} has a complex coefficient. Take .real and .imag apart.")
    return {name: c for name, c in terms.items() if abs(c) > ROUNDING}


def equation_terms(what, row):
    """The terms of a constraint, if it is a linear equation."""
    if not row.equality:
        raise NotYet(f"{what} should be an equation. Write it with ==.")
    return terms_of(what, row)


def _same(terms, other):
    names = {*terms, *other}
    return all(np.isclose(terms.get(k, 0), other.get(k, 0), 1e-6, ROUNDING) for k in names)


def _listed(names):
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def difference(terms, right):
    """A hint that names the terms that differ from the right ones."""
    missing = _listed([name for name in right if name not in terms])
    extra = _listed([name for name in terms if name not in right])
    if missing and extra:
        return f"It has {extra} in place of {missing}. Check the names and the indices."
    if missing:
        return f"A term is missing: {missing}."
    if extra:
        return f"A term does not belong: {extra}."
    ratios = {name: terms[name] / c for name, c in right.items()}
    wrong = {name: ratio for name, ratio in ratios.items() if not np.isclose(ratio, 1, 1e-6)}
    for factor, hint in factors():
        if np.allclose(list(wrong.values()), factor, 1e-6, 0):
            return f"Look at {_listed(list(wrong))}. {hint}"
    name = next(iter(wrong))
    return f"With all on the left, {name} has {terms[name]:.5g}, where {right[name]:.5g} is right."


def verify_equation(what, terms, right, slips=()):
    """Raise NotYet unless an equation is a multiple of the right one.

    Args:
        right: its first term sets the scale on which the two are compared.
        slips: (wrong terms, hint) pairs, on the scale of the right ones.
    """
    first = next(iter(right))
    if first not in terms:
        raise NotYet(f"{what}: {first} is missing, or cancels. Check the names and the indices.")
    scaled = {name: c * right[first] / terms[first] for name, c in terms.items()}
    if not _same(scaled, right):
        named = (hint for wrong, hint in slips if _same(scaled, wrong))
        raise NotYet(f"{what}: {next(named, None) or difference(scaled, right)}")
