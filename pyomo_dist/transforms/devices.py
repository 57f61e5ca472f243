"""Simpler laws and connections for loads and capacitors."""

from collections.abc import Sequence
from math import isnan

from ..errors import InputError
from ..network.network import Network
from ..tables import conductors
from ..tables.validation import wired_conductors
from .editing import Row, rows_of, with_rows

NO_LAW = dict.fromkeys(("p_exponent", "q_exponent", "p_zip", "q_zip", "opendss_band"))
OWN_LAWS = ("induction", "fixed-current")  # whose p_kw and q_kvar alone do not say what they draw


def _ordinary_loads(net: Network) -> list[str]:
    return [row["name"] for row in rows_of(net, "loads") if row["model"] not in OWN_LAWS]


def constant_power_loads(net: Network) -> Network:
    """Every load draws its rated kW and kvar at any voltage."""
    return net.update("loads", _ordinary_loads(net), model="power", **NO_LAW)


def exponential_loads(net: Network, exponent: float) -> Network:
    """Every load's kW and kvar follow its voltage to this power: 1 is constant current."""
    law = NO_LAW | {"p_exponent": exponent, "q_exponent": exponent}
    return net.update("loads", _ordinary_loads(net), model="exponential", **law)


def as_wye(row: Row) -> Row:
    """A device with each delta leg moved from its first phase to ground."""
    if row["connection"] == "wye":
        return row
    if row.get("model") == "fixed-current":  # the voltage to ground lags that across the leg
        row = row | {"angle_deg": row["angle_deg"] - 30}
    legs = conductors.legs(row["phases"], row["connection"])
    if any(conductors.GROUND in leg for leg in legs):
        return row | {"connection": "wye", "phases": conductors.spell(map(max, legs))}
    phases = conductors.spell(start for start, _ in legs)
    kv = row["kv"] / 3**0.5 if len(legs) == 1 else row["kv"]
    return row | {"connection": "wye", "phases": phases, "neutral": "g", "kv": kv}


def wye_loads(net: Network) -> Network:
    """Each leg of a delta load is moved from its first phase to ground."""
    return with_rows(net, loads=[as_wye(row) for row in rows_of(net, "loads")])


def constant_power_capacitors(net: Network) -> Network:
    """Capacitors become generators that give their rated kvar at any voltage."""
    generators = rows_of(net, "generators")
    for row in rows_of(net, "capacitors"):
        share = 1 if isnan(row["steps_on"]) else row["steps_on"] / row["steps"]
        place = {
            name: row[name] for name in ("name", "bus", "phases", "connection", "neutral", "kv")
        }
        generators.append(place | {"q_kvar": share * row["q_kvar"]})
    return with_rows(net, capacitors=[], generators=generators)


def _single_phase(net: Network) -> list[Row]:
    """Wye loads, with one row for each phase."""
    found = []
    for row in map(as_wye, rows_of(net, "loads")):
        wires = conductors.parse(row["phases"])
        share = {name: row[name] / len(wires) for name in ("p_kw", "q_kvar")}
        share["kv"] = conductors.leg_kv(row["kv"], "wye", len(wires))
        for phase in map(conductors.label, wires):
            name = f"{row['name']}.{phase}" if len(wires) > 1 else row["name"]
            found.append(row | share | {"name": name, "phases": phase})
    return found


def phase_shares(net: Network, shares: Sequence[float]) -> Network:
    """Scale the loads of phases a, b and c to these shares of the same total kW.

    Loads become single-phase and wye, and keep their power factors.
    """
    loads = _single_phase(net)
    totals = [sum(row["p_kw"] for row in loads if row["phases"] == phase) for phase in "abc"]
    if len(shares) != 3 or min(shares) < 0 or not sum(shares) > 0 or not all(totals):
        raise InputError("phase_shares needs three shares, and some load on each of a, b and c")
    factors = {
        phase: share / sum(shares) * sum(totals) / total
        for phase, share, total in zip("abc", shares, totals)
    }
    for row in loads:
        row |= {name: row[name] * factors.get(row["phases"], 1) for name in ("p_kw", "q_kvar")}
    return with_rows(net, loads=loads)


def balanced_loads(net: Network) -> Network:
    """Each load on a three-phase bus is split equally over its phases, as a wye."""
    wired = wired_conductors(net._checked())
    loads = rows_of(net, "loads")
    for i, row in enumerate(loads):
        if wired[row["bus"]] >= {1, 2, 3}:
            wye = as_wye(row)
            kv = wye["kv"] * (3**0.5 if len(conductors.parse(wye["phases"])) == 1 else 1)
            loads[i] = wye | {"phases": "abc", "kv": kv}
    return with_rows(net, loads=loads)
