"""Today's code opens what every earlier version wrote."""

import json
import shutil

import msgspec
import pytest
from buddyline.services.notifier.directory import ContactDirectory
from buddyline.services.risk.baseline import Baseline
from rigs.bare_redis import empty_stack
from rigs.stored_formats import (
    DEVICE,
    PASSWORD,
    SAMPLES,
    SNAPSHOT_AT_S,
    START_US,
    WATCH,
    WEARER,
    current_formats,
    sample_frames,
)

from buddyline.inference import LocalModels
from buddyline.offline import Pipeline
from buddyline.paging.store import PagingStore
from buddyline.settings import load_settings
from buddyline.stack.addresses import write_addresses
from buddyline.stage.driver import Driver
from buddyline.stage.requests import run_together
from buddyline.stage.service import find_service, shipped_model_folders
from buddyline.stage.streams import stream_of
from buddyline.store.accounts import Accounts
from buddyline.store.anchors import AnchorStore
from buddyline.store.api_keys import ApiKeys
from buddyline.store.audit import Audit
from buddyline.store.connections import connect_redis
from buddyline.store.history import History
from buddyline.store.history.folders import Erased
from buddyline.store.labels import Labels
from buddyline.store.outcomes import Outcomes
from buddyline.store.registry import Registry, hash_token
from buddyline.store.snapshots import SnapshotStore
from buddyline.upkeep.restore import restore


def versions(kind):
    found = sorted(path.name for path in SAMPLES.glob(f"{kind}-*"))
    return pytest.mark.parametrize("sample", found, indirect=True)


@pytest.fixture
def sample(request, redis_url, tmp_path):
    """The settings of a stack whose folder and Redis hold a copy of the sample."""
    settings = empty_stack(redis_url, shutil.copytree(SAMPLES / request.param, tmp_path / "home"))
    for dump in settings.home.glob("redis.jsonl"):
        for line in dump.read_text().splitlines():
            name, *words = json.loads(line)
            connect_redis(settings).execute_command(name, *(w.encode("latin-1") for w in words))
    return settings


def test_every_current_version_has_a_sample():
    missing = [name for name in current_formats() if not (SAMPLES / name).is_dir()]

    assert not missing, "run `python tests/stored_formats.py`, and commit what it writes"


def check_registry(settings):
    registry = Registry(settings)
    (wearer,) = registry.wearers()
    (device,) = registry.devices()
    assert (wearer.name, wearer.limits) == ("Ann", {"tachycardia_bpm": 170})
    assert wearer.header(wearer.open_watch).wearer.profile == "diver"
    assert device.wearer_at(START_US) == WEARER
    assert device.token_sha256 == hash_token((settings.home / "token.txt").read_text())
    assert registry.find_wearer("gone").erased


@versions("registry")
def test_the_registry_opens(sample):
    check_registry(sample)


@versions("anchors")
def test_stored_anchors_win_over_proposed_ones(sample):
    anchors = AnchorStore(connect_redis(sample)).sync(DEVICE, 7, {0: 1})

    assert anchors == {0: START_US, 40: START_US + 5}


@versions("progress")
def test_a_partition_is_taken_over(sample):
    loaded = SnapshotStore(connect_redis(sample), "risk", 3).take()

    assert loaded.progress.offsets == {"buddyline.frames": 12}
    assert loaded.progress.outbox == [("buddyline.alerts", WEARER, b"\x0a\x00")]
    assert loaded.progress.erased == {"gone"}
    assert loaded.drivers == {(WEARER, False): b"live", (WEARER, True): b"late"}


@versions("baseline")
def test_a_baseline_opens(sample):
    baseline = msgspec.json.decode((sample.home / "baseline.json").read_bytes(), type=Baseline)

    assert 45 < baseline.heart_rate_bpm < 100


