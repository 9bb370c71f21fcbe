from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from rigs.bare_redis import empty_stack

from buddyline.client.replay import enrol_with_device
from buddyline.errors import BuddylineError
from buddyline.stage.wearer import PROFILES
from buddyline.store.audit import Audit, local_user
from buddyline.store.conflicts import Conflict
from buddyline.store.history import History
from buddyline.store.records import DeviceRecord, WatchRecord, WearerRecord
from buddyline.store.registry import Registry
from buddyline.store.wearer_limits import default_limits, limit_warnings
from buddyline.upkeep.erasure import erase_records


@pytest.fixture
def settings(redis_url, tmp_path):
    return empty_stack(redis_url, tmp_path)


@pytest.fixture
def registry(settings):
    registry = Registry(settings)
    registry.add_wearer(WearerRecord("anna", "Anna Berg", team="Deck"))
    registry.add_device("strap-1", wearer_id="anna")
    return registry


@pytest.fixture
def logged(settings, registry):
    """The entries since the fixtures, oldest first."""
    audit = Audit(settings.console_folder)
    before = len(audit.newest())
    return lambda: [entry[3:] for entry in reversed(audit.newest())][before:]


def change(registry, version=None, **fields):
    def edit(wearer):
        for name, value in fields.items():
            setattr(wearer, name, value)

    return registry.update_wearer("anna", edit, version)


def test_the_log_keeps_old_values_and_says_who_acted(settings, registry, logged):
    change(registry, team="Engine", limits={"apnoea_s": 30})
    change(registry.acting_as("ingrid"), limits={})

    assert logged() == [
        ("change_wearer", "anna", "team: Deck → Engine; apnoea_s: (none) → 30"),
        ("change_wearer", "anna", "apnoea_s: 30 → (none)"),
    ]
    users = [entry.user for entry in Audit(settings.console_folder).newest(2)]
    assert users == ["ingrid", local_user()]


def test_what_changes_nothing_or_fails_is_not_logged(registry, logged):
    change(registry, team="Deck", age_years=40.0)
    change(registry, watches=[WatchRecord("anna-1", 1)])
    registry.assign("strap-1", "anna")
    with pytest.raises(BuddylineError):
        change(registry, profile="pilot")
    registry.revoke("strap-1")
    registry.revoke("strap-1")

    assert logged() == [("revoke_token", "anna", "strap-1")]


def test_a_hand_over_is_logged_for_both_wearers_with_its_time_if_that_is_not_now(registry, logged):
    registry.add_wearer(WearerRecord("ben"))
    registry.assign("strap-1", "ben")
    registry.assign("strap-1", "ben", since_us=0)

    assert logged()[1:] == [
        ("take_back", "anna", "strap-1"),
        ("hand_out", "ben", "strap-1"),
        ("hand_out", "ben", "strap-1 since 1970-01-01 00:00 UTC"),
    ]


def test_an_erasure_takes_old_and_new_values_out_of_the_log(settings, registry):
    enrol_with_device(registry, "anna", "replay-anna", {"name": "Anna Lund", "age_years": 61.25})
    enrol_with_device(registry, "anna", "replay-anna")
    registry.add_wearer(WearerRecord("ben"))
    registry.assign("strap-1", "ben")
    stored = settings.console_folder / "audit.sqlite3"
    traces = b"anna", b"Berg", b"Lund", b"61.25", b"Deck"
    assert all(trace in stored.read_bytes() for trace in traces)

    erase_records(settings, "anna")

    assert not [trace for trace in traces if trace in stored.read_bytes()]


def test_a_version_moves_with_details_and_not_with_watches(registry):
    seen = registry.wearer("anna").set_up_version
    change(registry, watches=[WatchRecord("anna-1", 1)])
    saved = change(registry, seen, limits={"apnoea_s": 30})

    with pytest.raises(Conflict, match="changed Anna Berg meanwhile"):
        change(registry, seen, limits={})
    assert registry.wearer("anna").limits == {"apnoea_s": 30}
    assert registry.wearer("anna").set_up_version == saved.set_up_version


