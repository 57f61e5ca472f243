"""Comparing an answer with the right one, and naming the slip that lies between them.

A slip is a pair: the value that a mistake leads to, and its hint. Each check knows the slips of its
own task. Those here can happen in any task: a factor, a term, an order, a conjugate, a root.
"""

from itertools import chain, product

import numpy as np
from answers import NotYet, call, numbers, require_real
from feeder import BASE_OHM


def _both_ways(factor, name, advice):
    return {
        factor: f"It is {name} times too large: {advice}",
        1 / factor: f"It is {name} times too small: {advice}",
    }


SIGN = {-1: "The sign is reversed."}
MULTIPLES = {
    2: "It is twice too large.",
    1 / 2: "A factor 2 is missing.",
    **_both_ways(3, "3", "check one phase against three, and line to line against ground."),
    **_both_ways(3**0.5, "sqrt(3)", "check line to line against line to ground."),
    **_both_ways(2**0.5, "sqrt(2)", "all values here are RMS, not peak."),
    **_both_ways(3 / 2, "3/2", "are a 2 and a 3 mixed up?"),
    **_both_ways(4, "4", "is a factor 2 on the wrong side of a division?"),
    **_both_ways(9, "9", "is a factor 3 on the wrong side of a division?"),
}
KILO = _both_ways(1000, "1000", "check the units.")
UNITS = {
    100: "It is 100 times too large: is it in percent?",
    1 / 100: "It is 100 times too small: should it be in percent?",
    **KILO,
    **_both_ways(1e6, "a million", "check the units, and which way each factor 1000 goes."),
    **_both_ways(BASE_OHM, "BASE_OHM", "check ohms against per unit."),
}
FACTORS = SIGN | MULTIPLES | UNITS


def factors():
    """Each usual factor with its hint, and then the products of two different kinds."""
    yield from FACTORS.items()
    for first, second in ((SIGN, MULTIPLES), (SIGN, UNITS), (MULTIPLES, KILO)):
        for (a, one), (b, other) in product(first.items(), second.items()):
            yield a * b, f"There are two slips. {one} {other}"


def term_slips(truth, terms):
    """The slips of one term in a sum. `terms` gives each one's name and its part of the truth."""
    for name, part in terms.items():
        yield truth - part, f"The term {name} is missing."
    for (factor, hint), (name, part) in product(FACTORS.items(), terms.items()):
        yield truth + (factor - 1) * part, f"Look at the term {name}. {hint}"


def _factor_slips(truth, about):
    for factor, hint in factors():
        if about:
            lead = f"Look at its difference from {about:g}."
            yield about + factor * (truth - about), f"{lead} {hint}"
        yield factor * truth, hint


def _complex_slips(truth):
    if np.iscomplexobj(truth):
        yield truth.conj(), "It is the complex conjugate of the answer."
        yield truth.real, "The imaginary part is missing."
        yield abs(truth), "That is the magnitude. Keep the real and imaginary parts."
        yield 1j * truth.conj(), "The real and imaginary parts are swapped."
        for part in (truth.imag, 1j * truth.imag):
            yield part, "The real part is missing."
        yield truth.real + truth.imag, "The imaginary part lacks its factor 1j."


def _order_slips(truth):
    for axis, size in enumerate(truth.shape):
        yield np.flip(truth, axis), "The order is reversed."
        for shift in (1, -1):
            yield np.roll(truth, shift, axis), "The entries are shifted. An index is off by one."
        if size == 3:
            yield truth.take([0, 2, 1], axis), "Phases b and c are swapped."


def _form_slips(truth, about):
    yield truth**2, "It is the square of the answer. Take the square root."
    yield np.sqrt(truth + 0j), "It is the square root of the answer."
    if truth.all():
        yield 1 / truth, "It is the reciprocal of the answer. Is a division upside down?"
    if about:
        for change in (truth - about, about - truth):
            yield change, f"That is only the change from {about:g}. Give the whole value."
        yield about, f"It stays at {about:g}. Is a term missing, or far too small in its unit?"
    yield 0, "It is 0. Do two of its terms cancel, or is it rounded?"


