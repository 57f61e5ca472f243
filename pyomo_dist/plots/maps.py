"""The feeder's map."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize

from ..circuit.limits import TOLERANCE
from ..errors import InputError, require_type, unknown
from ..network.network import Network
from ..results.result import Result
from .layout import Point, buses_of_elements, edges_of, places, tree_of
from .style import COLOURS, at_step, axes_for, literal, title_of

MOST_LABELS = 45
LEAST_SPAN_PU = 0.01
COLOURINGS = {
    "voltage": ("voltage of each bus's worst phase (pu)", "viridis"),
    "error": ("voltage error against exact AC (pu)", "cividis_r"),
    "causes": ("share of the worst voltage error (pu)", "PuOr_r"),
}


def feeder_map(
    subject: Any, colour_by: str = "voltage", *, step: int = 0, ax: Axes | None = None
) -> Axes:
    """A network, a result, or the table from `hosting_capacity`, on the feeder's map.

    A result's buses are coloured by 'voltage', by 'error' against exact AC, or by the 'causes' of
    its worst error, as `Result.explain` has them. Open switches are
    dashed, and dead buses are crossed. Without bus coordinates the feeder is drawn as a tree.
    """
    if not isinstance(colour_by, str) or colour_by not in COLOURINGS:
        raise InputError(unknown("colouring", colour_by, COLOURINGS))
    net = getattr(subject, "network", subject)
    require_type(net, Network, "load(), or pass a result or a table of hosting capacity")
    tree = tree_of(net)
    points, to_scale = places(net, tree)
    ax, size = axes_for(ax, (7.5, 5.5)), _dot_size(len(tree.km))
    _draw_branches(ax, net, points)
    dead, title = tree.cut_off, net.name
    if isinstance(subject, Result):
        values, (label, scheme) = bus_values(subject, colour_by, step), COLOURINGS[colour_by]
        dead, title = dead - set(values), title_of(subject, step)
        norm = _scale(colour_by, list(values.values()))
        style = {"c": list(values.values()), "cmap": scheme, "norm": norm}
        if colour_by == "causes":  # whose zero is nearly white
            style |= {"edgecolors": "0.6", "linewidths": 0.3}
        dots = _dots(ax, points, values, s=size, **style)
        ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)
        if colour_by == "voltage":
            _mark_broken(ax, points, subject, step, size)
    elif isinstance(subject, pd.DataFrame) and "limited_by" in subject:
        _draw_hosting(ax, points, subject)
    else:
        _dots(ax, points, [bus for bus in tree.km if bus not in dead], s=size / 2, c=COLOURS[0])
    if dead:
        cross = {"marker": "x", "linewidths": 1.2, "label": "dead"}
        _dots(ax, points, sorted(dead), s=max(size / 2, 8), c=COLOURS[1], **cross)
    sources = net._checked()["sources"].columns["bus"]
    ax.plot(*_at(points, sources), "ks", ms=12, mfc="none", label="source", zorder=3)
    labelled = (
        {points[bus]: bus for bus in reversed(tree.km)} if len(tree.km) <= MOST_LABELS else {}
    )
    for point, bus in labelled.items():
        ax.annotate(literal(bus), point, (5, 5), textcoords="offset points", fontsize="x-small")
    ax.set_title(literal(title), loc="left", fontsize="medium")
    legend = ax.legend(
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        markerscale=0.6,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):  # as large as on a small feeder
            handle.set_sizes([40])
    ax.set_aspect("equal" if to_scale else "auto")
    ax.set_axis_off()
    return ax


def _dots(ax: Axes, points: dict[str, Point], buses: Any, **style: Any) -> Any:
    x, y = _at(points, buses)
    return ax.scatter(x, y, zorder=2, **{"linewidths": 0, **style})


def _scale(colour_by: str, values: list[float]) -> Normalize:
    """Errors start at zero, and no scale is so narrow as to show rounding."""
    low, high = min(values), max(values)
    if colour_by == "voltage":
        more = max(LEAST_SPAN_PU - (high - low), 0) / 2
        return Normalize(low - more, high + more)
    largest = max(-low, high, TOLERANCE)
    return Normalize(0 if colour_by == "error" else -largest, largest)


def _mark_broken(
    ax: Axes, points: dict[str, Point], result: Result, step: int, size: float
) -> None:
    table = at_step(result.service_voltages, step)
    excess = np.maximum(table["v_min_pu"] - table["vm_pu"], table["vm_pu"] - table["v_max_pu"])
    hollow = {
        "facecolors": "none",
        "edgecolors": COLOURS[1],
        "linewidths": 0.8,
        "s": 2.5 * size + 10,
    }
    for label, marker, buses in (
        ("outside its limits", "o", list(table["bus"][excess > TOLERANCE].unique())),
        ("overloaded branch", "^", overloaded_buses(result).get(step)),
    ):
        if buses:
            _dots(ax, points, buses, marker=marker, label=label, **hollow)


def overloaded_buses(result: Result) -> dict[int, list[str]]:
    """By step, the second ends of the branches that are beyond their ratings in exact AC."""
    broken, bus_of = result.check.violations, buses_of_elements(result.network)
    broken = broken[broken["limit"].isin(("rating", "rating_kva"))]
    found: dict[int, dict[str, None]] = {}
    for step, element in zip(broken.get("step", [0] * len(broken)), broken["element"]):
        found.setdefault(step, {})[bus_of[element]] = None
    return {step: list(buses) for step, buses in found.items()}


def _draw_hosting(ax: Axes, points: dict[str, Point], hosting: pd.DataFrame) -> None:
    """On a logarithmic scale, with the least on top. What is off that scale has its own mark."""
    kw, size = hosting["kw"], _dot_size(len(hosting))
    table = hosting[np.isfinite(kw) & (kw > 0)].sort_values("kw", ascending=False)
    low, high = hosting_range(kw)
    dots = _dots(ax, points, table["bus"], s=size, c=table["kw"], norm=LogNorm(low, high))
    for label, is_so, style in (
        ("no limit", kw == np.inf, {"marker": "*", "c": "black"}),
        ("no figure", kw.isna(), {"facecolors": "none", "edgecolors": "0.4", "linewidths": 0.8}),
        ("hosts nothing", kw == 0, {"marker": "v", "c": COLOURS[1]}),
    ):
        if is_so.any():
            _dots(ax, points, hosting["bus"][is_so], s=max(1.3 * size, 12), label=label, **style)
    if table.empty:
        return
    beyond = int(table["kw"].min() < low) + 2 * int(table["kw"].max() > high)
    label = f"{hosting.kind} that each bus hosts alone (kW)"
    bar = ax.figure.colorbar(
        dots, ax=ax, label=label, shrink=0.8, extend=("neither", "min", "max", "both")[beyond]
    )
    ticks = [float(f"{tick:.2g}") for tick in np.geomspace(1.05 * low, high / 1.05, 5)]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()


def _dot_size(count: int) -> float:
    return float(np.clip(5000 / max(count, 1), 3, 70))


def _at(points: dict[str, Point], buses: Any) -> Any:
    return np.reshape([points[bus] for bus in buses], (-1, 2)).T


def _draw_branches(ax: Axes, net: Network, points: dict[str, Point]) -> None:
    edges = edges_of(net)
    segments = [[points[one], points[other]] for one, other, closed in edges if closed]
    ax.add_collection(
        LineCollection(segments, colors="0.55", lw=1 if len(points) < 300 else 0.4, zorder=1)
    )
    opened = [(points[one], points[other]) for one, other, closed in edges if not closed]
    for start, end in opened:  # an arc, as a straight line may run through other buses
        arc = {"arrowstyle": "-", "connectionstyle": "arc3,rad=0.3", "ls": "--", "color": "0.4"}
        ax.annotate("", start, end, arrowprops=arc, zorder=1)
    if opened:  # and a mark, as a switch's two ends may lie on one point
        middles = [
            (np.add(a, b) / 2 + 0.15 * np.array([a[1] - b[1], b[0] - a[0]])) for a, b in opened
        ]
        ax.plot(*np.transpose(middles), "kD", ms=7, mfc="white", label="open switch", zorder=3)


def hosting_range(kw: pd.Series) -> tuple[float, float]:
    """The ends of a colour scale, which the few buses beside the source must not stretch."""
    usual = kw[np.isfinite(kw) & (kw > 0)]
    if usual.empty:
        return 1.0, 10.0
    high = float(usual.quantile(0.95))
    return min(max(float(usual.min()), high / 1e4), high / 1.5), high


def bus_values(result: Result, colour_by: str, step: int) -> dict[str, float]:
    """A value for each bus, with the most notable last, so that they are drawn on top."""
    table = at_step(result.service_voltages, step)
    values = table["vm_pu"].to_numpy()
    if colour_by == "causes":
        return _shares_by_bus(result, table["bus"].unique(), step)
    if colour_by == "error":
        values = abs(values - at_step(result.exact.service_voltages, step)["vm_pu"].to_numpy())
    order = np.argsort(abs(values - (colour_by == "voltage")))
    found = dict(zip(table["bus"].to_numpy()[order], values[order].tolist()))
    return dict(sorted(found.items(), key=lambda item: abs(item[1] - (colour_by == "voltage"))))


def _shares_by_bus(result: Result, buses: Iterable[str], step: int) -> dict[str, float]:
    """An element's share goes to its bus, and a branch's to its second end."""
    where, shares = buses_of_elements(result.network), dict.fromkeys(buses, 0.0)
    for _, element, share in result.explain(step=step).itertuples(index=False):
        if where.get(element) in shares:
            shares[where[element]] += share
    return dict(sorted(shares.items(), key=lambda item: abs(item[1])))
