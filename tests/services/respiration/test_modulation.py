import numpy as np
import pytest
from buddyline.services.respiration.modulation import Modulation, add_second, estimate_from_beats
from buddyline.services.respiration.training.scores import our_rates, reference_rates

from buddyline.evaluation.bidmc import RATE_HZ, load_patient
from buddyline.evaluation.scores import errors
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_ECG


def follow(source, rate_per_min, heart_bpm, depth=0.1, seed=0):
    """The rates each 2 s from simulated beats. `rate_per_min` is a function of time."""
    rng = np.random.default_rng(seed)
    rate_hz = {"ecg": 200, "ppg": 100}[source]
    time_s = np.arange(200 * rate_hz) / rate_hz
    breath = depth * np.sin(2 * np.pi * (rate_per_min(time_s) + 0 * time_s).cumsum() / rate_hz / 60)
    cycles = (heart_bpm / 60 * (1 + 0.3 * breath)).cumsum() / rate_hz
    beats_s = np.interp(np.arange(0.5, cycles[-1], 1), cycles, time_s)
    from_beat_s = (cycles % 1 - 0.5) * 60 / heart_bpm
    beat = np.exp(-((from_beat_s / (0.015 if source == "ecg" else 0.12)) ** 2))
    values = np.float32(beat * (1 + breath) + 0.3 * breath + rng.normal(0, 0.01, len(time_s)))
    state = Modulation(source)
    found = {}
    for end_s in range(1, 201):
        second = values[(end_s - 1) * rate_hz : end_s * rate_hz]
        add_second(state, second, beats_s[np.ceil(beats_s) == end_s].tolist(), end_s)
        if end_s % 2 == 0 and (estimate := estimate_from_beats(state, end_s)):
            found[end_s] = estimate.rate_per_min
    return found


@pytest.mark.parametrize("source", ["ecg", "ppg"])
@pytest.mark.parametrize(("rate", "heart_bpm"), [(4, 60), (8, 50), (25, 80), (60, 170)])
def test_modulated_beats_give_rates_from_4_to_60(source, rate, heart_bpm):
    found = follow(source, lambda _: rate, heart_bpm)

    assert len(found) > 75
    assert np.abs(np.array(list(found.values())) - rate).mean() < 0.5


@pytest.mark.parametrize("source", ["ecg", "ppg"])
def test_history_does_not_hold_on_to_an_old_rate(source):
    found = follow(source, lambda time_s: np.where(time_s < 120, 12, 32), heart_bpm=100)

    assert (found[118], found[152]) == pytest.approx((12, 32), abs=1)


@pytest.mark.parametrize("source", ["ecg", "ppg"])
def test_beats_that_breathing_does_not_modulate_seldom_give_a_rate(source):
    given = [len(follow(source, lambda _: 15, 75, depth=0, seed=seed)) for seed in range(5)]

    assert np.mean(given) < 20  # Of 100 updates.


@pytest.mark.parametrize(("sensor", "most_error"), [("resp", 0.2), ("ecg", 0.85), ("ppg", 0.75)])
def test_a_patients_rate_matches_the_annotators(data, sensor, most_error):
    patient = load_patient(data("bidmc"), "bidmc_01")

    score = errors(our_rates(patient, [sensor]), reference_rates(patient))

    assert score.mae < most_error
    assert score.coverage > 0.8


def test_a_run_of_bigeminy_is_not_taken_for_fast_breathing(data):
    patient = load_patient(data("bidmc"), "bidmc_41")

    assert np.nanmax(our_rates(patient, ["ecg"])) < 20  # The annotators count 11 to 16.


def test_heart_rate_has_dynamic_features_and_frame_length_changes_no_result(data):
    ecg = load_patient(data("bidmc"), "bidmc_01").ecg[: 70 * RATE_HZ]
    recording = Recording([Track(KIND_ECG, ecg, RATE_HZ)])

    whole, pieces = (
        analyze_tables(recording, services=["respiration"], frame_s=s) for s in (60, 1)
    )

    assert whole["dynamics"][-1]["channel"] == "heart_rate"
    assert whole["dynamics"][-1]["mean"] == pytest.approx(92, abs=3)
    assert any(row.get("source") == "ecg" for row in whole["respiration"])
    for one, other in zip(whole["respiration"], pieces["respiration"], strict=True):
        assert one == pytest.approx(other, abs=1e-3)
