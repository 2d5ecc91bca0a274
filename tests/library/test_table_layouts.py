"""A cell belongs to its column, or the file is refused."""

import itertools

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crashworthy import InputError
from crashworthy.tables import read_table, reading, text, workbook

UNITS = {"a": "mm", "b": "mm", "force": "kN"}
RUNS = [[1.25, 2.5, 71.3], [1.9, 1.1, 64.8], [2.75, 2.95, 120.4], [1.05, 1.6, 48.1], [2.4, 1.35, 80.6]]


def lines(form="{},{},{}", runs=RUNS):
    return "".join(form.format(*run, k=k) + "\n" for k, run in enumerate(runs, start=1))


def read(path, content, units=UNITS):
    path = path / "runs.csv"
    path.write_text(content)
    table = read_table(path, list(units))
    return np.column_stack([table.numbers(name, unit) for name, unit in units.items()]).tolist(), " ".join(table.notes)


SPACED, NAMED = lines("{} {} {}"), lines("run {k},{},{},{}")
SAME = {
    **{f"header behind {mark}": (f"{mark} a b force\n{SPACED}", "") for mark in ("%", "#", "$", "!", "//", "**")},
    "Dakota": ("%eval_id interface a b force\n" + lines("{k} NO_ID {} {} {}"), ""),
    "a lone mark before tabs": ("%\ta\tb\tforce\n" + lines("{}\t{}\t{}"), ""),
    "# heads the run numbers": ("#,a,b,force\n" + lines("{k},{},{},{}"), ""),
    "# heads them between spaces": ("# a b force\n" + lines("{k} {} {} {}"), ""),
    "runs named #1": ("id,a,b,force\n" + lines("#{k},{},{},{}"), ""),
    "units between spaces": ("a [mm]  b [mm]  force [kN]\n" + SPACED, ""),
    "units in the cells": ("a,b,force\n" + lines("{} mm,{}mm,{} kN"), ""),
    "units spelled out": ("a,b,force\nmillimetres,mm,kilonewton\n" + lines(), ""),
    "a commented row": (f"a b force\n{SPACED}# 1.5 1.5 3\n", "row 7 is passed over as commented out"),
    "a commented row with a name": (f"id,a,b,force\n%old,1,1,3\n{NAMED}", "row 2 is passed over as commented out"),
    "an old header above": ("# b,a,force\na,b,force\n" + lines(), ""),
    "a quote in a comment": ('a,b,force\n# x,"y\n' + lines(), "row 2 is passed over as a comment"),
    "a footnote": (f"a,b,force\n{lines()}\nMesh 5 mm\n", "row 8 is passed over as a note"),
    "a footnote with a number": (f"a b force\n{SPACED}checked on 12 May\n", "row 7 is passed over as a note"),
    "ditto marks": ("a,b,force,grade\n" + lines('{},{},{},"'), ""),
    "a remark of two lines": ("a,b,force,note\n" + lines('{},{},{},"one\ntwo"'), ""),
    "remarks left off": ("a,b,force,by\n" + lines().replace("\n", ",me\n", 1), ""),
    "a row of types": ("a,b,force\nin,in,out\n" + lines(), "row 2 is passed over as a second row of the header"),
    "merged headings": ("a,b,Results,\n,,force,mass\n" + lines("{},{},{},2"), "row 2 is passed over"),
    "groups above": ("a,b,Results [kN]\n,,force\n" + lines(), "row 2 is passed over"),
    "a repeated header": ("a,b,force\n" + lines(runs=RUNS[:2]) + "a,b,force\n" + lines(runs=RUNS[2:]), "row 4"),
    "Workbench": ("#\n# ,P7 - force [kN],P1 - a [mm],P2 - b [mm]\n#\nName,P1,P2,P7\n" + lines("DP {k},{},{},{}"), ""),
    "control characters": ("a\x01,\x7fb,for\u200ece\n" + lines(), ""),
    "a mean with no label": (f"a,b,force\n{lines()}1.87,1.9,77.04\n", "row 7 is passed over as totals"),
    "a label of another language": (f"id,a,b,force\n{NAMED}Yhteensä,9.35,9.5,385.2\n", "row 7 is passed over"),
    "labels in a parameter's column": (f"a,b,force\n{lines()}Max,,120.4\n", "row 7 is passed over"),
    "statistics on top": (f"id,a,b,force\nMin,1.05,1.1,48.1\nMax,2.75,2.95,120.4\n{NAMED}", "rows 2, 3 are passed"),
    "a median with no name": (f"id,a,b,force\n{NAMED},1.9,1.6,71.3\n", "row 7 is passed over"),
    "a remark that is no label": ("a,b,force,note\n" + lines("{},{},{},")[:-1] + "limit\n", ""),
    "a long preamble": ("# set-up\n" * 300 + "a,b,force\n" + lines(), ""),
    "units of other things": ("All walls 5 m long, hit at 50 km/h\na,b,force\n" + lines(), ""),
    "spaces in names between tabs": ("id\ta\tb\tforce\tmax strain\n" + lines("DP {k}\t{}\t{}\t{}\t0.3"), ""),
    "fixed widths": ("id       a       b   force\n" + lines("r{k}{:8}{:8}{:8}"), ""),
    "a baseline among #1 and #2": ("id,a,b,force\n" + lines("#{k},{},{},{}").replace("#1", "base"), ""),
    "a run commented out among names": (f"id,a,b,force\n{NAMED}#6,1,1,3\n", "row 7 is passed over as commented out"),
    "settings above": ("Mass [kg],1500,\nSpeed,56,km/h\nTime unit,ms,\na,b,force\n" + lines(), ""),
    "a system of units": ("# units: mm, ms, kg\na,b,force\n" + lines(), ""),
    "a count in the title": ("All runs (N = 5)\na,b,force\n" + lines(), ""),
    "brackets with no unit": ("a (var_1),b (var_2),force (max)\n" + lines(), ""),
    "a mean of the first runs": (f"id,a,b,force\n{NAMED}Mean,1.97,2.18,85.5\n", "row 7 is passed over"),
    "percentiles": (f"id,a,b,force\n{NAMED}10%,1.13,1.2,54.78\n90%,2.61,2.77,104.48\n", "rows 7, 8 are passed"),
    "mean and sigma": (f"id,a,b,force\n{NAMED}mean + 3 sigma,4.05,4.27,158.0\n", "row 7 is passed over"),
    "the ranges on top": (f"id,a,b,force\nmin,1,1,0\nmax,3,3,125\n{NAMED}", "rows 2, 3 are passed over"),
    "a target": (f"id,a,b,force\n{NAMED}Target,,,<100\n", "row 7 is passed over"),
    "a design called lower bound": ("id,a,b,force\n" + NAMED.replace("run 4", "lower bound"), "row 5 is read as data"),
    "a design called min mass": ("id,a,b,force\n" + NAMED.replace("run 4", "min mass"), ""),
    "a design called max": ("id,a,b,force\n" + NAMED.replace("run 3", "max"), "row 4 is read as data"),
}


