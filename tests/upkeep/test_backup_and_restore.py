import json
import shutil
import zipfile

import pytest
from rigs.bare_redis import empty_stack
from rigs.stored_formats import DEVICE, PASSWORD, WATCH, WEARER, enrol, spool_second

from buddyline.errors import BuddylineError
from buddyline.store.accounts import Accounts
from buddyline.store.anchors import AnchorStore
from buddyline.store.api_keys import ApiKeys
from buddyline.store.audit import Audit
from buddyline.store.connections import connect_redis
from buddyline.store.history import History
from buddyline.store.labels import Labels
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry
from buddyline.upkeep.backup import back_up
from buddyline.upkeep.erasure import erase
from buddyline.upkeep.restore import restore


@pytest.fixture
def used(redis_url, tmp_path):
    """A stack with something in every store, for Ann and for Bob."""
    settings = empty_stack(redis_url, tmp_path / "used")
    enrol(settings)
    Registry(settings).add_wearer(WearerRecord("bob"))
    AnchorStore(connect_redis(settings)).sync(DEVICE, 7, {0: 5})
    Accounts(settings.console_folder).add("sam", "viewer", PASSWORD)
    history = History(settings.history_folder)
    for wearer_id in (WEARER, "bob"):
        spool_second(history, wearer_id, 1)
        history.seal(wearer_id)
        spool_second(history, wearer_id, 2)
        Labels(history, wearer_id, WATCH).add(0, 1, code="rest")
        Audit(settings.console_folder).note("sam", "export", wearer_id, f"of {wearer_id}")
        connect_redis(settings).set(f"buddyline:baseline:{wearer_id}", "{}")
        model = settings.own_models / f"personal.stress.{wearer_id}/1/model.onnx"
        model.parent.mkdir(parents=True)
        model.write_text(wearer_id)
    return settings


@pytest.fixture
def empty(redis_url, tmp_path):
    return empty_stack(redis_url, tmp_path / "empty", database=1)


@pytest.fixture
def backup(used, tmp_path):
    back_up(used, path := tmp_path / "backups/monday.zip")
    return path


def files(settings):
    found = (p for folder in ("history", "models") for p in (settings.home / folder).rglob("*"))
    return {p.relative_to(settings.home): p.read_bytes() for p in found if p.is_file()}


def erase_without_kafka(settings):
    with pytest.raises(BuddylineError, match=r"services were not told.*run this command again"):
        erase(settings, WEARER, 0)


def assert_only_ann_is_gone(settings):
    registry = Registry(settings)
    redis = connect_redis(settings)
    assert [wearer.id for wearer in registry.wearers()] == ["bob"]
    assert registry.find_wearer(WEARER) == WearerRecord(WEARER, erased=True)
    device = registry.find_device(DEVICE)
    assert (device.token_sha256, device.wearer_id) == ("", None)
    assert not redis.keys("buddyline:clock:*")
    assert History(settings.history_folder).wearers() == ["bob"]
    assert [path.name for path in settings.own_models.iterdir()] == ["personal.stress.bob"]
    assert b"of ann" not in (settings.console_folder / "audit.sqlite3").read_bytes()
    assert len(Audit(settings.console_folder).newest(text="of bob")) == 1


def test_an_empty_stack_gets_everything_but_sessions(used, empty, tmp_path):
    session = Accounts(used.console_folder).start_session("sam")
    Accounts(used.console_folder).change("sam", teams=["Deck"])
    key = ApiKeys(used.console_folder).add("roster", "viewer")
    back_up(used, tmp_path / "all.zip")

    restore(empty, tmp_path / "all.zip")

    assert (tmp_path / "all.zip").stat().st_mode & 0o077 == 0
    assert Registry(empty).wearers() == Registry(used).wearers()
    assert Registry(empty).devices() == Registry(used).devices()
    assert sorted(connect_redis(empty).keys()) == sorted(connect_redis(used).keys())
    assert files(used).items() <= files(empty).items()
    assert History(empty.history_folder).open("bob").table("cardiac").num_rows == 2
    assert Accounts(empty.console_folder).verify("sam", PASSWORD)
    assert Accounts(empty.console_folder).session(session) is None
    assert Accounts(empty.console_folder).all()[0].teams == ("Deck",)
    assert ApiKeys(empty.console_folder).account(key)
    assert len(Audit(empty.console_folder).newest(text="export")) == 2


