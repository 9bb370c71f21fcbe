"""Goes through the histories of many wearers, for a period and a team."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from math import inf
from typing import TypeVar

import msgspec
import pyarrow as pa

from buddyline.errors import BuddylineError
from buddyline.review.alerts import PastAlert, read_alerts
from buddyline.review.crew import Crew
from buddyline.store.accounts import team_key
from buddyline.store.history import History, Recorded, watches
from buddyline.store.history.parquet import DAY_US
from buddyline.store.history.reading import NotRecorded
from buddyline.tables.rows import format_time
from buddyline.wall_clock import now_us

DEFAULT_DAYS = 7
_READERS = 2
"""About half the work is Arrow's, which lets another thread run."""
_YEARS = range(1970, 3000)
_LONGEST_DATE = len("2026-03-01")

_Found = TypeVar("_Found")


def parse_period(start: str | None, end: str | None, zone: tzinfo | None) -> tuple[int, float]:
    """Two ISO 8601 times, in the site's zone unless they name one. A last day counts whole."""
    end_us = _parse_time_us(end, zone, days=int(len(end) <= _LONGEST_DATE)) if end else inf
    default_us = int(min(end_us, now_us())) - DEFAULT_DAYS * DAY_US
    start_us = _parse_time_us(start, zone) if start else default_us
    if start_us >= end_us:
        raise BuddylineError("The period must end after it starts.")
    return start_us, end_us


@dataclass
class Search:
    history: History
    crew: Crew
    start_us: int
    end_us: float = inf
    team: str = ""
    """Empty means everybody."""
    includes: Callable[[str], bool] = lambda _: True
    """Whose histories may be read."""
    caveats: list[str] = field(default_factory=list)
    """Whatever makes the result less than whole."""

    def describe(self) -> str:
        """For the audit log."""
        end = "now" if self.end_us == inf else format_time(int(self.end_us))
        return f"{self.team or 'all teams'}, from {format_time(self.start_us)} to {end}"

    def alerts(self, wearer_id: str = "") -> list[PastAlert]:
        """Everybody's or one wearer's, newest first."""
        found = self.each(lambda own: self.alerts_in(self.history.open(own, ["alerts"])), wearer_id)
        alerts = (alert for own in found for alert in own if self.wants(alert.team))
        return sorted(alerts, key=lambda alert: (-alert.raised_us, alert.alert_id))

    def alerts_in(self, recorded: Recorded) -> list[PastAlert]:
        """One wearer's alerts in the period, whichever team they were in."""
        alerts = read_alerts(self.history, recorded, self.start_us, self.end_us)
        imported = {watch.id for watch in recorded.watches() if watch.imported} if alerts else ()
        for alert in alerts:
            alert.name = self.crew.name(alert.wearer_id)
            alert.imported = alert.watch_id in imported
            alert.team = alert.team or self.crew.team(alert.wearer_id)
        return alerts

    def wants(self, team: str) -> bool:
        return not self.team or team_key(team) == team_key(self.team)

    def each(self, read: Callable[[str], _Found], only: str = "") -> list[_Found]:
        """What `read` finds for each wearer who may have been in the team."""

        def attempt(wearer_id: str) -> list[_Found]:
            try:
                is_wanted = self.includes(wearer_id) and self._may_have_been_in_team(wearer_id)
                return [read(wearer_id)] if is_wanted else []
            except NotRecorded:
                return []
            except (BuddylineError, OSError, pa.ArrowException, msgspec.DecodeError):
                name = self.crew.name(wearer_id)
                self.caveats.append(f"The history of {name} cannot be read, and is left out.")
                return []

        known = {*self.history.wearers(), *self.crew.wearers} - {""}
        if only and only not in known:
            raise NotRecorded(f"No wearer is called {only!r}.")
        with ThreadPoolExecutor(_READERS) as pool:
            found = pool.map(attempt, [only] if only else sorted(known))
            return [own for some in found for own in some]

    def _may_have_been_in_team(self, wearer_id: str) -> bool:
        """Only to save reading the spools of a whole fleet for one team."""
        if wearer_id not in self.crew.wearers or self.wants(self.crew.team(wearer_id)):
            return True
        stored = watches.load(self.history.folder(wearer_id)).values()
        own = [watch.team for watch in stored if watch.end_us >= self.start_us]
        return not own or any(team is None or self.wants(team) for team in own)


def _parse_time_us(text: str, zone: tzinfo | None, days: int = 0) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BuddylineError(
            f"{text!r} is not a time. Write it as 2026-03-01, or as 2026-03-01T14:30."
        ) from None
    if moment.year not in _YEARS:
        raise BuddylineError(f"{text!r} is not in the years {_YEARS[0]} to {_YEARS[-1]}.")
    moment = moment.replace(tzinfo=moment.tzinfo or zone) + timedelta(days=days)
    return round(moment.timestamp() * 1e6)
