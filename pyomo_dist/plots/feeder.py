"""Voltages along a feeder, and on its map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..errors import InputError, require_type, unknown
from ..network.network import Network
from ..results.result import Result
from .layout import edges_of, places, tree_of
from .style import COLOURS, PHASE_COLOURS, at_step, axes_for, finish, literal

MOST_LABELS = 45
COLOURINGS = {
    "voltage": ("voltage of each bus's worst phase (pu)", "viridis"),
    "error": ("voltage error against exact AC (pu)", "cividis_r"),
}


def voltage_profile(result: Result, *, step: int = 0, ax: Axes | None = None) -> Axes:
    """Voltage in per unit against km from the source, by phase, with the limits that are near."""
    require_type(result, Result, "solve() or power_flow()")
    table, tree = at_step(result.service_voltages, step), tree_of(result.network)
    ax = axes_for(ax)
    vm = dict(zip(zip(table["bus"], table["phase"]), table["vm_pu"]))
    few = len(table) < 600
    for phase, rows in sorted(table.groupby("phase"), key=lambda group: len(group[0])):
        shade = PHASE_COLOURS.get(phase[0], COLOURS[-1])
        segments = [
            [(tree.km[up], vm[up, phase]), (tree.km[bus], vm[bus, phase])]
            for bus in rows["bus"]
            if ((up := tree.parent.get(bus, "")), phase) in vm
        ]
        ax.add_collection(LineCollection(segments, colors=shade, linewidths=1.1 if few else 0.5))
        km = [tree.km[bus] for bus in rows["bus"]]
        marker = "o" if len(phase) == 1 else "s"
        ax.plot(km, rows["vm_pu"], marker, color=shade, ms=3 if few else 0.8, label=phase)
    low, high = table["vm_pu"].min() - 0.03, table["vm_pu"].max() + 0.03
    limits = [x for x in (table["v_min_pu"].max(), table["v_max_pu"].min()) if low < x < high]
    for i, limit in enumerate(limits):
        ax.axhline(limit, color="0.3", ls="--", lw=0.8, label=None if i else "limit")
    finish(ax, "distance from the source (km)", "voltage (pu)", _title(result))
    for handle in ax.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set(markersize=5)  # type: ignore[union-attr]
    return ax


def _title(result: Result) -> str:
    return f"{result.network.name}, {result.formulation}"


def feeder_map(
    subject: Result | Network, colour_by: str = "voltage", *, step: int = 0, ax: Axes | None = None
) -> Axes:
    """The feeder, with a result's buses coloured by 'voltage' or by 'error' against exact AC.

    Without bus coordinates it is drawn as a tree. Open switches are dashed.
    """
    if colour_by not in COLOURINGS:
        raise InputError(unknown("colouring", colour_by, COLOURINGS))
    net = subject.network if isinstance(subject, Result) else subject
    tree = tree_of(net)
    points, to_scale = places(net, tree)
    ax = axes_for(ax, (7.5, 5.5))
    edges = [edge for edge in edges_of(net) if edge[0] in points and edge[1] in points]
    segments = [[points[one], points[other]] for one, other, closed in edges if closed]
    width = 1 if len(tree.km) < 300 else 0.4
    ax.add_collection(LineCollection(segments, colors="0.55", lw=width, zorder=1))
    for one, other, closed in edges:
        if not closed:  # an arc, as a straight line may run through other buses
            arc = {"arrowstyle": "-", "connectionstyle": "arc3,rad=0.3", "ls": "--", "color": "0.4"}
            ax.annotate("", points[one], points[other], arrowprops=arc, zorder=1)
    size = float(np.clip(5000 / len(tree.km), 3, 70))
    if isinstance(subject, Result):
        values = _bus_values(subject, colour_by, step)
        label, scheme = COLOURINGS[colour_by]
        x, y = np.transpose([points[bus] for bus in values])
        dots = ax.scatter(x, y, size, list(values.values()), cmap=scheme, linewidths=0, zorder=2)
        ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.8)
    else:
        x, y = np.transpose([points[bus] for bus in tree.km])
        ax.scatter(x, y, size / 2, COLOURS[0], zorder=2)
    x, y = np.transpose([points[bus] for bus in tree.km if bus not in tree.parent])
    ax.plot(x, y, "ks", ms=12, mfc="none", label="source", zorder=3)
    labelled = (
        {points[bus]: bus for bus in reversed(tree.km)} if len(tree.km) <= MOST_LABELS else {}
    )
    for point, bus in labelled.items():
        ax.annotate(literal(bus), point, (5, 5), textcoords="offset points", fontsize="x-small")
    ax.set_title(
        literal(_title(subject) if isinstance(subject, Result) else net.name),
        loc="left",
        fontsize="medium",
    )
    ax.legend(
        frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), markerscale=0.6
    )
    ax.set_aspect("equal" if to_scale else "auto")
    ax.set_axis_off()
    return ax


def _bus_values(result: Result, colour_by: str, step: int) -> dict[str, float]:
    """A value for each bus, with the most notable last, so that they are drawn on top."""
    table = at_step(result.service_voltages, step)
    values = table["vm_pu"].to_numpy()
    if colour_by == "error":
        values = abs(values - at_step(result.exact.service_voltages, step)["vm_pu"].to_numpy())
    order = np.argsort(abs(values - (colour_by == "voltage")))
    found = dict(zip(table["bus"].to_numpy()[order], values[order].tolist()))
    return dict(sorted(found.items(), key=lambda item: abs(item[1] - (colour_by == "voltage"))))
