"""Operating limits as numbers, and which of them a state breaks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..errors import InputError
from ..tables import cells
from .circuit import BASE_KVA, GROUND, NEUTRAL_BELOW_PU, Array, Circuit, Rating, Sparse
from .contracts import Contract, contracts_of
from .netlist import from_entries
from .state import State

TOLERANCE = 1e-6  # per unit, or a share of a rating
COLUMNS = ["step", "limit", "element", "phase", "value", "bound", "excess", "unit"]
CONTRACT = "contract"  # stands for p_max, p_min and kva of the sources
A = np.exp(2j * np.pi / 3)


@dataclass(frozen=True)
class ThreePhaseBus:
    """The weights on a bus's nodes that give its positive and negative sequence voltages."""

    name: str
    nodes: list[int]
    positive: Array
    negative: Array


@dataclass(frozen=True)
class Gauge:
    """One kind of limit: bounds on |rows x|, or on |rows x| / |over x|, where x = [V; I]."""

    rows: Sparse
    bound: Array
    sign: int = 1  # -1 for a floor
    over: Sparse | None = None

    def read(self, x: Array) -> Array:
        """The limited quantities."""
        return abs(self.rows @ x) / (1 if self.over is None else abs(self.over @ x))


@dataclass(frozen=True)
class Limits:
    """Per-unit bounds for each probe and neutral, ratings, and the most |V2| / |V1| allowed."""

    circuit: Circuit
    v_min: Array
    v_max: Array
    ratings: list[Rating]
    unbalance: float | None
    vn_max: dict[int, float]  # by node

    @property
    def contracts(self) -> list[Contract]:
        """The limits on the sources' powers."""
        return self.circuit.derived(contracts_of)

    @cached_property
    def gauges(self) -> dict[str, Gauge]:
        """Every other kind of limit, by its name in a table of violations."""
        circuit, probes = self.circuit, self.circuit.probes
        size = len(circuit.nodes) + len(circuit.emf)
        volts = sp.csr_array(sp.diags_array(1 / probes.nominal) @ probes.incidence)
        volts.resize(len(probes.start), size)
        neutrals = _rows([[(node, 1)] for node in self.vn_max], size)
        buses = [] if self.unbalance is None else circuit.derived(three_phase_buses)
        negative = _rows([zip(bus.nodes, bus.negative) for bus in buses], size)
        positive = _rows([zip(bus.nodes, bus.positive) for bus in buses], size)
        return {
            "v_min": Gauge(volts, self.v_min, sign=-1),
            "v_max": Gauge(volts, self.v_max),
            "rating": rating_gauge(circuit, self.ratings),
            "unbalance": Gauge(negative, np.full(len(buses), self.unbalance or 0), over=positive),
            "vn_max": Gauge(neutrals, np.array(list(self.vn_max.values()))),
        }


def _rows(entries: list[Any], size: int) -> Sparse:
    """A matrix from each row's (column, value) pairs."""
    triplets = [(i, *entry) for i, row in enumerate(entries) for entry in row]
    return from_entries(triplets, (len(entries), size))


def rating_gauge(circuit: Circuit, ratings: list[Rating]) -> Gauge:
    """Each rated current as a share of its rating."""
    n = len(circuit.nodes)
    entries = [[(n + link, 1 / rating.current) for link in rating.links] for rating in ratings]
    return Gauge(_rows(entries, n + len(circuit.emf)), np.ones(len(ratings)))


def limits_of(
    circuit: Circuit,
    v_min: float | None = None,
    v_max: float | None = None,
    ratings: bool = True,
    unbalance_max_pct: float | None = None,
    vn_max: float | None = None,
) -> Limits:
    """The case's limits, with any that are given in their place."""
    buses = {row.name: row for row in circuit.tables["buses"].rows}
    rows = [buses[circuit.nodes[node][0]] for node in circuit.probes.start.tolist()]
    low = np.array([row.v_min_pu for row in rows]).clip(0)
    high = np.array([row.v_max_pu for row in rows])
    if v_min is not None:
        low[:] = _number("v_min", v_min, 2)
    if v_max is not None:
        high[:] = _number("v_max", v_max, 10)
    for i in np.flatnonzero(low > high):
        raise InputError(f"v_min, {low[i]:g}, is above v_max, {high[i]:g}, at bus {rows[i].name!r}")
    unbalance = None
    if unbalance_max_pct is not None:
        unbalance = _number("unbalance_max_pct", unbalance_max_pct, 100) / 100
    neutrals = {
        node: buses[circuit.nodes[node][0]].vn_max_pu for node in _limited_neutrals(circuit)
    }
    if vn_max is not None:
        if not neutrals:
            raise InputError("vn_max limits the voltage of neutrals, and the network has none")
        neutrals = dict.fromkeys(neutrals, _number("vn_max", vn_max, 1))
    neutrals = {node: most for node, most in neutrals.items() if np.isfinite(most)}
    return Limits(circuit, low, high, circuit.ratings if ratings else [], unbalance, neutrals)


def _limited_neutrals(circuit: Circuit) -> list[int]:
    """The neutrals of four-wire sections, and star points that are earthed through an impedance."""
    earthed = (abs(circuit.reference) < NEUTRAL_BELOW_PU) & (circuit.floating < 0)
    return sorted({*np.flatnonzero(earthed).tolist(), *circuit.neutral_of.tolist()} - {GROUND})


