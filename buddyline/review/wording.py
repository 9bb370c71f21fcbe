"""How reports write names, times and lengths, and the tables that hold them."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

_SPELT = {"sos": "SOS", "ecg": "ECG", "ppg": "PPG", "eda": "EDA"}


@dataclass
class TextTable:
    """Plain text, which a terminal, a page and the console each lay out."""

    title: str
    columns: list[str]
    rows: list[list[str]]
    when_empty: str = ""
    note: str = ""


def words(name: str) -> str:
    return _SPELT.get(name, name.replace("_", " "))


def title(name: str) -> str:
    text = words(name)
    return text[:1].upper() + text[1:]


def length(seconds: float | None) -> str:
    """Exact to the second below an hour, because answers are judged by it."""
    if seconds is None:
        return "-"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60:,} h {minutes % 60} min"
    return f"{minutes} min {rest_s} s".removesuffix(" 0 s") if minutes else f"{rest_s} s"


def local(time_us: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(time_us / 1e6, UTC).astimezone(zone)


def date_and_time(time_us: float, zone: tzinfo | None) -> str:
    """Such as `2026-03-01 14:30:05 UTC+01:00`."""
    text = local(time_us, zone).isoformat(" ", "seconds")
    return f"{text[:19]} UTC{text[19:].removesuffix('+00:00')}"
