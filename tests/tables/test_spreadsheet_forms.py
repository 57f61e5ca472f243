"""What spreadsheets add to a table is read, and files made to be slow are not."""

import json
import time
import zipfile
from pathlib import Path

import openpyxl
import pytest
from helpers import written

import pyomo_dist as pdist
from pyomo_dist.tables.clock import times_of
from pyomo_dist.tables.profiles import read_profiles

LINES = "name,from_bus,to_bus,r_ohm_per_km,x_ohm_per_km\n"
DEEP = "[" * 50_000 + "]" * 50_000


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(**tables):
    usual = {"sources": "name,bus,kv\ngrid,650,11\n", "lines": LINES + "l,650,652,1,1\n"}
    for kind, text in (usual | tables).items():
        written(Path("case"), text, f"{kind}.csv")
    return pdist.load(Path("case"))


def profiles(text):
    Path("day.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return read_profiles("day.csv")


@pytest.mark.parametrize(
    "text",
    [
        "time,load|46194.9583333333,1|46194.9791666667,1|46195,1",
        "time;load|46194,9583;1|46194,9792;1|46195;1",
        "date,time,load|46194,23:00,1|46194,23:30,1|46195,0:00,1",
        "date,time,load|46194,0.958333333,1|46194,0.979166667,1|46195,0,1",
        "date,hour,load|46194,23,1|46194,23.5,1|46195,0,1",
        "timestamp,load|1782082800,1|1782084600,1|1782086400,1",
    ],
)
def test_times_as_serial_numbers(text):
    times = [f"{time:%Y-%m-%d %H:%M:%S}" for time in times_of(profiles(text))]
    assert times == ["2026-06-21 23:00:00", "2026-06-21 23:30:00", "2026-06-22 00:00:00"]


@pytest.mark.parametrize(
    "text",
    [
        "hour,price,load|0,$0.31,0.5|1,-$0.05,1",
        "hour,price,load|0, $0.31 ,50%|1,($0.05),100%",
        "hour;price;load|0;0,31 €;0,5|1;-0,05 €;1",
        "hour,price,load|0 h,EUR 0.31,0.5 pu|1 h,0.05-,1 pu",
        "hour,price,load|h,$/kWh,p.u.|0,0.31,0.5|1,-0.05,1",
        "hour,price,load|[-],[£/kWh],[%]|0,0.31,50|1,-0.05,100",
        "|" * 100 + "hour;price;load|0;0.31;0.5|1;-0.05;1",
    ],
)
def test_currencies_and_units(text):
    assert profiles(text).to_dict("list") == {"price": [0.31, -0.05], "load": [0.5, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,price|h,$/MWh|0,31", r"row 2, column price: \$/MWh is not the unit"),
        ("hour,price|0,31p", "p is not the unit"),
        ("hour,price|0,$0.31|1,€0.2", r"prices in \$ and €"),
        ("hour,load|h,kW|0,31", "kW is not the unit .* takes factors"),
        ("hour,load|0,$5", "takes factors"),
        ("hour,load_kw:mill|0,2 MW", "MW is not the unit .* takes kw"),
        ("time,load|36000,1|36900,1", "call the column hour"),
    ],
)
def test_another_unit_is_refused(text, message):
    with pytest.raises(pdist.InputError, match=message):
        profiles(text)


def test_a_row_of_units_in_a_case():
    net = case(
        lines=LINES + "-,-,-,ohm/km,Ohms/km\nl,650,652,0.3,0.6\n",
        loads="name,bus,P,q_kvar\n,,kW,(kVAr)\nmill,652,5,2\n",
        generators="name,bus,p_kw\na,652,-\n",
    )
    assert net.loads[["p_kw", "q_kvar"]].values.tolist() == [[5, 2]]
    assert (len(net.lines), len(net.generators)) == (1, 1)
    with pytest.raises(pdist.InputError, match="ohm/mi is not the unit"):
        case(lines=LINES + ",,,ohm/mi,ohm/km\nl,650,652,0.3,0.6\n")


@pytest.mark.parametrize(
    ("more", "buses"),
    [
        ("m,652.0,7,1,1", {"7"}),
        ("m,652,652.0,1,1", {"652.0"}),
        ("m,650,652.0,1,1\nn,650,652.1,1,1", {"652.0", "652.1"}),
    ],
)
def test_a_bus_written_as_a_float(more, buses):
    net = case(lines=f"{LINES}l,650,652,1,1\n{more}", loads="name,bus,p_kw\nmill,652.0,5\n")
    assert set(net.buses.index) == {"650", "652"} | buses
    assert net.loads.bus["mill"] == ("652.0" if "652.0" in buses else "652")


def test_a_saved_case_keeps_both_spellings_as_buses():
    net = case().add("switches", name="s", from_bus="650", to_bus="652.0")
    net.save("saved")
    assert list(pdist.load(Path("saved")).buses.index) == ["650", "652", "652.0"]


def workbook(rows="", after=""):
    book = openpyxl.Workbook()
    book.active.title = "sources"
    for row in [("name", "bus", "kv"), ("grid", "sub", 11), ("spare", "far")]:
        book.active.append(row)
    book.active.merged_cells.add("C2:C1048576")
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("case.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"</sheetData>", f"{rows}</sheetData>{after}".encode())
            new.writestr(name, xml)
    return Path("case.xlsx")


def each_row(xml, count):
    return "".join(map(xml.format, range(4, count)))


def test_formats_and_merged_columns_cost_nothing():
    rows = each_row('<row r="{0}" ht="9"><c r="A{0}" s="0"/><c r="B{0}" s="0"></c></row>', 300_000)
    path = workbook(rows, '<hyperlinks><hyperlink ref="E1:XFD1048576" location="A1"/></hyperlinks>')
    started = time.process_time()
    assert pdist.load(path).sources.kv.to_dict() == {"grid": 11, "spare": 11}
    assert time.process_time() - started < 5


def file(name, text):
    return written(Path("in"), text, name)


SLOW = {
    "more rows than Excel": lambda: pdist.load(
        workbook('<row r="99999999999"><c r="A9"><v>1</v></c></row>')
    ),
    "nearly all empty cells": lambda: pdist.load(
        workbook(each_row('<row r="{0}"><c r="XFD{0}"><v>1</v></c></row>', 20_000))
    ),
    "blank lines": lambda: case(loads="\n" * 20_000_000),
    "limit of 1,000 columns": lambda: case(loads="name,bus,p_kw" + each_row(",c{}", 50_000)),
    "rows do not fill": lambda: profiles("hour" + each_row(",c{}", 20_000) + each_row("|{}", 9000)),
    "conductors": lambda: case(switches="name,from_bus,to_bus,phases\ns,650,b," + "a" * 99_000),
    "more$": lambda: profiles("hour,load|0,1" + each_row("|{},x", 40_000)),
    "is not a time": lambda: profiles("time,load|1" + " " * 100_000 + "x,1"),
    "summary.json: its JSON is nested": lambda: pdist.load_result(
        file("summary.json", DEEP).parent
    ),
    "bus: .* nested too deep": lambda: pdist.load(
        file(
            "a.json", json.dumps({"ext_grid": {}, "bus": {"_class": "DataFrame", "_object": DEEP}})
        )
    ),
    "a.toml is nested": lambda: pdist.run_batch(file("a.toml", f"case = {DEEP}")),
    "b.toml is nested": lambda: pdist.run_batch(file("b.toml", "a." * 50_000 + "a = 1")),
}


@pytest.mark.parametrize("message", SLOW)
def test_a_file_made_to_be_slow_is_refused_at_once(message):
    started = time.process_time()
    with pytest.raises(pdist.InputError, match=message):
        SLOW[message]()
    assert time.process_time() - started < 9
