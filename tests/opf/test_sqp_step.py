"""The steps of refine's Sl1QP, and its loop over integers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import regulated, small, solve_by

import pyomo_dist as pdist
from pyomo_dist.backends.settings import Settings
from pyomo_dist.modelling.from_options import make_problem
from pyomo_dist.opf.sqp.device_model import device_model
from pyomo_dist.opf.sqp.sl1qp import Iterate, Sl1QP, _Anchor
from pyomo_dist.opf.sqp.space import Space
from pyomo_dist.opf.sqp.working_set import WorkingSet
from pyomo_dist.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
NO_INTEGERS = np.zeros(0)


def started(objective, **options):
    net = small().add("generators", name="pv", bus="end", p_max_kw=6000, kva=6000)
    problem = make_problem(net, "ac-d-e", Options(objective, **options))
    allowed = np.zeros((1, len(problem.limits)))
    space = Space(device_model(problem), allowed)
    weights = np.append(np.zeros(len(space.row_lower)), space.scale)
    start = Iterate(
        space.point(space.matrices.start()), [WorkingSet(problem.limits, *allowed)], weights
    )
    return Sl1QP(space, Settings(), say=lambda text: None), start.updated()


@pytest.mark.parametrize("objective", ["losses", "import"])
def test_a_short_step_gains_what_the_subproblem_promises(objective):
    method, start = started(objective, v_min=0.98)
    assert start.point.violation > 0
    step = method.subproblem(start, radius=1e-4).step(NO_INTEGERS)
    after = method.space.point(start.point.x + step.change)
    fall = method.merit(start.point, start.penalty) - method.merit(after, start.penalty)
    assert step.length == pytest.approx(1e-4, rel=1e-3)
    assert fall == pytest.approx(step.gain, rel=1e-3)


def test_a_step_that_raises_the_merit_is_rejected_and_the_region_shrinks():
    method, start = started("losses")
    good = method.subproblem(start).step(NO_INTEGERS)
    too_far = replace(good, change=5 * good.change)
    here, anchor, radius = method._judged(start, _Anchor(start, too_far, 0), too_far, 1.0)
    assert here.point is start.point and anchor is None and radius < good.length
    here, anchor, _ = method._judged(start, _Anchor(start, good, 0), good, 1.0)
    assert here.point.rows[-1] < start.point.rows[-1] and anchor is None


def test_a_descent_ends_at_ipopts_optimum():
    method, start = started("curtailment", v_max=1.02)
    end = method.descend(start)
    exact = pdist.solve(method.space.model.problem.network, objective="curtailment", v_max=1.02)
    assert not end.stopped and method.space.holds(end.point)
    assert end.point.rows[-1] + method.space.constant == pytest.approx(exact.objective, abs=0.05)


@pytest.mark.parametrize("objective", ["losses", "import", "voltage-deviation"])
def test_whole_settings_are_as_good_as_any_and_are_not_called_optimal(objective):
    net = regulated()
    plan = solve_by("refine", net, objective, controls="taps,capacitors", v_min=0.96)
    flows = [
        pdist.power_flow(net.update("transformers", tap2=tap).update("capacitors", steps_on=steps))
        for tap in np.linspace(0.95, 1.05, 9)
        for steps in range(4)
    ]
    values = [
        {
            "losses": flow.losses_kw,
            "import": flow.import_kw,
            "voltage-deviation": (((flow.service_voltages.vm_pu**2 - 1) / 2) ** 2).sum(),
        }[objective]
        for flow in flows
        if flow.service_voltages.vm_pu.min() >= 0.96
    ]
    assert plan.objective == pytest.approx(min(values), rel=1e-5)
    assert plan.status == "feasible"


def test_a_trial_that_closes_in_on_the_anchor_outlasts_its_rounds():
    method, start = started("losses")
    good = method.subproblem(start).step(NO_INTEGERS)
    worse = replace(good, change=-0.1 * good.change)
    method.rounds, earlier = 20, replace(good)
    here, anchor, _ = method._judged(start, _Anchor(start, earlier, 0, shortfall=1e3), worse, 1.0)
    assert here.point is not start.point and anchor.reprieve > 20
    here, anchor, _ = method._judged(start, _Anchor(start, earlier, 0, shortfall=0.0), worse, 1.0)
    assert here.point is start.point and anchor is None
