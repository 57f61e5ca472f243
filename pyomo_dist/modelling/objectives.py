"""An objective as a sum of terms. Steps are summed by their hours, so that kW become kWh."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from pyomo.core import Expression, Objective, maximize, minimize, quicksum

from ..circuit.circuit import Array
from ..circuit.state import State
from ..errors import InputError, unknown
from ..formulations.base import Expr, Model
from ..options import ObjectiveLike
from ..tables import cells
from .problem import CUSTOM, Problem, Term
from .quantities import EVERY_STEP, Numbers, Quantities, Symbols
from .shapes import new_block
from .terms import OBJECTIVES, OVER_ALL_STEPS


def parse_objective(objective: ObjectiveLike) -> tuple[Term, ...]:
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
        if term == "peak" and terms[-1].weight < 0:
            raise InputError("the weight of objective 'peak' cannot be negative")
    if not terms:
        raise InputError("the objective is empty")
    return tuple(terms)


def objective_name(terms: tuple[Term, ...]) -> str:
    """The objective as text."""
    return " + ".join(
        f"{part.weight:g}*" * (part.weight != 1)
        + (CUSTOM if part.is_own else part.term)
        + f":{part.argument}" * bool(part.argument)
        for part in terms
    )


def sense(problem: Problem) -> int:
    """-1 for hosting capacity alone, which is reported as the kW that it maximises, and else 1."""
    return -1 if [part.term for part in problem.objective] == ["hosting-capacity"] else 1


def _at_step(q: Quantities, problem: Problem, t: int) -> Expr:
    """The sum of the named terms at one step."""
    hours = q.number(problem.schedule.duration, t)
    return sum(
        part.weight * hours * q.total(OBJECTIVES[part.term](q, problem, t, part.argument))
        for part in problem.objective
        if part.weight and not part.is_own and part.term not in OVER_ALL_STEPS
    )


def over_all_steps(q: Quantities, problem: Problem, steps: int) -> Expr:
    """The sum of the other named terms."""
    return sum(
        part.weight * q.total(OBJECTIVES[part.term](q, problem, steps, part.argument))
        for part in problem.objective
        if part.weight and part.term in OVER_ALL_STEPS
    )


def add_objective(m: Model, problem: Problem) -> None:
    """Add `m.objective`, with room for the terms that are the user's own functions."""
    block, q = new_block(m, "objective_parts", "the terms of the objective"), Symbols(m, problem)
    by_step = {t: _at_step(q, problem, t) for t in m.STEPS}
    block.by_step = Expression(m.STEPS, initialize=by_step, doc="the named terms at each step")
    named = quicksum(block.by_step.values()) + over_all_steps(q, problem, len(m.STEPS))
    block.named = Expression(expr=named, doc="the terms given by name")
    total = block.named
    if any(part.is_own for part in problem.objective):
        block.own = Expression(expr=0, doc="the terms that were given as functions")
        total = block.named + block.own
    direction = sense(problem)
    m.objective = Objective(
        expr=total if direction > 0 else -total,
        sense=minimize if direction > 0 else maximize,
        doc=objective_name(problem.objective),
    )


def reprice(q: Symbols) -> None:
    """Write the named terms again, for other prices or lengths of steps."""
    for t, part in q.m.objective_parts.by_step.items():
        part.expr = _at_step(q, q.problem, t)


def add_own_terms(m: Model, terms: Iterable[Term], may_wait: bool) -> list[Term]:
    """Add the user's functions. If they may wait, return those that need what is not yet there."""
    waiting = []
    for part in (part for part in terms if part.is_own):
        try:
            expression = part.term(m)
        except AttributeError:
            if not may_wait:
                raise
            waiting.append(part)
            continue
        if expression is None or (hasattr(expression, "is_indexed") and expression.is_indexed()):
            given = "None" if expression is None else f"all of {expression.name}"
            raise InputError(f"the objective's function returned {given}; return one expression")
        m.objective_parts.own.expr = m.objective_parts.own.expr + part.weight * expression
    return waiting


def measure(problem: Problem, states: Sequence[State], sizes: dict[str, float]) -> float:
    """The sum of the objective's named terms in solved states."""
    q = Numbers(problem, states, sizes)
    return float(measure_each(q).sum() + over_all_steps(q, problem, len(states)))


def measure_each(q: Numbers) -> Array:
    """By step, the sum of the named terms that are summed by hours."""
    steps = len(q.problem.schedule)
    return np.broadcast_to(_at_step(q, q.problem, EVERY_STEP if steps > 1 else 0), steps)
