"""Devices' own formats, their traps, and the limits on files and archives."""

import gzip
import shutil
import zipfile

import edfio
import numpy as np
import pytest
from rigs.device_files import tracks_of

from buddyline.readers import ReadError, ReadOptions, limits, read_recording, read_together
from buddyline.readers.segments import read_segments
from buddyline.v1 import frames_pb2 as pb

START_S = 1_711_368_000  # 2024-03-25 12:00 UTC
WAVE = np.sin(np.arange(2000) / 9)


def write_e4(folder):
    folder.mkdir()
    (folder / "EDA.csv").write_text(f"{START_S}.000000\n4.000000\n" + "0.5\n" * 240)
    (folder / "ACC.csv").write_text(f"{START_S},{START_S},{START_S}\n32,32,32\n" + "0,0,64\n" * 64)
    (folder / "HR.csv").write_text(f"{START_S + 10}.000000\n1.000000\n" + "70.0\n" * 50)
    (folder / "IBI.csv").write_text(f"{START_S}, IBI\n2.0,0.75\n2.75,0.75\n9.0,1.0\n")
    (folder / "tags.csv").write_text(f"{START_S + 20}.00\n")
    return folder


def write_edf(path, record_s=1.0):
    signal = edfio.EdfSignal(WAVE, 200, label="ECG", physical_dimension="mV")
    marks = [edfio.EdfAnnotation(0, None, "began")]
    edfio.Edf([signal], data_record_duration=record_s, annotations=marks).write(path)
    return path


@pytest.mark.parametrize("packed", [False, True])
def test_an_e4_export_keeps_its_starts_gaps_and_tags(tmp_path, packed):
    path = write_e4(tmp_path / "e4")
    recording = read_recording(shutil.make_archive(path, "zip", path) if packed else path)

    assert (recording.start_us, recording.placement) == (START_S * 10**6, "wrist")
    assert tracks_of(recording, pb.KIND_ACCELERATION)[0].samples[0].tolist() == [0, 0, 1]
    assert tracks_of(recording, pb.KIND_HEART_RATE)[0].start_s == 10
    beats = tracks_of(recording, pb.KIND_BEAT_INTERVAL)
    assert [(t.start_s, t.samples.tolist()) for t in beats] == [(1.25, [750, 750]), (8, [1000])]
    assert [(s.start_s, s.end_s) for s in recording.segments] == [(0, 20), (20, 60)]


@pytest.mark.parametrize("title", ["sep=,\n", "Study 7\n\n"])
def test_an_e4_file_under_a_title_is_still_one(tmp_path, title):
    path = write_e4(tmp_path / "e4") / "EDA.csv"
    path.write_text(title + path.read_text() + ",\n,\n")
    (track,) = read_recording(path).tracks
    assert (track.kind, len(track.samples)) == (pb.KIND_EDA, 240)


def test_an_e4_file_without_its_start_is_not_taken_for_beat_intervals(tmp_path):
    (tmp_path / "EDA.csv").write_text("n/a\n4.000000\n" + "0.5\n" * 40)
    with pytest.raises(ReadError, match="start time"):
        read_recording(tmp_path / "EDA.csv")


def test_a_shimmer_table_is_read_by_its_names_not_its_row_of_units(tmp_path):
    head = '"sep=\t"\nS_Timestamp_Unix_CAL\tS_ECG_LA-RA_24BIT_CAL\tS_ECG_LL-RA_24BIT_CAL\t\n'
    rows = "".join(f"{START_S * 1e3 + i * 1000 / 512:.15E}\t1.0\t2.0\t\n" for i in range(512))
    (tmp_path / "a.gz").write_bytes(gzip.compress(f"{head}ms\tmV\tmV\t\n{rows}".encode()))

    (track,) = read_recording(tmp_path / "a.gz").tracks

    assert (track.kind, track.rate_hz, track.samples[0]) == (pb.KIND_ECG, 512, 2)


def test_an_h10_table_keeps_its_true_rate_and_its_first_row_as_time_zero(tmp_path):
    rows = (
        f"{START_S * 10**9 + round(i / 130.16 * 1e9)},{value}," + ("," if i % 130 else "60,999")
        for i, value in enumerate(WAVE)
    )
    (tmp_path / "h10.csv").write_text("\n".join(["time,ecg,hr,rr", *rows]))

    recording = read_recording(tmp_path / "h10.csv")

    (ecg,) = tracks_of(recording, pb.KIND_ECG)
    assert (ecg.start_s, round(ecg.rate_hz, 2), recording.start_us) == (0, 130.16, START_S * 10**6)


@pytest.mark.parametrize("record_s", [2, 0.1])
def test_an_edf_rate_is_samples_per_record_over_its_length(tmp_path, record_s):
    (track,) = read_recording(write_edf(tmp_path / "misnamed.txt", record_s)).tracks
    assert track.rate_hz == pytest.approx(200)
    np.testing.assert_allclose(track.samples, WAVE, atol=1e-4)


