"""Looks at an installation from where the command runs, and names each fault with its cure."""

import difflib
import os
import re
import shutil
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import datetime
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

import grpc
import redis
from kafka.errors import KafkaError

from buddyline.client.subscribe import open_consumer
from buddyline.errors import BuddylineError
from buddyline.inference.folders import find_versions, model_names
from buddyline.inference.serving_client import ServingClient
from buddyline.kafka.admin import kafka_admin, topic_configs
from buddyline.kafka.topics import IN_SYNC, all_topics, replicas_of, too_few_in_sync
from buddyline.paging.contacts import load_contacts
from buddyline.paging.faults import find_faults
from buddyline.paging.store import PagingStore
from buddyline.settings import ADDRESSES_FILE, Settings
from buddyline.stack.status import PROCESSES_FILE, probe_stack, unapplied_settings
from buddyline.stage.service import chosen_services, installed_services, shipped_model_folders
from buddyline.store.accounts import Accounts
from buddyline.store.connections import connect_redis
from buddyline.store.registry import Registry
from buddyline.upkeep.dead_letters import read_letters
from buddyline.v1.header_pb2 import Header

LEAST_FREE_BYTES = 2**30
MOST_SKEW_S = 2.0
MOST_BEHIND_S = 120.0
"""Well over the time between two commits, which is 30 s for the recorder."""
_OTHER_VARIABLES = ("BUDDYLINE_DATA", "BUDDYLINE_TEST_HOME", "BUDDYLINE_TOKEN")


class Finding(NamedTuple):
    level: Literal["ok", "warning", "fault"]
    text: str
    cure: str = ""


Findings = Iterator[Finding]


def examine(settings: Settings) -> Iterator[tuple[str, Finding]]:
    """Every check's findings. A check that cannot finish is a fault, and the others still run."""
    for name, check in _CHECKS.items():
        try:
            findings = list(check(settings))
        except (BuddylineError, OSError, ValueError) as error:
            findings = [Finding("fault", str(error))]
        yield from ((name, finding) for finding in findings or [Finding("ok", "")])


def _settings(settings: Settings) -> Findings:
    known = [f"BUDDYLINE_{name.upper()}" for name in Settings.model_fields]
    for name in sorted(set(os.environ) - {*known, *_OTHER_VARIABLES}):
        if name.startswith("BUDDYLINE_"):
            meant = difflib.get_close_matches(name, known, 1, 0)[0]
            yield Finding("warning", f"{name} is not a setting.", f"Did you mean {meant}?")
    if warning := unapplied_settings(settings.home):
        yield Finding("warning", warning)
    for name in ("rules", "contacts", "mqtt_ca_file"):
        path = getattr(settings, name)
        if path and not os.access(path.expanduser(), os.R_OK):
            cure = f"Correct BUDDYLINE_{name.upper()}, or let this user read it."
            yield Finding("fault", f"{path} cannot be read.", cure)
    if settings.listen_host not in ("127.0.0.1", "localhost") and not settings.tls_cert_file:
        cure = "Set BUDDYLINE_TLS_CERT_FILE and BUDDYLINE_TLS_KEY_FILE, unless a proxy ends TLS."
        yield Finding("warning", "Tokens and body data may cross the network in the clear.", cure)


def _disk(settings: Settings) -> Findings:
    folders = (settings.history_folder, settings.home, *settings.home.parents)
    folder = next(folder for folder in folders if folder.exists())
    if (free_bytes := shutil.disk_usage(folder).free) < LEAST_FREE_BYTES:
        cure = "Free space, or lower BUDDYLINE_HISTORY_DAYS."
        yield Finding("fault", f"{folder} has {free_bytes / 1e6:.0f} MB free.", cure)


def _processes(settings: Settings) -> Findings:
    processes = probe_stack(settings.home)
    is_local = any((settings.home / name).exists() for name in (PROCESSES_FILE, "lock"))
    if processes is None and is_local:
        yield Finding(
            "fault", f"The stack in {settings.home} is not running.", "Run `buddyline up`."
        )
    for process in processes or ():
        cure = f"Read {settings.home / 'logs' / process.name}.log."
        if not process.ready:
            yield Finding("fault", f"{process.name} is not ready.", cure)
        elif process.restarts:
            yield Finding("warning", f"{process.name} restarts: {process.restarts}.", cure)


