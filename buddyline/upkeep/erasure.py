"""Removes a person from every store. Each step may be repeated, so a cut-short erasure is rerun."""

import re
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import msgspec
import redis

from buddyline.client.operator import Operator
from buddyline.client.subscribe import kafka_reachable
from buddyline.errors import BuddylineError
from buddyline.kafka.admin import kafka_admin, publish, topic_configs
from buddyline.kafka.topics import all_topics, ensure_topics, partition_of
from buddyline.settings import Settings
from buddyline.stage.service import chosen_services, installed_services
from buddyline.stage.streams import topic
from buddyline.store.audit import Audit, local_user
from buddyline.store.connections import connect_redis
from buddyline.store.history import History
from buddyline.store.own_models import personal_models
from buddyline.store.records import DeviceRecord, WearerRecord, check_id
from buddyline.store.registry import Registry, reachable
from buddyline.store.snapshots import LANE_NAMES, Progress
from buddyline.upkeep.ledger import mark_backups
from buddyline.v1.commands_pb2 import Command

_NEVER_MS = 2**62


@dataclass
class Erasure:
    """What an erasure did, and what is left."""

    revoked_devices: list[str]
    marked_backups: list[str]
    unconfirmed: list[str]
    """Services that are stopped or behind. Their snapshots were cleared for them."""
    kafka_keeps: dict[str, timedelta | None]
    """How long each topic may still hold the person's messages. `None` is for ever.

    A topic whose configuration the Kafka user may not see is left out.
    """


def erase(settings: Settings, wearer_id: str, wait_s: float, by: str = "") -> Erasure:
    """Revoke, leave the tombstone, remove, and wait up to `wait_s` for the services to confirm."""
    registry = Registry(settings)
    if not _is_known(settings, registry, check_id("wearer", wearer_id)):
        raise BuddylineError(f"No wearer is called {wearer_id!r}. See `buddyline wearer list`.")
    by = by or local_user()
    revoked = erase_records(settings, wearer_id, by)
    backups = mark_backups(settings, wearer_id)
    Audit(settings.console_folder).note(by, "erase_wearer")
    try:
        unconfirmed, keeps = _erase_live(settings, wearer_id, wait_s)
    except BuddylineError as error:
        raise BuddylineError(
            f"{wearer_id}'s access, records and files are gone, but the services were not told. "
            f"{error} Then run this command again."
        ) from error
    return Erasure(revoked, backups, unconfirmed, keeps)


def erase_records(settings: Settings, wearer_id: str, by: str = "") -> list[str]:
    """The part that needs no Kafka. Returns the devices whose tokens it revoked."""
    registry = Registry(settings).acting_as(by)
    worn = [d for d in registry.devices() if any(a.wearer_id == wearer_id for a in d.assignments)]
    revoked = [device.id for device in worn if device.wearer_id == wearer_id]
    for device_id in revoked:
        registry.revoke(device_id)
    registry.put(WearerRecord(wearer_id, erased=True))
    for device in worn:
        if device.wearer_id in (wearer_id, None):  # Another's device still needs its clock.
            _delete_keys(registry.redis, f"buddyline:clock:*:{device.id}:*")
        current = registry.find_device(device.id) or device
        unassign(current, {wearer_id})
        registry.put(current)
    History(settings.history_folder).erase(wearer_id)
    Audit(settings.console_folder).forget(wearer_id)
    for name in personal_models(settings.own_models, wearer_id, withdrawn=True).values():
        shutil.rmtree(settings.own_models / name)
    return revoked


def unassign(device: DeviceRecord, wearer_ids: set[str]) -> None:
    """Make the times when these people wore the device nobody's, not the previous wearer's."""
    for assignment in device.assignments:
        if assignment.wearer_id in wearer_ids:
            assignment.wearer_id = None


def _is_known(settings: Settings, registry: Registry, wearer_id: str) -> bool:
    """An import or a training run enrols nobody, and a lost registry forgets everybody."""
    return bool(
        registry.find_wearer(wearer_id)
        or History(settings.history_folder).folder(wearer_id).exists()
        or personal_models(settings.own_models, wearer_id, withdrawn=True)
    )


def _erase_live(
    settings: Settings, wearer_id: str, wait_s: float
) -> tuple[list[str], dict[str, timedelta | None]]:
    with kafka_reachable(settings):
        partition = partition_of(wearer_id, ensure_topics(settings).partitions)
    with Operator(local_user(), settings) as operator:
        operator.send(wearer_id, Command.ACTION_ERASE)
    state = connect_redis(settings)
    keys = _snapshot_keys(partition)
    waiting = [service.name for service in chosen_services(settings.services) if service.stage]
    deadline = time.monotonic() + wait_s
    with reachable():
        while waiting := [n for n in waiting if wearer_id not in _progress(state, keys[n]).erased]:
            if time.monotonic() >= deadline:
                break
            time.sleep(0.2)
        clear_snapshots(state, wearer_id, partition)
        for client in (state, Registry(settings).redis):
            with suppress(redis.ResponseError):  # One is running, or the provider forbids it.
                client.bgrewriteaof()  # The append-only file still has the old values.
    with kafka_reachable(settings):
        publish(settings, [(topic("status"), wearer_id, None)])
        with kafka_admin(settings) as admin:
            configs = topic_configs(admin, all_topics())
    return waiting, {name: longest_stay(config) for name, config in configs.items()}


def longest_stay(config: dict[str, str]) -> timedelta | None:
    """A topic drops or compacts whole segments, so a message may outstay its limit by one."""
    compacted = "compact" in config["cleanup.policy"]
    limit_ms = int(config["max.compaction.lag.ms" if compacted else "retention.ms"])
    if not 0 <= limit_ms < _NEVER_MS:
        return None
    return timedelta(milliseconds=limit_ms + int(config["segment.ms"]))


def clear_snapshots(state: Any, wearer_id: str, partition: int) -> None:
    """Do for stopped services what the command will, so that they start without the person."""
    for key in _snapshot_keys(partition).values():
        _clear_snapshot(state, key, wearer_id)
    _delete_records(state, wearer_id)


def _snapshot_keys(partition: int) -> dict[str, str]:
    return {name: f"buddyline:state:{name}:{partition}" for name in installed_services()}


def _progress(state: Any, key: str) -> Progress:
    stored = state.hget(key, "progress")
    return msgspec.msgpack.decode(stored, type=Progress) if stored else Progress()


def _clear_snapshot(state: Any, key: str, wearer_id: str) -> None:
    def clear(pipe: Any) -> None:
        if not pipe.hexists(key, "progress"):
            return
        progress = _progress(pipe, key)
        progress.erased.add(wearer_id)
        progress.outbox = [item for item in progress.outbox if item[1] != wearer_id]
        pipe.multi()
        pipe.hset(key, "progress", msgspec.msgpack.encode(progress))
        pipe.hdel(key, *(f"{lane}/{wearer_id}" for lane in LANE_NAMES))

    state.transaction(clear, key)


def _delete_records(state: Any, wearer_id: str) -> None:
    """The stages' `buddyline:NAME:WEARER` keys. For the wearer `3`, a glob also finds snapshots."""
    own = re.compile(f"buddyline:[^:]+:{re.escape(wearer_id)}".encode())
    _delete(state, filter(own.fullmatch, state.scan_iter(f"buddyline:*:{wearer_id}", 1000)))


def _delete_keys(client: Any, pattern: str) -> None:
    with reachable():
        _delete(client, client.scan_iter(pattern, 1000))


def _delete(client: Any, keys: Iterable[bytes]) -> None:
    if found := list(keys):
        client.delete(*found)
