"""The ways to describe scenarios: profiles, a grid, or seeded random draws.

A plan gives any range of its scenarios on request, so they are never held whole.
"""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..circuit.circuit import Array
from ..errors import InputError, unknown
from ..network.network import Network
from ..tables import cells
from ..tables.clock import times_of
from ..tables.profiles import read_profiles
from .values import QUANTITIES, Rows

DRAW_BLOCK = 256  # scenarios that share a random stream, whatever the size of a chunk
DISTRIBUTIONS = ("uniform", "normal")
Values = Any  # by quantity, or the Rows of profiles


class Plan(Protocol):
    """Scenarios by number."""

    @property
    def count(self) -> int:
        """How many there are."""

    def chunk(self, start: int, stop: int) -> tuple[Values, dict[str, Array]]:
        """The arguments for `batch_power_flow`, and the columns that label each scenario."""


def gathered(columns: dict[str, Array], net: Network) -> Values:
    """Columns such as 'load_scale' and 'load_kw:671' as arguments. An element's own column wins."""
    values: Values = {}
    for quantity in dict.fromkeys(name.partition(":")[0] for name in columns):
        named = {
            name.partition(":")[2].lower(): x
            for name, x in columns.items()
            if name.startswith(f"{quantity}:")
        }
        if named and quantity in columns:
            every = net._checked()[QUANTITIES[quantity]].columns["name"]
            named = dict.fromkeys(map(str.lower, every), columns[quantity]) | named
        values[quantity] = pd.DataFrame(named) if named else columns[quantity]
    return values


def column_name(heading: str) -> str:
    """A heading such as 'Load kW: Mill', as 'load_kw:Mill'."""
    quantity, colon, element = heading.partition(":")
    if cells.header(quantity) not in QUANTITIES:
        raise InputError(f"scenarios: {unknown('quantity', quantity, QUANTITIES)}")
    return cells.header(quantity) + colon + element.strip()


def require_once(place: str, headings: list[str]) -> None:
    """Refuse two headings that mean the same."""
    seen: dict[str, str] = {}
    for heading in headings:
        if (name := column_name(heading).lower()) in seen:
            raise InputError(f"{place}: {seen[name]} and {heading} are the same; keep one")
        seen[name] = heading


@dataclass(frozen=True)
class ProfilePlan:
    """Each step of some profiles, solved on its own."""

    net: Network
    profiles: pd.DataFrame

    @classmethod
    def read(cls, net: Network, path: Path | None) -> "ProfilePlan":
        """From a file, or else from the case."""
        return cls(net, read_profiles(path or net.profiles))

    @property
    def count(self) -> int:
        return len(self.profiles)

    def chunk(self, start: int, stop: int) -> tuple[Values, dict[str, Array]]:
        part = self.profiles.iloc[start:stop]
        labels = {"hour": part.index.to_numpy()}
        if (times := times_of(part)) is not None:
            labels["time"] = times.astype(str).to_numpy(str)
        return Rows(part, list(self.net.profiles.columns)), labels


@dataclass(frozen=True)
class GridPlan:
    """Every combination of some lists. The last list varies fastest."""

    net: Network
    axes: dict[str, list[float]]

    @classmethod
    def read(cls, net: Network, given: dict[str, Any]) -> "GridPlan":
        """From the file's `scenarios.grid`."""
        require_once("grid", list(given))
        axes = {column_name(name): _numbers(f"grid.{name}", x) for name, x in given.items()}
        return cls(net, axes)

    @property
    def count(self) -> int:
        return prod(map(len, self.axes.values())) if self.axes else 0

    def chunk(self, start: int, stop: int) -> tuple[Values, dict[str, Array]]:
        places = np.unravel_index(
            np.arange(start, stop), [len(axis) for axis in self.axes.values()]
        )
        columns = {
            name: np.take(axis, place) for (name, axis), place in zip(self.axes.items(), places)
        }
        return gathered(columns, self.net), columns


@dataclass(frozen=True)
class RandomPlan:
    """Independent draws for each element in each scenario."""

    net: Network
    count: int
    seed: int
    laws: dict[str, tuple[str, list[float]]]

    @classmethod
    def read(cls, net: Network, given: dict[str, Any]) -> "RandomPlan":
        """From the file's `scenarios.random`."""
        laws = {}
        for name, law in given.items():
            if name in ("count", "seed"):
                continue
            if name not in QUANTITIES:
                raise InputError(f"random: {unknown('key', name, ['count', 'seed', *QUANTITIES])}")
            kind = next(iter(law)) if isinstance(law, dict) and len(law) == 1 else ""
            numbers = _numbers(f"random.{name}", law[kind]) if kind in DISTRIBUTIONS else []
            if len(numbers) != 2 or numbers[1] < (numbers[0] if kind == "uniform" else 0):
                raise InputError(
                    f"random.{name} must be {{uniform = [low, high]}} or {{normal = [mean, sd]}}"
                )
            laws[name] = kind, numbers
        count, seed = (
            whole("random.count", given.get("count"), 1),
            whole("random.seed", given.get("seed", 0), 0),
        )
        return cls(net, count, seed, laws)

    def chunk(self, start: int, stop: int) -> tuple[Values, dict[str, Array]]:
        blocks, skip = range(start // DRAW_BLOCK, (stop - 1) // DRAW_BLOCK + 1), start % DRAW_BLOCK
        values = {}
        for name, (kind, numbers) in self.laws.items():
            shape = DRAW_BLOCK, len(self.net._checked()[QUANTITIES[name]])
            streams = (
                np.random.default_rng([self.seed, block, *name.encode()]) for block in blocks
            )
            draws = np.vstack([getattr(stream, kind)(*numbers, shape) for stream in streams])
            values[name] = draws[skip : skip + stop - start]
        return values, {}


def _numbers(key: str, given: object) -> list[float]:
    try:
        if not isinstance(given, list) or not given:
            raise ValueError("must be a list of numbers")
        return [cells.number(value) for value in given]
    except ValueError as problem:
        raise InputError(f"{key}: {problem}") from None


def whole(key: str, value: Any, least: int) -> int:
    """A setting that must be a whole number."""
    if type(value) not in (int, float) or value % 1 != 0 or value < least:
        raise InputError(f"{key} must be a whole number from {least} up, not {value!r}")
    return int(value)
