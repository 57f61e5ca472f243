"""Reading one cell. Each reader returns the value as stored, or raises ValueError saying why."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import conductors

MAX_CONDUCTORS = 200
TRUE = {"true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero"}
FALSE = {"false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"}
NOT_GIVEN = {"n/a", "#n/a", "n.a.", "(blank)"}
NO_NUMBER = {"na", "nan", "null", "none", "-", "\N{EN DASH}", "\N{EM DASH}"}


def is_blank(value: object) -> bool:
    """Whether a cell holds nothing."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def means_nothing(cell: str, among_numbers: bool) -> bool:
    """Whether text is a spreadsheet's way to say that there is no value."""
    word = cell.strip().lower()
    return word in NOT_GIVEN or (among_numbers and word in NO_NUMBER)


def header(text: object) -> str:
    """A column name as the schema spells it: ' P (kW)' is 'p_kw'."""
    return re.sub(r"[\W_]+", "_", str(text).lower()).strip("_")


def text(value: object) -> str:
    """A name. Whole numbers are names too: bus 13 is '13'."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip()


def number(value: object) -> float:
    """A finite number."""
    found = extended_number(value)
    if math.isinf(found):
        raise ValueError(f"{value!r} is not a finite number")
    return found


def extended_number(value: Any) -> float:
    """A number, or inf or -inf, which as a limit mean that there is none."""
    try:
        if isinstance(value, str) and "_" in value:
            raise ValueError
        found = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except OverflowError:
        raise ValueError("is too large a number") from None
    except (TypeError, ValueError):
        raise ValueError(f"{value!r} is not a number") from None
    if math.isnan(found):
        raise ValueError(f"{value!r} is not a finite number")
    return found


def flag(value: object) -> bool:
    """Yes or no."""
    word = str(value).strip().lower()
    if word not in TRUE | FALSE:
        raise ValueError(f"{value!r} is not true or false")
    return word in TRUE


def phases(value: object) -> str:
    """A list of conductors."""
    wires = conductors.parse(text(value))
    if not wires:
        raise ValueError(f"{value!r} names no phase")
    if len(wires) > MAX_CONDUCTORS:
        raise ValueError(f"has more than the limit of {MAX_CONDUCTORS} conductors")
    return conductors.spell(wires)


def numbers(value: object) -> str:
    """A number, list or matrix, stored as text: spaces part the values and '|' the rows."""
    cell = limits(value)
    if "inf" in cell:
        raise ValueError(f"{value!r} has a number that is not finite")
    return cell


def limits(value: Any) -> str:
    """The same, where a value may be inf or -inf."""
    if isinstance(value, str):
        return _spell(rows(value))
    if np.ndim(value if np.isscalar(value) else value[0]) == 0:
        value = [np.atleast_1d(value)]
    return _spell(tuple(tuple(extended_number(entry) for entry in row) for row in value))


@lru_cache(maxsize=4096)
def _spell(values: tuple[tuple[float, ...], ...]) -> str:
    return " | ".join(" ".join(repr(x).removesuffix(".0") for x in row) for row in values)


@lru_cache(maxsize=4096)
def rows(cell: str) -> tuple[tuple[float, ...], ...]:
    """The numbers of a cell, row by row."""
    return tuple(tuple(extended_number(word) for word in row.split()) for row in cell.split("|"))


def vector(cell: str, size: int) -> tuple[float, ...]:
    """A cell as `size` values. A single value stands for all of them."""
    values = tuple(x for row in rows(cell) for x in row)
    if len(values) not in (1, size):
        raise ValueError(f"needs 1 or {size} values, not {len(values)}")
    return values * size if len(values) == 1 else values


@lru_cache(maxsize=4096)
def matrix(cell: str, size: int) -> NDArray[np.float64]:
    """A cell as a square matrix, from its diagonal, its lower triangle or all its rows."""
    values = rows(cell)
    lengths = [len(row) for row in values]
    if lengths in ([1], [size]):
        full = np.diag(vector(cell, size))
    elif lengths == [size] * size:
        full = np.array(values)
    elif lengths == list(range(1, size + 1)):
        full = np.array([[values[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)])
    else:
        raise ValueError(f"does not fit {size} conductors; write a triangle such as '2 | 1 2'")
    full.flags.writeable = False
    return full
