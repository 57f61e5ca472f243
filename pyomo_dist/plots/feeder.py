"""Voltages along a feeder."""

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..errors import require_type
from ..results.result import Result
from .layout import tree_of
from .phases import feeding_phases, upstream_places
from .style import COLOURS, PHASE_COLOURS, PHASE_MARKERS, at_step, axes_for, finish, title_of


def voltage_profile(result: Result, *, step: int = 0, ax: Axes | None = None) -> Axes:
    """Voltage in per unit against km from the source, with the limits that are near.

    Each node has the colour of the phase that feeds it, so both legs of a centre tap have the same.
    """
    require_type(result, Result, "solve() or power_flow()")
    table, tree = at_step(result.service_voltages, step), tree_of(result.network)
    ax, fed_by = axes_for(ax), feeding_phases(result.network)
    places = list(zip(table["bus"], table["phase"]))
    km, vm = [tree.km[bus] for bus, _ in places], table["vm_pu"].tolist()
    upstream, few = upstream_places(tree, places, fed_by), len(table) < 600
    feeding = [fed_by.get(place, place[1]) for place in places]
    for phase in sorted(set(feeding), key=lambda phase: (len(phase), phase)):
        own = [i for i, one in enumerate(feeding) if one == phase]
        shade, marker = PHASE_COLOURS.get(phase[0], COLOURS[-1]), PHASE_MARKERS.get(phase[0], "x")
        segments = [[(km[k], vm[k]) for k in (upstream[i], i)] for i in own if upstream[i] >= 0]
        ax.add_collection(LineCollection(segments, colors=shade, linewidths=1.1 if few else 0.5))
        x, y = [km[i] for i in own], [vm[i] for i in own]
        ax.plot(x, y, marker, color=shade, ms=3 if few else 0.8, label=phase)
    low, high = table["vm_pu"].min() - 0.03, table["vm_pu"].max() + 0.03
    limits = [x for x in (table["v_min_pu"].max(), table["v_max_pu"].min()) if low < x < high]
    for i, limit in enumerate(limits):
        ax.axhline(limit, color="0.3", ls="--", lw=0.8, label=None if i else "limit")
    finish(ax, "distance from the source (km)", "voltage (pu)", title_of(result, step))
    for handle in ax.get_legend().legend_handles:  # type: ignore[union-attr]
        handle.set(markersize=5)  # type: ignore[union-attr]
    return ax
