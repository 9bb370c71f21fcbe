"""Reads rule files, and lays a user's over the shipped ones."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec

from buddyline.errors import BuddylineError
from buddyline.stage.wearer import PROFILES

from .faults import Faults, suggestion

SHIPPED = Path(__file__).parent / "rules"
FORMAT_VERSION = 1
_ONCE_FREE = {
    *("too_deep", "fast_ascent", "uncontrolled_descent", "dive_too_long"),
    *("heat_exposure", "poor_recovery", "high_strain_index", "wbgt_missing"),
}
"""Users may have defined these before they were shipped. A whole definition inherits nothing."""
_FOR_NOBODY = (
    "would apply to nobody. Call it base.toml, wearers/ID.toml, or after one of these "
    f"profiles: {', '.join(PROFILES)}"
)

_Seconds = Annotated[int, msgspec.Meta(ge=0, le=86400)]
_Effort = Annotated[float, msgspec.Meta(ge=0, le=1)]


class _Strict(msgspec.Struct, forbid_unknown_fields=True):
    pass


class ByAge(_Strict):
    """A limit of `at_birth + per_year * age`, kept at or under `at_most`."""

    at_birth: float
    per_year: float
    at_most: float = 1e9


class MembershipEntry(_Strict):
    input: str
    start: float | str
    full: float | str


class RuleEntry(_Strict):
    all: Annotated[list[str], msgspec.Meta(min_length=1)]
    points: Annotated[float, msgspec.Meta(ge=0, le=100)]
    says: str


class ConditionEntry(_Strict):
    kind: Literal["physiological", "technical", "platform"]
    priority: Literal["low", "medium", "high"]
    summary: str
    action: str
    when: str | list[str] = []
    for_s: _Seconds = 0
    clears: str | list[str] = []
    clear_s: _Seconds = 10
    worse: str | list[str] = []
    unless: list[str] = []
    hard: bool = False
    buzzer: bool = False
    enabled: bool = True
    advice: str = ""
    needs_release: bool = False


class RuleFile(_Strict):
    """All the files that apply to one wearer, laid over each other."""

    version: Literal[1]
    limits: dict[str, float | ByAge]
    effort: dict[str, _Effort]
    memberships: dict[str, MembershipEntry]
    rules: dict[str, RuleEntry]
    conditions: dict[str, ConditionEntry]
    lasts_s: dict[str, _Seconds] = {}


_ENTRY_TYPES: dict[str, Any] = {
    "limits": float | ByAge,
    "effort": _Effort,
    "memberships": MembershipEntry,
    "rules": RuleEntry,
    "conditions": ConditionEntry,
    "lasts_s": _Seconds,
}


class RuleFolder:
    """The shipped files and the user's, read once. What cannot be used is left out, in `faults`."""

    def __init__(self, own: Path | None) -> None:
        self._shipped = {path.stem: _read(path) for path in SHIPPED.glob("*.toml")}
        self._own: dict[str, dict[str, Any]] = {}
        self._folder = own
        self.faults = Faults()
        """Each entry is a file's path, and its fault the rest of a sentence."""
        if own is None:
            return
        if not own.is_dir():
            raise BuddylineError(f"The rules are to be in {own}, which is not a folder.")
        for path in sorted([*own.glob("*.toml"), *own.glob("wearers/*.toml")]):
            name = path.relative_to(own).as_posix().removesuffix(".toml")
            if name not in self._shipped and path.parent == own:
                self.faults.append((str(path), _FOR_NOBODY))
            else:
                with self.faults.at(str(path)):
                    self._own[name] = self._tables(path)

    @property
    def files(self) -> list[str]:
        """The user's, from their folder on."""
        return [f"{name}.toml" for name in self._own]

    @property
    def wearer_ids(self) -> set[str]:
        """The wearers who have a file of their own."""
        return {name.partition("/")[2] for name in self._own if "/" in name}

    def own_limits(self, wearer_id: str) -> set[str]:
        """The names of the limits in a wearer's own file."""
        return set(self._own.get(f"wearers/{wearer_id}", {}).get("limits", ()))

    def describe(self, profile: str, wearer_id: str, entry: str, fault: str) -> str:
        """A fault with its place: the files that have the entry, or else all that apply."""
        table, _, key = entry.partition(".")
        names = [name for name in ("base", profile, f"wearers/{wearer_id}") if name in self._own]
        names = [name for name in names if key in self._own[name].get(table, ())] or names
        files = ", ".join(f"{self._folder}/{name}.toml" for name in names) or "The shipped rules"
        return f"{files}: {entry}: {fault}"

    def merged(self, profile: str, wearer_id: str, faults: Faults) -> RuleFile:
        """Later files win, key by key: the shipped ones, the user's, then the wearer's own."""
        shipped = _overlay(self._shipped["base"], self._shipped[profile])
        layers = [self._own.get(name, {}) for name in ("base", profile, f"wearers/{wearer_id}")]
        own = _ONCE_FREE & {name for layer in layers for name in _wholly_defined(layer)}
        kept = {name: entry for name, entry in shipped["conditions"].items() if name not in own}
        merged = shipped | {"conditions": kept}
        for layer in layers:
            merged = _overlay(merged, layer)
        sound: dict[str, Any] = {"version": FORMAT_VERSION}
        for table, entry_type in _ENTRY_TYPES.items():
            entries = sound[table] = dict(shipped.get(table, {}))
            for name, entry in merged.get(table, {}).items():
                with faults.at(place := f"{table}.{name}"):
                    entries[name] = _converted(entry, entry_type, name, shipped.get(table, ()))
                if entry_type is ConditionEntry and faults.has(place):
                    entries[name] = _expressions_alone(entry)
        return msgspec.convert(sound, RuleFile)

    def _tables(self, path: Path) -> dict[str, Any]:
        tables = {}
        for name, table in _read(path).items():
            if name in _ENTRY_TYPES and isinstance(table, dict):
                tables[name] = table
            elif name in _ENTRY_TYPES:
                self.faults.append((str(path), f"has `{name}` as one value. Expected `object`"))
            elif name != "version":
                fault = f"has an unknown field `{name}`{suggestion(name, _ENTRY_TYPES)}"
                self.faults.append((str(path), fault))
        return tables


