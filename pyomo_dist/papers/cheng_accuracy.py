"""Cheng, Wang and Guo: the online model's accuracy over a day, beside other linear models."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.sparse.linalg import splu

from ..batch.linear import LinearBatch
from ..cases.catalogue import load
from ..circuit.assembly import circuit_of
from ..circuit.circuit import Array
from ..circuit.laws import consumption
from ..circuit.state import State
from ..errors import InputError
from ..modelling.from_options import power_flow_problem
from ..network.network import Network
from ..online.days import Day, synthetic_day
from ..online.simulator import Run, errors_of, simulate
from ..plots.style import colour, finish
from ..powerflow.equations import equations_of
from ..powerflow.flows import Flows
from ..powerflow.solver import newton_step, solve_exact
from ..progress import counted
from .report import Report

MEASURES = {
    "vm_mape_pct": "voltage MAPE (%)",
    "p_mape_pct": "real flow MAPE (%)",
    "q_mape_pct": "reactive flow MAPE (%)",
}
WORST_PUBLISHED = {"13": 0.0023, "57": 0.0033}  # on phase a
Predictions = Iterator[tuple[Array, Array]]  # magnitudes and sending powers, step by step


def standard_day(net: Network | None, quick: bool, **options: Any) -> Day:
    """A day by the minute, or by the quarter of an hour if quick."""
    return synthetic_day(net or load("cheng123"), step_s=900 if quick else 60, **options)


def _constant(day: Day, formulation: str) -> Predictions:
    """A model whose coefficients never change."""
    problem = power_flow_problem(day.net, formulation)
    circuit, model = problem.circuit, LinearBatch(problem)
    flows, scales = (
        Flows.empty(circuit, len(day.hours)),
        np.ones((len(day.hours), len(day.net.sources))),
    )
    model.solve(day.power, scales, flows)
    currents = model.states(model.variables(day.power, scales)[0]).current
    return zip(flows.vm, circuit.sending @ circuit.reference * currents.conj())


def relinearised(day: Day, states: Sequence[State], formulation: str) -> Predictions:
    """'taylor' or 'fixed-point' about the step before: one Newton or Z-bus step from there."""
    circuit = states[0].circuit
    equations, n = circuit.derived(equations_of), len(circuit.nodes)
    z_bus = splu(equations.matrix.tocsc())
    for step, power in enumerate(counted("minute", day.power)):
        before = max(step - 1, 0)
        v0, i0 = states[before].voltage, states[before].current
        x, old, new = (
            np.append(v0, i0),
            *(consumption(circuit.legs, s) for s in (day.power[before], power)),
        )
        residual = equations.residual(x, new, circuit.emf)
        change = (
            newton_step(equations, x, old, residual)
            if formulation == "taylor"
            else -z_bus.solve(residual)
        )
        sent = circuit.sending @ v0 * (i0 + change[n:]).conj()
        if formulation == "taylor":
            sent += circuit.sending @ change[:n] * i0.conj()
        yield np.sqrt(abs(v0) ** 2 + 2 * (v0.conj() * change[:n]).real), sent


def compared(day: Day) -> dict[str, Run]:
    """Each model's run over one day."""
    circuit, runs = circuit_of(day.net), {"online": simulate(day)}
    states = [
        solve_exact(circuit, consumption(circuit.legs, power), circuit.emf) for power in day.power
    ]
    for name in ("lindist3flow", "lossy", "fixed-point", "taylor"):
        steps = list(
            _constant(day, name) if name.startswith("l") else relinearised(day, states, name)
        )
        errors = pd.DataFrame(
            [errors_of(*predicted, state) for predicted, state in zip(steps, states)]
        )
        vm = np.array([vm for vm, _ in steps])
        runs[name] = Run(
            errors.assign(hour=day.hours), runs["online"].nodes, runs["online"].exact_vm_pu, vm
        )
    return runs


def summarise(report: Report, runs: dict[str, Run], key: str = "model") -> None:
    """Add the runs' mean errors, and each step's."""
    rows = [
        {key: name}
        | {measure: float(f"{run.table[measure][1:].mean():.3g}") for measure in MEASURES}
        | {"worst_vm_error_pu": float(f"{run.table['worst_vm_error_pu'].max():.3g}")}
        for name, run in runs.items()
    ]
    report.add("means", "Errors over the day", rows)
    report.add(
        "steps",
        "Errors at each step",
        pd.concat({name: run.table for name, run in runs.items()}, names=[key]).reset_index(0),
    )


