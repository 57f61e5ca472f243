"""An update and a prediction of the online model, beside OpenDSS's re-solve."""

from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
import opendss_twin
from feeders import repeated
from timing import Target, show, side_by_side

import pyomo_dist as pdist

CALLS = 40


def _online(net: pdist.Network) -> Callable[[], None]:
    """Updates and predictions from DataFrames, with all their checks."""
    model = pdist.online.OnlineModel(net)
    readings = [pdist.online.measure(pdist.power_flow(net.scale(x))) for x in (0.7, 0.9)]
    powers = [reading[["bus", "phase", "p_kw", "q_kvar"]] for reading in readings]

    def work() -> None:
        for call in range(CALLS):
            model.update(readings[call % 2])
            model.predict(powers[1 - call % 2])

    return work


def targets() -> Iterator[Target]:
    """The cost in OpenDSS re-solves, and its growth with the feeder."""
    net = pdist.load("ieee123")
    resolve = opendss_twin.resolver(net)
    scales = cycle(np.random.default_rng(0).uniform(0.5, 1, 100))
    sizes = [net, repeated(net, 10), repeated(net, 30)]
    engine, small = side_by_side(
        lambda: [resolve(next(scales)) for _ in range(CALLS)], _online(net), repeats=25
    )
    ours = [small, *side_by_side(*map(_online, sizes[1:]))]
    rows = [
        {"nodes": len(pdist.power_flow(one).voltages), "update and predict (ms)": 1e3 * t / CALLS}
        for one, t in zip(sizes, ours)
    ]
    show(
        f"The online model on copies of IEEE 123; OpenDSS takes {1e3 * engine / CALLS:.2g} ms", rows
    )
    yield Target("online update and prediction, in OpenDSS re-solves", ours[0] / engine, most=20)
    yield Target("online time for each node, 30 over 10 feeders", ours[2] / ours[1] / 3, most=1.5)
