import threading
import time
from contextlib import closing
from email.utils import formatdate
from queue import Queue

import pytest
from buddyline.services.notifier import courier
from buddyline.services.notifier.courier import Courier, Notice, Result
from buddyline.services.notifier.pages import Page, sum_up
from buddyline.services.notifier.webhooks import WebhookChannel
from rigs.webhook_receiver import SECRET, Receiver


def courier_to(receiver, **options):
    return closing(Courier("mate", WebhookChannel(receiver.url, SECRET), **options))


def test_a_webhook_is_signed_and_tried_with_the_same_id_until_it_is_taken():
    reports = Queue()
    with (
        Receiver(answers=[500, 500, 302, None]) as receiver,
        courier_to(receiver, report=reports.put, first_wait_s=0.01) as mate,
    ):
        mate.send(Notice("a-1", "a", {"text": "Mann über Bord"}))
        received = [receiver.next() for _ in range(5)]
        causes = [reports.get(timeout=60).cause for _ in range(4)]

    assert received == [("a-1", {"text": "Mann über Bord"})] * 5
    assert causes == ["status 500", "status 302", "no connection", ""]


def test_a_notice_that_keeps_failing_holds_up_no_other_and_yields_to_its_successor():
    with Receiver(answers=[400]) as receiver, courier_to(receiver, first_wait_s=30) as mate:
        ids = []
        for notice in (Notice("a-1", "a", {}), Notice("b-1", "b", {}), Notice("a-2", "a", {})):
            mate.send(notice)
            ids.append(receiver.next()[0])

    assert ids == ["a-1", "b-1", "a-2"]


@pytest.mark.parametrize(
    ("header", "least_s", "most_s"),
    [("120", 120, 120), ("date", 500, 600), ("9" * 30, 3600, 3600), ("soon", 0, 0), ("²", 0, 0)],
)
def test_retry_after_is_read_as_seconds_or_a_date(header, least_s, most_s):
    header = formatdate(time.time() + 600, usegmt=True) if header == "date" else header
    with Receiver([429], retry_after=header) as receiver:
        result = WebhookChannel(receiver.url, SECRET).send([Notice("a-1", "a", {})])

    assert result.cause == "status 429"
    assert least_s <= result.retry_after_s <= most_s


def test_retry_after_holds_all_but_an_emergencys_first_try_and_what_it_holds_has_failed():
    reports = Queue()
    with (
        Receiver([429], retry_after="600") as receiver,
        courier_to(receiver, report=reports.put, first_wait_s=0) as mate,
    ):
        told = []
        for name in "abc":
            mate.send(Notice(name, name, {}, is_urgent=name == "c"))
            told.append(reports.get(timeout=60).cause)

        assert told == ["status 429", "status 429", ""]
        assert [receiver.next()[0], receiver.next()[0]] == ["a", "c"]


class Phone:
    sums_up = True
    most_urgent_at_once = 10

    def __init__(self):
        self.got = Queue()
        self.takes_lesser = threading.Event()

    def send(self, notices):
        self.got.put([notice.id for notice in notices])
        assert notices[0].is_urgent or self.takes_lesser.wait(60)
        return Result()


def lesser(number):
    return Notice(f"low{number}", f"low{number}", None, may_wait=True)


def test_a_storm_becomes_one_summary_and_an_emergency_passes_it(monkeypatch):
    monkeypatch.setattr(courier, "GATHER_S", 0.1)
    phone = Phone()
    with closing(Courier("mate", phone)) as mate:
        mate.send(lesser(0))
        assert phone.got.get(timeout=60) == ["low0"]
        for number in range(1, 50):
            mate.send(lesser(number))
        mate.send(Notice("high", "high", None, is_urgent=True))
        assert phone.got.get(timeout=60) == ["high"]
        phone.takes_lesser.set()
        assert phone.got.get(timeout=60) == [f"low{number}" for number in range(1, 50)]

        mate.send(lesser(50))
        time.sleep(0.3)
        mate.send(Notice("taken", "high", None))
        assert phone.got.get(timeout=60) == ["taken"]


def test_a_summary_counts_all_and_begins_with_what_needs_action():
    pages = [Page("Bo: All clear.", purpose="all_clear")]
    pages += [Page(f"W{n}: Lead off.", f"https://link/{n}") for n in range(14)]

    title, lines = sum_up(pages, "https://console")

    assert title == "14 alerts, 1 over or taken. W0: Lead off."
    assert lines[:3] == [title, "https://link/0", "W1: Lead off."]
    assert lines[-2:] == ["The console has 5 more.", "https://console"]
