"""The comparison of formulations on the ENWL benchmark, beside its published figures.

The 128 four-wire feeders are those of Heidarihaei, Geth and Claeys (2024), Four-wire low voltage
power network dataset, CSIRO, https://doi.org/10.25919/jaae-vc35, with the PV and prices that
BMOPFTools.jl adds. The published figures are from FormulationLab.jl's "ENWL generation-cost
comparison" of 30 September 2026, https://github.com/frederikgeth/FormulationLab.jl.
"""

import os
import re
import sys
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import Target, show

import pyomo_dist as pdist

HOW_TO_GET = """
The ENWL benchmark is skipped. Its 128 JSON files are in output/ENWLbenchmark/reduced of
https://github.com/MohamedNumair/BMOPFTools.jl, a fork, at commit 15b2a7e. Name their folder:
make benchmarks ENWL=folder"""
EXACT, LINEAR = "ac-d-e", ("lindist3flow", "lp-d-e", "phasor")
FILE = re.compile(r"network_(\d+)_feeder_(\d+)\.json", re.IGNORECASE)
SAME_PCT = 0.01  # the published optima have five digits
# By network and then feeder: the least cost of an hour, in thousandths. None is infeasible.
OPTIMA: dict[int, list[float | None]] = {
    1: [10.527, 1.6241, 11.823, 14.468],
    2: [29.383, 18.09, 18.5, 10.186, 5.005],
    3: [13.181, 9.7094, 12.008, 2.6171, 3.648, 10.216],
    4: [3.8475, 3.7529, 3.6061, 17.773, 5.7015, 2.9064],
    5: [1.0483, 4.0848, 24.961, 2.5009, 12.035, 3.2707, 4.3022, 2.2859],
    6: [16.938, 11.461],
    7: [9.3243, 10.808, 14.33, 18.346, 7.4553, 2.104, 2.2507],
    8: [11.318, 41.449],
    9: [7.6297, 4.8283, 4.1981, 2.197, 16.721, 3.5481],
    10: [0.57682, 1.6849, 4.2171, 2.8396, 2.8422, 1.0957],
    11: [2.2547, 0.78823, -2.2718, 8.7546, 13.255],
    12: [16.522, 16.495, 11.834],
    13: [12.858, 1.3753, 0.068503, 24.093],
    14: [10.005, 3.9001, 8.8388, 14.238, 10.008, 10.217],
    15: [16.534, 13.325, 29.671, 16.857, 3.23, 13.115, 12.224],
    16: [11.597, 8.4088, 13.085, 8.2099],
    17: [20.898, 4.6433, 14.584, 14.296, 20.656, 25.737, None],
    18: [10.782, 4.6876, 14.563, 3.7892, 6.2653, 2.4346, 4.1742, 3.4583, 13.076],
    19: [12.798, 16.445, 8.336, 11.812, 7.2151],
    20: [2.3508, 4.2633, 4.7028, 4.0765, 4.4327],
    21: [3.5584, 3.7208, 10.647, 2.3409, 3.3977],
    22: [0.88497, 2.6073, 12.04, 5.5129, 1.0934, 3.0301],
    23: [11.936, 16.206, 0.13735, 5.9857, 9.0569],
    24: [14.473, 12.205],
    25: [3.5094, 4.0226, 3.4396],
}
# Feeders, the median, 95th percentile and largest gap over those, and then how many dispatches of
# all the feeders had a converged replay, and how many of those passed the authors' check.
PUBLISHED = {
    "LinDist3Flow, published": (118, 0.93439, 9.6431, 187.47, 119, 116),
    "LinIVR, published": (118, 0.23215, 3.3246, 18.023, 126, 126),
}


class Outcome(NamedTuple):
    """A dispatch in exact AC: its cost over the optimum, and whether it breaks no limit."""

    gap_pct: float
    holds: bool


