"""Messages and recordings to fill a history with."""

import csv
from datetime import UTC, datetime

import numpy as np

from buddyline.offline.importing import import_recording
from buddyline.simulator import SimulatedWearer
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_BREATHING, KIND_ECG
from buddyline.v1.risk_pb2 import Alerts

START_US = int(datetime(2024, 3, 1, 23, 59, 30, tzinfo=UTC).timestamp()) * 1_000_000
"""Half a minute before midnight, so that most watches span two days."""


def cardiac(second, rate_bpm=70.0, *, wearer_id="anna", watch_id="w1", backfill=False):
    """A spool entry with one second's heart rate, or with none and a reason."""
    message = Cardiac()
    header = message.header
    header.wearer_id = wearer_id
    header.watch.id = watch_id
    header.watch.start_us = START_US
    header.through_s = second
    header.time_us = START_US + second * 1_000_000
    header.backfill = backfill
    message.results.add(time_s=second, heart_rate_bpm=rate_bpm, reason="" if rate_bpm else "gap")
    return "cardiac", message.SerializeToString()


def alert_change(second, state, *, watch_id="w1", start_us=START_US, **fields):
    """A spool entry with one change of an alert, which is an asystole unless `fields` say not."""
    message = Alerts()
    header = message.header
    header.watch.id = watch_id
    header.watch.start_us = start_us
    header.time_us = start_us + second * 1_000_000
    fields = {"alert_id": "a1", "condition": "asystole", "priority": "high", **fields}
    change_id = f"{fields['alert_id']}-{header.time_us}"
    message.results.add(
        id=change_id, time_s=second, changed_us=header.time_us, state=state, **fields
    )
    return "alerts", message.SerializeToString()


def dated_recording(seconds=60, scenario="ordinary"):
    recording = SimulatedWearer(1, scenario).recording(seconds)
    recording.start_us = START_US
    return recording


def import_heart(history, recording, wearer_id="anna"):
    wearer = SimulatedWearer().details
    return import_recording(history, recording, wearer_id, wearer, services=["cardiac"])


def save_csv(recording, path):
    """A simulated strap's ECG, breathing and acceleration in the input format."""
    tracks = {track.kind: track for track in recording.tracks}
    count = len(tracks[KIND_ECG].samples)
    table = np.full((count, 6), "", object)
    table[:, 0] = np.arange(count) / 200
    for kind, columns in ((KIND_ECG, [1]), (KIND_BREATHING, [2]), (KIND_ACCELERATION, [3, 4, 5])):
        samples = tracks[kind].samples
        table[:: count // len(samples), columns] = samples.reshape(len(samples), -1).astype(str)
    with path.open("w", newline="") as file:
        header = ["time_s", "ecg_mv", "resp", "acc_x_g", "acc_y_g", "acc_z_g"]
        csv.writer(file).writerows([header, *table])
    return path


def read_csv(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))
