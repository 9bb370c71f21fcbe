import pytest
from rigs.risk_rigs import ASYSTOLE, Rig, heart

from buddyline.v1.frames_pb2 import KIND_POSITION, Frame, StampedFrame


def send_fix(rig, *degrees, ago_s=0, accuracy_m=0, press=None, backfill=False, **fields):
    channel = {"kind": KIND_POSITION, "rate_hz": 1, "samples": degrees, "accuracy_m": accuracy_m}
    frame = Frame(channels=[channel], presses=[{"name": press}] if press else [], **fields)
    start_us = rig.now_us - ago_s * 1_000_000
    header = rig.header(backfill=backfill)
    rig.deliver("frames", StampedFrame(header=header, frame=frame, start_us=start_us))


def where(message):
    return (
        (message.latitude_deg, message.longitude_deg) if message.HasField("position_us") else None
    )


def test_each_change_of_an_alert_says_where_the_person_then_was():
    rig = Rig()
    rig.watch.place = "engine room"
    rig.run(5, heart(70))
    send_fix(rig, 59.9139, 10.7522, accuracy_m=8)
    rig.run(20, heart(70)).run(1, ASYSTOLE)
    send_fix(rig, 59.92, 10.76)
    rig.restart()
    rig.command("acknowledge", condition="asystole")

    raised, taken = rig.changes("asystole")
    assert where(raised) == (59.9139, 10.7522)
    assert (raised.accuracy_m, raised.position_age_s, raised.place) == (8, 21, "engine room")
    assert where(taken) == where(rig.status()) == (59.92, 10.76)
    assert not taken.HasField("accuracy_m")
    assert rig.status().open_alerts[taken.alert_id] == taken


@pytest.mark.parametrize("degrees", [(0, 0), (91, 10), (10, 181), (float("nan"), 10)])
def test_what_is_no_position_leaves_the_last_one_and_its_age(degrees):
    rig = Rig().run(1, heart(70))
    send_fix(rig, -33.85, 0)
    rig.run(9, heart(70))
    send_fix(rig, *degrees, press="sos")

    (sos,) = rig.changes("sos")
    assert (where(sos), sos.position_age_s) == ((-33.85, 0), 9)


def test_neither_an_older_fix_nor_a_far_rougher_one_replaces_a_good_one():
    rig = Rig().run(30, heart(70))
    send_fix(rig, 60, 10, accuracy_m=5)
    rig.run(3, heart(70))
    send_fix(rig, 61, 11, accuracy_m=5, ago_s=20)
    send_fix(rig, 62, 12, accuracy_m=1500)
    assert where(rig.run(3, heart(70)).status()) == (60, 10)

    rig.run(150, heart(70))
    send_fix(rig, 62, 12, accuracy_m=1500)
    assert where(rig.run(3, heart(70)).status()) == (62, 12)


def test_a_silent_wearer_keeps_their_last_position_through_lost_snapshots():
    rig = Rig().run(2, heart(70))
    send_fix(rig, 60, 10, accuracy_m=5)
    rig.silence(5).lose_snapshots()
    rig.silence(15)

    silent = rig.changes("device_silent")[0]
    assert (where(silent), silent.accuracy_m) == ((60, 10), 5)
    assert silent.position_age_s == silent.time_s - 2


def test_a_tracker_that_goes_on_reporting_hides_no_silent_strap():
    rig = Rig().run(5, heart(70))
    for step in range(15):
        send_fix(rig, 60, 10 + step, occasional=True)
        rig.silence(1)

    assert rig.raised() == ["device_silent"]
    assert rig.status().level == "unknown"
    assert rig.status().longitude_deg > 20


def test_a_late_sos_sends_help_to_where_the_person_is_now():
    rig = Rig().run(100, heart(70))
    send_fix(rig, 61, 11)
    send_fix(rig, 60, 10, ago_s=80, press="sos", backfill=True)
    alone = Rig().run(100, heart(70))
    send_fix(alone, 60, 10, ago_s=80, press="sos", backfill=True)

    assert where(rig.changes("sos")[0]) == (61, 11)
    assert where(alone.changes("sos")[0]) == (60, 10)


@pytest.mark.parametrize("action", ["end_watch", "start_watch"])
def test_positions_are_forgotten_with_their_watch(action):
    rig = Rig()
    rig.watch.place = "deck"
    for step in range(200):
        send_fix(rig, 60 + step / 1e4, 10)
        rig.run(1, heart(70))
    assert rig.status().trail_deg[:4] == pytest.approx([60, 10, 60.003, 10])

    if action == "start_watch":
        rig.new_watch()
    rig.command(action)
    rig.frame(press="sos", off_watch=action == "end_watch")

    status = rig.status()
    assert (where(status), status.place, status.trail_deg) == (None, "", [])
    assert (where(rig.changes("sos")[0]), rig.changes("sos")[0].place) == (None, "")
    assert rig.drivers["ann", False].state.whereabouts is None
