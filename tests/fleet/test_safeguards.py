"""On a small stack of their own: a full disk, and proof that the fault run's checks can fail."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from fault_run import Outcome, compare, read_back
from live_stack import LiveStack, free_port, wait_for

from buddyline import SimulatedWearer
from buddyline.simulator.fleet import simulate
from buddyline.stack.status import is_ready, probe_stack

pytestmark = pytest.mark.xdist_group("small stack")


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
def conditioning(stack, without):
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("maimed_runner.py"), without]
    variables = {"BUDDYLINE_SNAPSHOT_S": "0.2", "BUDDYLINE_HEALTH_PORT": str(port)}
    process = subprocess.Popen(command, env=stack.environment | variables)
    try:
        wait_for(lambda: is_ready("conditioning", port), "conditioning")
        yield process
    finally:
        process.terminate()
        process.wait()


def judge(stack, seconds, without, fault):
    """Stream a wearer, meet a fault once results flow, and give what the fault run would find."""
    wearer_id, outcome = stack.new_id("ann"), Outcome()
    fleet = {wearer_id: SimulatedWearer()}
    with ThreadPoolExecutor() as pool, conditioning(stack, without) as process:
        sending = pool.submit(simulate, fleet, seconds, stack.settings)
        stack.messages_until("signals", wearer_id, lambda message: message.start_s >= 1)
        time.sleep(1)
        fault(process)
        with conditioning(stack, "nothing"):
            sending.result()
            stack.messages_until("signals", wearer_id, lambda message: message.header.watch_ended)
    compare(
        fleet, seconds, read_back(stack, fleet, ["frames", "signals"]), ["conditioning"], outcome
    )
    return outcome.faults


@pytest.mark.parametrize("without", ["snapshot", "delivery"])
def test_the_fault_run_fails_with_a_safeguard_taken_out(small, without):
    faults = judge(small, 8, without, subprocess.Popen.kill)

    assert faults
    assert all("'signals'" in fault for fault in faults)


def test_a_full_disk_loses_nothing_that_was_acknowledged(small):
    if not os.path.ismount(small.home):
        why = "needs the right to mount a small disk"
        pytest.fail(why) if os.environ.get("CI") else pytest.skip(why)

    def fill_the_disk(_):
        with (small.home / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
            while ballast.write(bytes(2**20)):
                pass
        wait_for(lambda: not all(process.ready for process in probe_stack(small.home)), "a failure")
        (small.home / "ballast").unlink()
        small.wait_until_ready()

    assert judge(small, 8, "nothing", fill_the_disk) == []
