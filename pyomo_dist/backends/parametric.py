"""How a model's matrices change with its mutable parameters, for many values of them at once."""

from collections.abc import Iterable, Mapping

import numpy as np
from pyomo.core import Constraint, Objective, is_constant, value
from pyomo.repn.standard_repn import generate_standard_repn

from ..errors import Unsupported
from ..formulations.base import Expr
from .expressions import substituted
from .matrices import Matrices
from .settings import Array

Data = Mapping[int, Array]  # each parameter's values, by its id


class Changes:
    """The factors and the constants that depend on parameters, in some of a model's rows.

    Attributes:
        rows, columns: the place of each such factor.
        constant_rows: the row of each such constant, taken as on the left side.
    """

    def __init__(self, matrices: Matrices, bodies: Iterable[tuple[int, Expr]]) -> None:
        factors, constants = [], []
        for row, body in bodies:
            parts = generate_standard_repn(body, compute_values=False)
            if parts.nonlinear_expr is not None or not all(map(is_constant, parts.quadratic_coefs)):
                raise Unsupported("a row that is not linear changes from step to step")
            terms = zip(parts.linear_vars, parts.linear_coefs)
            factors += [(row, matrices.index(x), c) for x, c in terms if not is_constant(c)]
            constants += [(row, parts.constant)] * (not is_constant(parts.constant))
        self.rows, self.columns = (np.array([one[k] for one in factors], int) for k in (0, 1))
        self.constant_rows = np.array([row for row, _ in constants], int)
        self._expressions = [one[-1] for one in (*factors, *constants)]
        self._in_matrices = np.array([value(one) for one in self._expressions])

    @classmethod
    def of_equations(cls, matrices: Matrices, components: Iterable[Constraint]) -> "Changes":
        """Those of some constraints, whose rows are numbered as in the matrices."""
        spans = (range(len(matrices.members))[matrices.spans[one]] for one in components)
        rows = [(k, matrices.members[k]) for span in spans for k in span]
        if not all(row.equality for _, row in rows):
            raise Unsupported("an inequality changes from step to step")
        return cls(matrices, ((k, row.body - row.upper) for k, row in rows))

    @classmethod
    def of_objective(cls, matrices: Matrices) -> "Changes":
        """Those of the objective, as it is minimised."""
        objective = next(matrices.model.component_data_objects(Objective, active=True))
        return cls(matrices, [(0, matrices.sense * objective.expr)])

    def at(self, data: Data, count: int) -> tuple[Array, Array]:
        """By step, what to add to the matrices' own factors, and to their constants."""
        found = np.empty((len(self._expressions), count))
        for row, expression in zip(found, self._expressions):
            row[:] = substituted(expression, data, np)
        changes = found.T - self._in_matrices
        return changes[:, : len(self.rows)], changes[:, len(self.rows) :]
