"""Hosting capacity and envelopes, against plain power flows, closed forms and every corner."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from helpers import small, street, with_pv
from matplotlib import pyplot

import pyomo_dist as pdist
from pyomo_dist.capacity.corners import Box
from pyomo_dist.capacity.fairness import total
from pyomo_dist.capacity.meter import Band

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")


def with_unit(net, site, kw, kind="generation", **more):
    place = site[["bus", "phases", "connection", "neutral"]].to_dict()
    return net.add(
        "generators" if kind == "generation" else "loads", name="new", **place, p_kw=kw, **more
    )


def centre_tapped():
    windings = {
        "bus1": "end",
        "phases1": "c",
        "kv1": 7.2,
        "bus2": "home",
        "phases2": "a",
        "kv2": 0.12,
    }
    windings |= {"bus3": "home", "phases3": "g", "neutral3": "b", "kv3": 0.12}
    ohms = {"x12_pct": 2, "x13_pct": 2, "x23_pct": 1.4, "r1_pct": 0.6, "r2_pct": 1.2, "r3_pct": 1.2}
    return small().add("transformers", name="pole", kva=25, rating_kva=40, **windings, **ohms)


NETWORKS = {
    "four wires": lambda: street().update("buses", vn_max_pu=0.06),
    "delta": lambda: pdist.load("ieee37"),
    "centre tap": centre_tapped,
    "rated": lambda: small().update("lines", "l1", rating_a=150),
    "contract": lambda: small().update("sources", p_min_kw=-300, kva=2200),
}


@pytest.mark.parametrize("kind", ["generation", "load"])
@pytest.mark.parametrize("name", NETWORKS)
def test_each_figure_holds_and_a_little_more_breaks_the_limit_that_it_names(name, kind):
    net = NETWORKS[name]()
    table = pdist.hosting_capacity(net, kind).query("kw < 1e6")
    assert len(table) >= 2
    for _, site in table.tail(3).iterrows():
        assert pdist.power_flow(with_unit(net, site, site.kw, kind)).check.holds
        broken = pdist.power_flow(with_unit(net, site, 1.001 * site.kw, kind)).check.violations
        assert any(
            site.limited_by.startswith(f"{row.limit} at {row.element}")
            for row in broken.itertuples()
        )


def test_a_unit_is_wired_as_its_section_is():
    wiring = ["phases", "connection", "neutral"]
    assert pdist.hosting_capacity(street(), buses="far")[wiring].to_numpy().tolist() == [
        ["abc", "wye", "n"]
    ]
    assert pdist.hosting_capacity(pdist.load("ieee37"), buses=[701]).connection.item() == "delta"


def test_the_collapse_of_a_resistive_line_is_at_a_quarter_of_v_squared_over_r():
    line = {"name": "l", "from_bus": "sub", "to_bus": "end", "r_ohm_per_km": 5, "x_ohm_per_km": 0}
    net = pdist.Network(sources=[{"name": "grid", "bus": "sub", "kv": 10}], lines=[line])
    ideal, end = pdist.hosting_capacity(net, "load", v_min=0).itertuples()
    assert 0.999 * 5000 <= end.kw <= 5000 and end.limited_by == "voltage collapse"
    assert (ideal.kw, ideal.limited_by) == (np.inf, "nothing")
    step = pdist.hosting_capacity(net, "load", buses="end", max_step_pu=0.02).iloc[0]
    assert step.kw == pytest.approx(0.98 * 0.02 * 20_000, rel=1e-3)
    assert step.limited_by.startswith("max_step_pu at bus end")


def test_a_power_factor_and_a_curve_are_those_of_a_real_unit():
    net, curve = small(), "1 0 | 1.08 -0.3"
    for options, cells in (
        ({"power_factor": -0.96}, lambda kw: {"q_kvar": -kw * 0.28 / 0.96}),
        ({"volt_var": curve}, lambda kw: {"volt_var": curve, "kva": kw}),
    ):
        site = pdist.hosting_capacity(net, buses="end", v_max=1.05, **options).iloc[0]
        for share in (1, 1.001):
            flow = pdist.power_flow(with_unit(net, site, share * site.kw, **cells(share * site.kw)))
            assert (flow.service_voltages.vm_pu.max() <= 1.05) == (share == 1)


def test_a_limit_that_is_broken_already_counts_only_where_it_gets_worse():
    net = small().update("lines", "l2", rating_a=30)
    generation, load = (
        pdist.hosting_capacity(net, kind, buses="end").iloc[0] for kind in ("generation", "load")
    )
    assert load.kw == 0 and load.limited_by == "rating at line l2, phase a, which is broken already"
    after = pdist.power_flow(with_unit(net, generation, generation.kw)).flows.query("name == 'l2'")
    assert after.i_a.max() == pytest.approx(30, rel=2e-3)


def test_the_worst_step_is_named_on_threads_and_on_a_cluster():
    from distributed import Client

    net, loads = pdist.load("ieee123"), [0.9, 0.3, 0.6]
    each = np.array([pdist.hosting_capacity(net.scale(loads=x), threads=1).kw for x in loads])
    table = pdist.hosting_capacity(net, profiles={"load": loads}, threads=2)
    assert table.kw.tolist() == pytest.approx(each.min(axis=0).tolist(), rel=1e-3, abs=0.01)
    assert each[table.step, table.index].tolist() == pytest.approx(
        table.kw.tolist(), rel=1e-3, abs=0.01
    )
    with Client(
        processes=False, n_workers=1, dashboard_address=None, protocol="inproc://"
    ) as client:
        far = pdist.hosting_capacity(net, profiles={"load": loads}, threads=2, scheduler=client)
    assert far.equals(table)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"kind": "solar"}, "unknown kind"),
        ({"buses": ["nowhere"]}, "unknown bus"),
        ({"power_factor": 90}, "from -1 to 1"),
        ({"volt_var": "1 0"}, "needs points"),
        ({"volt_var": "1 0 | 1.1 -1", "kind": "load"}, "for generation"),
        ({"max_step_pu": 3}, "per unit"),
        ({"controls": "taps"}, "unknown option"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(pdist.InputError, match=cause):
        pdist.hosting_capacity(small(), **options)


def customers(four_wires):
    """Roofs of two sizes, a battery and a car."""
    if not four_wires:
        net = small().update("lines", "l1", rating_a=160)
        places, kw = {"neutral": "g", "bus": "end"}, 900
    else:
        net = street().remove("generators").update("buses", vn_max_pu=0.07)
        places, kw = {"neutral": "n", "bus": "far"}, 20
    roofs = [
        {"name": f"pv{i}", "phases": phase, "p_max_kw": kw * (1 + i % 2)}
        for i, phase in enumerate("aabc")
    ]
    net = net.add("generators", roofs, **places)
    net = net.add("storage", name="battery", phases="b", p_max_kw=kw, kwh=kw, **places)
    return net.add("flexible_loads", name="car", phases="c", p_max_kw=kw, kwh=1, **places)


def holds_at_every_corner(net, table, share=1.0):
    places = [
        frame[["bus", "phases", "neutral"]]
        for frame in (net.generators, net.storage, net.flexible_loads)
    ]
    plain = net.remove("generators").remove("storage").remove("flexible_loads")
    for frame in places:
        plain = plain.add("generators", frame)
    corners = np.array(list(product(*zip(table.export_kw, -table.import_kw)))) * share
    values = {f"generator_kw:{name}": column for name, column in zip(table["name"], corners.T)}
    return pdist.power_flow(plain, profiles=values).check.holds


@pytest.mark.parametrize("four_wires", [False, True])
def test_envelopes_hold_at_every_corner_and_cannot_all_grow(four_wires):
    net, totals = customers(four_wires), {}
    for fairness in ("equal", "proportional", "total"):
        table = pdist.envelopes(net, fairness)
        assert table.check.holds and 0 <= table.check.margin < 1e-4
        assert holds_at_every_corner(net, table) and not holds_at_every_corner(net, table, 1.005)
        totals[fairness] = table.export_kw.sum() + table.import_kw.sum()
        ratio = table.export_kw[1] / table.export_kw[0]
        assert fairness == "total" or ratio == pytest.approx(1 if fairness == "equal" else 2)
        assert table.export_kw.iloc[-1] == 0 == table.import_kw[0]
    assert max(totals.values()) == totals["total"]


def test_the_usual_method_is_unsafe_on_the_european_feeder_and_its_check_says_so():
    net, limits = (
        with_pv(pdist.load("european-lv"), 1, p_max_kw=10),
        {"v_min": 0.8, "ratings": False},
    )
    usual, safe = (
        pdist.envelopes(net, robust=robust, v_max=1.1, **limits) for robust in (False, True)
    )
    assert (usual.export_kw.max(), safe.export_kw.max()) == pytest.approx((3.614, 2.347), abs=1e-3)
    assert safe.check.holds and not usual.check.holds
    worst = [usual.export_kw[0] * (name in usual.check.worst_corner) for name in usual["name"]]
    highest = pdist.batch_power_flow(net, generator_kw=[worst]).vm_pu.max()
    assert (
        highest == pytest.approx(usual.check.violations.value[0]) == pytest.approx(1.135, abs=1e-3)
    )


def test_envelopes_over_a_day_are_those_of_each_step_and_are_plotted_and_saved(command, tmp_path):
    net, loads = customers(four_wires=True), [0.2, 1, 0.6]
    day = pdist.envelopes(net, profiles={"load": loads})
    for step, load in enumerate(loads):
        alone = pdist.envelopes(net.scale(loads=load)).export_kw
        assert day[day.step == step].export_kw.tolist() == pytest.approx(alone.tolist(), rel=1e-3)
    exports = pdist.plots.envelope(day, "battery").patches[0].get_data().values
    assert exports.tolist() == day.query("name == 'battery'").export_kw.tolist()
    pyplot.close()
    net.save(tmp_path / "case")
    status, printed = command(
        "envelopes", tmp_path / "case", "--no-robust", "--out", tmp_path / "out"
    )
    assert (
        status == 0
        and "limits are broken" in printed
        and (tmp_path / "out" / "envelopes.png").exists()
    )


def test_centre_tap_legs_take_the_colour_of_their_primary_and_a_plot_names_its_step():
    flow = pdist.power_flow(centre_tapped(), profiles={"hour": [0, 18], "load": [1, 0.5]})
    ax = pdist.plots.voltage_profile(flow, step=1)
    dots = {line.get_label(): len(line.get_xdata()) for line in ax.lines}
    assert (dots["a"], dots["b"], dots["c"]) == (3, 3, 5)
    for title in (ax.get_title("left"), pdist.plots.feeder_map(flow, step=1).get_title("left")):
        assert title.endswith("step 1, at hour 18")
    pyplot.close("all")


def test_a_steep_curve_is_no_collapse():
    curve = "0.99 0.44 | 1.01 -0.44"
    site = pdist.hosting_capacity(small(), buses={"end"}, volt_var=curve).iloc[0]
    flow = pdist.power_flow(with_unit(small(), site, site.kw, volt_var=curve, kva=site.kw))
    assert site.limited_by.startswith("v_min") and flow.check.holds
    assert flow.service_voltages.vm_pu.min() == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("fairness", ["equal", "total"])
def test_envelopes_reach_a_limit_even_from_sizes_at_which_the_voltage_collapses(fairness):
    net = street().add(
        "storage", name="b", bus="far", phases="b", neutral="n", p_max_kw=200, kwh=10
    )
    net = net.add(
        "flexible_loads", name="car", bus="near", phases="c", neutral="n", p_max_kw=22, kwh=1
    )
    table = pdist.envelopes(net, fairness, vn_max=0.03)
    assert 0 <= table.check.margin < 1e-4 and table.export_kw.sum() + table.import_kw.sum() > 2.7


def test_a_box_settles_where_the_slope_in_its_middle_hides_a_broken_limit():
    def read(outputs):  # at its limit when idle; it dips, and is back there at 0.3 ** (1 / 7)
        return 1 + 0.01 * (outputs**8 - 0.3 * outputs) + 0j

    sizes = np.array([1.0, 0.0])
    search = Box(read, lambda idle: Band(np.zeros(1), np.array([1 + 5e-7])), sizes)
    box, tried = search.search(partial(total, sizes=sizes), robust=True, start=None)
    assert abs(tried.readings).max() <= 1 + 5e-7
    assert box[0] == pytest.approx(0.3 ** (1 / 7), abs=1e-3)
