"""The user's own objective and constraints, worked out at the exact power flow of a dispatch."""

from cmath import phase
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, Var, value
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn.standard_repn import generate_standard_repn

from ..circuit.circuit import GROUND, Array
from ..circuit.limits import TOLERANCE
from ..circuit.schedule import Schedule
from ..circuit.state import State
from ..errors import some
from ..formulations.base import Expr, Model
from ..modelling.builder import edited_laws, name_in, own_constraints
from ..modelling.objectives import measure
from ..results.solution import Judgement

DECISIONS = ("ratio",)  # the formulation's variables that a replay takes as they are


class ExactValues:
    """One exact state, by the names that the formulations give their variables."""

    def __init__(self, m: Model, state: State, emf: Array) -> None:
        self._m, self._state, self._emf, self._circuit = m, state, emf, state.circuit

    @cached_property
    def _nodes(self) -> dict[str, complex]:
        circuit, voltage = self._circuit, np.append(self._state.voltage, 0)
        neutrals = circuit.neutral_of if self._m.problem.reduction else GROUND
        nodes = dict(zip(circuit.node_keys, (voltage[:-1] - voltage[neutrals]).tolist()))
        return nodes | dict(zip(self._m.SLACK, self._emf[circuit.source_links].tolist()))

    @cached_property
    def _links(self) -> dict[str, tuple[complex, complex]]:
        """Each link's current, and the power that it takes in, or that a source delivers."""
        circuit, state = self._circuit, self._state
        power = (circuit.sending @ state.voltage + self._emf) * state.current.conj()
        if self._m.problem.formulation.lossless:
            power[circuit.source_links] = state.source_power
        return dict(zip(circuit.link_keys, zip(state.current.tolist(), power.tolist())))

    @cached_property
    def _legs(self) -> dict[str, tuple[complex, complex]]:
        """Each leg's voltage, and the power that it draws."""
        legs, state = self._circuit.legs, self._state
        pairs = zip((legs.incidence @ state.voltage).tolist(), state.leg_power.tolist())
        return dict(zip(legs.keys, pairs))

    def value(self, name: str, key: Any, *more: Any) -> float:
        """A variable's exact value. Raises KeyError if it has none."""
        sources = self._state.source_power.tolist()
        complex_values: dict[tuple[str, str], Callable[[], complex]] = {
            ("v_re", "v_im"): lambda: self._nodes[key],
            ("w_re", "w_im"): lambda: self._nodes[key] * self._nodes[more[0]].conjugate(),
            ("i_re", "i_im"): lambda: self._links[key][0],
            ("p", "q"): lambda: self._links[key][1],
            ("p_source", "q_source"): lambda: dict(zip(self._m.SOURCES, sources))[key],
            ("p_load", "q_load"): lambda: self._legs[key][1],
            ("p_gen", "q_gen"): lambda: -self._legs[key][1],
            ("leg_i_re", "leg_i_im"): lambda: (self._legs[key][1] / self._legs[key][0]).conjugate(),
        }
        for (real, imaginary), read in complex_values.items():
            if name in (real, imaginary):
                return read().real if name == real else read().imag
        return {
            "w": lambda: abs(self._nodes[key]) ** 2,
            "shift": lambda: phase(self._nodes[key] / self._m.reference[key]),
            "i_squared": lambda: abs(self._links[key][0]) ** 2,
        }[name]()


