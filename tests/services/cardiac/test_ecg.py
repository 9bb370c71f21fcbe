from itertools import count

import numpy as np
import pytest
from buddyline.services.cardiac import SERVICE
from buddyline.services.cardiac.training.trials import load_trial, run_buddyline
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs.heart_signals import RATE_HZ, analyze, beat_times, column, drawn_ecg

from buddyline.evaluation.scores import match_events, rate_per_min
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels

MODELS = LocalModels([SERVICE.models])
BEATS_S = beat_times(60, sway_s=0.03)
ECG = drawn_ecg(BEATS_S, 60)


@pytest.fixture(params=["network", "classical"])
def run(request):
    def run(ecg, **options):
        return analyze(ecg, methods={"beats": request.param}, answer=MODELS.answer, **options)

    return run


def test_beats_are_timed_to_a_millisecond_and_the_rate_is_their_mean(run):
    tables = run(ECG)

    assert column(tables["beats"], "time_s") == pytest.approx(BEATS_S, abs=0.001)
    assert column(tables["cardiac"], "time_s").tolist() == list(range(1, 61))
    expected_bpm = rate_per_min(BEATS_S, np.arange(10, 61))
    assert column(tables["cardiac"], "heart_rate_bpm")[9:] == pytest.approx(expected_bpm, abs=0.7)
    assert tables["cardiac"][0]["reason"] == "warming_up"


def test_swapped_electrodes_give_the_same_beats_and_variability(run, data):
    ecg = load_trial(data("mitdb") / "105").ecg_mv[: 120 * RATE_HZ]

    upright = run(ecg)
    swapped = run(-ecg)

    assert upright["beats"] == swapped["beats"]
    assert upright["hrv"] == swapped["hrv"]
    assert upright["hrv"][-1]["rmssd_ms"] > 0


@pytest.mark.parametrize(("gain", "offset"), [(0.001, 0), (1000, 2048)])
def test_gain_and_offset_do_not_matter(run, gain, offset):
    assert column(run(ECG * gain + offset)["beats"], "time_s") == pytest.approx(BEATS_S, abs=0.002)


@pytest.mark.parametrize("rate_hz", [100, 130, 250, 1000])
def test_every_sample_rate_gives_the_same_rate_and_variability(run, rate_hz):
    tables = run(drawn_ecg(BEATS_S, 60, rate_hz), rate_hz=rate_hz)

    assert np.nanmean(column(tables["cardiac"], "heart_rate_bpm")) == pytest.approx(75, abs=0.3)
    rmssd_ms = 1000 * np.sqrt(np.mean(np.diff(BEATS_S, 2) ** 2))
    assert tables["hrv"][-1]["rmssd_ms"] == pytest.approx(rmssd_ms, abs=1.5)


@pytest.mark.parametrize("level_mv", [0.0, 0.7])
def test_a_constant_minute_has_no_beats_and_does_not_harm_those_after_it(run, level_mv):
    tables = run(np.concatenate([np.full(60 * RATE_HZ, level_mv), ECG]))

    assert column(tables["beats"], "time_s") == pytest.approx(BEATS_S + 60, abs=0.002)
    assert tables["cardiac"][30]["reason"] == "flat"
    assert np.isnan(column(tables["cardiac"][:60], "no_beat_s")).all()


def test_one_missing_sample_costs_no_beat(run):
    ecg = ECG.copy()
    ecg[round(BEATS_S[30] * RATE_HZ)] = np.nan

    assert column(run(ecg)["beats"], "time_s") == pytest.approx(BEATS_S, abs=0.01)


def test_no_interval_spans_a_gap(run):
    ecg = ECG.copy()
    ecg[20 * RATE_HZ : 28 * RATE_HZ] = np.nan

    tables = run(ecg)

    assert tables["cardiac"][25]["reason"] == "gap"
    assert np.nanmax(column(tables["beats"], "interval_ms")) < 900
    assert np.nanmin(column(tables["cardiac"], "heart_rate_bpm")) > 72
    assert np.nanmax(column(tables["cardiac"], "no_beat_s")) < 1.5