@pytest.mark.parametrize("way", SAME)
def test_a_layout_gives_the_clean_runs(way, tmp_path):
    content, warning = SAME[way]
    runs, notes = read(tmp_path, content)
    assert runs == RUNS
    assert warning in notes if warning else not notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Variables: a b force mass\n" + lines("{} {} {} 2"), "row 2 has 4 cells for 5 columns"),
        ("a b force mass\n1 2 70 2\n1 70 2\n", "row 3 has 3 cells for 4 columns"),
        ("a,b,force,mass\n1,2,70,2\n1,70,2\n", "row 3 has 3 cells for 4 columns"),
        ("id,a,b,force,mass\n1,2,70,2\n2,2,80,2\n", "row 2 has 4 cells for 5 columns"),
        ("a,b,force,mass,note\n1,2,70,2,x\n1,70,2,y\n", "row 3 has 4 cells for 5 columns"),
        ("a,b,force,note\n1,2,70,\n1,5,2,70,\n", "row 3 has 5 cells for 4 columns; decimal commas"),
        ('a,b,force\n1,2,70\n",3,80\n', "row 3, column 'a': has a ditto mark"),
        ('a,b,force,note\n1,2,70,"x\n2,2,80,y"\n3,2,90,z\n', "row 2: a quotation mark opens a cell"),
        ("a,b,force\n1,2,70\nb,a,force\n3,1,80\n", "row 3 looks like the header of a second table"),
        ("a,b,force\n1,2,70\n\na,b,mass\n3,1,2\n", "row 4 looks like the header of a second table"),
        ("a,b,force,\n,,mean,peak\n1,2,70,90\n", "'force' stands over both 'mean' and 'peak'"),
        ("a\tb\tforce\tversion\n1\t2,5\t12.500\t3.1\n", "'12.500' could be 12.5 or 12500"),
        ("a\tb\tforce\n1\t2\t950\n2\t2\t1.050\n", "'1.050' could be 1.05 or 1050"),
        ("a b force\nmm N\n1 2 70\n", "row 2 has 2 units for 3 columns"),
        ("id         a       b   force  max strain\n" + lines("DP {k}{:8}{:8}{:8}  0.3"), "row 2: counted between"),
        (
            "id         a       b   force  by\nr1    1.2345     2.5      70  me\nr 2      1.5       2      80\n",
            "row 3: ",
        ),
        ("a,b,force\n1,2,70 N\n", "'70 N' is in N, but kN is expected"),
    ],
)
def test_a_table_in_doubt_is_refused(content, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, content)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [
        "a,b,force [N]\nmm,mm,\n1,2,70\n",
        "a,b,force [N]\nmm,mm,kN\n1,2,70\n",
        "mm,mm,N\na,b,force\n1,2,70\n",
        "a,b,force\ninput,input,output\nmm,mm,N\n1,2,70\n",
        "a,b,force\nwall,web,peak load (N)\n1,2,70\n",
        "# a b force\n# mm mm N\n1 2 70\n",
        "# units: mm, mm, N\na,b,force\n1,2,70\n",
        "All forces in N\na,b,force\n1,2,70\n",
        "a,b,force,unit\n1,2,70,kN\n2,2,8000,N\n",
        "a,b,force\n<mm>,<mm>,<N>\n1,2,70\n",
        "Force unit,N,\na,b,force\n1,2,70\n",
        "mm-s-t-N\na,b,force\n1,2,70\n",
        "Force in N\na,b,force\n1,2,70\n",
        "Walls [mm],,Results [N]\na,b,force\n1,2,70\n",
        "a,b,Results [N]\n,,force\n1,2,70\n",
        "a,b,force\n1,2,70\nmm,mm,N\n",
        "a,b,force [kN]\n1,2,70\na,b,force [N]\n2,2,8000\n",
        "# ,P1 - a,P2 - b,P3 - force [N]\nName,P1,P2,P3\nDP 0,1,2,70\n",
    ],
)
def test_a_wrong_unit_is_found_wherever_it_stands(content, tmp_path):
    with pytest.raises(InputError, match="'force' is in N, but kN is expected"):
        read(tmp_path, content)


