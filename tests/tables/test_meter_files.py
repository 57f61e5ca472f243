"""Meter readings in long form serve as profiles."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import small, written

import pyomo_dist as pdist
from pyomo_dist.tables import meter_files
from pyomo_dist.tables.clock import times_of
from pyomo_dist.tables.profiles import read_profiles

NIGHTS = ["2026-03-29", "2026-10-25"]  # of 23 and 25 hours in Europe


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error", category=pdist.CaseWarning):
        yield


def half_hours(day="2026-06-01", zone=None):
    start = pd.Timestamp(day)
    return pd.date_range(start, start + pd.Timedelta(days=1), freq="30min", tz=zone)[:-1]


def metered(times):
    """Each load's kW, and the table of kWh that its meter gives."""
    kw = np.random.default_rng(0).integers(1, 900, (len(times), 2)) / 4
    rows = [
        pd.DataFrame({"Meter ID": name, "time": times, "kWh": kw[:, i] / 2})
        for i, name in enumerate(["mill", "farm"])
    ]
    return kw, pd.concat(rows, ignore_index=True)


def saved(table, name="meters.csv", **options):
    method = {".csv": "to_csv", ".parquet": "to_parquet", ".xlsx": "to_excel"}[Path(name).suffix]
    getattr(table, method)(name, index=False, **options)
    return name


def kw_of(source):
    return read_profiles(source)[["load_kw:mill", "load_kw:farm"]].to_numpy()


@pytest.mark.parametrize("name", ["m.csv", "m.parquet", "m.xlsx", None])
def test_the_loads_draw_what_was_metered(name):
    kw, table = metered(half_hours()[:6])
    table = table.assign(kvarh=table.kWh / 4).sample(frac=1, random_state=0)
    result = pdist.power_flow(small(), profiles=saved(table, name) if name else table)
    drawn = result.loads.pivot_table(["p_kw", "q_kvar"], "step", "name", "sum")
    assert drawn.p_kw[["mill", "farm"]].to_numpy() == pytest.approx(kw, abs=1e-4)
    assert drawn.q_kvar[["mill", "farm"]].to_numpy() == pytest.approx(kw / 4, abs=1e-4)
    assert result.totals.time.tolist() == list(half_hours()[:6])


@pytest.mark.parametrize(
    "text",
    [
        "meter,timestamp,kW|mill,2026-06-01 23:30,2|mill,2026-06-02 00:00,6",
        "load,time,Energy (Wh)|mill,2026-06-01 23:30,1000|mill,2026-06-02 00:00,3000",
        "MPAN,IntervalEnd,kWh|mill,2026-06-02 00:00,1|MILL,2026-06-02 00:30,3",
        "NMI,Date,End time,kWh|mill,2026-06-01,24:00,1|mill,2026-06-02,00:30,3",
        "Meter,Date,Start,End,kWh|mill,1 Jun 2026,23:30,23:59,1|mill,2 Jun 2026,0:00,0:29,3",
        "Meter,Time,Import kWh,Export kWh|mill,46174.97917,1.5,0.5|mill,46175,3,0",
        "Site 7|Meter;Time;Usage|;;kWh|mill;01.06.2026 23:30;1,0|mill;02.06.2026 00:00;3,0",
        "meter,time,kWh|mill,2026-06-02 00:00,3|mill,2026-06-01 23:30,1|mill,2026-06-02 00:00,3",
    ],
)
def test_forms_of_export(text):
    profiles = read_profiles(written(Path(), text.replace("|", "\n"), "m.csv"))
    assert profiles.to_dict("list") == {"load_kw:mill": [2, 6]}
    assert times_of(profiles).astype(str).tolist() == ["2026-06-01 23:30:00", "2026-06-02 00:00:00"]


def test_an_end_at_midnight_may_carry_the_date_of_its_start():
    times = half_hours()
    kw, table = metered(times)
    ends = (table.pop("time") + pd.Timedelta("30min")).dt.strftime("%H:%M")
    profiles = read_profiles(table.assign(Date="2026-06-01", End=ends))
    assert (profiles.to_numpy() == kw).all()
    assert times_of(profiles).tolist() == list(times)


