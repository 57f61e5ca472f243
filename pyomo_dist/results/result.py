"""The Result: one answer, with the same tables whichever formulation gave it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ..circuit.islands import carried, grid_forming
from ..circuit.state import State
from ..errors import InputError, quietly, warn
from ..network.network import Network
from ..readers.case_writer import write_files
from ..tables.sheets import write_csv
from ..writers.opendss import write_plan
from . import notes, tables
from .applied import applied
from .check import check_of, mean_of
from .files import DETAILS, FORMAT_VERSION, REPORT, results_folder, versions
from .solution import Judgement, Solution
from .verdict import Verdict, verdict_of

TABLES = (
    "voltages",
    "flows",
    "dispatch",
    "totals",
    "prices",
    "storage",
    "controls",
    "shed",
    "switching",
)
DETAIL_TABLES = ("service_voltages", "loads", "duals", "variables", "residuals")
LOOSE_PU = 0.005
EXACT_TABLES = ("voltages", "service_voltages", "flows", "totals")


class Result:
    """A solved power flow or OPF. With profiles, every table starts with a `step` column.

    Attributes:
        status: 'converged' for a power flow, 'optimal' for an OPF, or 'feasible' if it is not
            proven the best, as when time ran out. Failures raise NoSolution.
        objective: its value in the formulation's own model; None for a power flow.
        import_kw: as the formulation sees it; with profiles, its mean over time.
        losses_kw: likewise.
        check: this dispatch replayed in exact AC.
        seconds: the time spent on each phase of the work.
        refinements: how many linearisations `refine` took, else None.
        rank_ratio: for a conic relaxation, its worst second over first eigenvalue, else None.
        bound: for a conic relaxation of the real network, a value that no dispatch can beat. With
            switches as controls, it is the bound of the mixed-integer model, which is linearised.
    """

    def __init__(
        self,
        solution: Solution,
        exact: Sequence[State] | None,
        seconds: dict[str, float] | None = None,
    ) -> None:
        states, is_exact = carried(solution.circuit, solution.states), solution.states is exact
        solution = replace(solution, states=states)
        exact = states if is_exact else exact and carried(solution.circuit, exact)
        self._solution, self._replay = solution, None
        verdict = solution.judge(exact) if solution.judge and exact else Judgement()
        if exact is not None:
            forming = solution.circuit.derived(grid_forming)  # whose charge follows the exact flow
            energy = {name: kwh for name, kwh in solution.energy.items() if name not in forming}
            self._replay = replace(
                solution, states=exact, energy=energy, objective=verdict.objective, judge=None
            )
        self._solution = replace(solution, judge=None)
        self._warnings: list[str] = []
        self.network = solution.network
        self.formulation = solution.formulation
        self.status = "optimal" if solution.objective_name else "converged"
        doubts = solution.unproven, solution.is_read, solution.in_windows, solution.is_cautious
        if any(doubts) and solution.objective_name:
            self.status = "feasible"
        self.objective = solution.objective
        self.objective_name = solution.objective_name
        self.import_kw = mean_of(solution, "import_kw")
        self.losses_kw = mean_of(solution, "losses_kw")
        self.solver = solution.solver
        self.iterations = solution.iterations
        self.refinements = solution.refinements
        self.rank_ratio = solution.rank_ratio
        self.bound = solution.bound
        self.seconds = seconds if seconds is not None else {}
        self.check = check_of(solution, self._replay, verdict)

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """bus, phase, vm_pu, va_deg: line to ground. The angle is NaN if the model has none.

        An estimate also has `vm_sd_pu`, the standard deviation of each magnitude.
        """
        return tables.voltages(self._solution)

    @cached_property
    def service_voltages(self) -> pd.DataFrame:
        """The magnitudes that limits apply to: to neutral, to ground, or else line to line."""
        return tables.service_voltages(self._solution)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """kind, name, end, bus, phase, p_kw, q_kvar, i_a: into each end of each branch."""
        return tables.flows(self._solution)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """name, phase, p_kw, q_kvar: units and flexible loads, positive when they produce."""
        return tables.dispatch(self._solution)

    @cached_property
    def loads(self) -> pd.DataFrame:
        """name, phase, p_kw, q_kvar: what each load draws at its solved voltage."""
        return tables.loads(self._solution)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Import, generation, load and losses in kW, a row for each step."""
        table = pd.DataFrame(tables.balance(self._solution)).rename_axis("step").reset_index()
        return tables.with_times(table, self._solution)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """bus, phase, per_kwh, per_kvarh: the objective's rise for each unit more that is drawn.

        With the objective 'cost', these are the locational marginal prices (LMP).
        """
        if self._solution.prices is None:
            raise InputError(self._without("prices"))
        if self._solution.degenerate:
            warn(
                "this LP's optimum is degenerate, so some prices may not be the only right ones: "
                "a kWh more and a kWh less can then be worth different amounts"
            )
        return tables.prices(self._solution, self._solution.prices)

    @cached_property
    def duals(self) -> pd.DataFrame:
        """constraint, key, step, dual, unit: the objective's rise as each limit or side rises.

        It lists the network's limits that bind, and all of your own constraints.
        """
        if self._solution.duals is None:
            raise InputError(self._without("duals"))
        return tables.with_times(tables.duals(self._solution.duals), self._solution)

    @cached_property
    def variables(self) -> pd.DataFrame:
        """name, key, step, value: the variables that `extend` added to the model."""
        table = pd.DataFrame(self._solution.variables, columns=["name", "key", "step", "value"])
        steps = table["step"].astype("Int64").mask(table["step"] < 0)
        return table.assign(step=steps).astype({"name": str, "key": str, "value": float})

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """bus, phase, branch, quantity, measured, estimated, normalised: a row for each reading.

        The last is the residual over its own standard deviation. It is NaN for a critical
        measurement, which no other can contradict.
        """
        if self._solution.estimate is None:
            raise InputError("only a result of estimate() has residuals")
        table = self._solution.estimate.residuals
        is_timed = self._solution.schedule.timed
        return tables.with_times(table, self._solution) if is_timed else table.drop(columns="step")

    def explain(
        self, bus: str | None = None, phase: str | None = None, step: int | None = None
    ) -> pd.DataFrame:
        """equation, element, vm_pu: each one's share of a linear model's error in one voltage.

        The shares, largest first, add up to the model's service voltage less the exact one. That is
        the worst at the bus, phase and step, or wherever they are not given. The table's `attrs`
        say which it is.

        Raises:
            Unsupported: the model is not linear, or the answer has been refined.
        """
        from ..analysis.explain import explain

        if self._replay is None:
            raise InputError(str(self.check))
        return explain(self._solution, self._replay, bus, phase, step)

    def _without(self, table: str) -> str:
        if not self.objective_name:
            return f"only an OPF has {table}"
        if self._solution.gave_way is not None:
            return f"an answer that breaks its limits has no {table}, as no price would keep them"
        return f"this result has no {table}, as its solver gave no duals"

    @cached_property
    def storage(self) -> pd.DataFrame:
        """name, p_kw, energy_kwh, soc: output during each step, and the charge at its end."""
        return tables.storage(self._solution)

    @cached_property
    def controls(self) -> pd.DataFrame:
        """name, control, setting: regulators' tap, capacitors' steps_on and generators' size."""
        return tables.controls(self._solution)

    @cached_property
    def shed(self) -> pd.DataFrame:
        """name, p_kw: what each load that goes short does not get, at its rated voltage."""
        return tables.shed(self._solution)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """name, action: the steps to the chosen state, in an order that never closes a loop."""
        return pd.DataFrame(list(self._solution.switching), columns=["name", "action"], dtype=str)

    @cached_property
    def exact(self) -> "Result":
        """The exact power flow of this dispatch, which `check` sums up."""
        if self._replay is None:
            raise InputError(str(self.check))
        replay = replace(self._replay, formulation="ac-d-e", solver="replay", has_angles=True)
        unsolved: dict[str, Any] = dict.fromkeys(
            ("prices", "duals", "objective", "objective_name", "iterations", "gave_way", "ties")
        ) | dict.fromkeys(("risk", "estimate"))
        return Result(
            replace(
                replay, **unsolved, is_exact=True, rank_ratio=None, bound=None, broken_before=0
            ),
            replay.states,
        )

    def as_network(self, step: int = 0) -> Network:
        """The network with one step's loads, dispatch, taps, capacitors and switches."""
        if step not in range(len(self._solution.states)):
            raise InputError(f"step must be from 0 to {len(self._solution.states) - 1}, not {step}")
        return applied(self._solution, step)

    def to_opendss(self, folder: str | os.PathLike[str]) -> Path:
        """Write the network with this dispatch for OpenDSS, and return the master file.

        Its snapshot is the first step, and over_time.dss runs through them all.
        """
        circuit, schedule = self._solution.circuit, self._solution.schedule
        return write_plan(self._name(), circuit, schedule.at(0), schedule, Path(folder))

    def summary(self) -> dict[str, Any]:
        """The headline figures as plain values, as in summary.json."""
        solution = self._solution
        shown = "status formulation objective_name objective import_kw losses_kw solver iterations"
        return {
            "format_version": FORMAT_VERSION,
            "case": self._name(),
            **{name: getattr(self, name) for name in shown.split()},
            "refinements": self.refinements,
            "rank_ratio": self.rank_ratio,
            "bound": self.bound,
            "tie_break": self._solution.ties and self._solution.ties.value,
            "route": self._solution.route,
            "steps": len(self._solution.states),
            **({"risk": solution.risk.as_dict()} if solution.risk else {}),
            **({"chi_squared": solution.estimate.as_dict()} if solution.estimate else {}),
            "verdict": self._verdict().text,
            "broken_before": solution.broken_before,
            "notes": self._notes(),
            "warnings": self._warnings,
            "check": self.check.as_dict(),
            "seconds": self.seconds,
            "versions": versions(),
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables as CSV files, and summary.json. `load_result` opens them again.

        An earlier result there is replaced, but no file that pyomo-dist did not write as it is.
        """
        self._save(Path(folder), with_report=False)

    def _save(self, folder: Path, with_report: bool) -> None:
        with results_folder(folder, self.summary()) as scratch:
            for name, table in self._files().items():
                write_csv(table, scratch / f"{name}.csv")
            write_csv(self.check.violations, scratch / "violations.csv")
            with suppress(InputError):  # as a result that was opened may have no case
                write_files(self.network._contents(), scratch / DETAILS / "case")
            if with_report:
                self.report(scratch / REPORT)

    def report(self, file: str | os.PathLike[str]) -> Path:
        """Write one HTML file that works offline: the verdict, the limits, a map and the dispatch.

        An earlier report there is replaced, but no other file. Returns its path.
        """
        from ..reports.contents import result_page
        from ..reports.page import write_page

        return write_page(result_page(self), file)

    def _files(self) -> dict[str, pd.DataFrame]:
        """The tables that it has, by the names of their files."""
        wanted = {name: (self, name) for name in TABLES}
        wanted |= {f"{DETAILS}/{name}": (self, name) for name in DETAIL_TABLES}
        with suppress(InputError):
            if self.check.max_vm_error_pu:
                wanted |= {f"{DETAILS}/exact_{name}": (self.exact, name) for name in EXACT_TABLES}
        found = {}
        for file, (result, name) in wanted.items():
            with (
                suppress(InputError),
                quietly(),
            ):
                if len(table := getattr(result, name)) or name in (*TABLES[:3], "duals"):
                    found[file] = table
        return found

    def __str__(self) -> str:
        refined = (
            ""
            if self.refinements is None
            else f", refined in {self.refinements} round{'s' * (self.refinements != 1)}"
        )
        lines = [f"{self._name()}: {self.formulation}{refined}, {self.status} ({self.solver})"]
        if self._has_caveats():
            lines.append(self._verdict().text)
        if self.objective is not None:
            true = self.check.objective
            differs = true is not None and f"{true:.6g}" != f"{self.objective:.6g}"
            note = f" ({true:.6g} in exact AC)" if differs else ""
            lines.append(f"objective, {self.objective_name}: {self.objective:.6g}{note}")
        table = self._shown_voltages()
        mean = f", the mean of {table.step.max() + 1} steps" if "step" in table else ""
        lost = self.check.losses_kw
        really = f" ({lost:.2f} in exact AC)" if lost and abs(lost - self.losses_kw) > 0.01 else ""
        lines.append(
            f"import {self.import_kw:.2f} kW, losses {abs(self.losses_kw):.2f} kW{really}{mean}"
        )
        low, high = (table.loc[row] for row in (table.vm_pu.idxmin(), table.vm_pu.idxmax()))
        lines.append(
            f"voltage from {low.vm_pu:.4f} pu at {low.bus}.{low.phase} "
            f"to {high.vm_pu:.4f} pu at {high.bus}.{high.phase}"
            + " (in the relaxation, not in the network)"
            * self._is_loose()
        )
        if self.rank_ratio is not None:
            lines.append(f"rank ratio {self.rank_ratio:.1e}")
        return "\n".join([*lines, *self._notes(), str(self.check)])

    def _broken_before(self) -> int:
        return self._solution.broken_before

    def _verdict(self) -> Verdict:
        return verdict_of(self.check, self.status, self.shed, self.totals, self._broken_before())

    def _has_caveats(self) -> bool:
        """Whether the verdict says more than the check does."""
        with suppress(InputError):  # as a folder may lack its tables
            return self._verdict() != verdict_of(self.check, "", self.shed[:0], self.totals, 0)
        return False

    def _name(self) -> str:
        return self.network.name

    def _shown_voltages(self) -> pd.DataFrame:
        return self.service_voltages

    def _is_loose(self) -> bool:
        """Whether it is a relaxation whose voltages are far from any that the network has."""
        error = self.check.max_vm_error_pu
        return self.rank_ratio is not None and (error is None or error > LOOSE_PU)

    def _looseness(self) -> str:
        own = ", and that only for its own simplified model" * (self.bound is None)
        text = "the relaxation is loose here, so its voltages and flows are not the network's; "
        return (text + f"only its objective is of use, as a bound{own}") * self._is_loose()

    def _notes(self) -> list[str]:
        return list(
            filter(
                None,
                [
                    *notes.on_status(self._solution),
                    self._looseness(),
                    *notes.on_decisions(self._solution),
                ],
            )
        )

    __repr__ = __str__

    def _repr_html_(self) -> str:
        title, _, rest = escape(str(self)).partition("\n")
        return f"<b>{title}</b><pre>{rest}</pre>"
