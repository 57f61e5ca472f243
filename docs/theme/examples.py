"""Running the examples of one page of the manual, for what they print and draw."""

import io
import re
import shlex
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pandas as pd
from matplotlib import pyplot

from pyomo_dist import CaseWarning
from pyomo_dist.cli import main

BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)
DISPLAY = "display.width", 110, "display.max_columns", 20, "display.max_rows", 16


class Shown(NamedTuple):
    """What one block printed, with its warnings, and its figures as PNG files."""

    text: str
    figures: list[bytes]


def run_page(page: Path, folder: Path) -> list[Shown | None]:
    """What each block of code shows, when run in a folder. None for one that is only read.

    A block with a title is written as that file. Examples build on those before them, but the
    recipes in how-to each stand alone.
    """
    matplotlib.use("agg")
    names: dict[str, object] = {}
    found: list[Shown | None] = []
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    with chdir(folder), pd.option_context(*DISPLAY):
        for language, file, code in blocks:
            if file:
                Path(Path(file).name).write_text(code, encoding="utf-8")
            is_run = not file and language in ("python", "console")
            names = {} if page.parent.name == "how-to" else names
            found.append(_run(language, code, names) if is_run else None)
    return found


def _run(language: str, code: str, names: dict[str, object]) -> Shown:
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("default", CaseWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}")
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                _command(line, printed)
    figures = []
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(picture := io.BytesIO(), format="png", dpi=100)
        figures.append(picture.getvalue())
    pyplot.close("all")
    return Shown(printed.getvalue().replace(str(Path.cwd()), ".").rstrip(), figures)


def _command(line: str, printed: io.StringIO) -> None:
    try:
        main(shlex.split(line)[1:])
    except SystemExit as ending:
        if ending.code:
            raise RuntimeError(f"{line} ended with {ending.code}:\n{printed.getvalue()}") from None
