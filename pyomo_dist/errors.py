"""What can go wrong, and the wording that the messages share."""

import difflib
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from typing import Any

from .other_names import translation

MOST_FAULTS_SHOWN = 50


class InputError(ValueError):
    """A file, table or argument is wrong. The command line exits with status 2."""


class Unsupported(InputError):
    """The input is valid, but holds something that the reader or formulation cannot model."""


class NoSolution(RuntimeError):
    """A solve gave no answer that can be trusted. The command line exits with status 1."""


class NotConverged(NoSolution):
    """The solver stopped without an answer. A solution may still exist."""


class Collapse(NotConverged):
    """The exact power flow has no solution, as the loads are beyond voltage collapse."""


class Infeasible(NoSolution):
    """No dispatch was found that meets the limits.

    `proven` says whether it is shown that the model has none, as it is for an LP. A search, such as
    Ipopt's, only fails to find one. `limits` is a DataFrame of the limits that would have to give,
    and by how much. `nearest` is the Result, or the Comparison, that `soft_limits=True` would
    return. Both are None when relaxing the limits does not help.
    """

    def __init__(
        self, message: str, limits: Any = None, nearest: Any = None, proven: bool = False
    ) -> None:
        super().__init__(message)
        self.limits = limits
        self.nearest = nearest
        self.proven = proven


class CaseWarning(UserWarning):
    """Something about the case or its result that the user should know."""


_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yield a list that gets each warning's text, so that a result can keep them."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Within a trial of our own, no warning is for the user."""
    with listening(), warnings.catch_warnings(action="ignore", category=CaseWarning):
        yield


def warn(message: str) -> None:
    """Issue a CaseWarning that points at the user's line, not at this package."""
    if (heard := _heard.get()) is not None:
        heard.append(message)
    frame, level = currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(os.path.dirname(__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CaseWarning, stacklevel=level)


def some(names: Iterable[object], most: int = 5) -> str:
    """'a, b, c and 4 more'."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist: ours for it, the nearest, or the choices."""
    choices = {choice.lower(): choice for choice in known}
    if hint := translation(str(name), set(choices.values())):
        return f"unknown {kind} {name!r}{hint}"
    close = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.7)
    if close:
        return f"unknown {kind} {name!r}; did you mean {choices[close[0]]!r}?"
    remedy = f"choose from {some(choices.values(), 20)}" if choices else "there are none"
    return f"unknown {kind} {name!r}; {remedy}"


def raise_faults(faults: Sequence[str], error: type[InputError] = InputError) -> None:
    """Raise one error that lists the faults, if there are any."""
    if len(faults) == 1:
        raise error(faults[0])
    if faults:
        lines = [f"{len(faults)} faults:", *faults[:MOST_FAULTS_SHOWN]]
        if len(faults) > MOST_FAULTS_SHOWN:
            lines.append(f"and {len(faults) - MOST_FAULTS_SHOWN} more")
        raise error("\n  ".join(lines))


def require_type(value: object, kind: type, source: str) -> None:
    """Raise InputError unless a value is of a class, which comes from `source`."""
    if not isinstance(value, kind):
        given = type(value).__name__
        raise InputError(f"expected a {kind.__name__}, not {given}; get one with {source}")
