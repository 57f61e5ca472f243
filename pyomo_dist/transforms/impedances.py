"""Simpler lines and transformers."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError, Unsupported
from ..network.network import Network
from ..tables import cells, conductors
from ..tables.schema import DEVICE_TABLES
from .devices import as_wye
from .editing import Row, buses_of, rows_of, walk, with_rows


def without_charging(net: Network) -> Network:
    """Lines and switches have no capacitance."""
    return net.update("lines", None, b_us_per_km=0).update("switches", None, b_us=0)


def nameplate_ratings(net: Network) -> Network:
    """Each transformer that has no rating is rated at its nameplate kVA."""
    rows = rows_of(net, "transformers")
    for row in rows:
        row["rating_kva"] = row["kva"] if np.isnan(row["rating_kva"]) else row["rating_kva"]
    return with_rows(net, transformers=rows)


def scaled_impedances(
    net: Network, factor: float, names: str | Iterable[str] | None = None
) -> Network:
    """The named lines, or all, have their series impedance times a factor, as after reconductoring.

    Their lengths, charging and ratings stay as they are.
    """
    try:
        if not cells.number(factor) > 0:
            raise ValueError(f"it must be above 0, not {factor}")
    except ValueError as problem:
        raise InputError(f"factor: {problem}") from None
    rows = rows_of(net, "lines")
    for i in set(net._rows("lines", names)):
        for column in ("r_ohm_per_km", "x_ohm_per_km"):
            rows[i][column] = [
                [float(factor) * x for x in row] for row in cells.rows(rows[i][column])
            ]
    return with_rows(net, lines=rows)


def _self_terms(row: Row) -> Row:
    size = len(conductors.parse(row["phases"]))
    matrices = [name for name in row if name.startswith(("r_ohm", "x_ohm", "b_us"))]
    return row | {name: np.diag(cells.matrix(row[name], size)).tolist() for name in matrices}


def decoupled(net: Network) -> Network:
    """Each phase on its own: no mutual impedance, and deltas of devices and windings made wye.

    Single-phase transformers stay as they are.
    """
    tables = {
        table: [_self_terms(row) for row in rows_of(net, table)]
        for table in ("sources", "lines", "switches", "reactors")
    }
    tables |= {table: [as_wye(row) for row in rows_of(net, table)] for table in DEVICE_TABLES}
    tables["transformers"] = rows_of(net, "transformers")
    for row in tables["transformers"]:
        if len(conductors.legs(row["phases1"], row["connection1"], row["neutral1"])) == 3:
            row |= {f"connection{k}": "wye" for k in (1, 2, 3)}
    return with_rows(net, **tables)


def transformer_as_line(net: Network, name: str) -> Network:
    """A two-winding transformer becomes its series impedance, with no coupling or phase shift.

    The devices on its second bus are rated for the first bus's voltage. That bus must be an end.
    """
    (index,) = net._rows("transformers", name)
    transformers = rows_of(net, "transformers")
    row = transformers.pop(index)
    high, low = row["bus1"], row["bus2"]
    if row["bus3"] or len(row["phases1"]) != 3 or any(up == low for _, up, _, _ in walk(net)):
        raise Unsupported(
            f"transformer {name!r} is not a three-phase one that feeds only its own bus"
        )
    ohm_per_pct, ratio = 10 * row["kv1"] ** 2 / row["kva"], row["kv1"] / row["kv2"]
    line = {"name": row["name"], "from_bus": high, "to_bus": low, "length_km": 1e-3}
    line["r_ohm_per_km"] = 1e3 * ohm_per_pct * (row["r1_pct"] + row["r2_pct"])
    line["x_ohm_per_km"] = 1e3 * ohm_per_pct * row["x12_pct"]
    tables = {table: rows_of(net, table) for table in ("buses", *DEVICE_TABLES)}
    for table, rows in tables.items():
        for one in rows:
            if low in ([one["name"]] if table == "buses" else buses_of(one)):
                one["kv"] *= ratio
    return with_rows(net, **tables, transformers=transformers, lines=[*rows_of(net, "lines"), line])
