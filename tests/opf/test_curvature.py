"""The curvature that refine gives its subproblems, against differences of exact power flows."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import OVERHEAD

import pyomo_dist as pdist
from pyomo_dist.backends.settings import Settings
from pyomo_dist.modelling.from_options import make_problem
from pyomo_dist.opf.sqp import curvature
from pyomo_dist.opf.sqp.device_model import device_model
from pyomo_dist.opf.sqp.sl1qp import Iterate, Sl1QP
from pyomo_dist.opf.sqp.space import Space
from pyomo_dist.opf.sqp.working_set import WorkingSet
from pyomo_dist.options import Options


def feeders(count, length=4, r_ohm=0.0):
    """Some rows of lines from one source, of unlike lengths, with PV on every bus."""
    lines, units = [], []
    for k in range(count):
        buses = ["sub", *(f"b{k}_{i}" for i in range(length))]
        for before, bus in pairwise(buses):
            ends = {"from_bus": before, "to_bus": bus}
            lines.append({"name": bus, "length_km": 1 + k, **ends, **OVERHEAD})
            units.append({"name": f"pv{bus}", "bus": bus, "p_kw": 10, "p_max_kw": 100, "kva": 110})
    source = {"name": "grid", "bus": "sub", "kv": 12.47, "r_ohm": r_ohm, "x_ohm": 1e-4}
    return pdist.Network(sources=[source], lines=lines, generators=units)


def space_of(net):
    problem = make_problem(net, "ac-d-e", Options("import"))
    return Space(device_model(problem), np.zeros((1, len(problem.limits))))


@pytest.mark.parametrize("r_ohm, apart", [(0.0, 5), (0.5, 1)])
def test_feeders_are_apart_unless_they_share_a_resistance(r_ohm, apart):
    space = space_of(feeders(5, r_ohm=r_ohm))
    assert len(set(space.feeder[space.is_output])) == apart


@pytest.mark.parametrize("seed", range(3))
def test_more_units_than_patterns_have_their_exact_curvature_on_feeders_that_are_apart(seed):
    space = space_of(feeders(5))
    assert curvature.PATTERNS < 5 * 4
    point, limits = space.point(space.matrices.start()), space.limits
    weights = np.append(np.zeros(len(space.row_lower)), space.scale)
    start = Iterate(point, [WorkingSet(limits, np.zeros(len(limits)))], weights)
    model = Sl1QP(space, Settings(), say=lambda text: None).subproblem(start)
    change = (np.random.default_rng(seed).uniform(-1, 1, len(point.x)) * 0.003)[space.leader]
    change *= space.is_output
    up, down = (space.point(point.x + sign * change).rows[-1] for sign in (1, -1))
    scaled = change / space.unit
    expected = ((model._roots_rows @ scaled) ** 2).sum() + model._guessed @ scaled**2
    assert expected == pytest.approx(space.scale * (up + down - 2 * point.rows[-1]), rel=0.01)


def test_a_unit_whose_power_is_dearer_has_dearer_losses_of_its_own():
    patterns = space_of(feeders(1)).patterns
    patterns = replace(patterns, remainder=np.full(len(patterns.remainder), 2 + 3j))
    prices = np.resize([-1, 5, -4j], len(patterns.remainder))
    _, diagonal = curvature.convex_part(np.diag(patterns.sizes), patterns, prices)
    assert diagonal[:3] == pytest.approx([0, 10, 12])
    _, diagonal = curvature.convex_part(7 * np.diag(patterns.sizes), patterns, 0 * prices)
    assert diagonal == pytest.approx(14)


@pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
@pytest.mark.parametrize("objective", ["import", "cost", "1e4*voltage-deviation + 0.1*curtailment"])
@pytest.mark.parametrize("count, length", [(3, 3), (5, 4), (1, 20)])
def test_curvature_that_losses_do_not_show_still_leads_to_ipopts_optimum(objective, count, length):
    """The source has a reactance and a quadratic cost, and the unit on its bus has no losses."""
    net = feeders(count, length).add("loads", name="mill", bus="b0_2", p_kw=900, q_kvar=500)
    net = net.add("generators", name="yard", bus="sub", p_max_kw=300, kva=400)
    net = net.update("sources", x_ohm=3, cost_per_kw2h=1e-4).update("generators", cost_per_kwh=0.2)
    refined = pdist.solve(net, "lindist3flow", objective, refine=True)
    exact = pdist.solve(net, "ac-d-e", objective)
    assert refined.objective == pytest.approx(exact.objective, rel=1e-5)