@pytest.mark.parametrize("is_end", [0, 1])
@pytest.mark.parametrize("form", ["offsets", "parquet", "heading", "column", "newest first"])
@pytest.mark.parametrize("night", NIGHTS)
def test_both_nights_when_the_clocks_change(night, form, is_end):
    times = half_hours(night, "Europe/Berlin")
    kw, table = metered(times)
    stamps, heading = (
        table.pop("time") + pd.Timedelta("30min") * is_end,
        "End" if is_end else "Time",
    )
    if form == "column":
        table["Time zone"] = stamps.dt.strftime("%Z")
    if form in ("heading", "newest first"):
        heading += " (Europe/Berlin)"
    table[heading] = stamps if form in ("offsets", "parquet") else stamps.dt.tz_localize(None)
    table = table[::-1] if form == "newest first" else table
    profiles = read_profiles(saved(table, "m.parquet" if form == "parquet" else "m.csv"))
    assert (kw_of(profiles) == kw).all()
    assert profiles.index.tolist() == [step / 2 for step in range(len(times))]
    assert [time.isoformat() for time in times_of(profiles)] == [x.isoformat() for x in times]


@pytest.mark.parametrize(
    ("night", "zone"),
    [
        *((night, zone) for night in NIGHTS for zone in ("Europe/Dublin", "Europe/Madrid")),
        ("2026-03-08", "America/Denver"),
        ("2026-11-01", "America/Denver"),
    ],
)
def test_a_change_of_the_clocks_is_known_without_a_zone(night, zone):
    kw, table = metered(half_hours(night, zone).tz_localize(None))
    with pytest.warns(pdist.CaseWarning, match="change of the clocks"):
        assert (kw_of(saved(table)) == kw).all()


@pytest.mark.parametrize("night", NIGHTS)
def test_clocks_that_do_not_change_are_left_alone(night):
    kw, table = metered(half_hours(night))
    assert (kw_of(saved(table)) == kw).all()


def test_a_short_gap_is_a_straight_line():
    kw, table = metered(half_hours())
    with pytest.warns(pdist.CaseWarning, match="for farm at 2026-06-01 01:00"):
        found = kw_of(table.drop([50, 51, 52]))
    kw[1:6, 1] = np.linspace(kw[1, 1], kw[5, 1], 5)
    assert found == pytest.approx(kw)


@pytest.mark.parametrize("is_end", [0, 1])
def test_a_slower_meter_keeps_its_energy(is_end):
    kw, table = metered(half_hours())
    hourly = table[48:].assign(kWh=kw[:, 1].reshape(-1, 2).mean(axis=1).repeat(2))[is_end::2]
    table = pd.concat([table[:48], hourly]).rename(columns={"time": "end" if is_end else "time"})
    with pytest.warns(pdist.CaseWarning, match=r"farm \(60 minutes\)"):
        assert kw_of(table)[:, 1] == pytest.approx(hourly.kWh.repeat(2).to_numpy())


def extra(table, time, kwh=1):
    return pd.concat([table, table[-1:].assign(time=pd.Timestamp(time), kWh=kwh)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(range(50, 55)), "'farm' has a gap of 2.5 h .* 2026-06-01 01:00"),
        (lambda table: extra(table, "2026-06-01 09:00"), "'farm' .* disagree at 2026-06-01 09:00"),
        (lambda table: extra(table, "2026-06-01 09:07"), "'farm' .* 09:07:00, between the steps"),
        (lambda table: extra(table, "1970-01-01"), "'farm' has a reading at 1970-01-01.* gap"),
        (lambda table: table.drop(range(61, 96, 2)), "'farm' is read at another interval from"),
        (lambda table: table.assign(kWh=table.kWh[:48]), "'farm' has only blanks"),
        (lambda table: table.assign(Wh=1), "both kWh and Wh"),
        (lambda table: table.rename(columns={"kWh": "Value"}), "kWh or kW in its heading"),
        (lambda table: table[::48], "interval's length is unknown"),
    ],
)
def test_what_cannot_be_placed_is_refused(change, message):
    with pytest.raises(pdist.InputError, match=message):
        read_profiles(saved(change(metered(half_hours())[1])))


