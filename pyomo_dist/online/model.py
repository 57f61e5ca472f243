"""The online model: it takes a measurement, updates its coefficients, and predicts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ..circuit.assembly import circuit_of
from ..circuit.branch_flow import BranchFlow, Law, joined
from ..circuit.circuit import BASE_KVA, Array, Circuit, Sparse
from ..circuit.pattern import Pattern
from ..circuit.schedule import snapshot
from ..errors import InputError, NotConverged
from ..modelling.registry import find, require_support
from ..network.network import Network
from ..powerflow.equations import equations_of
from ..powerflow.steps import solve_steps
from ..results.tables import node_columns
from .measurements import Reading, as_times, places_of, reading_of
from .places import Places

LEAST_IMPEDANCE = 1e-9  # per unit; below it, voltages say nothing of a flow


@dataclass(frozen=True)
class Prediction:
    """Magnitudes by node, and the per-unit power into the first end of each link."""

    circuit: Circuit
    vm_pu: Array
    power: Array

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """bus, phase, vm_pu."""
        return pd.DataFrame(node_columns(self.circuit) | {"vm_pu": self.vm_pu})

    @cached_property
    def flows(self) -> pd.DataFrame:
        """kind, name, phase, p_kw, q_kvar: into the first end of each branch."""
        links = _branch_links(self.circuit)
        power = BASE_KVA * self.power[links]
        return _link_table(self.circuit, links).assign(p_kw=power.real, q_kvar=power.imag)


@dataclass(frozen=True)
class CompactForm:
    """Eq. 16 of the paper, in per unit of 1 MVA a phase, with v the squared magnitudes.

    On lines,  -incidence.T @ v = mp @ P + mq @ Q + u_v,  and the real and reactive losses are
    gp @ P + gq @ Q + u_p  and  hp @ P + hq @ Q + u_q.  `incidence` is nodes by links: 1 at a link's
    first end and -1 at its second, times the turns of a transformer.
    """

    nodes: pd.DataFrame
    links: pd.DataFrame
    incidence: Sparse
    mp: Sparse
    mq: Sparse
    gp: Sparse
    gq: Sparse
    hp: Sparse
    hq: Sparse
    u_v: Array
    u_p: Array
    u_q: Array


def _branch_links(circuit: Circuit) -> Array:
    return np.flatnonzero([kind not in ("source", "earthing") for kind, _ in circuit.link_owner])


def _link_table(circuit: Circuit, links: Array) -> pd.DataFrame:
    rows = [(*circuit.link_owner[k], circuit.link_keys[k].rpartition(".")[2]) for k in links]
    return pd.DataFrame(rows, columns=["kind", "name", "phase"])


class OnlineModel:
    """A linear model of a radial feeder that follows its measurements.

    It starts from the exact power flow at the case's set points. By default flows come from a
    backward sweep and offsets from the equations, which noise hardly disturbs. `as_published` takes
    both from the measured voltages (eqs. 8 and 12), which suits only exact data.
    """

    def __init__(self, net: Network, *, as_published: bool = False) -> None:
        circuit = self._circuit = circuit_of(net)
        require_support(find("online"), circuit)
        legs, self._places, self._as_published = circuit.legs, circuit.derived(Places), as_published
        banks = circuit.derived(equations_of).nominal * (np.array(legs.kind, str) == "capacitor")
        shunts = circuit.admittance + legs.incidence.T @ sp.diags_array(banks) @ legs.incidence
        self._equations, self._time = BranchFlow(circuit, shunts), -np.inf
        self._pattern: Pattern | None = None
        self._emf = circuit.emf[circuit.source_links]
        self._last = Reading.of(solve_steps(circuit, snapshot(circuit))[0])
        self.take(self._last)

    def update(self, measurement: pd.DataFrame) -> None:
        """Take one time's measurement: bus, phase, and any of vm_pu, va_deg, p_kw and q_kvar.

        A value that is missing keeps its last reading. A column `time`, if there is one, must rise.
        """
        reading, time = reading_of(self._circuit, measurement), self._time
        if "time" in measurement and len(measurement):
            time, *others = np.unique(as_times(measurement["time"]))
            if others:
                raise InputError(
                    "a measurement is for one time; pass a series through read_measurements"
                )
            if time <= self._time:
                raise InputError(
                    f"time {measurement['time'].iloc[0]} is not later than the last measurement's"
                )
        self.take(reading)
        self._time = time

    def take(self, reading: Reading) -> None:
        """As `update`, from arrays that need no checking."""
        circuit, equations = self._circuit, self._equations
        last = self._last = reading.over(self._last)
        nodes = (last.vm_pu * np.exp(1j * np.radians(last.va_deg)))[: equations.nodes]
        withdrawn = self._places.withdrawn(nodes, last.power)
        voltage, power = self._swept(nodes, withdrawn)
        sending, receiving = equations.at_ends(voltage)
        if self._as_published:
            links = _branch_links(circuit)
            links = links[abs(circuit.impedance.diagonal()[links]) > LEAST_IMPEDANCE]
            current = spsolve(
                circuit.impedance[links][:, links].tocsc(), (sending - receiving)[links]
            )
            power[links] = sending[links] * current.conj()
        self._voltage, self._coefficients = voltage, equations.coefficients(sending, power)
        laws = equations.laws(voltage, self._coefficients)
        if self._as_published:
            x = np.concatenate([abs(voltage) ** 2, power.real, power.imag])
            misses = {"drop": laws["drop"].at(x), "balance": laws["balance"].at(x) + withdrawn}
            laws |= {
                name: replace(laws[name], offset=laws[name].offset - miss)
                for name, miss in misses.items()
            }
        self._laws = laws
        self._factorise(laws)

    def _swept(self, nodes: Array, withdrawn: Array) -> tuple[Array, Array]:
        """The voltages, with an emf behind each source's terminals, and the links' powers."""
        circuit, sources = self._circuit, self._circuit.source_links
        _, receiving = self._equations.at_ends(np.append(nodes, self._emf))
        voltage = np.append(nodes, receiving[sources])
        power = self._equations.sweep(voltage, withdrawn, lossless=sources)
        current = np.zeros_like(power)
        current[sources] = (power[sources] / receiving[sources]).conj()
        voltage[len(nodes) :] += (circuit.impedance @ current)[sources]
        power[sources] = voltage[len(nodes) :] * current[sources].conj()
        return voltage, power

    def _factorise(self, laws: dict[str, Law]) -> None:
        """Stack the real equations: both parts of balances and loops, the drops, the sources."""
        equations = self._equations
        tree = np.full(equations.links, -1)
        tree[equations.tree_links] = np.arange(equations.nodes)
        rows, cols, values = laws["drop"].entries
        kept, slack = tree[rows] >= 0, np.arange(equations.nodes, equations.points)
        drop = Law(
            (tree[rows[kept]], cols[kept], values[kept]), laws["drop"].offset[equations.tree_links]
        )
        held = Law(
            (slack - equations.nodes, slack, np.ones(len(slack))), -(abs(self._voltage[slack]) ** 2)
        )
        both = [(laws[name], part) for name in ("balance", "loop") for part in (np.real, np.imag)]
        parts, offsets, first = [], [], 0
        for law, part in [*both, (drop, np.real), (held, np.real)]:
            parts.append((first + law.entries[0], law.entries[1], part(law.entries[2])))
            offsets.append(part(law.offset))
            first += len(law.offset)
        rows, cols, values = joined(parts)
        self._offset = np.concatenate(offsets)
        try:
            self._pattern = self._pattern or Pattern(rows, cols, values, first)
            self._solver = self._pattern.solver(values)
        except RuntimeError:
            raise NotConverged("the measurement gives a singular model; check its values") from None

    def _response(self, withdrawn: Array) -> Array:
        """The right side for nodal withdrawals, which may have several columns."""
        right = np.zeros((len(self._offset), *withdrawn.shape[1:]))
        right[: 2 * len(withdrawn)] = -np.concatenate([withdrawn.real, withdrawn.imag])
        return right

    def predict(self, powers: pd.DataFrame | None = None) -> Prediction:
        """The voltages and flows for other powers: a table of bus, phase, p_kw and q_kvar.

        Powers are net consumption. Those that are not given stay at their last reading.
        """
        reading = (
            self._last if powers is None else reading_of(self._circuit, powers).over(self._last)
        )
        return self.at(reading.power)

    def at(self, power: Array) -> Prediction:
        """As `predict`, from the per-unit power at every place."""
        n, points = self._equations.nodes, self._equations.points
        x = self._solver(
            self._response(self._places.withdrawn(self._voltage[:n], power)) - self._offset
        )
        p, q = np.split(x[points:], 2)
        return Prediction(self._circuit, np.sqrt(np.where(x[:n] >= 0, x[:n], np.nan)), p + 1j * q)

    def slopes(self, places: Array, direction: complex) -> Array:
        """The change in each node's squared voltage for one per unit more drawn at each place."""
        nodes, across = self._voltage[: self._equations.nodes], self._places.incidence[places]
        shares = nodes[:, None] * across.T.toarray() / (across @ nodes)
        return self._solver(self._response(direction * shares))[: len(nodes)]

    def sensitivities(self, places: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each node's rise in pu, per kW and per kvar injected at each given bus and phase."""
        numbers = places_of(self._circuit, places)
        labels: dict[str, object] = {
            "index": pd.MultiIndex.from_frame(pd.DataFrame(node_columns(self._circuit))),
            "columns": pd.MultiIndex.from_tuples(
                [self._places.names[i] for i in numbers], names=["bus", "phase"]
            ),
        }
        scale = 2 * BASE_KVA * abs(self._voltage[: self._equations.nodes, None])
        per_kw, per_kvar = (
            pd.DataFrame(self.slopes(numbers, way) / scale, **labels) for way in (-1, -1j)
        )
        return per_kw, per_kvar

    def compact_form(self) -> CompactForm:
        """The incidence matrix and the block-diagonal coefficients, as they stand now."""
        circuit, c = self._circuit, self._coefficients
        links, size = _branch_links(circuit), self._equations.links
        blocks = (c.mp, c.mq, c.lp.real, c.lq.real, c.lp.imag, c.lq.imag)
        matrices = [
            sp.csr_array((values, (c.rows, c.cols)), (size, size))[links][:, links]
            for values in blocks
        ]
        offsets = (self._laws["drop"].offset.real[links], c.u_s.real[links], c.u_s.imag[links])
        labels = pd.DataFrame(node_columns(circuit)), _link_table(circuit, links)
        return CompactForm(*labels, circuit.incidence[links].T.tocsr(), *matrices, *offsets)  # type: ignore[call-arg]
