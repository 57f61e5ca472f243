"""The circuit that every solver sees, in per unit of 1 MVA a phase and each bus's own voltage.

A node is one conductor of one bus. Between nodes lie three kinds of thing:

- links, which carry a series current I and obey  A V + E = Z I.  A conductor of a line is a link,
  and so is a phase of a source, or a pair of windings;
- shunts, which draw Y V;
- legs, which draw a power set by the voltage across them: loads, capacitors and generators.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import SuperLU, splu

from ..errors import InputError
from ..tables import conductors
from ..tables.table import Row
from ..tables.validation import Tables
from .machines import Machine

BASE_KVA = 1000.0
GROUND = -1
NEUTRAL_BELOW_PU = 0.1
WEAK_TIE = 1e-9  # holds an unearthed star point at zero while nothing else would

Array = NDArray[Any]
Sparse = Any
T = TypeVar("T")


@dataclass(frozen=True)
class Legs:
    """Legs in order: loads and capacitors (the `passive` ones), then generators, storage,
    flexible loads and the user's own injections.

    A leg consumes  Re(power) sum(p_share u^p_exponent) + j Im(power) sum(q_share u^q_exponent),
    where u is the voltage across it over `rated`. For the legs that `follow_angles`, that is only
    the approximation that linear models use.
    """

    kind: list[str]
    row: list[Row]  # the table row of each leg's element
    phase: list[str]
    count: Array  # how many legs share the element's power
    start: Array
    end: Array
    incidence: Sparse
    rated: Array
    power: Array
    p_share: Array
    p_exponent: Array
    q_share: Array
    q_exponent: Array
    passive: int
    machines: list[Machine]
    fixed_currents: dict[int, complex]  # for each such leg, the voltage at which it draws `power`

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def keys(self) -> list[str]:
        """Names in a Pyomo model: 'load:671.ab', and for generators and storage 'pv13.a'."""
        return [
            f"{kind}:" * (i < self.passive) + f"{row.name}.{phase}"
            for i, (kind, row, phase) in enumerate(zip(self.kind, self.row, self.phase))
        ]

    @cached_property
    def follow_angles(self) -> list[int]:
        """The legs whose power depends on more than the size of their own voltage."""
        return [*self.fixed_currents, *(leg for one in self.machines for leg in one.legs)]

    def elements(self, *kinds: str) -> dict[Any, list[int]]:
        """The legs of each element of these kinds, by its row's name."""
        found: dict[Any, list[int]] = {}
        for i, (kind, row) in enumerate(zip(self.kind, self.row)):
            if kind in kinds:
                found.setdefault(row.name, []).append(i)
        return found


@dataclass(frozen=True)
class Terminals:
    """Where branches meet buses. The current into them is  links @ I + shunts @ V."""

    owner: list[tuple[str, str]]
    end: Array
    node: Array
    links: Sparse
    shunts: Sparse


@dataclass(frozen=True)
class Probes:
    """The voltages that limits apply to: to neutral, to ground, or line to line."""

    start: Array
    end: Array
    incidence: Sparse
    nominal: Array


@dataclass(frozen=True)
class Rating:
    """A limit on the sum of some links' currents."""

    owner: tuple[str, str]
    phase: str
    links: tuple[int, ...]
    current: float


@dataclass(frozen=True)
class Winding:
    """A tapped winding's part of a link's row of A:  weight (V_start - V_end)."""

    transformer: Row
    link: int
    start: int
    end: int
    weight: float


