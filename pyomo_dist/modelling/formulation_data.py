"""The sets and parameters that a formulation may declare, worked out from the circuit.

A model is given each one whose name matches a method here, and only those.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..circuit.circuit import GROUND, Array
from ..circuit.feeds import Row, sparse_rows, with_slack
from ..circuit.transformers import present_tap
from ..powerflow.equations import TINY
from .problem import Problem

Indexed = dict[Any, Any]


class Data:
    """The data that any formulation may use."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._circuit = circuit = problem.circuit
        self._nodes, self._links, self._legs = (
            circuit.node_keys,
            circuit.link_keys,
            circuit.legs.keys,
        )
        self._sources = [self._links[k] for k in circuit.source_links]
        self._slack = [f"emf of {link}" for link in self._sources]
        self._points = self._nodes + self._slack
        self._windings = [w for w in circuit.windings if w.transformer.name in problem.regulators]
        # The papers' references are a balanced set at 1 pu, whatever the source really is.
        self._emf = circuit.nominal_emf if problem.options.as_published else circuit.emf

    @cached_property
    def _reference(self) -> Array:
        circuit = self._circuit
        return (
            circuit.no_load(self._emf) if self._problem.options.as_published else circuit.reference
        )

    def _by_step(self, keys: list[str], arrays: Iterable[Array]) -> Indexed:
        return {
            (key, t): value
            for t, array in enumerate(arrays)
            for key, value in zip(keys, array.tolist())
        }

    def _named(self, row: Row, keys: list[str]) -> Row:
        return tuple((keys[i], value) for i, value in row)

    def STEPS(self) -> list[int]:
        return list(range(len(self._problem.schedule)))

    def usual_power(self) -> Indexed:
        schedule = self._problem.schedule
        power = abs(schedule.power).sum(axis=1) + abs(schedule.p_max).sum(axis=1)
        return {None: min(float(power.max()) or 1, 1)}

    def NODES(self) -> list[str]:
        return self._nodes

    def SLACK(self) -> list[str]:
        return self._slack

    def POINTS(self) -> list[str]:
        return self._points

    def LINKS(self) -> list[str]:
        return self._links

    def SOURCES(self) -> list[str]:
        return self._sources

    def EARTHINGS(self) -> list[str]:
        return [self._links[k] for k in self._circuit.earthings]

    def TAPPED(self) -> list[str]:
        return [self._links[winding.link] for winding in self._windings]

    def REGULATORS(self) -> list[str]:
        return list(self._problem.regulators)

    def LOADS(self) -> list[str]:
        return self._legs[: self._circuit.legs.passive]

    def GENERATORS(self) -> list[str]:
        return self._legs[self._circuit.legs.passive :]

    def LEGS(self) -> list[str]:
        return self._legs

    def as_published(self) -> bool:
        return bool(self._problem.options.as_published)

    def incidence(self) -> Indexed:
        return dict(zip(self._links, sparse_rows(self._circuit.derived(with_slack), self._points)))

    def impedance(self) -> Indexed:
        return dict(zip(self._links, sparse_rows(self._circuit.impedance, self._links)))

    def links_at(self) -> Indexed:
        return dict(zip(self._nodes, sparse_rows(self._circuit.incidence.T, self._links)))

    def admittance(self) -> Indexed:
        return dict(zip(self._nodes, sparse_rows(self._circuit.admittance, self._nodes)))

    def legs_at(self) -> Indexed:
        return dict(zip(self._nodes, sparse_rows(self._circuit.legs.incidence.T, self._legs)))

    def ends(self) -> Indexed:
        legs, key = self._circuit.legs, self._problem.key
        return dict(
            zip(self._legs, zip(map(key, legs.start.tolist()), map(key, legs.end.tolist())))
        )

    def rated(self) -> Indexed:
        return dict(zip(self._legs, self._circuit.legs.rated.tolist()))

    def winding(self) -> Indexed:
        key = self._problem.key
        return {
            self._links[w.link]: (w.transformer.name, key(w.start), key(w.end), w.weight)
            for w in self._windings
        }

    def reference(self) -> Indexed:
        slack = self._emf[self._circuit.source_links]
        return dict(zip(self._points, np.append(self._reference, slack).tolist()))

    def emf(self) -> Indexed:
        return dict(zip(self._slack, self._circuit.emf[self._circuit.source_links].tolist()))

    def source_scale(self) -> Indexed:
        scale = self._problem.schedule.source_scale[:, self._circuit.source_of]
        return self._by_step(self._slack, scale)

    # For models in voltages and currents

    def terminals(self) -> Indexed:
        rows = sparse_rows(self._circuit.incidence[self._circuit.source_links], self._nodes)
        ends = [{weight > 0: node for node, weight in row} for row in rows]  # type: ignore[operator]
        return {link: (end.get(False), end.get(True)) for link, end in zip(self._sources, ends)}

    def leakage(self) -> Indexed:
        return dict(zip(self.EARTHINGS(), sparse_rows(self._circuit.leakage, self._nodes)))

    def leaky_legs(self) -> Indexed:
        return dict(zip(self.EARTHINGS(), sparse_rows(self._circuit.leaky_legs, self._legs)))

    def windings_at(self) -> Indexed:
        found: Indexed = dict.fromkeys(self._nodes, ())
        for winding in self._windings:
            for node, sign in ((winding.start, 1), (winding.end, -1)):
                if node != GROUND:
                    found[self._nodes[node]] += (
                        (self._links[winding.link], sign * winding.weight),
                    )
        return found

    @cached_property
    def _voltages(self) -> list[Array]:
        circuit, schedule = self._circuit, self._problem.schedule
        return [
            np.append(state.voltage, schedule.emf(circuit, t)[circuit.source_links])
            for t, state in enumerate(self._problem.operating_point)
        ]

    def v0(self) -> Indexed:
        return self._by_step(self._points, self._voltages)

    def i0(self) -> Indexed:
        return self._by_step(
            self._links, (state.current for state in self._problem.operating_point)
        )

    def leg_i0(self) -> Indexed:
        currents = (
            (state.leg_power / (self._circuit.legs.incidence @ state.voltage + TINY)).conj()
            for state in self._problem.operating_point
        )
        return self._by_step(self._legs, currents)

    def s0(self) -> Indexed:
        powers = (state.source_power for state in self._problem.operating_point)
        return self._by_step(self._sources, powers)

    def ratio0(self) -> Indexed:
        taps = self._problem.schedule.taps
        return {
            (name, t): present_tap(row) / float(taps[name][t]) if name in taps else 1.0
            for name, row in self._problem.regulators.items()
            for t in self.STEPS()
        }
