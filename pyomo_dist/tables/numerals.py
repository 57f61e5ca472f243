"""Numbers as spreadsheets write them: with decimal commas, grouped digits and percent signs."""

import re
from collections.abc import Callable, Collection

from . import cells
from .table import Table

GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f'\u2019]\d{3})+([.,]\d+)?")
DIGITS = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+)? ?%?")
SHARES = re.compile(r"soc.*|.*_(efficiency|pu|scale)|tap\d|pf_min")  # the columns where 90% is 0.9


def decimal_marks(table: Table, numeric: Callable[[str], bool]) -> set[str]:
    """The marks that are surely decimal ones somewhere in a table."""
    found = set()
    for name in filter(numeric, table.columns):
        for cell in set(table.columns[name]):
            for word in cell.replace("|", " ").split() if isinstance(cell, str) else ():
                mark = max(",.", key=word.rfind)
                is_new = mark in word and mark not in found
                if is_new and DIGITS.fullmatch(word) and not GROUPED[mark].fullmatch(word):
                    found.add(mark)
    return found


def use_decimal_points(
    table: Table, numeric: Callable[[str], bool], delimiter: str, marks: Collection[str]
) -> list[str]:
    """Rewrite the numbers in place, given the decimal marks that are known, and return the faults.

    '1,234' and '1.234' are read only if those settle them.
    """
    usual = "," if delimiter == ";" else "."
    faults = []
    for name in filter(numeric, table.columns):
        column, heading = table.columns[name], cells.header(name.partition(":")[0])
        is_plain = set(marks or usual) == {"."}
        for i, cell in enumerate(column):
            if not isinstance(cell, str) or (is_plain and cell.replace(".", "").isdigit()):
                continue
            try:
                column[i] = _plain(cell.removesuffix("%").rstrip(), marks, usual)
                if cell.endswith("%"):
                    column[i] = _from_percent(column[i], heading, table.kind)
            except ValueError as problem:
                faults.append(f"{table.where(i, name)}: {problem}")
                column[i] = "1"
    return faults


def _from_percent(number: str, heading: str, kind: str) -> float:
    is_factor = kind == "profiles" and not re.search(r"price|hour|_kw|_kvar", heading)
    if not (heading.endswith("_pct") or is_factor or SHARES.fullmatch(heading)):
        raise ValueError(f"{number}% is a percentage, but this column is not a share")
    return float(f"{cells.number(number) / (1 if heading.endswith('_pct') else 100):.15g}")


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
