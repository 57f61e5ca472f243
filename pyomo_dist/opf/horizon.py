"""Solving a horizon whole, a step at a time where nothing couples its steps, or in windows."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from ..backends.mip.milp import MANY_CHOICES
from ..circuit.limits import shares
from ..circuit.schedule import Schedule, joined_schedules
from ..errors import NoSolution, Unsupported
from ..modelling.devices import flexible_loads
from ..modelling.devices.generators import OVER_TIME
from ..modelling.devices.storage import charge_in_window
from ..modelling.devices.taps import moves_in_window
from ..modelling.objectives import measure, over_all_steps
from ..modelling.problem import Problem
from ..modelling.quantities import Numbers
from ..modelling.terms import OVER_ALL_STEPS
from ..progress import counted
from ..results.solution import Solution, Verdict
from .kept_model import KeptModel
from .sqp.refine import refined
from .timer import Timer

REFINED_NODES, REFINED_STEPS = 8000, 24  # the most that refine takes at once, if it may choose
STEP_GAP = 3e-4  # less than for a whole horizon, as the steps' objectives may cancel
Window = tuple[int, int, int]  # its first step, the end of those that it keeps, and its end


def solve_horizon(problem: Problem, timer: Timer, kept: KeptModel | None = None) -> Solution:
    """The optimum, or if the limits cannot be met, the best at their least violation."""
    windows, kept = list(_windows(problem)), kept or KeptModel(problem)
    if len(windows) == 1:
        return _solved(problem, kept, timer)
    parts: list[Solution] = []
    problem = _with_gap_for_taps(problem)
    started, limit = time.perf_counter(), problem.options.time_limit
    for start, end, far in counted("window" if _is_coupled(problem) else "part", windows):
        part = replace(problem, schedule=_schedule(problem, start, far, parts))
        if limit is not None:  # a search for integers would use up all that it is given
            left = max(limit - time.perf_counter() + started, 0.0)
            share = (
                left / (len(windows) - len(parts)) if set(problem.controls) - {"loads"} else left
            )
            part = replace(part, options=replace(problem.options, time_limit=share))
        try:
            parts.append(_first_steps(_solved(part, kept, timer), end - start))
        except NoSolution as error:
            steps = f"step {start}" if far == start + 1 else f"steps {start} to {far - 1}"
            if not str(error).startswith("at step"):
                error.args = (f"at {steps}, {error}",)
            raise
    return _joined(problem, parts)


def _solved(problem: Problem, kept: KeptModel, timer: Timer) -> Solution:
    with PauseGC():  # a model is many small objects, and none is garbage until the end
        if problem.refines:
            return refined(problem, timer)
        optimiser = kept.optimiser(problem.schedule, timer)
        optimiser.options = problem.options
        return optimiser.solve()


def _with_gap_for_taps(problem: Problem) -> Problem:
    """Where there are many taps to choose, each step may stop a little short of its proof."""
    options, count = problem.options, len(problem.regulators) * len(problem.schedule)
    is_search = "taps" in problem.controls and (problem.formulation.linear or problem.refines)
    if not is_search or count <= MANY_CHOICES or options.solver or _is_coupled(problem):
        return problem
    given = {"mip_rel_gap": STEP_GAP, **(options.solver_options or {})}
    return replace(problem, options=replace(options, solver_options=given))


def _is_coupled(problem: Problem) -> bool:
    """Whether energy, the wear of taps or a peak ties one step to another."""
    has_energy = not set(OVER_TIME).isdisjoint(problem.circuit.legs.kind)
    has_peak = any(part.term in OVER_ALL_STEPS for part in problem.objective)
    has_wear = problem.options.max_tap_moves is not None
    return bool(problem.objective) and (has_energy or has_peak or has_wear)


def _windows(problem: Problem) -> Iterator[Window]:
    """The parts to solve: the whole, steps that nothing ties, or the user's windows."""
    count, options = len(problem.schedule), problem.options
    if problem.has_own_parts or problem.sizes_generators:
        if options.window_hours:
            cause = "hosting-capacity" if problem.sizes_generators else "extend, or your objective,"
            raise Unsupported(
                f"{cause} may tie any steps together, so it cannot go with window_hours; "
                "solve each window yourself, with its own profiles"
            )
        yield 0, count, count
    elif not _is_coupled(problem):
        size = np.clip(REFINED_NODES // len(problem.circuit.nodes), 1, REFINED_STEPS).item()
        size = size if problem.refines and "taps" not in problem.controls else 1
        for start in range(0, count, size):
            yield start, min(start + size, count), min(start + size, count)
    else:
        hours, start = problem.schedule.start, 0
        keep, more = options.window_hours or np.inf, options.lookahead_hours or 0
        while start < count:
            ends = np.searchsorted(hours, hours[start] + np.array([keep, keep + more]) - 1e-9)
            end, far = np.maximum(ends, start + 1).tolist()
            yield start, count if far == count else end, far
            start = count if far == count else end


def _schedule(problem: Problem, start: int, far: int, before: list[Solution]) -> Schedule:
    """Some steps, with what the windows before have left: charge, energy due, taps and peak."""
    schedule, legs = problem.schedule.part(slice(start, far)), problem.circuit.legs
    if not _is_coupled(problem):
        return schedule
    hours, charge = (schedule.duration.sum(), problem.schedule.duration[far:].sum()), {}
    for name, members in legs.elements("storage").items():
        row = legs.row[members[0]]
        soc = float(before[-1].energy[name][-1]) / row.kwh if before else row.soc
        charge[name] = charge_in_window(row, soc, *hours)
    past = joined_schedules([part.schedule for part in before]) if before else None
    imports = [state.source_power.real.sum() for part in before for state in part.states]
    return replace(
        flexible_loads.in_window(problem, schedule, past) if past else schedule,
        charge=charge,
        moves=moves_in_window(problem, past, far),
        peak=float(max([0, *imports])),
    )


def _first_steps(solution: Solution, count: int) -> Solution:
    """The steps that are kept, numbered as in the whole horizon, and free of their model."""
    first, broken, duals = solution.schedule.first, solution.gave_way, solution.duals
    if broken is not None:
        broken = broken[broken["step"] < count].assign(step=lambda table: table["step"] + first)
    return replace(
        solution,
        schedule=solution.schedule.part(slice(0, count)),
        states=solution.states[:count],
        objective_by_step=solution.objective_by_step[:count],
        prices=None if solution.prices is None else solution.prices[:count],
        energy={name: kwh[:count] for name, kwh in solution.energy.items()},
        gave_way=broken if broken is not None and len(broken) else None,
        duals=duals and [(*row[:2], row[2] + first, *row[3:]) for row in duals if row[2] < count],
        judge=None,
    )


def _joined(problem: Problem, parts: list[Solution]) -> Solution:
    """The parts as one solution over the whole horizon."""

    def every(name: str) -> list:
        """One field of all the parts, or nothing if any lacks it."""
        values = [getattr(part, name) for part in parts]
        return [] if any(value is None for value in values) else values

    schedule, real = joined_schedules([part.schedule for part in parts]), problem.real
    whole = replace(
        parts[0],
        schedule=schedule,
        states=[state for part in parts for state in part.states],
        iterations=sum(every("iterations")) or None,
        refinements=max(every("refinements"), default=None),
        rank_ratio=max(every("rank_ratio"), default=None),
    )
    if not problem.objective:
        return whole
    broken = [part.gave_way for part in parts if part.gave_way is not None]
    unproven = next((part.unproven for part in parts if part.unproven), "")
    return replace(
        whole,
        objective=sum(sum(part.objective_by_step) for part in parts)
        + float(over_all_steps(Numbers(real, whole.states, {}), real, len(schedule))),
        judge=lambda exact: Verdict(measure(replace(real, schedule=schedule), exact, {})),
        prices=np.concatenate(every("prices")) if every("prices") else None,
        duals=[row for rows in every("duals") for row in rows] if every("duals") else None,
        degenerate=any(every("degenerate")),
        energy={name: np.concatenate([one.energy[name] for one in parts]) for name in whole.energy},
        gave_way=_worst_first(pd.concat(broken)) if broken else None,
        unproven=unproven and f"in some of the steps, {unproven}",
        gap=sum(every("gap")),
        bound=sum(every("bound")) if every("bound") and not _is_coupled(problem) else None,
        in_windows=_is_coupled(problem),
    )


def _worst_first(broken: pd.DataFrame) -> pd.DataFrame:
    return broken.iloc[np.argsort(-shares(broken))].reset_index(drop=True)
