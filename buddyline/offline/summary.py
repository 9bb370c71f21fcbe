"""`summary.csv`: a row for each recording and each of its segments."""

from array import array
from collections.abc import Iterable, Sequence
from math import isfinite, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.interval_statistics import spread
from buddyline.dsp.intervals import UNFIT_RHYTHMS, adjacent, normal_mask
from buddyline.dsp.variability import variability
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.tables.csv_files import csv_line
from buddyline.tables.rows import Row, format_time

SUMMARY_FILE = "summary.csv"
WHOLE = "all"
"""The segment name of a whole recording's row."""
MIN_INTERVALS = 20
COLUMNS = (
    *("recording", "segment", "start_s", "end_s", "start"),
    *("heart_rate_bpm", "min_heart_rate_bpm", "max_heart_rate_bpm", "rmssd_ms", "sdnn_ms"),
    *("breath_rate_per_min", "eda_tonic_us", "eda_responses_per_min", "skin_temp_c"),
    *("stress_probability", "hrv_coverage", "heart_coverage", "breathing_coverage"),
    *("eda_coverage", "temperature_coverage", "stress_coverage", "error"),
    # Those above keep their places, for programs that count columns.
    *("interval_count", "irregular_share", "mean_nn_ms", "sdsd_ms", "pnn50_percent"),
    *("cvrr_percent", "triangular_index", "tinn_ms", "vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf"),
    *("sd1_ms", "sd2_ms", "sample_entropy", "dfa_alpha1", "dfa_alpha2"),
    *("breath_count", "inhale_s", "exhale_s", "breath_depth"),
    *("eda_level_us", "eda_phasic_us", "eda_response_count", "eda_response_amplitude_us"),
    "eda_response_rise_time_s",
    *("movement_g", "moving_share", "cadence_per_min", "movement_coverage"),
    *("spo2_percent", "spo2_coverage", "workload_probability", "workload_coverage"),
)


class _Mean(NamedTuple):
    """A column of the summary that is the mean of a table's column."""

    name: str
    table: str
    column: str
    coverage: str = ""
    row_s: float = 1.0


_MEANS = (
    _Mean("heart_rate_bpm", "cardiac", "heart_rate_bpm", "heart_coverage"),
    _Mean("irregular_share", "cardiac", "is_irregular"),
    _Mean("skin_temp_c", "cardiac", "skin_temp_c", "temperature_coverage"),
    _Mean("spo2_percent", "cardiac", "spo2_percent", "spo2_coverage"),
    _Mean("breath_rate_per_min", "respiration", "breath_rate_per_min", "breathing_coverage"),
    _Mean("inhale_s", "breaths", "inhale_s"),
    _Mean("exhale_s", "breaths", "exhale_s"),
    _Mean("breath_depth", "breaths", "depth"),
    _Mean("eda_level_us", "eda", "level_us", "eda_coverage"),
    _Mean("eda_tonic_us", "eda", "tonic_us"),
    _Mean("eda_phasic_us", "eda", "phasic_us"),
    _Mean("eda_response_amplitude_us", "skin_responses", "amplitude_us"),
    _Mean("eda_response_rise_time_s", "skin_responses", "rise_time_s"),
    _Mean("movement_g", "motion", "intensity_g", "movement_coverage"),
    _Mean("moving_share", "motion", "is_moving"),
    _Mean("cadence_per_min", "motion", "cadence_per_min"),
    _Mean("stress_probability", "affect", "stress_probability", "stress_coverage", 10),
    _Mean("workload_probability", "affect", "workload_probability", "workload_coverage", 10),
)
_PLACED_BY = {"skin_responses": "onset_s", "breaths": "peak_s"}
"""Their `time_s` is when they were recognised, which may be in the next segment."""
_TABLES = frozenset({"beats", *(mean.table for mean in _MEANS)})