class ExactPoint:
    """A solved model with the network's variables at their exact values, and the rest as solved."""

    def __init__(self, m: Model, schedule: Schedule, states: Sequence[State]) -> None:
        self._m, self._schedule, self._states = m, schedule, states
        template = m.problem.formulation.model
        self._network = {one.local_name for one in template.component_objects(Var)} - {*DECISIONS}
        self._steps: dict[int, ExactValues] = {}

    def _is_of_network(self, variable: VarData) -> bool:
        component = variable.parent_component()
        return component.parent_block() is self._m and component.local_name in self._network

    def _exact(self, variable: VarData) -> float:
        if not (self._m.problem.has_network or variable.fixed):  # refine's are exact already
            return float(variable.value)
        *keys, t = variable.index()
        if t not in self._m.STEPS:
            raise KeyError(t)
        if t not in self._steps:
            state = self._states[t]
            self._steps[t] = ExactValues(self._m, state, self._schedule.emf(state.circuit, t))
        return self._steps[t].value(variable.parent_component().local_name, *keys)

    def _value(self, expression: Expr, known: dict[int, float] | None = None) -> float | None:
        """None if it uses a variable that has no exact counterpart."""
        expression = replace_expressions(expression, known or {})
        try:
            exact = {
                id(variable): self._exact(variable)
                for variable in identify_variables(expression)
                if self._is_of_network(variable)
            }
            return float(value(replace_expressions(expression, exact), exception=False))
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            return None

    def verdict(self) -> Judgement:
        """The objective, and how the user's constraints and edits fare."""
        notes, broken, skipped = [], [], []
        for row in own_constraints(self._m):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            if any(map(self._is_of_network, identify_variables(body))):
                if (found := self._value(body)) is None:
                    skipped.append(name_in(self._m, row))
                else:
                    broken += self._broken(row, found, low, high, self._size(body))
        for variable in self._bounded_by_user():
            low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
            if (found := self._value(variable + 0.0)) is not None:
                broken += self._broken(variable, found, low, high, 1)
        if skipped:
            notes.append(f"not checked, as exact AC has no value for a variable: {some(skipped)}")
        return Judgement(self._objective(), broken, notes, edited_laws(self._m))

    def _size(self, body: Expr) -> float:
        """The largest factor on a network's variable, which scales the tolerance."""
        parts = generate_standard_repn(body, quadratic=False)
        factors = ComponentMap(zip(parts.linear_vars, parts.linear_coefs))
        return max([1.0, *(abs(c) for x, c in factors.items() if self._is_of_network(x))])

    def _broken(
        self, item: ComponentData, found: float, low: float | None, high: float | None, size: float
    ) -> list[tuple[Any, ...]]:
        """A row for the table of violations, if a value is outside its bounds."""
        return [
            (
                step_of(self._m, item),
                "constraint",
                name_in(self._m, item),
                "",
                found,
                bound,
                excess,
                "",
            )
            for bound, sign in ((low, -1), (high, 1))
            if bound is not None and (excess := sign * (found - bound)) > TOLERANCE * size
        ]

    def _bounded_by_user(self) -> list[VarData]:
        """The network's variables that are fixed or have bounds. Those of generators are ours."""
        components = (self._m.component(name) for name in self._network - {"p_gen", "q_gen"})
        return (
            [
                variable
                for component in components
                for variable in component.values()
                if variable.fixed or variable.upper is not None or variable.lb
            ]
            if self._m.context.handed_out
            else []
        )

    def _objective(self) -> float | None:
        m = self._m
        objective = active_objective(m)
        if not m.problem.objective or objective is None:
            return None
        sizes = {name: size.value for name, size in m.size.items()}
        named = measure(replace(m.problem.real, schedule=self._schedule), self._states, sizes)
        return self._value(objective.expr, {id(m.objective_parts.named): named})


def active_objective(m: Model) -> Expr:
    """The model's objective. A block of a larger model may have had its own deactivated."""
    return next(m.component_data_objects(Objective, active=True), m.component("objective"))


def step_of(m: Model, item: ComponentData) -> int:
    """The step of a constraint or variable that is indexed by `m.STEPS`, or else -1."""
    component = item.parent_component()
    if not component.is_indexed():
        return -1
    index, place = item.index() if isinstance(item.index(), tuple) else (item.index(),), 0
    for members in component.index_set().subsets():
        if members is m.STEPS:
            return int(index[place])
        if not isinstance(members.dimen, int):
            break
        place += members.dimen
    return -1
