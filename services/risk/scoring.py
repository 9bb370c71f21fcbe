"""Scores merged seconds: context, fuzzy points, and the conditions that need several streams."""

from collections.abc import Mapping
from math import ceil

import msgspec

from buddyline.stage.handover import Reached
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.stage.wearer import HEART_NOT_MONITORED
from buddyline.v1.risk_pb2 import Risk

from .baseline import Learner
from .book import Moment
from .conditions import WORSE_FOR_S, ConditionTrack, Scene, follow, raised, resumed_tracks
from .fuzzy import add_up
from .hard_limits import StreamLimits
from .heat import Heat, add_to_result
from .inputs import EACH_SECOND, MOVING_LIMITS, SLOW, SLOW_LASTS_S, Values
from .levels import grade, is_known
from .plug_ins import rows_of
from .presence import Presence
from .rule_set import RuleSet

RECOVERY_S = 240
"""Effort falls from 1 to 0 in this time, as rest limits do not apply just after work."""
SOS_LASTS_S = 60
WARM_UP_S = 15
UNWATCHED = ("motion_gap", "breathing_gap", "depth_gap")
"""While one of these conditions holds, the level is not known, as without a heart rate."""


class Scorer(msgspec.Struct, array_like=True):
    """The state of one segment."""

    tracks: dict[str, ConditionTrack] = {}
    effort: float | None = None
    heart_seen_s: int | None = None
    slow: dict[str, tuple[int, Values]] = {}
    """The newest row of each slow stream or channel, with its time."""
    values: Values = {}
    """The newest second's inputs. Keys without a dot are context for alerts, not inputs."""
    reached: Reached = msgspec.field(default_factory=Reached)
    moved_s: int | None = None
    rateless_s: int = 0
    """The seconds since the last heart rate, without those that were lost."""
    heat: Heat = msgspec.field(default_factory=Heat)

    @classmethod
    def following(cls, before: "Scorer | None", scene: Scene) -> "Scorer":
        """For a new segment, with what must outlive the last one if it follows on."""
        before = before or cls()
        scorer = cls(resumed_tracks(scene.rules.merged, scene, before.tracks, before.reached))
        scorer.heat = before.heat.following(scene.header)
        if (by_s := before.reached.shift_s(scene.header)) is not None:
            scorer.effort = before.effort
            scorer.rateless_s = before.rateless_s
            scorer.moved_s = before.moved_s and before.moved_s + by_s
            scorer.heart_seen_s = before.heart_seen_s and before.heart_seen_s + by_s
        return scorer

    def score(
        self,
        step: Step,
        scene: Scene,
        hard_limits: Mapping[str, StreamLimits],
        presence: Presence,
        learner: Learner,
    ) -> Asking[Risk]:
        """One result for each second of the step."""
        message = Risk()
        rules = scene.rules
        self.reached.note(step.header, step.through_s)
        for time_s, values in enumerate(self._read(step, rules), step.after_s + 1):
            yield SIDE_BY_SIDE
            held: list[str] = []
            for limits in hard_limits.values():
                if limits.changes:
                    held += limits.holding_at(step.header.watch.id, time_s)
            effort = _effort(values, rules)
            self._add_context(values, time_s, effort, rules)
            is_lone = step.header.wearer.lone_worker and values.get("cardiac.reason") == "no_sensor"
            if is_lone:
                values["cardiac.reason"] = "not_monitored"
            learner.add_deviations(values)
            self.heat.add(values, time_s, effort, step.header)
            fired = values["fired"] = add_up(rules.fuzzy, values)
            points = values["risk.score"] = min(100.0, sum(fired.values()))
            follow(
                rules.merged,
                self.tracks,
                _news(values, time_s, hard_limits, presence),
                time_s,
                scene,
                held,
            )
            if self.tracks or scene.book.open:
                self.heat.note_peaks(values)
            elif self.heat.peaks:
                self.heat.peaks = {}
            priorities: list[str] = []
            if held or self.tracks or scene.presses:
                held, priorities = self._conditions(held, time_s, scene, learner)
            if learner.wanted:
                at = Moment.in_signal(step.header, time_s)
                learner.learn(values, at, rules.limits["low_heart_bpm"])

            yield SIDE_BY_SIDE
            row = message.results.add(time_s=time_s)
            if is_lone and not values.get("motion.falls_watched"):
                row.reason = "motion_gap" if "motion_gap" in held else "falls_unwatched"
            elif is_lone:
                row.reason = HEART_NOT_MONITORED
            elif "cardiac.heart_rate_bpm" not in values:
                silent = "cardiac" in values["missing"]
                row.reason = (
                    "service_silent" if silent else values.get("cardiac.reason", "no_sensor")
                )
            elif held:
                row.reason = next((name for name in held if name in UNWATCHED), "")
            row.score, row.level = grade(points, priorities, known=is_known(row.reason))
            for name, added in fired.items():
                row.rules[name] = added
            if held or values["missing"]:
                row.conditions.extend(held)
                row.missing.extend(values["missing"])
            add_to_result(row, values)
            self.values = values
        return message

    def _read(self, step: Step, rules: RuleSet) -> list[Values]:
        """The inputs of each second of the step."""
        first_s = step.after_s + 1
        count = step.through_s - step.after_s
        seconds: list[Values] = [{"missing": []} for _ in range(count)]
        for stream in EACH_SECOND:
            if stream in step.messages:
                unseen = set(range(count))
                read = rules.readers[stream].read
                for message in step.messages[stream]:
                    for row in message.results[:]:
                        if (index := int(row.time_s) - first_s) in unseen:
                            unseen.remove(index)
                            read(row, seconds[index])
                for index in unseen:
                    seconds[index]["missing"].append(stream)
        news = _slow_rows(step, rules)
        site = step.header.wearer.site
        readings = {f"site.{name}": value for name, value in site.items()} if site else None
        for time_s, values in enumerate(seconds, first_s):
            for source, found in news.get(time_s, ()):
                if found or source in self.slow:
                    self.slow[source] = time_s, found
            for source, (seen_s, found) in self.slow.items():
                if time_s - seen_s <= rules.lasts_s.get(source, SLOW_LASTS_S):
                    values.update(found)
            if readings:
                values.update(readings)
            if step.absent:
                values["missing"] += sorted(step.absent.difference(EACH_SECOND))
        return seconds

    def _add_context(self, values: Values, time_s: int, effort: float, rules: RuleSet) -> None:
        limits = rules.limits
        if self.moved_s is None or values.get("motion.exertion", "rest") != "rest":
            self.moved_s = time_s
        values["wearer.rested_s"] = time_s - self.moved_s
        before = limits["assumed_effort"] if self.effort is None else self.effort
        effort = values["wearer.effort"] = self.effort = max(effort, before - 1 / RECOVERY_S)
        for name, (at_rest, at_work) in MOVING_LIMITS.items():
            highest = limits[at_work]
            lowest = min(limits[at_rest], highest)
            values[name] = lowest + effort * (highest - lowest)
        if "cardiac.heart_rate_bpm" in values:
            self.heart_seen_s = time_s
            self.rateless_s = 0
        elif values.get("cardiac.reason") != "gap":
            self.rateless_s += 1
        values["wearer.rateless_s"] = self.rateless_s
        # In a new watch, a heart sensor with long frames is not lost. It is yet to be heard.
        if self.heart_seen_s is not None and values.get("cardiac.reason") != "no_sensor":
            values["wearer.heart_lost_s"] = time_s - self.heart_seen_s

    def _conditions(
        self, hard: list[str], time_s: int, scene: Scene, learner: Learner
    ) -> tuple[list[str], list[str]]:
        """All that holds in this second, and the priorities of what concerns the wearer."""
        conditions = scene.rules.conditions
        held = [*hard, *(name for name, track in self.tracks.items() if track.holds)]
        if any(
            press.name == "sos"
            and press.watch_id == scene.header.watch.id
            and 0 <= time_s - press.time_s <= SOS_LASTS_S
            for press in scene.presses
        ):
            held.append("sos")
        priorities: list[str] = []
        for name in {*held, *self.tracks}.intersection(conditions):
            entry = conditions[name].entry
            if entry.kind == "physiological":
                learner.troubled_s = time_s
                if name in held:
                    priorities.append(entry.priority)
                if (
                    name in held
                    and name in self.tracks
                    and self.tracks[name].worse_s >= WORSE_FOR_S
                ):
                    priorities.append(raised(entry.priority))
        return sorted(held), priorities


