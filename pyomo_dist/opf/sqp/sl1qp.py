"""Fletcher's Sl1QP: trust-region SQP on the exact l1 penalty function.

See J. Nocedal and S. Wright, Numerical Optimization, 2nd edition, section 18.5. Each round solves
the power flow, and then one convex subproblem in the decisions alone. A step is accepted only if it
lowers the merit function: the objective plus a penalty on the total violation.

A good step along a curved limit breaks that limit a little (the Maratos effect). So a step that the
Lagrangian speaks for is kept on trial while the next rounds correct it, and all are undone if the
merit has not fallen by then. That is the watchdog of Chamberlain and others, in section 15.6.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...backends.settings import OUT_OF_TIME, STOPS, Settings
from ...circuit.circuit import Array
from ...circuit.limits import describe
from ...errors import NotConverged
from ..elastic import PRECISION
from .space import OWN_ROWS, Point, Space
from .subproblem import NOTHING, Step, Subproblem, TrustRegion
from .working_set import WorkingSet

MOST_ROUNDS = 80
MOST_COLLAPSES = 6  # the steps that may end in voltage collapse, which no subproblem foresees
CORRECTIONS, REPRIEVE = 12, 4  # the rounds for which a step may be on trial, and those beyond
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75  # shares of the gain that the subproblem promised
TELLING = 0.05  # the share of a step's change that the diagonal must explain, to be judged by it
FIRST_PENALTY = 30.0  # on a violation, with the objective's range as 1; a low one solves quicker
FAR = 1e3  # a trust region that reaches the devices' own limits from anywhere
DRIFT = 30  # the tolerances of objective, within which a step is no longer about that
ROUGH = 0.03  # the unforeseen violation above which a round leaves out slight sensitivities
GAIN = 2e-6  # the share of the objective that a round must promise
SLIGHT = 1e-4  # the share of the least violation that may be left, as it can cost much objective
AT_THE_NOSE = "stopped near voltage collapse"
NO_STEP = "could not solve a subproblem"


def least_gain(objective: Array) -> Array:
    """What a round must promise to be worth taking, for an objective whose range is about 1."""
    return GAIN * abs(objective) + 1e-8


@dataclass(frozen=True)
class Iterate:
    """A point, with the working sets and the multipliers that go with it."""

    point: Point
    sets: list[WorkingSet]  # by step
    weights: Array  # the Lagrangian's, on the model's rows; the objective's is the last
    penalty: float = FIRST_PENALTY
    stopped: str = ""  # why a descent ended here before it had settled, if it did

    def updated(self) -> "Iterate":
        """With the working sets brought up to its point."""
        pairs = zip(self.sets, self.point.excess)
        return replace(self, sets=[one.updated(excess, self.penalty) for one, excess in pairs])

    def with_duals(self, step: Step) -> "Iterate":
        """With a subproblem's multipliers."""
        pairs = zip(self.sets, step.limit_duals)
        sets = [replace(one, duals=duals[:-1], rest_dual=duals[-1]) for one, duals in pairs]
        return replace(self, sets=sets, weights=step.row_weights)


@dataclass(frozen=True)
class _Anchor:
    """The last point that was accepted, and the step from it that is on trial."""

    iterate: Iterate
    step: Step
    round: int
    shortfall: float = np.inf  # the least by which the trial's merit has been above this point's
    reprieve: int = 0  # the round until which it may go on, as that shortfall has just halved