def priced(path: Path) -> pdist.Network:
    """A feeder as it was compared: the generator `grid` gives its tariff and range to the source.

    In the file that generator stands beside a free source, and could sell it its own power.
    """
    net = pdist.load(path)
    grid = net.generators.loc["grid"]
    return net.remove("generators", "grid").update(
        "sources",
        cost_per_kwh=grid.cost_per_kwh,
        phase_p_min_kw=grid.p_min_kw / len(grid.phases),
        phase_p_max_kw=grid.p_max_kw / len(grid.phases),
    )


def compared(path: Path, published: float | None) -> tuple[bool, dict[str, Outcome]]:
    """Whether the exact optimum is as published, and the outcome of each linear dispatch."""
    try:
        comparison = pdist.compare(priced(path), LINEAR, objective="cost")
    except pdist.NoSolution as error:
        return published is None and isinstance(error, pdist.Infeasible), {}
    exact, outcomes = comparison[EXACT], dict.fromkeys(LINEAR, Outcome(inf, False))
    for name in outcomes.keys() & comparison.results.keys():
        if (check := comparison[name].check).converged:
            gap_pct = 100 * (check.objective - exact.objective) / abs(exact.objective)
            outcomes[name] = Outcome(gap_pct, check.holds)
    off_pct = inf if published is None else 100 * abs(1000 * exact.objective / published - 1)
    return exact.check.holds and off_pct < SAME_PCT, outcomes


def _figures(outcomes: list[Outcome]) -> tuple[int, float, float, float, int, int]:
    """Those of PUBLISHED. A dispatch with no exact solution counts as an endless gap."""
    gaps = np.array([one.gap_pct for one in outcomes])
    median, tail = np.quantile(gaps, [0.5, 0.95], method="higher").tolist()
    holding = sum(one.holds for one in outcomes)
    return len(gaps), median, tail, float(gaps.max()), int(np.isfinite(gaps).sum()), holding


def _row(name: str, figures: tuple[int, float, float, float, int, int]) -> dict[str, object]:
    feeders, median, tail, worst, converged, holding = figures
    row = {"model": name, "feeders": feeders, "gap %, median": median, "95th percentile": tail}
    return row | {"worst": worst, "hold": f"{holding} of {converged}"}


def _feeders(folder: Path) -> dict[Path, float | None]:
    """The benchmark's files in a folder, each with its published optimum."""
    numbered = {
        (network, feeder): cost
        for network, costs in OPTIMA.items()
        for feeder, cost in enumerate(costs, 1)
    }
    named = {path: FILE.fullmatch(path.name) for path in sorted(folder.glob("*"))}
    keys = {path: (int(name[1]), int(name[2])) for path, name in named.items() if name}
    return {path: numbered[key] for path, key in keys.items() if key in numbered}


def targets() -> Iterator[Target]:
    """The exact optima, and what the linear dispatches cost over them, for the folder in ENWL."""
    if not (folder := os.environ.get("ENWL")):
        print(HOW_TO_GET)
        return
    if not (feeders := _feeders(Path(folder).expanduser())):
        sys.exit(f"{folder} has no file of the ENWL benchmark, such as network_1_Feeder_1.json")
    found = {path: compared(path, published) for path, published in feeders.items()}
    differing = [path.name for path, (is_same, _) in found.items() if not is_same]
    solved = [outcomes for _, outcomes in found.values() if outcomes]
    ours = {name: _figures([one[name] for one in solved]) for name in LINEAR if solved}
    show(
        "ENWL: a linear dispatch's cost in exact AC over the optimum "
        "(published: FormulationLab.jl, 30 September 2026)",
        [_row(name, figures) for name, figures in (ours | PUBLISHED).items()],
    )
    print(f"\n{EXACT} is as published on {len(found) - len(differing)} of {len(found)} feeders.")
    if differing:
        print(f"It differs on {', '.join(differing)}.")
    yield Target("ENWL: exact optima that are not as published", len(differing), most=0)
    for name, (count, median, tail, *_, holding) in ours.items():
        yield Target(f"ENWL, {name}: median gap, %", median, most=0.01)
        yield Target(f"ENWL, {name}: 95th percentile of the gap, %", tail, most=0.1)
        yield Target(f"ENWL, {name}: dispatches that hold, %", 100 * holding / count, least=95)
