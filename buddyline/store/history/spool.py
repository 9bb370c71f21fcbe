"""The spool: a wearer's newest messages as they came, until they are sealed into Parquet.

Writing Parquet every few seconds for every wearer would cost more than analysing them. A spool
file is a series of checked chunks, so a write that a crash cut short is seen and left out.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from buddyline.errors import BuddylineError
from buddyline.v1.signals_pb2 import QUALITY_GOOD, Signals

VERSION = 1
Entry = tuple[str, bytes]
"""A stream's name, and one of its messages."""

_HEAD = struct.Struct("<BII")
_DECODER = msgspec.msgpack.Decoder(list[Entry])


def slimmed(message: Signals) -> bytes | None:
    """Signals without their samples, which the frames hold, or `None` if nothing else is news."""
    has_fault = any(s.quality.count(QUALITY_GOOD) < len(s.quality) for s in message.signals)
    if not (has_fault or message.device_intervals or message.presses or message.header.watch_ended):
        return None
    for signal in message.signals:
        signal.samples = signal.clipped = b""
    return message.SerializeToString()


def append(path: Path, entries: Sequence[Entry]) -> int:
    """Add one chunk, whole or not at all, and return the file's new size."""
    body = msgspec.msgpack.encode(entries)
    chunk = _HEAD.pack(VERSION, len(body), zlib.crc32(body)) + body
    file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o640)
    try:
        size = os.lseek(file, 0, os.SEEK_END)
        if os.write(file, chunk) < len(chunk):
            os.ftruncate(file, size)
            raise OSError(f"The disk that holds {path} is full.")
        return size + len(chunk)
    finally:
        os.close(file)


def files_in(wearer_folder: Path) -> list[Path]:
    """The spool files, oldest first."""
    return sorted(wearer_folder.glob("*.spool"))


def sizes_in(wearer_folder: Path) -> dict[str, tuple[int, int]]:
    """Each spool file's size and time of change. While these stay the same, so does the spool."""
    sizes = {}
    for path in files_in(wearer_folder):
        with suppress(FileNotFoundError):
            found = path.stat()
            sizes[path.name] = found.st_size, found.st_mtime_ns
    return sizes


def chunks(path: Path) -> Iterator[list[Entry]]:
    """The whole chunks of a file. One that was sealed and removed meanwhile has none."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            version, length, checksum = _HEAD.unpack(head)
            body = file.read(length)
            if not body or len(body) < length or zlib.crc32(body) != checksum:
                return
            if version != VERSION:
                raise BuddylineError(
                    f"This history's {path.name} has format {version}. "
                    "Upgrade Buddyline to read it."
                )
            yield _DECODER.decode(body)