def _redis(settings: Settings) -> Findings:
    try:
        servers = [connect_redis(settings, registry=which).info() for which in (False, True)]
    except redis.AuthenticationError:
        yield Finding("fault", "Redis refuses the password.", "Correct BUDDYLINE_REDIS_URL.")
        return
    except redis.RedisError as error:
        cure = "Start it, or correct BUDDYLINE_REDIS_URL and BUDDYLINE_REGISTRY_URL."
        yield Finding("fault", f"Redis does not answer: {error}", cure)
        return
    yield from dict.fromkeys(finding for info in servers for finding in _redis_server(info))
    with suppress(redis.RedisError):
        seconds, microseconds = Registry(settings).redis.time()
        if abs(skew_s := seconds + microseconds / 1e6 - time.time()) > MOST_SKEW_S:
            text = f"Its clock is {skew_s:+.0f} s from this machine's."
            yield Finding("fault", text, "Let every machine follow one time server.")


def _redis_server(info: dict[str, Any]) -> Findings:
    if info.get("aof_enabled") == 0:
        yield Finding("warning", "A restart would lose the registry.", "Set `appendonly yes`.")
    if info.get("aof_last_write_status", "ok") != "ok":
        yield Finding("fault", "It cannot write its file.", "Free space on its disk.")
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        cure = "Set `maxmemory-policy noeviction`."
        yield Finding("fault", "It may evict wearers and their state.", cure)


def _kafka(settings: Settings) -> Findings:
    try:
        with kafka_admin(settings) as admin:
            found = {t["name"]: t for t in admin.describe_topics() if t["partitions"]}
            if missing := [name for name in all_topics() if name not in found]:
                cure = "Start the gateway, as a Kafka user that may create topics."
                yield Finding("fault", f"{len(missing)} topics are missing: {missing[0]} ...", cure)
                return
            if len({len(found[name]["partitions"]) for name in all_topics()}) > 1:
                cure = "Give every buddyline.* topic the same number of partitions."
                yield Finding("fault", "The topics' partition counts differ.", cure)
            yield from _copies(settings, admin, [found[name] for name in all_topics()])
            yield from _groups(settings, admin)
    except (KafkaError, ssl.SSLError) as error:
        yield _kafka_fault(settings, error)
        return
    with suppress(BuddylineError):  # Without Redis there is another finding.
        letters = [x for x in read_letters(settings) if x.obstacle != "already sent"]
        if letters:
            cure = "See `buddyline dead-letters list`."
            yield Finding("warning", f"Dead letters: {len(letters)}.", cure)


def _copies(settings: Settings, admin: Any, topics: list[dict[str, Any]]) -> Findings:
    if few := [t["name"] for t in topics if replicas_of(t) < settings.replication]:
        text = f"{len(few)} topics have fewer replicas than BUDDYLINE_REPLICATION: {few[0]} ..."
        yield Finding("warning", text, "Add replicas with kafka-reassign-partitions.")
    partitions = [partition for t in topics for partition in t["partitions"]]
    if behind := sum(len(p["isr_nodes"]) < len(p["replica_nodes"]) for p in partitions):
        text = f"{behind} partitions have a replica that is down or behind."
        yield Finding("warning", text, "Mend that broker before another fails.")
    if low := too_few_in_sync(admin, topics):
        text = f"One broker's loss may lose acknowledged messages of {len(low)} topics."
        yield Finding("fault", text, f"Set {IN_SYNC}={max(low.values())} on buddyline.*.")
    if len(topic_configs(admin, all_topics())) < len(topics):
        text = f"The topics' retention and {IN_SYNC} cannot be checked."
        yield Finding("warning", text, "Give the Kafka user DescribeConfigs on buddyline.*.")


def _kafka_fault(settings: Settings, error: Exception) -> Finding:
    if not any(map(_is_open, settings.kafka.split(","))):
        cure = "Start it, or correct BUDDYLINE_KAFKA."
        return Finding("fault", f"Nothing listens at {settings.kafka}.", cure)
    cure = "Check BUDDYLINE_KAFKA_PROTOCOL, _MECHANISM, _USER, _PASSWORD and _CA_FILE."
    return Finding("fault", f"Kafka listens at {settings.kafka}, but: {error}", cure)


