import pytest
from rigs.risk_rigs import ASYSTOLE, AT_REST, LEAD_OFF, NOISE, Rig, heart

from buddyline.v1.commands_pb2 import Command
from buddyline.v1.risk_pb2 import Status


def in_tachycardia():
    return Rig().run(5, heart(70)).run(10, heart(195))


def test_a_limit_passed_for_less_than_its_on_delay_raises_nothing():
    assert Rig().run(5, heart(195)).run(1, heart(70)).run(5, heart(195)).raised() == []


def test_a_rate_that_hovers_at_the_limit_is_one_alert_that_clears_once():
    rig = in_tachycardia()
    rig.command("acknowledge", condition="tachycardia")
    for _ in range(3):
        rig.run(15, heart(182)).run(15, heart(188))
    rig.run(30, heart(70))

    assert rig.states("tachycardia") == ["raised", "acknowledged", "cleared"]


def test_two_over_limit_readings_100_ms_apart_are_one_alert():
    rig = Rig().run(5, heart(70))
    message = type(rig.result("cardiac", 6, heart(70)))(header=rig.header(after_s=6, through_s=7))
    for time_s in (6.9, 7):
        message.results.add(time_s=time_s, **ASYSTOLE)
    rig.deliver("cardiac", message)
    rig.second = 7
    rig.command("acknowledge", condition="asystole")
    rig.run(20, heart(70))

    assert rig.states("asystole") == ["raised", "acknowledged", "cleared"]


def test_results_that_are_delivered_twice_count_once_towards_the_on_delay():
    rig = Rig().run(5, heart(70))
    for time_s in range(6, 10):
        rig.deliver("cardiac", rig.result("cardiac", time_s, heart(195)))

    assert rig.raised() == []


def test_a_high_priority_alert_stays_after_its_condition_until_it_is_acknowledged():
    rig = in_tachycardia().run(20, heart(70))
    (latched,) = rig.status().open_alerts.values()
    assert (latched.active, latched.sounding, rig.status().level) == (False, True, "normal")

    rig.command("acknowledge", alert_id=latched.alert_id, note="He is fine.")

    assert rig.states("tachycardia") == ["raised", "ended", "acknowledged", "cleared"]
    assert not rig.status().open_alerts
    act = rig.status().acts[-1]
    assert (act.action, act.by, act.note) == ("acknowledge", "sam", "He is fine.")
    assert act.time_us == rig.now_us


def test_a_lesser_alert_clears_by_itself():
    rig = Rig().run(5, LEAD_OFF).run(15, heart(70))
    assert rig.states("lead_off") == ["raised", "cleared"]


@pytest.mark.parametrize(("pause_s", "alerts"), [(20, 1), (120, 2)])
def test_a_condition_that_returns_soon_is_the_same_episode(pause_s, alerts):
    rig = in_tachycardia().run(pause_s, heart(70)).run(10, heart(195))

    assert rig.raised() == ["tachycardia"] * alerts
    assert [alert.active for alert in rig.status().open_alerts.values()] == [True]


def test_an_unanswered_alert_escalates_each_minute_and_an_answered_one_reminds():
    rig = in_tachycardia().run(120, heart(195))
    assert [alert.escalation for alert in rig.changes()] == [0, 1, 2]

    rig.command("acknowledge", condition="tachycardia")
    rig.run(175, heart(195))
    assert not rig.changes()[-1].sounding
    rig.run(10, heart(195))
    assert (rig.changes()[-1].state, rig.changes()[-1].sounding) == ("reminded", True)
    assert rig.changes()[-1].escalation == 3


def test_an_emergency_goes_on_to_nobody_else_once_somebody_is_with_the_person():
    rig = in_tachycardia()
    rig.command("acknowledge", condition="tachycardia")
    for _ in range(2):
        rig.command("acknowledge", condition="tachycardia", by="kim", with_person=True)
    rig.run(310, heart(195))

    assert [(a.state, a.attended_by, a.escalation) for a in rig.changes()[1:]] == [
        ("acknowledged", "", 0),
        ("acknowledged", "kim", 0),
        ("reminded", "kim", 0),
    ]


def test_a_worse_value_raises_the_priority_and_breaks_through_an_acknowledgement():
    rig = Rig().run(35, heart(70, spo2_percent=87))
    rig.command("acknowledge", condition="low_oxygen")
    rig.run(6, heart(70, spo2_percent=75))

    last = rig.changes()[-1]
    assert (last.state, last.priority, last.sounding) == ("worsened", "high", True)
    assert rig.risks()[-1].level == "critical"


def test_a_shelved_alert_is_quiet_for_the_whole_15_minutes_and_then_sounds_again():
    rig = in_tachycardia()
    rig.command("shelve", condition="tachycardia", note="Known arrhythmia.")
    shelved_at = len(rig.sent)
    rig.run(300, heart(195)).run(100, heart(70)).run(100, heart(195))
    rig.restart()
    rig.run(399, heart(195))
    statuses = [m for m in rig.sent[shelved_at:] if isinstance(m, Status)]
    assert not any(alert.sounding for status in statuses for alert in status.open_alerts.values())
    assert rig.status().level == "critical"

    rig.run(1, heart(195))

    assert (rig.changes()[-1].state, rig.changes()[-1].sounding) == ("unshelved", True)
    assert not rig.status().shelves


