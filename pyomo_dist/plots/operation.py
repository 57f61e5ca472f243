"""Dispatch, storage, envelopes, and the phasors across a switch."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, require_type, unknown
from ..modelling.terms import switch_nodes
from ..results.phasors import phasors
from ..results.result import Result
from .style import COLOURS, DASHES, PHASE_COLOURS, axes_for, colour, finish, literal, step_name

MOST_SERIES = 7
MOST_BARS = 30


def _edges(result: Result) -> np.ndarray:
    totals = result.totals
    return np.append(totals["hour"], totals["hour"].iloc[-1] + totals["duration_h"].iloc[-1])


def dispatch(result: Result, *, ax: Axes | None = None) -> Axes:
    """Import, load, generation and storage in kW over time; for a snapshot, each unit's output."""
    require_type(result, Result, "solve() or power_flow()")
    title = f"{result.network.name}, {result.formulation}"
    if "step" not in result.dispatch:
        if result.dispatch.empty:
            raise InputError("the case has no generators or storage to plot")
        units = result.dispatch.groupby("name", sort=False)[["p_kw", "q_kvar"]].sum()
        if len(units) > MOST_BARS:
            units = units.loc[units.abs().sum(axis=1).nlargest(MOST_BARS).index]
            title += f": the {MOST_BARS} largest units"
        ax, x = axes_for(ax), np.arange(len(units))
        ax.bar(x - 0.2, units["p_kw"], 0.4, color=COLOURS[0], label="kW")
        ax.bar(x + 0.2, units["q_kvar"], 0.4, color=COLOURS[4], label="kvar")
        ax.set_xticks(x, map(literal, units.index))
        if len(units) * units.index.str.len().max() > 60:
            ax.tick_params("x", labelrotation=90)
        return finish(ax, "", "output (kW, kvar)", title)
    ax, totals = axes_for(ax), result.totals
    stored = (
        result.storage.groupby("step")["p_kw"]
        .sum()
        .reindex(totals["step"], fill_value=0)
        .to_numpy()
    )
    series = {
        "import": totals["import_kw"],
        "load": totals["load_kw"],
        "generation": totals["generation_kw"] - stored,
        "storage, discharging": stored,
        "load not served": result.shed.groupby("step")["p_kw"]
        .sum()
        .reindex(totals["step"], fill_value=0),
    }
    for i, (name, values) in enumerate(series.items()):
        if np.any(values):
            style: dict[str, Any] = {
                "color": colour(i),
                "ls": DASHES[i % len(DASHES)],
                "lw": 1.8,
                "label": name,
            }
            ax.stairs(values, _edges(result), baseline=None, **style)
    ax.axhline(0, color="black", lw=0.6)
    return finish(ax, "time (h)", "power (kW)", title)


def storage(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each storage unit's state of charge in percent, over time."""
    require_type(result, Result, "solve() or power_flow()")
    if "step" not in result.storage or result.storage.empty:
        raise InputError("plotting storage needs a result with storage and profiles")
    ax = axes_for(ax)
    for i, (name, rows) in enumerate(result.storage.groupby("name", sort=False)):
        soc = 100 * np.append(result.network.storage.loc[name, "soc"], rows["soc"])
        style = (
            {"color": colour(i), "label": literal(name)} if i < MOST_SERIES else {"color": "0.8"}
        )
        ax.plot(_edges(result), soc, lw=1.8, **style)  # type: ignore[arg-type]
    low, high = ax.get_ylim()  # a power flow may run a unit past empty or full
    ax.set_ylim(min(low, -3), max(high, 103))
    return finish(
        ax, "time (h)", "state of charge (%)", f"{result.network.name}, {result.formulation}"
    )


def switch_phasors(result: Result, switch: str, *, step: int = 0, ax: Axes | None = None) -> Axes:
    """The exact voltages on the two sides of an open switch. Where they meet, it closes gently.

    Each angle is in degrees from the phase's no-load angle.
    """
    require_type(result, Result, "solve() or power_flow()")
    circuit, voltage = phasors(result.exact, step)
    pairs = switch_nodes(circuit, switch)
    ax = axes_for(ax)
    for pair in pairs:
        ends = voltage[list(pair)]
        angles = np.angle(ends / circuit.reference[pair[0]], deg=True)
        phase = circuit.place(pair[0])[1]
        shade = PHASE_COLOURS.get(phase, COLOURS[-1])
        ax.plot(angles, abs(ends), color=shade, label=f"phase {phase}")
        ax.plot(angles[0], abs(ends[0]), "o", color=shade)
        ax.plot(angles[1], abs(ends[1]), "s", color=shade, mfc="none", ms=9)
    for node, marker, face in zip(pairs[0], "os", ("black", "none")):
        ax.plot(
            [], [], marker, color="black", mfc=face, label=f"bus {literal(circuit.nodes[node][0])}"
        )
    title = ", ".join(filter(None, [f"Across switch {switch}", step_name(result, step)]))
    return finish(ax, "angle from no load (degrees)", "voltage (pu)", title)


def envelope(envelopes: pd.DataFrame, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One unit's limits in kW over time, with export above zero; by default the first unit's.

    For a snapshot, it shows every unit's.
    """
    if "export_kw" not in getattr(envelopes, "columns", ()):
        raise InputError("expected the table from envelopes()")
    names = {one.lower(): one for one in envelopes["name"]}
    if name is not None and str(name).lower() not in names:
        raise InputError(unknown("unit", name, names.values()))
    ax, timed = axes_for(ax), "step" in envelopes
    chosen = (
        names[str(name).lower()]
        if name is not None
        else envelopes["name"].iloc[0]
        if timed
        else None
    )
    rows = envelopes if chosen is None else envelopes[envelopes["name"] == chosen]
    edges = np.arange(len(rows) + 1) - 0.5
    if timed:
        hours = rows["hour"].to_numpy()
        edges = np.append(hours, 2 * hours[-1] - hours[-2] if len(hours) > 1 else hours[-1] + 1)
    elif len(rows) <= MOST_BARS:
        ax.set_xticks(range(len(rows)), map(literal, rows["name"]), rotation=90)
    for side, sign, shade in (("export", 1, COLOURS[0]), ("import", -1, COLOURS[4])):
        ax.stairs(sign * rows[f"{side}_kw"], edges, fill=True, color=shade, alpha=0.7, label=side)
    ax.axhline(0, color="black", lw=0.6)
    return finish(
        ax,
        "time (h)" if timed else "unit",
        "limit (kW)",
        f"Operating envelope of {chosen or 'each unit'}",
    )
