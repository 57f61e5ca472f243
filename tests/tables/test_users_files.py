"""Files as people keep them: none is lost, none is misread, and the ordinary ones are read."""

import random
import warnings
from datetime import datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import assert_same, small, written
from random_feeders import RandomFeeder

import pyomo_dist as pdist
from pyomo_dist.scenarios import table_plan

CASE = {
    "sources.csv": "name,bus,kv\ngrid,head,11\n",
    "lines.csv": "name,from_bus,to_bus,r_ohm_per_km,x_ohm_per_km\nl1,head,yard,0.25,0.35\n",
    "loads.csv": "name,bus,p_kw,q_kvar\ndairy,yard,1500,200\nbarn,yard,30,5\npump,yard,70,20\n",
}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(**changes):
    for name, text in (CASE | {f"{kind}.csv": text for kind, text in changes.items()}).items():
        written(Path("case"), text, name)
    return Path("case")


def book(name, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(name)
    return Path(name)


def totals(text):
    return pdist.power_flow(small(), profiles=written(Path(), text, "day.csv")).totals


def scenarios(name):
    study = written(
        Path(), f'case = "ieee13"\nscenarios.table = "{name}"', f"{Path(name).stem}.toml"
    )
    return pd.read_parquet(pdist.run_batch(study) / "summary")


# Nothing is lost


@pytest.mark.parametrize("name", ["prices.csv", "Prices.csv", "voltages.csv", "summary.json"])
def test_results_never_replace_a_users_file(name):
    pdist.power_flow(small()).save("out")
    mine = written(Path("out"), "hour,price\n0,0.2\n", name)
    with pytest.raises(pdist.InputError, match=f"has {name}, which .* move"):
        pdist.solve(small()).save("out")
    assert mine.read_text() == "hour,price\n0,0.2\n"


def test_a_file_that_is_not_in_the_way_stays_and_is_not_read():
    pdist.power_flow(small()).save("out")
    mine = written(Path("out"), "supplier\nnorth\n", "prices.csv")
    pdist.power_flow(small()).save("out")
    assert mine.exists()
    with pytest.raises(pdist.InputError, match="does not hold the table prices"):
        assert pdist.load_result("out").prices


def test_a_case_is_replaced_only_by_what_was_read_from_it():
    folder = case(case="format_version\n1\n")
    with pytest.raises(pdist.InputError, match=r"loads\.csv"):
        small().save(folder)
    net = pdist.load(folder)
    for kw in (1, 2):
        net.update("loads", "barn", p_kw=kw).save(folder)
    assert pdist.load(folder).loads.p_kw["barn"] == 2
    assert CASE["loads.csv"] in [file.read_text() for file in (folder / ".originals").iterdir()]
    written(folder, "name,bus\npv,yard\n", "generators.csv")
    with pytest.raises(pdist.InputError, match=r"generators\.csv"):
        net.save(folder)


@pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
@pytest.mark.parametrize("seed", range(5))
def test_any_network_survives_saving(seed):
    draw = random.Random(seed)

    def text():
        return "".join(draw.choices("ab 1,;\t\"'=-@\r\n\\é高%.|", k=draw.randint(1, 12)))

    net = pdist.load(written(Path(), "\n".join(RandomFeeder(seed).over_a_day())))
    for _ in range(8):
        net.name, net.description = text(), text()
        net.loads["Remarks"] = [text() for _ in net.loads.index]
        for name in net.lines.index:
            net = net.update("lines", name, name=f"{draw.random()}{text()}", notes=text())
        net.save("saved")
        again = pdist.load(Path("saved"))
        assert_same(again, net.copy())
        assert (again.name, again.description) == (net.name, net.description)
        pd.testing.assert_frame_equal(again.profiles, net.profiles)


@pytest.mark.parametrize(
    "times",
    [
        ["2026-03-29 00:00:00+01:00", "2026-03-29 01:00:00+01:00", "2026-03-29 03:00:00+02:00"],
        ["2026-06-21 13:00:00", "2026-06-21 14:00:00", "2026-06-21 15:00:00"],
        ["22:00", "23:00", "24:00"],
    ],
)
def test_timestamps_and_remarks_are_kept(times):
    text = "time,load,Remarks\n" + "".join(f"{when},0.5,read\n" for when in times)
    pdist.load(case(profiles=text)).save("saved")
    assert Path("saved/profiles.csv").read_text() == text
    result = pdist.power_flow(pdist.load(Path("saved")), profiles="case")
    result.save("out")
    assert result.totals.duration_h.tolist() == [1, 1, 1]
    assert pdist.load_result("out").totals.time.tolist() == result.totals.time.tolist()
    assert pd.read_csv("out/totals.csv").time.tolist() == times


# Nothing is misread


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": 'name,bus,p_kw,notes\na,yard,1,"old\nb,yard,2,\n'}, "row 2: a quote"),
        ({"loads": 'name,bus,p_kw,notes\na,yard,1,"old\nb,yard,2,6"\n'}, "row 2: a quote"),
        ({"loads": "a,yard,1\nname,bus,p_kw\nb,yard,2\n"}, "row 1 looks like data"),
        (
            {
                "loads": "name;bus;p_kw\na;yard;1.500\n",
                "sources": "name;bus;kv\ng;head;11,5\n",
                "lines": CASE["lines.csv"].replace(",", ";").replace(".", ","),
            },
            "1500 or 1.500",
        ),
        ({"loads": "name;bus;p_kw\na;yard;1,500\n"}, "1500 or 1.500"),
        ({"loads": "name,bus,p_kw,Q_Mvar\na,yard,1,2\n"}, "unknown column 'Q_Mvar'"),
        ({"loads": "name,bus,p_kw,enabled\na,yard,1,no\n"}, "unknown column 'enabled'"),
        ({"loads": "name,bus,p_kw\na,yard,n/a\n"}, "is blank"),
        ({"loads": "name,bus,p_kw\na,yard,50%\n"}, "not a share"),
        ({"lines": CASE["lines.csv"].replace("0.25", "-0.25")}, "negative resistance"),
        ({"reactors": "name,from_bus,r_ohm\nr,yard,-900\n"}, "negative resistance"),
        ({"storage.csv": "name\n"}, "storage.csv.csv cannot be read"),
        ({"generators (1)": "name\n"}, "save it as generators.csv"),
    ],
)
def test_what_would_be_misread_is_refused(changes, message):
    with pytest.raises(pdist.InputError, match=message):
        pdist.load(case(**changes))