@pytest.mark.parametrize(("asked_s", "lasts_s"), [(1e12, 3600), (float("nan"), 900), (-1, 900)])
def test_no_shelf_lasts_over_an_hour(asked_s, lasts_s):
    rig = Rig().run(1, heart(70))
    rig.command("shelve", condition="lead_off", duration_s=asked_s)

    assert rig.status().shelves[0].until_us == rig.now_us + lasts_s * 1_000_000


def test_a_shelf_quiets_no_other_condition():
    rig = Rig().run(1, heart(70))
    rig.command("shelve", condition="lead_off")
    rig.run(5, LEAD_OFF).run(2, ASYSTOLE)

    assert [(a.condition, a.sounding) for a in rig.changes()] == [
        ("lead_off", False),
        ("asystole", True),
    ]


def test_acknowledging_an_alert_that_has_been_replaced_does_not_quiet_its_successor():
    rig = in_tachycardia().run(120, heart(70)).run(10, heart(195))
    rig.command("acknowledge", alert_id=rig.changes()[0].alert_id, condition="tachycardia")

    assert [alert.sounding for alert in rig.status().open_alerts.values()] == [True]


@pytest.mark.parametrize("lost", [NOISE, LEAD_OFF])
def test_losing_the_signal_never_clears_an_alert(lost):
    rig = in_tachycardia().run(50, lost)

    assert rig.states("tachycardia") == ["raised"]
    assert rig.risks()[-1].level == "critical"


@pytest.mark.parametrize("fault", [Rig.restart, Rig.lose_snapshots])
def test_one_episode_is_one_alert_whatever_happens_to_the_service(fault):
    rig = Rig().run(40, heart(70)).run(35, heart(195, spo2_percent=85))
    rig.command("acknowledge", condition="tachycardia")
    rig.command("shelve", condition="lead_off")
    before = rig.status()

    fault(rig)
    rig.run(40, heart(195, spo2_percent=85))

    after = rig.status()
    assert (after.open_alerts, after.shelves) == (before.open_alerts, before.shelves)
    assert after.baseline == before.baseline and after.baseline.heart_rate_bpm == 70
    rig.run(15, heart(70, spo2_percent=98))
    assert rig.states("tachycardia") == ["raised", "acknowledged", "cleared"]
    assert rig.states("low_oxygen") == ["raised", "cleared"]
    assert len({alert.id for alert in rig.changes()}) == len(rig.changes())


def test_an_alert_says_which_limit_was_passed_and_in_what_circumstances():
    rig = Rig(inputs=("cardiac", "motion"))
    rig.wearer.limits["resting_heart_bpm"] = 110
    rig.run(200, heart(70), motion=AT_REST).run(30, heart(120), motion=AT_REST)

    (alert,) = rig.changes()
    assert (alert.input, alert.value, alert.limit) == ("cardiac.heart_rate_bpm", 120, 110)
    assert (alert.limit_source, alert.activity) == ("wearer", "sitting")
    assert (alert.baseline_heart_rate_bpm, alert.age_years) == (70, 40)
    assert alert.raised_us - alert.onset_us == 29_000_000


def test_the_buzzer_asks_before_man_down_and_asks_again_five_minutes_after_a_cancel():
    rig = Rig(inputs=("cardiac", "motion"))
    down = {"since_fall_s": 20, "still_after_fall_s": 20}

    def buzzes():
        return sum(isinstance(m, Command) and m.action == m.ACTION_BUZZ for m in rig.sent)

    rig.run(10, heart(70), motion=down)
    rig.frame(press="cancel")
    rig.run(295, heart(70), motion=down)
    assert (buzzes(), rig.raised(), rig.status().acts[-1].by) == (1, ["fall"], "wearer")

    rig.run(30, heart(70), motion=down)
    assert (buzzes(), rig.raised()) == (2, ["fall", "man_down"])


def test_a_cancel_pressed_before_the_buzzer_cancels_nothing():
    rig = Rig(inputs=("cardiac", "motion")).run(5, heart(70), motion=AT_REST)
    rig.frame(press="cancel")
    rig.run(5, heart(70), motion=AT_REST)
    rig.run(25, heart(70), motion={"since_fall_s": 20, "still_after_fall_s": 20})

    assert "man_down" in rig.raised()


def test_sos_sounds_once_with_every_other_service_dead_and_even_off_watch():
    rig = Rig().run(3, heart(70))
    rig.command("end_watch")
    for _ in range(2):
        rig.frame(press="sos", off_watch=True)

    assert [(a.condition, a.sounding) for a in rig.changes()] == [("sos", True)]
    assert rig.status().level == "critical"


def test_sos_pressed_again_after_an_acknowledgement_sounds_again():
    rig = Rig().run(3, heart(70))
    rig.frame(press="sos")
    rig.command("acknowledge", condition="sos")
    rig.run(3, heart(70))
    rig.frame(press="sos")

    assert rig.raised() == ["sos", "sos"]
