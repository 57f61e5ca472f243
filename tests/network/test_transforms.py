"""Simplified feeders, and the error measures."""

import numpy as np
import pytest
from helpers import small

import pyomo_dist as pdist
from pyomo_dist import measures, transforms


def test_the_three_phase_primary_keeps_every_load_on_its_phase():
    whole = pdist.load("ieee8500")
    primary = transforms.three_phase_primary(whole)
    assert primary.loads.p_kw.sum() == pytest.approx(whole.loads.p_kw.sum())
    assert set(primary.loads.phases) == set("abc")
    assert len(pdist.load("inaolaji650").buses) == 643

    def heads(net):
        return pdist.power_flow(net).flows.query("end == 2 & kind == 'transformer'").p_kw[:3]

    assert (heads(primary) / heads(whole)).tolist() == pytest.approx([1, 1, 1], abs=0.05)


def test_phase_shares_and_balancing_keep_the_total():
    net = pdist.load("ieee123")
    shared = transforms.phase_shares(net, (76, 11, 13)).loads.groupby("phases").p_kw.sum()
    assert shared.tolist() == pytest.approx([3490 * x for x in (0.76, 0.11, 0.13)])
    loads = pdist.power_flow(transforms.balanced_loads(small())).loads
    assert loads.groupby("phase").p_kw.sum().tolist() == pytest.approx([500] * 3)


def test_a_decoupled_phase_does_not_feel_the_others():
    net = transforms.decoupled(small())
    light, heavy = (pdist.power_flow(net.update("loads", "farm", p_kw=kw)) for kw in (0, 600))
    moved = (heavy.voltages.vm_pu - light.voltages.vm_pu).groupby(light.voltages.phase).min()
    assert moved.a < -0.01
    assert [moved.b, moved.c] == pytest.approx([0, 0], abs=1e-10)


def test_cutting_a_feeder():
    lower = transforms.fed_from(small(), "MID", 1.02)
    assert (list(lower.lines.index), list(lower.sources.bus)) == (["l2"], ["mid"])
    assert list(transforms.without_buses(small(), "end").loads.index) == ["mill"]
    with pytest.raises(pdist.InputError, match="did you mean 'mid'"):
        transforms.fed_from(small(), "midd")


def test_the_measures_by_hand():
    values, exact = [1.0, 2.4, 0.3], [1.0, 2.0, 0.0]
    assert measures.worst_error(values, exact) == pytest.approx(0.4)
    assert measures.rmse(values, exact) == pytest.approx(0.5 / 3**0.5)
    assert measures.mean_relative_error(values, exact) == pytest.approx(0.1)
    assert measures.mape(values, exact) == pytest.approx(10)
    with pytest.raises(pdist.InputError, match="shapes differ"):
        measures.rmse(values, exact[:2])


def test_the_unbalance_factor_by_hand():
    net = small().update("sources", None, vm_pu=[1.03, 1, 1])
    assert measures.unbalance_factor(pdist.power_flow(net))["sub"] == pytest.approx(100 / 101)
    assert np.isfinite(measures.unbalance_factor(pdist.power_flow(net, "phasor"))).all()
