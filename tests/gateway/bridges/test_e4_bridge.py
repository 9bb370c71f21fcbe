"""The E4 bridge, against a stand-in for Empatica's streaming server."""

import asyncio
import signal
import time
from contextlib import aclosing, asynccontextmanager

import grpc
import numpy as np
import pytest
from buddyline.gateway.bridges.e4 import SUBSCRIPTIONS, Wristband, take_line
from buddyline.gateway.bridges.framer import Framer
from buddyline.gateway.bridges.relay import relay
from buddyline.gateway.limits import check_frame
from hypothesis import given
from hypothesis import strategies as st

from buddyline.errors import BuddylineError
from buddyline.readers import read_recording
from buddyline.settings import Settings
from buddyline.stage.channels import channel_values
from buddyline.v1 import frames_pb2 as pb

START_S = 1_711_368_000
ZIP = "1635148245_A00204.zip"
LOST = "R connection lost to device 9ff167"
NAMES = {
    pb.KIND_ACCELERATION: ("E4_Acc", 64),
    pb.KIND_PPG: ("E4_Bvp", 1),
    pb.KIND_EDA: ("E4_Gsr", 1),
    pb.KIND_SKIN_TEMPERATURE: ("E4_Temperature", 1),
    pb.KIND_BEAT_INTERVAL: ("E4_Ibi", 1e-3),
}


def export_lines(recording, first_s, last_s, start_s=START_S):
    """An export as the server would have sent it, with the slow streams in late packets."""
    lines = []
    for track in (track for track in recording.tracks if track.kind in NAMES):
        name, scale = NAMES[track.kind]
        count = len(track.samples)
        steps_s = (
            np.arange(count) / track.rate_hz if track.rate_hz else track.samples.cumsum() / 1e3
        )
        times_s = track.start_s + steps_s
        wanted = (times_s >= first_s) & (times_s < last_s)
        for time_s, values in zip(times_s[wanted], track.samples[wanted], strict=True):
            sent_s = time_s if track.rate_hz > 4 else 2 * (time_s // 2 + 1)
            numbers = " ".join(f"{value * scale:.7g}" for value in np.atleast_1d(values))
            lines.append((sent_s, time_s, f"{name} {start_s + time_s:.5f} {numbers}"))
    return [line for *_, line in sorted(lines)]


def pulse_lines(first_s, last_s):
    return [f"E4_Bvp {START_S + i / 64} {i}" for i in range(64 * first_s, 64 * last_s)]


@asynccontextmanager
async def streaming_server(*sessions, devices=(("9ff167",),)):
    """Each connection that is unpaused gets the next session's lines, in pieces, and is closed."""
    sessions = list(sessions)
    devices = list(devices)
    commands = []

    async def serve(reader, writer):
        listed = devices.pop(0) if len(devices) > 1 else devices[0]
        while command := (await reader.readline()).decode().strip():
            commands.append(command)
            reply = command if command.startswith("pause") else f"{command.removesuffix(' ON')} OK"
            if command == "device_list":
                reply = " | ".join(
                    [f"{command} {len(listed)}", *(f"{d} Empatica_E4" for d in listed)]
                )
            if command.startswith("device_connect"):
                reply = "device_connect OK"
            writer.write(f"R {reply}\r\n".encode())
            if command == "pause OFF" and sessions:
                content = "".join(f"{line}\r\n" for line in sessions.pop(0)).encode()
                for first in range(0, len(content), 997):
                    writer.write(content[first : first + 997])
                    await asyncio.sleep(0)
                if not content.endswith(f"{LOST}\r\n".encode()):
                    break
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        async with asyncio.timeout(120):
            yield server.sockets[0].getsockname()[1], commands
    finally:
        server.close()


def bridge(count, *sessions, silent_s=30.0, **options):
    """The first `count` frames, and the commands that the server got."""

    async def run():
        frames = []
        async with streaming_server(*sessions, **options) as (port, commands):
            wristband = Wristband("127.0.0.1", port, silent_s=silent_s)
            async with aclosing(wristband.frames(first_retry_s=0.01)) as source:
                while len(frames) < count:
                    frames.append(await anext(source))
        return frames, commands

    return asyncio.run(run())


def values_of(frames, kind):
    return np.concatenate([channel_values(c) for f in frames for c in f.channels if c.kind == kind])


def seconds_of(frames):
    return [frame.device_time_us // 10**6 - START_S for frame in frames]


@pytest.mark.parametrize("decimal_mark", ".,")
def test_a_real_export_arrives_whole_across_a_lost_connection(data, decimal_mark):
    recording = read_recording(data("device-formats") / "empatica-e4/stress-predict-S03")
    parts = [export_lines(recording, *span_s) for span_s in ((0, 20), (20, 70))]

    frames, _ = bridge(70, *([line.replace(".", decimal_mark) for line in p] for p in parts))

    assert seconds_of(frames) == list(range(70))
    assert all(check_frame(frame, frame.ByteSize()) == 10**6 for frame in frames)
    exported = [frame for frame, _ in zip(recording.frames(), range(70), strict=False)]
    for kind in NAMES:
        np.testing.assert_allclose(values_of(frames, kind), values_of(exported, kind), rtol=1e-5)
    assert all(c.offset_us == 0 for f in frames for c in f.channels if c.rate_hz)


def test_it_subscribes_while_paused():
    _, commands = bridge(1, pulse_lines(0, 5))
    subscriptions = [f"device_subscribe {stream} ON" for stream in SUBSCRIPTIONS]
    assert commands == [
        "device_list",
        "device_connect 9ff167",
        "pause ON",
        *subscriptions,
        "pause OFF",
    ]


def test_a_dropout_stays_a_gap_and_a_tag_is_a_press():
    back = ["R connection re-established to device 9ff167", f"E4_Tag {START_S + 30.5}"]

    frames, _ = bridge(4, [*pulse_lines(0, 2), LOST, *back, *pulse_lines(30, 32)])

    assert seconds_of(frames) == [0, 1, 30, 31]
    assert list(frames[2].presses) == [pb.Press(name="tag", offset_us=500_000)]


def test_a_server_that_goes_silent_is_connected_to_anew():
    frames, _ = bridge(2, [*pulse_lines(0, 1), LOST], pulse_lines(9, 10), silent_s=0.5)
    assert seconds_of(frames) == [0, 9]


def test_a_clock_that_is_set_back_loses_no_sample():
    frames, _ = bridge(8, [*pulse_lines(100, 104), *pulse_lines(0, 4)])
    assert seconds_of(frames) == [100, 101, 102, 103, 0, 1, 2, 3]
    assert len(values_of(frames, pb.KIND_PPG)) == 8 * 64


def test_another_persons_wristband_never_takes_the_place_of_a_lost_one():
    devices = [["9ff167"], ["740163"], ["740163", "9ff167"]]
    _, commands = bridge(2, pulse_lines(0, 1), pulse_lines(5, 6), devices=devices)
    assert [c for c in commands if "connect" in c] == ["device_connect 9ff167"] * 2


def test_several_wristbands_need_a_choice():
    with pytest.raises(BuddylineError, match=r"9ff167, 740163.*--device"):
        bridge(1, devices=[["9ff167", "740163"]])


NUMBERS = st.sampled_from([START_S, START_S + 1.5, START_S + 4, 0.8, -1, 0, "nan", 1e99, "x"])


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["E4_Acc", "E4_Bvp", "E4_Ibi", "E4_Tag", "R", ""]),
            st.lists(NUMBERS, max_size=4),
        )
    )
)
def test_any_lines_give_only_frames_that_the_gateway_accepts(lines):
    framer = Framer()
    frames = []
    for name, numbers in [("E4_Bvp", [START_S, 1]), *lines]:
        frames += take_line(" ".join([name, *map(str, numbers)]), framer) or []
    assert {check_frame(frame, frame.ByteSize()) for frame in frames + framer.flush()} == {10**6}