class Sl1QP:
    """The method on one space. It counts its rounds over all its descents."""

    def __init__(self, space: Space, settings: Settings, say: Callable[[str], None]) -> None:
        self.space, self.settings, self._say = space, settings, say
        self._stiffness = 1.0  # a factor on the diagonal of the curvature
        self._is_rough = True
        self._least = 0.0  # the violation that the last step expected to leave
        self.rounds, self._collapses, self._started = 0, 0, time.perf_counter()

    @property
    def is_late(self) -> bool:
        """Whether the user's time limit has passed."""
        limit = self.settings.time_limit
        return limit is not None and time.perf_counter() - self._started > limit

    def subproblem(self, at: Iterate, radius: float = 1.0, reach: float = np.inf) -> Subproblem:
        """The convex model there. Taps may move by `reach` steps."""
        region = TrustRegion(radius, reach, self._is_rough)
        return Subproblem(
            self.space, at.point, at.sets, at.weights, at.penalty, self._stiffness, region
        )

    def merit(self, point: Point, penalty: float) -> float:
        """The exact penalty function."""
        violation = point.violation + OWN_ROWS * self.space.row_violation(point)
        return self.space.scale * point.rows[-1] + penalty * violation

    def tolerance(self, point: Point) -> float:
        """The least gain in the scaled objective that is worth a round."""
        return float(least_gain(self.space.scale * (point.rows[-1] + self.space.constant)))

    def descend(self, start: Iterate) -> Iterate | None:
        """The local optimum with the start's integers, or the best point if it must stop early.

        None if no point keeps the devices' own limits. Raises NotConverged.
        """
        here, radius, best, self._collapses = start, 1.0, start, 0
        choice = start.point.x[self.space.matrices.integer].round()
        anchor: _Anchor | None = None
        for _ in range(MOST_ROUNDS):
            here, is_inside = here.updated(), self.space.is_inside(here.point)
            if (step := self._step(here, radius, choice, is_inside)) is None:
                return replace(best, stopped=NO_STEP) if is_inside else None
            here = here.with_duals(step)
            is_settled = is_inside and self._is_settled(here.point, step)
            if (penalty := _steered(here.penalty, step, radius, is_settled)) > here.penalty:
                here, anchor = replace(here, penalty=penalty), None
            elif is_settled and (anchor is None or self._gain(anchor, here.point) > -ACCEPTED):
                return replace(here, stopped="")
            if self.space.holds(here.point) and not self._beats(best.point, here.point):
                best = here
            if self.is_late:
                return replace(best, stopped="; ".join(STOPS[OUT_OF_TIME]))
            if self._collapses >= MOST_COLLAPSES and (
                self.space.holds(best.point) or not is_inside
            ):
                return replace(best, stopped=AT_THE_NOSE)
            if is_inside:
                anchor, before = anchor or _Anchor(here, step, self.rounds), here.point
                here, anchor, radius = self._judged(here, anchor, step, radius)
                if anchor is None and here.point is not before and self._is_restored(here, step):
                    return replace(here, stopped="")
            else:  # the first step into the devices' limits has nothing to be measured against
                here = replace(here, point=self.space.toward(here.point, step.change))
                self._collapses += not self.space.is_inside(here.point)
        broken = describe(self.space.broken(here.point)) or ["the objective still moves"]
        raise NotConverged(
            "\n  ".join([f"refine did not settle in {MOST_ROUNDS} rounds:", *broken])
        )

    def _step(self, here: Iterate, radius: float, choice: Array, is_inside: bool) -> Step | None:
        """One more round's."""
        self.rounds += 1
        self._say(f"round {self.rounds}")
        step = self.subproblem(here, radius).step(choice)
        if step is None and not is_inside:
            step = self.subproblem(here, FAR).step(choice)
        if step is not None and self.settings.tee:
            self._log(here, step)
        return step

    def _beats(self, one: Point, other: Point) -> bool:
        return self.space.holds(one) and one.rows[-1] < other.rows[-1]

    def _judged(
        self, here: Iterate, anchor: _Anchor, step: Step, radius: float
    ) -> tuple[Iterate, _Anchor | None, float]:
        """Accept a step, keep it on trial, or go back. Returns also the next trust region."""
        try:
            trial = replace(here, point=self.space.point(here.point.x + step.change))
        except NotConverged:
            self._collapses += 1
        else:
            change = self._lagrangian(trial) - self._lagrangian(here)
            ratio = change / min(step.lagrangian, -1e-14)  # which curved limits do not upset
            rise = self.merit(trial.point, here.penalty) - self.merit(here.point, here.penalty)
            has_overshot = anchor.step is not step and rise > 0
            only_drifts = self._is_idle(here.point, step) and rise > -step.gain * GOOD
            if step.length and (ratio < POOR or has_overshot or only_drifts):
                radius = step.length / (4 if only_drifts else 2)
            elif ratio > GOOD and step.length > 0.9 * radius:
                radius *= 2
            self._rescale(step, error=change - step.lagrangian)
            self._least = step.violation
            on_trial = self.rounds - anchor.round
            self._is_rough &= trial.point.violation - step.violation > ROUGH
            self._is_rough &= on_trial < CORRECTIONS / 2  # to leave some that can correct it
            if self._gain(anchor, trial.point) >= ACCEPTED:
                return trial, None, radius
            would_gain = change - step.lagrangian < step.gain  # once the limits are restored
            anchor = self._reprieved(anchor, trial.point)
            has_time = on_trial < CORRECTIONS or self.rounds < anchor.reprieve
            if (would_gain or anchor.step is not step) and has_time:
                return trial, anchor, radius
        pairs = zip(anchor.iterate.sets, here.sets)
        sets = [one.including(later.chosen) for one, later in pairs]
        return replace(anchor.iterate, sets=sets), None, anchor.step.length / 4

    def _reprieved(self, anchor: _Anchor, point: Point) -> _Anchor:
        """The anchor, with some more rounds for a trial that is closing in on its merit."""
        before, penalty = anchor.iterate.point, anchor.iterate.penalty
        shortfall = self.merit(point, penalty) - self.merit(before, penalty)
        if not 0 < shortfall < anchor.shortfall / 2:
            return anchor
        return replace(anchor, shortfall=shortfall, reprieve=self.rounds + REPRIEVE)

    def _is_idle(self, point: Point, step: Step) -> bool:
        """Whether a step gains nothing to speak of.

        Giving up objective for the last millionths of a violation can go on for many rounds, and
        counts as a gain only in the first half of MOST_ROUNDS.
        """
        slight = DRIFT * self.tolerance(point)
        is_least = abs(step.violation - self._least) < SLIGHT / 10 * step.violation
        only_trades = is_least and self.rounds > MOST_ROUNDS / 2 and step.objective > 0
        return abs(step.objective) < slight or only_trades

    def _rescale(self, step: Step, error: float) -> None:
        """Oren and Luenberger's self-scaling: match the curvature that the last step has met."""
        if step.guessed > TELLING * abs(step.lagrangian):
            self._stiffness *= float(np.clip(1 + error / step.guessed, 1 / 2, 2))

    def _gain(self, anchor: _Anchor, point: Point) -> float:
        """The fall in the merit since the anchor, over what was promised, and but for rounding."""
        before, penalty = anchor.iterate.point, anchor.iterate.penalty
        noise = self.tolerance(before) / 10 + penalty * NOTHING / 10
        fall = self.merit(before, penalty) - self.merit(point, penalty)
        return (fall + noise) / (max(anchor.step.gain, 0) + noise)

    def _lagrangian(self, at: Iterate) -> float:
        weights = at.weights * np.append(~self.space.is_linear, True)
        limits = (one.weighted(excess) for one, excess in zip(at.sets, at.point.excess))
        return float(weights @ at.point.rows + sum(limits))

    def _is_settled(self, point: Point, step: Step) -> bool:
        """Whether the point is as good, and breaks as little, as the subproblem says it can."""
        if not step.gives_way:
            return abs(step.objective) <= self.tolerance(point) and self.space.holds(point)
        if step.row_violation > NOTHING:
            broken = self.space.row_violation(point)
            return abs(broken - step.row_violation) <= SLIGHT * broken
        is_least = abs(point.violation - step.violation) <= SLIGHT * step.violation + 5 * NOTHING
        no_gain = step.objective >= -10 * self.tolerance(point)
        return is_least and no_gain and self.space.rows_hold(point) and not step.cures_a_limit

    def _is_restored(self, here: Iterate, step: Step) -> bool:
        """Whether a step had nothing to gain but the limits, and the point now keeps those."""
        is_its_own = here.weights is step.row_weights  # and not one that was gone back to
        return is_its_own and not step.gives_way and self._is_settled(here.point, step)

    def _log(self, at: Iterate, step: Step) -> None:
        space, point = self.space, at.point
        print(
            f"round {self.rounds:2}: objective "
            f"{space.matrices.sense * (point.rows[-1] + space.constant):.9g}, violation "
            f"{point.violation:.6g}, {sum(len(one.chosen) for one in at.sets)} limits in the "
            f"working set, penalty {at.penalty:g}; next, a step of {step.length:.1e} to gain "
            f"{-step.objective / space.scale:.2g} at violation {step.violation:.6g}"
        )


def _steered(penalty: float, step: Step, radius: float, is_settled: bool) -> float:
    """Tenfold, if a step leaves slack that the trust region does not explain."""
    is_confined = radius < 1 and step.length > 0.9 * radius and not is_settled
    if is_confined or not step.gives_way:
        return penalty
    return min(10 * penalty, last_penalty(step.violation + step.row_violation))


def last_penalty(violation: float) -> float:
    """That at which the objective is worth a thousandth of a violation, or of one limit if less."""
    return float(np.clip(10 ** np.ceil(np.log10(1000 / violation)), 1000, round(1 / PRECISION)))
