"""What the wearer's signals showed around an alert: vital signs, waveforms and gaps."""

from collections.abc import Iterator
from datetime import tzinfo
from math import ceil, floor, inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.report.series import BANDS, TRENDS, Plot, ValueRun, bin_count, envelope, runs
from buddyline.report.svg import BINS, Axis
from buddyline.review import markup
from buddyline.review.alerts import PastAlert, read_rows
from buddyline.review.coverage import NOT_RECORDED, Coverage, fill
from buddyline.review.paper import HEIGHT_MM, WIDTH_MM, Paper
from buddyline.review.wording import TextTable, length, local, title, words
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.samples import RecordedSamples, read_samples
from buddyline.tables.rows import Row

BEFORE_S = 600
AFTER_S = 180
"""Vital signs are shown from this long before the onset to this long after the alert."""
LONGEST_LEAD_S = 3600
"""An onset can lie days back, as a due time does."""
MOST_GAPS = 40
FAST_MM_PER_S = 25.0
SLOW_MM_PER_S = 2.5
_FAST_STRIPS = 5
_FAST_LEAD_S = 14
"""An arrest's onset is dated when beats have been missing for some seconds. These precede it."""
_SLOW_LEAD_S = 40
_GAINS = {"ecg": (10.0, 5.0, 2.5), "acceleration": (5.0, 2.5, 1.0)}
"""Millimetres for each mV or g. The first that fits the paper is used."""
_UNITS = {"ecg": "mV", "acceleration": "g"}
_VITALS = (
    "heart_rate_bpm", "breath_rate_per_min", "spo2_percent", "body_temp_c", "skin_temp_c",
    "depth_m", "score", "level", "activity",
)  # fmt: skip
_READINGS_BEFORE_S = (600, 300, 120, 30, 10)
_LEAST_SPANS = {"bpm": 30, "/min": 10, "%": 10, "°C": 2}
"""A narrower scale would make a steady value look wild."""
_ANALYSED_WITHIN_S = 5
"""The newest frames have no results yet, which is no gap."""
_HANDOVER_US = 60_000_000
"""The watch before may go on for a moment into the next."""


