"""One wearer's rules, checked and made ready to run."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from math import isfinite
from pathlib import Path

import msgspec
from msgspec.structs import replace

from buddyline.errors import BuddylineError
from buddyline.risk_limits import LIMITS, check_limits
from buddyline.stage.channels import WBGT
from buddyline.stage.wearer import PROFILES
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Status

from .faults import Faults, suggestion
from .fuzzy import FuzzyRule, Membership
from .inputs import EACH_SECOND, SLOW, SLOW_LASTS_S, ValueReader, carrier_of
from .plug_ins import plug_in_tables, step_s_of
from .rule_files import ByAge, ConditionEntry, RuleFile, RuleFolder
from .terms import Expression, check_input, inputs_of, parse_bound, parse_expression, words_of

BUILT_IN = (
    "sos",
    "overdue",
    "buddy_separated",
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
_REASONS = ("cardiac.reason", "motion.reason", "motion.falls_watched")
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
    def words(self) -> set[tuple[str, str, str]]:
        return {(self.name, *pair) for pair in words_of(self.when + self.clears + self.worse)}

    @property
    def streams(self) -> set[str]:
        """Those that decide whether it holds."""
        return set(map(carrier_of, inputs_of(self.when + self.clears)))


class RuleSet:
    """The limits, fuzzy rules and conditions for one profile, age and set of personal limits.

    It is fit to run only if it has added nothing to `faults`.
    """

    def __init__(
        self,
        file: RuleFile,
        age_years: float,
        personal: Mapping[str, float],
        own: set[str],
        faults: Faults,
    ) -> None:
        self._faults = faults
        self.limits = {name: _at_age(name, entry, age_years) for name, entry in file.limits.items()}
        for name, value in self.limits.items():
            with faults.at(f"limits.{name}"):
                check_limits({name: value})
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
                with faults.at(f"conditions.{condition.name}"):
                    self._file_under_its_stream(condition)

        wanted = {*VITALS.values(), *_REASONS, f"aux.{WBGT}"}.union(
            *(c.inputs for c in self.merged)
        )
        for membership in (m for rule in self.fuzzy for m in rule.memberships):
            wanted |= {membership.input, membership.start.input}
        self.inputs = wanted.union(*(c.inputs for own in self.hard.values() for c in own))
        """Every input that is read."""
        carriers = set(map(carrier_of, wanted))
        self.plug_ins = [table for name, table in plug_in_tables().items() if name in carriers]
        self.lasts_s = self._lasts_s(file)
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

    def _lasts_s(self, file: RuleFile) -> dict[str, int]:
        """For how long a row of each table of the user's counts."""
        for name in sorted(file.lasts_s.keys() - (tables := plug_in_tables()).keys()):
            fault = f"no service of yours has a table {name!r}{suggestion(name, tables)}"
            self._faults.append((f"lasts_s.{name}", fault))
        steps_s = {table.name: max(map(step_s_of, table.fields)) for table in self.plug_ins}
        return {name: SLOW_LASTS_S + step_s - 1 for name, step_s in steps_s.items()} | file.lasts_s

    def _fuzzy_rules(self, file: RuleFile) -> list[FuzzyRule]:
        memberships = {}
        for name, entry in file.memberships.items():
            with self._faults.at(f"memberships.{name}"):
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
            for other in rule.all:
                if other not in memberships and not self._faults.has(f"memberships.{other}"):
                    fault = f"no membership is called {other!r}{suggestion(other, memberships)}"
                    self._faults.append((f"rules.{name}", fault))
            used = tuple(memberships[other] for other in rule.all if other in memberships)
            rules.append(FuzzyRule(name, used, rule.points, rule.says))
        return rules

    def _conditions(self, file: RuleFile) -> dict[str, Condition]:
        """Each condition comes after those that can suppress it."""
        conditions = {}
        by_rules = set(file.conditions).difference(BUILT_IN)
        for name, entry in file.conditions.items():
            place = f"conditions.{name}"
            is_faulty = self._faults.has(place)
            expressions = []
            for text in (entry.when, entry.clears, entry.worse):
                with self._faults.at(place):
                    expressions.append(parse_expression(text, self.limits))
            if is_faulty:
                continue
            for other in entry.unless:
                if other not in by_rules and not self._faults.has(f"conditions.{other}"):
                    fault = f"`unless` names {other!r}, which no rule raises"
                    self._faults.append((place, fault + suggestion(other, by_rules)))
            with self._faults.at(place):
                is_changed = entry.when or entry.clears or entry.worse or not entry.enabled
                if name in BUILT_IN and is_changed:
                    raise BuddylineError("it is built in: only its wording and priority can change")
                if name not in BUILT_IN and not (entry.when and entry.clears):
                    raise BuddylineError("it needs both `when` and `clears`")
                if len(expressions) == 3:
                    conditions[name] = Condition(name, entry, *expressions)
        order = TopologicalSorter({name: c.entry.unless for name, c in conditions.items()})
        try:
            return {name: conditions[name] for name in order.static_order() if name in conditions}
        except CycleError as error:
            fault = f"{' and '.join(error.args[1][1:])} suppress each other"
            self._faults.append(("conditions", fault))
            return conditions

    def _file_under_its_stream(self, condition: Condition) -> None:
        if not condition.entry.hard:
            self.merged.append(condition)
            return
        stream, *others = condition.streams
        if others or stream not in EACH_SECOND:
            streams = ", ".join(EACH_SECOND)
            raise BuddylineError(f"a hard limit reads just one of {streams} (aux is in cardiac)")
        for name in condition.entry.unless:
            other = self.conditions.get(name)
            if other and other.entry.enabled and other.streams != {stream}:
                raise BuddylineError(f"`unless` may name only hard limits on {stream}, not {name}")
        self.hard[stream].append(condition)


