"""Solvers other than ours, the bound of a relaxation, and branching on a few integers."""

import shutil
import subprocess

import pytest
from helpers import regulated, small
from pyomo.core import ConstraintList, Var

import pyomo_dist as pdist
from pyomo_dist.backends import highs
from pyomo_dist.backends.matrices import Matrices
from pyomo_dist.backends.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
STEPS = {"formulation": "lindist3flow", "objective": "cost", "controls": "capacitors"}


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name}")


def solver_objects():
    from pyomo.contrib.appsi.solvers import Highs as Appsi
    from pyomo.contrib.solver.solvers.highs import Highs

    return [Appsi(), Highs(), "appsi_highs"]


@pytest.mark.parametrize("which", range(3))
def test_every_interface_gives_our_answer_and_our_prices(which):
    ours = pdist.solve(regulated(), **STEPS)
    settings = {"time_limit": 60, "solver_options": {"threads": 0}}
    theirs = pdist.solve(regulated(), **STEPS, solver=solver_objects()[which], **settings)
    assert theirs.status == "optimal" and theirs.objective == pytest.approx(ours.objective)
    assert theirs.prices.per_kwh.tolist() == pytest.approx(ours.prices.per_kwh.tolist())


@pytest.mark.parametrize(
    ("solver", "executable", "option"),
    [("scip", "scip", "limits/gap"), ("glpk", "glpsol", "mipgap")],
)
def test_an_answer_at_the_users_gap_is_feasible_and_not_out_of_time(solver, executable, option):
    program(executable)
    result = pdist.solve(regulated(), **STEPS, solver=solver, solver_options={option: 0.5})
    assert result.status == "feasible" and "time" not in str(result.summary()["notes"])


def test_an_ipopt_executable_of_any_series(tmp_path, monkeypatch):
    (tmp_path / "idaes" / "bin").mkdir(parents=True)
    (tmp_path / "idaes" / "bin" / "ipopt").symlink_to(program("ipopt"))
    version = subprocess.check_output([program("ipopt"), "-v"], text=True).split()[1]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IDAES_DATA", "idaes")
    assert pdist.solve(small(), time_limit=60).solver == f"Ipopt {version}"
    for options in ({"nonsense": 1}, {"mu_strategy": "nonsense"}):
        with pytest.raises(pdist.InputError, match="nonsense"):
            pdist.solve(small(), solver_options=options)


@pytest.mark.parametrize("size", [1, 1e-3])
def test_a_bound_is_below_the_optimum_and_near_it_at_any_size(size):
    """Loads and impedances are scaled so that the voltages stay as they are."""
    pytest.importorskip("cvxpy")
    net = small().update("loads", connection="wye").scale(loads=size)
    net = net.update("lines", length_km=4 / size)
    comparison = pdist.compare(net, "cone-d-e")
    best = comparison["ac-d-e"].objective
    assert best * (1 - 1e-4) < comparison.bound <= best
    assert "Ipopt is within" in str(comparison)
    with pytest.raises(pdist.NotConverged, match="a limit of its own"):
        pdist.solve(net, "cone-d-e", solver_options={"max_iter": 2})


def test_a_loose_bound_is_called_so_and_a_gap_needs_no_percentage():
    pytest.importorskip("cvxpy")
    net = small().add("generators", name="pv", bus="end", p_max_kw=4000)
    comparison = pdist.compare(net, "cone-d-e,phasor", objective="curtailment", v_max=1.02)
    assert "too loose" in str(comparison)
    table = pdist.compare(net.scale(generators=0.1), "phasor", objective="curtailment").table
    assert table.gap["phasor"] == pytest.approx(0, abs=1e-4)


def test_our_branching_agrees_with_highs(monkeypatch):
    net = small().add("generators", name="pv", bus="end", p_max_kw=3000, kva=3500, vm_pu=1.0)
    net = net.add("generators", name="roof", bus="mid", p_max_kw=900, kva=1000, vm_pu=1.01)
    searched = pdist.solve(net, "phasor", "curtailment", v_max=1.03)
    monkeypatch.setattr(highs, "LONG_FROM", 0)
    branched = pdist.solve(net, "phasor", "curtailment", v_max=1.03)
    assert branched.objective == pytest.approx(searched.objective, abs=1e-3)
    assert branched.dispatch.q_kvar.tolist() == pytest.approx(
        searched.dispatch.q_kvar.tolist(), abs=0.1
    )


def test_copies_of_a_program_that_has_grown_each_start_from_its_last_basis():
    m = pdist.build(small(), "lindist3flow")
    m.more = ConstraintList()
    m.more.add(next(iter(m.component_data_objects(Var))) <= 100)
    matrices = Matrices(m)
    highs.solve(matrices, Settings())
    m.spare = Var(bounds=(0, 1))
    m.more.add(m.spare <= 2)
    matrices.refresh([m.more])
    for _ in range(2):
        basis = highs._last_basis(matrices.with_integers_at(None))
        assert len(basis.col_status) == len(matrices.variables)
        assert len(basis.row_status) == len(matrices.members)
