"""Sensitivities, against central differences of the same formulation's power flow."""

import pytest
from helpers import OVERHEAD, regulated, small, street

import pyomo_dist as pdist


def meshed():
    return small().add("lines", name="tie", from_bus="sub", to_bus="end", length_km=7, **OVERHEAD)


@pytest.mark.parametrize(
    ("make", "formulation", "place", "wiring"),
    [
        (meshed, "ac-d-e", ("end", "b"), {}),
        (meshed, "phasor", ("end", "b"), {}),
        (regulated, "lindist3flow", ("mid", "c"), {}),
        (regulated, "lp-d-e", ("end", "ab"), {"connection": "delta"}),
        (regulated, "ac-d-e", ("end", "ab"), {"connection": "delta"}),
        (street, "ac-d-e", ("far", "a"), {"neutral": "n"}),
        (street, "lindist3flow", ("far", "a"), {"neutral": "n"}),
    ],
)
def test_they_are_the_differences(make, formulation, place, wiring):
    def voltages(**power):
        unit = {"name": "probe", "bus": place[0], "phases": place[1]} | wiring | power
        result = pdist.power_flow(make().add("generators", **unit), formulation)
        return result.service_voltages.set_index(["bus", "phase"]).vm_pu

    for column, found in zip(("p_kw", "q_kvar"), pdist.sensitivities(make(), formulation, [place])):
        wanted = (voltages(**{column: 0.05}) - voltages(**{column: -0.05})) / 0.1
        wanted = wanted[found.index]
        assert found[place].tolist() == pytest.approx(wanted.tolist(), abs=1e-3 * max(abs(wanted)))


def test_the_first_order_model_has_the_exact_ones():
    exact, linear = (pdist.sensitivities(small(), name)[0] for name in ("ac-d-e", "taylor"))
    assert linear.to_numpy() == pytest.approx(exact.to_numpy(), abs=1e-10)


def test_what_has_none_is_refused_by_name():
    with pytest.raises(pdist.InputError, match=r"ned\.a"):
        pdist.sensitivities(small(), places=[("ned", "a")])
    with pytest.raises(pdist.Unsupported, match="cone-d-e"):
        pdist.sensitivities(small(), "cone-d-e")
