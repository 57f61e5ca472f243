"""What the report of a result, a comparison or a hosting map says."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from ..errors import InputError
from ..modelling.registry import EXACT
from ..network.network import Network
from ..results.result import Result
from ..results.verdict import BAD, DOUBTFUL, GOOD
from . import figures
from .page import Page, Section

MOST_CAUSES = 10
AT_LIMIT = 1e-5  # per unit
KEPT_WHOLE = ("converted",)  # the treatments by which an import leaves nothing out


def result_page(result: Result) -> Page:
    """The verdict, the limits, and what was decided."""
    view = figures.view(result)
    sections = [
        *_limits(result, view, 0, "Limits"),
        Section("Switching, in this order", _or_nothing(result, "switching")),
        Section("Load that is not served", _or_nothing(result, "shed")),
        Section("Taps, capacitor steps and sizes", _or_nothing(result, "controls")),
    ]
    with suppress(InputError):
        sections.append(_causes(result.explain(), "The"))
    text, mood = result._verdict()
    text += " The plots show the model's." * (not result.check.converged)
    return Page(
        f"{result.network.name}: {result.objective_name or 'power flow'}",
        text,
        mood,
        "\n".join(line for line in str(result).splitlines() if line != result._verdict().text),
        _warnings([result]),
        [*sections, _left_out(result.network)],
        {"views": [view], "opens": 0},
    )


def comparison_page(comparison: Any) -> Page:
    """The table of a comparison, and a view of each formulation's dispatch in exact AC."""
    results: dict[str, Result] = comparison.results
    views = [figures.view(result, 1 / len(results)) for result in results.values()]
    sections = [Section("The formulations", comparison.table.reset_index())]
    for number, (name, result) in enumerate(results.items()):
        sections += _limits(result, views[number], number, f"{name}: limits")
    sections += [_causes(causes, f"{name}: the") for name, causes in comparison._causes.items()]
    failing = [name for name, result in results.items() if not result.check.holds]
    network = results[EXACT].network
    return Page(
        f"{network.name}: formulations compared",
        *_verdict_of_all(results, failing, list(comparison.failures)),
        str(comparison),
        _warnings(results.values()),
        [*sections, _left_out(network)],
        {"views": views, "opens": list(results).index(failing[0]) if failing else 0},
    )


def _verdict_of_all(
    results: dict[str, Result], failing: list[str], unsolved: list[str]
) -> tuple[str, str]:
    """That of the exact optimum, if it has more to say; and then how the others fare."""
    exact = results[EXACT]
    unproven = [name for name, one in results.items() if one.status == "feasible" and name != EXACT]
    parts = [f"{EXACT}: {exact._verdict().text}"] * exact._has_caveats()
    if failing:
        parts.append(
            f"In exact AC, {len(failing)} of {len(results)} do not hold: {', '.join(failing)}."
        )
    else:
        parts.append("Every dispatch holds in exact AC.")
    parts += [f"No answer came from {', '.join(unsolved)}."] * bool(unsolved)
    parts += [f"Not proven to be their model's best: {', '.join(unproven)}."] * bool(unproven)
    moods = {one._verdict().mood for one in results.values()}
    mood = BAD if BAD in moods else DOUBTFUL if unsolved or DOUBTFUL in moods else GOOD
    return " ".join(parts), mood


def hosting_page(table: pd.DataFrame) -> Page:
    """The map, and the buses that host the least."""
    title, extent, summary = table.headline().split("\n", 2)
    rows, drawn = pd.DataFrame(table).sort_values("kw", kind="stable"), figures.hosting(table)
    number = {bus: i for i, bus in enumerate(drawn["feeder"]["buses"])}
    links = [(0, 0, number[bus]) for bus in rows["bus"]]
    none = int((table["kw"] == 0).sum())
    lead = f"Nothing can be added at {none} of {len(table)} buses. " * bool(none)
    return Page(
        title,
        f"{lead}It ranges {extent}.",
        DOUBTFUL if none else "plain",
        summary,
        list(getattr(table, "warnings", ())),
        [
            Section("The buses, from the one that hosts least", rows, links),
            _left_out(table.network),
        ],
        {"hosting": drawn},
    )


def _warnings(results: Iterable[Result]) -> list[str]:
    """Those that the summary does not show as notes already."""
    said = (text for one in results for text in one._warnings if text not in one._notes())
    return list(dict.fromkeys(said))


def _left_out(net: Network) -> Section:
    report = net.import_report
    return Section(
        "What the import left out or assumed", report[~report["treatment"].isin(KEPT_WHOLE)]
    )


def _causes(causes: pd.DataFrame, opening: str) -> Section:
    place = f"{causes.attrs['bus']}.{causes.attrs['phase']}"
    return Section(
        f"{opening} largest causes of the worst error, at {place}", causes.head(MOST_CAUSES)
    )


def _limits(result: Result, view: dict[str, Any], number: int, opening: str) -> list[Section]:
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
    links = [place and (number, *place) for place in figures.places_of_violations(result, view)]
    return [
        Section(f"{opening} that are broken", result.check.violations, links),
        Section(f"{opening} that bind", binding),
    ]


def _or_nothing(result: Result, table: str) -> pd.DataFrame:
    with suppress(InputError):
        return getattr(result, table)
    return pd.DataFrame()
