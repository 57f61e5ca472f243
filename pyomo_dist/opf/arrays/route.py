"""Which problems go as arrays, and their steps in blocks, on threads."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...circuit.circuit import Array
from ...circuit.islands import grid_forming
from ...circuit.state import block_size, by_step
from ...errors import InputError, Unsupported
from ...modelling.devices.output_ranges import OVER_TIME, inverter_ranges
from ...modelling.limits import NEAR, OTHER_SIDES
from ...modelling.problem import Problem
from ...modelling.terms import OVER_ALL_STEPS
from ...progress import on_threads
from ..screening import allowances
from .answers import Answers
from .exact import ExactArrays
from .linear import LinearArrays

T = TypeVar("T")
POLYGON = 1 - np.cos(np.pi / OTHER_SIDES)  # the most room in a circle, for a point on its polygon


def require_alike(problem: Problem) -> None:
    """Raise Unsupported, with the reason, unless one small model can stand for every step."""
    options, schedule, formulation = problem.options, problem.schedule, problem.formulation
    is_held = np.isin(np.array(problem.circuit.legs.kind, str), OVER_TIME)
    obstacles = {
        "a solver or its settings are named": options.solver
        or options.solver_options
        or options.time_limit is not None
        or options.tee,
        "it keeps margins against a risk": options.scenarios is not None,
        "it has a function of yours": problem.has_own_parts,
        "it decides more than the units' outputs": problem.controls
        or problem.sizes_generators
        or any(problem.circuit.tables["sources"].columns["vm_free"]),
        "local controls or taps differ by step": options.local_controls or schedule.taps,
        "it may shed load, or has islands": problem.may_go_dead
        or schedule.stranded.any()
        or problem.circuit.derived(grid_forming),
        "its objective has a peak": any(part.term in OVER_ALL_STEPS for part in problem.objective),
        "export earns more than import costs": (schedule.export_price > schedule.price).any()
        and any(part.term == "cost" for part in problem.objective),
        "storage has set points that differ": problem.objective
        and np.ptp(schedule.power.real[:, is_held], axis=0).any(),
        f"{formulation.name} is not linear": not (problem.ends_exact and problem.objective)
        and not (formulation.linear and formulation.current),
        f"{formulation.name} is linearised anew at each step": not problem.ends_exact
        and not (formulation.lossless or problem.about),
    }
    for reason, stands in obstacles.items():
        if stands:
            raise Unsupported(reason)


class Arrays:
    """A problem's steps, solved in blocks. Raises Unsupported if none can go this way."""

    def __init__(self, problem: Problem) -> None:
        require_alike(problem)
        self._problem, self._lazy = problem, set[int]()
        try:
            self._solver = ExactArrays(problem) if problem.ends_exact else LinearArrays(problem)
        except InputError as error:  # which the general way raises for the step that has it
            raise Unsupported(str(error)) from None

    def each(self, digest: Callable[[slice, Answers], T]) -> list[T]:
        """What a function makes of each block's steps and answers, on that block's thread."""
        problem, size = self._problem, block_size(self._problem.real.circuit)
        parts = [slice(start, start + size) for start in range(0, len(problem.schedule), size)]
        done: dict[int, T] = {}

        def solve(number: int) -> set[int]:
            part = replace(problem, schedule=problem.schedule.part(parts[number]))
            answers = self._solver.solve(part)
            if missing := self._missing_limits(answers):
                return missing
            done[number] = digest(
                parts[number], replace(answers, solved=answers.solved & _suits(part))
            )
            return set()

        while left := [number for number in range(len(parts)) if number not in done]:
            found = on_threads("block of steps", solve, left, problem.options.threads)
            if missing := set().union(*found):
                self._lazy |= missing
                self._solver = LinearArrays(problem, self._lazy)
        return [done[number] for number in range(len(parts))]

    def _missing_limits(self, answers: Answers) -> set[int]:
        """If a linear answer needs a lazy limit that its model lacks, all those that are near."""
        limits, solution = self._problem.limits, answers.solution
        if solution.is_exact or not (self._problem.objective and limits.is_lazy.any()):
            return set()
        excess = by_step(solution.states, limits.excess)[answers.solved].max(axis=0, initial=-1)
        needed, near = (
            set(np.flatnonzero(limits.is_lazy & (excess > -room)).tolist()) - self._lazy
            for room in (POLYGON, NEAR)
        )
        return near if needed else set()


def _suits(part: Problem) -> Array:
    """Whether each step is free of what only the general way knows: faults, and old overloads."""
    suits = ~part.derived(inverter_ranges).is_over.any(axis=1)
    if part.objective and (part.options.soft_limits or part.tolerates):
        suits &= ~allowances(replace(part.real if part.refines else part, about=None)).any(axis=1)
    return np.asarray(suits)
