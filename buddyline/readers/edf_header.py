"""What an EDF or BDF file says of its own size and timing, read without its samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.recording import NamedSegment
from buddyline.readers.text import guess_encoding

ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_BDF = b"\xffBIOSEMI"
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
"""An onset, perhaps a duration, and one or more texts."""
_PART_BYTES = 256
"""The header has one such part for the file, and one for each signal."""


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    samples_per_record: int

    @property
    def is_annotation(self) -> bool:
        return self.label in ANNOTATION_LABELS


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    is_bdf: bool
    has_holes: bool
    record_s: float
    signals: list[EdfSignal]

    @property
    def records(self) -> int:
        """Those that the file holds whole. Its header may state another number, or none."""
        return (self.path.stat().st_size - self._header_bytes) // self._bytes(self.signals)

    def duration_s(self) -> float:
        ends_s = self._onsets_s([0, self.records - 1]) if self.records else [0.0]
        return max(self.records * self.record_s, float(ends_s[-1]) + self.record_s)

    def onsets_s(self) -> NDArray[np.float64]:
        """Each record's time from the first. `edfio` does not give these out."""
        return self._onsets_s(np.arange(self.records))

    def annotations(self) -> list[NamedSegment]:
        """Those with a duration. `edfio` reads none if one is in Latin-1, as many are."""
        shape = self.records, self._bytes(self.signals)
        records = np.memmap(self.path, np.uint8, "r", self._header_bytes, shape)
        found: list[tuple[bytes, bytes, bytes]] = []
        for index, signal in enumerate(self.signals):
            if signal.is_annotation:
                first = self._bytes(self.signals[:index])
                own = records[:, first : first + self._bytes([signal])]
                found += _ANNOTATION.findall(own.tobytes())
        segments = []
        for onset, duration, texts in found:
            start_s = float(onset) - float(found[0][0])
            for text in filter(None, texts.split(b"\x14") if float(duration or 0) else ()):
                label = text.decode(guess_encoding(text + b"  "), "replace")
                segments.append(NamedSegment(start_s, start_s + float(duration), label))
        return sorted(segments, key=lambda segment: segment.start_s)

    def _onsets_s(self, records: Sequence[int] | NDArray[np.int_]) -> NDArray[np.float64]:
        if not self.has_holes:
            return np.asarray(records, np.float64) * self.record_s
        # A record's time opens its annotation signal.
        before = self.signals[: [signal.is_annotation for signal in self.signals].index(True)]
        first = self._header_bytes + self._bytes(before)
        record_bytes = self._bytes(self.signals)
        onsets_s = np.empty(len(records))
        with self.path.open("rb") as file:
            for index, record in enumerate(records):
                file.seek(first + record * record_bytes)
                onsets_s[index] = float(file.read(40).partition(b"\x14")[0])
        return onsets_s - onsets_s[:1]

    @property
    def _header_bytes(self) -> int:
        return _PART_BYTES * (1 + len(self.signals))

    def _bytes(self, signals: list[EdfSignal]) -> int:
        return (3 if self.is_bdf else 2) * sum(signal.samples_per_record for signal in signals)


def is_edf(start: bytes) -> bool:
    """Whether a file's first 256 bytes are an EDF or BDF header."""
    return start[:8] in (b"0       ", _BDF) and bool(re.fullmatch(rb" *\d+ *", start[252:256]))


def read_header(path: Path) -> EdfHeader:
    """Raises `ValueError` if it is cut short or damaged."""
    with path.open("rb") as file:
        start = file.read(_PART_BYTES)
        count = int(start[252:256])
        fields = file.read(_PART_BYTES * count).decode("latin-1")

    def column(offset: int, width: int) -> list[str]:
        """One field of every signal. `offset` is the width of all fields before it."""
        return [fields[offset * count + width * i :][:width].rstrip() for i in range(count)]

    return EdfHeader(
        path,
        is_bdf=start.startswith(_BDF),
        has_holes=start[192:236].rstrip().endswith(b"+D"),
        record_s=float(start[244:252]),
        signals=list(map(EdfSignal, column(0, 16), column(96, 8), map(int, column(216, 8)))),
    )
