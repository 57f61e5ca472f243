"""The OpenDSS command language: words, abbreviations, and file names written on Windows."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
WORD = re.compile(
    r"""[ \t]*("[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]|/(?!/))*)"""
    r"[ \t]*([,=]?)"
)


class Word(NamedTuple):
    """One `name=value`, or a value alone. `raw` keeps its quotes, and `comma` is what follows."""

    name: str
    raw: str
    comma: bool = False

    @property
    def value(self) -> str:
        """The value without its quotes."""
        closer = CLOSERS.get(self.raw[:1])
        return self.raw[1:].removesuffix(closer) if closer else self.raw


def commands(text: str) -> Iterator[tuple[int, list[Word]]]:
    """The words of each line that is not blank or a comment, with its number."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = line.strip(" \t\x1a\ufeff")
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif found := words(line):
            yield number, found


def words(line: str) -> list[Word]:
    """Split a line as the engine does."""
    found, name, position = [], "", 0
    while (match := WORD.match(line, position)) and (match[1] or match[2]):
        position = match.end()
        if match[2] == "=" and not name:
            name = Word("", match[1]).value or " "
        else:
            tight = match[2] == "," and line[position : position + 1].isdigit()
            found.append(Word(name.strip(), match[1], tight))
            name = ""
    return found


class Vocabulary:
    """Names in the engine's order. An abbreviation means the first name that it starts."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = [name.lower() for name in names]
        self._places = {
            name[:length]: i
            for i, name in reversed(list(enumerate(self.names)))
            for length in range(1, len(name))
        } | {name: i for i, name in enumerate(self.names)}

    def find(self, word: str) -> str | None:
        """The full name, in lower case."""
        place = self._places.get(word.lower())
        return None if place is None else self.names[place]

    def named(self, given: Sequence[Word]) -> Iterator[Word]:
        """Words with full names. A value alone belongs to the name after the one before."""
        place = -1
        for word in given:
            place = self._places.get(word.name.lower(), -2) if word.name else place + 1
            known = 0 <= place < len(self.names)
            yield word._replace(name=self.names[place]) if known else word


def locate(folder: Path, name: str) -> Path | None:
    """A file or folder, whatever the letter case or the direction of the slashes in its name."""
    path = folder / name.strip().replace("\\", "/")
    if os.path.exists(path):
        return path
    found = Path(path.anchor)
    for part in path.parts[1:]:
        if not os.path.exists(found / part) and os.path.isdir(found):
            matches = (
                entry for entry in sorted(os.listdir(found)) if entry.lower() == part.lower()
            )
            part = next(matches, part)
        found /= part
    return found if os.path.exists(found) else None
