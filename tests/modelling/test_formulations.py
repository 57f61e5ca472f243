"""Each approximation against the exact model, and the papers' objective values."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEEDERS, LINEAR, OVERHEAD, needs_feeders, small, written
from random_feeders import RandomFeeder

import pyomo_dist as pdist
from pyomo_dist import transforms
from pyomo_dist.modelling import registry

IEEE = ["ieee13", "ieee37", "ieee123"]


def lightened(net, share):
    """Loads and every kind of shunt times a share."""
    net = net.scale(loads=share)
    net.capacitors["q_kvar"] *= share
    return transforms.without_charging(net)


@pytest.mark.parametrize(
    ("case", "exact", "linear", "tolerance"),
    [
        ("byeon13", 3520.35, 3421.81, 0.2),
        ("byeon37", 2478.05, 2480.39, 0.01),
        ("byeon123", 3496.30, 3430.68, 0.01),
    ],
)
def test_byeon_table_v(case, exact, linear, tolerance):
    net = pdist.load(case)
    assert pdist.solve(net).objective == pytest.approx(exact, abs=tolerance)
    published = pdist.solve(net, "lp-d-e", as_published=True)
    assert published.objective == pytest.approx(linear, abs=tolerance)
    assert published.solver.startswith("HiGHS")


@pytest.mark.parametrize("formulation", LINEAR)
@pytest.mark.parametrize("case", IEEE)
def test_errors_are_small_and_vanish_with_the_load(case, formulation):
    net = pdist.load(case)
    assert pdist.power_flow(net, formulation).check.max_vm_error_pu < 0.02
    tenth, hundredth = (
        pdist.power_flow(lightened(net, share), formulation).check.max_vm_error_pu
        for share in (0.1, 0.01)
    )
    assert hundredth < tenth / 9 < 2e-4


@pytest.mark.parametrize("formulation", ["lp-d-e", "phasor"])
@pytest.mark.parametrize("case", IEEE)
def test_models_with_angles_are_right_to_first_order(case, formulation):
    net = transforms.constant_power_loads(pdist.load(case))
    tenth, hundredth = (
        pdist.power_flow(lightened(net, share), formulation).check.max_vm_error_pu
        for share in (0.1, 0.01)
    )
    assert hundredth < tenth / 80


@pytest.mark.filterwarnings("ignore:no path to a source")
@pytest.mark.parametrize("seed", range(6))
def test_taylor_is_second_order_on_any_network(seed, tmp_path):
    net = pdist.load(written(tmp_path, "\n".join(RandomFeeder(seed).lines)))
    errors = []
    for kw in (300, 30):
        last = net.lines.iloc[0]
        unit = {
            "bus": last.to_bus,
            "phases": last.to_phases or last.phases,
            "p_min_kw": kw,
            "p_max_kw": kw,
        }
        fixed = net.update(
            "generators",
            None,
            p_min_kw=None,
            p_max_kw=None,
            kva=None,
            q_min_kvar=None,
            q_max_kvar=None,
        )
        moved = fixed.remove("storage").add("generators", name="step", **unit)
        errors.append(pdist.solve(moved, "taylor", v_min=0, v_max=3).check.max_vm_error_pu)
    assert errors[1] < max(errors[0] / 80, 1e-9)


@pytest.mark.parametrize("case", ["ieee34", "byeon13", "byeon37", "byeon123", "ieee123-pv"])
def test_the_four_formulations_solve_every_case(case):
    table = pdist.compare(pdist.load(case), objective="cost").table
    assert set(table.index) == {"ac-d-e", *LINEAR}
    assert set(table.status) == {"optimal"}
    assert table.max_vm_error_pu.max() < 0.03


@pytest.mark.parametrize("formulation", LINEAR)
@pytest.mark.parametrize(
    ("case", "error"),
    [
        ("european-lv", 1e-3),
        ("ieee8500", 0.1),
        pytest.param(FEEDERS / "epri/ckt5/Master_ckt5.dss", 0.01, marks=needs_feeders, id="ckt5"),
    ],
)
def test_whole_utility_feeders(case, error, formulation):
    assert pdist.power_flow(pdist.load(case), formulation).check.max_vm_error_pu < error


def test_the_check_is_the_distance_to_the_exact_power_flow():
    linear, exact = pdist.power_flow(small(), "phasor"), pdist.power_flow(small())
    gaps = (linear.voltages[["vm_pu", "va_deg"]] - exact.voltages[["vm_pu", "va_deg"]]).abs().max()
    assert [linear.check.max_vm_error_pu, linear.check.max_va_error_deg] == pytest.approx(
        gaps.tolist()
    )
    flows = linear.flows[["p_kw", "q_kvar"]] - exact.flows[["p_kw", "q_kvar"]]
    assert linear.check.max_flow_error_kva == pytest.approx(np.hypot(*flows.to_numpy().T).max())
    assert linear.check.import_kw == pytest.approx(exact.import_kw)
    assert pdist.power_flow(small(), "lindist3flow").voltages.va_deg.isna().all()


def test_a_mesh_is_refused_by_name_with_an_alternative():
    meshed = small().add("lines", name="tie", from_bus="sub", to_bus="end", length_km=6, **OVERHEAD)
    with pytest.raises(pdist.Unsupported, match=r"meshes: line '\w+' closes a loop.*phasor"):
        pdist.solve(meshed, "lindist3flow")
    comparison = pdist.compare(meshed)
    assert list(comparison.table.index) == ["ac-d-e", "phasor", "taylor", "fixed-point"]
    assert (comparison.table.max_vm_error_pu < 5e-4).all()
    assert "closes a loop; taylor takes its place" in str(comparison)
    assert pdist.compare(meshed, "lp-d-e").table.status["lp-d-e"] == "unsupported"


def test_a_neutral_is_refused_by_name_with_an_alternative():
    net = small().add("reactors", name="rod", from_bus="end", phases="n", r_ohm=5)
    with pytest.raises(pdist.Unsupported, match=r"neutrals: reactor 'rod'.*taylor"):
        pdist.solve(net.update("loads", "farm", neutral="n"), "distflow")


def test_a_registered_formulation_appears_in_compare(monkeypatch):
    monkeypatch.setitem(registry.known(), "mine", None)
    pdist.register(replace(registry.find("phasor"), name="mine"))
    assert pdist.compare(small()).table.status["mine"] == "optimal"
