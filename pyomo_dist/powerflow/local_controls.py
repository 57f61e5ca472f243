"""Letting regulators and capacitors act at each step, from where the step before has left them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ..circuit.circuit import BASE_KVA, Array, Circuit, Legs
from ..circuit.controllers import TimeOfDay, banks_of, delay, regulators_of
from ..circuit.laws import Law, consumption
from ..circuit.schedule import Schedule, snapshot
from ..circuit.state import State, blocks
from ..circuit.transformers import present_tap
from ..errors import InputError, NotConverged, some
from ..progress import counted
from .steps import at_taps, solve_step

Settings = dict[tuple[str, str], float]  # by kind and name: taps, steps in service, 1 if reversed


def with_controls_acting(
    circuit: Circuit,
    schedule: Schedule,
    held: Collection[str] = (),
    law: Callable[[Legs, Array], Law] = consumption,
) -> tuple[Schedule, Sequence[State]]:
    """The schedule with the taps and capacitor steps that the controls reach, and its states.

    `held` may have 'taps' or 'capacitors', which then stay as the schedule has them.
    """
    settings, banks = _first_settings(circuit, held), circuit.legs.elements("capacitor")
    taps = {name: tap.copy() for name, tap in schedule.taps.items()}
    taps |= {name: np.zeros(len(schedule)) for kind, name in settings if kind == "transformer"}
    schedule = replace(schedule, power=schedule.power.copy(), taps=taps)

    def solved(step: int) -> State:
        for (kind, name), setting in settings.items():
            if kind == "transformer":
                taps[name][step] = setting
            elif kind == "capacitor":
                row, count = circuit.legs.row[banks[name][0]], circuit.legs.count[banks[name]]
                kvar = row.q_kvar * setting / row.steps
                schedule.power[step, banks[name]] = -1j * kvar / count / BASE_KVA
        tapped = at_taps(circuit, {name: float(tap[step]) for name, tap in taps.items()})
        return solve_step(tapped, schedule, step, law)

    states = []
    for step in counted("step", range(len(schedule))):
        tried: list[Settings] = []
        while moves := _moves(state := solved(step), settings, _time_of_day(schedule, step)):
            tried.append(dict(settings))
            settings |= moves
            if settings in tried:
                raise NotConverged(schedule.when(step) + _hunting(tried[tried.index(settings) :]))
        states.append(state)
    return schedule, states


def _first_settings(circuit: Circuit, held: Collection[str]) -> Settings:
    regulators, banks = circuit.derived(regulators_of), circuit.derived(banks_of)
    if not (regulators or banks):
        raise InputError(
            "local_controls: the case has none; give a transformer a set_point_v, or a capacitor "
            "a control"
        )
    settings: Settings = {}
    for row in [one.row for one in regulators if "taps" not in held]:
        settings["transformer", row.name] = present_tap(row)
        if row.reverse_mode:
            settings["reversal", row.name] = row.name in circuit.derived(_reversed_as_stated)
    for row in [one.row for one in banks if "capacitors" not in held]:
        settings["capacitor", row.name] = row.steps if np.isnan(row.steps_on) else row.steps_on
    return settings


def _reversed_as_stated(circuit: Circuit) -> set[str]:
    """The regulators that start reversed, since the case's own power flows back through them."""
    try:
        x = solve_step(circuit, snapshot(circuit), 0).x
    except NotConverged:
        return set()
    return {one.row.name for one in circuit.derived(regulators_of) if one.is_reversed(x)}


def _time_of_day(schedule: Schedule, step: int) -> TimeOfDay:
    """At the middle of a step, unless the profiles say when OpenDSS solves it."""
    if schedule.opendss_hour is not None:
        return TimeOfDay(float(schedule.opendss_hour[step]), is_opendss=True)
    hour = schedule.start[step]
    if schedule.times is not None and isinstance(time := schedule.times[step], datetime):
        hour = time.hour + time.minute / 60 + time.second / 3600
    return TimeOfDay(float(hour + schedule.duration[step] / 2) % 24 if schedule.timed else np.nan)


def _moves(state: State, settings: Settings, time: TimeOfDay) -> Settings:
    """What the controls with the shortest delay do, among those that want to move."""
    wishes: dict[float, Settings] = {}
    for regulator in state.circuit.derived(regulators_of):
        key, reversal = ("transformer", regulator.row.name), ("reversal", regulator.row.name)
        if key not in settings:
            continue
        reverse = bool(settings.get(reversal))
        if regulator.is_reversed(state.x, reverse) != reverse:
            wishes.setdefault(regulator.reverse_delay, {})[reversal] = not reverse
        if (tap := regulator.next_tap(state.x, settings[key], reverse)) != settings[key]:
            wishes.setdefault(regulator.tap_delay(reverse), {})[key] = tap
    for bank in state.circuit.derived(banks_of):
        key = "capacitor", bank.row.name
        if key not in settings or (bank.row.control == "time" and np.isnan(time.hour)):
            continue
        if (steps := bank.next_steps(state.x, settings[key], time)) != settings[key]:
            wishes.setdefault(delay(bank.row), {})[key] = steps
    return wishes[min(wishes)] if wishes else {}


def _hunting(cycle: list[Settings]) -> str:
    moving = [key for key in cycle[0] if len({settings[key] for settings in cycle}) > 1]
    names = some(
        {f"{kind.replace('reversal', 'transformer')} {name!r}": 0 for kind, name in moving}
    )
    return (
        f"the controls of {names} hunt, as each move calls for the opposite one; widen band_v, or "
        "move on_setting and off_setting apart"
    )


def outside_their_band(circuit: Circuit, states: Sequence[State]) -> list[str]:
    """The regulators that would move from their tables' taps, in any of these states."""
    regulators, found = circuit.derived(regulators_of), set()
    for block in blocks(states) if regulators else ():
        x = block.x.T
        for one in (one for one in regulators if one.row.name not in found):
            tap, reverse = present_tap(one.row), one.is_reversed(x)
            short = one.steps_needed(x, tap, False)
            if reverse.any():
                short = np.where(reverse, one.steps_needed(x, tap, True), short)
            worst = {short.argmin(), short.argmax()} if short.any() else ()
            if any(one.next_tap(x[:, k], tap, bool(reverse[k])) != tap for k in worst):
                found.add(one.row.name)
    return [one.row.name for one in regulators if one.row.name in found]
