"""The merged inputs that a stage sees in one step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message
from numpy.typing import NDArray

from buddyline.v1.header_pb2 import Header
from buddyline.v1.signals_pb2 import Signal

_Row = TypeVar("_Row", bound=Message)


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
    _by_kind: dict[int, list[tuple[Signal, int, int, int]]] | None = None

    @property
    def seconds(self) -> range:
        """The end of each second in the step."""
        return range(self.after_s + 1, self.through_s + 1)

    def rows(self, row_type: type[_Row]) -> list[_Row]:
        """The input rows of one type whose time lies in the step, in order for each stream."""
        found: list[_Row] = []
        after_s, through_s = self.after_s, self.through_s
        for messages in self.messages.values():
            if messages and (name := _field_of(messages[0].DESCRIPTOR, row_type.DESCRIPTOR)):
                for message in messages:
                    found += [
                        r for r in getattr(message, name)[:] if after_s < r.time_s <= through_s
                    ]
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
        if self._by_kind is None:
            self._by_kind = self._index_signals()
        if kind not in self._by_kind:
            return []
        found: dict[tuple[str, str, int], Samples] = {}
        for entry in self._by_kind[kind]:
            self._copy(*entry, found)
        return [found[key] for key in sorted(found)]

    def _index_signals(self) -> dict[int, list[tuple[Signal, int, int, int]]]:
        """Each signal with the second at which it starts, and its seconds within this step."""
        by_kind: dict[int, list[tuple[Signal, int, int, int]]] = {}
        for message in self.messages.get("signals", ()):
            header, start_s = message.header, message.start_s
            first_s = max(header.after_s, self.after_s)
            last_s = min(header.through_s, self.through_s)
            for signal in message.signals[:] if first_s < last_s else ():
                by_kind.setdefault(signal.kind, []).append((signal, start_s, first_s, last_s))
        return by_kind

    def _copy(
        self, signal: Signal, start_s: int, first_s: int, last_s: int, found: dict[Any, Samples]
    ) -> None:
        rate_hz, axes, clipped = signal.rate_hz, signal.axes, signal.clipped
        source = slice((first_s - start_s) * rate_hz, (last_s - start_s) * rate_hz)
        values = np.frombuffer(signal.samples, np.float32)
        values = (values if axes == 1 else values.reshape(-1, axes))[source]
        quality = signal.quality[first_s - start_s : last_s - start_s]
        key = (signal.site, signal.name, rate_hz)
        length_s, offset_s = self.through_s - self.after_s, first_s - self.after_s
        target = slice(offset_s * rate_hz, offset_s * rate_hz + len(values))
        if last_s - first_s == length_s:
            into = found[key] = Samples(*key, signal.delay_s, values.copy(), quality, None)
        else:
            if key not in found:
                gap = np.full((length_s * rate_hz, *values.shape[1:]), np.nan, np.float32)
                found[key] = Samples(*key, signal.delay_s, gap, bytes(length_s), None)
            into = found[key]
            into.values[target] = values
            into.quality = (
                into.quality[:offset_s] + quality + into.quality[offset_s + len(quality) :]
            )
        if clipped:
            if into.clipped is None:
                into.clipped = np.zeros(length_s * rate_hz, np.uint8)
            into.clipped[target] = np.frombuffer(clipped, np.uint8)[source]


@cache
def _field_of(message: Descriptor, row: Descriptor) -> str | None:
    return next((field.name for field in message.fields if field.message_type is row), None)
