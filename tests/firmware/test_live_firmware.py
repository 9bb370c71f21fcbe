"""The host build of the firmware, against the running stack."""

import select
import socket
import struct
import subprocess
import threading
import time
import zlib
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np
import pytest
import wfdb
from rigs.device_rigs import enrolled
from rigs.live_stack import wait_for
from scipy.signal import resample_poly

from buddyline.client.subscribe import subscribe
from buddyline.simulator import SimulatedWearer
from buddyline.simulator.scenarios import ONSET_S
from buddyline.stage.channels import channel_values
from buddyline.v1 import frames_pb2 as pb

RATE_HZ = 200
SLOT_BYTES = 8192
POWER_CUT = 9


class Board:
    """The strap's hardware: a card that outlasts the program."""

    def __init__(self, make, folder, token):
        make("host")
        self._program = make.folder / "strap"
        self._token = token
        folder.mkdir(exist_ok=True)
        self._card = folder / "card"
        self._readings = folder / "readings"
        self._card.write_bytes(bytes(300 * SLOT_BYTES))

    @contextmanager
    def powered(self, port, ecg_mv, acceleration_g=(0, 0, 1), past_s=0):
        rows = np.zeros((len(ecg_mv), 6))
        rows[:, 0] = 1650 + 1100 * ecg_mv
        rows[:, 1] = 1650
        rows[:, 2:5] = 1024 * np.asarray(acceleration_g)
        rows.round().astype("<i2").tofile(self._readings)
        with subprocess.Popen(
            [self._program, "-p", str(past_s), str(port), self._readings, self._card],
            env={"BUDDYLINE_TOKEN": self._token},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        ) as process:
            try:
                yield process
            finally:
                process.kill()
        assert process.returncode != 1, "a sanitizer stopped the firmware"

    def stored(self):
        """The whole frames on the card, read without the firmware's help, and the torn count."""
        card = self._card.read_bytes()
        frames = []
        torn = 0
        for start in range(SLOT_BYTES, len(card), SLOT_BYTES):
            crc, size = struct.unpack_from("<I8xH", card, start)
            if size and crc == zlib.crc32(card[start + 4 : start + 24 + size]):
                frames.append(pb.Frame.FromString(card[start + 24 : start + 24 + size]))
            else:
                torn += size > 0
        return frames, torn


@contextmanager
def flaky_link(port, budgets_bytes):
    """A relay whose first connections each break after so many bytes, in the middle of a frame."""
    server = socket.create_server(("127.0.0.1", 0))
    budgets = list(budgets_bytes)
    stop = []

    def relay(device, gateway):
        left = budgets[0] if budgets else 1 << 40
        while left and not stop:
            for source in select.select([device, gateway], [], [], 0.1)[0]:
                if not (data := source.recv(min(left, 65536) if source is device else 65536)):
                    return
                (gateway if source is device else device).sendall(data)
                left -= len(data) * (source is device)
        del budgets[:1]

    def serve():
        while not stop:
            if select.select([server], [], [], 0.1)[0]:
                device = server.accept()[0]
                gateway = socket.create_connection(("127.0.0.1", port))
                with device, gateway, suppress(ConnectionError):
                    relay(device, gateway)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield server.getsockname()[1], budgets
    finally:
        stop.append(True)
        thread.join()
        server.close()


def ecg_of(frames):
    return np.concatenate([channel_values(frame.channels[0])[:, 0] for frame in frames])


def both_lanes(stack, stream, wearer_id):
    options = {"wearer_id": wearer_id, "from_start": True, "settings": stack.settings}
    lanes = (subscribe(stream, backfill=lane, idle_exit_s=0.6, **options) for lane in (False, True))
    return [message for lane in lanes for message in lane]


