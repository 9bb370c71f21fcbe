"""The figures of a team over a period: time watched, alerts, answers and noise."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from buddyline.review.alerts import PRIORITIES, PastAlert
from buddyline.review.coverage import WATCHED, Coverage, fill
from buddyline.review.search import Search
from buddyline.stage.wearer import PLATFORM
from buddyline.store.history import RecordedWatch
from buddyline.store.outcomes import OUTCOMES, UNMARKED
from buddyline.store.records import WatchRecord
from buddyline.wall_clock import now_us

MOST_NOISY = 10
_RECORDED_WITHIN_US = 10_000_000
"""A running watch's newest seconds are still on their way, and count as nothing yet."""
_NOT_A_STRAPS = ("service_silent", "overdue")
"""Conditions for which no strap is to blame."""


@dataclass
class Tally:
    """Alerts of one condition, or of all."""

    condition: str
    alerts: int
    per_100_hours: float | None
    """For each 100 hours that wearers were on watch, watched or not."""
    outcomes: dict[str, int]
    false_share: float | None
    """Of all these alerts, marked or not."""


@dataclass
class Answers:
    """Alerts of one priority that sounded, and how soon they were first acknowledged."""

    priority: str
    sounded: int
    acknowledged: int
    median_s: float | None
    ninetieth_percentile_s: float | None
    longest_s: float | None


@dataclass
class Noise:
    """A strap or a rule, with the alerts that it raised to no purpose."""

    source: str
    noise: int
    alerts: int
    wearers: int
    commonest: str
    """The condition that most of the noise was."""


@dataclass
class Summary:
    team: str
    start_us: int
    end_us: int | None
    wearers: int
    watches: int
    watched_hours: float
    unwatched_hours: float
    unwatched_hours_by_reason: dict[str, float]
    total: Tally
    conditions: list[Tally]
    answers: list[Answers]
    straps: list[Noise]
    rules: list[Noise]
    caveats: list[str]


class _Wearer(NamedTuple):
    alerts: list[PastAlert]
    watches: list[Counter[str]]
    imports_left_out: int


def summarise(search: Search, *, with_imports: bool = False) -> Summary:
    """Nobody watched an imported recording, so imports count only when they are asked for."""
    wearers = search.each(lambda wearer_id: _read(search, wearer_id, with_imports))
    alerts = [alert for wearer in wearers for alert in wearer.alerts]
    seconds = sum((watch for wearer in wearers for watch in wearer.watches), Counter[str]())
    hours = seconds.total() / 3600
    watched_s = seconds.pop(WATCHED, 0)
    caveats = list(search.caveats)
    if left_out := sum(wearer.imports_left_out for wearer in wearers):
        caveats.append(f"Imported recordings are left out: {left_out}.")
    if not hours:
        caveats.append(f"Nobody{' of this team' * bool(search.team)} was on watch in this period.")

    def strap(alert: PastAlert) -> str:
        worn = () if alert.imported else search.crew.straps(alert.wearer_id, alert.raised_us)
        return " + ".join(worn) or f"worn by {alert.name}"

    by_condition = _grouped(alerts, lambda alert: alert.condition)
    return Summary(
        team=search.team,
        start_us=search.start_us,
        end_us=None if search.end_us == inf else int(search.end_us),
        wearers=sum(bool(wearer.watches) for wearer in wearers),
        watches=sum(len(wearer.watches) for wearer in wearers),
        watched_hours=watched_s / 3600,
        unwatched_hours=seconds.total() / 3600,
        unwatched_hours_by_reason={reason: s / 3600 for reason, s in seconds.most_common()},
        total=_tally("all", alerts, hours),
        conditions=[_tally(condition, own, hours) for condition, own in by_condition],
        answers=[_answers(priority, alerts) for priority in PRIORITIES],
        straps=_noisiest((a for a in alerts if a.condition not in _NOT_A_STRAPS), strap),
        rules=_noisiest(alerts, lambda alert: alert.rule or f"conditions.{alert.condition}"),
        caveats=caveats,
    )


