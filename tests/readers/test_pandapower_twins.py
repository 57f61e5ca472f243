"""Random networks give what runpp, runpp_3ph and runopp give. PYOMO_DIST_TWINS asks for more."""

import os

import numpy as np
import pytest

import pyomo_dist as pdist

pp = pytest.importorskip("pandapower")
random_grids = pytest.importorskip("random_grids")
pytestmark = pytest.mark.filterwarnings("ignore")
SEEDS = range(int(os.environ.get("PYOMO_DIST_TWINS", 5)))


def voltages(result, grid):
    """By pandapower's bus, and by phase."""
    table = result.voltages.assign(v=lambda t: t.vm_pu * np.exp(1j * np.radians(t.va_deg)))
    return table.pivot(index="bus", columns="phase", values="v").loc[grid.bus.index.map(str)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_power_flow_is_that_of_runpp(seed):
    grid = random_grids.for_runpp(seed)
    net = pdist.load(grid)
    pp.runpp(grid, numba=False, enforce_q_lims=True, tolerance_mva=1e-9, max_iteration=50)
    right = grid.res_bus.vm_pu * np.exp(1j * np.radians(grid.res_bus.va_degree))
    ours = pdist.power_flow(net)
    assert voltages(ours, grid).a.tolist() == pytest.approx(right.tolist(), abs=1e-7)
    kvar = ours.dispatch.groupby("name").q_kvar.sum()[["1", "2"]].tolist()
    assert kvar == pytest.approx((1000 * grid.res_gen.q_mvar[1:]).tolist(), abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_unbalanced_power_flow_is_that_of_runpp_3ph(seed):
    grid = random_grids.for_runpp_3ph(seed)
    net = pdist.load(grid)
    pp.runpp_3ph(grid, numba=False, tolerance_mva=1e-10)
    right = grid.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    assert abs(voltages(pdist.power_flow(net), grid).to_numpy()) == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_opf_is_that_of_runopp(seed):
    grid = random_grids.for_runopp(seed)
    net = pdist.load(grid)
    try:
        pp.runopp(grid, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    except pp.OPFNotConverged:
        pytest.skip("runopp does not converge")
    ours = pdist.solve(net, objective="cost")
    assert ours.check.holds
    assert ours.check.objective == pytest.approx(grid.res_cost, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("group", ["YNd5", "Yy0", "Dd0", "YNyn0", "Dyn5", "Yzn5"])
def test_linear_models_take_a_balanced_network_behind_any_windings(group):
    grid = pp.create_empty_network()
    high, low, far = (pp.create_bus(grid, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(grid, high)
    pp.create_transformer(grid, high, low, "25 MVA 110/20 kV")
    grid.trafo = grid.trafo.assign(vector_group=group, shift_degree=30 * int(group[-1]))
    grid.trafo = grid.trafo.assign(vk0_percent=10, mag0_percent=100, si0_hv_partial=0.9)
    pp.create_line(grid, low, far, 2, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(grid, far, 1, 0.2)
    errors = pdist.compare(pdist.load(grid)).table.max_vm_error_pu
    assert len(errors) >= 4 and (errors < 1e-3).all()
