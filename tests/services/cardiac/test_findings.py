"""What risk is told when something goes wrong after half a minute of real ECG."""

import numpy as np
import pytest
from buddyline.services.cardiac import SERVICE
from buddyline.services.cardiac.training.beat_scores import findings
from buddyline.services.cardiac.training.trials import load_trial, run_buddyline
from rigs.heart_signals import (
    RATE_HZ,
    analyze,
    beat_times,
    column,
    drawn_ecg,
    fibrillation,
    repeated_beat,
)

from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels

MODELS = LocalModels([SERVICE.models])
SAMPLES = 30 * RATE_HZ
HISS = np.random.default_rng(0).normal(0, 0.01, SAMPLES)


@pytest.fixture(scope="module")
def person(data):
    return load_trial(data("mitdb") / "105")


@pytest.fixture(params=["network", "classical"])
def method(request):
    return request.param


@pytest.fixture
def after(person, method):
    def after(episode):
        ecg = np.concatenate([person.ecg_mv[:SAMPLES], episode])
        return analyze(ecg, methods={"beats": method}, answer=MODELS.answer)["cardiac"][30:]

    return after


@pytest.mark.parametrize(
    "episode",
    [np.zeros(SAMPLES), HISS - 0.3, drawn_ecg(beat_times(30), 30, waves=[(0, 0.025, 0.15)]) - 0.3],
    ids=["exactly flat", "quiet", "P waves alone"],
)
def test_asystole_counts_up_and_has_no_rate(after, episode):
    rows = after(episode)

    assert rows[6]["no_beat_s"] >= 5
    assert rows[27]["no_beat_s"] >= 26
    assert {row.get("reason") for row in rows[6:28]} == {"no_beats"}


@pytest.mark.parametrize("episode", [np.full(SAMPLES, 5.0), np.full(SAMPLES, -5.12), 5 + HISS])
def test_a_signal_at_the_rail_is_lead_off_and_never_asystole(after, episode):
    rows = after(episode)

    assert {row.get("reason") for row in rows[3:]} == {"lead_off"}
    assert np.isnan(column(rows[1:], "no_beat_s")).all()


@pytest.mark.parametrize("episode", [60 * HISS, np.sin(np.arange(SAMPLES) / 50)])
def test_noise_that_may_hide_beats_is_poor_signal_and_never_asystole(after, episode):
    rows = after(episode)

    assert {row.get("reason") for row in rows[6:]} == {"poor_signal"}
    assert not (column(rows, "no_beat_s") > 1.5).any()


@pytest.mark.parametrize("rate_bpm", [26, 195])
def test_extreme_rates_are_measured_and_taken_for_nothing_else(after, person, rate_bpm):
    rows = after(repeated_beat(person.ecg_mv[:SAMPLES], person.beats_s[10], rate_bpm, 30) + HISS)

    assert column(rows[11:], "heart_rate_bpm") == pytest.approx(rate_bpm, rel=0.01)
    assert column(rows[9:], "quick_rate_bpm") == pytest.approx(rate_bpm, rel=0.01)
    assert np.nanmax(column(rows, "no_beat_s")) < 2.4
    assert np.nanmax(column(rows, "chaotic_s")) < 2


def test_real_ecg_played_at_195_bpm_has_that_rate_and_is_not_chaotic(after, person, method):
    tolerance = {"network": 0.03, "classical": 0.1}[method]  # The fallback loses early beats.
    speed = 195 / (60 / np.diff(person.beats_s[:100]).mean())

    rows = after(
        np.interp(np.arange(SAMPLES) * speed, np.arange(3 * SAMPLES), person.ecg_mv[: 3 * SAMPLES])
    )

    assert column(rows[11:], "heart_rate_bpm") == pytest.approx(195, rel=tolerance)
    assert np.nanmax(column(rows, "chaotic_s")) < 4


def test_fibrillation_is_a_chaotic_rhythm_and_not_poor_signal(after):
    rows = after(fibrillation(30) - 0.3)

    assert rows[7]["chaotic_s"] >= 4
    assert {row.get("reason") for row in rows[6:28]} == {"chaotic_rhythm"}


def test_real_flutter_is_flagged_and_the_worst_electrode_noise_is_not(data, tmp_path, method):
    def found(record):
        trial = load_trial(record)
        unseen = method.replace("network", "held_out")
        return findings([(trial, run_buddyline(trial, Job(tmp_path), beats=unseen))])[1:]

    assert found(data("mitdb") / "207")[0] == "5 of 5"
    assert found(data("nstdb") / "118e_6") == ["0 of 0", 0, 0]
