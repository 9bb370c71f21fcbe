"""What is happening to a simulated wearer, and how that changes over time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Literal

ONSET_S = 60
"""Trouble begins here, after a quiet minute in which a baseline can be taken."""

Changes = dict[int, dict[str, Any]]
Activity = Literal["lying", "sitting", "standing", "walking", "running", "swimming", "falling"]
Rhythm = Literal[
    "sinus",
    "asystole",
    "fibrillation",
    "ventricular_tachycardia",
    "ectopic_beats",
    "atrial_fibrillation",
    "paced",
    "paced_asystole",
]


@dataclass(frozen=True, slots=True)
class Situation:
    """The truth about a person and their strap. `None` leaves a value to the body."""

    activity: Activity | None = None
    """`None` is a seeded routine of standing, sitting and walking. `falling` takes one second."""
    motionless: bool = False
    stress: float = 0.0
    """0 to 1. It raises the heart and breath rates and lowers heart rate variability."""
    rhythm: Rhythm = "sinus"
    """`fibrillation` is the ventricles'. In `paced_asystole` nothing answers the spikes."""
    heart_rate_bpm: float | None = None
    breathing: Literal["regular", "erratic", "stopped"] = "regular"
    breath_rate_per_min: float | None = None
    electrodes: Literal["on", "off", "noisy"] = "on"
    link: Literal["up", "down"] = "up"
    """While it is down, the strap stores its frames."""
    powered: bool = True

    # Each of these adds a channel to the strap while it is set.
    regulator: Literal["ok", "free_flow", "stuck"] | None = None
    depth_m: float | None = None
    battery_percent: float | None = None
    link_dbm: float | None = None
    body_temp_c: float | None = None
    spo2_percent: float | None = None
    wbgt_c: float | None = None
    water_temp_c: float | None = None
    position_deg: tuple[float, float] | None = None


@dataclass(frozen=True)
class Scenario:
    """A story for one wearer. After its last change, that situation lasts for ever."""

    name: str
    summary: str
    changes: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """For each second at which something changes, the fields of `Situation` that do."""
    alerts: tuple[str, ...] = ()
    """The conditions that it should raise, in order."""
    duration_s: int = 120
    """Long enough for those alerts."""
    profile: str = "worker"
    presses: Mapping[int, str] = field(default_factory=dict)
    due_s: int | None = None
    """When the wearer is due back. Whoever runs the scenario starts the watch with it."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """The watch's plan, such as `planned_depth_m`."""
    buddy: "Scenario | None" = None
    """The story of a second diver, with whom the watch is paired."""
    place: str = ""

    def situations(self) -> Iterator[Situation]:
        """The situation in each second, without end."""
        situation = Situation()
        for second in count():
            if second in self.changes:
                situation = replace(situation, **self.changes[second])
            yield situation


def together(*parts: Changes) -> Changes:
    """All the changes of the parts. Of two to one field in one second, the later part's counts."""
    joined: Changes = {}
    for part in parts:
        for second, change in part.items():
            joined[second] = joined.get(second, {}) | change
    return joined
