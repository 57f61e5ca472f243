"""Reading the TOML file that describes a batch study."""

import hashlib
import json
import os
import re
import reprlib
import tomllib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..cases.catalogue import cases, load
from ..circuit.assembly import circuit_of
from ..errors import InputError, raise_faults, unknown, warn
from ..modelling.registry import EXACT, find, require_support
from ..modelling.size import require_room_for_batch
from ..network.network import Network
from ..options import OPTIONS, SNAPSHOT_OPTIONS
from ..scenarios.plans import GridPlan, Plan, ProfilePlan, RandomPlan, whole
from ..scenarios.table_plan import TablePlan, read_scenarios
from ..scenarios.values import scenarios_of
from ..tables.profiles import PRICE_COLUMNS
from ..tables.schema import LATER_COLUMNS, LOCAL_CONTROL_COLUMNS
from ..tables.table import Table
from ..tables.text import read_json, read_text
from .job import OPF_TABLES, TABLES, Job
from .opf import suits_arrays

WRITTEN_AS = {"objective": str | dict, "controls": list | str}
KEYS: dict[str, dict[str, Any]] = {
    "": {
        "case": str,
        "formulations": list,
        "scenarios": dict,
        "opf": dict,
        "output": dict,
        "local_controls": bool,
    },
    "scenarios": {"table": str, "profiles": str, "grid": dict, "random": dict},
    "opf": {
        name: WRITTEN_AS.get(name, float | int if written is float else written)
        for name in SNAPSHOT_OPTIONS
        if (written := OPTIONS[name].metadata["written"])
    },
    "output": {"folder": str, "tables": list, "chunk": int},
}
MANIFEST = "study.json"
CHUNK_VALUES = 2_500_000  # nodes times scenarios, in a chunk of power flows
OPF_CHUNK, ARRAYS_CHUNK = 25, 500  # scenarios that are solved one at a time, and as arrays
LONG_KEY = re.compile(r"(?:\.[^.,=\n]++){100}")  # on which tomllib takes quadratic time
MAX_SCENARIOS, MAX_CHUNKS = 1_000_000_000, 2_000_000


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


def read_description(path: Path, out: Path | None = None) -> Description:
    """A checked study. Paths in the file are taken from its own folder, unless `out` is given."""
    settings = _read_toml(path)
    try:
        return _described(settings, path, out)
    except InputError as problem:
        raise type(problem)(f"{path.name}: {problem}") from None


def _read_toml(path: Path) -> dict[str, object]:
    text = re.sub(r"\r\n?", "\n", read_text(path))
    too_deep = InputError(f"{path.name} is nested too deep, or a number is too long")
    if LONG_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as problem:
        hint = "; write a path with / or within single quotes" * bool(
            re.search(r'=\s*"[^"]*\\', text)
        )
        raise InputError(f"{path.name}: {problem}{hint}") from None
    except (RecursionError, ValueError):
        raise too_deep from None


