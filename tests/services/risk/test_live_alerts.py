import json
import threading
import time
from contextlib import contextmanager

import pytest
from rigs.webhook_receiver import Receiver

from buddyline.client.operator import Operator
from buddyline.client.publish import Publisher
from buddyline.client.replay import enrol_with_device
from buddyline.simulator import SimulatedWearer
from buddyline.wall_clock import now_us


@contextmanager
def strap(stack, wearer_id):
    """Sends in real time, until the event that it gives is set."""
    token = enrol_with_device(stack.registry, wearer_id, wearer_id)
    stop = threading.Event()

    def send():
        with Publisher(token, stack.settings) as publisher:
            for frame in SimulatedWearer().frames(now_us()):
                early_s = (frame.device_time_us + frame.duration_us) / 1e6 - time.time()
                if stop.wait(early_s):
                    return
                publisher.send(frame)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield stop
    finally:
        stop.set()
        thread.join()
        with Operator("test", stack.settings) as operator:
            operator.end_watch(wearer_id)


def status_when(stack, wearer_id, accepts):
    return stack.messages_until("status", wearer_id, accepts)[-1]


def alerted(stack, wearer_id, condition):
    """The first status with that alert, and the alert."""

    def find(status):
        return next((a for a in status.open_alerts.values() if a.condition == condition), None)

    status = status_when(stack, wearer_id, find)
    return status, find(status)


def test_a_stopped_device_and_a_stopped_cardiac_service_are_unknown_and_alerted_in_15_s(
    stack, tmp_path
):
    ann = stack.new_id("ann")
    bob = stack.new_id("bob")
    with strap(stack, ann) as stop_anns_strap, strap(stack, bob):
        for wearer_id in (ann, bob):
            status_when(stack, wearer_id, lambda status: status.level == "normal")
        stop_anns_strap.set()
        with stack.frozen("cardiac"):
            stopped_us = now_us()
            found = [alerted(stack, ann, "device_silent"), alerted(stack, bob, "service_silent")]

        for status, alert in found:
            assert (status.level, alert.kind, alert.sounding) == ("unknown", "technical", True)
            assert status.updated_us - stopped_us <= 15_000_000
        rows = stack.rows_until("risk", bob, lambda row: row.get("reason") == "service_silent")
        assert rows[-1]["level"] == "unknown"

        alert_id = found[0][1].alert_id
        report = tmp_path / "incident.html"
        stack.run(
            "alerts", "acknowledge", alert_id, "--note", "Called her.", "--outcome", "equipment"
        )
        stack.run("report", "incident", alert_id, "--out", report)
        assert "Called her." in report.read_text() and "Outcome: equipment" in report.read_text()
        stack.run("alerts", "shelve", ann, "device_silent", "--note", "Flat battery.")
        listed = json.loads(stack.run("alerts", "--wearer", ann, "--json").stdout)
        assert listed["acknowledged_by"] and listed["shelved_until_us"] and not listed["sounding"]
        status_when(stack, bob, lambda s: s.updated_us > stopped_us + 10e6 and s.level == "normal")


@pytest.mark.parametrize(
    ("contacts", "words"), [(None, "It calls nobody"), ("[broken", "Whom it calls is not known")]
)
def test_a_test_alert_says_when_it_may_call_nobody(stack, tmp_path, monkeypatch, contacts, words):
    if contacts:
        (tmp_path / "contacts.toml").write_text(contacts)
        monkeypatch.setenv("BUDDYLINE_CONTACTS", str(tmp_path / "contacts.toml"))
    said = stack.run("alerts", "test").stdout
    stack.run("alerts", "acknowledge", "_platform", "test")

    assert words in said


def test_a_test_alert_reaches_a_contact_and_so_does_its_answer(stack, tmp_path):
    with (
        Receiver() as receiver,
        stack.spawn("run", "notifier", contacts=receiver.contacts(tmp_path)),
    ):
        stack.run("alerts", "test")
        _, raised = receiver.next(lambda body: body["data"]["condition"] == "test")
        stack.run("alerts", "acknowledge", raised["data"]["alert_id"])
        _, cleared = receiver.next(
            lambda body: (body["data"]["condition"], body["type"]) == ("test", "alert.cleared")
        )

    assert raised["data"]["sounding"] and cleared["data"]["acknowledged_by"]
