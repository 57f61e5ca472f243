"""From a network and the user's options to a Problem."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import transforms
from ..circuit.assembly import circuit_of
from ..circuit.circuit import Circuit
from ..circuit.limits import limits_of
from ..circuit.schedule import Schedule, schedule_of
from ..errors import InputError, Unsupported, unknown
from ..formulations.base import Formulation
from ..network.network import Network
from ..results.result import Result
from .objectives import parse_objective
from .problem import CONTROLS, Problem
from .registry import EXACT, find


def pose(
    net: Network,
    formulation: Any = EXACT,
    objective: Any = "import",
    *,
    v_min: float | None = None,
    v_max: float | None = None,
    ratings: bool = True,
    unbalance_max_pct: float | None = None,
    profiles: Any = None,
    controls: str | Iterable[str] | Result = (),
    extend: Any = None,
    as_published: bool = False,
) -> Problem:
    """The problem that the options of `solve` describe. With no objective it is a power flow."""
    circuit, chosen = circuit_of(net), find(formulation)
    if not isinstance(ratings, bool | np.bool_):
        raise InputError(f"ratings must be True or False, not {ratings!r}")
    if not (extend is None or callable(extend)):
        raise InputError(f"extend must be a function that takes the model, not {extend!r}")
    if not isinstance(controls, Iterable | Result | None):
        raise InputError(f"controls must name some of {', '.join(CONTROLS)}, not {controls!r}")
    if isinstance(profiles, str) and profiles == "case":
        if net.profiles.empty:
            raise InputError(f"{net.name} has no profiles or load shapes of its own")
        profiles = net.profiles
    schedule = schedule_of(circuit, profiles, net.profiles.columns)
    if isinstance(controls, Result):
        schedule, controls = _with_settings(schedule, circuit, controls), ()
    names = controls.split(",") if isinstance(controls, str) else controls or ()
    wanted = tuple(str(name).strip().lower() for name in names if name)
    for name in set(wanted) - set(CONTROLS):
        raise InputError(unknown("control", name, CONTROLS))
    problem = Problem(
        network=net.copy(),
        circuit=circuit,
        formulation=chosen,
        schedule=schedule,
        limits=limits_of(circuit, v_min, v_max, ratings, unbalance_max_pct),
        objective=() if objective is None else parse_objective(objective),
        controls=wanted,
        as_published=bool(as_published),
        extend=extend,
    )
    if not chosen.simplifications:
        return problem
    seen = simplified(net, chosen)
    limits = limits_of(seen, v_min, v_max, ratings, unbalance_max_pct)
    return replace(problem, circuit=seen, limits=limits, original=problem)


def simplified(net: Network, formulation: Formulation) -> Circuit:
    """The circuit as a formulation sees it. It has the nodes and legs of the real one."""
    real = circuit_of(net)
    for name in formulation.simplifications:
        net = getattr(transforms, name)(net)
    seen = circuit_of(net)
    if seen.nodes != real.nodes or len(seen.legs) != len(real.legs):
        raise Unsupported(f"{formulation.name} would cut off conductors that coupling energises")
    return seen


def _with_settings(schedule: Schedule, circuit: Circuit, earlier: Result) -> Schedule:
    """The schedule with an earlier result's taps and capacitor steps."""
    other = earlier._solution
    regulators = {winding.transformer.name for winding in circuit.windings}
    banks, chosen = (one.legs.elements("capacitor") for one in (circuit, other.circuit))
    same_banks = [(name, len(legs)) for name, legs in banks.items()] == [
        (name, len(legs)) for name, legs in chosen.items()
    ]
    if (
        len(other.schedule) != len(schedule)
        or not same_banks
        or set(other.schedule.taps) - regulators
    ):
        raise InputError("controls: that result has other steps, regulators or capacitors")
    power = schedule.power.copy()
    for name, legs in banks.items():
        power[:, legs] = other.schedule.power[:, chosen[name]]
    return replace(schedule, power=power, taps=other.schedule.taps)
