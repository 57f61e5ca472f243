"""What a release wrote still opens, and programs written against it still run."""

import inspect
import json
import shutil
from functools import reduce

import pandas as pd
import pytest
import typer
from helpers import ROOT, small

import pyomo_dist as pdist
from pyomo_dist.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
STORED = ROOT / "tests" / "stored"
INTERFACE = json.loads((STORED / "interface1.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_public_names_keep_their_arguments():
    """Each is written as 'name=default', after a * if it could be given by keyword alone."""
    for name, arguments in INTERFACE["names"].items():
        found = reduce(getattr, name.split("."), pdist)
        now = dict(inspect.signature(found).parameters) if arguments else {}
        now.pop("self", None)
        for place, argument in enumerate(arguments):
            key, has_default, default = argument.removeprefix("*").partition("=")
            assert argument[0] == "*" or list(now).index(key) == place, (name, key)
            assert not has_default or default in ("...", repr(now[key].default)), (name, key)
        added = set(now) - {argument.strip("*").partition("=")[0] for argument in arguments}
        for one in map(now.get, added):
            assert one.default is not one.empty or "VAR" in one.kind.name, (name, one)


def test_commands_keep_their_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in INTERFACE["commands"].items():
        now = {flag for one in commands[name].params for flag in one.opts + one.secondary_opts}
        assert set(flags) <= now, name


def test_a_result_of_format_1_opens():
    result = pdist.load_result(STORED / "result1")
    assert (result.status, result.formulation, result.check.holds) == (
        "optimal",
        "lindist3flow",
        True,
    )
    assert result.voltages.bus.unique().tolist() == ["sub", "007"]
    assert result.totals.import_kw.tolist() == pytest.approx([150, 780])
    assert "lane: lindist3flow" in str(result)
    with pytest.raises(pdist.InputError, match=r"does not hold .* solve again"):
        pdist.plots.voltage_profile(result)


def test_a_comparison_of_format_1_opens():
    comparison = pdist.load_result(STORED / "comparison1")
    assert comparison["phasor"].dispatch.p_kw.sum() == pytest.approx(300)
    assert comparison.table.objective["phasor"] == pytest.approx(600)
    assert "gap %" in str(comparison)


@pytest.mark.parametrize("folder", ["result1", "comparison1"])
def test_results_of_format_1_are_replaced(folder, stored):
    pdist.power_flow(small()).save(stored / folder)
    assert pdist.load_result(stored / folder).status == "converged"
    assert not {"prices.csv", "comparison.csv"} & {
        file.name for file in (stored / folder).iterdir()
    }


def test_a_case_of_format_1_is_replaced_and_stays_in_format_1(stored):
    before = {file.name: file.read_bytes() for file in (stored / "format1").iterdir()}
    pdist.load(STORED / "format1").save(stored / "format1")
    assert before == {name: (stored / "format1" / name).read_bytes() for name in before}
    small().save(stored / "format1")
    assert pdist.load(stored / "format1").storage.empty


def test_a_case_of_format_2_opens():
    net = pdist.load(STORED / "format2")
    result = pdist.power_flow(net, profiles="case", local_controls=True)
    assert net.loads.loc["motor", "Remarks"] == "rewound in May"
    assert result.totals.time.tolist() == [pd.Timedelta(hours=hours) for hours in (6, 7)]
    assert result.loads.query("name == 'motor'").groupby(
        "step"
    ).p_kw.sum().tolist() == pytest.approx([100, 200], abs=0.01)


@pytest.mark.parametrize("study", ["flows", "plans"])
def test_a_half_finished_study_of_format_1_resumes(study, stored):
    file = stored / "batch1" / f"{study}.toml"
    (done,) = (stored / "batch1" / f"{study}-results" / "summary").iterdir()
    before = done.read_bytes()
    resumed = pd.read_parquet(pdist.run_batch(file) / "summary")
    afresh = pd.read_parquet(pdist.run_batch(file, stored / "afresh") / "summary")
    assert done.read_bytes() == before
    assert resumed.import_kw.tolist() == pytest.approx(afresh.import_kw.tolist())
