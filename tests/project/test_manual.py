"""The manual's examples run, its links lead somewhere, and it leaves nothing public out."""

import re

import pytest
from examples import run_page
from helpers import ROOT

import pyomo_dist as pdist
from pyomo_dist.modelling.registry import known
from pyomo_dist.modelling.terms import OBJECTIVES
from pyomo_dist.papers.catalogue import STUDIES
from pyomo_dist.tables.schema import SCHEMA

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|console)", text_of(page))], ids=name_of
)
def test_each_example_runs_and_shows_its_output_or_a_figure(page, tmp_path):
    shown = [one for one in run_page(page, tmp_path) if one is not None]
    silent = [number for number, one in enumerate(shown) if not (one.text or one.figures)]
    assert shown and not silent


def test_the_readme_shows_the_demos_real_output(command):
    def figures(text):
        rows = [line.split() for line in text.splitlines()]
        linear = [
            row[:-1] for row in rows if row and row[0] in ("lp-d-e", "lindist3flow", "phasor")
        ]
        return [row[:3] for row in rows if row[:1] == ["ac-d-e"]], linear

    readme, printed = text_of(ROOT / "README.md"), command("compare", "ieee123-pv")[1]
    shown = figures(readme)
    assert shown == figures(printed)
    assert all(line in readme for line in printed.splitlines() if line.startswith("warning"))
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