def _described(settings: dict[str, Any], path: Path, out: Path | None) -> Description:
    """Check a study's settings, as far as its first scenario, and take its fingerprint."""
    raise_faults(_key_faults(settings))
    case, output, opf = settings["case"], settings.get("output", {}), settings.get("opf")
    is_name = case.lower() in cases() or (
        Path(case).stem == case and not os.path.exists(path.parent / case)
    )
    net = load(case if is_name else path.parent / case)
    if opf and "scenarios" in opf:  # as workers touch no disk
        opf = opf | {"scenarios": read_scenarios(net, path.parent / opf["scenarios"])}
    usual = ["voltages"] + ["dispatch"] * (opf is not None)
    tables = output.get("tables", usual)
    allowed = TABLES + OPF_TABLES * (opf is not None)
    raise_faults([unknown("output table", name, allowed) for name in tables if name not in allowed])
    names = dict.fromkeys(find(name).name for name in settings.get("formulations") or ["ac-d-e"])
    if "comparison" in tables:
        names = {EXACT: None} | names
    if "inputs" in tables and "profiles" in settings["scenarios"]:
        raise InputError("the table inputs is for scenarios that are not profiles")
    # The summary is written last, and marks its chunk as done.
    job = Job(
        net,
        tuple(names),
        opf,
        (*sorted(set(tables) - {"summary"}), "summary"),
        settings.get("local_controls", False),
    )
    problems = replace(job).problems  # of a copy, so that the job stays light to send
    for problem in problems:
        if not problem.is_switching:
            require_support(problem.formulation, problem.circuit)

    plan, circuit = _plan(net, settings["scenarios"], path.parent), circuit_of(net)
    for name in plan.profiles if opf is not None and isinstance(plan, ProfilePlan) else ():
        if name.lower() in PRICE_COLUMNS:
            warn(
                "a batch solves each step on its own, at the sources' own prices; "
                f"{name!r} is not used"
            )
    if not plan.count:
        raise InputError("there are no scenarios")
    if plan.count > MAX_SCENARIOS:
        raise InputError(f"there are {plan.count:,} scenarios, and the limit is {MAX_SCENARIOS:,}")
    scenarios_of(circuit, plan.chunk(0, 1)[0])
    usual_size = max(CHUNK_VALUES // len(circuit.nodes), 32)
    if opf is not None:
        usual_size = (
            min(usual_size, ARRAYS_CHUNK) if all(map(suits_arrays, problems)) else OPF_CHUNK
        )
    folder = out or path.parent / output.get("folder", f"{path.stem}-results")
    size = output.get("chunk", _stored_chunk(folder.expanduser()) or min(usual_size, 10_000))
    size = whole("output.chunk", size, 1)
    if plan.count > size * MAX_CHUNKS:
        raise InputError(
            f"{plan.count:,} scenarios in chunks of {size:,} pass the limit of {MAX_CHUNKS:,} "
            "chunks; raise output.chunk"
        )
    require_room_for_batch(circuit, min(size, plan.count))
    acting = job.local_controls or (opf or {}).get("local_controls", False)
    stated = {kind: _stated_columns(table, acting) for kind, table in circuit.tables.items()}
    stated = {kind: columns for kind, columns in stated.items() if columns}
    parts = [job.formulations, job.opf, job.tables, size, stated] + ["local controls"] * acting
    return Description(job, plan, size, folder, settings, _fingerprint(parts, plan))


def _stored_chunk(folder: Path) -> int | None:
    """The size of the chunks that a study in this folder was begun with, which it keeps."""
    with suppress(OSError, ValueError, KeyError, TypeError, InputError):
        return whole("chunk", read_json(folder / MANIFEST)["chunk"], 1)
    return None


def _key_faults(settings: dict[str, object]) -> list[str]:
    faults = [f"{key} is missing" for key in ("case", "scenarios") if key not in settings]
    for section, kinds in KEYS.items():
        given = settings.get(section, {}) if section else settings
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in kinds:
                faults.append(unknown(f"{section} key".strip(), key, kinds))
            elif not isinstance(value, kinds[key]) or (type(value) is bool) != (kinds[key] is bool):
                faults.append(
                    f"{key} cannot be {reprlib.repr(value)}; docs/batch.md shows each key"
                )
            elif isinstance(value, list) and not all(isinstance(name, str) for name in value):
                faults.append(f"{key} must be a list of names, not {reprlib.repr(value)}")
            elif isinstance(value, str) and "\0" in value:
                faults.append(f"{key} has a null character")
    return faults


def _plan(net: Network, given: dict[str, Any], folder: Path) -> Plan:
    if len(given) != 1:
        raise InputError(f"scenarios needs exactly one of {', '.join(KEYS['scenarios'])}")
    ((kind, value),) = given.items()
    if kind == "table":
        return TablePlan(net, folder / value)
    if kind == "profiles":
        return ProfilePlan.read(net, None if value == "case" else folder / value)
    return GridPlan.read(net, value) if kind == "grid" else RandomPlan.read(net, value)


def _stated_columns(table: Table, controls_act: bool) -> dict[str, list[object]]:
    """Those of format 1, and the later ones that have a say, so that older studies still resume."""
    idle = () if controls_act else LOCAL_CONTROL_COLUMNS.get(table.kind, ())
    return {
        name: column
        for name, column in table.columns.items()
        if name not in LATER_COLUMNS.get(table.kind, ())
        or (name not in idle and table.states(name))
    }


def _fingerprint(parts: Collection[object], plan: Plan) -> str:
    """A hash of contents, so that files may be moved or saved again, but not changed."""

    def plain(value: object) -> Any:
        frame = pd.DataFrame(value)
        rows = pd.util.hash_pandas_object(frame).to_numpy()
        return [list(map(str, frame.columns)), hashlib.sha256(rows.tobytes()).hexdigest()]

    fields = {name: value for name, value in vars(plan).items() if name != "net"}
    fields = plan.contents if isinstance(plan, TablePlan) else fields
    return hashlib.sha256(json.dumps([*parts, fields], default=plain).encode()).hexdigest()
