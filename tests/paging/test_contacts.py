from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.webhook_receiver import SECRET

from buddyline.errors import BuddylineError
from buddyline.paging.contacts import Contact, load_contacts
from buddyline.paging.hours import is_on_duty
from buddyline.paging.links import GOOD_FOR_S, Link, make_token, read_token
from buddyline.paging.store import Stored

FILE = f"""
version = 1
[contacts]
mate = {{ url = "https://example.org/mate", secret = "{SECRET}", least_priority = "high" }}
office = {{ notify = "json://me:hunter2@example.org", hours = ["Mon-Fri 08:00-16:00"] }}
[teams]
deck = ["mate", "office"]
default = ["office"]
"""
LINK = Link("0123456789ab", 1000, needs_help_only=True, is_stored=False, contact="Styrmann Ø")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('default = ["office"]', "", "teams.default"),
        ('["office"]', '["ofice"]', "'ofice', who is not a contact"),
        ("https://example.org/mate", "example.org", "contacts.mate: url must be"),
        (SECRET, "hunter2", "secret"),
        ("least_priority", "priority", "unknown field `priority`"),
        ("[teams]", "[teams", "line"),
        ("json://", "jason://", "contacts.office: notify URL 1"),
        ('notify = "json://me:hunter2@example.org",', "", "needs a notify URL"),
        ("16:00", "25:00", "write hours like"),
    ],
)
def test_faulty_contacts_are_refused_with_the_cause_but_no_secret(tmp_path, old, new, cause):
    (tmp_path / "contacts.toml").write_text(FILE.replace(old, new))

    with pytest.raises(BuddylineError, match=cause) as refusal:
        load_contacts(tmp_path / "contacts.toml")
    assert "hunter2" not in str(refusal.value) and SECRET not in str(refusal.value)


def test_the_console_adds_to_the_file_and_takes_nobody_out_of_it(tmp_path):
    (tmp_path / "contacts.toml").write_text(FILE)
    own = {"cook": Contact(notify="json://a"), "mate": Contact(notify="json://b")}
    stored = Stored(contacts=own, teams={"Deck": ["cook", "left", "office"], "galley": []})

    both = stored.with_file(load_contacts(tmp_path / "contacts.toml"))

    assert both.teams == {"deck": ["cook", "office", "mate"], "default": ["office"]}
    assert both.contacts["mate"].secret == SECRET


@pytest.mark.parametrize(
    ("shift", "on", "off"),
    [
        ("Mon-Fri 08:00-16:00", ["Mon 08:00", "Fri 15:59"], ["Mon 16:00", "Sat 12:00"]),
        ("22:00 \N{EN DASH} 6:00", ["Mon 03:00", "Wed 22:00"], ["Tue 06:00", "Tue 21:59"]),
        ("Sun 20:00-04:00", ["Sun 23:00", "Mon 03:59"], ["Sun 03:00", "Mon 20:00"]),
        ("fri-mon, wed", ["Sun 00:00", "Mon 23:59", "Wed 12:00"], ["Tue 00:00", "Thu 12:00"]),
        ("Tue 00:00-24:00", ["Tue 00:00", "Tue 23:59"], ["Wed 00:00"]),
    ],
)
def test_hours_on_duty(shift, on, off):
    def at(text):
        day = 7 + ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].index(text[:3])
        return datetime(2030, 1, day, int(text[4:6]), int(text[7:]), tzinfo=UTC)

    assert [text for text in on + off if is_on_duty([shift], at(text))] == on


def test_a_link_is_good_only_whole_with_its_key_and_in_time():
    token = make_token(LINK, "key")
    altered = [token[:n] + "ab"[token[n] == "a"] + token[n + 1 :] for n in range(len(token))]
    cut = [token[:n] for n in range(len(token))]

    assert read_token(token, "key", 1000 + GOOD_FOR_S - 1) == LINK
    assert not read_token(token, "key", 1000 + GOOD_FOR_S)
    assert not read_token(token, "other", 1000) and not read_token(token, "", 1000)
    assert not any(read_token(bad, "key", 1000) for bad in altered + cut)


@given(st.text("az27=AZ/ \0ßİ😀"))
def test_any_other_text_is_no_link(text):
    assert read_token(text, "key", 0) is None
