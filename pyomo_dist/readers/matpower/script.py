"""Following the statements of a case file: assignments, with arithmetic on matrices.

Anything else is refused by its line, since a statement that is skipped may be one that converts
ohms to per unit.
"""

from typing import Any

import numpy as np

from ...errors import InputError
from .columns import CONSTANTS, RETURNED
from .tokens import Token, tokens

MOST_VALUES = 10_000_000
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "abs", "exp", "log")}
FUNCTIONS |= {"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan}
NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
ENDS = (";", ",", "\n")


def run(source: str, origin: str) -> dict[str, Any]:
    """The fields of the case that a file returns: numbers, matrices, text and lists of text."""
    script = _Script(source)
    try:
        with np.errstate(all="raise", under="ignore"):
            return script.run()
    except (ValueError, FloatingPointError, RecursionError) as problem:
        why = "it is nested too deep" if isinstance(problem, RecursionError) else problem
        raise InputError(f"{origin}, line {script.next.line}: {why}") from None


class _Script:
    """A parser that works out each value as it reads it."""

    def __init__(self, source: str) -> None:
        self._tokens = tokens(source)
        self.next = next(self._tokens)
        self._values: dict[str, Any] = dict(NUMBERS)
        self._prefix = "mpc."
        self._returned: list[str] = []
        self._in_brackets = False
        self._room = 10 * MOST_VALUES  # for all the values that the statements work out

    def _take(self) -> Token:
        taken, self.next = self.next, next(self._tokens)
        return taken

    def _skip(self, *texts: str) -> bool:
        return self.next.text in texts and bool(self._take())

    def _expect(self, text: str) -> None:
        if not self._skip(text):
            raise ValueError(f"expected {text!r}, not {self.next.text!r}")

    def _name(self) -> str:
        if self.next.kind != "name":
            raise ValueError(f"expected a name, not {self.next.text!r}")
        return self._take().text

    def _spend(self, count: float) -> None:
        self._room -= int(min(count, 2 * MOST_VALUES))
        if count > MOST_VALUES or self._room < 0:
            raise ValueError("it works out too many values for a case")

    def run(self) -> dict[str, Any]:
        """Follow every statement."""
        while self._skip(*ENDS):
            pass
        if self._skip("function"):
            self._header()
        while self.next.kind != "end" and self.next.text != "return":
            if not self._skip(*ENDS, "end"):
                self._statement()
                if self.next.kind != "end" and self.next.text not in ENDS:
                    raise ValueError(f"cannot follow {self.next.text!r}")
        return {
            name.removeprefix(self._prefix): value
            for name, value in self._values.items()
            if name.startswith(self._prefix) and (self._prefix or name in self._returned)
        }

    def _header(self) -> None:
        """The first format returns its matrices one by one, and the second in a struct."""
        names = self._returned = self._names() if self._skip("[") else [self._name()]
        self._prefix = f"{names[0]}." if len(names) == 1 else ""
        self._expect("=")
        while self.next.kind != "end" and self.next.text not in ENDS:
            self._take()  # the function's name, which MATLAB takes from that of the file

    def _names(self) -> list[str]:
        names = []
        while not self._skip("]"):
            names.append("~" if self._skip("~") else self._name())
            self._skip(",")
        return names

    def _statement(self) -> None:
        if self._skip("define_constants"):
            self._values |= CONSTANTS
        elif self._skip("["):
            names = self._names()
            self._expect("=")
            if len(RETURNED.get(self.next.text, ())) < len(names) or not names:
                raise ValueError(f"cannot follow {self.next.text!r}")
            self._values |= zip(names, map(CONSTANTS.get, RETURNED[self._name()]))
        else:
            self._assignment(self._name())

    def _assignment(self, name: str) -> None:
        if self._skip("="):
            value = self._sum()
            self._spend(value.size if isinstance(value, np.ndarray) else 1)
            self._values[name] = value.copy() if isinstance(value, np.ndarray) else value
        elif self.next.text == "(" and isinstance(self._values.get(name), np.ndarray):
            part = self._part(self._values[name])
            self._expect("=")
            value = _numeric(self._sum())
            if np.size(value) != 1 and np.shape(value) != (part[0].size, part[1].size):
                raise ValueError("the two sides are of different sizes")
            self._values[name][part] = value
        else:
            raise ValueError(
                f"cannot follow {name!r}; run the file in MATPOWER, and write it with savecase"
            )

    def _part(self, matrix: Any) -> tuple[Any, ...]:
        """The indices in '(rows, columns)'."""
        outer, self._in_brackets = self._in_brackets, False
        self._expect("(")
        rows = self._indices(matrix.shape[0])
        self._expect(",")
        columns = self._indices(matrix.shape[1])
        self._expect(")")
        self._in_brackets = outer
        self._spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _indices(self, size: int) -> Any:
        if self._skip(":"):
            self._spend(size)
            return np.arange(size)
        self._values["end"] = size
        wanted = np.ravel(_numeric(self._sum()))
        if self._skip(":"):
            self._values["end"] = size
            last = np.clip(_scalar(self._sum()), 0, size + 1)
            wanted = np.arange(np.clip(_scalar(wanted), 0, size + 2), last + 0.5)
        self._spend(len(wanted))
        if not ((wanted >= 1) & (wanted <= size) & (wanted == wanted.round())).all():
            raise ValueError(f"an index is not a whole number from 1 to {size}")
        return wanted.astype(int) - 1

    def _sum(self) -> Any:
        value = self._product()
        while self.next.text in ("+", "-"):
            if self._in_brackets and self.next.space_before and not self.next.space_after:
                break  # the sign of the next value, as in [1 -2]
            value = self._apply(self._take().text, value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed()
        while self.next.text in ("*", "/", ".*", "./"):
            value = self._apply(self._take().text, value, self._signed())
        return value

    def _signed(self) -> Any:
        if self.next.text in ("+", "-"):
            return self._apply(self._take().text, 0.0, self._signed())
        value = self._atom()
        while self.next.text in ("^", ".^"):
            sign, factor = self._take().text, -1.0 if self._skip("-") else 1.0
            value = self._apply(sign, value, factor * _numeric(self._atom()))
        return value

    def _apply(self, sign: str, left: Any, right: Any) -> Any:
        many = [np.size(_numeric(side)) != 1 for side in (left, right)]
        if {"*": all(many), "/": many[1], "^": any(many)}.get(sign):
            raise ValueError(f"cannot follow {sign!r} on matrices; is .{sign} meant?")
        if all(many) and left.shape != right.shape:
            raise ValueError("the two matrices are of different sizes")
        self._spend(max(np.size(left), np.size(right)))
        return OPERATORS[sign[-1]](left, right, dtype=float)

    def _atom(self) -> Any:
        """The smallest part of an expression: a literal, a variable, a call or brackets."""
        token = self.next
        if token.kind == "number":
            return float(self._take().text)
        if token.kind == "text":
            return self._take().text[1:-1].replace("''", "'")
        if self._skip("["):
            return self._matrix()
        if self._skip("{"):
            return [value for row in self._rows("}") for value in row if isinstance(value, str)]
        if token.text in self._values:
            value = self._values[self._take().text]
            is_indexed = self.next.text == "(" and not (
                self._in_brackets and self.next.space_before
            )
            return value[self._part(value)] if is_indexed and np.ndim(value) == 2 else value
        if self._skip(*FUNCTIONS):
            argument = _numeric(self._bracketed())
            self._spend(np.size(argument))
            return FUNCTIONS[token.text](argument)
        if token.text == "(":
            return self._bracketed()
        raise ValueError(f"cannot follow {token.text!r}")

    def _bracketed(self) -> Any:
        outer, self._in_brackets = self._in_brackets, False
        self._expect("(")
        value = self._sum()
        self._expect(")")
        self._in_brackets = outer
        return value

    def _rows(self, closing: str) -> list[list[Any]]:
        outer, self._in_brackets = self._in_brackets, True
        rows: list[list[Any]] = []
        while not self._skip(closing):
            row = []
            while self.next.text not in (";", "\n", closing):
                row.append(self._sum())
                if not (self._skip(",") or self.next.space_before or self.next.kind == "sign"):
                    raise ValueError(f"cannot follow {self.next.text!r}")
            if row and rows and len(row) != len(rows[0]):
                raise ValueError(f"this row has {len(row)} values, and the first {len(rows[0])}")
            rows += [row] if row else []
            self._skip(";", "\n")
        self._in_brackets = outer
        return rows

    def _matrix(self) -> Any:
        rows = [[_scalar(value) for value in row] for row in self._rows("]")]
        return np.array(rows) if rows else np.zeros((0, 0))


def _numeric(value: Any) -> Any:
    if isinstance(value, str | list):
        raise ValueError("expected numbers, not text")
    return value


def _scalar(value: Any) -> float:
    if isinstance(value, float):
        return value
    if np.size(_numeric(value)) != 1:
        raise ValueError("expected one number, not a matrix")
    return float(np.ravel(value)[0])
