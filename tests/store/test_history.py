import os
import time
from concurrent.futures import ThreadPoolExecutor, wait

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.histories import START_US, cardiac, dated_recording, import_heart, read_csv

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import load_labelled
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.simulator import SimulatedWearer
from buddyline.store.history import History, parquet
from buddyline.store.history.export import Selection, export_tables, plain_rows
from buddyline.store.history.folders import Erased
from buddyline.store.history.samples import read_samples
from buddyline.store.labels import Labels, export_history, export_labels
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_BEAT_INTERVAL, KIND_ECG, KIND_GYROSCOPE


@pytest.fixture
def history(tmp_path):
    return History(tmp_path / "history")


def rates(history):
    rows = history.open("anna").table("cardiac")
    return list(zip(rows["time_s"].to_pylist(), rows["heart_rate_bpm"].to_pylist(), strict=True))


def files(history):
    found = history.folder("anna").rglob("*")
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in found if path.is_file()}


def now_us(days=0):
    return int((time.time() + days * 86400) * 1e6)


@given(st.lists(st.lists(st.integers(25, 35), min_size=1) | st.just("seal"), max_size=5))
def test_each_second_is_kept_once_however_it_is_repeated_and_sealed(tmp_path_factory, steps):
    history = History(tmp_path_factory.mktemp("history"))
    sent = set()
    for step in [[30], *steps]:
        if step == "seal":
            history.seal("anna")
        else:
            history.append("anna", [cardiac(second) for second in step])
            sent.update(step)

    assert [time_s for time_s, _ in rates(history)] == sorted(sent)


def test_the_first_copy_counts_and_late_data_fills_only_what_was_empty(history):
    history.append("anna", [cardiac(1, 60), cardiac(2, None)])
    history.seal("anna")
    history.append("anna", [cardiac(1, 61), *(cardiac(s, 99, backfill=True) for s in (1, 2))])

    assert rates(history) == [(1, 60), (2, 99)]


def test_duckdb_and_pandas_read_the_folders_as_they_are(history, tmp_path):
    for wearer_id in ("anna", "ben", "anna"):
        history.append(wearer_id, [cardiac(s, wearer_id=wearer_id) for s in range(1, 61)])
        history.seal(wearer_id)

    pattern = tmp_path / "history/v1/*/cardiac/*/*.parquet"
    found = duckdb.sql(f"SELECT wearer_id, day::TEXT, count(*) FROM '{pattern}' GROUP BY ALL")

    per_day = [("2024-03-01", 29), ("2024-03-02", 31)]
    assert sorted(found.fetchall()) == [(w, *day) for w in ("anna", "ben") for day in per_day]
    assert pd.read_parquet(history.folder("anna") / "cardiac").heart_rate_bpm.sum() == 60 * 70


def test_a_write_that_a_crash_cut_short_loses_only_itself(history, tmp_path):
    history.append("anna", [cardiac(1)])
    size = history.append("anna", [cardiac(2)])
    os.truncate(next(history.folder("anna").glob("*.spool")), size - 3)

    History(tmp_path / "history").append("anna", [cardiac(3)])

    assert [time_s for time_s, _ in rates(history)] == [1, 3]


def test_a_failed_seal_leaves_no_half_written_file_and_loses_nothing(history, monkeypatch):
    history.append("anna", [cardiac(1)])
    history.seal("anna")
    history.append("anna", [cardiac(2)])
    before = files(history)

    def fail(_rows, file, **_options):
        file.write(b"PAR1 and then")
        raise OSError("No space left on device")

    monkeypatch.setattr(parquet.pq, "write_table", fail)
    with pytest.raises(OSError):
        history.seal("anna")

    assert files(history) == before
    assert len(rates(history)) == 2


def test_a_finished_day_becomes_one_file_which_still_takes_late_rows(history):
    history.add("anna", [cardiac(second) for second in (40, 4000, 8000)])
    day = history.folder("anna") / "cardiac/day=2024-03-02"
    assert len(list(day.iterdir())) == 3

    history.tidy("anna", now_us())
    history.add("anna", [cardiac(50), cardiac(40)])

    assert [path.name for path in day.iterdir()] == ["day.parquet"]
    assert pq.read_table(day / "day.parquet")["time_s"].to_pylist() == [40, 50, 4000, 8000]


def test_retention_counts_from_when_old_data_came_and_takes_its_labels_too(history):
    history.add("anna", [cardiac(40)])
    Labels(history, "anna", "w1").add(1, 2, code="rest")

    history.tidy("anna", now_us(days=6), retention_days=7)
    assert rates(history) == [(40, 70)]
    history.tidy("anna", now_us(days=8), retention_days=7)

    assert history.open("anna").table("cardiac") is None
    assert history.open("anna").watches() == Labels(history, "anna", "w1").all() == []


def test_an_erased_wearer_is_gone_and_cannot_come_back(history):
    history.append("anna", [cardiac(1)])
    history.append("ben", [cardiac(1, wearer_id="ben")])

    history.erase("anna")

    with pytest.raises(Erased):
        history.append("anna", [cardiac(2)])
    assert history.wearers() == ["ben"]


