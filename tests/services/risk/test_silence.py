import pytest
from rigs.risk_rigs import ASYSTOLE, AT_REST, LEAD_OFF, NOISE, Rig, heart

CREW = [f"w{number}" for number in range(200)]


def test_a_device_that_stops_is_unknown_and_alerted_by_the_clock_alone():
    rig = Rig().run(20, heart(70))
    last_us = rig.now_us
    rig.silence(11)

    status = rig.status()
    assert (status.presence, status.level, status.reason) == ("silent", "unknown", "device_silent")
    assert (status.vitals.heart_rate_bpm, status.data_us) == (70, last_us)
    assert rig.risks()[-1].level == "unknown"
    assert [(a.condition, a.kind) for a in rig.changes()] == [("device_silent", "technical")]


def test_the_gap_that_a_silence_leaves_is_no_second_alert():
    rig = Rig().run(20, heart(70)).silence(40)
    rig.frame()
    for time_s in range(21, 61):
        rig.result("cardiac", time_s, {"reason": "gap"})
    rig.run(5, heart(70))

    assert [(a.condition, a.state) for a in rig.changes()] == [
        ("device_silent", "raised"),
        ("device_silent", "cleared"),
    ]
    assert rig.status().level == "normal"


def test_a_hole_that_the_service_slept_through_is_no_alert_afterwards():
    rig = Rig().run(20, heart(70))
    rig.second += 100
    rig.frame()
    for time_s in range(21, 121):
        rig.result("cardiac", time_s, {"reason": "gap"})

    assert rig.run(5, heart(70)).raised() == []


def test_a_heart_sensor_that_stops_while_another_device_goes_on_is_alerted():
    assert Rig().run(5, heart(70)).run(8, {"reason": "gap"}).raised() == ["signal_gap"]


def test_a_strap_that_is_taken_off_and_then_switched_off_is_one_alert_that_sounds_again():
    rig = Rig().run(5, heart(70)).run(10, LEAD_OFF)
    rig.command("acknowledge", condition="lead_off")
    rig.silence(40)

    assert rig.raised() == ["lead_off"]
    assert rig.states("lead_off") == ["raised", "acknowledged", "worsened"]


def test_frames_of_ten_seconds_are_not_silence():
    rig = Rig()
    for _ in range(6):
        rig.silence(10)
        rig.frame(length_s=10)
        for time_s in range(rig.second - 9, rig.second + 1):
            rig.result("cardiac", time_s, heart(70))

    assert rig.raised() == []
    assert {row.level for row in rig.risks()} == {"normal"}


@pytest.mark.parametrize("motion", [None, AT_REST])
def test_a_stopped_cardiac_service_is_told_from_a_silent_device(motion):
    rig = Rig(inputs=("cardiac", "motion") if motion else ("cardiac",))
    rig.run(20, heart(70), motion=motion).run(11, motion=motion)

    assert (rig.status().level, rig.status().reason) == ("unknown", "service_silent")
    assert (rig.risks()[-1].level, rig.risks()[-1].reason) == ("unknown", "service_silent")
    assert [(a.condition, list(a.missing)) for a in rig.changes()] == [
        ("service_silent", ["cardiac"])
    ]
    rig.run(5, heart(70), motion=motion)
    assert (rig.states("service_silent"), rig.status().level) == (["raised", "cleared"], "normal")


def test_a_hard_limit_does_not_wait_a_second_for_a_dead_service():
    rig = Rig(inputs=("cardiac", "motion")).run(5, heart(70), motion=AT_REST)
    rig.result("cardiac", 6, ASYSTOLE)

    assert (rig.raised(), rig.status().level) == (["asystole"], "critical")


def test_a_hard_limit_sees_results_that_come_after_the_merge_gave_up_on_them():
    rig = Rig(inputs=("cardiac", "motion"))
    rig.run(5, heart(70), motion=AT_REST).run(60, motion=AT_REST)
    rig.result("cardiac", 6, ASYSTOLE)

    assert rig.raised() == ["service_silent", "asystole"]