class Evidence:
    """All times in seconds are those of the alert's watch."""

    def __init__(self, recorded: Recorded, alert: PastAlert, zone: tzinfo | None) -> None:
        self._recorded = recorded
        self._alert = alert
        self._zone = zone
        watch = self.watch = recorded.watch(alert.watch_id)
        self._onset_s = max(alert.onset_s, alert.raised_s - LONGEST_LEAD_S)
        self._start_s = floor(self._onset_s) - BEFORE_S
        self._end_s = ceil(max(alert.raised_s, min(watch.duration_s, alert.raised_s + AFTER_S)))
        self.span_us = self._time_us(self._start_s), self._time_us(self._end_s)
        earlier = [own for own in recorded.watches() if _leads_up_to(own, watch)]
        self._watches = [own for own in earlier if own.end_us > self.span_us[0]] + [watch]

    def vital_signs(self) -> str:
        """Plots, and the values at a few moments."""
        began_s = (self._watches[0].start_us - self.watch.start_us) / 1e6
        first_s, last_s = (
            s - self._alert.raised_s for s in (max(self._start_s, began_s), self._end_s)
        )
        axis = Axis(first_s, last_s)
        plots = [plot for plot in (*TRENDS, *BANDS) if plot.column in _VITALS]
        tables = {name: self._rows(name) for name in {plot.table for plot in plots}}
        drawn = []
        readings = []
        moments_s = sorted({*(-s for s in _READINGS_BEFORE_S if -s >= first_s), 0, last_s})
        for plot in plots:
            rows = tables[plot.table]
            times_s = np.array([row["time_us"] - self._alert.raised_us for row in rows]) / 1e6
            values = [row.get(plot.column) for row in rows]
            if drawing := _plot(axis, plot, times_s, values):
                mark = f'<i style="left:{axis.share(0):.2%}"></i>'
                marked = f'<div class="marked">{drawing}{mark}</div>'
                drawn.append(markup.figure(plot.title, plot.unit, marked))
                name = f"{plot.title} ({plot.unit})" if plot.unit else plot.title
                readings.append([name, *(_reading(plot, times_s, values, s) for s in moments_s)])
        if not drawn:
            return markup.paragraph("No vital sign is known from this time.")
        ruler = axis.ruler(lambda time_s: self._clock(self._alert.raised_s + time_s))
        columns = [f"{length(abs(s))} {'before' if s < 0 else 'after'}" for s in moments_s]
        columns[moments_s.index(0)] = "At the alert"
        note = (
            "The dashed line is the alert. A dash, or a hole in a plot, means that the value is "
            "not known, not that all was well."
        )
        values_table = markup.table(TextTable("", ["Vital sign", *columns], readings, note=note))
        return f'{values_table}{"".join(drawn)}<div class="marked">{ruler}</div>'

    def waveforms(self) -> str:
        """The heart's signal, movement and breathing, as the device sent them."""
        strip_s = WIDTH_MM / FAST_MM_PER_S
        raised_s = self._alert.raised_s
        first_s = max(0, floor(self._onset_s) - _FAST_LEAD_S)
        fast_s = [first_s + n * strip_s for n in range(_FAST_STRIPS)]
        if raised_s >= fast_s[-1] + strip_s:
            fast_s.append(floor(raised_s - strip_s / 2))
        slow_s = [max(0.0, floor(self._onset_s) - _SLOW_LEAD_S)]
        if raised_s >= slow_s[0] + WIDTH_MM / SLOW_MM_PER_S:
            slow_s.append(floor(raised_s) - _SLOW_LEAD_S)
        fast = self._cut(fast_s, FAST_MM_PER_S)
        slow = self._cut(slow_s, SLOW_MM_PER_S)
        heart = self._draw("ecg", fast, FAST_MM_PER_S) or self._draw("ppg", fast, FAST_MM_PER_S)
        others = [self._draw(kind, slow, SLOW_MM_PER_S) for kind in ("acceleration", "breathing")]
        if not (heart or any(others)):
            return markup.paragraph("No waveform was recorded around the onset.")
        note = (
            "Unfiltered, and to scale when printed at 100%: a small square is 1 mm. Grey means "
            "that no samples were recorded. A tick at the top is a beat that was found."
        )
        return markup.paragraph(note, "aside") + heart + "".join(others)

    def gaps(self) -> TextTable:
        coverages = [Coverage(watch, *self.span_us) for watch in self._watches]
        fill(self._recorded, coverages)
        found: list[ValueRun] = []
        reached_s = float(self._start_s)
        for coverage in coverages:
            by_s = (coverage.watch.start_us - self.watch.start_us) / 1e6
            if coverage.first_s + by_s > reached_s + 1:
                found.append(ValueRun(reached_s, coverage.first_s + by_s, "Not on watch"))
            for first_s, last_s, reason in coverage.gaps():
                is_newest = first_s + by_s >= self.watch.duration_s - _ANALYSED_WITHIN_S
                if not (is_newest and reason == NOT_RECORDED):
                    found.append(
                        ValueRun(first_s + by_s, last_s + by_s, f"Unwatched: {words(reason)}")
                    )
            reached_s = coverage.first_s + len(coverage) + by_s
        if self._end_s > reached_s + 1:
            found.append(ValueRun(reached_s, self._end_s, "Nothing recorded"))
        found += self._faults()
        nearest = sorted(found, key=self._distance_s)[:MOST_GAPS]
        rows = [
            [self._clock(first_s), self._clock(last_s), length(last_s - first_s), what]
            for first_s, last_s, what in sorted(nearest)
        ]
        span = f"from {self._clock(self._start_s)} to {self._clock(self._end_s)}"
        note = f"This covers the time {span}."
        if len(found) > MOST_GAPS:
            note += f" Of {len(found)} gaps, the {MOST_GAPS} nearest to the alert are listed."
        columns = ["From", "To", "Length", "What was missing"]
        return TextTable("", columns, rows, f"There was none {span}.", note)

    def _faults(self) -> Iterator[ValueRun]:
        channels: dict[str, list[Row]] = {}
        for row in self._rows("signal_faults"):
            site = f" ({words(row['site'])})" if row.get("site") else ""
            channels.setdefault(title(row["kind"]) + site, []).append(row)
        for channel, rows in channels.items():
            times_s = np.array([row["time_us"] - self.watch.start_us for row in rows]) / 1e6
            yield from runs(times_s, [f"{channel}: {words(row['quality'])}" for row in rows], 1)

    def _distance_s(self, run: ValueRun) -> float:
        return max(run.start_s - self._alert.raised_s, self._alert.raised_s - run.end_s, 0)

    def _rows(self, table: str) -> list[Row]:
        ids = {watch.id for watch in self._watches}
        columns = [*_VITALS, "quality"]
        rows = read_rows(self._recorded, table, *self.span_us, columns)
        return [row for row in rows if row["watch_id"] in ids]

    def _cut(self, starts_s: list[float], mm_per_s: float) -> dict[float, list[RecordedSamples]]:
        """Each strip's channels, by its start. What is not recorded yet has no strip."""
        span_s = WIDTH_MM / mm_per_s
        last_s = self.watch.duration_s
        return {
            start_s: read_samples(self._recorded, self.watch, start_s, start_s + span_s)
            for start_s in starts_s
            if start_s < last_s
        }

    def _draw(self, kind: str, strips: dict[float, list[RecordedSamples]], mm_per_s: float) -> str:
        channels = [own for found in strips.values() for own in found if own.kind == kind]
        if not channels:
            return ""
        shown = min(channels, key=lambda own: own.site not in (self.watch.placement, "torso"))
        blank = shown._replace(values=np.full_like(shown.values, np.nan))
        cut = {
            start_s: next((own for own in found if own[:3] == shown[:3]), blank)
            for start_s, found in strips.items()
        }
        gains = () if any(own.is_in_counts for own in channels) else _GAINS.get(kind, ())
        centred = {s: own.values for s, own in cut.items()}
        if kind != "acceleration":  # Gravity stays, because it shows how the person lies.
            centred = dict(zip(cut, _centred(list(centred.values())), strict=True))
        # An impact is a few samples, and must show whole. A stray spike in an ECG need not.
        percent = 100 if kind == "acceleration" else 99.9
        mm_per_unit = _fitting(np.concatenate(list(centred.values())), percent, gains)
        paper = Paper(mm_per_s, mm_per_unit, bool(gains), self._clock)
        events = [(self._alert.raised_s, "Alert")]
        events += [(self._alert.onset_s, "Onset")] * (self._alert.onset_s != self._alert.raised_s)
        beats_s = self._beats_s() if kind in ("ecg", "ppg") else []
        name = f"{'Movement' if kind == 'acceleration' else title(kind)}, {words(shown.site)}"
        first, *rest = (
            paper.strip(name, s, s + np.arange(len(own)) / cut[s].rate_hz, own, events, beats_s)
            for s, own in centred.items()
        )
        scale = f"{mm_per_unit:g} mm/{_UNITS[kind]}" if gains else "height not calibrated"
        legend = "; x black, y blue, z green" if shown.values.shape[1] == 3 else ""
        return markup.figure(name, f"{mm_per_s:g} mm/s, {scale}{legend}", first) + "".join(rest)

    def _beats_s(self) -> list[float]:
        rows = read_rows(self._recorded, "beats", *self.span_us, ["time_s"], watch_id=self.watch.id)
        return [row["time_s"] for row in rows]

    def _time_us(self, time_s: float) -> float:
        return self.watch.start_us + time_s * 1e6

    def _clock(self, time_s: float) -> str:
        return f"{local(self._time_us(time_s), self._zone):%H:%M:%S}"


