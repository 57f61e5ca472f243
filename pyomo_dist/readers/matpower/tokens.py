"""The words of a MATLAB file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

PATTERN = re.compile(
    r"""(?P<skip>[ \t]+|%[^\n]*|\.\.\.[^\n]*\n?)
    |(?P<number>(?:\d+(?:\.(?![*/^.])\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<sign>\.[*/^]|.|\n)""",
    re.VERBOSE | re.ASCII,
)


class Token(NamedTuple):
    """Within brackets, spaces part the values, so a token knows those around it."""

    kind: str
    text: str
    line: int
    space_before: bool = False
    space_after: bool = False


def tokens(source: str) -> Iterator[Token]:
    """The tokens of a file, with no comments. The last, of the kind 'end', repeats for ever."""
    source, line, spaced = _without_block_comments(source), 1, False
    for match in PATTERN.finditer(source):
        kind, text = str(match.lastgroup), match.group()
        if kind != "skip":
            yield Token(kind, text, line, spaced, source[match.end() : match.end() + 1].isspace())
        spaced = kind == "skip"
        line += text.endswith("\n")
    while True:
        yield Token("end", "the end of the file", line)


def _without_block_comments(source: str) -> str:
    lines, depth = [], 0
    for line in re.split(r"\r\n?|\n", source):
        depth += line.strip() == "%{"
        lines.append("%" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)
