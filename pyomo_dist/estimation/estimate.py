"""The state estimate, as a Result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..circuit.islands import grid_forming
from ..errors import NotConverged, Unsupported, some
from ..formulations.base import Formulation
from ..modelling.from_options import power_flow_problem
from ..modelling.problem import Problem
from ..modelling.registry import EXACT, require_quantity
from ..network.network import Network
from ..opf.check import checked, keeping_warnings, with_warnings
from ..opf.timer import Timer
from ..progress import counted
from ..results.estimate import SIGNIFICANCE, Estimate
from ..results.result import Result
from ..results.solution import Solution
from . import table
from .flows import flows_of
from .least_squares import Fit, LeastSquares
from .meters import Meters
from .table import Measurements
from .unknowns import Unknowns


@keeping_warnings
def estimate(
    net: Network, measurements: Measurements, formulation: str | Formulation = "ac-d-e"
) -> Result:
    """The weighted least-squares state, with each voltage's `vm_sd_pu`, and the `residuals`.

    A device without a meter has its power in the case as a weak pseudo-measurement. A warning says
    where the meters alone leave the state open, and names a reading that is too far off.

    Args:
        measurements: a DataFrame or a file with `bus` and `phase`, and any of `vm_pu`, `va_deg`,
            `p_kw` and `q_kvar`, each with its standard deviation: `vm_sd_pu`, `va_sd_deg`,
            `p_sd_kw` and `q_sd_kvar`. A power is what the bus's devices draw, or with a `branch`,
            the flow into that. With a column `time`, there is an estimate for each time.
        formulation: 'ac-d-e', or a linear one, whose estimated loads are checked in exact AC.

    Raises:
        NotConverged: no power flow fits the measurements.
    """
    timer = Timer()
    with timer("build"):
        problem = power_flow_problem(net, formulation)
        circuit, flows = problem.real.circuit, flows_of(problem)
        if units := circuit.derived(grid_forming):
            raise Unsupported(f"estimate takes no islands, and {some(units)} carries one")
        readings, schedule = table.read(measurements, circuit)
        if (readings["quantity"] == "va_deg").any():
            require_quantity(problem.formulation, "angle", "a measurement of va_deg")
    fits: list[Fit] = []
    unseen: dict[str, None] = {}
    with timer("solve"):
        for step in counted("time", range(len(schedule))):
            own = readings[readings["step"] == step]
            meters = Meters(circuit, own)
            unknowns = Unknowns(circuit, meters)
            measured, sd = own["measured"].to_numpy(), own["sd"].to_numpy()
            try:
                fits.append(fit := LeastSquares(flows, meters, unknowns, measured, sd).fit())
            except NotConverged as error:
                raise NotConverged(schedule.when(step) + str(error)) from None
            schedule.power[[step]], schedule.source_scale[[step]] = unknowns.settings(
                fit.values[None]
            )
            unseen |= dict.fromkeys(np.array(unknowns.names, str)[fit.is_unseen].tolist())
    solution = _solution(replace(problem, schedule=schedule), readings, fits, list(unseen))
    return with_warnings(checked(solution, timer))


def _solution(
    problem: Problem, readings: pd.DataFrame, fits: list[Fit], unseen: list[str]
) -> Solution:
    residuals = readings.drop(columns="sd").assign(
        estimated=np.concatenate([fit.estimated for fit in fits]),
        normalised=np.concatenate([fit.normalised for fit in fits]),
    )
    found = Estimate(
        np.array([fit.vm_sd for fit in fits]),
        residuals,
        np.array([fit.chi_squared for fit in fits]),
        np.array([fit.freedom for fit in fits]),
    )
    return Solution(
        problem.network,
        problem.real.circuit,
        problem.real.limits,
        problem.schedule,
        [fit.state for fit in fits],
        problem.formulation.name,
        solver="weighted least squares",
        has_angles=problem.formulation.has_angles,
        is_exact=problem.formulation.name == EXACT,
        notes=(*problem.reduction_notes, *_doubts(found, unseen, problem.schedule.timed)),
        estimate=found,
    )


def _doubts(found: Estimate, unseen: list[str], is_timed: bool) -> Iterator[str]:
    """Where the state is not observable, and the reading that the largest residual points to."""
    if unseen:
        yield (
            f"the state is not observable from the meters alone at {some(unseen)}; there it rests "
            "on the case's own powers, as pseudo-measurements"
        )
    sizes = found.residuals["normalised"].abs()
    if sizes.max() > -ndtri(SIGNIFICANCE / 2 / max(sizes.count(), 1)):
        worst = found.residuals.loc[sizes.idxmax()]
        place = f"bus {worst['bus']}, phase {worst['phase']}" + f", step {worst['step']}" * is_timed
        yield (
            f"a meter is likely bad: {worst['quantity']}"
            + f" into {worst['branch']}" * bool(worst["branch"])
            + f" at {place} reads {worst['measured']:.5g}, which is {sizes.max():.3g} standard "
            "deviations off; remove it, and estimate again"
        )
    elif found.passes is False:
        yield "the readings fit worse than their standard deviations say, with no one to blame"
