"""The curvature of the problem in the space of the devices, as a low-rank matrix and a diagonal.

With losses in the objective, reactive power has its optimum inside its range, and a linear model
can only zigzag toward it. Devices share their losses through the feeder's trunk, so a few patterns
of output hold most of the curvature. Along those it is worked out exactly, in each round. What is
left is nearly each device's own loss, in its service line and its transformer.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...circuit.circuit import Array, Circuit, Legs, Sparse
from ...circuit.netlist import sparse

PATTERNS = 12
AT_ONCE = 128  # right sides, which bounds the memory


@dataclass(frozen=True)
class Patterns:
    """Changes of the generating legs' powers, as columns, with the losses' curvature along each."""

    directions: Array
    sizes: Array
    remainder: Array  # for each leg, the losses' curvature that the patterns leave out


def patterns_of(circuit: Circuit, free: Array) -> Patterns:
    """The leading eigenvectors of the losses' Hessian at no load, over the legs that are `free`."""
    legs, shares = circuit.legs, _moving_together(circuit.legs, free)
    count, across = shares.shape[1], legs.incidence @ circuit.reference
    currents = sp.diags_array(1 / np.where(abs(across) > 0.1, across, 1).conj()) @ shares
    drawn = sp.csc_array(legs.incidence.T @ currents)
    transfer = np.zeros((count, count), complex)
    for start in range(0, count, AT_ONCE):
        part = drawn[:, start : start + AT_ONCE].toarray()
        right = np.vstack([part, np.zeros((len(circuit.emf), part.shape[1]))])
        voltages = circuit.no_load_factors.solve(right)[: len(part)]
        transfer[:, start : start + AT_ONCE] = drawn.conj().T @ voltages
    hessian = (transfer + transfer.conj().T).conj() + 1e-12 * np.eye(count)
    kept = max(count - PATTERNS, 0), count - 1
    sizes, vectors = scipy.linalg.eigh(hessian, subset_by_index=kept) if count else ([], hessian)
    directions = shares @ vectors
    remainder = shares.sign() @ (hessian.diagonal().real - abs(vectors) ** 2 @ sizes).clip(0)
    return Patterns(np.hstack([directions, 1j * directions]), np.tile(sizes, 2), remainder)


def _moving_together(legs: Legs, free: Array) -> Sparse:
    """A column of length 1 for each free leg, or for all those of a unit with equal phases."""
    is_tied = [getattr(legs.row[i], "equal_phases", True) for i in free]
    owners = [
        legs.keys[i].rpartition(".")[0] if tied else legs.keys[i] for i, tied in zip(free, is_tied)
    ]
    _, group, sizes = np.unique(np.array(owners, str), return_inverse=True, return_counts=True)
    return sparse(free, group, sizes[group] ** -0.5, (len(legs), len(sizes)))


def convex_part(hessian: Array, patterns: Patterns) -> tuple[Array, Array]:
    """Roots R over the legs, as P + jQ, and a diagonal d, so that the curvature is R R^T + d."""
    sizes, vectors = np.linalg.eigh(hessian) if len(hessian) else (np.zeros(0), hessian)
    kept = sizes > 1e-9 * abs(sizes).max(initial=0)
    roots = patterns.directions @ (vectors[:, kept] * np.sqrt(sizes[kept]))
    likeness = np.median(hessian.diagonal() / patterns.sizes) if len(hessian) else 0
    return roots, max(likeness, 0) * patterns.remainder
