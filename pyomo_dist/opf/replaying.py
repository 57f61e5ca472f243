"""A plan in the exact power flows of uncertain scenarios, and the margins that those ask for."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..circuit.circuit import Array, Circuit
from ..circuit.state import block_size, by_step
from ..errors import InputError
from ..modelling.problem import Problem
from ..powerflow.steps import LEAST_BLOCK, kernel_pays, tapped_circuits, try_steps
from ..progress import on_threads
from ..results.solution import Solution
from ..scenarios.table_plan import read_scenarios
from ..scenarios.values import Scenarios
from .screening import allowances

NEAR = 0.05  # the share of a limit within which some scenario must come, for it to get a margin
USUAL_REPLAYS = 5


@dataclass(frozen=True)
class Replay:
    """A plan in some scenarios, at the steps and limits that any of them comes near."""

    places: tuple[Array, Array]  # the step and the number of each, among the problem's limits
    excess: Array  # by scenario and place, in exact AC
    planned: Array  # by place, in the plan's own model
    tolerance: Array
    collapses: Array  # by scenario

    @property
    def breaks(self) -> Array:
        return self.collapses | (self.excess > self.tolerance).any(axis=1)

    def margins(self, earlier: Array, allowed: int) -> Array:
        """The least with which so many scenarios break, if the limits that bind stay the same."""
        ranked = np.sort(self.excess[~self.collapses], axis=0)[::-1]
        is_held = self.planned + earlier[self.places] > -10 * self.tolerance
        low, high = 0, min(allowed, len(ranked) - 1)
        while low < high:  # for the most scenarios that each limit may leave beyond its margin
            middle = (low + high + 1) // 2
            eased = np.where(is_held, ranked[middle], np.maximum(ranked[middle], 0))
            count = (self.collapses | (self.excess > eased).any(axis=1)).sum()
            low, high = (middle, high) if count <= allowed else (low, middle - 1)
        margins, has_one = earlier.copy(), np.isfinite(self.planned)
        if len(ranked):
            step, number = (part[has_one] for part in self.places)
            margins[step, number] = (ranked[low] - self.planned)[has_one].clip(0)
        return margins


class Replayer:
    """The scenarios, at each step of a problem."""

    def __init__(self, problem: Problem, circuit: Circuit) -> None:
        self._problem, self._limits = problem, problem.real.limits
        self._scenarios = _scenarios_by_step(problem, circuit)
        self.count = self._scenarios[0].count
        # A simplified circuit may number its limits in its own way.
        self._seen = self._limits if problem.refines else problem.limits
        self._numbers = np.arange(len(self._limits))
        if self._seen is not self._limits:
            own = self._seen.numbers
            self._numbers = np.array([own.get(key, -1) for key in self._limits.numbers])
        self._allowed = allowances(problem.real) * problem.options.soft_limits

    def _excess(self, plan: Solution, circuit: Circuit, t: int, chosen: Array) -> Array:
        """By scenario and limit, at one step. It is NaN where the voltage collapses."""
        scenarios, step, limits = self._scenarios[t], plan.schedule.at(t), plan.limits
        power = scenarios.power(slice(None), step.power[0])[chosen]
        scales = scenarios.source_scale(slice(None), step.source_scale[0])[chosen]
        uses_kernel = kernel_pays(circuit, len(chosen), USUAL_REPLAYS * len(plan.schedule))

        def solve(rows: slice) -> Array:
            alike = step.taken(np.zeros(len(power[rows]), int))
            schedule = replace(alike, power=power[rows], source_scale=scales[rows])
            block, solved = try_steps(circuit, schedule, uses_kernel)
            with np.errstate(all="ignore"):
                return np.where(solved[:, None], limits.excess(block) - self._allowed[t], np.nan)

        size, threads = max(block_size(circuit), LEAST_BLOCK), self._problem.options.threads
        parts = [slice(start, start + size) for start in range(0, len(chosen), size)]
        found = on_threads("block of scenarios", solve, parts, threads)
        return np.vstack([np.zeros((0, len(limits))), *found])

    def replay(self, plan: Solution, chosen: Array) -> Replay:
        """A plan in some of the scenarios."""
        planned, collapses = by_step(plan.states, self._seen.excess), np.zeros(len(chosen), bool)
        steps, numbers, columns = [], [], []
        for t, circuit in enumerate(tapped_circuits(plan.circuit, plan.schedule)):
            excess = self._excess(plan, circuit, t, chosen)
            collapses |= np.isnan(excess).any(axis=1)
            near = np.flatnonzero((excess > -NEAR).any(axis=0))
            steps.append(np.full(len(near), t))
            numbers.append(near)
            columns.append(excess[:, near])
        step, number = np.concatenate(steps), np.concatenate(numbers)
        places = step, self._numbers[number]
        # An overload that is not the plan's to cure gets no margin, nor a limit that it cannot see.
        is_left = (self._allowed[step, number] > 0) | (places[1] < 0)
        own = np.where(is_left, np.inf, planned[places])
        return Replay(places, np.hstack(columns), own, self._limits.tolerance[number], collapses)

    def commonest(self, plan: Solution) -> str:
        """What breaks in the most scenarios."""
        replay = self.replay(plan, np.arange(self.count))
        counts = (replay.excess > replay.tolerance).sum(axis=0)
        if counts.max(initial=0) <= replay.collapses.sum():
            return "by voltage collapse"
        limit, element, phase, *_ = self._seen.violation(replay.places[1][counts.argmax()], 0)
        return f"{limit} at {element}" + f", phase {phase}" * bool(phase)


def _scenarios_by_step(problem: Problem, circuit: Circuit) -> list[Scenarios]:
    """An array with three axes has the steps as its second. Any other serves at every step."""
    given, steps = problem.options.scenarios, len(problem.schedule)
    if isinstance(given, str | os.PathLike):
        given = read_scenarios(problem.network, Path(given))
    if not isinstance(given, Mapping):
        raise InputError("scenarios must be a file, or a dict such as {'load_scale': samples}")
    timed = {name: values for name, values in given.items() if getattr(values, "ndim", 0) == 3}
    for name, values in timed.items():
        if values.shape[1] != steps:
            raise InputError(f"{name} has {values.shape[1]} steps, and the problem has {steps}")
    found = [
        Scenarios(circuit, {**given, **{name: values[:, t] for name, values in timed.items()}})
        for t in range(steps if timed else 1)
    ]
    for number, fault in (pair for one in found for pair in one.faults(slice(None)).items()):
        raise InputError(f"in scenario {number}, {fault}")
    if not found[0].count:
        raise InputError("there are no scenarios")
    return found if timed else found * steps