def _wholly_defined(layer: dict[str, Any]) -> list[str]:
    """The conditions of which a file gives every key that a condition needs."""
    needed = {"kind", "priority", "summary", "action", "when", "clears"}
    entries = layer.get("conditions", {}).items()
    return [name for name, entry in entries if isinstance(entry, dict) and needed <= entry.keys()]


def _converted(entry: Any, entry_type: Any, name: str, shipped: Iterable[str]) -> Any:
    """One entry at a time, because msgspec stops at the first fault and names no dictionary key."""
    try:
        return msgspec.convert(entry, entry_type)
    except msgspec.ValidationError as error:
        if not (isinstance(entry, dict) and hasattr(entry_type, "__struct_fields__")):
            raise BuddylineError(str(error)) from None
    fields = {field.name: field for field in msgspec.structs.fields(entry_type)}
    lines = [f"unknown field `{k}`{suggestion(k, fields)}" for k in entry if k not in fields]
    missing = [f"`{key}`" for key, field in fields.items() if field.required and key not in entry]
    if missing and not lines:
        lines.append(f"it is new, and so needs {', '.join(missing)}{suggestion(name, shipped)}")
    for key, field in fields.items():
        if key in entry and (fault := _fault_of(entry[key], field.type)):
            lines.append(f"{fault} for `{key}`")
    raise BuddylineError("\n".join(lines))


def _fault_of(value: Any, wanted: Any) -> str:
    try:
        msgspec.convert(value, wanted)
    except msgspec.ValidationError as error:
        if get_origin(wanted) is Literal:
            return f"Expected one of {', '.join(get_args(wanted))}, not {value!r},"
        return str(error)
    return ""


def _expressions_alone(entry: Any) -> ConditionEntry:
    """What can still be checked of a faulty condition."""
    alone = ConditionEntry("technical", "low", "", "")
    for key in ("when", "clears", "worse") if isinstance(entry, dict) else ():
        with suppress(msgspec.ValidationError):
            setattr(alone, key, msgspec.convert(entry.get(key), str | list[str]))
    return alone


def _read(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BuddylineError(f"is not TOML in UTF-8: {error}") from None
    if content.get("version") != FORMAT_VERSION:
        raise BuddylineError(f"must begin with the line: version = {FORMAT_VERSION}")
    return content


def _overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _overlay(under[key], value) if both_tables else value
    return merged
