"""One segments file for a whole study gives each recording its own person's rows."""

from pathlib import Path

import numpy as np
import pytest

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import read_spans
from buddyline.readers import ReadError, ReadOptions, Recording, Track
from buddyline.readers.segments import segments_in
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
    assert applied("id,start,end,label\n1,0,10,rest\n2,20,30,rest", "1.csv") == ([10, 30], "")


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
