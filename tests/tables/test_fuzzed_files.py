"""Seeded damage to each kind of file gives what was asked for or an InputError, and soon.

PYOMO_DIST_FUZZ sets the number of rounds, for a longer search.
"""

import json
import os
import random
import re
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, small

import pyomo_dist as pdist
from pyomo_dist.batch.description import read_description
from pyomo_dist.tables import meter_files
from pyomo_dist.tables.profiles import as_written, read_profiles

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
STORED = ROOT / "tests" / "stored"
ROUNDS = int(os.environ.get("PYOMO_DIST_FUZZ", 25))
TYPED = """0 -1 1e308 1e-320 1e999 inf -inf nan n/a - % 5% $1 (1) 1,5 1.234,5 | 1|2 1|2|3 ² é
abcn g true kW 652.0 46194.5 24:00 999999:00 0001-01-01 9999-12-31 +14:99 Z 1e18
[] {} [[1]] [{}] null 2026-06-21T10:00Z 2026-06-21 31/02/2026 time name =A1 .. /"""
WORDS = [
    *TYPED.split(),
    *["", " ", "\0", '"', '""', "\n", "\r", ",", ";", "\t", "\ue000", "9" * 400, "9" * 5000],
    *['"x"', '"\\u0000"', f'"{"x" * 300}"', "1 2 3", "0001-01-01 00:00", "9999-12-31 24:00"],
]
VALUES = [None, True, 0, -1, 1.5, 1e308, 10**400, float("nan"), "", "x", "\0", "\ud800", "[", "7"]
VALUES += [[], [None], [[]], [1, "x"], [{}], {}, {"x": 1}, {"_class": "DataFrame"}]
DAY = "date,time,load,price,Remarks\n" + "".join(
    f"2026-06-21,1{hour}:00,0.{hour},$0.3,read\n" for hour in range(4)
)
ZONED = "time;load_kw:mill\n-;kW\n" + "".join(f"2026-06-21T1{h}:00+02:00;{h},5\n" for h in range(3))
METERS = "Meter,{},kWh,kvarh\n" + "".join(
    f"{name},2026-10-25 0{hour}:00,{hour}.5,1\n" for name in "ab" for hour in (0, 1, 2, 2, 3)
)
STUDY = """case = "./case"
formulations = ["lindist3flow"]
{}
[opf]
objective = "losses"
v_min = 0.9
controls = ["taps"]
[output]
folder = "out"
tables = ["voltages"]
chunk = 5
"""
PLANS = [
    'scenarios.table = "rows.csv"',
    'scenarios.profiles = "day.csv"',
    'scenarios.grid = { load_scale = [0.5, 1], "load_kw:mill" = [900] }',
    "scenarios.random = { count = 9, seed = 1, load_scale = { normal = [1, 0.1] } }",
]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_bytes_changed(draw, data):
    start = draw.randrange(len(data) + 1)
    stop = start + draw.choice([0, 1, 1, 4, 40, len(data)])
    return data[:start] + draw.randbytes(draw.randrange(3)) + data[stop:]


def with_text_changed(draw, data):
    """Words are replaced, and now and then lines are moved or bytes changed."""
    if draw.random() < 0.1:
        return with_bytes_changed(draw, data)
    if draw.random() < 0.15:
        lines = data.splitlines(keepends=True)
        return b"".join(draw.choices(lines, k=draw.randint(0, len(lines) + 1)))
    parts = re.split(rb"([,;\n<>={}\[\]]+)", data)
    for _ in range(draw.choice([1, 1, 2, 4])):
        word = draw.choice(WORDS).encode() if draw.random() < 0.8 else draw.choice(parts)
        parts[draw.randrange(0, len(parts), 2)] = word
    return b"".join(parts)


def with_json_changed(draw, data):
    """A value at any depth is replaced or dropped, in JSON that is within a string too."""

    def changed(value):
        if isinstance(value, str) and value.startswith("{"):
            return json.dumps(changed(json.loads(value)))
        if not (value and isinstance(value, dict | list)) or draw.random() < 0.1:
            return draw.choice(VALUES)
        key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if draw.random() < 0.1:
            del value[key]
        else:
            value[key] = changed(value[key])
        return value

    return json.dumps(changed(json.loads(data))).encode()


