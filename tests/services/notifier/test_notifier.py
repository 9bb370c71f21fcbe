import os
import socket
import subprocess
import sys

import pytest
from buddyline.services.notifier.contacts import Endpoint, load_contacts
from buddyline.services.notifier.dispatch import Dispatcher
from buddyline.services.notifier.watchdog import Watchdog
from buddyline.services.notifier.webhooks import Courier, Notice
from rigs.webhook_receiver import SECRET, Receiver

from buddyline.errors import BuddylineError
from buddyline.v1.risk_pb2 import Alert, Status

S = 1_000_000
CONTACTS = f"""
version = 1
[contacts]
mate = {{ url = "https://example.org/mate", secret = "{SECRET}" }}
master = {{ url = "https://example.org/master", secret = "{SECRET}", least_priority = "high" }}
office = {{ url = "https://example.org/office", secret = "{SECRET}" }}
[teams]
deck = ["mate", "master", "office"]
default = ["office"]
"""


@pytest.fixture
def tell(tmp_path):
    """Shows a dispatcher one change, and returns who hears of it."""
    (tmp_path / "contacts.toml").write_text(CONTACTS)
    told = []
    dispatcher = Dispatcher(load_contacts(tmp_path / "contacts.toml"), lambda n, _: told.append(n))

    def tell(number, **fields):
        told.clear()
        fields = {"team": "deck", "priority": "high", "sounding": True} | fields
        dispatcher.see("ann", Alert(id=f"a-{number}", alert_id="a", **fields))
        return list(told)

    return tell


def test_each_escalation_calls_one_more_contact_and_all_of_them_hear_the_answer(tell):
    assert tell(1) == ["mate"]
    assert tell(2, escalation=1) == ["mate", "master"]
    assert tell(3, escalation=1, sounding=False) == ["mate", "master"]
    assert tell(4, escalation=9) == ["mate", "master", "office"]


def test_a_repeated_or_stale_change_calls_nobody(tell):
    assert [tell(2), tell(2), tell(1)] == [["mate"], [], []]


@pytest.mark.parametrize(
    ("fields", "called"),
    [
        ({"sounding": False}, []),
        ({"priority": "low", "escalation": 1}, ["mate", "office"]),
        ({"team": "galley"}, ["office"]),
        ({"team": "", "kind": "platform"}, ["mate", "office"]),
    ],
)
def test_who_is_called_follows_team_and_priority(tell, fields, called):
    assert tell(1, **fields) == called


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('default = ["office"]', "", "teams.default"),
        ('["office"]', '["ofice"]', "'ofice', who is not a contact"),
        ("https://example.org/mate", "example.org", "url must be"),
        (SECRET, "hunter2", "secret"),
        ("least_priority", "priority", "unknown field `priority`"),
        ("[teams]", "[teams", "line"),
    ],
)
def test_faulty_contacts_are_refused_with_the_cause_but_no_secret(tmp_path, old, new, cause):
    (tmp_path / "contacts.toml").write_text(CONTACTS.replace(old, new))

    with pytest.raises(BuddylineError, match=cause) as refusal:
        load_contacts(tmp_path / "contacts.toml")
    assert "hunter2" not in str(refusal.value) and SECRET not in str(refusal.value)


def test_a_webhook_is_signed_and_tried_with_the_same_id_until_it_is_taken():
    with Receiver(answers=[500, 302, None]) as receiver:
        courier = Courier("mate", Endpoint(receiver.url, SECRET), first_wait_s=0.01)
        courier.send(Notice("a-1", "a", {"text": "Mann über Bord"}))
        received = [receiver.next() for _ in range(4)]
        courier.send(Notice("b-1", "b", {}))
        following = receiver.next()
        courier.close()

    assert received == [("a-1", {"text": "Mann über Bord"})] * 4
    assert following == ("b-1", {})


def test_a_notice_that_keeps_failing_holds_up_no_other_and_yields_to_its_successor():
    with Receiver(answers=[400]) as receiver:
        courier = Courier("mate", Endpoint(receiver.url, SECRET), first_wait_s=30)
        ids = []
        for notice in (Notice("a-1", "a", {}), Notice("b-1", "b", {}), Notice("a-2", "a", {})):
            courier.send(notice)
            ids.append(receiver.next()[0])
        courier.close()

    assert ids == ["a-1", "b-1", "a-2"]


def hear(watchdog, second, partition=0, wearer_id="_platform", behind_s=0, presence="live"):
    status = Status(presence=presence, updated_us=(second - behind_s) * S)
    watchdog.hear(partition, wearer_id, status, second * S)
    return watchdog.check(second * S)


def test_monitoring_down_is_raised_after_15_s_of_silence_escalates_and_clears():
    watchdog = Watchdog(0)
    hear(watchdog, 1)
    changes = {second: watchdog.check(second * S) for second in range(2, 100)}
    changes[100] = hear(watchdog, 100)

    assert {second: change.state for second, change in changes.items() if change} == {
        16: "raised",
        76: "escalated",
        100: "cleared",
    }


def test_a_risk_service_that_never_starts_is_noticed():
    watchdog = Watchdog(1000 * S)
    assert hear(watchdog, 1059, behind_s=500) is None
    assert watchdog.check(1060 * S).condition == "monitoring_down"


@pytest.mark.parametrize(("presence", "is_down"), [("live", True), ("ended", False)])
def test_one_silent_partition_is_enough_if_somebody_in_it_is_on_watch(presence, is_down):
    watchdog = Watchdog(0)
    hear(watchdog, 1, partition=3, wearer_id="ann", presence=presence)

    assert (hear(watchdog, 20) is not None) == is_down


def test_statuses_that_come_but_are_far_behind_do_not_count():
    assert hear(Watchdog(0), 100, behind_s=20).state == "raised"


def test_without_kafka_monitoring_down_and_the_heartbeat_still_go_out(tmp_path):
    impatient = (
        "from buddyline.services.notifier import main, watchdog;"
        "from buddyline.settings import load_settings;"
        "watchdog.START_GRACE_US, watchdog.SILENCE_US = 0, 1;"
        "main.main(load_settings())"
    )
    with Receiver() as mate, Receiver() as switch, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        (tmp_path / "contacts.toml").write_text(
            f"""version = 1
            contacts.mate = {{ url = "{mate.url}", secret = "{SECRET}" }}
            heartbeat = {{ url = "{switch.url}", secret = "{SECRET}" }}
            teams.default = ["mate"]"""
        )
        variables = {
            "BUDDYLINE_HOME": str(tmp_path),
            "BUDDYLINE_CONTACTS": str(tmp_path / "contacts.toml"),
            "BUDDYLINE_KAFKA": f"127.0.0.1:{deaf.getsockname()[1]}",
        }
        with subprocess.Popen([sys.executable, "-c", impatient], env=os.environ | variables) as run:
            try:
                (_, alert), (_, beat) = mate.next(), switch.next()
            finally:
                run.kill()

    assert (alert["type"], alert["data"]["condition"]) == ("alert.raised", "monitoring_down")
    assert (beat["type"], beat["data"]) == ("heartbeat", {"monitoring_down": True})
