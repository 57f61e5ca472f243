"""One element of another tool's data, with a note of which of its fields were read."""

import math
import reprlib
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..tables import cells
from .notes import Notes

NEEDED: Any = object()


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Blame a place for values that make no sense together, such as a rating of zero."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{place}: it is nested too deep") from None
    except (ArithmeticError, LookupError, TypeError, ValueError) as problem:
        raise InputError(f"{place}: its values cannot be used ({problem})") from None


class Record:
    """Fields by name. A blank one is missing, and a wrong one is an InputError that names it."""

    def __init__(self, origin: str, label: str, fields: object) -> None:
        self.label, self.place = label, f"{origin}, {label}"
        if not isinstance(fields, Mapping):
            raise InputError(f"{self.place}: must have named fields, not {reprlib.repr(fields)}")
        self.fields = {name: x for name, x in fields.items() if not cells.is_blank(x)}
        self._read: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def fault(self, name: str, what: str) -> InputError:
        """The error for a field."""
        found = f", not {reprlib.repr(self.fields[name])}" if name in self else ""
        return InputError(f"{self.place}: {name} {what}{found}")

    def get(self, name: str, default: Any = NEEDED) -> Any:
        """A field as it is."""
        self._read.add(name)
        if name not in self and default is NEEDED:
            raise self.fault(name, "is missing")
        return self.fields.get(name, default)

    def number(self, name: str, default: object = NEEDED) -> Any:
        """A finite number. Where there is a default, an infinite one is no limit, so missing."""
        value = self.get(name, default)
        if name not in self:
            return default
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            raise self.fault(name, "is too large")
        if not isinstance(value, Real) or (math.isinf(value) and default is not None):
            raise self.fault(name, "must be a number")
        return None if math.isinf(value) else float(value)

    def flag(self, name: str, default: bool) -> bool:
        """Yes or no."""
        try:
            return cells.flag(self.get(name, default))
        except ValueError:
            raise self.fault(name, "must be true or false") from None

    def array(self, name: str, shape: tuple[int, ...], default: Any = NEEDED) -> NDArray[Any]:
        """Numbers of a shape. One number stands for all, and a null among them is NaN."""
        try:
            values = np.array(self.get(name, default), float)
            if values.size == 1 or values.shape == shape:
                return np.broadcast_to(values, shape)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.fault(name, f"needs {' by '.join(map(str, shape))} numbers")

    def report_unread(self, notes: Notes, labels: Collection[str]) -> None:
        """Report the fields that say something and were not read, but for mere labels."""
        for name, value in self.fields.items():
            is_idle = isinstance(value, Real | np.bool_) and not value
            if name not in self._read and name not in labels and not is_idle:
                notes.report(self.label, "not used", f"its {name}")
