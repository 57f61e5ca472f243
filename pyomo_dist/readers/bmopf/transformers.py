"""The format's seven kinds of transformer, each as its windings."""

from dataclasses import replace
from itertools import combinations

from ...tables.conductors import GROUND, Leg
from .element import Element
from .model import Model, Port, node
from .windings import FIXED, Winding, add_core, earth_neutral, limited, taps_of

SIDES = "_from", "_to"
OPEN_DELTAS = {"ABBC": ((0, 1), (1, 2)), "BCAC": ((1, 2), (0, 2)), "CABA": ((2, 0), (1, 0))}


def _sized(model: Model, one: Element, side: str, *sizes: int) -> Port:
    port = model.port(one, side)
    if len(port.wires) not in sizes:
        raise one.fault(f"terminal_map{side}", f"needs {' or '.join(map(str, sizes))} terminals")
    return port


def _legs(port: Port) -> list[Leg]:
    """Two terminals are one coil, and more are a wye."""
    return port.delta_legs() if len(port.wires) == 2 else port.star_legs()


def _side(one: Element, side: str, port: Port, legs: list[Leg]) -> Winding:
    taps = taps_of(one) if side == "_from" else FIXED
    return Winding(port, legs, one.positive(f"v_nom{side}"), one.ohms(f"series{side}"), taps)


def single_phase(model: Model, one: Element) -> None:
    """One coil on each side. BMOPFTools.jl also writes a wye-wye bank as this."""
    ports = [model.port(one, side) for side in SIDES]
    _add_isolating(
        model, one, [[_side(one, x, port, _legs(port))] for x, port in zip(SIDES, ports)]
    )


def center_tap(model: Model, one: Element) -> None:
    """Its voltage and impedance on the second side are those of each half."""
    start, end = _sized(model, one, "_from", 1, 2), _sized(model, one, "_to", 2, 3)
    first, last = end.wires[0], end.wires[-1]
    centre = end.wires[1] if len(end.wires) == 3 else GROUND
    end = end._replace(is_phase=[wire != centre for wire in end.wires])
    halves = [_side(one, "_to", end, [leg]) for leg in ((first, centre), (centre, last))]
    model.centre_tapped.add(end.bus)
    _add_isolating(model, one, [[_side(one, "_from", start, _legs(start))], halves])


def three_phase(model: Model, one: Element) -> None:
    """A wye and a delta, of which the second lags by 30 degrees. Voltages are line to line.

    The delta's ohms are those of its equivalent wye, and `r_series` is on the wye.
    """
    sides = []
    for side, connection in zip(SIDES, one.kind.split("_")):
        if connection == "wye":
            port = _sized(model, one, side, 3, 4)
            coil = _side(one, side, port, port.star_legs(3))
            coil = replace(coil, volts=coil.volts / 3**0.5, ohms=coil.ohms + one.ohms("series"))
        else:
            port = _sized(model, one, side, 3)
            coil = _side(one, side, port, port.delta_legs(-1 if side == "_from" else 1))
            coil = replace(coil, ohms=3 * coil.ohms)
        sides.append([coil])
    _add_isolating(model, one, sides)


def _join(model: Model, one: Element, windings: list[Winding]) -> None:
    first = windings[0]
    for winding in windings:
        if len(winding.legs) != len(first.legs):
            raise ValueError(f"each side of {one.label} needs as many coils")
        ratio = winding.volts_to_neutral / first.volts_to_neutral
        model.levels.join(first.port.bus, winding.port.bus, ratio)
        model.connect(winding.port.bus, winding.legs)


def _add_isolating(model: Model, one: Element, sides: list[list[Winding]]) -> None:
    _join(model, one, [*sides[0], *sides[1]])
    windings = []
    for side, own in zip(SIDES, sides):
        earth_neutral(model, one, f"neutral{side}", own[0])
        windings += limited(model, one, f"i_max{side}", own)
    va = one.positive("s_rating")
    add_core(model, one.name, _with_core(model, one, windings), va, is_limit=True)


def _with_core(model: Model, one: Element, windings: list[Winding]) -> list[Winding]:
    """The windings, with the admittance of the core across the coils of one of them."""
    siemens = complex(one.number("g_no_load", 0), one.number("b_no_load", 0))
    if "no_load_shunt" in one:
        if siemens:
            raise one.fault("no_load_shunt", "must be left out with g_no_load or b_no_load")
        core = model.part(one, "no_load_shunt")
        if (k := core.number("winding") - 1) not in range(len(windings)):
            raise core.fault("winding", f"must be from 1 to {len(windings)}")
        siemens = complex(core.number("g", 0), core.number("b", 0))
    elif not siemens:
        return windings
    else:
        # The schema has it on the first winding. BMOPFTools.jl moved it when it renamed v_ref.
        is_renamed = "v_nom_from" in one and "v_ref_from" not in one.spellings
        k = int(is_renamed and model.is_by_bmopftools)
        siemens /= len(windings[k].legs)
        if "v_ref_from" in one.spellings and one.kind == "delta_wye":
            siemens /= 3  # the first drafts state it from phase to neutral
        model.notes.report(one.label, "assumed", f"g_no_load and b_no_load are on winding {k + 1}")
    return [replace(x, siemens=siemens) if i == k else x for i, x in enumerate(windings)]


