"""From a problem to an exact operating point that is locally optimal."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...backends import convex
from ...backends.highs import own_part
from ...backends.settings import settings_of
from ...circuit.circuit import Array
from ...circuit.schedule import Schedule
from ...circuit.state import by_step
from ...errors import Infeasible, NoSolution, NotConverged, Unsupported, quietly, some
from ...formulations.base import Model
from ...modelling.builder import build_model, name_in
from ...modelling.devices import add_cuts, shedding
from ...modelling.limits import near_limits
from ...modelling.objectives import sense
from ...modelling.problem import Problem
from ...progress import showing
from ...results.solution import Solution
from ..direct import Optimiser, scratch_block
from ..elastic import PRECISION
from ..infeasibility import broken_limits
from ..models import make_plain
from ..reading import read_schedule, solution_of
from ..screening import allowances, is_hopeless
from ..timer import Timer
from .device_model import device_model
from .integers import IntegerSearch
from .pricing import with_prices
from .sl1qp import AT_THE_NOSE, FIRST_PENALTY, GAIN, Iterate, Sl1QP, last_penalty
from .space import Point, Space
from .subproblem import NOTHING
from .working_set import WorkingSet

HOPELESS = "in exact AC, no dispatch was found even without voltage limits and ratings"
START_EFFORT = 0.02  # the share of a budget that a search for integers may spend on the start
SMALL = 1000  # nodes times steps, up to which the linear model is quick enough to start from


def polished(problem: Problem, rough: Solution, timer: Timer) -> Solution:
    """An exact model's solution, or a better one that refine finds from there.

    Beside the penalty on slacks the objective is small, and on a large feeder Ipopt stops short.
    """
    if not problem.is_same_as_refined or rough.unproven or rough.objective is None:
        return rough
    allowed = allowances(problem)

    def violation(one: Solution) -> float:
        return float((by_step(one.states, problem.limits.excess) - allowed).clip(0).sum())

    theirs = violation(rough)  # which a low penalty would give up, and be slow to find again
    penalty = last_penalty(theirs) if theirs > PRECISION else FIRST_PENALTY
    with suppress(NoSolution, Unsupported):
        found = refined(problem, timer, rough.schedule, penalty)
        gain = sense(problem) * (rough.objective - (found.objective or 0))
        if violation(found) <= theirs + PRECISION and gain > 10 * GAIN * abs(rough.objective):
            solver = f"{rough.solver} and {found.solver}"
            return replace(found, solver=solver, iterations=rough.iterations)
    return rough


def refined(
    problem: Problem, timer: Timer, start: Schedule | None = None, penalty: float = FIRST_PENALTY
) -> Solution:
    """A local optimum in exact AC, at the least violation of the limits."""
    start = start or _linear_answer(problem, timer)
    with timer("build"):
        m = device_model(
            replace(problem.real, about=None, options=problem.options, effort=problem.effort)
        )
    with scratch_block(m), timer("solve"), showing() as say:
        given = replace(m.problem, schedule=_put(m, m.problem.schedule))
        allowed = allowances(given)
        solution = None
        if allowed.any() and not (problem.options.soft_limits or is_hopeless(given)):
            solution = _solved(m, given, start, 0 * allowed, penalty, say)
        if solution is None or solution.gave_way is not None:
            solution = _solved(m, given, start, allowed, penalty, say)
    return replace(solution, formulation=problem.formulation.name, is_exact=True)


def _linear_answer(problem: Problem, timer: Timer) -> Schedule | None:
    """The formulation's own dispatch, if a solver was named, or it is small and continuous."""
    is_small = len(problem.circuit.nodes) * len(problem.schedule) <= SMALL
    is_named = problem.options.solver or set(problem.options.solver_options or ()) - {"mip_rel_gap"}
    if not (is_named or (is_small and "taps" not in problem.controls)):
        return None
    options = replace(problem.options, soft_limits=True, tie_break=False)
    with (
        suppress(NoSolution, Unsupported, AttributeError),
        quietly(),
    ):
        with timer("build"):
            model = make_plain(
                build_model(replace(problem, effort=START_EFFORT), near_limits(problem))
            )
        optimiser = Optimiser(model, options, timer)
        if is_named or not optimiser.matrices.integer.any():
            return optimiser.solve().schedule
    return None


