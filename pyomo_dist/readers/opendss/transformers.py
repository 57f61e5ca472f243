"""Transformers and autotransformers as rows of the transformers table."""

from dataclasses import replace
from typing import Any

from ...tables.conductors import spell
from .branches import wiring
from .engine import Element
from .rows import Rows, tidy

SOLID_EARTH_OHM = 1e-6


def transformer(rows: Rows, element: Element, regulated: int | None) -> None:
    """A Transformer. `regulated` is the winding that a RegControl moves."""
    size, count = element["Phases"], len(element.buses)
    if count > 3 or size > 3:
        rows.notes.refuse(str(element), "it has more than three windings or phases")
        return
    scale = rows.frequency / element["BaseFreq"]
    cells: dict[str, Any] = {
        f"x{pair}_pct": tidy(x * scale) for pair, x in zip((12, 13, 23), element["XSCArray"])
    }
    for i, (bus, wires) in enumerate(zip(element.buses, element.wires)):
        k, connection = i + 1, element["Conn"][i]
        cells |= wiring(connection, size, wires, k) | {f"bus{k}": bus, f"kv{k}": element["kV"][i]}
        cells |= {f"tap{k}": tidy(element["Tap"][i]), f"r{k}_pct": tidy(element["pctR"][i])}
        if connection == "wye" and element["RNeut"][i] >= 0 and wires[-1]:
            earth = complex(element["RNeut"][i], element["XNeut"][i] * scale) or SOLID_EARTH_OHM
            place = {"from_bus": bus, "phases": spell(wires[-1:])}
            rows.add("reactors", element, f"_earth{k}", **place, r_ohm=earth.real, x_ohm=earth.imag)
    if regulated:
        low, high, taps = (element[name][regulated - 1] for name in ("MinTap", "MaxTap", "NumTaps"))
        cells |= {"regulated_winding": regulated, "tap_min": low, "tap_max": high}
        cells["tap_step"] = tidy((high - low) / taps) if taps and high > low else None
    rows.add(
        "transformers",
        element,
        **cells,
        kva=element["kVA"][0],
        shift=element["LeadLag"].lower(),
        no_load_loss_pct=element["pctNoLoadLoss"],
        magnetising_pct=tidy(element["pctIMag"] / scale),
        antifloat_ppm=tidy(element["ppm_Antifloat"]),
        rating_kva=rows.rating(element, "NormHkVA", 1.1 * element["kVA"][0]),
    )


def autotransformer(rows: Rows, element: Element) -> None:
    """An AutoTrans, as the wye-wye transformer that acts the same at its terminals."""
    size, count, connections = element["Phases"], len(element.buses), element["Conn"]
    neutrals = [set(wires[size:]) for wires in element.wires]
    if connections[:2] != ["series", "wye"] or count > 3 or "series" in connections[2:]:
        rows.notes.refuse(str(element), "it needs a series winding, a wye, and at most one more")
        return
    if neutrals[1] != {0} or (connections[2:] == ["wye"] and len(neutrals[2]) > 1):
        rows.notes.refuse(str(element), "its common winding is not solidly earthed")
        return
    (high, low, *_), (series_tap, common_tap, *more_taps) = element["kV"], element["Tap"]
    if high <= low:
        rows.notes.refuse(str(element), "its first winding's kv must be above its second's")
        return
    turns = (high - low) * series_tap + low * common_tap
    resistances, reactances = _as_separate_windings(element, (high - low) * series_tap / turns)
    values = {
        "Conn": ["wye", *connections[1:]],
        "Tap": [turns / high, common_tap, *more_taps],
        "pctR": resistances,
        "XSCArray": reactances,
        "RNeut": [-1] * count,
    }
    wires = [[*element.wires[0][:size], 0]] + [one[: size + 1] for one in element.wires[1:]]
    rows.notes.report(str(element), "converted", "is the equivalent wye-wye transformer")
    transformer(rows, replace(element, values=element.values | values, wires=wires), None)


def _as_separate_windings(element: Element, share: float) -> tuple[list[float], list[float]]:
    """Each winding's %R and each pair's %X. The series winding has `share` of the high turns."""
    (high, low, *_), r, x = element["kV"], element["pctR"], element["XSCArray"]
    ratio = low / (high - low)
    series_common = complex(r[0] + r[1], x[0]) * (1 + ratio) ** 2
    high_common = share**2 * series_common
    if len(r) == 2:
        return [high_common.real / 2] * 2, [high_common.imag]
    reactance = x[0] * (1 + ratio) * ratio + x[1] * (1 + ratio) - x[2] * ratio
    series_third, common_third = complex(r[0] + r[2], reactance), complex(r[1] + r[2], x[2])
    high_third = share * series_third + (1 - share) * (common_third - share * series_common)
    half = (high_common + high_third + common_third).real / 2
    pairs = [high_common, high_third, common_third]
    return [half - opposite.real for opposite in reversed(pairs)], [z.imag for z in pairs]
