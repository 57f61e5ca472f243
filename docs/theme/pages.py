"""What the site adds to the manual's plain Markdown: outputs, the API and the table of contents."""

import base64
import inspect
import multiprocessing
import pkgutil
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from examples import BLOCK, Shown, run_page
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

CONTENTS = Path(__file__).with_name("contents.md")
API_NAME = re.compile(r"^::: (\S+)$", re.MULTILINE)
LANGUAGES = {"console": "sh", "csv": "text"}  # as Pygments names them
MOST_LINES = 45
_shown: dict[str, list[Shown | None]] = {}


def _run(page: Path) -> list[Shown | None]:
    with tempfile.TemporaryDirectory() as folder:
        return run_page(page, Path(folder))


def _run_examples(app: Sphinx, environment: BuildEnvironment, names: list[str]) -> None:
    """Those of every page, in processes of their own. An example that fails ends the build."""
    pages = [Path(environment.doc2path(name)) for name in names]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        _shown.update(zip(names, pool.map(_run, pages)))


def _with_output(block: re.Match[str], shown: Shown | None) -> str:
    language, title, code = block.groups()
    caption = f":caption: {title}\n" * bool(title)
    parts = [f"```{{code-block}} {LANGUAGES.get(language, language)}\n{caption}\n{code}```"]
    if shown and (lines := shown.text.splitlines()):
        more = [f"... and {len(lines) - MOST_LINES} more lines"] * (len(lines) > MOST_LINES)
        text = "\n".join(lines[:MOST_LINES] + more)
        parts.append(f"```{{code-block}} text\n:class: output\n\n{text}\n```")
    for picture in shown.figures if shown else ():
        data = base64.b64encode(picture).decode()
        parts.append(
            f'<p><img alt="What the example draws" src="data:image/png;base64,{data}"></p>'
        )
    return "\n\n".join(parts)


def _documented(line: re.Match[str]) -> str:
    thing = pkgutil.resolve_name(name := line[1])
    kind = (
        "module" if inspect.ismodule(thing) else "class" if inspect.isclass(thing) else "function"
    )
    members = "\n   :members:" * (kind != "function")
    return f"```{{eval-rst}}\n.. auto{kind}:: {name}{members}\n```"


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    shown = iter(_shown[name])
    text = BLOCK.sub(lambda block: _with_output(block, next(shown)), source[0])
    source[0] = API_NAME.sub(_documented, text)
    if name == app.config.root_doc:
        source[0] += "\n" + CONTENTS.read_text(encoding="utf-8")


def _without_a_type(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes what stands before the first colon of a property's docstring for its type."""
    if kind in ("property", "attribute") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    """Run the examples before the pages are read, and complete each page as it is."""
    app.connect("env-before-read-docs", _run_examples)
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _without_a_type, priority=0)
