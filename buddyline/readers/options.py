"""What a user can say about a file where the file itself does not."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.limits import check_rate


@dataclass(frozen=True)
class ReadOptions:
    """The options `--rate`, `--column`, `--unit` and `--timezone`."""

    rate_hz: float | None = None
    """Rows per second of a plain table. Its time column, if any, is then not used."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """From a column's name, or its number from 1, to what it holds: `ecg`, `time`, `ignore`..."""
    units: Mapping[str, str] = field(default_factory=dict)
    """From a column, or what it holds, to its unit."""
    timezone: tzinfo | None = None
    """The zone of times that name none. Without it they are taken as UTC."""
    used: set[str] = field(default_factory=set, init=False, compare=False, repr=False)
    """The options that a reader has followed, spelt as in `unused`."""

    def take_rate_hz(self) -> float | None:
        """The rate, for a reader that follows it."""
        if self.rate_hz:
            self.used.add("--rate")
        return self.rate_hz

    def take(self, option: str, keys: Iterable[str]) -> str:
        """What `--column` or `--unit` says of the first of these keys that it names."""
        pairs = self.columns if option == "--column" else self.units
        for key in keys:
            for own, value in pairs.items():
                if own.casefold() == key.casefold():
                    self.used.add(f"{option} {own}")
                    return value
        return ""

    def unused(self) -> list[str]:
        """A note for each option that changed nothing, so that none is ignored silently."""
        reasons = {
            f"{option} {key}": f"it has no column {quoted(key)} that this could apply to"
            for option, pairs in (("--column", self.columns), ("--unit", self.units))
            for key in pairs
        }
        if self.rate_hz:
            reasons["--rate"] = "it times its own samples"
        if self.timezone:
            reasons["--timezone"] = "it has no dates without a zone"
        return [
            f"{option.partition(' ')[0]} does not apply to this recording: {reason}."
            for option, reason in reasons.items()
            if option not in self.used
        ]

    @classmethod
    def parse(
        cls,
        rate: float | None = None,
        column: Iterable[str] | None = None,
        unit: Iterable[str] | None = None,
        timezone: str | None = None,
    ) -> "ReadOptions":
        """Build them from the command line's text."""
        return cls(
            None if rate is None else check_rate(rate),
            parse_pairs(column, "--column NAME=CHANNEL, such as --column 'Lead 2=ecg'"),
            parse_pairs(unit, "--unit NAME=UNIT, such as --unit time=ms"),
            _parse_zone(timezone) if timezone else None,
        )


def parse_pairs(texts: Iterable[str] | None, usage: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    pairs = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise ReadError(f"Cannot use {quoted(text)}. Write {usage}.")
        pairs[name] = value
    return pairs


def _parse_zone(text: str) -> tzinfo:
    if text.upper() in ("UTC", "Z"):
        return UTC
    try:
        if offset := re.fullmatch(r"(?:UTC)?([+-])(\d\d?):?(\d\d)?", text):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(shift if offset[1] == "+" else -shift)
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise ReadError(
            f"Unknown time zone {quoted(text)}. Give a name such as Europe/Oslo, or +02:00."
        ) from None
