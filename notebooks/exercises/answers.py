"""Getting a student's answer: running the code, and seeing what kind of thing it gives."""

import re
import traceback
from contextlib import contextmanager

import numpy as np

UNTOUCHED = "replace the ... with your own code."
# A pattern for an exception's type and message, and its usual cause. The first that fits is given.
CAUSES = {
    r"ellipsis": "A ... is left, here or in an earlier cell: " + UNTOUCHED,
    r"name 'j' is not": "If j is the imaginary unit, Python writes it as 1j.",
    r"^NameError|^UnboundLocalError": "Check its spelling, and run the cell that defines it.",
    r"bitwise_xor|operand type\(s\) for \^": "Python writes a power with **, not with ^.",
    r"returned None": "Is a return missing in the rule?",
    r"'NoneType'": "Something is None. Is a return missing in a function that you call?",
    r"'(builtin_function_or_)?method'": "A method lacks its brackets, as in z.conj().",
    r"not callable": "Is a * missing before a bracket, or should the brackets be square?",
    r"positional argument": "Check the function's arguments. A rule takes m, then each index.",
    r"length-1 arrays|0-dimensional arrays": "Use NumPy's functions on arrays, not those of math.",
    r"'complex'|not complex|<complex|'complex128'": (
        "A real number is needed here. Take .real and .imag apart."
    ),
    r"broadcast|matmul|not aligned|inhomogeneous": (
        "The shapes do not fit. Print each .shape: * works entry by entry, and @ is for matrices."
    ),
    r"^IndexError": "An index is out of range. Python counts from 0.",
    r"not in parameter domain": "A parameter refuses our data. A load is negative if it generates.",
    r"uninitialized": "A variable has no value yet. Solve the model before you read it.",
    r"has not been constructed|before it has been constructed|abstract": (
        "An abstract model has no data. Use it only inside a rule, or after create_instance."
    ),
    r"to bool|to (float|int)": "Pyomo cannot decide an if, max or abs before the solve.",
    r"trivial Boolean|Invalid constraint expression|not have a proper value": (
        "A constraint needs a variable, and one of ==, <= and >=."
    ),
    r"^KeyError|for each step|as an array|not subscriptable|Indexed(Var|Param)": (
        "Check each index: its spelling, its order, and the set that it comes from."
    ),
    r"^AttributeError": "Check the name after the dot, and the kind of thing before it.",
    r"^ZeroDivisionError": "Something that you divide by is 0.",
    r"^NoSolution": "The blocks hold no solution. Solve the whole plan first.",
    r"^Infeasible|^Collapse|^NoFeasible": "That has no solution. Check the units and signs.",
}


class NotYet(AssertionError):
    """An answer is missing or wrong."""

    def _render_traceback_(self):
        """A notebook shows the hint alone."""
        return [f"Not yet. {self}"]


def _place(error, function):
    """The last line of the student's own code that an exception passed through."""
    own = getattr(function, "__globals__", None)
    frames = [one for one in traceback.walk_tb(error.__traceback__) if one[0].f_globals is own]
    if not frames:
        return ""
    last = traceback.StackSummary.extract(frames)[-1]
    return f" at `{last.line}`" if last.line else f" in {last.name}"


@contextmanager
def running(what, function):
    """Turn an exception from a student's function, or from the rules that it made, into a hint."""
    try:
        yield
    except NotYet:
        raise
    except Exception as error:
        said = f"{type(error).__name__}: {error}".strip()
        cause = next((cause for key, cause in CAUSES.items() if re.search(key, said)), "")
        place = _place(error, function)
        raise NotYet(f"{what} stopped{place} with {said}\n{cause}".strip()) from error


def call(what, function, *arguments):
    """What a student's function returns. It gets copies of arrays, which it may overwrite."""
    _attempted(what, function)
    if not callable(function):
        raise NotYet(f"{what}: give the check the function itself, without brackets.")
    with running(what, function), np.errstate(all="ignore"):  # `numbers` explains a NaN
        return function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))


def _attempted(what, answer):
    if answer is ...:
        raise NotYet(f"{what}: {UNTOUCHED}")
    if answer is None:
        raise NotYet(f"{what} is None. Is a return missing?")


def require(what, answer, kind, wanted):
    """The answer, if it has been attempted and is of the right kind."""
    _attempted(what, answer)
    if not isinstance(answer, kind):
        raise NotYet(f"{what} should be {wanted}, but its type is {type(answer).__name__}.")
    return answer


def numbers(what, answer, shape=()):
    """An answer as an array, if it is finite numbers of the right shape."""
    for one in answer if isinstance(answer, list | tuple) else [answer]:
        _attempted(what, one)
        if hasattr(one, "is_potentially_variable"):
            raise NotYet(f"{what} holds Pyomo objects. Take their numbers with pyo.value.")
        if isinstance(one, str):
            raise NotYet(f"{what} should be numbers, not the text {one!r}.")
        if callable(one):
            raise NotYet(f"{what} is a function. Call it, with brackets, to get its value.")
    try:
        values = np.asarray(answer, complex)
    except (TypeError, ValueError):
        raise NotYet(f"{what} should be numbers, not this {type(answer).__name__}.") from None
    if values.shape != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        found = f"{what} should be {wanted}, but has shape {values.shape}."
        raise NotYet(f"{found} {_shape_cause(values.shape, shape)}".strip())
    if not np.isfinite(values).all():
        raise NotYet(f"{what} is not finite. Look for a negative square root or a division by 0.")
    return values


def _shape_cause(found, wanted):
    if found == wanted[::-1]:
        return "It is transposed."
    if not wanted:
        return "Is a sum or an index missing? .item() takes the number out of an array of one."
    if len(found) > len(wanted):
        return "Is a sum missing, or a * where a matrix needs @?"
    if len(found) < len(wanted):
        return "Keep every entry, and do not sum them."
    if found == (wanted[0] + 1, *wanted[1:]):
        return "It has one too many. Leave out the source."
    return ""


def real_number(what, answer):
    """An answer as a float, if it is one."""
    value = numbers(what, answer)
    require_real(what, value)
    return float(value.real)


def require_real(what, values):
    if abs(values.imag).max() > 1e-9:
        raise NotYet(f"{what} should be real. Take a real part or a magnitude.")