def _number(name: str, value: Any, most: float) -> float:
    try:
        number = cells.number(value)
    except ValueError as problem:
        raise InputError(f"{name}: {problem}") from None
    if not 0 <= number <= most:
        unit = "percent" if name.endswith("pct") else "per unit"
        raise InputError(f"{name} is in {unit}, from 0 to {most:g}; {number:g} is out of range")
    return number


def three_phase_buses(circuit: Circuit) -> list[ThreePhaseBus]:
    """The buses with three phases. Positive is the sequence that prevails at no load.

    Neither sequence holds what the phases share, so both are the same to neutral as to ground.
    """
    found = []
    abc, acb = np.array([1, A, A**2]) / 3, np.array([1, A**2, A]) / 3
    phases = np.flatnonzero(abs(circuit.reference) > NEUTRAL_BELOW_PU).tolist()
    for name, group in groupby(phases, lambda node: circuit.nodes[node][0]):
        if len(nodes := list(group)) == 3:
            voltage = circuit.reference[nodes]
            in_order = abs(abc @ voltage) >= abs(acb @ voltage)
            positive, negative = (abc, acb) if in_order else (acb, abc)
            found.append(ThreePhaseBus(name, nodes, positive, negative))
    return found


def rating_units(circuit: Circuit, rating: Rating) -> tuple[float, str]:
    """What one per unit of a rated current is, for people: amperes, or kVA at rated voltage."""
    if rating.owner[0] == "transformer":
        return BASE_KVA, "kVA"
    incidence = circuit.incidence
    return BASE_KVA / circuit.base_kv[incidence.indices[incidence.indptr[rating.links[0]]]], "A"


def unbalance(circuit: Circuit, voltage: Array) -> Array:
    """|V2| / |V1| at each three-phase bus."""
    gauge = limits_of(circuit, unbalance_max_pct=0).gauges["unbalance"]
    return gauge.read(np.append(voltage, 0 * circuit.emf))


def excesses(limits: Limits, state: State) -> dict[str, Array]:
    """How far past each limit a state is, in per unit or as a share. Negative is within."""
    found = {"v_min": limits.v_min - state.probe_vm, "v_max": state.probe_vm - limits.v_max}
    for name, gauge in limits.gauges.items():
        if name not in found:
            found[name] = gauge.read(state.x) - gauge.bound if len(gauge.bound) else gauge.bound
    found[CONTRACT] = np.array([one.excess(state.source_power) for one in limits.contracts])
    return found


def broken_limits(limits: Limits, states: list[State], timed: bool = False) -> pd.DataFrame:
    """One row for each limit that is broken at each step, worst first."""
    found: list[tuple[Any, ...]] = [
        (excess[i], step, *described(limits, limit, i, excess[i]))
        for step, state in enumerate(states)
        for limit, excess in excesses(limits, state).items()
        for i in np.flatnonzero(excess > TOLERANCE).tolist()
    ]
    found.sort(key=lambda row: -row[0])
    skip = 0 if timed else 1
    return pd.DataFrame([row[1 + skip :] for row in found], columns=COLUMNS[skip:])


def described(limits: Limits, limit: str, i: int, excess: float) -> tuple[Any, ...]:
    """A limit with this excess, as people read it: the columns of a violation, less the step."""
    if limit == CONTRACT:
        one = limits.contracts[i]
        kw, over = BASE_KVA * one.limit, BASE_KVA * one.size * excess
        unit = "kVA" if one.kind == "kva" else "kW"
        return one.kind, f"source {one.source}", "", kw + one.sign * over, kw, over, unit
    circuit, gauge = limits.circuit, limits.gauges[limit]
    if limit == "rating":
        rating = limits.ratings[i]
        scale, unit = rating_units(circuit, rating)
        element, phase, scale = " ".join(rating.owner), rating.phase, rating.current * scale
    elif limit == "unbalance":
        element, phase = f"bus {circuit.derived(three_phase_buses)[i].name}", "abc"
        scale, unit = 100, "%"
    else:
        if limit == "vn_max":
            bus, phase = circuit.place(gauge.rows.indices[i])
        else:
            bus, phase = circuit.probe_places[i]
        element, scale, unit = f"bus {bus}", 1, "pu"
    bound, excess = scale * gauge.bound[i], scale * excess
    return limit, element, phase, bound + gauge.sign * excess, bound, excess, unit


def shares(broken: pd.DataFrame) -> pd.Series:
    """The excess of each of some broken limits, over the limit."""
    return broken["excess"] / broken["bound"].abs().where(broken["bound"] != 0, 1)


def describe(broken: pd.DataFrame, most: int = 5) -> list[str]:
    """The worst broken limits, a line each."""
    lines = []
    for row in broken.head(most).itertuples():
        place = f"{row.limit} at {row.element}" + f", phase {row.phase}" * bool(row.phase)
        place += f", step {row.step}" if "step" in broken and row.step >= 0 else ""
        value = f"{row.value:.5g} {row.unit}".strip()
        lines.append(f"{place}: {value} against {row.bound:.5g}, off by {row.excess:.2g}")
    return lines + [f"and {len(broken) - most} more"] * (len(broken) > most)
