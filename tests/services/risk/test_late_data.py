from rigs.risk_rigs import Rig, heart


def backfill(rig, first_s, rates_bpm):
    for time_s, rate_bpm in enumerate(rates_bpm, first_s):
        rig.result("cardiac", time_s, heart(rate_bpm), backfill=True, segment_s=first_s)


def surfaced():
    return Rig("diver").run(10, heart(70)).silence(300).run(3, heart(72))


def test_an_emergency_in_backfill_sounds_once_with_its_age_and_leaves_live_status_alone():
    rig = surfaced()
    backfill(rig, 100, [195] * 30 + [70] * 30)

    (alert,) = rig.changes()
    assert (alert.condition, alert.sounding, alert.active) == ("tachycardia", True, False)
    assert alert.late_s == rig.second - alert.time_s == 208
    assert (rig.status().level, rig.status().vitals.heart_rate_bpm) == ("normal", 72)
    assert list(rig.status().open_alerts) == [alert.alert_id]


def test_an_episode_that_began_live_is_not_raised_again_from_backfill():
    rig = Rig("diver").run(10, heart(195)).silence(100).run(15, heart(70))
    rig.command("acknowledge", condition="tachycardia")
    backfill(rig, 11, [195] * 30)

    assert rig.raised() == ["tachycardia"]


def test_an_emergency_from_an_earlier_watch_is_history():
    rig = surfaced()
    earlier = rig.watch
    rig.new_watch()
    rig.run(3, heart(70))
    rig.watch = earlier
    rig.second = 400
    backfill(rig, 100, [195] * 30)

    assert [(a.condition, a.sounding) for a in rig.changes()] == [("tachycardia", False)]
    assert not rig.status().open_alerts


def test_an_imported_recording_never_sounds():
    rig = Rig()
    rig.watch.imported = True
    backfill(rig, 1, [195] * 30 + [70] * 30)

    assert [(a.state, a.sounding) for a in rig.changes()] == [("raised", False), ("cleared", False)]


def test_a_report_without_an_alert_changes_nothing():
    rig = Rig().run(3, heart(70))
    rig.command("report")

    assert rig.run(3, heart(70)).changes() == []