def damage(draw, path):
    data = path.read_bytes()
    if path.suffix == ".parquet" or draw.random() < 0.05:
        path.write_bytes(with_bytes_changed(draw, data))
    elif path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        name = draw.choice([*parts, *[name for name in parts if "sheet" in name] * 4])
        pieces = re.split(rb'((?<==")[^"]*|(?<=>)[^<]+)', parts[name])
        pieces[draw.randrange(1, len(pieces), 2)] = draw.choice(WORDS).encode()
        with zipfile.ZipFile(path, "w") as archive:
            for one, xml in (parts | {name: b"".join(pieces)}).items():
                archive.writestr(one, xml)
    else:
        change = with_json_changed if path.suffix == ".json" else with_text_changed
        path.write_bytes(change(draw, data))


def fuzz(files, read):
    """Damage one of the files at a time. A failure's note has the seed that repeats it."""
    files = sorted(map(Path, files))
    for path in files:
        read(path)
    for seed in range(ROUNDS):
        path = (draw := random.Random(seed)).choice(files)
        whole, started = path.read_bytes(), time.process_time()
        damage(draw, path)
        try:
            with suppress(pdist.InputError):
                read(path)
            assert time.process_time() - started < 9
        except Exception as problem:
            problem.add_note(f"seed {seed}, {path}: {path.read_bytes()[:1500]}")
            raise
        path.write_bytes(whole)


def text_files(**texts):
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text, encoding="utf-8")
    return [f"{name}.csv" for name in texts]


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_case_folders(name):
    folder = shutil.copytree(STORED / name, Path("case"))
    fuzz(folder.glob("*.csv"), lambda path: repr(pdist.load(folder)))


def test_workbooks():
    with pd.ExcelWriter("case.xlsx") as book:
        for kind in ("sources", "lines", "loads"):
            getattr(small(), kind).dropna(axis=1).to_excel(book, sheet_name=kind)
        day = pd.DataFrame({"time": pd.date_range("2026-06-21", periods=3, freq="h"), "load": 0.5})
        day.to_excel(book, sheet_name="profiles", index=False)
    fuzz(["case.xlsx"], pdist.load)


def test_profiles():
    files = text_files(
        day=DAY, zoned=ZONED, hours="hour,load\n0,1\n1,50%\n", clock="time,a\n9:00,1"
    )
    pd.read_csv("hours.csv").assign(load=1.0).to_parquet("hours.parquet")
    fuzz([*files, "hours.parquet"], lambda path: as_written(read_profiles(path)))


@pytest.mark.parametrize("cells", [12, 1000], ids=["by Arrow", "by rows"])
def test_meter_files(cells, monkeypatch):
    monkeypatch.setattr(meter_files, "PIECE_CELLS", cells)
    files = text_files(plain=METERS.format("Time"), zoned=METERS.format("End (Europe/Berlin)"))
    pd.read_csv("plain.csv", parse_dates=["Time"]).to_parquet("m.parquet", compression=None)
    fuzz([*files, "m.parquet"], lambda path: as_written(read_profiles(path)))


def test_json_networks():
    fuzz([shutil.copy(STORED / "pandapower_grid.json", ".")], pdist.load)


@pytest.mark.parametrize("plan", PLANS, ids=lambda plan: plan.split()[0])
def test_study_files(plan):
    small().save("case")
    Path("study.toml").write_text(STUDY.format(plan), encoding="utf-8")
    files = text_files(rows="label,load_scale,load_kw:mill\na,0.5,90\nb,1,80\nc,2,5\n", day=DAY)
    files = [name for name in files if name in plan]
    fuzz(["study.toml", *files], lambda path: read_description(Path("study.toml")))


@pytest.mark.parametrize("name", ["result1", "comparison1", "fresh"])
def test_saved_results(name):
    if name == "fresh":
        profiles = {"time": ["10:00", "11:00"], "load": [1, 4]}
        pdist.power_flow(small(), profiles=profiles).save("out")
    else:
        shutil.copytree(STORED / name, "out")
    files = [*Path("out").glob("*.*"), *["out/summary.json"] * 4]
    fuzz(files, lambda path: str(pdist.load_result("out")))
