from math import pi, sin

import numpy as np
import pytest
from buddyline.gateway.apps.sensor_logger import read_push
from buddyline.gateway.apps.sessions import Session
from buddyline.gateway.limits import check_frame
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs.app_rigs import START_S, TOKEN, push, reading, uneven_times_s

from buddyline.stage.channels import channel_values
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_POSITION

G = 9.80665
OSLO = {"latitude": 59.9139, "longitude": 10.7522, "horizontalAccuracy": 6}


def walking_g(time_s):
    return 1 + 0.3 * sin(2 * pi * 1.8 * (time_s - START_S))


def pocket(seconds, size_g=walking_g, rate_hz=50):
    times_s = uneven_times_s(START_S, START_S + seconds, rate_hz)
    return [(t, reading("totalacceleration", t, x=0.1, y=G * size_g(t), z=0.2)) for t in times_s]


def pulses(seconds, bpm, every_s=5, late_s=0):
    times_s = START_S + 0.2 + np.arange(0, seconds, every_s) * 1.01
    return [(t + late_s, reading("heart rate", t, bpm=bpm(t - START_S))) for t in times_s]


def record(gateway, seconds, arrivals, *, sends_empty=True, clock_s=0, copies=1):
    """Each second, push the readings that have reached the phone. Gives the levels from 12 s on."""
    gateway.analyse()
    count = 0
    levels = []
    for second in range(seconds):
        gateway.wait()
        due = [own for at_s, own in arrivals if gateway.now_s - 1.1 < at_s <= gateway.now_s - 0.1]
        due = [own | {"time": own["time"] + clock_s * 10**9} for own in due]
        if due or sends_empty:
            for _ in range(copies):
                assert gateway.post("sensor-logger", push(count, *due))[0] == 200
            count += 1
        levels += [gateway.status().level] if second >= 12 else []
    return levels


@pytest.mark.parametrize(
    ("has_phone", "every_s", "late_s", "options"),
    [
        (True, 5, 0, {"copies": 2}),
        (True, 10, 4, {}),
        (False, 5, 0, {}),
        (False, 5, 0, {"sends_empty": False}),
    ],
)
def test_a_pulse_every_few_seconds_gives_a_steady_rate(
    gateway, has_phone, every_s, late_s, options
):
    arrivals = pulses(45, lambda _: 72, every_s, late_s) + (pocket(45) if has_phone else [])

    levels = record(gateway, 45, arrivals, **options)

    rates = gateway.heart_rates()
    assert len(rates) >= 37
    assert set(rates[late_s + 2 :]) == {72}
    assert set(levels) == {"normal"}
    assert gateway.raised() == []


@pytest.mark.parametrize(("has_phone", "within_s"), [(True, 10), (False, 12)])
def test_a_racing_pulse_raises_an_alert_that_says_where(gateway, has_phone, within_s):
    arrivals = pulses(40, lambda s: 75 if s < 20 else 205) + (pocket(40) if has_phone else [])
    arrivals += [(START_S + 0.5, reading("location", START_S - 7200, **OSLO | {"latitude": 1}))]
    arrivals += [(START_S + 5.25, reading("location", START_S + 5.25, **OSLO))]

    record(gateway, 21 + within_s, arrivals, sends_empty=False)

    (alert,) = gateway.changes()
    assert (alert.condition, alert.latitude_deg, alert.accuracy_m) == ("tachycardia", 59.9139, 6)
    assert gateway.wearer.watches[0].start_us > (START_S - 2) * 1e6


def test_a_pulse_that_stops_is_unknown_within_a_quarter_of_a_minute(gateway):
    levels = record(gateway, 34, pulses(11, lambda _: 72) + pocket(34))

    assert set(levels[: 20 - 12]) == {"normal"}
    assert set(levels[26 - 12 :]) == {"unknown"}
    assert gateway.raised() == ["signal_gap"]


def test_a_phone_whose_clock_is_days_ahead_is_still_watched(gateway):
    levels = record(gateway, 20, pulses(20, lambda _: 72) + pocket(20), clock_s=10**6)

    assert (set(levels), gateway.raised()) == ({"normal"}, ["clock_fault"])


