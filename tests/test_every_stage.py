"""What the design promises of every stage, held for all of them at once."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from buddyline import Pipeline, SimulatedWearer, Track, describe_wearer
from buddyline.inference import LocalModels
from buddyline.offline import stamp_recording
from buddyline.stage.service import shipped_model_folders
from buddyline.tables.rows import rows_in, tables
from buddyline.v1 import frames_pb2 as pb

MODELS = LocalModels(shipped_model_folders())
SECONDS = 190
ANOMALY_S = 150
"""When the strap's extra signal has its odd stretch."""
LOOK_AHEAD_S = {"sleep": 300, "anomalies": 60, "motifs": 60}
"""Every other table may look 2 s ahead."""


def strap(seconds=SECONDS):
    """A fall, with the extra sensors that wake the rest of the stages."""
    wearer = SimulatedWearer(3, "fall")
    recording = wearer.recording(seconds)
    random = np.random.default_rng(1)
    time_s = np.arange(seconds * 50) / 50
    aux = np.sin(2 * np.pi * time_s) * np.where(abs(time_s - ANOMALY_S) < 2, 0.3, 1)
    recording.tracks += [
        Track(pb.KIND_AUX, (aux + random.normal(0, 0.02, len(aux))).astype("f4"), 50),
        Track(pb.KIND_EDA, (3 + random.normal(0, 0.02, seconds * 4).cumsum()).astype("f4"), 4),
    ]
    return recording, wearer.details


def wristband(seconds=SECONDS):
    """A sleeper whose only heart signal is the optical pulse."""
    wearer = SimulatedWearer(4)
    recording = wearer.recording(seconds)
    time_s = np.arange(seconds * 64) / 64
    ppg = np.zeros(len(time_s), "f4")
    for beat_s in (beat_s for truth in wearer.truth(seconds) for beat_s in truth.beats_s):
        for delay_s, width_s, height in ((0.25, 0.08, 1.0), (0.48, 0.12, 0.4)):
            ppg += height * np.exp(-(((time_s - beat_s - delay_s) / width_s) ** 2) / 2)
    kept = [t for t in recording.tracks if t.kind not in (pb.KIND_ECG, pb.KIND_BREATHING)]
    recording.tracks = [*kept, Track(pb.KIND_PPG, ppg, 64)]
    return recording, describe_wearer("sleeper", "wrist")


def analyze(recording, wearer, frame_s, restarts_s=()):
    pipeline = Pipeline(answer=MODELS.answer)
    found = {name: [] for name in tables()}
    for frame in stamp_recording(recording, wearer, frame_s):
        for message in pipeline.push(frame):
            for name, row in rows_in(message):
                found[name].append(row)
        if any(0 <= at_s - frame.start_us / 1e6 < frame_s for at_s in restarts_s):
            pipeline.restart()
    order = ("time_s", "id", "channel", "kind", "site", "joint", "aspect")
    return {
        name: sorted(rows, key=lambda row: [row.get(column, "") for column in order])
        for name, rows in found.items()
    }


@cache
def reference(make, seconds):
    recording, wearer = make(seconds)
    return recording, wearer, analyze(recording, wearer, 60)


def assert_close(found, expected, where=""):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), (where, found, expected)
        for key in expected:
            assert_close(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, (one, other) in enumerate(zip(found, expected, strict=True)):
            assert_close(one, other, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=2e-3, abs=2e-3), where
    else:
        assert found == expected, where


def test_the_two_wearers_reach_every_service():
    filled = {
        name for make in (strap, wristband) for name, r in reference(make, SECONDS)[2].items() if r
    }

    assert filled >= {"beats", "cardiac", "hrv", "respiration", "motion", "motion_events"}
    assert filled >= {"affect", "sleep", "anomalies", "risk", "alerts"}


@pytest.mark.parametrize("make", [strap, wristband])
@pytest.mark.parametrize("frame_s", [0.2, 1.0, 3.3, 10.0])
def test_frame_size_and_restarts_change_no_result(make, frame_s):
    restarts_s = np.random.default_rng(round(10 * frame_s)).uniform(0, SECONDS, 15)
    recording, wearer, expected = reference(make, SECONDS)

    assert_close(analyze(recording, wearer, frame_s, restarts_s), expected)


def with_another_future(make, cut_s, seconds=SECONDS):
    """The tables of a recording, and of the same with noise from `cut_s` on."""
    recording, wearer, expected = reference(make, seconds)
    tracks = [dataclasses.replace(t, samples=t.samples.copy()) for t in recording.tracks]
    for track in tracks:
        future = track.samples[round(cut_s * track.rate_hz) :]
        future[:] = np.random.default_rng(cut_s).normal(0, 3, future.shape)
    return expected, analyze(dataclasses.replace(recording, tracks=tracks), wearer, 60)


def settled(found, cut_s):
    return {
        name: [row for row in rows if row["time_s"] <= cut_s - LOOK_AHEAD_S.get(name, 2)]
        for name, rows in found.items()
    }


@pytest.mark.parametrize("make", [strap, wristband])
@pytest.mark.parametrize("cut_s", [63, 122, 177])
def test_no_result_depends_on_the_future(make, cut_s):
    expected, changed = with_another_future(make, cut_s)

    assert changed["cardiac"] != expected["cardiac"]
    assert_close(settled(changed, cut_s), settled(expected, cut_s))


def test_an_anomaly_depends_on_nothing_past_its_look_ahead():
    cut_s = ANOMALY_S + LOOK_AHEAD_S["anomalies"] + 5
    expected, changed = with_another_future(strap, cut_s, seconds=280)

    assert any(abs(row["time_s"] - ANOMALY_S) < 4 for row in settled(expected, cut_s)["anomalies"])
    assert changed["anomalies"] != expected["anomalies"]
    assert_close(settled(changed, cut_s), settled(expected, cut_s))


def test_a_sleep_stage_depends_on_nothing_past_its_look_ahead():
    cut_s = 600
    expected, changed = with_another_future(wristband, cut_s, seconds=720)

    def before_the_cut(found):
        return [row for row in found["sleep"] if row["time_s"] <= cut_s]

    assert any(row.get("confidence", 1) < 1 for row in settled(expected, cut_s)["sleep"])
    assert before_the_cut(changed) != before_the_cut(expected), "the noise reached no stage"
    assert_close(settled(changed, cut_s), settled(expected, cut_s))
