"""A phone in a pocket or on a table, and the lone worker, through every stage up to the alerts."""

import numpy as np
import pytest
from buddyline.services.risk.training.crew_scores import START_US
from rigs.motion_signals import (
    HZ,
    acceleration,
    fall,
    motion_tables,
    steps,
    still,
    tilted,
    times,
    values,
)
from rigs.risk_rigs import Outputs

from buddyline.evaluation.motion_sets import load_umafall
from buddyline.offline import Pipeline
from buddyline.stage.channels import LOOSE_SITE
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, StampedFrame
from buddyline.v1.respiration_pb2 import Respiration

S = 1_000_000
DROPPED = np.vstack([steps(10), fall(), still(49.4, 90)])


class Shift(Outputs):
    """Sends a wearer's movement a second at a time, by a clock."""

    def __init__(self, **details):
        super().__init__()
        self.header = WearerRecord("ann", **details).header(WatchRecord("1", START_US))
        self.pipeline = Pipeline(["risk"])
        self.buzzed_s = []
        self.now_s = 0

    def send(self, second, backfill=False, press=None, **sensors):
        stamped = StampedFrame(header=self.header, device_id="phone")
        stamped.start_us = START_US + second * S
        stamped.header.id = f"phone/1/{second}"
        stamped.header.backfill = backfill
        stamped.header.time_us = stamped.start_us + S
        stamped.header.received_us = START_US + self.now_s * S
        frame = stamped.frame
        frame.sequence = second
        frame.duration_us = S
        frame.presses.add(name=press) if press else None
        for site, samples in sensors.items():
            part = samples[second * HZ : (second + 1) * HZ].ravel()
            frame.channels.add(kind=KIND_ACCELERATION, site=site, rate_hz=HZ, samples=part)
        self._take(self.pipeline.push(stamped))

    def run(self, last_s, offline=(), presses=None, **sensors):
        for second in range(self.now_s, last_s):
            self.now_s = second + 1
            if second not in offline:
                self.send(second, press=(presses or {}).get(second), **sensors)
            self._take(self.pipeline.tick(START_US + self.now_s * S))
        return self

    def raised_s(self, condition):
        return self.changes(condition)[0].time_s

    def of_the_body(self):
        raised = [alert for alert in self.changes() if alert.state == "raised"]
        return [alert.condition for alert in raised if alert.kind == "physiological"]

    def _take(self, messages):
        self.sent += messages
        orders = [message for message in messages if isinstance(message, Command)]
        self.buzzed_s += [self.now_s for order in orders if order.action == Command.ACTION_BUZZ]


def test_a_phone_gives_no_posture_no_fall_and_at_rest_no_effort():
    tables = motion_tables([acceleration(DROPPED, LOOSE_SITE)])

    rows = tables["motion"]
    assert set(values(rows, "reason")) == {"loose_phone"}
    assert not {"posture", "tilt_deg", "since_fall_s"} & {name for row in rows for name in row}
    assert set(values(rows, "exertion", 15)) == set(values(rows, "activity", 15)) == {None}
    assert values(rows, "activity", 8, 9) == ["active", "active"]
    assert [event["kind"] for event in tables["motion_events"]] == ["impact"]


def test_beside_a_chest_sensor_a_phone_changes_nothing():
    chest = acceleration(DROPPED, "chest")

    both = motion_tables([chest, acceleration(steps(60), LOOSE_SITE)])

    assert both == motion_tables([chest])


def test_a_dropped_phone_alerts_only_after_the_whole_countdown():
    shift = Shift().run(45, pocket=DROPPED)

    assert shift.of_the_body() == ["man_down"]
    assert shift.raised_s("man_down") - (shift.buzzed_s[0] - 3) >= 19
    breathing = [row for m in shift.sent if isinstance(m, Respiration) for row in m.results]
    assert {row.reason for row in breathing} == {"no_sensor"}


