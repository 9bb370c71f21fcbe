"""Spectra of per-beat measures, taken at the beats' own uneven times."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

from .fusion import WINDOW_S

Floats = NDArray[np.float64]

RATES_PER_MIN = np.arange(2.0, 64.1, 0.5)

_TREND_S = 1.8
_OUTLIER_SD = 1.5
_TAPER_S = 3.0


@jit(fastmath=True)
def _swings(times_s: Floats, measures: Floats) -> Floats:
    """Clip each measure's outliers, such as ectopic beats, and take out its slow trend."""
    clipped = np.empty(measures.shape)
    values = np.empty(len(measures))
    for column in range(measures.shape[1]):
        for beat in range(len(values)):
            values[beat] = measures[beat, column]
        median = quantile(values, 0.5)
        for beat in range(len(values)):
            values[beat] = abs(values[beat] - median)
        limit = _OUTLIER_SD * 1.48 * quantile(values, 0.5)
        for beat in range(len(values)):
            clipped[beat, column] = min(max(measures[beat, column] - median, -limit), limit)
    swings = np.empty(measures.shape)
    trend = np.empty(measures.shape[1])
    for beat in range(len(times_s)):
        trend[:] = 0.0
        total = 0.0
        for other in range(len(times_s)):
            distance = ((times_s[other] - times_s[beat]) / _TREND_S) ** 2
            if distance < 9:
                weight = (1 - distance / 9) ** 3  # Close to a Gaussian, and much cheaper.
                total += weight
                for column in range(len(trend)):
                    trend[column] += weight * clipped[other, column]
        for column in range(len(trend)):
            swings[beat, column] = clipped[beat, column] - trend[column] / total
    return swings


@jit("float32[:, ::1](float64[:, ::1], float64)", fastmath=True)
def beat_spectra(beats: Floats, now_s: float) -> NDArray[np.float32]:
    """Return each measure's share of its power at `RATES_PER_MIN`.

    A row of `beats` holds the beat's time, then the measures, of which its interval is the first.
    """
    times_s = beats[:, 0] - now_s
    swings = _swings(times_s, beats[:, 1:])
    # Beats cannot show a rate above half their own, and alternating beats mimic one just below it.
    half_heart_per_min = 30 * (len(beats) - 1) / (times_s[-1] - times_s[0])
    count = int((half_heart_per_min > RATES_PER_MIN).sum())
    sums = np.zeros((swings.shape[1], 2 * count), np.float32)
    wave = np.empty(2 * count, np.float32)
    for beat, time_s in enumerate(times_s):
        taper = np.sin(np.pi / 2 * min(1.0, -time_s / _TAPER_S, (WINDOW_S + time_s) / _TAPER_S))
        phase = taper * np.exp(2j * np.pi * time_s * RATES_PER_MIN[0] / 60)
        turn = np.exp(2j * np.pi * time_s * (RATES_PER_MIN[1] - RATES_PER_MIN[0]) / 60)
        for index in range(count):
            wave[index] = phase.real
            wave[count + index] = phase.imag
            phase *= turn
        for column in range(len(sums)):
            swing = np.float32(swings[beat, column])
            row = sums[column]
            for index in range(2 * count):
                row[index] += swing * wave[index]

    power = np.zeros((len(sums), len(RATES_PER_MIN)), np.float32)
    for column in range(len(sums)):
        row = sums[column]
        total = 1e-30
        for index in range(count):
            visible = min(max((1 - RATES_PER_MIN[index] / half_heart_per_min) / 0.15, 0.0), 1.0)
            power[column, index] = (row[index] ** 2 + row[count + index] ** 2) * visible
            total += power[column, index]
        for index in range(count):
            power[column, index] /= total
    return power


@jit("UniTuple(float64, 2)(float32[:, ::1], float64[::1], float64[::1], float64)", fastmath=True)
def follow_peak(
    power: NDArray[np.float32], weights: Floats, history: Floats, renewal: float
) -> tuple[float, float]:
    """Fuse the spectra; return the peak's rate and its share of the power.

    Which measures carry breathing differs from person to person, so each is weighted by how much
    of its power has lately been at the peak. Rates that have lately been strong are favoured.
    `weights` and `history` hold those two memories, of which the share `renewal` is replaced.
    """
    fused = np.zeros(power.shape[1])
    for column in range(len(power)):
        weight = weights[column] ** 3
        for index in range(len(fused)):
            fused[index] += weight * power[column, index]
    if not fused.sum() > 0:
        return np.nan, 0.0
    fused /= fused.sum()
    history += (fused - history) * renewal
    fused *= history + 0.4 / len(history)
    peak = int(fused.argmax())
    first = max(0, peak - 4)
    last = peak + 5
    for column in range(len(power)):
        weights[column] += min(1.25 * renewal, 0.2) * (
            power[column, first:last].sum() - weights[column]
        )
    lobe = fused[first:last]
    return (lobe**2 * RATES_PER_MIN[first:last]).sum() / (lobe**2).sum(), lobe.sum() / fused.sum()
