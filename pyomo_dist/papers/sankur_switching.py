"""Sankur's problem 37: dispatch DER to match the phasors across an open switch, then close it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import cos, radians, sin
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import ConstraintList

from ..api import solve
from ..cases.catalogue import load
from ..circuit.branches import switch_impedance
from ..circuit.circuit import BASE_KVA, Array
from ..errors import InputError
from ..formulations.base import Model
from ..load_flow import power_flow
from ..modelling.terms import switch_nodes
from ..network.network import Network
from ..plots.operation import switch_phasors
from ..plots.style import new_figure
from ..results.result import Result
from . import sankur_tables as paper
from .report import Report

WEIGHT = 1000.0  # on the differences, against 1 on the DER's effort
CONTROLS = {"none": (), "magnitude": ("magnitude-difference",), "phasor": ("phasor-difference",)}


@dataclass(frozen=True)
class Action:
    """One switch under one kind of control: the exact power flows before and after closing."""

    switch: str
    control: str
    before: Result
    after: Result

    def ends(self) -> tuple[Array, Array]:
        """The per-unit voltages on the two sides of the open switch."""
        state = self.before._solution.states[0]
        first, second = state.voltage[np.transpose(switch_nodes(state.circuit, self.switch))]
        return first, second

    def estimated_kva(self) -> Array:
        """The paper's switch power: the open switch's voltage difference, across its impedance."""
        circuit, (first, second) = self.before._solution.circuit, self.ends()
        (row,) = (row for row in circuit.tables["switches"].rows if row.name == self.switch)
        impedance = switch_impedance(row)
        if impedance.shape != (len(first),) * 2 or not np.linalg.det(impedance):
            return np.full(len(first), complex(np.nan, np.nan))
        kv = circuit.base_kv[switch_nodes(circuit, self.switch)[0][0]]
        return 1000 * kv**2 * first * np.linalg.solve(impedance, first - second).conj()

    def real_kva(self) -> Array:
        """The power that flows once the switch is closed."""
        flows = self.after.flows
        rows = flows[
            (flows["kind"] == "switch") & (flows["name"] == self.switch) & (flows["end"] == 1)
        ]
        return (rows["p_kw"] + 1j * rows["q_kvar"]).to_numpy()[: len(self.ends()[0])]


def _polygons(m: Model, radii: dict[str, float]) -> None:
    """The authors' limit on each DER: a polygon of 360 sides round its disc."""
    m.polygons = ConstraintList()
    for key, row in zip(m.GENERATORS, m.problem.circuit.legs.row[len(m.LOADS) :]):
        for angle in map(radians, range(360)):
            m.polygons.add(
                cos(angle) * m.p_gen[key, 0] + sin(angle) * m.q_gen[key, 0] <= radii[row.name]
            )


def act(net: Network, switch: str, control: str, base_kva: float, as_published: bool) -> Action:
    """Dispatch the DER by the phasor model, and solve exactly before and after closing.

    As in the paper's tables, volt-var inverters are left out of the OPF, and act afterwards.
    """
    if CONTROLS[control]:
        volt_var = net.generators[net.generators["volt_var"] != ""]
        planned, extend = net.remove("generators", volt_var.index), None
        if as_published:
            radii = planned.generators["kva"] / planned.generators["phases"].str.len() / BASE_KVA
            planned = planned.update(
                "generators", None, kva=None, p_min_kw=-1e4, p_max_kw=1e4, q_max_kvar=1e4
            )
            extend = partial(_polygons, radii=radii.to_dict())
        weights = {f"{term}:{switch}": WEIGHT for term in CONTROLS[control]}
        objective = weights | {"effort": (BASE_KVA / base_kva) ** 2}
        net = (
            solve(planned, "phasor", objective, extend=extend)
            .as_network()
            .add("generators", volt_var)
        )
    closed = net.update("switches", switch, closed=True)
    return Action(switch, control, power_flow(net), power_flow(closed))


def sequence(net: Network, base_kva: float) -> Iterator[Action]:
    """Close the open switches one by one, each on the network that the earlier ones have meshed."""
    for switch in net.switches.index[~net.switches["closed"]]:
        for control in ("none", "phasor"):
            yield act(net, switch, control, base_kva, as_published=False)
        net = net.update("switches", switch, closed=True)


