"""Which properties a script has written down, as against those that the engine fills in."""

import re
from collections import defaultdict
from collections.abc import Iterable

from .syntax import Word

# The properties that take their object's ratings from objects of another class.
RATED_BY = {
    "linecode": "linecode",
    "xfmrcode": "xfmrcode",
    "geometry": "linegeometry",
    "wire": "wiredata",
    "wires": "wiredata",
    "cncable": "cndata",
    "cncables": "cndata",
    "tscable": "tsdata",
    "tscables": "tsdata",
}
RATINGS = {"normamps", "normhkva", "emergamps", "emerghkva", "ratings"}


class Stated:
    """The names of the stated properties, by 'class.name' in any letter case."""

    def __init__(self) -> None:
        self._names: dict[str, set[str]] = defaultdict(set)

    def __getitem__(self, owner: object) -> set[str]:
        return self._names.get(str(owner).lower(), set())

    def record(self, kind: str, name: str, given: Iterable[Word]) -> None:
        """Note an edit of one object."""
        own = self._names[f"{kind}.{name}".lower()]
        for word in given:
            own.add(word.name)
            if word.name == "like":
                own |= self[f"{kind}.{word.value}"]
            elif word.name in RATED_BY:
                for other in re.split(r"[\s,]+", word.value):
                    own |= RATINGS & self[RATED_BY[word.name] + "." + other.strip("\"'")]


def matching(pattern: str, names: list[str]) -> list[str]:
    """The names that a BatchEdit reaches."""
    try:
        return list(filter(re.compile(pattern, re.IGNORECASE).search, names))
    except re.error:
        return names
