"""Settings that come from the environment."""

import os

from ..errors import InputError
from . import cells


def number_setting(variable: str, default: float) -> float:
    """The number in an environment variable, or the default if it is not set."""
    try:
        return cells.number(os.environ.get(variable, default))
    except ValueError as problem:
        raise InputError(f"{variable}: {problem}") from None
