"""Formulations' errors side by side."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..modelling.registry import EXACT
from .style import axes_for, colour, finish, literal


def errors(comparison: Any, *, ax: Axes | None = None) -> Axes:
    """Each formulation's voltage less the exact one for the same dispatch: a dot for each node."""
    if not hasattr(comparison, "results"):
        raise InputError("expected a Comparison; get one with compare()")
    ax = axes_for(ax)
    results = {name: one for name, one in comparison.results.items() if one.check.converged}
    names = [name for name in results if name != EXACT] or [EXACT]
    spread = np.random.default_rng(0)
    for row, name in enumerate(names):
        result = results[name]
        error = (
            result.service_voltages["vm_pu"] - result.exact.service_voltages["vm_pu"]
        ).to_numpy()
        heights = row + spread.uniform(-0.28, 0.28, len(error))
        size = float(np.clip(4000 / len(error), 1, 22))
        ax.scatter(error, heights, size, colour(row), alpha=0.6, linewidths=0)
        worst = f"worst {abs(error).max():.2g} pu\n{len(result.check.violations)} limits broken"
        ax.annotate(
            worst, (1.01, row), xycoords=("axes fraction", "data"), va="center", fontsize="small"
        )
    ax.axvline(0, color="black", lw=0.8)
    ax.set_yticks(range(len(names)), map(literal, names))
    ax.set_ylim(len(names) - 0.5, -0.5)
    title = f"{comparison.results[EXACT].network.name}: each node's error against exact AC"
    if "step" in (voltages := comparison.results[EXACT].voltages):
        title += f", at all {voltages['step'].max() + 1} steps"
    return finish(ax, "model's voltage less the exact voltage (pu)", "", title)
