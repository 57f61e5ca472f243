"""An engineering model as the tables of a case."""

from collections.abc import Callable, Mapping
from typing import Any

from ...errors import InputError, Unsupported
from ..contents import Contents
from ..records import reading
from . import branches, buses, devices, series, transformers
from .accounting import ACCOUNTS, account_for
from .model import CODES, Component, Model

Step = Callable[[Model, Component], None]
SETTING_BASES: dict[str, Step] = {
    "voltage_source": branches.source,
    "line": branches.line,
    "switch": branches.line,
}
NEEDING_BASES: dict[str, Step] = {
    "transformer": transformers.transformer,
    "shunt": devices.shunt,
    "load": devices.load,
    "generator": devices.generator,
    "solar": devices.generator,
    "storage": devices.storage,
    "bus": buses.bus,
}


def read_pmd(data: Mapping[str, Any], origin: str, name: str) -> Contents:
    """The contents of a parsed JSON file."""
    whole = Component(origin, "the", "model", data)
    is_many = "nw" in whole or whole.flag("multinetwork", False)
    if whole.choice("data_model", "ENGINEERING") != "ENGINEERING" or is_many:
        raise Unsupported(
            f"{origin} is a multinetwork, or its data_model is not ENGINEERING; write one such "
            "network, with its time_series"
        )
    if "data_model" not in whole and "settings" not in whole:
        raise Unsupported(f"{origin} has no data_model, so it is not of PowerModelsDistribution")
    if whole.flag("per_unit", False):
        raise Unsupported(f"{origin} is per_unit, which an ENGINEERING model cannot be")
    with reading(origin):
        model = Model(data, origin)
    _survey(model, whole)
    _add_all(model, SETTING_BASES)
    if not model.bases:
        raise InputError(f"{origin} has no voltage_source that is enabled")
    for one in model.components("transformer"):
        with reading(one.place):
            if _is_in_service(model, one):
                transformers.join_buses(model, one)
    model.spread_bases()
    _add_all(model, NEEDING_BASES)
    model.profiles = series.profiles(model)
    return model.contents(str(whole.get("name", name)))


def _survey(model: Model, whole: Component) -> None:
    """Account for the top of the file, where an extension may add kinds of its own."""
    tables = {kind: x for kind, x in whole.fields.items() if isinstance(x, Mapping)}
    others = {name: x for name, x in whole.fields.items() if name not in tables}
    account_for(model.notes, Component(model.origin, "the", "model", others))
    settings = Component(model.origin, "settings", "of the model", tables.get("settings", {}))
    account_for(model.notes, settings)
    for kind in (kind for kind in tables if kind not in (*ACCOUNTS, *CODES, "dss_options")):
        for name, fields in tables[kind].items():
            if isinstance(fields, Mapping) and ("bus" in fields or "f_bus" in fields):
                model.notes.refuse(f"{kind} {name}", "pyomo-dist has no model of it")
            else:
                model.notes.report(kind, "ignored", "carries no power")


def _add_all(model: Model, adders: dict[str, Step]) -> None:
    for kind, add in adders.items():
        for one in model.components(kind):
            with reading(one.place):
                if _is_in_service(model, one):
                    add(model, one)
                    account_for(model.notes, one)
                else:
                    model.notes.report(one.label, "ignored", "it or its bus is disabled")


def _is_in_service(model: Model, one: Component) -> bool:
    given = [one.fields.get(field) for field in ("bus", "f_bus", "t_bus")]
    names = [str(x) for value in given for x in (value if isinstance(value, list) else [value])]
    return all(x.is_enabled() for x in (one, *(model.buses.get(name, one) for name in names)))
