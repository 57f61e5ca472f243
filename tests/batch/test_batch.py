"""Batches in memory, against one solve at a time."""

import numpy as np
import pandas as pd
import pytest
from helpers import LINEAR, small, two_buses, written
from random_feeders import RandomFeeder

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore:no path to a source")


def drawn(net, count):
    random = np.random.default_rng(1)
    values = {
        "load_kw": random.uniform(0.3, 1.2, (count, len(net.loads))) * net.loads.p_kw.to_numpy(),
        "load_kvar": random.uniform(0, 1.2, (count, len(net.loads))) * net.loads.q_kvar.to_numpy(),
        "source_vm_pu": random.uniform(1, 1.04, (count, len(net.sources))),
    }
    if len(net.generators):
        values["generator_scale"] = random.uniform(0, 1, (count, len(net.generators)))
    return values


def scenario(net, values, i):
    net = net.copy()
    net.loads["p_kw"], net.loads["q_kvar"] = values["load_kw"][i], values["load_kvar"][i]
    net.sources["vm_pu"] = values["source_vm_pu"][i]
    for column in ("p_kw", "q_kvar", "p_max_kw") if len(net.generators) else ():
        net.generators[column] *= values["generator_scale"][i]
    return net


def assert_equals_single_solves(net, formulation="ac-d-e"):
    values = drawn(net, 70)
    batch = pdist.batch_power_flow(net, formulation, **values)
    for i in (0, 69):
        single = pdist.power_flow(scenario(net, values, i), formulation)
        assert np.allclose(batch.vm_pu[i], single.voltages.vm_pu, rtol=0, atol=1e-7)
        live = batch.vm_pu[i] > 0.1
        assert np.allclose(
            batch.va_deg[i][live], single.voltages.va_deg[live], atol=1e-5, equal_nan=True
        )
        assert batch.table.import_kw[i] == pytest.approx(single.import_kw, abs=1e-3)
        assert batch.table.losses_kw[i] == pytest.approx(single.losses_kw, abs=1e-3)
    assert batch.nodes.equals(single.voltages[["bus", "phase"]])
    return batch, single


@pytest.mark.parametrize(
    "case", ["ieee13", "ieee34", "ieee37", "ieee123-pv", "sankur13", "ieee8500"]
)
def test_bundled_cases(case):
    assert_equals_single_solves(pdist.load(case))


@pytest.mark.parametrize("seed", range(10))
def test_random_feeders(seed, tmp_path):
    assert_equals_single_solves(pdist.load(written(tmp_path, "\n".join(RandomFeeder(seed).lines))))


@pytest.mark.parametrize("formulation", LINEAR)
def test_linear_batches_are_the_same_equations_and_are_checked(formulation):
    net = pdist.load("ieee13").add("generators", name="pv", bus="675", p_kw=500)
    values = drawn(net, 40)
    values["source_vm_pu"][:] = 1.0001
    batch = pdist.batch_power_flow(net, formulation, **values)
    single = pdist.power_flow(scenario(net, values, 7), formulation)
    assert np.allclose(batch.vm_pu[7], single.voltages.vm_pu, rtol=0, atol=1e-8)
    assert batch.table.max_vm_error_pu[7] == pytest.approx(single.check.max_vm_error_pu, abs=1e-7)
    raised = pdist.batch_power_flow(net, formulation, source_vm_pu=[0.97, 1.03])
    assert raised.table.max_vm_error_pu.max() < 0.01


def test_failures_are_marked_and_leave_the_rest_alone():
    kw = np.array([100, 249.9, 251, 1e5, np.nan, -3000, 200])
    batch = pdist.batch_power_flow(two_buses(1), load_kw=kw)
    assert batch.converged.tolist() == [True, True, False, False, False, True, True]
    good = batch.converged
    assert batch.vm_pu[good, 1] == pytest.approx((1 + np.sqrt(1 - kw[good] / 250)) / 2, abs=1e-7)
    assert np.isnan(batch.vm_pu[~good]).all()
    assert batch.table.reason[2:5].str.contains("collapses|finite").all()


def test_answers_depend_on_neither_neighbours_nor_threads():
    net = pdist.load("ieee123")
    scale = np.random.default_rng(0).uniform(0.2, 1.5, (7000, len(net.loads)))
    one, two = (
        pdist.batch_power_flow(net, load_scale=scale, threads=count).vm_pu for count in (1, 2)
    )
    assert np.array_equal(one, two)
    assert np.array_equal(pdist.batch_power_flow(net, load_scale=scale[[6543]]).vm_pu[0], one[6543])


def test_dataframes_go_by_name():
    table = pd.DataFrame({"FARM": [0, 2]}, index=["night", "harvest"])
    result = pdist.batch_power_flow(small(), load_scale=table).table
    assert (result.import_kw - result.losses_kw).to_dict() == pytest.approx(
        {"night": 1200, "harvest": 1800}
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "no scenarios"),
        ({"load_scales": [1]}, "did you mean 'load_scale'"),
        ({"load_scale": np.ones((4, 3))}, "each of the 2 loads"),
        ({"load_kw": {"frm": [1]}}, "did you mean 'farm'"),
        ({"load_kw": [1], "load_kvar": [1, 2]}, "differ"),
        ({"generator_kw": [1]}, "no generators"),
    ],
)
def test_bad_scenarios_are_named(values, message):
    with pytest.raises(pdist.InputError, match=message):
        pdist.batch_power_flow(small(), **values)


@pytest.mark.parametrize("formulation", ["ac-d-e", "lindist3flow"])
def test_batch_opf_equals_single_solves_on_one_model(formulation, monkeypatch):
    from pyomo_dist.opf import kept_model

    net = small().add("generators", name="pv", bus="end", p_kw=6000, p_max_kw=6000, kva=6000)
    values, builds, build = drawn(net, 6), [], kept_model.build_model
    values["load_kw"][2] *= 40
    monkeypatch.setattr(
        kept_model, "build_model", lambda *a, **k: builds.append(1) or build(*a, **k)
    )
    batch = pdist.batch_solve(net, formulation, "import", v_max=1.04, **values)
    assert len(builds) == 1
    assert batch.converged.tolist() == [True, True, False, True, True, True]
    for i in (0, 3, 5):
        single = pdist.solve(scenario(net, values, i), formulation, v_max=1.04)
        assert batch.table.objective[i] == pytest.approx(single.objective, rel=1e-3)
        assert batch.p_kw[i] == pytest.approx(single.dispatch.p_kw, rel=1e-3)
    assert batch.table.max_vm_error_pu.dropna().max() < (1e-8 if formulation == "ac-d-e" else 0.03)


def test_a_refined_batch_holds_and_reaches_ipopts_optima():
    net = small().add("generators", name="g", bus="end", p_max_kw=3000, kva=3200, cost_per_kwh=0.3)
    options = {"objective": "cost", "v_min": 0.985, "load_scale": [1.0, 1.5, 2.0]}
    assert pdist.batch_solve(net, "lindist3flow", **options).table.violations.any()
    refined = pdist.batch_solve(net, "lindist3flow", refine=True, **options).table
    assert not refined.violations.any()
    exact = pdist.batch_solve(net, "ac-d-e", **options).table
    assert refined.objective.tolist() == pytest.approx(exact.objective.tolist(), rel=1e-4)