def test_a_restore_undoes_no_later_change(used, backup):
    registry = Registry(used)
    accounts = Accounts(used.console_folder)
    registry.revoke(DEVICE)
    registry.update_wearer("bob", lambda wearer: setattr(wearer, "team", "deck"))
    accounts.add("kim", "administrator")
    accounts.remove("sam")
    model = used.own_models / "personal.stress.bob/1"
    model.rename(model.with_name("1.withdrawn"))

    restore(used, backup)

    assert registry.find_device(DEVICE).token_sha256 == ""
    assert registry.wearer("bob").team == "deck"
    assert [account.name for account in accounts.all()] == ["kim"]
    assert not model.exists()
    assert len(Audit(used.console_folder).newest(text="export")) == 2


def test_old_watches_join_those_recorded_since_the_disk_was_lost(backup, empty):
    history = History(empty.history_folder)
    spool_second(history, "bob", 90_000, watch_id="new")
    history.seal("bob")

    restore(empty, backup)

    index = json.loads((history.folder("bob") / "watches.json").read_text())
    assert {watch["id"] for watch in index["watches"]} == {WATCH, "new"}


def test_an_older_backup_brings_no_erased_wearer_into_an_empty_stack(used, backup, empty):
    erase_without_kafka(used)

    assert restore(empty, backup).left_out == 1
    assert_only_ann_is_gone(empty)
    assert connect_redis(empty).keys("buddyline:baseline:*") == [b"buddyline:baseline:bob"]


@pytest.mark.parametrize("left", ["registry", "folder", "newer backup"])
def test_a_copy_kept_elsewhere_brings_nobody_back_if_anything_is_left(used, backup, tmp_path, left):
    copy = shutil.copy(backup, tmp_path / "copy.zip")
    newer = tmp_path / "newer.zip"
    erase_without_kafka(used)
    back_up(used, newer, history=False)
    if left != "registry":
        connect_redis(used).flushdb()
    if left != "folder":
        shutil.rmtree(used.home)

    restore(used, copy, [newer] * (left == "newer backup"))

    assert_only_ann_is_gone(used)


def test_a_shared_device_keeps_working_for_its_next_wearer(used):
    registry = Registry(used)
    registry.assign(DEVICE, "bob")

    erase_without_kafka(used)

    device = registry.find_device(DEVICE)
    assert device.token_sha256
    assert [assignment.wearer_id for assignment in device.assignments] == [None, "bob"]
    assert connect_redis(used).keys("buddyline:clock:*")


@pytest.mark.parametrize("wearer_id", ["an", "*", "../ann"])
def test_a_mistyped_id_erases_nobody(used, wearer_id):
    before = files(used)

    with pytest.raises(BuddylineError, match=r"No wearer is called|cannot be a wearer id"):
        erase(used, wearer_id, 0)

    assert files(used) == before


def rewritten(path, name, data):
    with zipfile.ZipFile(path) as old:
        members = {member: old.read(member) for member in old.namelist()} | {name: data}
    with zipfile.ZipFile(path, "w") as new:
        for member, content in members.items():
            new.writestr(member, content)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-100]), "not a whole backup"),
        (lambda p: p.write_bytes(p.read_bytes().replace(b"PAR1", b"PAR2")), "damaged at history"),
        (lambda p: rewritten(p, "backup.json", '{"version": 99}'), "newer release"),
        (lambda p: rewritten(p, "history/v1/wearer=x/../x", ""), "not a backup"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_restored(backup, empty, spoil, cause):
    spoil(backup)

    with pytest.raises(BuddylineError, match=cause):
        restore(empty, backup)

    assert not connect_redis(empty).keys()
    assert not empty.home.exists()


def test_a_backup_never_replaces_a_file(used, backup):
    with pytest.raises(BuddylineError, match="exists"):
        back_up(used, backup)
