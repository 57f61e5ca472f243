"""The OpenDSS engine, with its windows, editor and shell turned off."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from dss import DSS, DSSException
from numpy.typing import NDArray

from .syntax import Vocabulary

NOT_A_NUMBER = re.compile(r"(?<=[\[,:]) *[+-]?(?:Nan|Inf)(?=[\],}])", re.IGNORECASE)


@dataclass
class Element:
    """A circuit element: its properties, and each terminal's bus and conductors."""

    kind: str
    name: str
    values: dict[str, Any]
    buses: list[str]
    wires: list[list[int]]
    opened: list[list[bool]]
    admittance: NDArray[np.complex128]  # siemens, with every conductor closed

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"


def _context() -> Any:
    dss = DSS.NewContext()
    dss.AllowEditor = dss.AllowForms = dss.AllowChangeDir = dss.AllowDOScmd = False
    dss.DataPath = os.getcwd()
    return dss


class Engine:
    """One engine, and the names that it knows."""

    def __init__(self) -> None:
        self._dss = _context()
        self.circuit = self._dss.ActiveCircuit
        names = self._dss.Executive
        self.commands = Vocabulary([names.Command(i + 1) for i in range(names.NumCommands)])
        self.options = Vocabulary([names.Option(i + 1) for i in range(names.NumOptions)])
        self.classes = {name.lower(): name for name in self._dss.Classes}

    def run(self, command: str) -> str:
        """Run a command, and return what it prints. Raises DSSException."""
        self._dss.Text.Command = command
        return self._dss.Text.Result

    @property
    def has_circuit(self) -> bool:
        """Whether a circuit has been defined."""
        return self._dss.NumCircuits > 0

    def active_object(self) -> str:
        """The 'Class.name' that a continuation line edits."""
        active = self.circuit.ActiveClass
        try:
            return f"{active.ActiveClassName}.{active.Name}"
        except DSSException:
            return ""

    def variable(self, name: str) -> str | None:
        """The value of a script's @variable, if it has one."""
        value = self.run(f"var {name}")
        return None if value == name or value.startswith("Variable not found") else value

    def names(self, kind: str) -> list[str]:
        """The objects of a class."""
        self.circuit.SetActiveClass(kind)
        return self.circuit.ActiveClass.AllNames if self.circuit.ActiveClass.Count else []

    def role(self, kind: str) -> str:
        """'TPDClass' or 'TPCClass' if a class carries power, 'TControlClass', 'TMeterClass'..."""
        self.circuit.SetActiveClass(kind)
        return self.circuit.ActiveClass.ActiveClassParent

    def values(self, kind: str) -> list[dict[str, Any]]:
        """Every property of every object of a class."""
        if not self.names(kind):
            return []
        return json.loads(NOT_A_NUMBER.sub("null", self.circuit.ActiveClass.ToJSON(1)))

    def activate(self, kind: str, name: str) -> Any:
        """The engine's own view of one element."""
        self.circuit.SetActiveElement(f"{kind}.{name}")
        return self.circuit.ActiveCktElement

    def close_all(self, kind: str) -> dict[str, list[list[bool]]]:
        """Close a class's open conductors, and return which they were, by element."""
        opened = {}
        for name in self.names(kind):
            element = self.activate(kind, name)
            ends = range(1, element.NumTerminals + 1)
            if element.Enabled and any(element.IsOpen(end, 0) for end in ends):
                wires = range(1, element.NumConductors + 1)
                opened[name] = [[element.IsOpen(end, wire) for wire in wires] for end in ends]
                for end in ends:
                    for wire in wires:
                        element.Close(end, wire)
        return opened

    def elements(self, kind: str, values: list[dict[str, Any]], opened: Any) -> Iterator[Element]:
        """The enabled ones of a class's elements, given its `values` and what `close_all` found."""
        for one in values:
            if one["Enabled"]:
                element = self.activate(kind, name := one["Name"])
                buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
                wires = element.NodeOrder.reshape(len(buses), -1)
                size = wires.size
                admittance = element.Yprim.view(complex).reshape(size, size).T
                states = opened.get(name, [])
                yield Element(kind, name, one, buses, wires.tolist(), states, admittance)


@cache
def properties(kind: str) -> Vocabulary:
    """The properties of a class, from a specimen in an engine of its own."""
    dss = _specimens()
    with suppress(DSSException):  # a control complains that it controls nothing
        dss.Text.Command = f"new {kind}.specimen"
    dss.ActiveCircuit.SetActiveClass(kind)
    dss.ActiveCircuit.ActiveClass.Name = "specimen"
    return Vocabulary(dss.ActiveCircuit.ActiveDSSElement.AllPropertyNames)


@cache
def _specimens() -> Any:
    dss = _context()
    dss.Text.Command = "new circuit.specimens"
    dss.Text.Command = "new line.specimen_line bus1=a bus2=b"
    return dss
