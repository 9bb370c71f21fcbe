"""Measures, for one heartbeat, the things that breathing modulates.

Each function returns the beat's exact position in samples, then its measures. NaN in the samples,
or a beat too near their ends, gives NaN.
"""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

ECG_HZ = 200
PPG_HZ = 100
AFTER_BEAT_S = 0.45
"""How much signal a beat needs after it."""


@jit("float64[::1](float32[::1], int64, int64)")
def ecg_shape(ecg: NDArray[np.float32], beat: int, interval: int) -> NDArray[np.float64]:
    """The heart's axis and its distance from the electrodes change with each breath."""
    if not 40 <= beat <= len(ecg) - 60 or np.isnan(ecg[beat - 40 : beat + 60].sum()):
        return np.full(10, np.nan)
    qrs = ecg[beat - 12 : beat + 13]
    base = ecg[beat - 24 : beat - 12].mean()
    energy = moment = 0.0
    for index in range(len(qrs) - 1):
        slope = qrs[index + 1] - qrs[index]
        energy += slope * slope
        moment += slope * slope * (index - 11.5)
    return np.array(
        [
            beat + moment / energy,
            qrs.max() - base,
            qrs.min() - base,
            qrs.max() - qrs.min(),
            qrs.mean() - base,
            qrs.std(),
            np.sqrt(energy),
            np.sqrt(energy) / qrs.std(),
            ecg[beat - 40 : beat + 60].mean(),
            ecg[beat + 30 : beat + 60].mean() - base,  # The T wave.
        ]
    )


@jit("float64[::1](float32[::1], int64, int64)")
def ppg_shape(ppg: NDArray[np.float32], beat: int, interval: int) -> NDArray[np.float64]:
    """Chest pressure moves the venous blood and the stroke volume.

    The pulse measured is the last to rise before the beat or just after it, so `beat` may be a
    pulse's foot, its peak or an R wave.
    """
    first = beat + 12 - interval
    last = beat + 12
    if (
        first < interval
        or last + 30 > len(ppg)
        or np.isnan(ppg[first - interval : last + 30].sum())
    ):
        return np.full(7, np.nan)
    slopes = ppg[first + 1 : last + 3] - ppg[first - 3 : last - 1]
    steepest = 1 + slopes[1:-1].argmax()
    before = slopes[steepest - 1]
    at = slopes[steepest]
    after = slopes[steepest + 1]
    between = 0.5 * (before - after) / (before - 2 * at + after) if before < at > after else 0.0
    rise = first - 1 + steepest
    foot = ppg[rise - 20 : rise].min()
    peak = ppg[rise : rise + 25].max()
    return np.array(
        [
            rise + between,
            foot,
            peak,
            peak - foot,
            ppg[rise - interval : rise].mean(),
            ppg[rise - 15 : rise + 30].mean(),
            (ppg[rise : rise + 30].mean() - foot) / (peak - foot),
        ]
    )
