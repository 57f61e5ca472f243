"""The built site, opened from its files in a browser. `make docs` builds it."""

import pytest
from helpers import ROOT

SITE = ROOT / "build" / "site"
pytestmark = pytest.mark.skipif(not (SITE / "index.html").exists(), reason="the site is not built")
EXPLAINED = {
    "overvoltage": "opf",
    "load flow": "concepts",
    "QSTS": "time",
    "thermal": "opf",
    "contingency": "how-to/switching",
    "smart meter": "how-to/meters",
    "OLTC": "opf",
    "LMP": "opf",
    "Ybus": "analysis",
    "Kron": "formulations",
    "multi-period": "time",
    "microgrid": "switching",
    "substation": "case-format",
    "SQP": "opf",
    "EV": "time",
}


@pytest.mark.parametrize(("word", "page"), EXPLAINED.items())
def test_a_search_finds_the_page_that_explains_a_word(browser, word, page):
    from selenium.webdriver.support.wait import WebDriverWait

    browser.get(f"{(SITE / 'search.html').as_uri()}?q={word}")
    WebDriverWait(browser, 20).until(
        lambda _: browser.find_element("class name", "search-summary").text
    )
    found = [
        link.get_attribute("href") for link in browser.find_elements("css selector", "ul.search a")
    ]
    assert any(link.startswith((SITE / f"{page}.html").as_uri()) for link in found)


def test_no_page_loads_anything_from_a_network(browser):
    for page in SITE.rglob("*.html"):
        browser.get(page.as_uri())
        outside = "script[src^=http], link[href^=http], img[src^=http]"
        assert not browser.find_elements("css selector", outside), page.name


def test_equations_are_typeset_and_examples_show_their_output(browser):
    browser.get((SITE / "equations.html").as_uri())
    drawn = browser.find_elements("css selector", ".math svg")
    assert len(drawn) > 40 and all(one.size["width"] > 3 for one in drawn)
    assert "\\" not in browser.find_element("tag name", "article").text
    browser.get((SITE / "tutorial.html").as_uri())
    assert "kW are curtailed" in " ".join(
        x.text for x in browser.find_elements("class name", "output")
    )
    assert browser.find_elements("css selector", "article img")
