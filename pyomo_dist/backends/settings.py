"""What a solver is told, and what it answers."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
OUT_OF_TIME = "out of time"


@dataclass(frozen=True)
class Settings:
    """The user's choice of solver, with its options, its time limit in seconds and its log."""

    solver: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    tee: bool = False
    persist: bool = True  # False for a first try, which should give up early on a hard problem
    is_soft: bool = False  # whether limits may give at a high price

    @property
    def name(self) -> str | None:
        """The solver's name or path, unless it is an object or is left to us."""
        return os.fspath(self.solver) if isinstance(self.solver, str | os.PathLike) else None


@dataclass
class Outcome:
    """What a solver claims. Duals are the objective's slope in each row's right-hand side."""

    status: str  # optimal, infeasible, unbounded, failed, or OUT_OF_TIME with no feasible point
    message: str
    solver: str
    x: Array | None = None
    duals: Array | None = None
    iterations: int | None = None
    seconds: float = 0.0  # inside the solver
    rank_ratio: float | None = None
    gap: float | None = None  # how much better the objective could be, if it is not proven best
    stopped: bool = False  # whether that is because time ran out
    degenerate: bool = False  # whether other duals may be just as right
