"""Kinds of beat, rhythms and pacemakers, on drawn ECG and on people who were held out."""

import numpy as np
import pytest
from buddyline.services.cardiac import SERVICE
from buddyline.services.cardiac.training import rhythm_scores
from buddyline.services.risk.training import alert_scores
from rigs.heart_signals import RATE_HZ, analyze, beat_times, column, drawn_ecg

from buddyline import SimulatedWearer
from buddyline.evaluation import heart_sets
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.simulator.situation import Scenario
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL, KIND_ECG

MODELS = LocalModels([SERVICE.models])
WIDE = ((0, 0.028, -1.3), (0.26, 0.06, 0.45))
NARROW = ((-0.02, 0.008, -0.1), (0, 0.01, 1.1), (0.025, 0.009, -0.25), (0.12, 0.025, 0.2))


@pytest.fixture(params=["network", "classical"])
def run(request):
    return lambda *tracks, **options: analyze(
        *tracks, methods={"beats": request.param}, answer=MODELS.answer, **options
    )


def words(rows, name):
    return [row.get(name, "") for row in rows]


def with_run(beats, rate_bpm, seconds=60):
    """A sinus rhythm in which a ventricular run begins at 30 s."""
    before_s = beat_times(30)
    run_s = before_s[-1] + 60 / rate_bpm * np.arange(1, beats + 1)
    after_s = np.arange(run_s[-1] + 1, seconds, 0.8)
    return drawn_ecg([*before_s, *after_s], seconds) + drawn_ecg(run_s, seconds, waves=WIDE)


def raised(ecg, profile="worker"):
    recording = Recording([Track(KIND_ECG, ecg, RATE_HZ)])
    options = {"services": ["risk"], "without": ["affect", "anomaly", "respiration", "motion"]}
    alerts = analyze_tables(recording, describe_wearer(profile), **options)["alerts"]
    return [alert["condition"] for alert in alerts if alert["state"] == "raised"]


def test_early_beats_get_their_kind_and_stay_out_of_the_variability(run):
    beats_s = beat_times(90)
    beats_s[[30, 50, 70]] -= 0.28
    ecg = drawn_ecg(np.delete(beats_s, [50, 70]), 90) + drawn_ecg(beats_s[[50, 70]], 90, waves=WIDE)

    tables = run(ecg)

    odd = {n: kind for n, kind in enumerate(words(tables["beats"], "kind")) if kind != "normal"}
    assert {n: kind for n, kind in odd.items() if n > 3} == {
        30: "supraventricular",
        50: "ventricular",
        70: "ventricular",
    }
    assert set(words(tables["cardiac"][15:], "rhythm")) == {"regular"}
    assert tables["hrv"][-1]["rmssd_ms"] < 2


def test_a_ventricular_beat_that_comes_on_time_is_no_normal_interval():
    beats_s = beat_times(90)
    beats_s[50] -= 0.04
    ecg = drawn_ecg(np.delete(beats_s, 50), 90) + drawn_ecg(beats_s[[50]], 90, waves=WIDE)

    assert analyze(ecg)["hrv"][-1]["rmssd_ms"] < 2


@pytest.mark.parametrize(
    ("beats", "rate_bpm", "profile", "alerts"),
    [
        (4, 130, "patient", []),
        (5, 130, "patient", ["ventricular_tachycardia"]),
        (12, 90, "patient", []),
        (20, 120, "worker", []),
        (40, 120, "worker", ["ventricular_tachycardia"]),
    ],
)
def test_a_fast_run_alerts_after_five_beats_or_15_s(beats, rate_bpm, profile, alerts):
    assert raised(with_run(beats, rate_bpm), profile) == alerts


def test_the_rhythm_is_ventricular_from_the_third_beat_of_a_run_to_its_end():
    rhythms = words(analyze(with_run(10, 130))["cardiac"], "rhythm")

    assert [second for second, name in enumerate(rhythms, 1) if name == "ventricular"] == [
        31,
        32,
        33,
        34,
    ]


def test_a_new_shape_at_the_old_pace_is_no_tachycardia():
    beats_s = beat_times(90, 110)
    other = ((-0.15, 0.025, 0.1), (0, 0.016, -0.8), (0.04, 0.014, 0.5), (0.22, 0.05, 0.35))
    ecg = drawn_ecg(beats_s[:60], 90) + drawn_ecg(beats_s[60:], 90, waves=other)

    assert raised(ecg, "patient") == []


@pytest.mark.parametrize("rate_hz", [130, 250, 500])
@pytest.mark.parametrize("spike_mv", [2.0, -4.0])
def test_spikes_that_nothing_answers_are_an_asystole(run, rate_hz, spike_mv):
    spikes_s = beat_times(60, 70)
    ecg = drawn_ecg(spikes_s[spikes_s < 40] + 0.07, 60, rate_hz, WIDE)
    ecg[np.rint(spikes_s * rate_hz).astype(int)] += spike_mv

    tables = run(ecg, rate_hz=rate_hz)

    rows = tables["cardiac"]
    assert column(rows[12:39], "heart_rate_bpm") == pytest.approx(70, abs=1)
    assert set(words(rows[15:39], "rhythm")) == {"paced"} == {tables["hrv"][0]["reason"]}
    assert (column(rows[46:58], "no_beat_s") >= 5).all()
    assert np.isnan(column(rows[45:], "heart_rate_bpm")).all()