@pytest.mark.parametrize("wearer_id", ["..", "../../x", "/etc", "<b>=1+1", ""])
def test_no_id_names_a_place_outside_the_history(history, tmp_path, wearer_id):
    history.append(wearer_id, [cardiac(1)])

    assert history.folder(wearer_id).resolve().parent == (tmp_path / "history/v1").resolve()
    assert history.wearers() == [wearer_id]


def test_an_import_holds_the_rows_of_analyze_and_the_raw_samples_under_its_own_dates(history):
    recording = dated_recording()
    wanted = analyze_tables(recording, SimulatedWearer().details, services=["cardiac"])

    watch, _ = import_heart(history, recording)

    recorded = history.open("anna")
    for name in ("cardiac", "beats", "hrv"):
        stamps = ("time", "watch_id", "lane", "wearer_id")
        rows = [
            {k: row[k] for k in row if k not in stamps} for row in plain_rows(recorded.table(name))
        ]
        assert rows == wanted[name] != []
    assert (watch.start_us, watch.duration_s, watch.imported) == (START_US, 60, True)
    ecg = next(channel for channel in read_samples(recorded, watch, 0, 60) if channel.kind == "ecg")
    assert np.array_equal(ecg.values.ravel(), recording.tracks[0].samples.ravel())


def test_an_import_without_a_date_asks_for_one(history):
    with pytest.raises(BuddylineError, match="--start"):
        import_heart(history, SimulatedWearer().recording(2))


def test_an_export_keeps_to_its_time_range_in_both_formats(history, tmp_path):
    history.append("anna", [cardiac(second) for second in range(1, 61)])
    ends = "2024-03-01T23:59:58", "2024-03-02T01:00:01+01:00"

    for file_format in ("csv", "parquet"):
        export_tables(history.open("anna"), tmp_path, Selection.parse(file_format, *ends, None))

    assert [float(row["time_s"]) for row in read_csv(tmp_path / "cardiac.csv")] == [28, 29, 30, 31]
    assert pq.read_table(tmp_path / "cardiac.parquet")["time_s"].to_pylist() == [28, 29, 30, 31]
    assert read_csv(tmp_path / "sleep.csv") == []


@pytest.fixture(scope="module")
def counting(tmp_path_factory):
    """An import in frames of 60 s. Each sample's value is its own time, each interval is 800 ms."""
    history = History(tmp_path_factory.mktemp("counting"))
    times_s = np.arange(150 * 100) / 100
    tracks = [
        Track(KIND_AUX, times_s, 100.0),
        Track(KIND_GYROSCOPE, np.repeat(times_s[::4, None], 3, axis=1), 25.0),
        Track(KIND_BEAT_INTERVAL, np.full(187, 800.0)),
    ]
    import_heart(history, Recording(tracks, "counting", START_US))
    return history.open("anna")


@given(st.integers(0, 14_000), st.integers(80, 9000))
def test_a_parquet_export_holds_exactly_the_raw_samples_of_its_range(
    counting, tmp_path_factory, first, length
):
    folder = tmp_path_factory.mktemp("part")
    last = first + length

    export_tables(
        counting, folder, Selection("parquet", *(START_US + n * 1e4 for n in (first, last)))
    )

    frames = pd.read_parquet(folder / "frames.parquet")
    hundredths = np.arange(first, min(last + 1, 15_000))
    for kind, step, axes in (("aux", 1, 1), ("gyroscope", 4, 3)):
        own = frames[frames.kind == kind]
        wanted_s = hundredths[hundredths % step == 0].repeat(axes) / 100
        assert np.allclose(np.concatenate(own.samples.tolist()), wanted_s)
        assert np.allclose(own.time_s, [samples[0] for samples in own.samples])
    assert np.allclose((frames.time.astype("int64") - START_US) / 1e6, frames.time_s)
    beats = frames[frames.kind == "beat_interval"]
    ends_s = [row.time_s + np.cumsum(row.samples) / 1e3 for row in beats.itertuples()]
    assert np.allclose(np.concatenate(ends_s), [n / 100 for n in hundredths if n and n % 80 == 0])


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_an_empty_export_fails_names_the_nearest_watch_and_writes_nothing(
    counting, tmp_path, file_format
):
    selection = Selection.parse(file_format, "2024-03-02T00:03", "2024-03-02T00:04", None)

    with pytest.raises(BuddylineError, match=r"nothing to export.* from 2024-03-01T23:59:30"):
        export_tables(counting, tmp_path / "out", selection)

    assert not (tmp_path / "out").exists()


