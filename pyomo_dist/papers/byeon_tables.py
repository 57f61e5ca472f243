"""Byeon, Ryu and Kim's Tables III to VII: conic and linear models against the exact one."""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np

from .. import transforms
from ..api import solve
from ..backends.routing import warm_up
from ..cases.catalogue import load
from ..circuit.circuit import GROUND, Array
from ..errors import NoSolution, Unsupported
from ..measures import mape
from ..network.network import Network
from ..plots.style import colour, finish
from ..results.result import Result
from .report import Report

CASES = ("byeon13", "byeon37", "byeon123")
# Each triple is for the 13, 37 and 123-bus feeders.
OBJECTIVES = {
    "ac-d-e": (3520.35, 2478.05, 3496.30),
    "cone-d-e": (3461.98, 2325.19, 3412.49),
    "lp-d-e": (3421.81, 2480.39, 3430.68),
}
ERRORS = {
    "lp-d": {"dw": (0.93, 0.12, 0.41), "dp": (0.55, 0.5, 0.07), "dq": (3.32, 2.1, 0.59)},
    "lp-d-e": {"dw": (0.74, 0.06, 0.3), "dp": (0.78, 2.98, 0.38), "dq": (3.8, 8.35, 0.7)},
    "cone-d-e": {"dw": (0.15, 0.33, 0.15), "dp": (2.01, 5.81, 0.93), "dq": (1.82, 15.99, 1.46)},
}
SECONDS = {
    "ac-d": (2.31, 3.51, 4.74),
    "sdp-d": (0.92, 2.50, 6.55),
    "lp-d": (0.003, 0.006, 0.059),
    "ac-d-e": (2.38, 2.93, 5.61),
    "cone-d-e": (1.60, 2.98, 5.98),
    "lp-d-e": (0.004, 0.007, 0.078),
}


def try_solve(
    net: Network, formulation: str, report: Report, as_published: bool = True
) -> Result | None:
    """The paper's form of an OPF, or None with a note that says why not."""
    if formulation in ("sdp-d", "cone-d-e") and not find_spec("cvxpy"):
        note = 'The conic models are left out; for them, pip install ".[conic]"'
    else:
        try:
            return solve(net, formulation, as_published=as_published)
        except (NoSolution, Unsupported) as problem:
            note = f"{net.name}: {str(problem).splitlines()[0].rstrip(':')}"
    report.notes += [note] * (note not in report.notes)
    return None


def squared_voltage_error(result: Result, exact: Result) -> float:
    """The paper's dw: the mean relative error of the squared magnitudes, in percent."""
    return mape(result.service_voltages["vm_pu"] ** 2, exact.service_voltages["vm_pu"] ** 2)


def _withdrawals(result: Result) -> Array:
    """What each load takes from each of its bus's phases."""
    (state,) = result._solution.states
    legs, voltage = state.circuit.legs, np.append(state.carrier, 0)
    taken: dict[tuple[str, int], complex] = {}
    for name, members in legs.elements("load").items():
        for leg in members:
            current = state.leg_power[leg] / (voltage[legs.start[leg]] - voltage[legs.end[leg]])
            for node, sign in ((legs.start[leg], 1), (legs.end[leg], -1)):
                if node != GROUND:
                    taken[name, node] = taken.get((name, node), 0) + sign * voltage[node] * current
    return np.array(list(taken.values()))


def _errors(result: Result, exact: Result) -> dict[str, float]:
    """The paper averages dp and dq over three phases for each load, the empty ones included."""
    ours, true = _withdrawals(result), _withdrawals(exact)
    errors = {"dw": squared_voltage_error(result, exact)}
    for name, part in (("dp", np.real), ("dq", np.imag)):
        share = np.count_nonzero(abs(part(true)) > 1e-9) / (3 * len(exact.network.loads))
        errors[name] = mape(part(ours), part(true)) * share
    return errors


def tables(net: Network | None, quick: bool) -> Report:
    """Byeon's Tables III to VII: objectives, errors and times of the conic and linear models."""
    report = Report("Exact, conic and linear OPF (Byeon et al., Tables III to VII)")
    objectives, errors, times = [], [], []
    warm_up()
    for i, feeder in enumerate(
        [net] if net else [load(case) for case in CASES[: 1 if quick else 3]]
    ):

        def paper(triple: Any, i: int = i) -> float | None:
            return triple[i] if triple and net is None else None

        for names in (("ac-d", "sdp-d", "lp-d"), ("ac-d-e", "cone-d-e", "lp-d-e")):
            posed = transforms.constant_power_loads(feeder) if names[0] == "ac-d" else feeder
            exact = solve(posed)
            for name in names:
                started = time.perf_counter()
                if not (result := try_solve(posed, name, report)):
                    continue
                row: dict[str, Any] = {"case": feeder.name, "formulation": name}
                seconds = {
                    "in solver": result.seconds["solve"],
                    "in all": time.perf_counter() - started,
                }
                times.append(
                    row
                    | {"paper": paper(SECONDS[name])}
                    | {k: round(s, 3) for k, s in seconds.items()}
                )
                ours = {"ours": round(result.objective or 0, 3), "rank ratio": result.rank_ratio}
                objectives.append(row | {"paper": paper(OBJECTIVES.get(name))} | ours)
                for measure, value in _errors(result, exact).items() if name != names[0] else ():
                    row[f"{measure}: paper"] = paper(ERRORS.get(name, {}).get(measure))
                    row[f"{measure}: ours"] = round(value, 3)
                errors += [row] * (name != names[0])
    report.add("objectives", "Table V: import in kW", objectives)
    table = report.add(
        "errors", "Tables III and VI: mean errors in percent, against ac-d or ac-d-e", errors
    )
    report.add(
        "seconds",
        "Tables IV and VII: seconds; the paper's are from other software and hardware",
        times,
    )
    for ax, measure, label in zip(
        report.panels("errors", 3), ("dw", "dp", "dq"), ("squared voltage", "load P", "load Q")
    ):
        ours = table.pivot(index="case", columns="formulation", values=f"{measure}: ours").loc[
            table["case"].unique()
        ]
        ours.plot.bar(ax=ax, rot=0, legend=False, color=[colour(k) for k in range(4)])
        finish(ax, "", "mean error (%)", label, legend=measure == "dq")
    return report
