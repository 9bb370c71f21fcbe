"""The beat counters of chapter 5 of Beckingham's thesis: `analyze --method heart_rate=NAME`."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from buddyline.stage.requests import Asking

from ..ecg import EcgSecond
from ..features import ECG_HZ
from ..rate import RATE_WINDOW_S, Reading
from ..window import LOOK_AHEAD_S, Floats

_KEPT = (RATE_WINDOW_S + LOOK_AHEAD_S) * ECG_HZ


class Counting(msgspec.Struct):
    """Counts the beats in each 10 s, as the thesis does, and holds that rate until the next."""

    method: str
    recent_mv: Floats = msgspec.field(default_factory=lambda: np.full(_KEPT, np.nan, np.float32))
    count: float | None = None
    kalman: tuple[float, float] | None = None

    def replace_rates(
        self, after_s: int, ecg_mv: Floats, seconds: Sequence[EcgSecond | None]
    ) -> Asking[list[EcgSecond | None]]:
        """Put the counter's rate in place of the one from single beats."""
        signal = np.concatenate((self.recent_mv, ecg_mv))
        self.recent_mv = signal[-_KEPT:].copy()
        replaced: list[EcgSecond | None] = []
        for index, second in enumerate(seconds, 1):
            if (after_s + index - LOOK_AHEAD_S) % RATE_WINDOW_S == 0:
                self.count = yield from self._count(
                    signal[index * ECG_HZ :][: RATE_WINDOW_S * ECG_HZ]
                )
            if second:
                old = second.reading
                reading = Reading("ecg", old.reason or "poor_signal", beats=old.beats)
                if self.count and second.status not in ("gap", "lead_off", "no_beats"):
                    rate_bpm = 60 * self.count / RATE_WINDOW_S
                    reading = Reading("ecg", "", rate_bpm, None, 0.5, old.beats)
                second = replace(second, reading=reading)
            replaced.append(second)
        return replaced

    def _count(self, ecg_mv: Floats) -> Asking[float | None]:
        from . import counters  # SciPy and PyWavelets are loaded only when a counter is chosen.

        sample = counters.thesis_sample(ecg_mv)
        if sample is None:
            return None
        if self.method in counters.CLASSICAL:
            return counters.CLASSICAL[self.method](sample)
        if self.method == "kalman":
            self.kalman = counters.kalman_update(self.kalman, counters.count_peaks(sample))
            return round(self.kalman[0])
        return (yield from counters.ask_counter(self.method, sample))
