"""A folder that OpenDSS solves to our voltages."""

from collections.abc import Iterator
from math import inf, isnan
from pathlib import Path

import numpy as np
import pandas as pd

from ..circuit.assembly import circuit_of
from ..circuit.circuit import BASE_KVA, Array, Circuit
from ..circuit.laws import holds_voltage, volt_var_curves, volt_watt_curves
from ..circuit.legs import INJECTIONS, device_rows
from ..circuit.schedule import Schedule, snapshot
from ..circuit.scheduling import schedule_of
from ..errors import Unsupported, raise_faults, some, warn
from ..network.network import Network
from ..powerflow.steps import solve_steps
from ..readers.contents import REPORT_COLUMNS
from ..tables import cells, conductors
from ..tables.folders import Claim, replacing
from ..tables.schema import FORMAT_3_COLUMNS, LATER_COLUMNS, SCHEMA, SINGULAR
from ..tables.sheets import write_csv
from ..tables.table import Row
from . import branches, controls, devices
from .script import Script, spelt

MASTER, OVER_TIME = "master.dss", "over_time.dss"
SECTIONS = {"lines": branches.line, "switches": branches.switch, "reactors": branches.reactor}
DEVICES = {"loads": devices.load, "capacitors": devices.capacitor}
DEVICES |= {"generators": devices.generator, INJECTIONS: devices.generator}
DEVICES |= {"storage": devices.storage, "flexible_loads": devices.generator}
# The columns for which OpenDSS has no place.
UNWRITTEN = {
    "buses": ("v_min_pu", "v_max_pu", "vn_max_pu"),
    "sources": ("cost_per_kwh", *LATER_COLUMNS["sources"]),
    "lines": ("conductor_ratings_kva",),
    "switches": ("operable", "conductor_ratings_kva"),
    "reactors": ("conductor_ratings_kva",),
    "transformers": ("conductor_ratings_kva",),
    "loads": ("opendss_band", "shed_cost_per_kwh"),
    "generators": (
        "p_min_kw",
        "p_max_kw",
        "pf_min",
        "cost_per_kwh",
        "cost_per_kw2h",
        *FORMAT_3_COLUMNS["generators"],
        "opendss_band",
        "grid_forming",
    ),
    "storage": (
        "p_min_kw",
        "q_min_kvar",
        "q_max_kvar",
        "pf_min",
        "soc_max",
        "soc_final",
        "grid_forming",
    ),
    "flexible_loads": ("p_max_kw", "kwh", "from_hour", "to_hour"),
}


def write_network(net: Network, folder: Path) -> Path:
    """Write a network at its set points, with its own profiles as shapes."""
    circuit = circuit_of(net)
    profiles = None if net.profiles.empty else net.profiles
    over_time = schedule_of(circuit, profiles, net.profiles.columns)
    return write_plan(net.name, circuit, snapshot(circuit), over_time, folder)


def write_plan(
    name: str, circuit: Circuit, now: Schedule, over_time: Schedule, folder: Path
) -> Path:
    """Write a circuit whose snapshot is the one step of `now`, and return its master file."""
    script = Script(circuit, over_time.duration)
    named = _add_branches(script, circuit, now, over_time)
    drawn = _drawn(script, circuit, over_time)
    base = _drawn(script, circuit, now)[0] if over_time.timed else drawn[0]
    for table, add in DEVICES.items():
        for part in _parts(script, circuit, table, base, drawn):
            full_name = add(script, part)
            if table == "capacitors" and part.row.control:
                controls.bank(script, part.row, full_name, named)
    _report_unwritten(script, circuit)
    raise_faults(script.notes.refusals, Unsupported)
    with replacing(folder, Claim(looks_ours=lambda path: False)) as scratch:
        _write(scratch / MASTER, _master(script, circuit, name))
        if over_time.timed:
            _write(scratch / OVER_TIME, _run(script, over_time.duration))
        report = pd.DataFrame(script.notes.rows(), columns=REPORT_COLUMNS)
        write_csv(report, scratch / "export_report.csv")
    if script.renamed:
        warn(f"renamed for OpenDSS, as export_report.csv lists: {some(map(repr, script.renamed))}")
    return folder.expanduser() / MASTER


def _write(path: Path, lines: Iterator[str]) -> None:
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _add_branches(
    script: Script, circuit: Circuit, now: Schedule, schedule: Schedule
) -> dict[str, tuple[str, str]]:
    """Returns each branch's full name and phases, by the names that a control may give it."""
    tables, named = circuit.tables, {}
    for i, row in enumerate(tables["sources"].rows):
        branches.source(script, row, now.source_scale[0, i], schedule.source_scale[:, i])
    floating = {bus for (bus, _), section in zip(circuit.nodes, circuit.floating) if section >= 0}
    for row in tables["transformers"].rows:
        full_name = branches.transformer(script, row, schedule.taps.get(row.name), floating)
        named[f"transformer:{row.name.lower()}"] = named[row.name.lower()] = full_name, row.phases1
        if not isnan(row.set_point_v):
            controls.regulator(script, row, full_name)
        elif not isnan(row.regulated_winding):
            script.notes.report(f"transformer {row.name}", "not used", "its regulated_winding")
    for table, add in SECTIONS.items():
        for row in tables[table].rows:
            full_name = add(script, row)
            for key in (row.name, f"{SINGULAR[table]}:{row.name}"):
                named[key.lower()] = full_name, row.phases
    return named


