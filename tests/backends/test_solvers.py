"""Finding Ipopt, both of its routes, and not believing a solver."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import small

import pyomo_dist as pdist
from pyomo_dist.backends import highs, ipopt_executable

# pounce speaks Ipopt's AMPL protocol, and comes as a wheel.
POUNCE = shutil.which("pounce", path=str(Path(sys.executable).parent))
needs_pounce = pytest.mark.skipif(not POUNCE, reason="pounce-solver is not installed")


@pytest.fixture
def no_executable(monkeypatch, tmp_path):
    monkeypatch.delenv(ipopt_executable.VARIABLE, raising=False)
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))


def installed(folder):
    folder.mkdir(parents=True)
    (folder / "ipopt").symlink_to(POUNCE)
    return str(folder / "ipopt")


@needs_pounce
def test_the_order_of_search(no_executable, monkeypatch, tmp_path):
    assert ipopt_executable.find() is None
    for folder in ("path", "idaes/bin"):
        assert installed(tmp_path / folder) == ipopt_executable.find()
    assert pdist.solve(small()).solver.startswith("pounce")
    monkeypatch.setenv(ipopt_executable.VARIABLE, POUNCE)
    assert ipopt_executable.find() == POUNCE


@needs_pounce
def test_the_executable_and_the_wheel_agree(no_executable):
    net = pdist.load("ieee123-pv")
    wheel, executable = pdist.solve(net), pdist.solve(net, solver=POUNCE)
    assert "casadi" in wheel.solver
    assert executable.objective == pytest.approx(wheel.objective, abs=1e-3)
    assert np.allclose(executable.prices.per_kwh, wheel.prices.per_kwh, atol=1e-3)


def test_a_missing_or_silent_executable_is_explained():
    with pytest.raises(pdist.InputError, match="not an executable"):
        pdist.solve(small(), solver="/no/such/ipopt")
    with pytest.raises(pdist.NotConverged, match="wrote no solution"):
        pdist.solve(small(), solver=shutil.which("true"))


def test_the_wheel_is_a_pyomo_solver(no_executable):
    """Hock and Schittkowski's problem 71, whose optimum is 17.0140173."""
    pdist.solve(small())
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.log(x[0] * x[1] * x[2] * x[3]) >= np.log(25))
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_dist.ipopt").solve(m))
    assert m.objective() == pytest.approx(17.0140173)


def test_a_false_claim_of_success_is_caught(monkeypatch):
    honest = highs.solve

    def wrong(*arguments):
        outcome = honest(*arguments)
        outcome.x[0] += 1e-3
        return outcome

    monkeypatch.setattr(highs, "solve", wrong)
    with pytest.raises(pdist.NotConverged, match=r"claimed success, but .* is off by"):
        pdist.solve(small(), "lindist3flow")
