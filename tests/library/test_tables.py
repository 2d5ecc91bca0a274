import csv
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crashworthy import InputError
from crashworthy.tables import csv_bytes, read_table
from support.outside import shared

SAVED = {
    "clean": ("t1,force\n1.5,1200.25\n2,-3\n", "utf-8"),
    "mark and CRLF": ("t1,force\r\n1.5,1200.25\r\n2,-3\r\n", "utf-8-sig"),
    "Excel's Unicode text": ("t1\tforce\r\n1,5\t1200,25\r\n2\t-3\r\n", "utf-16"),
    "German Excel": ("Prüfung 7;;\nT1 [mm];Force (kN);Größe\n1,5;1.200,25;x\n;;\n2;-3;\n", "cp1252"),
    "quoted commas": ('t1,force\n"1,5","1200,25"\n2,-3\n', "utf-8"),
    "a row of units": ("t1,force\nmm,kN\n1.5,1200.25\n2,-3\n", "utf-8"),
    "no units, and totals": ("run,t1,force\n,-,-\na,1.5,1200.25\nb,2,-3\nTotal,3.5,1197.25\n", "utf-8"),
    "sep line": ("sep=;\nt1;force\n1.5;1200.25\n2;-3\n", "utf-8"),
    "columns of spaces": ("# t1   force\n 1.5  1.20025D+03\n 2    \u22123\n", "utf-8"),
    "extra and swapped": ("\n\nnote, FORCE , t1\na b, 1200.25, 1.5\n\nc, -3, 2\n\n", "utf-8"),
}


def columns(path):
    table = read_table(path, ["t1", "force"])
    return [table.numbers("t1", "mm").tolist(), table.numbers("force", "kN").tolist()]


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(way, tmp_path):
    (tmp_path / "a.csv").write_bytes(SAVED[way][0].encode(SAVED[way][1]))
    assert columns(tmp_path / "a.csv") == [[1.5, 2], [1200.25, -3]]


def test_the_sheet_with_the_columns_is_found(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("runs")
    for row in (["Results"], [], [None, "T1", "force"], [None, 1.5, "1200.25"], [None, 2, -3]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert columns(tmp_path / "a.xlsx") == [[1.5, 2], [1200.25, -3]]


def test_a_real_workbook_equals_its_csv():
    one, other = (
        read_table(shared(f"tables/abaqus_crashbox/{name}"), ["Thickness"])
        for name in ("crashbox.csv", "MODELS_DATABASE_complete_TV.xlsx")
    )
    assert len(one) == 500
    assert one.numbers("Deformation_CB_mm") == pytest.approx(other.numbers("Deformation_CB_mm"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t1,force\n1,2\n\n3,4o\n", "row 4, column 'force': '4o' is not a number"),
        ("t1,force\n1,\n", "row 2, column 'force': has no value"),
        ("t1,force\n1,2\n2,x\n3,\n4,5\n5,y\n", "row 3, column 'force': 'x' is not a number; see also rows 4, 6"),
        ("t1;force\n1;1,200\n", "'1,200' could be 1.2 or 1200"),
        ("t1,force\n1,5,2\n", "row 2 has 3 cells for 2 columns; decimal commas"),
        ("t1,force [N]\n1,2\n", "column 'force' is in N, but kN is expected"),
        ("t1,load\n1,2\n", "no column 'force'; it has t1, load"),
        ("t1,force,force\n1,2,3\n", "columns 2, 3 are all named 'force'"),
        ("", "is empty"),
    ],
)
def test_a_fault_is_named_by_row_and_column(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        columns(tmp_path / "a.csv")
    assert message in str(refusal.value)


def test_text_cannot_become_a_formula():
    written = csv_bytes(["=a"], [["=1+1"], [" @SUM(A1)"], ["-2+3"], ["-2.5"], [-2.5]]).decode()
    assert [row[0] for row in csv.reader(io.StringIO(written))] == [
        "'=a",
        "'=1+1",
        "' @SUM(A1)",
        "'-2+3",
        "-2.5",
        "-2.5",
    ]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([b",.", b";,", b"\t."]),
)
def test_numbers_survive_writing_and_reading(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "round.csv"
    path.write_bytes(csv_bytes(["t1", "force"], [(0.5, 0.5), *rows]).translate(bytes.maketrans(b",.", marks)))
    assert list(zip(*columns(path), strict=True))[1:] == rows


@pytest.mark.parametrize(("text", "unit"), [("y\nm\n1\n", "mm"), ("y [MJ]\n1\n", "mJ"), ("y,z\nMN,s\n1,2\n", "kN")])
def test_another_unit_is_refused_wherever_it_stands(text, unit, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"but {unit} is expected"):
        read_table(tmp_path / "t.csv", ["y"]).numbers("y", unit)


@pytest.mark.parametrize(("last", "rows"), [("mean,6.5,4", 3), ("mean,5,4", 2)])
def test_only_a_true_summary_is_passed_over_and_never_silently(last, rows, tmp_path):
    (tmp_path / "t.csv").write_text(f"case,a,b\nlow,2,4\nhigh,8,4\n{last}\n")
    table = read_table(tmp_path / "t.csv", ["a", "b"])
    assert (len(table), len(table.notes)) == (rows, 1)
