"""The tables of a network as plain rows, from DataFrames or from any of pandapower's JSON forms."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

Rows = list[tuple[Any, dict[str, Any]]]  # each row's index and cells


def decoded(value: object) -> Any:
    """What JSON text holds. Any other value is as it is."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except RecursionError:
        raise ValueError("its JSON is nested too deep") from None


def is_frame(value: object) -> bool:
    """Whether a value says that it is a table. The class that a file names is only text here."""
    if isinstance(value, Mapping):
        return value.get("_class") in ("DataFrame", "GeoDataFrame")
    return isinstance(value, pd.DataFrame)


def rows_of(table: Any) -> Rows:
    """A table's rows. The oldest files have a bare mapping of columns."""
    if isinstance(table, pd.DataFrame):
        return list(zip(table.index.tolist(), table.to_dict("records")))
    data = dict(decoded(table["_object"] if is_frame(table) else table))
    if "features" in data:
        return [_feature(i, dict(one)) for i, one in enumerate(data["features"])]
    if isinstance(data.get("columns"), list):
        rows = (dict(zip(data["columns"], row, strict=True)) for row in data["data"])
        return list(zip(data["index"], rows, strict=True))
    by_index: dict[int, dict[str, object]] = {}
    for name, column in data.items():
        for index, cell in dict(column).items():
            by_index.setdefault(int(index), {})[name] = cell
    return sorted(by_index.items())


def _feature(place: int, feature: dict[str, Any]) -> tuple[int, dict[str, Any]]:
    """A row of GeoJSON, in which tables of coordinates may be."""
    index = str(feature.get("id", place))
    return int(index) if index.isdecimal() else place, dict(feature.get("properties") or {})
