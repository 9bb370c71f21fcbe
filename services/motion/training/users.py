"""Users' own labelled recordings, as trials of one accelerometer."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import load_labelled
from buddyline.evaluation.motion_sets import MotionTrial
from buddyline.v1.frames_pb2 import KIND_ACCELERATION

from ..window import NOW, RATE_HZ
from .takes import seconds_of


def users_trials(folder: Path, sites: Sequence[str], labels: Collection[str]) -> list[MotionTrial]:
    """The first of `sites` in each recording, with those of its stretches that have `labels`."""
    trials = []
    for item in load_labelled(folder):
        recording = item.recording
        stretches = tuple(span for span in item.spans if span.label in labels)
        found = {
            track.site or recording.placement or "chest"
            for track in recording.tracks
            if track.kind == KIND_ACCELERATION
        }
        site = next((site for site in sites if site in found), None)
        if site is None or not stretches:
            raise BuddylineError(
                f"{recording.name} of {item.person} needs acceleration from one of "
                f"{', '.join(sites)}, and a label from {', '.join(sorted(labels))}."
            )
        samples = np.full((int(recording.duration_s) + 1, RATE_HZ, 3), np.nan)
        for time_s, sensors in seconds_of(recording):
            if time_s > 0 and (window := sensors.acceleration.get(site)) and window.present:
                samples[time_s - 1] = window.samples[NOW - RATE_HZ : NOW]
        sensor = {site: samples.reshape(-1, 3)}
        trials.append(
            MotionTrial(item.person, f"{item.person}/{recording.name}", RATE_HZ, sensor, stretches)
        )
    return trials
