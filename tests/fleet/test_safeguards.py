"""On a small stack of their own: a full disk, and proof that the fault run's checks can fail."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import pytest
from rigs.fault_run import Outcome, compare, read_back
from rigs.live_stack import PATIENCE_S, LiveStack, wait_for
from rigs.ports import free_port

from buddyline import Publisher, SimulatedWearer
from buddyline.client.replay import enrol_with_device
from buddyline.stack.status import is_ready, probe_stack
from buddyline.wall_clock import now_us

pytestmark = pytest.mark.xdist_group("small stack")
SECONDS = 12


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Kafka, Redis and the gateway, on a disk of 400 MB where one can be mounted."""
    home = tmp_path_factory.mktemp("small")
    mount = ["mount", "-t", "tmpfs", "-o", "size=400m", "tmpfs", home]
    mounted = subprocess.run(mount, capture_output=True).returncode == 0
    try:
        with LiveStack.started(home, services="gateway", batch_ms=50) as live:
            yield live
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", home], check=True)


@contextmanager
def conditioning(stack, without, wearer_id):
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("maimed_runner.py"), without, wearer_id]
    variables = {"BUDDYLINE_SNAPSHOT_S": "0.2", "BUDDYLINE_HEALTH_PORT": str(port)}
    process = subprocess.Popen(command, env=stack.environment | variables)
    try:
        wait_for(lambda: is_ready("conditioning", port), "conditioning")
        yield process
    finally:
        process.terminate()
        process.wait()


def judge(stack, without, fault):
    """Give what the fault run would find. `fault` gets the runner, wearer and `send`.

    The frames are a recording's, so the test sets their pace, and no pause changes a result.
    """
    wearer_id = stack.new_id("ann")
    outcome = Outcome()
    start_us = now_us()
    fleet = {wearer_id: SimulatedWearer()}
    token = enrol_with_device(stack.registry, wearer_id, wearer_id, sends_recordings=True)
    frames = list(islice(fleet[wearer_id].frames(), SECONDS))
    frames[-1].end_of_stream = True
    for frame in frames:
        frame.playback.start_us = start_us
    unsent = iter(frames)

    def send(count=None):
        for frame in islice(unsent, count):
            device.send(frame)

    with (
        Publisher(token, stack.settings) as device,
        conditioning(stack, without, wearer_id) as process,
    ):
        send(SECONDS // 3)
        fault(process, wearer_id, send)
        with conditioning(stack, "nothing", wearer_id):
            send()
            stack.messages_until("signals", wearer_id, lambda message: message.header.watch_ended)
    stored = read_back(stack, fleet, ["frames", "signals"])
    compare(fleet, SECONDS, stored, ["conditioning"], outcome)
    assert outcome.results
    return outcome.faults


@pytest.mark.parametrize("without", ["snapshot", "delivery"])
def test_the_fault_run_fails_with_a_safeguard_taken_out(small, without):
    def await_its_death(process, *_):
        assert process.wait(PATIENCE_S) == -signal.SIGKILL

    faults = judge(small, without, await_its_death)

    assert faults
    assert all("'signals'" in fault for fault in faults)


def test_a_full_disk_loses_nothing_that_was_acknowledged(small):
    if not os.path.ismount(small.home):
        why = "needs the right to mount a small disk"
        pytest.fail(why) if os.environ.get("CI") else pytest.skip(why)

    def fill_the_disk(_, wearer_id, send):
        small.messages_until("signals", wearer_id, bool)
        with (small.home / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
            while ballast.write(bytes(2**20)):
                pass
        send(SECONDS // 3)
        wait_for(lambda: not all(process.ready for process in probe_stack(small.home)), "a failure")
        (small.home / "ballast").unlink()
        small.wait_until_ready()

    assert judge(small, "nothing", fill_the_disk) == []