@pytest.mark.parametrize("end_watch", [False, True])
def test_frames_reach_the_gateway_numbered_and_the_watch_ends_only_on_request(end_watch):
    received = []

    async def run():
        stop = asyncio.Event()

        async def publish(frames, _):
            async for frame in frames:
                received.append(frame)
                yield pb.Ack(boot_id=frame.boot_id, sequence=frame.sequence, status="STATUS_STORED")
                if len(received) == 3:
                    stop.set()

        gateway = grpc.aio.server()
        handler = grpc.stream_stream_rpc_method_handler(
            publish, pb.Frame.FromString, pb.Ack.SerializeToString
        )
        service = grpc.method_handlers_generic_handler("buddyline.v1.Ingest", {"Publish": handler})
        gateway.add_generic_rpc_handlers([service])
        settings = Settings(gateway="", gateway_port=gateway.add_insecure_port("127.0.0.1:0"))
        await gateway.start()
        async with streaming_server(pulse_lines(0, 3)) as (port, _):
            frames = Wristband("127.0.0.1", port).frames()
            stored = await relay(frames, "token", settings, stop, end_watch=end_watch)
        await gateway.stop(None)
        return stored

    assert asyncio.run(run()) == 3 + end_watch
    assert [frame.sequence for frame in received] == list(range(3 + end_watch))
    assert received[-1].end_of_stream == end_watch


def test_the_command_turns_a_real_export_into_live_heart_rates(stack, data):
    recording = read_recording(data("device-formats") / "empatica-e4/gpl-wearables" / ZIP)
    wearer_id = stack.new_id("e4")
    runs = [track for track in recording.tracks if track.kind == pb.KIND_BEAT_INTERVAL]
    first_s = int(max(runs, key=lambda track: len(track.samples)).start_s) + 1

    def lines():  # Dated when the bridge asks: before it was enrolled, nobody wore the wristband.
        yield from export_lines(recording, first_s, first_s + 24, round(time.time()) - first_s)

    async def run():
        async with streaming_server(lines()) as (port, _):
            arguments = ["bridge", "e4", "--wearer", wearer_id, "--port", str(port), "--end-watch"]
            with stack.spawn(*arguments) as process:
                rows = await asyncio.to_thread(
                    stack.rows_until, "cardiac", wearer_id, lambda row: row["time_s"] >= 14
                )
                process.send_signal(signal.SIGINT)
                assert await asyncio.to_thread(process.wait, 30) == 0
        return rows

    rows = asyncio.run(run())

    own_ms = values_of(list(recording.frames())[first_s + 4 : first_s + 14], pb.KIND_BEAT_INTERVAL)
    assert rows[-1]["heart_rate_bpm"] == pytest.approx(60_000 / own_ms.mean(), abs=2)
    assert stack.registry.wearer(wearer_id).placement == "wrist"
