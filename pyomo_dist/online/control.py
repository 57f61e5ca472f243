"""Volt-var control: by feedback, and by the linear OPF that is its baseline.

Both aim at the least  sum((|V|^2 - 1)^2) / 2  over the nodes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.laws import reactive_range
from ..errors import InputError
from ..modelling.builder import build_model, reschedule
from ..modelling.from_options import make_problem
from ..network.network import Network
from ..opf.direct import Optimiser
from ..opf.timer import Timer
from ..options import Options
from .days import inverters
from .model import OnlineModel


def deviation(vm_pu: Array) -> float:
    """The objective."""
    return float(((vm_pu**2 - 1) ** 2).sum() / 2)


def reactive_limits(circuit: Circuit, units: Array, p: Array) -> tuple[Array, Array]:
    """The per-unit range of each inverter leg's reactive output, at these real outputs."""
    rows, per_leg = [circuit.legs.row[i] for i in units], 1 / BASE_KVA / circuit.legs.count[units]
    low, high = np.transpose([reactive_range(row) for row in rows]) * per_leg
    spare = np.sqrt(((np.array([row.kva for row in rows]) * per_leg) ** 2 - p**2).clip(0))
    spare = np.fmin(spare, abs(p) * np.tan(np.arccos([row.pf_min for row in rows])))
    return np.fmax(low, -spare), np.fmin(high, spare)


def _require_inverters(circuit: Circuit) -> Array:
    if not len(units := inverters(circuit)):
        raise InputError("volt-var control needs generators with q_max_kvar or kva")
    return units


class VoltVar:
    """The projected gradient `q <- clip(q - J^T (|V|^2 - 1) / L)`, on each phase of each inverter.

    J is the model's present slope of the squared voltages in q, and L the largest eigenvalue of
    J^T J, which makes every step lower the objective while the loads stay.
    """

    def __init__(self, model: OnlineModel) -> None:
        self._model, self.units = model, _require_inverters(model._circuit)
        self.output = -model._circuit.legs.power.imag[self.units]

    def advance(self, p: Array) -> Array:
        """The next per-unit reactive outputs, given the real ones."""
        model = self._model
        slopes = model.slopes(model._places.of_leg[self.units], -1j)
        gradient = slopes.T @ (model._last.vm_pu[: len(slopes)] ** 2 - 1)
        largest = np.linalg.eigvalsh(slopes.T @ slopes)[-1] or 1.0
        self.output = np.clip(
            self.output - gradient / largest, *reactive_limits(model._circuit, self.units, p)
        )
        return self.output

    def step(self) -> pd.DataFrame:
        """The next set points from the model's last measurement: name, phase, q_kvar."""
        legs = self._model._circuit.legs
        q_kvar = BASE_KVA * self.advance(-legs.power.real[self.units])
        names, phases = [legs.row[i].name for i in self.units], [legs.phase[i] for i in self.units]
        return pd.DataFrame({"name": names, "phase": phases, "q_kvar": q_kvar})


class OpenLoop:
    """The same aim, by a LinDist3Flow OPF that knows the loads and sees no voltages."""

    def __init__(self, net: Network) -> None:
        options = Options("voltage-deviation", v_min=0, v_max=2, ratings=False)
        self._problem = make_problem(net, "lindist3flow", options)
        self.units = _require_inverters(self._problem.circuit)
        model = build_model(self._problem)
        self._optimiser = Optimiser(model, options, Timer())

    def solve(self, power: Array) -> Array:
        """The per-unit reactive outputs, given every leg's power."""
        m, legs = self._optimiser.model, self._problem.circuit.legs
        changed = reschedule(m, replace(self._problem.schedule, power=power[None])) or []
        m.generators.deactivate()
        m.storage.deactivate()
        for key, drawn in zip(legs.keys[legs.passive :], power[legs.passive :].tolist()):
            m.p_gen[key, 0].bounds, m.q_gen[key, 0].bounds = (-drawn.real,) * 2, (-drawn.imag,) * 2
        limits = reactive_limits(self._problem.circuit, self.units, -power.real[self.units])
        for unit, low, high in zip(self.units, *limits):
            m.q_gen[legs.keys[unit], 0].bounds = low, high
        self._optimiser.resume(changed, Timer())
        return -self._optimiser.solve().schedule.power[0, self.units].imag
