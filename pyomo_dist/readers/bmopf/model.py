"""An import that knows a file's buses, and how its branches join them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from ...tables.conductors import GROUND, NEUTRAL, Leg, spell
from ..importing import Import
from ..records import reading
from .accounting import account_for
from .element import Element, Reals
from .terminals import Terminals

Cells = dict[str, object]
Node = tuple[str, int]
EARTH: Node = ("", GROUND)
UNLIMITED = {"v_min_pu": -np.inf, "v_max_pu": np.inf}
Vertex = TypeVar("Vertex", bound=Hashable)


class Graph(Generic[Vertex]):
    """Vertices, with the ratio of their values along each edge."""

    def __init__(self) -> None:
        self._edges: dict[Vertex, list[tuple[Vertex, float]]] = defaultdict(list)

    def __contains__(self, one: Vertex) -> bool:
        return one in self._edges

    def join(self, one: Vertex, other: Vertex, ratio: float = 1.0) -> None:
        """The second's value is the first's times the ratio."""
        self._edges[one].append((other, ratio))
        self._edges[other].append((one, 1 / ratio))

    def spread(self, seeds: Mapping[Vertex, float]) -> dict[Vertex, float]:
        """The values of all that some vertices reach."""
        values, reached = dict(seeds), list(seeds)
        for one in reached:
            for other, ratio in self._edges.get(one, ()):
                if other not in values:
                    values[other] = values[one] * ratio
                    reached.append(other)
        return values


class Port(NamedTuple):
    """Where an element meets a bus: its conductors, and which of them are live phases."""

    bus: str
    wires: list[int]
    is_phase: list[bool]

    def star_legs(self, count: int = 0) -> list[Leg]:
        """Each phase to the terminal that is no phase, or the last beyond `count`, or to ground."""
        wires = list(self.wires)
        if len(wires) in (1, count) or (all(self.is_phase) and len(wires) != (count or 3) + 1):
            return [(wire, GROUND) for wire in wires]
        star = wires.pop(self.is_phase.index(False) if self.is_phase.count(False) == 1 else -1)
        return [(wire, star) for wire in wires]

    def delta_legs(self, step: int = 1) -> list[Leg]:
        """Each terminal to the next, or with `step` -1 to the one before."""
        wires, size = self.wires, len(self.wires)
        if size < 2:
            raise ValueError("a delta needs two terminals or more")
        return [(wires[k], wires[(k + step) % size]) for k in range(size if size > 2 else 1)]


class Model(Import):
    """The buses are added first, so that they keep their names."""

    def __init__(self, case: Element, origin: str) -> None:
        super().__init__(origin)
        self.case = case
        meta = case.table("meta")
        writer = meta.get("case_study_generator", meta.get("generator"))
        self.is_by_bmopftools = isinstance(writer, Mapping) and "BMOPFTools" in str(
            writer.get("tool")
        )
        self._elements: dict[str, dict[str, Element]] = {}
        self.bases: dict[str, float] = {}  # nominal volts to neutral
        self.levels: Graph[str] = Graph()  # of buses, with the ratios of those volts
        self.paths: Graph[Node] = Graph()  # conductors, windings and earthings
        self.loaded: set[Node] = set()  # on a line, a switch or a customer
        self._bonds: set[frozenset[Node]] = set()
        self.centre_tapped: set[str] = set()  # buses
        self.sections: Graph[str] = Graph()  # of buses, by lines and switches alone
        conventions = self.part(case, "terminal_conventions")
        self.terminals: dict[str, Terminals] = {}
        for name, bus in self.elements("bus").items():
            with reading(bus.place):
                self.terminals[name] = Terminals(bus, conventions, self.notes)
                place = {"x": bus.number("longitude", None), "y": bus.number("latitude", None)}
            if self.add("buses", name, **place, **UNLIMITED) != name:
                self.notes.refuse(bus.label, "another bus's name differs only in letter case")

    def element(self, kind: str, name: str, fields: object, label: str = "") -> Element:
        """An element, once each of its fields is accounted for."""
        one = Element(self.origin, kind, name, fields, label)
        account_for(self.notes, kind, one.label, one.fields)
        return one

    def part(self, owner: Element, kind: str) -> Element:
        """A field that has fields of its own. It is empty if it is left out."""
        return self.element(kind, owner.name, owner.table(kind), f"{kind} of {owner.label}")

    def elements(self, kind: str, owner: Element | None = None) -> dict[str, Element]:
        """All of a kind, by name."""
        if kind not in self._elements:
            members = (owner or self.case).table(kind).items()
            self._elements[kind] = {name: self.element(kind, name, x) for name, x in members}
        return self._elements[kind]

    def named(self, user: Element, kind: str, name: object) -> Element:
        """The bus, code, profile or series that an element refers to."""
        if str(name) not in self.elements(kind):
            raise InputError(f"{user.place}: there is no {kind} {name!r}")
        return self.elements(kind)[str(name)]

    def port(self, one: Element, side: str = "") -> Port:
        """An element's bus and terminals. A branch's `side` is '_from' or '_to'."""
        bus = self.named(one, "bus", one.get(f"bus{side}")).name
        terminals = self.terminals[bus]
        names = [terminals.known(one, name) for name in one.names(f"terminal_map{side}")]
        if not names:
            raise one.fault(f"terminal_map{side}", "must name a terminal")
        wires = [terminals.wire.get(name, GROUND) for name in names]
        is_phase = [name in terminals.phases and bool(wire) for name, wire in zip(names, wires)]
        return Port(bus, wires, is_phase)

    def connect(self, bus: str, legs: Iterable[Leg], far_bus: str = "") -> None:
        """Note that current can flow between pairs of conductors, of one bus or of two."""
        for start, end in legs:
            self.paths.join(node(bus, start), node(far_bus or bus, end))

    def bond(self, one: Node, other: Node) -> bool:
        """Whether an ideal link is still needed. Nothing would share a current between two."""
        is_needed = one != other and frozenset((one, other)) not in self._bonds
        self._bonds.add(frozenset((one, other)))
        return is_needed

    def add_shunts(self, name: str, bus: str, parts: Iterable[tuple[Leg, complex]]) -> None:
        """Add admittances, in siemens, across pairs of a bus's conductors."""
        rows: dict[bool, list[tuple[int, int, complex]]] = defaultdict(list)
        for leg, siemens in parts:
            start, end = sorted(leg, key=lambda wire: (wire == GROUND, wire))
            if siemens and start != end:
                rows[start >= NEUTRAL].append((start, end, 1 / siemens))
        for is_earthing, row in rows.items():
            starts, ends, ohms = zip(*row)
            self.add_impedances(name, bus, list(zip(starts, ends)), list(ohms))
            if is_earthing:
                self.connect(bus, zip(starts, ends))

    def add_impedances(self, name: str, bus: str, legs: list[Leg], ohms: list[complex]) -> None:
        """Add a reactor across pairs of a bus's conductors."""
        starts, ends = map(spell, zip(*legs))
        place = {"from_bus": bus, "to_bus": bus, "phases": starts, "to_phases": ends}
        self.add("reactors", name, **place, r_ohm=np.real(ohms), x_ohm=np.imag(ohms))

    def add_link(self, name: str, bus: str, far_bus: str, legs: list[Leg], **cells: object) -> None:
        """Add an ideal switch that stays closed."""
        starts, ends = map(spell, zip(*legs))
        place = {"from_bus": bus, "to_bus": far_bus, "phases": starts, "to_phases": ends}
        self.add("switches", name, **place, **cells, operable=False)

    def behind_rating(
        self, one: Element, bus: str, legs: list[Leg], amps: Mapping[int, float]
    ) -> tuple[str, dict[int, int]]:
        """The bus of an element with limits on its currents, and its conductors' numbers there.

        Only branches are rated, so it goes on a bus of its own, behind a switch with those ratings.
        """
        inner = {wire: wire for leg in legs for wire in leg}
        if all(most == np.inf for most in amps.values()):
            return bus, inner
        if amps.get(GROUND, np.inf) < np.inf:
            inner[GROUND] = max(NEUTRAL - 1, *inner) + 1
        wires = [(wire, far) for wire, far in inner.items() if far != GROUND]
        own = self.add("buses", f"{one.name}_{bus}", **UNLIMITED)
        ratings = rating_cells(np.array([amps.get(wire, np.inf) for wire, _ in wires]))
        self.add_link(own, bus, own, wires, **ratings)
        self.notes.report(one.label, "converted", f"is on the bus {own!r}, behind its i_max")
        return own, inner


def node(bus: str, wire: int) -> Node:
    """A bus's conductor. Ground is the same at every bus."""
    return (bus, wire) if wire != GROUND else EARTH


def rating_cells(amps: Reals) -> Cells:
    """The cells for a limit on each conductor's current."""
    if (amps == np.inf).all():
        return {}
    return {"rating_a": amps[0]} if (amps == amps[0]).all() else {"conductor_ratings_a": amps}
