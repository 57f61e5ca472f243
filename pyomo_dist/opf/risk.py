"""A joint chance constraint, met by a margin on each limit.

A plan is replayed in each scenario's exact power flow. Each limit is tightened by a quantile of how
far the scenarios take it beyond the plan's own value, and the problem is solved again (L. Roald and
G. Andersson, "Chance-Constrained AC Optimal Power Flow: Reformulations and Efficient Algorithms",
IEEE Transactions on Power Systems 33(3), 2018). All the limits take the same quantile: the lowest
at which few enough scenarios break any of them.
"""

from dataclasses import replace
from math import ceil, floor, log

import numpy as np
from scipy.special import bdtr

from ..circuit.circuit import Array
from ..circuit.islands import grid_forming
from ..circuit.limits import TOLERANCE
from ..errors import Infeasible, Unsupported
from ..modelling.objectives import sense
from ..modelling.problem import Problem
from ..results.risk import CONFIDENCE, Risk
from ..results.solution import Solution
from .check import checked
from .replaying import Replayer
from .strategy import Strategy
from .timer import Timer

HELD_OUT = 1 / 3  # of the scenarios
MOST_ROUNDS = 12
CLOSE = 0.85  # the share of the allowed scenarios that break, unless a plan is too cautious


def solve_at_risk(problem: Problem, solve: Strategy) -> Solution:
    """The best plan that breaks a limit in at most the share of scenarios that is asked."""
    if (
        problem.is_switching
        or problem.options.local_controls
        or problem.circuit.derived(grid_forming)
    ):
        raise Unsupported("a risk cannot go with switches as controls, islands or local_controls")
    risk, first = float(problem.options.risk or 0), solve(problem)
    if first.gave_way is not None and not problem.options.soft_limits:
        return first
    replayer = Replayer(problem, first.circuit)
    order = np.random.default_rng(0).permutation(replayer.count)
    held_out, shaping = np.split(order, [floor(HELD_OUT * replayer.count)])
    allowed, notes = _allowed(len(shaping), risk)
    plan, broken = _with_margins(problem, solve, replayer, first, shaping, allowed)
    measured = int(replayer.replay(plan, held_out).breaks.sum())
    is_tightened = broken <= allowed and broken + measured > floor(risk * replayer.count)
    if is_tightened:
        allowed = _allowed(replayer.count, risk)[0]
        plan, broken = _with_margins(problem, solve, replayer, plan, order, allowed)
    cost = sense(problem) * ((plan.objective or 0) - (first.objective or 0))
    found = Risk(risk, measured, len(held_out), cost, is_tightened)
    plan = replace(plan, risk=found, notes=plan.notes + notes, bound=None)
    if broken <= allowed:
        return plan
    shaped = replayer.count if is_tightened else len(shaping)
    failure = (
        f"no plan was found with a risk of {risk:.3g}: the nearest breaks a limit in {broken} of "
        f"{shaped} scenarios, most often {replayer.commonest(plan)}"
    )
    plan = replace(plan, unproven=failure)
    if problem.options.soft_limits:
        return plan
    remedy = "To take it as the answer, pass soft_limits=True or --soft-limits."
    raise Infeasible(f"{failure}. {remedy}", nearest=checked(plan, Timer()))


def _allowed(count: int, risk: float) -> tuple[int, tuple[str, ...]]:
    """How many of some scenarios may break, if the true risk is to be as asked with confidence."""
    allowed = int((bdtr(np.arange(count), count, risk) <= 1 - CONFIDENCE).sum()) - 1
    if allowed >= 0 or not risk:
        return max(allowed, 0), ()
    needed = ceil(log(1 - CONFIDENCE) / log(1 - risk) / (1 - HELD_OUT))
    return 0, (
        f"there are too few scenarios to show a risk of {risk:.3g}, which takes {needed}; the plan "
        "keeps all that shaped it, and its true risk may be higher",
    )


def _with_margins(
    problem: Problem,
    solve: Strategy,
    replayer: Replayer,
    plan: Solution,
    chosen: Array,
    allowed: int,
) -> tuple[Solution, int]:
    """From a plan, one that breaks at most so many of some scenarios; and how many it breaks."""
    margins, aim, tried = np.zeros_like(problem.margins), allowed, []
    for _ in range(MOST_ROUNDS):
        replay = replayer.replay(plan, chosen)
        broken = int(replay.breaks.sum())
        tried.append(
            (max(broken - allowed, 0), sense(problem) * (plan.objective or 0), broken, plan)
        )
        if broken <= allowed and (broken >= floor(CLOSE * allowed) or not margins.any()):
            break
        if len(tried) > 2 and broken > allowed:  # the margins' own change has carried some over
            aim = max(aim - 1, 0)
        before, margins = margins, replay.margins(margins, aim)
        if abs(margins - before).max() < TOLERANCE / 10:
            break
        tighter = replace(problem, schedule=replace(problem.schedule, margin=margins))
        plan = solve(tighter)
    *_, broken, plan = min(tried, key=lambda one: one[:2])
    return plan, broken