@pytest.mark.parametrize("wave_hz", [0, 0.5, 1.0, 1.2, 1.5, 1.8, 2, 5, 12])
def test_noise_or_a_sine_gives_no_rate(run, wave_hz):
    time_s = np.arange(40 * RATE_HZ) / RATE_HZ
    noise = np.random.default_rng(1).normal(0, 0.3, len(time_s))

    rows = run(np.sin(2 * np.pi * wave_hz * time_s) if wave_hz else noise)["cardiac"]

    assert np.isnan(column(rows, "heart_rate_bpm")).all()
    assert all(row["reason"] for row in rows)


def test_beats_come_back_after_the_gain_falls_tenfold(run):
    rows = run(np.concatenate([ECG, 0.1 * ECG]))["cardiac"]

    assert column(rows, "heart_rate_bpm")[85:] == pytest.approx(75, abs=1.5)


def test_a_beat_hidden_by_saturation_is_bridged_and_gives_no_interval():
    ecg = ECG.copy()
    ecg[round((BEATS_S[30] - 0.4) * RATE_HZ) :][: round(0.8 * RATE_HZ)] = 3.0

    tables = analyze(ecg, answer=MODELS.answer)

    assert column(tables["beats"], "time_s") == pytest.approx(BEATS_S, abs=0.1)
    assert np.flatnonzero(column(tables["beats"], "bridged")).tolist() == [30]
    assert np.isnan(column(tables["beats"], "interval_ms")[30:32]).all()
    assert column(tables["cardiac"], "heart_rate_bpm")[9:] == pytest.approx(75, abs=1.5)


def server_away_for(calls):
    """Only the beat network is on the model server."""
    number = count()

    def answer(requests):
        is_away = requests[0].model == "beats" and next(number) in calls
        return [None] * len(requests) if is_away else MODELS.answer(requests)

    return answer


def test_without_the_model_results_are_degraded_and_then_recover():
    tables = analyze(ECG, answer=server_away_for(range(20, 30)), frame_s=1)

    assert column(tables["beats"], "time_s") == pytest.approx(BEATS_S, abs=0.002)
    assert column(tables["cardiac"], "heart_rate_bpm")[9:] == pytest.approx(75, abs=1.5)
    assert np.flatnonzero(column(tables["cardiac"], "degraded")).tolist() == list(range(18, 52))
    assert "model_version" not in tables["cardiac"][22]
    assert tables["cardiac"][50]["model_version"] == 1


def test_whatever_is_not_marked_degraded_is_as_if_the_model_had_never_been_away(data):
    ecg = load_trial(data("nstdb") / "118e06").ecg_mv[290 * RATE_HZ :][: 360 * RATE_HZ]

    whole, broken = (analyze(ecg, answer=server_away_for(calls), frame_s=5) for calls in ([], [3]))

    for table in ("cardiac", "beats", "hrv"):
        sound = [row for row in broken[table] if row["time_s"] > 20 and not row.get("degraded")]
        assert 0 < len(sound) < len(broken[table])
        assert sound == [pytest.approx(row, abs=1e-3) for row in whole[table][-len(sound) :]]


@settings(max_examples=10)
@given(
    frame_s=st.sampled_from([0.2, 1, 7]),
    start_s=st.floats(0, 20),
    length_s=st.floats(0, 35),
    value=st.sampled_from([np.nan, 0.0, 5.0]),
)
def test_frame_length_changes_nothing_whatever_the_fault(frame_s, start_s, length_s, value):
    ecg = ECG.copy()
    ecg[int(start_s * RATE_HZ) :][: int(length_s * RATE_HZ)] = value

    whole, cut = (analyze(ecg, answer=MODELS.answer, frame_s=size) for size in (60, frame_s))

    for table in ("cardiac", "beats"):
        assert cut[table] == [pytest.approx(row, abs=1e-3) for row in whole[table]]


@pytest.mark.parametrize(
    ("record", "method", "least_f1"),
    [
        ("mitdb/214", "held_out", 0.998),
        ("mitdb/214", "classical", 0.99),
        ("nstdb/118e06", "held_out", 0.98),
    ],
)
def test_beats_of_people_not_trained_on_are_found(data, tmp_path, record, method, least_f1):
    trial = load_trial(data(record.split("/")[0]).parent / record)

    outcome = run_buddyline(trial, Job(tmp_path), beats=method)

    assert match_events(outcome.beats_s, trial.beats_s).f1 >= least_f1
