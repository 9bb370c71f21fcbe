import numpy as np
import pytest
from buddyline.services.affect.history import FEATURES, KEPT, MeasureHistory
from buddyline.services.affect.measures import MEASURES, SIGNALS
from rigs.affect_people import between, breaths, eda, heart, run, wrist_motion

from buddyline.evaluation.affect_sets import load_stress_set
from buddyline.evaluation.wrist_exercise import load_wrist_exercise
from buddyline.offline import Pipeline, stamp_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage import codec
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import rows_in
from buddyline.v1 import frames_pb2 as pb

CALM_THEN_TENSE = np.repeat([65, 88], [360, 120])


def affect(*tracks, **options):
    return run("affect", *tracks, **options)["affect"]


def stress(rows, after_s, through_s):
    return np.mean([row["stress_probability"] for row in between(rows, after_s, through_s)])


def test_a_racing_heart_and_sweat_raise_stress_above_the_wearers_own_rest():
    rows = affect(heart(CALM_THEN_TENSE), eda(480, range(365, 480, 6)))

    assert [row["time_s"] for row in rows] == list(range(10, 481, 10))
    assert stress(rows, 180, 360) < 0.4 < 0.7 < stress(rows, 400, 480)
    assert rows[-1]["source"] == "heart+beats+eda"
    assert rows[-1]["advice"] == "ease_off"


def test_stress_waits_two_minutes_for_the_wearers_history():
    rows = affect(heart([70] * 150))

    assert {row["reason"] for row in between(rows, 20, 110)} == {"warming_up"}
    assert all("stress_probability" in row for row in between(rows, 130, 150))


def test_quality_falls_with_the_signals_that_are_lost():
    skin = eda(300)
    skin.samples[4 * 200 :] = np.nan

    rows = affect(heart([70] * 300), skin)

    (before,) = between(rows, 190, 200)
    (after,) = between(rows, 290, 300)
    assert before["quality"] > after["quality"] + 0.1
    assert after["source"] == "heart+beats"
    assert "eda_tonic_us" not in after


def test_exercise_and_its_recovery_are_not_stress():
    rates_bpm = np.repeat([65, 130, 65], [200, 120, 200])
    swings_g = np.repeat([0, 0.6, 0], [200, 120, 200])

    rows = affect(heart(rates_bpm), wrist_motion(swings_g))

    effort = between(rows, 220, 400)
    assert {(row["reason"], row["workload_reason"]) for row in effort} == {("exercise", "exercise")}
    assert not any("stress_probability" in row or row["advice_informed"] for row in effort)
    assert stress(rows, 480, 520) < 0.6


def test_gestures_are_not_exercise():
    rows = affect(heart([70] * 200), wrist_motion(np.resize([0.6] * 3 + [0] * 7, 200)))

    assert not any(row.get("reason") == "exercise" for row in rows)


def test_without_a_sensor_nothing_is_estimated_and_the_advice_is_a_default():
    rows = affect(wrist_motion([0] * 200))

    assert {(row["reason"], row["advice"], row["advice_informed"]) for row in rows} == {
        ("no_sensor", "hold", False)
    }


def test_a_heart_that_is_lost_stops_the_estimates_at_once():
    rows = affect(heart([70] * 200), wrist_motion([0] * 260))

    assert not any("stress_probability" in row for row in between(rows, 230, 260))


def test_a_silent_model_degrades_the_row():
    row = affect(heart([70] * 150), answer=lambda requests: [None] * len(requests))[-1]

    assert (row["reason"], row["workload_reason"], row["degraded"]) == (
        "no_model",
        "no_model",
        True,
    )


def test_outputs_without_a_validated_model_are_unknown_and_say_so():
    row = affect(heart([70] * 180))[-1]

    for output in ("pleasantness", "pleasure", "arousal", "dominance", "emotion"):
        assert row[output] == "unknown"
    for reason in ("pleasantness_reason", "pad_reason", "emotion_reason", "workload_reason"):
        assert row[reason] == "not_validated"
    assert not row["degraded"]


