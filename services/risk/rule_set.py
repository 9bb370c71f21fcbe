"""One wearer's rules, checked and made ready to run."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from math import isfinite
from pathlib import Path

import msgspec

from buddyline.errors import BuddylineError
from buddyline.risk_limits import LIMITS, check_limits
from buddyline.stage.wearer import PROFILES
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Status

from .fuzzy import FuzzyRule, Membership
from .inputs import EACH_SECOND, SLOW, ValueReader
from .rule_files import ByAge, ConditionEntry, RuleFile, RuleFolder
from .terms import Expression, check_input, inputs_of, parse_bound, parse_expression

BUILT_IN = (
    "sos",
    "overdue",
    "never_sent",
    "device_silent",
    "service_silent",
    "data_late",
    "clock_fault",
    "shared_outage",
    "test",
)
"""Conditions that come from the clock or the device. A rule file gives only their wording."""
VITALS = {
    "heart_rate_bpm": "cardiac.heart_rate_bpm",
    "heart_source": "cardiac.source",
    "heart_quality": "cardiac.quality",
    "breath_rate_per_min": "respiration.breath_rate_per_min",
    "breath_reason": "respiration.reason",
    "activity": "motion.activity",
    "exertion": "motion.exertion",
    "posture": "motion.posture",
    "stress_probability": "affect.stress_probability",
    "skin_temp_c": "cardiac.skin_temp_c",
    "body_temp_c": "cardiac.body_temp_c",
    "spo2_percent": "cardiac.spo2_percent",
    "depth_m": "cardiac.depth_m",
    "battery_percent": "cardiac.battery_percent",
    "link_dbm": "cardiac.link_dbm",
}
"""The inputs that a status shows, which are read whether or not a rule names them."""
_MOST_CACHED = 4096


@dataclass(frozen=True, slots=True)
class Condition:
    name: str
    entry: ConditionEntry
    when: Expression
    clears: Expression
    worse: Expression

    @property
    def inputs(self) -> set[str]:
        return inputs_of(self.when + self.clears + self.worse)

    @property
    def streams(self) -> set[str]:
        """Those that decide whether it holds."""
        return {name.partition(".")[0] for name in inputs_of(self.when + self.clears)}


class RuleSet:
    """The limits, fuzzy rules and conditions for one profile, age and set of personal limits."""

    def __init__(
        self, file: RuleFile, age_years: float, personal: Mapping[str, float], own: set[str]
    ) -> None:
        self.limits = {name: _at_age(name, entry, age_years) for name, entry in file.limits.items()}
        check_limits(self.limits)
        self.limits |= personal
        self.limit_sources = {
            name: "age" if isinstance(entry, ByAge) else "profile"
            for name, entry in file.limits.items()
        } | dict.fromkeys([*own, *personal], "wearer")
        self.version = hashlib.sha256(msgspec.json.encode((file, self.limits))).hexdigest()[:8]
        self.blank_status = Status(limits=self.limits)
        """Copying it costs far less than filling in the limits each time."""
        self.effort = file.effort
        self.fuzzy = self._fuzzy_rules(file)
        self.conditions = self._conditions(file)
        self.hard: dict[str, list[Condition]] = {stream: [] for stream in EACH_SECOND}
        self.merged: list[Condition] = []
        for condition in self.conditions.values():
            if condition.name not in BUILT_IN and condition.entry.enabled:
                with _place(f"conditions.{condition.name}"):
                    self._file_under_its_stream(condition)

        wanted = {*VITALS.values(), "cardiac.reason", "motion.reason"}.union(
            *(c.inputs for c in self.merged)
        )
        for membership in (m for rule in self.fuzzy for m in rule.memberships):
            wanted |= {membership.input, membership.start.input}
        self.readers = {stream: ValueReader(stream, wanted) for stream in EACH_SECOND | SLOW}
        self.hard_readers = {
            stream: ValueReader(
                stream,
                {"cardiac.quality", f"{stream}.reason"}.union(*(c.inputs for c in conditions)),
            )
            for stream, conditions in self.hard.items()
        }

    def is_enabled(self, name: str) -> bool:
        """Whether this wearer is watched for a condition."""
        return name in self.conditions and self.conditions[name].entry.enabled

    def _fuzzy_rules(self, file: RuleFile) -> list[FuzzyRule]:
        memberships = {}
        for name, entry in file.memberships.items():
            with _place(f"memberships.{name}"):
                check_input(entry.input, float)
                start, full = (parse_bound(text, self.limits) for text in (entry.start, entry.full))
                width = full.offset - start.offset
                if (start.input, start.limit) != (full.input, full.limit):
                    raise BuddylineError("start and full must count from the same limit or input")
                if not width or not isfinite(width):
                    raise BuddylineError("start and full must be two different numbers")
                memberships[name] = Membership(entry.input, start, full)
        rules = []
        for name, rule in file.rules.items():
            if unknown := set(rule.all) - set(memberships):
                raise BuddylineError(f"rules.{name}: no membership is called {min(unknown)!r}")
            used = tuple(memberships[membership] for membership in rule.all)
            rules.append(FuzzyRule(name, used, rule.points, rule.says))
        return rules

    def _conditions(self, file: RuleFile) -> dict[str, Condition]:
        """Each condition comes after those that can suppress it."""
        conditions = {}
        for name, entry in file.conditions.items():
            with _place(f"conditions.{name}"):
                texts = (entry.when, entry.clears, entry.worse)
                when, clears, worse = (parse_expression(text, self.limits) for text in texts)
                if name in BUILT_IN and (when or clears or worse or not entry.enabled):
                    raise BuddylineError("it is built in: only its wording and priority can change")
                if name not in BUILT_IN and not (when and clears):
                    raise BuddylineError("it needs both `when` and `clears`")
                if unknown := set(entry.unless) - set(file.conditions).difference(BUILT_IN):
                    raise BuddylineError(f"`unless` names {min(unknown)!r}, which no rule raises")
                conditions[name] = Condition(name, entry, when, clears, worse)
        order = TopologicalSorter({name: c.entry.unless for name, c in conditions.items()})
        try:
            return {name: conditions[name] for name in order.static_order()}
        except CycleError as error:
            raise BuddylineError(f"{' and '.join(error.args[1][1:])} suppress each other") from None

    def _file_under_its_stream(self, condition: Condition) -> None:
        if not condition.entry.hard:
            self.merged.append(condition)
            return
        stream, *others = condition.streams
        if others or stream not in EACH_SECOND:
            raise BuddylineError(f"a hard limit reads just one of {', '.join(EACH_SECOND)}")
        for name in condition.entry.unless:
            other = self.conditions[name]
            if other.entry.enabled and other.streams != {stream}:
                raise BuddylineError(f"`unless` may name only hard limits on {stream}, not {name}")
        self.hard[stream].append(condition)


class RuleSets:
    """Finds each wearer's rules. Every file is checked here, so a fault stops the start."""

    def __init__(self, own_folder: Path | None = None) -> None:
        self._folder = RuleFolder(own_folder)
        self._wearer_ids = self._folder.wearer_ids
        self._cached: dict[tuple[object, ...], RuleSet] = {}
        for profile in PROFILES if own_folder else ():
            for wearer_id in ("", *self._wearer_ids):
                self._build(profile, wearer_id, 40, {})

    def of(self, header: Header) -> RuleSet:
        """The rules for the wearer in a header."""
        wearer = header.wearer
        wearer_id = header.wearer_id if header.wearer_id in self._wearer_ids else ""
        personal = tuple(sorted(wearer.limits.items())) if wearer.limits else ()
        key = (wearer.profile, wearer_id, wearer.age_years, personal)
        if (rules := self._cached.get(key)) is None:
            if len(self._cached) >= _MOST_CACHED:
                self._cached.clear()
            profile = wearer.profile or PROFILES[0]
            age_years = wearer.age_years or 40
            rules = self._cached[key] = self._build(profile, wearer_id, age_years, dict(personal))
        return rules

    def _build(
        self, profile: str, wearer_id: str, age_years: float, personal: Mapping[str, float]
    ) -> RuleSet:
        with _place(f"A fault in {self._folder.describe(profile, wearer_id)}"):
            file = self._folder.merged(profile, wearer_id)
            return RuleSet(file, age_years, personal, self._folder.own_limits(wearer_id))


def limits_in_force(own_folder: Path | None, header: Header) -> Mapping[str, float]:
    """For the console and the commands, which show limits without running the stage."""
    return _rule_sets(own_folder).of(header).limits


_rule_sets = cache(RuleSets)


def _at_age(name: str, entry: float | ByAge, age_years: float) -> float:
    if not isinstance(entry, ByAge):
        return entry
    value = round(min(entry.at_birth + entry.per_year * age_years, entry.at_most), 1)
    return min(max(value, LIMITS[name].lowest), LIMITS[name].highest) if name in LIMITS else value


@contextmanager
def _place(where: str) -> Iterator[None]:
    try:
        yield
    except BuddylineError as error:
        raise BuddylineError(f"{where}: {error}") from None