def test_what_may_be_misread_is_pointed_out():
    table = metered(half_hours())[1]
    with pytest.warns(pdist.CaseWarning, match="not used: Multiplier"):
        read_profiles(table.assign(Multiplier=40))
    with pytest.warns(pdist.CaseWarning, match="running total"):
        read_profiles(table.assign(kWh=table.kWh.cumsum()))


LONG_FILES = {
    "plain": (lambda text: text.encode(), True),
    "decimal commas": (lambda text: text.replace(",", ";").replace(".", ",").encode(), True),
    "UTF-16": (lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), True),
    "title": (lambda text: ("\ufeffExport\n\n" + text + "\n,,\n").encode(), True),
    "spaces": (lambda text: text.replace(",", ", ").encode(), True),
    "joined": (lambda text: (text + text).encode(), True),
    "ragged": (lambda text: (text[:-1] + ",\n").encode(), False),
}


@pytest.mark.parametrize("style", LONG_FILES)
def test_a_long_file_is_read_as_a_short_one(style, monkeypatch):
    kw, table = metered(half_hours())
    rewrite, is_regular = LONG_FILES[style]
    Path("m.csv").write_bytes(rewrite(table.to_csv(index=False, lineterminator="\n")))
    monkeypatch.setattr(meter_files, "PIECE_CELLS", 30)
    monkeypatch.setattr(meter_files, "BLOCK_BYTES", 500)
    if is_regular:
        monkeypatch.delattr(meter_files, "_sheet_batches")
    assert (kw_of("m.csv") == kw).all()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("ten", "row 72, column kWh: 'ten'"),
        ('"1', "row 72: a quote"),
        ("1,5", "row 72 has 4 cells"),
    ],
)
def test_a_fault_deep_in_a_long_file_has_its_row(cell, message, monkeypatch):
    lines = metered(half_hours())[1].to_csv(index=False).splitlines()
    lines[71] = f"{lines[71].rpartition(',')[0]},{cell}"
    monkeypatch.setattr(meter_files, "PIECE_CELLS", 30)
    with pytest.raises(pdist.InputError, match=message):
        read_profiles(written(Path(), "\n".join(lines), "m.csv"))


def test_a_case_keeps_its_meters_and_a_study_runs_them():
    kw, table = metered(half_hours(NIGHTS[1], "Europe/Berlin"))
    small().save("case")
    saved(table, "case/profiles.csv")
    pdist.load("./case").save("again")
    assert (kw_of(pdist.load("./again").profiles) == kw).all()
    study = written(Path(), 'case = "./case"\nscenarios.profiles = "case/profiles.csv"', "s.toml")
    summary = pd.read_parquet(pdist.run_batch(study) / "summary")
    assert (summary.import_kw - summary.losses_kw).tolist() == pytest.approx(kw.sum(1), abs=0.01)


def test_meters_replace_shapes_and_those_with_no_load_are_listed():
    kw, table = metered(half_hours()[:4])
    net = small().update("loads", "mill", profile="shape").update("loads", "farm", name="007")
    table = pd.concat([table, table[:4].assign(**{"Meter ID": "shed"})]).replace("farm", "7.0")
    with pytest.warns(pdist.CaseWarning, match="match no load.*: shed$"):
        totals = pdist.power_flow(net, profiles=saved(table)).totals
    assert totals.load_kw.tolist() == pytest.approx(kw.sum(axis=1), abs=1e-4)
    with pytest.raises(pdist.InputError, match="no meter has a load's name"):
        pdist.power_flow(net, profiles=table[-4:])


def test_profiles_with_a_name_such_as_pv_kw_are_no_meter_file():
    text = "time,load,site,pv_kw\n2026-06-01 10:00,0.5,north,0.2\n2026-06-01 11:00,1,north,0.4\n"
    assert list(read_profiles(written(Path(), text, "day.csv"))) == ["load", "pv_kw"]
