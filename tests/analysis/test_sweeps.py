"""Comparisons over scenarios, what a study drew, the user's variables, and scaled lines."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import plate, small, solve_by, with_pv, written

import pyomo_dist as pdist

FIGURES = ["objective", "exact_objective", "gap", "max_vm_error_pu"]
LEVELS = [0.4, 1.0]


@pytest.fixture(scope="module")
def sunny():
    return with_pv(small(), 1, p_max_kw=300, kva=350)


@pytest.fixture(scope="module")
def sweep(sunny):
    return pdist.batch_compare(sunny, ["lindist3flow", "phasor"], load_scale=LEVELS)


def test_a_sweep_has_each_comparison(sunny, sweep):
    for level, rows in sweep.groupby("load_scale"):
        alone = pdist.compare(sunny.scale(loads=level), ["lindist3flow", "phasor"]).table
        assert rows.formulation.tolist() == alone.index.tolist()
        assert rows[FIGURES].to_numpy() == pytest.approx(alone[FIGURES].to_numpy(), abs=1e-3)


def test_it_is_plotted_against_an_input(sweep):
    line = pdist.plots.sweep(sweep, "load_scale", "gap").lines[0]
    assert list(line.get_xdata()) == LEVELS
    assert list(line.get_ydata()) == sweep.gap[sweep.formulation == line.get_label()].tolist()
    with pytest.raises(pdist.InputError, match="load_scale"):
        pdist.plots.sweep(sweep, "load_scales")


def test_a_study_writes_the_same_table(sunny, sweep, tmp_path):
    sunny.save(tmp_path / "case")
    text = (
        'case = "case"\nformulations = ["lindist3flow", "phasor"]\n[opf]\nobjective = "import"\n'
        f'[scenarios.grid]\nload_scale = {LEVELS}\n[output]\ntables = ["comparison"]\nchunk = 1'
    )
    table = pd.read_parquet(pdist.run_batch(written(tmp_path, text, "s.toml")) / "comparison")
    columns = ["scenario", "load_scale", *FIGURES]
    assert table[columns].to_numpy() == pytest.approx(sweep[columns].to_numpy(), abs=1e-3)


def test_what_a_study_drew_is_a_table_of_scenarios(tmp_path):
    drawn = (
        'case = "ieee13"\n[scenarios.random]\ncount = 5\nload_kw = { uniform = [20, 90] }\n'
        'source_vm_pu = { normal = [1, 0.01] }\n[output]\ntables = ["inputs"]\nchunk = 2'
    )
    again = 'case = "ieee13"\n[scenarios]\ntable = "drawn-results/inputs"'
    first, second = (
        pd.read_parquet(pdist.run_batch(written(tmp_path, text, name)) / "summary")
        for text, name in [(drawn, "drawn.toml"), (again, "again.toml")]
    )
    assert first.import_kw.nunique() == 5
    assert second.import_kw.tolist() == pytest.approx(first.import_kw.tolist())


def heater(m):
    m.heat = pyo.Var(m.STEPS, bounds=(0.05, 0.4))
    m.rating = pyo.Var(["kettle"], bounds=(2, 2))
    m.fits = pyo.Constraint(m.STEPS, rule=lambda m, t: m.heat[t] <= m.rating["kettle"])
    pdist.inject(m, "heater", bus="site", p={t: -m.heat[t] for t in m.STEPS})


@pytest.mark.parametrize("way", ["phasor", "ac-d-e", "refine"])
def test_the_variables_of_ones_own_are_saved_with_the_result(way, tmp_path):
    result = solve_by(way, plate(), extend=heater, profiles={"load": [1, 0.5]})
    table = result.variables
    assert table["name"].tolist() == ["heat", "heat", "rating"]
    assert table.value.tolist() == pytest.approx([0.05, 0.05, 2], abs=1e-6)
    assert table.step.tolist() == [0, 1, pd.NA] and table.key.iloc[-1] == "kettle"
    result.save(tmp_path / "plan")
    pd.testing.assert_frame_equal(pdist.load_result(tmp_path / "plan").variables, table)


def test_scaled_impedances_are_those_of_a_longer_line():
    scaled = pdist.transforms.scaled_impedances(small(), 2, "l2")
    longer = small().update("lines", "l2", length_km=10)
    assert pdist.power_flow(scaled).losses_kw == pytest.approx(pdist.power_flow(longer).losses_kw)
    for factor, names in [(0, None), ("half", None), (2, "l3")]:
        with pytest.raises(pdist.InputError, match=r"factor|l3"):
            pdist.transforms.scaled_impedances(small(), factor, names)
