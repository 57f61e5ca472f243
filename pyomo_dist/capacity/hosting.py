"""Hosting capacity: the most that can be added at each bus alone."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from math import acos, tan
from typing import Any

import numpy as np

from ..batch import workers
from ..circuit.assembly import doubts_of
from ..errors import InputError, listening, unknown
from ..modelling.from_options import make_problem
from ..modelling.registry import EXACT
from ..network.network import Network
from ..options import STUDY_OPTIONS, read_options
from ..progress import counted
from ..scenarios.plans import whole
from ..tables import cells
from .frames import HostingMap
from .hosting_job import HostingJob, Row, run_job
from .meter import warn_of_nameplates
from .sites import wirings

KINDS = {"generation": -1, "load": 1}  # the sign of what each consumes
BLOCK = 64, 448  # the fewest and the most buses


def hosting_capacity(
    net: Network,
    kind: str = "generation",
    *,
    buses: Any = None,
    power_factor: float | None = None,
    volt_var: Any = None,
    max_step_pu: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> HostingMap:
    """For each bus, the most kW that can be added there alone before the first limit is reached.

    Each figure holds in the exact power flow, and is within 0.1% of the limit. All else stays at
    its set point, taps too. A limit that is broken already counts only if the unit makes it worse.

    Args:
        kind: 'generation' or 'load'.
        buses: their names; by default all that are live.
        power_factor: of the new unit; by default 1. If negative, its kvar oppose its kW, as when
            a generator absorbs them.
        volt_var: in place of that, a generator's curve, with outputs as shares of its kW.
        max_step_pu: the most that the new unit may change any voltage.
        threads: how many to use; by default one for each processor.
        scheduler: a Dask scheduler's address, or a `distributed.Client`.
        options: `v_min`, `v_max`, `vn_max`, `ratings` and `unbalance_max_pct`, as for `solve`;
            and `profiles`, to find each bus's worst step.

    Returns:
        A DataFrame of bus, phases, kw, limited_by, connection and neutral, and with profiles, step.
    """
    if str(kind) not in KINDS:
        raise InputError(unknown("kind", kind, KINDS))
    problem = make_problem(
        net, EXACT, replace(read_options(options, STUDY_OPTIONS), objective=None)
    )
    sites = wirings(problem.circuit, buses)
    if max_step_pu is not None and not 0 < _number("max_step_pu", max_step_pu) < 1:
        raise InputError(f"max_step_pu is in per unit, above 0 and below 1, and not {max_step_pu}")
    job = HostingJob(
        problem.limits,
        problem.schedule,
        sites,
        direction=KINDS[kind] * complex(1, _kvar_per_kw(power_factor)),
        volt_var=_curve(net, kind, volt_var, power_factor),
        max_step_pu=None if max_step_pu is None else float(max_step_pu),
    )
    threads = os.cpu_count() or 1 if threads is None else whole("threads", threads, 1)
    found = dict(_blocks(job, threads, scheduler))
    kw, limited_by, steps = zip(*(row for start in sorted(found) for row in found[start]))
    table = HostingMap(sites)
    table.insert(2, "kw", kw)
    table.insert(3, "limited_by", limited_by)
    if problem.schedule.timed:
        table["step"] = steps
        if problem.schedule.times is not None:
            table["time"] = problem.schedule.times.take(np.array(steps))
    with listening() as heard:
        warn_of_nameplates(problem.limits, problem.options.ratings)
    table.warnings = [*problem.circuit.derived(doubts_of), *heard]
    table.network, table.kind = problem.network, kind
    return table


def _number(name: str, value: object) -> float:
    try:
        return cells.number(value)
    except ValueError as problem:
        raise InputError(f"{name}: {problem}") from None


def _kvar_per_kw(power_factor: object) -> float:
    if power_factor is None:
        return 0.0
    if not 0 < abs(factor := _number("power_factor", power_factor)) <= 1:
        raise InputError(f"power_factor must be from -1 to 1, and not 0; it is {factor:g}")
    return tan(acos(factor))


def _curve(net: Network, kind: str, volt_var: Any, power_factor: object) -> str:
    """The curve as a checked cell."""
    if volt_var is None:
        return ""
    if kind != "generation" or power_factor is not None:
        raise InputError("volt_var is for generation, and takes the place of power_factor")
    source = net._checked()["sources"].rows[0]
    unit = {"name": "the new unit", "bus": source.bus, "phases": source.phases, "kva": 1}
    return (
        net.add("generators", **unit, volt_var=volt_var)._checked()["generators"].rows[-1].volt_var
    )


def _blocks(job: HostingJob, threads: int, scheduler: Any) -> Iterator[tuple[int, list[Row]]]:
    """Each block's first site and its rows. The units of other blocks would only slow it."""
    count = len(job.sites)
    size = int(np.clip(-(-count // threads), *BLOCK))
    tasks = [
        (replace(job, sites=job.sites[first : first + size]), first)
        for first in range(0, count, size)
    ]
    firsts = counted("block of buses", [first for _, first in tasks])
    if scheduler is not None:
        with closing(workers.on_cluster(tasks, scheduler, run_job)) as done:
            yield from (one for _, one in zip(firsts, done))
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from zip(firsts, (map if threads == 1 else pool.map)(run_job, *zip(*tasks)))
    finally:
        pool.shutdown(cancel_futures=True)
