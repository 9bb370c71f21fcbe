"""What the API says of a wearer now, and how much of it a viewer is told."""

from pydantic import BaseModel, Field

from buddyline.paging.wording import is_over
from buddyline.stage.wearer import HEART_NOT_MONITORED
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.tables.rows import Row, as_row
from buddyline.v1.risk_pb2 import Alert, Status

DATA_STALE_US = 10_000_000
STATUS_STALE_US = 12_000_000


class OpenAlert(BaseModel):
    alert_id: str = ""
    condition: str = Field("", description="A viewer gets `needs_help` for any physiological one.")
    kind: str = Field("", description="physiological, technical or platform.")
    priority: str = Field("high", description="low, medium or high.")
    summary: str = ""
    action: str = Field("", description="What to do about it.")
    needs_release: bool = Field(False, description="Once over, its answer lets them work again.")
    active: bool = Field(description="The condition still holds.")
    is_over: bool = Field(False, description="It has ended. An SOS is neither active nor over.")
    sounding: bool = Field(description="It wants attention now.")
    acknowledged_by: str = ""
    attended_by: str = ""
    note: str = Field("", description="Of its shelf, or else its acknowledgement. Not for viewers.")
    raised_us: int
    shelved_until_us: int | None = None
    late_s: float | None = Field(None, description="Found in data that came this late.")
    buddy_id: str = Field("", description="With whom they dive.")


class Vitals(BaseModel):
    """The newest values. They are old if the tile is stale."""

    heart_rate_bpm: float | None = None
    heart_source: str = ""
    breath_rate_per_min: float | None = None
    breath_reason: str = ""
    activity: str = ""
    posture: str = ""
    exertion: str = ""
    stress_probability: float | None = None
    skin_temp_c: float | None = None
    body_temp_c: float | None = None
    spo2_percent: float | None = None
    depth_m: float | None = None


class Located(BaseModel):
    """Where somebody on watch is. A viewer is told only while that person needs help."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    accuracy_m: float | None = None
    position_age_s: float | None = Field(None, description="When the status was sent.")
    position_us: int | None = Field(None, description="When the position was taken.")
    place: str | None = Field(None, description="The place that the watch names.")
    trail_deg: list[float] | None = Field(
        None, description="Earlier latitudes and longitudes in turn, oldest first. Not for viewers."
    )


class Tile(Located):
    """One wearer. A viewer gets no `score`, `why`, `vitals`, `recovery` or medical `reason`."""

    id: str
    name: str
    team: str
    profile: str
    presence: str = Field(description="live, waiting, silent, submerged, off or platform.")
    stale: bool = Field(description="On watch, and the values do not describe the present.")
    level: str = Field(description="normal, elevated, high, critical or unknown.")
    rank: int = Field(description="Lower is worse.")
    alerts: list[OpenAlert] = Field(description="Worst first.")
    watch_id: str
    start_us: int
    due_us: int = Field(description="When the wearer is due back, or 0.")
    buddy_id: str = Field("", description="With whom they dive.")
    data_us: int = Field(description="When the newest data came, or 0.")
    battery_percent: float | None
    link_quality: str
    score: float | None = None
    reason: str = Field("", description="Why there is no heart rate, or which sensor is silent.")
    why: list[str] = Field([], description="What is behind the level, the weightiest first.")
    vitals: Vitals | None = None
    recovery: list[str] = Field([], description="How a rest that an alert has asked for is going.")


class Detail(Tile):
    """A tile, with the other fields of the `Status` message (protos/buddyline/v1/risk.proto)."""

    rules: dict[str, float] = Field({}, description="The fuzzy rules that fired, and their points.")
    missing: list[str] = []
    limits: dict[str, float] = {}
    baseline: Row | None = None
    shelves: list[Row] = []
    acts: list[Row] = []


def describe(wearer: WearerRecord, status: Status | None, now_us: int) -> Tile:
    """A wearer's tile. Old news is never shown as normal."""
    known = status or Status()
    watch = wearer.open_watch
    presence = known.presence
    described = known.header.watch
    if watch and is_news(watch, known):  # The last watch says nothing of this one.
        presence = "waiting"
        known = Status(open_alerts=known.open_alerts, place=watch.place)
        known.header.watch.id = watch.id
        known.header.watch.start_us = watch.start_us
        described = known.header.watch
        described.due_us = watch.due_us
        described.buddy_id = watch.buddy_id
    elif presence in ("", "ended"):
        presence = "off"
    stale = presence != "off" and (
        presence not in ("live", "platform")
        or now_us - known.updated_us > STATUS_STALE_US
        or (presence == "live" and known.updated_us - known.data_us > DATA_STALE_US)
    )
    level = known.level or "unknown"
    if presence == "off" or (stale and level in ("normal", "elevated")):
        level = "unknown"
    alerts = [
        OpenAlert.model_validate(
            as_row(alert) | {"note": _note(alert, status or known), "is_over": is_over(alert)}
        )
        for alert in known.open_alerts.values()
    ]
    alerts.sort(key=lambda a: (_alert_rank(a), a.kind != "physiological", a.raised_us, a.alert_id))
    vitals = as_row(known.vitals)
    is_on = presence != "off"
    profile = (watch and watch.profile) or wearer.profile
    if is_on and not (watch and watch.id == described.id):  # The registry is behind, or down.
        profile = known.header.wearer.profile or profile
    return Tile(
        **(_located(known) if is_on else {}),
        id=wearer.id,
        name=wearer.name or wearer.id,
        team=wearer.team,
        profile=profile,
        presence=presence,
        stale=stale,
        level=level,
        rank=min([_LEVEL_RANKS.get(level, 8) if is_on else 12, *map(_alert_rank, alerts)]),
        alerts=alerts,
        watch_id=described.id,
        start_us=described.start_us,
        due_us=described.due_us if is_on else 0,
        buddy_id=described.buddy_id if is_on else "",
        data_us=known.data_us,
        battery_percent=vitals.get("battery_percent"),
        link_quality=known.vitals.link_quality if is_on else "",
        score=known.score if known.HasField("score") and level != "unknown" else None,
        reason=known.reason if is_on else "",
        why=list(known.why) if is_on else [],
        recovery=list(known.recovery) if is_on and not stale else [],
        vitals=Vitals.model_validate(vitals) if is_on else None,
    )


