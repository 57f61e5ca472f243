"""Numbers such as kw=400,5, which the engine would silently read as two values."""

import re
from collections import defaultdict

from ...errors import InputError
from .syntax import Word

DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
MOST_QUOTED = 20


def decimal_comma(word: Word, following: Word | None) -> str | None:
    """The text of a number that a comma splits, if this word has one."""
    if word.comma and following and not following.name:
        joined = f"{word.raw},{following.raw}"
        return joined if DECIMAL_COMMA.fullmatch(joined) else None
    if "," not in word.raw:
        return None
    parts = word.value.replace("|", " ").split()
    numbers = all(DECIMAL_COMMA.fullmatch(part) or part.lstrip("+-").isdigit() for part in parts)
    return word.raw if numbers and len(parts) > 1 else None


def refuse_commas(found: dict[str, list[str]]) -> None:
    """Raise one error for them all, given what each place, such as 'a.dss line 3', has."""
    lines = [f"{place}: {' and '.join(what)}" for place, what in found.items()][:MOST_QUOTED]
    rest = defaultdict(list)
    for place in list(found)[MOST_QUOTED:]:
        file, _, number = place.rpartition(" line ")
        rest[file].append(number)
    lines += [f"{file}: also lines {', '.join(numbers)}" for file, numbers in rest.items()]
    if len(lines) == 1:
        raise InputError(f"{lines[0]}; write decimals with a point")
    if lines:
        title = f"{len(found)} lines have a decimal comma; write decimals with a point:"
        raise InputError("\n  ".join([title, *lines]))
