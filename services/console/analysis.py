"""The player's closer look at one series: a filter, its spectrum and its histogram.

These see the whole stretch at once and shift no feature in time, unlike the live stages.
"""

from itertools import pairwise
from math import ceil
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.report.series import bin_count, envelope

from .waves import Values, plain

Floats = NDArray[np.float64]
Filter = Literal["none", "low_pass", "high_pass", "band_pass", "notch", "median", "derivative"]

TRACE_BINS = 1200
HISTOGRAM_BINS = 40
SPECTRUM_POINTS = 4096
LEAST_WINDOW_S = 60
"""This tells breathing rates that are one a minute apart, whatever the sample rate."""
LEAST_WINDOW_SAMPLES = 2048
"""A trend has a value each second or less often, and its rhythms take many minutes."""
WINDOWS_END_TO_END = 4
"""In a long stretch the window grows, so that rhythms of a part of its length still show."""
LEAST_PEAK_SHARE = 0.01
"""A summit with less of the greatest power is a ripple beside something slower."""
FEWEST_SAMPLES = 8
MEDIAN_SAMPLES = 5
_ORDER = 4


class Analysis(BaseModel):
    rate_hz: float
    count: int
    missing: int = Field(
        description="Samples that were not recorded. They stay out of all figures."
    )
    mean: float
    sd: float
    low: Values = Field(description="The filtered series, thinned to equal bins: least values.")
    high: Values
    frequencies_hz: list[float] = Field(
        description="In a long spectrum, the strongest of each band stands for its neighbours."
    )
    power: list[float] = Field(description="Welch's density, in the series' unit squared per Hz.")
    peak_hz: float | None
    edges: list[float]
    counts: list[int] = Field(description="The histogram, between neighbouring `edges`.")


def analyse(
    values: NDArray[Any], rate_hz: float, kind: Filter, low_hz: float | None, high_hz: float | None
) -> Analysis:
    known = np.isfinite(values)
    if known.sum() < FEWEST_SAMPLES:
        raise BuddylineError(
            f"This stretch holds under {FEWEST_SAMPLES} values. Choose a longer one."
        )
    index = np.arange(len(values))
    filled = np.interp(index, index[known], values[known])
    result = np.where(known, _filtered(filled, rate_hz, kind, low_hz, high_hz), np.nan)
    frequencies_hz, power = _spectrum(result, rate_hz)
    shown = _strongest_in_bands(power)
    counts, edges = np.histogram(result[known].astype(np.float32).astype(float), HISTOGRAM_BINS)
    thin = envelope(index + 1.0, result, 0, len(result), bin_count(len(result), 1, TRACE_BINS))
    return Analysis(
        rate_hz=rate_hz,
        count=int(known.sum()),
        missing=int((~known).sum()),
        mean=float(result[known].mean()),
        sd=float(result[known].std()),
        low=plain(thin.low),
        high=plain(thin.high),
        frequencies_hz=frequencies_hz[shown].tolist(),
        power=power[shown].tolist(),
        peak_hz=_peak_hz(frequencies_hz, power),
        edges=edges.tolist(),
        counts=counts.tolist(),
    )


def _filtered(
    values: Floats, rate_hz: float, kind: Filter, low_hz: float | None, high_hz: float | None
) -> Floats:
    """The passes have the gain of a Butterworth filter run forwards and backwards."""
    if kind == "none":
        return values
    if kind == "derivative":
        return np.asarray(np.gradient(values) * rate_hz)
    if kind == "median":
        padded = np.pad(values, MEDIAN_SAMPLES // 2, "edge")
        return np.asarray(np.median(sliding_window_view(padded, MEDIAN_SAMPLES), axis=1))

    def edge(name: str, edge_hz: float | None) -> float:
        if edge_hz is None or not 1e-6 <= edge_hz < rate_hz / 2:
            raise BuddylineError(
                f"This filter needs {name} above 0 and below {rate_hz / 2:g} Hz, "
                "which is half the sample rate."
            )
        return edge_hz

    mirrored = np.r_[values, values[::-1]]  # So that the two ends do not meet in a step.
    hz = np.fft.rfftfreq(len(mirrored), 1 / rate_hz)
    gain = np.ones(len(hz))
    if kind in ("high_pass", "band_pass"):
        gain *= 1 - 1 / (1 + (hz / edge("low_hz", low_hz)) ** (2 * _ORDER))
    if kind in ("low_pass", "band_pass"):
        gain /= 1 + (hz / edge("high_hz", high_hz)) ** (2 * _ORDER)
    if kind == "band_pass" and edge("low_hz", low_hz) >= edge("high_hz", high_hz):
        raise BuddylineError("A band's low_hz must be below its high_hz. Swap the two.")
    if kind == "notch":
        centre_hz = edge("low_hz", low_hz)
        gain -= 1 / (1 + ((hz - centre_hz) / (0.03 * centre_hz)) ** _ORDER)
    return np.fft.irfft(np.fft.rfft(mirrored) * gain, len(mirrored))[: len(values)]


def _spectrum(values: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Welch's method with a Hann window. A missing sample has no weight, so a gap adds no power."""
    count = len(values)
    least = max(round(LEAST_WINDOW_S * rate_hz), LEAST_WINDOW_SAMPLES)
    length = min(count, max(least, count // WINDOWS_END_TO_END))
    starts = np.linspace(0, count - length, ceil(2 * (count - length) / length) + 1).astype(int)
    windows = sliding_window_view(values, length)[starts]
    weights = np.hanning(length + 2)[1:-1] * np.isfinite(windows)
    windows = np.nan_to_num(windows)
    means = (windows * weights).sum(1, keepdims=True) / weights.sum(1, keepdims=True).clip(1e-12)
    energy = (np.abs(np.fft.rfft((windows - means) * weights)) ** 2).sum(axis=0)
    power = 2 * energy / (rate_hz * max(float((weights**2).sum()), 1e-12))
    is_flat = np.nanmax(values) == np.nanmin(values)
    return np.fft.rfftfreq(length, 1 / rate_hz)[1:].astype(float), power[1:] * (not is_flat)


def _peak_hz(frequencies_hz: Floats, power: Floats) -> float | None:
    """The highest summit, placed between its bins by a parabola through the logarithms.

    Drift makes the power climb towards 0 Hz. That slope is no rhythm, and has no summit.
    """
    summits = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    summits = summits[power[summits] >= LEAST_PEAK_SHARE * power.max()]
    if not len(summits):
        return None
    top = summits[power[summits].argmax()]
    before, at, after = np.log(power[top - 1 : top + 2].clip(power[top] * 1e-12))
    shift = (before - after) / (2 * (before - 2 * at + after))
    return float(frequencies_hz[top] + shift * frequencies_hz[0])


def _strongest_in_bands(power: Floats) -> list[int]:
    """The bands widen with the frequency, so that slow rhythms keep all of their bins."""
    if len(power) <= SPECTRUM_POINTS:
        return list(range(len(power)))
    edges = np.unique(np.geomspace(1, len(power) + 1, SPECTRUM_POINTS).round().astype(int)) - 1
    return [int(first + power[first:stop].argmax()) for first, stop in pairwise(edges)]
