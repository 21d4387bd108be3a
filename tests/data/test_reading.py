import numpy as np
import pandas as pd
import pytest

import bayesurv as bsv
from bayesurv.data.reading import read_delimited

CLEAN = "time,dead,site\n1.5,TRUE,Zürich\n20,FALSE,None\n,TRUE,Bern\n"
EXPECTED = {"time": [1.5, 20, np.nan], "dead": [True, False, True], "site": ["Zürich", "None", "Bern"]}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_delimited(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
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


def test_rows_are_labelled_by_line(tmp_path):
    assert list(read(tmp_path, "a,b\n\n1,2\n3,4\n").index) == [3, 4]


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
        ("a,b\n1,2\n1,2,3\n", "Line 3"),
        ('a,b\n1,x\n2,"y\n3,z\n', "quotation mark left open"),
        (b"PK\3\4\0\0", "not text"),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    with pytest.raises(bsv.DataError, match=message):
        read(tmp_path, content)


def test_labels_that_are_equal_as_numbers_stay_apart(tmp_path):
    table = read(tmp_path, "id,dose\n1.1,1.1\n1.10,1.10\n", labels=lambda names: ["id"])
    assert (list(table.id), list(table.dose)) == (["1.1", "1.10"], [1.1, 1.1])
