"""The lines that a result adds to its headline figures."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..circuit.circuit import BASE_KVA
from ..errors import some
from . import tables
from .solution import Solution, Ties

MOST_ACTIONS = 12


def on_status(solution: Solution) -> Iterator[str]:
    """What was simplified, and why the answer may not be the best."""
    yield from solution.notes
    yield solution.unproven
    if 0 < solution.gap < inf and not solution.in_windows:
        yield f"the objective is within {solution.gap:.3g} of the best"
    if solution.gave_way is not None:
        yield (
            "the limits cannot all be met; this dispatch breaks them as little as can be in "
            + ("exact AC" if solution.is_exact else solution.formulation)
        )
    yield from solution.remarks
    if solution.risk:
        yield str(solution.risk)
    if solution.is_cautious:
        yield "the best plan within its margins; other margins with that risk may cost less"
    if solution.estimate:
        yield str(solution.estimate)
    if solution.ties not in (None, Ties.NONE):
        yield f"tie-break among equal optima: {solution.ties.value}"
    if solution.in_windows:
        yield "planned in windows: each is optimal, but the whole may not be"


def on_decisions(solution: Solution) -> Iterator[str]:
    """What was switched, left dead, shed or turned down."""
    schedule, circuit = solution.schedule, solution.circuit
    unit = "kWh" if schedule.timed else "kW"
    if solution.switching:
        yield "switching: " + some(
            (f"{do} {name}" for name, do in solution.switching), MOST_ACTIONS
        )
    if idle := [name for name in circuit.unserved if not name.startswith(("load ", "capacitor "))]:
        yield f"dead, and so idle: {some(idle)}"
    if len(short := tables.shed(solution)):
        kwh = BASE_KVA * schedule.duration @ schedule.shed.sum(axis=1)
        yield f"not served: {kwh:.6g} {unit}, of {some(short['name'].unique())}"
    # These objectives give no worth to generation, so that they may throw it away unnoticed.
    if solution.objective_name in ("losses", "shedding"):
        legs = circuit.legs
        is_generator = np.array(legs.kind[legs.passive :], str) == "generator"
        spare = (schedule.p_max + schedule.power.real[:, legs.passive :])[:, is_generator]
        if 0.01 < (kwh := BASE_KVA * schedule.duration @ spare.sum(axis=1)) < inf:
            yield f"generators hold back {kwh:.6g} {unit}; the objective 'curtailment' counts that"
