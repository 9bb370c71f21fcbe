"""Formats that are not text give their samples, times and marks."""

import shutil
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import device_files
from rigs.device_files import tracks_of

from buddyline.offline.importing import import_recording
from buddyline.readers import ReadError, ReadOptions, Recording, Track, read_recording
from buddyline.stage.channels import kind_name
from buddyline.stage.wearer import describe_wearer
from buddyline.store.history import History
from buddyline.store.history.export import Selection, export_tables
from buddyline.v1 import frames_pb2 as pb

START = datetime(2025, 3, 4, 10, tzinfo=UTC)
START_US = round(START.timestamp() * 1e6)
WAVE = np.round(np.sin(np.arange(1000) / 9), 3)
INTERVALS_MS = 500 + np.arange(120) % 7
COUNTS = np.stack([np.arange(1200) % 50, np.full(1200, -256), np.full(1200, 13)], 1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "misnamed.txt").write_bytes(content)
        return read_recording(tmp_path / "misnamed.txt", ReadOptions.parse(**options))

    return read


def spans(recording):
    return [(round(s.start_s, 2), round(s.end_s, 2), s.label) for s in recording.segments]


def edf(path, labels, annotations=()):
    signals = [
        edfio.EdfSignal(
            values, len(values) / 10, label=label, physical_dimension=unit, physical_range=(-1, 300)
        )
        for label, (unit, values) in labels.items()
    ]
    edfio.Edf(signals, annotations=annotations or None).write(path)
    return path


@pytest.mark.parametrize(
    ("label", "unit", "value", "kind"),
    [
        ("SaO2 finger", "%", 82, "spo2"),
        ("SpO2.1s", "%", 82, "spo2"),
        ("Pulse.1s", "bpm", 62, "heart_rate"),
        ("Flow.40ms", "L/s", 0.5, "breathing"),
        ("Temp rectal", "degC", 40, "body_temperature"),
        ("Temp finger", "degC", 30, "skin_temperature"),
        ("Temp nasal", "degC", 30, None),
        ("Resp rate", "", 14, None),
        ("SpO2 status", "", 50, None),
    ],
)
def test_an_edf_label_is_a_type_and_then_a_site(tmp_path, label, unit, value, kind):
    path = edf(
        tmp_path / "a.edf", {"ECG II": ("mV", WAVE), label: (unit, np.full(10, float(value)))}
    )
    found = [
        (kind_name(t.kind), round(float(t.samples[0]), 1)) for t in read_recording(path).tracks
    ]
    assert [own for own in found if own[0] != "ecg"] == ([(kind, value)] if kind else [])


