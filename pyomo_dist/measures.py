"""The papers' error measures. Each takes arrays, or columns of results' tables, of one shape."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .circuit.limits.unbalance import three_phase_buses, unbalance
from .errors import InputError
from .results.phasors import phasors
from .results.result import Result

__all__ = ["mape", "mean_relative_error", "rmse", "unbalance_factor", "worst_error"]


def _errors(values: ArrayLike, exact: ArrayLike) -> NDArray[np.float64]:
    if np.shape(values) != np.shape(exact):
        raise InputError(f"the shapes differ: {np.shape(values)} and {np.shape(exact)}")
    return abs(np.asarray(values) - np.asarray(exact))


def worst_error(values: ArrayLike, exact: ArrayLike) -> float:
    """The largest absolute error, in the values' own unit."""
    return float(_errors(values, exact).max())


def rmse(values: ArrayLike, exact: ArrayLike) -> float:
    """The root mean square error, in the values' own unit."""
    return float(np.sqrt((_errors(values, exact) ** 2).mean()))


def mean_relative_error(values: ArrayLike, exact: ArrayLike, least: float = 1e-9) -> float:
    """The mean of `|error| / |exact|`, over the entries whose exact size is above `least`."""
    errors, sizes = _errors(values, exact), abs(np.asarray(exact))
    counted = sizes > least
    return float((errors[counted] / sizes[counted]).mean()) if counted.any() else np.nan


def mape(values: ArrayLike, exact: ArrayLike, least: float = 1e-9) -> float:
    """The mean relative error, in percent."""
    return 100 * mean_relative_error(values, exact, least)


def unbalance_factor(result: Result, step: int = 0) -> pd.Series:
    """`|V2| / |V1|` in percent at each three-phase bus. It needs a result with angles."""
    if result.voltages["va_deg"].isna().any():
        raise InputError(
            f"{result.formulation} has no angles; use result.exact, or another formulation"
        )
    circuit, voltage = phasors(result, step)
    buses = [bus.name for bus in circuit.derived(three_phase_buses)]
    shares = unbalance(circuit, voltage)
    return pd.Series(100 * shares, pd.Index(buses, name="bus"), name="unbalance_pct")
