import json

import pytest
from buddyline.services.console.fleet import Fleet

from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.risk_pb2 import Alert, Status

NOW_US = 1_700_000_000_000_000


def status(
    level="normal", presence="live", *, alert=None, sounding=True, active=True, data_age_s=1
):
    message = Status(level=level, presence=presence, score=5, updated_us=NOW_US)
    message.data_us = NOW_US - data_age_s * 1_000_000
    message.vitals.heart_rate_bpm = 70
    message.header.watch.id = "w1"
    message.header.watch.start_us = 1
    if alert:
        message.open_alerts["a"].priority = alert
        message.open_alerts["a"].sounding = sounding
        message.open_alerts["a"].active = active
    return message.SerializeToString()


def tiles(fleet, later_s=0, after=None):
    update = json.loads(fleet.update(NOW_US + later_s * 1_000_000, body_data=True, after=after))
    return {tile["id"]: tile for tile in update["tiles"]}


def test_the_worst_rank_first_and_unknown_comes_before_normal():
    fleet = Fleet()
    worst_first = {
        "calling": status("critical", alert="high"),
        "over": status(alert="high", active=False),
        "answered": status("critical", alert="high", sounding=False),
        "fall": status("high", alert="medium"),
        "silent": status("unknown", "silent"),
        "elevated": status("elevated"),
        "fine": status(),
        "home": status(presence="ended"),
    }
    for name in sorted(worst_first):
        fleet.hear(name, worst_first[name])

    ranks = [tiles(fleet)[name]["rank"] for name in worst_first]

    assert ranks == sorted(set(ranks))


def test_an_arrest_comes_before_the_alerts_of_a_dive_that_is_over():
    message = Status.FromString(status("critical"))
    for order, name in enumerate(["too_deep", "fast_ascent", "asystole"]):
        alert = Alert(condition=name, priority="high", sounding=True, raised_us=order)
        alert.active = name == "asystole"
        message.open_alerts[name].CopyFrom(alert)
    fleet = Fleet()
    fleet.hear("anna", message.SerializeToString())

    assert tiles(fleet)["anna"]["alerts"][0]["condition"] == "asystole"


@pytest.mark.parametrize(("data_age_s", "later_s"), [(1, 13), (11, 0)])
def test_old_news_is_never_normal_and_is_pushed_without_any_message(data_age_s, later_s):
    fleet = Fleet()
    fleet.hear("anna", status())
    assert tiles(fleet)["anna"]["level"] == "normal"
    version = fleet.version
    if not later_s:
        fleet.hear("anna", status(data_age_s=data_age_s))

    tile = tiles(fleet, later_s, after=version)["anna"]

    assert (tile["stale"], tile["level"], tile.get("score")) == (True, "unknown", None)


def test_an_emergency_stays_one_when_its_news_grows_old():
    fleet = Fleet()
    fleet.hear("anna", status("critical", alert="high"))

    tile = tiles(fleet, 600)["anna"]

    assert (tile["stale"], tile["level"], tile["rank"]) == (True, "critical", 0)


def test_a_new_watch_shows_nothing_of_the_last_but_its_open_alerts():
    fleet = Fleet()
    fleet.hear("anna", status(alert="low"))

    fleet.enrol(WearerRecord("anna", watches=[WatchRecord("w2", NOW_US)]))

    tile = tiles(fleet)["anna"]
    assert (tile["presence"], tile["level"], len(tile["alerts"])) == ("waiting", "unknown", 1)
    assert "heart_rate_bpm" not in tile["vitals"]


def test_only_changes_are_pushed_and_a_bad_message_keeps_the_last_good_one():
    fleet = Fleet()
    for name in ("anna", "ben"):
        fleet.hear(name, status("high"))
    tiles(fleet)
    version = fleet.version

    fleet.hear("ben", b"\xff")

    assert {n: tile["level"] for n, tile in tiles(fleet, after=version).items()} == {"ben": "high"}


def test_an_erased_wearer_leaves_every_display_and_stays_away():
    fleet = Fleet()
    fleet.hear("anna", status())
    tiles(fleet)
    version = fleet.version

    fleet.enrol(WearerRecord("anna", erased=True))
    fleet.hear("anna", status())

    update = json.loads(fleet.update(NOW_US, body_data=True, after=version))
    assert (update["complete"], update["tiles"]) == (True, [])
    assert fleet.detail("anna", NOW_US) is None


def test_an_acknowledgements_note_outlives_a_reminder_and_is_kept_from_viewers():
    fleet = Fleet()
    message = Status.FromString(status(alert="medium"))
    alert = message.open_alerts["a"]
    alert.alert_id = "a"
    alert.kind = "technical"
    alert.state = "reminded"
    alert.acknowledged_by = "ada"
    message.acts.add(action="acknowledge", alert_id="a", by="ada", note="Has a fever")
    message.acts.add(action="acknowledge", alert_id="b", by="ada", note="Another alert")
    fleet.hear("anna", message.SerializeToString())

    assert tiles(fleet)["anna"]["alerts"][0]["note"] == "Has a fever"
    assert "fever" not in fleet.update(NOW_US, body_data=False)


def test_a_retired_wearer_leaves_open_pages_once_nothing_of_theirs_is_open():
    fleet = Fleet()
    status = Status(presence="ended")
    status.open_alerts["a"].condition = "sos"
    fleet.hear("anna", status.SerializeToString())
    fleet.enrol(WearerRecord("anna", retired=True))
    assert "sos" in fleet.update(NOW_US, body_data=True)
    version = fleet.version

    fleet.hear("anna", Status(presence="ended").SerializeToString())

    update = json.loads(fleet.update(NOW_US, body_data=True, after=version))
    assert (update["complete"], update["tiles"]) == (True, [])


@pytest.mark.parametrize(("by", "note"), [("ada", "On my way"), ("bo", "ada: On my way")])
def test_a_note_stays_when_somebody_is_with_the_person(by, note):
    fleet = Fleet()
    message = Status.FromString(status(alert="high", sounding=False))
    alert = message.open_alerts["a"]
    alert.alert_id = "a"
    alert.state = "acknowledged"
    alert.acknowledged_by = by
    message.acts.add(action="acknowledge", alert_id="a", by="ada", note="On my way")
    message.acts.add(action="acknowledge", alert_id="a", by=by)
    fleet.hear("anna", message.SerializeToString())

    assert tiles(fleet)["anna"]["alerts"][0]["note"] == note


@pytest.mark.parametrize("body_data", [True, False])
@pytest.mark.parametrize(("condition", "is_over"), [("sos", False), ("asystole", True)])
def test_an_unanswered_sos_is_not_over(condition, is_over, body_data):
    fleet = Fleet()
    message = Status.FromString(status(alert="high", active=False))
    message.open_alerts["a"].condition = condition
    fleet.hear("anna", message.SerializeToString())

    (tile,) = json.loads(fleet.update(NOW_US, body_data=body_data))["tiles"]

    assert tile["alerts"][0]["is_over"] == is_over
