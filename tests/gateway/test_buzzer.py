from types import SimpleNamespace

import pytest
from buddyline.gateway import buzzer as module

from buddyline.store.records import Assignment, DeviceRecord
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Ack, StampedFrame


class Rig:
    """Ann has a strap and a wristband. Bob has the strap that was hers."""

    def __init__(self, monkeypatch):
        self.now_s = 100
        monkeypatch.setattr(module, "now_us", lambda: self.now_s * 1_000_000)
        ann = Assignment(0, "ann")
        bob = Assignment(1, "bob")
        held = {"strap": [ann], "band": [ann], "bobs": [ann, bob]}
        devices = {name: DeviceRecord(name, assignments=each) for name, each in held.items()}
        self.buzzer = module.Buzzer(SimpleNamespace(devices=devices, refresh=lambda _: None))

    def order(self, duration_s=20, age_s=0):
        command = Command(header={"id": "one", "wearer_id": "ann"}, duration_s=duration_s)
        self.buzzer.order(command, (self.now_s - age_s) * 1_000_000)

    def cancel(self, **header):
        frame = {"presses": [{"name": "cancel"}]}
        self.buzzer.hear(StampedFrame(header={"wearer_id": "ann"} | header, frame=frame))

    def buzz_ms(self, device_id="strap", after_s=0):
        self.now_s += after_s
        self.buzzer.fill(device_id, ack := Ack())
        return ack.buzz_ms


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


def test_a_buzz_reaches_each_device_that_the_wearer_has_now(rig):
    rig.order()

    assert [rig.buzz_ms(name) for name in ("strap", "band", "bobs")] == [20_000, 20_000, 0]


def test_a_buzz_waits_for_a_long_batch_and_then_counts_down(rig):
    rig.order(duration_s=3)

    assert [rig.buzz_ms(after_s=s) for s in (10, 1, 2)] == [3000, 2000, 0]
    assert rig.buzz_ms("band", after_s=10) == 0


def test_only_the_wearers_own_live_cancel_ends_it_and_a_repeated_command_stays_ended(rig):
    rig.order()
    rig.cancel(backfill=True)
    rig.cancel(wearer_id="bob")
    assert rig.buzz_ms() == 20_000

    rig.cancel()
    rig.order()

    assert rig.buzz_ms() == rig.buzz_ms("band") == 0


@pytest.mark.parametrize(
    ("order", "buzz_ms"),
    [
        ({"age_s": 30}, 0),
        ({"duration_s": 0}, 3000),
        ({"duration_s": float("nan")}, 3000),
        ({"duration_s": float("inf")}, 120_000),
    ],
)
def test_odd_orders_are_bounded(rig, order, buzz_ms):
    rig.order(**order)

    assert rig.buzz_ms() == buzz_ms


def test_a_short_buzz_does_not_cut_a_countdown_off(rig):
    rig.order()
    rig.buzz_ms()
    advice = Command(header={"id": "two", "wearer_id": "ann"}, duration_s=3)
    rig.buzzer.order(advice, rig.now_s * 1_000_000)

    assert rig.buzz_ms(after_s=5) == 15_000
