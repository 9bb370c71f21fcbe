"""One segments file for a whole study gives each recording its own person's rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import read_spans
from buddyline.readers import ReadError, ReadOptions, Recording, Track
from buddyline.readers.segments import read_segments, segments_in
from buddyline.v1.frames_pb2 import KIND_EDA


def applied(text, path):
    path = Path(path)
    recording = Recording([Track(KIND_EDA, np.ones(400), 4)], path.stem)
    segments = segments_in([line.split(",") for line in text.splitlines()], ReadOptions())
    segments.check_subjects([(path.stem, path)])
    segments.apply(recording, path.stem, path)
    return [segment.end_s for segment in recording.segments], " ".join(recording.notes)


@pytest.mark.parametrize(
    "heading",
    ["subject", "Participant", "participant_id", "Subject No.", "recording", "ID", "Kode"],
)
def test_each_recording_gets_only_its_own_rows(heading):
    text = f"{heading},start,end,label\np01,0,10,rest\np02,0,20,rest\np02,30,40,task"

    assert applied(text, "p01.csv") == ([10], "")
    assert applied(text, "p02.csv") == ([20, 40], "")


@pytest.mark.parametrize(
    ("first", "second", "path"),
    [
        ("P1", "P10", "p01.csv"),
        ("1", "2", "day2_S01.csv"),
        ("1", "2", "01_rest_2.csv"),
        ("sub-01", "sub-02", "sub-01_task-rest_physio.tsv"),
        ("anna", "ann", "study/Anna/ecg.csv"),
        ("p1b", "p1", "p1b_rest.csv"),
    ],
)
def test_a_person_is_found_in_a_longer_name_with_a_note(first, second, path):
    ends_s, notes = applied(f"subject,start,end\n{first},0,10\n{second},0,20", path)

    assert ends_s == [10]
    assert first in notes


@pytest.mark.parametrize(
    ("rows", "path", "cause"),
    [
        ("p1,0,10\np2,0,20", "ecg.csv", "no recording is named after one"),
        ("p1,0,10\np2,0,20", "p10.csv", "no recording is named after one"),
        ("1,0,10\n2,0,20", "day2.csv", "no recording is named after one"),
        ("p1,0,10\np2,0,20", "p1_and_p2.csv", "may have the segments of"),
        ("p1,0,10\n,10,20", "p1.csv", "Line 2 names no subject"),
    ],
)
def test_rows_that_cannot_be_matched_are_refused(rows, path, cause):
    with pytest.raises(ReadError, match=cause):
        applied(f"subject,start,end\n{rows}", path)


def test_a_recording_column_settles_what_the_subject_leaves_open():
    text = "subject,file,start,end\nann,a/rr.txt,0,10\nann,b/rr.txt,0,20"

    assert applied(text, "study/b/rr.txt")[0] == [20]
    assert "No row" in applied(text, "other.txt")[1]


def test_numbered_rows_are_not_taken_for_people():
    ends_s, notes = applied("id,start,end,label\n1,0,10,rest\n2,20,30,rest", "1.csv")

    assert ends_s == [10, 30]
    assert "every 'id'" in notes


def test_two_visits_under_one_subject_get_a_note():
    text = "subject,visit,start,end,label\np1,1,0,10,rest\np1,2,0,20,rest"

    assert "overlap" in applied(text, "p1.csv")[1]


def test_labels_for_training_are_their_own_persons_too(tmp_path):
    path = tmp_path / "day.labels.csv"
    path.write_text("participant,start,end,label\nann,0,10,rest\nbo,0,20,stress\n")

    assert read_spans(path, "bo") == [(0, 20, "stress")]
    with pytest.raises(BuddylineError, match="labels of several people"):
        read_spans(path, "cy")


def test_segments_without_labels_are_numbered_for_each_person():
    cells = [["subject", "start", "end"], ["ann", "0", "9"], ["bo", "0", "8"]]

    entries = segments_in(cells, ReadOptions()).entries

    assert [entry.label for entry in entries] == ["segment 1", "segment 1"]


@pytest.mark.parametrize("rows", ["p01,0,10,a\np02,10,20,b", "1,0,10,a\n2,10,20,b\n2,20,30,c"])
def test_an_id_names_people_even_if_their_tasks_do_not_overlap(rows):
    text = f"ID,start,end,label\n{rows}"

    assert applied(text, "p01.csv")[0] == [10]
    assert "call it `subject`" in applied(text, "p03.csv")[1]


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,trial_type\n30,60,task",
        "start (min),end (min),label\n0.5,1.5,task",
        "label,start_ms,end_ms\ntask,30000,90000",
        "Proband,Beginn,Ende,Bedingung\n1.0,30,90,task",
    ],
)
@pytest.mark.parametrize("name", ["parts.csv", "parts.xlsx"])
def test_segments_as_other_programs_write_them(tmp_path, text, name):
    path = tmp_path / name
    path.write_text(text)
    if path.suffix == ".xlsx":
        pd.read_csv(path).to_excel(path, index=False)
    recording = Recording([Track(KIND_EDA, np.ones(400), 4)], "p01")

    read_segments(path, ReadOptions()).apply(recording)

    assert [(s.start_s, s.end_s, s.label) for s in recording.segments] == [(30, 90, "task")]
