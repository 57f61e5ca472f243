"""What the report of a result, a comparison or a hosting map says."""

from contextlib import suppress
from typing import Any

import pandas as pd

from ..errors import InputError
from ..modelling.registry import EXACT
from ..results.result import Result
from . import figures
from .page import Page

MOST_CAUSES = 10
AT_LIMIT = 1e-5  # per unit


def result_page(result: Result) -> Page:
    """The verdict, the limits, and what was decided."""
    tables = _limits(result) | {
        "Switching, in this order": _or_nothing(result, "switching"),
        "Load that is not served": _or_nothing(result, "shed"),
        "Taps, capacitor steps and sizes": _or_nothing(result, "controls"),
    }
    with suppress(InputError):
        tables |= _causes(result.explain(), "The")
    title = f"{result.network.name}: {result.objective_name or 'power flow'}"
    views = {"views": [figures.view(result)]}
    return Page(title, _verdict(result), result.check.holds, str(result), _filled(tables), views)


def comparison_page(comparison: Any) -> Page:
    """The table of a comparison, and a view of each formulation's dispatch in exact AC."""
    results: dict[str, Result] = comparison.results
    failing = [name for name, result in results.items() if not result.check.holds]
    verdict = "Every dispatch holds in exact AC."
    if failing:
        verdict = (
            f"In exact AC, {len(failing)} of {len(results)} do not hold: {', '.join(failing)}."
        )
    tables = {"The formulations": comparison.table.reset_index()}
    for name, result in results.items():
        tables |= {f"{name}: {heading.lower()}": rows for heading, rows in _limits(result).items()}
    for name, causes in comparison._causes.items():
        tables |= _causes(causes, f"{name}: the")
    views = [figures.view(result, 1 / len(results)) for result in results.values()]
    title = f"{results[EXACT].network.name}: formulations compared"
    return Page(title, verdict, not failing, str(comparison), _filled(tables), {"views": views})


def hosting_page(table: Any) -> Page:
    """The map, and the buses that host the least."""
    title, verdict, summary = table.headline().split("\n", 2)
    rows = {
        "The buses, from the one that hosts least": pd.DataFrame(table).sort_values(
            "kw", kind="stable"
        )
    }
    return Page(
        title, f"It ranges {verdict}.", None, summary, rows, {"hosting": figures.hosting(table)}
    )


def _verdict(result: Result) -> str:
    check, count = result.check, len(result.check.violations)
    if check.holds:
        return "This holds in exact AC: no limit is broken."
    if not check.converged:
        return "This does not hold: in exact AC the voltage collapses. The plots show the model's."
    if not count:
        return "This cannot be checked, as the network's equations were edited."
    return f"This does not hold in exact AC: {count} limit{'s are' if count > 1 else ' is'} broken."


def _causes(causes: pd.DataFrame, opening: str) -> dict[str, pd.DataFrame]:
    place = f"{causes.attrs['bus']}.{causes.attrs['phase']}"
    return {f"{opening} largest causes of the worst error, at {place}": causes.head(MOST_CAUSES)}


def _limits(result: Result) -> dict[str, pd.DataFrame]:
    """Those that bind are the ones with a price, or failing that the voltages at their limits."""
    binding = _or_nothing(result, "duals")
    if len(binding):
        binding = binding[binding["dual"] != 0].dropna(axis=1, how="all")
    elif result.objective_name:
        table = result.service_voltages
        room = pd.concat(
            [table["vm_pu"] - table["v_min_pu"], table["v_max_pu"] - table["vm_pu"]], axis=1
        )
        binding = table[room.abs().min(axis=1) < AT_LIMIT]
    return {"Limits that are broken": result.check.violations, "Limits that bind": binding}


def _or_nothing(result: Result, table: str) -> pd.DataFrame:
    with suppress(InputError):
        return getattr(result, table)
    return pd.DataFrame()


def _filled(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {heading: table for heading, table in tables.items() if len(table)}
