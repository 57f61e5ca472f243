"""What an estimate solves for: the power drawn at each place, and some sources' voltages."""

import numpy as np

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.netlist import sparse
from ..circuit.schedule import snapshot
from ..circuit.state import times
from ..online.places import Places
from .meters import Meters

PSEUDO_SD = 0.5  # of a device's size, for one that has no meter
SOURCE_SIZE = 0.05  # per unit


class Unknowns:
    """Changes from the case, each over its usual size: every place's P, its Q, then the sources'.

    The devices at one place share its change by their variances.

    Attributes:
        is_guessed: whether each has no meter of its own, and so has a pseudo-measurement.
        names: where each one is.
    """

    def __init__(self, circuit: Circuit, meters: Meters) -> None:
        legs, places = circuit.legs, circuit.derived(Places)
        self._circuit, free = circuit, np.flatnonzero(np.array(legs.kind, str) != "capacitor")
        available = np.pad(np.nan_to_num(snapshot(circuit).p_max[0], posinf=0), (legs.passive, 0))
        sizes = np.maximum(abs(legs.power), available)[free]
        sizes[sizes == 0] = np.median(sizes[sizes > 0]) if sizes.any() else 1 / BASE_KVA
        used, place = np.unique(places.of_leg[free], return_inverse=True)
        shares = sizes**2 / np.sqrt(np.bincount(place, sizes**2))[place]
        self._spread = sparse(free, place, shares, (len(legs), len(used)))
        sources = circuit.tables["sources"].rows
        self._sources = [
            k for k, row in enumerate(sources) if row.vm_free or row.bus.lower() in meters.buses
        ]
        unmetered = [(name, k) not in meters.metered for name in ("p_kw", "q_kvar") for k in used]
        self.is_guessed = np.array(unmetered + [False] * len(self._sources), bool)
        self.names = 2 * [".".join(places.names[k]) for k in used]
        self.names += [f"source {sources[k].name}" for k in self._sources]

    def __len__(self) -> int:
        return len(self.names)

    def settings(self, values: Array) -> tuple[Array, Array]:
        """What each leg is set to consume, and each source's scale, for each row of values."""
        count = self._spread.shape[1]
        p, q, voltages = np.split(values, [count, 2 * count], axis=1)
        scales = np.ones((len(values), len(self._circuit.tables["sources"])))
        scales[:, self._sources] += SOURCE_SIZE * voltages
        return self._circuit.legs.power + times(self._spread, p + 1j * q), scales
