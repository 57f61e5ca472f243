"""Voltages along a feeder."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..errors import require_type
from ..results.result import Result
from .layout import tree_of
from .phases import feeding_phases
from .style import COLOURS, PHASE_COLOURS, at_step, axes_for, finish, title_of


def voltage_profile(result: Result, *, step: int = 0, ax: Axes | None = None) -> Axes:
    """Voltage in per unit against km from the source, with the limits that are near.

    Each node has the colour of the phase that feeds it, so both legs of a centre tap have the same.
    """
    require_type(result, Result, "solve() or power_flow()")
    table, tree = at_step(result.service_voltages, step), tree_of(result.network)
    ax, fed_by = axes_for(ax), feeding_phases(result.network)
    places = list(zip(table["bus"], table["phase"]))
    vm, few = dict(zip(places, table["vm_pu"])), len(table) < 600
    table = table.assign(fed_by=[fed_by.get(place, place[1]) for place in places])
    for feeding, rows in sorted(table.groupby("fed_by"), key=lambda group: len(group[0])):
        shade = PHASE_COLOURS.get(feeding[0], COLOURS[-1])
        segments = []
        for bus, phase in zip(rows["bus"], rows["phase"]):
            up = tree.parent.get(bus, "")
            upstream = (up, phase) if fed_by.get((up, phase), phase) == feeding else (up, feeding)
            if upstream in vm:
                segments.append([(tree.km[up], vm[upstream]), (tree.km[bus], vm[bus, phase])])
        ax.add_collection(LineCollection(segments, colors=shade, linewidths=1.1 if few else 0.5))
        km = [tree.km[bus] for bus in rows["bus"]]
        marker = "o" if len(feeding) == 1 else "s"
        ax.plot(km, rows["vm_pu"], marker, color=shade, ms=3 if few else 0.8, label=feeding)
    low, high = table["vm_pu"].min() - 0.03, table["vm_pu"].max() + 0.03
    limits = [x for x in (table["v_min_pu"].max(), table["v_max_pu"].min()) if low < x < high]
    for i, limit in enumerate(limits):
        ax.axhline(limit, color="0.3", ls="--", lw=0.8, label=None if i else "limit")
    finish(ax, "distance from the source (km)", "voltage (pu)", title_of(result, step))
    for handle in ax.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set(markersize=5)  # type: ignore[union-attr]
    return ax
