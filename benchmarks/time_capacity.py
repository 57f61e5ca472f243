"""Hosting capacity beside bisection in OpenDSS, and a day of envelopes beside the release's OPF."""

import time
from collections.abc import Iterator
from typing import Any

import jobs
import numpy as np
import opendss_twin
from timing import Target, show

import pyomo_dist as pdist
from pyomo_dist.tables import conductors

SAMPLE = 12  # the buses that OpenDSS is timed on
LIMITS = {"v_min": 0.9, "v_max": 1.1, "ratings": False}


def _bisected(engine: Any, site: Any, kv: float, counted: Any) -> float:
    """The kW at one bus, to 0.1%: double from 100 kW until a limit is broken, then bisect."""
    circuit, wires = engine.ActiveCircuit, conductors.parse(site.phases)
    place = f"bus1={site.bus}.{'.'.join(map(str, wires))} phases={len(wires)}"
    rated = kv if len(wires) > 1 else kv / 3**0.5
    engine.Text.Command = (
        f"new generator.new{site.Index} {place} kv={rated} kw=0 pf=1 vminpu=0.1 vmaxpu=3"
    )
    low, high = 0.0, np.inf
    while high - low > 1e-3 * low:
        circuit.Generators.Name = f"new{site.Index}"
        circuit.Generators.kW = trial = (low + high) / 2 if high < np.inf else 2 * low or 100
        circuit.Solution.Solve()
        vm = circuit.AllBusVmagPu[counted]
        holds = (
            circuit.Solution.Converged
            and vm.min() >= LIMITS["v_min"]
            and vm.max() <= LIMITS["v_max"]
        )
        low, high = (trial, high) if holds else (low, trial)
    circuit.Generators.kW = 0
    return low


def _hosting() -> dict[str, float]:
    net = pdist.load("ieee8500")
    pdist.hosting_capacity(pdist.load("ieee13"))  # so as not to time compiling
    started = time.process_time()
    table = pdist.hosting_capacity(net, buses=net.buses.query("kv > 1").index, threads=1, **LIMITS)
    ours = (time.process_time() - started) / len(table)

    sample = table.query("kw < 5000").sample(SAMPLE, random_state=0)
    engine = opendss_twin.solved(opendss_twin.script(net), 1e-8)
    counted, started = engine.ActiveCircuit.AllBusVmagPu > 0.5, time.process_time()
    kw = [_bisected(engine, site, net.buses.kv[site.bus], counted) for site in sample.itertuples()]
    theirs = (time.process_time() - started) / SAMPLE
    apart = 100 * abs(kw / sample["kw"] - 1).max()
    return {
        "buses": len(table),
        "ours (ms)": 1e3 * ours,
        "OpenDSS (ms)": 1e3 * theirs,
        "apart (%)": apart,
    }


def _envelopes() -> dict[str, float]:
    net, day = pdist.load("european-lv"), jobs.weather(48).set_axis(np.arange(48) / 2)
    net = net.add(
        "generators", net.loads[["bus", "phases"]].rename(index="pv_{}".format), p_max_kw=10
    )
    started = time.process_time()
    holds = pdist.envelopes(net, profiles=day, ratings=False).check.holds
    seconds = time.process_time() - started if holds else np.inf
    return {
        "48 steps (s)": seconds,
        "the release's exact day (s)": jobs.run("exact", "european-lv", 24, True)["seconds"],
    }


def targets() -> Iterator[Target]:
    """Both studies' speed, and the hosting figures' agreement with OpenDSS."""
    row = _hosting()
    show("Hosting capacity on IEEE 8500, for each bus", [row])
    yield Target(
        "hosting, times faster than bisection in OpenDSS",
        row["OpenDSS (ms)"] / row["ours (ms)"],
        30,
    )
    yield Target("hosting, largest difference from OpenDSS, %", row["apart (%)"], most=0.1)
    ours, theirs = (row := _envelopes()).values()
    show("Envelopes for the 55 homes of the European LV feeder", [row])
    yield Target("a day of envelopes, over the release's exact day", ours / theirs, most=0.25)
