"""State estimation, against known truths, its own statistics, and power-grid-model's estimator."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import small, street

import pyomo_dist as pdist

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
SD = {"vm_pu": 0.002, "va_deg": 0.05, "p_kw": 5.0, "q_kvar": 5.0}
COLUMNS = {"vm_sd_pu": 0.002, "va_sd_deg": 0.05, "p_sd_kw": 5.0, "q_sd_kvar": 5.0}


def perfect(net):
    """Readings everywhere but at the source, whose voltage is then the case's."""
    table = pdist.online.measure(pdist.power_flow(net))
    return table[~table.bus.isin(net.sources.bus)].assign(**COLUMNS).reset_index(drop=True)


def noisy(table, draw):
    return table.assign(**{x: table[x] + draw.normal(0, sd, len(table)) for x, sd in SD.items()})


@pytest.mark.parametrize("name", ["small", "street", "ieee13", "ieee37"])
def test_perfect_readings_give_the_true_state(name):
    net = {"small": small, "street": street}.get(name, lambda: pdist.load(name))()
    true = net.scale(loads=0.7)
    state = pdist.estimate(net, perfect(true))
    assert state.voltages.vm_pu.tolist() == pytest.approx(
        pdist.power_flow(true).voltages.vm_pu, abs=1e-6
    )
    assert state.summary()["chi_squared"]["value"] < 1e-3 and state.status == "converged"
    assert pdist.power_flow(state.as_network()).import_kw == pytest.approx(
        state.import_kw, rel=1e-6
    )


def test_a_meter_on_four_wires_reads_to_its_neutral():
    true = pdist.power_flow(street().scale(loads=1.5))
    homes = true.loads.assign(bus=street().loads.bus.to_numpy())[["bus", "phase", "p_kw", "q_kvar"]]
    table = homes.merge(true.service_voltages[["bus", "phase", "vm_pu"]])
    state = pdist.estimate(street(), table.assign(vm_sd_pu=1e-3, p_sd_kw=0.1, q_sd_kvar=0.1))
    assert (true.service_voltages.vm_pu - state.service_voltages.vm_pu).abs().max() < 1e-6
    assert state.residuals.normalised.abs().max() < 1e-3


def test_the_deviations_and_the_test_agree_with_repeated_noise():
    draw, table = np.random.default_rng(0), perfect(small())
    times = [noisy(table, draw).assign(time=hour) for hour in range(150)]
    states = pdist.estimate(small(), pd.concat(times))
    at_end = states.voltages.query("bus == 'end'").groupby("phase")
    assert at_end.vm_pu.std().tolist() == pytest.approx(at_end.vm_sd_pu.mean().tolist(), rel=0.2)
    assert states.residuals.normalised.std() == pytest.approx(1, abs=0.05)
    test = states.summary()["chi_squared"]
    assert test["passes"] and test["value"] == pytest.approx(test["degrees_of_freedom"], rel=0.1)


def test_a_bad_meter_is_named_and_fails_the_test():
    table = perfect(small())
    table.loc[(table.bus == "end") & (table.phase == "b"), "vm_pu"] += 0.03
    with pytest.warns(pdist.CaseWarning, match="likely bad: vm_pu at bus end, phase b"):
        state = pdist.estimate(small(), table)
    assert state.summary()["chi_squared"]["passes"] is False


def test_it_says_where_the_state_is_not_observable():
    table = perfect(small()).query("bus == 'end' and phase == 'a'")[
        ["bus", "phase", "p_kw", "q_kvar"]
    ]
    with pytest.warns(pdist.CaseWarning, match=r"not observable .* at mid\.ab, mid\.bc, mid\.ca;"):
        state = pdist.estimate(small(), table.assign(p_sd_kw=1, q_sd_kvar=1))
    assert state.residuals.normalised.isna().all()  # both are critical
    assert "no reading is redundant" in str(state)


def test_flows_and_a_source_voltage_that_differs_from_the_case():
    true = pdist.power_flow(small().scale(loads=1.2).update("sources", "grid", vm_pu=1.03))
    flows = true.flows.query("end == 1").rename(columns={"name": "branch"})
    table = pd.concat([flows[["branch", "bus", "phase", "p_kw", "q_kvar"]], true.voltages.head(3)])
    state = pdist.estimate(small(), table.assign(**{**COLUMNS, "p_sd_kw": 0.1, "q_sd_kvar": 0.1}))
    assert (state.voltages.vm_pu - true.voltages.vm_pu).abs().max() < 1e-5
    assert pdist.power_flow(state.as_network()).voltages.vm_pu[0] == pytest.approx(1.03, abs=1e-5)


def test_a_meter_of_all_three_phases_reads_their_sum():
    table = pd.DataFrame({"bus": ["mid"], "phase": "abc", "p_kw": 1500, "p_sd_kw": 0.1})
    loads = pdist.estimate(small(), table).loads
    assert loads.query("name == 'mill'").p_kw.tolist() == pytest.approx([500] * 3, abs=0.1)


