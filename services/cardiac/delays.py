"""Compares heart sensors that are analysed at different delays, as when one sends long frames."""

from collections.abc import Mapping
from math import inf, log

import msgspec

from .rate import Reading

_KIND_OF = {"ecg": "ecg", "intervals": "beat_interval", "ppg": "ppg", "device": "heart_rate"}
"""A source's name in `Header.behind_s`."""
_SAME_TIME_S = 3
_CALM_BPM = 75.0
_CLEARLY_WORSE = 0.3
"""A rate that is a third further from calm than another."""


class Newest(msgspec.Struct, array_like=True):
    """The latest moment in the body that any source has told of, and how alarming that was."""

    body_s: float = -inf
    alarm: float = 0.0

    def overrule(
        self, readings: list[Reading], behind_s: Mapping[str, int], time_s: int
    ) -> list[Reading]:
        """Take the rate from readings that are older and calmer, or they would end an emergency."""
        told = [(r, time_s - behind_s.get(_KIND_OF[r.source], 0), _alarm(r)) for r in readings]
        for _, body_s, alarm in told:
            if alarm is not None and (body_s, alarm) > (self.body_s, self.alarm):
                self.body_s = body_s
                self.alarm = alarm
        kept = []
        for reading, body_s, alarm in told:
            is_older = alarm is not None and body_s < self.body_s - _SAME_TIME_S
            is_overruled = is_older and (alarm or 0) < self.alarm - _CLEARLY_WORSE
            kept.append(Reading(reading.source, "gap") if is_overruled else reading)
        return kept


def beside_the_ecg(readings: list[Reading], behind_s: Mapping[str, int]) -> list[Reading]:
    """Those that tell of the same moment as the ECG, and so may speak for or against it."""
    ecg_s = behind_s.get("ecg", 0)
    return [r for r in readings if abs(behind_s.get(_KIND_OF[r.source], 0) - ecg_s) <= _SAME_TIME_S]


def _alarm(reading: Reading) -> float | None:
    if reading.source == "ecg" and reading.reason in ("no_beats", "chaotic_rhythm"):
        return inf
    return abs(log(reading.heart_rate_bpm / _CALM_BPM)) if reading.heart_rate_bpm else None
