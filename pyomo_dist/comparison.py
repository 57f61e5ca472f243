"""Formulations side by side, each beside the exact optimum."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .api import solve_network
from .backends.other_solvers import name_of
from .backends.routing import warm_up
from .circuit.circuit import Array
from .circuit.limits import describe
from .errors import Infeasible, InputError, NoSolution, Unsupported
from .formulations.base import Formulation
from .modelling.registry import EXACT, find, known
from .network.network import Network
from .options import ObjectiveLike, read_options
from .progress import showing
from .readers.case_writer import write_files
from .results.files import DETAILS, REPORT, results_folder, versions
from .results.result import Result
from .tables.sheets import write_csv

STAND_INS = ("taylor", "fixed-point")  # the linear models that take any network
ZERO = 1e-6  # an objective of which a percentage means nothing
LOOSE = 0.05  # the share of the optimum, beyond which a bound says little
SHOWN = {  # column: heading, format
    "objective": ("objective", "z.6g"),
    "exact_objective": ("in exact AC", "z.6g"),
    "gap": ("gap", "+z.4g"),
    "gap_pct": ("gap %", "+z.3f"),
    "max_vm_error_pu": ("|V| error pu", ".1e"),
    "max_va_error_deg": ("angle deg", ".3f"),
    "max_flow_error_kva": ("flow kVA", ".1f"),
    "violations": ("broken", ".0f"),
    "seconds": ("seconds", ".2f"),
}


@dataclass
class Comparison:
    """The results of several formulations on one problem.

    Attributes:
        results: each formulation's Result by name, with 'ac-d-e' first.
        failures: the error of each formulation that gave none.
    """

    results: dict[str, Result]
    failures: dict[str, Exception]
    seconds: dict[str, float]

    def __getitem__(self, name: str) -> Result:
        if name in self.failures:
            raise self.failures[name]
        if name not in self.results:
            raise KeyError(f"{name!r} was not compared; there are {', '.join(self.results)}")
        return self.results[name]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each formulation.

        `objective` is the model's own claim, and `exact_objective` what its dispatch achieves in
        exact AC. `gap` is that less Ipopt's optimum, in the objective's unit, and `gap_pct` is the
        gap in percent of the optimum. A dispatch that breaks limits may seem to beat the optimum.
        """
        best = self.results[EXACT].objective
        rows = {}
        for name, seconds in self.seconds.items():
            result = self.results.get(name)
            row: dict[str, Any] = {
                "status": result.status if result else _status(self.failures[name])
            }
            if result := result or getattr(self.failures[name], "nearest", None):
                check = result.check
                row |= {"objective": result.objective, "exact_objective": check.objective}
                if check.objective is not None and best is not None:
                    row |= gaps(np.array(check.objective), np.array(best))
                row |= {key: getattr(check, key) for key in SHOWN if key.startswith("max_")}
                row["violations"] = len(check.violations) if check.converged else None
            rows[name] = row | {"seconds": seconds}
        table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=["status", *SHOWN])
        return table.astype(dict.fromkeys(SHOWN, float)).rename_axis("formulation")

    @property
    def bound(self) -> float | None:
        """The best bound on the global optimum that a relaxation among the results proves."""
        relaxed = [result for result in self.results.values() if result.rank_ratio is not None]
        bounds = [result.bound for result in relaxed if result.bound is not None]
        best = self.results[EXACT].objective or 0
        return min(bounds, key=lambda bound: abs(bound - best), default=None)

    @cached_property
    def _causes(self) -> dict[str, pd.DataFrame]:
        """Those of the worst error of each formulation that can explain it."""
        found = {}
        for name, result in self.results.items():
            with suppress(InputError):
                found[name] = result.explain()
        return {name: causes for name, causes in found.items() if len(causes)}

    @cached_property
    def _largest_causes(self) -> list[str]:
        lines = []
        for name, causes in self._causes.items():
            (equation, element, share), place = causes.iloc[0], causes.attrs
            lines.append(
                f"{name}: {share:+.2g} of its {causes['vm_pu'].sum():+.2g} pu at {place['bus']}."
                f"{place['phase']} is from {equation}" + f" of {element}" * bool(element)
            )
        return lines

    def _notes(self) -> list[str]:
        """The lines under the table. A note that several formulations share is given once."""
        notes = ["\n".join(str(error).splitlines()[:2]) for error in self.failures.values()]
        shared: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for note in result._notes():
                shared.setdefault(note.removeprefix(f"{name}: "), []).append(name)
        notes += [f"{', '.join(names)}: {note}" for note, names in shared.items()]
        for name, result in self.results.items():
            if not result.check.converged:
                notes.append(f"{name}: {result.check}")
            elif len(broken := result.check.violations):
                notes.append(f"{name}: worst is {describe(broken, 1)[0]}")
        if (exact := self.results[EXACT])._has_caveats():
            notes.insert(0, f"{EXACT}: {exact._verdict().text}")
        notes += self._largest_causes
        if self.bound is not None:
            notes.append(_on_bound(self.bound, self.results[EXACT].objective or 0))
        return notes

    def _title(self) -> str:
        exact = self.results[EXACT]
        return f"{exact._name()}: objective {exact.objective_name}, against {exact.solver}"

    def _shown(self) -> pd.DataFrame:
        table = self.table.reindex(columns=list(SHOWN))
        table = table.round({"objective": 9, "exact_objective": 9, "gap": 6})
        columns = {
            heading: ["-" if np.isnan(x) else format(x, style) for x in table[key]]
            for key, (heading, style) in SHOWN.items()
        }
        return pd.DataFrame(columns, index=list(self.table.index))

    def __str__(self) -> str:
        table = self._shown().to_string(
            col_space={name: len(name) + 2 for name, _ in SHOWN.values()}
        )
        return "\n\n".join(filter(None, [self._title(), table, "\n".join(self._notes())]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(escape, self._notes()))
        return f"<b>{escape(self._title())}</b>{self._shown().to_html()}<p>{notes}</p>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, a plot, and every formulation's voltages, dispatch and flows."""
        self._save(Path(folder), with_report=False)

    def report(self, file: str | os.PathLike[str]) -> Path:
        """Write one HTML file that works offline, with a view of each answer. Returns its path."""
        from .reports.contents import comparison_page
        from .reports.page import write_page

        return write_page(comparison_page(self), file)

    def _save(self, folder: Path, with_report: bool) -> None:
        from .plots.comparison import errors
        from .plots.style import new_figure

        summary = {
            "results": {name: result.summary() for name, result in self.results.items()},
            "failures": {name: str(error) for name, error in self.failures.items()},
            "bound": self.bound,
            "causes": self._largest_causes,
            "versions": versions(),
        }
        files: dict[str, dict[str, pd.DataFrame]] = {}
        for name, result in self.results.items():
            for file, table in result._files().items():
                is_main = file in ("voltages", "dispatch", "flows") or "/" in file
                files.setdefault(file if is_main else f"{DETAILS}/{file}", {})[name] = table
        with results_folder(folder, summary) as scratch:
            write_csv(self.table.reset_index(), scratch / "comparison.csv")
            for file, parts in files.items():
                joined = pd.concat(parts, names=["formulation"]).reset_index(level=0)
                write_csv(joined, scratch / f"{file}.csv")
            write_files(self.results[EXACT].network._contents(), scratch / DETAILS / "case")
            figure = new_figure()
            errors(self, ax=figure.subplots())
            figure.savefig(scratch / "comparison.png")
            if with_report:
                self.report(scratch / REPORT)


def gaps(achieved: Array, best: Array) -> dict[str, Array]:
    """`gap` in the objective's unit, and `gap_pct` where the optimum is not nearly zero."""
    gap = achieved - best
    return {"gap": gap, "gap_pct": 100 * gap / np.where(abs(best) > ZERO, abs(best), np.nan)}


def named_formulations(given: str | Iterable[str | Formulation] | None) -> list[Formulation]:
    """The exact one, and then those that are named, or else the usual ones."""
    if given is None:
        given = [one for one in known().values() if not one.on_request]
    elif isinstance(given, str):
        given = [name for name in given.split(",") if name.strip()]
    return list({one.name: one for one in map(find, [EXACT, *given])}.values())


def options_for(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """A solver that is no Ipopt is for all but the exact problem."""
    solver = name_of(options.get("solver") or "ipopt")
    if name != EXACT or "ipopt" in solver.lower() or os.path.dirname(solver):
        return options
    return options | dict.fromkeys(("solver", "solver_options"))


def _on_bound(bound: float, best: float) -> str:
    distance = abs(best - bound)
    apart = f"{distance:.4g}" + (f" ({distance / abs(best):.2%})" if abs(best) > ZERO else "")
    if distance > LOOSE * abs(best) + ZERO:
        return (
            f"No dispatch beats {bound:z.6g}, but that bound is {apart} away: too loose to tell "
            "how near ac-d-e is to the global optimum"
        )
    return f"No dispatch beats {bound:z.6g}: Ipopt is within {apart} of the global optimum"


def _status(error: Exception) -> str:
    if isinstance(error, Unsupported):
        return "unsupported"
    return "infeasible" if isinstance(error, Infeasible) else "not converged"


def compare(
    net: Network,
    formulations: str | Iterable[str | Formulation] | None = None,
    objective: ObjectiveLike = "import",
    **options: Any,
) -> Comparison:
    """Solve one OPF exactly and in other formulations, and set the answers side by side.

    Args:
        formulations: by default lp-d-e, lindist3flow, phasor and any that you have added. One of
            those that cannot model the problem gives its place to one that can.
        objective: as for `solve`.
        options: as for `solve`. A `solver` that is no Ipopt is for all but the exact problem.

    A formulation that fails gets a row that says so. If the exact problem fails, that is raised;
    an `Infeasible` has the comparison at the least violation as `nearest`.
    """
    options |= {"objective": objective}
    read_options(options)
    spares = [find(name) for name in STAND_INS] if formulations is None else []
    waiting = named_formulations(formulations)
    warm_up()
    comparison, infeasible = Comparison({}, {}, {}), None
    for formulation in waiting:
        name, started = formulation.name, time.perf_counter()
        try:
            with showing() as say:
                say(name)
                given = read_options(options_for(name, options))
                comparison.results[name] = solve_network(net, formulation, given, explains=False)
        except (NoSolution, Unsupported) as error:
            if name == EXACT:
                if not isinstance(error, Infeasible) or error.nearest is None:
                    raise
                infeasible, comparison.results[name] = error, error.nearest
                options |= {"soft_limits": True}
            elif isinstance(error, Unsupported) and spares:
                waiting.append(spares.pop(0))
                reason = str(error).partition(". Use one of")[0]
                comparison.failures[name] = Unsupported(
                    f"{reason}; {waiting[-1].name} takes its place"
                )
                continue
            else:
                comparison.failures[name] = error
        comparison.seconds[name] = time.perf_counter() - started
    if infeasible:
        raise Infeasible(str(infeasible), infeasible.limits, comparison, infeasible.proven)
    return comparison