def test_every_export_holds_the_answers_and_notes_as_they_were_entered(history, tmp_path):
    watch, _ = import_heart(history, dated_recording(20))
    labels = Labels(history, "anna", watch.id)
    labels.add(2, 8, answers={"stress": 8, "arousal": 4}, note='=hot,\n"loud"', by="sam")
    labels.add(15, 19, code="rest")

    for file_format in ("csv", "parquet"):
        export_history(history, "anna", tmp_path, Selection(file_format, end_us=START_US + 5e6))
    export_labels(history, ["anna"], tmp_path / "study", only="stress")

    wanted = {"time_s": 2.0, "end_s": 8.0, "stress": 8, "arousal": 4, "by": "sam"}
    (row,) = pq.read_table(tmp_path / "labels.parquet").to_pylist()
    assert row.items() >= {**wanted, "workload": None, "note": '=hot,\n"loud"'}.items()
    for path in (tmp_path / "labels.csv", *tmp_path.glob("study/anna/*-segments/labels.csv")):
        (row,) = read_csv(path)
        assert [row[name] for name in wanted] == list(map(str, wanted.values()))
        assert (row["note"], row["time"]) == ('\'=hot,\n"loud"', "2024-03-01T23:59:32.000Z")
    assert path.parent.name.endswith("-segments")
    export_history(history, "anna", tmp_path, Selection("csv", START_US + 10e6, START_US + 12e6))
    assert read_csv(tmp_path / "labels.csv") == []


def test_removing_an_import_leaves_the_watches_that_share_its_files(history):
    history.add("anna", [cardiac(second) for second in (10, 40)])
    watch, _ = import_heart(history, dated_recording(40))
    Labels(history, "anna", watch.id).add(1, 2, code="rest")

    history.remove_import("anna", watch)

    (live,) = history.open("anna").watches()
    assert rates(history) == [(10, 70), (40, 70)]
    assert {path.name for path in files(history)} == {"watches.json", "23.parquet", "00.parquet"}
    assert history.open("anna").table("frames") is None
    with pytest.raises(BuddylineError, match="recorded live"):
        history.remove_import("anna", live)
    assert import_heart(history, dated_recording(40)).is_new


def test_a_writer_who_waited_for_a_folder_that_was_removed_gets_a_new_one(history):
    with ThreadPoolExecutor() as pool:
        with history.writing("anna") as folder:
            waiting = pool.submit(history.append, "anna", [cardiac(1)])
            wait([waiting], timeout=0.2)
            folder.rmdir()
        waiting.result()

    assert rates(history) == [(1, 70)]


def test_a_labelled_export_is_what_train_reads(history, tmp_path):
    recording = dated_recording()
    watch, _ = import_heart(history, recording)
    labels = Labels(history, "anna", watch.id)
    labels.add(5, 20, code="=1+1", answers={"stress": 2, "pleasure": 9})
    labels.add(30, 55, answers={"stress": 8, "workload": 5})

    export_labels(history, ["anna"], tmp_path / "all")
    export_labels(history, ["anna"], tmp_path / "one", only="stress")

    (found,) = load_labelled(tmp_path / "all")
    assert found.person == "anna"
    assert found.labels_at([10, 25, 40], ["rest", "stress"]).tolist() == [0, -1, 1]
    assert {"'=1+1", "pleasure_high", "workload_neutral"} < {span.label for span in found.spans}
    read = {track.kind: track for track in found.recording.tracks}
    for track in recording.tracks:
        assert read[track.kind].rate_hz == pytest.approx(track.rate_hz)
        assert np.allclose(read[track.kind].samples.ravel(), track.samples.ravel(), atol=1e-5)
    assert load_labelled(tmp_path / "one")[0].spans == [(30, 55, "stress")]
    segment = read_csv(next(tmp_path.glob("one/anna/*-segments/cardiac.csv")))
    assert [float(row["time_s"]) for row in segment] == list(range(31, 56))


def test_a_watch_of_beat_intervals_is_exported_as_intervals(history, tmp_path):
    intervals_ms = 800.0 + np.arange(60) % 7 * 10
    watch, _ = import_heart(history, Recording([Track(KIND_BEAT_INTERVAL, intervals_ms)], "rr", 0))
    Labels(history, "anna", watch.id).add(10, 40, code="rest")

    export_labels(history, ["anna"], tmp_path / "out")

    (found,) = load_labelled(tmp_path / "out")
    assert np.allclose(found.recording.tracks[0].samples, intervals_ms)
    assert found.spans == [(10, 40, "rest")]


def test_a_gap_in_the_frames_stays_a_gap(history):
    pieces = [Track(KIND_ECG, np.ones(1000), 100.0, start_s) for start_s in (0, 15)]
    watch, _ = import_heart(history, Recording(pieces, "gappy", START_US))

    (ecg,) = read_samples(history.open("anna"), watch, 5, 20)

    assert np.flatnonzero(np.isnan(ecg.values)).tolist() == list(range(500, 1000))


@pytest.mark.parametrize(
    ("stretch", "fields", "cause"),
    [
        ((5, 5), {"code": "a"}, "end after"),
        ((1, 2), {"code": " "}, "needs a behaviour code"),
        ((1, 2), {"answers": {"stress": 10}}, "from 1 to 9"),
        ((1, 2), {"answers": {"joy": 5}}, "No scale"),
    ],
)
def test_a_bad_label_is_refused_with_its_cause(history, stretch, fields, cause):
    with pytest.raises(BuddylineError, match=cause):
        Labels(history, "anna", "w1").add(*stretch, **fields)