def draw(
    ax: Axes,
    runs: dict[str, Run],
    measure: str = "vm_mape_pct",
    title: str = "",
    legend: bool = True,
) -> None:
    """One error of each run, as 15-minute means. The first step only starts the models."""
    for i, (name, run) in enumerate(runs.items()):
        table = run.table[1:]
        means = table[measure].rolling(len(run.table) // 96 or 1, 1, center=True).mean()
        ax.semilogy(table["hour"], means, color=colour(i), lw=1.1, label=name, zorder=9 - i)
    finish(ax, "time (h), in 15-minute means", MEASURES[measure], title, legend)


def _draw_nodes(report: Report, runs: dict[str, Run], nodes: list[int]) -> None:
    online = runs["online"]
    for ax, node in zip(report.panels("nodes", len(nodes)), nodes):
        for i, (name, run) in enumerate(list(runs.items())[:3]):
            error = run.predicted_vm_pu[:, node] - online.exact_vm_pu[:, node]
            ax.plot(online.table["hour"], error, color=colour(i), lw=0.7, label=name, zorder=9 - i)
        finish(
            ax,
            "time (h)",
            "voltage error (pu)",
            "bus {}, phase {}".format(*online.nodes.iloc[node]),
            node == nodes[-1],
        )


def day(net: Network | None, quick: bool) -> Report:
    """Cheng's Figs. 5 to 9: five linear models over a day, each predicting the next minute."""
    report, loads = (
        Report("Accuracy over a day (Cheng et al., Figs. 5 to 9)"),
        standard_day(net, quick),
    )
    runs = compared(loads)
    summarise(report, runs)
    for ax, measure in zip(report.panels("errors", 3), MEASURES):
        draw(ax, runs, measure, legend=measure == "q_mape_pct")
    online, legs = runs["online"], circuit_of(loads.net).legs
    demand, voltage = report.panels("day", 2)
    for i, phase in enumerate("abc"):
        chosen = [
            k for k, kind in enumerate(legs.kind) if kind == "load" and legs.phase[k][0] == phase
        ]
        demand.plot(
            loads.hours, 1000 * loads.power[:, chosen].real.sum(axis=1), color=colour(i), lw=0.7
        )
        if (vm := online.exact_vm_pu[:, online.nodes["phase"] == phase]).size:
            voltage.fill_between(
                loads.hours,
                vm.min(axis=1),
                vm.max(axis=1),
                color=colour(i),
                alpha=0.3,
                lw=0,
                label=f"phase {phase}",
            )
    finish(demand, "time (h)", "load (kW)")
    finish(voltage, "time (h)", "range of exact voltages (pu)")
    if net:
        _draw_nodes(report, runs, [int(online.exact_vm_pu.min(axis=0).argmin())])
        return report
    nodes = [
        online.nodes.query(f"bus == '{bus}' and phase == 'a'").index[0] for bus in WORST_PUBLISHED
    ]
    _draw_nodes(report, runs, nodes)
    worst = abs(online.predicted_vm_pu - online.exact_vm_pu)[:, nodes].max(axis=0).round(5)
    rows = {"bus": list(WORST_PUBLISHED), "paper": list(WORST_PUBLISHED.values()), "ours": worst}
    report.add(
        "worst",
        "The online model's worst error on phase a, in pu; the paper's loads are not given",
        rows,
    )
    return report


def delta_loads(net: Network | None, quick: bool) -> Report:
    """Cheng's Figs. 13 and 14: the same day, with the delta loads of buses 65 and 76."""
    if net:
        raise InputError(
            "this study is of the paper's own feeder; cheng-day takes yours, deltas and all"
        )
    feeder, original = load("cheng123"), load("ieee123").loads
    for name, row in original[original["bus"].isin(["65", "76"])].iterrows():
        feeder = feeder.update(
            "loads", name, connection="delta", phases=row["phases"], kv=row["kv"]
        )
    report, runs = (
        Report("Delta loads (Cheng et al., Figs. 13 and 14)"),
        compared(standard_day(feeder, quick)),
    )
    summarise(report, runs)
    online = runs["online"]
    _draw_nodes(report, runs, list(online.nodes.query("bus == '65'").index))
    peak = online.exact_vm_pu.min(axis=1).argmin()
    for ax, phase in zip(report.panels("peak", 3), "abc"):
        chosen = online.nodes["phase"] == phase
        ax.plot(online.exact_vm_pu[peak, chosen], "k", lw=2.5, alpha=0.3, label="exact")
        for i, (name, run) in enumerate(list(runs.items())[:3]):
            ax.plot(run.predicted_vm_pu[peak, chosen], color=colour(i), lw=0.8, label=name)
        finish(
            ax,
            "bus, in the order of the case",
            "voltage at the peak (pu)",
            f"phase {phase}",
            phase == "c",
        )
    report.notes.append(
        "Published: the online model is nearer the exact voltages than the lossless and lossy ones."
    )
    return report