def test_new_twins_are_refused_also_of_the_erased_and_the_merely_recorded(settings, registry):
    registry.put(WearerRecord("gone", erased=True))
    History(settings.history_folder).folder("p.07").mkdir(parents=True)

    for twin in ("Anna", "GONE", "P.07"):
        with pytest.raises(BuddylineError, match="only in case"):
            enrol_with_device(registry, twin, f"replay-{twin}")
    with pytest.raises(BuddylineError, match="only in case"):
        registry.add_device("Strap-1")
    registry.add_wearer(WearerRecord("p.07"))
    assert [wearer.id for wearer in registry.wearers()] == ["anna", "p.07"]


def test_of_twins_that_come_at_once_one_is_enrolled(registry):
    def add(wearer_id):
        with suppress(BuddylineError):
            return registry.add_wearer(WearerRecord(wearer_id))

    twins = [a + b + c for a in "bB" for b in "eE" for c in "nN"]
    with ThreadPoolExecutor(len(twins)) as pool:
        assert sum(map(bool, pool.map(add, twins))) == 1


def test_stored_twins_keep_working(registry):
    registry.put(WearerRecord("Anna"))
    registry.put(DeviceRecord("Strap-1"))

    for wearer_id in ("anna", "Anna"):
        enrol_with_device(registry, wearer_id, f"replay-{wearer_id}", {"team": wearer_id})
    registry.new_token("Strap-1")
    registry.assign("Strap-1", "Anna")

    assert [(w.id, w.team) for w in registry.wearers()] == [("Anna", "Anna"), ("anna", "anna")]
    assert [device.wearer_id for device in registry.devices()] == ["Anna", "Anna", "anna", "anna"]


def test_a_revoked_device_can_be_taken_back_but_not_handed_out(registry):
    registry.revoke("strap-1")
    registry.assign("strap-1", None)

    with pytest.raises(BuddylineError, match="strap-1 is revoked"):
        registry.assign("strap-1", "anna")


def test_a_wearer_retires_only_off_watch_and_gives_their_devices_back(registry):
    change(registry, watches=[WatchRecord("anna-1", 1)])
    with pytest.raises(BuddylineError, match="is on watch"):
        change(registry, retired=True)

    change(registry, watches=[], retired=True)

    assert registry.find_device("strap-1").wearer_id is None
    with pytest.raises(BuddylineError, match="is retired"):
        registry.assign("strap-1", "anna")
    change(registry, retired=False)
    registry.assign("strap-1", "anna")


def test_gateways_hear_of_a_removed_device_whose_id_can_be_enrolled_again(registry):
    heard, _ = registry.changes()
    worn_us = registry.find_device("strap-1").assignments[0].since_us

    registry.remove_device("strap-1")

    (device,) = registry.changes(heard)[1]
    assert (device.token_sha256, device.wearer_id) == ("", None)
    with pytest.raises(BuddylineError, match="No device"):
        registry.new_token("strap-1")
    registry.add_device("strap-1")
    assert registry.find_device("strap-1").wearer_at(worn_us) == "anna"


def test_defaults_follow_the_profile_the_age_and_the_own_rules(settings, tmp_path):
    (tmp_path / "diver.toml").write_text("version = 1\nlimits.apnoea_s = 77")
    diver = WearerRecord("d", profile="diver", age_years=60, limits={"heat_strain_bpm": 99})

    defaults = default_limits(settings.model_copy(update={"rules": tmp_path}), diver)

    assert (defaults["apnoea_s"], defaults["heat_strain_bpm"]) == (77, 120)


@pytest.mark.parametrize(
    ("limits", "start"),
    [
        ({"bradycardia_bpm": 55}, "bradycardia_bpm (55) is above low_heart_bpm (40, the default)"),
        ({"tachycardia_bpm": 110}, "resting_heart_bpm (140, the default) is above tachycardia_bpm"),
        ({"working_heart_bpm": 220}, "working_heart_bpm (220) is above tachycardia_bpm"),
        ({"resting_breath_per_min": 70}, "resting_breath_per_min (70) is above working_breath"),
    ],
)
def test_a_contradiction_is_named(settings, limits, start):
    (warning,) = limit_warnings(settings, WearerRecord("w", limits=limits))

    assert warning.startswith(start)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_prudent_limit_draws_no_warning(settings, profile):
    wearer = WearerRecord("w", profile=profile, limits={"tachycardia_bpm": 150})

    assert limit_warnings(settings, wearer) == []
