"""Every format that is stored, and how to write a sample of each."""

import json
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
from buddyline.services.risk.baseline import Baseline

from buddyline.offline import Pipeline, stamp_recording
from buddyline.offline.importing import import_recording
from buddyline.paging import store as paging
from buddyline.paging.contacts import Contact
from buddyline.simulator import SimulatedWearer
from buddyline.stack import addresses
from buddyline.stage import driver
from buddyline.stage.service import installed_services
from buddyline.store import accounts, api_keys, audit, labels, outcomes, records, snapshots
from buddyline.store.anchors import AnchorStore
from buddyline.store.connections import connect_redis
from buddyline.store.history import History, folders, spool, watches
from buddyline.store.registry import Registry
from buddyline.upkeep import backup
from buddyline.v1.cardiac_pb2 import Cardiac
from rigs.bare_redis import bare_redis, empty_stack

SAMPLES = Path(__file__).parents[1] / "formats/samples"
WEARER = "ann"
DEVICE = "strap-1"
PASSWORD = "a sample's password"
WATCH = "ann-1"
START_US = 1_700_000_000_000_000
SNAPSHOT_AT_S = 75
"""The wearer has a baseline by then, has fallen, and has an open alert."""


def sample_frames(seconds):
    wearer = SimulatedWearer(1, "fall")
    return list(stamp_recording(wearer.recording(seconds), wearer.details, 1))


@cache
def _pipeline():
    pipeline = Pipeline()
    frames = sample_frames(SNAPSHOT_AT_S + 1)
    for frame in frames[:SNAPSHOT_AT_S]:
        pipeline.push(frame)
    return pipeline, frames[0].header.wearer_id


def _driver(service):
    pipeline, wearer_id = _pipeline()
    return pipeline._drivers[service][wearer_id, False]


def enrol(settings):
    """A wearer with a device, and a tombstone. Returns the device's token."""
    registry = Registry(settings)
    watch = records.WatchRecord(WATCH, START_US, "diver", START_US + 1, commanded=True)
    details = {"limits": {"tachycardia_bpm": 170}, "models": {"stress": "personal.stress.ann"}}
    registry.add_wearer(records.WearerRecord(WEARER, "Ann", watches=[watch], **details))
    registry.put(records.WearerRecord("gone", erased=True))
    token = registry.add_device(DEVICE)
    registry.assign(DEVICE, WEARER, START_US)
    return token


def spool_second(history, wearer_id, second, watch_id=WATCH):
    message = Cardiac()
    header = message.header
    header.wearer_id = wearer_id
    header.watch.id = watch_id
    header.watch.start_us = START_US
    header.through_s = second
    header.time_us = START_US + second * 1_000_000
    message.results.add(time_s=second, heart_rate_bpm=70)
    history.append(wearer_id, [("cardiac", message.SerializeToString())])


def _dump_redis(settings, out):
    """Each key with the command that writes it. Bytes are kept as Latin-1."""
    redis = connect_redis(settings)
    commands = []
    for key in sorted(redis.keys()):
        if (kind := redis.type(key)) == b"string":
            commands.append([b"SET", key, redis.get(key)])
        elif kind == b"hash":
            commands += [[b"HSET", key, *pair] for pair in sorted(redis.hgetall(key).items())]
        else:
            scored = redis.zrange(key, 0, -1, withscores=True)
            commands += [[b"ZADD", key, b"%d" % score, member] for member, score in scored]
    lines = (json.dumps([word.decode("latin-1") for word in command]) for command in commands)
    (out / "redis.jsonl").write_text("".join(f"{line}\n" for line in lines))


def _registry(settings, out):
    (out / "token.txt").write_text(enrol(settings))
    _dump_redis(settings, out)


def _anchors(settings, out):
    AnchorStore(connect_redis(settings)).sync(DEVICE, 7, {0: START_US, 40: START_US + 5})
    _dump_redis(settings, out)


def _progress(settings, out):
    offsets = {"buddyline.frames": 12}
    ids = {"buddyline.frames": "an-id"}
    outbox = [("buddyline.alerts", WEARER, b"\x0a\x00")]
    progress = snapshots.Progress(offsets=offsets, topic_ids=ids, outbox=outbox, erased={"gone"})
    store = snapshots.SnapshotStore(connect_redis(settings), "risk", 3)
    store.save(progress, {(WEARER, False): b"live", (WEARER, True): b"late"}, {}, whole=True)
    _dump_redis(settings, out)


