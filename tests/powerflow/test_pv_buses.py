"""Generators that hold their voltage: together, and where the load would collapse without them."""

import pytest
from helpers import small, solve_by

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
INF = float("inf")


def pair(*limits):
    """12 MW behind 0.5 pu on 10 MVA, which needs (1 - 0.8) / 0.5 pu of kvar to stay at 1 pu."""
    units = [
        {"name": f"g{i}", "bus": "bar" if i else "end", "q_min_kvar": low, "q_max_kvar": high}
        for i, (low, high) in enumerate(limits)
    ]
    return pdist.Network(
        "pair",
        sources=[{"name": "grid", "bus": "sub", "kv": 10}],
        reactors=[{"name": "x", "from_bus": "sub", "to_bus": "end", "x_ohm": 5}],
        switches=[{"name": "coupler", "from_bus": "end", "to_bus": "bar"}],
        loads=[{"name": "works", "bus": "end", "p_kw": 12000}],
        generators=[unit | {"vm_pu": 1} for unit in units],
    )


def kvar(result):
    return result.dispatch.groupby("name").q_kvar.sum().tolist()


@pytest.mark.parametrize(
    "limits, given",
    [
        ([(-INF, INF)], [4000]),
        ([(-1000, 1000), (-7000, 7000)], [500, 3500]),
        ([(0, 1000), (-INF, INF)], [1000, 3000]),
        ([(-INF, 500), (0, INF)], [500, 3500]),
    ],
)
def test_kvar_prevent_a_collapse_and_are_shared(limits, given):
    result = pdist.power_flow(pair(*limits))
    assert kvar(result) == pytest.approx(given)
    assert result.voltages.vm_pu.tolist() == pytest.approx([1] * 9)


def test_a_unit_at_its_limit_lets_the_voltage_sag():
    vm = pdist.power_flow(pair((-3500, 3500))).voltages.vm_pu.min()
    assert 0.8 < vm < 1 and (vm**2 - 0.35 * 0.5) ** 2 + 0.6**2 == pytest.approx(vm**2)


def test_too_few_kvar_are_named_as_the_cause_of_a_collapse():
    with pytest.raises(pdist.NotConverged, match="limits of their kvar"):
        pdist.power_flow(pair((-100, 100)))


@pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "refine"])
@pytest.mark.parametrize("low", [-900, -INF])
def test_an_opf_has_two_units_on_one_bus(way, low):
    net = small().add("generators", name="pv", bus="mid", p_max_kw=500)
    for name, least, most in (("one", -50, 50), ("two", low, 900)):
        limits = {"q_min_kvar": least, "q_max_kvar": most}
        net = net.add("generators", name=name, bus="end", vm_pu=0.99, **limits)
    result = solve_by(way, net)
    assert result.check.holds and result.check.max_vm_error_pu < 0.005
    assert result.exact.voltages.query("bus == 'end'").vm_pu.mean() == pytest.approx(0.99)