def test_uneven_samples_become_one_unbroken_signal_and_a_hole_stays_a_hole(gateway):
    arrivals = [pair for pair in pocket(6) if not 3.2 < pair[0] - START_S < 3.7]
    record(gateway, 6, arrivals)

    for stamped in gateway.frames:
        (channel,) = stamped.frame.channels
        values = channel_values(channel)[:, 1]
        times_s = (stamped.start_us + channel.offset_us) / 1e6 + np.arange(len(values)) / 100
        is_hole = np.abs(times_s - START_S - 3.45) < 0.25
        is_clear = np.abs(times_s - START_S - 3.45) > 0.28
        assert channel.site == "pocket"
        assert np.isnan(values[is_hole]).all()
        # At its ends a push holds its value for up to 15 ms, in which this changes by 0.051 g.
        assert values[is_clear] == pytest.approx(list(map(walking_g, times_s[is_clear])), abs=0.055)
    ends_us = [stamped.header.time_us for stamped in gateway.frames[:-1]]
    assert [m.start_us for m in gateway.frames[1:]] == pytest.approx(ends_us, abs=20_000, rel=0)


@pytest.mark.parametrize("one_g", [1, G])
def test_a_watchs_late_bursts_of_movement_leave_no_gaps(gateway, one_g):
    def wrist(time_s):
        values = {f"{part}{axis}": 0 for part in ("acceleration", "gravity") for axis in "XYZ"}
        values |= {"gravityZ": -one_g, "accelerationX": one_g * (walking_g(time_s) - 1)}
        return START_S + (time_s - START_S) // 3 * 3 + 3.5, reading(
            "wrist motion", time_s, **values
        )

    record(gateway, 20, pocket(20) + list(map(wrist, uneven_times_s(START_S, START_S + 20, 50))))

    signals = [m for m in gateway.sent if type(m).__name__ == "Signals" and m.start_s >= 4]
    found = [s for m in signals for s in m.signals if s.site == "wrist"]
    values = np.concatenate([np.frombuffer(s.samples, "<f4") for s in found]).reshape(-1, 3)
    assert len(found) == len(signals) >= 14
    assert np.isnan(values).mean() < 0.01
    assert np.nanmedian(values[:, 2]) == pytest.approx(-1)


def test_an_iphones_two_parts_are_added_and_one_alone_gets_a_note(gateway):
    gateway.wait()
    times_s = uneven_times_s(START_S, START_S + 1, 100)
    own = [reading("accelerometer", t, x=G / 2, y=0, z=0) for t in times_s]
    down = [reading("gravity", t + 0.001, x=0, y=0, z=-G) for t in times_s]
    picture = reading("camera", START_S, image="AAAA")

    gateway.post("sensor-logger", push(0, *own, picture, *reversed(down)))
    _, answer = gateway.post("sensor-logger", push(1, *own))

    (channel,) = gateway.frames[0].frame.channels
    assert channel_values(channel) == pytest.approx(np.tile([0.5, 0, -1], (100, 1)))
    assert "Gravity" in answer["note"]


def test_a_push_of_minutes_is_stored_whole_with_its_newest_part_live(gateway):
    gateway.wait(130)
    readings = [own for _, own in pocket(130, rate_hz=10)]

    assert gateway.post("sensor-logger", push(0, *readings))[0] == 200

    assert [m.header.backfill for m in gateway.frames] == [False, True, True, True]
    assert sum(m.frame.duration_us for m in gateway.frames) == pytest.approx(130e6, abs=3e5)


def test_a_push_that_kafka_missed_is_asked_for_again_and_then_stored_once(gateway):
    gateway.wait()
    body = push(0, reading("heart rate", START_S + 0.5, bpm=70))
    gateway.failure = "Kafka is behind"
    assert gateway.post("sensor-logger", body) == (
        503,
        {"status": "retry", "error": gateway.failure},
    )

    gateway.failure = None
    for _ in range(2):
        answer = gateway.post("sensor-logger", body, token=None, params={"token": TOKEN})
        assert answer == (200, {"status": "stored"})
    assert len(gateway.frames) == 1


