"""An Apple Watch's ECG, as the Health app exports it, in any language."""

import re
from pathlib import Path

from buddyline.readers.cells import parse_moment, parse_number, tidy, unix_time_s
from buddyline.readers.columns import select
from buddyline.readers.errors import ReadError
from buddyline.readers.layout import ONE_COLUMN, Layout
from buddyline.readers.limits import check_rate
from buddyline.readers.names import Meaning, plain_unit
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_columns
from buddyline.v1.frames_pb2 import KIND_ECG

_MOST_HEAD_LINES = 40
_KEY_AND_VALUE = re.compile(r'"?([^\d,;\t"+-][^,;\t"]*)"?[,;\t](.*?)[,;\t" ]*')
_RATE = re.compile(r"(\d{3,4})(?:\"?[.,;\t][\" ]?(\d+))? ?[^\W\d]+")
"""Such as `511,875 Hertz`. The word is translated too."""
_SPLIT = re.compile(r'"?-?\d+(?:"?[;\t]"?\d+.*|",".*\d.*|, \d+.*|,\d+,)')


def read_apple_ecg(path: Path, lines: list[str], options: ReadOptions) -> Recording | None:
    """Read the file, or return `None` if it is not one. Its keys vary, so their values tell.

    The wearer's name and date of birth are not kept.
    """
    pairs = map(_KEY_AND_VALUE.fullmatch, lines[:_MOST_HEAD_LINES])
    values = {number: tidy(pair[2]) for number, pair in enumerate(pairs) if pair}
    unit_line = next((n for n, value in values.items() if plain_unit(value) == "uv"), 0)
    rate = next(filter(None, map(_RATE.fullmatch, values.values())), None)
    moments = [
        m for value in values.values() if (m := parse_moment(value)) and m.zone_s is not None
    ]
    first = next((n for n in range(unit_line + 1, len(lines)) if lines[n].strip(' \t,;"')), 0)
    if not (unit_line and first and rate and moments):
        return None
    if _SPLIT.fullmatch(lines[first]):
        raise ReadError(
            "A spreadsheet has split this ECG at its decimal commas, and may have dropped zeros. "
            "Give the file as the Health app exported it."
        )
    if parse_number(lines[first].strip(" \t,;")) is None:
        return None
    layout = _samples_layout(lines, first)
    selection = select(["ECG"], options, known={0: Meaning(KIND_ECG, unit="uv")})
    rate_hz = check_rate(float(f"{rate[1]}.{rate[2] or 0}"))
    recording = read_columns(path, layout, selection, options, rate_hz)
    recording.placement = "wrist"
    if start_s := unix_time_s(moments[-1]):
        recording.start_us = round(start_s * 1e6)
    return recording


def _samples_layout(lines: list[str], first: int) -> Layout:
    """One sample a line. A spreadsheet may have added an empty second column."""
    sample = lines[first].rstrip(" ")
    separator = sample[-1] if sample[-1] in ",;\t" else ONE_COLUMN
    decimal = "," if any(re.search(r"\d,\d", line) for line in lines[first:]) else "."
    return Layout(separator, decimal, [], [], first, [])
