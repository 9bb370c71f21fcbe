"""The Bluetooth bridge, with a stand-in for bleak's client."""

import asyncio
import json
import struct
from contextlib import aclosing
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from bleak.exc import BleakError
from buddyline.gateway.bridges.ble import BeatClock, Measurement, Strap, decode_measurement
from buddyline.gateway.bridges.framer import Framer
from buddyline.gateway.limits import check_frame
from hypothesis import given
from hypothesis import strategies as st

from buddyline.v1 import frames_pb2 as pb

START_S = 1_711_368_000
PACKETS = Path(__file__).with_name("packets.json")
"""The wearer's page is held to the same answers."""


@pytest.mark.parametrize(("packet", "expected"), json.loads(PACKETS.read_text()))
def test_a_measurement_is_decoded_by_its_flags(packet, expected):
    if expected:
        expected = Measurement(**expected | {"intervals_ms": tuple(expected["intervals_ms"])})
    assert decode_measurement(bytes.fromhex(packet)) == expected


def frames_of(timed_measurements):
    framer = Framer()
    clock = BeatClock(framer)
    frames = [f for time_s, m in timed_measurements for f in clock.add(m, START_S + time_s)]
    return frames + framer.flush()


def channels(frames, kind):
    return [(f, c) for f in frames for c in f.channels if c.kind == kind]


def breaks(frames):
    """How often an interval does not begin where the one before it ended."""
    runs = channels(frames, pb.KIND_BEAT_INTERVAL)
    starts_ms = np.array([(f.device_time_us + c.offset_us) / 1e3 for f, c in runs])
    ends_ms = starts_ms + [sum(c.samples) for _, c in runs]
    return int(np.sum(np.abs(starts_ms[1:] - ends_ms[:-1]) > 1))


def strap_at_75_bpm(seconds):
    jitter_s = np.random.default_rng(1).uniform(-0.1, 0.1, seconds)
    beats = np.diff(np.arange(seconds + 1) * 5 // 4)
    return [(s + jitter_s[s], Measurement(75, True, (800.0,) * beats[s])) for s in range(seconds)]


def test_jitter_breaks_neither_the_beats_nor_the_rate():
    frames = frames_of(strap_at_75_bpm(60))
    assert breaks(frames) == 0
    assert sum(len(c.samples) for _, c in channels(frames, pb.KIND_BEAT_INTERVAL)) == 75
    assert np.all(
        np.diff([f.device_time_us for f, _ in channels(frames, pb.KIND_HEART_RATE)]) == 1e6
    )


def test_beats_are_not_joined_across_lost_packets():
    packets = strap_at_75_bpm(60)
    assert breaks(frames_of(packets[:20] + packets[23:])) == 1


def test_a_strap_without_contact_gives_no_rate_and_no_beats():
    (frame,) = frames_of([(0.5, Measurement(72, False, (800.0,)))])[-1:]
    assert [(c.kind, list(c.samples)) for c in frame.channels] == [(pb.KIND_HEART_RATE, [0])]


@given(st.lists(st.binary(max_size=20), max_size=20))
def test_any_packets_give_only_frames_that_the_gateway_accepts(packets):
    decoded = filter(None, map(decode_measurement, [b"\0\x48", *packets]))
    assert {check_frame(f, f.ByteSize()) for f in frames_of(enumerate(decoded))} == {10**6}


def test_it_connects_again_after_a_failure_and_after_a_disconnection():
    attempts = count(1)
    seconds = count(START_S)

    class Client:
        def __init__(self, address, on_disconnect):
            self.on_disconnect = on_disconnect
            self.attempt = next(attempts)

        async def __aenter__(self):
            if self.attempt == 1:
                raise BleakError("not found")
            return self

        async def __aexit__(self, *_):
            pass

        async def start_notify(self, characteristic, on_packet):
            for _ in range(3):
                on_packet(characteristic, bytearray(struct.pack("<BB", 0, 60 + self.attempt)))
            self.on_disconnect(self)

    async def run():
        strap = Strap("AA:BB", Client, lambda: next(seconds))
        async with aclosing(strap.frames(first_retry_s=0.001)) as frames:
            return [await anext(frames) for _ in range(7)]

    rates = [c.samples[0] for _, c in channels(asyncio.run(run()), pb.KIND_HEART_RATE)]
    assert (rates[0], rates[-1]) == (62, 63)
