"""A linear formulation's power flow at one step, as the square system that its own model gives."""

import numpy as np
from scipy.sparse.linalg import splu

from ..backends.matrices import Matrices
from ..circuit.circuit import Array, Sparse
from ..errors import Unsupported
from ..modelling.builder import build_model
from ..modelling.problem import Problem


class LinearSystem:
    """A x = b, factorised. The generators' outputs and the taps are `given`; the rest follow."""

    def __init__(self, problem: Problem) -> None:
        m = self.model = build_model(problem)
        m.generators.deactivate()
        matrices = self.matrices = Matrices(m)
        probes, key = problem.circuit.probes, problem.key
        ends = zip(probes.start.tolist(), probes.end.tolist())
        squares = [problem.formulation.v_squared(m, key(start), key(end), 0) for start, end in ends]
        given = [one for part in (m.p_gen, m.q_gen, m.ratio) for one in part.values()]
        self.given = np.array([matrices.index(one) for one in given], int)
        self.v_squared, self.v_constant = matrices.affine(squares)  # of each probe
        self.matrix: Sparse = matrices.linear[:-1]
        self.matrix.resize(len(matrices.members), len(matrices.variables))
        self.unknown = np.setdiff1d(np.arange(len(matrices.variables)), self.given)
        is_square = len(self.unknown) == len(matrices.members)
        if not (
            is_square and matrices.is_linear and (matrices.row_lower == matrices.row_upper).all()
        ):
            raise Unsupported(
                f"{problem.formulation.name} is not a square system of linear equations"
            )
        self.factors = splu(self.matrix[:, self.unknown].tocsc())

    def solved(self, leg_power: Array) -> Array:
        """All the variables, with the generating legs at what these powers have them consume."""
        m, x = self.model, self.matrices.start()
        outputs = -leg_power[len(m.LOADS) :]
        x[self.given[: 2 * len(outputs)]] = np.append(outputs.real, outputs.imag)
        right = self.matrices.row_lower - self.matrix[:, self.given] @ x[self.given]
        x[self.unknown] = self.factors.solve(right)
        return x