def test_a_grouping_point_follows_the_tables_decimal_comma(tmp_path):
    assert read(tmp_path, "a\tb\tforce\n1\t2,5\t12.500\n")[0] == [[1, 2.5, 12500]]


@pytest.mark.parametrize("last", [(3, 3), (2, 2), (1, 1)])
def test_the_centre_and_the_corners_of_a_grid_are_runs(last, tmp_path):
    grid = sorted(((a, b) for a in (1, 2, 3) for b in (1, 2, 3)), key=last.__eq__)
    runs = [[a + 0.25, b + 0.25, 10.5 * a + b] for a, b in grid]
    assert read(tmp_path, "a,b,force\n" + lines(runs=runs)) == (runs, "")


def test_a_run_of_few_digits_is_no_deviation_by_chance(tmp_path):
    rows = "0.1,0.1,0.2\n0.5,0.5,0.59\n0.5,0.5,0.61\n0.9,0.9,0.9\n0.3,0.7,0.5\n0.7,0.3,0.6\n"
    assert len(read(tmp_path, "a,b,force\n" + rows)[0]) == 6


@pytest.mark.parametrize("force", [lambda a: 1 - 3 * a, lambda a: a * a, lambda a: 1 / (1 + a)])
def test_a_sweep_keeps_its_ends_and_loses_its_total(force, tmp_path):
    for count in range(5, 35):
        runs = [[a, force(a)] for a in np.linspace(0, 1, count).tolist()]
        content, units = "a,force\n" + lines("{},{}", runs), {"a": "", "force": ""}
        assert read(tmp_path, content, units) == (runs, "")
    assert read(tmp_path, content + "{},{}\n".format(*np.sum(runs, axis=0)), units)[0] == runs


def test_the_whole_levels_of_a_factorial_plan_are_no_rounded_statistics(tmp_path):
    runs = [[a, b, c, d, 100 / a / b**0.7] for a, b, c, d in itertools.product((1, 3), repeat=4)]
    content = "a,b,c,d,force\n" + lines("{},{},{},{},{}", runs)
    assert read(tmp_path, content, dict.fromkeys(["a", "b", "c", "d", "force"], "")) == (runs, "")


