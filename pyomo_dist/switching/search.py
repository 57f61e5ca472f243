"""The search for the best radial state.

If the states are few, each is tried, and the answer is proven. Otherwise a mixed-integer model
gives a start, an estimate of the losses looks further afield, and branch exchange finishes: it
tries each state that is one move away, until none is better.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np

from ..backends import integers
from ..circuit.assembly import circuit_of
from ..errors import CaseWarning, Infeasible, InputError, NoSolution, Unsupported
from ..modelling.problem import Problem
from ..progress import showing
from ..results.result import Result
from ..solving.optimiser import settings_of
from .estimate import LossEstimate
from .sections import Closed, Fed
from .start import mixed_integer_start
from .states import States
from .trials import Solve, Trial, in_state, trial_of

MODEL_SHARE = 0.2  # of the time, for the mixed-integer model
SHORTLIST = 8  # of the estimate's best states, which are tried exactly


def answer_with_switches(problem: Problem, solve: Solve) -> Result:
    """The answer in the best state found. `solve` answers a problem whose switches are set."""
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        states = States(problem, circuit_of(problem.network))
    if "switches" in problem.controls and all(tie.is_unit for tie in states.sections.ties):
        raise InputError(
            "the case has no operable switches; transforms.switchable_lines makes some"
        )
    with showing() as say:
        search = _Search(problem, states, solve, say)
        best = search.run()
    result = best.result or solve(in_state(problem, states, best.fed))
    bound = None if search.bound is None else min(search.bound, result.objective or 0)
    return result._amended(
        switching=states.actions(best.fed),
        bound=bound,
        gap=0.0 if search.doubt() else result._solution.gap,
        unproven=search.doubt() or result._solution.unproven,
    )


class _Search:
    def __init__(
        self, problem: Problem, states: States, solve: Solve, say: Callable[[str], None]
    ) -> None:
        self._problem, self._states, self._solve, self._say = problem, states, solve, say
        self._seconds = integers.seconds(settings_of(problem.options))
        self._started = time.perf_counter()
        self._estimate = LossEstimate(states)
        self._tried: set[Closed] = set()
        self._errors: list[Exception] = []
        self._best: Trial | None = None
        self._is_proven = self._ran_out = False
        self.bound: float | None = None

    def run(self) -> Trial:
        """Raises what the first state raised, if none has an answer."""
        states = self._states
        every, is_all = states.every()
        if not every and is_all:
            raise Infeasible(
                "no state of the operable switches is radial and feeds all that is live"
            )
        first = states.allowed(states.present) or (every[0] if every else None)
        if first:
            self._try(first)
        self._is_proven = is_all and self._try_all(every, share=0.5)
        if not self._is_proven:
            self._explore(first)
            self._is_proven = self._try_all(every, share=1) if is_all else self._is_at_floor()
        if self._best is None:
            raise self._errors[0] if self._errors else NoSolution("no radial state was found")
        return self._best

    def doubt(self) -> str:
        """Why the best state may not be the best there is, if so."""
        is_sure = all(
            isinstance(error, Infeasible) or "collapses" in str(error) for error in self._errors
        )
        if self._is_proven and is_sure:
            return ""
        text = f"these switch states are the best of {len(self._tried)} tried, and are not proven"
        if self.bound is not None:
            text += (
                f"; in the mixed-integer model, which is linearised, none beats {self.bound:.6g}"
            )
        if not is_sure:
            text += f"; one could not be solved: {str(self._errors[-1]).splitlines()[0]}"
        return text + "; time_limit gives the search longer" * self._ran_out

    def _has_time(self, share: float = 1) -> bool:
        return time.perf_counter() - self._started < share * self._seconds

    def _explore(self, first: Fed | None) -> None:
        states = self._states
        self._say("the mixed-integer model")
        start, self.bound = mixed_integer_start(self._problem, states, MODEL_SHARE * self._seconds)
        if start:
            self._try(start)
        if self._best and self._estimate.fits and not self._is_at_floor():
            self._say("estimating losses")
            self._estimate.hold(self._best.heaviest)
            found = self._estimate.local_optima(self._best.fed, lambda: self._has_time(0.7))
            self._try_all(found[:SHORTLIST], share=1)
        here = self._best.fed if self._best else start or first
        while here:
            self._ran_out = not self._try_all(list(states.neighbours(here)), 1, until_better=True)
            here = (
                self._best.fed
                if self._best and self._best.fed is not here and not self._ran_out
                else None
            )

    def _try_all(self, candidates: list[Fed], share: float, until_better: bool = False) -> bool:
        """Try states, the most promising first. False if time ran out."""
        states, before = self._states, self._best
        guesses = np.zeros(len(candidates))
        only_sheds = all(part.term == "shedding" for part in self._problem.objective)
        if before and self._estimate.fits and not only_sheds:
            self._estimate.hold(before.heaviest)
            guesses = self._estimate.losses([frozenset(fed.ties) for fed in candidates])
        keys = [
            (round(states.lost(fed), 6), guess, len(states.actions(fed)))
            for fed, guess in zip(candidates, guesses)
        ]
        for (lost, _, actions), fed in sorted(zip(keys, candidates), key=lambda one: one[0]):
            if frozenset(fed.ties) in self._tried:
                continue
            if states.has_floor and not self._is_better(0, lost, actions):
                continue
            if self._best and not self._has_time(share):
                return False
            self._try(fed)
            if until_better and self._best is not before:
                break
        return True

    def _try(self, fed: Fed) -> None:
        self._tried.add(frozenset(fed.ties))
        self._say(f"switch state {len(self._tried)}")
        try:
            with warnings.catch_warnings(action="ignore", category=CaseWarning):
                trial = trial_of(self._problem, self._states, fed, self._solve)
        except (NoSolution, Unsupported) as error:
            self._errors.append(error)
            return
        if self._is_better(trial.violation, trial.objective, trial.actions):
            self._best = trial

    def _is_better(self, violation: float, objective: float, actions: int) -> bool:
        """The least violation wins, then the objective, and then the fewest actions."""
        if (best := self._best) is None:
            return True
        if abs(violation - best.violation) > 1e-6:
            return violation < best.violation
        if abs(objective - best.objective) > self._tolerance(best):
            return objective < best.objective
        return actions < best.actions

    def _tolerance(self, best: Trial) -> float:
        return 1e-7 * abs(best.objective) + 1e-4 * self._problem.may_go_dead

    def _is_at_floor(self) -> bool:
        """Whether the best loses nothing, and the objective cannot be less."""
        best = self._best
        is_zero = (
            best is not None and not best.violation and best.objective <= self._tolerance(best)
        )
        return self._states.has_floor and is_zero
