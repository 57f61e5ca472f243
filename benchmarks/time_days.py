"""Days and years: against Ipopt on the whole model, OpenDSS's time series, and the last release."""

import time
from collections.abc import Iterator
from typing import Any

import jobs
import opendss_twin
from timing import Target, show

YEAR = 8760


def _opendss_year() -> float:
    """Seconds for the engine's own yearly run, with every node's voltage read at each step."""
    factors = jobs.weather(YEAR)["load"].round(6).tolist()
    commands = opendss_twin.script(jobs.equipped("ieee123", batteries=False))
    commands += [f"new loadshape.year npts={YEAR} mult={factors}", "batchedit load..* yearly=year"]
    circuit = opendss_twin.solved([*commands, "set mode=yearly number=1"], 1e-8).ActiveCircuit
    started, voltages = time.process_time(), []
    for _ in range(YEAR):
        circuit.Solution.Solve()
        voltages.append(circuit.AllBusVmagPu)
    return time.process_time() - started


def _cost_gap(name: str, refined: dict[str, Any], exact: dict[str, Any]) -> Target:
    gap = 100 * abs(refined["cost"] / exact["cost"] - 1) if refined["holds"] else float("inf")
    return Target(f"{name}, refined cost from Ipopt's, %", gap, most=0.01)


def targets() -> Iterator[Target]:
    """Every target over time."""
    rows = []

    def run(*job: Any) -> dict[str, Any]:
        rows.append(jobs.run(*job))
        return rows[-1]

    refined, exact = run("refine", "ieee123", 24), run("exact", "ieee123", 24)
    faster = run("refine", "ieee123", 24, True)["seconds"] / refined["seconds"]
    yield Target("ieee123 day, times faster than the release's refine", faster, 15)
    yield Target("ieee123 day, times faster than Ipopt", exact["seconds"] / refined["seconds"], 1)
    yield _cost_gap("ieee123 day", refined, exact)

    refined, exact = run("refine", "european-lv", 24), run("exact", "european-lv", 24)
    yield Target(
        "european-lv day, times faster than Ipopt", exact["seconds"] / refined["seconds"], 15
    )
    yield Target("european-lv day, MB", refined["MB"], most=600)
    yield _cost_gap("european-lv day", refined, exact)

    day, exact = run("refine", "ieee8500", 24), run("exact", "ieee8500", 4)
    yield Target("ieee8500 day, over Ipopt's 4 steps", day["seconds"] / exact["seconds"], most=2)
    yield Target("ieee8500 day, MB", day["MB"], most=2000)
    yield _cost_gap("ieee8500 in 4 steps", run("refine", "ieee8500", 4), exact)
    refined, exact = (run(f"snapshot-{way}", "ieee8500", 1) for way in ("refine", "ac-d-e"))
    yield Target(
        "ieee8500 snapshot, times faster than Ipopt", exact["seconds"] / refined["seconds"], 1
    )

    taps, before = run("taps", "ieee123-pv", 24), run("taps", "ieee123-pv", 24, True)
    faster = before["seconds"] / taps["seconds"]
    yield Target("a day of whole taps, times faster than the release", faster, 5)
    yield Target("a day of whole taps, from its bound, %", taps["gap (%)"], most=0.1)

    yield Target("ieee123 linear year, MB", run("linear", "ieee123", YEAR)["MB"], most=1500)
    year = run("flow", "ieee123", YEAR)
    yield Target("ieee123 flow year, over OpenDSS's", year["seconds"] / _opendss_year(), most=1)
    windows = run("windows", "ieee123", YEAR)
    yield Target("ieee123 refined year in windows, MB", windows["MB"], most=2000)
    show("Processor seconds and peak memory", rows)
