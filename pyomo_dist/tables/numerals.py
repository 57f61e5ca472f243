"""Numbers as spreadsheets write them: with decimal commas, grouped digits, units and currencies."""

import re
from collections.abc import Callable, Collection

from . import cells, units
from .table import Table

GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f'\u2019]\d{3})+([.,]\d+)?")
DIGITS = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+)? ?%?")
DRESSED = re.compile(
    rf"(?P<sign>[-+\N{{MINUS SIGN}}(]?)(?P<money>{units.CURRENCY})?\s*+"
    r"(?P<later_sign>[-\N{MINUS SIGN}(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,'\u2019]|[\xa0\u202f](?=\d))*+(?:e[+-]?\d+)?)"
    r"\s*+(?P<unit>[^\d()|-]*)(?P<end>[)-]?)",
    re.IGNORECASE,
)


def decimal_marks(table: Table, numeric: Callable[[str], bool]) -> set[str]:
    """The marks that are surely decimal ones somewhere in a table."""
    found = set()
    for name in filter(numeric, table.columns):
        for cell in set(table.columns[name]):
            for word in cell.replace("|", " ").split() if isinstance(cell, str) else ():
                mark = max(",.", key=word.rfind)
                if mark in word and mark not in found:
                    word = _undressed(word)[0]
                    if DIGITS.fullmatch(word) and not GROUPED[mark].fullmatch(word):
                        found.add(mark)
    return found


def use_decimal_points(
    table: Table, numeric: Callable[[str], bool], delimiter: str, marks: Collection[str]
) -> list[str]:
    """Rewrite the numbers in place, given the decimal marks that are known, and return the faults.

    '1,234' and '1.234' are read only if those settle them.
    """
    usual = "," if delimiter == ";" else "."
    is_plain = set(marks or usual) == {"."}
    faults, currencies = [], set()
    for name in filter(numeric, table.columns):
        column, checked = table.columns[name], {"", "%"}
        for i, cell in enumerate(column):
            if not isinstance(cell, str) or (is_plain and cell.replace(".", "").isdigit()):
                continue
            try:
                digits, *stated = _undressed(cell)
                for unit in set(stated) - checked:
                    units.require_unit(unit, name, table.kind)
                    currencies.update(re.findall(units.CURRENCY, unit.lower()))
                    checked.add(unit)
                column[i] = _plain(digits, marks, usual)
                if "%" in stated:
                    column[i] = _from_percent(column[i], name, table.kind)
            except ValueError as problem:
                faults.append(f"{table.where(i, name)}: {problem}")
                column[i] = "1"
    if len(currencies) > 1:
        faults.append(f"{table.file} has prices in {' and '.join(sorted(currencies))}; use one")
    return faults


def _undressed(cell: str) -> tuple[str, str, str]:
    """A number with its sign in front, its currency and its unit. Any other cell stays as it is."""
    if re.fullmatch(r"[$€£¥]\s*-", cell):  # as accountants write zero
        return "0", cell[0], ""
    if not (found := DRESSED.fullmatch(cell)):
        return cell, "", ""
    signs, unit = found["sign"] + found["later_sign"] + found["end"], found["unit"].strip()
    if signs not in ("", "+", "-", "\N{MINUS SIGN}", "()") or (unit and not units.unit_in(unit)):
        return cell, "", ""
    unit = "%" if unit and units.unit_in(unit) == "pct" else unit
    return "-" * (signs not in ("", "+")) + found["digits"], found["money"] or "", unit


def _from_percent(number: str, heading: str, kind: str) -> float:
    is_percent = units.quantity_of(heading).endswith("_pct")
    if not (is_percent or units.is_share(heading, kind)):
        raise ValueError(f"{number}% is a percentage, but this column is not a share")
    return float(f"{cells.number(number) / (1 if is_percent else 100):.15g}")


def _plain(cell: str, marks: Collection[str], usual: str) -> str:
    """A cell with a decimal point and no grouping. One that reads two ways is refused."""
    if SPACED.fullmatch(cell):
        return re.sub(r"[\xa0\u202f'\u2019]", "", cell).replace(",", ".")
    if " " in cell or "|" in cell:  # a list or matrix, which a spreadsheet leaves as typed
        has_commas = "," in (marks or usual) and "." not in cell
        return re.sub(r"(?<=\d),(?=\d)", ".", cell) if has_commas else cell
    for mark, other in (",.", ".,"):
        whole, _, fraction = cell.partition(other)
        if not GROUPED[mark].fullmatch(whole):
            continue
        if fraction:
            return f"{whole.replace(mark, '')}.{fraction}"
        if set(marks or usual) != {mark}:
            raise ValueError(
                f"{cell!r} could be {cell.replace(mark, '')} or {cell.replace(',', '.')}; "
                "use one decimal mark throughout, and no thousands separator"
            )
    return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell
