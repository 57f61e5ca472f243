"""Years and batches, against what a user would do otherwise; and how time grows, and threads."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jobs
import numpy as np
from feeders import repeated
from time_opf import distopf_route, thirty_der
from timing import Target, seconds, show

import pyomo_dist as pdist

YEAR, SAMPLE = 8760, 48  # a peer is timed on the first steps
WIDE = {"objective": "cost", "ratings": False, "v_max": 1.1}
TIGHT = WIDE | {"v_min": 0.98, "v_max": 1.065}
LINEAR, REFINED = {"formulation": "lindist3flow"}, {"formulation": "lindist3flow", "refine": True}
IPOPT = {"formulation": "ac-d-e", "solver": "ipopt"}
Job = Callable[..., object]  # of a number of steps, and options


def _processor_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _over_time(net: pdist.Network, **fixed: Any) -> Job:
    return lambda steps, **options: len(
        pdist.solve(net, profiles=jobs.weather(steps), **fixed, **options).voltages
    )


def _batch(net: pdist.Network, **fixed: Any) -> Job:
    def solve(count: int, **options: Any) -> object:
        draw = np.random.default_rng(0)
        loads = draw.uniform(0.5, 1, (count, 1)) * draw.uniform(0.8, 1.2, (count, len(net.loads)))
        sun = draw.uniform(0, 1, count)
        return pdist.batch_solve(
            net, load_scale=loads, generator_scale=sun, **fixed, **options
        ).table

    return solve


def _ms_a_step(job: Job, steps: int, options: dict[str, Any]) -> float:
    return 1000 * _processor_seconds(lambda: job(steps, threads=1, **options)) / steps


def _against_peers() -> Iterator[Target]:
    net, stored = (jobs.equipped("ieee123", batteries) for batteries in (False, True))
    windows = _over_time(stored, window_hours=24, lookahead_hours=12, **WIDE)
    against_ipopt = (
        ("a refined year", _over_time(net, **WIDE), YEAR, REFINED, 30),
        ("the same, where limits bind", _over_time(net, **TIGHT), 2400, REFINED, 15),
        ("refined in windows, with storage", windows, 480, REFINED, 5),
        ("a refined batch", _batch(net, **WIDE), 2000, REFINED, 30),
        ("an exact batch", _batch(net, **WIDE), 100, {}, 15),
    )
    rows = []
    for name, job, steps, options, least in against_ipopt:
        ours, theirs = _ms_a_step(job, steps, options), _ms_a_step(job, SAMPLE, IPOPT)
        rows.append((name, steps, ours, "Ipopt", theirs, least))
    solve_one = distopf_route()
    solve_one()
    theirs = 100 * _processor_seconds(lambda: [solve_one() for _ in range(10)])
    der = thirty_der()
    for name, job, steps in (
        ("a linear year", _over_time(der), YEAR),
        ("the same, where limits bind", _over_time(der, v_max=1.08), YEAR),
        ("a linear batch", _batch(der), 5000),
    ):
        rows.append((name, steps, _ms_a_step(job, steps, LINEAR), "distopf", theirs, 20))
    headings = "job", "steps", "ours (ms a step)", "peer", "theirs (ms a step)"
    show("IEEE 123, on one thread", [dict(zip(headings, row)) for row in rows])
    for name, _, ours, peer, theirs, least in rows:
        yield Target(f"{name}, times faster than {peer}", theirs / ours, least)


def _growth() -> Iterator[Target]:
    def day(net: pdist.Network) -> object:
        return _over_time(net, **WIDE, **REFINED)(24)

    def switches(net: pdist.Network) -> object:
        return pdist.solve(net, objective="losses", controls="switches", v_max=1.1, ratings=False)

    cases = (
        ("a refined day", day, jobs.equipped("ieee123", batteries=True)),
        ("a refined day without storage", day, jobs.equipped("ieee123", batteries=False)),
        ("a reconfiguration", switches, pdist.load("ieee123")),
    )
    rows = []
    for name, work, net in cases:
        nets = [repeated(net, copies) for copies in (1, 10)]
        one, ten = (_processor_seconds(lambda net=net, work=work: work(net)) for net in nets)
        rows.append({"job": name, "IEEE 123 (s)": one, "ten copies (s)": ten})
        yield Target(f"{name} on ten times the nodes, times as long", ten / one, most=15)
    show("Processor seconds", rows)


def _threads() -> Iterator[Target]:
    net = jobs.equipped("ieee123", batteries=False)
    for name, job, steps, options in (
        ("a linear year", _over_time(net, **TIGHT), YEAR, LINEAR),
        ("a refined batch", _batch(net, **WIDE), 2000, REFINED),
    ):
        one, two = (
            seconds(lambda j=job, n=steps, o=options, k=count: j(n, threads=k, **o))
            for count in (1, 2)
        )
        yield Target(f"{name}, times faster on two threads", one / two, 1.6)


def targets() -> Iterator[Target]:
    """Every target of steps and scenarios as arrays."""
    pdist.batch_power_flow(pdist.load("ieee13"), load_scale=[1])  # so as not to time compiling
    pdist.compare(pdist.load("ieee13"), "phasor")
    for part in (_against_peers, _growth, _threads):
        yield from part()
