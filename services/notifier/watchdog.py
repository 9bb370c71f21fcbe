"""Notices that the risk service has stopped. It needs only a clock, so Kafka may be the cause."""

from buddyline.v1.risk_pb2 import Alert, Status

SILENCE_US = 15_000_000
START_GRACE_US = 45_000_000
"""Extra time for the first status, as the whole platform may be starting."""
ESCALATE_US = 60_000_000
MOST_ESCALATIONS = 10


class Watchdog:
    """Each partition with somebody on watch must keep sending statuses that are not behind."""

    def __init__(self, now_us: int) -> None:
        self._started_us = now_us
        self._heard_us: dict[int, int] = {}
        self._watched: dict[str, int] = {}
        """The partition of each wearer on watch."""
        self._alert: Alert | None = None
        self._changes = 0

    @property
    def is_down(self) -> bool:
        return self._alert is not None

    def hear(self, partition: int, wearer_id: str, status: Status | None, now_us: int) -> None:
        """Note a status, or that a wearer's has been deleted."""
        if status is None or status.presence == "ended":
            self._watched.pop(wearer_id, None)
        else:
            self._watched[wearer_id] = partition
        if status is not None:
            caught_up_us = min(status.updated_us, now_us)
            self._heard_us[partition] = max(self._heard_us.get(partition, 0), caught_up_us)

    def check(self, now_us: int) -> Alert | None:
        """The change of `monitoring_down` that is due, if any."""
        heard_us = min(
            (self._heard_us[partition] for partition in set(self._watched.values())),
            default=max(self._heard_us.values(), default=0),
        )
        if heard_us < self._started_us:
            heard_us = self._started_us + START_GRACE_US
        alert = self._alert
        is_silent = now_us - heard_us >= SILENCE_US
        if alert is None and is_silent:
            self._alert = _monitoring_down(heard_us, now_us)
            self._changes = 0
            return self._change(self._alert, "raised", now_us)
        if alert is None:
            return None
        if not is_silent:
            alert.active = False
            alert.sounding = False
            self._alert = None
            return self._change(alert, "cleared", now_us)
        if now_us - alert.changed_us >= ESCALATE_US and alert.escalation < MOST_ESCALATIONS:
            alert.escalation += 1
            return self._change(alert, "escalated", now_us)
        return None

    def _change(self, alert: Alert, state: str, now_us: int) -> Alert:
        self._changes += 1
        alert.id = f"{alert.alert_id}-{self._changes}"
        alert.state = state
        alert.changed_us = now_us
        return Alert.FromString(alert.SerializeToString())


def _monitoring_down(onset_us: int, now_us: int) -> Alert:
    return Alert(
        alert_id=f"down{onset_us:x}",  # The same in every notifier that heard the same statuses.
        condition="monitoring_down",
        kind="platform",
        priority="high",
        summary="Monitoring is down: the risk service is silent or far behind.",
        action="Watch everybody another way, and run `buddyline status`.",
        active=True,
        sounding=True,
        onset_us=onset_us,
        raised_us=now_us,
    )
