"""Enrolment and watches from the command line, against the running stack."""

import json

import pytest
from typer.testing import CliRunner

from buddyline import BuddylineError
from buddyline.cli import build_app
from buddyline.client.operator import Operator
from buddyline.v1.commands_pb2 import Command


@pytest.fixture
def run(stack, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(stack.home))

    def run(*arguments):
        done = CliRunner().invoke(build_app(arguments[0]), arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


def test_status_names_every_process(run):
    status = json.loads(run("status", "--json"))

    ready = {process["name"] for process in status["processes"] if process["ready"]}
    assert ready >= {"kafka", "redis", "models", "gateway", "cardiac", "risk", "console"}
    assert status["console_url"].startswith("http://127.0.0.1:")


def test_a_wearer_is_enrolled_changed_and_given_a_device(stack, run):
    wearer_id = stack.new_id("ann")
    device_id = stack.new_id("strap")

    run("wearer", "add", wearer_id, "--name", "Ann\x1b[2J", "--limit", "tachycardia_bpm=170")
    run("wearer", "set", wearer_id, "--age", "55", "--limit", "tachycardia_bpm=")
    token = run("device", "add", device_id, "--wearer", wearer_id).strip()

    wearer = stack.registry.wearer(wearer_id)
    assert (wearer.age_years, wearer.limits) == (55, {})
    assert "Ann?[2J" in run("wearer", "list")
    assert [device_id, wearer_id, "valid"] in map(str.split, run("device", "list").splitlines())
    assert run("device", "token", device_id).strip() != token
    run("device", "return", device_id)
    assert stack.registry.find_device(device_id).wearer_id is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("wearer add ../x", "cannot be a wearer id"),
        ("wearer add x --profile pilot", "Unknown profile"),
        ("wearer add x --age 400", "age of 400"),
        ("wearer add x --limit speed=3", "No limit is called"),
        ("wearer set nobody --age 30", "No wearer is called"),
        ("device assign nothing nobody", "No wearer is called"),
        ("device return nothing --since noon", "--since takes a time"),
        ("watch start", "Name a wearer"),
        ("watch start x --due 45", "not a duration"),
        ("watch end --team nobody", "Nobody on watch"),
        ("tail pulse", "No table is called"),
        ("simulate --scenario flood", "No scenario is called"),
        ("run nothing", "No service is called"),
    ],
)
def test_a_mistake_is_named(run, arguments, cause):
    with pytest.raises(BuddylineError, match=cause):
        run(*arguments.split())


def test_a_team_watch_reaches_every_member_as_commands(stack, run):
    team = stack.new_id("team")
    members = [stack.new_id("diver") for _ in range(2)]
    for wearer_id, spelling in zip(members, [team, team.upper()], strict=True):
        run("wearer", "add", wearer_id, "--team", spelling)

    run("watch", "start", "--team", team, "--profile", "diver", "--due", "45m")
    run("watch", "extend", "--team", team, "--by", "15m")
    run("baseline", members[1])
    run("calibrate", members[1])
    run("watch", "end", "--team", team)

    sent = stack.messages_until("commands", members[1], lambda c: c.action == c.ACTION_END_WATCH)
    names = [Command.Action.Name(command.action).removeprefix("ACTION_") for command in sent]
    assert names == ["START_WATCH", "EXTEND_WATCH", "BASELINE", "CALIBRATE", "END_WATCH"]
    header = sent[1].header
    assert (header.wearer.profile, header.watch.due_us - header.watch.start_us) == ("diver", 3.6e9)
    assert not any(stack.registry.wearer(wearer_id).open_watch for wearer_id in members)


def test_a_pair_starts_together_on_one_plan_and_takes_no_third(stack, run):
    ann, bo, cy = (stack.new_id("diver") for _ in range(3))
    for wearer_id in (ann, bo, cy):
        run("wearer", "add", wearer_id, "--profile", "diver")

    run("watch", "start", ann, "--buddy", bo, "--depth", "18", "--dive-time", "40m")
    with Operator("sam", stack.settings) as operator:
        with pytest.raises(BuddylineError, match="another buddy"):
            operator.start_watch(cy, buddy_id=bo)
        with pytest.raises(BuddylineError, match="planned_depth_m must be from"):
            operator.start_watch(cy, planned_depth_m=0)
    status = stack.messages_until("status", bo, lambda status: status.header.watch.buddy_id)[-1]
    report = stack.messages_until("commands", bo, lambda command: command.HasField("buddy"))[-1]
    run("watch", "end", ann, bo)

    assert status.header.watch.buddy_id == report.buddy.wearer_id == ann
    assert (status.limits["planned_depth_m"], status.limits["planned_dive_s"]) == (18, 2400)
    assert not stack.registry.wearer(cy).watches


def test_a_simulated_fleet_sends_full_straps_and_ends_its_watches(stack, run):
    prefix = stack.new_id("fleet")

    printed = run("simulate", "--wearers", "2", "--seconds", "2", "--prefix", prefix)

    sent = stack.messages_until("frames", f"{prefix}-002", lambda m: m.frame.end_of_stream)
    assert sorted(len(channel.samples) for channel in sent[0].frame.channels) == [1, 25, 150, 200]
    assert printed.startswith("6 frames")
    assert stack.registry.wearer(f"{prefix}-002").open_watch is None


def test_a_command_without_a_stack_says_what_to_do(tmp_path):
    from rigs.live_stack import LiveStack

    done = LiveStack(tmp_path).run("tail", "cardiac", check=False)

    assert done.returncode == 1
    assert "Run `buddyline up`" in done.stderr
