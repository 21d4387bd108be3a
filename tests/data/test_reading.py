import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesurv as bsv
from bayesurv.data.reading import Sheet

CLEAN = "time,dead,site\n1.5,TRUE,Zürich\n20,FALSE,None\n,TRUE,Bern\n"
EXPECTED = {"time": [1.5, 20, np.nan], "dead": [True, False, True], "site": ["Zürich", "None", "Bern"]}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return bsv.read_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("TRUE", "Yes").replace("FALSE", "no").replace("\n,", "\n-,"),
        CLEAN.replace(",", ";").replace(".", ",").replace("TRUE", "WAHR").replace("FALSE", "FALSCH"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Trial 7,,\n\n" + CLEAN + ",,\n",
        CLEAN.replace(",", " , ").replace("TRUE", "true"),
        CLEAN.replace("\n,", "\nNA,").replace("\n", ",\n"),
    ],
)
def test_files_as_they_are_saved(tmp_path, content):
    table = read(tmp_path, content).reset_index(drop=True)
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED), check_dtype=False, check_column_type=False)


def test_the_command_lines_rows_are_labelled_by_line(tmp_path):
    assert list(read(tmp_path, "a,b\n\n1,2\n3,4\n").index) == [0, 1]
    assert list(Sheet.open(tmp_path / "table.csv", None, None, None, None).cells.index) == [3, 4]


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_could_separate_thousands_is_not_guessed(tmp_path, mark):
    content = f"time;dead\n1{mark}250;1\n900;0\n"
    with pytest.raises(bsv.DataError, match=r"line 2.*--decimal"):
        read(tmp_path, content)
    assert list(read(tmp_path, content, decimal=mark).time) == [1.25, 900]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "column names"),
        ("a,b\n", "column names"),
        ("id,t,arm\n1,2,a\n2,3,b\nTotal,5,\n", "4, starts with 'Total'"),
        ("a,b\n1,2\n1,2,3\n", "Line 3"),
        ('a,b\n1,x\n2,"y\n3,z\n', "quotation mark left open"),
        (b"PK\3\4\0\0", "not text"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    with pytest.raises(bsv.DataError, match=message):
        read(tmp_path, content)


def test_labels_that_are_equal_as_numbers_stay_apart(tmp_path):
    table = read(tmp_path, "id,dose,code\n1.1,1.1,7\n1.10,1.10,007\n", text=["id"])
    assert table.to_dict("list") == {"id": ["1.1", "1.10"], "dose": [1.1, 1.1], "code": ["7", "007"]}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('t,x\n"1,250.5",1\n"12,000",2\n', {}),
        ("t;x\n1.250,5;1\n12.000;2\n", {}),
        ("t;x\n1 250,5;1\n12\u00a0000;2\n", {}),
        ("t\tx\n1'250.5\t1\n12'000\t2\n", {}),
        ("Пробег,км\nt,x\n1250.5,1\n12000,2\n".encode("cp1251"), {"encoding": "cp1251", "header_line": 2}),
        ("t x\n1250.5 1\n12000 2\n", {"delimiter": " "}),
    ],
)
def test_thousands_and_stated_options(tmp_path, content, options):
    assert read(tmp_path, content, **options).to_dict("list") == {"t": [1250.5, 12000], "x": [1, 2]}


def test_the_other_columns_settle_a_doubtful_mark(tmp_path):
    assert list(read(tmp_path, "t;x\n1.250;0,5\n900;2\n").t) == [1250, 900]
    assert list(read(tmp_path, "t;x\n1.250;0.5\n900;2\n").t) == [1.25, 900]


def test_levels_that_only_look_like_missing_or_truth_values_stay(tmp_path):
    table = read(tmp_path, "drug,sex,stage\nNone,F,T\n-,F,N\nA,F,M\n")
    assert table.to_dict("list") == {"drug": ["None", "-", "A"], "sex": ["F"] * 3, "stage": list("TNM")}


def test_a_word_for_a_truth_value_still_compares(tmp_path):
    table = read(tmp_path, "t,dead\n1,Yes\n2,No\n")
    assert list(bsv.read_observations("Surv(t, dead == 'Yes')", table).failed) == [True, False]


def test_workbooks_and_parquet(tmp_path):
    expected, book = pd.DataFrame(EXPECTED), openpyxl.Workbook()
    for row in (["Trial 7"], [], list(EXPECTED), [1.5, True, " Zürich"], ["20", "FALSE", "None"], ["NA", True, "Bern"]):
        book.active.append(row)
    book.save(path := tmp_path / "trial.xlsx")
    expected.to_parquet(other := tmp_path / "trial.parquet")
    for each in (path, other):
        pd.testing.assert_frame_equal(bsv.read_table(each), expected, check_dtype=False, check_column_type=False)
    book.create_sheet("notes").append(["Ask Bern"])
    book.save(path)
    with pytest.raises(bsv.DataError, match=r"'Sheet', 'notes'.*--sheet"):
        bsv.read_table(path)
    assert len(bsv.read_table(path, sheet="Sheet")) == 3


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(bsv.DataError, match="pip install openpyxl"):
        read(tmp_path, b"PK\3\4\0\0")


def test_unnamed_row_labels_are_no_title(tmp_path):
    assert read(tmp_path, ",t\n0,5\n1,6\n2,7\n")["t"].tolist() == [5, 6, 7]