def _put(m: Model, schedule: Schedule) -> Schedule:
    """Put a schedule's outputs into the model, and return the schedule that it then has."""
    legs = m.problem.circuit.legs
    for key, outputs in zip(legs.keys[legs.passive :], -schedule.power[:, legs.passive :].T):
        for t, output in enumerate(outputs.tolist()):
            for variable, value in ((m.p_gen[key, t], output.real), (m.q_gen[key, t], output.imag)):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)
    shedding.start_at(m, schedule)
    return read_schedule(m)


def _first_point(space: Space, given: Schedule, start: Schedule | None) -> Point:
    """The linear answer; if that lies beyond collapse, the set points; or else no output."""
    *others, last = filter(None, [start, given, replace(given, power=0 * given.power)])

    def point(schedule: Schedule) -> Point:
        _put(space.model, schedule)
        return space.point(space.matrices.start().clip(space.matrices.lower, space.matrices.upper))

    for schedule in others:
        with suppress(NotConverged):
            return point(schedule)
    return point(last)


def _solved(
    m: Model,
    problem: Problem,
    start: Schedule | None,
    allowed: Array,
    penalty: float,
    say: Callable[[str], None],
) -> Solution:
    """Descend, and again after adding each lazy rule that a device turns out to break."""
    allowed = allowed - problem.margins
    space = Space(m, allowed)
    settings = own_part(replace(settings_of(problem.options), effort=problem.effort))
    method, first = Sl1QP(space, settings, say), _first_point(space, problem.schedule, start)
    sets = [WorkingSet(problem.limits, one) for one in allowed]
    best, doubt = _optimum(method, first, sets, penalty, has_choice=False)
    relaxed = best.point.rows[-1]
    while add_cuts(m):
        if starts_again := best.stopped == AT_THE_NOSE:  # a step from there would collapse
            space.load(first.x)
        method.space = Space(m, allowed)
        point = method.space.point(method.space.matrices.start())
        best, doubt = _optimum(method, point, best.sets, penalty, has_choice=not starts_again)
        if method.space.scale * (best.point.rows[-1] - relaxed) > 10 * method.tolerance(point):
            doubt = doubt or "the directions of storage are the best found, and are not proven"
    return _solution(method, problem, best, doubt)


def _optimum(
    method: Sl1QP, point: Point, sets: list[WorkingSet], penalty: float, has_choice: bool
) -> tuple[Iterate, str]:
    """The best iterate, which is left in the model, and why it may not be the optimum, if so."""
    space = method.space
    start = Iterate(point, sets, np.append(np.zeros(len(space.row_lower)), space.scale), penalty)
    if space.matrices.integer.any():
        search = IntegerSearch(method)
        best, doubt = search.run(start, has_choice), search.doubt()
    else:
        best, doubt = method.descend(start), ""
    if best is None:
        raise Infeasible(f"{HOPELESS}: a device's limits or an added constraint conflict")
    space.load(best.point.x)
    return best, doubt


def _solution(method: Sl1QP, problem: Problem, best: Iterate, doubt: str) -> Solution:
    space, point = method.space, best.point
    if best.stopped:
        if not space.holds(point):
            raise NotConverged(f"before it had a feasible point, refine {best.stopped}")
        doubt = f"refine {best.stopped}"
    sources = problem.circuit.tables["sources"].rows
    if held := [row.name for row in sources if row.vm_free]:
        doubt = (
            doubt
            or f"refine does not move the voltage of source {some(held)}, though it has vm_free"
        )
    if not space.rows_hold(point):
        excess = space.row_excess(point)[: len(space.matrices.members)]
        rows = [space.matrices.members[k] for k in np.flatnonzero(excess > NOTHING)]
        names = some(name_in(space.model, row) for row in rows) or "a bound on a variable"
        raise Infeasible(f"{HOPELESS}: an added constraint cannot be met ({names})")
    solution = solution_of(space.model, point.schedule, point.states, convex.name())
    solution = replace(solution, refinements=method.rounds, unproven=doubt)
    if (broken := broken_limits(problem, point.states)) is not None or best.stopped:
        return replace(solution, gave_way=broken)
    return with_prices(solution, space, best)
