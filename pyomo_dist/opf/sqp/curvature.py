"""The curvature of the problem in the space of the devices, as a low-rank matrix and a diagonal.

With losses in the objective, reactive power has its optimum inside its range, and a linear model
can only zigzag toward it. Devices share their losses through the feeder's trunk, so a few patterns
of output hold most of the curvature. Along those it is worked out exactly, in each round. What is
left is nearly each device's own loss, in its service line and its transformer.

Feeders that leave one stiff bus share no losses, so each has its own patterns. One change of the
power flow then measures a pattern of every feeder at once, as Curtis, Powell and Reid (1974) group
the columns of a sparse Jacobian.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...circuit.circuit import Array, Circuit, Legs, Sparse
from ...circuit.netlist import sparse

PATTERNS = 12  # at most, on each feeder
STANDS_OUT = 2  # a pattern's curvature, over that of the largest one that there is no room for
APART = 0.1  # the share of a unit's own losses that it may have in common with other feeders
MOST_FACTOR = 2  # by which loads that follow their voltage can add to the losses' curvature
AT_ONCE = 128  # right sides, which bounds the memory


@dataclass(frozen=True)
class Patterns:
    """Changes of the generating legs' powers, as columns, with the losses' curvature along each."""

    directions: Array
    sizes: Array
    amounts: Array  # a change's inner product with a column is how much of that pattern it has
    remainder: Array  # for each leg, the complex losses' curvature that the patterns leave out
    feeder: Array  # each leg's


def patterns_of(circuit: Circuit, free: Array, is_plain: bool) -> Patterns:
    """The leading eigenvectors of the losses' Hessian at no load, over the legs that are `free`.

    If the problem `is_plain`, the network is all that curves it. Otherwise its own terms may tie
    feeders together, and may be curved along patterns that lose little.
    """
    known = circuit.derived(_known)
    if (key := (free.tobytes(), is_plain)) not in known:
        known[key] = _patterns(circuit, free, is_plain)
    return known[key]


def _known(circuit: Circuit) -> dict[tuple[bytes, bool], Patterns]:
    """Those that a circuit has been asked for, as by each part of a horizon."""
    return {}


def _patterns(circuit: Circuit, free: Array, is_plain: bool) -> Patterns:
    shares = _moving_together(circuit.legs, free)
    transfer = _transfer(circuit, shares)
    hessian = transfer + transfer.conj().T + 1e-12 * np.eye(len(transfer))
    losses = abs(hessian.diagonal())
    own, scaled, feeder = np.ones(len(losses)), hessian, np.zeros(len(losses), int)
    if is_plain and len(losses) > PATTERNS:
        # Jacobi's scaling lets no unit take up a pattern alone. The floor is for lossless ones.
        own = np.sqrt(losses.clip(np.median(losses) / 4))
        scaled = hessian / np.outer(own, own)
        _, feeder = connected_components(abs(scaled) * len(own) > APART, directed=False)
    vectors = np.zeros((len(own), PATTERNS), complex)
    sizes = np.zeros((feeder.max(initial=0) + 1, PATTERNS))
    for one in np.unique(feeder):
        units = np.flatnonzero(feeder == one)
        found, along = _leading(scaled[np.ix_(units, units)], STANDS_OUT * is_plain)
        sizes[one, : len(found)], vectors[units, : len(found)] = found, along
    vectors, sizes = vectors[:, sizes.any(axis=0)], sizes[:, sizes.any(axis=0)]
    taken = (abs(vectors) ** 2 * sizes[feeder]).sum(axis=1) * own**2
    left = 2 * transfer.diagonal() * (1 - taken / losses).clip(0)
    directions = shares @ (vectors / own[:, None])
    amounts = shares @ (vectors * own[:, None] * np.sqrt(sizes / sizes.sum(axis=0))[feeder])
    return Patterns(
        directions=np.hstack([directions, 1j * directions]),
        sizes=np.tile(sizes.sum(axis=0), 2),
        amounts=np.hstack([amounts, 1j * amounts]),
        remainder=shares.sign() @ left,
        feeder=(shares.sign() @ feeder).astype(int),
    )


def _transfer(circuit: Circuit, shares: Sparse) -> Array:
    """T, so that x^H T x is the conjugate of the complex losses that a change x has at no load."""
    legs, count = circuit.legs, shares.shape[1]
    across = legs.incidence @ circuit.reference
    currents = sp.diags_array(1 / np.where(abs(across) > 0.1, across, 1).conj()) @ shares
    drawn = sp.csc_array(legs.incidence.T @ currents)
    transfer = np.zeros((count, count), complex)
    for start in range(0, count, AT_ONCE):
        part = drawn[:, start : start + AT_ONCE].toarray()
        right = np.vstack([part, np.zeros((len(circuit.emf), part.shape[1]))])
        voltages = circuit.no_load_factors.solve(right)[: len(part)]
        transfer[:, start : start + AT_ONCE] = drawn.conj().T @ voltages
    return transfer.conj()


def _leading(matrix: Array, factor: float) -> tuple[Array, Array]:
    """The eigenvalues that exceed the rest by a factor, the largest first, and their vectors."""
    last = len(matrix) - 1
    sizes, vectors = scipy.linalg.eigh(matrix, subset_by_index=(max(last - PATTERNS, 0), last))
    rest = max(sizes[0], 0) if len(sizes) > PATTERNS else 0
    kept = np.flatnonzero((sizes > factor * rest) | (sizes == sizes[-1]))[::-1][:PATTERNS]
    return sizes[kept], vectors[:, kept]


def _moving_together(legs: Legs, free: Array) -> Sparse:
    """A column of length 1 for each free leg, or for all those of a unit with equal phases."""
    is_tied = [getattr(legs.row[i], "equal_phases", True) for i in free]
    owners = [
        legs.keys[i].rpartition(".")[0] if tied else legs.keys[i] for i, tied in zip(free, is_tied)
    ]
    _, group, sizes = np.unique(np.array(owners, str), return_inverse=True, return_counts=True)
    return sparse(free, group, sizes[group] ** -0.5, (len(legs), len(sizes)))


def convex_part(hessian: Array, patterns: Patterns, prices: Array) -> tuple[Array, Array]:
    """Roots R over the legs, as P + jQ, and a diagonal d: each feeder's curvature is R R^T + d."""
    sizes, vectors = np.linalg.eigh(hessian) if len(hessian) else (np.zeros(0), hessian)
    kept = sizes > 1e-9 * abs(sizes).max(initial=0)
    roots = patterns.amounts @ (vectors[:, kept] * np.sqrt(sizes[kept]))
    return roots, _diagonal(hessian, patterns, prices)


def _diagonal(hessian: Array, patterns: Patterns, prices: Array) -> Array:
    """Each leg's own losses at its own price, which is high behind a limit that binds.

    Along the patterns, the problem may be more curved than such prices explain. Loads that follow
    their voltage add to it in proportion; what is beyond that counts alike for every leg.
    """
    plain, priced = patterns.remainder.real, (prices * patterns.remainder).real.clip(0)
    weights = (abs(patterns.directions) ** 2).sum(axis=1)
    if weights @ plain <= 0:
        return priced
    usual_price = weights @ priced / (weights @ plain)
    measured = max(np.median(hessian.diagonal() / patterns.sizes), 0)
    factor = np.clip(measured / (usual_price or np.inf), 1, MOST_FACTOR)
    return factor * priced + max(measured - factor * usual_price, 0) * plain
