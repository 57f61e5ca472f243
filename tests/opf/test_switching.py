"""Reconfiguration and restoration, against enumeration."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import MASTER, distance, in_opendss, plate, solve_by, written
from scipy.cluster.hierarchy import DisjointSet

import pyomo_dist as pdist
from pyomo_dist.opf.switching import search, states

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
every_way = pytest.mark.parametrize("way", ["ac-d-e", "lindist3flow", "refine"])
WIRE = {"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.4}


def loops(net):
    """How many conductors close a loop, through the sources too."""
    joined, count = DisjointSet(["grid"]), 0
    ends = [(("grid"), (row.bus, p)) for row in net.sources.itertuples() for p in row.phases]
    for table in (net.lines, net.switches.query("closed")):
        ends += [
            ((row.from_bus, p), (row.to_bus, p)) for row in table.itertuples() for p in row.phases
        ]
    for one, other in ends:
        joined.add(one), joined.add(other)
        count += not joined.merge(one, other)
    return count


def grid(seed, size=7, ties=3):
    """A random tree with two sources, unbalanced loads, and some ties that are open."""
    draws = np.random.default_rng(seed)
    pairs = [(draws.integers(k), k) for k in range(2, size)]
    others = [pair for pair in combinations(range(size), 2) if pair not in pairs and pair[1] > 1]
    pairs += [others[k] for k in draws.choice(len(others), ties, replace=False)]
    switches = [
        {"name": f"s{k}", "from_bus": f"b{a}", "to_bus": f"b{b}", "closed": k < size - 2}
        | {"r_ohm": draws.uniform(0.5, 3), "x_ohm": draws.uniform(0.5, 3)}
        for k, (a, b) in enumerate(pairs)
    ]
    loads = [
        {"name": f"b{k}{phase}", "bus": f"b{k}", "phases": phase, "p_kw": draws.uniform(20, 300)}
        for k in range(2, size)
        for phase in "abc"
    ]
    sources = [{"name": f"g{k}", "bus": f"b{k}", "kv": 11} for k in (0, 1)]
    return pdist.Network(sources=sources, switches=switches, loads=loads)


def radial_flows(net, names, may_go_dead=False):
    for closed in product([False, True], repeat=len(names)):
        trial = net.copy()
        trial.switches.loc[names, "closed"] = closed
        if not loops(trial):
            flow = pdist.power_flow(trial)
            if may_go_dead or flow.shed.empty:
                yield flow


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("enumerates", [True, False])
def test_the_least_losses_with_two_sources(seed, enumerates, monkeypatch):
    net = grid(seed, size=6, ties=2)
    best = min(flow.losses_kw for flow in radial_flows(net, list(net.switches.index)))
    if not enumerates:
        monkeypatch.setattr(states, "MOST_STATES", 0)
    plan = pdist.solve(net, "ac-d-e", "losses", controls="switches", time_limit=10)
    assert plan.objective == pytest.approx(best) and not loops(plan.as_network())
    assert plan.status == ("optimal" if enumerates else "feasible")
    assert enumerates or 0.8 * best < plan.bound <= best


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("enumerates", [True, False])
def test_restoration_serves_the_most_that_the_limits_allow(seed, enumerates, monkeypatch):
    net = grid(seed, size=6, ties=2).update("switches", rating_a=55)
    net = net.update("switches", "s0", closed=False, operable=False)
    flows = radial_flows(net, list(net.switches.index[1:]), may_go_dead=True)
    least = min(flow.shed.p_kw.sum() for flow in flows if flow.check.holds)
    if not enumerates:
        monkeypatch.setattr(states, "MOST_STATES", 0)
    plan = pdist.solve(net, "ac-d-e", "shedding", controls="switches", time_limit=10)
    assert least > 0 and plan.objective == pytest.approx(least) and plan.check.holds
    assert plan.shed.p_kw.sum() == pytest.approx(least)
    for name, action in plan.switching.to_numpy():
        net = net.update("switches", name, closed=action == "close")
        assert not loops(net)
    assert net.switches.closed.equals(plan.as_network().switches.closed)


def test_ieee123_against_every_pair_of_a_tie_and_a_switch():
    """Its other tie has one phase, so it can feed no section that has three."""
    net = pdist.load("ieee123")
    whole = len(pdist.power_flow(net).voltages)
    losses = [pdist.power_flow(net).losses_kw]
    for name in net.switches.query("closed").index:
        flow = pdist.power_flow(
            net.update("switches", "tie300", closed=True).update("switches", name, closed=False)
        )
        losses += [flow.losses_kw] * (len(flow.voltages) == whole and flow.check.holds)
    plan = pdist.solve(net, "lindist3flow", "losses", controls="switches", refine=True)
    assert plan.status == "optimal" and plan.objective == pytest.approx(min(losses))
    assert distance(plan, in_opendss(plan.as_network())) < 1e-6


def test_single_phase_switches_each_take_their_best_source():
    switches = [
        {"name": side + phase, "from_bus": side, "to_bus": "town", "phases": phase}
        | {"r_ohm": 1 if (side == "east") == (phase == "b") else 4, "closed": side == "west"}
        for side in ("west", "east")
        for phase in "abc"
    ]
    net = pdist.Network(
        sources=[{"name": side, "bus": side, "kv": 11} for side in ("west", "east")],
        switches=switches,
        loads=[{"name": "town", "bus": "town", "p_kw": 900}],
    )
    plan = pdist.solve(net, "ac-d-e", "losses", controls="switches")
    assert plan.switching.to_numpy().tolist() == [["westb", "open"], ["eastb", "close"]]


def test_a_mesh_is_opened_and_a_result_holds_its_switches():
    net = grid(0, size=6, ties=2).update("switches", closed=True)
    plan = pdist.solve(net, "lindist3flow", "losses", controls="switches")
    assert set(plan.switching.action) == {"open"} and not loops(plan.as_network())
    assert pdist.solve(net, "ac-d-e", "losses", controls=plan).objective == pytest.approx(
        plan.check.objective
    )


def cut_off(table, **unit):
    """A village behind a failed switch, with a farm behind one more."""
    return pdist.Network(
        sources=[{"name": "grid", "bus": "sub", "kv": 11}],
        lines=[{"name": "lane", "from_bus": "hall", "to_bus": "village", **WIRE}],
        switches=[
            {
                "name": "failed",
                "from_bus": "sub",
                "to_bus": "hall",
                "closed": False,
                "operable": False,
            },
            {"name": "spur", "from_bus": "village", "to_bus": "farm"},
        ],
        loads=[
            {"name": "town", "bus": "sub", "p_kw": 10},
            {"name": "village", "bus": "village", "p_kw": 90, "q_kvar": 30},
            {"name": "farm", "bus": "farm", "p_kw": 60},
        ],
        **{table: [{"name": "unit", "bus": "hall", "grid_forming": True} | unit]},
    )


@every_way
@pytest.mark.parametrize("kva, lost_kw", [(200, 0), (120, 60), (50, 150)])
def test_a_generator_carries_what_its_kva_allows(way, kva, lost_kw):
    plan = solve_by(way, cut_off("generators", kva=kva), "shedding", controls="switches")
    assert plan.objective == pytest.approx(lost_kw, abs=1e-4) and plan.check.holds
    again = pdist.power_flow(plan.as_network())
    assert again.import_kw == pytest.approx(10) == plan.import_kw
    assert again.dispatch.p_kw.sum() == pytest.approx(150 - lost_kw, abs=0.2)


@every_way
def test_a_battery_carries_an_island_as_long_as_its_energy_lasts(way):
    net = cut_off(
        "storage", p_max_kw=300, kwh=400, soc=0.5, discharge_efficiency=1, connection="delta"
    )
    day = {"hour": [0, 1], "load": [1, 1]}
    whole = solve_by(way, net, "shedding", controls="switches", profiles=day)
    assert whole.objective == pytest.approx(120) and list(whole.shed.name) == ["farm"] * 2
    partly = solve_by(way, net, "shedding", controls="loads", profiles=day)
    assert partly.objective == pytest.approx(100, abs=0.2)
    assert list(partly.check.violations.limit) == ["soc_min"] * (way == "lindist3flow")


def test_a_power_flow_reports_an_island_that_is_too_heavy():
    flow = pdist.power_flow(cut_off("generators", kva=120))
    assert set(flow.check.violations.limit) == {"kva", "p_max"}
    assert flow.losses_kw == pytest.approx(0.5 * (150**2 + 30**2) / 121_000, rel=0.01)


def test_a_batch_switches_for_each_scenario():
    net = cut_off("generators", kva=200)
    batch = pdist.batch_solve(
        net, "lindist3flow", "shedding", controls="switches", load_scale=[1, 2]
    )
    assert batch.table.shed_kw.tolist() == pytest.approx([0, 120])
    assert batch.table.switching.tolist() == ["", "open spur"]
    assert np.isnan(batch.vm_pu).sum(axis=1).tolist() == [0, 3]
    assert batch.table.import_kw.tolist() == pytest.approx([10, 20])


@pytest.mark.parametrize("opening", ["open line.tie 1", "line.tie.enabled=no"])
def test_an_import_keeps_what_is_dead_for_a_plan_to_pick_up(opening, tmp_path, command):
    dead = """
    New Line.Tie bus1=cross bus2=far switch=yes
    New Transformer.Pole buses=[far home] kvs=[11 0.4] kvas=[300 300] xhl=4
    New Load.Home bus1=home kv=0.4 kw=100
    New PVSystem.Roof bus1=home kv=0.4 kva=50 pmpp=40
    """
    master = written(tmp_path, MASTER + dead + opening)
    plan = pdist.solve(pdist.load(master), "ac-d-e", "shedding + 0.01*import", controls="switches")
    assert plan.shed.empty and plan.dispatch.p_kw.sum() == pytest.approx(40, abs=0.01)
    status, printed = command("opf", master, "--objective", "shedding", "--controls", "switches")
    assert status == 0 and "switching: close Tie" in printed


def test_lines_become_switches_that_carry_the_same():
    net = pdist.load("ieee13")
    switchable = pdist.transforms.switchable_lines(net)
    assert switchable.lines.empty and len(switchable.switches) == len(net.lines) + 1
    assert distance(pdist.power_flow(switchable), in_opendss(net)) < 1e-6


def test_what_cannot_be_switched_is_refused():
    with pytest.raises(pdist.InputError, match="switchable_lines"):
        pdist.solve(pdist.load("ieee37"), controls="switches")
    with pytest.raises(pdist.InputError, match="no one model"):
        pdist.build(grid(0), controls="switches")


def test_a_tie_of_one_phase_does_not_feed_a_part_that_has_three():
    lost = pdist.load("ieee123").update("switches", ["Sw4", "tie300"], closed=False, operable=False)
    plan = pdist.solve(lost, "lindist3flow", "shedding", controls="switches")
    assert plan.switching.empty and plan.objective == pytest.approx(1425)
    lost = lost.add("generators", name="diesel", bus="67", kva=2500, grid_forming=True)
    assert pdist.solve(lost, "ac-d-e", "shedding", controls="switches").shed.empty


def with_depot(table, **device):
    spur = {"name": "spur", "from_bus": "site", "to_bus": "depot"}
    return plate(switches=[spur], **{table: [{"name": "unit", "bus": "depot", **device}]})


def test_a_search_gains_nothing_by_cutting_off_a_car_or_a_solar_plant():
    options = {"controls": "switches", "profiles": {"load": [1, 1]}}
    depot = with_depot("flexible_loads", p_max_kw=7, kwh=10, to_hour=2)
    plan = pdist.solve(depot, "lindist3flow", "cost + 9*shedding", **options)
    assert plan.switching.empty and plan.dispatch.p_kw.sum() == pytest.approx(-10)
    short = pdist.solve(
        depot.update("sources", p_max_kw=102), "lindist3flow", "shedding", **options
    )
    assert short.objective == pytest.approx(10) and "idle: flexible load unit" in str(short)
    solar = with_depot("generators", p_max_kw=500).update("sources", p_min_kw=0)
    plan = pdist.solve(solar, "lindist3flow", "curtailment + shedding", window_hours=1, **options)
    assert plan.switching.empty and plan.objective == pytest.approx(800)


def test_an_island_that_is_too_heavy_is_named_and_a_plan_holds_its_unit_off():
    net = cut_off("generators", kva=50)
    with pytest.raises(pdist.Infeasible, match="island of 'unit'"):
        pdist.solve(net)
    plan = pdist.solve(net, "ac-d-e", "shedding", controls="switches")
    assert pdist.solve(net, controls=plan).import_kw == pytest.approx(10)


def test_a_state_that_leaves_the_users_device_dead_is_passed_over():
    def heater(m):
        pdist.inject(m, "heater", bus="farm", p=-0.005)

    net = cut_off("generators", kva=120)
    plan = pdist.solve(net, "ac-d-e", "shedding", controls=["switches", "loads"], extend=heater)
    assert plan.switching.empty and plan.dispatch.query(
        "name == 'heater'"
    ).p_kw.sum() == pytest.approx(-5)


def test_a_tie_that_only_brings_a_spare_conductor_stays_open():
    spur = {"name": "spur", "from_bus": "site", "to_bus": "hill", "phases": "a", **WIRE}
    tie = {"name": "tie", "from_bus": "sub", "to_bus": "hill", "phases": "b", "closed": False}
    net = plate(switches=[tie]).add("lines", **spur)
    assert pdist.solve(net, "ac-d-e", "losses", controls="switches").switching.empty


def test_an_exchange_for_losses_tries_few_neighbours_and_leaves_none_that_is_better(monkeypatch):
    net = grid(0, size=24, ties=8)
    monkeypatch.setattr(search._Search, "_starts", lambda self: [])
    quick = pdist.solve(net, "ac-d-e", "losses", controls="switches")
    monkeypatch.setattr(search, "SAFETY", np.inf)
    thorough = pdist.solve(quick.as_network(), "ac-d-e", "losses", controls="switches")
    assert quick.objective == pytest.approx(thorough.objective)
    few, many = (
        int(one._solution.unproven.partition(" tried")[0].split()[-1]) for one in (quick, thorough)
    )
    assert 2 * few < many