@pytest.mark.parametrize(
    ("samples", "presses"),
    [(DROPPED, {30: "cancel"}), (np.vstack([DROPPED[: 28 * HZ], steps(10), still(22)]), {})],
    ids=["answered", "picked up"],
)
def test_an_answer_or_carrying_it_on_ends_the_countdown(samples, presses):
    shift = Shift().run(60, presses=presses, pocket=samples)

    assert len(shift.buzzed_s) == 1
    assert shift.of_the_body() == []


def test_a_phone_that_is_put_down_asks_before_it_alerts():
    shift = Shift(limits={"motionless_s": 10}).run(55, pocket=np.vstack([steps(8), still(47, 90)]))

    assert shift.of_the_body() == ["no_movement"]
    assert shift.raised_s("no_movement") - (shift.buzzed_s[0] - 3) >= 29


@pytest.mark.parametrize(
    ("samples", "alerts"),
    [
        (np.vstack([DROPPED, still(50, 90)]), ["man_down"]),
        (np.vstack([DROPPED[: 45 * HZ], steps(10), still(55)]), []),
    ],
    ids=["it still lies there", "it was picked up"],
)
def test_a_drop_during_an_outage_is_asked_about_afterwards(samples, alerts):
    shift = Shift().run(70, offline=range(5, 60), pocket=samples)

    for second in range(5, 60):
        shift.send(second, backfill=True, pocket=samples)
    assert shift.of_the_body() == []
    shift.run(110, pocket=samples)

    assert shift.of_the_body() == alerts
    assert len(shift.buzzed_s) == len(alerts)


def test_acted_falls_with_a_phone_in_the_pocket_are_impacts(data):
    trials = [trial for trial in load_umafall(data("umafall"), "pocket") if trial.person == "14"]

    found = [
        trial.stretches[0].label
        for trial in trials
        if motion_tables([acceleration(trial.first_sensor, LOOSE_SITE)])["motion_events"]
    ]

    assert found == ["fall"] * 3


@pytest.mark.parametrize("site", [LOOSE_SITE, "chest"])
def test_a_declared_lone_worker_is_well_without_a_heart_sensor_and_others_are_not(site):
    declared = Shift(lone_worker=True).run(45, **{site: steps(45)})
    undeclared = Shift().run(45, **{site: steps(45)})

    assert declared.raised() == []
    assert (declared.status().level, declared.status().reason) == ("normal", "heart_not_monitored")
    assert undeclared.raised() == ["no_heart_sensor"]
    assert undeclared.status().level == "unknown"


def test_declaring_ends_the_alert_and_does_not_hold_for_a_dive():
    shift = Shift().run(40, pocket=steps(50))

    shift.header.wearer.lone_worker = True
    shift.run(50, pocket=steps(50))

    assert shift.states("no_heart_sensor") == ["raised", "cleared"]
    dive = WatchRecord("2", START_US, "diver")
    assert not WearerRecord("ann", lone_worker=True).header(dive).wearer.lone_worker


@pytest.mark.parametrize(
    ("sensors", "condition"),
    [({"wrist": steps(45)}, "falls_unwatched"), ({"pocket": steps(10)}, "motion_gap")],
)
def test_a_lone_worker_whose_falls_are_not_seen_is_not_called_well(sensors, condition):
    shift = Shift(lone_worker=True).run(45, **sensors)

    assert shift.raised() == [condition]
    assert (shift.status().level, shift.status().reason) == ("unknown", condition)


@pytest.mark.parametrize("site", [LOOSE_SITE, "chest"])
def test_a_lone_seafarer_who_lies_still_is_asked_and_then_called_for(site):
    slump = np.vstack([steps(8), tilted(times(10) * 9), still(47, 90)])

    shift = Shift(lone_worker=True, profile="seafarer", limits={"motionless_s": 10})
    shift.run(65, **{site: slump})

    assert (len(shift.buzzed_s), shift.raised()) == (1, ["no_movement"])