class RuleSets:
    """Finds each wearer's rules. Every file is checked here, so a fault stops the start."""

    def __init__(self, own_folder: Path | None = None) -> None:
        self._folder = RuleFolder(own_folder)
        self._wearer_ids = self._folder.wearer_ids
        self._cached: dict[tuple[object, ...], RuleSet] = {}
        self.files = self._folder.files
        self.inputs: set[str] = set()
        """All that anybody's rules read, if there is a folder of the user's."""
        self.plug_in_streams: set[str] = set()
        self.words: set[tuple[str, str, str]] = set()
        """Each word that a condition looks for, after the condition's name and the input's."""
        lines = [f"{path} {fault}" for path, fault in self._folder.faults]
        for profile in PROFILES if own_folder else ():
            for wearer_id in ("", *sorted(self._wearer_ids)):
                rules, faults = self._build(profile, wearer_id, 40, {})
                lines += faults
                self.inputs |= rules.inputs
                self.words.update(*(condition.words for condition in rules.conditions.values()))
                self.plug_in_streams.update(*(table.fields for table in rules.plug_ins))
        _refuse(lines)

    def of(self, header: Header) -> RuleSet:
        """The rules for the wearer in a header."""
        wearer = header.wearer
        wearer_id = header.wearer_id if header.wearer_id in self._wearer_ids else ""
        personal = tuple(sorted(wearer.limits.items())) if wearer.limits else ()
        key = (wearer.profile, wearer_id, wearer.age_years, personal, wearer.lone_worker)
        if (rules := self._cached.get(key)) is None:
            if len(self._cached) >= _MOST_CACHED:
                self._cached.clear()
            profile = wearer.profile or PROFILES[0]
            age_years = wearer.age_years or 40
            rules, faults = self._build(
                profile, wearer_id, age_years, dict(personal), is_lone=wearer.lone_worker
            )
            _refuse(faults)
            self._cached[key] = rules
        return rules

    def _build(
        self,
        profile: str,
        wearer_id: str,
        age_years: float,
        personal: Mapping[str, float],
        *,
        is_lone: bool = False,
    ) -> tuple[RuleSet, list[str]]:
        """The rules, and a line for each fault in them."""
        faults = Faults()
        file = self._folder.merged(profile, wearer_id, faults)
        if is_lone:  # Without the heart, only stillness shows a slow collapse.
            file.conditions["no_movement"] = replace(file.conditions["no_movement"], enabled=True)
        rules = RuleSet(file, age_years, personal, self._folder.own_limits(wearer_id), faults)
        return rules, [self._folder.describe(profile, wearer_id, *fault) for fault in faults]


def limits_in_force(own_folder: Path | None, header: Header) -> Mapping[str, float]:
    """For the console and the commands, which show limits without running the stage."""
    return _rule_sets(own_folder).of(header).limits


_rule_sets = cache(RuleSets)


def _at_age(name: str, entry: float | ByAge, age_years: float) -> float:
    if not isinstance(entry, ByAge):
        return entry
    value = round(min(entry.at_birth + entry.per_year * age_years, entry.at_most), 1)
    return min(max(value, LIMITS[name].lowest), LIMITS[name].highest) if name in LIMITS else value


def _refuse(faults: list[str]) -> None:
    """A fault in a file that several profiles share is named once."""
    if lines := list(dict.fromkeys(faults)):
        count = "a fault" if len(lines) == 1 else f"{len(lines)} faults"
        raise BuddylineError("\n".join([f"The rules have {count}:", *lines]))
