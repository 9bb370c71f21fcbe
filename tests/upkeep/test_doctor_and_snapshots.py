from datetime import timedelta

import pytest
from rigs.bare_redis import empty_stack
from rigs.ports import free_port

from buddyline.settings import Settings
from buddyline.store.connections import connect_redis
from buddyline.store.snapshots import Progress, SnapshotStore
from buddyline.upkeep import doctor
from buddyline.upkeep.erasure import clear_snapshots, longest_stay


def report(settings):
    return "\n".join(f"{name} {' '.join(finding)}" for name, finding in doctor.examine(settings))


def test_the_doctor_names_every_fault_at_once_with_its_cure(redis_url, tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_RETENSION_HOURS", "1")
    monkeypatch.setattr(doctor, "LEAST_FREE_BYTES", 2**70)
    nowhere = f"127.0.0.1:{free_port()}"
    wrong = {"kafka": nowhere, "gateway": nowhere, "models": nowhere, "contacts": tmp_path / "no"}
    settings = empty_stack(redis_url, tmp_path).model_copy(update=wrong)
    connect_redis(settings).config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")

    text = report(settings)

    assert "is not a setting. Did you mean BUDDYLINE_RETENTION_HOURS?" in text
    assert "cannot be read. Correct BUDDYLINE_CONTACTS" in text
    assert "MB free. Free space" in text
    assert "redis warning A restart would lose the registry. Set `appendonly yes`." in text
    assert "redis fault It may evict wearers" in text
    assert f"kafka fault Nothing listens at {nowhere}. Start it" in text
    assert f"gateway fault Nothing listens at {nowhere}" in text
    assert "models fault No model server answers" in text


def test_the_doctor_tells_a_wrong_password_and_does_not_print_it(redis_url, tmp_path):
    url = redis_url.replace(":test@", ":mistyped@")
    nowhere = f"127.0.0.1:{free_port()}"

    text = report(Settings(home=tmp_path, redis_url=url, gateway=nowhere))

    assert "Redis refuses the password" in text
    assert "mistyped" not in text


def test_the_doctor_reads_the_contacts_and_the_rules(redis_url, tmp_path):
    settings = empty_stack(redis_url, tmp_path)
    contacts = tmp_path / "contacts.toml"
    rules = tmp_path / "rules"
    rules.mkdir()
    (rules / "diver.toml").write_text("version = 1\n[limits]\ntachycardia_bpm = 'fast'")
    contacts.write_text('version = 1\ncontacts.mate.notify = "nothing://me:hunter2@host"')
    own = {"contacts": contacts, "rules": rules, "gateway": f"127.0.0.1:{free_port()}"}

    text = report(settings.model_copy(update=own))

    assert "contacts.mate: notify URL 1: Apprise cannot use" in text and "hunter2" not in text
    assert "rules fault" in text and "diver.toml" in text
    assert "which no phone can open. Set BUDDYLINE_PUBLIC_URL." in text
    public = own | {"public_url": "https://ship.example.org", "rules": None}
    assert "rules ok  \n" in (text := report(settings.model_copy(update=public)))
    assert "links ok" in text


def test_a_stopped_service_starts_without_the_erased_wearer(redis_url, tmp_path):
    redis = connect_redis(empty_stack(redis_url, tmp_path))
    outbox = [("buddyline.alerts", wearer_id, b"alert") for wearer_id in ("3", "13")]
    drivers = {("3", False): b"live", ("3", True): b"late", ("13", False): b"other"}
    baselines = {"buddyline:baseline:3": b"{}", "buddyline:baseline:13": b"{}"}
    progress = Progress(offsets={"buddyline.frames": 9}, outbox=outbox)
    SnapshotStore(redis, "risk", 3).save(progress, drivers, baselines, whole=True)

    clear_snapshots(redis, "3", partition=3)

    loaded = SnapshotStore(redis, "risk", 3).take()
    assert loaded.drivers == {("13", False): b"other"}
    assert (loaded.progress.erased, loaded.progress.outbox) == ({"3"}, outbox[1:])
    assert loaded.progress.offsets == progress.offsets
    assert redis.keys("buddyline:baseline:*") == [b"buddyline:baseline:13"]


@pytest.mark.parametrize(
    ("policy", "retention_ms", "lag_ms", "hours"),
    [
        ("delete", 86_400_000, 2**63 - 1, 25),
        ("delete", -1, 2**63 - 1, None),
        ("compact", 1000, 3_600_000, 2),
        ("compact", 1000, 2**63 - 1, None),
    ],
)
def test_no_time_is_promised_that_kafka_does_not_keep(policy, retention_ms, lag_ms, hours):
    config = {"cleanup.policy": policy, "retention.ms": retention_ms, "segment.ms": 3_600_000}

    stay = longest_stay(config | {"max.compaction.lag.ms": lag_ms})

    assert stay == (hours and timedelta(hours=hours))
