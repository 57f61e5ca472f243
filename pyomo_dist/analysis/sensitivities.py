"""How each voltage changes with the power at each place, in a formulation's own equations."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from ..circuit.circuit import BASE_KVA, Array, Circuit, pair_incidence
from ..circuit.laws import volt_watt_curves
from ..circuit.netlist import columns
from ..errors import InputError, Unsupported, unknown
from ..formulations.base import Formulation
from ..modelling.devices.output_ranges import follows_voltage
from ..modelling.from_options import power_flow_problem
from ..modelling.problem import Problem
from ..modelling.registry import EXACT, find
from ..modelling.size import require_room_for_batch
from ..network.network import Network
from ..powerflow.sensitivities import Sensitivities
from ..powerflow.steps import solve_step
from ..tables import conductors
from .linear_system import LinearSystem

AT_ONCE = 64  # places, which bounds the memory
# From the places' two nodes, each probe's change: per P drawn, + j per Q drawn.
Response = Callable[[Array, Array], Array]


def sensitivities(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    places: pd.DataFrame | Iterable[tuple[str, str]] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each service voltage's rise in pu, per kW and per kvar injected at each place.

    They are those of the formulation's own equations, at the set points, from one factorisation.
    Each table has a row for each bus and phase of `service_voltages`, and a column for each place.

    Args:
        places: a DataFrame with `bus` and `phase`, or such pairs. A phase such as 'ab' is between
            two. By default, wherever there is a service voltage.
    """
    problem = power_flow_problem(net, formulation)
    names, start, end = _places(problem, places)
    rows = problem.real.circuit.probe_places
    require_room_for_batch(problem.circuit, len(names))
    if problem.formulation.linear:
        response = _in_linear_model(problem)
    elif problem.formulation.model is find(EXACT).model:
        response = _in_exact_flow(problem)
    else:
        raise Unsupported(
            f"{problem.formulation.name} has no sensitivities; use ac-d-e or a linear model"
        )
    found = np.zeros((len(rows), len(names)), complex)
    for first in range(0, len(names), AT_ONCE):
        some = slice(first, first + AT_ONCE)
        found[:, some] = response(start[some], end[some]) / -BASE_KVA
    index, headings = (pd.MultiIndex.from_tuples(x, names=["bus", "phase"]) for x in (rows, names))
    return pd.DataFrame(found.real, index, headings), pd.DataFrame(found.imag, index, headings)


def _places(
    problem: Problem, given: pd.DataFrame | Iterable[tuple[str, str]] | None
) -> tuple[list[tuple[str, str]], Array, Array]:
    """Their names, and their two nodes in the formulation's circuit."""
    circuit, names = problem.circuit, problem.real.circuit.probe_places
    if given is None:
        return names, circuit.probes.start, circuit.probes.end
    try:
        pairs = zip(given["bus"], given["phase"]) if isinstance(given, pd.DataFrame) else given
        wanted = [(str(bus).lower(), str(phase).lower()) for bus, phase in pairs]
    except (KeyError, TypeError, ValueError):
        wanted = []
    if not wanted:
        raise InputError("places needs a bus and a phase for each: a DataFrame, or a list of pairs")
    known = _pairs_of_phases(circuit) | {
        (bus.lower(), phase): ((bus, phase), *ends)
        for (bus, phase), *ends in zip(names, circuit.probes.start, circuit.probes.end)
    }
    for place in (place for place in wanted if place not in known):
        raise InputError(unknown("place", ".".join(place), map(".".join, known)))
    start, end = columns([known[place][1:] for place in wanted], int, int)
    return [known[place][0] for place in wanted], start, end


def _pairs_of_phases(circuit: Circuit) -> dict[tuple[str, str], tuple[tuple[str, str], int, int]]:
    number = {node: i for i, node in enumerate(circuit.nodes)}
    return {
        (bus.lower(), phases): ((bus, phases), number[bus, wire], number[bus, other])
        for bus, wire in number
        for other in range(1, 4)
        if other != wire < 4
        and (bus, other) in number
        and (phases := conductors.spell([wire, other]))
    }


def _in_exact_flow(problem: Problem) -> Response:
    circuit, probes = problem.circuit, problem.circuit.probes
    state = solve_step(circuit, problem.schedule, 0)
    jacobian = Sensitivities(state, problem.schedule.power[0])
    seen = probes.incidence @ state.voltage
    along = (seen.conj() / abs(seen) / probes.nominal)[:, None]

    def response(start: Array, end: Array) -> Array:
        across = pair_incidence(start, end, len(circuit.nodes))
        currents = across.T.toarray() / (across @ state.voltage).conj()  # for 1 pu of P
        changes = jacobian.response_to_currents(np.hstack([currents, -1j * currents]))
        by_p, by_q = np.split((along * (probes.incidence @ changes)).real, 2, axis=1)
        return by_p + 1j * by_q

    return response


def _in_linear_model(problem: Problem) -> Response:
    """A power enters the balances just as the formulation's `price` takes it from their duals."""
    circuit, formulation, legs = problem.circuit, problem.formulation, problem.circuit.legs
    for leg in range(legs.passive, len(legs)):
        if follows_voltage(legs.row[leg]) or leg in volt_watt_curves(legs):
            raise Unsupported(
                f"{formulation.name} has no sensitivities while {legs.row[leg].name!r} follows its "
                "voltage, as that takes binary variables; use ac-d-e"
            )
    system = LinearSystem(problem)
    m, x = system.model, system.solved(problem.schedule.power[0])
    place = {row: k for k, row in enumerate(system.matrices.members)}
    row_of = {key: place.get(row, -1) for key, row in m.balance.items()}
    balances = np.array(
        [[row_of.get((node, 0, part), -1) for node in [*m.NODES, None]] for part in ("re", "im")]
    )
    if formulation.lossless:
        voltage = np.append(list(m.reference.values())[: len(m.NODES)], 0)
    else:
        voltage = np.append(problem.operating_point[0].voltage, 0)
    slopes = system.v_squared[:, system.unknown]
    divisor = 2 * np.sqrt(system.v_squared @ x + system.v_constant) * circuit.probes.nominal

    def response(start: Array, end: Array) -> Array:
        right, each = np.zeros((len(place) + 1, len(start)), complex), np.arange(len(start))
        for rows, unit in zip(balances, (1, 1j)):
            right[rows[start], each] += formulation.price(unit, 0, voltage[start], voltage[end])
            right[rows[end], each] += formulation.price(0, unit, voltage[start], voltage[end])
        changes = system.factors.solve(np.hstack([right.real, right.imag])[:-1])
        by_p, by_q = np.split(slopes @ changes / divisor[:, None], 2, axis=1)
        return by_p + 1j * by_q

    return response
