"""What is written for OpenDSS solves there to our voltages, and reads back the same."""

import numpy as np
import opendss_twin
import pandas as pd
import pytest
from helpers import distance, phasors, small, street, written
from random_feeders import RandomFeeder

import pyomo_dist as pdist
from pyomo_dist.cases.catalogue import cases

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
DAY = {"hour": [0, 1, 2, 3], "load": [0.4, 1.1, 0, 0.8], "generation": [0, 0.5, 1, 0.2]}


def assert_alike(net, folder, read_back=True):
    ours, master = pdist.power_flow(net), net.to_opendss(folder)
    theirs = opendss_twin.voltages(opendss_twin.solved([f'redirect "{master}"']))
    assert max(abs(theirs[node] - voltage) for node, voltage in phasors(ours).items()) < 1e-6
    if read_back:
        assert distance(pdist.power_flow(pdist.load(master)), phasors(ours)) < 1e-6
    return master


def assert_alike_over_time(result, master):
    """Runs over_time.dss a step at a time."""
    engine, found = opendss_twin.solved([f'redirect "{master}"']), []
    for line in master.with_name("over_time.dss").read_text().splitlines()[1:]:
        steps = int(line.split()[1].removeprefix("Number=")) if line.startswith("Solve") else 0
        for command in [line.replace(f"Number={steps}", "Number=1")] * max(steps, 1):
            engine.Text.Command = command
            found += [opendss_twin.voltages(engine)] * bool(steps)
    table = result.exact.voltages
    assert len(found) == table.step.nunique()
    theirs = [abs(found[row.step][row.bus.lower(), row.phase]) for row in table.itertuples()]
    assert theirs == pytest.approx(table.vm_pu.tolist(), abs=1e-6)


@pytest.mark.parametrize("case", cases())
def test_every_bundled_case(case, tmp_path):
    assert_alike(pdist.load(case), tmp_path, read_back=case in ("ieee13", "ieee37", "ieee123-pv"))


@pytest.mark.parametrize("seed", range(6))
def test_random_feeders(seed, tmp_path):
    net = pdist.load(written(tmp_path, "\n".join(RandomFeeder(seed).over_a_day())))
    master = assert_alike(net, tmp_path / "out")
    day = pdist.power_flow(net, profiles=net.profiles)
    assert_alike_over_time(day, master)
    again = pdist.load(master)
    voltages = pdist.power_flow(again, profiles=again.profiles).voltages
    both = day.voltages.merge(voltages, on=["step", "bus", "phase"])
    assert len(both) == len(day.voltages)
    assert both.vm_pu_x.tolist() == pytest.approx(both.vm_pu_y.tolist(), abs=1e-6)


UNIT = {"name": "unit", "bus": "end", "p_kw": 400}
MACHINE = {"model": "induction", "machine_ohm": "1 12 1.5 15 600"}
SPECIAL = {
    "unbalanced source": lambda net: net.update(
        "sources", vm_pu="1 1.02 0.99", x_ohm="2|1 2|0 1 3"
    ),
    "reverse source": lambda net: net.update("sources", va_deg="0 120 240", r_ohm=0.5),
    "volt-var": lambda net: net.add("generators", **UNIT, kva=500, volt_var="0.9 0.4 | 1.1 -0.4"),
    "held voltage": lambda net: net.add("generators", **UNIT, vm_pu=0.99),
    "storage": lambda net: net.add("storage", **UNIT, p_max_kw=500, kwh=1, soc=0),
    "machine": lambda net: net.add("loads", **UNIT, **MACHINE),
    "current": lambda net: net.add("loads", **UNIT, q_kvar=90, model="fixed-current", angle_deg=5),
    "open delta": lambda net: net.add("loads", **UNIT, connection="open-delta", model="current"),
    "steps": lambda net: net.add(
        "capacitors", name="c", bus="end", q_kvar=600, steps=3, steps_on=2
    ),
    "ideal switch": lambda net: net.add("switches", name="s", from_bus="end", to_bus="far"),
    "dead end": lambda net: net.add(
        "switches", name="s", from_bus="end", to_bus="far", closed=False
    ).add("loads", name="lost", bus="far", p_kw=5),
    "four wires": lambda net: street(),
}


