"""Loads, machines, generators, PV systems and storage as table rows, from their nameplates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...errors import some
from ...tables.conductors import spell
from .branches import wiring
from .engine import Element, Engine
from .rows import Rows, tidy

LAWS: dict[int, dict[str, Any]] = {
    1: {"model": "power"},
    2: {"model": "impedance"},
    3: {"model": "exponential", "p_exponent": 0, "q_exponent": 2},
    5: {"model": "current"},
    6: {"model": "power"},
    7: {"model": "exponential", "p_exponent": 0, "q_exponent": 2},
}
AS_LOAD_MODEL = {2: 2, 5: 3}  # generator models whose power follows the voltage


@dataclass(frozen=True)
class Settings:
    """The circuit's options that act on every device."""

    load_factor: float
    generator_factor: float
    growth: dict[str | None, float]  # by growth shape; None is for the loads that have none
    all_impedance: bool


def _place(element: Element) -> dict[str, Any]:
    cells = wiring(element["Conn"], element["Phases"], element.wires[0])
    return {"bus": element.buses[0], **cells, "kv": element["kV"]}


def load(rows: Rows, element: Element, settings: Settings) -> None:
    """A Load of model 1 to 8."""
    model = 2 if settings.all_impedance else element["Model"]
    if element["Conn"] == "wye" and element["RNeut"] >= 0 and element.wires[0][-1]:
        rows.notes.report(str(element), "ignored", "its rneut has no effect in OpenDSS either")
    factor = settings.growth[element["Growth"]]
    factor *= settings.load_factor if element["Status"] == "Variable" else 1
    if model == 4:
        law = {"model": "exponential", "p_exponent": element["CVRWatts"]}
        law["q_exponent"] = element["CVRVars"]
    elif model == 8:
        law = {"model": "zip", "p_zip": element["ZIPV"][:3], "q_zip": element["ZIPV"][3:6]}
    else:
        law = LAWS[model]
    cutoff = element["ZIPV"][6] if model == 8 else 0
    rows.add(
        "loads",
        element,
        **_place(element),
        **law,
        p_kw=tidy(element["kW"] * factor),
        q_kvar=tidy(element["kvar"] * (1 if model in (6, 7) else factor)),
        opendss_band=[model, element["VLowpu"], element["VMinpu"], element["VMaxpu"], cutoff],
    )


def _is_plain(rows: Rows, element: Element, p_kw: float, q_kvar: float) -> bool:
    """Whether an element gives a constant power. If not, it is refused, or added as a load."""
    model, is_generator = element["Model"], element.kind == "Generator"
    if element.values.get("ControlMode") == "GFM":
        rows.notes.refuse(str(element), "it forms the grid; model it as a Vsource")
    elif model == (6 if is_generator else 3):
        rows.notes.refuse(str(element), f"model={model} runs a user's library; use model=1")
    elif model in AS_LOAD_MODEL:
        rows.notes.report(str(element), "converted", f"model={model} is a negative load")
        if element["Conn"] == "delta" and element["Phases"] == 1:
            rows.notes.warn(
                f"{element}: as in OpenDSS, its impedance part gives a third of its rating"
            )
            p_kw, q_kvar = p_kw / (3 if model == 2 else 1), q_kvar / 3
        powers = {"p_kw": tidy(-p_kw), "q_kvar": tidy(-q_kvar)}
        rows.add("loads", element, **_place(element), **LAWS[AS_LOAD_MODEL[model]], **powers)
    else:
        return True
    return False


def _set_point(element: Element, p_kw: float, q_kvar: float) -> dict[str, Any]:
    law = {1: 0, 4: 6}.get(element["Model"])  # model 7 keeps its power above the band
    band = None if law is None else [law, 0, element["VMinpu"], element["VMaxpu"], 0]
    return {**_place(element), "p_kw": tidy(p_kw), "q_kvar": tidy(q_kvar), "opendss_band": band}


def _inverter(element: Element) -> dict[str, float]:
    limits = {"q_min_kvar": -abs(element["kvarMaxAbs"]), "q_max_kvar": abs(element["kvarMax"])}
    return {"kva": element["kVA"], **limits}


def generator(rows: Rows, element: Element, settings: Settings) -> None:
    """A Generator. An OPF may curtail it, and move its kvar between minkvar and maxkvar."""
    if element["DispMode"] != "Default" and element["DispValue"] > 0 and not element["ForceOn"]:
        rows.notes.refuse(str(element), "its dispmode switches it; set forceon=yes, or disable it")
    factor = 1 if element["Status"] == "Fixed" else settings.generator_factor
    p_kw = element["kW"] * factor
    q_kvar = element["kvar"] * (1 if element["Model"] in (4, 5) else factor)
    if not _is_plain(rows, element, p_kw, q_kvar):
        return
    reactive = [tidy(element["Minkvar"]), tidy(element["Maxkvar"])]
    holds_voltage = element["Model"] == 3
    reactive += [] if holds_voltage else [tidy(q_kvar)]
    rows.add(
        "generators",
        element,
        **_set_point(element, p_kw, q_kvar),
        p_min_kw=tidy(min(p_kw, 0)),
        p_max_kw=tidy(max(p_kw, 0)),
        q_min_kvar=min(reactive),
        q_max_kvar=max(reactive),
        kva=element["kVA"] if {"kva", "mva"} & rows.script.stated[element] else None,
        vm_pu=element["Vpu"] if holds_voltage else None,
    )


