"""Finds one alert by its id, and waits if it is so new that the recorder does not have it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import NamedTuple

import pyarrow as pa

from buddyline.client.watched import last_statuses
from buddyline.errors import BuddylineError
from buddyline.review.alerts import PastAlert, join, read_changes
from buddyline.settings import Settings
from buddyline.store.history import History
from buddyline.store.history.parquet import DAY_US
from buddyline.store.history.reading import NotRecorded
from buddyline.tables.rows import Row
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

PATIENCE_S = 15.0
"""The recorder is normally two or three seconds behind."""
_POLL_S = 0.3
_RECENT_DAYS = 2
"""Most alerts that are asked for are recent, and years of history are slow to search."""


class FoundAlert(NamedTuple):
    alert: PastAlert
    changes: list[Row]
    is_current: bool
    """False if the risk service knows of later changes."""


def await_alert(history: History, wearer_id: str, alert_id: str, live: Status | None) -> FoundAlert:
    """A wearer's alert, once the history has caught up with their `live` status."""
    give_up_at = time.monotonic() + PATIENCE_S
    now = live.open_alerts.get(alert_id) if live else None
    is_live = live is not None and _names(live, alert_id)
    while True:
        changes = _changes(history, wearer_id, alert_id)
        if not (changes or is_live):
            raise NotRecorded(f"No alert {alert_id!r} is recorded for {wearer_id!r}.")
        has_newest = now is not None and any(row.get("id") == now.id for row in changes)
        is_current = not is_live or has_newest or _is_closed(changes)
        if is_current or time.monotonic() >= give_up_at:
            break
        time.sleep(_POLL_S)
    if not changes:
        raise NotRecorded(
            f"The alert {alert_id} has not reached the history. "
            "See whether `buddyline status` shows the recorder as ready, and try again."
        )
    return FoundAlert(join(wearer_id, changes), changes, is_current)


def find_alert(
    settings: Settings, history: History, alert_id: str, wearer_id: str | None = None
) -> FoundAlert:
    """Anybody's alert. It needs no stack, and asks one only about an alert that is not closed."""
    everybody = [wearer_id] if wearer_id else history.wearers()
    owner = _whose(history, alert_id, everybody, now_us() - _RECENT_DAYS * DAY_US)
    statuses: dict[str, Status | None] = {}
    if not (owner and _is_closed(_changes(history, owner, alert_id))):
        with suppress(BuddylineError):
            statuses = last_statuses(settings)
    naming = (name for name, status in statuses.items() if status and _names(status, alert_id))
    owner = owner or wearer_id or next(naming, None) or _whose(history, alert_id, everybody, -inf)
    if not owner:
        raise NotRecorded(
            f"No alert has the id {alert_id!r} in {settings.history_folder}. "
            "`buddyline report alerts` lists past alerts, and `buddyline alerts` the open ones."
        )
    return await_alert(history, owner, alert_id, statuses.get(owner))


def _whose(
    history: History, alert_id: str, wearer_ids: Sequence[str], since_us: float
) -> str | None:
    for wearer_id in wearer_ids:
        # One wearer's damaged file must not hide another's alert.
        with suppress(BuddylineError, pa.ArrowException):
            parts = history.open(wearer_id, ["alerts"]).scan("alerts", ["alert_id"], since_us)
            if any(alert_id in part["alert_id"].to_pylist() for part in parts):
                return wearer_id
    return None


def _changes(history: History, wearer_id: str, alert_id: str) -> list[Row]:
    if not history.folder(wearer_id).is_dir():
        return []
    return read_changes(history.open(wearer_id, ["alerts"]), alert_id)


def _is_closed(changes: Sequence[Row]) -> bool:
    return bool(changes) and changes[-1].get("state") == "cleared"


def _names(status: Status, alert_id: str) -> bool:
    """Whether the alert is open, or was among the last to be answered."""
    answered = (act.alert_id for act in status.acts if act.alert_id)
    return alert_id in status.open_alerts or alert_id in answered