def is_news(watch: WatchRecord, status: Status) -> bool:
    """Whether the registry has a watch that the risk service has not heard of."""
    return watch.id != status.header.watch.id and watch.start_us > status.header.watch.start_us


def in_detail(tile: Tile, status: Status | None) -> Detail:
    rest = as_row(status) if status else {}
    if tile.presence in ("off", "waiting"):
        rest |= {"rules": {}, "missing": []}
    return Detail.model_validate(rest | dict(tile))


def for_viewer(tile: Tile) -> Tile:
    """Who needs help and how urgently, and nothing of their body."""
    hidden: Row = {"condition": "needs_help", "summary": "", "action": "Tell a supervisor."}
    hidden["needs_release"] = False
    alerts = [
        # An alert's id and its words may both name the condition, and so may any note.
        alert
        if alert.kind in ("technical", "platform")
        else alert.model_copy(update={**hidden, "alert_id": f"{tile.id}/{alert.raised_us}/{index}"})
        for index, alert in enumerate(own.model_copy(update={"note": ""}) for own in tile.alerts)
    ]
    reason = tile.reason if tile.reason == HEART_NOT_MONITORED else ""  # It tells of no body.
    changes = {"alerts": alerts, "score": None, "reason": reason, "why": [], "vitals": None}
    changes["recovery"] = []
    needs_help = any(alert.condition == "needs_help" for alert in alerts)
    unlocated = dict.fromkeys(["trail_deg"] if needs_help else Located.model_fields)
    return tile.model_copy(update=changes | unlocated)


def _located(status: Status) -> Row:
    if not (status.place or status.HasField("latitude_deg")):
        return {}
    return {name: value for name, value in as_row(status).items() if name in Located.model_fields}


def _note(alert: Alert, status: Status) -> str:
    """An alert's own `note` is that of its last change, which may have none, like a reminder."""
    if alert.HasField("shelved_until_us"):
        return next((own.note for own in status.shelves if own.condition == alert.condition), "")
    if not alert.acknowledged_by:
        return ""
    if alert.state == "acknowledged" and alert.note:
        return alert.note
    for act in reversed(status.acts):
        if act.note and (act.action, act.alert_id) == ("acknowledge", alert.alert_id):
            return act.note if act.by == alert.acknowledged_by else f"{act.by}: {act.note}"
    return ""


_LEVEL_RANKS = {"critical": 3, "high": 5, "unknown": 7, "elevated": 9, "normal": 11}
_ALERT_RANKS = {"high": (0, 2), "medium": (4, 6), "low": (8, 10)}
"""While it sounds, and once it is quiet."""


def _alert_rank(alert: OpenAlert) -> int:
    """An emergency that is over still sounds, but must not push aside one that goes on."""
    rank = _ALERT_RANKS.get(alert.priority, _ALERT_RANKS["high"])[not alert.sounding]
    return max(rank, 1) if alert.is_over else rank
