"""Sankur et al., section III: the phasor model's errors over 22,500 random loadings."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from .. import transforms
from ..batch.linear import LinearBatch
from ..batch.power_flow import batch_power_flow
from ..cases.catalogue import load
from ..circuit.circuit import BASE_KVA
from ..errors import InputError
from ..modelling.from_options import power_flow_problem
from ..network.network import Network
from ..plots.style import colour, finish
from ..scenarios.values import Scenarios
from . import sankur_tables as paper
from .report import Report

BASE = paper.BASE_KVA["sankur13"]
# The paper's bound at rated load, and the median there in its authors' saved samples.
PUBLISHED = {"magnitude": (0.005, 0.00143), "angle": (0.25, 0.070), "power": (0.02, 0.0135)}
UNITS = {"magnitude": "pu", "angle": "degrees", "power": "pu"}


def _feeder() -> Network:
    """One feeder of the pair, with a load on every phase of every bus, as the authors ran it."""
    pair = load("sankur13").remove("generators")
    net = transforms.without_buses(pair, [bus for bus in pair.buses.index if bus.startswith("2")])
    law = net.loads.iloc[0][["model", "p_zip", "q_zip"]].to_dict()
    net = net.remove("loads", net.loads.index[net.loads["model"] == "zip"])
    phases = {"1650": "abc"} | dict(zip(net.lines["to_bus"], net.lines["phases"]))
    loads = [
        {"name": f"{bus}{phase}", "bus": bus, "phases": phase}
        for bus in phases
        for phase in phases[bus]
    ]
    return net.add("loads", loads, p_kw=0, **law)


def monte_carlo(net: Network | None, quick: bool) -> Report:
    """Sankur's Monte Carlo study: the phasor model's errors against the substation's power."""
    if net:
        raise InputError("this study is of the paper's own feeder; for yours, use inaolaji-loading")
    feeder, random = _feeder(), np.random.default_rng(0)
    names, caps = feeder.loads.index[feeder.loads["model"] == "zip"], BASE * np.arange(1, 16) / 100
    grid = np.array(np.meshgrid(caps, caps)).reshape(2, -1).repeat(10 if quick else 100, axis=1)
    values: dict[str, Any] = {
        quantity: dict(zip(names, random.uniform(0, cap, (len(names), len(cap)))))
        for quantity, cap in zip(("load_kw", "load_kvar"), grid)
    }
    exact, linear = (batch_power_flow(feeder, name, **values) for name in ("ac-d-e", "phasor"))

    problem = power_flow_problem(feeder, "phasor")
    circuit, model, every = problem.circuit, LinearBatch(problem), slice(None)
    scenarios = Scenarios(circuit, values)
    x, _ = model.variables(scenarios.power(every), scenarios.source_scale(every))
    lines = np.setdiff1d(np.arange(len(circuit.emf)), circuit.source_links)
    ours = (circuit.sending @ circuit.reference * model.states(x).current.conj())[:, lines]
    voltage = exact._flows.voltage.T
    current = spsolve(
        circuit.impedance[lines][:, lines].tocsc(), circuit.incidence[lines] @ voltage
    )
    received = ((circuit.sending - circuit.incidence)[lines] @ voltage * current.conj()).T

    report = Report("The phasor model's accuracy (Sankur et al., section III)")
    errors = {
        "magnitude": abs(linear.vm_pu - exact.vm_pu).max(axis=1),
        "angle": abs(linear.va_deg - exact.va_deg).max(axis=1),
        "power": abs(ours - received).max(axis=1) * BASE_KVA / BASE,
    }
    supplied = abs(exact._flows.supplied).sum(axis=1) * BASE_KVA / BASE
    rows = []
    for i, (ax, (name, error)) in enumerate(zip(report.panels("errors", 3), errors.items())):
        bound, median = PUBLISHED[name]
        rows.append(
            {
                "error": f"{name} ({UNITS[name]})",
                "median: authors": median,
                "median: ours": round(np.median(error[abs(supplied - 1) <= 0.05]), 5),
                "bound: paper": bound,
                "largest: ours": round(error[supplied <= 1].max(), 5),
                "over the bound (%)": round(100 * (error[supplied <= 1] > bound).mean(), 2),
            }
        )
        ax.scatter(supplied, error, 1, colour(i), alpha=0.3, linewidths=0, rasterized=True)
        ax.semilogy([0, 1], [bound, bound], "k--", lw=0.8, label="published bound")
        finish(ax, "substation power (pu)", f"largest {name} error ({UNITS[name]})", legend=i == 2)
    report.add("errors", "Medians near rated load, and the worst up to it", rows)
    report.add("samples", "Each scenario's largest errors", {"substation_pu": supplied} | errors)
    return report
