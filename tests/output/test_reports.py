"""Reports, as files and in a browser; and the examples that the package hands out."""

import os

import nbformat
import pytest
from helpers import small

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
NASTY = '</script><script>document.title="run"</script><b>&amp;'
DAY = {"time": ["06:00", "12:00", "18:00"], "load": [0.4, 1, 2.5], "generation": [0, 1, 0]}


def nasty():
    net = small().remove("loads", "farm").update("lines", "l2", to_bus=NASTY)
    net = net.add("generators", name=NASTY, bus=NASTY, p_max_kw=9000)
    net.name = NASTY
    return net


def show(browser, path):
    from selenium.webdriver.support.wait import WebDriverWait

    browser.get(path.as_uri())
    WebDriverWait(browser, 30).until(
        lambda _: browser.execute_script("return document.body.dataset.drawn")
    )
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def pointed_at(browser, number):
    """The label that shows when the pointer is on a bus of the map."""
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    dot = browser.execute_script(
        "return [...document.querySelectorAll('#map .trace')]"
        ".find((trace) => trace.__data__[0].trace.meta === 'buses').querySelectorAll('.point')"
    )[number]
    ActionChains(browser).scroll_to_element(dot).move_to_element(dot).perform()
    label = WebDriverWait(browser, 10).until(
        lambda _: browser.find_element("css selector", "#map .hovertext")
    )
    return label.get_attribute("textContent")


def test_a_report_names_the_bus_under_the_pointer_zooms_and_changes_its_step(browser, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
    from selenium.webdriver.support.select import Select
    from selenium.webdriver.support.wait import WebDriverWait

    plan = pdist.solve(nasty(), "lindist3flow", profiles=DAY, v_max=1.03)
    show(browser, plan.report(tmp_path / "plan.html"))
    assert browser.title.startswith(NASTY) and "holds" in browser.find_element("id", "verdict").text
    assert "Limits that bind" in browser.find_element("tag name", "body").text
    Select(browser.find_element("id", "step")).select_by_visible_text("step 1, at 12:00:00")
    exact = plan.exact.service_voltages.query("step == 1 & bus == @NASTY").vm_pu
    label = pointed_at(browser, -1)
    assert label.startswith(f"bus {NASTY}a: ") and f"{exact.iloc[0]:.4f}"[:-1] in label
    assert (
        browser.find_element("css selector", "#dispatch .xtick").get_attribute("textContent")
        == NASTY
    )

    def width():
        low, high = browser.execute_script(
            "return document.getElementById('map').layout.xaxis.range"
        )
        return high - low

    whole, origin = width(), ScrollOrigin.from_element(browser.find_element("id", "map"))
    ActionChains(browser).scroll_from_origin(origin, 0, -300).perform()
    assert WebDriverWait(browser, 10).until(lambda _: width() < whole)


def test_comparisons_and_hosting_maps_in_a_browser(browser, tmp_path):
    show(browser, pdist.compare(nasty(), "lindist3flow", v_max=1.03).report(tmp_path / "both.html"))
    assert browser.find_element("id", "view").text.split() == ["ac-d-e", "lindist3flow"]
    table = pdist.hosting_capacity(nasty(), "load")
    show(browser, table.report(tmp_path / "map.html"))
    assert table.set_index("bus").limited_by[NASTY] in pointed_at(browser, -1)


def test_a_report_replaces_only_an_untouched_report(tmp_path):
    flow, path = pdist.power_flow(nasty().scale(loads=9)), tmp_path / "new" / "flow.html"
    flow.report(path)
    page = flow.report(path).read_text()
    assert "does not hold" in page and NASTY not in page and "Limits that are broken" in page
    path.write_text(page.replace("does not hold", "is fine"))
    with pytest.raises(pdist.InputError, match="not a report as pyomo-dist wrote it"):
        flow.report(path)
    assert "is fine" in path.read_text() and os.listdir(path.parent) == ["flow.html"]


@pytest.mark.parametrize("name", ["opf", "compare", "hosting"])
def test_out_writes_a_report_each_time(name, command, tmp_path):
    for _ in range(2):
        assert command(name, "ieee13", "--out", tmp_path)[0] == 0
    assert "<h1>ieee13: " in (tmp_path / "report.html").read_text()
    if name != "hosting":
        assert pdist.load_result(tmp_path).report(tmp_path / "again.html").exists()


def test_a_long_report_keeps_its_worst_step(tmp_path, monkeypatch):
    from pyomo_dist.reports import figures

    monkeypatch.setattr(figures, "MOST_STEPS", 8)
    view = figures.view(pdist.power_flow(small(), profiles={"load": [1] * 17 + [4] + [1] * 30}))
    assert "step 17, at hour 17" in view["steps"] and len(view["steps"]) + view["omitted"] == 48


def test_examples_are_copied_with_working_links_and_overwrite_nothing(command, tmp_path):
    mine = tmp_path / "01-first-opf.ipynb"
    mine.write_text("mine")
    status, printed = command("examples", tmp_path)
    assert status == 0 and "left as they are: 01-first-opf.ipynb" in printed
    assert mine.read_text() == "mine" and (tmp_path / "exercises" / "checks.py").exists()
    for path in (tmp_path / "exercises").rglob("*.ipynb"):
        prose = "".join(cell.source for cell in nbformat.read(path, 4).cells)
        links = [part.partition(".md")[0] for part in prose.split("](")[1:] if "docs/" in part[:12]]
        assert links and all((path.parent / f"{link}.md").exists() for link in links), path
