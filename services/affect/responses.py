"""The tables `eda` and `skin_responses`."""

import numpy as np
from numpy.typing import NDArray

from buddyline.v1.affect_pb2 import Affect, SkinResponse

from .skin import KEPT, RATE_HZ, RESPONSE_US, split

_SMOOTHING_DELAY_S = (RATE_HZ - 1) / 2 / RATE_HZ
_ONSET_SLOPE = 0.1
"""A response begins where its slope passes this share of its steepest."""
_ABOVE_NOISE = 3.0
"""In standard deviations of a sample's noise. Smoothed noise seldom rises by as much."""
_BEND_PER_NOISE = 0.6745 * 6**0.5
"""The median size of the second difference of white noise."""


def add_rows(message: Affect, samples_us: NDArray[np.float64], end_s: int, delay_s: float) -> None:
    """Add the rows of the samples after the first `KEPT`, which reach to `end_s`."""
    smooth_us, tonic_us = split(samples_us)
    levels_us, tonics_us = (v[KEPT:].reshape(-1, RATE_HZ).mean(1) for v in (smooth_us, tonic_us))
    for time_s, level, tonic in zip(
        range(end_s - len(levels_us) + 1, end_s + 1), levels_us, tonics_us, strict=True
    ):
        if not np.isnan(level):
            message.eda.add(time_s=time_s, level_us=level, tonic_us=tonic, phasic_us=level - tonic)
    steps_us = np.diff(smooth_us)
    peaks = np.flatnonzero((steps_us[:-1] > 0) & (steps_us[1:] <= 0)) + 1
    for peak in peaks[peaks >= KEPT - 1].tolist():
        # Only what came before counts, so that a window's end changes nothing.
        before = slice(peak + 1 - KEPT, peak + 1)
        peak_s = end_s - (len(samples_us) - peak) / RATE_HZ
        if response := _response(samples_us[before], smooth_us[before][RATE_HZ:], peak_s - delay_s):
            response.time_s = peak_s + 2 / RATE_HZ
            message.skin_responses.append(response)


def _response(
    samples_us: NDArray[np.float64], smooth_us: NDArray[np.float64], last_s: float
) -> SkinResponse | None:
    """The rise that ends with the last sample, unless it is drift or noise, or a gap hides it."""
    steps_us = np.diff(smooth_us)[::-1]  # From the peak backwards.
    rising = int(np.argmin(np.append(steps_us > 0, False)))
    if smooth_us[-1] - smooth_us[-1 - rising] < RESPONSE_US:
        return None
    steepest = int(np.argmax(steps_us[:rising]))
    is_steep = steps_us[steepest:] > _ONSET_SLOPE * steps_us[steepest]
    length = steepest + int(np.argmin(is_steep))
    if is_steep.all() or np.isnan(steps_us[length]):
        return None
    amplitude_us = smooth_us[-1] - smooth_us[-1 - length]
    drift_us = max(0.0, np.nanmedian(steps_us[length:])) * length
    noise_us = np.nanmedian(np.abs(np.diff(samples_us, 2))) / _BEND_PER_NOISE
    if amplitude_us - drift_us < max(RESPONSE_US, _ABOVE_NOISE * noise_us):
        return None
    # The smoothing begins to rise with the first sample that does, but peaks late.
    onset_s = last_s - length / RATE_HZ
    peak_s = max(last_s - _SMOOTHING_DELAY_S, onset_s + 1 / RATE_HZ)
    return SkinResponse(
        onset_s=onset_s,
        peak_s=peak_s,
        rise_time_s=peak_s - onset_s,
        amplitude_us=amplitude_us,
        level_us=smooth_us[-1 - length],
    )
