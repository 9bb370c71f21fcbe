"""A channel's values, and a step's channels."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from buddyline import Step
from buddyline.stage.channels import add_samples, channel_values
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_AUX, Channel
from buddyline.v1.header_pb2 import Header
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_GOOD, Signals

LATER_FIELD = b"\xa0\x06\x01"


@given(
    st.integers(0, 300),
    st.sampled_from([{}, {"scale": 2.0}, {"zero": 1.0}, {"name": ":"}]),
    st.sampled_from([b"", LATER_FIELD]),
)
def test_samples_come_back_as_they_were_put_in_whatever_else_a_channel_holds(count, fields, extra):
    values = np.random.default_rng(count).normal(size=count).astype(np.float32)
    channel = Channel(kind=KIND_AUX, rate_hz=10, **fields)
    channel.MergeFromString(extra)

    add_samples(channel, values)

    assert channel.samples == values.tolist()
    assert channel_values(channel).tolist() == values[:, None].tolist()
    assert channel_values(channel).flags.writeable


@given(st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=1), st.data())
def test_a_step_has_the_samples_of_its_seconds_and_gaps_for_the_rest(cuts, data):
    length_s = sum(s for s, _ in cuts)
    rate_hz = 2
    messages = []
    after_s = 0
    values = np.arange(length_s * rate_hz * 3, dtype=np.float32).reshape(length_s, rate_hz, 3)
    clipped = (values[..., 0] == 6).astype(np.uint8)
    for seconds, is_sent in cuts:
        part = slice(after_s, after_s := after_s + seconds)
        message = Signals(header=Header(after_s=part.start, through_s=after_s), start_s=part.start)
        if is_sent:
            signal = message.signals.add(kind=KIND_ACCELERATION, rate_hz=rate_hz, axes=3)
            signal.samples = values[part].tobytes()
            signal.quality = bytes([QUALITY_GOOD] * seconds)
            signal.clipped = clipped[part].tobytes() if clipped[part].any() else b""
        else:
            values[part] = np.nan
            clipped[part] = 0
        messages.append(message)
    first_s = data.draw(st.integers(0, length_s - 1))
    part = slice(first_s, data.draw(st.integers(first_s + 1, length_s)))
    is_gap = np.isnan(values[part, 0, 0])

    found = Step(Header(), part.start, part.stop, {"signals": messages}).samples(KIND_ACCELERATION)

    assert len(found) == (not is_gap.all())
    for channel in found:
        np.testing.assert_array_equal(channel.values, values[part].reshape(-1, 3))
        assert list(channel.quality) == np.where(is_gap, QUALITY_GAP, QUALITY_GOOD).tolist()
        marks = [] if channel.clipped is None else np.flatnonzero(channel.clipped).tolist()
        assert marks == np.flatnonzero(clipped[part]).tolist()
        assert channel.values.flags.writeable
