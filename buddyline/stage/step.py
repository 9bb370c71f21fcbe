"""The merged inputs that a stage sees in one step."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message
from numpy.typing import NDArray

from buddyline.stage.channels import LOOSE_ACCELERATION, LOOSE_SITE
from buddyline.v1.frames_pb2 import KIND_ACCELERATION
from buddyline.v1.header_pb2 import Header
from buddyline.v1.signals_pb2 import Signal

_Row = TypeVar("_Row", bound=Message)
_Piece = tuple[Signal, int, int, int]
"""A signal, its seconds before the step, the step's seconds before it, and the seconds of both."""
_FLOAT = np.dtype(np.float32)
_NAN = bytearray(np.float32(np.nan).tobytes())


@dataclass(slots=True)
class Samples:
    """One conditioned channel over a step. Sample i is at `after_s + i / rate_hz`."""

    site: str
    name: str
    rate_hz: int
    delay_s: float
    """Subtract it from a feature's time to get the time in the body."""
    values: NDArray[np.float32]
    """Shaped (n,) or (n, axes), with NaN in gaps. A stage may change it."""
    quality: bytes
    """A `Quality` for each second."""
    clipped: NDArray[np.uint8] | None
    """1 at each clipped sample, or `None` if there is none."""


@dataclass(slots=True)
class Step:
    """The seconds (after_s, through_s] of every input. Steps follow each other without a hole."""

    header: Header
    after_s: int
    through_s: int
    messages: Mapping[str, Sequence[Any]]
    """The input messages that overlap the step, by stream. Prefer `rows` and `samples`."""
    end: bool = False
    """The segment's last step, in which the stage flushes. It may cover no second at all."""
    absent: frozenset[str] = frozenset()
    """Inputs that the merge has given up on."""
    _pieces: dict[int, list[_Piece]] | None = None

    @property
    def seconds(self) -> range:
        """The end of each second in the step."""
        return range(self.after_s + 1, self.through_s + 1)

    def rows(self, row_type: type[_Row]) -> list[_Row]:
        """The input rows of one type whose time lies in the step, in order for each stream."""
        found: list[_Row] = []
        after_s = self.after_s
        through_s = self.through_s
        for messages in self.messages.values():
            if messages and (name := _field_of(messages[0].DESCRIPTOR, row_type.DESCRIPTOR)):
                for message in messages:
                    for row in getattr(message, name)[:]:  # A slice is quicker to walk.
                        if after_s < row.time_s <= through_s:
                            found.append(row)
        return found

    def rows_by_second(self, row_type: type[_Row]) -> dict[int, list[_Row]]:
        """The same rows, under the end of their second. Seconds without one are left out."""
        grouped: dict[int, list[_Row]] = {}
        for row in self.rows(row_type):
            grouped.setdefault(ceil(row.time_s), []).append(row)  # type: ignore[attr-defined]
        return grouped

    def samples(self, kind: int) -> list[Samples]:
        """Each channel of one `Kind`, ordered by site and name.

        A channel without any sample in the step may be left out. To stay chunk-blind, treat a
        missing channel and a second of NaN alike.
        """
        pieces = self._index().get(kind, ())
        if len(pieces) < 2:
            return [self._join(pieces)] if pieces else []
        channels: dict[tuple[str, str, int], list[_Piece]] = {}
        for piece in pieces:
            signal = piece[0]
            channels.setdefault((signal.site, signal.name, signal.rate_hz), []).append(piece)
        return [self._join(channels[key]) for key in sorted(channels)]

    def kinds(self) -> Set[int]:
        """Each `Kind` for which `samples` has a channel."""
        return self._index().keys()

    def _index(self) -> dict[int, list[_Piece]]:
        """The step's signals by kind, worked out at the first call."""
        if self._pieces is not None:
            return self._pieces
        self._pieces = {}
        for message in self.messages.get("signals", ()):
            header = message.header
            first_s = max(header.after_s, self.after_s)
            count_s = min(header.through_s, self.through_s) - first_s
            skip_s = first_s - message.start_s
            offset_s = first_s - self.after_s
            for signal in message.signals[:] if count_s > 0 else ():
                kind: int = signal.kind
                if kind == KIND_ACCELERATION and signal.site == LOOSE_SITE:
                    kind = LOOSE_ACCELERATION
                self._pieces.setdefault(kind, []).append((signal, skip_s, offset_s, count_s))
        return self._pieces

    def _join(self, pieces: Sequence[_Piece]) -> Samples:
        """One channel. Bytes are cut and joined several times as fast as arrays are."""
        length_s = self.through_s - self.after_s
        first = pieces[0][0]
        rate_hz = first.rate_hz
        axes = first.axes
        clipped = None
        count = length_s * rate_hz
        width = rate_hz * axes * len(_NAN)
        # Live, one message is the whole step as a rule, and taking it as it is halves the cost.
        data = bytearray(first.samples)
        quality = first.quality
        if not len(quality) == length_s == pieces[0][3] or first.clipped:
            data = _NAN * (count * axes)
            quality = bytes(length_s)
            for signal, skip_s, offset_s, count_s in pieces:
                stop_s = skip_s + count_s
                end_s = offset_s + count_s
                part = signal.samples[skip_s * width : stop_s * width]
                data[offset_s * width : end_s * width] = part
                quality = quality[:offset_s] + signal.quality[skip_s:stop_s] + quality[end_s:]
                if marks := signal.clipped[skip_s * rate_hz : stop_s * rate_hz]:
                    clipped = np.zeros(count, np.uint8) if clipped is None else clipped
                    clipped[offset_s * rate_hz : end_s * rate_hz] = np.frombuffer(marks, np.uint8)
        values = np.ndarray(count if axes == 1 else (count, axes), _FLOAT, data)
        return Samples(first.site, first.name, rate_hz, first.delay_s, values, quality, clipped)


@cache
def _field_of(message: Descriptor, row: Descriptor) -> str | None:
    return next((each.name for each in message.fields if each.message_type is row), None)