def _leads_up_to(other: RecordedWatch, watch: RecordedWatch) -> bool:
    """Replays and imports can cover the same time as another watch, and tell nothing of it."""
    is_before = other.start_us < watch.start_us and other.end_us <= watch.start_us + _HANDOVER_US
    return is_before and other.imported == watch.imported


def _plot(axis: Axis, plot: Plot, times_s: NDArray[Any], values: list[Any]) -> str:
    if all(value is None for value in values):
        return ""
    if plot in BANDS:
        stretches = runs(times_s, values, plot.step_s)
        return axis.band(plot.title, stretches, sorted({run.value for run in stretches}))
    bins = bin_count(axis.span_s, plot.step_s, BINS)
    end_s = axis.start_s + axis.span_s
    thin = envelope(times_s, np.array(values, float), axis.start_s, end_s, bins)
    if not np.isfinite(thin.mean).any():
        return ""
    low = float(np.nanmin(thin.low))
    high = float(np.nanmax(thin.high))
    margin = (_LEAST_SPANS.get(plot.unit, 0) - (high - low)) / 2
    span = (low - margin, high + margin) if margin > 0 else plot.span
    return axis.trend(plot.title, thin, span, downwards=plot.downwards)


def _reading(plot: Plot, times_s: NDArray[Any], values: list[Any], moment_s: float) -> str:
    """The value that stood at a moment. An older one says nothing of it."""
    index = int(np.searchsorted(times_s, moment_s + 1e-3)) - 1
    age_s = moment_s - times_s[index] if index >= 0 else inf
    if age_s > 2 * plot.step_s or (value := values[index]) is None:
        return "-"
    if isinstance(value, str):
        return words(value)
    return f"{value:.1f}" if plot.unit in ("°C", "m") else f"{value:.0f}"


def _centred(strips: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Each without the sensor's offset, and all on one baseline that leaves room for the peaks."""
    level = [own - np.nanmedian(own) if np.isfinite(own).any() else own for own in strips]
    known = np.concatenate([own[np.isfinite(own)] for own in level])
    middle = np.percentile(known, [0.1, 99.9]).mean() if len(known) else 0
    return [own - middle for own in level]


def _fitting(values: NDArray[Any], percent: float, gains: tuple[float, ...]) -> float:
    """The greatest of `gains` at which `percent` of the values fit. Without any, what does."""
    known = np.abs(values[np.isfinite(values)])
    reach = float(np.percentile(known, percent)) if len(known) else 0.0
    most = HEIGHT_MM / 2 / max(reach, 1e-9)
    return next((gain for gain in gains if gain <= most), gains[-1]) if gains else 0.85 * most
