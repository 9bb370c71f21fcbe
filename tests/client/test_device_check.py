from itertools import islice

import pytest

from buddyline.client.device_check import judge
from buddyline.simulator import SimulatedWearer
from buddyline.v1 import frames_pb2 as pb

START_US = 1_900_000_000_000_000


@pytest.fixture
def frames():
    return [
        pb.StampedFrame(frame=frame, start_us=frame.device_time_us)
        for frame in islice(SimulatedWearer().frames(START_US), 8)
    ]


def test_a_sound_strap_has_no_fault_despite_a_resend_and_a_missing_frame(frames):
    report = judge([*frames[:3], *frames[4:], frames[0]])

    assert report.faults == []
    assert [row[1:3] for row in report.channels[:3]] == [("200",) * 2, ("25",) * 2, ("50",) * 2]
    assert "7 stored, 0 of them backfill; 1 repeats" in report.facts[0]


@pytest.mark.parametrize(
    ("kind", "factor"),
    [(pb.KIND_ECG, 1000), (pb.KIND_ECG, 0.001), (pb.KIND_ACCELERATION, 9.81)],
)
def test_values_in_another_unit_than_the_stated_one_are_a_fault(frames, kind, factor):
    for channel in (c for m in frames for c in m.frame.channels if c.kind == kind):
        channel.samples[:] = [value * factor for value in channel.samples]

    (fault,) = judge(frames).faults

    assert "set `unit`" in fault


def test_a_device_that_does_not_number_its_frames_is_told(frames):
    for message in frames:
        message.frame.sequence = 0

    (fault,) = judge(frames).faults

    assert "share a boot_id and sequence" in fault


def test_a_clock_that_was_never_set_is_no_fault_but_a_jump_is(frames):
    frames[0].clock_fault = "unset"
    frames[4].clock_fault = "jump"

    (fault,) = judge(frames).faults

    assert "jumped" in fault


def test_a_clock_that_was_corrected_long_ago_is_still_a_fault(frames):
    for message in frames:
        message.start_us += 6_000_000

    (fault,) = judge(frames).faults

    assert "clock is wrong" in fault
