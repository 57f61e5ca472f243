"""Letting a model's limits give, each by a share of itself, at a price far above the objective's.

The price is set so that the whole range of the objective is worth a hundred-thousandth of one
limit. So the total violation is within that of the least, and if the limits can be met, they are.
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Objective, quicksum

from ..backends.matrices import Matrices
from ..circuit.schedule import Schedule
from ..modelling.limits import discs, limit_key, limits_squares
from ..modelling.shapes import variables

PRECISION = 1e-5  # of the total violation
PRICE = 1000.0  # of a share; the objective is scaled to suit
LINEAR_LEEWAY = 1.1  # on a loading that was found in exact AC, for a linear model's own error
SPARE = 5e-7  # beyond the least violation, so that the solvers have room; below the tolerance


def objective_range(slopes: Any, schedule: Schedule) -> float:
    """A generous guess at how far an objective with these slopes, per MW, can move."""
    available = np.nan_to_num(schedule.p_max, posinf=0)
    megawatts = abs(schedule.power).sum() + abs(available).sum()
    return float(abs(slopes).max(initial=0) or 1) * float(megawatts or 1)


class SoftLimits:
    """The limits of a model while they may give. `restore` puts the model back as it was."""

    def __init__(self, matrices: Matrices, beyond_help: dict[tuple[int, int], float]) -> None:
        m = self._model = matrices.model
        self._block = m.while_solving
        self._give = variables(
            self._block,
            "give",
            "the share by which a limit gives",
            within=NonNegativeReals,
            initialize=0,
        )
        leeway = LINEAR_LEEWAY if m.problem.formulation.linear else 1
        self._allowed = {
            (limit_key(m.problem, "rating", i), t): leeway * level
            for (i, t), level in beyond_help.items()
        }
        self._original: dict[int, tuple[Any, Any]] = {}
        self._objective = next(m.component_data_objects(Objective, active=True), None)
        quadratic = matrices.product_values[matrices.product_rows == len(matrices.members)]
        slopes = np.append(matrices.linear[[-1]].data, quadratic)
        self.scale = PRICE * PRECISION / objective_range(slopes, m.problem.schedule)
        self._is_priced = True

    def soften(self) -> list[Any]:
        """Let every limit give that does not yet, and return the constraints that have changed."""
        m, problem = self._model, self._model.problem
        if not self._is_priced:
            return []
        exact = not (problem.formulation.linear or problem.formulation.cones)

        def growth(key: tuple[Any, ...], sign: int, squared: bool) -> Any:
            """How a limit, or its square, grows over itself as it gives. Linear if it must be."""
            give = self._give[key]
            if sign < 0:
                give.ub = 1
            return (2 if squared else 1) * sign * give + (give**2 if squared and exact else 0)

        changed = []
        for row in self._hard(m.limits.voltage):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            for name, bound, sign in (("v_min", low, -1), ("v_max", high, 1)):
                if bound:
                    body = body - bound * growth(
                        (name, *row.index()), sign, limits_squares(problem)
                    )
            self._replace(row, (low, body, high))
            changed.append(m.limits.voltage)
        for limit in discs(m):
            for row in self._hard(limit):
                place, t, *side = row.index()
                _, body, high = row.to_bounded_expression(evaluate_bounds=True)
                level = self._allowed.get((place, t), 1) if limit is m.limits.rating else 1
                given = growth((limit.local_name, place, t), 1, squared=not side)
                if side:
                    self._replace(row, (None, body - given, high + level - 1))
                else:
                    self._replace(row, (None, body - level * given, high + level**2 - 1))
                changed.append(limit)
        self._price()
        return list({id(one): one for one in changed}.values())

    def _hard(self, limit: Any) -> list[Any]:
        return [row for row in limit.values() if row.active and id(row) not in self._original]

    def _replace(self, row: Any, relation: Any) -> None:
        self._original[id(row)] = row, row.expr
        row.set_value(relation)

    def _price(self) -> None:
        own = 0 if self._objective is None else int(self._objective.sense) * self._objective.expr
        if self._objective is not None:
            self._objective.deactivate()
        self._block.del_component("objective")
        total = quicksum(PRICE * give for give in self._give.values())
        self._block.objective = Objective(expr=total + self.scale * own)

    @property
    def total(self) -> float:
        """The sum of what the limits give."""
        return sum(max(give.value, 0) for give in self._give.values())

    def hold(self, spare: float = SPARE) -> None:
        """Go back to the model's own objective, with no more violation in all than there is now."""
        most = self.total + spare
        self._block.budget = Constraint(expr=quicksum(self._give.values()) <= most)
        self._unprice()

    def _unprice(self) -> None:
        self._is_priced = False
        self._block.del_component("objective")
        if self._objective is not None:
            self._objective.activate()

    def restore(self) -> list[Any]:
        """Make the limits hard again, and return the constraints that have changed."""
        self._unprice()
        self._block.del_component("budget")
        self._block.del_component("give")
        for row, relation in self._original.values():
            row.set_value(relation)
        return [self._model.limits.voltage, *discs(self._model)]