def test_the_shared_model_stands_in_for_a_personal_one_that_is_gone():
    wearer = describe_wearer()
    wearer.models["stress"] = "personal.stress.anna"

    assert affect(heart([70] * 150), wearer=wearer)[-1]["model"] == "stress"


def test_the_slides_network_judges_beat_intervals_alone():
    row = affect(heart([70] * 150), eda(150), methods={"stress": "intervals"})[-1]

    assert (row["model"], row["source"]) == ("stress_intervals", "beats")
    assert 0 < row["stress_probability"] < 1


def test_eda_at_4_hz_gives_its_level_and_responses():
    rows = affect(eda(180, range(65, 120, 10)))

    (calm,) = between(rows, 50, 60)
    (sweating,) = between(rows, 110, 120)
    assert (calm["eda_responses_per_min"], sweating["eda_responses_per_min"]) == (0, 6)
    assert sweating["eda_tonic_us"] == pytest.approx(2.0, abs=0.02)
    assert sweating["eda_phasic_us"] > 0.02 > calm["eda_phasic_us"]


def test_breathing_that_drives_the_heart_shows_in_the_granger_test():
    curve = breaths(np.random.default_rng(0).uniform(8, 22, 24).repeat(5))
    belt = Track(pb.KIND_BREATHING, curve, 25)

    coupled = affect(heart([70] * 120, np.roll(curve, 25)), belt)[-1]
    apart = affect(heart([70] * 120, np.zeros_like(curve)), belt)[-1]

    assert coupled["breath_to_heart_p"] < 0.001 < 0.05 < apart["breath_to_heart_p"]


def test_frame_length_and_restarts_leave_a_wristbands_rows_unchanged():
    recording = Recording(
        [heart([70] * 140), eda(140, range(5, 140, 13)), wrist_motion([0.02] * 140)]
    )

    def rows(frame_s, restart):
        pipeline = Pipeline(["affect"])
        found = []
        for frame in stamp_recording(recording, frame_s=frame_s):
            found += [r for m in pipeline.push(frame) for name, r in rows_in(m) if name == "affect"]
            if restart:
                pipeline.restart()
        return found

    assert rows(3, restart=True) == [
        pytest.approx(row, abs=1e-4) for row in rows(60, restart=False)
    ]


def test_steady_signals_give_the_same_features_however_long_the_watch_has_run():
    history = MeasureHistory()
    features = []
    for _ in range(2 * KEPT):
        history.add(np.ones(len(MEASURES)), np.ones(len(SIGNALS)))
        features.append(history.features()[:FEATURES])

    np.testing.assert_allclose(features[12:], [features[-1]] * (2 * KEPT - 12), equal_nan=False)
    assert len(codec.encode(history)) < 12_000


def test_a_long_pause_pushes_no_history_out():
    history = MeasureHistory()
    for _ in range(30):
        history.add(np.ones(len(MEASURES)), np.ones(len(SIGNALS)))

    history.pause(2 * KEPT)

    assert np.isfinite(history.recent[:, 0]).sum() == 30


def test_an_e4_export_is_answered_throughout_and_its_tasks_stand_out(data):
    record = next(load_stress_set(data("hongn-stress")))

    rows = between(affect(*record.recording.tracks), 180, 1950)

    labels = record.labels_at([row["time_s"] for row in rows], ("rest", "stress"))
    probabilities = np.array([row.get("stress_probability", np.nan) for row in rows])
    assert np.isfinite(probabilities).mean() > 0.95
    assert np.nanmean(probabilities[labels == 1]) > np.nanmean(probabilities[labels == 0]) + 0.2


def test_real_walking_and_running_are_seen_as_exercise_at_the_wrist(data):
    on_foot = [e for e in load_wrist_exercise(data("wrist-exercise")) if "bike" not in e.name]

    for exercise in on_foot:
        rows = between(
            affect(Track(pb.KIND_ACCELERATION, exercise.acc_g[: 120 * 256], 256)), 60, 120
        )
        assert {row["reason"] for row in rows} == {"exercise"}, exercise.name
    assert len(on_foot) == 5