def test_a_sharp_or_split_qrs_complex_is_no_spike(data):
    ecg = alert_scores.load_ecg(data("mitdb") / "114")
    recording = Recording([Track(KIND_ECG, ecg.mv, ecg.rate_hz)])

    beats = analyze_tables(recording, services=["cardiac"])["beats"]

    assert "paced" not in words(beats, "kind")
    apart_s = np.abs(ecg.beats[:, None] / ecg.rate_hz - column(beats, "time_s")).min(axis=1)
    assert np.count_nonzero(apart_s > 0.15) <= 3


def test_needles_at_195_bpm_are_a_tachycardia_and_no_pacemakers_spikes():
    ecg = drawn_ecg(beat_times(30, 70), 60)
    ecg[np.arange(30.2 * RATE_HZ, len(ecg), RATE_HZ * 60 / 195).astype(int)] += 1.5

    assert raised(ecg) == ["tachycardia"]


@pytest.mark.parametrize("rate_bpm", [235, 250, 290])
def test_a_narrow_rhythm_beyond_the_networks_range_has_its_rate(run, rate_bpm):
    ecg = np.append(
        drawn_ecg(beat_times(20), 20), drawn_ecg(beat_times(25, rate_bpm), 25, waves=NARROW)
    )

    rows = run(ecg)["cardiac"]

    assert column(rows[32:43], "heart_rate_bpm") == pytest.approx(rate_bpm, abs=3)
    assert np.nanmax(column(rows, "chaotic_s")) < 2


@pytest.mark.parametrize(
    ("pause_s", "alerts"), [(4.8, []), (5.1, ["asystole"]), (5.7, ["asystole"])]
)
@pytest.mark.parametrize("from_s", [30.1, 30.7])
def test_a_pause_alerts_exactly_when_it_lasts_asystole_s(pause_s, alerts, from_s):
    beats_s = [*np.arange(from_s, 0.3, -0.8), *np.arange(from_s + pause_s, 50, 0.8)]

    assert raised(drawn_ecg(beats_s, 50)) == alerts


def test_beats_that_turn_faint_are_no_asystole(run):
    ecg = drawn_ecg(beat_times(60, 150), 60)
    ecg[30 * RATE_HZ :] *= 0.04

    assert np.nanmax(column(run(ecg)["cardiac"], "no_beat_s")) < 4


def rhythms_of(intervals_s):
    rows = analyze_tables(
        heart_sets.from_beats("strap", np.cumsum(intervals_s)), services=["cardiac"]
    )
    return set(words(rows["cardiac"][40:-3], "rhythm"))


def test_intervals_alone_tell_fibrillation_from_deep_breathing_and_ectopic_beats():
    random = np.random.default_rng(0)
    beats = np.arange(200)
    steady_s = random.normal(0.9, 0.01, 200)

    assert rhythms_of(random.lognormal(-0.4, 0.2, 200)) == {"irregular"}
    assert rhythms_of(steady_s * (1 + 0.22 * np.sin(beats * 0.8))) == {"regular"}
    assert rhythms_of(steady_s * np.resize([0.65, 1.35], 200)) == {"regular"}
    assert rhythms_of(steady_s * np.resize([1, 0.7, 1.3, 1, 1, 0.7, 1.3], 200)) == {"regular"}


def test_intervals_with_many_holes_are_never_called_irregular():
    bursts_ms = np.random.default_rng(0).lognormal(6.5, 0.2, (12, 12))
    tracks = [Track(KIND_BEAT_INTERVAL, ms, start_s=13 * n) for n, ms in enumerate(bursts_ms)]

    rows = analyze_tables(Recording(tracks, "wristband"), services=["cardiac"])["cardiac"]

    assert np.isfinite(column(rows, "heart_rate_bpm")).mean() > 0.5
    assert "irregular" not in words(rows[20:], "rhythm")


@pytest.mark.parametrize(
    ("rhythm", "reason"), [("atrial_fibrillation", "irregular"), ("paced", "paced")]
)
def test_variability_stress_and_sleep_say_why_they_are_absent(rhythm, reason):
    story = Scenario("night", "", {0: {"activity": "lying", "rhythm": rhythm}}, profile="sleeper")
    wearer = SimulatedWearer(1, story)

    tables = analyze_tables(wearer.recording(120), wearer.details, services=["affect", "sleep"])

    for table, value in (("hrv", "rmssd_ms"), ("affect", "stress_probability"), ("sleep", "stage")):
        rows = [row for row in tables[table] if row["time_s"] >= 60]
        assert set(words(rows, "reason")) == {reason}
        assert not any(value in row for row in rows)


def test_ventricular_beats_of_a_person_not_trained_on_are_found(data, tmp_path):
    case = next(case for case in heart_sets.mitdb(data("mitdb")) if case.name == "221")

    verdicts = rhythm_scores.kind_verdicts(case, Job(tmp_path))

    assert rhythm_scores.scores(verdicts["ventricular"])[-1] > 0.95
