"""Elastic mode: each of a model's limits gets a slack, as a share of itself, at a high penalty.

That is the exact l1 penalty. The objective's whole range is worth a hundred-thousandth of one
limit, so the total violation is within that of the least, and if the limits can be met, they are.
"""

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Objective, quicksum
from pyomo.core.base.constraint import ConstraintData

from ..backends.matrices import Matrices
from ..circuit.circuit import NEUTRAL_BELOW_PU, Array
from ..circuit.limits.kind import Kind
from ..circuit.schedule import Schedule
from ..formulations.base import Expr
from ..modelling.limits import in_shares, limits_squares
from ..modelling.problem import Problem
from ..modelling.shapes import variables

PRECISION = 1e-5  # of the total violation
PENALTY = 1000.0  # on a share; the objective is scaled to suit
SPARE = 5e-7  # beyond the least violation, so that the solvers have room; below the tolerance


def objective_range(slopes: Array, schedule: Schedule) -> float:
    """A generous guess at how far an objective with these slopes, per MW, can move."""
    available = np.nan_to_num(schedule.p_max, posinf=0)
    megawatts = abs(schedule.power).sum() + abs(available).sum()
    return float(abs(slopes).max(initial=0) or 1) * float(megawatts or 1)


class Elastic:
    """A model's limits, eased by what each is `allowed` beyond its margin, and then given slacks.

    `restore` puts the model back as it was.
    """

    def __init__(self, matrices: Matrices, allowed: Array | float) -> None:
        m = self._model = matrices.model
        self._problem: Problem = m.problem
        self._block, self._allowed = m.while_solving, allowed - m.problem.margins
        doc = "the share by which a limit gives"
        self._slack = variables(self._block, "slack", doc, within=NonNegativeReals, initialize=0)
        self._original: dict[ConstraintData, tuple[Expr, Expr]] = {}  # and its parts
        self._objective = next(m.component_data_objects(Objective, active=True), None)
        quadratic = matrices.product_values[matrices.product_rows == len(matrices.members)]
        slopes = np.append(matrices.linear[[-1]].data, quadratic)
        self.scale = PENALTY * PRECISION / objective_range(slopes, m.problem.schedule)
        self.is_penalised = False
        self._done: set[ConstraintData] = set()

    def penalise(self) -> list[Constraint]:
        """Give every limit a slack. Returns the constraints that have changed."""
        self.is_penalised, self._done = True, set()
        return self.relax()

    def relax(self) -> list[Constraint]:
        """Rewrite the limits that have joined the model since. Returns their constraints."""
        m, changed = self._model, []
        for kind, limit in ((None, m.limits.voltage), *in_shares(m)):
            new = [row for row in limit.values() if row.active and row not in self._done]
            self._done.update(new)
            for row in new:
                if row not in self._original:
                    self._original[row] = row.expr, row.to_bounded_expression(evaluate_bounds=True)
                row.set_value(self._voltage(row) if kind is None else self._share(kind, row))
            changed += [limit] * bool(new)
        if self.is_penalised:
            self._set_objective()
        return changed

    def _growth(
        self, name: str, row: ConstraintData, sign: int, squared: bool
    ) -> tuple[float, Expr]:
        """How a limit, or its square, grows over itself: by what it is allowed, and by its slack.

        The second is linear if it must be.
        """
        (place, t, *_), formulation = row.index(), self._problem.formulation
        number = self._problem.limits.numbers.get((name, place))
        allowed = 0.0 if number is None else float(self._allowed[t, number])
        slack: Expr = self._slack[name, place, t] if self.is_penalised else 0
        if self.is_penalised and sign < 0:
            slack.ub = 1
        if not squared:
            return sign * allowed, sign * slack
        level, is_linear = max(1 + sign * allowed, 0), formulation.linear or formulation.cones
        return level**2 - 1, 2 * sign * level * slack + (0 if is_linear else slack**2)

    def _voltage(self, row: ConstraintData) -> Expr:
        low, body, high = self._original[row][1]
        ends = []
        for name, bound, sign in (("v_min", low, -1), ("v_max", high, 1)):
            if bound:
                allowed, slack = self._growth(name, row, sign, limits_squares(self._problem))
                body, bound = body - bound * slack, bound * (1 + allowed)
            ends.append(bound)
        low, high = ends
        return low if low is None or high is None else min(low, high), body, high

    def _share(self, kind: Kind, row: ConstraintData) -> Expr:
        _, body, high = self._original[row][1]
        is_side = len(row.index()) > 2
        if is_side and kind.name == "rating" and self._problem.formulation.lossless:
            body = body - self._eased_by_voltage(*row.index()[:2])
        allowed, slack = self._growth(kind.name, row, 1, squared=not is_side)
        return None, body - allowed - slack, high

    def _eased_by_voltage(self, place: str, t: int) -> Expr:
        """For an overload: what its power may have, beyond its rating, at the same current.

        A lossless model takes currents at no-load voltages. Left at that, it would lower the
        voltage to spare an overloaded transformer some core loss, and so raise its real current.
        """
        m, problem = self._model, self._problem
        number = problem.limits.numbers.get(("rating", place))
        if number is None or (excess := problem.first_excess[t, number]) <= 0:
            return 0
        circuit = problem.limits.circuit
        ends = circuit.incidence[[circuit.link_keys.index(place)]].indices
        ends = ends[abs(circuit.reference[ends]) > NEUTRAL_BELOW_PU]
        rises = []
        for node in ends.tolist():
            v0, u = abs(problem.first_flow[t].voltage[node]), abs(circuit.reference[node])
            w = problem.formulation.v_squared(m, circuit.node_keys[node], None, t)
            rises.append((w / v0 + v0) / (2 * u) - 1)
        return float(1 + excess) * sum(rises) / max(len(rises), 1)

    def _set_objective(self) -> None:
        own = 0 if self._objective is None else int(self._objective.sense) * self._objective.expr
        if self._objective is not None:
            self._objective.deactivate()
        self._block.del_component("objective")
        total = quicksum(PENALTY * slack for slack in self._slack.values())
        self._block.objective = Objective(expr=total + self.scale * own)

    @property
    def total(self) -> float:
        """The sum of the slacks."""
        return sum(max(slack.value, 0) for slack in self._slack.values())

    def hold(self, spare: float = SPARE) -> None:
        """Go back to the model's own objective, with no more violation in all than there is now."""
        most = self.total + spare
        self._block.budget = Constraint(expr=quicksum(self._slack.values()) <= most)
        self._own_objective()

    def _own_objective(self) -> None:
        self.is_penalised = False
        self._block.del_component("objective")
        if self._objective is not None:
            self._objective.activate()

    def restore(self) -> list[Constraint]:
        """Make the limits hard again, and return the constraints that have changed."""
        self._own_objective()
        self._block.del_component("budget")
        self._block.del_component("slack")
        for row, (relation, _) in self._original.items():
            row.set_value(relation)
        return list(dict.fromkeys(row.parent_component() for row in self._original))