def _groups(settings: Settings, admin: Any) -> Findings:
    services = chosen_services(settings.services)
    groups = {f"buddyline.{s.name}": s.name for s in services if s.stage or s.name == "recorder"}
    if not groups:
        return
    described = admin.describe_groups([*groups])
    committed = admin.list_group_offsets([*groups])
    overdue_ms = round((time.time() - MOST_BEHIND_S) * 1000)
    with closing(open_consumer(settings)) as consumer:
        read = {
            tp for offsets in committed.values() for tp in offsets if "backfill" not in tp.topic
        }
        ends = consumer.end_offsets([*read])
        recent = consumer.offsets_for_times(dict.fromkeys(read, overdue_ms))
    due = {tp: recent[tp].offset if recent.get(tp) else ends[tp] for tp in read}
    for group, name in groups.items():
        if not described[group]["members"]:
            yield Finding("fault", f"No instance of {name} is running.", "Start it; read its log.")
        elif any(0 <= at.offset < due.get(tp, 0) for tp, at in committed[group].items()):
            cure = "If Redis is well, add instances of it."
            yield Finding("fault", f"{name} is over {MOST_BEHIND_S:.0f} s behind.", cure)


def _gateway(settings: Settings) -> Findings:
    if not _is_open(settings.gateway_address):
        cure = "Start the gateway, or set BUDDYLINE_GATEWAY to where it is."
        yield Finding("fault", f"Nothing listens at {settings.gateway_address}.", cure)


def _models(settings: Settings) -> Findings:
    if not settings.models or not any(s.models for s in chosen_services(settings.services)):
        return
    folders = [settings.own_models, *shipped_model_folders()]
    newest = (
        version for name in model_names(folders) for version in find_versions(folders, name)[:1]
    )
    with closing(ServingClient(settings.models, 3.0, time.monotonic)) as client:
        for version in (version for version in newest if version.is_network):
            try:
                served = client.available_versions(version.name, 3.0)
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.NOT_FOUND:
                    text = f"No model server answers at {settings.models}: results are degraded."
                    yield Finding("fault", text, "Start it, or correct BUDDYLINE_MODELS.")
                    return
                served = []
            if version.number not in served:
                cure = "Read the model server's log, or run `buddyline model rollback`."
                yield Finding("fault", f"{version.path} is not being served.", cure)


def _people(settings: Settings) -> Findings:
    names = [service.name for service in chosen_services(settings.services)]
    has_home = settings.console_folder.exists() or (settings.home / ADDRESSES_FILE).exists()
    if "console" in names and has_home and not Accounts(settings.console_folder).all():
        cure = "Run `buddyline user add NAME --role administrator`."
        yield Finding("warning", "Nobody can sign in to the console.", cure)


def _rules(settings: Settings) -> Findings:
    """Asking a service for limits makes it check every rule file, as it does when it starts."""
    for service in installed_services().values():
        if service.limits and settings.rules:
            resolve_name(service.limits)(settings.rules, Header())
    yield from ()


def _contacts(settings: Settings) -> Findings:
    if all(service.name != "notifier" for service in chosen_services(settings.services)):
        return
    file = load_contacts(settings.contacts)
    store = PagingStore(settings)
    contacts = store.load().with_file(file)
    cure = "See the console's Contacts page."
    if not contacts.contacts:
        yield Finding("warning", "Alerts call nobody.", cure)
    for fault in find_faults(contacts, store, datetime.now(settings.zone)):
        yield Finding("fault", fault.text, cure)
    for name, contact in contacts.contacts.items():
        try:
            contact.check()
        except ValueError as error:
            yield Finding("fault", f"{name} cannot be called: {error}.", cure)
        if not any(name in order for order in contacts.teams.values()):
            yield Finding("warning", f"{name} is in no team's order, so is never called.", cure)


def _links(settings: Settings) -> Findings:
    host = urlsplit(settings.link_url).hostname or ""
    if re.fullmatch(r"(.*\.)?localhost|127\.[\d.]+|0\.0\.0\.0|::1?", host):
        text = f"Links in pages begin with {settings.link_url}, which no phone can open."
        yield Finding("warning", text, "Set BUDDYLINE_PUBLIC_URL.")


def _is_open(address: str) -> bool:
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), 3).close()
    except (OSError, ValueError):
        return False
    return True


_CHECKS: dict[str, Callable[[Settings], Findings]] = {
    "settings": _settings,
    "disk": _disk,
    "processes": _processes,
    "redis": _redis,
    "kafka": _kafka,
    "gateway": _gateway,
    "models": _models,
    "people": _people,
    "rules": _rules,
    "contacts": _contacts,
    "links": _links,
}
