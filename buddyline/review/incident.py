"""The incident report: one alert, what led to it and what was done, on a page that prints."""

import json
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

from buddyline.review import markup
from buddyline.review.alerts import read_alerts, read_rows
from buddyline.review.crew import Crew
from buddyline.review.evidence import Evidence
from buddyline.review.lookup import FoundAlert
from buddyline.review.track import read_track, where_section
from buddyline.review.wording import TextTable, date_and_time, length, local, title, words
from buddyline.store.history import History
from buddyline.store.history.parquet import HOUR_US
from buddyline.store.history.samples import LONGEST_FRAME_S
from buddyline.store.outcomes import UNMARKED, Outcomes
from buddyline.wall_clock import now_us

MOST_STEPS = 200
"""An alert that holds for days is repeated every few minutes."""
_STATES = {
    "ended": "The condition ended",
    "resumed": "The condition returned",
    "reminded": "Sounded again",
    "cleared": "Closed",
}
_PURPOSES = {"page": "Asked to act", "taken": "Told who has taken it"}
_SOURCES = {"wearer": "set for this person", "age": "from their age", "profile": "of the profile"}
_BEHIND = "The history is behind, so the newest changes of this alert are missing."


class _TimelineRow(NamedTuple):
    time_us: int
    cells: list[str]


def incident_page(
    history: History,
    found: FoundAlert,
    crew: Crew,
    zone: tzinfo | None,
    by: str,
    map_link: str = "",
) -> str:
    """`by` is who asked for it, and `map_link` the setting of that name."""
    return _Incident(history, found, crew, zone).page(found.is_current, by, map_link)


