from collections import Counter

import numpy as np
import pytest
from buddyline.services.sleep import body, order
from buddyline.services.sleep.features import STAGES, rem_features
from buddyline.services.sleep.night import add_epoch, summary
from rigs.affect_people import between, breaths, heart, intervals_ms, run, wrist_motion
from sklearn.metrics import cohen_kappa_score

from buddyline.evaluation.capture import Capture
from buddyline.evaluation.slpdb import load_slpdb
from buddyline.offline import Pipeline, stamp_recording
from buddyline.readers import read_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import rows_in
from buddyline.v1 import frames_pb2 as pb

SLEEPER = describe_wearer("sleeper", "wrist")


def sleep(*tracks, **options):
    return run("sleep", *tracks, wearer=SLEEPER, **options)


def night_of(*spells):
    """The summary of (stage, epochs) spells. The stage `up` is awake and out of bed."""
    tally = None
    end_s = 0
    for stage, count in spells:
        for _ in range(count):
            end_s += 30
            tally, night = add_epoch(tally, end_s, stage.replace("up", "awake"), up=stage == "up")
            if night and night.kind == "final":
                return night
    return tally and summary(tally, end_s, final=True)


def test_a_real_night_is_staged_like_its_polysomnography_and_adds_up(data):
    record = load_slpdb(data("slpdb"))[0]

    tables = sleep(*record.recording.tracks, without=["motion", "respiration"])

    rows = tables["sleep"]
    night = tables["nights"][-1]
    truth = record.labels_at([row["time_s"] for row in rows], STAGES)
    answers = np.array([STAGES.index(row["stage"]) for row in rows])
    assert cohen_kappa_score(truth[truth >= 0], answers[truth >= 0]) > 0.3
    counts = Counter(row["stage"] for row in rows)
    assert night["kind"] == "final"
    assert [night[f"{stage}_s"] for stage in STAGES] == [30 * counts[stage] for stage in STAGES]


@pytest.mark.parametrize("method", ["trained", "rules", "pca_kmeans", "autoencoder_kmeans"])
def test_every_method_stages_every_epoch(method):
    rows = sleep(heart(np.linspace(70, 55, 600)), methods={"sleep": method})["sleep"]

    assert [row["time_s"] for row in rows] == list(range(30, 601, 30))
    assert all(row["stage"] in STAGES for row in rows)


def test_the_rules_call_the_fastest_heart_awake_and_the_slowest_deep():
    rates = np.repeat([62, 80, 62, 52, 62], [900, 120, 600, 180, 300])
    curve = breaths(rates / 4)

    rows = sleep(
        heart(rates, curve), Track(pb.KIND_BREATHING, curve, 25), methods={"sleep": "rules"}
    )

    assert {row["stage"] for row in between(rows["sleep"], 950, 1020)} == {"awake"}
    assert {row["stage"] for row in between(rows["sleep"], 1700, 1800)} == {"deep"}


def test_an_implausibly_long_interval_is_a_gap_that_advances_the_clock(tmp_path):
    beats = intervals_ms([60] * 300)
    np.savetxt(tmp_path / "night.txt", [*beats, 120_000, *beats], "%.0f")

    rows = sleep(*read_recording(tmp_path / "night.txt").tracks)["sleep"]

    assert rows[-1]["time_s"] == 720
    assert {row.get("reason") for row in between(rows, 300, 420)} == {"too_few_beats"}
    assert all("stage" in row for row in between(rows, 420, 720))


def test_an_epoch_is_sent_within_five_minutes_whatever_the_frames_and_restarts():
    recording = Recording([heart(np.linspace(70, 55, 500))])
    pipeline = Pipeline(["sleep"])
    rows = []
    for frame in stamp_recording(recording, SLEEPER, frame_s=7):
        sent = [r for m in pipeline.push(frame) for name, r in rows_in(m) if name == "sleep"]
        assert all(frame.header.time_us / 1e6 - row["time_s"] <= 300 for row in sent)
        rows += sent
        pipeline.restart()

    assert rows == [pytest.approx(row, abs=1e-4) for row in sleep(*recording.tracks)["sleep"]]


def test_clear_movement_is_awake_whatever_the_heart_says():
    rows = sleep(heart([55] * 600), wrist_motion(np.repeat([0, 0.3, 0], [300, 90, 210])))["sleep"]

    assert {(row["stage"], row["source"]) for row in between(rows, 300, 390)} == {
        ("awake", "motion")
    }
    assert "beats" in rows[0]["source"]


def test_a_still_sensor_without_a_heart_is_never_called_asleep():
    tables = sleep(wrist_motion([0] * 300))

    assert {(row.get("stage"), row["reason"]) for row in tables["sleep"]} == {(None, "no_sensor")}
    assert tables["nights"] == []


def test_a_silent_model_gives_no_stage():
    rows = sleep(heart([60] * 300), answer=lambda requests: [None] * len(requests))["sleep"]

    assert {(row["reason"], row["degraded"]) for row in rows} == {("no_model", True)}


def test_a_four_stage_model_of_139_features_is_enough_without_the_rem_model():
    own = Capture({"sleep": (len(STAGES),)}, lambda others: [None] * len(others))

    rows = sleep(heart([60] * 300), answer=own.answer)["sleep"]

    assert {features.shape for features in own.asked} == {(139,)}
    assert all(row["stage"] in STAGES and row["degraded"] for row in rows)


@pytest.mark.parametrize(
    ("column", "values", "stage", "direction"),
    [
        (body.BREATH_RATE, [12] * 15 + [20] * 2 + [12] * 3, "rem", 1),
        (body.SKIN_TEMP, np.linspace(35, 34, 20), "deep", -1),
        (body.MOVING, [0.1] * 20, "awake", 1),
    ],
)
def test_other_sensors_tilt_the_odds(column, values, stage, direction):
    history = np.full((20, body.COLUMNS), np.nan)
    even = np.full(4, 0.25)
    assert body.weigh_in(even, history, 15) == pytest.approx(even)

    history[:, column] = values

    assert direction * (body.weigh_in(even, history, 15)[STAGES.index(stage)] - 0.25) > 0.03


def test_one_doubtful_epoch_does_not_end_rem_but_a_clear_one_does():
    dreaming = [0.02, 0.08, 0.0, 0.9]

    assert STAGES[order.follow(dreaming, np.array([0.1, 0.6, 0.1, 0.2])).argmax()] == "rem"
    assert STAGES[order.follow(dreaming, np.array([0.97, 0.01, 0.01, 0.01])).argmax()] == "awake"


def test_the_signs_of_rem_are_judged_against_the_nights_own_norm():
    history = np.random.default_rng(0).normal(size=(100, body.COLUMNS))
    history[20:40] = np.nan

    features = rem_features(history, 90)

    assert features == pytest.approx(rem_features(history + 3, 90))
    assert features[-1] == 70


def test_a_nights_summary_counts_stages_latency_and_awakenings():
    night = night_of(
        *[("up", 5), ("awake", 10), ("light", 20), ("awake", 1), ("deep", 10), ("up", 4)],
        *[("rem", 10), ("", 3), ("awake", 5), ("up", 120), ("light", 9)],
    )

    assert (night.start_s, night.latency_s, night.awakenings) == (150, 300, 1)
    assert (night.awake_s, night.light_s, night.deep_s, night.rem_s) == (600, 600, 300, 300)
    assert (night.asleep_s, night.unknown_s, night.in_bed_s) == (1200, 90, 1890)
    assert night.efficiency_percent == pytest.approx(100 * 1200 / 1800)


def test_lying_awake_is_no_night():
    assert night_of(("awake", 30)) is None
