"""The search for the best radial state.

If the states are few, each is tried, and the answer is proven. Otherwise a mixed-integer model
gives a start, an estimate of the losses looks further afield, and branch exchange finishes: it
tries the states that are one move away, until none is better.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...backends.mip.budget import Budget
from ...backends.settings import STOPS, settings_of
from ...circuit.assembly import circuit_of
from ...errors import (
    Collapse,
    Infeasible,
    InputError,
    NoSolution,
    Unsupported,
    quietly,
)
from ...modelling.problem import Problem
from ...progress import showing, without_blas_threads
from ...results.solution import Solution
from ..strategy import Strategy
from .estimate import LossEstimate
from .sections import Closed, Fed
from .start import MODEL_SHARE, mixed_integer_start
from .states import States
from .trials import Trial, in_state, trial_of

SHORTLIST = 8  # of the estimate's best states, which are tried exactly
SAFETY = 3  # a factor on the estimate's largest error
FLOW_WORK, SOLVE_WORK = 300, 3000  # of a trial, for each node and step
MODEL_WORK = 300_000  # of building the mixed-integer model and solving its relaxations
USUAL_ROUNDS = 4  # of refine, for which that is the work
LEAST_NODES = 300  # what a trial costs beside those


class Candidate(NamedTuple):
    """A state, after what is known of it before it is tried."""

    lost: float  # what its dead sections add to the objective
    losses: float  # the estimate's
    actions: int
    fed: Fed


def solve_with_switches(problem: Problem, solve: Strategy) -> Solution:
    """The solution in the best state found. `solve` is for a problem whose switches are set."""
    with quietly():
        states = States(problem, circuit_of(problem.network))
    if "switches" in problem.controls and not any(
        problem.circuit.stated["switches"].columns["operable"]
    ):
        raise InputError(
            "the case has no operable switches; transforms.switchable_lines makes some"
        )
    with showing() as say, without_blas_threads():
        search = _Search(problem, states, solve, say)
        best = search.run()
    solution, doubt = best.solution or solve(in_state(problem, states, best.fed)), search.doubt()
    return replace(
        solution,
        switching=states.actions(best.fed),
        bound=None if search.bound is None else min(search.bound, solution.objective or 0),
        gap=0.0 if doubt else solution.gap,
        unproven=doubt or solution.unproven,
        infeasibility_doubt="not every state of the switches was ruled out"
        if doubt or not search.is_infeasibility_proven
        else solution.infeasibility_doubt,
    )


class _Search:
    """The states that were tried so far, and the best of them."""

    def __init__(
        self, problem: Problem, states: States, solve: Strategy, say: Callable[[str], None]
    ) -> None:
        self._problem, self._states, self._solve, self._say = problem, states, solve, say
        self._budget = Budget(settings_of(problem.options))
        self._estimate = LossEstimate(states, self._budget)
        self._tried: dict[Closed, Trial | None] = {}  # without their solutions
        self._errors: list[Exception] = []
        self._best: Trial | None = None
        self._is_proven = self._ran_out = False
        self.bound: float | None = None
        self.is_infeasibility_proven = True  # in each state that was tried and breaks a limit

    def run(self) -> Trial:
        """Raises what the first state raised, if none has an answer."""
        states = self._states
        every, is_all = states.every(lambda: self._budget.lasts(0.1))
        if not every and is_all:
            raise Infeasible(
                "no state of the operable switches is radial and feeds all that is live",
                proven=True,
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
        is_sure = all(isinstance(error, Infeasible | Collapse) for error in self._errors)
        if self._is_proven and is_sure:
            return ""
        text = f"these switch states are the best of {len(self._tried)} tried, and are not proven"
        if self.bound is not None:
            text += (
                f"; in the mixed-integer model, which is linearised, none beats {self.bound:z.6g}"
            )
        if not is_sure:
            text += f"; one could not be solved: {str(self._errors[-1]).splitlines()[0]}"
        return text + ("; the search " + "; ".join(STOPS[self._budget.ending])) * self._ran_out

    def _explore(self, first: Fed | None) -> None:
        size = len(self._problem.circuit.nodes) * len(self._problem.schedule)
        fits = self._budget.lasts(0.6) and self._budget.has_time_for(size * MODEL_WORK)
        # From a state that holds, exchanges can do without the model, whose root node has no bound.
        holds = self._best and not self._best.violation and not self._problem.may_go_dead
        fits &= not holds or self._budget.affords(2 * size * MODEL_WORK)
        starts = self._starts() if fits or not self._best else []
        if self._best and self._estimate.fits and not self._is_at_floor():
            self._say("estimating losses")
            self._estimate.hold(self._best.heaviest)
            found = self._estimate.local_optima(self._best.fed, share=0.7)
            self._try_all(found[:SHORTLIST], share=1)
        for start in starts:  # one that breaks a limit may be a move away from the best of all
            if (trial := self._try(start)) is None or trial.violation:
                self._exchange(start)
        if here := self._best.fed if self._best else first:
            self._exchange(here)

    def _starts(self) -> list[Fed]:
        """The model's best state; and if that breaks a limit, its best with heavier currents."""
        self._say("the mixed-integer model")
        left = self._budget.seconds_left
        seconds = None if left is None else MODEL_SHARE * left
        start, self.bound = mixed_integer_start(self._problem, self._states, seconds)
        trial = start and self._try(start)
        if not (start and trial and trial.violation and self._budget.lasts(0.5)):
            return [start] if start else []
        sag = float(np.quantile(trial.heaviest.probe_vm, 0.25))
        other = (
            mixed_integer_start(self._problem, self._states, seconds, sag)[0] if sag < 1 else None
        )
        return [other, start] if other else [start]

    def _exchange(self, fed: Fed) -> None:
        """Move to the first neighbour that is better, until none is."""
        here = self._try(fed)
        while self._may_go_on():
            for other in self._worth_trying(fed, here):
                if not self._may_go_on():
                    return
                trial = self._try(other)
                if trial and self._beats(here, trial.violation, trial.objective, trial.actions):
                    fed, here = other, trial
                    break
            else:
                return

    def _worth_trying(self, fed: Fed, here: Trial | None) -> Iterator[Fed]:
        """A state's neighbours, the most promising first, and each after the last was tried.

        For the least losses, they end where the estimate's errors so far could hide no gain.
        """
        ranked, errors = self._in_order(list(self._states.neighbours(fed))), list[float]()
        only_losses = all(
            one.term == "losses" and one.weight > 0 for one in self._problem.objective
        )
        scale = 0.0  # from the estimate to the objective, if it is an estimate of that
        if here and not here.violation and only_losses and self._estimate.fits:
            scale = here.objective / (self._estimate.losses([frozenset(fed.ties)])[0] or np.inf)
        for lost, guess, actions, other in ranked:
            if self._states.has_floor and not self._beats(here, 0, lost, actions):
                continue
            error = SAFETY * max(errors) if len(errors) >= SHORTLIST else np.inf
            if here and scale * guess - error > here.objective:
                return
            yield other
            if scale and (trial := self._try(other)):
                errors.append(abs(scale * guess - trial.objective))

    def _may_go_on(self) -> bool:
        self._ran_out |= bool(self._best) and not self._budget.lasts()
        return not self._ran_out

    def _try_all(self, candidates: list[Fed], share: float) -> bool:
        """Try those that could beat the best. False if that share of the time ran out."""
        for lost, _, actions, fed in self._in_order(candidates):
            if self._states.has_floor and not self._beats(self._best, 0, lost, actions):
                continue
            if (
                self._best
                and frozenset(fed.ties) not in self._tried
                and not self._budget.lasts(share)
            ):
                self._ran_out |= share == 1
                return False
            self._try(fed)
        return True

    def _in_order(self, candidates: list[Fed]) -> list[Candidate]:
        """The most promising first."""
        states, guesses = self._states, np.zeros(len(candidates))
        only_sheds = all(part.term == "shedding" for part in self._problem.objective)
        if self._best and self._estimate.fits and not only_sheds:
            self._estimate.hold(self._best.heaviest)
            guesses = self._estimate.losses([frozenset(fed.ties) for fed in candidates])
        found = (
            Candidate(round(states.lost(fed), 6), guess, len(states.actions(fed)), fed)
            for fed, guess in zip(candidates, guesses)
        )
        return sorted(found, key=lambda one: one[:3])

    def _try(self, fed: Fed) -> Trial | None:
        """A state's merits, if it has an answer. It has none if `extend` needs what is dead."""
        if (key := frozenset(fed.ties)) in self._tried:
            return self._tried[key]
        self._tried[key] = None
        self._say(f"switch state {len(self._tried)}")
        problem, left = self._problem, self._budget.seconds_left
        if self._best and problem.options.time_limit is not None:
            problem = replace(problem, options=replace(problem.options, time_limit=left))
        size = len(problem.circuit.nodes) * len(problem.schedule) + LEAST_NODES
        self._budget.spend(size * FLOW_WORK)
        try:
            with quietly(), PauseGC():  # a circuit is many small objects, and none is garbage
                trial = trial_of(problem, self._states, fed, self._solve)
        except (NoSolution, InputError, KeyError) as error:
            if isinstance(error, KeyError):
                if not problem.has_own_parts:
                    raise
                error = Unsupported(f"your function failed in a state of the switches: {error}")
            self._errors.append(error)
            return None
        if trial.solution:
            self._budget.spend(
                size * SOLVE_WORK * max((trial.solution.refinements or 0) / USUAL_ROUNDS, 1)
            )
            self.is_infeasibility_proven &= not trial.solution.infeasibility_doubt
        self._tried[key] = replace(trial, solution=None)
        if self._beats(self._best, trial.violation, trial.objective, trial.actions):
            self._best = trial
        return trial

    def _beats(self, other: Trial | None, violation: float, objective: float, actions: int) -> bool:
        """The least violation wins, then the objective, and then the fewest actions."""
        if other is None:
            return True
        if abs(violation - other.violation) > 1e-6:
            return violation < other.violation
        if abs(objective - other.objective) > self._tolerance(other):
            return objective < other.objective
        return actions < other.actions

    def _tolerance(self, best: Trial) -> float:
        return 1e-6 * abs(best.objective) + 1e-4 * self._problem.may_go_dead

    def _is_at_floor(self) -> bool:
        """Whether the best loses nothing, and the objective cannot be less."""
        best = self._best
        is_zero = (
            best is not None and not best.violation and best.objective <= self._tolerance(best)
        )
        return self._states.has_floor and is_zero