def pv_system(rows: Rows, element: Element) -> None:
    """A PVSystem. An OPF may curtail it, and use its spare kVA."""
    if _is_plain(rows, element, element["kW"], element["kvar"]):
        cells = _set_point(element, element["kW"], element["kvar"]) | _inverter(element)
        rows.add("generators", element, **cells, p_max_kw=cells["p_kw"])


def storage(rows: Rows, element: Element) -> None:
    """A Storage element."""
    if _is_plain(rows, element, element["kW"], element["kvar"]):
        if element["pctIdlingkW"]:
            rows.notes.report(str(element), "assumed", "no idling losses once an OPF dispatches it")
        rows.add(
            "storage",
            element,
            **_set_point(element, element["kW"], element["kvar"]),
            **_inverter(element),
            p_max_kw=tidy(element["kWRated"] * element["pctkWRated"] / 100),
            kwh=element["kWhRated"],
            soc=tidy(min(element["kWhStored"] / element["kWhRated"], 1)),
            soc_min=tidy(element["pctReserve"] / 100),
            charge_efficiency=tidy(element["pctEffCharge"] / 100),
            discharge_efficiency=tidy(element["pctEffDischarge"] / 100),
        )


def report_balanced(rows: Rows, engine: Engine, elements: Iterable[Element]) -> None:
    """Say how far the units with balanced currents are from the equal powers that they get here."""
    errors = {}
    for unit in elements:
        applies = unit.kind != "Generator" or unit["Model"] == 7
        if unit.values.get("Balanced") and unit["Phases"] == 3 and applies:
            rows.notes.report(str(unit), "assumed", "balanced=yes: equal powers, not currents")
            kva = engine.activate(unit.kind, unit.name).Powers.view(complex)[:3]
            if (error := abs(kva - kva.mean()).max()) > 1e-6 * abs(kva.mean()):
                errors[str(unit)] = error
    if errors:
        rows.notes.warn(
            f"balanced=yes is taken as equal power on each phase, which in the snapshot is up to "
            f"{max(errors.values()):.2g} kVA from OpenDSS's equal currents: {some(errors, 3)}"
        )


def induction_machine(rows: Rows, element: Element) -> None:
    """An IndMach012."""
    if element["Phases"] != 3:
        rows.notes.refuse(str(element), "it has not three phases")
    elif element["SlipOption"] != "VariableSlip":
        rows.notes.refuse(str(element), "its slip is fixed; give its kw, with a variable slip")
    elif abs(element["Slip"]) >= element["MaxSlip"]:
        rows.notes.refuse(str(element), "it is held at its maxslip, short of its kw")
    else:
        base_ohm = 1000 * element["kV"] ** 2 / element["kVA"]
        ohms = [tidy(element[f"pu{name}"] * base_ohm) for name in ("Rs", "Xs", "Rr", "Xr", "Xm")]
        cells = wiring("delta", 3, element.wires[0]) | {
            "bus": element.buses[0],
            "kv": element["kV"],
        }
        rows.add("loads", element, **cells, model="induction", p_kw=element["kW"], machine_ohm=ohms)


def current_source(rows: Rows, element: Element, kv: list[float]) -> None:
    """An Isource, as loads that draw a fixed current. `kv` is to ground, at each of its ends."""
    if tidy(element["Frequency"]) != tidy(rows.frequency):
        rows.notes.report(str(element), "ignored", "runs at another frequency")
        return
    rows.notes.report(str(element), "converted", "is a negative load of fixed current")
    size = element["Phases"]
    step = {"p": -360, "n": 360, "z": 0}[element["Sequence"][0].lower()] / max(size, 3)

    def add(suffix: str, end: int, wires: list[int], angle: float) -> None:
        kw = (1 if end else -1) * element["Amps"] * kv[end] * len(wires)
        rated = tidy(kv[end] * (3**0.5 if len(wires) > 1 else 1))
        place = {"bus": element.buses[end], "phases": spell(wires), "kv": rated}
        rows.add(
            "loads", element, suffix, **place, model="fixed-current", p_kw=tidy(kw), angle_deg=angle
        )

    if size == 3 and step < 0 and all(element.wires[0]) and not any(element.wires[1]):
        add("", 0, element.wires[0], element["Angle"])
        return
    for end, wires in enumerate(element.wires):
        for i, wire in enumerate(wires):
            if wire:
                add(f"_{end + 1}_{i + 1}", end, [wire], element["Angle"] + step * i)