def matches(values, expected, about=0, tolerance=1e-4):
    """Whether values are the expected ones, to a share of their difference from `about`."""
    size = min(np.max(abs(expected - about)), np.max(np.abs(expected)))
    return np.max(abs(values - expected)) <= tolerance * size + 1e-12


def _pattern(values, truth, about, tolerance):
    """What can be said of a wrong answer that is no known slip."""
    wrong = abs(values - truth) > tolerance * np.max(abs(truth - about))
    if matches(values, truth, about, 20 * tolerance):
        return "It is close. Is a number rounded, or a small term missing?"
    if wrong.any() and not wrong.all():
        places = ", ".join(str(index) for index in np.argwhere(wrong).tolist())
        return f"It is wrong only at {places}. Check the indices and the terms there."
    if truth.size > 1 and matches(values, values.mean()):
        return "All its entries are the same. Is an index fixed that should vary?"
    if truth.size > 1 and matches(values, truth + (values - truth).mean(), about, tolerance):
        return "Every entry is off by the same amount. Look at the term that they share."
    factor = np.vdot(truth - about, values - about) / np.vdot(truth - about, truth - about)
    if matches(values, about + factor * (truth - about), about, tolerance):
        subject = f"Its difference from {about:g}" if about else "It"
        return f"{subject} is {_shown(factor)} times what it should be."
    return ""


def _shown(values):
    return ", ".join(f"{value:.5g}" for value in np.real_if_close(np.ravel(values)))


def verify(what, answer, truth, slips=(), *, about=0, tolerance=1e-4, otherwise=None):
    """Raise NotYet for a wrong answer, with the hint of the slip that explains it.

    Args:
        slips: (wrong value, hint) pairs. They are tried before those that any task may have.
        about: the value from which differences are measured, such as 1 for a voltage in per unit.
        otherwise: a function that looks further if no slip fits, and may raise NotYet itself.
    """
    truth = np.asarray(truth)
    values = numbers(what, answer, truth.shape)
    if matches(values, truth, about, tolerance):
        return
    if not np.iscomplexobj(truth):
        require_real(what, values)
    for wrong, hint in chain(
        slips,
        _complex_slips(truth),
        _factor_slips(truth, about),
        _order_slips(truth),
        _form_slips(truth, about),
    ):
        if matches(values, wrong, about, tolerance):
            raise NotYet(f"{what}: {hint}")
    if otherwise:
        otherwise()
    found = f"{what} gave {_shown(values)}, where {_shown(truth)} was expected."
    raise NotYet(f"{found} {_pattern(values, truth, about, tolerance)}".strip())


def compare(what, answer, truth, slips=(), **options):
    """As `verify`, and print that a right answer is right."""
    verify(what, answer, truth, slips, **options)
    print(f"{what}: correct.")


def _changes(name, value):
    """Changes to an argument that any right answer follows, each with the name of what changes."""
    if isinstance(value, float | complex | np.ndarray):
        yield name, 1.01 * value
    if np.iscomplexobj(value):
        yield f"the real part of {name}", value + 0.01 * value.real
        yield f"the imaginary part of {name}", value + 0.01j * value.imag
    if isinstance(value, np.ndarray):
        for row, scale in enumerate(1 + 0.01 * np.eye(len(value))):
            yield f"{name}[{row}]", (scale * value.T).T


def compare_call(what, function, arguments, truth, slips=(), **options):
    """As `compare`, for what a function returns. `arguments` gives their names and values."""
    answer = call(what, function, *arguments.values())

    def find_unused_argument():
        for name, value in arguments.items():
            for part, changed in _changes(name, value):
                again = call(what, function, *(arguments | {name: changed}).values())
                if np.allclose(again, answer, rtol=1e-10, atol=0):
                    raise NotYet(f"{what} does not depend on {part}, but it should.")

    compare(what, answer, truth, slips, otherwise=find_unused_argument, **options)
