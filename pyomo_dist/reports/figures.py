"""The numbers that report.js draws. Buses go by their place in one list."""

from typing import Any

import numpy as np
import pandas as pd

from ..network.network import Network
from ..plots.layout import edges_of, places, tree_of
from ..plots.maps import hosting_range
from ..plots.phases import feeding_phases, upstream_places
from ..plots.style import step_name
from ..results.result import Result

MOST_VOLTAGES = 1_000_000  # in one report, which bounds its size
MOST_STEPS = 400
MICRO = 1e5  # voltages are written as whole numbers, in this part of a per unit


def feeder(net: Network) -> dict[str, Any]:
    """The map: buses with their places, and the branches between them."""
    tree = tree_of(net)
    points, to_scale = places(net, tree)
    number = {bus: i for i, bus in enumerate(tree.km)}
    edges = [(number[one], number[other], closed) for one, other, closed in edges_of(net)]
    x, y = np.transpose([points[bus] for bus in tree.km]).tolist()
    return {
        "buses": list(tree.km),
        "x": x,
        "y": y,
        "km": np.round(list(tree.km.values()), 5).tolist(),
        "toScale": to_scale,
        "closed": [edge[:2] for edge in edges if edge[2]],
        "open": [edge[:2] for edge in edges if not edge[2]],
        "cutOff": sorted(number[bus] for bus in tree.cut_off),
        "sources": [number[bus] for bus in net._checked()["sources"].columns["bus"]],
    }


def view(result: Result, share: float = 1.0) -> dict[str, Any]:
    """One result: its exact voltages and its dispatch by step. It may take a share of the room."""
    shown = result.exact if result.check.converged else result
    table, totals = shown.service_voltages, shown.totals
    vm = table["vm_pu"].to_numpy().reshape(len(totals), -1)
    first = table.head(vm.shape[1])
    steps = _steps(result, vm, share)
    drawn, fed_by = feeder(result.network), feeding_phases(result.network)
    number, where = (
        {bus: i for i, bus in enumerate(drawn["buses"])},
        list(zip(first["bus"], first["phase"])),
    )
    return {
        "name": result.formulation,
        "feeder": drawn,
        "bus": [number[bus] for bus, _ in where],
        "phase": list(first["phase"]),
        "fedBy": [fed_by.get(place, place[1]) for place in where],
        "upstream": upstream_places(tree_of(result.network), where, fed_by),
        "limits": [x for x in (first["v_min_pu"].max(), first["v_max_pu"].min()) if np.isfinite(x)],
        "steps": [step_name(shown, step) for step in steps],
        "hours": totals["hour"].iloc[steps].tolist(),
        "omitted": len(totals) - len(steps),
        "vm": (MICRO * vm[steps]).round().astype(int).tolist(),
        "perUnit": MICRO,
        "dispatch": _dispatch(result.dispatch, steps),
        "totals": {
            name: totals[name].round(3).tolist()
            for name in ("hour", "import_kw", "load_kw", "generation_kw")
        },
    }


def _steps(result: Result, vm: Any, share: float) -> list[int]:
    """All the steps if they fit, and else some evenly, with the extreme and the worst ones."""
    room = int(np.clip(share * MOST_VOLTAGES // vm.shape[1], 4, MOST_STEPS))
    if len(vm) <= room:
        return list(range(len(vm)))
    broken = [step for step in result.check.violations["step"].unique()[: room // 4] if step >= 0]
    notable = [vm.min(axis=1).argmin(), vm.max(axis=1).argmax(), *broken]
    return np.union1d(
        np.linspace(0, len(vm) - 1, room - len(notable)).astype(int), notable
    ).tolist()


def _dispatch(table: pd.DataFrame, steps: list[int]) -> dict[str, Any]:
    if table.empty:
        return {"units": []}
    table = table[table["step"].isin(steps)] if "step" in table else table
    sums = table.groupby([name for name in ("step", "name") if name in table], sort=False)
    powers = {
        name: sums[name].sum().round(3).to_numpy().reshape(len(steps), -1).tolist()
        for name in ("p_kw", "q_kvar")
    }
    return {"units": list(table["name"].unique()), **powers}


def hosting(table: Any) -> dict[str, Any]:
    """A table of hosting capacity. A bus with no limit has no figure."""
    drawn = feeder(table.network)
    number = {bus: i for i, bus in enumerate(drawn["buses"])}
    when = ", at step " + table["step"].astype(str) if "step" in table else ""
    return {
        "feeder": drawn,
        "bus": [number[bus] for bus in table["bus"]],
        "kw": [float(f"{kw:.5g}") if np.isfinite(kw) else None for kw in table["kw"]],
        "limitedBy": list(table["limited_by"] + when),
        "range": hosting_range(table["kw"]),
    }
