"""Inaolaji et al.: phase-decoupled and phase-coupled models, from reverse flow to full load."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from .. import transforms
from ..batch.power_flow import batch_power_flow
from ..cases.catalogue import load
from ..circuit.circuit import Array
from ..errors import NoSolution, Unsupported
from ..load_flow import power_flow
from ..measures import rmse
from ..network.network import Network
from ..plots.layout import tree_of
from ..plots.style import MARKERS, colour, finish, literal
from ..progress import counted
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
    for case, split, feeder in counted("feeder", list(_feeders(net, quick))):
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
    """Each phase along the way to the bus where its exact voltage is farthest from the source's."""
    tree, voltages = tree_of(net), {}
    for model in ("ac-d-e", *MODELS, "distflow"):
        with suppress(NoSolution, Unsupported):
            voltages[model] = power_flow(net, model).voltages.set_index(["bus", "phase"])["vm_pu"]
    exact = voltages["ac-d-e"]
    phases = [phase for phase in "abc" if phase in exact.index.unique("phase")]
    for ax, phase in zip(report.panels(name, len(phases), sharey=True), phases):
        vm = exact.xs(phase, level="phase")
        path = [abs(vm - vm.iloc[0]).idxmax()]
        while path[-1] in tree.parent:
            path.append(tree.parent[path[-1]])
        km, nodes = [tree.km[bus] for bus in path], [(bus, phase) for bus in path]
        for i, (model, values) in enumerate(voltages.items()):
            style = ":" if model == "distflow" else "-"
            ax.plot(km, values.reindex(nodes), style, color=colour(i), label=model)
        label, title = "voltage (pu)" * (phase == phases[0]), f"phase {phase}, to bus {path[0]}"
        finish(ax, "distance from the source (km)", label, title, legend=phase == phases[-1])
    ax.figure.suptitle(literal(name), fontsize="medium")


def loading(net: Network | None, quick: bool) -> Report:
    """Inaolaji's RMSE from -100% to +100% net load: which model is good enough, and how far."""
    report, rows = Report("Error against loading (Inaolaji et al.)"), []
    percents = np.linspace(-100, 100, 5 if quick else 21)
    for case, split, feeder in counted("feeder", list(_feeders(net, quick))):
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
        for ax, (reference, lines) in zip(axes[::-1], part.groupby("against", sort=False)):
            wide = lines.pivot(index="load_pct", columns="model", values="rmse_pu")
            for i, name in enumerate(MODELS, 1):
                if name in wide:
                    ax.semilogy(
                        wide.index, wide[name], marker=MARKERS[i], ms=3, color=colour(i), label=name
                    )
            title = f"{case}, {split}: against {reference}"
            finish(ax, "net load (%)", "RMSE of voltage (pu)", title, legend=ax is axes[-1])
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