@dataclass(frozen=True, eq=False)
class Circuit:
    """The energised part of a network. The module's docstring gives the terms.

    Each section with no path to ground has an earthing link, whose row of A sums the voltages at
    the bus where it is fed. Exact models replace that row by `leakage @ V + leaky_legs @ i = 0`:
    what the section leaks to ground adds up to nothing. That row, scaled up, fixes the voltages to
    ground far more precisely than the nodes' own balances, in which the leaks are lost to rounding.
    """

    tables: Tables
    stated: Tables  # the same, but without what `islands` changes
    nodes: list[tuple[str, int]]
    base_kv: Array  # line to neutral
    link_owner: list[tuple[str, str]]
    link_keys: list[str]
    incidence: Sparse
    sending: Sparse  # the part of A at each link's first end
    impedance: Sparse
    emf: Array
    nominal_emf: Array  # as if each source were balanced and at 1 pu
    admittance: Sparse
    source_links: Array
    source_of: Array  # for each source link, its row in the sources table
    earthings: Array
    leakage: Sparse
    leaky_legs: Sparse
    floating: Array  # for each node, the number of its floating section, or -1
    reference: Array  # the voltages with no loads and no shunts
    star_points: Array  # of unearthed wye windings
    neutral_of: Array  # for each node, the neutral that its bus's customers have, or GROUND
    legs: Legs
    terminals: Terminals
    probes: Probes
    ratings: list[Rating]
    nameplates: list[Rating]  # the kVA of the transformers that have no rating
    windings: list[Winding]
    unserved: list[str]
    _derived: dict[Any, Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict[int, object]) -> "Circuit":
        return self  # it never changes

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"_derived": {}}

    @cached_property
    def no_load_factors(self) -> SuperLU:
        """The LU factors that give [V; I] with no loads and no shunts."""
        return factorise_no_load(self.incidence, self.impedance, self.star_points)

    def no_load(self, emf: Array) -> Array:
        """The voltages with no loads and no shunts, for another emf."""
        return no_load_voltages(self.no_load_factors, emf)

    def derived(self, compute: Callable[["Circuit"], T]) -> T:
        """compute(self), worked out once."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        return self._derived[compute]

    @cached_property
    def node_keys(self) -> list[str]:
        """Names in a Pyomo model: '671.a'."""
        return [f"{bus}.{conductors.label(wire)}" for bus, wire in self.nodes]

    def place(self, start: int, end: int = GROUND) -> tuple[str, str]:
        """The bus and phase of a node, or of a pair of nodes on one bus."""
        wires = [self.nodes[node][1] for node in (start, end) if node != GROUND]
        return self.nodes[start][0], conductors.spell(wires)

    @cached_property
    def probe_places(self) -> list[tuple[str, str]]:
        """The bus and phase of each probe. One to neutral goes by its phase alone."""
        start, end = self.probes.start, self.probes.end
        end = np.where(end == self.neutral_of[start], GROUND, end)
        return list(map(self.place, start.tolist(), end.tolist()))


def factorise_no_load(incidence: Sparse, impedance: Sparse, stars: Array) -> SuperLU:
    """The LU factors of [[ties, A^T], [A, -Z]]."""
    size = incidence.shape[1]
    ties = sp.csr_array((np.full(len(stars), WEAK_TIE), (stars, stars)), shape=(size, size))
    try:
        return splu(sp.block_array([[ties, incidence.T], [incidence, -impedance]], format="csc"))
    except RuntimeError:
        raise InputError(
            "the circuit's currents or voltages are undetermined: look for a loop of switches or "
            "sources with no impedance, or for a winding that is left unconnected"
        ) from None


def no_load_voltages(factors: SuperLU, emf: Array) -> Array:
    """The node voltages that an emf gives, from those factors."""
    nodes = factors.shape[0] - len(emf)
    return factors.solve(np.concatenate([np.zeros(nodes), -emf]))[:nodes]


def pair_incidence(start: Array, end: Array, size: int) -> Sparse:
    """The matrix that gives V[start] - V[end], where either may be ground."""
    rows = np.tile(np.arange(len(start)), 2)
    nodes = np.concatenate([start, end])
    signs = np.repeat([1.0, -1.0], len(start))
    real = nodes != GROUND
    return sp.csr_array((signs[real], (rows[real], nodes[real])), shape=(len(start), size))


def nominal_across(reference: Array, start: Array, end: Array) -> Array:
    """1 for a phase to ground or neutral, sqrt 3 between phases, 2 across a split phase."""
    padded = np.append(reference, 0)
    first, second = padded[start], padded[end]
    between_phases = np.minimum(abs(first), abs(second)) > NEUTRAL_BELOW_PU
    apart = abs(np.angle(first * second.conj(), deg=True))
    return np.where(between_phases, np.where(apart > 165, 2.0, 3**0.5), 1.0)
