"""Windings on a common core, as rows of the transformers and of what stands beside them."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...tables.conductors import GROUND, Leg, leg_kv, parse
from ..banks import Coils, add_bank
from .element import Element
from .model import EARTH, Cells, Model, Port

FIXED = 1.0, 1.0, 1.0


@dataclass(frozen=True)
class Winding:
    """Its volts and ohms are those of one coil. `taps` are its tap, the lowest and the highest."""

    port: Port
    legs: list[Leg]
    volts: float
    ohms: complex = 0j
    taps: tuple[float, float, float] = FIXED
    siemens: complex = 0j  # of the core, across each coil
    amps: float = np.inf  # the most in each coil

    @property
    def is_delta(self) -> bool:
        """Whether its coils lie between phases."""
        if len(self.legs) > 1:
            return len({end for _, end in self.legs}) > 1
        live = [wire for wire, is_phase in zip(self.port.wires, self.port.is_phase) if is_phase]
        return set(self.legs[0]) <= set(live)

    @property
    def volts_to_neutral(self) -> float:
        """The nominal voltage of its bus."""
        return self.volts / 3**0.5 if self.is_delta else self.volts

    @property
    def is_free(self) -> bool:
        """Whether an OPF may move its tap."""
        return self.taps[1] < self.taps[2]


def taps_of(one: Element, k: int = 0, count: int = 1) -> tuple[float, float, float]:
    """The k-th of an element's taps, with its range. A range needs both of its ends."""
    ends = "tap_ratio_min", "tap_ratio_max"
    is_ranged = any(name in one for name in ends)
    low, high = (one.values(name, count)[k] for name in ends) if is_ranged else (0, np.inf)
    tap = one.values("tap_ratio", count, np.clip(1, low, high))[k]
    if tap <= 0 or (is_ranged and not 0 < low <= high):
        raise one.fault("tap_ratio", "and its range must be above 0, with the lowest first")
    return (tap, low, high) if is_ranged else (tap, tap, tap)


def earth_neutral(model: Model, one: Element, suffix: str, winding: Winding) -> None:
    """Add a winding's own earthing. No field is none, and no ohms is a solid one."""
    if f"r_{suffix}" not in one and f"x_{suffix}" not in one:
        return
    bus, wires, is_phase = winding.port
    stars = [wire for wire, phase in zip(wires, is_phase) if not phase]
    if len(stars) != 1 or winding.is_delta:
        model.notes.refuse(f"r_{suffix} of {one.label}", "the winding has no neutral to earth")
    elif stars != [GROUND] and (one.ohms(suffix) or model.bond((bus, stars[0]), EARTH)):
        model.add_impedances(f"{one.name}_{suffix}", bus, [(stars[0], GROUND)], [one.ohms(suffix)])
        model.connect(bus, [(stars[0], GROUND)])


def limited(model: Model, one: Element, field: str, windings: list[Winding]) -> list[Winding]:
    """The windings of one side, with the limits on their currents that a field states.

    These are on the conductors, but in a three-phase delta they are on the coils.
    """
    port, legs = windings[0].port, [leg for winding in windings for leg in winding.legs]
    is_one_value = not one.length(field)
    amps = one.limits(field, len(port.wires), np.inf, port.is_phase)
    if windings[0].is_delta and len(windings[0].legs) > 1:
        if (amps != amps[0]).any():
            model.notes.refuse(f"{field} of {one.label}", "the coils of a delta have one limit")
        return [replace(x, amps=amps[0]) for x in windings]
    stated = zip(port.wires, amps, port.is_phase)
    by_wire = {wire: most for wire, most, is_phase in stated if is_phase or not is_one_value}
    bus, inner = model.behind_rating(one, port.bus, legs, by_wire)
    port = Port(bus, [inner.get(wire, wire) for wire in port.wires], port.is_phase)
    return [replace(x, port=port, legs=[(inner[a], inner[b]) for a, b in x.legs]) for x in windings]


def add_core(
    model: Model, name: str, windings: list[Winding], va: float, is_limit: bool, **cells: float
) -> None:
    """Add the rows for a rating of `va`, which may also be a limit on each coil's share of it."""
    count, label = len(windings[0].legs), f"transformer {name}"
    pct = [100 * x.ohms * va / count / x.volts**2 for x in windings]
    own: Cells = {f"r{k}_pct": z.real for k, z in enumerate(pct, 1)}
    for (i, one), (j, other) in combinations(enumerate(pct, 1), 2):
        own[f"x{i}{j}_pct"] = (one + other).imag
    for k, winding in enumerate(windings, 1):
        parts = [(leg, winding.siemens) for leg in winding.legs]
        model.add_shunts(f"{name}_core", winding.port.bus, parts)
        if winding.is_free:
            own |= {"regulated_winding": k, "tap_min": winding.taps[1], "tap_max": winding.taps[2]}
            model.notes.report(label, "assumed", "its tap moves if an OPF's controls name the taps")
        if winding.amps < np.inf and (winding.is_free or len(windings) > 2):
            model.notes.refuse(f"i_max of {label}", "a delta's needs two windings and a fixed tap")
    if sum(x.is_free for x in windings) > 1:
        model.notes.refuse(label, "only one of its windings may have a range of taps")
    ratings = [count * x.amps * x.volts * x.taps[0] for x in windings]
    between_phases = count == 1 and any(x.is_delta for x in windings)
    if is_limit and between_phases:  # where a conductor's power is not the coil's
        ratings.append(va)
        model.notes.report(label, "assumed", "its s_rating limits its current, at rated voltage")
    if min(ratings) < np.inf:
        own["rating_kva"] = min(ratings) / 1000
    first = len(model.tables["transformers"])
    add_bank(model, name, [_coils(x) for x in windings], kva=va / 1000, **own | cells)
    for row in model.tables["transformers"][first:] if is_limit and not between_phases else ():
        row["conductor_ratings_kva"] = [va / 1000 / count] * len(parse(row["phases1"]))


def _coils(winding: Winding) -> Coils:
    count, connection = len(winding.legs), "delta" if winding.is_delta else "wye"
    kv = winding.volts / 1000 / leg_kv(1, connection, count)
    return Coils(winding.port.bus, winding.legs, winding.is_delta, kv, [winding.taps[0]] * count)
