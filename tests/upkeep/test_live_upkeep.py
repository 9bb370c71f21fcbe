import json
import re
import subprocess
import sys
from itertools import islice

import httpx
import pytest
from rigs.live_stack import LiveStack, wait_for
from rigs.power_cut import Button, open_sos

from buddyline.client.publish import Publisher
from buddyline.client.replay import enrol_with_device
from buddyline.client.subscribe import latest_values
from buddyline.errors import BuddylineError
from buddyline.kafka.admin import publish
from buddyline.kafka.topics import partition_of
from buddyline.offline import stamp_recording
from buddyline.simulator import SimulatedWearer
from buddyline.stage.streams import topic
from buddyline.store.accounts import Accounts
from buddyline.store.connections import connect_redis
from buddyline.store.history import History
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.store.registry import PREFIX
from buddyline.v1.header_pb2 import DeadLetter, Header
from buddyline.wall_clock import now_us


def frames_of(wearer_id, seconds=5):
    wearer = SimulatedWearer()
    frames = list(stamp_recording(wearer.recording(seconds), wearer.details, 1))
    for frame in frames:
        frame.header.wearer_id = wearer_id
        frame.header.watch.id = f"{wearer_id}-late"
    return frames


def set_aside(stack, frames, service="conditioning"):
    """Leave the letters that a service would."""
    letters = (
        DeadLetter(
            header=Header(wearer_id=frame.header.wearer_id, time_us=now_us()),
            service=service,
            reason="the stage cannot start",
            topic=topic("frames"),
            offset=offset,
            payload=frame.SerializeToString(),
        )
        for offset, frame in enumerate(frames)
    )
    name = topic("dead-letters")
    publish(stack.settings, [(name, x.header.wearer_id, x.SerializeToString()) for x in letters])


def listed(stack, wearer_id):
    lines = stack.run("dead-letters", "list", "--wearer", wearer_id, "--json").stdout.splitlines()
    return [json.loads(line) for line in lines]


def traces(stack, wearer_id):
    """Every place that holds something of the wearer's."""
    redis = connect_redis(stack.settings)
    found = {key.decode() for key in redis.keys(f"*:{wearer_id}")}
    for key in redis.keys("buddyline:state:*"):
        if any(field.endswith(f"/{wearer_id}".encode()) for field in redis.hkeys(key)):
            found.add(key.decode().split(":")[2])
    if wearer_id in latest_values(stack.settings, "status"):
        found.add("status")
    if wearer_id in History(stack.settings.history_folder).wearers():
        found.add("history")
    return found


def test_an_erased_wearer_is_gone_and_no_late_frame_or_redrive_brings_them_back(stack):
    wearer_id = stack.new_id("erased")
    token = enrol_with_device(stack.registry, wearer_id, stack.new_id("strap"))
    live = SimulatedWearer().frames(now_us())
    with Publisher(token, stack.settings) as publisher:
        for frame in islice(live, 3):
            publisher.send(frame)
    connect_redis(stack.settings).set(f"buddyline:baseline:{wearer_id}", "{}")
    set_aside(stack, frames_of(wearer_id))
    everywhere = {"conditioning", "risk", "status", "history"}
    wait_for(lambda: traces(stack, wearer_id) >= everywhere, "the wearer's traces")

    erased = stack.run("erase", wearer_id, "--yes", "--wait", 90)

    assert "Kafka drops their messages on buddyline.dead-letters by about 20" in erased.stdout
    assert erased.stderr == "", "every service confirms"
    assert traces(stack, wearer_id) == set()
    with pytest.raises(BuddylineError, match="token"), Publisher(token, stack.settings) as late:
        late.send(next(live))
    with pytest.raises(BuddylineError, match="was erased"):
        enrol_with_device(stack.registry, wearer_id, stack.new_id("strap"))
    redriven = stack.run("dead-letters", "redrive", "--all", "--wearer", wearer_id)
    assert "Sent again: 0." in redriven.stdout

    # Frames that were on their way, and behind them a witness's, which show that they were read.
    witness = same_partition(stack, wearer_id)
    frames = [*frames_of(wearer_id), *frames_of(witness)]
    publish(
        stack.settings,
        [(topic("frames"), f.header.wearer_id, f.SerializeToString()) for f in frames],
    )
    wait_for(lambda: traces(stack, witness) >= everywhere, "the witness's traces")
    assert traces(stack, wearer_id) == set()


def same_partition(stack, wearer_id):
    count = stack.settings.partitions
    others = iter(lambda: stack.new_id("witness"), None)
    return next(w for w in others if partition_of(w, count) == partition_of(wearer_id, count))


