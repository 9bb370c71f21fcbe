"""A notifier without Kafka, which pages real mail and web servers from a real Redis."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import msgspec
import pytest
from buddyline.services.notifier import people
from buddyline.services.notifier.directory import ContactDirectory
from buddyline.services.notifier.switchboard import Switchboard
from rigs.bare_redis import empty_stack
from rigs.live_stack import wait_for
from rigs.mail_server import Mailbox
from rigs.webhook_receiver import SECRET, Receiver

from buddyline.paging.contacts import Contact
from buddyline.paging.links import read_token
from buddyline.paging.services import open_service
from buddyline.paging.store import PagingStore, Stored
from buddyline.store.connections import connect_redis
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alert

NAME = "Åse O'Neil <b>*x*</b>"
ALERT_ID = "0123456789ab"
ASYSTOLE = {
    "alert_id": ALERT_ID,
    "condition": "asystole",
    "kind": "physiological",
    "priority": "high",
    "summary": "No heartbeat.",
    "action": "Start resuscitation.",
    "team": "Deck",
    "input": "cardiac.no_beat_s",
    "value": 4,
    "active": True,
    "sounding": True,
    "raised_us": 1_700_000_000_000_000,
}


class Site:
    def __init__(self, settings):
        self.settings = settings
        self.store = PagingStore(settings)
        self.calls = []
        self.directory = ContactDirectory(settings)
        self._changes = 0
        self.board = Switchboard(settings, self.directory, lambda m: self.calls.extend(m.results))

    def call(self, **contacts):
        def edit(stored):
            stored.contacts = contacts
            stored.teams = {"default": list(contacts)}

        self.store.change(edit)
        self.directory.refresh()
        self.board.work()

    def change(self, state, **fields):
        self._changes += 1
        alert = Alert(id=f"{ALERT_ID}-{self._changes}", state=state, **ASYSTOLE | fields)
        self.board.dispatcher.see(Header(wearer_id="ase"), alert, self.board.local_time())

    def recorded(self, count):
        wait_for(lambda: self.board.work() or len(self.calls) >= count, "the calls' record")
        return [(c.contact, c.channel, c.purpose, c.delivered, c.cause) for c in self.calls]


@pytest.fixture
def site(redis_url, tmp_path):
    own = {"time_zone": "Europe/Oslo", "public_url": "https://ship.example.org"}
    site = Site(empty_stack(redis_url, tmp_path).model_copy(update=own))
    Registry(site.settings).add_wearer(WearerRecord("ase", NAME, team="Deck"))
    with closing(site.board):
        yield site


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield stack.enter_context


def test_a_mail_says_who_what_and_where_to_answer_and_then_the_rest(site, serve):
    inbox = serve(Mailbox())
    site.call(mate=Contact(notify=inbox.url()))

    site.change("raised")
    page = inbox.next()
    site.change("acknowledged", sounding=False, by="sam", acknowledged_by="sam", note="On\nit")
    taken = inbox.next()
    site.change("cleared", sounding=False, active=False)
    over = inbox.next()

    assert page.subject == f"{NAME}: No heartbeat."
    details = "Deck, 14 Nov 23:13 CET, asystole."
    assert page.lines == [page.subject, page.link, f"{details} Start resuscitation."]
    site_url, _, token = page.link.partition("/a/")
    link = read_token(token, site.store.load().link_key, time.time())
    assert (site_url, link.alert_id, link.contact) == ("https://ship.example.org", ALERT_ID, "mate")
    assert (page.message["X-Priority"], taken.message["X-Priority"]) == ("1", None)
    assert page.message.get_content_type() == "text/plain"
    assert (taken.subject, taken.lines[-1]) == (f"{NAME}: sam has taken the alert.", "Note: On it")
    assert over.lines == [f"{NAME}: All clear. It was: No heartbeat.", details]
    assert site.recorded(3) == [
        ("mate", "E-Mail", purpose, True, "") for purpose in ("page", "taken", "all_clear")
    ]


def test_the_end_of_a_watch_is_no_all_clear(site, serve):
    inbox = serve(Mailbox())
    site.call(mate=Contact(notify=inbox.url()))
    site.change("raised")
    inbox.next()

    site.change("ended", active=False, note="The watch has ended.")

    mail = inbox.next()
    assert mail.subject == f"{NAME}: The watch has ended. It was: No heartbeat."
    assert mail.link and "This is no all-clear. Check on the person" in mail.lines[-1]


def test_a_limited_contact_learns_no_condition_on_any_channel(site, serve):
    phone = serve(Receiver(is_signed=False))
    hook = serve(Receiver())
    notify = phone.url.replace("http", "json")
    site.call(gate=Contact(hook.url, SECRET, notify, needs_help_only=True))

    site.change("raised")
    (_, page) = phone.next()
    (_, raised) = hook.next()
    site.change("acknowledged", sounding=False, by="sam", note="It is asystole.")
    told = json.dumps([page, raised, phone.next(), hook.next()])

    assert (page["title"], page["type"]) == (f"{NAME}: Needs help.", "failure")
    assert [raised["data"][key] for key in ("name", "team", "condition")] == [
        NAME,
        "Deck",
        "needs_help",
    ]
    assert not [word for word in ("asystole", "beat", "resuscitation", '"value"') if word in told]


def test_a_page_that_fails_goes_on_at_once_and_no_secret_is_told(site, serve, monkeypatch, capsys):
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler()])
    monkeypatch.setattr(logging.getLogger("urllib3"), "level", logging.DEBUG)
    refusing = serve(Receiver([401] * 99, is_signed=False))
    gone = serve(Receiver([410] * 99))
    full = serve(Mailbox(answer="552 Full"))
    inbox = serve(Mailbox())
    site.call(
        mate=Contact(notify=refusing.url.replace("http://", "json://me:hunter2@") + "hunter2"),
        pager=Contact(gone.url, SECRET),
        cook=Contact(notify=full.url()),
        master=Contact(notify=inbox.url()),
    )

    site.change("raised")

    assert site.recorded(4) == [
        ("mate", "JSON", "page", False, "status 401"),
        ("pager", "webhook", "page", False, "status 410, the endpoint says that it is gone"),
        ("cook", "E-Mail", "page", False, "status 552"),
        ("master", "E-Mail", "page", True, ""),
    ]
    assert [gone.next()[0], gone.next()[0]] == [f"{ALERT_ID}-1"] * 2
    site.directory.refresh()
    assert sorted(bool(last.cause) for last in site.store.outcomes().values()) == [0, 1, 1, 1]
    assert "hunter2" not in "".join(capsys.readouterr())


def test_a_contact_who_is_mended_during_an_alert_is_paged_for_it(site, serve):
    deaf = serve(socket.socket())
    inbox = serve(Mailbox())
    deaf.bind(("127.0.0.1", 0))
    site.call(mate=Contact(notify=f"json://127.0.0.1:{deaf.getsockname()[1]}"))
    site.change("raised")
    assert site.recorded(1) == [("mate", "JSON", "page", False, "no connection")]

    site.call(mate=Contact(notify=inbox.url()))

    assert site.recorded(2)[1] == ("mate", "E-Mail", "page", True, "")


def test_nothing_more_is_told_or_recorded_of_an_erased_wearer(site, serve):
    hook = serve(Receiver())
    site.call(mate=Contact(hook.url, SECRET))
    Registry(site.settings).put(WearerRecord("ase", erased=True))
    site.call(mate=Contact(hook.url, SECRET))

    site.change("raised")
    other = Alert(id="b-1", **ASYSTOLE | {"alert_id": "b"})
    site.board.dispatcher.see(Header(wearer_id="bob"), other, site.board.local_time())

    assert hook.next()[0] == "b-1"
    assert not site.directory.names["ase"]


def test_contacts_that_redis_has_lost_are_put_back_with_their_link_key(site):
    site.call(mate=Contact(notify="json://127.0.0.1"))
    before = site.store.load()
    connect_redis(site.settings).flushdb()
    site.store.reconcile(Stored())  # A notifier that has no copy comes first.

    ContactDirectory(site.settings).refresh()

    assert site.store.load() == before
    assert (site.settings.home / "notifier/contacts.json").stat().st_mode & 0o077 == 0


def test_an_edit_of_the_file_needs_no_restart_and_a_broken_one_loses_nobody(site, serve):
    path = serve(Receiver()).contacts(site.settings.home)
    directory = ContactDirectory(site.settings.model_copy(update={"contacts": path}))

    for text in (path.read_text().replace("mate", "master"), "[broken"):
        path.write_text(text)
        directory.refresh()
        assert directory.contacts.teams == {"default": ["master"]}


@pytest.mark.parametrize(
    ("url", "level", "urgent"),
    [
        ("ntfy://127.0.0.1/crew?mode=private&priority=low", "priority", "max"),
        (f"pover://{'u' * 30}@{'t' * 30}", "priority", 2),
        ("gotify://127.0.0.1/token", "priority", 10),
        ("bark://127.0.0.1/device", "level", "critical"),
    ],
)
def test_an_emergency_has_the_top_level_of_a_service(url, level, urgent):
    assert getattr(open_service(url), level) != urgent
    assert getattr(people.open_urgent(url), level) == urgent


def test_a_short_channel_loses_the_end_and_never_the_link():
    sms = open_service(f"twilio://AC{'a' * 32}:{'b' * 32}@+15550100000/+15550100001")
    lines = ["Ann: No heartbeat.", "https://ship.example.org/a/" + "x" * 50, "Deck. " * 20]

    message = people.compose(sms, lines[0], lines)

    assert (message["title"], message["body"].splitlines()[:2]) == ("", lines[:2])
    assert message["body"].endswith("Deck....") and 150 < len(message["body"]) <= 160
    assert people.compose(sms, "", [*lines[:2], lines[1]])["body"].endswith("x\n...")


@pytest.mark.parametrize(
    "url", ["mmost://127.0.0.1/token", "workflows://127.0.0.1/id/key", "discord://123456/token"]
)
def test_a_name_stays_text_in_a_chat_that_reads_markdown(url):
    chat = open_service(url)
    lines = ["[Ann](x) @channel: A fall.", "https://ship.example.org/a/x"]

    body = people.compose(chat, lines[0], lines)["body"]

    assert "[Ann](x)" not in body and "@channel" not in body and lines[1] in body


def test_without_kafka_or_redis_monitoring_down_and_the_heartbeat_still_go_out(tmp_path):
    impatient = (
        "from buddyline.services.notifier import main, watchdog;"
        "from buddyline.settings import load_settings;"
        "watchdog.START_GRACE_US, watchdog.SILENCE_US = 0, 1;"
        "main.main(load_settings())"
    )
    with Receiver() as mate, Receiver() as switch, Mailbox() as inbox, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        (tmp_path / "contacts.toml").write_text(
            f"""version = 1
            contacts.mate = {{ url = "{mate.url}", secret = "{SECRET}" }}
            heartbeat = {{ url = "{switch.url}", secret = "{SECRET}" }}
            teams.default = ["mate"]"""
        )
        kept = Stored(contacts={"cook": Contact(notify=inbox.url())}, teams={"Galley": ["cook"]})
        (tmp_path / "notifier").mkdir()
        (tmp_path / "notifier/contacts.json").write_bytes(msgspec.json.encode(kept))
        variables = {
            "BUDDYLINE_REDIS_URL": f"redis://127.0.0.1:{deaf.getsockname()[1]}",
            "BUDDYLINE_HOME": str(tmp_path),
            "BUDDYLINE_CONTACTS": str(tmp_path / "contacts.toml"),
            "BUDDYLINE_KAFKA": f"127.0.0.1:{deaf.getsockname()[1]}",
        }
        with subprocess.Popen([sys.executable, "-c", impatient], env=os.environ | variables) as run:
            try:
                (_, alert) = mate.next()
                (_, beat) = switch.next()
                mail = inbox.next()
            finally:
                run.kill()

    assert (alert["type"], alert["data"]["condition"]) == ("alert.raised", "monitoring_down")
    assert (beat["type"], beat["data"]) == ("heartbeat", {"monitoring_down": True})
    assert mail.subject.startswith("Monitoring is down") and not mail.link
