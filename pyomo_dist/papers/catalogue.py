"""The studies by name."""

import os
import warnings
from collections.abc import Callable

from ..cases.catalogue import load
from ..errors import CaseWarning, InputError, unknown
from ..network.network import Network
from ..progress import showing
from . import (
    byeon_sweeps,
    byeon_tables,
    cheng_accuracy,
    cheng_control,
    cheng_robustness,
    inaolaji,
    sankur_monte_carlo,
    sankur_switching,
)
from .report import Report

STUDIES: dict[str, Callable[[Network | None, bool], Report]] = {
    "byeon-tables": byeon_tables.tables,
    "byeon-exponents": byeon_sweeps.exponents,
    "byeon-delta-wye": byeon_sweeps.delta_and_wye,
    "byeon-source-unbalance": byeon_sweeps.source_unbalance,
    "byeon-source-magnitude": byeon_sweeps.source_magnitude,
    "inaolaji-profiles": inaolaji.profiles,
    "inaolaji-loading": inaolaji.loading,
    "sankur-monte-carlo": sankur_monte_carlo.monte_carlo,
    "sankur-switching": sankur_switching.switching,
    "cheng-day": cheng_accuracy.day,
    "cheng-delta": cheng_accuracy.delta_loads,
    "cheng-noise": cheng_robustness.noise,
    "cheng-failure": cheng_robustness.failure,
    "cheng-update-interval": cheng_robustness.update_interval,
    "cheng-volt-var": cheng_control.volt_var,
}


def study(
    name: str, case: Network | str | os.PathLike[str] | None = None, *, quick: bool = False
) -> Report:
    """Run one of the papers' experiments, and return its tables and figures.

    Args:
        name: a study from `pyomo-dist list`.
        case: your own feeder, in place of the paper's. Published figures are then left out.
        quick: use fewer samples and steps.
    """
    if name.lower() not in STUDIES:
        raise InputError(unknown("study", name, STUDIES))
    net = case if case is None or isinstance(case, Network) else load(case)
    with warnings.catch_warnings(), showing() as say:
        say(name)
        on_purpose = ".*(vminpu|does not hold in exact AC|outside their band|nameplate)"
        warnings.filterwarnings("ignore", on_purpose, CaseWarning)
        return STUDIES[name.lower()](net, quick)
