"""From a network and the user's options to a Problem."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from .. import transforms
from ..circuit.assembly import assemble, circuit_of, with_islands
from ..circuit.circuit import Circuit
from ..circuit.closing import all_closed
from ..circuit.islands import grid_forming
from ..circuit.limits import Limits, Overrides
from ..circuit.reduction import reduction_of
from ..circuit.schedule import Schedule
from ..circuit.scheduling import schedule_of
from ..errors import (
    Infeasible,
    InputError,
    Unsupported,
    quietly,
    require_type,
    unknown,
    warn,
)
from ..formulations.base import Formulation
from ..network.network import Network
from ..options import Options
from ..results.result import Result
from .devices.flexible_loads import shortfalls
from .devices.free_voltages import with_free_voltages
from .objectives import parse_objective
from .problem import CONTROLS, Problem
from .registry import find, reduces_neutrals
from .size import require_room_for_result


def make_problem(
    net: Network, formulation: str | Formulation, options: Options, as_it_is: bool = False
) -> Problem:
    """The problem that the options describe. With no objective it is a power flow.

    Unless it is wanted `as_it_is`, the choice of switches and islands is left to a search.
    """
    require_type(net, Network, "load()")
    profiles, held = options.profiles, options.controls
    wanted = () if isinstance(held, Result) else _controls(held)
    if isinstance(held, Result):
        net = _with_switches(net, held)
    objective = () if options.objective is None else parse_objective(options.objective)
    net = with_free_voltages(net) if objective else net
    sheds = any(part.term == "shedding" for part in objective)
    is_switching = not as_it_is and ("switches" in wanted or (sheds and _has_dead_parts(net)))
    circuit = _whole_circuit(net, "switches" in wanted) if is_switching else circuit_of(net)
    if isinstance(profiles, str) and profiles == "case":
        if net.profiles.empty:
            raise InputError(f"{net.name} has no profiles or load shapes of its own")
        profiles = net.profiles
    schedule = schedule_of(circuit, profiles, net.profiles.columns)
    if isinstance(held, Result):
        schedule = _with_settings(schedule, circuit, held)
    if options.max_tap_moves is not None and "taps" not in wanted:
        raise InputError(
            "max_tap_moves limits the taps that an OPF moves; give controls='taps' too"
        )
    problem = Problem(
        network=net.copy(),
        circuit=circuit,
        formulation=find(formulation),
        schedule=schedule,
        limits=_limits(circuit, options),
        objective=objective,
        controls=wanted,
        options=options,
        is_switching=is_switching,
    )
    require_room_for_result(problem)
    for fault in shortfalls(circuit, schedule):
        if problem.objective:
            raise Infeasible(fault, proven=True)
        warn(fault)
    return problem if is_switching else as_seen(problem, _simplified(net, problem.formulation))


def _controls(given: Any) -> tuple[str, ...]:
    if not isinstance(given, Iterable | None):
        raise InputError(f"controls must name some of {', '.join(CONTROLS)}, not {given!r}")
    names = given.split(",") if isinstance(given, str) else given or ()
    wanted = tuple(str(name).strip().lower() for name in names if name)
    for name in set(wanted) - set(CONTROLS):
        raise InputError(unknown("control", name, CONTROLS))
    return wanted


def _has_dead_parts(net: Network) -> bool:
    """Whether anything is cut off from the sources, even if a unit carries it."""
    with quietly():
        circuit = circuit_of(net)
    return bool(circuit.unserved or circuit.derived(grid_forming))


def _whole_circuit(net: Network, closes_switches: bool) -> Circuit:
    """All that any state of the switches could feed, and all that grid-forming units could."""
    tables = net._checked()
    closed = all_closed(tables, only_operable=True) if closes_switches else tables
    return with_islands(replace(assemble(closed), stated=tables))


def _with_switches(net: Network, earlier: Result) -> Network:
    """The network after an earlier result's switching."""
    for name, action in earlier._solution.switching:
        if action in ("open", "close"):
            net = net.update("switches", name, closed=action == "close")
    for kind in ("generators", "storage"):
        units = earlier.network._checked()[kind].rows if earlier._solution.switching else ()
        own = {row.name for row in net._checked()[kind].rows if row.grid_forming}
        if resting := [row.name for row in units if row.name in own and not row.grid_forming]:
            net = net.update(kind, resting, grid_forming=False)
    return net


def power_flow_problem(net: Network, formulation: str | Formulation, **options: Any) -> Problem:
    """The problem with every device at its set point."""
    return make_problem(net, formulation, Options(objective=None, **options))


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
    return Limits(circuit, Overrides(*(getattr(given, one.name) for one in fields(Overrides))))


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
