"""Cheng's online model: its coefficients, its predictions, and the measurements that it takes."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import OVERHEAD, small

import pyomo_dist as pdist
from pyomo_dist import online, transforms
from pyomo_dist.tables import cells

BASE_OHM = 12.47**2 / 3


def powers(net):
    return online.measure(pdist.power_flow(net))[["bus", "phase", "p_kw", "q_kvar"]]


def error(model, net):
    exact = pdist.power_flow(net).voltages.vm_pu
    return abs(model.predict(powers(net)).voltages.vm_pu - exact).max()


def test_every_jacobian_matches_finite_differences():
    net = small().add("loads", name="shop", bus="end", phases="bc", p_kw=500, q_kvar=-90)
    exact = pdist.power_flow(net)
    at_mid, sent = (
        exact.voltages.query("bus == 'mid'"),
        exact.flows.query("name == 'l2' & end == 1"),
    )
    v = (at_mid.vm_pu * np.exp(1j * np.radians(at_mid.va_deg))).to_numpy()
    s = (sent.p_kw + 1j * sent.q_kvar).to_numpy() / 1000
    r, x = (5 * cells.matrix(matrix, 3) / BASE_OHM for matrix in OVERHEAD.values())

    def branch(s):
        """The rise in squared voltage, and the real and reactive losses, with v held."""
        current = (s / v).conj()
        drop = (r + 1j * x) @ current
        loss = drop * current.conj()
        return np.array([abs(v - drop) ** 2 - abs(v) ** 2, loss.real, loss.imag])

    form = online.OnlineModel(net).compact_form()
    rows = np.flatnonzero(form.links.name == "l2")
    for way, blocks in ((1, (form.mp, form.gp, form.hp)), (1j, (form.mq, form.gq, form.hq))):
        steps = 1e-6 * way * np.eye(3)
        slopes = np.stack([(branch(s + step) - branch(s - step)) / 2e-6 for step in steps], axis=-1)
        ours = np.array([block.toarray()[np.ix_(rows, rows)] for block in blocks])
        assert ours == pytest.approx(slopes, abs=1e-8)
    rise = form.mp[rows][:, rows] @ s.real + form.mq[rows][:, rows] @ s.imag + form.u_v[rows]
    assert rise == pytest.approx(branch(s)[0], abs=1e-10)


def test_the_incidence_matrix_is_that_of_appendix_b():
    net = small().update("lines", "l2", phases="ab", r_ohm_per_km=0.3, x_ohm_per_km=0.6)
    form = online.OnlineModel(net).compact_form()
    nodes = list(zip(form.nodes.bus, form.nodes.phase))
    order = [nodes.index(node) for node in product(("sub", "mid", "end"), "abc") if node in nodes]
    three, two = np.eye(3), np.eye(2)
    published = np.block(
        [[three, np.zeros((3, 2))], [-three, three[:, :2]], [np.zeros((2, 3)), -two]]
    )
    assert form.incidence.toarray()[order] == pytest.approx(published)


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("connection", ["wye", "delta", "open-delta"])
def test_it_is_exact_where_it_measured_and_close_nearby(connection, as_published):
    net = small().update("loads", "mill", connection=connection)
    model = online.OnlineModel(net, as_published=as_published)
    model.update(online.measure(pdist.power_flow(net.scale(loads=2))))
    assert error(model, net.scale(loads=2)) < 1e-9
    lossless = pdist.power_flow(net.scale(loads=2.1), "lindist3flow").check.max_vm_error_pu
    assert error(model, net.scale(loads=2.1)) < lossless / 15


@pytest.mark.parametrize("case", ["ieee13", "ieee37", "ieee123"])
def test_whole_feeders_and_their_flows(case):
    net = pdist.load(case)
    model = online.OnlineModel(net)
    assert error(model, net) < 1e-7
    lines = model.predict().flows.query("kind == 'line'")
    exact = pdist.power_flow(net).flows.query("kind == 'line' & end == 1")
    assert lines.p_kw.sum() == pytest.approx(exact.p_kw.sum(), rel=1e-5)


def test_the_object_and_the_formulation_agree():
    net = small().add("generators", name="g", bus="end", p_min_kw=450, p_max_kw=450)
    solved = pdist.solve(net, "online")
    predicted = online.OnlineModel(net).predict(powers(solved.as_network()))
    assert predicted.vm_pu == pytest.approx(solved.voltages.vm_pu.to_numpy(), abs=1e-9)


def test_sensitivities_are_the_slopes_of_predictions_and_nearly_of_the_network():
    net, place = small(), {"bus": "end", "phase": "b"}
    model = online.OnlineModel(net)
    for slopes, name in zip(model.sensitivities(pd.DataFrame([place])), ("p_kw", "q_kvar")):
        up, down = (model.predict(pd.DataFrame([place | {name: x}])).vm_pu for x in (-1, 1))
        assert slopes["end", "b"].to_numpy() == pytest.approx((up - down) / 2, abs=1e-11)
        injected = net.add("generators", name="g", bus="end", phases="b", **{name: 1})
        real = pdist.power_flow(injected).voltages.vm_pu - pdist.power_flow(net).voltages.vm_pu
        assert (up - down) / 2 == pytest.approx(real.to_numpy(), abs=0.08 * real.max())


def test_missing_values_keep_their_last_reading():
    net = transforms.wye_loads(small())
    whole, gappy = online.OnlineModel(net), online.OnlineModel(net)
    reading = online.measure(pdist.power_flow(net.scale(loads=2)))
    for model in (whole, gappy):
        model.update(reading)
    gappy.update(reading.assign(vm_pu=np.nan).iloc[::2].drop(columns="q_kvar"))
    assert gappy.predict().vm_pu == pytest.approx(whole.predict().vm_pu, abs=1e-14)


def test_a_series_from_a_spreadsheet(tmp_path):
    nets = {"2026-06-21 12:00": small().scale(loads=1.5), "2026-06-21 12:01": small().scale(2)}
    series = pd.concat(
        online.measure(pdist.power_flow(net)).assign(time=time) for time, net in nets.items()
    )
    series.to_csv(tmp_path / "meters.csv", sep=";", decimal=",", index=False)
    model = online.OnlineModel(small())
    for reading, net in zip(online.read_measurements(tmp_path / "meters.csv"), nets.values()):
        model.update(reading)
        assert error(model, net) < 1e-9
    with pytest.raises(pdist.InputError, match="is not later than the last"):
        model.update(reading)
    with pytest.raises(pdist.InputError, match="sort by time"):
        online.read_measurements(series[::-1])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.replace({"bus": {"mid": "midd"}}), "unknown bus 'midd'; did you mean 'mid'"),
        (lambda m: m.replace({"phase": {"a": "n"}}), "not 'n'"),
        (lambda m: m.assign(vm_pu=7200 * m.vm_pu), "is it in volts or kV"),
        (lambda m: m.assign(va_deg=np.radians(m.va_deg)), "is it in radians"),
        (lambda m: m.assign(p_kw=1000 * m.p_kw), "is it in W or var"),
        (lambda m: m.assign(p_kw="high"), "'high' is not a number"),
        (lambda m: pd.concat([m, m.head(1)]), "given twice"),
        (lambda m: m.rename(columns={"vm_pu": "vm"}), "unknown column 'vm'"),
    ],
)
def test_a_bad_measurement_is_named_and_changes_nothing(spoil, message):
    model = online.OnlineModel(small())
    with pytest.raises(pdist.InputError, match=message):
        model.update(spoil(online.measure(pdist.power_flow(small().scale(loads=2)))))
    assert error(model, small()) < 1e-9
