"""The online model in a loop with an exact network, through imperfect meters."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..circuit.assembly import circuit_of
from ..circuit.circuit import BASE_KVA, Array
from ..circuit.laws import consumption
from ..circuit.state import State
from ..errors import InputError, require_type, unknown
from ..measures import mape
from ..powerflow.solver import solve_exact
from ..progress import counted
from ..results.tables import node_columns
from ..transforms.editing import find_bus
from .control import OpenLoop, VoltVar, deviation
from .days import Day
from .measurements import Reading
from .model import OnlineModel
from .places import Places

CONTROLS = ("online", "opf")
Hours = tuple[float, float]


@dataclass(frozen=True)
class Run:
    """A row for each step. `table` has errors and objective; the arrays are steps by `nodes`."""

    table: pd.DataFrame
    nodes: pd.DataFrame
    exact_vm_pu: Array
    predicted_vm_pu: Array


def errors_of(vm_pu: Array, power: Array, exact: State) -> dict[str, float]:
    """The errors of magnitudes and sending powers. Flows under 1 kW or kvar are skipped."""
    circuit, true_vm = exact.circuit, abs(exact.voltage)
    flows = (circuit.sending @ exact.voltage) * exact.current.conj()
    return {
        "vm_mape_pct": mape(vm_pu, true_vm),
        "p_mape_pct": mape(power.real, flows.real, 1 / BASE_KVA),
        "q_mape_pct": mape(power.imag, flows.imag, 1 / BASE_KVA),
        "worst_vm_error_pu": abs(vm_pu - true_vm).max(),
    }


def simulate(
    day: Day,
    *,
    noise_pu: float = 0.0,
    noisy_buses: Collection[object] | None = None,
    noise_hours: Hours = (0, np.inf),
    failure_hours: Hours = (0, 0),
    failed_buses: Collection[object] | None = None,
    update_every: int = 1,
    control: str | None = None,
    as_published: bool = False,
    seed: int = 0,
) -> Run:
    """At each step: solve the exact network, predict it from the last update, measure, and control.

    Args:
        noise_pu: the standard deviation of the noise on voltage magnitudes, sources aside.
        noisy_buses, noise_hours: where and when there is noise; by default everywhere and always.
        failed_buses, failure_hours: where and when no reading arrives; by default never.
        update_every: the steps between updates of the model.
        control: 'online' for feedback at each update, or 'opf' for a linear OPF once a minute.
            Both start from that OPF's answer.
    """
    require_type(day, Day, "synthetic_day()")
    if control not in (None, *CONTROLS):
        raise InputError(unknown("control", control, CONTROLS))
    if not (isinstance(update_every, int) and update_every >= 1 and noise_pu >= 0):
        raise InputError("update_every must be a whole number from 1 up, and noise_pu at least 0")
    model, circuit = OnlineModel(day.net, as_published=as_published), circuit_of(day.net)
    places, random = circuit.derived(Places), np.random.default_rng(seed)
    noisy = _at(day, noisy_buses) & ~_at(day, circuit.tables["sources"].columns["bus"])
    failed = _at(day, failed_buses)
    feedback, planner = VoltVar(model) if control else None, OpenLoop(day.net) if control else None
    rows, exact_vm, predicted_vm, minute = [], [], [], None
    for step, (hour, power) in enumerate(
        zip(counted("step", day.hours.tolist()), day.power.copy())
    ):
        if feedback and planner:
            if minute is None or (control == "opf" and int(60 * hour + 1e-6) > minute):
                feedback.output, minute = planner.solve(power), int(60 * hour + 1e-6)
            power.imag[feedback.units] = -feedback.output
        exact = solve_exact(circuit, consumption(circuit.legs, power), circuit.emf)
        reading = Reading.of(exact)
        if not step:
            model.take(reading)
        predicted = model.at(reading.power)
        exact_vm.append(abs(exact.voltage))
        predicted_vm.append(predicted.vm_pu)
        errors = errors_of(predicted.vm_pu, predicted.power, exact)
        rows.append({"hour": hour, **errors, "objective": deviation(exact_vm[-1])})

        if noise_hours[0] <= hour < noise_hours[1]:
            reading.vm_pu = reading.vm_pu + noisy * random.normal(0, noise_pu, len(places))
        if failure_hours[0] <= hour < failure_hours[1]:
            reading = Reading(
                *(np.where(failed, np.nan, values) for values in vars(reading).values())
            )
        if step % update_every == 0:
            model.take(reading)
            if feedback and control == "online":
                feedback.advance(-power.real[feedback.units])
    nodes = pd.DataFrame(node_columns(circuit))
    return Run(pd.DataFrame(rows), nodes, np.array(exact_vm), np.array(predicted_vm))


def _at(day: Day, buses: Collection[object] | None) -> Array:
    """Which places are on these buses. None is all of them."""
    names = [bus for bus, _ in circuit_of(day.net).derived(Places).names]
    return np.isin(names, names if buses is None else [find_bus(day.net, bus) for bus in buses])
