"""The exact power flow without a Pyomo model."""

import numpy as np

from ..circuit.laws import consumption
from ..circuit.state import States, blocks, times
from ..errors import some, warn
from ..modelling.problem import Problem
from ..powerflow.load_band import banded_consumption, outside_band
from ..powerflow.local_controls import with_controls_acting
from ..powerflow.steps import solve_steps
from ..results.result import Result
from ..results.solution import ARRAYS, GENERAL, Solution
from .check import checked
from .timer import Timer


def numerical_power_flow(problem: Problem, opendss_load_band: bool, timer: Timer) -> Result:
    """The power flow of a problem whose formulation has the exact equations."""
    with timer("solve"):
        law = banded_consumption if opendss_load_band else consumption
        schedule, states = problem.schedule, None
        if problem.options.local_controls:
            schedule, states = with_controls_acting(problem.real.circuit, schedule, law=law)
        if states is None or problem.original:
            states = solve_steps(problem.circuit, schedule, law, threads=None)
    solution = Solution(
        problem.network,
        problem.real.circuit,
        problem.real.limits,
        schedule,
        states,
        problem.formulation.name,
        solver="numerical",
        route=ARRAYS if isinstance(states, States) else GENERAL,
        simplified=bool(problem.formulation.simplifications),
    )
    return checked(solution, timer) if problem.original else Result(solution, states, timer.seconds)


def warn_of_load_band(result: Result) -> None:
    """Count the devices that OpenDSS would treat by another law at these voltages."""
    replay = result._replay
    if replay is None:
        return
    legs = replay.circuit.legs
    across = (abs(times(legs.incidence, block.voltage)) for block in blocks(replay.states))
    names = outside_band(legs, np.vstack([end for vm in across for end in (vm.min(0), vm.max(0))]))
    if names:
        count = "1 load or generator lies"
        if len(names) > 1:
            count = f"{len(names)} loads or generators lie"
        warn(
            f"{count} outside vminpu..vmaxpu ({some(names, 3)}), where OpenDSS would use another "
            "law; to follow it, pass opendss_load_band=True or --opendss-load-band"
        )


def warn_of_spent_storage(result: Result) -> None:
    """Name the storage whose set point takes it past empty or full over a power flow's steps."""
    if result._solution.schedule.timed and len(result._solution.circuit.tables["storage"]):
        spent = result.storage.query("soc < -1e-9 | soc > 1 + 1e-9")["name"].unique()
        if len(spent):
            warn(
                f"at its set point, storage {some(spent)} runs past empty or full; solve() plans it"
            )
