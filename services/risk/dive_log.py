"""Sums up each dive, from the merged seconds: the rows of the table `dives`."""

import msgspec

from buddyline.dives import UNDER_WATER_M
from buddyline.stage.step import Step
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.header_pb2 import Header
from buddyline.v1.respiration_pb2 import RespirationResult
from buddyline.v1.risk_pb2 import Dive

SHORTEST_DIVE_S = 5
"""A wave can hold a gauge under for less than this."""


class Tally(msgspec.Struct, array_like=True):
    count: int = 0
    total: float = 0.0
    least: float | None = None
    most: float | None = None

    @property
    def mean(self) -> float | None:
        return round(self.total / self.count, 2) if self.count else None

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value
        self.least = value if self.least is None else min(self.least, value)
        self.most = value if self.most is None else max(self.most, value)


class OpenDive(msgspec.Struct, array_like=True):
    """The means cover the seconds under water, and not the visits to the surface."""

    began_s: float
    under_s: float
    """The last second under water."""
    is_under: bool = True
    measured_s: int = 0
    unsure_s: int = 0
    """Seconds at the surface since then. They are part of the dive if it goes on."""
    depth_m: Tally = msgspec.field(default_factory=Tally)
    ascent_m_per_min: float = 0.0
    water_now_c: float | None = None
    """Dive computers give the temperature only when it changes."""
    water_c: Tally = msgspec.field(default_factory=Tally)
    heart_bpm: Tally = msgspec.field(default_factory=Tally)
    breath_per_min: Tally = msgspec.field(default_factory=Tally)

    def add(self, row: CardiacResult, breaths: list[RespirationResult]) -> None:
        if row.HasField("water_temp_c"):
            self.water_now_c = row.water_temp_c
        if not row.HasField("depth_m"):
            return
        self.ascent_m_per_min = max(self.ascent_m_per_min, row.ascent_m_per_min)
        self.is_under = row.depth_m > UNDER_WATER_M
        if not self.is_under:
            self.unsure_s += 1
            return
        self.under_s = row.time_s
        self.measured_s += 1 + self.unsure_s
        self.unsure_s = 0
        self.depth_m.add(row.depth_m)
        if self.water_now_c is not None:
            self.water_c.add(self.water_now_c)
        if row.HasField("heart_rate_bpm"):
            self.heart_bpm.add(row.heart_rate_bpm)
        for breath in breaths:
            if breath.HasField("breath_rate_per_min"):
                self.breath_per_min.add(breath.breath_rate_per_min)


class DiveLog(msgspec.Struct, array_like=True):
    open: OpenDive | None = None
    surfaced_us: int = 0
    """When the dive before ended, or 0."""

    def follow(self, step: Step) -> list[Dive]:
        """The dives that the step shows to be over."""
        dives = []
        breaths = step.rows_by_second(RespirationResult)
        for row in step.rows(CardiacResult):
            began_s = row.time_s - row.dive_s if row.dive_s else None
            if self.open and self.open.began_s != began_s:
                dives += self._close(self.open, step.header)
            if began_s is not None:
                self.open = self.open or OpenDive(began_s, began_s)
                self.open.add(row, breaths.get(int(row.time_s), []))
        if step.end and self.open:
            dives += self._close(self.open, step.header)
        if step.end and step.header.watch.recording:  # Its clock says nothing of the next watch.
            self.surfaced_us = 0
        return dives

    def _close(self, dive: OpenDive, header: Header) -> list[Dive]:
        self.open = None
        if dive.depth_m.count < SHORTEST_DIVE_S:
            return []
        start_us = header.watch.start_us
        interval_s = dive.began_s - (self.surfaced_us - start_us) / 1e6
        is_repeat = self.surfaced_us and interval_s >= 0
        self.surfaced_us = start_us + round(dive.under_s * 1e6)
        return [
            Dive(
                time_s=dive.began_s,
                duration_s=dive.under_s - dive.began_s,
                max_depth_m=dive.depth_m.most or 0.0,
                mean_depth_m=dive.depth_m.mean or 0.0,
                max_ascent_m_per_min=dive.ascent_m_per_min,
                surface_interval_s=interval_s if is_repeat else None,
                water_temp_c=dive.water_c.mean,
                min_water_temp_c=dive.water_c.least,
                mean_heart_rate_bpm=dive.heart_bpm.mean,
                max_heart_rate_bpm=dive.heart_bpm.most,
                mean_breath_rate_per_min=dive.breath_per_min.mean,
                max_breath_rate_per_min=dive.breath_per_min.most,
                measured_s=dive.measured_s,
                surfaced=not dive.is_under,
                buddy_id=header.watch.buddy_id,
            )
        ]


def has_dive(step: Step) -> bool:
    """Whether a log is worth keeping for this wearer."""
    return any(row.dive_s for m in step.messages.get("cardiac", ()) for row in m.results[:])