def test_a_hole_in_a_discontinuous_edf_stays_a_gap(tmp_path):
    path = write_edf(tmp_path / "holed.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(5, 10):
        content = content.replace(b"+%d\x14\x14\0\0" % second, b"+%d\x14\x14\0" % (second + 30))
    path.write_bytes(content)

    recording = read_recording(path)

    assert [(track.start_s, track.end_s) for track in recording.tracks] == [(0, 5), (35, 40)]


def test_a_wfdb_file_a_byte_short_gives_its_whole_samples_and_both_lengths(tmp_path):
    (tmp_path / "r.hea").write_text("r 1 250 1000\nr.dat 16 200/mV 16 0 0 0 0 MLII\n")
    (tmp_path / "r.dat").write_bytes(np.full(1000, 100, "<i2").tobytes()[:-1])

    recording = read_recording(tmp_path / "r.dat")

    assert recording.tracks[0].samples.tolist() == [0.5] * 999
    assert "999 of the 1,000" in recording.notes[0]


def test_the_same_recording_as_edf_and_as_opensignals_text_is_the_same(data):
    folder = data("device-formats")
    (edf,) = read_recording(folder / "edf/plux/supine_1min.edf").tracks
    (text,) = read_recording(folder / "opensignals/plux/supine_1min.txt").tracks
    assert edf.rate_hz == text.rate_hz == 1000
    assert np.corrcoef(edf.samples, text.samples)[0, 1] > 0.999
    assert np.ptp(text.samples) == pytest.approx(np.ptp(edf.samples), rel=0.05)


def test_devices_are_aligned_by_zone_and_offset(tmp_path):
    e4 = write_e4(tmp_path / "e4")
    strap = tmp_path / "strap.csv"
    rows = (f"2024-03-25 13:00:{5 + i / 100:05.2f},{value}" for i, value in enumerate(WAVE))
    strap.write_text("\n".join(["time,ecg_mv", *rows]))
    with pytest.raises(ReadError, match="--timezone"):
        read_together([e4, strap], ReadOptions())

    options = ReadOptions.parse(timezone="Europe/Oslo")
    recording = read_together([e4, strap], options, {"strap": -1.5})

    assert tracks_of(recording, pb.KIND_ECG)[0].start_s == pytest.approx(3.5)
    assert tracks_of(recording, pb.KIND_ACCELERATION)[0].site == "wrist"


def test_a_folder_of_several_people_is_refused(tmp_path):
    for name in ("ada.txt", "bo.txt"):
        (tmp_path / name).write_text("800\n" * 20)
    with pytest.raises(ReadError, match="several recordings"):
        read_recording(tmp_path)


@pytest.mark.parametrize(
    "rows",
    [
        "start,end,label\n10,30.5,rest",
        "Label;Start (s);End (s)\nrest;10;30,5",
        f"start,end,label\n{START_S + 10},{START_S + 30.5},rest",
        "start,end,label\n2024-03-25 13:00:10,2024-03-25T12:00:30.5Z,rest",
        "start,end,label\n13:00:10,13:00:30.5,rest",
        "recording,start,end,label\ne4,0:10,0:30.5,rest\nother,0,5,walk",
    ],
)
def test_segments_take_seconds_unix_times_dates_and_times_of_day(tmp_path, rows):
    recording = read_recording(write_e4(tmp_path / "e4"))
    (tmp_path / "parts.csv").write_text(rows)

    read_segments(tmp_path / "parts.csv", ReadOptions.parse(timezone="+01:00")).apply(recording)

    assert [(s.start_s, s.end_s, s.label) for s in recording.segments] == [(10, 30.5, "rest")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("#REF!,5,a", "Line 2"), ("9,5,a", "does not end"), ("13:00:10,13:00:30,a", "--timezone")],
)
def test_a_segment_that_cannot_be_placed_is_refused(tmp_path, rows, cause):
    recording = read_recording(write_e4(tmp_path / "e4"))
    (tmp_path / "parts.csv").write_text(f"start,end,label\n{rows}")
    with pytest.raises(ReadError, match=cause):
        read_segments(tmp_path / "parts.csv", ReadOptions()).apply(recording)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_archives_past_the_limits_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_ARCHIVE_BYTES", 2**20)
    zeros = bytes(2**22)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(zeros))
    for path in (zipped(tmp_path / "bomb.zip", {"a.csv": zeros}), tmp_path / "bomb.gz"):
        with pytest.raises(ReadError, match="500 times its own size"):
            read_recording(path)
    with pytest.raises(ReadError, match="1,001 files"):
        read_recording(zipped(tmp_path / "many.zip", dict.fromkeys(map(str, range(1001)), "")))


def test_a_zip_writes_nothing_outside_its_own_folder(tmp_path):
    path = zipped(tmp_path / "a.zip", {f"../../../../../..{tmp_path}/rr.txt": "800\n" * 5})
    assert read_recording(path).duration_s == 4
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("1," * 60_000, "longer than 100,000"),
        ("time_s,aux\n0,1\n1,2\n2,3\n9e7,4\n", "limit is 31"),
        ("\x01\x02\x03\x04" * 99, "neither text nor"),
    ],
    ids=["empty", "one long line", "years", "binary"],
)
def test_a_file_that_is_no_recording_is_refused_with_its_name_and_cause(tmp_path, content, cause):
    (tmp_path / "odd.csv").write_text(content)
    with pytest.raises(ReadError, match=f"odd.csv: .*{cause}"):
        read_recording(tmp_path / "odd.csv")
