"""The answers to a batch."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.islands import grid_forming
from ..powerflow.flows import Flows
from ..results.tables import node_columns


class BatchResult:
    """Arrays with a row for each scenario. The rows of a failed scenario are NaN.

    Attributes:
        vm_pu: voltage magnitudes, scenarios by nodes, with the nodes as in `nodes`.
        converged: for each scenario, whether it has an answer.
        p_kw, q_kvar: for an OPF, the dispatch, scenarios by `units`; else None.
    """

    def __init__(
        self, circuit: Circuit, flows: Flows, index: pd.Index, formulation: str, has_angles: bool
    ) -> None:
        self._circuit, self._flows, self._index, self._has_angles = (
            circuit,
            flows,
            index,
            has_angles,
        )
        self._columns: dict[str, Array] = {}
        self.formulation = formulation
        self.vm_pu = flows.vm
        self.converged = flows.reason == ""
        self.p_kw: Array | None = None
        self.q_kvar: Array | None = None

    def __len__(self) -> int:
        return len(self._index)

    @cached_property
    def va_deg(self) -> Array:
        """Voltage angles, scenarios by nodes. NaN if the formulation has none."""
        return np.angle(self._flows.voltage, deg=True) * (1 if self._has_angles else np.nan)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """The bus and phase of each column of `vm_pu`."""
        return pd.DataFrame(node_columns(self._circuit))

    @cached_property
    def units(self) -> pd.DataFrame:
        """The name and phase of each column of `p_kw`."""
        legs = self._circuit.legs
        names = [row.name for row in legs.row[legs.passive :]]
        return pd.DataFrame({"name": names, "phase": legs.phase[legs.passive :]}, dtype=str)

    @cached_property
    def table(self) -> pd.DataFrame:
        """By scenario: converged, reason, import, losses, voltage range, and the check."""
        supplied = BASE_KVA * self._flows.supplied
        imported = supplied.sum(axis=1)
        for links, _ in self._circuit.derived(grid_forming).values():
            imported -= supplied[:, links].sum(axis=1)
        served = self._flows.probe_magnitudes(self._circuit)
        columns = {
            "converged": self.converged,
            "reason": self._flows.reason,
            "import_kw": imported.real,
            "import_kvar": imported.imag,
            "losses_kw": supplied.real.sum(axis=1) - BASE_KVA * self._flows.drawn,
            "min_vm_pu": np.fmin.reduce(served, axis=1),
            "max_vm_pu": np.fmax.reduce(served, axis=1),
        }
        return pd.DataFrame(columns | self._columns, index=self._index)

    def __repr__(self) -> str:
        failed = len(self) - self.converged.sum()
        return f"<BatchResult {self.formulation}: {len(self)} scenarios, {failed} failed>"
