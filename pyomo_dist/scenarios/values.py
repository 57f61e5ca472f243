"""Scenario values by element, turned into the powers of legs and the scales of sources."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.laws import real_range
from ..circuit.schedule import Schedule
from ..circuit.scheduling import schedule_of
from ..errors import InputError, raise_faults, unknown
from ..tables import cells
from ..tables.schema import SINGULAR

QUANTITIES = {
    "load_scale": "loads",
    "load_kw": "loads",
    "load_kvar": "loads",
    "generator_scale": "generators",
    "generator_kw": "generators",
    "generator_kvar": "generators",
    "source_vm_pu": "sources",
}


@dataclass(frozen=True)
class _Values:
    """One quantity: its values by scenario, and the column for each leg or source that it sets."""

    values: Array
    targets: Array
    columns: Array

    def at(self, rows: slice) -> Array:
        return self.values[rows].take(self.columns, axis=1)


class Scenarios:
    """The checked values of a batch. A quantity in kW or kvar replaces the scaled one."""

    def __init__(self, circuit: Circuit, given: Mapping[str, object]) -> None:
        self._circuit = circuit
        raise_faults(
            [unknown("option", name, QUANTITIES) for name in given if name not in QUANTITIES]
        )
        given = {name: values for name, values in given.items() if values is not None}
        if not given:
            raise InputError(f"there are no scenarios; give one of {', '.join(QUANTITIES)}")
        self.given = {name: self._read(name, values) for name, values in given.items()}
        counts = {name: len(one.values) for name, one in self.given.items()}
        if len(set(counts.values())) > 1:
            raise InputError(f"the numbers of scenarios differ: {counts}")
        self.count = max(counts.values())
        indexes = [one.index for one in given.values() if isinstance(one, pd.DataFrame | pd.Series)]
        if any(not index.equals(indexes[0]) for index in indexes):
            raise InputError("the DataFrames of scenarios have different indexes")
        self.index = indexes[0] if indexes else pd.RangeIndex(self.count, name="scenario")

    def _read(self, quantity: str, given: object) -> _Values:
        """One quantity's values, and which leg or source takes which of their columns."""
        table = QUANTITIES[quantity]
        names = self._circuit.tables[table].columns["name"]
        if not names:
            raise InputError(f"{quantity}: the case has no {table}")
        try:
            given = pd.DataFrame(given) if isinstance(given, Mapping) else given
            values = np.asarray(given, float)
        except (TypeError, ValueError) as problem:
            raise InputError(f"{quantity} must be a table of numbers: {problem}") from None
        if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
            column = {str(name).lower(): i for i, name in enumerate(given.columns)}
            known = {name.lower() for name in names}
            strays = [str(name) for name in given.columns if str(name).lower() not in known]
            faults = [unknown(SINGULAR[table], name, names) for name in strays[:20]]
            faults += ["a name appears twice"] * (len(column) < len(given.columns))
            raise_faults([f"{quantity}: {fault}" for fault in faults])
        elif values.ndim == 1:
            values, column = values[:, None], dict.fromkeys(map(str.lower, names), 0)
        elif values.ndim == 2 and values.shape[1] == len(names):
            column = {name.lower(): i for i, name in enumerate(names)}
        else:
            raise InputError(
                f"{quantity} has shape {values.shape}; it needs a row for each scenario, and a "
                f"column for each of the {len(names)} {table}"
            )
        legs = self._circuit.legs
        owners = (
            names
            if table == "sources"
            else [
                row.name if kind == SINGULAR[table] else ""
                for kind, row in zip(legs.kind, legs.row)
            ]
        )
        targets = [i for i, name in enumerate(owners) if name.lower() in column]
        return _Values(
            values,
            np.array(targets, int),
            np.array([column[owners[i].lower()] for i in targets], int),
        )

    def faults(self, rows: slice) -> dict[int, str]:
        """The scenarios with values that cannot be solved for, by their place within `rows`."""
        found: dict[int, str] = {}
        for name, one in self.given.items():
            values = one.values[rows]
            bad = ~np.isfinite(values.sum(axis=1))
            found |= dict.fromkeys(np.flatnonzero(bad).tolist(), f"{name} is not a finite number")
            if name == "source_vm_pu":
                bad = ((values <= 0) | (values > 3)).any(axis=1)
                found |= dict.fromkeys(np.flatnonzero(bad).tolist(), f"{name} is not from 0 to 3")
        return found

    def power(self, rows: slice, planned: Array | None = None) -> Array:
        """What each leg consumes at its rated voltage, by scenario. A factor is on `planned`."""
        legs, count = self._circuit.legs, len(range(self.count)[rows])
        factor = np.ones((count, len(legs)))
        for name in ("load_scale", "generator_scale"):
            if one := self.given.get(name):
                factor[:, one.targets] = one.at(rows)
        with np.errstate(invalid="ignore"):
            power = factor * (legs.power if planned is None else planned)
        for name, one in self.given.items():
            if name.endswith(("kw", "kvar")):
                sign = 1 if name.startswith("load") else -1
                part = power.real if name.endswith("kw") else power.imag
                part[:, one.targets] = one.at(rows) * (sign / BASE_KVA / legs.count[one.targets])
        return power

    def source_scale(self, rows: slice, planned: Array | float = 1.0) -> Array:
        """The factor on each source's voltage, by scenario. One that is not given is `planned`."""
        vm = np.array(
            [np.mean(cells.rows(cell)) for cell in self._circuit.tables["sources"].columns["vm_pu"]]
        )
        scale = np.full((len(range(self.count)[rows]), len(vm)), planned)
        if one := self.given.get("source_vm_pu"):
            scale[:, one.targets] = one.at(rows) / vm[one.targets]
        return scale

    def snapshots(self, base: Schedule, rows: slice) -> Schedule:
        """A step for each of some scenarios. One that has a fault is as the base is."""
        power, scales, factor = self.power(rows), self.source_scale(rows), self._available(rows)
        faulty = list(self.faults(rows))
        power[faulty], scales[faulty], factor[faulty] = base.power, 1, 1
        available = base.taken(np.zeros(len(power), int)).with_available(factor)
        return replace(available, power=power, source_scale=scales)

    def _available(self, rows: slice) -> Array:
        """The factor on each generating leg's real-power limits, by scenario."""
        legs, passive = self._circuit.legs, self._circuit.legs.passive
        most_kw = np.array([real_range(row)[1] for row in legs.row[passive:]])
        factor = np.ones((len(range(self.count)[rows]), len(most_kw)))
        if one := self.given.get("generator_scale"):
            factor[:, one.targets - passive] = one.at(rows)
        if one := self.given.get("generator_kw"):
            if not most_kw[one.targets - passive].all():
                raise InputError("generator_kw in an OPF needs generators with a p_max_kw or p_kw")
            factor[:, one.targets - passive] = one.at(rows) / most_kw[one.targets - passive]
        return factor


@dataclass(frozen=True)
class Rows:
    """Some rows of profiles, with the names of the case's own columns."""

    profiles: pd.DataFrame
    own_columns: list[str]


class Steps(Scenarios):
    """The steps of profiles, as scenarios."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self.given, self.count = schedule, {}, len(schedule)
        self.index = pd.RangeIndex(self.count, name="scenario")

    def power(self, rows: slice, planned: Array | None = None) -> Array:
        return self._schedule.power[rows].copy()

    def source_scale(self, rows: slice, planned: Array | float = 1.0) -> Array:
        return self._schedule.source_scale[rows].copy()

    def snapshots(self, base: Schedule, rows: slice) -> Schedule:
        steps = self._schedule.taken(rows)
        alike = base.taken(np.zeros(len(steps), int))
        prices: dict[str, Any] = {"price": alike.price, "export_price": alike.export_price}
        return replace(steps, timed=False, duration=alike.duration, times=None, **prices)


def scenarios_of(circuit: Circuit, values: "Mapping[str, Any] | Rows") -> Scenarios:
    """From values by quantity, or from the steps of profiles."""
    if isinstance(values, Rows):
        return Steps(schedule_of(circuit, values.profiles, values.own_columns))
    return Scenarios(circuit, values)
