"""Which conductors are neutrals, and which voltages a customer therefore sees."""

from itertools import combinations, groupby

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..tables import conductors
from .circuit import (
    GROUND,
    NEUTRAL_BELOW_PU,
    Array,
    Legs,
    Probes,
    Sparse,
    nominal_across,
    pair_incidence,
)
from .netlist import columns

HIGH_LEG = 1.5  # a phase this far above another marks a delta that is earthed at a centre tap


def service_neutrals(
    nodes: list[tuple[str, int]], reference: Array, incidence: Sparse, kinds: list[str], legs: Legs
) -> Array:
    """For each node, its bus's neutral if the bus is on a four-wire section, and else GROUND.

    A spare conductor, the floating star of a load, and a star point that is only earthed are at no
    voltage too, but no customer's current returns through them. `kinds` are the links' owners'.
    """
    idle = np.flatnonzero(abs(reference) < NEUTRAL_BELOW_PU)
    if not len(idle):
        return np.full(len(nodes), GROUND)
    touched, kind = abs(incidence[:, idle]).sign(), np.array(kinds)
    wires = touched[np.isin(kind, ("line", "switch", "reactor"))]
    conductor = connected_components(wires.T @ wires, directed=False)[1]

    def anywhere(marks: Array) -> Array:
        """Whether each idle node is joined to one that is marked."""
        return np.isin(conductor, conductor[marks > 0])

    customers = np.array(legs.kind, str) != "capacitor"
    used_here = np.isin(idle, [legs.start[customers], legs.end[customers]])
    supplied = anywhere(touched[np.isin(kind, ("transformer", "source"))].sum(axis=0))
    earthed = anywhere(wires[wires.sum(axis=1) == 1].sum(axis=0))
    carried = anywhere(touched[np.isin(kind, ("line", "switch"))].sum(axis=0))
    is_n = np.array([nodes[node][1] == conductors.NEUTRAL for node in idle.tolist()], bool)
    serves = anywhere(used_here) & (supplied | earthed) | carried & (supplied | earthed & is_n)
    best_last = np.argsort((2 * used_here + is_n)[serves], kind="stable")
    of_bus = {nodes[node][0]: node for node in idle[serves][best_last].tolist()}
    return np.array([of_bus.get(bus, GROUND) for bus, _ in nodes])


def probes_of(reference: Array, floating: Array, bus_of: Array, neutral_of: Array) -> Probes:
    """Each phase to its neutral, or else to ground; line to line where neither can serve."""
    phases = np.flatnonzero(abs(reference) > NEUTRAL_BELOW_PU).tolist()
    pairs: list[tuple[int, int]] = []
    high_legs: list[int] = []
    for (_, section), group in groupby(phases, lambda i: (bus_of[i], floating[i])):
        nodes = list(group)
        neutral = int(neutral_of[nodes[0]])
        sizes = abs(reference[nodes]).tolist() if len(nodes) == 3 else [1]
        if max(sizes) > HIGH_LEG * min(sizes):
            high_legs += range(len(pairs), len(pairs) + 3)
        elif section < 0 or neutral != GROUND:
            pairs += [(node, neutral) for node in nodes]
            continue
        pairs += zip(nodes, nodes[1:] + nodes[:1]) if len(nodes) == 3 else combinations(nodes, 2)
    start, end = columns(pairs, int, int)
    across = pair_incidence(start, end, len(reference))
    nominal = nominal_across(reference, start, end)
    nominal[high_legs] = 3**0.5
    return Probes(start, end, across, nominal)