def test_results_that_keep_coming_but_late_are_unknown():
    rig = Rig().run(5, heart(70))
    for time_s in range(6, 70):
        rig.run(1)
        rig.second -= (late_s := rig.second // 2)
        rig.result("cardiac", time_s, heart(70))
        rig.second += late_s

    assert (rig.status().level, rig.status().reason) == ("unknown", "data_late")
    assert rig.raised() == ["data_late"]


def test_silence_during_an_alert_makes_it_worse():
    rig = Rig().run(35, heart(36)).silence(12)

    assert [(a.state, a.priority) for a in rig.changes("low_heart_rate")] == [
        ("raised", "medium"),
        ("worsened", "high"),
    ]
    assert rig.status().level == "critical"


def test_somebody_on_watch_who_never_sends_is_alerted():
    rig = Rig("diver")
    rig.command("start_watch")
    rig.silence(31)

    assert rig.raised() == ["never_sent"]
    assert (rig.status().presence, rig.status().level) == ("waiting", "unknown")


@pytest.mark.parametrize("how", ["command", "last frame"])
def test_an_ended_watch_is_not_a_silent_device(how):
    rig = Rig().run(5, heart(70))
    if how == "command":
        rig.command("end_watch")
        rig.frame()
    else:
        rig.result("cardiac", 6, heart(70), end_s=6, watch_ended=True)
    rig.silence(60)

    assert (rig.raised(), rig.status().presence, rig.status().level) == ([], "ended", "unknown")


def test_an_emergency_outlasts_the_end_of_its_watch_and_the_start_of_the_next():
    rig = Rig().run(5, ASYSTOLE)
    rig.command("end_watch")
    rig.new_watch()
    rig.run(5, heart(70))

    assert [(a.condition, a.sounding) for a in rig.status().open_alerts.values()] == [
        ("asystole", True)
    ]


def test_an_alert_stands_when_its_results_are_read_before_the_first_frame():
    rig = Rig().run(2, ASYSTOLE, frames=False).run(2, ASYSTOLE)
    assert rig.states("asystole") == ["raised"]


def test_a_silent_diver_is_submerged_until_due_and_then_overdue_until_extended():
    rig = Rig("diver")
    rig.watch.due_us = rig.now_us + 100_000_000
    rig.run(10, heart(70)).silence(89)
    status = rig.status()
    assert (status.presence, status.level, rig.raised()) == ("submerged", "unknown", [])
    assert status.header.watch.due_us == rig.watch.due_us

    rig.silence(1)
    assert [(a.condition, a.priority) for a in rig.changes()] == [("overdue", "high")]

    rig.watch.due_us += 600_000_000
    rig.command("extend_watch")
    assert rig.silence(1).states("overdue") == ["raised", "acknowledged", "cleared"]


def test_a_swimmer_without_a_time_due_back_is_not_submerged_for_ever():
    assert Rig("swimmer").run(5, heart(70)).silence(121).raised() == ["overdue"]


def test_a_clock_fault_is_a_low_alert_that_passes():
    rig = Rig().run(5, heart(70))
    rig.frame(clock_fault="jump")

    assert rig.run(70, heart(70)).states("clock_fault") == ["raised", "cleared"]


@pytest.mark.parametrize("instances", [1, 3])
def test_a_restart_after_which_199_of_200_reconnect_is_one_notice_and_one_alert(instances):
    rig = Rig(instances=instances).run(2, heart(70), wearers=CREW)
    rig.restart()
    rig.second += 60
    rig.silence(12)
    assert rig.status("w7").level == "unknown"
    assert len(rig.changes("shared_outage")) == 1
    (notice,) = rig.status("_platform").open_alerts.values()
    assert sorted(notice.wearers) == sorted(CREW)

    rig.run(14, heart(70), wearers=CREW[1:])

    assert rig.raised() == ["shared_outage", "device_silent"]
    assert len(rig.changes("device_silent", "w0")) == 1
    assert rig.states("shared_outage") == ["raised", "ended"]


def test_a_dead_service_is_one_notice_for_the_whole_crew():
    rig = Rig().run(3, heart(70), wearers=CREW[:20]).run(14, wearers=CREW[:20])

    assert rig.raised() == ["shared_outage"]
    assert rig.status("w7").level == "unknown"


def test_an_outage_does_not_hide_somebody_who_falls_silent_later():
    rig = Rig().run(3, heart(70), wearers=CREW[:12]).run(40, heart(70), wearers=["w0"]).silence(12)

    assert rig.raised() == ["shared_outage", "device_silent"]


DOWN = {"since_fall_s": 40, "still_after_fall_s": 40, "falls_watched": True}


def man_down():
    rig = Rig(inputs=("cardiac", "motion")).run(25, heart(70), motion=DOWN)
    for condition in ("fall", "man_down"):
        rig.command("acknowledge", condition=condition)
    return rig


def open_alerts(rig):
    alerts = rig.status().open_alerts.values()
    return {alert.condition: (alert.priority, alert.acknowledged_by) for alert in alerts}


@pytest.mark.parametrize("restart", [Rig.restart, Rig.lose_snapshots])
def test_the_platforms_own_outage_makes_no_alert_worse(restart):
    rig = man_down()
    restart(rig)
    rig.second += 60

    assert open_alerts(rig.silence(30)) == {
        "fall": ("medium", "sam"),
        "man_down": ("high", "sam"),
        "device_silent": ("medium", ""),
    }


def test_a_dead_service_makes_no_alert_worse():
    rig = man_down().run(30, motion=DOWN)

    assert "worsened" not in rig.states("man_down") + rig.states("fall")


def test_a_silence_sounds_the_worst_alert_again_and_lifts_no_lesser_one_above_it():
    alerts = open_alerts(man_down().silence(12))

    assert (alerts["man_down"], alerts["fall"]) == (("high", ""), ("medium", "sam"))


def test_a_shelf_ends_with_its_watch():
    rig = Rig("diver")
    rig.watch.due_us = rig.now_us + 20_000_000
    rig.run(5, heart(70)).silence(20)
    rig.command("shelve", condition="overdue")

    rig.new_watch()
    rig.watch.due_us = rig.now_us + 20_000_000
    rig.command("start_watch")
    assert not rig.status().open_alerts
    rig.run(5, heart(70)).silence(20)

    (alert,) = rig.status().open_alerts.values()
    assert (alert.condition, alert.sounding, alert.shelved_until_us) == ("overdue", True, 0)


def test_an_acknowledged_emergency_passes_into_the_next_watch_as_it_is():
    rig = Rig().run(5, ASYSTOLE)
    rig.command("acknowledge", condition="asystole")
    rig.new_watch()

    assert rig.run(15, ASYSTOLE).states("asystole") == ["raised", "acknowledged"]
    assert rig.run(15, heart(70)).states("asystole")[-1] == "cleared"


@pytest.mark.parametrize(("exertion", "priority"), [("rest", "medium"), ("vigorous", "low")])
def test_a_heart_signal_that_fails_is_a_low_matter_only_in_movement(exertion, priority):
    motion = {**AT_REST, "exertion": exertion}
    rig = Rig(inputs=("cardiac", "motion")).run(15, heart(70), motion=motion)

    rig.run(35, NOISE, motion=motion)

    assert open_alerts(rig) == {"poor_signal": (priority, "")}


def test_a_motion_sensor_that_stops_beside_a_good_heart_is_unknown_and_alerted():
    rig = Rig(inputs=("cardiac", "motion")).run(5, heart(70), motion=AT_REST)

    rig.run(12, heart(70), motion={"reason": "gap"})

    assert open_alerts(rig) == {"motion_gap": ("medium", "")}
    assert (rig.status().level, rig.status().reason) == ("unknown", "motion_gap")


def test_an_asystole_begins_at_the_last_beat():
    (alert,) = Rig().run(20, heart(70)).run(1, ASYSTOLE).changes()

    assert alert.raised_us - alert.onset_us == ASYSTOLE["no_beat_s"] * 1_000_000
