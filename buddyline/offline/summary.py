"""`summary.csv`: a row for each recording and each of its segments."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.intervals import normal_mask, successive_differences_ms
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.tables.csv_files import csv_line
from buddyline.tables.rows import Row, format_time

SUMMARY_FILE = "summary.csv"
WHOLE = "all"
"""The segment name of a whole recording's row."""
MIN_INTERVALS = 20


@dataclass(frozen=True)
class _Measure:
    table: str
    column: str
    coverage: str = ""


_MEANS = (
    _Measure("cardiac", "heart_rate_bpm", "heart_coverage"),
    _Measure("respiration", "breath_rate_per_min", "breathing_coverage"),
    _Measure("affect", "eda_tonic_us", "eda_coverage"),
    _Measure("affect", "eda_responses_per_min"),
    _Measure("cardiac", "skin_temp_c", "temperature_coverage"),
    _Measure("affect", "stress_probability", "stress_coverage"),
)
_INTERVALS = _Measure("beats", "interval_ms")
_LONGEST_ROW_S = 10.0
COLUMNS = (
    *("recording", "segment", "start_s", "end_s", "start"),
    *("heart_rate_bpm", "min_heart_rate_bpm", "max_heart_rate_bpm", "rmssd_ms", "sdnn_ms"),
    *(measure.column for measure in _MEANS[1:]),
    "hrv_coverage",
    *(measure.coverage for measure in _MEANS if measure.coverage),
    "error",
)


class Summary:
    """Give it every row of one recording. It keeps only the columns that it sums up."""

    def __init__(self) -> None:
        self._kept: dict[str, dict[str, array[float]]] = {}
        for measure in (*_MEANS, _INTERVALS):
            self._kept.setdefault(measure.table, {"time_s": array("d")})[measure.column] = array(
                "d"
            )

        self._was_abnormal = False

    def add_row(self, table: str, row: Row) -> None:
        if table == _INTERVALS.table:
            # A paced or ectopic beat may come on time, so the intervals alone do not show it.
            is_abnormal = row.get("kind", "") not in ("", "normal")
            if is_abnormal or self._was_abnormal:
                row = {**row, _INTERVALS.column: nan}
            self._was_abnormal = is_abnormal
        if table in self._kept:
            for column, values in self._kept[table].items():
                values.append(row.get(column, nan))

    def rows(self, name: str, recording: Recording) -> list[Row]:
        """The row of the whole recording, then one for each segment."""
        rows = []
        for segment in (NamedSegment(0.0, recording.duration_s, WHOLE), *recording.segments):
            figures = {"start_s": segment.start_s, "end_s": segment.end_s}
            figures |= self._means(segment) | self._hrv(segment)
            row: Row = {column: round(float(value), 3) for column, value in figures.items()}
            if recording.start_us is not None:
                row["start"] = format_time(recording.start_us + round(segment.start_s * 1e6))
            rows.append({"recording": name, "segment": segment.label, **row})
        return rows

    def _within(self, measure: _Measure, segment: NamedSegment) -> tuple[NDArray[np.float64], ...]:
        kept = self._kept[measure.table]
        times_s = np.frombuffer(kept["time_s"])
        values = np.frombuffer(kept[measure.column])
        inside = (times_s > segment.start_s) & (times_s <= segment.end_s)
        return times_s[inside], values[inside]

    def _means(self, segment: NamedSegment) -> dict[str, float]:
        figures = {}
        for measure in _MEANS:
            times_s, values = self._within(measure, segment)
            known = values[~np.isnan(values)]
            if len(known):
                figures[measure.column] = known.mean()
            if len(known) and measure.column == "heart_rate_bpm":
                figures |= {"min_heart_rate_bpm": known.min(), "max_heart_rate_bpm": known.max()}
            if measure.coverage:  # Against the segment's length, since a long gap has no rows.
                row_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 1.0
                covered_s = len(known) * min(row_s, _LONGEST_ROW_S)
                figures[measure.coverage] = min(1.0, covered_s / (segment.end_s - segment.start_s))
        return figures

    def _hrv(self, segment: NamedSegment) -> dict[str, float]:
        """From the segment's own beats: the windows of `hrv.csv` reach back into the one before."""
        times_s, intervals_ms = self._within(_INTERVALS, segment)
        known = ~np.isnan(intervals_ms)
        times_s = times_s[known]
        intervals_ms = intervals_ms[known]
        if len(intervals_ms) < MIN_INTERVALS:
            return {"hrv_coverage": 0.0}
        normal = normal_mask(intervals_ms)
        steps_ms = successive_differences_ms(times_s[normal], intervals_ms[normal])
        if len(steps_ms) < MIN_INTERVALS - 1:
            return {"hrv_coverage": 0.0}
        covered_s = intervals_ms[normal].sum() / 1e3
        return {
            "rmssd_ms": np.sqrt(np.mean(steps_ms**2)),
            "sdnn_ms": intervals_ms[normal].std(ddof=1),
            "hrv_coverage": min(1.0, covered_s / (segment.end_s - segment.start_s)),
        }


def write_summary(path: Path, rows: Iterable[Row]) -> None:
    """Write rows of `Summary`, or rows that have only `recording` and `error`."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        file.write(csv_line(COLUMNS))
        file.writelines(csv_line(map(row.get, COLUMNS)) for row in rows)