def _is_noise(alert: PastAlert) -> bool:
    """Marked false or equipment, or about the equipment and not marked otherwise."""
    if alert.outcome == UNMARKED:
        return alert.kind == "technical"
    return alert.outcome in ("false", "equipment")


def _read(search: Search, wearer_id: str, with_imports: bool) -> _Wearer:
    if wearer_id == PLATFORM:
        return _Wearer([], [], 0)
    history = search.history
    enrolled = search.crew.wearers.get(wearer_id)
    has_history = history.folder(wearer_id).is_dir()
    recorded = history.open(wearer_id, ["risk", "alerts"]) if has_history else None
    watches = _as_meant(
        recorded.watches() if recorded else [], enrolled.watches if enrolled else []
    )
    coverages = [Coverage(watch, search.start_us, search.end_us) for watch in watches]
    # Where a history keeps no team with a watch, that of the watch's alerts stands in.
    alerts = search.alerts_in(recorded) if recorded else []
    teams = defaultdict(lambda: search.crew.team(wearer_id), {a.watch_id: a.team for a in alerts})
    coverages = [c for c in coverages if len(c) and search.wants(c.watch.team or teams[c.watch.id])]
    counted = [own for own in coverages if with_imports or not own.watch.imported]
    if recorded:
        fill(recorded, counted)
    return _Wearer(
        [a for a in alerts if search.wants(a.team) and (with_imports or not a.imported)],
        [own.seconds() for own in counted],
        len(coverages) - len(counted),
    )


def _as_meant(recorded: list[RecordedWatch], enrolled: list[WatchRecord]) -> list[RecordedWatch]:
    """A watch lasts for as long as the registry says, even where nothing of it was recorded."""
    watches = {watch.id: watch for watch in recorded}
    for meant in enrolled:
        blank = RecordedWatch(meant.id, meant.start_us, meant.start_us, "", "", False, 0)
        watch = watches.setdefault(meant.id, blank)
        if not meant.recording and "risk" not in watch.ended:
            running_us = now_us() - _RECORDED_WITHIN_US
            watch.end_us = max(watch.end_us, meant.ended_us) if meant.ended_us else running_us
    return list(watches.values())


def _grouped(
    alerts: Iterable[PastAlert], key: Callable[[PastAlert], str]
) -> list[tuple[str, list[PastAlert]]]:
    """The largest group first."""
    groups = defaultdict(list)
    for alert in alerts:
        groups[key(alert)].append(alert)
    return sorted(groups.items(), key=lambda group: (-len(group[1]), group[0]))


def _tally(condition: str, alerts: Sequence[PastAlert], hours: float) -> Tally:
    marked = Counter(alert.outcome for alert in alerts)
    return Tally(
        condition,
        len(alerts),
        per_100_hours=100 * len(alerts) / hours if hours else None,
        outcomes={outcome: marked[outcome] for outcome in (*OUTCOMES, UNMARKED)},
        false_share=marked["false"] / len(alerts) if alerts else None,
    )


def _answers(priority: str, alerts: Sequence[PastAlert]) -> Answers:
    sounded = [alert for alert in alerts if alert.priority == priority and alert.sounded]
    waits_s = [a.acknowledged_after_s for a in sounded if a.acknowledged_after_s is not None]
    spread_s = np.percentile(waits_s, [50, 90, 100]).round(1).tolist() if waits_s else [None] * 3
    return Answers(priority, len(sounded), len(waits_s), *spread_s)


def _noisiest(alerts: Iterable[PastAlert], source: Callable[[PastAlert], str]) -> list[Noise]:
    found = []
    for name, own in _grouped(alerts, source):
        if noise := [alert for alert in own if _is_noise(alert)]:
            commonest = _grouped(noise, lambda alert: alert.condition)[0][0]
            wearers = len({alert.wearer_id for alert in noise})
            found.append(Noise(name, len(noise), len(own), wearers, commonest))
    return sorted(found, key=lambda own: -own.noise)[:MOST_NOISY]
