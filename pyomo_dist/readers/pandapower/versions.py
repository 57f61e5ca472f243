"""Tables of older versions in the terms of today's, by the rules of pandapower's convert_format.

Before version 2, powers are in kW, generation is negative, and transformers have other columns.
"""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..notes import Notes
from ..records import Record
from .frames import Rows

GENERATING = ("ext_grid", "gen", "sgen")
RENAMED = {"imax_ka": "max_i_ka", "qmin_mvar": "min_q_mvar", "qmax_mvar": "max_q_mvar"}
RENAMED |= {"r_pu": "rft_pu", "x_pu": "xft_pu"}
OF_TRANSFORMERS = {"tp_": "tap_", "_st_": "_step_", "_mid": "_neutral", "vsc": "vk"}
KILO = re.compile(r"(?<!^pfe)(?<!_per)_k(w|var|va|wh)$")


def with_parameters(data: Any) -> Any:
    """A network's fields. Versions 1.4 and 1.5 have those that are no tables in 'parameters'."""
    if isinstance(data, Mapping) and isinstance(listed := data.get("parameters"), Mapping):
        return {**listed.get("parameter", {}), **data}
    return data


def major_version(settings: Record) -> int | None:
    """The first number of the file's format, if it can be told."""
    stated = [settings.get(name, None) for name in ("format_version", "version")]
    numbers = [int(found[0]) for one in stated if (found := re.match(r"\d{1,3}", str(one)))]
    return 1 if "sn_kva" in settings else min(numbers, default=None)


def in_current_terms(table: str, row: dict[str, object], version: int | None) -> dict[str, object]:
    """One row."""
    row = {RENAMED.get(name, str(name)): value for name, value in row.items()}
    if table in ("trafo", "trafo3w"):
        row = {_of_transformer(name): value for name, value in row.items()}
        for tap in ("tap", "tap2"):
            if f"{tap}_side" in row and (f"{tap}_changer_type" not in row or (version or 3) < 3):
                row[f"{tap}_changer_type"] = "Ratio"
    if version is not None and version < 2:
        row = dict(_in_mw(name, value, table in GENERATING) for name, value in row.items())
    return row


def _of_transformer(name: str) -> str:
    for old, new in OF_TRANSFORMERS.items() if name.startswith(("tp_", "vsc")) else ():
        name = name.replace(old, new)
    return name


def _in_mw(name: str, value: object, is_generating: bool) -> tuple[str, object]:
    """A cell. Generation changes its sign, so its least becomes its most."""
    if not KILO.search(name):
        return name, value
    name, factor = KILO.sub(r"_m\1", name), 1e-3
    if is_generating and name.endswith(("p_mw", "q_mvar")):
        name, factor = {"min_": "max_", "max_": "min_"}.get(name[:4], name[:4]) + name[4:], -1e-3
    return name, factor * value if isinstance(value, Real) else value


def move_old_costs(tables: dict[str, Rows], notes: Notes) -> None:
    """Put the costs of version 1, which are by the kW, into poly_cost."""
    found = [
        (table, index, [row.pop("cost_per_kw"), 0])
        for table in GENERATING
        for index, row in tables.get(table, ())
        if isinstance(row.get("cost_per_kw"), Real) and np.isfinite(row["cost_per_kw"])
    ]
    for index, row in tables.pop("polynomial_cost", ()):
        terms = np.ravel(np.array(row["c"], float)).tolist()
        if row.get("type", "p") == "p" and len(terms) <= 3:
            found.append((row["element_type"], row["element"], terms))
        else:
            notes.leave_out(f"polynomial_cost {index}", "a cost of kvar, or above the square")
    for index, _ in tables.pop("piecewise_linear_cost", ()):
        notes.leave_out(f"piecewise_linear_cost {index}", "a piecewise cost of version 1")
    for table, index, terms in found:
        square, linear, constant = [0, 0, 0, *terms][-3:]
        cost = {
            "cp2_eur_per_mw2": 1e6 * square,
            "cp1_eur_per_mw": 1e3 * linear,
            "cp0_eur": constant,
        }
        rows = tables.setdefault("poly_cost", [])
        rows.append((f"of {table} {index}", {"et": table, "element": index, **cost}))
        notes.report(f"{table} {index}", "assumed", "its cost keeps its sign, as in convert_format")
