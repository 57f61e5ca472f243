"""What the arrays found for some steps, as the Solution that any strategy gives."""

from dataclasses import dataclass

from ...backends import dense
from ...circuit.circuit import Array
from ...circuit.schedule import Schedule
from ...circuit.state import State, States
from ...modelling.objectives import objective_name
from ...modelling.problem import Problem
from ...results.solution import Solution, Source


@dataclass(frozen=True)
class Answers:
    """A solution of some steps, which means something only at those that are `solved`."""

    solution: Solution
    solved: Array


def solution_of(problem: Problem, schedule: Schedule, block: State, hourly: Array) -> Solution:
    """From the schedule with its decisions, its states, and the objective for an hour of each."""
    by_step = hourly * schedule.duration
    return Solution(
        network=problem.network,
        circuit=problem.real.circuit,
        limits=problem.real.limits,
        schedule=schedule,
        states=States([block]),
        formulation=problem.formulation.name,
        solver=dense.name(),
        objective_name=objective_name(problem.objective) if problem.objective else None,
        objective_by_step=by_step.tolist(),
        source=Source(problem),
    )
