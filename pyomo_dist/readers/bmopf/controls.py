"""An inverter's control profile: its power factor, volt-var and volt-watt."""

from collections.abc import Mapping

import numpy as np

from ...tables.conductors import GROUND, NEUTRAL, Leg
from .element import Element, Reals
from .model import Cells, Model

REFERENCES = [f"{x}_{y}" for x in ("PN", "PG", "PP") for y in ("PER_PHASE", "AVERAGED")]


def control_cells(
    model: Model, one: Element, legs: list[Leg], volts: float, ranges: Mapping[str, Reals]
) -> tuple[dict[str, Reals], Cells]:
    """The cells by leg, and those of the whole unit. `volts` is the nominal voltage of a leg."""
    if "control_profile" not in one:
        return {}, {}
    profile = model.named(one, "control_profile", one.get("control_profile"))
    by_leg: dict[str, Reals] = {}
    if "power_factor" in profile:
        by_leg |= _power_factor(model, one, model.part(profile, "power_factor"), ranges)
    curves = [model.part(profile, name) for name in ("volt_var", "volt_watt") if name in profile]
    if not curves:
        return by_leg, {}
    if np.isnan(volts) or not np.isfinite(ranges.get("kva", np.inf)).all():
        model.notes.refuse(one.label, "its curves need its s_max, and a source that reaches it")
        return {}, {}
    if "power_factor" in profile and "volt_var" in profile:
        model.notes.refuse(profile.label, "both its power_factor and its volt_var set the kvar")
    by_leg["kv"] = np.full(len(legs), volts / 1000)
    for curve in curves:
        outputs = (_volt_var if curve.kind == "volt_var" else _volt_watt)(model, one, curve, ranges)
        voltages = curve.values("breakpoints", outputs.shape[1]) / volts
        points = np.stack(np.broadcast_arrays(voltages, outputs / ranges["kva"][:, None]), axis=-1)
        is_new = np.append(True, np.diff(points, axis=1).any(axis=(0, 2)))
        by_leg[curve.kind] = points[:, is_new]
    sensed = {_sensed_phase(model, one, curve, legs) for curve in curves}
    if len(sensed) > 1:
        model.notes.refuse(profile.label, "only one of its curves follows the mean voltage")
    return by_leg, {"sensed_phase": sensed.pop()}


def _power_factor(
    model: Model, one: Element, law: Element, ranges: Mapping[str, Reals]
) -> dict[str, Reals]:
    """The kvar of a unit whose power factor fixes them. It absorbs if that is positive."""
    if not 0 < abs(pf := law.number("pf")) <= 1:
        raise law.fault("pf", "must be from -1 to 1, and not 0")
    if abs(pf) < 1 and ((ranges["p_min_kw"] != ranges["p_max_kw"]).any() or "time_series" in one):
        reason = "a unit's kvar cannot be tied to its kW; make pf 1, or p_min equal to p_max"
        model.notes.refuse(f"power_factor of {one.label}", reason)
    kvar = -np.sign(pf) * np.sqrt(1 / pf**2 - 1) * ranges["p_kw"] + 0.0
    low, high = np.maximum(kvar, ranges["q_min_kvar"]), np.minimum(kvar, ranges["q_max_kvar"])
    return {"q_min_kvar": low, "q_max_kvar": high}


def _volt_var(model: Model, one: Element, curve: Element, ranges: Mapping[str, Reals]) -> Reals:
    """Each leg's kvar at the four breakpoints."""
    if curve.choice("q_ref", ("VAR_MAX", "VAR_AVAILABLE"), "VAR_MAX") != "VAR_MAX":
        model.notes.refuse(f"q_ref of {one.label}", "a curve's kvar do not depend on the unit's kW")
    absorbed, injected = curve.values("q_limits", 2)
    is_share = curve.choice("q_unit", ("VA_FRACTION", "VAR"), "VA_FRACTION") != "VAR"
    base = ranges["kva"] if is_share else np.full_like(ranges["kva"], 0.001)
    return np.outer(base, [injected, 0, 0, absorbed])


def _volt_watt(model: Model, one: Element, curve: Element, ranges: Mapping[str, Reals]) -> Reals:
    """Each leg's most kW at the two breakpoints."""
    count = len(ranges["kva"])
    field = {"S_MAX": "s_max", "P_MAX": "p_max", "P_AVAILABLE": "p_avail"}[
        curve.choice("p_ref", ("S_MAX", "P_MAX", "P_AVAILABLE"), "S_MAX")
    ]
    watts = np.ones(count)
    if curve.choice("p_unit", ("VA_FRACTION", "W"), "VA_FRACTION") != "W":
        watts = one.values(field, count) / (count if field == "p_avail" else 1)
        if field in one.table("time_series"):
            model.notes.refuse(f"p_ref of {one.label}", "a curve cannot follow a series")
    return np.outer(watts / 1000, curve.values("p_limits", 2)[::-1])


def _sensed_phase(model: Model, one: Element, curve: Element, legs: list[Leg]) -> str:
    """A curve follows the voltage across the unit's own legs."""
    across, _, aggregation = curve.choice("voltage_reference", REFERENCES, REFERENCES[0]).partition(
        "_"
    )
    end = legs[0][1]
    if across not in (("PN", "PG") if end == GROUND else ("PN",) if end >= NEUTRAL else ("PP",)):
        reason = "a curve follows the voltage across the unit's own terminals"
        model.notes.refuse(f"voltage_reference of {one.label}", reason)
    stated = one.choice(
        "voltage_aggregation", ("PER_PHASE", "AVERAGE"), aggregation.removesuffix("D")
    )
    return "mean" if stated == "AVERAGE" and len(legs) > 1 else "own"
