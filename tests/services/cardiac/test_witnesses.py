"""A pulse, a second lead and running speak against an arrest, but only from before it began."""

import numpy as np
import pytest
from rigs.heart_signals import RATE_HZ, analyze, beat_times, column, drawn_ecg, fibrillation

from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1 import frames_pb2 as pb

WELL = drawn_ecg(beat_times(30), 30)
EPISODES = {"asystole": drawn_ecg([], 40), "dangerous_rhythm": fibrillation(40)}


def pulse(*stretches_s):
    time_s = np.arange(70 * 64) / 64
    phase = time_s * 75 / 60 % 1
    wave = np.exp(-(((phase - 0.25) / 0.11) ** 2)) + 0.35 * np.exp(-(((phase - 0.55) / 0.15) ** 2))
    hiss = np.random.default_rng(0).normal(0, 0.003, len(wave))
    return Track(pb.KIND_PPG, wave * during(time_s, stretches_s) + hiss, 64.0)


def running(*stretches_s):
    time_s = np.arange(70 * 50) / 50
    up_g = 1 + 0.9 * np.sin(2 * np.pi * 2.7 * time_s) * during(time_s, stretches_s)
    hiss = np.random.default_rng(0).normal(0, 0.01, (len(up_g), 3))
    return Track(pb.KIND_ACCELERATION, np.outer(up_g, [0, 1, 0]) + hiss, 50.0)


def second_lead(*stretches_s):
    beats_s = beat_times(70)
    ecg = drawn_ecg(beats_s[during(beats_s, stretches_s)], 70)
    return Track(pb.KIND_ECG, 0.6 * ecg, RATE_HZ, name="b")


def during(time_s, stretches_s):
    return np.any([(time_s >= start) & (time_s < end) for start, end in stretches_s], axis=0)


def judged(episode, witness):
    ecg = Track(pb.KIND_ECG, np.append(WELL, episode), RATE_HZ, name="a")
    without = ["affect", "anomaly", "respiration", "motion"]
    tables = analyze_tables(Recording([ecg, witness]), services=["risk"], without=without)
    alerts = [a for a in tables["alerts"] if a["priority"] == "high" and a["time_s"] < 68]
    return [(a["condition"], a["state"], a["time_s"]) for a in alerts], tables["risk"]


@pytest.mark.parametrize("condition", EPISODES)
@pytest.mark.parametrize("witness", [pulse, running, second_lead])
def test_a_witness_that_goes_on_keeps_a_false_arrest_quiet(condition, witness):
    alerts, risk = judged(EPISODES[condition], witness((0, 70)))

    assert alerts == []
    assert {row["level"] for row in risk[40:66]} == {"unknown" if witness is running else "normal"}


@pytest.mark.parametrize("condition", EPISODES)
@pytest.mark.parametrize("witness", [pulse, running, second_lead])
def test_a_witness_that_stops_and_comes_back_neither_delays_nor_clears(condition, witness):
    alerts, risk = judged(EPISODES[condition], witness((0, 30), (40, 70)))

    assert [alert[:2] for alert in alerts] == [(condition, "raised")]
    assert alerts[0][2] <= 36
    assert {row["level"] for row in risk[36:66]} == {"critical"}


def test_shaking_that_begins_with_an_arrest_is_not_running():
    alerts, _ = judged(EPISODES["dangerous_rhythm"], running((29, 70)))

    assert [alert[:2] for alert in alerts] == [("dangerous_rhythm", "raised")]


def test_a_pulse_that_vanishes_as_the_ecg_turns_noisy_is_an_arrest():
    noise = np.random.default_rng(0).normal(0, 0.5, 40 * RATE_HZ)

    assert [alert[0] for alert in judged(noise, pulse((0, 30)))[0]] == ["asystole"]
    assert judged(noise, pulse((0, 70)))[0] == []


def test_a_second_lead_shows_the_arrest_that_noise_hides_in_the_first():
    noise = np.random.default_rng(0).normal(0, 0.5, 40 * RATE_HZ)

    assert [alert[0] for alert in judged(noise, second_lead((0, 30)))[0]] == ["asystole"]


def test_frame_length_changes_nothing_with_a_second_lead():
    first = Track(pb.KIND_ECG, np.concatenate([WELL, fibrillation(10), WELL]), RATE_HZ, name="a")

    whole, cut = (analyze(first, second_lead((0, 70)), frame_s=size)["cardiac"] for size in (60, 1))

    assert cut == [pytest.approx(row, abs=1e-3) for row in whole]
    assert np.isfinite(column(whole[45:68], "heart_rate_bpm")).all()
