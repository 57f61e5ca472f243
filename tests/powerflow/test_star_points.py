"""Constant powers in wye that are a section's only tie to ground."""

import opendss_twin
import pytest
from helpers import distance

import pyomo_dist as pdist


@pytest.mark.parametrize("p_kw", [800, 1100])
def test_a_wye_generator_behind_a_delta_winding(p_kw, tmp_path):
    windings = {"bus1": "grid", "kv1": 11, "bus2": "shed", "kv2": 0.4, "connection2": "delta"}
    losses = {"x12_pct": 6, "r1_pct": 0.5, "r2_pct": 0.5, "antifloat_ppm": 1}
    net = pdist.Network(
        sources=[{"name": "grid", "bus": "grid", "kv": 11, "vm_pu": "1.005 1 1", "x_ohm": 0.5}],
        transformers=[{"name": "t", "kva": 630, "rating_kva": 1500, **windings, **losses}],
        generators=[{"name": "g", "bus": "shed", "p_kw": p_kw, "q_kvar": 400}],
    )
    engine = opendss_twin.solved([f'redirect "{net.to_opendss(tmp_path)}"'])
    assert distance(pdist.power_flow(net), opendss_twin.voltages(engine)) < 1e-6
