"""Replaying a solution in exact AC, which makes it a Result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import ParamSpec

import numpy as np

from ..circuit.assembly import doubts_of
from ..circuit.circuit import Circuit
from ..circuit.islands import forming_units, grid_forming
from ..circuit.limits.ratings import Ratings
from ..circuit.state import State, States, blocks, by_step, projected
from ..errors import NotConverged, listening, some, warn
from ..modelling.problem import Problem
from ..modelling.registry import EXACT
from ..powerflow.local_controls import outside_their_band
from ..powerflow.steps import solve_steps
from ..results.result import Result
from ..results.solution import Solution
from .timer import Timer

P = ParamSpec("P")
JUST_OFF = "the solver's optimum does not hold in the exact power flow; try refine"
AGREEMENT_PU = 1e-4  # far above solver error, and far below the gap to another solution


def checked(solution: Solution, timer: Timer) -> Result:
    """The result with its check. An exact model must agree with the numerical power flow."""
    exact: Sequence[State] | None
    with timer("check"):
        try:
            exact = solution.states
            if not solution.is_exact:
                exact = solve_steps(solution.circuit, solution.schedule, threads=solution.threads)
        except NotConverged as problem:
            if solution.formulation == EXACT:
                raise NotConverged(
                    f"the solver's answer could not be confirmed: {problem}"
                ) from None
            warn(f"the {solution.formulation} answer does not hold in exact AC: {problem}")
            exact = None
        if solution.simplified:
            states = States(projected(one, solution.circuit) for one in blocks(solution.states))
            solution = replace(solution, states=states, simplified=False)
        solution = replace(solution, broken_before=_broken_before(solution, exact))
        result = Result(solution, exact, timer.seconds)
    error = result.check.max_vm_error_pu or 0
    may_differ = result.check.edited or solution.formulation != EXACT
    if error > AGREEMENT_PU and not may_differ:
        raise NotConverged(
            f"the solver stopped at a low-voltage solution, {error:.2g} pu from the one that the "
            "network would run at; raise v_min"
        )
    is_disproved = not (may_differ or result.check.holds or solution.gave_way is not None)
    if is_disproved and result.status == "optimal":
        return Result(replace(solution, unproven=JUST_OFF), exact, timer.seconds)
    return result


def _broken_before(solution: Solution, exact: Sequence[State] | None) -> int:
    """How many of the limits that a plan breaks are broken at the set points too."""
    problem, limits = solution.source.problem, solution.limits
    if not (exact and isinstance(problem, Problem) and problem.objective) or solution.switching:
        return 0
    is_broken = by_step(exact, lambda block: limits.excess(block) > limits.tolerance)
    if not is_broken.any():
        return 0
    return int(
        (is_broken & (replace(problem.real, about=None).first_excess > limits.tolerance)).sum()
    )


def keeping_warnings(work: Callable[P, Result]) -> Callable[P, Result]:
    """Make a function's result keep what was warned of on the way, for its summary and report."""

    @wraps(work)
    def kept(*arguments: P.args, **keywords: P.kwargs) -> Result:
        with listening() as heard:
            result = work(*arguments, **keywords)
        earlier = result._solution.circuit.derived(doubts_of)  # said when it was first assembled
        result._warnings = list(dict.fromkeys([*earlier, *result._warnings, *heard]))
        return result

    return kept


def with_warnings(result: Result) -> Result:
    """Warn of what the user should know about a result, and return it."""
    solution, replay = result._solution, result._replay
    for message in filter(None, (*solution.notes, solution.unproven, result._looseness())):
        warn(message)
    if result.check.edited:
        warn(str(result.check).splitlines()[-1].strip())
    if not solution.schedule.timed and (cars := solution.circuit.legs.elements("flexible_load")):
        warn(f"without profiles, each flexible load draws the mean of its session: {some(cars, 3)}")
    for row in forming_units(solution.circuit.stated):
        has_curve = row.volt_var or getattr(row, "volt_watt", "")
        if has_curve and row.name in solution.circuit.derived(grid_forming):
            warn(f"{row.name!r} sets the voltage of its island, so it does not follow its curves")
    is_held = not solution.schedule.taps
    if replay and is_held and (names := outside_their_band(replay.circuit, replay.states)):
        warn(
            f"regulators are held outside their band: {some(names, 3)}; to let them act, pass "
            "local_controls=True or --local-controls"
        )
    nameplates = solution.circuit.nameplates
    if replay and nameplates:
        rated = solution.circuit.derived(_nameplates)
        loading = np.max([rated.values(one).max(axis=0) for one in blocks(replay.states)], axis=0)
        worst: dict[str, float] = {}
        for i in np.argsort(-loading)[: (loading > 1 + 1e-6).sum()]:
            worst.setdefault(nameplates[i].owner[1], loading[i])
        if worst:
            named = some((f"{name} at {share:.0%}" for name, share in worst.items()), 3)
            warn(
                f"transformers with no rating are loaded beyond their nameplate kVA: {named}; "
                "transforms.nameplate_ratings makes that a limit"
            )
    return result


def _nameplates(circuit: Circuit) -> Ratings:
    return Ratings(circuit, circuit.nameplates)
