"""The `heat.` inputs: the wearer's exposure, the strain on their body, and its recovery."""

import msgspec

from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import RiskResult

from .heat_exposure import Exposure, has_reading
from .inputs import Values

WORK_S = 120
"""Only a rest after this much movement is one in which the heart has to recover."""
STIR_S = 10
"""Less movement than this, such as reaching for a drink, does not end a rest."""
SETTLING_S = 30
"""The heart's fall counts from this far into a rest, as in Brouha's recovery test."""
LONG_REST_S = 180
"""After this, earlier work no longer counts."""
SMOOTHING_S = 10
START_C = (36.0, 37.5)
HIGHEST_START_BPM = 90
"""Moran's index counts from rest. Whoever is hot or at work already gets these in its place."""
_IN_RESULTS = {
    "mean_wbgt_c": "heat.mean_wbgt_c",
    "metabolic_w": "heat.metabolic_w",
    "wbgt_limit_c": "heat.limit_c",
    "strain_index": "heat.strain_index",
}


def strain_index(core_c: float, rate_bpm: float, start_c: float, start_bpm: float) -> float:
    """Moran, Shitzer and Pandolf (1998), from 0 to 10."""
    by_core = 5 * (core_c - start_c) / (39.5 - start_c)
    by_heart = 5 * (rate_bpm - start_bpm) / (180 - start_bpm)
    return min(max(by_core + by_heart, 0.0), 10.0)


class Rest(msgspec.Struct, array_like=True):
    """The last bout of work, and the rest after it."""

    work_s: int = 0
    rest_s: int = 0
    stirred_s: int = 0
    rate_bpm: float | None = None
    """Smoothed, as a resting heart swings with each breath."""
    settled_bpm: float | None = None

    def add(self, values: Values) -> None:
        """Without a motion sensor nobody knows of a rest, so it adds nothing."""
        if (exertion := values.get("motion.exertion")) is None:
            return
        if exertion == "rest":
            self.stirred_s = max(self.stirred_s - 1, 0)
        else:
            self.stirred_s = min(self.stirred_s + 1, STIR_S)
        if self.stirred_s == STIR_S:
            self.work_s = 1 if self.rest_s >= LONG_REST_S else self.work_s + 1
            self.rest_s = 0
            self.rate_bpm = None
            self.settled_bpm = None
            return
        self.rest_s += 1
        if self.work_s >= WORK_S - STIR_S:
            values["heat.rest_s"] = self.rest_s
            self._follow_heart(values)

    def _follow_heart(self, values: Values) -> None:
        if (rate_bpm := values.get("cardiac.heart_rate_bpm")) is None:
            return
        before_bpm = rate_bpm if self.rate_bpm is None else self.rate_bpm
        self.rate_bpm = before_bpm + (rate_bpm - before_bpm) / SMOOTHING_S
        if self.settled_bpm is None and SETTLING_S <= self.rest_s <= 2 * SETTLING_S:
            self.settled_bpm = self.rate_bpm
        if self.settled_bpm is not None:
            values["heat.heart_fall_bpm"] = self.settled_bpm - self.rate_bpm


class Heat(msgspec.Struct, array_like=True):
    """It outlives segments, as the body stays hot through a gap in its data."""

    watch_id: str = ""
    exposure: Exposure | None = None
    rest: Rest = msgspec.field(default_factory=Rest)
    start_c: float | None = None
    start_bpm: float | None = None
    peaks: dict[str, float] = {}
    """The highest heart rate and core temperature since the wearer was last free of trouble."""

    def following(self, header: Header) -> "Heat":
        """For a new segment. A recording has nothing to do with the watch before it."""
        if header.watch.id == self.watch_id:
            return self
        return Heat(header.watch.id, None if header.watch.recording else self.exposure)

    def add(self, values: Values, time_s: int, effort: float, header: Header) -> None:
        """Take one second, and add its inputs. `effort` is that of this second alone."""
        if self.exposure or has_reading(values):
            now_s = header.watch.start_us // 1_000_000 + time_s
            if self.exposure is None or self.exposure.is_over(now_s):
                self.exposure = Exposure(now_s, now_s) if has_reading(values) else None
            if self.exposure:
                self.exposure.add(values, now_s, effort, header.wearer)
        self.rest.add(values)
        if "cardiac.body_temp_c" in values and "cardiac.heart_rate_bpm" in values:
            self._add_index(values, values["cardiac.body_temp_c"], values["cardiac.heart_rate_bpm"])

    def note_peaks(self, values: Values) -> None:
        for name in ("cardiac.heart_rate_bpm", "cardiac.body_temp_c"):
            if name in values:
                self.peaks[name] = max(values[name], self.peaks.get(name, 0.0))

    def recovery(self, values: Values) -> list[str]:
        """What a supervisor goes by, to let somebody go back to work."""
        signs = []
        if "motion.exertion" in values:
            minutes = self.rest.rest_s // 60
            resting = f"Resting for {minutes} min." if minutes else "Just stopped."
            signs.append(resting if self.rest.rest_s else "Not resting yet.")
        heart = self._against_peak(values, "cardiac.heart_rate_bpm", 0, "bpm")
        signs.append(f"Heart {heart or 'rate not known'}.")
        if core := self._against_peak(values, "cardiac.body_temp_c", 1, "°C"):
            signs.append(f"Core {core}.")
        if "heat.strain_index" in values:
            signs.append(f"Strain {values['heat.strain_index']:.1f} of 10.")
        if "heat.mean_wbgt_c" in values:
            mean_c = values["heat.mean_wbgt_c"]
            limit_c = values["heat.limit_c"]
            signs.append(f"Mean WBGT with clothing {mean_c:.1f} °C, limit {limit_c:.1f}.")
        elif "heat.unread_s" in values:
            signs.append("The WBGT reading has expired.")
        return signs

    def _against_peak(self, values: Values, name: str, decimals: int, unit: str) -> str:
        if name not in values:
            return ""
        now = f"{values[name]:.{decimals}f}"
        peak = f"{max(values[name], self.peaks.get(name, 0.0)):.{decimals}f}"
        return f"{now} {unit}" if now == peak else f"{now} {unit}, down from {peak}"

    def _add_index(self, values: Values, core_c: float, rate_bpm: float) -> None:
        if self.start_c is None or self.start_bpm is None:
            self.start_c = min(max(core_c, START_C[0]), START_C[1])
            self.start_bpm = min(rate_bpm, HIGHEST_START_BPM)
        start_bpm = min(self.start_bpm, values.get("baseline", self.start_bpm))
        values["heat.strain_index"] = strain_index(core_c, rate_bpm, self.start_c, start_bpm)


def add_to_result(row: RiskResult, values: Values) -> None:
    for field, name in _IN_RESULTS.items():
        if name in values:
            setattr(row, field, round(values[name], 2))
