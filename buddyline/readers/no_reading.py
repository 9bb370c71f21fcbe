"""The values that devices write where they have no reading. They become gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import quoted
from buddyline.v1 import frames_pb2 as pb

_FAR_CODES = (-32768, -9999, -999, 999, 9999, 32767, 65535)
_TEMPERATURE_CODES = (-273.15, -127, -99.9, -99, 127, 255, 327.67, 655.35)
_CODES: dict[int, tuple[float, ...]] = {
    pb.KIND_HEART_RATE: (-1, 254, 255, 511),
    pb.KIND_SPO2: (-1, 127, 255, 511),
    pb.KIND_SKIN_TEMPERATURE: _TEMPERATURE_CODES,
    pb.KIND_BODY_TEMPERATURE: _TEMPERATURE_CODES,
    pb.KIND_WATER_TEMPERATURE: _TEMPERATURE_CODES,
    pb.KIND_EDA: (-1,),
    pb.KIND_DEPTH: (655.35,),
    pb.KIND_BATTERY: (-1, 255),
}
_SMALL_WAVE = 50
"""A wave that stays under this is not in a converter's counts, which can take any value."""
_FULL_BYTE = 255
_NEAR_BPM = 20


class NoReadings:
    """Finds and counts the codes of one channel."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._count = 0
        self._example = 0.0

    def blank(self, values: NDArray[Any]) -> None:
        """Put NaN in their place."""
        kind = self._source.meaning.kind
        is_code = np.isin(values, np.array([*_CODES.get(kind, ()), *_FAR_CODES], values.dtype))
        if not is_code.any():
            return
        if kind == pb.KIND_HEART_RATE:
            is_code &= ~_is_truly_that_fast(values.ravel()).reshape(values.shape)
        others = np.abs(values[~is_code & ~np.isnan(values)])
        if kind not in _CODES and len(others) and np.quantile(others, 0.99) > _SMALL_WAVE:
            return
        if is_code.any():
            self._count += int(is_code.sum())
            self._example = float(values[is_code][0])
            values[is_code] = np.nan

    def notes(self) -> list[str]:
        label = quoted(self._source.label)
        note = f"Values of {label} that mean no reading, such as {self._example:g}"
        return [f"{note}, and became gaps: {self._count:,}."] if self._count else []


def _is_truly_that_fast(rates_bpm: NDArray[Any]) -> NDArray[np.bool_]:
    """Where 254 or 255 is a reading, because the nearest other one before or after is close."""
    is_full = np.isin(rates_bpm, (_FULL_BYTE - 1, _FULL_BYTE))
    others = np.flatnonzero(~is_full & ~np.isnan(rates_bpm))
    is_near = np.pad(np.abs(rates_bpm[others] - _FULL_BYTE) <= _NEAR_BPM, 1)
    places = np.searchsorted(others, np.arange(len(rates_bpm)))
    return np.asarray(is_full & (is_near[places] | is_near[places + 1]))
