"""Opens text in whichever encoding and line ending it was saved."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.limits import MAX_LINE_CHARACTERS

HEAD_LINES = 400
BLOCK_CHARACTERS = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_text(path: Path) -> TextIO:
    """Only digits and a few unit signs matter, so Windows-1252 stands for all 8-bit encodings."""
    with path.open("rb") as file:
        start = file.read(2**16)
    return path.open(encoding=guess_encoding(start), errors="replace")


def head_lines(path: Path) -> list[str]:
    """The first lines, without their endings."""
    with open_text(path) as file:
        lines = [line for _ in range(HEAD_LINES) if (line := _read_line(file))]
    sample = "".join(lines)[:4096]
    if sum(c < " " and c not in "\t\n" for c in sample) > 2 + len(sample) // 50:
        raise NotARecording("It is neither text nor a known binary format.")
    return [line.rstrip("\n").lstrip("\ufeff") for line in lines]


def text_blocks(path: Path, skip_lines: int) -> Iterator[str]:
    """The text after the first lines, in blocks of whole lines."""
    with open_text(path) as file:
        for _ in range(skip_lines):
            _read_line(file)
        while block := file.read(BLOCK_CHARACTERS):
            block += _read_line(file)
            _check_lines(block)
            yield block


def text_lines(path: Path) -> Iterator[str]:
    """Every line, without its ending."""
    for block in text_blocks(path, 0):
        yield from block.removesuffix("\n").split("\n")


def _read_line(file: TextIO) -> str:
    line = file.readline(MAX_LINE_CHARACTERS + 1)
    _check_lines(line)
    return line


def _check_lines(text: str) -> None:
    """Leap from each line's start to the last ending in reach, rather than split the text."""
    start = 0
    while len(text) - start > MAX_LINE_CHARACTERS:
        start = text.rfind("\n", start, start + MAX_LINE_CHARACTERS + 1) + 1
        if not start:
            raise ReadError(
                f"A line is longer than {MAX_LINE_CHARACTERS:,} characters. "
                "A table needs one row for each sample."
            )


def guess_encoding(start: bytes) -> str:
    """One of Unicode's encodings, or else cp1252."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > 0.45 * len(start) and not start[low::2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8-sig"
