"""A formulation's power flow at some settings, and at settings close by."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..batch.linear import LinearBatch
from ..circuit.circuit import Array
from ..circuit.state import State, exact_state, projected, stacked, times
from ..errors import NotConverged, Unsupported
from ..modelling.problem import Problem
from ..modelling.registry import EXACT
from ..powerflow.sensitivities import Sensitivities
from ..powerflow.steps import solve_step

# A block, from each row of legs' powers and sources' scales.
Flows = Callable[[Array, Array], State]


class ExactFlows:
    """The numerical power flow."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def at(self, power: Array, scales: Array) -> State:
        """The states at some settings. Raises NotConverged."""
        circuit, alike = (
            self._problem.circuit,
            self._problem.schedule.taken(np.zeros(len(power), int)),
        )
        schedule = replace(alike, power=power, source_scale=scales)
        return stacked([solve_step(circuit, schedule, t) for t in range(len(power))])

    def near(self, centre: State, power: Array, scales: Array) -> Flows:
        """The same to first order about one state, which has these settings."""
        circuit, sensitivities = centre.circuit, Sensitivities(centre, power)

        def flows(powers: Array, others: Array) -> State:
            x = sensitivities.x + sensitivities.response((powers - power).T).T
            voltage, current, drawn = np.split(
                x, np.cumsum([len(centre.voltage), len(centre.current)]), 1
            )
            block = exact_state(
                circuit, voltage, current, times(circuit.legs.incidence, voltage) * drawn.conj()
            )
            if len(moved := np.flatnonzero((others != scales).any(axis=1))):
                block[moved] = self.at(powers[moved], others[moved])
            return block

        return flows


class LinearFlows:
    """A linear formulation's own."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._model = problem, LinearBatch(problem)

    def at(self, power: Array, scales: Array) -> State:
        """The states, as the real circuit's meters would see them. Raises NotConverged."""
        with np.errstate(all="ignore"):
            x, settled = self._model.variables(power, scales)
            block = self._model.states(x)
        if not (settled.all() and np.isfinite(block.voltage).all()):
            raise NotConverged(f"the {self._problem.formulation.name} power flow has no solution")
        problem = self._problem
        return (
            projected(block, problem.real.circuit) if problem.formulation.simplifications else block
        )

    def near(self, centre: State, power: Array, scales: Array) -> Flows:
        """It is as quick anywhere."""
        return self.at


def flows_of(problem: Problem) -> ExactFlows | LinearFlows:
    """Those of a problem's formulation."""
    if problem.formulation.name == EXACT:
        return ExactFlows(problem)
    if not problem.formulation.linear:
        raise Unsupported(
            f"estimate takes {EXACT} or a linear model, and not {problem.formulation.name}"
        )
    return LinearFlows(problem)
