"""Plots show the results' own numbers, and users' names are shown as they were written."""

import io

import numpy as np
import pytest
from helpers import small
from matplotlib import pyplot

import pyomo_dist as pdist
from pyomo_dist import plots

AWKWARD = "<b>$\\frac$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def day():
    net = small().add("storage", name=AWKWARD, bus="end", p_max_kw=100, kwh=200)
    net = net.add("generators", name="_pv", bus="end", p_max_kw=200)
    net.name = AWKWARD
    profiles = {"load": [0.5, 1, 0.7], "price": [0.05, 0.3, 0.1]}
    return pdist.solve(net, "phasor", "cost", profiles=profiles)


def test_the_profile_has_each_voltage_at_its_distance():
    result = pdist.power_flow(small())
    phase_a = plots.voltage_profile(result).lines[0]
    assert list(phase_a.get_xdata()) == [0, 4, 9]
    assert list(phase_a.get_ydata()) == result.voltages.query("phase == 'a'").vm_pu.tolist()


@pytest.mark.parametrize("case", ["ieee13", "sankur13"])  # with coordinates, and without
def test_the_map_colours_every_bus(case):
    result = pdist.power_flow(pdist.load(case), "phasor")
    dots = plots.feeder_map(result).collections[1]
    assert len(dots.get_offsets()) == result.voltages.bus.nunique()
    assert dots.get_array().min() == result.service_voltages.vm_pu.min()
    errors = plots.feeder_map(result, "error").collections[1].get_array()
    assert errors.max() == pytest.approx(result.check.max_vm_error_pu)


def test_errors_have_a_row_for_each_formulation():
    comparison = pdist.compare(small())
    ax = plots.errors(comparison)
    worst = [abs(dots.get_offsets()[:, 0]).max() for dots in ax.collections]
    assert worst == pytest.approx(comparison.table.max_vm_error_pu[1:].tolist())


def test_dispatch_and_storage_over_time(day):
    imported = plots.dispatch(day).patches[0].get_data().values
    assert imported == pytest.approx(day.totals.import_kw.to_numpy())
    assert plots.storage(day).lines[0].get_ydata() == pytest.approx(
        100 * np.append(0.5, day.storage.soc)
    )


def test_phasors_across_a_switch():
    result = pdist.power_flow(pdist.load("sankur13"))
    across = plots.switch_phasors(result, "tie680").lines[0].get_ydata()
    assert across == pytest.approx([0.9890, 0.9727], abs=1e-4)


def test_names_are_neither_mathematics_nor_html(day):
    for plot in (plots.voltage_profile, plots.feeder_map, plots.dispatch, plots.storage):
        plot(day).figure.savefig(io.BytesIO())
    for shown in (day, day.network, pdist.compare(day.network, "phasor")):
        assert "&lt;b&gt;" in shown._repr_html_()
        assert AWKWARD not in shown._repr_html_()


def test_mistakes_are_named(day):
    with pytest.raises(pdist.InputError, match="step must be from 0 to 2"):
        plots.voltage_profile(day, step=3)
    with pytest.raises(pdist.InputError, match="needs a result with storage"):
        plots.storage(pdist.power_flow(small()))
