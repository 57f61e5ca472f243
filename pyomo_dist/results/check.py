"""A dispatch replayed in exact AC."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, NEUTRAL_BELOW_PU, Array
from ..circuit.limits import COLUMNS, describe
from ..circuit.state import State, paired_blocks, times
from ..errors import some
from ..progress import on_threads
from .islands import overloads
from .solution import Judgement, Solution
from .tables import balance, with_times


@dataclass(frozen=True)
class Check:
    """How an answer compares with the exact power flow of the same dispatch.

    Errors are the largest over all buses, phases and steps. Voltages are compared line to ground,
    but line to line where a section has no earth. If the exact power flow has no solution,
    `converged` is False and the numbers are None.
    """

    converged: bool
    violations: pd.DataFrame = field(repr=False)
    """Each limit that is broken, worst first: limit, element, phase, value, bound, excess."""
    max_vm_error_pu: float | None = None
    max_va_error_deg: float | None = None
    max_flow_error_kva: float | None = None
    objective: float | None = None
    """The objective that the dispatch really achieves, if exact AC has all that it needs."""
    import_kw: float | None = None
    losses_kw: float | None = None
    edited: tuple[str, ...] = ()
    """The network's equations that were changed in the model. The replay cannot follow those."""
    notes: tuple[str, ...] = ()
    """Which of your own constraints could not be checked."""
    risk: float | None = None
    """With `scenarios`, the share that breaks a limit, of those that did not shape the plan."""

    @property
    def holds(self) -> bool:
        """Whether the dispatch has an exact solution that breaks no limit or rule of yours."""
        return self.converged and self.violations.empty and not self.edited

    def as_dict(self) -> dict[str, Any]:
        """Plain values, for JSON."""
        plain = {one.name: getattr(self, one.name) for one in fields(self)}
        broken = self.violations.astype({"time": str} if "time" in self.violations else {})
        return plain | {"violations": broken.to_dict("records")}

    def __str__(self) -> str:
        if not self.converged:
            return "in exact AC this dispatch has no solution: the voltage collapses"
        count = len(self.violations)
        verdict = (
            f"{count} limit{'s are' if count > 1 else ' is'} broken:"
            if count
            else "no limit is broken"
        )
        if self.max_vm_error_pu:
            angle = (
                "" if self.max_va_error_deg is None else f", {self.max_va_error_deg:.2g} degrees"
            )
            errors = f"{self.max_vm_error_pu:.2g} pu{angle} and {self.max_flow_error_kva:.3g} kVA"
            verdict = f"off by at most {errors}; {verdict}"
        lines = [f"in exact AC: {verdict}", *describe(self.violations), *self.notes]
        if self.edited:
            lines.append(
                f"the check is of the network as it was built, and cannot follow the edits to "
                f"{some(self.edited)}; add a device with inject(), or change p_rated and q_rated"
            )
        return "\n  ".join(lines)


def check_of(solution: Solution, exact: Solution | None, verdict: Judgement) -> Check:
    """Compare a solution with its replay, which is None if that has no solution."""
    violations = solution.limits.broken(exact.states if exact else [], solution.schedule.timed)
    if exact is None:
        return Check(False, violations)
    if others := [*overloads(exact), *verdict.broken]:
        own = pd.DataFrame(others, columns=COLUMNS)[violations.columns]
        violations = pd.concat([violations, own], ignore_index=True) if len(violations) else own
    violations = with_times(violations, solution) if solution.schedule.timed else violations
    errors = [0.0] * 3
    if solution.states is not exact.states:
        errors = (
            errors_by_step(solution.states, exact.states, solution.threads).max(axis=0).tolist()
        )
    return Check(
        converged=True,
        violations=violations,
        max_vm_error_pu=errors[0],
        max_va_error_deg=errors[1] if solution.has_angles else None,
        max_flow_error_kva=errors[2],
        objective=exact.objective,
        import_kw=mean_of(exact, "import_kw"),
        losses_kw=mean_of(exact, "losses_kw"),
        edited=tuple(verdict.edited),
        notes=tuple(verdict.notes),
        risk=solution.risk.measured if solution.risk else None,
    )


def mean_of(solution: Solution, column: str) -> float:
    """The mean over time of one of the totals."""
    return float(np.average(balance(solution)[column], weights=solution.schedule.duration))


def errors_by_step(
    states: Sequence[State], exact: Sequence[State], threads: int | None = 1
) -> Array:
    """A row for each step, with the largest errors in pu, in degrees and in kVA."""
    pairs = list(paired_blocks(states, exact))
    return np.concatenate(on_threads("block checked", lambda pair: _errors(*pair), pairs, threads))


def _errors(block: State, exact: State) -> Array:
    circuit = exact.circuit
    magnitudes = np.hstack(
        [
            block.probe_vm - exact.probe_vm,
            (abs(block.voltage) - abs(exact.voltage))[:, circuit.floating < 0],
        ]
    )
    ours, true = (times(circuit.probes.incidence, one.voltage) for one in (block, exact))
    angles = np.angle(ours * true.conj(), deg=True) * (abs(true) > NEUTRAL_BELOW_PU)
    flows = BASE_KVA * (block.terminal_power() - exact.terminal_power())
    return np.column_stack([abs(part).max(axis=1) for part in (magnitudes, angles, flows)])
