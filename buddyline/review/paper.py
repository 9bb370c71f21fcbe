"""Draws signals on millimetre paper, so that a print can be measured with a ruler."""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.report.series import envelope, runs
from buddyline.report.svg import trace_path

WIDTH_MM = 175
HEIGHT_MM = 30
"""With the calibration step, it fits within the margins of both A4 and Letter."""
_STEP_MM = 5
_LABEL_MM = 4
_MOST_POINTS = 3500


class Paper(NamedTuple):
    mm_per_s: float
    mm_per_unit: float
    is_calibrated: bool
    """The unit is known, so each strip begins with a step of one unit."""
    clock: Callable[[float], str]

    def strip(
        self,
        title: str,
        start_s: float,
        times_s: NDArray[Any],
        values: NDArray[Any],
        events: Iterable[tuple[float, str]] = (),
        beats_s: Iterable[float] = (),
    ) -> str:
        """One line of paper. `values` are shaped (samples, axes), with zero in the middle."""
        end_s = start_s + WIDTH_MM / self.mm_per_s
        right = _STEP_MM + WIDTH_MM

        def x(time_s: Any) -> Any:
            return _STEP_MM + (time_s - start_s) * self.mm_per_s

        shapes = [_grid(1, "fine"), _grid(5, "bold")]
        step_s = float(times_s[1] - times_s[0]) if len(times_s) > 1 else 0.0
        missing = ["hole" if absent else None for absent in np.isnan(values).all(axis=1).tolist()]
        for first_s, last_s, _ in runs(times_s + step_s, missing, step_s):
            box = f'x="{x(first_s):.1f}" width="{x(last_s) - x(first_s):.1f}" height="{HEIGHT_MM}"'
            shapes.append(f'<rect class="hole" {box}/>')
        for axis, own in enumerate(values.T):
            own_times_s, own = _thinned(times_s, own, start_s, end_s)
            ys = np.clip(HEIGHT_MM / 2 - own * self.mm_per_unit, 0, HEIGHT_MM)
            line = trace_path(x(own_times_s), ys, decimals=2)
            shapes.append(f'<path class="trace axis{axis}" d="{line}"/>')
        if self.is_calibrated:
            step = f"M0 {HEIGHT_MM / 2:g}h1v-{self.mm_per_unit:g}h3v{self.mm_per_unit:g}h1"
            shapes.append(f'<path class="trace" d="{step}"/>')
        ticks = "".join(f"M{x(t):.1f} 0v1.5" for t in beats_s if start_s <= t < end_s)
        shapes.append(f'<path class="tick" d="{ticks}"/>')
        for row, (time_s, name) in enumerate(events):
            if start_s <= time_s < end_s:
                side = 'dx="-1" text-anchor="end"' if x(time_s) > right - 20 else 'dx="1"'
                place = f'x="{x(time_s):.1f}" y="{4.5 + 3 * row}" {side}'
                shapes.append(f'<path class="event" d="M{x(time_s):.1f} 0v{HEIGHT_MM}"/>')
                shapes.append(f'<text class="event" {place}>{escape(name)}</text>')
        for left in range(_STEP_MM, right, 25):
            label = self.clock(start_s + (left - _STEP_MM) / self.mm_per_s)
            shapes.append(f'<text x="{left}" y="{HEIGHT_MM + 3}">{label}</text>')
        box = f'viewBox="0 0 {right} {HEIGHT_MM + _LABEL_MM}"'
        name = f"{escape(title)} from {self.clock(start_s)}"
        return f'<svg class="paper" {box} role="img" aria-label="{name}">{"".join(shapes)}</svg>'


def _grid(every_mm: int, style: str) -> str:
    right = _STEP_MM + WIDTH_MM
    upright = "".join(f"M{x} 0v{HEIGHT_MM}" for x in range(0, right + 1, every_mm))
    level = "".join(f"M0 {y}h{right}" for y in range(0, HEIGHT_MM + 1, every_mm))
    return f'<path class="{style}" d="{upright}{level}"/>'


def _thinned(
    times_s: NDArray[Any], values: NDArray[Any], start_s: float, end_s: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """No more points than paper can show. Each bin keeps its extremes, so an impact stays."""
    if len(values) <= _MOST_POINTS:
        return times_s, values
    last_s = min(end_s, float(times_s[-1]))
    thin = envelope(times_s, values, start_s, last_s, _MOST_POINTS // 2)
    return np.repeat(thin.times_s, 2), np.c_[thin.low, thin.high].ravel()
