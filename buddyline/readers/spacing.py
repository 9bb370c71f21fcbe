"""Turns a channel's time-stamped samples into evenly spaced tracks.

Sensors sample evenly, but their stamps are rounded, repeated or late. So the samples between two
gaps keep their values and get the times of a fitted line. Only if no line fits are they resampled.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import ReadError
from buddyline.readers.limits import MAX_RATE_HZ, MIN_RATE_HZ, check_samples
from buddyline.readers.recording import Track

Times = NDArray[np.float64]
Values = NDArray[np.float32]

TRACK_SAMPLES = 300_000
"""Stamps are held for only this many samples, so a long file costs four bytes a sample."""
MAX_FILLED_SAMPLES = 1000
"""A longer gap begins a new track."""
_SMOOTHED_SAMPLES = 64


@dataclass
class Spacer:
    """Collects one channel."""

    source: Source
    tracks: list[Track] = field(default_factory=list)
    gaps: int = 0
    was_resampled: bool = False
    _pending: list[tuple[Times, Values]] = field(default_factory=list)

    def add(self, times_s: Times, values: Values) -> None:
        """Add rows in time order. `values` is shaped (rows, axes), with NaN in empty cells."""
        filled = ~np.isnan(values).all(axis=1)
        if not filled.all():
            # Where stamps repeat, only its row can show that a single sample is missing.
            is_coarse = np.count_nonzero(np.diff(times_s[filled]) == 0) > 0.05 * len(values)
            if not (is_coarse and np.count_nonzero(np.diff(filled)) < 0.002 * len(values)):
                times_s = times_s[filled]
                values = values[filled]
        if len(times_s):
            if sum(len(held_s) for held_s, _ in self._pending[:-1]) >= TRACK_SAMPLES:
                last = self._pending[-1]
                self._pending = self._pending[:-1]
                self.finish()  # One block stays, so that the last track is never a scrap.
                self._pending = [last]
            self._pending.append((times_s, values))

    def finish(self) -> list[Track]:
        """Space what is pending, and return all tracks so far."""
        if self._pending:
            times_s = np.concatenate([times_s for times_s, _ in self._pending])
            values = np.concatenate([values for _, values in self._pending])
            self._pending = []
            if not np.isnan(values).all():
                self._space(*_without_copies(times_s, values))
        return self.tracks

    def _space(self, times_s: Times, values: Values) -> None:
        if times_s[-1] == times_s[0]:
            if len(times_s) > 1:
                raise ReadError("All of its rows have the same time. Give their --rate.")
            self._place(times_s, np.array([1]), values, 1.0)
            return
        times_s = _packets_as_one_stamp(times_s)
        steps_s = np.diff(times_s)
        usual_s = _usual_step_s(steps_s)
        holes = np.count_nonzero((steps_s > 1.55 * usual_s) & (steps_s < 3.55 * usual_s))
        is_patchy = int(holes) >= max(10, len(steps_s) / 1000)
        is_gap = steps_s > (3.55 if is_patchy else 1.55) * usual_s
        firsts = np.concatenate([[0], np.flatnonzero(is_gap) + 1])
        self.gaps += len(firsts) - 1
        counts = np.diff(firsts, append=len(times_s))
        rate_hz, starts_s, error_s = _fit_lines(times_s, firsts, counts)
        if error_s > 1.01 * usual_s:
            self.was_resampled = True
            rate_hz, starts_s, counts, values = _resample(
                times_s, values, firsts, usual_s, is_patchy
            )
        elif self.tracks and abs(starts_s[0] - self.tracks[-1].end_s) <= error_s + 0.5 / rate_hz:
            starts_s[0] = self.tracks[-1].end_s
        elif not self.tracks and abs(starts_s[0] - times_s[0]) <= 1.01 * error_s + 1e-7:
            starts_s += times_s[0] - starts_s[0]
        self._place(starts_s, counts, values, rate_hz)

    def _place(
        self, starts_s: Times, counts: NDArray[np.intp], values: Values, rate_hz: float
    ) -> None:
        """Lay runs of samples into tracks, with NaN between those that lie close together."""
        runs = np.split(values, np.cumsum(counts)[:-1])
        parts: list[Values] = []
        start_s = float(starts_s[0])
        length = 0
        for run_start_s, run in zip(starts_s.tolist(), runs, strict=True):
            missing = max(0, round((run_start_s - start_s) * rate_hz) - length)
            if missing > MAX_FILLED_SAMPLES:
                self._add_track(parts, start_s, rate_hz)
                parts = []
                start_s = run_start_s
                length = 0
                missing = 0
            parts += [np.full((missing, values.shape[1]), np.nan, np.float32), run]
            length += missing + len(run)
            check_samples(length * values.shape[1])
        self._add_track(parts, start_s, rate_hz)

    def _add_track(self, parts: list[Values], start_s: float, rate_hz: float) -> None:
        self.tracks.append(self.source.track(np.concatenate(parts), rate_hz, max(start_s, 0.0)))


def _without_copies(times_s: Times, values: Values) -> tuple[Times, Values]:
    """Drop rows that were written twice, unless stamps repeat because they are coarse."""
    repeats = np.flatnonzero(np.diff(times_s) == 0) + 1
    same = np.all(values[repeats] == values[repeats - 1], axis=1)
    if not len(repeats) or same.mean() < 0.99 or len(repeats) > 0.5 * len(times_s):
        return times_s, values
    return np.delete(times_s, repeats[same]), np.delete(values, repeats[same], axis=0)


def _usual_step_s(steps_s: Times) -> float:
    """The longest step that is ordinary."""
    moving_s = steps_s[steps_s > 0]
    return float(np.quantile(moving_s[:: len(moving_s) // 20_000 * 2 + 1], 0.9, method="lower"))


def _packets_as_one_stamp(times_s: Times) -> Times:
    """Samples that were stamped on arrival, in bursts, each take the stamp of their burst."""
    steps_s = np.diff(times_s)
    is_pause = steps_s > 5 * np.median(steps_s[:5000])
    pauses_s = steps_s[is_pause]
    if len(pauses_s) < 10 or (pause_s := np.median(pauses_s)) > 2:
        return times_s
    if pause_s * len(pauses_s) < 2 * steps_s[~is_pause].sum():
        return times_s
    return np.maximum.accumulate(np.where(np.append(True, is_pause), times_s, -np.inf))


def _fit_lines(
    times_s: Times, firsts: NDArray[np.intp], counts: NDArray[np.intp]
) -> tuple[float, Times, float]:
    """One rate for all runs, each run's start, and the furthest that a stamp lies from its line."""
    middles = (counts - 1) / 2
    places = np.arange(len(times_s)) - np.repeat(firsts + middles, counts)
    elapsed_s = times_s - np.repeat(times_s[firsts], counts)
    means_s = np.add.reduceat(elapsed_s, firsts) / counts
    elapsed_s -= np.repeat(means_s, counts)
    step_s = max(float(places @ elapsed_s / (places @ places)), 1e-12)
    error_s = float(np.abs(elapsed_s - places * step_s).max())
    rate_hz = 1 / step_s
    for round_hz in (round(rate_hz), round(rate_hz, 1), 1 / max(round(step_s, 3), 1e-3)):
        if round_hz and abs(1 / round_hz - step_s) * counts.max() <= error_s / 2 + 1e-6:
            rate_hz = float(round_hz)
            break
    return rate_hz, times_s[firsts] + means_s - middles / rate_hz, error_s


