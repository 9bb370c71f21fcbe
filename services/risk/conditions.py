"""Follows conditions from second to second: on-delay, hysteresis, suppression and the buzzer."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from buddyline.stage.handover import Reached
from buddyline.stage.streams import StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Act, Alert

from .book import PRIORITIES, Book, Moment
from .inputs import MOVING_LIMITS, Values
from .rule_set import Condition, RuleSet
from .terms import Term, match

WORSE_PACE = 3
"""While `worse` holds, the on-delay runs this much faster."""
WORSE_FOR_S = 5
ADVICE_BUZZ_S = 3
"""Far shorter than a countdown, so that a wearer can tell the two apart."""
CANCEL_LASTS_S = 300
"""If the condition still holds this long after the wearer cancelled it, the buzzer asks again."""


class Press(msgspec.Struct, array_like=True, frozen=True):
    watch_id: str
    time_s: float
    name: str


class ConditionTrack(msgspec.Struct, array_like=True):
    """A condition that is pending, holds, or was cancelled. A quiet one has no track."""

    onset_s: float
    count_s: int = 0
    """Towards the on-delay while pending, and towards clearing while it holds."""
    holds: bool = False
    worse_s: int = 0
    cancelled_s: float | None = None


class Scene(NamedTuple):
    """What stays the same for all the seconds of one message or step."""

    header: Header
    rules: RuleSet
    book: Book
    presses: Sequence[Press]
    outputs: list[StreamMessage]


def new_alert(name: str, rules: RuleSet, at: Moment, /, **fields: Any) -> Alert:
    """An alert as its rule describes it. `fields` add to that, or override it."""
    entry = rules.conditions[name].entry
    wearer = at.header.wearer
    described = {
        "condition": name,
        "kind": entry.kind,
        "priority": entry.priority,
        "summary": entry.summary,
        "action": entry.action,
        "advice": entry.advice,
        "needs_release": entry.needs_release,
        "active": True,
        "onset_us": at.time_us,
        "rule": f"conditions.{name}",
        "rules_version": rules.version,
        "age_years": wearer.age_years or None,
        "team": wearer.team,
    }
    return Alert(**(described | fields))  # type: ignore[arg-type]


def resumed_tracks(
    conditions: Sequence[Condition],
    scene: Scene,
    before: Mapping[str, ConditionTrack],
    reached: Reached,
) -> dict[str, ConditionTrack]:
    """The tracks for a new segment or watch, so that it goes on where the last one was.

    Active alerts hold. If it follows on from `reached`, on-delays keep what they have counted.
    """
    header = scene.header
    tracks = {}
    active = scene.book.active(header.watch.id)
    by_s = reached.shift_s(header)
    for condition in conditions:
        name = condition.name
        old = before.get(condition.name)
        if name in active:
            tracks[name] = ConditionTrack(header.segment_s, holds=True)
        elif old and by_s is not None:
            count_s = condition.entry.for_s if old.holds else old.count_s
            cancelled_s = None if old.cancelled_s is None else old.cancelled_s + by_s
            tracks[name] = ConditionTrack(old.onset_s + by_s, count_s, cancelled_s=cancelled_s)
    return tracks


def follow(
    conditions: Sequence[Condition],
    tracks: dict[str, ConditionTrack],
    values: Values,
    time_s: float,
    scene: Scene,
    elsewhere: Collection[str] = (),
) -> None:
    """Advance conditions by one second. `elsewhere` are the others that hold in it."""
    for condition in conditions:
        term = match(condition.when, values)
        if term is None and condition.name not in tracks:
            continue
        name = condition.name
        track = tracks.get(name)
        if track and condition.entry.buzzer and _is_cancelled(condition, track, time_s, scene):
            if match(condition.clears, values):
                del tracks[name]
        elif track and track.holds:
            _hold(condition, tracks, term, values, time_s, scene)
        elif any(
            other in elsewhere or (other in tracks and tracks[other].holds)
            for other in condition.entry.unless
        ):
            tracks.pop(name, None)
        elif term:
            track = tracks.setdefault(name, ConditionTrack(time_s))
            _approach(condition, track, term, values, time_s, scene)
        elif track:
            # The condition has not held in this second. A borderline value takes one second off its
            # count, and a clearly normal one ends it.
            track.count_s -= not _keeps_its_count(condition, values)
            if track.count_s <= 0 or match(condition.clears, values):
                del tracks[name]


def _keeps_its_count(condition: Condition, values: Values) -> bool:
    """A lost second is no evidence against anything, nor one fault of a sensor against another."""
    if condition.entry.kind == "technical" and condition.entry.hard:
        return True
    return "is_blank" in values or "gap" in (
        values.get("cardiac.reason"),
        values.get("motion.reason"),
    )


def _approach(
    condition: Condition,
    track: ConditionTrack,
    term: Term,
    values: Values,
    time_s: float,
    scene: Scene,
) -> None:
    entry = condition.entry
    at = Moment.in_signal(scene.header, time_s)
    if entry.buzzer and not track.count_s and not scene.header.backfill:
        _buzz(condition.name, max(entry.for_s, 1), time_s, scene)
    is_worse = match(condition.worse, values) is not None
    track.count_s += WORSE_PACE if is_worse else 1
    if track.count_s < entry.for_s:
        return
    track.holds = True
    track.count_s = 0
    track.worse_s = WORSE_FOR_S * is_worse
    onset_s = track.onset_s
    if term.input.endswith("_s") and term.input in values:  # It says for how long this has held.
        onset_s = min(onset_s, time_s - values[term.input])
    onset_s -= scene.header.behind_s.get(term.input.partition(".")[0], 0)
    alert = new_alert(
        condition.name,
        scene.rules,
        at,
        priority=raised(entry.priority) if is_worse else entry.priority,
        onset_us=Moment.in_signal(scene.header, onset_s).time_us,
        input=term.input,
        activity=values.get("motion.activity"),
        baseline_heart_rate_bpm=values.get("baseline"),
        signal_quality=values.get("cardiac.quality"),
        missing=values.get("missing"),
        rules=values.get("fired") if term.input == "risk.score" else None,
    )
    if term.bound:
        alert.value = values[term.input]
        alert.limit = term.bound.at(values) or 0.0
        limits = MOVING_LIMITS.get(term.bound.input, (term.bound.limit,))
        sources = {scene.rules.limit_sources.get(limit) for limit in limits}
        alert.limit_source = next((s for s in ("wearer", "age") if s in sources), "profile")
    changes = scene.book.begin(alert, at)
    scene.outputs.extend(changes)
    if entry.advice and changes and not scene.header.backfill:
        _buzz(condition.name, ADVICE_BUZZ_S, time_s, scene)


def _buzz(name: str, duration_s: float, time_s: float, scene: Scene) -> None:
    buzz = Command(action=Command.ACTION_BUZZ, by="risk", condition=name, duration_s=duration_s)
    buzz.header.id = f"{scene.header.watch.id}/buzz/{name}/{time_s:g}"
    scene.outputs.append(buzz)


def _hold(
    condition: Condition,
    tracks: dict[str, ConditionTrack],
    term: Term | None,
    values: Values,
    time_s: float,
    scene: Scene,
) -> None:
    track = tracks[condition.name]
    at = Moment.in_signal(scene.header, time_s)
    if term:
        track.count_s = 0
        if track.worse_s < WORSE_FOR_S:
            track.worse_s = track.worse_s + 1 if match(condition.worse, values) else 0
            if track.worse_s == WORSE_FOR_S:
                priority = raised(condition.entry.priority)
                scene.outputs.extend(scene.book.worsen(condition.name, at, "", priority))
    elif match(condition.clears, values):
        track.count_s += 1
        if track.count_s >= condition.entry.clear_s:
            del tracks[condition.name]
            scene.outputs.extend(scene.book.recover(condition.name, at))


def _is_cancelled(condition: Condition, track: ConditionTrack, time_s: float, scene: Scene) -> bool:
    """Whether the wearer has answered the buzzer. An alert that was raised stays latched."""
    if track.cancelled_s is not None:
        if time_s - track.cancelled_s < CANCEL_LASTS_S:
            return True
        track.cancelled_s = None
        track.onset_s = time_s
    if not any(
        press.name == "cancel"
        and press.watch_id == scene.header.watch.id
        and track.onset_s - 1 <= press.time_s <= time_s
        for press in scene.presses
    ):
        return False
    at = Moment.in_signal(scene.header, time_s)
    scene.book.log(Act(time_us=at.time_us, action="cancel", by="wearer", condition=condition.name))
    scene.outputs.extend(scene.book.end(condition.name, at, "The wearer pressed cancel."))
    track.cancelled_s = time_s
    track.holds = False
    track.count_s = 0
    return True


def raised(priority: str) -> str:
    """The next higher priority."""
    return PRIORITIES[min(PRIORITIES.index(priority) + 1, len(PRIORITIES) - 1)]
