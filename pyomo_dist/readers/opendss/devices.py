"""Loads, generators, PV systems and storage as table rows, from their nameplate data."""

from dataclasses import dataclass
from typing import Any

from .branches import wiring
from .engine import Element
from .rows import Rows, tidy
from .shapes import Shapes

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
    growth: float
    all_impedance: bool


def _place(element: Element) -> dict[str, Any]:
    cells = wiring(element["Conn"], element["Phases"], element.wires[0])
    return {"bus": element.buses[0], **cells, "kv": element["kV"]}


def load(rows: Rows, element: Element, settings: Settings, shapes: Shapes) -> None:
    """A Load of model 1 to 8."""
    model = 2 if settings.all_impedance else element["Model"]
    if element["Growth"] and settings.growth != 1:
        rows.notes.refuse(str(element), "it has a growth shape; set year=0, or scale the load")
    if element["Conn"] == "wye" and element["RNeut"] >= 0 and element.wires[0][-1]:
        rows.notes.report(str(element), "ignored", "its rneut has no effect in OpenDSS either")
    factor = settings.growth * (settings.load_factor if element["Status"] == "Variable" else 1)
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
        **(
            {}
            if element["Status"] == "Fixed"
            else shapes.of(element, element["kW"], element["kvar"])
        ),
        p_kw=tidy(element["kW"] * factor),
        q_kvar=tidy(element["kvar"] * (1 if model in (6, 7) else factor)),
        opendss_band=[model, element["VLowpu"], element["VMinpu"], element["VMaxpu"], cutoff],
    )


def _is_plain(rows: Rows, element: Element, p_kw: float, q_kvar: float) -> bool:
    """Whether an element gives a constant power. If not, it is refused, or added as a load."""
    model, is_generator = element["Model"], element.kind == "Generator"
    if element["Balanced"] and (model == 7 or not is_generator):
        rows.notes.refuse(str(element), "balanced=yes makes its currents balanced, not its powers")
    elif element.values.get("ControlMode") == "GFM":
        rows.notes.refuse(str(element), "it forms the grid; model it as a Vsource")
    elif model in (3, 6):
        what = "holds its voltage" if is_generator and model == 3 else "runs a user's library"
        rows.notes.refuse(str(element), f"model={model} {what}; give it a fixed kvar, with model=1")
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


def generator(rows: Rows, element: Element, settings: Settings, shapes: Shapes) -> None:
    """A Generator. An OPF may curtail it, and move its kvar between minkvar and maxkvar."""
    if element["DispMode"] != "Default" and element["DispValue"] > 0 and not element["ForceOn"]:
        rows.notes.refuse(str(element), "its dispmode switches it; set forceon=yes, or disable it")
    fixed = element["Status"] == "Fixed"
    factor = 1 if fixed else settings.generator_factor
    p_kw = element["kW"] * factor
    q_kvar = element["kvar"] * (1 if element["Model"] in (4, 5) else factor)
    if _is_plain(rows, element, p_kw, q_kvar):
        reactive = [tidy(q) for q in (element["Minkvar"], element["Maxkvar"], q_kvar)]
        rows.add(
            "generators",
            element,
            **_set_point(element, p_kw, q_kvar),
            **({} if fixed else shapes.of(element, element["kW"])),
            p_min_kw=tidy(min(p_kw, 0)),
            p_max_kw=tidy(max(p_kw, 0)),
            q_min_kvar=min(reactive),
            q_max_kvar=max(reactive),
        )


def pv_system(rows: Rows, element: Element, shapes: Shapes) -> None:
    """A PVSystem. An OPF may curtail it, and use its spare kVA."""
    if _is_plain(rows, element, element["kW"], element["kvar"]):
        cells = _set_point(element, element["kW"], element["kvar"]) | _inverter(element)
        rows.add("generators", element, **cells, **shapes.of(element, 1), p_max_kw=cells["p_kw"])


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
