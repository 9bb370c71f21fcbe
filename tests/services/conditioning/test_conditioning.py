import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline import Pipeline, Recording, SimulatedWearer, Track
from buddyline.offline import stamp_recording
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1 import signals_pb2 as quality
from buddyline.v1.commands_pb2 import Command

ECG_MV = next(t for t in SimulatedWearer().recording(30).tracks if t.kind == pb.KIND_ECG).samples


def live_frames(*tracks):
    frames = list(stamp_recording(Recording(list(tracks)), frame_s=1))
    for frame in frames:
        frame.header.watch.recording = False
    return frames


def condition(frames, kind=pb.KIND_ECG, backfill=False):
    """The values and each second's quality, from the first second that was sent."""
    pipeline = Pipeline(["conditioning"], answer=list)
    values = [np.empty(0)]
    verdicts = []
    for message in (message for frame in frames for message in pipeline.push(frame)):
        if isinstance(message, quality.Signals) and message.header.backfill == backfill:
            found = [signal for signal in message.signals if signal.kind == kind]
            values += [np.frombuffer(signal.samples, "f4") for signal in found]
            seconds = message.header.through_s - message.start_s
            verdicts += found[0].quality if found else bytes(seconds)
    return np.concatenate(values), verdicts


def sine(hz, rate_hz, seconds=10):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)


@pytest.mark.parametrize("rate_hz", [100, 130, 360, 1000])
def test_any_rate_gives_the_same_wave_with_the_stated_delay(rate_hz):
    frames = live_frames(Track(pb.KIND_ECG, sine(5, rate_hz), rate_hz))
    delay_s = Pipeline(["conditioning"], answer=list).push(frames[0])[0].signals[0].delay_s

    values, _ = condition(frames)

    expected = np.sin(2 * np.pi * 5 * (np.arange(2000) / 200 - delay_s))
    assert np.abs(values - expected)[200:-10].max() < 0.04


@pytest.mark.parametrize(
    ("hz", "rate_hz"), [(50, 250), (60, 360), (60, 1000), (50, 130), (210, 1000)]
)
def test_mains_and_what_would_alias_are_removed(hz, rate_hz):
    values, _ = condition(live_frames(Track(pb.KIND_ECG, sine(hz, rate_hz), rate_hz)))

    assert np.abs(values[400:-10]).max() < 0.03


@pytest.mark.parametrize(
    ("kind", "unit", "given", "expected"),
    [
        (pb.KIND_ECG, "µV", 500, 0.5),
        (pb.KIND_SKIN_TEMPERATURE, "°F", 95, 35),
        (pb.KIND_EDA, "nS", 2000, 2),
        (pb.KIND_DEPTH, "ft", 10, 3.048),
    ],
)
def test_units_are_converted(kind, unit, given, expected):
    values, _ = condition(live_frames(Track(kind, np.full(600, given), 200, unit=unit)), kind)

    assert np.nanmedian(values) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("spoilt_mv", "verdict"),
    [
        (np.nan, quality.QUALITY_GAP),
        (0.0, quality.QUALITY_FLAT),
        (5.0, quality.QUALITY_LEAD_OFF),
        (np.random.default_rng(0).normal(0, 1, 1000), quality.QUALITY_NOISY),
        (np.clip(20 * sine(2, 200, 5), -3, 3), quality.QUALITY_SATURATED),
    ],
)
def test_each_fault_is_named_and_passes(spoilt_mv, verdict):
    ecg_mv = ECG_MV.copy()
    ecg_mv[2000:3000] = spoilt_mv

    _, verdicts = condition(live_frames(Track(pb.KIND_ECG, ecg_mv, 200)))

    assert verdicts[12:15] == [verdict] * 3
    assert set(verdicts[:10] + verdicts[17:]) == {quality.QUALITY_GOOD}


def test_the_lead_off_pins_overrule_a_signal_that_looks_good():
    pins = Track(pb.KIND_LEAD_OFF, np.repeat([0, 1, 0], 100), 10)

    _, verdicts = condition(live_frames(Track(pb.KIND_ECG, ECG_MV, 200), pins))

    assert verdicts[10:20] == [quality.QUALITY_LEAD_OFF] * 10


