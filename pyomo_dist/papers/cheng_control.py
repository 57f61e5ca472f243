"""Cheng, Wang and Guo: volt-var control that tracks fluctuating load and PV."""

import numpy as np

from ..cases.catalogue import load
from ..circuit.assembly import circuit_of
from ..network.network import Network
from ..online.days import inverters, synthetic_day
from ..online.simulator import simulate
from ..plots.style import colour, finish
from .report import Report

CONTROLS = {"online feedback": "online", "LinDist3Flow OPF each minute": "opf", "none": None}
SHOWN_BUSES = ("13", "50", "95")


def volt_var(net: Network | None, quick: bool) -> Report:
    """Cheng's Figs. 15 to 17: feedback each second on 5 s data, against an OPF each minute."""
    report, feeder = (
        Report("Volt-var control (Cheng et al., Figs. 15 to 17)"),
        net or load("cheng123"),
    )
    hours = (12.5, 12.5 + (3 if quick else 30) / 60)
    data = synthetic_day(feeder, step_s=5, hours=hours, correlation=0.95, pv_kw=None if net else 60)
    day = data.held(5)
    runs = {name: simulate(day, control=control) for name, control in CONTROLS.items()}
    objectives = {name: run.table["objective"] for name, run in runs.items()}
    best = np.argmin(list(objectives.values()), axis=0)
    rows = [
        {
            "control": name,
            "mean": round(values.mean(), 5),
            "largest": round(values.max(), 5),
            "best (% of seconds)": round(100 * (best == i).mean(), 1),
        }
        for i, (name, values) in enumerate(objectives.items())
    ]
    report.add("objective", "Half the sum of (|V|^2 - 1)^2", rows)
    minutes = 60 * (day.hours - hours[0])
    report.add("steps", "The objective at each second", {"minute": minutes} | objectives)

    powers, ax = report.panels("tracking", 2)
    legs = circuit_of(feeder).legs
    powers.plot(
        minutes, 1000 * day.power[:, : legs.passive].real.sum(axis=1), color=colour(3), label="load"
    )
    powers.plot(
        minutes,
        -1000 * day.power[:, inverters(circuit_of(feeder))].real.sum(axis=1),
        color=colour(4),
        lw=0.8,
        label="PV",
    )
    finish(powers, "time (minutes)", "power (kW)")
    for i, (name, values) in enumerate(objectives.items()):
        ax.semilogy(minutes, values, color=colour(i), lw=0.8, label=name.partition(" each")[0])
    finish(ax, "time (minutes)", "objective (pu^4)")
    nodes = runs["none"].nodes
    shown = (
        nodes.index[nodes["bus"].isin(SHOWN_BUSES) & (nodes["phase"] == "a")]
        if not net
        else nodes.index[-1:]
    )
    for ax, node in zip(report.panels("voltages", len(shown), sharey=True), shown):
        for i, (name, run) in enumerate(runs.items()):
            ax.plot(
                minutes,
                run.exact_vm_pu[:, node],
                color=colour(i),
                lw=0.8,
                label=name.partition(" each")[0],
            )
        finish(
            ax,
            "time (minutes)",
            "voltage (pu)",
            "bus {}, phase {}".format(*nodes.iloc[node]),
            node == shown[-1],
        )
    report.notes.append(
        "Published: feedback keeps the objective below that of the OPF each minute."
    )
    return report
