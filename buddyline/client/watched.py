"""Watches as risk has them, for a registry that is behind after a restore or a failover."""

from buddyline.client.subscribe import kafka_reachable, latest_values
from buddyline.dives import PLAN
from buddyline.settings import Settings
from buddyline.stage.streams import is_sound
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.risk_pb2 import Status

OBEYED_US = 10_000_000
"""A watch that still runs this long after its end has missed the end."""


def last_statuses(
    settings: Settings, partition: int | None = None, back_s: float | None = None
) -> dict[str, Status | None]:
    """Each wearer's last status, or `None` where there are only records that cannot be read."""
    with kafka_reachable(settings):
        values = latest_values(settings, "status", partition, back_s)
    return {
        wearer_id: Status.FromString(value) if is_sound("status", wearer_id, value) else None
        for wearer_id, value in values.items()
    }


def record_from(status: Status) -> WearerRecord:
    """Enough of a wearer to send commands for them, when the registry has lost them."""
    known = status.header.wearer
    wearer = WearerRecord(status.header.wearer_id, team=known.team, age_years=known.age_years)
    wearer.profile = known.profile or wearer.profile
    wearer.placement = known.placement or wearer.placement
    wearer.clothing = known.clothing or wearer.clothing
    wearer.acclimatised = known.acclimatised
    wearer.limits = dict(known.limits)
    wearer.models = dict(known.models)
    catch_up(wearer, status)
    return wearer


def catch_up(wearer: WearerRecord, status: Status) -> bool:
    """Give a record the watch of its status, unless it has a newer one. True if that changed it."""
    told = status.header.watch
    last = wearer.watches[-1] if wearer.watches else None
    if not told.id or (last and last.id != told.id and last.start_us >= told.start_us):
        return False
    before = last and (last.id, last.ended_us, last.due_us)
    profile = status.header.wearer.profile
    own_profile = "" if profile == wearer.profile else profile
    lost = WatchRecord(told.id, told.start_us, own_profile, recording=told.recording)
    limits = status.header.wearer.limits
    lost.limits = {name: limits[name] for name in PLAN if name in limits}
    lost.buddy_id = told.buddy_id
    wearer.begin(lost)
    if (watch := wearer.watches[-1]).id != told.id:
        return False
    watch.due_us = max(watch.due_us, told.due_us)
    watch.place = told.place
    if status.presence == "ended":
        watch.ended_us = watch.ended_us or max(status.data_us, told.start_us) + 1
    elif status.updated_us > watch.ended_us + OBEYED_US:
        watch.ended_us = 0
        watch.ended_by = ""
    return before != (watch.id, watch.ended_us, watch.due_us)
