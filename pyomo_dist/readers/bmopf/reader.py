"""A BMOPF file as the tables of a case."""

from collections.abc import Callable, Mapping

from ...errors import InputError
from ..contents import Contents
from ..records import reading
from . import branches, devices, transformers
from .accounting import ACCOUNTS, account_for
from .element import Element
from .model import Model
from .voltages import add_limits

Adders = dict[str, Callable[[Model, Element], None]]
REGULATORS = "single_phase_autotransformer", "open_delta_regulator"
BRANCHES: Adders = {
    "voltage_source": branches.source,
    "line": branches.line,
    "switch": branches.switch,
    "shunt": branches.shunt,
    "single_phase": transformers.single_phase,
    "center_tap": transformers.center_tap,
    "wye_delta": transformers.three_phase,
    "delta_wye": transformers.three_phase,
    "n_winding": transformers.n_winding,
    **dict.fromkeys(REGULATORS, transformers.join_regulator),
}
NEEDING_BASES: Adders = {
    **dict.fromkeys(REGULATORS, transformers.regulator),
    "capacitor": devices.capacitor,
    "load": devices.load,
    "generator": devices.generator,
    "ibr": devices.inverter,
}


def is_bmopf(data: Mapping[str, object]) -> bool:
    """Whether parsed JSON is BMOPF. PowerModelsDistribution names its tables alike."""
    return "voltage_source" in data and "data_model" not in data and "settings" not in data


def read_bmopf(data: Mapping[str, object], origin: str, name: str) -> Contents:
    """The contents of a parsed JSON file."""
    case = Element(origin, "case", name, data, "the case")
    others = _merge_extras(case)
    with reading(origin):
        model = Model(case, origin)
    account_for(model.notes, "case", case.label, case.fields)
    for other in others:
        model.notes.report(f"extras {other}", "ignored", "the format gives it no meaning")
        model.notes.warn(f"{origin}: {other} in its extras has no meaning in BMOPF, and is ignored")
    subtypes = model.part(case, "transformer")
    for kind in ACCOUNTS["transformer"].used.split():
        model.elements(kind, subtypes)
    _add_all(model, {"shunt": branches.earth_at_shunt, "voltage_source": branches.earth_at_source})
    _add_all(model, BRANCHES)
    if not model.bases:
        raise InputError(f"{origin} has no voltage_source")
    model.bases = model.levels.spread(model.bases)
    _add_all(model, NEEDING_BASES)
    add_limits(model)
    _warn_of_free_power(model)
    return model.contents(str(case.get("name", name)))


def _merge_extras(case: Element) -> list[str]:
    """Put back what powerio sets aside to fit an earlier draft, and return the other names."""
    extras, known = case.table("extras"), ACCOUNTS["case"].treatments
    for name in extras.keys() & known.keys():
        case.fields[name] = _merged(case.fields.get(name), extras[name], depth=3)
    return [name for name in extras if name not in known]


def _merged(own: object, extra: object, depth: int) -> object:
    if depth and isinstance(own, Mapping) and isinstance(extra, Mapping):
        return {**own} | {key: _merged(own.get(key), x, depth - 1) for key, x in extra.items()}
    return extra if own is None else own


def _add_all(model: Model, adders: Adders) -> None:
    for kind, add in adders.items():
        for one in model.elements(kind).values():
            with reading(one.place):
                add(model, one)


def _warn_of_free_power(model: Model) -> None:
    """The ENWL benchmark has its tariff on a generator, beside a source with no price."""
    free = {
        str(x.get("bus")): x for x in model.elements("voltage_source").values() if "cost" not in x
    }
    for unit in model.tables["generators"]:
        if unit["bus"] in free and unit["cost_per_kwh"] > 0 and unit["p_min_kw"] < 0:
            model.notes.warn(
                f"generator {unit['name']} is paid for what it takes from {free[unit['bus']].label}"
                ", which is free. If it stands for the grid, move its price to the source and "
                "remove it"
            )