class Summary:
    """Give it every row of one recording. It keeps only the columns that it sums up."""

    def __init__(self) -> None:
        self._times_s = {table: array("d") for table in _TABLES}
        self._kept: dict[str, dict[str, array[float]]] = {table: {} for table in _TABLES}
        self._kept["beats"]["interval_ms"] = array("d")
        for mean in _MEANS:
            self._kept[mean.table][mean.column] = array("d")
        self._was_abnormal = False

    def add_row(self, table: str, row: Row) -> None:
        if table not in self._kept:
            return
        derived: Row = {}
        if table == "beats":
            # A paced or ectopic beat may come on time, so the intervals alone do not show it.
            is_abnormal = row.get("kind", "") not in ("", "normal")
            if is_abnormal or self._was_abnormal:
                derived["interval_ms"] = nan
            self._was_abnormal = is_abnormal
        elif table == "cardiac" and "rhythm" in row:
            derived["is_irregular"] = row["rhythm"] in UNFIT_RHYTHMS
        elif table == "motion" and "still_s" in row:
            derived["is_moving"] = not row["still_s"]
        self._times_s[table].append(row[_PLACED_BY.get(table, "time_s")])
        for column, values in self._kept[table].items():
            values.append(derived[column] if column in derived else row.get(column, nan))

    def rows(self, name: str, recording: Recording) -> list[Row]:
        """The row of the whole recording, then one for each segment."""
        whole = NamedSegment(0.0, recording.duration_s, WHOLE)
        return self.rows_of(name, [whole, *recording.segments], recording.start_us)

    def rows_of(
        self, name: str, segments: Sequence[NamedSegment], start_us: int | None
    ) -> list[Row]:
        """A row for each segment. `start_us` is the time from which their seconds count."""
        rows = []
        for segment in segments:
            figures = {"start_s": segment.start_s, "end_s": segment.end_s}
            figures |= self._means(segment) | self._counts(segment) | self._hrv(segment)
            row: Row = {
                c: _rounded(c, figures[c]) for c in COLUMNS if isfinite(figures.get(c, nan))
            }
            if start_us is not None:
                row["start"] = format_time(start_us + round(segment.start_s * 1e6))
            rows.append({"recording": name, "segment": segment.label, **row})
        return rows

    def _known(
        self, table: str, column: str, segment: NamedSegment
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The times and values of the segment's rows that have a value."""
        times_s = np.frombuffer(self._times_s[table])
        values = np.frombuffer(self._kept[table][column])
        inside = (times_s > segment.start_s) & (times_s <= segment.end_s) & ~np.isnan(values)
        return times_s[inside], values[inside]

    def _means(self, segment: NamedSegment) -> dict[str, float]:
        figures = {}
        for mean in _MEANS:
            _, values = self._known(mean.table, mean.column, segment)
            if len(values):
                figures[mean.name] = values.mean()
            if len(values) and mean.name == "heart_rate_bpm":
                figures |= {"min_heart_rate_bpm": values.min(), "max_heart_rate_bpm": values.max()}
            if mean.coverage:
                figures[mean.coverage] = _share(len(values) * mean.row_s, segment)
        return figures

    def _counts(self, segment: NamedSegment) -> dict[str, float]:
        """None is 0 only where the sensor was there to see one."""

        def count(table: str, column: str) -> int:
            return len(self._known(table, column, segment)[1])

        figures: dict[str, float] = {}
        if breaths := count("breaths", "depth"):
            figures["breath_count"] = breaths
        if eda_s := count("eda", "level_us"):
            responses = count("skin_responses", "amplitude_us")
            figures["eda_response_count"] = responses
            figures["eda_responses_per_min"] = 60 * responses / eda_s
        return figures

    def _hrv(self, segment: NamedSegment) -> dict[str, float]:
        """From the segment's own beats: the windows of `hrv.csv` reach back into the one before."""
        times_s, intervals_ms = self._known("beats", "interval_ms", segment)
        if len(intervals_ms) < MIN_INTERVALS:
            return {"hrv_coverage": 0.0}
        # Late data may bring a beat again, or out of its order.
        times_s, firsts = np.unique(times_s, return_index=True)
        normal = normal_mask(intervals_ms[firsts])
        times_s = times_s[normal]
        intervals_ms = intervals_ms[firsts][normal]
        if adjacent(times_s, intervals_ms).sum() < MIN_INTERVALS - 1:
            return {"hrv_coverage": 0.0}
        return {
            **spread(intervals_ms),
            **variability(times_s, intervals_ms),
            "interval_count": len(intervals_ms),
            "hrv_coverage": _share(intervals_ms.sum() / 1e3, segment),
        }


def _share(covered_s: float, segment: NamedSegment) -> float:
    """Against the segment's length, since a long gap has no rows."""
    return min(1.0, covered_s / (segment.end_s - segment.start_s)) if covered_s else 0.0


def _rounded(column: str, value: float) -> float:
    if column.endswith("_count"):
        return round(value)
    if column == "breath_depth":  # In the sensor's own unit, which may be of any size.
        return float(f"{value:.4g}")
    return round(float(value), 4 if column.endswith(("_us", "_g")) else 3)


def write_summary(path: Path, rows: Iterable[Row]) -> None:
    """Write rows of `Summary`, or rows that have only `recording` and `error`."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        file.write(csv_line(COLUMNS))
        file.writelines(csv_line(map(row.get, COLUMNS)) for row in rows)
