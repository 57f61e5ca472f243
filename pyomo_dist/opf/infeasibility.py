"""Saying which limits stand in the way of an answer, and whether that is proven."""

from collections.abc import Sequence

import pandas as pd

from ..circuit.limits import describe
from ..circuit.state import State
from ..errors import Infeasible
from ..modelling.problem import Problem
from ..results.result import Result


def broken_limits(problem: Problem, states: Sequence[State]) -> pd.DataFrame | None:
    """Those that some states break, if any, and whether each is broken at the set points too."""
    broken = problem.limits.broken(states, problem.schedule.timed)
    if broken.empty:
        return None
    before = problem.limits.broken(problem.first_flow, problem.schedule.timed)
    places = [name for name in ("step", "limit", "element", "phase") if name in broken]
    earlier = set(zip(*(before[name] for name in places)))
    now = zip(*(broken[name] for name in places))
    return broken.assign(broken_before=[place in earlier for place in now])


def require_within(nearest: Result, subject: str) -> None:
    """Raise Infeasible if limits had to give for this answer."""
    broken, doubt = nearest._solution.gave_way, nearest._solution.infeasibility_doubt
    if broken is None:
        return
    count = f"{len(broken)} limits" if len(broken) > 1 else "this limit"
    verdict = "is infeasible as far as a search could tell" if doubt else "is infeasible"
    lines = [f"{subject} {verdict}; at the nearest dispatch, {count} would have to give:"]
    lines += [f"  {line}" for line in describe(broken)]
    old = broken[broken["broken_before"]]
    if len(old) == len(broken):
        they = "All were" if len(old) > 1 else "It was"
        lines.append(f"{they} broken before the study, at the set points.")
    elif len(old):
        lines.append(f"Of them, {len(old)} were broken before the study, at the set points:")
        lines += [f"  {line}" for line in describe(old, 3)]
    else:
        lines.append("None was broken before the study, at the set points.")
    lines += [f"That is not proven, since {doubt}."] * bool(doubt)
    lines.append("To take that dispatch as the answer, pass soft_limits=True or --soft-limits.")
    raise Infeasible("\n".join(lines), broken, nearest, proven=not doubt)