def test_old_input_is_redriven_once_as_backfill_and_rubbish_never(stack):
    wearer_id = stack.new_id("redriven")
    frames = frames_of(wearer_id)
    for service in ("conditioning", "risk"):
        set_aside(stack, frames, service)
    publish(stack.settings, [(topic("frames"), wearer_id, b"\xff rubbish")])
    stack.messages_until("dead-letters", wearer_id, lambda m: m.payload == b"\xff rubbish")

    first = stack.run("dead-letters", "redrive", "--all", "--wearer", wearer_id)

    assert f"Sent again: {len(frames)}. Passed over: 1." in first.stdout
    stack.messages_until("signals", wearer_id, lambda m: m.header.through_s >= 5, backfill=True)
    letters = listed(stack, wearer_id)
    assert {letter["redrive"] for letter in letters} == {"already sent", "does not decode"}
    again = stack.run("dead-letters", "redrive", letters[0]["id"], check=False)
    assert again.returncode == 1
    assert "already sent" in again.stderr


def test_the_doctor_names_a_frozen_service_and_its_log(stack):
    with stack.frozen("recorder"):
        examined = stack.run("doctor", check=False)

    assert examined.returncode == 1
    assert f"recorder is not ready. Read {stack.home}/logs/recorder.log." in examined.stderr
    assert "ok      redis" in examined.stdout


def test_a_service_confirms_an_erasure_without_waiting_for_its_next_snapshot(tmp_path):
    with LiveStack.started(tmp_path, services="conditioning", snapshot_s=10**6) as own:
        own.run("wearer", "add", "ann")

        assert own.run("erase", "ann", "--yes", "--wait", 60).stderr == ""


def test_a_watch_that_the_registry_has_lost_can_be_ended_and_its_alerts_answered(stack, tmp_path):
    registry = stack.registry
    team = stack.new_id("team")
    restored, by_route, by_team = (Button(stack, "older", number) for number in range(3))
    registry.update_wearer(by_team.id, lambda wearer: setattr(wearer, "team", team))
    stack.run("backup", tmp_path / "older.zip", "--no-history")
    before = [registry.wearer(button.id) for button in (by_route, by_team)]
    buttons = restored, by_route, by_team, (newer := Button(stack, "newer", 0))
    for button in buttons:
        button.send(1, sos=True)
    wait_for(lambda: len(open_sos(stack, buttons)) == 4, "every SOS")
    watch_id = registry.wearer(restored.id).open_watch.id

    registry.redis.delete(*(f"{PREFIX}wearer:{button.id}" for button in (restored, newer)))
    stack.run("restore", tmp_path / "older.zip")
    for wearer in before:  # As a restore without Kafka leaves them, or a replica that was behind.
        registry.put(wearer)

    assert registry.wearer(restored.id).open_watch.id == watch_id
    stack.run("watch", "end", restored.id, newer.id, "--team", team)
    accounts = Accounts(stack.settings.console_folder)
    name = stack.new_id("mate")
    accounts.add(name, "supervisor", "a long enough password")
    headers = {"Authorization": f"Bearer {accounts.start_session(name)}"}
    url = f"{stack.settings.console_url}/api/fleet/{by_route.id}/watch"
    assert httpx.delete(url, headers=headers, timeout=60).status_code == 202
    for button in buttons:
        stack.messages_until("status", button.id, lambda status: status.presence == "ended")
    stack.run("alerts", "acknowledge", newer.id, "sos")
    assert "is not on watch" in stack.run("watch", "end", restored.id, check=False).stderr


def test_a_watch_that_a_device_began_is_watched_again_after_a_restore(stack, tmp_path):
    wearer = WearerRecord(stack.new_id("restored"))
    wearer.begin(WatchRecord(f"{wearer.id}-1", now_us() - 3_600_000_000))
    stack.registry.add_wearer(wearer)
    stack.run("backup", tmp_path / "on-watch.zip", "--no-history")
    stack.registry.redis.delete(f"{PREFIX}wearer:{wearer.id}")

    said = stack.run("restore", tmp_path / "on-watch.zip").stdout

    assert "Watches that go on" in said
    stack.rows_until("alerts", wearer.id, lambda row: row["condition"] == "never_sent")
    stack.end_watch(wearer.id)


@pytest.mark.parametrize("command", [["status"], ["up", "--detach"], ["doctor"]])
def test_a_setting_that_the_running_stack_does_not_have_is_named(stack, monkeypatch, command):
    monkeypatch.setenv("BUDDYLINE_HOME", str(stack.home))
    monkeypatch.setenv("BUDDYLINE_TIME_ZONE", "Pacific/Apia")

    done = subprocess.run([sys.executable, "-m", "buddyline", *command], capture_output=True)

    assert re.search(rb"started with another .*BUDDYLINE_TIME_ZONE", done.stdout + done.stderr)
