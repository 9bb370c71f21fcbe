"""Draws the report's plots as inline SVG, a few kilobytes each however long the recording is."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.report.series import BinnedRange, ValueRun, in_lane_order

LEFT = 52
WIDTH = 900
_WHOLE_WIDTH = LEFT + WIDTH + 96
BINS = 450
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400)


def clock(time_s: float) -> str:
    """Seconds from the start as m:ss or h:mm:ss."""
    minutes, seconds = divmod(max(0, int(time_s)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


class Axis:
    """The time axis that a group of plots shares."""

    def __init__(self, start_s: float, end_s: float) -> None:
        self.start_s = start_s
        self.span_s = max(end_s - start_s, 1.0)
        step_s = next((s for s in _TIME_STEPS_S if self.span_s / s <= 10), self.span_s // 10)
        self._ticks_s = np.arange(-(-start_s // step_s) * step_s, end_s + 1e-6, step_s).tolist()

    def x(self, time_s: Any) -> Any:
        return LEFT + (time_s - self.start_s) / self.span_s * WIDTH

    def share(self, time_s: float) -> float:
        """Where a time lies across the whole drawing, from 0 to 1."""
        return float(self.x(time_s)) / _WHOLE_WIDTH

    def ruler(self, label: Callable[[float], str] = clock) -> str:
        labels = (f'<text x="{self.x(t):.0f}" y="14">{label(t)}</text>' for t in self._ticks_s)
        return _svg(20, "Time from the start", f'<g class="ruler">{"".join(labels)}</g>')

    def trend(
        self,
        title: str,
        thin: BinnedRange,
        span: tuple[float, float] | None,
        *,
        downwards: bool = False,
        limit: NDArray[Any] | None = None,
    ) -> str:
        """The mean as a line, in a band from the least to the greatest value."""
        shown = np.r_[thin.low, thin.high, [] if limit is None else limit]
        low, high = span or _padded(float(np.nanmin(shown)), float(np.nanmax(shown)))
        if downwards:
            low, high = max(high, 1.0), min(float(np.nanmin(thin.low)), 0.0)
        height = 96
        xs = self.x(thin.times_s)
        lows, means, highs = (_scaled(v, low, high, height) for v in thin[1:])
        band = "".join(
            _line(np.r_[xs[part], xs[part][::-1]], np.r_[highs[part], lows[part][::-1]]) + "z"
            for part in _unbroken(means)
        )
        line = trace_path(xs, means)
        shapes = f'<path class="range" d="{band}"/><path class="line" d="{line}"/>'
        if limit is not None:
            dashes = trace_path(xs, _scaled(limit, low, high, height))
            shapes += f'<path class="line limit" d="{dashes}"/>'
        return _svg(height, title, self._grid(low, high, height) + shapes)

    def waveform(
        self,
        title: str,
        trace: NDArray[Any],
        beats: Iterable[tuple[float, str]] = (),
        episodes: Iterable[ValueRun] = (),
    ) -> str:
        """Samples shaped (seconds, rate, axes) over shaded episodes, and a letter or ▼ a beat."""
        samples = trace.reshape(-1, trace.shape[2])
        if not np.isfinite(samples).any():
            return ""
        low, high = _padded(float(np.nanmin(samples)), float(np.nanmax(samples)))
        height = 96
        xs = self.x(self.start_s + np.arange(len(samples)) / trace.shape[1])
        shapes = [self._episode(run, height) for run in episodes]
        shapes += [
            f'<text class="kind" x="{self.x(t):.0f}" y="9">{letter}</text>'
            if letter
            else f'<path class="beat" d="M{self.x(t):.0f} 7l-4-7h8z"/>'
            for t, letter in beats
        ]
        for axis, values in enumerate(samples.T):
            ys = _scaled(values, low, high, height)
            line = trace_path(xs, ys)
            shapes.append(f'<path class="line axis{axis}" d="{line}"/>')
        return _svg(height, title, self._grid(low, high, height) + "".join(shapes))

    def band(self, title: str, stretches: Sequence[ValueRun], names: Sequence[str]) -> str:
        """A lane for each name, filled where it holds. Position, not colour, tells them apart."""
        names = in_lane_order(names)
        shapes = []
        for lane, name in enumerate(names):
            filled = np.zeros(WIDTH + 1, bool)
            for run in stretches:
                if run.value == name:
                    first = max(0, int(self.x(run.start_s)) - LEFT)
                    filled[first : max(first + 1, round(self.x(run.end_s)) - LEFT)] = True
            y = lane * 15 + 2
            boxes = []
            x = LEFT
            for on, group in groupby(filled.tolist()):
                length = len(list(group))
                boxes += [f"M{x} {y}h{length}v11h-{length}z"] * on
                x += length
            label = escape(name.replace("_", " "))
            shapes.append(
                f'<rect class="lane" x="{LEFT}" y="{y}" width="{WIDTH}" height="11"/>'
                f'<path class="box {escape(name)}" d="{"".join(boxes)}"/>'
                f'<text class="name" x="{LEFT + WIDTH + 8}" y="{y + 10}">{label}</text>'
            )
        return _svg(15 * len(names) + 2, title, "".join(shapes))

    def _episode(self, run: ValueRun, height: int) -> str:
        left = max(LEFT, self.x(run.start_s))
        right = min(LEFT + WIDTH, self.x(run.end_s))
        name = escape(run.value)
        return (
            f'<path class="episode box {name}" d="M{left:.0f} 0H{right:.0f}v{height}H{left:.0f}z"/>'
            f'<text x="{left + 4:.0f}" y="{height - 2}">{name}</text>'
        )

    def _grid(self, bottom: float, top: float, height: int) -> str:
        low, high = sorted((bottom, top))
        power = 10 ** np.floor(np.log10((high - low) / 2))
        step = next(power * m for m in (1, 2, 5, 10) if (high - low) / (power * m) <= 4)
        lines = "".join(f"M{self.x(t):.0f} 0v{height}" for t in self._ticks_s)
        labels = ""
        for value in np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0:
            y = float(_scaled(value, bottom, top, height))
            lines += f"M{LEFT} {y:.0f}h{WIDTH}"
            labels += f'<text class="value" x="{LEFT - 6}" y="{y + 4:.0f}">{value:.5g}</text>'
        return f'<path class="grid" d="{lines}"/>{labels}'


def trace_path(xs: NDArray[Any], ys: NDArray[Any], decimals: int = 1) -> str:
    """A line through the points, which breaks where a value is not known."""
    return "".join(_line(xs[part], ys[part], decimals) for part in _unbroken(ys))


def _svg(height: int, title: str, body: str) -> str:
    box = f"0 0 {_WHOLE_WIDTH} {height}"
    return f'<svg viewBox="{box}" role="img" aria-label="{escape(title)}">{body}</svg>'


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = max((high - low) * 0.08, abs(high) * 0.01, 1e-3)
    return low - margin, high + margin


def _scaled(values: Any, low: float, high: float, height: int) -> Any:
    return height - 8 - (values - low) / (high - low) * (height - 16)


def _unbroken(values: NDArray[Any]) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(values), False])).tolist()
    return [slice(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def _line(xs: NDArray[Any], ys: NDArray[Any], decimals: int = 1) -> str:
    pairs = zip(xs.tolist(), ys.tolist(), strict=True)
    points = " ".join(f"{x:.{decimals}f} {y:.{decimals}f}" for x, y in pairs)
    return f"M{points}" + ("h.1" if len(xs) == 1 else "")
