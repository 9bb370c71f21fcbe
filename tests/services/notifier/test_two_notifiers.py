"""Two notifiers' couriers for one contact, which share a real Redis."""

import socket
import threading
import time
from contextlib import ExitStack, closing
from queue import Empty
from types import SimpleNamespace

import pytest
from buddyline.services.notifier import claims
from buddyline.services.notifier.courier import Courier, Notice, Result
from buddyline.services.notifier.watchdog import Watchdog
from buddyline.services.notifier.webhooks import WebhookChannel
from rigs.bare_redis import empty_stack
from rigs.live_stack import wait_for
from rigs.webhook_receiver import SECRET, Receiver

from buddyline.settings import Settings
from buddyline.v1.risk_pb2 import Status


@pytest.fixture
def settings(redis_url, tmp_path):
    return empty_stack(redis_url, tmp_path)


@pytest.fixture
def mate():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def courier(settings, mate):
    with ExitStack() as stack:

        def start(url=mate.url, settings=settings):
            shared = claims.Claims(settings, "mate")
            made = Courier("mate", WebhookChannel(url, SECRET), claims=shared)
            return stack.enter_context(closing(made))

        yield start


def change(alert_id, number=1):
    return Notice(f"{alert_id}-{number}", alert_id, {}, number=number)


def all_pages(mate, at_least):
    ids = [mate.next()[0] for _ in range(at_least)]
    with pytest.raises(Empty):
        mate.next(timeout_s=1)
    return sorted(ids)


def test_what_both_hear_is_sent_once(courier, mate):
    both = (courier(), courier())
    notices = [change(f"a{n}") for n in range(10)]
    for notice in notices:
        for each in both:
            each.send(notice)

    assert all_pages(mate, 10) == [notice.id for notice in notices]


def test_a_storm_that_both_hear_is_one_summary(settings, monkeypatch):
    monkeypatch.setattr("buddyline.services.notifier.courier.GATHER_S", 0.2)
    sent = []
    phone = SimpleNamespace(
        sums_up=True, send=lambda notices: sent.append(len(notices)) or Result()
    )
    one, other = (Courier("mate", phone, claims=claims.Claims(settings, "mate")) for _ in range(2))
    with closing(one), closing(other):
        with one._changed, other._changed:  # Neither begins before both have the whole storm.
            for number in range(100):
                for each in (one, other):
                    each.send(Notice(f"{number}-1", str(number), None, may_wait=True))
        wait_for(lambda: sum(sent) >= 100, "the summary")

    assert sent == [100]


def test_a_notifier_that_is_behind_does_not_sound_what_has_been_answered(courier, mate):
    courier().send(change("a", 2))
    assert mate.next()[0] == "a-2"

    courier().send(change("a", 1))

    assert all_pages(mate, 0) == []


def test_what_one_died_sending_the_other_sends_within_15_s(courier, mate, settings, monkeypatch):
    assert 2 * claims.RENEW_EVERY_S < claims.CLAIM_MS / 1000 < 10
    monkeypatch.setattr(claims, "CLAIM_MS", 1000)
    claimed_at = time.monotonic()
    assert claims.Claims(settings, "mate").claim("a", 1) == "mine"

    courier().send(change("a"))

    assert mate.next()[0] == "a-1"
    assert time.monotonic() - claimed_at >= 0.99


def test_a_claim_lasts_for_as_long_as_a_slow_channel_takes(settings, monkeypatch):
    monkeypatch.setattr(claims, "CLAIM_MS", 1500)
    monkeypatch.setattr("buddyline.services.notifier.courier.RENEW_EVERY_S", 0.1)
    began = threading.Event()
    done = threading.Event()

    def send(_):
        began.set()
        done.wait(60)
        return Result()

    slow = SimpleNamespace(sums_up=False, send=send)
    with closing(Courier("mate", slow, claims=claims.Claims(settings, "mate"))) as first:
        first.send(change("a"))
        began.wait(60)
        time.sleep(1.6)
        assert claims.Claims(settings, "mate").claim("a", 1) == "taken"
        done.set()


def test_what_one_cannot_get_through_the_other_sends(courier, mate):
    with Receiver(answers=[503] * 100) as cut_off:
        courier(cut_off.url).send(change("a"))
        cut_off.next()
        courier().send(change("a"))

        assert mate.next()[0] == "a-1"


def test_with_a_redis_that_hangs_both_send(courier, mate, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        settings = Settings(home=tmp_path, redis_url=f"redis://127.0.0.1:{mute.getsockname()[1]}")
        for _ in range(2):
            courier(settings=settings).send(change("a"))

        assert all_pages(mate, 2) == ["a-1", "a-1"]


def test_both_give_one_outage_the_same_id():
    ids = set()
    for started_us, checked_us in ((0, 25_100_000), (3_000_000, 25_300_000)):
        watchdog = Watchdog(started_us)
        watchdog.hear(0, "ann", Status(presence="live", updated_us=10**7), 10**7 + started_us)
        ids.add(watchdog.check(checked_us).id)

    assert len(ids) == 1
