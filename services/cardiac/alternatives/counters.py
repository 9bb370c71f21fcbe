"""Counts the beats in 10 s of ECG at 50 Hz, with the settings of the thesis's section 5.2."""

from collections.abc import Callable

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import signal

from buddyline.stage.requests import Asking, Request

from ..features import ECG_HZ

SAMPLE_HZ = 50
Sample = NDArray[np.float64]


def thesis_sample(ecg_mv: NDArray[np.floating]) -> Sample | None:
    """Resample to 50 Hz and scale to between -1 and 1. `None` if it is flat or has long gaps."""
    known = np.flatnonzero(np.isfinite(ecg_mv))
    if len(known) < 0.95 * len(ecg_mv) or np.ptp(ecg_mv[known]) == 0:
        return None
    filled = np.interp(np.arange(len(ecg_mv)), known, ecg_mv[known])
    sample = signal.resample_poly(filled, SAMPLE_HZ, ECG_HZ, padtype="line")
    return np.asarray(2 * (sample - sample.min()) / np.ptp(sample) - 1)


def count_peaks(sample: Sample) -> int:
    """Peaks above 0.4 that are at least 20 samples apart."""
    return len(signal.find_peaks(sample, height=0.4, distance=20)[0])


def count_wavelet_peaks(sample: Sample) -> int:
    """Peaks in the squared sym4 reconstruction of the band from 6 to 25 Hz.

    The thesis takes scales 4 and 5 from an example at 360 Hz, where they span that band. At 50 Hz
    it is scales 1 and 2. It gives no threshold: this one is 15% of the tallest peak.
    """
    scales = pywt.mra(sample, "sym4", level=2, transform="swt")
    energy = (scales[1] + scales[2]) ** 2
    return len(signal.find_peaks(energy, height=0.15 * energy.max(), distance=12)[0])


def count_pan_tompkins(sample: Sample) -> int:
    """Pan and Tompkins (1985): band-pass, slope, square, integrate, two thresholds, search back."""
    band = signal.sosfiltfilt(
        signal.butter(2, (5, 15), "bandpass", fs=SAMPLE_HZ, output="sos"), sample
    )
    energy = np.convolve(np.gradient(band) ** 2, np.ones(7), "same")
    peaks = signal.find_peaks(energy, distance=SAMPLE_HZ // 5)[0]
    beat_level = energy[: 2 * SAMPLE_HZ].max() / 3
    noise_level = energy[: 2 * SAMPLE_HZ].mean() / 2
    beats: list[int] = []
    for peak in peaks:
        threshold = noise_level + 0.25 * (beat_level - noise_level)
        if len(beats) > 2 and peak - beats[-1] > 1.66 * np.mean(np.diff(beats[-9:])):
            missed = peaks[(peaks > beats[-1]) & (peaks < peak) & (energy[peaks] > threshold / 2)]
            if len(missed):
                beats.append(missed[np.argmax(energy[missed])])
                beat_level += 0.25 * (energy[beats[-1]] - beat_level)
        is_early = bool(beats) and peak - beats[-1] < 0.36 * SAMPLE_HZ
        if energy[peak] > threshold and not (is_early and energy[peak] < energy[beats[-1]] / 4):
            beats.append(peak)
            beat_level += 0.125 * (energy[peak] - beat_level)
        else:
            noise_level += 0.125 * (energy[peak] - noise_level)
    return len(beats)


def kalman_update(belief: tuple[float, float] | None, count: float) -> tuple[float, float]:
    """Fold a measured count into the (estimate, variance) of a constant one, as in table 5.3."""
    estimate, variance = belief or (15.0, 2.25)
    variance += 0.25
    gain = variance / (variance + 23.671)
    return estimate + gain * (count - estimate), (1 - gain) * variance


def ask_counter(method: str, sample: Sample) -> Asking[float | None]:
    """The rounded answer of the network `cnn`, `rnn` or `cnn_rnn`."""
    answer = yield Request(f"count_{method}", {"sample": sample.astype(np.float32)[None, :, None]})
    return None if answer is None else max(0, round(answer.outputs["count"].item()))


CLASSICAL: dict[str, Callable[[Sample], int]] = {
    "peaks": count_peaks,
    "cwt": count_wavelet_peaks,
    "pan_tompkins": count_pan_tompkins,
}
