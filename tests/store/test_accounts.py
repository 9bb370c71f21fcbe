import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from rigs.stored_formats import SAMPLES

from buddyline.errors import BuddylineError
from buddyline.store.accounts import LINK_S, SESSION_S, Accounts
from buddyline.store.audit import Audit

PASSWORD = "correct horse"


@pytest.fixture
def accounts(tmp_path):
    made = Accounts(tmp_path)
    made.add("anna", "supervisor", PASSWORD)
    return made


@pytest.fixture
def wait(monkeypatch):
    def wait(seconds):
        later = time.time() + seconds
        monkeypatch.setattr(time, "time", lambda: later)

    return wait


def test_there_is_no_default_account_and_no_empty_password(tmp_path):
    accounts = Accounts(tmp_path)
    assert accounts.all() == []

    accounts.ensure("demo", "administrator")

    assert not any(accounts.verify("demo", guess) for guess in ("", "demo", "None"))
    with pytest.raises(BuddylineError, match="at least 10"):
        accounts.add("ben", "viewer", "")


def test_no_secret_is_stored_as_it_is(accounts, tmp_path):
    secrets = PASSWORD, accounts.start_session("anna"), accounts.sign_in_link("", "anna")[-40:]

    stored = tmp_path / "accounts.sqlite3"

    assert not any(secret.encode() in stored.read_bytes() for secret in secrets)
    assert stored.stat().st_mode & 0o077 == 0


def test_a_link_signs_in_once_within_its_hour_and_is_no_session(accounts, wait):
    first, second = (accounts.sign_in_link("", "anna").rpartition("/")[2] for _ in range(2))

    assert accounts.session(first) is None
    assert [accounts.redeem_link(first), accounts.redeem_link(first)] == ["anna", None]
    wait(LINK_S + 1)
    assert accounts.redeem_link(second) is None


def test_an_idle_session_ends_but_one_in_use_or_on_a_wall_does_not(accounts, wait):
    idle, used, wall = (accounts.start_session("anna") for _ in range(3))
    accounts.keep_session(wall, for_ever=True)

    for _ in range(3):
        wait(SESSION_S * 0.9)
        assert accounts.session(used)

    assert accounts.session(idle) is None
    assert accounts.session(wall)[:2] == ("anna", "supervisor")


def test_a_new_password_or_a_removal_signs_the_user_out(accounts):
    before = accounts.start_session("anna")
    accounts.set_password("anna", "another password")
    after = accounts.start_session("anna")
    assert (accounts.session(before), accounts.verify("anna", PASSWORD)) == (None, False)

    accounts.remove("anna")
    accounts.add("anna", "administrator")

    assert accounts.session(after) is None


def test_several_may_open_a_released_file_at_once(tmp_path):
    folder = shutil.copytree(SAMPLES / "accounts-1/console", tmp_path / "console")

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: Accounts(folder).all(), range(8)))

    assert [[account.name for account in own] for own in found] == [["sam"]] * 8


def test_a_team_is_the_same_however_it_was_typed(accounts):
    _, anna = accounts.change("anna", teams=["Engine room"])

    assert [anna.sees(team) for team in ("engine\xa0Room ", "Engine", "")] == [True, False, False]


def test_a_blank_team_is_refused_rather_than_read_as_no_limit(accounts):
    with pytest.raises(BuddylineError, match="A team needs a name"):
        accounts.change("anna", teams=[" "])


def test_the_audit_log_forgets_a_wearer_but_not_who_acted(tmp_path):
    audit = Audit(tmp_path)
    audit.note("anna", "acknowledge", "zebedee", "zebedee fainted")
    audit.note("anna", "export", "ben")

    audit.forget("zebedee")

    assert [entry[2:5] for entry in audit.newest()] == [
        ("anna", "export", "ben"),
        ("anna", "acknowledge", "(erased)"),
    ]
    assert b"zebedee" not in (tmp_path / "audit.sqlite3").read_bytes()
