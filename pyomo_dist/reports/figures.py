"""The numbers that report.js draws. Buses go by their place in one list."""

from typing import Any

import numpy as np
import pandas as pd

from ..network.network import Network
from ..plots.layout import buses_of_elements, edges_of, places, tree_of
from ..plots.maps import hosting_range, overloaded_buses
from ..plots.phases import feeding_phases, upstream_places
from ..plots.style import step_name
from ..results.result import Result
from .page import MOST_ROWS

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
    worst, why = worst_step(result, shown)
    steps, overloaded = _steps(result, vm, share, worst), overloaded_buses(result)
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
        "bounds": [
            [x if np.isfinite(x) else None for x in first[end]] for end in ("v_min_pu", "v_max_pu")
        ],
        "steps": [step_name(shown, step) for step in steps],
        "overloads": [[number[bus] for bus in overloaded.get(step, ())] for step in steps],
        "numbers": steps,
        "opens": steps.index(worst),
        "why": why and f"It opens at {step_name(shown, worst)}, {why}.",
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


def worst_step(result: Result, shown: Result) -> tuple[int, str]:
    """The step that a reader should see first, and why. `shown` has the voltages that are drawn."""
    table, broken, shed = shown.service_voltages, result.check.violations, result.shed
    if "step" not in table:
        return 0, ""
    if len(broken := broken[broken["step"] >= 0]):
        shares = broken["excess"].abs() / broken["bound"].abs().replace(0, 1)
        step = int(shares.groupby(broken["step"]).sum().idxmax())
        return step, f"where the limits are broken most ({(broken['step'] == step).sum()} of them)"
    if len(shed):
        return int(shed.groupby("step")["p_kw"].sum().idxmax()), "where the most load is not served"
    room = np.minimum(table["vm_pu"] - table["v_min_pu"], table["v_max_pu"] - table["vm_pu"])
    tightest = room.groupby(table["step"]).min().round(5)
    # Among steps that are as tight, or with no limits at all, the widest spread of voltages counts.
    spread = table.groupby("step")["vm_pu"].max() - table.groupby("step")["vm_pu"].min()
    step = int(spread[tightest == tightest.min()].idxmax())
    if np.isinf(tightest[step]):
        return step, "where the voltages differ most along the feeder"
    return step, f"where a voltage is nearest to its limit ({max(tightest[step], 0):z.4f} pu away)"


def _steps(result: Result, vm: Any, share: float, worst: int) -> list[int]:
    """All the steps if they fit, and else some evenly, with the extreme and the worst ones."""
    room = int(np.clip(share * MOST_VOLTAGES // vm.shape[1], 6, MOST_STEPS))
    if len(vm) <= room:
        return list(range(len(vm)))
    broken = [step for step in result.check.violations["step"].unique()[: room // 2] if step >= 0]
    notable = [worst, vm.min(axis=1).argmin(), vm.max(axis=1).argmax(), *broken]
    return np.union1d(
        np.linspace(0, len(vm) - 1, room - len(notable)).astype(int), notable
    ).tolist()


def places_of_violations(result: Result, view: dict[str, Any]) -> list[tuple[int, int] | None]:
    """For each broken limit that a report lists, the places in a view of its step and its bus."""
    broken, bus_of = result.check.violations.head(MOST_ROWS), buses_of_elements(result.network)
    buses = {bus: i for i, bus in enumerate(view["feeder"]["buses"])}
    steps = {number: i for i, number in enumerate(view["numbers"])}
    return [
        (steps[step], buses[bus_of[element]]) if step in steps and element in bus_of else None
        for step, element in zip(broken.get("step", [0] * len(broken)), broken["element"])
    ]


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


def hosting(table: pd.DataFrame) -> dict[str, Any]:
    """A table of hosting capacity. A bus with no limit, or with no figure, has no number."""
    drawn = feeder(table.network)
    number = {bus: i for i, bus in enumerate(drawn["buses"])}
    when = ", at step " + table["step"].astype(str) if "step" in table else ""
    return {
        "feeder": drawn,
        "bus": [number[bus] for bus in table["bus"]],
        "kw": [float(f"{kw:.5g}") if np.isfinite(kw) else None for kw in table["kw"]],
        "isUnlimited": np.isposinf(table["kw"]).tolist(),
        "limitedBy": list(table["limited_by"] + when),
        "range": hosting_range(table["kw"]),
    }
