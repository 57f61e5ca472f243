"""inf and -inf say that there is no limit."""

from math import inf

import pandas as pd
import pytest

import pyomo_dist as pdist

LIFTED = {
    "buses": {"v_min_pu": -inf, "v_max_pu": inf},
    "sources": {"p_min_kw": -inf, "p_max_kw": inf, "q_max_kvar": inf, "kva": inf},
    "lines": {"rating_a": inf, "conductor_ratings_kva": "inf inf inf"},
}


def lane():
    return pdist.Network(
        "lane",
        sources=[{"name": "grid", "bus": "s", "kv": 0.4}],
        lines=[
            {"name": "l", "from_bus": "s", "to_bus": "h", "r_ohm_per_km": 0.5, "x_ohm_per_km": 0.2}
        ],
        loads=[{"name": "home", "bus": "h", "p_kw": 10, "q_kvar": 6}],
        generators=[{"name": "pv", "bus": "h", "p_max_kw": 80, "q_min_kvar": -inf}],
    )


def lifted():
    net = lane()
    for table, values in LIFTED.items():
        net = net.update(table, **values)
    return net


@pytest.mark.parametrize(
    "options", [{}, {"formulation": "lindist3flow", "refine": True}], ids=["exact", "refined"]
)
def test_a_lifted_limit_does_not_bind(options):
    result = pdist.solve(lifted(), objective="curtailment", **options)
    assert result.check.holds
    assert result.dispatch.p_kw.sum() == pytest.approx(80, abs=1e-3)


def test_a_generator_without_limits_covers_the_load_it_stands_beside():
    net = lane().update("generators", p_max_kw=inf, q_max_kvar=inf)
    day = {"hour": [0, 1], "generation": [0, 1]}
    dispatch = pdist.solve(net, objective="losses", profiles=day).dispatch.groupby("step").sum()
    assert dispatch.p_kw.tolist() == pytest.approx([0, 10], abs=1e-3)
    with pytest.raises(pdist.InputError, match="finite p_max_kw for generator 'pv'"):
        pdist.solve(net, objective="curtailment")


def test_lifted_limits_are_saved_in_format_3_and_reported(tmp_path):
    net = lifted()
    net.save(tmp_path / "case")
    assert pd.read_csv(tmp_path / "case" / "case.csv").format_version[0] == 3
    again = pdist.load(tmp_path / "case")
    assert again.buses.v_max_pu.tolist() == [inf, inf]
    result = pdist.power_flow(again)
    result.save(tmp_path / "result")
    assert '"limits":[0.0]' in result.report(tmp_path / "report.html").read_text()
    assert pdist.load_result(tmp_path / "result").check.holds


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("generators", "p_max_kw", -inf),
        ("generators", "p_kw", inf),
        ("lines", "r_ohm_per_km", "inf"),
        ("sources", "phase_p_min_kw", "inf"),
    ],
)
def test_only_a_limit_may_be_infinite_and_only_on_its_own_side(table, column, value):
    with pytest.raises(pdist.InputError, match=column):
        lane().update(table, **{column: value})