@pytest.mark.parametrize(
    ("options", "code", "error"),
    [
        ({"body": push(0), "token": "bl_other"}, 401, "authorization"),
        ({"data": b"{"}, 400, "body: not JSON"),
        ({"data": b" " * (2**21 + 1)}, 413, "body: over the limit"),
        ({"body": []}, 400, "body: must be a JSON object"),
        ({"body": {"messageId": 0}}, 400, "payload"),
        ({"body": push(-1)}, 400, "messageId"),
        ({"body": push(0, session=None)}, 400, "sessionId"),
        ({"body": push(0, reading("heart rate", 1.8, bpm=70))}, 400, "payload[0].time"),
        ({"body": push(0, reading("HeartRate", START_S, bpm="x"))}, 400, "payload[0].bpm"),
    ],
)
@pytest.mark.filterwarnings("ignore:Sending a large body")
def test_a_bad_push_is_refused_with_its_cause(gateway, options, code, error):
    status, answer = gateway.post("sensor-logger", **options)

    assert (status, answer["error"][: len(error)]) == (code, error)
    assert gateway.frames == []


def test_the_apps_test_push_starts_no_watch(gateway):
    assert gateway.post("sensor-logger", push(0, reading("test", START_S)))[0] == 200
    assert gateway.wearer.watches == []


def test_one_bad_reading_costs_no_good_one(gateway):
    gateway.wait()
    bad = reading("location", START_S, **OSLO | {"latitude": 95})
    invalid = reading("location", START_S, **OSLO | {"horizontalAccuracy": -1})

    code, answer = gateway.post("sensor-logger", push(0, invalid, bad, pocket(1)[0][1]))

    assert (code, answer["error"][:19]) == (400, "payload[1].latitude")
    assert [channel.kind for channel in gateway.frames[0].frame.channels] == [KIND_ACCELERATION]


def test_after_a_watch_has_been_ended_positions_are_not_stored(gateway):
    for second in range(4):
        gateway.wait()
        gateway.post("sensor-logger", push(second, reading("location", gateway.now_s, **OSLO)))
        if second == 1:
            gateway.wearer.open_watch.ended_us = gateway.now_us()

    kinds = [[channel.kind for channel in stamped.frame.channels] for stamped in gateway.frames]
    assert kinds == [[KIND_POSITION], [KIND_POSITION], [], []]


READINGS = st.builds(
    lambda name, after_s, value: reading(
        name,
        START_S + after_s,
        **dict.fromkeys(["x", "y", "z", "bpm", "batteryLevel", "latitude", "longitude"], value),
        **{f"{part}{axis}": value for part in ("acceleration", "gravity") for axis in "XYZ"},
    ),
    st.sampled_from(["totalacceleration", "wrist motion", "heart rate", "battery", "location"]),
    st.sampled_from([-9000, -61, -39, -14, 0, 0.01, 1, 14, 25, 39, 53, 70, 9000]),
    st.sampled_from([0.5, 70, -1e29]),
)


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 4), st.lists(READINGS, max_size=5)), max_size=5))
def test_good_readings_at_any_times_make_frames_that_the_gateway_takes(pushes):
    session = Session()
    for message_id, readings in pushes:
        found = read_push(push(message_id) | {"payload": readings})
        for frame in session.frames(found, round(START_S * 1e6)):
            check_frame(frame, frame.ByteSize())


def test_a_fall_that_stays_still_ends_in_man_down_with_its_position(gateway):
    def fallen(time_s):
        after_s = time_s - START_S - 8
        if after_s < 0.4:
            return {"x": 0, "y": G * walking_g(time_s) if after_s < 0 else 1, "z": 0}
        return {"x": 0, "y": 0, "z": 5 * G if after_s < 0.5 else G + 0.02 * sin(9 * time_s)}

    times_s = uneven_times_s(START_S, START_S + 46, 50)
    arrivals = [(t, reading("totalacceleration", t, **fallen(t))) for t in times_s]
    arrivals += [(START_S + 5.5, reading("location", START_S + 5.5, **OSLO))]

    record(gateway, 46, arrivals + pulses(46, lambda _: 80))

    (alert,) = gateway.changes()
    assert (alert.condition, alert.longitude_deg) == ("man_down", 10.7522)
    (buzz,) = (m for m in gateway.sent if isinstance(m, Command) and m.action == m.ACTION_BUZZ)
    assert alert.raised_us - buzz.header.time_us >= 15_000_000
