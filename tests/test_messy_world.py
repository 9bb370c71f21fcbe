"""A quick set of the seeded simulation, and the mishaps that have hidden an emergency before."""

from dataclasses import replace

import pytest
from buddyline.services.conditioning.pace import Pace
from buddyline.services.risk.book import Book
from rigs.messy_world.story import Device, Story, draw
from rigs.messy_world.trial import play, try_seed

from buddyline.tables.rows import rows_in
from buddyline.v1.risk_pb2 import Alerts

FLAWLESS = Device(
    "device",
    [],
    1,
    0.3,
    "utc",
    0.0,
    0.0,
    0.1,
    "none",
    0.2,
    0,
    0,
    [],
    "recent_first",
    [],
    True,
    None,
)


def strap(**changes):
    return replace(FLAWLESS, name="strap", sensors=["ecg"], **changes)


def motion(**changes):
    return replace(FLAWLESS, name="phone", sensors=["acceleration"], **changes)


def story(emergency, *devices, onset_s=30, lasts_s=None, profile="worker", **mishaps):
    return Story(1, profile, "standing", emergency, onset_s, lasts_s, list(devices), **mishaps)


def table(sent, name):
    return [row for _, message in sent for found, row in rows_in(message) if found == name]


KNOWN = {
    "motion in frames of 10 s": story("fall", strap(), motion(frame_s=10)),
    "motion in frames of 30 s": story("fall", strap(), motion(frame_s=30), onset_s=45),
    "a heart in frames of 60 s": story("fall", strap(frame_s=60), motion(), onset_s=70),
    "a slow motion clock": story("fall", strap(), motion(skew_s=-6)),
    "a slow heart clock": story("asystole", strap(skew_s=-6), motion()),
    "another clock that is fast": story("asystole", strap(), motion(skew_s=5)),
    "every fifth frame lost": story("asystole", strap(loss="periodic")),
    "a new watch": story("asystole", strap(), watch_changes_s=[32]),
    "a new watch after a fall": story("fall", strap(), motion(), watch_changes_s=[35]),
    "a corrected clock": story("asystole", strap(skew_s=-3600), onset_s=6),
    "a long outage": story("asystole", strap(outages=[(15, 100)]), onset_s=98),
    "a fall in an outage": story("fall", strap(), motion(outages=[(25, 90)]), onset_s=40),
    "a lost impact": story("fall", strap(), motion(reboots=[(29, 33)])),
    "a reused boot id": story("asystole", strap(reboots=[(20, 22)])),
    "the same, on a count": story("asystole", strap(reboots=[(20, 22)], clock="count")),
    "an older, calmer heart sensor": story(
        "bradycardia", strap(frame_s=30), replace(FLAWLESS, sensors=["pulse"]), motion(), onset_s=35
    ),
    "a fall, then a new watch that waits for a heart": story(
        "fall", strap(frame_s=60), motion(), onset_s=65, watch_changes_s=[76]
    ),
    "noise on somebody still": story("signal_lost", strap(), motion()),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_mishap_hides_no_emergency(name):
    outcome, _, _ = play(KNOWN[name])

    assert outcome.due is not None
    assert outcome.faults == []


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_the_promise_holds_for_the_quick_seeds(first):
    faults = {seed: try_seed(seed).faults for seed in range(first, first + 10)}

    assert not any(faults.values()), "replay one with `python tests/messy_run.py --replay SEED`"


def test_a_seed_replays_the_same():
    first, second = ([m.SerializeToString() for _, m in play(draw(7))[2]] for _ in range(2))

    assert first == second


def test_the_checker_notices_a_trailing_device_that_is_left_out(monkeypatch):
    monkeypatch.setattr(Pace, "make_room", lambda pace, *_: pace.has_heart)

    assert "MISSED: man_down never sounded" in play(KNOWN["motion in frames of 10 s"])[0].faults


def test_the_checker_notices_two_alerts_for_one_episode(monkeypatch):
    monkeypatch.setattr(Book, "end_watch", lambda book, *_: book.open.clear() or [])

    faults = play(story("asystole", strap(), watch_changes_s=[42]))[0].faults

    assert "one episode raised asystole more than once" in faults


@pytest.mark.parametrize("frame_s", [45, 60])
def test_the_longest_frames_are_no_silence(frame_s):
    outcome, _, sent = play(story(None, strap(frame_s=frame_s), onset_s=100))

    assert outcome.seconds > 3 * frame_s
    assert table(sent, "alerts") == []


def test_a_trailing_device_has_its_own_time_in_tables_and_alerts():
    _, _, sent = play(KNOWN["motion in frames of 30 s"])

    (fall,) = table(sent, "motion_events")
    assert fall["time_s"] == pytest.approx(45.3, abs=1)
    message = next(m for _, m in sent if isinstance(m, Alerts) and m.results[0].condition == "fall")
    assert (message.results[0].onset_us - message.header.watch.start_us) / 1e6 < 48


@pytest.mark.parametrize("order", ["oldest_first", "recent_first", "newest_first"])
def test_two_backlogs_at_once_are_both_analysed(order):
    away = {"outages": [(20, 140)], "catch_up": order}
    devices = strap(**away), motion(**away)

    _, _, sent = play(story("tachycardia", *devices, onset_s=120, lasts_s=35))

    stored = [(second, message) for second, message in sent if message.header.backfill]
    rated = {row["time_s"] for row in table(stored, "cardiac") if "heart_rate_bpm" in row}
    postured = {row["time_s"] for row in table(stored, "motion") if "posture" in row}
    assert len(set(range(30, 105)) - rated) <= 12
    assert len(set(range(30, 105)) - postured) <= 2


def test_a_device_that_stalled_twice_is_brought_forward_again():
    stalling = motion(outages=[(10, 25), (40, 55)])

    _, _, sent = play(story(None, strap(), stalling, onset_s=170))

    behind_s = [m.header.behind_s.get("motion", 0) for _, m in sent if m.header.through_s]
    assert max(behind_s) > 8
    assert behind_s[-1] <= 1