def _drawn(script: Script, circuit: Circuit, schedule: Schedule) -> Array:
    """Each leg's kVA by step. A unit that sets its own output gets that of the exact power flow."""
    legs, power = circuit.legs, schedule.power.copy()
    generating = range(legs.passive, len(legs))
    curves = volt_var_curves(legs) | volt_watt_curves(legs)
    if own := [i for i in generating if i in curves or holds_voltage(legs.row[i])]:
        power[:, own] = [state.leg_power[own] for state in solve_steps(circuit, schedule)]
    for i in own:
        script.notes.report(
            f"{legs.kind[i]} {legs.row[i].name}", "held fixed", "at its solved output"
        )
    return BASE_KVA * power


def _parts(
    script: Script, circuit: Circuit, table: str, base: Array, drawn: Array
) -> Iterator[devices.Part]:
    """Each device whole if one element can say it, and else leg by leg."""
    kind = SINGULAR.get(table, "injection")
    live = circuit.legs.elements(kind)
    for row in device_rows(circuit.tables, table):
        legs = list(conductors.legs(row.phases, row.connection, row.neutral))
        count, members = len(legs), live.get(row.name, [])
        if members:
            members = members if len(members) == count else members[:1] * count
            nodes = np.maximum(circuit.legs.start[members], circuit.legs.end[members])
            kv = circuit.legs.rated[members] * circuit.base_kv[nodes]
            now, later = base[members], drawn[:, members]
        else:
            kv = np.full(
                count, np.nan_to_num(conductors.leg_kv(row.kv, row.connection, count), nan=1)
            )
            now = np.full(count, _stated_kva(kind, row) / count)
            later = np.tile(now, (len(drawn), 1))
        model = getattr(row, "model", "")
        is_alike = all(np.allclose(x, x[..., :1], rtol=1e-10, atol=1e-9) for x in (kv, now, later))
        is_plain = count in ((1, 2, 3) if row.connection == "wye" else (1, 3))
        if model == "induction" or (is_alike and is_plain and model != "fixed-current"):
            yield devices.Part(row, row.name, legs, 0, 1, kv[0], later.sum(axis=1), now.sum())
            continue
        if count > 1:
            script.notes.report(f"{kind} {row.name}", "converted", "is an element for each leg")
        for i, leg in enumerate(legs):
            name = row.name + f"_{conductors.label(leg[0])}" * (count > 1)
            yield devices.Part(row, name, [leg], i, 1 / count, kv[i], later[:, i], now[i])


def _stated_kva(kind: str, row: Row) -> complex:
    """What a device that has no supply would draw."""
    if kind == "capacitor":
        return -1j * row.q_kvar * (1 if isnan(row.steps_on) else row.steps_on / row.steps)
    return complex(row.p_kw, row.q_kvar) * (1 if kind == "load" else -1)


def _report_unwritten(script: Script, circuit: Circuit) -> None:
    for table, columns in UNWRITTEN.items():
        for row in circuit.tables[table].rows:
            for column in columns:
                value = getattr(row, column)
                is_none = cells.is_blank(value) or value in (inf, -inf)
                if not is_none and value != SCHEMA[table][column].default:
                    script.notes.report(
                        f"{SINGULAR[table]} {row.name}", "not used", f"its {column}"
                    )


def _master(script: Script, circuit: Circuit, name: str) -> Iterator[str]:
    """A new circuit brings its first source with it, which is then edited."""
    yield from ("Clear", f"Set DefaultBaseFrequency={branches.HERTZ}")
    yield f"New Circuit.{script.name('Circuit', name)}"
    yield from script.shapes
    yield script.commands[0].replace("New", "Edit", 1)
    yield from script.commands[1:]
    yield "MakeBusList"
    for bus, kv in script.bases.items():
        yield f"SetkVBase bus={script.buses[bus]} kvln={spelt(kv)}"
    for row in circuit.tables["buses"].rows:
        if row.name in script.bases and not isnan(row.x + row.y):
            yield f"SetBusXY bus={script.buses[row.name]} x={spelt(row.x)} y={spelt(row.y)}"
    yield "Set ControlMode=Off Tolerance=1e-9 MaxIterations=500"
    yield "Solve"


def _run(script: Script, hours: Array) -> Iterator[str]:
    """The engine solves each step at its end."""
    yield f"Redirect {MASTER}"
    yield f"Set Mode=Daily ControlMode=Off StepSize={spelt(3600 * hours[0])}"
    if script.has_even_steps() and not script.edits:
        yield f"Solve Number={len(hours)}"
        return
    for step, length in enumerate(hours):
        yield from script.edits[step]
        yield f"Solve Number=1 StepSize={spelt(3600 * length)}"
