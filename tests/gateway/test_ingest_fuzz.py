"""Whatever a device sends, it gets an answer."""

import asyncio
from types import SimpleNamespace

from buddyline.gateway.ingest import Ingest
from buddyline.gateway.listeners.http_json import parse_frame
from google.protobuf import json_format
from hypothesis import example, given, settings
from hypothesis import strategies as st

from buddyline.store.records import Assignment, DeviceRecord, WearerRecord
from buddyline.v1.frames_pb2 import Ack, Channel, Frame

WHOLE = st.sampled_from([0, 1, -1, 10**6, 2**52, -(2**52), 2**63 - 1, -(2**63)])
NUMBER = st.sampled_from([0, 1, 100, -1, 1e-300, 3e38, float("nan"), float("inf")])
COUNT = st.sampled_from([0, 1, 2, 2**40, 2**64 - 1])
CHANNELS = st.fixed_dictionaries(
    {"kind": st.sampled_from([0, 1, 5, 12, 13, 20, 99, -1]), "rate_hz": NUMBER},
    optional={
        "samples": st.lists(NUMBER, max_size=3),
        "counts": st.lists(st.sampled_from([0, 2**31 - 1]), max_size=3),
        "offset_us": WHOLE,
        "scale": NUMBER,
    },
)
FRAMES = st.fixed_dictionaries(
    {"sequence": COUNT, "device_time_us": WHOLE},
    optional={
        "channels": st.lists(CHANNELS, max_size=2),
        "duration_us": WHOLE,
        "waited_us": WHOLE,
        "end_of_stream": st.booleans(),
    },
)
NAMES = st.sampled_from([*Frame.DESCRIPTOR.fields_by_name, *Channel.DESCRIPTOR.fields_by_name])
JSON = st.recursive(
    st.none() | st.booleans() | WHOLE | NUMBER | st.sampled_from(["", "ecg", "1e999", "\ud800"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=6,
)


def answers(frames):
    wearer = WearerRecord("ann")
    device = DeviceRecord("strap", assignments=[Assignment(0, "ann")])
    directory = SimpleNamespace(
        device=lambda _: device,
        devices={"strap": device},
        wearers={"ann": wearer},
        refresh=lambda *_: None,
        sync_anchors=lambda *_: None,
        update_wearer=lambda _, change: change(wearer),
    )
    sink = SimpleNamespace(send=lambda *arguments: arguments[-1](None))
    ingest = Ingest(directory, sink, rounds=None)

    async def send():
        return [await (await ingest.submit("", frame)) for frame in frames]

    return asyncio.run(send())


@settings(max_examples=50)
@given(st.lists(FRAMES, max_size=3))
@example(
    [
        {"sequence": 0, "device_time_us": 2**52, "duration_us": 10**6},
        {"sequence": 2**64 - 1, "device_time_us": 0},
    ]
)
def test_frames_of_extreme_numbers_are_stored_or_refused(frames):
    for ack in answers([Frame(**fields).SerializeToString() for fields in frames]):
        assert ack.status == (Ack.STATUS_REFUSED if ack.error else Ack.STATUS_STORED)


@settings(max_examples=50)
@given(
    st.dictionaries(NAMES, JSON, max_size=3)
    | st.fixed_dictionaries(
        {"channels": st.lists(st.dictionaries(NAMES, JSON, max_size=3), max_size=1)}
    )
)
@example({"\ud800": 1})
@example({"channels": [{"kind": "\ud800"}]})
def test_any_json_is_a_frame_or_a_parse_error(item):
    try:
        frame = parse_frame(item)
    except (json_format.ParseError, OverflowError):
        return
    assert answers([frame])[0].status in (Ack.STATUS_STORED, Ack.STATUS_REFUSED)
