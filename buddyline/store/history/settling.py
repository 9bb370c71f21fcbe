"""Waits for a watch that has just ended to pass through the services into the history."""

import time

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.stage.service import chosen_services
from buddyline.store.history.folders import History
from buddyline.store.history.watches import RecordedWatch
from buddyline.store.records import WatchRecord
from buddyline.store.registry import Registry
from buddyline.wall_clock import now_us

PATIENCE_S = 45.0
"""Without progress for this long, a service is down. It is longer than a restart takes."""
STRAGGLERS_S = 3.0
"""Alerts have no last message, and may reach the recorder one round after the other streams."""
_POLL_S = 0.5


def wait_until_recorded(settings: Settings, wearer_id: str) -> set[str]:
    """Return when a watch that its device has ended is whole in the history, or stops growing.

    The result names the streams that are still missing. If the wearer's newest watch is still
    running, or no stack is, it returns at once.
    """
    history = History(settings.history_folder)
    ended = _just_ended(settings, wearer_id)
    if ended is None:
        return set()
    seen = None
    progress_at = time.monotonic()
    while True:
        watch = RecordedWatch(ended.id, 0, 0, "", "", False, 0)
        progress = None
        if history.folder(wearer_id).is_dir():
            recorded = history.open(wearer_id)
            watch = next((w for w in recorded.watches() if w.id == ended.id), watch)
            progress = recorded.spooled_count(ended.id)
        if not (awaited := watch.awaited(settings.services)):
            time.sleep(STRAGGLERS_S if history.has_spool(wearer_id) else 0)
            return awaited
        if progress != seen:
            seen = progress
            progress_at = time.monotonic()
        elif time.monotonic() - progress_at > PATIENCE_S:
            return awaited
        time.sleep(_POLL_S)


def _just_ended(settings: Settings, wearer_id: str) -> WatchRecord | None:
    if all(service.name != "recorder" for service in chosen_services(settings.services)):
        return None
    try:
        wearer = Registry(settings).find_wearer(wearer_id)
    except BuddylineError:
        return None
    if not (wearer and wearer.watches and wearer.watches[-1].ended_by):
        return None
    watch = wearer.watches[-1]
    return watch if watch.ended_us > now_us() - settings.retention_hours * 3.6e9 else None