def _baseline(settings, out):
    risk = _driver("risk")
    (out / "baseline.json").write_bytes(risk.stage.records(risk.state)["baseline"])


def _history(settings, out):
    history = History(out / "history")
    wearer = SimulatedWearer(1)
    recording = wearer.recording(12)
    recording.start_us = START_US
    import_recording(history, recording, WEARER, wearer.details, services=["cardiac"])
    spool_second(history, WEARER, 100)
    history.erase("gone")


def _labels(settings, out):
    labelled = labels.Labels(History(out / "history"), WEARER, WATCH)
    labelled.add(1, 5, code="welding", answers={"stress": 8}, note="hot", by="sam")


def _outcomes(settings, out):
    outcomes.Outcomes(History(out / "history"), WEARER, WATCH).give("a1", "drill", by="sam")


def _accounts(settings, out):
    accounts.Accounts(out / "console").add("sam", "supervisor", PASSWORD)


def _accounts_and_keys(settings, out):
    _accounts(settings, out)
    accounts.Accounts(out / "console").add("tove", "viewer", teams=["Deck"])
    (out / "key.txt").write_text(api_keys.ApiKeys(out / "console").add("log", "viewer", ["Deck"]))


def _audit(settings, out):
    audit.Audit(out / "console").note("sam", "export", WEARER, "one watch")


def add_contacts(settings):
    def add(stored):
        hook = {"url": "https://pager.example.org/", "secret": "whsec_" + "c2FtcGxl" * 4}
        stored.contacts["mate"] = Contact(**hook, least_priority="high", needs_help_only=True)
        stored.contacts["cook"] = Contact(notify=["json://pager.example.org"], hours=["Sat,Sun"])
        stored.teams = {"default": ["mate"], "Deck": ["cook", "mate"]}

    return paging.PagingStore(settings).change(add)


def _contacts(settings, out):
    """As Redis has them, and as a notifier keeps its copy."""
    (out / "notifier").mkdir()
    (out / "notifier/contacts.json").write_bytes(msgspec.json.encode(add_contacts(settings)))
    _dump_redis(settings, out)


def _backup(settings, out):
    add_contacts(settings)
    (out / "token.txt").write_text(enrol(settings))
    for write in (_labels, _accounts, _audit):
        write(settings, settings.home)
    spool_second(History(settings.history_folder), WEARER, 100)
    AnchorStore(connect_redis(settings)).sync(DEVICE, 7, {0: START_US})
    backup.back_up(settings, out / "backup.zip")


def _stack(settings, out):
    addresses.write_addresses(settings.model_copy(update={"home": out}), ["gateway"])


def _snapshot(service):
    return lambda _, out: (out / "snapshot.msgpack").write_bytes(_driver(service).snapshot())


def current_formats():
    """The writer of each format, by the name of its sample."""
    baseline = {field.name: field.default for field in msgspec.structs.fields(Baseline)}
    stages = {name: s.load_stage() for name, s in installed_services().items() if s.stage}
    return {
        f"registry-{records.REGISTRY_VERSION}": _registry,
        "anchors-1": _anchors,
        f"progress-{snapshots.PROGRESS_VERSION}": _progress,
        f"baseline-{baseline['version']}": _baseline,
        f"history-{folders.VERSION[1:]}.{spool.VERSION}.{watches.VERSION}": _history,
        f"labels-{labels.VERSION}": _labels,
        f"outcomes-{outcomes.VERSION}": _outcomes,
        f"accounts-{accounts.VERSION}": _accounts_and_keys,
        f"audit-{audit.VERSION}": _audit,
        f"contacts-{paging.VERSION}": _contacts,
        f"backup-{backup.BACKUP_VERSION}": _backup,
        f"stack-{addresses.ADDRESSES_VERSION}": _stack,
        **{
            f"snapshot-{name}-{driver.SNAPSHOT_VERSION}.{stage.state_version}": _snapshot(name)
            for name, stage in stages.items()
        },
    }


def write_new_samples(samples):
    with TemporaryDirectory() as scratch, bare_redis(Path(scratch)) as url:
        for name, write in current_formats().items():
            if not (samples / name).exists():
                out = Path(scratch, name)
                out.mkdir()
                write(empty_stack(url, Path(scratch, f"home-{name}")), out)
                shutil.copytree(out, samples / name)
                print(f"Wrote {samples / name}")
