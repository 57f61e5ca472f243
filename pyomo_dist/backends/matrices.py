"""A Pyomo model as sparse matrices. Solvers are handed these, and answers are checked on them."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.standard_repn import generate_standard_repn

from ..circuit.circuit import Sparse
from ..errors import InputError, Unsupported
from ..formulations.base import Expr, Model
from .components import require_plain
from .settings import Array


@dataclass
class _Rows:
    """The rows of one Pyomo component, numbered from zero."""

    members: list[ConstraintData] = field(default_factory=list)
    lower: list[float | None] = field(default_factory=list)
    upper: list[float | None] = field(default_factory=list)
    constant: list[float] = field(default_factory=list)
    stops: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    products: list[tuple[int, int, int, float]] = field(default_factory=list)
    nonlinear: list[tuple[int, Expr]] = field(default_factory=list)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The lists as arrays, once they are whole. A kept model joins them again at each solve."""
        floats = ("lower", "upper", "constant", "values")
        return {name: np.array(getattr(self, name), float) for name in floats} | {
            "columns": np.array(self.columns, int),
            "counts": np.diff([0, *self.stops]).astype(int),
        }


class Matrices:
    """Rows  constant + linear x + sum(c x_i x_j) + nonlinear(x).  The last is the objective."""

    def __init__(self, model: Model, skip_ordered_sets: bool = False) -> None:
        require_plain(model, {"SOSConstraint"} if skip_ordered_sets else set())
        self.model = model
        formulation = getattr(getattr(model, "problem", None), "formulation", None)
        self.cones = getattr(formulation, "cones", None)
        self.variables: list[VarData] = []
        self.column: dict[int, int] = {}
        self.warm_start: Any = None
        self._blocks: dict[Constraint, _Rows] = {}
        self.refresh()

    def refresh(
        self, changed: Iterable[Constraint] = (), rebounded: Iterable[VarData] | None = None
    ) -> None:
        """Read the objective and new constraints again, and the `changed` constraints.

        So are all variables' bounds, unless it is known that only the `rebounded` have new ones.
        """
        objectives = list(self.model.component_data_objects(Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError(
                f"the model has several active objectives ({names}); deactivate all but one"
            )
        self.sense = int(objectives[0].sense) if objectives else 1
        for component in changed:
            self._blocks.pop(component, None)
        with PauseGC():
            self._blocks = {
                component: self._blocks.get(component) or self._read(component)
                for component in self.model.component_objects(Constraint, active=True)
            }
            goal = _Rows(lower=[None], upper=[None])
            self._add_row(goal, self.sense * objectives[0].expr if objectives else 0)
            self._join([*self._blocks.values(), goal])
        if rebounded is None or len(self.lower) < len(self.variables):
            self._read_bounds()
        else:
            self._update_bounds([x for x in rebounded if id(x) in self.column])

    def _read(self, component: Constraint) -> _Rows:
        rows = _Rows()
        for member in component.values():
            if member.active:
                lower, body, upper = member.to_bounded_expression(evaluate_bounds=True)
                rows.members.append(member)
                rows.lower.append(lower)
                rows.upper.append(upper)
                self._add_row(rows, body)
        return rows

    def index(self, variable: VarData) -> int:
        """A variable's column."""
        index = self.column.setdefault(id(variable), len(self.variables))
        if index == len(self.variables):
            self.variables.append(variable)
        return index

    def _add_row(self, rows: _Rows, body: Expr) -> None:
        """Split an expression into its linear, quadratic and other parts. Plain sums go quickly."""
        while getattr(body, "is_named_expression_type", bool)():
            body = body.expr
        constant, index, known = 0.0, self.index, self.column.get
        if type(body) is LinearExpression or hasattr(body, "fixed"):
            for term in body.args if type(body) is LinearExpression else (body,):
                if type(term) is MonomialTermExpression:
                    factor, variable = term.args
                    rows.values.append(factor if type(factor) is float else value(factor))
                    rows.columns.append(known(id(variable)) or index(variable))
                elif hasattr(term, "fixed"):
                    rows.values.append(1.0)
                    rows.columns.append(index(term))
                else:
                    constant += value(term)
        else:
            parts, row = generate_standard_repn(body), len(rows.stops)
            constant = parts.constant
            rows.values += parts.linear_coefs
            rows.columns += map(index, parts.linear_vars)
            rows.products += [
                (row, index(x), index(y), c)
                for (x, y), c in zip(parts.quadratic_vars, parts.quadratic_coefs)
            ]
            if parts.nonlinear_expr is not None:
                rows.nonlinear.append((row, parts.nonlinear_expr))
                for variable in identify_variables(parts.nonlinear_expr):
                    index(variable)
        rows.constant.append(constant)
        rows.stops.append(len(rows.columns))

    def _join(self, blocks: list[_Rows]) -> None:
        """Stack the components' rows into one set of arrays."""

        def joined(name: str) -> Array:
            return np.concatenate([rows.arrays[name] for rows in blocks])

        starts = np.cumsum([0] + [len(rows.stops) for rows in blocks]).tolist()
        self.spans = {key: slice(a, b) for key, a, b in zip(self._blocks, starts, starts[1:])}
        self.members = list(chain.from_iterable(rows.members for rows in blocks))
        entries = joined("values"), joined("columns"), np.append(0, joined("counts").cumsum())
        self.linear = sp.csr_array(entries, shape=(starts[-1], len(self.variables)))
        self.linear.sum_duplicates()
        self.constant = joined("constant")
        self.row_lower = (_finite(joined("lower"), -np.inf) - self.constant)[:-1]
        self.row_upper = (_finite(joined("upper"), np.inf) - self.constant)[:-1]
        products = np.array(
            [
                (row + start, *rest)
                for rows, start in zip(blocks, starts)
                for row, *rest in rows.products
            ]
        ).reshape(-1, 4)
        self.product_rows, self.left, self.right = products[:, :3].astype(int).T
        self.product_values = products[:, 3]
        self.nonlinear = [
            (row + start, body)
            for rows, start in zip(blocks, starts)
            for row, body in rows.nonlinear
        ]

    def _update_bounds(self, variables: list[VarData]) -> None:
        bounds = [(x.value, x.value) if x.fixed else x.bounds for x in variables]
        lower, upper = np.array(bounds, float).reshape(-1, 2).T
        columns = [self.column[id(x)] for x in variables]
        self.lower[columns], self.upper[columns] = _finite(lower, -np.inf), _finite(upper, np.inf)

    def _read_bounds(self) -> None:
        self.lower, self.upper = np.zeros((2, len(self.variables)))
        self._update_bounds(self.variables)
        self.integer = np.array([not (x.fixed or x.is_continuous()) for x in self.variables], bool)
        for k in np.flatnonzero(self.integer):
            if not (variable := self.variables[k]).is_integer():
                raise Unsupported(
                    f"{variable.name} takes its values from a list; use binary variables"
                )

    @property
    def is_linear(self) -> bool:
        """Whether the objective and every constraint are linear."""
        return not self.nonlinear and not len(self.product_rows)

    @property
    def is_quadratic(self) -> bool:
        """Whether the constraints are linear and the objective is at most quadratic."""
        return not self.nonlinear and bool((self.product_rows == len(self.members)).all())

    def affine(self, expressions: list[Expr]) -> tuple[Sparse, Array]:
        """Linear expressions as a matrix over the variables known so far, and their constants."""
        rows = _Rows()
        for expression in expressions:
            self._add_row(rows, expression)
        if rows.nonlinear or rows.products:
            raise Unsupported("an expression that should be linear is not")
        shape = len(expressions), len(self.variables)
        matrix = sp.csr_array((rows.values, rows.columns, [0, *rows.stops]), shape, float)
        return matrix, np.array(rows.constant, float)

    def start(self) -> Array:
        """The variables' present values."""
        return np.array([variable.value or 0.0 for variable in self.variables])

    def load(self, x: Array) -> None:
        """Put values into the model's variables."""
        for variable, number in zip(self.variables, np.where(self.integer, x.round(), x).tolist()):
            if not variable.fixed:
                variable.set_value(number, skip_validation=True)

    def rows_at(self, x: Array) -> Array:
        """Every row but for its constant. Nonlinear rows read the model, so load x first."""
        products = self.product_values * x[self.left] * x[self.right]
        rows = self.linear @ x + np.bincount(self.product_rows, products, len(self.constant))
        for row, body in self.nonlinear:
            rows[row] += value(body)
        return rows

    def jacobian(self, x: Array) -> Sparse:
        """Every row's slopes at x. Nonlinear rows read the model, so load x first."""
        rows, c = np.tile(self.product_rows, 2), self.product_values
        columns = np.append(self.left, self.right)
        slopes = np.append(c * x[self.right], c * x[self.left])
        matrix = self.linear + sp.csr_array((slopes, (rows, columns)), self.linear.shape)
        entries = []
        for row, body in self.nonlinear:
            used = list(identify_variables(body))
            found = differentiate(body, wrt_list=used, mode="reverse_numeric")
            entries += [(slope, row, self.column[id(one)]) for one, slope in zip(used, found)]
        if not entries:
            return matrix
        slopes, rows, columns = map(np.array, zip(*entries))
        return matrix + sp.csr_array((slopes, (rows, columns)), self.linear.shape)

    def with_integers_at(self, choice: Array | None) -> "Matrices":
        """The continuous program with the integers fixed at a choice, or else free to vary."""
        eased = copy.copy(self)
        eased.lower, eased.upper = self.lower.copy(), self.upper.copy()
        eased.integer = np.zeros_like(self.integer)
        if choice is not None:
            eased.lower[self.integer] = eased.upper[self.integer] = choice
        return eased

    def tangent(self, x: Array) -> "Matrices":
        """The linear program that agrees with this one at x, to first order."""
        flat = copy.copy(self)
        flat.linear = self.jacobian(x)
        shift = (self.rows_at(x) - flat.linear @ x)[:-1]
        flat.row_lower, flat.row_upper = self.row_lower - shift, self.row_upper - shift
        return flat

    def worst_row(self, x: Array) -> float:
        """The most by which a row is outside its bounds at x."""
        rows = self.rows_at(x)[:-1]
        return float(np.maximum(self.row_lower - rows, rows - self.row_upper).max(initial=0))

    def worst_residual(self, relative: bool = False) -> tuple[float, str]:
        """How far the model's present values are from feasible, and where.

        If `relative`, each row's excess is taken over the size of its terms, where that is above 1.
        """
        x = self.start()
        rows = self.rows_at(x)[:-1]
        excess = np.concatenate(
            [
                np.maximum(self.row_lower - rows, rows - self.row_upper),
                np.maximum(
                    np.maximum(self.lower - x, x - self.upper), abs(x - x.round()) * self.integer
                ),
            ]
        )
        if relative:
            excess /= np.maximum(np.append((abs(self.linear) @ abs(x))[:-1], abs(x)), 1)
        worst = int(np.argmax(np.nan_to_num(excess, nan=np.inf)))
        count = len(self.members)
        where = self.members[worst] if worst < count else self.variables[worst - count]
        return float(excess[worst]), where.name


def _finite(bounds: Array, missing: float) -> Array:
    return np.where(np.isnan(bounds), missing, bounds)