@versions("history")
def test_history_opens_and_takes_more(sample):
    history = History(sample.history_folder)
    before = history.open(WEARER).table("cardiac")
    history.seal(WEARER)
    recorded = history.open(WEARER)

    assert before["time_s"].to_pylist() == [*range(1, 13), 100]
    assert recorded.table("cardiac")["time_s"].to_pylist() == before["time_s"].to_pylist()
    assert len(recorded.table("beats")) > 5
    assert len(recorded.table("frames")) > 0
    assert sorted(watch.imported for watch in recorded.watches()) == [False, True]
    with pytest.raises(Erased):
        history.append("gone", [])


@versions("labels")
def test_labels_open(sample):
    spans = Labels(History(sample.history_folder), WEARER, WATCH).spans()

    assert spans == [(1, 5, "welding"), (1, 5, "stress")]


@versions("outcomes")
def test_outcomes_open(sample):
    (verdict,) = Outcomes(History(sample.history_folder), WEARER, WATCH).all()

    assert (verdict.alert_id, verdict.outcome, verdict.by) == ("a1", "drill", "sam")


@versions("accounts")
def test_an_old_password_still_signs_in(sample):
    accounts = Accounts(sample.console_folder)

    assert accounts.all()[0][:3] == ("sam", "supervisor", ())
    assert accounts.verify("sam", PASSWORD)
    assert accounts.session(accounts.start_session("sam")).sees("any team")
    for key in sample.home.glob("key.txt"):
        assert accounts.all()[1][:3] == ("tove", "viewer", ("Deck",))
        assert ApiKeys(sample.console_folder).account(key.read_text()).teams == ("Deck",)


@versions("audit")
def test_the_audit_log_opens(sample):
    (entry,) = Audit(sample.console_folder).newest()

    assert entry[2:] == ("sam", "export", WEARER, "one watch")


def check_contacts(stored):
    assert stored.teams == {"default": ["mate"], "Deck": ["cook", "mate"]}
    assert stored.contacts["mate"].needs_help_only
    assert stored.contacts["cook"].notify_urls == ["json://pager.example.org"]
    assert stored.link_key


@versions("contacts")
def test_contacts_open_from_redis_and_from_a_notifiers_copy(sample):
    check_contacts(PagingStore(sample).load())
    check_contacts(ContactDirectory(sample).stored)


@versions("backup")
def test_a_backup_restores(sample, request):
    restore(sample, sample.home / "backup.zip")

    if request.node.callspec.params["sample"] != "backup-1":
        check_contacts(PagingStore(sample).load())
    check_registry(sample)
    assert Accounts(sample.console_folder).verify("sam", PASSWORD)
    assert len(History(sample.history_folder).open(WEARER).table("cardiac")) == 1


@versions("stack")
def test_a_stack_keeps_its_secrets_and_its_cluster(sample):
    before = json.loads((sample.home / "stack.json").read_text())
    settings = load_settings(sample.home)

    after = write_addresses(settings, ["gateway"])

    assert before["redis_password"] in settings.redis_url.get_secret_value()
    assert [after[key] for key in ("redis_password", "cluster_id")] == [
        before[key] for key in ("redis_password", "cluster_id")
    ]


def test_every_stage_goes_on_from_its_stored_snapshots():
    """Each is given the minute that follows, as the stages before it make it today."""
    answer = LocalModels(shipped_model_folders()).answer
    frames = sample_frames(SNAPSHOT_AT_S + 60)
    pipeline = Pipeline(answer=answer)
    messages = [m for frame in frames for m in (frame, *pipeline.push(frame))]
    later = messages[[id(m) for m in messages].index(id(frames[SNAPSHOT_AT_S])) :]
    stored = sorted(SAMPLES.glob("snapshot-*"))

    assert stored
    for folder in stored:
        stage = find_service(folder.name.split("-")[1]).load_stage()
        driver = Driver.restore(stage, (folder / "snapshot.msgpack").read_bytes())
        for message in later:
            if stream_of(message) in stage.inputs:
                driver.receive(stream_of(message), message)
                run_together([driver.advance()], answer)
        sent = [m.header for m in driver.take_outputs() if stream_of(m) == stage.output]
        assert 0 < sent[0].after_s <= SNAPSHOT_AT_S, f"{folder.name} began afresh"
        assert sent[-1].through_s == SNAPSHOT_AT_S + 60, folder.name