def n_winding(model: Model, one: Element) -> None:
    """Two or three windings. The reactances between them are in ohms of the first one's coil."""
    if (count := one.length("windings")) not in (2, 3):
        model.notes.refuse(one.label, "it needs two or three windings")
        return
    parts = [
        model.element("winding", one.name, fields, f"winding {k} of {one.label}")
        for k, fields in enumerate(one.get("windings"), 1)
    ]
    windings = [_winding(model, part) for part in parts]
    _join(model, one, windings)
    for k, part in enumerate(parts):
        earth_neutral(model, part, "neutral", windings[k])
        (windings[k],) = limited(model, part, "i_max", [windings[k]])
    va, tests = (
        one.positive("s_rating"),
        Element(model.origin, "x_sc of", one.label, one.get("x_sc")),
    )
    pairs = {f"{i}_{j}": f"x{i}{j}_pct" for i, j in combinations(range(1, count + 1), 2)}
    if tests.fields.keys() != pairs.keys():
        raise one.fault("x_sc", f"needs just {', '.join(pairs)}")
    to_pct = 100 * va / len(windings[0].legs) / windings[0].volts ** 2
    reactances = {column: to_pct * tests.number(pair) for pair, column in pairs.items()}
    model.notes.report(one.label, "assumed", "its s_rating is a base, and no limit")
    add_core(model, one.name, _with_core(model, one, windings), va, False, **reactances)


def _winding(model: Model, one: Element) -> Winding:
    port = model.port(one)
    if one.choice("configuration", ("WYE", "DELTA", "SINGLE_PHASE"), "WYE") == "DELTA":
        legs = port.delta_legs(int(one.choice("delta_roll", ("1", "-1"), 1)))
    else:
        legs = _legs(port)
    return Winding(port, legs, one.positive("v_nom"), one.number("r_winding", 0), taps_of(one))


def join_regulator(model: Model, one: Element) -> None:
    """A regulator has no rated voltage, and takes that of its buses."""
    model.levels.join(model.port(one, "_from").bus, model.port(one, "_to").bus)


def regulator(model: Model, one: Element) -> None:
    """Step regulators: one, or two in open delta. Their common conductor goes straight through."""
    if one.kind == "open_delta_regulator":
        ports = [_sized(model, one, side, 3, 4) for side in SIDES]
        pairs = OPEN_DELTAS[one.choice("connection", list(OPEN_DELTAS))]
        legs = [[(port.wires[i], port.wires[j]) for i, j in pairs] for port in ports]
        (shared,) = set(pairs[0]) & set(pairs[1])
        through = ports[0].wires[shared], ports[1].wires[shared]
    else:
        ports = [_sized(model, one, side, 1, 2) for side in SIDES]
        legs = [_legs(port) for port in ports]
        through = legs[0][0][1], legs[1][0][1]
    if ports[0].bus not in model.bases:
        model.notes.refuse(one.label, "no source reaches it, so it has no rated voltage")
        return
    model.connect(ports[0].bus, [through], ports[1].bus)
    if model.bond(node(ports[0].bus, through[0]), node(ports[1].bus, through[1])):
        model.add_link(f"{one.name}_common", ports[0].bus, ports[1].bus, [through])
    tapped = SIDES[one.choice("regulator_type", ("A", "B"), "B") == "B"]
    sides = []
    for side, port, own in zip(SIDES, ports, legs):
        model.connect(port.bus, own)
        coils = []
        for k, leg in enumerate(own):
            taps = taps_of(one, k, len(own)) if side == tapped else FIXED
            if taps[1] < taps[2] and one.ohms(f"series{side}"):
                model.notes.report(one.label, "assumed", "its ohms are those at its present tap")
            coil = Winding(port, [leg], 1.0, one.ohms(f"series{side}") / taps[0] ** 2, taps)
            coils.append(replace(coil, volts=model.bases[ports[0].bus] / coil.volts_to_neutral))
        sides.append(limited(model, one, f"i_max{side}", coils))
    for k, pair in enumerate(zip(*sides), 1):
        name = f"{one.name}_{k}" if len(legs[0]) > 1 else one.name
        windings = _with_core(model, one, list(pair))
        add_core(model, name, windings, one.positive("s_rating"), is_limit=True)
