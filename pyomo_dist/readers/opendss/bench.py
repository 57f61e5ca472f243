"""What devices give on their own, as the engine works it out: away from the network, on one bus.

An inverter's clipping, cut-in, curves and priorities, and a battery's dispatch, are thus the
engine's. This takes the circuit apart, so it comes last.
"""

import numpy as np
from numpy.typing import NDArray

from .engine import Element, Engine

PLACE = "phases=3 conn=wye bus1=pyomo_dist_bench kv=1 model=1 vminpu=0.5 vmaxpu=2"
PANEL = {
    "kva": "kVA",
    "irradiance": "Irradiance",
    "pmpp": "Pmpp",
    "%pmpp": "pctPmpp",
    "temperature": "Temperature",
    "%cutin": "pctCutIn",
    "%cutout": "pctCutOut",
    "effcurve": "EffCurve",
    "p-tcurve": "PTCurve",
    "dutystart": "DutyStart",
} | {name: name for name in ("Daily", "Yearly", "Duty", "TDaily", "TYearly", "TDuty")}
Powers = dict[str, NDArray[np.complex128]]


def panel(element: Element) -> str:
    """The name of a PV system's twin, which gives no kvar and obeys no control."""
    return f"PVSystem.pyomo_dist_{element.name}"


class Bench:
    """Some devices on a stiff source, each PV system with its twin."""

    def __init__(self, engine: Engine, devices: list[Element]) -> None:
        self._engine, self._names = engine, list(map(str, devices))
        for kind in engine.classes.values():
            if engine.role(kind).startswith("T") and engine.names(kind):
                engine.run(f"disable {kind}.*")
        engine.run("new vsource.bench bus1=pyomo_dist_bench basekv=1 r1=0 x1=1e-12 r0=0 x0=1e-12")
        for device in devices:
            engine.run(f'edit "{device}" {PLACE} enabled=yes')
            if device.kind == "PVSystem":
                given = [f'{k}="{device[v]}"' for k, v in PANEL.items() if device[v] is not None]
                engine.run(f'new "{panel(device)}" {PLACE} {" ".join(given)}')
                self._names.append(panel(device))
        engine.run("set controlmode=off loadmodel=powerflow tolerance=1e-6")
        place = {name.lower(): i for i, name in enumerate(engine.circuit.AllElementNames)}
        self._places = np.array([place[name.lower()] for name in self._names])

    def _solved(self, steps: int) -> Powers:
        circuit, drawn = self._engine.circuit, np.zeros((steps, len(self._names)), complex)
        for step in range(steps):
            circuit.Solution.Solve()
            drawn[step] = circuit.AllElementLosses.view(complex)[self._places]
        return dict(zip(self._names, drawn.T.round(9)))

    def snapshot(self) -> Powers:
        """The kW and kvar that each device draws, as one step."""
        return self._solved(1)

    def run(self, mode: str, step_hours: float, steps: int) -> Powers:
        """The same at each step of a run."""
        self._engine.run(f"set mode={mode} stepsize={3600 * step_hours} number=1 controlmode=off")
        return self._solved(steps)
