"""What a solver is told, and what it answers."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..circuit.circuit import Array
from ..options import Options, Setting

OUT_OF_TIME, OUT_OF_WORK, CUT_SHORT = "out of time", "out of work", "cut short"
STOPS = {  # why a solver may stop early: what it did, and the remedy
    OUT_OF_TIME: ("ran out of time", "time_limit gives it longer"),
    OUT_OF_WORK: ("used up its budget of work", "with a time_limit it goes on for that long"),
    CUT_SHORT: ("stopped at a gap or a limit of its own", "see solver_options"),
}


@dataclass(frozen=True)
class Settings:
    """The user's choice of solver, with its options, its time limit in seconds and its log."""

    solver: object = None
    options: Mapping[str, Setting] = field(default_factory=dict)
    time_limit: float | None = None
    tee: bool = False
    persist: bool = True  # False for a first try, which should give up early on a hard problem
    is_soft: bool = False  # whether limits may give at a high penalty
    bound: float | None = None  # the optimum before the last rows were added, if that is proven
    effort: float = 1.0  # the share of the usual budget of work that a search may spend

    @property
    def name(self) -> str | None:
        """The solver's name or path, unless it is an object or is left to us."""
        return os.fspath(self.solver) if isinstance(self.solver, str | os.PathLike) else None


def settings_of(options: Options) -> Settings:
    """What the options tell the solver."""
    return Settings(options.solver, options.solver_options or {}, options.time_limit, options.tee)


@dataclass
class Outcome:
    """What a solver claims. Duals are the objective's slope in each row's right-hand side."""

    status: str  # optimal, infeasible, unbounded, failed, or one of STOPS with no feasible point
    message: str
    solver: str
    x: Array | None = None
    duals: Array | None = None
    iterations: int | None = None
    seconds: float = 0.0  # inside the solver
    rank_ratio: float | None = None
    bound: float | None = None  # on the objective as it is minimised, from the solver's dual
    gap: float | None = None  # how much better the objective could be, if it is not proven best
    stopped: str = ""  # which of STOPS is the reason for that
    degenerate: bool = False  # whether other duals may be just as right
    is_unique: bool = False  # whether it is known that no other point is as good
