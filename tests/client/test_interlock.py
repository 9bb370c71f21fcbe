import runpy
import time
from itertools import groupby
from pathlib import Path

import pytest
from rigs.live_stack import wait_for
from rigs.risk_rigs import ASYSTOLE, LEAD_OFF, Rig, heart

from buddyline import BuddylineError, Newest, reason_to_stop
from buddyline.client import interlock

ROBOT_BUDDY = Path(__file__).parents[2] / "examples" / "robot_buddy.py"


def reason(rig):
    return reason_to_stop(rig.status(), rig.now_us)


def test_an_emergency_stops_a_machine_until_it_is_over_and_acknowledged():
    rig = Rig().run(5, heart(70))
    assert reason(rig) == ""

    assert reason(rig.run(2, ASYSTOLE)) == "asystole"
    assert reason(rig.run(15, heart(70))) == "asystole"
    rig.command("acknowledge", condition="asystole")
    assert reason(rig) == ""


def test_not_knowing_stops_a_machine():
    rig = Rig().run(5, heart(70))

    assert reason_to_stop(None) == "no fresh status"
    assert reason_to_stop(rig.status(), rig.now_us + 11_000_000) == "no fresh status"
    assert reason(rig.run(1, LEAD_OFF)) == "the level is unknown (lead_off)"
    rig.run(15, heart(70)).command("end_watch")
    assert reason(rig) == "the level is unknown (watch_ended)"


def test_a_failing_stream_stalls_no_caller_and_its_last_message_expires(monkeypatch):
    def one_message_and_a_fault(*_, **__):
        yield "first"
        raise BuddylineError("Kafka does not answer.")

    monkeypatch.setattr(interlock, "subscribe", one_message_and_a_fault)
    with Newest("status", "ann") as newest:
        assert wait_for(lambda: newest.fault, "the fault") == "Kafka does not answer."
        assert newest.get() == "first"
        time.sleep(0.02)
        assert newest.get(within_s=0.01) is None


@pytest.fixture(scope="module")
def robot_buddy():
    return runpy.run_path(ROBOT_BUDDY)


def test_the_robot_buddy_follows_closes_in_and_calls_the_surface(robot_buddy):
    turns = list(robot_buddy["simulated"]())

    actions = [action for action, _ in groupby(action for _, action, _ in turns)]
    assert actions == ["call_surface", "follow", "close_in", "call_surface"]
    assert turns[-1][2] == "fast_ascent"


def test_the_robot_buddy_calls_the_surface_when_the_platform_is_silent(robot_buddy):
    assert robot_buddy["decide"](None) == ("call_surface", "no fresh status")