@given(st.lists(st.integers(1, 27), max_size=6), st.lists(st.integers(0, 28), max_size=6))
def test_swapped_and_repeated_frames_change_nothing(swaps, repeats):
    frames = live_frames(Track(pb.KIND_ECG, ECG_MV, 200))
    expected, _ = condition(frames)
    for index in {index // 2 * 2 + 1 for index in swaps}:
        frames[index : index + 2] = frames[index + 1], frames[index]
    for index in repeats:
        frames.insert(index + 1, frames[index // 2])

    np.testing.assert_array_equal(condition(frames)[0], expected)


def test_a_lost_frame_is_a_gap_and_when_it_comes_late_it_is_backfill():
    frames = live_frames(Track(pb.KIND_ECG, ECG_MV, 200))
    frames.insert(20, frames.pop(10))

    _, live = condition(frames)
    _, late = condition(frames, backfill=True)

    assert [second for second, v in enumerate(live) if v == quality.QUALITY_GAP] == [10]
    assert late == [quality.QUALITY_GOOD]


def test_a_reboot_starts_the_sequence_again_and_loses_nothing():
    frames = live_frames(Track(pb.KIND_ECG, ECG_MV, 200))
    expected, _ = condition(frames)
    for stamped in frames[15:]:
        stamped.frame.boot_id = 2
        stamped.frame.sequence = stamped.frame.sequence - 15

    np.testing.assert_array_equal(condition(frames)[0], expected)


def test_ending_the_watch_by_command_flushes():
    frames = live_frames(Track(pb.KIND_ECG, ECG_MV, 200))[:5]
    pipeline = Pipeline(["conditioning"], answer=list)
    pipeline.push(*frames)

    (last,) = pipeline.push(Command(header=frames[0].header, action=Command.ACTION_END_WATCH))

    assert (last.header.watch_ended, last.header.end_s) == (True, 5)


def from_device(device_id, track, frame_s=1, late_s=0.0, backfill=False):
    """Frames as they reach the gateway, `late_s` after their end."""
    frames = list(stamp_recording(Recording([track]), frame_s=frame_s))
    for frame in frames:
        frame.device_id = device_id
        frame.frame.end_of_stream = False
        frame.header.watch.recording = False
        frame.header.backfill = backfill
        frame.header.received_us += round(late_s * 1e6)
    return frames


def by_arrival(*frames):
    return sorted(frames, key=lambda frame: frame.header.received_us)


ECG = Track(pb.KIND_ECG, ECG_MV, 200)
ANKLE = Track(pb.KIND_ACCELERATION, np.random.default_rng(0).normal(0, 1, (1500, 3)), 50)


@pytest.mark.parametrize(("frame_s", "late_s"), [(1, 1.2), (1, 2.5), (10, 0.1)])
def test_a_second_device_that_comes_later_joins_the_live_lane(frame_s, late_s):
    frames = by_arrival(*from_device("ankle", ANKLE), *from_device("strap", ECG, frame_s, late_s))

    _, verdicts = condition(frames)

    assert set(verdicts[11:]) == {quality.QUALITY_GOOD}


def test_long_frames_of_another_device_do_not_hold_up_the_heart():
    frames = by_arrival(*from_device("strap", ECG), *from_device("ankle", ANKLE, 15, 0.1))

    for count in range(1, len(frames)):
        assert len(condition(frames[:count])[1]) >= frames[count - 1].header.received_us / 1e6 - 6


@pytest.mark.parametrize("at_once", [False, True])
def test_the_heart_is_found_in_stored_data_beside_another_devices(at_once):
    ankle, strap = (from_device(*d, backfill=True) for d in (("ankle", ANKLE), ("strap", ECG)))
    frames = ankle + strap
    if at_once:
        frames = ankle[:9] + [f for pair in zip(ankle[9:], strap, strict=False) for f in pair]
    for index, frame in enumerate(frames):
        frame.header.received_us = index * 100_000
    pipeline = Pipeline(["cardiac"])

    messages = [message for frame in frames for message in pipeline.push(frame)]

    assert sum(len(getattr(message, "beats", ())) for message in messages) > 15


def test_a_stream_that_ends_in_backfill_ends_the_watch_in_the_live_lane():
    frames = live_frames(ECG)
    for frame in frames[10:]:
        frame.header.backfill = True
    pipeline = Pipeline(["conditioning"], answer=list)

    *_, last = (message for frame in frames for message in pipeline.push(frame))

    assert (last.header.backfill, last.header.watch_ended, last.header.end_s) == (False, True, 10)


def played(boot_id, start_us):
    frames = list(stamp_recording(Recording([ECG], f"take-{boot_id}", start_us), frame_s=1))
    for frame in frames:
        frame.frame.boot_id = boot_id
        frame.frame.playback.start_us = start_us
    return frames


def test_a_recording_that_follows_a_fast_one_is_analysed_whole():
    assert len(condition(played(1, 1_000_000) + played(2, 2_000_000))[1]) == 60


def test_a_recording_goes_on_after_the_state_is_lost():
    assert len(condition(played(1, 1_000_000)[5:])[1]) == 25


def test_a_corrected_clock_that_steps_back_keeps_the_wearer_live():
    frames = live_frames(ECG)
    frames[20].clock_fault = "wrong"
    for frame in frames[20:]:
        frame.start_us -= 15_000_000

    assert len(condition(frames)[1]) == 30


def test_old_numbers_on_new_times_are_a_restart_and_no_repeats():
    frames = live_frames(ECG)
    expected, _ = condition(frames)
    for stamped in frames[15:]:
        stamped.frame.sequence -= 15

    np.testing.assert_array_equal(condition(frames)[0], expected)


@pytest.mark.parametrize("frame_s", [5, 15])
def test_a_device_with_long_frames_is_live_and_whole(frame_s):
    frames = by_arrival(*from_device("strap", ECG), *from_device("ankle", ANKLE, frame_s, 0.1))
    frames[-1].frame.end_of_stream = True
    alone, _ = condition(live_frames(ANKLE), pb.KIND_ACCELERATION)

    beside, _ = condition(frames, pb.KIND_ACCELERATION)

    np.testing.assert_array_equal(beside[np.isfinite(beside)], alone[np.isfinite(alone)])


def test_a_device_may_send_each_sensor_in_frames_of_its_own():
    frames = by_arrival(*from_device("strap", ECG), *from_device("strap", ANKLE, late_s=0.1))
    for sequence, stamped in enumerate(frames):
        stamped.frame.sequence = sequence

    for kind in (pb.KIND_ECG, pb.KIND_ACCELERATION):
        assert quality.QUALITY_GAP not in condition(frames, kind)[1][2:]


def test_a_press_between_long_frames_costs_no_samples():
    frames = from_device("strap", ECG, 10)
    press = pb.StampedFrame(header=frames[0].header, device_id="button")
    press.start_us = frames[0].start_us + 15_000_000
    press.frame.presses.add(name="sos")

    _, verdicts = condition([frames[0], press, *frames[1:]])

    assert verdicts == [quality.QUALITY_GOOD] * 30


def test_a_late_frame_of_an_earlier_watch_does_not_end_the_running_one():
    frames = from_device("strap", ECG)
    late = from_device("ankle", ANKLE)[0]
    late.header.watch.id = "earlier"
    late.header.watch.start_us -= 10_000_000

    _, verdicts = condition([*frames[:5], late, *frames[5:]])

    assert verdicts == [quality.QUALITY_GOOD] * 30


def test_a_recording_that_ends_soon_after_the_state_is_lost_still_ends():
    pipeline = Pipeline(["conditioning"], answer=list)
    assert pipeline.push(*played(1, 1_000_000)[25:]) == []

    *_, last = (message for second in range(12) for message in pipeline.tick(second))

    assert (last.header.watch_ended, last.header.end_s) == (True, 30)
