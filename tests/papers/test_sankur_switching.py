"""Sankur's Tables I to III, and the meshed network after closing."""

import pytest
from helpers import distance, in_opendss

import pyomo_dist as pdist
from pyomo_dist.papers.sankur_switching import sequence


@pytest.fixture(scope="module")
def report():
    return pdist.study("sankur-switching")


@pytest.mark.parametrize(("name", "entries"), [("table1", 54), ("table2", 28), ("table3", 68)])
def test_the_tables_hold_to_their_last_digit(report, name, entries):
    table = report.tables[name]
    gaps = abs(table.filter(like="paper").to_numpy() - table.filter(like="ours").to_numpy())
    assert (gaps < 1e-4).sum() == entries


def test_the_real_flow_is_far_below_the_papers_estimate(report):
    first = report.tables["closing"].iloc[0]
    assert first.estimate_kva / abs(complex(first.real_kw, first.real_kvar)) == pytest.approx(
        23, abs=1
    )


def test_meshed_results_agree_with_opendss():
    actions = list(sequence(pdist.load("sankur37"), 2500))
    assert actions[-1].after.network.switches.closed.all()
    for action in actions:
        assert distance(action.after, in_opendss(action.after.network)) < 1e-6
    assert abs(actions[-1].real_kva()).max() < abs(actions[-2].real_kva()).min() / 20
