"""The OPF: where its time goes, how it compares with distopf, and how reliable Ipopt is."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import jobs
import numpy as np
from feeders import with_der
from timing import Target, in_new_process, peak_mb, show, side_by_side

import pyomo_dist as pdist

CASES = ("ieee13", "ieee123", "european-lv", "ieee8500")
PHASES = ("build", "hand-over", "solve", "check")
DISTOPF_BUSES = "1 7 13 18 21 23 28 250 35 42 47 48 49 151 54 57 60 63 65 97 76 86 91 93 99 100"
DISTOPF_BUSES += " 101 105 108 610"


def _phases(case: str, formulation: str) -> dict[str, Any]:
    """Medians, each from a network that has not been solved before."""
    pdist.solve(pdist.load("ieee13"), formulation)
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        with_der(pdist.load(case)).save(folder)
        for _ in range(3 if case == "ieee8500" else 7):
            started = time.perf_counter()
            net = pdist.load(folder)
            loaded = time.perf_counter()
            result = pdist.solve(net, formulation)
            whole = time.perf_counter() - loaded
            phases = {phase: result.seconds[phase] for phase in PHASES}
            runs.append({"read": loaded - started, **phases, "whole solve": whole})
    medians = {name: median(run[name] for run in runs) for name in runs[0]}
    labels = {"case": case, "formulation": formulation}
    return labels | medians | {"iterations": result.iterations, "peak (MB)": peak_mb()}


def _at_scale() -> Iterator[Target]:
    rows = [in_new_process(_phases, c, name) for c in CASES for name in ("lindist3flow", "ac-d-e")]
    show("Seconds to minimise import, with PV at every fifth load", rows)
    linear, exact = rows[-2:]
    whole = exact["whole solve"]
    yield Target("ac-d-e on ieee8500, iterations", exact["iterations"], most=40)
    yield Target("ac-d-e on ieee8500, peak MB", exact["peak (MB)"], most=2000)
    yield Target("ac-d-e on ieee8500, whole over Ipopt's time", whole / exact["solve"], most=2.5)
    yield Target("lindist3flow on ieee8500, times faster", whole / linear["whole solve"], 2)


def thirty_der() -> pdist.Network:
    """IEEE 123 with the DER of distopf's ieee123_30der: 10 kW and 12 kVA on each phase."""
    units = [{"name": f"der{bus}", "bus": bus} for bus in DISTOPF_BUSES.split()]
    sizes = {"p_kw": 30, "p_max_kw": 30, "kva": 36, "equal_phases": False}
    net = pdist.load("ieee123").add("generators", units, **sizes)
    return net.update("generators", "der610", connection="delta")


def _distopf_case() -> Any:
    import distopf

    return distopf.create_case(distopf.CASES_DIR / "csv" / "ieee123_30der")


def distopf_route() -> Callable[[], object]:
    """Its quickest way to that case's linear OPF."""
    options = {"control_variable": "PQ", "wrapper": "pyomo", "solver": "appsi_highs"}
    return partial(_distopf_case().run_opf, "substation", **options)


def _against_distopf() -> Iterator[Target]:
    net, case = thirty_der(), _distopf_case()
    routes = {
        "pyomo-dist, checked": lambda: pdist.solve(net.copy(), "lindist3flow"),
        "distopf, Pyomo with HiGHS": distopf_route(),
        "distopf, matrices, losses": lambda: case.run_opf(
            "loss_min", control_variable="Q", wrapper="matrix"
        ),
        "distopf, matrices, curtailment": lambda: case.run_opf(
            "curtail_min", control_variable="P", wrapper="matrix"
        ),
    }
    times = side_by_side(*routes.values(), repeats=25)
    rows = [{"route": route, "seconds": taken} for route, taken in zip(routes, times)]
    show("A linear OPF on IEEE 123 with 30 DER, from a loaded case", rows)
    yield Target("lindist3flow, times faster than distopf", min(times[1:]) / times[0], 3)


def _many_steps() -> Iterator[Target]:
    batteries = [{"name": f"battery{bus}", "bus": bus} for bus in ("48", "66", "83")]
    net = pdist.load("ieee123-pv").add("storage", batteries, p_max_kw=250, kwh=1000)
    quarters = net.profiles.reindex(np.arange(96) / 4, method="ffill")
    short, long = side_by_side(
        lambda: pdist.build(net, "lindist3flow", objective="cost", profiles=net.profiles),
        lambda: pdist.build(net, "lindist3flow", objective="cost", profiles=quarters),
        repeats=3,
    )
    show("Seconds to build a day with storage", [{"24 steps": short, "96 steps": long}])
    yield Target("building 96 steps over 24 steps", long / short, most=4.5)


def _reliability() -> Iterator[Target]:
    """Each scenario is feasible: its limits are just wide enough for the power flow with no PV."""
    for case in ("ieee13", "ieee37", "ieee123"):
        random, optima = np.random.default_rng(0), 0
        for _ in range(100):
            net = pdist.load(case).scale(loads=random.uniform(0.2, 1.1))
            vm = pdist.power_flow(net).service_voltages["vm_pu"]
            net = with_der(net, random.integers(2, 6)).scale(generators=random.uniform(0.5, 6))
            objective = random.choice(["import", "losses", "curtailment", "voltage-deviation"])
            limits = {"v_min": min(0.95, vm.min() - 1e-3), "v_max": max(1.05, vm.max() + 1e-3)}
            try:
                result = pdist.solve(net, "ac-d-e", objective, ratings=False, **limits)
            except pdist.NoSolution:
                continue
            optima += result.check.holds
        yield Target(f"Ipopt's optima in 100 scenarios on {case}", optima, 99)


def _against_the_release() -> Iterator[Target]:
    """Each time is the least of several runs, in processes that take turns."""
    for case, runs in (("ieee123", 15), ("european-lv", 3)):
        for formulation in ("lindist3flow", "ac-d-e"):
            job = f"snapshot-{formulation}", case, runs
            turns = [[jobs.run(*job, old)["seconds"] for old in (False, True)] for _ in range(3)]
            now, before = np.min(turns, axis=0).tolist()
            yield Target(
                f"{formulation} on {case}, over the release's time", now / before, most=1.1
            )


def _starting() -> Iterator[Target]:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    ours, pandas = side_by_side(
        lambda: python("-m", "pyomo_dist", "--help"), lambda: python("-c", "import pandas")
    )
    yield Target("pyomo-dist --help over import pandas", ours / pandas, most=1)


def targets() -> Iterator[Target]:
    """Every target of the OPF."""
    timed = _at_scale, _against_distopf, _against_the_release, _many_steps
    for part in (*timed, _reliability, _starting):
        yield from part()
