import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from buddyline.services.console.sheets import download
from hypothesis import given, settings
from hypothesis import strategies as st

from buddyline.offline.summary import write_summary
from buddyline.tables.csv_files import CsvTables, csv_line

NOTES = ["ok\r=1+1", "ok\n=1+1", "ok\r\n@x", 'ok",=1+1', "ok;=1+1", "ok\t=1+1"]


def rows_of(data: bytes):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize("note", NOTES)
def test_a_note_stays_one_cell_of_one_row(note, tmp_path):
    with CsvTables(tmp_path, ("note",)) as files:
        files.write("alerts", {"time_s": -1.5, "note": note})
    write_summary(tmp_path / "summary.csv", [{"recording": note}])

    (alert,) = rows_of((tmp_path / "alerts.csv").read_bytes())
    (summary,) = rows_of((tmp_path / "summary.csv").read_bytes())
    (sheet,) = rows_of(download("audit.csv", [["note"], [note]]).body)

    assert alert["time_s"] == "-1.5"
    assert alert["note"] == summary["recording"] == sheet["note"] == note


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@x", " =1", "\n=1", "\r=1", "\uff1d1"])
def test_text_that_begins_like_a_formula_gets_an_apostrophe(text):
    assert next(csv.reader([csv_line([text])])) == [f"'{text}"]


def test_values_are_written_plainly():
    values = [0.1, -2, np.float64(-0.5), None, True, [1, 2], "ok"]

    assert csv_line(values) == '0.1,-2,-0.5,,true,"[1,2]",ok\n'


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("a=+-@'\",;\t\r\n "), st.sampled_from(",;\t"))
def test_no_separator_cuts_a_formula_out_of_a_text(text, separator):
    file = io.StringIO(csv_line([f"{text}."]), newline="")

    ((read,),) = csv.reader(file, delimiter=separator)

    assert read in (f"{text}.", f"'{text}.")
    assert not read.lstrip().startswith(tuple("=+-@"))


def test_nothing_writes_csv_around_these_rules():
    root = Path(__file__).parents[2]
    packages = ("buddyline", "gateway", "services")
    sources = [path for package in packages for path in (root / package).rglob("*.py")]
    writer = re.compile(r"csv\.(writer|DictWriter)\(|\.to_csv\(")

    assert len(sources) > 100
    writing = [path.name for path in sources if writer.search(path.read_text("utf-8"))]
    assert writing == ["workbooks.py"], "which writes only scratch files for the readers"
