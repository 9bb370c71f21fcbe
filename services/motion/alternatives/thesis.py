"""Strokes from the 14 features per axis of Beckingham's thesis, chapter 6.

The thesis has a chest sensor with fixed axes. A wrist has none, so the features are taken along
the window's own axes. The size of the sub-samples for the data range is not given: it is 1 s.
"""

import numpy as np
from numpy.typing import NDArray

from ..methods import Method
from ..stroke_features import own_axes
from ..window import RATE_HZ, Floats

_SPAN_S = 5
_FFT_POINTS = 2000


def fourteen_features(samples: Floats) -> Floats:
    """Data range, mean delta, and six statistics each of the samples and of their spectrum."""
    axes = own_axes(samples[-_SPAN_S * RATE_HZ :]).T.astype(np.float64)
    seconds = axes.reshape(3, _SPAN_S, RATE_HZ)
    data_range = (seconds.max(axis=2) - seconds.mean(axis=2)).mean(axis=1)
    mean_delta = np.abs(np.diff(axes)).mean(axis=1)
    spectrum = np.abs(np.fft.rfft(axes, _FFT_POINTS))
    return np.array([data_range, mean_delta, *_six(axes), *_six(spectrum)], np.float32).ravel()


def _six(values: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """Mean, maximum, kurtosis, skew, interquartile range and SD of each row."""
    mean = values.mean(axis=1)
    spread = values.std(axis=1)
    ranked = np.sort(values)
    scaled = (values - mean[:, None]) / (spread[:, None] + 1e-6)
    squared = scaled * scaled
    quarter = values.shape[1] // 4
    kurtosis = (squared * squared).mean(axis=1) - 3
    skew = (squared * scaled).mean(axis=1)
    return [
        mean,
        ranked[:, -1],
        kurtosis,
        skew,
        ranked[:, -1 - quarter] - ranked[:, quarter],
        spread,
    ]


METHODS = {
    name: Method(fourteen_features, (f"_{name}",))
    for name in ("knn", "svm", "forest", "elu", "elu_ensemble")
} | {"ensemble": Method(fourteen_features, ("_knn", "_svm", "_forest", "_elu_ensemble"))}
