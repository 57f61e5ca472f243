"""From a network and the user's options to a Problem."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .. import transforms
from ..circuit.assembly import circuit_of
from ..circuit.circuit import Circuit
from ..circuit.limits import Limits, limits_of
from ..circuit.reduction import reduction_of
from ..circuit.schedule import Schedule, schedule_of
from ..errors import InputError, Unsupported, unknown
from ..formulations.base import Formulation
from ..network.network import Network
from ..options import Options
from ..results.result import Result
from .objectives import parse_objective
from .problem import CONTROLS, Problem
from .registry import find, reduces_neutrals
from .size import require_room_for_result


def pose(net: Network, formulation: Any, options: Options) -> Problem:
    """The problem that the options describe. With no objective it is a power flow."""
    circuit, profiles, controls = circuit_of(net), options.profiles, options.controls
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
        formulation=find(formulation),
        schedule=schedule,
        limits=_limits(circuit, options),
        objective=() if options.objective is None else parse_objective(options.objective),
        controls=wanted,
        options=options,
    )
    require_room_for_result(problem)
    return as_seen(problem, _simplified(net, problem.formulation))


def pose_power_flow(net: Network, formulation: Any, **options: Any) -> Problem:
    """The problem with every device at its set point."""
    return pose(net, formulation, Options(objective=None, **options))


def as_seen(problem: Problem, simplified: Circuit) -> Problem:
    """A problem on the real circuit, moved to the circuit that its formulation works with."""
    reduction = None
    if reduces_neutrals(problem.formulation):
        reduction = simplified.derived(reduction_of)
    if simplified is problem.circuit and not reduction:
        return problem
    return replace(
        problem,
        circuit=reduction.circuit if reduction else simplified,
        limits=_limits(simplified, problem.options),
        original=problem,
        reduction=reduction,
    )


def _limits(circuit: Circuit, given: Options) -> Limits:
    return limits_of(
        circuit, given.v_min, given.v_max, given.ratings, given.unbalance_max_pct, given.vn_max
    )


def _simplified(net: Network, formulation: Formulation) -> Circuit:
    """The circuit after a formulation's simplifications, with the real one's nodes and legs."""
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