def _beside_paper(actions: list[Action], base_kva: float) -> pd.DataFrame:
    """A row for each quantity and phase, and two columns for each action."""
    table: dict[str, object] = {
        "quantity": [f"{name} {phase}" for name in paper.QUANTITIES for phase in "abc"]
    }
    for action in actions:
        power = action.estimated_kva() / base_kva
        phasors = [part for v in action.ends() for part in (abs(v), np.angle(v, deg=True))]
        label = action.control + f" {action.switch}" * (len(actions) > len(CONTROLS))
        table[f"{label}: paper"] = np.array(
            paper.SWITCHES[action.switch, action.control], float
        ).ravel()
        table[f"{label}: ours"] = np.concatenate([*phasors, power.real, power.imag]).round(6)
    return pd.DataFrame(table)


def _dispatch_beside_paper(action: Action, base_kva: float) -> pd.DataFrame:
    ours = action.before.dispatch[action.before.dispatch["name"].str.startswith("der")]
    published = np.concatenate(list(paper.DISPATCH.values()))
    return pd.DataFrame(
        {
            "der": ours["name"],
            "p: paper": published.real,
            "p: ours": (-ours["p_kw"] / base_kva).round(6),
            "q: paper": published.imag,
            "q: ours": (-ours["q_kvar"] / base_kva).round(6),
        }
    )


def _closing_rows(case: str, actions: list[Action]) -> Iterator[dict[str, Any]]:
    for action in actions:
        first, second = action.ends()
        circuit = action.before._solution.circuit
        nodes = switch_nodes(circuit, action.switch)
        for i, (estimate, real) in enumerate(zip(action.estimated_kva(), action.real_kva())):
            yield {
                "case": case,
                "switch": action.switch,
                "control": action.control,
                "phase": circuit.place(nodes[i][0])[1],
                "vm_gap_pu": round(abs(first[i]) - abs(second[i]), 5),
                "va_gap_deg": round(np.angle(first[i] / second[i], deg=True), 4),
                "estimate_kva": round(abs(estimate), 2),
                "real_kw": round(real.real, 2),
                "real_kvar": round(real.imag, 2),
            }


def _figure(actions: list[Action]) -> Any:
    figure = new_figure(3.3 * len(actions) + 1, 3.6)
    axes = figure.subplots(1, len(actions), sharex=True, sharey=True, squeeze=False)[0]
    for ax, action in zip(axes, actions):
        switch_phasors(action.before, action.switch, ax=ax)
        ax.set_title(f"{action.switch}, control: {action.control}", loc="left", fontsize="medium")
        if ax is not axes[-1]:
            ax.get_legend().remove()
        ax.label_outer()
    return figure


def switching(net: Network | None, quick: bool) -> Report:
    """Sankur's Tables I to III: phasor control across open switches, and flows once closed."""
    report = Report("Phasor control for switching (Sankur et al.)")
    if net is not None:
        if net.switches["closed"].all() or not len(net.generators):
            raise InputError(
                "this study needs a case with an open switch, and generators to dispatch"
            )
        actions = list(sequence(net, 5000.0))
        closing = list(_closing_rows(net.name, actions))
    else:
        small, base = load("sankur13"), paper.BASE_KVA["sankur13"]
        actions = [act(small, "tie680", control, base, as_published=True) for control in CONTROLS]
        report.add(
            "table1",
            "Table I: the 13-node pair, in per unit and degrees",
            _beside_paper(actions, base),
        )
        report.add(
            "table2", "Table II: what the DER consume", _dispatch_beside_paper(actions[-1], base)
        )
        large, base = load("sankur37"), paper.BASE_KVA["sankur37"]
        radial = [
            act(large, tie, control, base, False)
            for tie in ("tie731", "tie725")
            for control in ("none", "phasor")
        ]
        report.add(
            "table3", "Table III: the 37-node pair, radial throughout", _beside_paper(radial, base)
        )
        closing = [
            *_closing_rows("sankur13", actions),
            *_closing_rows("sankur37", list(sequence(large, base))),
        ]
        report.notes.append(
            "Table III's second switch is tabulated with the first still open, and its four blank "
            "magnitudes are misprints. In the last table the first switch is really closed."
        )
    report.add(
        "closing", "Closing each switch in turn: the paper's estimate, and the real flow", closing
    )
    report.figures["phasors"] = _figure(actions[:3] if net is None else actions[:2])
    return report