def test_one_leg_of_a_transformers_equivalent_may_be_negative():
    windings = {f"bus{k}": bus for k, bus in enumerate(("end", "x", "y"), 1)}
    windings |= {"kv1": 12.47, "kv2": 4, "kv3": 1, "x12_pct": 5, "x13_pct": 9, "x23_pct": 5}
    net = small().add(
        "transformers", name="t", kva=900, **windings, r1_pct=1, r2_pct=-0.1, r3_pct=1
    )
    with pytest.raises(pdist.InputError, match="negative resistance"):
        net.update("transformers", r1_pct=0, r3_pct=0)
    with pytest.warns(pdist.CaseWarning, match="reactor 'leg'.*negative"):
        net.add("reactors", name="leg", from_bus="end", to_bus="star", r_ohm=-0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_table_gives_the_same_or_an_error(seed):
    draw, clean = random.Random(seed), pdist.load(case()).loads
    for _ in range(80):
        rows = CASE["loads.csv"].splitlines()
        for _ in range(draw.randint(1, 3)):
            i = draw.randrange(len(rows))
            cells = rows[i].split(",")
            k = draw.randrange(len(cells))
            rows[i : i + 1] = draw.choice(
                [
                    [",".join([*cells[:k], f'"{cells[k]}', *cells[k + 1 :]])],
                    [";".join(cells)],
                    [rows[i], rows[i]],
                    [rows[i], "", ",,,"],
                    [f"{rows[i]},"],
                    [f",{rows[i]}"],
                    [rows[i], "Total,,1600,225"],
                ]
            )
        if draw.random() < 0.4:
            draw.shuffle(rows)
        try:
            loads = pdist.load(case(loads="\n".join(rows))).loads
        except pdist.InputError:
            continue
        pd.testing.assert_frame_equal(loads.sort_index(), clean.sort_index(), obj=repr(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n2000,1\n2015,1\n", "a year or a time of day"),
        ("time,load\n0,1\n15,1\n", "call the column hour"),
        ("time,load\n01/02/2026 10:00,1\n01/02/2026 11:00,1\n", "1 February or 2 January"),
        ("time,load\n2026-06-21 10:00Z,1\n2026-06-21 11:00,1\n", "row 3.*zone"),
        ("time,load\n2026-10-25 02:00,1\n2026-10-25 02:00,1\n", "clocks went back"),
        ("time,load\n10:00,1\n11:00,1\n09:00,1\n", "row 4.*not later"),
        ("hour,load,LOAD\n0,1,2\n", "appears twice"),
        ("hour,mill,load\n0,high,1\n", "column mill has no numbers"),
        ("0,1\nhour,load\n1,1\n", "above the header"),
    ],
)
def test_doubtful_profiles_are_refused(text, message):
    with pytest.raises(pdist.InputError, match=message):
        totals(text)


def test_a_jump_of_the_clocks_is_pointed_out():
    with pytest.warns(pdist.CaseWarning, match="row 4.*clocks went forward"):
        totals("time,load\n" + "".join(f"2026-03-29 0{hour}:00,1\n" for hour in (0, 1, 3, 4)))


@pytest.mark.parametrize("last", ["Total,1.8", ",1.8", "Average,0.6"])
def test_a_summary_row_is_no_scenario(last):
    written(Path(), f"label,load_scale\na,0.3\nb,0.5\nc,1\n{last}\n", "rows.csv")
    with pytest.raises(pdist.InputError, match=r"row 5.*no scenario"):
        scenarios("rows.csv")


# Ordinary files are read


@pytest.mark.parametrize(
    "rows",
    [
        "time|23:30|23:45|24:00",
        "time|23:30|23:45|0:00",
        "Time|11:30 PM|11:45 PM|12:00 AM",
        "time|0930|0945|1000",
        "hour|00:00-00:15|00:15-00:30|00:30-00:45",
        "Timestamp|2026-02-01T10:00:00Z|2026-02-01T10:15:00Z|2026-02-01T11:30:00+01:00",
        "time|20260201T1000|20260201T1015|20260201T1030",
        "time|Sun 1 Feb 2026 10:00 CET|Sun 1 Feb 2026 10:15 CET|Sun 1 Feb 2026 10:30 CET",
        "time|01-Feb-26 23:30|01-Feb-26 23:45|01-Feb-26 24:00",
        "time|01/02/2026 23:30|01/02/2026 23:45|02/02/2026",
        "time|2/13/26 9:00|2/13/26 9:15|2/13/26 9:30",
        "Date,Time|01.02.2026,10:00|01.02.2026,10:15|01.02.2026,10:30",
        "date,hour|2026-02-01,23.5|2026-02-01,23.75|2026-02-02,0",
    ],
)
def test_spellings_of_time(rows):
    heading, *times = rows.split("|")
    half = "50%" if heading == "time" else "5E-01"
    with warnings.catch_warnings(action="error"):
        found = totals(f"{heading},load\n" + "".join(f"{when},{half}\n" for when in times))
    assert found.duration_h.tolist() == [0.25] * 3
    assert found.load_kw.tolist() == pytest.approx([750] * 3)


def test_a_users_own_column_follows_its_rows():
    net = pdist.load(case(loads="name,bus,p_kw,kv,Owner\na,yard,1,n/a,Ash farm\nb,yard,2,-,\n"))
    net = net.add("loads", name="c", bus="yard", p_kw=3, Owner="Elm farm").remove("loads", "b")
    net = pdist.transforms.wye_loads(net.update("loads", "a", name="first")).scale(loads=2)
    assert net.loads.Owner.to_dict() == {"first": "Ash farm", "c": "Elm farm"}
    assert net.loads.kv.isna().all()
    with pytest.raises(pdist.InputError, match="unknown column 'colour'"):
        net.update("loads", colour="red")


def test_workbooks_serve_as_cases_profiles_and_scenarios():
    sheets = {
        name[:-4].title(): [row.split(",") for row in text.split()] for name, text in CASE.items()
    }
    day = [("Meter 7",), (), ("date", "time", "load")]
    day += [(datetime(2026, 2, 1), time(hour), 0.5) for hour in (6, 7)]
    net = pdist.load(book("case.xlsx", **sheets, Profiles=day))
    assert_same(net, pdist.load(case()))
    for profiles in ("case", book("day.xlsx", cover=[("Survey",)], data=day)):
        found = pdist.power_flow(net, profiles=profiles).totals
        assert (found.time[1], found.load_kw[1]) == (datetime(2026, 2, 1, 7), pytest.approx(800))
    summary = scenarios(book("rows.xlsx", s=[("label", "load_scale", "Why"), (1, 0.5, "night")]))
    assert summary[["label", "label:Why"]].values.tolist() == [["1", "night"]]


@pytest.mark.parametrize("cell", ["=A1", "#REF!"])
def test_a_workbooks_broken_cell_is_not_blank(cell):
    sources = [("name", "bus", "kv", "vm_pu"), ("grid", "head", 11, cell)]
    with pytest.raises(pdist.InputError, match=f"sheet sources row 2.*{cell}"):
        pdist.load(book("case.xlsx", sources=sources))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_of_scenarios_is_read_in_pieces(suffix, monkeypatch):
    table = pd.DataFrame({"label": list("abcdefghij"), "load_scale": np.linspace(0.2, 1, 10)})
    getattr(table, f"to_{suffix}")(f"rows.{suffix}", index=False)
    whole = scenarios(f"rows.{suffix}")
    monkeypatch.setattr(table_plan, "PIECE_CELLS", 6)
    for part in Path("rows-results").glob("*/*.parquet"):
        part.unlink()
    pd.testing.assert_frame_equal(scenarios(f"rows.{suffix}"), whole)


# Results open again


@pytest.mark.filterwarnings("ignore::pyomo_dist.CaseWarning")
def test_a_result_opens_as_it_was_and_can_be_plotted():
    net = pdist.load("sankur13")
    place = net.loads.iloc[0][["bus", "phases"]]
    net = net.add("storage", name="=b", **place, p_max_kw=50, kwh=90)
    comparison = pdist.compare(net, "phasor", objective="cost", profiles={"price": [0.1, 0.3]})
    comparison.save("both")
    comparison["phasor"].save("one")
    for again in (pdist.load_result("one"), pdist.load_result("both")["phasor"]):
        for table in ("voltages", "flows", "dispatch", "loads", "totals", "storage", "prices"):
            pd.testing.assert_frame_equal(
                getattr(again, table), getattr(comparison["phasor"], table)
            )
        assert str(again) == str(comparison["phasor"])
        assert again.check.as_dict() == comparison["phasor"].check.as_dict()
        for plot in (pdist.plots.voltage_profile, pdist.plots.dispatch, pdist.plots.storage):
            assert plot(again).has_data()
        assert pdist.plots.feeder_map(again, "error").has_data()
        assert pdist.plots.switch_phasors(again, "tie680").has_data()
    assert str(pdist.load_result("both")) == str(comparison)
    assert pdist.plots.errors(pdist.load_result("both")).has_data()
