"""What a seed draws: a person, what happens to them, their devices, and the platform's mishaps."""

from dataclasses import dataclass, field
from random import Random

SENSORS = ("ecg", "acceleration", "belt")
FRAMES_S = (0.25, 0.5, 1, 1, 1, 1, 1, 1, 2, 2, 5, 10, 10, 20, 30, 45, 60)
EMERGENCIES = {
    # The sensor that shows it, the condition that must sound, and what changes in the body.
    "asystole": ("ecg", "asystole", {"rhythm": "asystole"}),
    "fibrillation": ("ecg", "dangerous_rhythm", {"rhythm": "fibrillation"}),
    "bradycardia": ("ecg", "bradycardia", {"heart_rate_bpm": 25}),
    "tachycardia": ("ecg", "tachycardia", {"heart_rate_bpm": 205}),
    "signal_lost": ("ecg", "poor_signal", {"electrodes": "noisy"}),
    "fall": ("acceleration", "man_down", {"activity": "falling"}),
    "apnoea": ("belt", "apnoea", {"breathing": "stopped"}),
    "sos": ("ecg", "sos", {}),
}
_DRAWN = (*[None] * 4, *["asystole", "fall"] * 3, *EMERGENCIES)
EARLIEST_S = {"apnoea": 40}
"""A belt must first have shown breathing."""


@dataclass
class Device:
    name: str
    sensors: list[str]
    frame_s: float
    begins_s: float
    clock: str
    """utc, count (from each start) or wrong (years off)."""
    skew_s: float
    drift_ppm: float
    delay_s: float
    loss: str
    """none, periodic, random or burst."""
    loss_share: float
    swap_share: float
    """Of frames that are overtaken by the next."""
    repeat_share: float
    outages: list[tuple[float, float]]
    """While its link is down, it stores its frames."""
    catch_up: str
    """The order of stored frames: recent_first as in the manual, oldest_first or newest_first."""
    reboots: list[tuple[float, float]]
    reuses_boot_id: bool
    dies_s: float | None

    @property
    def is_flawless(self):
        troubles = self.outages, self.reboots, self.dies_s, self.swap_share
        return self.loss == "none" and not any(troubles) and abs(self.skew_s) < 2


@dataclass
class Story:
    seed: int
    profile: str
    activity: str | None
    emergency: str | None
    onset_s: int
    lasts_s: int | None
    """`None` is for good."""
    devices: list[Device] = field(default_factory=list)
    watch_changes_s: list[int] = field(default_factory=list)
    restarts: list[tuple[int, int]] = field(default_factory=list)
    """The services stop for these seconds, and go on from snapshots."""
    gateway_restarts_s: list[int] = field(default_factory=list)

    def device_with(self, sensor):
        return next((device for device in self.devices if sensor in device.sensors), None)


def draw(seed):
    random = Random(seed)
    emergency = random.choice(_DRAWN)
    onset_s = EARLIEST_S.get(emergency, 6) + random.randrange(60)
    may_pass = emergency in ("asystole", "fibrillation", "tachycardia", "bradycardia")
    story = Story(
        seed,
        random.choice(("worker", "worker", "worker", "seafarer", "patient")),
        "standing" if emergency == "signal_lost" else random.choice(("standing", "walking", None)),
        emergency,
        onset_s,
        random.randrange(35, 60) if may_pass and random.random() < 0.25 else None,
    )

    def some_time_s():
        """Mishaps do most harm around the onset, so half of them fall there."""
        if random.random() < 0.5:
            return max(3, onset_s + random.uniform(-8, 12))
        return random.uniform(3, onset_s + 40)

    def perhaps(share, make):
        return [make() for _ in range(2) if random.random() < share / 2]

    def span_s(least_s, most_s):
        start_s = some_time_s()
        return start_s, start_s + random.uniform(least_s, most_s)

    def outage_s():
        if random.random() < 0.7:
            return span_s(3, 30)
        end_s = some_time_s() + 20
        return max(3, end_s - random.uniform(30, 90)), end_s

    wears_belt = emergency == "apnoea" or random.random() < 0.15
    sensors = list(SENSORS if wears_belt else SENSORS[:2])
    random.shuffle(sensors)
    count = random.choice((1, 2, 2, 3))
    if count > 1 and emergency != "signal_lost" and random.random() < 0.2:
        sensors.append("pulse")  # A watch's own rate, beside the ECG.
    shared_outages = perhaps(0.15, outage_s)
    for index in range(count):
        clock = random.choice(("utc", "utc", "utc", "count", "wrong"))
        story.devices.append(
            Device(
                f"device-{index}",
                sensors[index::count] or ["temperature"],
                random.choice(FRAMES_S),
                random.uniform(0, 3),
                clock,
                random.uniform(-20, 20) if clock == "utc" and random.random() < 0.35 else 0.0,
                random.uniform(-300, 300),
                random.uniform(0.02, 0.6),
                random.choice(("none", "none", "none", "periodic", "random", "burst")),
                random.uniform(0.03, 0.25),
                random.choice((0, 0, 0, 0.05)),
                random.choice((0, 0, 0.05)),
                sorted(shared_outages + perhaps(0.15, outage_s)),
                random.choice(("recent_first", "recent_first", "oldest_first", "newest_first")),
                sorted(perhaps(0.2, lambda: span_s(1, 8))),
                random.random() < 0.6,
                some_time_s() if random.random() < 0.05 else None,
            )
        )
    story.watch_changes_s = sorted({round(time_s) for time_s in perhaps(0.25, some_time_s)})
    story.restarts = [tuple(map(round, span)) for span in perhaps(0.3, lambda: span_s(0, 8))]
    story.gateway_restarts_s = [round(time_s) for time_s in perhaps(0.1, some_time_s)]
    return story