@pytest.mark.parametrize(
    "row", ["Subtotal,9.35,9.5,385.2", "DP600 Average,1.87,1.9,77.04", "Max DP600,2.75,2.95,120.4"]
)
def test_subtotals_are_passed_over(row, tmp_path):
    content = "id,a,b,force\n" + f"{NAMED}{row}\n" * 2
    assert read(tmp_path, content)[0] == RUNS * 2


def test_a_history_loses_no_row_and_shifts_none(tmp_path):
    path = tmp_path / "history.csv"
    path.write_text("time,force\n0.11,1.37\n0.23,2.41\n0.62,7.95\n0.32,3.91\n")
    assert len(read_table(path)) == 4
    path.write_text("state\ttime\tforce\tmax strain\nstep 1\t0\t5\t0.1\nstep 2\t1\t7\t0.2\n")
    assert read_table(path).numbers("force").tolist() == [5, 7]
    for end, message in (("0.7\n", "has 1 cells"), ("nan,nan\n", "has no value"), ("run,ended\n", "is not a number")):
        path.write_text("time,force\n0,1\n" + end)
        with pytest.raises(InputError, match=message):
            read_table(path).numbers("force")


STATISTICS = {"Mean": np.mean, "Total": np.sum, "Min": np.min, "Max": np.max, "Std": lambda v: np.std(v, ddof=1)}
COMMENTS = ["checked", "a b force", "1 2 3 4", "7,1.5,2.5,60", 'the 5" tube', "b;a", "x\ty", "mesh 5, 3 layers", ""]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    separator=st.sampled_from(",;\t| "),
    has_names=st.booleans(),
    units=st.sampled_from([None, 0, 1]),
    comments=st.lists(st.tuples(st.integers(0, 30), st.sampled_from("#%$!"), st.sampled_from(COMMENTS)), max_size=3),
    statistics=st.lists(st.sampled_from(list(STATISTICS)), unique=True),
    labelled=st.booleans(),
)
def test_comments_units_and_summaries_never_change_the_runs(
    tmp_path_factory, seed, separator, has_names, units, comments, statistics, labelled
):
    rng = np.random.default_rng(seed)
    runs = (rng.uniform(1, 3, (rng.integers(8, 20), 3)) * [1, 1, 40]).round(2)
    rows = [["id", *UNITS], *([f"r{k}", *run] for k, run in enumerate(runs))]
    for name in statistics:
        rows.append([name if labelled else "-", *(round(STATISTICS[name](column), 2) for column in runs.T)])
    if units is not None:
        rows.insert(units, ["-", *UNITS.values()])
    content = [separator.join(map(str, row[not has_names :])) for row in rows]
    for place, mark, words in comments:
        content.insert(place, f"{mark} {words}")
    found, notes = read(tmp_path_factory.getbasetemp(), "\n".join(content))
    assert found == runs.tolist()
    assert "statistics" in notes or not statistics


def test_limits_are_checked_before_any_cell_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "find_header", None)
    (tmp_path / "long.csv").write_text("a\n" + "1\n" * text.MAX_ROWS)
    (tmp_path / "wide.csv").write_text("a," * 6000)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(reading.MAX_BYTES + 1)
    book = openpyxl.Workbook()
    for k in range(11):
        book.active.append([k])
    book.save(tmp_path / "long.xlsx")
    book.active.insert_rows(1)
    for k in range(1, 5002):
        book.active.cell(1, k, k)
    book.save(tmp_path / "wide.xlsx")
    monkeypatch.setattr(workbook, "MAX_ROWS", 10)
    limits = {
        "long.csv": "2000000 rows",
        "wide.csv": "5000 columns",
        "big.csv": "256 MiB",
        "long.xlsx": "10 rows",
        "wide.xlsx": "5000 columns",
    }
    for name, limit in limits.items():
        with pytest.raises(InputError, match=limit):
            read_table(tmp_path / name)


def test_a_workbooks_beginning_has_its_texts_and_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "a"], *([f"run {k}", k] for k in range(500))):
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    first, *_, last = reading.beginnings(tmp_path / "runs.xlsx", ["a"], 10)
    assert 10 < len(first) < len(last) == 500
    assert first.rows == tuple((f"run {k}", k) for k in range(len(first)))