def test_a_linear_estimate_is_checked_and_an_opf_starts_from_it():
    state = pdist.estimate(small(), perfect(small().scale(loads=0.5)), "phasor")
    assert 0 < state.check.max_vm_error_pu < 1e-3
    assert pdist.solve(state.as_network()).import_kw == pytest.approx(
        state.check.import_kw, rel=1e-6
    )
    with pytest.raises(pdist.Unsupported, match="va_deg needs voltage angles"):
        pdist.estimate(small(), perfect(small()), "lindist3flow")


def test_the_command_reads_a_file_of_times_and_its_result_opens_again(command, tmp_path):
    small().save(tmp_path / "case")
    times = {"2026-03-01 12:00": 0.5, "2026-03-01 12:30": 1.0}
    parts = [perfect(small().scale(loads=x)).assign(time=time) for time, x in times.items()]
    pd.concat(parts).to_csv(tmp_path / "meters.csv", index=False)
    status, printed = command(
        "estimate", tmp_path / "case", tmp_path / "meters.csv", "--out", tmp_path / "out"
    )
    assert status == 0 and "chi-squared test passes" in printed
    opened = pdist.load_result(tmp_path / "out")
    assert opened.totals.load_kw.tolist() == pytest.approx([750, 1500], abs=0.01)
    assert opened.totals.time.tolist() == [pd.Timestamp(time) for time in times]
    assert opened.voltages.vm_sd_pu.max() > 0 and set(opened.residuals.step) == {0, 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": "edn"}, "unknown bus 'edn'"),
        ({"phase": "n"}, "has abc, and not 'n'"),
        ({"vm_sd_pu": 0}, "needs its standard deviation"),
        ({"vm_pu": 7200}, "is it in volts"),
        ({"volts": 1}, "unknown column 'volts'"),
        ({"branch": "l1", "p_kw": 1, "p_sd_kw": 1}, "at bus 'end', unknown branch 'l1'"),
        ({"vm_pu": np.nan}, "have no values"),
    ],
)
def test_a_wrong_table_is_refused_by_its_cause(change, message):
    row = {"bus": "end", "phase": "a", "vm_pu": 1, "vm_sd_pu": 0.01}
    with pytest.raises(pdist.InputError, match=message):
        pdist.estimate(small(), pd.DataFrame([row | change]))


def test_power_grid_model_finds_the_same_state():
    """Its voltages at the source are unknowns, so very precise sensors hold them there."""
    pgm = pytest.importorskip("power_grid_model")
    buses, z1, z0 = ["head", "one", "two", "three"], 0.03 + 0.01j, 0.09 + 0.04j
    ohm = z1 * np.eye(3) + (z0 - z1) / 3
    span = {"r_ohm_per_km": ohm.real, "x_ohm_per_km": ohm.imag}
    net = pdist.Network(
        sources=[{"name": "grid", "bus": "head", "kv": 0.4}],
        lines=[{"name": b, "from_bus": a, "to_bus": b, **span} for a, b in pairwise(buses)],
        loads=[{"name": bus, "bus": bus, "p_kw": 15, "q_kvar": 4} for bus in buses[1:]],
    )
    draw, table = np.random.default_rng(1), perfect(net).drop(columns="va_deg")
    table = table.assign(p_sd_kw=0.5, q_sd_kvar=0.5, vm_pu=table.vm_pu + draw.normal(0, 0.002, 9))
    table[["p_kw", "q_kvar"]] += draw.normal(0, 0.5, (9, 2))

    def rows(kind, first, count, **columns):
        array = pgm.initialize_array("input", kind, count)
        for name, values in (columns | {"id": first + np.arange(count)}).items():
            array[name] = values
        return array

    volts, by_bus = (
        400 / 3**0.5,
        {x: table[x].to_numpy().reshape(3, 3) for x in ("vm_pu", "p_kw", "q_kvar")},
    )
    series = {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag}
    series |= dict.fromkeys(("c1", "c0", "tan1", "tan0"), 0) | {"from_status": 1, "to_status": 1}
    model = pgm.PowerGridModel(
        {
            "node": rows("node", 0, 4, u_rated=400),
            "line": rows("line", 10, 3, from_node=[0, 1, 2], to_node=[1, 2, 3], **series),
            "source": rows("source", 20, 1, node=0, status=1, u_ref=1),
            "asym_load": rows("asym_load", 30, 3, node=[1, 2, 3], status=1, type=0),
            "asym_voltage_sensor": rows(
                "asym_voltage_sensor",
                40,
                4,
                measured_object=range(4),
                u_sigma=volts * np.array([1e-6, 0.002, 0.002, 0.002]),
                u_measured=volts * np.vstack([np.ones(3), by_bus["vm_pu"]]),
                u_angle_measured=np.vstack([np.radians([0, -120, 120]), np.full((3, 3), np.nan)]),
            ),
            "asym_power_sensor": rows(
                "asym_power_sensor",
                50,
                3,
                measured_object=[30, 31, 32],
                measured_terminal_type=pgm.MeasuredTerminalType.load,
                p_measured=1000 * by_bus["p_kw"],
                q_measured=1000 * by_bus["q_kvar"],
                p_sigma=500,
                q_sigma=500,
            ),
        }
    )
    found = model.calculate_state_estimation(symmetric=False, calculation_method="newton_raphson")
    ours = pdist.estimate(net, table).voltages.vm_pu
    assert ours.tolist() == pytest.approx(found["node"]["u_pu"].ravel(), abs=1e-6)
