"""A team's readings, from a sensor or a supervisor to the headers of its wearers' frames."""

import asyncio
from types import SimpleNamespace

import pytest
from buddyline.gateway.directory import Directory
from buddyline.gateway.ingest import Ingest
from rigs.bare_redis import empty_stack

from buddyline.errors import BuddylineError
from buddyline.store.audit import Audit
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry
from buddyline.store.site import type_in
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_HEART_RATE, Ack, Frame, StampedFrame
from buddyline.wall_clock import now_us

MINUTE_US = 60_000_000


class Gateway:
    def __init__(self, registry, tokens):
        self.tokens = tokens
        self.sent = []
        self.ingest = Ingest(Directory(registry), SimpleNamespace(send=self.store), rounds=None)

    def store(self, _topic, _key, value, on_done):
        self.sent.append(value)
        on_done(None)

    def send(self, device, *channels, later_us=0, age_us=0):
        time_us = now_us() + later_us
        frame = Frame(boot_id=time_us, device_time_us=time_us - age_us - 10**6, channels=channels)

        async def submit():
            credential = self.ingest.authenticate(self.tokens[device])
            return await (await self.ingest.submit(credential, frame, time_us))

        ack = asyncio.run(submit())
        self.ingest.directory.sync_sites(self.ingest.sites)
        return ack

    def site_of(self, wearer_id, later_us=0):
        self.ingest.directory.sync_sites(self.ingest.sites)
        pulse = {"kind": KIND_HEART_RATE, "rate_hz": 1, "samples": [70]}
        self.send(wearer_id, pulse, later_us=later_us)
        return dict(StampedFrame.FromString(self.sent[-1]).header.wearer.site)


def aux(value, name="wbgt_c", **fields):
    return {"kind": KIND_AUX, "name": name, "rate_hz": 1, "samples": [value], **fields}


@pytest.fixture
def registry(redis_url, tmp_path):
    registry = Registry(empty_stack(redis_url, tmp_path))
    registry.add_wearer(WearerRecord("ann", team="Deck"))
    registry.add_wearer(WearerRecord("bob", team="Engine"))
    return registry


@pytest.fixture
def gateway(registry):
    tokens = {name: registry.add_device(name, wearer_id=name) for name in ("ann", "bob")}
    return Gateway(registry, tokens | {"meter": registry.add_device("meter", team=" deck")})


def test_a_sensor_reaches_its_team_alone_through_any_gateway_until_it_stops(registry, gateway):
    ack = gateway.send("meter", aux(86, unit="°F"), aux(4, "CO ppm"))
    other = Gateway(registry, gateway.tokens)

    assert (ack.status, gateway.sent) == (Ack.STATUS_STORED, [])
    assert other.site_of("ann") == {"wbgt_c": 30, "co_ppm": 4}
    assert other.site_of("bob") == {}
    assert other.site_of("ann", 6 * MINUTE_US) == {}


def test_a_stored_frame_neither_replaces_a_newer_reading_nor_passes_for_new(gateway):
    gateway.send("meter", aux(20), age_us=10 * MINUTE_US)
    assert gateway.site_of("ann") == {}
    gateway.send("meter", aux(30))
    gateway.send("meter", aux(21), age_us=MINUTE_US)
    assert gateway.site_of("ann") == {"wbgt_c": 30}


def test_a_typed_reading_is_logged_counts_while_it_is_highest_and_expires(
    registry, gateway, tmp_path
):
    gateway.send("meter", aux(28))
    type_in(registry, "DECK", "wbgt_c", 43, 120)
    type_in(registry.acting_as("sam"), "deck", "wbgt_c", 33, 120)

    assert gateway.site_of("ann") == {"wbgt_c": 33}
    assert gateway.site_of("ann", 3 * MINUTE_US) == {"wbgt_c": 28}
    newest = Audit(tmp_path / "console").newest()[0]
    assert (newest.user, newest.detail) == ("sam", "Deck: wbgt_c 33 for 2 min")


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        ([aux(86)], "no WBGT in Celsius"),
        ([aux(30, unit="V")], "takes the unit"),
        ([aux(86, "wbgt_f")], "Call it wbgt_c"),
        ([aux(70, kind=KIND_HEART_RATE)], "sends aux channels"),
        ([aux(1, f"gas_{number}") for number in range(17)], "16 different readings at most"),
    ],
)
def test_a_frame_that_could_not_be_used_is_refused_with_its_cause(gateway, channels, cause):
    ack = gateway.send("meter", *channels)

    assert ack.status == Ack.STATUS_REFUSED and cause in ack.error
    assert gateway.site_of("ann") == {}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("Dek", "wbgt_c", 30), "The teams are: Deck, Engine"),
        (("", "wbgt_c", 30), "No wearer is without a team"),
        (("Deck", "wbgt_c", float("nan")), "must be a number"),
        (("Deck", "WBGT c", 30), "not a name"),
        (("Deck", "wbgt_c", 30, 86400), "4 hours at most"),
    ],
)
def test_a_typed_slip_is_refused(registry, arguments, cause):
    with pytest.raises(BuddylineError, match=cause):
        type_in(registry, *arguments)


def test_nobody_is_handed_a_site_sensor(registry, gateway):
    with pytest.raises(BuddylineError, match="nobody wears"):
        registry.assign("meter", "ann")