def _effort(values: Values, rules: RuleSet) -> float:
    """That of one second, without what lingers of earlier work."""
    effort = rules.effort.get(values.get("motion.exertion", ""), rules.limits["assumed_effort"])
    return max(effort, rules.effort.get(values.get("motion.activity", ""), 0.0))


def _slow_rows(step: Step, rules: RuleSet) -> dict[int, list[tuple[str, Values]]]:
    """By second: the values of each row that counts for a while, under its table or channel."""
    found: dict[int, list[tuple[str, Values]]] = {}
    for stream, row_type in SLOW.items():
        for row in step.rows(row_type) if step.messages.get(stream) else ():
            channel = getattr(row, "channel", "")
            values = rules.readers[stream].read_channel(row, channel)
            found.setdefault(ceil(row.time_s), []).append((f"{stream}.{channel}", values))
    for table in rules.plug_ins:
        for stream in table.fields:
            for time_s, values in rows_of(table, stream, step.messages.get(stream, ())):
                kept = {name: value for name, value in values.items() if name in rules.inputs}
                found.setdefault(time_s, []).append((table.name, kept))
    return found


def _news(
    values: Values, time_s: int, hard_limits: Mapping[str, StreamLimits], presence: Presence
) -> Values:
    """The values without those that tell only of a gap which is explained, or of a warm-up."""
    gaps = (
        ("cardiac.reason", values.get("cardiac.reason") == "gap"),
        ("motion.reason", values.get("motion.reason") == "gap"),
        ("respiration.sensor_gap_s", values.get("respiration.sensor_gap_s")),
    )
    no_news = []
    for name, is_gap in gaps:
        limits = hard_limits.get(name.partition(".")[0]) if is_gap else None
        if limits and limits.is_explained(time_s, presence):
            no_news.append(name)
    if values.get("cardiac.reason") == "warming_up" and values["wearer.rateless_s"] <= WARM_UP_S:
        no_news.append("cardiac.reason")
    if not no_news:
        return values
    return {name: values[name] for name in values.keys() - no_news} | {"is_blank": True}
