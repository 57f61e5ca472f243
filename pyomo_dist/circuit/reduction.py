"""A circuit without its neutrals, for the linear models, which know only phases.

Each phase's voltage is taken to its bus's neutral, and the neutrals, earthing impedances and spare
conductors are left out. What they add to a branch's voltage drop goes into that branch's own
impedance, by a least-squares fit to the real circuit's answers to trial currents. Where a branch's
current has one way back, the fit is exact: it is the usual phase-to-neutral reduction. Where the
earth is a perfect second way, it is Kron's. Between the two it is an approximation.
"""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import scipy.sparse as sp

from ..errors import some
from .circuit import GROUND, NEUTRAL_BELOW_PU, Array, Circuit, Probes, Sparse, pair_incidence
from .feeds import link_reference
from .netlist import from_entries, renumbering, sparse
from .state import State

TRIALS = 48


@dataclass(frozen=True)
class Reduction:
    """A reduced circuit, and which nodes and links of the full one it keeps."""

    full: Circuit
    circuit: Circuit
    nodes: Array
    links: Array

    def __str__(self) -> str:
        gone = np.setdiff1d(np.arange(len(self.full.nodes)), self.nodes)
        buses = dict.fromkeys(self.full.nodes[node][0] for node in gone)
        return (
            "neutrals, earthing impedances and spare conductors are reduced into the phases' "
            f"impedances (at bus {some(buses, 3)}); the check uses the real network"
        )

    def _currents_per_power(self) -> Array:
        """For each leg, its current over conj(S), at its no-load voltage."""
        return 1 / (self.full.legs.incidence @ self.full.reference).conj()

    def restored(self, voltage: Array, current: Array, leg_power: Array) -> tuple[Array, Array]:
        """The full circuit's voltages and currents. All arrays have a column for each scenario."""
        full = self.full
        change = _response(full, self._currents_per_power()[:, None] * leg_power.conj())
        voltages, currents = np.split(change, [len(full.nodes)])
        voltages[self.nodes] = voltage + _to_neutral(full, self.nodes) @ voltages
        currents[self.links] = current
        return voltages, currents

    def restore(self, block: State) -> State:
        """A block of states of the reduced circuit, on the full one."""
        parts = self.restored(block.voltage.T, block.current.T, block.leg_power.T)
        voltage, current = (part.T for part in parts)
        carrier = np.zeros_like(voltage)
        carrier[:, self.nodes] = block.carrier
        return replace(block, circuit=self.full, voltage=voltage, current=current, carrier=carrier)

    def by_leg_power(self, row: Sparse) -> Array:
        """c, such that a row over a neutral's voltage or current is sum(c conj(S)) over legs."""
        weights = self.full.no_load_factors.solve(row.toarray()[0].astype(complex), "T")
        by_current = -self.full.legs.incidence @ weights[: len(self.full.nodes)]
        return by_current * self._currents_per_power()


def _response(full: Circuit, leg_currents: Array) -> Array:
    """The change in [V; I] that these currents through the legs make, from no load."""
    drawn = full.legs.incidence.T @ leg_currents
    right = np.vstack([-drawn, np.zeros((len(full.emf), drawn.shape[1]))])
    return full.no_load_factors.solve(right.astype(complex))


def _to_neutral(full: Circuit, nodes: Array) -> Sparse:
    """The matrix that picks, for each of these nodes, the voltage of its bus's neutral."""
    shape = len(nodes), len(full.nodes)
    return sparse(np.arange(len(nodes)), full.neutral_of[nodes], np.ones(len(nodes)), shape)


def reduction_of(full: Circuit) -> Reduction | None:
    """The reduction, or None if the circuit has nothing to reduce, or cannot be reduced."""
    is_phase = abs(full.reference) > NEUTRAL_BELOW_PU
    carries = abs(link_reference(full, full.reference, full.emf)) > NEUTRAL_BELOW_PU
    unfed = abs(full.legs.incidence @ full.reference) < NEUTRAL_BELOW_PU
    if (is_phase.all() and carries.all()) or unfed.any():
        return None
    # A floating section that has a neutral is measured from that, and needs no earthing link.
    centred = ~np.isin(np.arange(len(full.earthings)), full.floating[~is_phase])
    carries[full.earthings] = centred
    nodes, links = np.flatnonzero(is_phase), np.flatnonzero(carries)
    node, link = renumbering(nodes, len(is_phase)), renumbering(links, len(carries))

    def pairs(start: Array, end: Array) -> tuple[Array, Array, Sparse]:
        return node[start], node[end], pair_incidence(node[start], node[end], len(nodes))

    start, end, across = pairs(full.legs.start, full.legs.end)
    circuit = replace(
        full,
        nodes=[full.nodes[i] for i in nodes],
        base_kv=full.base_kv[nodes],
        link_owner=[full.link_owner[k] for k in links],
        link_keys=[full.link_keys[k] for k in links],
        incidence=full.incidence[links][:, nodes],
        sending=full.sending[links][:, nodes],
        impedance=_folded_impedance(full, nodes, links),
        emf=full.emf[links],
        nominal_emf=full.nominal_emf[links],
        admittance=full.admittance[nodes][:, nodes],
        source_links=link[full.source_links],
        earthings=link[full.earthings[centred]],
        leakage=full.leakage[centred][:, nodes],
        leaky_legs=full.leaky_legs[centred],
        floating=renumbering(np.flatnonzero(centred), len(centred))[full.floating[nodes]],
        reference=full.reference[nodes],
        star_points=np.array([], int),
        neutral_of=np.full(len(nodes), GROUND),
        legs=replace(full.legs, start=start, end=end, incidence=across),
        probes=Probes(*pairs(full.probes.start, full.probes.end), full.probes.nominal),
        ratings=[],
        windings=[
            replace(w, link=int(link[w.link]), start=int(node[w.start]), end=int(node[w.end]))
            for w in full.windings
        ],
        _derived={},
    )
    return Reduction(full, circuit, nodes, links)


def _folded_impedance(full: Circuit, nodes: Array, links: Array) -> Sparse:
    """Z of the kept links, with the part of their drops that the other conductors cause."""
    size = abs(full.legs.power)
    size = (size + (size.mean() if size.any() else 1))[:, None]
    draws = np.random.default_rng(0).normal(size=(2, len(size), TRIALS))
    trial = _response(full, size * (draws[0] + 1j * draws[1]))
    voltage, current = np.split(trial, [len(full.nodes)])
    to_neutral = voltage[nodes] - _to_neutral(full, nodes) @ voltage
    own, current = full.impedance[links][:, links], current[links]
    missing = full.incidence[links][:, nodes] @ to_neutral - own @ current
    noise = 1e-11 * abs(voltage[nodes]).max(initial=0)
    entries = []
    for (kind, _), group in groupby(range(len(links)), lambda k: full.link_owner[links[k]]):
        branch = list(group)
        if kind == "earthing" or abs(missing[branch]).max() <= noise:
            continue
        if abs(current[branch]).max() > 1e-9 * size.min():
            fit = np.linalg.lstsq(current[branch].T, missing[branch].T, rcond=1e-8)[0].T
            entries += [(i, j, z) for i, row in zip(branch, fit) for j, z in zip(branch, row)]
    return sp.csr_array(own + from_entries(entries, own.shape))
