"""Cases as CSV files: written, edited in spreadsheets, and read back."""

import csv
import io
import os
import re

import pandas as pd
import pytest
from helpers import ROOT, assert_same, small

import pyomo_dist as pdist
from pyomo_dist.tables import text
from pyomo_dist.tables.schema import SCHEMA


@pytest.fixture
def folder(tmp_path):
    named = small().add("loads", name="Mühle", bus="end", p_kw=12.5, q_kvar=1234.5)
    named.save(tmp_path / "case")
    return tmp_path / "case"


def rewritten(rows, delimiter=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows(rows)
    return stream.getvalue()


def with_commas(rows):
    return [[re.sub(r"(?<=\d)\.(?=\d)", ",", cell) for cell in row] for row in rows]


STYLES = {
    "byte-order mark": lambda rows: rewritten(rows).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: rewritten(rows, "\t").encode("utf-16"),
    "Windows code page": lambda rows: rewritten(rows).encode("cp1252"),
    "decimal commas": lambda rows: rewritten(with_commas(rows), ";").encode(),
    "sep line": lambda rows: ("sep=;\n" + rewritten(rows, ";")).encode(),
    "headers": lambda rows: rewritten(
        [[f" {h.upper().replace('_', ' ')} " for h in rows[0]], *rows[1:]]
    ).encode(),
    "labels": lambda rows: (
        rewritten(rows).replace("delta", " Delta").replace("abc", "ABC").encode()
    ),
    "title and empty rows": lambda rows: rewritten(
        [["Feeder study", ""], [], rows[0], [""] * len(rows[0]), *rows[1:], []]
    ).encode(),
}


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("style", STYLES)
def test_spreadsheet_styles_read_the_same(style, folder):
    clean = pdist.load(folder)
    for file in folder.iterdir():
        rows = list(csv.reader(file.read_text(encoding="utf-8").splitlines()))
        file.write_bytes(STYLES[style](rows))
    assert_same(pdist.load(folder), clean)


@pytest.mark.parametrize("case", ["ieee37", "ieee123-pv", "sankur13"])
def test_round_trip(case, tmp_path):
    net = pdist.load(case)
    net.save(tmp_path)
    again = pdist.load(tmp_path)
    assert_same(again, net)
    pd.testing.assert_frame_equal(again.profiles, net.profiles)
    assert (again.name, again.description) == (net.name, net.description)


@pytest.mark.parametrize(
    "name", ["007", "1e3", "NA", "nan", "=1+1", "+a", "-5", "@x", "'=x", 'a,"b"']
)
def test_names_stay_text(name, tmp_path):
    net = small().add("switches", name=name, from_bus="end", to_bus=name)
    net.add("generators", name=name, bus=name, p_kw=-1).save(tmp_path / "case")
    again = pdist.load(tmp_path / "case")
    assert again.generators.bus.to_dict() == {name: name}
    pdist.power_flow(again).save(tmp_path / "result")
    for file in ("case/generators.csv", "result/dispatch.csv"):
        first_cell = list(csv.reader((tmp_path / file).read_text().splitlines()))[1][0]
        assert first_cell[0] not in "=+-@"


def test_every_fault_is_listed_with_its_place(folder):
    (folder / "loads.csv").write_text(
        'name,bus,phases,p_kw,model\na,mid,abc,"1,234",power\nb,mdi,a,ten,power\nc,end,ax,2.5,zap\n'
    )
    with pytest.raises(pdist.InputError) as error:
        pdist.load(folder)
    for place in (
        r"row 2 \(load 'a'\), column p_kw: '1,234' could be 1234 or 1.234",
        r"row 3 \(load 'b'\), column p_kw: 'ten' is not a number",
        r"row 3 \(load 'b'\), column bus: unknown bus 'mdi'",
        r"row 4 \(load 'c'\), column phases",
        r"row 4 \(load 'c'\), column model",
    ):
        assert re.search(f"loads.csv {place}", str(error.value))


def test_a_misspelt_table_or_column_is_not_dropped(folder):
    (folder / "generator.csv").write_text("name,bus\ng,end\n")
    (folder / "capacitors.csv").write_text("name,bus,q_kvar,step\nc,end,100,2\n")
    with pytest.raises(pdist.InputError, match=r"(?s)generators.csv\?.*did you mean 'steps'"):
        pdist.load(folder)


def test_format_1_opens_and_a_later_format_is_refused(folder):
    stored = pdist.load(ROOT / "tests" / "stored" / "format1")
    assert all(len(getattr(stored, table)) for table in set(SCHEMA) - {"flexible_loads"})
    assert pdist.power_flow(stored).import_kw == pytest.approx(1337.81, abs=0.01)  # as in OpenDSS
    (folder / "case.csv").write_text("format_version,name\n4,future\n")
    with pytest.raises(pdist.InputError, match=r"format 3.*upgrade"):
        pdist.load(folder)


def test_saving_keeps_other_files_and_other_folders(folder, tmp_path):
    (folder / "notes.txt").write_text("mine")
    small().remove("loads").save(folder)
    assert (folder / "notes.txt").exists()
    assert pdist.load(folder).loads.empty
    with pytest.raises(pdist.InputError, match="is not a case"):
        small().save(tmp_path)
    with pytest.raises(pdist.InputError, match="is a case"):
        pdist.power_flow(small()).save(folder)


def test_a_failed_save_leaves_the_old_case(folder, monkeypatch):
    before, calls, replace = pdist.load(folder), [], os.replace

    def failing(source, target):
        calls.append(source)
        if len(calls) == 7:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(pdist.InputError, match="No space left"):
        small().scale(loads=2).save(folder)
    assert_same(pdist.load(folder), before)


def test_a_huge_file_is_refused_unread(folder):
    os.truncate(folder / "loads.csv", text.MAX_FILE_BYTES + 1)
    with pytest.raises(pdist.InputError, match="larger than the limit"):
        pdist.load(folder)


def test_a_failed_export_is_not_an_empty_table(folder):
    (folder / "loads.csv").write_bytes(b"")
    with pytest.raises(pdist.InputError, match=r"loads\.csv is empty"):
        pdist.load(folder)


def test_names_in_another_code_page_stay_apart(folder):
    rows = "name,bus,p_kw\n高,mid,100\n構,end,200\n坂,end,300\n"
    (folder / "loads.csv").write_bytes(rows.encode("cp932"))
    with pytest.warns(pdist.CaseWarning, match="save as UTF-8"):
        assert pdist.load(folder).loads.p_kw.tolist() == [100, 200, 300]


def test_a_table_saved_as_a_workbook_is_not_left_out(folder):
    (folder / "loads.csv").rename(folder / "Loads.xlsx")
    with pytest.raises(pdist.InputError, match=r"save it as loads\.csv"):
        pdist.load(folder)
