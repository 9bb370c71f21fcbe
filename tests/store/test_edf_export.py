"""The EDF+ export, as pyEDFlib reads it. That library shares no code with the writer."""

from datetime import datetime

import numpy as np
import pyedflib
import pytest
from rigs.affect_people import heart
from rigs.histories import START_US, dated_recording, import_heart
from typer.testing import CliRunner

from buddyline import BuddylineError, Recording, Track, describe_wearer, read_recording
from buddyline.cli import build_app
from buddyline.offline.importing import import_recording
from buddyline.store.history import History
from buddyline.store.labels import Labels
from buddyline.v1 import frames_pb2 as pb


@pytest.fixture
def history(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(tmp_path))
    return History(tmp_path / "history")


@pytest.fixture
def export(tmp_path):
    def export(*options):
        words = ["export", "--wearer=anna", "--format=edf", f"--out={tmp_path}/out", *options]
        CliRunner().invoke(build_app("export"), words, catch_exceptions=False)
        return sorted(tmp_path.glob("out/anna/*"))

    return export


def opened(path):
    with pyedflib.EdfReader(str(path)) as edf:
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        labels = edf.getSignalLabels()
        signals = {label: edf.readSignal(index) for index, label in enumerate(labels)}
        headers = dict(zip(labels, edf.getSignalHeaders(), strict=True))
        marks = list(zip(*edf.readAnnotations(), strict=True))
        return signals, headers, marks, edf.getStartdatetime()


def test_signals_beats_alerts_labels_and_holes_reach_another_library_and_ours(history, export):
    recording = dated_recording(80, "asystole")
    tracks = {track.kind: track for track in recording.tracks}
    ecg = tracks[pb.KIND_ECG].samples
    ecg[200 * 10 : 200 * 12] = np.nan
    watch, _ = import_recording(history, recording, "anna", describe_wearer())
    Labels(history, "anna", watch.id).add(5, 25, code="Réveil\x14\x00+9")

    (path,) = export()

    signals, headers, marks, began = opened(path)
    known = ~np.isnan(ecg)
    assert began == datetime(2024, 3, 1, 23, 59, 30)
    assert (headers["ECG"]["sample_frequency"], headers["ECG"]["dimension"]) == (200, "mV")
    assert signals["ECG"][known] == pytest.approx(ecg[known], abs=1e-4)
    assert np.abs(signals["Acc Z"] - tracks[pb.KIND_ACCELERATION].samples[:, 2]).max() < 1e-4
    beats_s = history.open("anna").table("beats")["time_s"].to_pylist()
    assert len(beats_s) > 20
    assert [s for s, _, text in marks if text.startswith("Beat")] == pytest.approx(
        beats_s, abs=1e-3
    )
    assert {(10, 2, "No signal: ECG"), (5, 20, "Réveil  +9")} <= set(marks)
    ((raised_s, lasted_s),) = [mark[:2] for mark in marks if mark[2] == "Alert: asystole (high)"]
    assert raised_s - beats_s[-1] == pytest.approx(6, abs=2)
    assert raised_s + lasted_s == pytest.approx(80)

    again = read_recording(path)
    assert (again.start_us, again.local_clock) == (START_US, False)
    assert [segment.label for segment in again.segments] == ["Réveil  +9"]
    (track,) = [own for own in again.tracks if own.kind == pb.KIND_ECG]
    np.testing.assert_allclose(track.samples.ravel(), ecg, atol=1e-4)


def test_odd_rates_and_sizes_keep_their_times_and_a_hole_is_no_reading(history, export):
    time_s = np.arange(round(30 * 51.2)) / 51.2
    spo2 = np.array([96, 97, np.nan, 95, 96, 97, 96, 95])
    tracks = [
        Track(pb.KIND_AUX, 3e8 * np.sin(time_s), 51.2),
        Track(pb.KIND_SPO2, spo2, 0.25),
        Track(pb.KIND_POSITION, np.full((30, 2), 60.0), 1),
    ]
    import_heart(history, Recording(tracks, start_us=START_US))

    (path,) = export("--start=2024-03-01T23:59:34Z", "--end=2024-03-01T23:59:54Z")

    signals, headers, marks, began = opened(path)
    assert (set(signals), began.second) == ({"Aux", "SaO2"}, 34)
    assert headers["Aux"]["dimension"] == "x1000"
    assert signals["Aux"][1:-1] / 3e5 == pytest.approx(
        np.sin(4 + np.arange(20 * 52) / 52)[1:-1], abs=0.02
    )
    assert signals["SaO2"] == pytest.approx(np.nan_to_num(spo2.repeat(4))[4:24], abs=0.01)
    assert marks == [(4, 4, "No signal: SaO2")]
    with pytest.raises(BuddylineError, match="nothing to export"):
        export("--start=2030-01-01")


def test_intervals_give_a_heart_rate_and_a_long_silence_parts_the_files(history, export):
    tracks = [heart([70] * 30), heart([90] * 30)]
    tracks[1].start_s = 1800
    import_heart(history, Recording(tracks, start_us=START_US))

    files = [opened(path) for path in export()]

    assert [began.minute for *_, began in files] == [59, 29]
    assert [signals["HR from beats"][20] for signals, *_ in files] == pytest.approx([70, 90], abs=2)