@pytest.mark.parametrize("kind", SPECIAL)
def test_what_opendss_has_no_plain_element_for(kind, tmp_path):
    assert_alike(SPECIAL[kind](small()), tmp_path)


@pytest.mark.parametrize("hours", [[0, 0.25, 0.5, 0.75], [0, 1, 4, 4.5]])
def test_a_plan_over_time_with_storage_taps_and_capacitors(hours, tmp_path):
    net = pdist.load("ieee13").add(
        "storage", name="battery", bus="671", p_max_kw=300, kwh=900, equal_phases=False
    )
    net = net.add("generators", name="pv", bus="675", p_max_kw=900, kva=1000)
    day = pd.DataFrame(DAY | {"hour": hours, "price": [0.1, 0.4, 0.05, 0.3]})
    plan = pdist.solve(net, "ac-d-e", "cost", profiles=day, controls=["taps", "capacitors"])
    assert_alike_over_time(plan, plan.to_opendss(tmp_path))


def test_ratings_places_idle_storage_and_controls_come_back(tmp_path):
    net = pdist.load("ieee13").add("storage", name="battery", bus="671", p_max_kw=300, kwh=900)
    net = net.update("lines", rating_a=777).update("buses", x=3, y=4)
    control = {"set_point_v": 122, "band_v": 2, "pt_ratio": 20}
    regulators = net.transformers.regulated_winding.dropna().index
    net = net.update("transformers", regulators, **control)
    net = net.update("capacitors", control="voltage", on_setting=110, off_setting=119, pt_ratio=20)
    again = pdist.load(assert_alike(net, tmp_path))
    assert set(again.lines.rating_a) == {777} and set(again.buses.x) == {3}
    assert again.storage.kwh.tolist() == [900]
    ours, theirs = (pdist.power_flow(one, local_controls=True) for one in (net, again))
    assert distance(theirs, phasors(ours)) < 1e-6


@pytest.mark.parametrize("name", ["a b.1", "x\nExport voltages", "é=(1)", "// c", "!", "m" * 300])
def test_no_name_becomes_a_command(name, tmp_path):
    net = small().add("switches", name=name, from_bus="end", to_bus=name)
    net = net.add("loads", [{"name": name}, {"name": "a_b_1"}], bus=name, p_kw=70)
    net.name = name
    with pytest.warns(pdist.CaseWarning, match="renamed"):
        master = net.to_opendss(tmp_path)
    assert name in " ".join(pd.read_csv(tmp_path / "export_report.csv").element)
    verbs = {line.split()[0] for line in master.read_text().splitlines()}
    assert verbs == {"Clear", "Set", "New", "Edit", "MakeBusList", "SetkVBase", "Solve"}
    losses = pdist.power_flow(pdist.load(master)).losses_kw
    assert losses == pytest.approx(pdist.power_flow(net).losses_kw, rel=1e-6)


def test_only_our_own_unchanged_files_are_replaced(tmp_path):
    master = small().to_opendss(tmp_path)
    small().scale(loads=2).to_opendss(tmp_path)
    master.write_text("! mine")
    with pytest.raises(pdist.InputError, match=r"master\.dss"):
        small().to_opendss(tmp_path)
    assert master.read_text() == "! mine"


def test_a_matrix_that_opendss_cannot_hold_is_refused(tmp_path):
    net = small().update("lines", "l1", x_ohm_per_km=np.triu(np.ones((3, 3))))
    with pytest.raises(pdist.Unsupported, match="line l1"):
        net.to_opendss(tmp_path / "out")
    assert not (tmp_path / "out").exists()
