"""Which columns are worth plotting, and how to thin them. The console's player shares this."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.stage.channels import kind_name

Floats = NDArray[np.float64]


class Plot(NamedTuple):
    """A column that is drawn against time."""

    table: str
    column: str
    title: str
    unit: str = ""
    step_s: float = 1.0
    """How far apart its rows are. A longer silence is drawn as a hole."""
    span: tuple[float, float] | None = None
    """A fixed scale."""
    downwards: bool = False
    """Its scale runs from 0 at the top."""


DEPTH = Plot("cardiac", "depth_m", "Depth", "m", downwards=True)
SKIN = Plot("eda", "level_us", "Skin conductance", "µS")
MEAN_WBGT = Plot("risk", "mean_wbgt_c", "Mean WBGT", "°C")
WBGT_LIMIT = Plot("risk", "wbgt_limit_c", "WBGT limit", "°C")
TRENDS = (
    Plot("cardiac", "heart_rate_bpm", "Heart rate", "bpm"),
    Plot("respiration", "breath_rate_per_min", "Breathing rate", "/min", 2),
    DEPTH,
    Plot("risk", "score", "Risk score", span=(0, 100)),
    Plot("motion", "intensity_g", "Movement", "g"),
    Plot("motion", "upper_motion_rate_dps", "Upper body motion rate", "°/s"),
    Plot("motion", "lower_motion_rate_dps", "Lower body motion rate", "°/s"),
    Plot("hrv", "rmssd_ms", "HRV (RMSSD)", "ms", 30),
    SKIN,
    Plot("eda", "phasic_us", "Phasic EDA", "µS"),
    Plot("affect", "stress_probability", "Stress probability", step_s=10, span=(0, 1)),
    Plot("cardiac", "spo2_percent", "Oxygen saturation", "%"),
    Plot("cardiac", "body_temp_c", "Body temperature", "°C"),
    Plot("risk", "strain_index", "Heat strain index", span=(0, 10)),
    MEAN_WBGT,
    WBGT_LIMIT,
    Plot("cardiac", "skin_temp_c", "Skin temperature", "°C"),
    Plot("cardiac", "water_temp_c", "Water temperature", "°C"),
)
RHYTHM = Plot("cardiac", "rhythm", "Heart rhythm")
BANDS = (
    Plot("risk", "level", "Risk level"),
    RHYTHM,
    Plot("motion", "activity", "Activity"),
    Plot("motion", "stroke", "Stroke"),
    Plot("motion", "pose", "Pose"),
    Plot("sleep", "stage", "Sleep", step_s=30),
)
_LANES = ("awake", "rem", "light", "deep", "critical", "high", "elevated", "normal", "unknown")
"""Names that have an order of their own."""


class BinnedRange(NamedTuple):
    """Per bin: its middle, and the least, mean and greatest value. NaN where it holds none."""

    times_s: Floats
    low: Floats
    mean: Floats
    high: Floats


class ValueRun(NamedTuple):
    start_s: float
    end_s: float
    value: str


def envelope(
    times_s: NDArray[Any], values: NDArray[Any], start_s: float, end_s: float, bins: int
) -> BinnedRange:
    """Thin values to equal bins. The extremes are kept, so that a brief spike still shows."""
    keep = np.isfinite(values) & (times_s > start_s) & (times_s <= end_s)
    width_s = max(end_s - start_s, 1e-9) / bins
    index = np.minimum(((times_s[keep] - start_s) / width_s - 1e-9).astype(np.intp), bins - 1)
    known = values[keep].astype(np.float64)
    low = np.full(bins, np.inf)
    high = np.full(bins, -np.inf)
    np.minimum.at(low, index, known)
    np.maximum.at(high, index, known)
    counts = np.bincount(index, minlength=bins)
    mean = np.bincount(index, known, bins) / np.maximum(counts, 1)
    for column in (low, mean, high):
        column[counts == 0] = np.nan
    return BinnedRange(start_s + (np.arange(bins) + 0.5) * width_s, low, mean, high)


def bin_count(span_s: float, step_s: float, most: int) -> int:
    """As many bins as fit without leaving some empty between two rows."""
    return max(1, min(most, int(span_s / step_s)))


def runs(times_s: NDArray[Any], values: Sequence[str | None], step_s: float) -> list[ValueRun]:
    """Stretches of one value, from rows that each describe the `step_s` before their time."""
    if not len(times_s):
        return []
    names = np.array(values, object)
    breaks = (names[1:] != names[:-1]) | (np.diff(times_s) > 1.5 * step_s)
    starts = [0, *(np.flatnonzero(breaks) + 1).tolist()]
    return [
        ValueRun(float(times_s[first] - step_s), float(times_s[stop - 1]), names[first])
        for first, stop in zip(starts, [*starts[1:], len(names)], strict=True)
        if names[first]
    ]


def in_lane_order(names: Iterable[str]) -> list[str]:
    """A band's values from top to bottom. Those without an order of their own keep theirs."""
    return sorted(names, key=lambda name: _LANES.index(name) if name in _LANES else 0)


def channel_label(kind: int, site: str, name: str) -> str:
    """A channel as people read it, such as `acceleration (left_arm)`."""
    detail = ", ".join(part for part in (site, name) if part)
    return f"{kind_name(kind)} ({detail})" if detail else kind_name(kind)