def _resample(
    times_s: Times, values: Values, firsts: NDArray[np.intp], usual_s: float, is_patchy: bool
) -> tuple[float, Times, NDArray[np.intp], Values]:
    """Interpolate each run onto one grid. Stamps that only wander are smoothed first."""
    runs_s = [_spread(run_s, usual_s) for run_s in np.split(times_s, firsts[1:])]
    steps_s = np.concatenate([np.diff(run_s) for run_s in runs_s])
    if not is_patchy and usual_s < 0.1 and usual_s < 1.9 * np.median(steps_s):
        runs_s = [_smoothed(run_s) for run_s in runs_s]
    step_s = max(float(np.median(steps_s)), float(steps_s.mean()) / 4)
    rate_hz = float(np.clip(float(f"{1 / step_s:.4g}"), MIN_RATE_HZ, 2 * MAX_RATE_HZ))
    starts_s = []
    parts = []
    for run_s, run in zip(runs_s, np.split(values, firsts[1:]), strict=True):
        first, last = (round(float(time_s - times_s[0]) * rate_hz) for time_s in run_s[[0, -1]])
        grid_s = times_s[0] + np.arange(first, max(first, last) + 1) / rate_hz
        starts_s.append(grid_s[0])
        parts.append(np.stack([np.interp(grid_s, run_s, axis) for axis in run.T], axis=1))
    counts = np.array([len(part) for part in parts])
    return rate_hz, np.array(starts_s), counts, np.concatenate(parts).astype(np.float32)


def _spread(times_s: Times, usual_s: float) -> Times:
    """Share the time until the next stamp among the samples that have the same one."""
    knots = np.flatnonzero(np.diff(times_s, prepend=-np.inf) > 0)
    ends = np.append(knots, len(times_s)), np.append(times_s[knots], times_s[-1] + usual_s)
    return np.asarray(np.interp(np.arange(len(times_s)), *ends))


def _smoothed(times_s: Times) -> Times:
    whole = len(times_s) // _SMOOTHED_SAMPLES * _SMOOTHED_SAMPLES
    knots = np.arange(0, whole, _SMOOTHED_SAMPLES) + (_SMOOTHED_SAMPLES - 1) / 2
    means_s = times_s[:whole].reshape(-1, _SMOOTHED_SAMPLES).mean(axis=1)
    ends = [0, *knots, len(times_s) - 1], [times_s[0], *means_s, times_s[-1]]
    return np.asarray(np.interp(np.arange(len(times_s)), *ends))
