from contextlib import suppress

import pytest
from buddyline.gateway.limits import BURST_S, MAX_FRAMES_PER_S, Allowance, Refusal, check_frame
from hypothesis import given, settings
from hypothesis import strategies as st

from buddyline import Pipeline, describe_wearer
from buddyline.inference import LocalModels
from buddyline.stage.service import shipped_model_folders
from buddyline.v1 import frames_pb2 as pb

MODELS = LocalModels(shipped_model_folders())
ECG = {"kind": pb.KIND_ECG, "rate_hz": 200, "samples": [0.0] * 200}


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"channels": [ECG | {"kind": 0}]}, r"channels\[0\].kind"),
        ({"channels": [ECG, ECG | {"rate_hz": 0}]}, r"channels\[1\].rate_hz"),
        ({"channels": [ECG | {"rate_hz": float("nan")}]}, "rate_hz"),
        ({"channels": [ECG | {"unit": "bar"}]}, "unit"),
        ({"channels": [ECG | {"counts": [1]}]}, "counts"),
        ({"channels": [ECG | {"kind": pb.KIND_ACCELERATION}]}, "samples: acceleration has 3 axes"),
        ({"channels": [ECG | {"samples": [0.0] * 13_000}]}, "samples: they reach"),
        ({"channels": [ECG | {"samples": [0.0] * 70_000}]}, "bytes is over the limit"),
        ({"channels": [ECG] * 65}, "channels: 65"),
        ({"duration_us": -1}, "duration_us"),
        ({"device_time_us": 2**62}, "device_time_us"),
        ({"presses": [{"name": "sos", "offset_us": 5}]}, r"presses\[0\].offset_us"),
    ],
)
def test_a_refusal_names_the_field(fields, named):
    frame = pb.Frame(**fields)

    with pytest.raises(Refusal, match=named):
        check_frame(frame, frame.ByteSize())


def test_only_an_occasional_frame_may_repeat_an_old_fix():
    def check(age_s, occasional):
        fix = {"kind": pb.KIND_POSITION, "rate_hz": 1, "samples": [60, 5]}
        channels = [fix | {"offset_us": -age_s * 10**6}]
        return check_frame(pb.Frame(occasional=occasional, channels=channels), 50)

    assert check(3600, occasional=True) == 0
    for age_s, occasional in ((3600, False), (90_000, True)):
        with pytest.raises(Refusal, match="offset_us"):
            check(age_s, occasional)


def test_a_kind_that_is_not_known_is_accepted():
    assert check_frame(pb.Frame(channels=[ECG | {"kind": 999}]), 900) == 1_000_000


def test_a_flood_is_slowed_after_its_burst():
    allowance = Allowance()

    waits_s = [allowance.spend(100) for _ in range(round(100 * MAX_FRAMES_PER_S * BURST_S))]

    assert waits_s[0] == 0
    assert waits_s[-1] > 50 * BURST_S


channels = st.builds(
    lambda samples, repeats, **fields: pb.Channel(samples=samples * repeats, **fields),
    kind=st.integers(0, 22),
    rate_hz=st.sampled_from([1, 4, 25, 50, 200, 1000, 0.02]) | st.floats(),
    offset_us=st.integers(-(10**6), 10**6),
    samples=st.lists(st.floats(width=32), max_size=4),
    repeats=st.sampled_from([3, 150]),
)


@settings(max_examples=80)
@given(st.lists(st.lists(channels, max_size=2), max_size=6))
def test_no_frame_that_the_gateway_accepts_breaks_a_stage(channel_lists):
    pipeline = Pipeline(answer=MODELS.answer)
    header = {"wearer_id": "ann", "wearer": describe_wearer()}
    frames = [pb.Frame(channels=listed, duration_us=2_000_000) for listed in channel_lists]
    accepted = []
    for frame in frames:
        with suppress(Refusal):
            check_frame(frame, frame.ByteSize())
            accepted.append(frame)

    for n, frame in enumerate([*accepted, pb.Frame(end_of_stream=True)]):
        frame.sequence = n
        last = pipeline.push(pb.StampedFrame(header=header, frame=frame, start_us=n * 2_000_000))

    assert any(message.header.watch_ended for message in last)
