"""A simulated person in a chest strap."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from math import sin
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.recording import Recording, Track
from buddyline.simulator.heart import PULSELESS, Heart
from buddyline.simulator.lungs import Lungs
from buddyline.simulator.scenarios import find_scenario
from buddyline.simulator.situation import Activity, Scenario, Situation
from buddyline.simulator.trunk import GAITS, Trunk
from buddyline.stage.channels import WBGT, add_samples
from buddyline.stage.wearer import describe_wearer
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.header_pb2 import Wearer

STORED_FRAMES = 3600
"""The strap keeps this many frames while its link is down, and then drops the oldest."""
CATCH_UP_FRAMES_PER_S = 10

_ROUTINE: tuple[Activity, ...] = ("standing", "sitting", "walking")
_READINGS = {
    "position_deg": pb.KIND_POSITION,
    "depth_m": pb.KIND_DEPTH,
    "water_temp_c": pb.KIND_WATER_TEMPERATURE,
    "battery_percent": pb.KIND_BATTERY,
    "link_dbm": pb.KIND_LINK,
    "body_temp_c": pb.KIND_BODY_TEMPERATURE,
    "spo2_percent": pb.KIND_SPO2,
    "wbgt_c": pb.KIND_AUX,
}
_NAMES = {pb.KIND_AUX: WBGT}


class Truth(NamedTuple):
    """What really happened in the second that ends at `time_s`."""

    time_s: int
    situation: Situation
    activity: Activity
    heart_rate_bpm: float
    """The rate around which beats vary. 0 without a heartbeat."""
    breath_rate_per_min: float
    beats_s: list[float]


_Channels = dict[pb.Kind.ValueType, NDArray[np.float64]]


@dataclass(frozen=True)
class SimulatedWearer:
    """Each method tells the same story from its start: equal seeds give equal samples."""

    seed: int = 0
    scenario: Scenario | str = "ordinary"
    age_years: float = 40
    buddy_id: str = ""
    """In a fleet: the wearer with whom this one dives."""

    @property
    def story(self) -> Scenario:
        """The scenario, looked up if it was given by name."""
        return find_scenario(self.scenario) if isinstance(self.scenario, str) else self.scenario

    @property
    def details(self) -> Wearer:
        """The profile, placement, age and plan to enrol or analyse this wearer with."""
        details = describe_wearer(self.story.profile, "chest", self.age_years)
        details.limits.update(self.story.limits)
        return details

    def truth(self, seconds: int | None = None) -> list[Truth]:
        """The ground truth of each second. The default length is the scenario's."""
        return [truth for truth, _ in islice(self._live(), seconds or self.story.duration_s)]

    def frames(self, start_us: int = 0, boot_id: int = 1) -> Iterator[pb.Frame]:
        """A 1 s frame for each second in which the strap has power, whatever its link does."""
        return (frame for _, frame in self._sample(start_us, boot_id) if frame is not None)

    def transmissions(self, start_us: int = 0, boot_id: int = 1) -> Iterator[list[pb.Frame]]:
        """What the strap sends at the end of each second: the live frame, then stored ones."""
        stored: deque[pb.Frame] = deque(maxlen=STORED_FRAMES)
        for truth, frame in self._sample(start_us, boot_id):
            sent = []
            if frame is not None and truth.situation.link == "down":
                stored.append(frame)
            elif frame is not None:
                sent.append(frame)
                while stored and len(sent) <= CATCH_UP_FRAMES_PER_S:
                    sent.append(stored.popleft())
                    sent[-1].waited_us = frame.device_time_us - sent[-1].device_time_us
            yield sent

    def recording(self, seconds: int | None = None) -> Recording:
        """The samples of `frames` as a recording. The default length is the scenario's."""
        story = self.story
        sampled = [c for _, c in islice(self._live(), seconds or story.duration_s)]
        tracks = []
        for kind in sorted({kind for channels in sampled for kind in channels}):
            start_s = 0
            for present, run in groupby((c.get(kind) for c in sampled), lambda v: v is not None):
                blocks = list(run)
                if present:
                    samples = np.concatenate(blocks, dtype=np.float32)  # type: ignore[arg-type]
                    rate_hz = len(samples) / len(blocks)
                    tracks.append(Track(kind, samples, rate_hz, start_s, name=_NAMES.get(kind, "")))
                start_s += len(blocks)
        presses = [(second + 0.5, name) for second, name in story.presses.items()]
        return Recording(tracks, f"{story.name}-{self.seed}", placement="chest", presses=presses)

    def _sample(self, start_us: int, boot_id: int) -> Iterator[tuple[Truth, pb.Frame | None]]:
        presses = self.story.presses
        sequence = 0
        for second, (truth, channels) in enumerate(self._live()):
            if not channels:
                yield truth, None
                continue
            frame = pb.Frame(
                boot_id=boot_id,
                sequence=sequence,
                device_time_us=start_us + second * 1_000_000,
                duration_us=1_000_000,
            )
            for kind, values in channels.items():
                channel = frame.channels.add(kind=kind, name=_NAMES.get(kind), rate_hz=len(values))
                add_samples(channel, values)
            if second in presses:
                frame.presses.add(name=presses[second], offset_us=500_000)
            sequence += 1
            yield truth, frame

    def _live(self) -> Iterator[tuple[Truth, _Channels]]:
        random = np.random.default_rng(self.seed)
        heart = Heart(random, self.age_years)
        lungs = Lungs(random)
        trunk = Trunk(random)
        skin_c = random.uniform(32.5, 34.0)
        effort = GAITS["standing"].effort
        routine: Activity = "standing"
        routine_until_s = int(random.integers(60, 120))
        for second, situation in enumerate(self.story.situations()):
            if second >= routine_until_s:
                routine = _ROUTINE[random.integers(3)] if routine == "standing" else "standing"
                routine_until_s += int(random.integers(30, 180))
            activity = situation.activity or routine
            wanted = 0.0 if situation.motionless else GAITS[activity].effort
            effort += (wanted - effort) / (15 if wanted > effort else 30)
            chest = lungs.breathe(situation, effort)
            beats_s = heart.beat(second, situation, effort, lungs)
            channels: _Channels = {
                pb.KIND_ECG: heart.ecg_mv(situation, effort, chest),
                pb.KIND_ACCELERATION: trunk.move(activity, situation.motionless, chest),
                pb.KIND_BREATHING: lungs.belt(chest),
                pb.KIND_SKIN_TEMPERATURE: np.array([skin_c + effort + 0.1 * sin(second / 90)]),
            }
            if situation.regulator:
                channels[pb.KIND_REGULATOR_PRESSURE] = lungs.regulator_bar(situation)
            for name, kind in _READINGS.items():
                if (reading := getattr(situation, name)) is not None:
                    channels[kind] = np.array([reading], float)
            rate_bpm = 0.0 if situation.rhythm in PULSELESS else heart.rate_bpm
            truth = Truth(second + 1, situation, activity, rate_bpm, lungs.rate_per_min, beats_s)
            yield truth, channels if situation.powered else {}
