"""Inaolaji et al.: phase-decoupled and phase-coupled models, from reverse flow to full load."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import transforms
from ..api import power_flow
from ..batch.power_flow import batch_power_flow
from ..cases.catalogue import load
from ..circuit.circuit import Array
from ..errors import NoSolution, Unsupported
from ..measures import rmse
from ..network.network import Network
from ..plots.layout import tree_of
from ..plots.style import MARKERS, colour, finish
from .report import Report

DECOUPLED = ("lindistflow", "lindistsimp", "lindistrc")
MODELS = ("lindist3flow", "ac1pf", *DECOUPLED)
LIGHT_KW = 100
PUBLISHED = {
    ("unbalanced", "full", "lindist3flow", "ac-d-e"): 0.024,
    ("balanced", "full", "lindist3flow", "ac-d-e"): 0.0017,
    ("unbalanced", "light", "lindist3flow", "ac-d-e"): 0.0004,
    ("balanced", "light", "lindist3flow", "ac-d-e"): 0.0004,
    ("unbalanced", "full", "lindistrc", "ac1pf"): 0.05,
} | {("unbalanced", "full", name, "ac-d-e"): 0.07 for name in ("ac1pf", *DECOUPLED)}


def _feeders(net: Network | None, quick: bool) -> Iterator[tuple[str, str, Network]]:
    """(case, split, network)."""
    if net:
        yield net.name, "as given", net
        return
    yield "inaolaji123", "unbalanced", (small := load("inaolaji123"))
    yield "inaolaji123", "balanced", transforms.phase_shares(small, (1, 1, 1))
    if not quick:
        yield "inaolaji650", "balanced", (large := load("inaolaji650"))
        yield "inaolaji650", "unbalanced", transforms.phase_shares(large, (37, 32, 31))


def _magnitudes(net: Network, loadings: Array, report: Report) -> dict[str, Array]:
    """Each model's voltages by loading, without the source's own."""
    found = {}
    for name in ("ac-d-e", *MODELS):
        try:
            batch = batch_power_flow(net, name, load_scale=loadings)
        except Unsupported as problem:
            report.notes.append(str(problem))
            continue
        found[name] = batch.vm_pu[:, ~batch.nodes["bus"].isin(net.sources["bus"])]
    return found


def _pairs(vm: dict[str, Array]) -> list[tuple[str, str]]:
    pairs = [(name, "ac-d-e") for name in MODELS] + [(name, "ac1pf") for name in DECOUPLED]
    return [(name, reference) for name, reference in pairs if name in vm and reference in vm]


def profiles(net: Network | None, quick: bool) -> Report:
    """Inaolaji's voltage profiles, and each model's RMSE at full and at light load."""
    report, rows = Report("Voltage profiles (Inaolaji et al.)"), []
    for case, split, feeder in _feeders(net, quick):
        vm = _magnitudes(feeder, np.array([1, LIGHT_KW / feeder.loads["p_kw"].sum()]), report)
        for i, level in enumerate(("full", "light")):
            for name, reference in _pairs(vm):
                published = (
                    PUBLISHED.get((split, level, name, reference))
                    if case == "inaolaji123" and not net
                    else None
                )
                labels = {
                    "case": case,
                    "split": split,
                    "load": level,
                    "model": name,
                    "against": reference,
                }
                rows.append(
                    labels
                    | {"paper": published, "ours": round(rmse(vm[name][i], vm[reference][i]), 5)}
                )
        _draw_profiles(
            report, f"{case}-{split}".replace(" ", "-") if not net else "profiles", feeder
        )
    table = pd.DataFrame(rows)
    shown = table["paper"].notna() | ((table["load"] == "full") & (table["against"] == "ac-d-e"))
    report.add("headline", "RMSE of voltage magnitude, in pu", table[shown])
    report.add("rmse", "The same for every model and reference", table)
    return report


def _draw_profiles(report: Report, name: str, net: Network) -> None:
    km, axes = tree_of(net).km, report.panels(name, 3, sharey=True)
    for i, model in enumerate(("ac-d-e", *MODELS, "distflow")):
        try:
            table = power_flow(net, model).voltages
        except (NoSolution, Unsupported):
            continue
        style: dict[str, Any] = (
            {"ms": 3, "mfc": "none", "mew": 0.6} if model != "distflow" else {"ms": 1}
        )
        for ax, phase in zip(axes, "abc"):
            rows = table[table["phase"] == phase]
            ax.plot(
                rows["bus"].map(km),
                rows["vm_pu"],
                MARKERS[i],
                color=colour(i),
                label=model,
                **style,
            )
    for ax, phase in zip(axes, "abc"):
        finish(
            ax,
            "distance from the source (km)",
            "voltage (pu)" * (phase == "a"),
            f"{name}, phase {phase}",
            phase == "c",
        )


def loading(net: Network | None, quick: bool) -> Report:
    """Inaolaji's RMSE from -100% to +100% net load: which model is good enough, and how far."""
    report, rows = Report("Error against loading (Inaolaji et al.)"), []
    percents = np.linspace(-100, 100, 5 if quick else 21)
    for case, split, feeder in _feeders(net, quick):
        vm = _magnitudes(feeder, percents / 100, report)
        for name, reference in _pairs(vm):
            labels = {"case": case, "split": split, "model": name, "against": reference}
            errors = map(rmse, vm[name], vm[reference])
            rows += [
                labels | {"load_pct": percent, "rmse_pu": error}
                for percent, error in zip(percents, errors)
            ]
    table = pd.DataFrame(rows)
    ranks = []
    for (case, split), part in table.groupby(["case", "split"], sort=False):
        axes = report.panels("loading" if net else f"{case}-{split}", 2, sharey=True)
        for ax, (reference, lines) in zip(axes, part.groupby("against", sort=False)):
            wide = lines.pivot(index="load_pct", columns="model", values="rmse_pu")
            for i, name in enumerate(MODELS, 1):
                if name in wide:
                    ax.semilogy(
                        wide.index, wide[name], marker=MARKERS[i], ms=3, color=colour(i), label=name
                    )
            finish(
                ax, "net load (%)", "RMSE of voltage (pu)", f"{case}, {split}: against {reference}"
            )
            wide = wide.dropna()
            if reference == "ac1pf":
                claim, holds = (
                    " < ".join(DECOUPLED),
                    (wide[list(DECOUPLED)].diff(axis=1).iloc[:, 1:] > 0).all(axis=1),
                )
            else:
                claim, holds = "lindist3flow is best", wide.idxmin(axis=1) == "lindist3flow"
            ranks.append(
                {
                    "case": case,
                    "split": split,
                    "against": reference,
                    "paper": claim,
                    "holds at": holds.sum(),
                    "of loadings": len(holds),
                }
            )
    report.add("rankings", "The published rankings, and at how many loadings they hold", ranks)
    report.add(
        "rmse", "RMSE of voltage magnitude, in pu; blank where a model has no solution", table
    )
    return report
