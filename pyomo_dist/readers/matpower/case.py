"""The matrices of a case as rows with named columns, and its buses by their numbers."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...tables import cells
from ..importing import Import
from ..records import Record
from . import columns

PQ, PV, REF, ISOLATED = columns.BUS_TYPES.values()
ASSUMED_KV = 100.0


class Bus(NamedTuple):
    """A row of mpc.bus. Its name is its number."""

    name: str
    kv: float
    kind: float
    row: Record


class Case(Import):
    """An import that knows a MATPOWER file's fields."""

    def __init__(self, origin: str, fields: dict[str, Any]) -> None:
        super().__init__(origin)
        self.fields = fields
        self.kva = 1000 * Record(origin, "mpc", fields).number("baseMVA")
        if self.kva <= 0:
            raise InputError(f"{origin}: baseMVA must be above 0")

    def matrix(self, name: str) -> list[list[float]]:
        """A matrix that the case must have."""
        if not isinstance(self.fields.get(name), np.ndarray):
            raise InputError(f"{self.origin} is not a MATPOWER case: it has no matrix mpc.{name}")
        return self.fields[name].tolist()

    def rows(self, name: str, names: dict[str, int]) -> list[Record]:
        """Its rows, with these names for the columns."""
        return [
            Record(self.origin, f"row {number} of mpc.{name}", dict(zip(names, values)))
            for number, values in enumerate(self.matrix(name), 1)
        ]

    @cached_property
    def buses(self) -> dict[str, Bus]:
        """All buses, by name."""
        found: dict[str, Bus] = {}
        for row in self.rows("bus", columns.BUS):
            name, kind = cells.text(row.number("BUS_I")), row.number("BUS_TYPE")
            if name in found:
                raise row.fault("BUS_I", "must be a number of its own")
            if kind not in columns.BUS_TYPES.values():
                raise row.fault("BUS_TYPE", "must be 1, 2, 3 or 4")
            found[name] = Bus(name, row.number("BASE_KV") or ASSUMED_KV, kind, row)
        return found

    def bus(self, row: Record, column: str) -> Bus:
        """The bus in one of a row's columns."""
        name = cells.text(row.number(column))
        if name not in self.buses:
            raise row.fault(column, "must be a bus of mpc.bus")
        return self.buses[name]
