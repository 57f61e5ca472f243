"""Saying which limits stand in the way of an answer."""

import pandas as pd

from ..circuit.limits import broken_limits, describe
from ..errors import Infeasible
from ..modelling.problem import Problem
from ..results.result import Result


def with_history(broken: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    """Broken limits, with a column that says whether each is broken at the set points too."""
    before = broken_limits(problem.limits, problem.first_flow, problem.schedule.timed)
    places = [name for name in ("step", "limit", "element", "phase") if name in broken]
    earlier = set(zip(*(before[name] for name in places)))
    now = zip(*(broken[name] for name in places))
    return broken.assign(broken_before=[place in earlier for place in now])


def require_within(nearest: Result, subject: str) -> None:
    """Raise Infeasible if limits had to give for this answer."""
    broken = nearest._solution.gave_way
    if broken is None:
        return
    count = f"{len(broken)} limits" if len(broken) > 1 else "this limit"
    lines = [f"{subject} is infeasible; at the nearest dispatch, {count} would have to give:"]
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
    lines.append("To take that dispatch as the answer, pass soft_limits=True or --soft-limits.")
    raise Infeasible("\n".join(lines), broken, nearest)
