"""Digital filters, designed by SciPy. Each is given as biquads: rows of b0, b1, b2, a1, a2.

Importing `scipy.signal` takes most of a second and 35 MB, so its designs for the usual sample rates
ship in `filter_designs.json`, and only another rate imports it. `python tests/dsp/usual_filters.py`
writes that file.
"""

import json
from functools import cache
from math import atan, pi, sin
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

DESIGNS_FILE = Path(__file__).with_name("filter_designs.json")
Sections = NDArray[np.float64]


def butterworth(
    band: Literal["lowpass", "highpass"], order: int, edge_hz: float, rate_hz: float
) -> Sections:
    """A filter of even order. Each section alone has a gain of 1 at the end of the pass band."""
    return _design(band, order, edge_hz / rate_hz)


def notch(centre_hz: float, quality: float, rate_hz: float) -> Sections:
    """One section that removes a frequency. `quality` is that of the analogue prototype."""
    return _design("notch", quality, centre_hz / rate_hz)


def _design(band: str, sharpness: float, frequency: float) -> Sections:
    shipped = _shipped().get(name_of(band, sharpness, frequency))
    return np.array(shipped) if shipped else design_with_scipy(band, sharpness, frequency)


def name_of(band: str, sharpness: float, frequency: float) -> str:
    """A design's key in the file."""
    return f"{band} {sharpness:g} at {frequency:.12g}"


def design_with_scipy(band: str, sharpness: float, frequency: float) -> Sections:
    """`sharpness` is an order or a quality, and `frequency` is in cycles per sample."""
    from scipy import signal

    if band == "notch":
        # SciPy's quality is the centre over the digital filter's width, which sampling narrows.
        angle = 2 * pi * frequency
        width = 2 * atan(sin(angle) / (2 * sharpness))
        zeros, poles = signal.iirnotch(frequency, angle / width, fs=1)
        return np.array([[*zeros, *poles[1:]]])
    sections = signal.butter(sharpness, frequency, band, fs=1, output="sos")
    # SciPy puts all the gain in the first section. Stored states need it spread over them all.
    signs = [1, 1 if band == "lowpass" else -1, 1]
    zeros = sections[:, :3]
    poles = sections[:, 3:]
    gains = (zeros @ signs) / (poles @ signs)
    return np.column_stack([zeros / gains[:, None], poles[:, 1:]])


@cache
def _shipped() -> dict[str, list[list[float]]]:
    designs: dict[str, list[list[float]]] = json.loads(DESIGNS_FILE.read_bytes())
    return designs
