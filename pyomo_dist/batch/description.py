"""Reading the TOML file that describes a batch study."""

import hashlib
import json
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..cases.catalogue import cases, load
from ..circuit.assembly import circuit_of
from ..errors import InputError, raise_faults, unknown, warn
from ..modelling.registry import find, require_support
from ..network.network import Network
from ..options import OPTIONS, SNAPSHOT_OPTIONS
from ..tables.text import read_text
from .job import TABLES, Job
from .plans import GridPlan, Plan, ProfilePlan, RandomPlan, TablePlan, whole
from .scenarios import Scenarios

WRITTEN_AS = {"objective": str | dict, "controls": list | str}
KEYS: dict[str, dict[str, Any]] = {
    "": {"case": str, "formulations": list, "scenarios": dict, "opf": dict, "output": dict},
    "scenarios": {"table": str, "profiles": str, "grid": dict, "random": dict},
    "opf": {
        name: WRITTEN_AS.get(name, float | int if written is float else written)
        for name in SNAPSHOT_OPTIONS
        if (written := OPTIONS[name].metadata["written"])
    },
    "output": {"folder": str, "tables": list, "chunk": int},
}
CHUNK_VALUES = 2_500_000  # nodes times scenarios, in a chunk of power flows
OPF_CHUNK = 25


@dataclass(frozen=True)
class Description:
    """A batch study. Two with the same `fingerprint` give the same files."""

    job: Job
    plan: Plan
    chunk_size: int
    folder: Path
    settings: dict[str, Any]
    fingerprint: str

    @property
    def starts(self) -> range:
        """The first scenario of each chunk."""
        return range(0, self.plan.count, self.chunk_size)

    def chunk(self, start: int) -> Any:
        """The values and labels of one chunk."""
        return self.plan.chunk(start, min(start + self.chunk_size, self.plan.count))


def read_description(path: Path) -> Description:
    """A checked study. Paths in the file are taken from its own folder."""
    try:
        settings = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as problem:
        raise InputError(f"{path.name}: {problem}") from None
    try:
        return _described(settings, path)
    except InputError as problem:
        raise type(problem)(f"{path.name}: {problem}") from None


def _described(settings: dict[str, Any], path: Path) -> Description:
    raise_faults(_key_faults(settings))
    case, output, opf = settings["case"], settings.get("output", {}), settings.get("opf")
    is_name = case.lower() in cases() or (
        Path(case).stem == case and not (path.parent / case).exists()
    )
    net = load(case if is_name else path.parent / case)
    usual = ["voltages"] + ["dispatch"] * (opf is not None)
    tables = output.get("tables", usual)
    allowed = TABLES if opf is not None else TABLES[:-1]
    raise_faults([unknown("output table", name, allowed) for name in tables if name not in allowed])
    names = dict.fromkeys(find(name).name for name in settings.get("formulations") or ["ac-d-e"])
    # The summary is written last, and marks its chunk as done.
    job = Job(net, tuple(names), opf, (*sorted(set(tables) - {"summary"}), "summary"))
    for problem in Job(net, job.formulations, opf, ()).problems:
        require_support(problem.formulation, problem.circuit)

    plan, circuit = _plan(net, settings["scenarios"], path.parent), circuit_of(net)
    if (
        opf is not None
        and isinstance(plan, ProfilePlan)
        and "price" in map(str.lower, plan.profiles)
    ):
        warn("a batch solves each step on its own, at the sources' own prices; 'price' is not used")
    if not plan.count:
        raise InputError("there are no scenarios")
    Scenarios(circuit, plan.chunk(0, 1)[0])
    usual_size = OPF_CHUNK if opf is not None else max(CHUNK_VALUES // len(circuit.nodes), 32)
    size = whole("output.chunk", output.get("chunk", min(usual_size, 10_000)), 1)
    folder = path.parent / output.get("folder", f"{path.stem}-results")
    parts = [
        job.formulations,
        job.opf,
        job.tables,
        size,
        {k: t.columns for k, t in circuit.tables.items()},
    ]
    return Description(job, plan, size, folder, settings, _fingerprint(parts, plan))


def _key_faults(settings: dict[str, Any]) -> list[str]:
    faults = [f"{key} is missing" for key in ("case", "scenarios") if key not in settings]
    for section, kinds in KEYS.items():
        given = settings.get(section, {}) if section else settings
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in kinds:
                faults.append(unknown(f"{section} key".strip(), key, kinds))
            elif not isinstance(value, kinds[key]):
                faults.append(f"{key} cannot be {value!r}; docs/batch.md shows each key")
    return faults


def _plan(net: Network, given: dict[str, Any], folder: Path) -> Plan:
    if len(given) != 1:
        raise InputError(f"scenarios needs exactly one of {', '.join(KEYS['scenarios'])}")
    ((kind, value),) = given.items()
    if kind == "table":
        return TablePlan.read(net, folder / value)
    if kind == "profiles":
        return ProfilePlan.read(net, None if value == "case" else folder / value)
    return GridPlan.read(net, value) if kind == "grid" else RandomPlan.read(net, value)


def _fingerprint(parts: Collection[Any], plan: Plan) -> str:
    """A hash of contents, so that files may be moved or saved again, but not changed."""

    def plain(value: Any) -> Any:
        frame = pd.DataFrame(value)
        rows = pd.util.hash_pandas_object(frame).to_numpy()
        return [list(map(str, frame.columns)), hashlib.sha256(rows.tobytes()).hexdigest()]

    fields = {name: value for name, value in vars(plan).items() if name != "net"}
    return hashlib.sha256(json.dumps([*parts, fields], default=plain).encode()).hexdigest()
