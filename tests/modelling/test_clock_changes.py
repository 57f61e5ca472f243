"""A charging session gets its energy, however many hours its night has."""

import pandas as pd
import pytest
from helpers import plate

import pyomo_dist as pdist

SPRING, AUTUMN = "2025-03-29", "2025-10-25"


def parked(from_hour, to_hour):
    car = {"name": "car", "bus": "site", "p_max_kw": 22, "kwh": 10}
    return plate(flexible_loads=[car | {"from_hour": from_hour, "to_hour": to_hour}])


def half_hours(start, hours):
    times = pd.date_range(start, periods=2 * hours, freq="30min", tz="Europe/Paris")
    return {"time": times, "price": [0.1] * len(times)}


def kwh_by_step(result):
    return -result.dispatch.groupby("step").p_kw.sum().to_numpy() / 2


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("stay", [(21, 7), (23, 2.5), (2.5, 6), (14, 18)])
def test_each_stay_gets_its_energy(day, stay):
    kwh = kwh_by_step(pdist.power_flow(parked(*stay), profiles=half_hours(f"{day} 10:00", 48)))
    assert [kwh[:48].sum(), kwh[48:].sum()] == pytest.approx([10, 10])


def test_a_day_of_25_hours_is_one_stay():
    day = half_hours("2025-10-26", 25) | {"price": [0.3] * 46 + [0.1] * 4}
    kwh = kwh_by_step(pdist.solve(parked(21, 7), "lindist3flow", "cost", profiles=day))
    assert [kwh[:46].sum(), kwh[46:].sum()] == pytest.approx([0, 10], abs=1e-5)


def test_a_stay_that_never_happens_is_refused():
    with pytest.raises(pdist.InputError, match=r"'car' .* clocks skip"):
        pdist.power_flow(parked(2, 3), profiles=half_hours(SPRING, 48))
