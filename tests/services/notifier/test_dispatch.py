from datetime import UTC, datetime, timedelta

import pytest
from buddyline.services.notifier.dispatch import PATIENCE_S, Dispatcher

from buddyline.paging.contacts import Contact, Contacts
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alert

MONDAY_NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)
QUIET = {"sounding": False}
OVER = {"active": False}


class Desk:
    """Each method returns who is told what, but for updates, which no person gets."""

    def __init__(self, **hours):
        everybody = {
            "mate": Contact(notify=["json://a", "json://b"]),
            "master": Contact(notify="json://c", least_priority="high"),
            "office": Contact(notify="json://d"),
            "owner": Contact(notify="json://e"),
        }
        for name, shift in hours.items():
            everybody[name].hours = [shift]
        teams = {"deck": ["mate", "master", "office"], "default": ["owner"]}
        self.contacts = Contacts(1, everybody, teams)
        self.told = []
        self.dispatcher = Dispatcher(self.contacts, self.told.append)
        self._number = 0

    def change(self, state, number=None, **fields):
        self._number = number or self._number + 1
        fields = {"team": "deck", "priority": "high", "sounding": True, "active": True} | fields
        alert = Alert(id=f"a-{self._number}", alert_id="a", state=state, **fields)
        return self._after(self.dispatcher.see, Header(wearer_id="ann"), alert, MONDAY_NOON)

    def hear(self, name, place=0, arrived=False):
        telling = next(telling for telling in self.told if telling.contact == name)
        address = self.contacts.contacts[name].addresses(name)[place]
        self.dispatcher.hear(telling, address, arrived=arrived)
        return self.review()

    def review(self, after_s=0):
        return self._after(self.dispatcher.review, MONDAY_NOON + timedelta(seconds=after_s))

    def _after(self, act, *arguments):
        before = len(self.told)
        act(*arguments)
        return {t.contact: t.purpose for t in self.told[before:] if t.purpose != "update"}


def test_each_escalation_pages_one_more_and_they_learn_who_took_it_and_the_all_clear():
    desk = Desk()

    assert desk.change("raised") == {"mate": "page"}
    assert desk.change("escalated", escalation=1) == {"master": "page"}
    taken = desk.change("acknowledged", by="mate", **QUIET)
    assert taken == {"mate": "withdrawal", "master": "taken"}
    assert desk.change("acknowledged", by="mate", attended_by="mate", **QUIET) == {}
    assert desk.change("cleared", **QUIET, **OVER) == {"mate": "all_clear", "master": "all_clear"}
    assert [t.alert.id for t in desk.told if t.contact == "mate"] == [f"a-{n}" for n in range(1, 6)]


def test_with_nobody_left_to_call_an_unanswered_emergency_pages_again():
    desk = Desk()
    desk.change("raised", team="galley")

    assert desk.change("escalated", team="galley", escalation=1) == {"owner": "page"}
    assert desk.change("escalated", team="galley", escalation=2, priority="medium") == {}


@pytest.mark.parametrize(
    ("attended_by", "told"), [("", {"mate": "page", "master": "page"}), ("mate", {})]
)
def test_a_reminder_pages_unless_somebody_is_with_the_person(attended_by, told):
    desk = Desk()
    desk.change("raised")
    desk.change("acknowledged", by="mate", **QUIET)

    assert desk.change("reminded", escalation=1, attended_by=attended_by) == told


def test_the_all_clear_is_told_once_and_taken_back_if_the_condition_returns():
    desk = Desk()
    desk.change("raised")

    assert desk.change("ended", **OVER) == {"mate": "all_clear"}
    assert desk.change("resumed") == {"mate": "page"}
    assert desk.change("ended", **OVER) == {"mate": "all_clear"}
    assert desk.change("acknowledged", by="sam", **QUIET, **OVER) == {"mate": "taken"}
    assert desk.change("cleared", **QUIET, **OVER) == {}


def test_an_answered_sos_is_never_called_clear():
    desk = Desk()

    assert desk.change("raised", **OVER) == {"mate": "page"}
    assert desk.change("acknowledged", by="sam", **QUIET, **OVER) == {"mate": "taken"}
    assert desk.change("cleared", **QUIET, **OVER) == {}


def test_a_restarted_notifier_gives_the_all_clear_for_what_was_acknowledged():
    desk = Desk()

    assert desk.change("acknowledged", number=2, acknowledged_by="mate", **QUIET) == {}
    assert desk.change("cleared", **QUIET, **OVER) == {"mate": "all_clear"}


def test_a_repeated_or_stale_change_calls_nobody():
    desk = Desk()

    assert [desk.change("worsened", n) for n in (2, 2, 1)] == [{"mate": "page"}, {}, {}]


@pytest.mark.parametrize(
    ("hours", "fields", "called"),
    [
        ({}, QUIET, []),
        ({}, {"priority": "low", "escalation": 1}, ["mate", "office"]),
        ({}, {"team": "Deck"}, ["mate"]),
        ({}, {"team": "galley"}, ["owner"]),
        ({}, {"team": "", "kind": "platform"}, ["mate", "owner"]),
        ({"mate": "Sun"}, {}, ["master"]),
        ({"mate": "Sun", "master": "Sun", "office": "Sun"}, {}, ["owner"]),
        ({"owner": "Sun"}, {"team": "galley"}, ["owner"]),
        ({"owner": "Sun"}, {"team": "galley", "priority": "medium"}, [""]),
    ],
)
def test_who_is_called_follows_team_priority_and_duty(hours, fields, called):
    assert list(Desk(**hours).change("raised", **fields)) == called


def test_the_next_is_called_when_every_channel_has_failed_and_the_default_after_the_last():
    desk = Desk()
    desk.change("raised")

    assert desk.hear("mate", 0) == {}
    assert desk.hear("mate", 1) == {"master": "page"}
    assert desk.hear("master") == {"office": "page"}
    assert desk.hear("office") == {"owner": "page"}


@pytest.mark.parametrize(("arrived", "told"), [(False, {"master": "page"}), (True, {})])
def test_an_emergency_does_not_wait_long_for_a_channel_that_hangs(arrived, told):
    desk = Desk()
    desk.change("raised")
    desk.hear("mate", arrived=arrived)

    assert desk.review(PATIENCE_S + 1) == told


@pytest.mark.parametrize(("listed", "told"), [(["a"], {"master": "page"}), ([], {})])
def test_whoever_comes_on_duty_is_paged_for_what_still_sounds(listed, told):
    desk = Desk(mate="08:00-13:00")
    desk.change("raised")
    desk.hear("mate", arrived=True)
    desk.dispatcher.note_open("ann", listed)

    assert desk.review(3600) == told
