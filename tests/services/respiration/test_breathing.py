"""Simulated sensors: these prove the plumbing and the guards, not accuracy on people."""

import numpy as np
import pytest

from buddyline.evaluation.scores import rate_per_min
from buddyline.offline import Pipeline, analyze_tables, stamp_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import rows_in
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_BREATHING, KIND_REGULATOR_PRESSURE

ALONE = {"services": ["respiration"], "without": ["cardiac"]}
TIME_S = np.arange(150 * 25) / 25


def noise(size, shape=TIME_S.shape, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def during(start_s, end_s):
    return (start_s <= TIME_S) & (end_s > TIME_S)


def chest(rate_per_min):
    """0 to 1. Breathing in takes two fifths of each breath."""
    phase = np.interp(TIME_S * rate_per_min / 60 % 1, [0, 0.4, 1], [0, np.pi, 2 * np.pi])
    return (1 - np.cos(phase)) / 2


def flow(rate_per_min):
    return 1.0 * (TIME_S * rate_per_min / 60 % 1 < 0.4)


def belt(curve):
    return Track(KIND_BREATHING, 500 + curve + noise(0.01), 25)


def hose(opening):
    return Track(KIND_REGULATOR_PRESSURE, 9.5 - opening + noise(0.02), 25)


def accelerometer(curve, site="chest", shaking_g=0.0):
    tilt = np.outer(0.02 * curve, [0, 0.6, -0.8]) + np.array([1, 0, 0])
    tilt[:, 0] += shaking_g * np.sin(2 * np.pi * 1.8 * TIME_S)
    return Track(KIND_ACCELERATION, tilt + noise(0.003, tilt.shape), 25, site=site)


def results(*tracks, profile="worker", **options):
    wearer = describe_wearer(profile)
    rows = analyze_tables(Recording(list(tracks)), wearer, **ALONE, **options)["respiration"]
    return {round(row["time_s"]): row for row in rows}


def rates(rows, start_s=40, end_s=150):
    return [rows[time_s].get("breath_rate_per_min") for time_s in range(start_s, end_s)]


@pytest.mark.parametrize("rate", [4, 7, 15, 33, 60])
@pytest.mark.parametrize("source", ["belt", "regulator", "chest_motion"])
def test_each_sensor_gives_rates_from_4_to_60(source, rate):
    sensors = {"belt": belt(chest(rate)), "regulator": hose(flow(rate))}
    rows = results(sensors.get(source) or accelerometer(chest(rate)))

    given = [value for value in rates(rows) if value is not None]
    assert len(given) >= (40 if (source, rate) == ("chest_motion", 4) else 110)
    assert given == pytest.approx([rate] * len(given), abs=0.5)
    assert {row.get("source") for row in rows.values() if not row.get("reason")} == {source}
    assert not any(row["apnoea"] for row in rows.values())


@pytest.mark.parametrize("track", [belt(chest(12)), hose(flow(12))], ids=["belt", "regulator"])
def test_each_breath_is_listed_once_with_its_inhale_and_exhale_time(track):
    tables = analyze_tables(Recording([track]), **ALONE)

    breaths = [row for row in tables["breaths"] if row["peak_s"] > 20]
    assert [row["peak_s"] for row in breaths] == pytest.approx(np.arange(22, 150, 5), abs=0.3)
    for row in (breaths[5], tables["respiration"][100]):
        assert (row["inhale_s"], row["exhale_s"]) == pytest.approx((2, 3), abs=0.3)


def test_the_dynamic_features_describe_the_breathing_curve():
    row = analyze_tables(Recording([belt(3 * chest(12))]), **ALONE)["dynamics"][-1]

    assert row["channel"] == "breathing"
    assert (row["rate_per_min"], row["amplitude"]) == pytest.approx((12, 3), rel=0.06)
    assert row["speed_on_per_s"] > row["speed_off_per_s"]


@pytest.mark.parametrize(("held_at", "start_s"), [(0, 60), (1, 61.6)])
def test_apnoea_is_timed_through_the_heartbeats_ripple_and_ends_with_a_breath(held_at, start_s):
    ripple = 0.06 * np.sin(2 * np.pi * 1.1 * TIME_S)
    rows = results(belt(np.where(during(start_s, start_s + 60), held_at, chest(15)) + ripple))

    assert [rows[time_s]["apnoea"] for time_s in (64, 73, 119, 128)] == [False, True, True, False]
    assert rows[115]["no_breath_s"] == pytest.approx(56.5, abs=2.5)
    assert rows[115]["reason"] == "apnoea"
    assert set(rates(rows, 73, 120)) == {None}


@pytest.mark.parametrize("failure", [np.nan, 500.0, 0.0])
def test_a_dead_belt_is_unknown_and_not_apnoea(failure):
    track = belt(chest(15))
    track.samples[during(60, 100)] = failure

    rows = results(track)

    assert not any(row["apnoea"] for row in rows.values())
    assert all(rows[t]["reason"] == "poor_signal" for t in range(67, 100))
    assert not any("no_breath_s" in rows[t] for t in range(65, 100))
    assert rows[130]["breath_rate_per_min"] == pytest.approx(15, abs=0.3)


def test_a_few_missing_samples_change_nothing_much():
    track = belt(chest(15))
    track.samples[[0, 1500, 2000, 2001]] = np.nan

    assert rates(results(track)) == pytest.approx([15] * 110, abs=0.3)


def test_a_faint_breath_counts_where_one_is_due_and_a_bump_between_two_does_not():
    faint = chest(15) * np.where(during(80, 84), 0.2, 1)
    bumped = chest(15) + 0.4 * np.exp(-(((TIME_S - 83.9) / 0.3) ** 2))

    for curve in (faint, bumped):
        assert rates(results(belt(curve))) == pytest.approx([15] * 110, abs=0.3)


def test_irregular_but_clear_breathing_has_a_rate():
    starts_s = np.cumsum(np.random.default_rng(0).uniform(2.5, 6, 40)) - 6
    cycles = np.interp(TIME_S, starts_s, np.arange(40))
    peaks_s = (starts_s[1:] + starts_s[:-1]) / 2

    found = rates(results(belt((1 - np.cos(2 * np.pi * cycles)) / 2)))

    true = rate_per_min(peaks_s, np.arange(40, 150), window_s=30)
    assert np.abs(np.array(found) - true).mean() < 0.2


def test_a_belt_that_only_drifts_seldom_gives_a_rate():
    found = [
        rate
        for seed in range(4)
        for rate in rates(results(belt(np.random.default_rng(seed).normal(size=3750).cumsum())))
    ]

    assert found.count(None) > 0.8 * len(found)


def test_a_jolt_does_not_make_a_belt_look_like_noise():
    rows = results(belt(chest(15) + 200 * during(60.1, 150)))

    assert rates(rows, 96) == pytest.approx([15] * 54, abs=0.3)
    assert not any(row["apnoea"] for row in rows.values())


def test_a_belt_that_slips_is_found_again():
    rows = results(belt(10 * chest(15) * np.where(during(60, 150), 0.08, 1)))

    assert rows[90]["apnoea"]
    assert rows[140]["breath_rate_per_min"] == pytest.approx(15, abs=0.3)


def test_sudden_fast_shallow_breathing_is_not_apnoea():
    rows = results(belt(np.where(during(60, 150), 0.4 * chest(45), chest(12))))

    assert not any(row["apnoea"] for row in rows.values())
    assert rates(rows, 95) == pytest.approx([45] * 55, abs=1)


@pytest.mark.parametrize("track", [belt(0), belt(noise(1)), hose(0), accelerometer(0 * TIME_S)])
def test_noise_alone_gives_no_rate_and_no_claim_about_apnoea(track):
    rows = results(track)

    assert set(rates(rows, 1)) == {None}
    assert not any("no_breath_s" in row for row in rows.values())


def test_chest_motion_is_not_used_on_the_move_on_a_wrist_or_at_sea():
    curve = chest(15)

    assert set(rates(results(accelerometer(curve, shaking_g=0.3)))) == {None}
    assert results(accelerometer(curve, site="wrist"))[99]["reason"] == "no_sensor"
    assert results(accelerometer(curve), profile="seafarer")[99]["reason"] == "no_sensor"


def test_sources_that_agree_are_named_and_equals_that_disagree_give_no_rate():
    assert results(belt(chest(15)), accelerometer(chest(15)))[99]["source"] == "belt+chest_motion"
    assert results(belt(chest(15)), hose(flow(25)))[99]["reason"] == "sources_disagree"
    outvoted = results(belt(chest(15)), accelerometer(chest(25)))[99]
    assert outvoted["source"] == "belt"
    assert outvoted["quality"] < 0.8


def test_a_free_flow_is_named_and_is_not_apnoea():
    rows = results(hose(np.where(during(60, 120), 1.2, flow(15))), profile="diver")

    assert [rows[t].get("regulator") for t in (59, 70, 119, 130)] == [
        "ok",
        *["free_flow"] * 2,
        "ok",
    ]
    assert not any(row["apnoea"] for row in rows.values())


def test_a_regulator_is_stuck_only_if_the_chest_strains_against_it():
    shut = hose(np.where(during(60, 120), 0, flow(15)))
    straining = results(shut, belt(chest(15)), profile="diver")
    holding = results(shut, belt(np.where(during(60, 120), 0, chest(15))), profile="diver")

    assert [straining[t].get("regulator") for t in (59, 80, 130)] == ["ok", "stuck", "ok"]
    assert holding[80]["apnoea"]
    assert not holding[80].get("regulator")


@pytest.mark.parametrize("track", [belt(chest(17)), accelerometer(chest(17))])
def test_the_fft_method_finds_the_rate(track):
    rows = results(track, methods={"breath_rate": "fft"})

    assert rates(rows) == pytest.approx([17] * 110, abs=0.5)


def test_frame_length_and_restarts_change_nothing():
    tracks = [belt(chest(15)), hose(flow(15)), accelerometer(chest(15))]
    tracks[0].samples[during(50.5, 120)] = np.nan
    whole = analyze_tables(Recording(tracks), **ALONE)

    pipeline = Pipeline(**ALONE)
    pieces = {"respiration": [], "breaths": [], "dynamics": []}
    for frame in stamp_recording(Recording(tracks), frame_s=1):
        for message in pipeline.push(frame):
            for table, row in rows_in(message):
                pieces.get(table, []).append(row)
        pipeline.restart()

    assert all(pieces.values())
    assert pieces == {table: whole[table] for table in pieces}
