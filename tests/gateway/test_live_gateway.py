"""The gateway of the running stack, as devices meet it."""

import json
import time

import grpc
import httpx
import pytest
from rigs.device_rigs import S, frame
from rigs.live_stack import wait_for

from buddyline import FrameRefused, Publisher
from buddyline.client.publish import METHOD
from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import KIND_ECG, Ack
from buddyline.wall_clock import now_us


def publish(stack, token, *frames):
    with grpc.insecure_channel(stack.settings.gateway_address) as channel:
        call = channel.stream_stream(METHOD, response_deserializer=Ack.FromString)
        sent = (f if isinstance(f, bytes) else f.SerializeToString() for f in frames)
        return list(call(sent, metadata=[("authorization", f"Bearer {token}")], timeout=60))


def post(stack, token, body):
    url = f"{stack.settings.gateway_http_url}/v1/frames"
    headers = {"Authorization": f"Bearer {token}"}
    content = body if isinstance(body, bytes) else json.dumps(body)
    return httpx.post(url, content=content, headers=headers, timeout=60, trust_env=False)


def test_bad_frames_are_named_and_the_stream_goes_on(stack, strap):
    wearer_id, device_id, token = strap
    no_rate = frame(1, channels=[{"kind": KIND_ECG, "samples": [1]}])

    acks = publish(stack, token, frame(0), b"\xff", no_rate, frame(2, device_id="other"), frame(3))

    fields = [ack.error.partition(":")[0] for ack in acks]
    assert fields == ["", "frame", "channels[0].rate_hz", "device_id", ""]
    assert [ack.status == Ack.STATUS_STORED for ack in acks] == [True, False, False, False, True]
    stored = stack.messages_until("frames", wearer_id, lambda m: m.frame.sequence == 3)
    assert [(m.device_id, m.frame.sequence) for m in stored] == [(device_id, 0), (device_id, 3)]


def test_json_frames_can_be_posted(stack, strap):
    wearer_id, _, token = strap
    channel = {"kind": "skin_temperature", "rate_hz": 1, "samples": [33.5, None]}

    good = post(stack, token, {"sequence": 7, "channels": [channel, channel | {"kind": "glucose"}]})
    bad = post(stack, token, [{"sequence": 8, "channels": [channel | {"rate": 1}]}])

    assert (good.status_code, good.json()["status"]) == (200, "stored")
    assert (bad.status_code, '"rate"' in bad.json()[0]["error"]) == (400, True)
    assert post(stack, token, b"{").status_code == 400
    assert post(stack, token, b" " * 3_000_000).status_code == 413
    assert post(stack, "wrong", {}).status_code == 401
    (stored,) = stack.messages_until("frames", wearer_id, bool)
    assert (stored.clock_fault, stored.frame.channels[1].name) == ("unset", "glucose")


def test_a_token_is_stored_hashed_and_stops_working_when_revoked(stack, strap):
    _, device_id, token = strap
    assert post(stack, token, {}).status_code == 200

    stack.run("device", "revoke", device_id)

    wait_for(lambda: post(stack, token, {}).status_code == 401, "the refusal")
    with pytest.raises(FrameRefused, match="revoked"), Publisher(token, stack.settings) as device:
        device.send(frame(1))
    kept = b"".join(path.read_bytes() for path in (stack.home / "redis").rglob("*.aof"))
    assert device_id.encode() in kept
    assert token.encode() not in kept


def test_a_sample_belongs_to_whoever_wore_the_strap_then_and_old_ones_are_backfill(stack, strap):
    first_id, device_id, token = strap
    second_id = stack.new_id("relief")
    start_us = now_us()
    stack.registry.add_wearer(WearerRecord(second_id))
    stack.registry.assign(device_id, second_id, start_us - 20 * S)
    token = stack.registry.new_token(device_id)  # The gateway has then read the swap as well.

    acks = publish(
        stack,
        token,
        frame(9000, start_us),
        frame(8940, start_us - 60 * S),
        frame(0, start_us - 9000 * S),
    )

    (live,) = stack.messages_until("frames", second_id, bool)
    (late,) = stack.messages_until("frames", first_id, bool, backfill=True)
    assert (live.start_us, late.start_us) == (start_us, start_us - 60 * S)
    assert "nobody wore" in acks[2].error
    stack.end_watch(second_id)


def test_frames_after_an_ended_watch_start_no_new_one_until_the_device_restarts(stack, strap):
    wearer_id, device_id, token = strap
    publish(stack, token, frame(0))
    stack.run("watch", "end", wearer_id)
    token = stack.registry.new_token(device_id)

    publish(stack, token, frame(1, now_us()), frame(0, now_us() + S, boot_id=2))

    first, off, again = stack.messages_until("frames", wearer_id, lambda m: m.frame.boot_id == 2)
    assert [m.off_watch for m in (first, off, again)] == [False, True, False]
    assert first.header.watch.id == off.header.watch.id != again.header.watch.id


def test_nothing_is_acknowledged_while_kafka_is_away_and_nothing_is_lost(stack, strap):
    wearer_id, _, token = strap
    acks = []
    with Publisher(token, stack.settings, on_ack=acks.append) as device:
        device.send(frame(0))
        device.flush()
        with stack.frozen("kafka"):
            device.send(frame(1))
            time.sleep(2)
            acknowledged = [ack.sequence for ack in acks]

    assert acknowledged == [0]
    assert [(ack.sequence, ack.status) for ack in acks[1:]] == [(1, Ack.STATUS_STORED)]
    assert stack.messages_until("frames", wearer_id, lambda m: m.frame.sequence == 1)
