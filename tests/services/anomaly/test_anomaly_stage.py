import numpy as np
import pytest
from buddyline.services.anomaly.stage import AnomalyStage, AnomalyState
from buddyline.services.anomaly.training.scores import is_hit, top_candidate_s

from buddyline.evaluation.ucr_anomaly import load_ucr_anomaly
from buddyline.offline import Pipeline, analyze_tables, stamp_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage import codec
from buddyline.stage.requests import run_together
from buddyline.stage.step import Step
from buddyline.tables.rows import rows_in
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_BREATHING
from buddyline.v1.header_pb2 import Header
from buddyline.v1.motion_pb2 import Motion

ALONE = {"services": ["anomaly"], "without": ["cardiac", "motion"]}


def wave(length_s, rate_hz, period_s):
    rng = np.random.default_rng(0)
    count = length_s * rate_hz
    pace = 1 + 0.05 * np.repeat(rng.normal(size=length_s), rate_hz)
    return np.sin(2 * np.pi * pace.cumsum() / rate_hz / period_s) + rng.normal(0, 0.02, count)


def analyze(kind, values, rate_hz, **options):
    return analyze_tables(Recording([Track(kind, values, rate_hz)]), **ALONE, **options)


def top(rows):
    return max(rows, key=lambda row: row["score"])


@pytest.mark.parametrize(("rate_hz", "period_s"), [(100, 0.5), (100, 4), (10, 3), (250, 1)])
@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_an_odd_cycle_gets_the_top_score_whatever_the_rate_period_and_unit(
    rate_hz, period_s, scale
):
    values = wave(150, rate_hz, period_s)
    odd = slice(100 * rate_hz, round((100 + period_s) * rate_hz))
    values[odd] = np.abs(values[odd])

    found = top(analyze(KIND_AUX, scale * (values + 50), rate_hz)["anomalies"])

    assert found["channel"] == "aux"
    assert found["time_s"] == pytest.approx(100 + period_s / 2, abs=period_s)


@pytest.mark.parametrize("method", ["hot_sax", "sequitur"])
def test_each_published_method_finds_a_change_of_rhythm_by_itself(method):
    values = wave(120, 50, 1)
    values[4000:4150] = np.sin(np.arange(150) ** 1.3 / 12)

    rows = analyze(KIND_AUX, values, 50, methods={"anomaly": method})["anomalies"]

    assert top([row for row in rows if row["time_s"] > 30])["time_s"] == pytest.approx(81.5, abs=2)


def test_an_anomaly_in_the_last_seconds_is_not_lost():
    values = wave(100, 100, 1)
    values[9850] += 3

    assert top(analyze(KIND_AUX, values, 100)["anomalies"])["time_s"] == pytest.approx(
        98.5, abs=0.5
    )


@pytest.mark.parametrize("kind", [KIND_AUX, KIND_BREATHING])
@pytest.mark.parametrize("failure", [np.nan, 0.0, 9.0])
@pytest.mark.parametrize("start_s", [203.3, 209.5])
def test_a_sensor_dropout_is_no_anomaly_and_not_normal_either(kind, failure, start_s):
    values = wave(300, 25, 4)
    values[round(start_s * 25) : 6010] = failure

    tables = analyze(kind, values, 25)

    assert [row for row in tables["anomalies"] if row["score"] >= 1.5] == []
    levels = {row["time_s"]: row for row in tables["levels"]}
    assert levels[230]["reason"] == "dropout"
    assert "level" not in levels[230]
    assert levels[190]["level"] == levels[290]["level"] == 0


def test_a_new_way_of_breathing_is_sustained_and_in_time_becomes_usual():
    values = np.concatenate([wave(200, 25, 4), 2 * wave(420, 25, 1.7)])

    tables = analyze(KIND_BREATHING, values, 25)

    levels = {row["time_s"]: row for row in tables["levels"]}
    assert levels[60]["reason"] == "learning"
    assert levels[190]["level"] == levels[600]["level"] == 0
    assert levels[280]["level"] == 1
    assert levels[280]["sustained_s"] >= 70
    assert tables["motifs"][0]["occurrences"] >= 2


def test_heart_and_motion_rates_are_watched_in_bounded_memory():
    stage = AnomalyStage()
    state = AnomalyState()
    rng = np.random.default_rng(0)
    found = []
    sizes = []

    def judge(step):
        found.extend((yield from stage.step(state, step))[0].results)

    for after_s in range(0, 3600, 60):
        cardiac = Cardiac()
        motion = Motion()
        for time_s in range(after_s + 1, after_s + 61):
            racing = 2000 < time_s < 2020
            thrashing = 3000 < time_s < 3020
            cardiac.results.add(time_s=time_s, heart_rate_bpm=rng.normal(70, 2) + 40 * racing)
            motion.results.add(time_s=time_s, motion_rate_dps=rng.normal(9, 2) + 80 * thrashing)
        step = Step(Header(), after_s, after_s + 60, {"cardiac": [cardiac], "motion": [motion]})
        run_together([judge(step)], None)
        sizes.append(len(codec.encode(state)))

    assert {(row.channel, round(row.time_s, -2)) for row in found} == {
        ("heart_rate", 2000),
        ("motion_rate", 3000),
    }
    assert sizes[-1] < sizes[20] + 20 < 7000


def test_frame_length_and_restarts_change_nothing():
    belt = wave(330, 25, 4)
    aux = wave(95, 50, 1)
    belt[5000:5400] *= 3
    belt[2000:2700] = np.nan
    aux[3000:3050] = 0.5
    recording = Recording([Track(KIND_BREATHING, belt, 25), Track(KIND_AUX, aux, 50, start_s=17)])
    whole = analyze_tables(recording, **ALONE)

    pipeline = Pipeline(**ALONE)
    pieces = {"anomalies": [], "levels": [], "motifs": []}
    for frame in stamp_recording(recording, frame_s=3):
        for message in pipeline.push(frame):
            for table, row in rows_in(message):
                pieces.get(table, []).append(row)
        pipeline.restart()

    assert {row["channel"] for row in whole["anomalies"]} == {"aux", "breathing"}
    assert pieces == {table: whole[table] for table in pieces}


def test_a_real_odd_heartbeat_is_found(data):
    series = next(s for s in load_ucr_anomaly(data("ucr-anomaly")) if s.name.startswith("120"))

    assert is_hit(series, top_candidate_s(series, "aspects"))
