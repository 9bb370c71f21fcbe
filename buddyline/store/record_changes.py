"""What the audit log says of a change in the registry. It is worked out from the record before and
after, so it holds the old values, and nothing that did not happen."""

from collections.abc import Iterator
from datetime import UTC, datetime
from time import time

from buddyline.store.audit import Act
from buddyline.store.records import HEAT_DETAILS, DeviceRecord, WearerRecord

_SAY_WHEN_BEYOND_S = 60
"""A hand-over that is dated this far from now has its time in the entry."""


def differences(before: WearerRecord | None, after: WearerRecord) -> list[str]:
    """Each changed detail, such as `team: Deck → Engine`. For a new wearer, each that is set."""
    new = _values(after)
    if before is None:
        return [f"{name}: {value}" for name, value in new.items()]
    old = _values(before)
    return [
        f"{name}: {old.get(name, '(none)')} → {new.get(name, '(none)')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]


def wearer_acts(before: WearerRecord | None, after: WearerRecord) -> Iterator[Act]:
    if changed := differences(before, after):
        yield Act("change_wearer" if before else "add_wearer", after.id, "; ".join(changed))
    if after.lone_worker != bool(before and before.lone_worker):
        yield Act("declare_lone_worker" if after.lone_worker else "require_heart_sensor", after.id)
    if before and before.retired != after.retired:
        yield Act("retire_wearer" if after.retired else "reinstate_wearer", after.id)


def device_acts(before: DeviceRecord | None, after: DeviceRecord) -> Iterator[Act]:
    """Each names one wearer at most, and not in its detail, so that an erasure finds them all."""
    if before is None or (before.removed and not after.removed):
        site = "" if after.team is None else f", a site sensor of {after.team or 'no team'}"
        yield Act("add_device", after.wearer_id or "", after.id + site)
    elif after.removed and not before.removed:
        yield Act("remove_device", before.wearer_id or "", after.id)
    elif after.token_sha256 != before.token_sha256:
        action = "renew_token" if after.token_sha256 else "revoke_token"
        yield Act(action, after.wearer_id or "", after.id)
    before = before or DeviceRecord(after.id)
    for new in (own for own in after.assignments if own not in before.assignments):
        old_id = before.wearer_at(new.since_us)
        detail = after.id + _since(new.since_us / 1e6)
        if old_id and old_id != new.wearer_id:
            yield Act("take_back", old_id, detail)
        if new.wearer_id and old_id != new.wearer_id:
            yield Act("hand_out", new.wearer_id, detail)


def _values(wearer: WearerRecord) -> dict[str, str]:
    values = {**wearer.details, **wearer.limits}
    values |= {f"{name} model": model for name, model in wearer.models.items()}
    if wearer.acclimatised:
        values["acclimatised"] = "yes"
    return {
        name: value if isinstance(value, str) else f"{value:.10g}"
        for name, value in values.items()
        if value not in ("", HEAT_DETAILS.get(name))
    }


def _since(time_s: float) -> str:
    if abs(time_s - time()) < _SAY_WHEN_BEYOND_S:
        return ""
    return f" since {datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC"
