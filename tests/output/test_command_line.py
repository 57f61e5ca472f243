"""The command line: its files, its messages and its exit status."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import pyomo_dist as pdist


def test_opf_writes_its_results(command, tmp_path):
    status, printed = command(
        "opf", "ieee123-pv", "--formulation", "lindist3flow", "--out", tmp_path
    )
    result = pdist.solve(pdist.load("ieee123-pv"), "lindist3flow")
    assert (status, "in exact AC" in printed) == (0, True)
    voltages = pd.read_csv(tmp_path / "voltages.csv", converters={"vm_pu": float})
    assert list(voltages) == ["bus", "phase", "vm_pu", "va_deg"]
    assert voltages.vm_pu.tolist() == result.voltages.vm_pu.tolist()
    assert voltages.va_deg.isna().all()
    assert list(pd.read_csv(tmp_path / "dispatch.csv")) == ["name", "phase", "p_kw", "q_kvar"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["format_version"]) == ("optimal", 1)
    assert summary["check"]["max_vm_error_pu"] == result.check.max_vm_error_pu

    assert command("pf", "ieee13", "--out", tmp_path)[0] == 0
    assert not (tmp_path / "prices.csv").exists()


def test_compare_writes_a_table_and_a_plot(command, tmp_path):
    assert (
        command("compare", "ieee13", "--formulations", "phasor, taylor", "--out", tmp_path)[0] == 0
    )
    assert pd.read_csv(tmp_path / "comparison.csv").formulation.tolist() == [
        "ac-d-e",
        "phasor",
        "taylor",
    ]
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert command("pf", "ieee34", "--out", tmp_path)[0] == 0
    assert not list(tmp_path.glob("comparison.*"))


def test_convert_list_and_doctor(command, tmp_path):
    assert command("convert", "byeon13", tmp_path / "mine")[0] == 0
    assert "import 3520.29 kW" in command("pf", tmp_path / "mine")[1]
    assert all(name in command("list")[1] for name in ("ieee123-pv", "lp-d-e", "sankur-switching"))
    status, printed = command("doctor")
    assert (status, "solved by HiGHS" in printed, "IDAES" in printed) == (0, True, True)


def test_results_do_not_overwrite_other_files(command, tmp_path):
    (tmp_path / "voltages.csv").write_text("measured")
    assert command("pf", "ieee13", "--out", tmp_path)[0] == 2
    assert (tmp_path / "voltages.csv").read_text() == "measured"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("pf ieee133", 2, "did you mean 'ieee13'"),
        ("pf missing.dss", 2, "no such file"),
        ("pf ieee13 --formulation phaser", 2, "did you mean 'phasor'"),
        ("pf ieee13 --profiles case", 2, "no profiles"),
        ("opf ieee13 --vmin 0.9", 2, "--v-min"),
        ("opf ieee13 --v-min 0.99", 1, "would have to give"),
        ("compare ieee13 --v-min 0.99", 1, "would have to give"),
        ("study sankur", 2, "unknown study"),
    ],
)
def test_mistakes_get_a_message_and_no_files(arguments, status, message, command, tmp_path):
    code, printed = command(*arguments.split(), "--out", tmp_path / "out")
    assert (code, message in printed) == (status, True)
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    script = "import sys, pyomo_dist.cli; print({'numpy', 'pandas', 'pyomo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_convert_writes_opendss_that_reads_back_to_the_same_answer(command, tmp_path):
    assert command("convert", "ieee13", tmp_path, "--to", "opendss")[0] == 0
    imports = [
        command("pf", case)[1].split("import ")[1][:7]
        for case in ("ieee13", tmp_path / "master.dss")
    ]
    assert imports[0] == imports[1]
    assert command("convert", "ieee13", tmp_path, "--to", "cim")[0] == 2
