import numpy as np
import pytest
from rigs.heart_signals import RATE_HZ, analyze, beat_times, column, drawn_ecg

from buddyline.offline import Pipeline, stamp_recording
from buddyline.readers.recording import Recording, Track
from buddyline.tables.rows import rows_in
from buddyline.v1 import frames_pb2 as pb

ECG = drawn_ecg(beat_times(60), 60)


def intervals(values_ms, start_s=0.0):
    return Track(pb.KIND_BEAT_INTERVAL, np.array(values_ms, float), start_s=start_s)


def slow(kind, value, seconds=60):
    return Track(kind, np.broadcast_to(value, seconds).astype(float), 1.0)


def pulses(rate_bpm):
    phase = np.arange(60 * 64) / 64 * rate_bpm / 60 % 1
    wave = np.exp(-(((phase - 0.25) / 0.11) ** 2)) + 0.35 * np.exp(-(((phase - 0.55) / 0.15) ** 2))
    return Track(pb.KIND_PPG, wave, 64.0)


def test_intervals_give_every_beat_from_the_first_and_their_rate():
    tables = analyze(intervals([800] * 80))

    assert column(tables["beats"], "time_s") == pytest.approx(0.8 * np.arange(81), abs=1e-4)
    assert column(tables["cardiac"], "heart_rate_bpm")[3:] == pytest.approx(75)
    assert tables["cardiac"][20]["source"] == tables["hrv"][0]["source"] == "intervals"


def test_a_gap_between_steady_intervals_adds_no_variability_and_no_asystole():
    tables = analyze(intervals([600] * 100), intervals([1000] * 90, start_s=180))

    assert tables["hrv"][-1]["rmssd_ms"] == pytest.approx(0, abs=0.01)
    assert tables["hrv"][-1]["coverage"] == pytest.approx(150 / 270, abs=0.06)
    assert tables["cardiac"][120]["reason"] == "gap"
    assert np.isnan(column(tables["cardiac"], "no_beat_s")).all()


def test_impossible_intervals_distort_neither_rate_nor_variability():
    tables = analyze(intervals([800] * 40 + [0, 15] + [800] * 40))

    assert column(tables["cardiac"], "heart_rate_bpm")[3:] == pytest.approx(75, abs=0.01)
    assert tables["hrv"][-1]["sdnn_ms"] == pytest.approx(0, abs=0.01)


def test_a_devices_rate_is_passed_on_without_variability_and_zero_means_no_contact():
    tables = analyze(slow(pb.KIND_HEART_RATE, [70] * 30 + [0] * 30))

    assert (tables["cardiac"][29]["heart_rate_bpm"], tables["cardiac"][29]["source"]) == (
        70,
        "device",
    )
    assert tables["cardiac"][30]["reason"] == "no_contact"
    assert not tables["beats"]
    assert np.isnan(column(tables["hrv"], "rmssd_ms")).all()


@pytest.mark.parametrize(("skin_temp_c", "reason"), [(21.0, "not_worn"), (33.0, None)])
def test_a_cold_still_device_is_not_worn_whatever_rate_it_sends(skin_temp_c, reason):
    still = np.random.default_rng(0).normal([0, 0, 1], 0.002, (3000, 3))

    rows = analyze(
        slow(pb.KIND_HEART_RATE, 72),
        slow(pb.KIND_SKIN_TEMPERATURE, skin_temp_c),
        Track(pb.KIND_ACCELERATION, still, 50.0),
    )["cardiac"]

    assert (rows[30].get("reason") or None) == reason
    assert ("heart_rate_bpm" in rows[30]) == (reason is None)


def test_the_pulse_takes_over_while_the_ecg_is_off_and_no_beat_comes_twice():
    ecg = ECG.copy()
    ecg[20 * RATE_HZ : 40 * RATE_HZ] = 5.0

    tables = analyze(ecg, pulses(75), slow(pb.KIND_HEART_RATE, 90))

    rows = [tables["cardiac"][second] for second in (15, 35, 55)]
    assert [row["source"] for row in rows] == ["ecg", "ppg", "ecg"]
    assert [row["ecg_status"] for row in rows] == ["good", "lead_off", "good"]
    assert column(rows, "heart_rate_bpm") == pytest.approx(75, abs=1)
    assert np.diff(column(tables["beats"], "time_s")).min() > 0.44


def test_a_dead_lead_gives_way_to_a_live_one():
    dead = Track(pb.KIND_ECG, np.zeros(len(ECG)), RATE_HZ, name="I")

    rows = analyze(dead, Track(pb.KIND_ECG, ECG, RATE_HZ, name="II"))["cardiac"]

    assert column(rows, "heart_rate_bpm")[15:] == pytest.approx(75, abs=0.5)


def test_slow_readings_are_passed_on_in_their_own_second_without_any_heart_sensor():
    rows = analyze(slow(pb.KIND_DEPTH, np.arange(60)), slow(pb.KIND_BATTERY, 80))["cardiac"]

    assert column(rows, "depth_m").tolist() == list(range(60))
    assert {(row["battery_percent"], row["reason"]) for row in rows} == {(80, "no_sensor")}


def test_a_restart_after_every_second_changes_nothing():
    tracks = [
        Track(pb.KIND_ECG, ECG, RATE_HZ),
        pulses(75),
        intervals([800] * 70),
        slow(pb.KIND_HEART_RATE, 90),
    ]
    pipeline = Pipeline(["cardiac"])
    rows = {"cardiac": [], "beats": [], "hrv": []}

    for frame in stamp_recording(Recording(tracks), frame_s=1):
        for message in pipeline.push(frame):
            for table, row in rows_in(message):
                rows.get(table, []).append(row)
        pipeline.restart()

    whole = analyze(*tracks)
    for table, found in rows.items():
        assert found == [pytest.approx(row, abs=1e-3) for row in whole[table]]
