"""What to believe of an optical sensor that cannot tell whether it is worn.

Stray light gives it a believable rate, and an arm at rest is as still as a table. So its pulse wave
goes to the cardiac service, which finds no pulse in stray light. Its own rate counts only in
movement, which spoils the wave but shows that somebody has the sensor on.
"""

from collections import deque
from math import floor, inf
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from buddyline.v1 import frames_pb2 as pb

from .framer import Framer, Stream
from .polar_streams import ACCELERATION, PPG, Packet

MOVING_G = 0.03
"""Of shaking within a second. A resting arm and the sensor's noise give a tenth of it."""
MOVING_SECONDS = 3
WINDOW_S = 12
"""So many seconds of movement within this window count. A knock on the table is too short, and
the window outlasts the time that the pulse wave needs to give a rate again."""
MAX_DRIFT = 1e-3
"""How much slower than this computer's the sensor's clock may run."""
MAX_LATE_S = 5.0
"""A packet later than this by the sensor's clock shows that one of the clocks has jumped."""
_STREAMS = {
    PPG: Stream(pb.KIND_PPG, 100.0, "wrist"),
    ACCELERATION: Stream(pb.KIND_ACCELERATION, 50.0, "wrist"),
}
"""On whichever part of the arm it sits, its movement must not be taken for the trunk's."""


class OpticalSensor:
    """Puts a sensor's raw packets into frames, and knows whether it is being moved."""

    def __init__(self, framer: Framer, now_s: float) -> None:
        self.wave_heard_s = now_s
        self._framer = framer
        self._timings = {key: _Timing(stream.rate_hz) for key, stream in _STREAMS.items()}
        self._offset_s = inf
        self._arrived_s = now_s
        self._second_g: list[list[float]] = []
        self._moved_s: deque[float] = deque(maxlen=MOVING_SECONDS)

    def is_moving(self, now_s: float) -> bool:
        return len(self._moved_s) == MOVING_SECONDS and 0 <= now_s - self._moved_s[0] < WINDOW_S

    def add(self, packet: Packet, arrived_s: float) -> list[pb.Frame]:
        """Take a packet, and return the frames that are now due."""
        frames = self._framer.advance(arrived_s)
        # The packet that came soonest tells best how the two clocks stand to each other.
        offset_s = arrived_s - packet.last_s
        drifted_s = self._offset_s + MAX_DRIFT * abs(arrived_s - self._arrived_s)
        self._offset_s = offset_s if offset_s > drifted_s + MAX_LATE_S else min(offset_s, drifted_s)
        self._arrived_s = arrived_s
        if packet.stream == PPG:
            self.wave_heard_s = arrived_s
        # The first channel of the wave counts light, which falls as each pulse arrives.
        samples = -packet.samples[:, :1] if packet.stream == PPG else packet.samples
        for time_s, values in self._timings[packet.stream].place(
            samples, packet.last_s, self._offset_s
        ):
            self._framer.add(_STREAMS[packet.stream], time_s, values)
            if packet.stream == ACCELERATION:
                self._follow_movement(time_s, values)
        return frames

    def _follow_movement(self, time_s: float, values_g: list[float]) -> None:
        self._second_g.append(values_g)
        if len(self._second_g) == _STREAMS[ACCELERATION].rate_hz:
            second_g = np.array(self._second_g)
            self._second_g = []
            # A ship's roll is nearly a straight line within one second, so it is taken out.
            line_g = np.linspace(second_g[0], second_g[-1], len(second_g))
            if (second_g - line_g).std(axis=0).max() > MOVING_G:
                self._moved_s.append(time_s)


class _Timing:
    """Resamples one stream by its time stamps, since some firmware states a wrong rate."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._periods_s: deque[float] = deque(maxlen=9)
        self._stamp_s = self._reached_s = -inf
        self._last: NDArray[np.float64] | None = None

    def place(
        self, samples: NDArray[np.float64], stamp_s: float, offset_s: float
    ) -> list[tuple[float, list[float]]]:
        """The packet's samples at even steps of this computer's clock. A lost packet is a gap."""
        period_s = (stamp_s - self._stamp_s) / len(samples)
        end_s = stamp_s + offset_s
        before = self._last
        reached_s = self._reached_s
        self._stamp_s = stamp_s
        self._reached_s = end_s
        self._last = samples[-1:]
        if before is None or not 1 / 500 < period_s < 1 / 10:
            return []
        self._periods_s.append(period_s)
        usual_s = median_low(self._periods_s)
        if abs((end_s - reached_s) / len(samples) / usual_s - 1) < 0.25:
            times_s = np.linspace(reached_s, end_s, len(samples) + 1)
            samples = np.concatenate([before, samples])
        else:
            times_s = end_s - usual_s * np.arange(len(samples))[::-1]
        first_s = times_s[0] if end_s < reached_s else max(times_s[0], reached_s)
        first, last = (floor(time_s * self._rate_hz) for time_s in (first_s, end_s))
        even_s = np.arange(first + 1, last + 1) / self._rate_hz
        even = np.stack([np.interp(even_s, times_s, axis) for axis in samples.T], axis=1)
        return list(zip(even_s.tolist(), even.tolist(), strict=True))
