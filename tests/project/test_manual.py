"""The manual's examples run, its links lead somewhere, and it leaves nothing public out."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT
from matplotlib import pyplot

import pyomo_dist as pdist
from pyomo_dist.modelling.registry import known
from pyomo_dist.modelling.terms import OBJECTIVES
from pyomo_dist.papers.catalogue import STUDIES
from pyomo_dist.tables.schema import SCHEMA

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|console)", text_of(page))], ids=name_of
)
def test_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, code in BLOCK.findall(text_of(page)):
        if file:
            Path(Path(file).name).write_text(code)
        elif language == "python":
            if page.parent.name == "how-to":  # a recipe is short, and stands alone
                assert code.count("\n") < 20
                names = {}
            exec(code, names)
        elif language == "console":
            for line in code.splitlines():
                status, printed = command(*shlex.split(line)[1:])
                assert status == 0, printed
    pyplot.close("all")


def test_the_readme_shows_the_demos_real_output(command):
    def figures(text):
        rows = [line.split() for line in text.splitlines()]
        linear = [
            row[:-1] for row in rows if row and row[0] in ("lp-d-e", "lindist3flow", "phasor")
        ]
        return [row[:3] for row in rows if row[:1] == ["ac-d-e"]], linear

    shown = figures(text_of(ROOT / "README.md"))
    assert shown == figures(command("compare", "ieee123-pv")[1])
    assert list(map(len, shown)) == [1, 3]


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("[dn]*/README.md")], ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.+)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference", [*pdist.__all__, *pdist.transforms.__all__, *pdist.measures.__all__]),
        ("results", pdist.plots.__all__),
        ("case-format", [*SCHEMA, *(column for table in SCHEMA.values() for column in table)]),
        ("formulations", list(known())),
        ("opf", list(OBJECTIVES)),
        ("papers", list(STUDIES)),
    ],
)
def test_nothing_is_left_out(page, names):
    text = text_of(ROOT / "docs" / f"{page}.md")
    assert [name for name in names if not re.search(f"`{name}[`(]", text)] == []