def test_every_stored_sample_of_a_real_ecg_arrives_once_through_link_drops_and_a_power_cut(
    stack, make, data, tmp_path
):
    record = wfdb.rdrecord(str(data("mitdb") / "100"), channels=[0], sampto=360 * 300)
    ecg_mv = resample_poly(record.p_signal[:, 0], 5, 9)
    before_mv, after_mv = np.split(ecg_mv, [200 * RATE_HZ])
    with (
        enrolled(stack) as strap,
        flaky_link(stack.settings.gateway_tcp_port, [9_000, 40_000]) as (port, drops_to_come),
    ):
        board = Board(make, tmp_path, strap.token)
        with board.powered(port, before_mv, past_s=120) as process:
            wait_for(lambda: not drops_to_come, "the link drops")
            process.stdin.write(b"x")
            assert process.wait(30) == POWER_CUT
        first, torn = board.stored()
        drops_to_come.append(5_000)
        with board.powered(port, after_mv):
            wait_for(lambda: len(board.stored()[0]) >= len(first) + 3, "frames of the new boot")
            stored = board.stored()[0]
            wanted = [f"{strap.device_id}/{frame.boot_id}/{frame.sequence}" for frame in stored]

            def all_frames():
                found = both_lanes(stack, "frames", strap.wearer_id)
                return {m.header.id for m in found} >= set(wanted) and found

            copies = wait_for(all_frames, "every stored frame")
        stack.end_watch(strap.wearer_id)

    assert (torn, drops_to_come) == (1, [])
    arrived = {message.header.id: message for message in copies}
    assert all(m.start_us == arrived[m.header.id].start_us for m in copies)
    frames = [arrived[name].frame for name in wanted]
    for part, source_mv in ((frames[: len(first)], before_mv), (frames[len(first) :], after_mv)):
        assert ecg_of(part) == pytest.approx(source_mv[: RATE_HZ * len(part)], abs=1e-3)
    steps_us = np.diff([arrived[name].start_us for name in wanted])
    assert set(np.delete(steps_us, len(first) - 1)) == {1_000_000}
    assert steps_us[len(first) - 1] > 1_000_000

    def conditioned_s():
        """Resent frames lie twice on `frames`. Past conditioning, no second may."""
        seconds = []
        for message in {
            m.header.id: m for m in both_lanes(stack, "signals", strap.wearer_id)
        }.values():
            for signal in (s for s in message.signals if s.kind == pb.KIND_ECG):
                known = np.isfinite(np.frombuffer(signal.samples, np.float32))
                offset_s = (message.header.watch.start_us - arrived[wanted[0]].start_us) / 1e6
                seconds += list(offset_s + message.start_s + np.flatnonzero(known) / RATE_HZ)
        ticks = np.round(np.array(seconds) * RATE_HZ)
        ticks = np.sort(ticks[ticks < len(first) * RATE_HZ])
        return len(np.unique(ticks)) == len(first) * RATE_HZ and list(ticks)

    assert wait_for(conditioned_s, "every sample's signal", 20) == list(range(len(first) * RATE_HZ))


def press(process, duration_s):
    process.stdin.write(b"d")
    time.sleep(duration_s)
    process.stdin.write(b"u")


def heard(process):
    assert select.select([process.stdout], [], [], 60)[0], "the buzzer did not change"
    return process.stdout.readline().decode().strip()


def test_a_man_down_warning_sounds_the_buzzer_cancel_stops_it_and_sos_alerts(stack, make, tmp_path):
    frames = list(islice(SimulatedWearer(scenario="man_down").frames(), ONSET_S - 7, 130))
    ecg_mv, moves_g = (
        np.concatenate([channel_values(c) for f in frames for c in f.channels if c.kind == kind])
        for kind in (pb.KIND_ECG, pb.KIND_ACCELERATION)
    )
    fall = stack.settings.gateway_tcp_port, ecg_mv[:, 0], np.repeat(moves_g, 4, axis=0), 20

    def alerts_until(strap, condition):
        rows = stack.rows_until("alerts", strap.wearer_id, lambda r: r["condition"] == condition)
        return {row["condition"] for row in rows if row["state"] == "raised"}

    with (
        enrolled(stack) as ann,
        enrolled(stack) as bob,
        Board(make, tmp_path / "ann", ann.token).powered(*fall) as answers,
        Board(make, tmp_path / "bob", bob.token).powered(*fall) as lies_still,
    ):
        assert (heard(answers), heard(lies_still)) == ("buzzer on", "buzzer on")
        press(answers, 0.5)
        assert heard(answers) == "buzzer off"
        assert not select.select([lies_still.stdout], [], [], 0)[0], "it still sounds"

        assert {"fall", "man_down"} <= alerts_until(bob, "man_down")
        assert not select.select([answers.stdout], [], [], 0)[0], "it stays quiet"
        answers.stdin.write(b"d")
        assert alerts_until(ann, "sos") & {"fall", "man_down", "sos"} == {"fall", "sos"}