class _Incident:
    def __init__(
        self, history: History, found: FoundAlert, crew: Crew, zone: tzinfo | None
    ) -> None:
        self._history = history
        self._changes = found.changes
        self._crew = crew
        self._zone = zone
        alert = self._alert = found.alert
        recorded = self._recorded = history.open(alert.wearer_id)
        has_watch = any(watch.id == alert.watch_id for watch in recorded.watches())
        self._evidence = Evidence(recorded, alert, zone) if has_watch else None
        verdicts = Outcomes(history, alert.wearer_id, alert.watch_id).all()
        self._verdicts = [verdict for verdict in verdicts if verdict.alert_id == alert.alert_id]

    def page(self, is_current: bool, by: str, map_link: str) -> str:
        alert = self._alert
        evidence = self._evidence
        caveats = [*self._crew.caveats, *([] if is_current else [_BEHIND])]
        if alert.is_open:
            caveats.append("The alert was still open when this report was made.")
        tables = [self._steps(), self._calls()]
        parts = [
            *(markup.paragraph(caveat, "caveat") for caveat in caveats),
            markup.figures(self._headline()),
            markup.section("Who, what and when", markup.facts(self._facts())),
            self._where(map_link),
            *(markup.section(own.title, markup.table(own)) for own in tables),
            markup.section("The rule and its limits", markup.facts(self._rule())),
        ]
        if evidence:
            parts += [
                markup.section("Vital signs", evidence.vital_signs()),
                markup.section("Signals around the onset", evidence.waveforms()),
                markup.section("Gaps in the data", markup.table(evidence.gaps())),
            ]
        heading = f"{title(alert.condition)}: {self._crew.name(alert.wearer_id)}"
        subtitle = f"{date_and_time(alert.raised_us, self._zone)} · alert {alert.alert_id}"
        footer = f"Made {date_and_time(now_us(), self._zone)} by {by}. It holds health data."
        return markup.document("Incident report", heading, subtitle, parts, footer)

    def _headline(self) -> Iterator[tuple[str, str, str]]:
        alert = self._alert
        yield "Priority", title(alert.priority), alert.kind
        if alert.acknowledged_by:
            after = f"After {length(alert.acknowledged_after_s)}"
            yield "Acknowledged", after, f"by {alert.acknowledged_by}"
        else:
            yield "Acknowledged", "No", "" if alert.sounded else "it never sounded"
        if alert.is_open:
            yield "Closed", "Not yet", "it still holds" * bool(self._changes[-1].get("active"))
        elif alert.cleared_us is None:
            yield "Closed", "-", "it was found afterwards"
        else:
            after = f"After {length(max(0, alert.cleared_us - alert.raised_us) / 1e6)}"
            yield "Closed", after, f"at {self._time(alert.cleared_us)}"
        if self._verdicts and (verdict := self._verdicts[-1]).outcome != UNMARKED:
            yield "Outcome", title(verdict.outcome), f"by {verdict.by}"
        else:
            yield "Outcome", "Not given", ""

    def _facts(self) -> Iterator[tuple[str, str]]:
        alert = self._alert
        first = self._changes[0]
        crew = self._crew
        if self._evidence:
            watch = self._evidence.watch
            age = f"age {first['age_years']:g}" if "age_years" in first else ""
            name = crew.name(alert.wearer_id)
            about = name, f"id {alert.wearer_id}" * (name != alert.wearer_id), watch.profile, age
            yield "Person", ", ".join(filter(None, about))
            began = f"began {date_and_time(watch.start_us, self._zone)}"
            yield "Watch", f"{began}{'; an imported recording' * watch.imported}"
            yield "Device", self._devices()
        yield "Team", alert.team or crew.team(alert.wearer_id)
        yield "Buddy", crew.name(first.get("buddy_id", ""))
        yield "What was wrong", alert.summary
        yield "Advice given", first.get("action", "")
        onset_us = alert.raised_us + (alert.onset_s - alert.raised_s) * 1e6
        yield "Onset", date_and_time(onset_us, self._zone)
        yield "Raised", date_and_time(alert.raised_us, self._zone)
        if "late_s" in first:
            yield "Late data", f"It was found in data that arrived {length(first['late_s'])} late."
        if self._evidence:
            yield "Other alerts", self._others(*self._evidence.span_us)

    def _where(self, map_link: str) -> str:
        alert = self._alert
        evidence = self._evidence
        track = read_track(self._recorded, evidence.watch, *evidence.span_us) if evidence else []
        start_us = alert.raised_us - alert.raised_s * 1e6
        return where_section(
            self._changes[0], track, map_link, lambda time_s: self._time(start_us + time_s * 1e6)
        )

    def _devices(self) -> str:
        """Those that were sending, or else those that should have been."""
        alert = self._alert
        span_us = alert.raised_us - LONGEST_FRAME_S * 1e6, alert.raised_us
        frames = read_rows(self._recorded, "frames", *span_us, ["site"], watch_id=alert.watch_id)
        sending = sorted({row["device_id"] for row in frames if "device_id" in row})
        return ", ".join(sending or self._crew.straps(alert.wearer_id, alert.raised_us))

    def _rule(self) -> Iterator[tuple[str, str]]:
        first = self._changes[0]
        version = f", in rule set {first['rules_version']}" if "rules_version" in first else ""
        yield "Rule", self._alert.rule + version
        if "value" in first:
            source = _SOURCES.get(first.get("limit_source", ""))
            yield "Measured", f"{first.get('input')} = {first['value']:.4g}"
            yield "Limit", f"{first.get('limit', 0):.4g}" + (f", {source}" if source else "")
        else:
            yield "Fired on", first.get("input", "")
        yield "Points from", _listed(first.get("rules"))
        yield "Activity", words(first.get("activity", ""))
        if "baseline_heart_rate_bpm" in first:
            yield "Resting heart rate", f"{first['baseline_heart_rate_bpm']:.0f} bpm"
        if "signal_quality" in first:
            yield "Signal quality", f"{first['signal_quality']:.2f} of 1"
        yield "Silent inputs", ", ".join(json.loads(first.get("missing", "[]")))
        span_us = self._alert.raised_us - HOUR_US, self._alert.raised_us
        watch_id = self._alert.watch_id
        statuses = read_rows(self._recorded, "status", *span_us, ["limits"], watch_id=watch_id)
        yield "Limits in force", _listed(statuses[-1].get("limits")) if statuses else ""

    def _steps(self) -> TextTable:
        steps = []
        attended_by = None
        for row in self._changes:
            state = row.get("state", "")
            what = _STATES.get(state, title(state))
            if state in ("raised", "worsened"):
                what += f", {row.get('priority')} priority"
            if row.get("attended_by") not in (None, attended_by):
                what += ", and is with the person"
            if state in ("raised", "shelved") and "shelved_until_us" in row:
                quiet = f"quiet until {self._time(row['shelved_until_us'])}"
                what += f", {'shelved and ' * (state == 'raised')}{quiet}"
            attended_by = row.get("attended_by")
            steps.append(
                _TimelineRow(row["time_us"], [what, row.get("by", ""), row.get("note", "")])
            )
        for verdict in self._verdicts:
            what = f"Outcome: {verdict.outcome}"
            steps.append(_TimelineRow(verdict.time_us, [what, verdict.by, verdict.note]))
        return self._timed("What happened", ["Event", "By", "Note"], steps)

    def _calls(self) -> TextTable:
        alert = self._alert
        steps = []
        since_us = self._evidence.watch.start_us if self._evidence else alert.raised_us
        calls = read_rows(self._recorded, "calls", since_us - HOUR_US, alert_id=alert.alert_id)
        for row in sorted(calls, key=lambda row: row["called_us"]):
            purpose = _PURPOSES.get(row.get("purpose", ""), f"Told: {row.get('state')}")
            if row.get("purpose") == "all_clear":
                purpose = self._ending(row.get("change_id", ""))
            purpose += ", in a summary" * row["in_summary"]
            arrived = "Yes" if row["delivered"] else f"NO. {row.get('cause', '')}"
            cells = [row.get("contact", "Nobody to call"), row.get("channel", ""), purpose, arrived]
            steps.append(_TimelineRow(row["called_us"], cells))
        table = self._timed("Who was called", ["Contact", "By", "Message", "Arrived"], steps)
        table.when_empty = "No call is on record."
        table.note += " Arrived means that the channel's server took it, not that it was read."
        return table

    def _ending(self, change_id: str) -> str:
        """What a call told of the end. The notifier gives an all-clear only for a recovery."""
        change = next((row for row in self._changes if row.get("id") == change_id), {})
        if change.get("state") not in ("ended", "cleared"):
            return "Told that the alert has ended"
        if note := change.get("note"):
            return f"No all-clear: {note.removesuffix('.')}"
        return "Told that it is over" if change.get("sounding") else "All clear"

    def _others(self, start_us: float, end_us: float) -> str:
        lines = [
            f"{self._time(own.raised_us)} {words(own.condition)} (alert {own.alert_id})"
            for own in read_alerts(self._history, self._recorded, start_us, end_us + 1)
            if own.alert_id != self._alert.alert_id
        ]
        return "\n".join(lines) or "None was raised in the time that this report covers."

    def _timed(self, heading: str, columns: list[str], steps: list[_TimelineRow]) -> TextTable:
        """If there are too many, the first and the last are kept."""
        table = TextTable(heading, ["Time", "After", *columns], [])
        if len(steps) > MOST_STEPS:
            table.note = f"Of {len(steps):,} entries, the middle ones are left out."
            steps = steps[: MOST_STEPS // 2] + steps[-MOST_STEPS // 2 :]
        for time_us, cells in steps:
            after_s = (time_us - self._alert.raised_us) / 1e6
            after = length(after_s if after_s >= 0 else None)
            table.rows.append([self._time(time_us), after, *cells])
        return table

    def _time(self, time_us: float) -> str:
        """With its date, unless that is the alert's."""
        moment = local(time_us, self._zone)
        is_same_day = moment.date() == local(self._alert.raised_us, self._zone).date()
        return f"{moment:%H:%M:%S}" if is_same_day else f"{moment:%Y-%m-%d %H:%M:%S}"


def _listed(numbers_as_json: str | None) -> str:
    numbers = json.loads(numbers_as_json or "{}")
    return ", ".join(f"{name}\u00a0{value:.4g}" for name, value in sorted(numbers.items()))
