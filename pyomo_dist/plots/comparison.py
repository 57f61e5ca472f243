"""Formulations' errors side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, unknown
from ..modelling.registry import EXACT
from .style import MARKERS, axes_for, colour, finish, literal

AXES = {
    "max_vm_error_pu": "worst voltage error (pu)",
    "gap": "objective in exact AC, less the optimum",
    "gap_pct": "objective in exact AC, over the optimum (%)",
}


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
    absent = [name for name in (*comparison.results, *comparison.failures) if name not in results]
    if "step" in (voltages := comparison.results[EXACT].voltages):
        title += f", at all {voltages['step'].max() + 1} steps"
    title += f"\nnot shown, as it has no exact power flow: {', '.join(absent)}" * bool(absent)
    return finish(ax, "model's voltage less the exact voltage (pu)", "", title)


def sweep(
    table: pd.DataFrame,
    against: str = "scenario",
    show: str = "max_vm_error_pu",
    *,
    ax: Axes | None = None,
) -> Axes:
    """A column of the table from `batch_compare`, such as 'gap_pct', against another.

    Each formulation is a line. A cross marks a dispatch that breaks a limit in exact AC.
    """
    if not isinstance(table, pd.DataFrame) or "formulation" not in table:
        raise InputError("expected a table of formulations; get one with batch_compare()")
    for name in {against, show} - set(table.columns):
        raise InputError(unknown("column", name, table.columns))
    ax = axes_for(ax)
    shown = table[table["formulation"] != EXACT] if show in AXES else table
    for i, (name, rows) in enumerate(shown.sort_values(against).groupby("formulation")):
        style, label = MARKERS[i % len(MARKERS)] + "-", literal(str(name))
        ax.plot(rows[against], rows[show], style, color=colour(i), mfc="none", label=label)
    if "violations" in shown and len(broken := shown[shown["violations"] > 0]):
        ax.plot(broken[against], broken[show], "kx", label="breaks a limit")
    if len(blank := shown[shown[show].isna()]):
        along = ax.get_xaxis_transform()
        ax.plot(blank[against], [0.02] * len(blank), "k|", transform=along, label="no value")
    finish(ax, literal(against), AXES.get(show, literal(show)), "")
    ax.legend(frameon=False, fontsize="small")
    return ax
