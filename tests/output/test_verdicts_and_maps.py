"""What is handed on must not mislead: the verdict, the warnings, the step, and the maps."""

import json
import warnings
from math import sqrt

import numpy as np
import pytest
from helpers import small

import pyomo_dist as pdist
from pyomo_dist.reports import contents

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")


def overloaded():
    """The second line is beyond its rating before any study, and no unit is behind it."""
    net = small().update("lines", "l2", rating_a=30)
    return net.add("generators", name="pv", bus="mid", p_max_kw=500)


@pytest.mark.parametrize(
    ("result", "mood", "words"),
    [
        (lambda: pdist.power_flow(small()), "holds", "no limit is broken"),
        (lambda: pdist.power_flow(small().remove("lines", "l1")), "breaks", "No load is served"),
        (
            lambda: pdist.power_flow(small().remove("lines", "l2")),
            "breaks",
            "300 kW of load is not served, which is 20%",
        ),
        (
            lambda: pdist.solve(overloaded(), soft_limits=True),
            "breaks",
            "It was broken before the study",
        ),
        (lambda: pdist.result_of(solved_model()), "doubt", "not proven"),
    ],
)
def test_the_verdict_is_the_same_in_the_terminal_the_report_and_a_saved_result(
    result, mood, words, tmp_path
):
    result = result()
    result.save(tmp_path)
    for one in (result, pdist.load_result(tmp_path)):
        page = contents.result_page(one)
        assert page.mood == mood and words in page.verdict and words in str(one)
    assert words in json.loads((tmp_path / "summary.json").read_text())["verdict"]


def solved_model():
    model = pdist.build(small(), "lindist3flow")
    pdist.solve(model)
    return model


def test_a_comparison_of_a_blackout_is_not_green():
    page = contents.comparison_page(pdist.compare(small().remove("lines", "l2"), "phasor"))
    assert page.mood == "breaks" and "not served" in page.verdict


def test_warnings_are_kept_each_time_even_if_they_are_not_shown(tmp_path):
    net = pdist.load("ieee13").remove("lines", "684652")
    with warnings.catch_warnings(action="ignore"):
        pdist.power_flow(net)
        pdist.power_flow(net).save(tmp_path)
    kept = " ".join(contents.result_page(pdist.load_result(tmp_path)).warnings)
    assert "XFM1 at" in kept and "left out: load 652" in kept


def test_the_trials_of_a_search_leave_no_warnings_behind():
    plan = pdist.solve(pdist.load("ieee123"), "lindist3flow", "shedding", controls="switches")
    assert not any("no path to a source" in text for text in plan.summary()["warnings"])


@pytest.mark.parametrize(
    ("loads", "why"),
    [([0.5, 5, 1], "limits are broken most"), ([0.5, 1.5, 1], "nearest to its limit")],
)
def test_a_day_opens_at_its_worst_step(loads, why):
    (view,) = contents.result_page(pdist.power_flow(small(), profiles={"load": loads})).figures[
        "views"
    ]
    assert view["opens"] == 1 and "step 1" in view["why"] and why in view["why"]


def test_a_broken_limit_leads_to_its_place_and_time(browser, tmp_path):
    day = pdist.power_flow(overloaded(), profiles={"load": [0.5, 1, 2]})
    browser.get(day.report(tmp_path / "day.html").as_uri())
    step = "return document.getElementById('step').selectedIndex"
    assert (
        browser.execute_script(step) == 2
        and "broken most" in browser.find_element("id", "why").text
    )
    (*_, last) = browser.find_elements("css selector", "tr[data-place]")
    last.click()
    assert last.text.startswith("1 rating line l2") and browser.execute_script(step) == 1
    marks = browser.execute_script("return document.getElementById('map').layout.annotations")
    assert [mark["text"] for mark in marks] == ["bus end"]


def test_what_is_off_a_hosting_maps_scale_has_its_own_mark():
    table = pdist.hosting_capacity(
        small().add(
            "lines", name="l3", from_bus="end", to_bus="tail", r_ohm_per_km=1, x_ohm_per_km=1
        )
    )
    table.loc[table.bus == "mid", "kw"], table.loc[table.bus == "end", "kw"] = 0.0, np.nan
    ax = pdist.plots.feeder_map(table)
    assert {"hosts nothing", "no figure", "no limit"} <= set(ax.get_legend_handles_labels()[1])
    (coloured,) = (one.get_array() for one in ax.collections if one.get_array() is not None)
    assert coloured.tolist() == table.kw[table.bus == "tail"].tolist()
    assert "Nothing can be added at 1 of 4" in contents.hosting_page(table).verdict


def test_a_map_marks_what_is_broken_and_a_plot_shows_a_charge_beyond_full():
    result = pdist.power_flow(overloaded().scale(loads=4))
    labels = pdist.plots.feeder_map(result).get_legend_handles_labels()[1]
    assert {"outside its limits", "overloaded branch"} <= set(labels)
    net = small().add("storage", name="cell", bus="end", p_kw=-100, p_max_kw=100, kwh=100)
    assert (
        pdist.plots.storage(pdist.power_flow(net, profiles={"load": [1] * 3})).get_ylim()[1] > 300
    )


def mill(kw):
    """20 A at 11 kV are 381 kVA."""
    line = {"name": "l", "from_bus": "s", "to_bus": "a", "r_ohm_per_km": 0.01, "x_ohm_per_km": 0.01}
    return pdist.Network(
        sources=[{"name": "grid", "bus": "s", "kv": 11}],
        lines=[line | {"rating_a": 20}],
        loads=[{"name": "mill", "bus": "a", "p_kw": kw}],
    )


@pytest.mark.parametrize("kw", [400, 600, 2000])
def test_an_overload_may_not_come_back_in_reverse(kw):
    most = kw + sqrt(3) * 11 * 20
    (row,) = pdist.hosting_capacity(mill(kw), buses=["a"]).itertuples()
    assert row.kw == pytest.approx(most, rel=2e-3) and row.limited_by.endswith("in reverse")
    limits = pdist.envelopes(mill(kw).add("generators", name="pv", bus="a", p_max_kw=9000))
    assert limits.export_kw.item() == pytest.approx(most, rel=2e-3)


def test_every_line_of_a_feeder_can_be_taken_out(tmp_path):
    net = pdist.load("ieee13")
    whole = net.loads.p_kw.sum()
    for name in net.lines.index:
        result = pdist.power_flow(net.remove("lines", name))
        served = net.loads.p_kw[result.loads.name.unique()].sum()
        assert result.shed.p_kw.sum() + served == pytest.approx(whole)
    net.remove("lines", "684611").save(tmp_path)
    assert list(pdist.power_flow(pdist.load(tmp_path)).shed.name) == ["611"]