def test_an_edfs_units_may_have_negative_powers(tmp_path):
    labels = {f"gyro_{axis}": ("degs^-1", np.full(500, 90.0)) for axis in "xyz"}
    (track,) = read_recording(edf(tmp_path / "a.edf", labels)).tracks
    np.testing.assert_allclose(track.samples, 90, atol=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_an_annotation_in_either_encoding_is_a_segment(tmp_path, read, encoding):
    marks = [edfio.EdfAnnotation(2, 3, "Levé"), edfio.EdfAnnotation(1, None, "beat")]
    content = edf(tmp_path / "a.edf", {"ECG": ("mV", WAVE)}, marks).read_bytes()
    written = "Levé\x14".encode(encoding).ljust(6, b"\0")
    assert spans(read(content.replace("Levé\x14".encode(), written))) == [(2, 5, "Levé")]


@pytest.mark.parametrize("unit", ["uV", "\u00b5V", "\u03bcV"])
@pytest.mark.parametrize("length", ["1000", "0 10:00:00 04/03/2025", ""])
def test_a_wfdb_header_may_have_a_micro_sign_and_no_length(tmp_path, unit, length):
    (tmp_path / "r.hea").write_text(f"r 1 250 {length}\nr.dat 16 1/{unit} 16 0 0 0 0 II\n")
    (tmp_path / "r.dat").write_bytes((WAVE * 1000).round().astype("<i2").tobytes())

    recording = read_recording(tmp_path / "r.hea")

    np.testing.assert_allclose(recording.tracks[0].samples, WAVE, atol=1e-6)
    assert not recording.notes


@pytest.mark.parametrize("given", ["m.hea", "."])
def test_wfdb_segments_keep_their_gaps_gains_and_numbers(tmp_path, given):
    (tmp_path / "m.hea").write_text("m/4 2 125 2250\nm_layout 0\nm_1 1000\n~ 250\nm_2 1000\n")
    layout = "".join(f"~ 0 200/mV 16 0 0 0 0 {name}\n" for name in ("ABP", "X"))
    (tmp_path / "m_layout.hea").write_text(f"m_layout 2 125 0\n{layout}")
    for name, gain in (("m_1", 1000), ("m_2", 2000)):
        header = f"{name} 1 125 1000\n{name}.dat 16 {gain}/mV 16 0 0 0 0 X\n"
        (tmp_path / f"{name}.hea").write_text(header)
        (tmp_path / f"{name}.dat").write_bytes((WAVE * gain).round().astype("<i2").tobytes())

    tracks = read_recording(tmp_path / given, ReadOptions.parse(column=["2=ecg"])).tracks

    assert [(track.start_s, track.end_s) for track in tracks] == [(0, 8), (10, 18)]
    np.testing.assert_allclose([track.samples for track in tracks], [WAVE, WAVE], atol=1e-6)


def test_a_fit_activity_gives_intervals_rates_and_positions_but_not_the_air(read):
    recording = read(device_files.fit(START, 61, INTERVALS_MS), rate=4)

    assert recording.start_us == START_US
    (beats,) = tracks_of(recording, pb.KIND_BEAT_INTERVAL)
    np.testing.assert_allclose(beats.samples, INTERVALS_MS)
    rates = tracks_of(recording, pb.KIND_HEART_RATE)[0]
    assert (rates.start_s, set(rates.samples)) == (10, {120})
    assert tracks_of(recording, pb.KIND_POSITION)[0].samples[0].tolist() == [45, -22.5]
    assert not tracks_of(recording, pb.KIND_SKIN_TEMPERATURE)
    assert "--rate does not apply" in recording.notes[-1]


def test_intervals_that_a_fit_file_lacks_leave_a_gap_and_a_cut_off_file_is_read(read):
    recording = read(device_files.fit(START, 61, INTERVALS_MS, lost=range(20, 40))[:-9])
    before, after = tracks_of(recording, pb.KIND_BEAT_INTERVAL)
    assert (before.end_s, after.start_s) == pytest.approx((20, 40), abs=1)
    assert "cut short" in recording.notes[0]


def lab_session():
    times_s = 5000 + np.arange(1000) / 100 + 2 * (np.arange(1000) >= 600)
    jitter_s = np.random.default_rng(0).normal(0, 0.008, 1000)
    return device_files.xdf(
        ("Markers", [("", "")], 0, 7, [5002, 5009], ["rest", "task"]),
        ("ECG", [("Ch1", "microvolts")], 100, -100, times_s + jitter_s, WAVE * 1000),
        (
            "Accelerometer",
            [(a, "g") for a in "zyx"],
            50,
            3,
            5001 + np.arange(99) / 50,
            [[0, 0, 1]] * 99,
        ),
        ("EEG", [("Fz", "microvolts")], 100, 0, times_s[:9], WAVE[:9]),
    )


def test_xdf_streams_and_markers_share_one_clock_and_keep_their_gaps(read):
    recording = read(lab_session())

    (ecg,) = tracks_of(recording, pb.KIND_ECG)
    np.testing.assert_allclose(ecg.samples[~np.isnan(ecg.samples)], WAVE, atol=1e-6)
    assert np.isnan(ecg.samples).sum() == pytest.approx(200, abs=1)
    (motion,) = tracks_of(recording, pb.KIND_ACCELERATION)
    assert (round(motion.start_s, 2), motion.samples[0].tolist()) == (1, [1, 0, 0])
    assert spans(recording) == [(2, 9, "rest"), (9, 12, "task")]
    assert "'EEG stream' was passed over" in " ".join(recording.notes)


@pytest.mark.parametrize("rate_hz", [100, 97.5, 103])
def test_an_axivity_runs_at_its_true_rate_without_gaps(read, rate_hz):
    recording = read(device_files.axivity(START, COUNTS, rate_hz))
    (track,) = recording.tracks
    assert (recording.start_us, track.end_s) == (START_US, pytest.approx(1200 / rate_hz, abs=0.05))
    assert set(track.samples[:, 1]) == {-1}


@pytest.mark.parametrize("mark", [b".", b","])
def test_a_geneactiv_is_calibrated_and_says_where_it_was_worn(read, mark):
    recording = read(device_files.geneactiv(START, COUNTS).replace(b".", mark))
    assert (recording.start_us, recording.duration_s, recording.placement) == (
        START_US,
        24,
        "waist",
    )
    np.testing.assert_array_equal(recording.tracks[0].samples, COUNTS / 256)


def test_an_actigraphs_own_file_is_read_unless_its_records_are_of_the_newer_kind(tmp_path):
    device_files.write_gt3x(tmp_path / "a.gt3x", START, COUNTS, kind=0)
    recording = read_recording(tmp_path / "a.gt3x")
    assert (recording.start_us, recording.duration_s) == (START_US, 40)
    np.testing.assert_array_equal(recording.tracks[0].samples, COUNTS / 256)

    device_files.write_gt3x(tmp_path / "a.gt3x", START, COUNTS, kind=26)
    with pytest.raises(ReadError, match="Export it as raw CSV"):
        read_recording(tmp_path / "a.gt3x")


WHOLE = {
    "fit": device_files.fit(START, 12, INTERVALS_MS),
    "xdf": device_files.xdf(("ECG", [("II", "mV")], 100, 0, np.arange(30) / 100, WAVE[:30])),
    "cwa": device_files.axivity(START, COUNTS[:240], 100),
    "bin": device_files.geneactiv(START, COUNTS[:300]),
}


@pytest.mark.parametrize("name", WHOLE)
@settings(max_examples=20)
@given(share=st.floats(0, 0.999), byte=st.integers(0, 255), is_cut=st.booleans())
def test_a_damaged_binary_file_is_read_or_refused(tmp_path_factory, name, share, byte, is_cut):
    content = WHOLE[name]
    place = int(share * len(content))
    path = tmp_path_factory.getbasetemp() / f"damaged.{name}"
    path.write_bytes(content[:place] + bytes([byte]) + content[place + 1 :] * (not is_cut))
    try:
        assert read_recording(path).duration_s > 0
    except ReadError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("packed", [False, True])
def test_a_workbooks_sheets_are_read_as_csv_files_are(tmp_path, packed):
    book = openpyxl.Workbook()
    book.active.append(["Study 7"])
    book.active.append(["Time", "ECG (mV)"])
    for row, value in enumerate(WAVE[:300]):
        book.active.append([START.replace(tzinfo=None) + timedelta(seconds=row / 100), value])
    rates = book.create_sheet("Rates")
    for row in [["time", "hr"], *([timedelta(seconds=s), 60] for s in range(3))]:
        rates.append(row)
    book.create_sheet("Remarks").append(["It went well."])
    (tmp_path / "in").mkdir()
    book.save(path := tmp_path / "in" / "a.xlsx")

    recording = read_recording(
        shutil.make_archive(path.parent, "zip", path.parent) if packed else path
    )

    assert (recording.start_us, recording.duration_s) == (START_US, 3)
    np.testing.assert_allclose(tracks_of(recording, pb.KIND_ECG)[0].samples, WAVE[:300], atol=1e-6)
    assert tracks_of(recording, pb.KIND_HEART_RATE)[0].samples.tolist() == [60] * 3


def test_a_parquet_table_gets_the_checks_of_a_csv(tmp_path):
    dates = pd.date_range(START, periods=1000, freq="10ms")
    pd.DataFrame({"ECG": WAVE, "spo2": 0.9, "who": "ada"}, dates).to_parquet(tmp_path / "a.parquet")

    recording = read_recording(tmp_path / "a.parquet")

    assert (recording.start_us, recording.duration_s) == (START_US, 10)
    np.testing.assert_allclose(tracks_of(recording, pb.KIND_ECG)[0].samples, WAVE, atol=1e-6)
    np.testing.assert_allclose(tracks_of(recording, pb.KIND_SPO2)[0].samples, 90)


def test_an_export_is_read_back_by_its_raw_frames_and_never_by_its_results(tmp_path):
    tracks = [
        Track(pb.KIND_AUX, WAVE[:500].astype(np.float32), 50, name="strain"),
        Track(pb.KIND_AUX, WAVE[500:].astype(np.float32), 50, 40, name="strain"),
        Track(pb.KIND_BEAT_INTERVAL, INTERVALS_MS),
        Track(pb.KIND_MAGNETOMETER, COUNTS.astype(np.float32), 25, site="left_arm"),
    ]
    history = History(tmp_path / "history")
    details = describe_wearer("worker", "wrist", 40)
    sent = Recording(tracks, start_us=START_US)
    import_recording(history, sent, "ada", details, services=["cardiac"])
    for file_format in ("csv", "parquet"):
        export_tables(history.open("ada"), tmp_path / file_format, Selection(file_format))

    recording = read_recording(tmp_path / "parquet")

    assert (recording.start_us, recording.placement) == (START_US, "wrist")
    found = sorted(recording.tracks, key=lambda track: (track.kind, track.start_s))
    for back, own in zip(found, sorted(tracks, key=lambda track: track.kind), strict=True):
        assert (back.rate_hz, back.start_s, back.site, back.name) == (
            own.rate_hz,
            own.start_s,
            own.site,
            own.name,
        )
        np.testing.assert_array_equal(back.samples, own.samples)
    with pytest.raises(ReadError, match="--format parquet"):
        read_recording(tmp_path / "csv")


def test_a_cpap_night_without_an_oximeter_gives_its_breathing(tmp_path):
    flow = edf(tmp_path / "BRP.edf", {"Flow.40ms": ("L/s", WAVE[:250])})
    edf(tmp_path / "SAD.edf", {"Pulse.1s": ("bpm", np.full(10, -1.0)), "Pulse": ("mV", WAVE)})
    (tmp_path / "PLD.edf").write_bytes(flow.read_bytes()[:512])

    recording = read_recording(tmp_path)

    assert [track.kind for track in recording.tracks] == [pb.KIND_BREATHING]
    assert "'Pulse.1s' holds no values" in " ".join(recording.notes)
