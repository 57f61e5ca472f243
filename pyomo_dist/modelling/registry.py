"""The formulations by name, and which of them can model a circuit."""

import importlib
import pkgutil
from functools import cache

from .. import formulations
from ..circuit.circuit import Circuit
from ..circuit.features import FEATURES
from ..circuit.reduction import reduction_of
from ..errors import InputError, Unsupported, unknown
from ..formulations.base import Formulation

EXACT = "ac-d-e"


@cache
def known() -> dict[str, Formulation]:
    """Every formulation: those in the formulations package, then those that were registered."""
    modules = [
        importlib.import_module(f"{formulations.__name__}.{module.name}")
        for module in pkgutil.iter_modules(formulations.__path__)
    ]
    found = [module.FORMULATION for module in modules if hasattr(module, "FORMULATION")]
    return {one.name: one for one in sorted(found, key=lambda one: (one.name != EXACT, one.name))}


def register(formulation: Formulation) -> None:
    """Make your own formulation available by its name, to solve, build and compare."""
    for name in set(formulation.cannot_model) - set(FEATURES):
        raise InputError(unknown("feature", name, FEATURES))
    if formulation.name.lower() == EXACT:
        raise InputError(f"{EXACT} is what everything is checked against; choose another name")
    known()[formulation.name.lower()] = formulation


def find(name: str | Formulation) -> Formulation:
    """The formulation with this name."""
    if isinstance(name, Formulation):
        return name
    try:
        return known()[str(name).strip().lower().replace("_", "-")]
    except KeyError:
        if str(name).lower() in known():
            return known()[str(name).lower()]
        raise InputError(unknown("formulation", name, known())) from None


def reduces_neutrals(formulation: Formulation) -> bool:
    """Whether a formulation is given a circuit without its neutrals, which it cannot model."""
    return formulation.lossless and "neutrals" in formulation.cannot_model


def can_model(formulation: Formulation, circuit: Circuit) -> bool:
    """Whether a formulation takes a circuit, if need be without its neutrals."""
    reduction = circuit.derived(reduction_of) if reduces_neutrals(formulation) else None
    return not obstacle(formulation, reduction.circuit if reduction else circuit)


def obstacle(formulation: Formulation, circuit: Circuit) -> str | None:
    """What the formulation cannot model in this circuit, if anything."""
    for name in formulation.cannot_model:
        if element := circuit.derived(FEATURES[name]):
            return f"{formulation.name} cannot model {name}: {element}"
    return None


def require_support(formulation: Formulation, circuit: Circuit) -> None:
    """Raise Unsupported, naming the element and the formulations that can model it."""
    if reason := obstacle(formulation, circuit):
        able = [
            name
            for name, other in known().items()
            if not other.simplifications and can_model(other, circuit)
        ]
        raise Unsupported(f"{reason}. Use one of {', '.join(able)}")


def require_quantity(formulation: Formulation, quantity: str, purpose: str) -> None:
    """Raise Unsupported if a formulation has no `voltage` or `angle`, which `purpose` needs."""
    if getattr(formulation, quantity) is None:
        able = [name for name, other in known().items() if getattr(other, quantity)]
        raise Unsupported(
            f"{purpose} needs voltage angles, which {formulation.name} does not have. "
            f"Use one of {', '.join(able)}"
        )
