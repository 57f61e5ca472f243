"""Putting a report's page together, and writing it over nothing but an earlier one."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from itertools import chain, repeat
from operator import add
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import pandas as pd

from .. import __version__
from ..errors import InputError
from ..tables.folders import move

MOST_ROWS = 200
SEAL = re.compile(rb"<!-- pyomo-dist report ([0-9a-f]{64}) -->\n\Z")


Link = tuple[int, int, int]  # the places of a view, of one of its steps, and of a bus


class Section(NamedTuple):
    """A table under its heading. A row may lead to a place on the map."""

    heading: str
    table: pd.DataFrame
    links: Sequence[Link | None] = ()


@dataclass(frozen=True)
class Page:
    """What a report says. All of it is plain text, whatever its characters."""

    title: str
    verdict: str
    mood: str
    summary: str
    warnings: list[str]
    sections: list[Section]  # an empty one is not shown
    figures: dict[str, Any]  # for report.js


def html_of(page: Page) -> str:
    """The whole file, with Plotly inside it."""
    from plotly.offline import get_plotlyjs

    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    return Template(own("report.html")).substitute(
        title=escape(page.title),
        verdict=escape(page.verdict),
        mood=page.mood,
        summary=escape(page.summary),
        warnings=_warnings(page.warnings),
        tables="\n".join(_section(*one) for one in page.sections if len(one.table)),
        version=__version__,
        figures=json.dumps(page.figures, separators=(",", ":"), allow_nan=False).replace(
            "<", "\\u003c"
        ),
        plotly=get_plotlyjs(),
        script=own("report.js"),
    )


def _warnings(texts: list[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>' * bool(texts)


def _section(heading: str, table: pd.DataFrame, links: Sequence[Link | None]) -> str:
    head, *rows = (
        table.head(MOST_ROWS)
        .to_html(index=False, border=0, na_rep="", float_format="{:.6g}".format)
        .split("<tr>")
    )
    starts = [
        '<tr tabindex="0" data-place="{},{},{}">'.format(*link) if link else "<tr>"
        for _, link in zip(rows, chain(links, repeat(None)))
    ]
    shown = head + "".join(map(add, starts, rows))
    hint = '<p class="hint">Click a row to see it on the map.</p>' * any(links)
    more = f"<p>These are the first {MOST_ROWS} of {len(table):,}.</p>" * (len(table) > MOST_ROWS)
    return (
        f'<section><h2>{escape(heading)}</h2>{hint}<div class="rows">{shown}</div>{more}</section>'
    )


def write_page(page: Page, file: str | os.PathLike[str]) -> Path:
    """Write a page. Its last line seals it, so that an edited report is known as the user's."""
    path = Path(file).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as {path / 'report.html'}")
    if path.exists() and not _is_untouched(path.read_bytes()):
        raise InputError(f"{path} is not a report as pyomo-dist wrote it; move it, or name another")
    content = html_of(page).encode("utf-8", "backslashreplace")
    seal = f"<!-- pyomo-dist report {hashlib.sha256(content).hexdigest()} -->\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        unfinished.write_bytes(content + seal.encode())
        move(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def _is_untouched(content: bytes) -> bool:
    seal = SEAL.search(content)
    return (
        seal is not None and hashlib.sha256(content[: seal.start()]).hexdigest() == seal[1].decode()
    )
