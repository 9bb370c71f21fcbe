"""Reads rule files, and lays a user's over the shipped ones."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from buddyline.errors import BuddylineError
from buddyline.stage.wearer import PROFILES

SHIPPED = Path(__file__).parent / "rules"
FORMAT_VERSION = 1

_Seconds = Annotated[int, msgspec.Meta(ge=0, le=86400)]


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


class RuleFile(_Strict):
    """All the files that apply to one wearer, laid over each other."""

    version: Literal[1]
    limits: dict[str, float | ByAge]
    effort: dict[str, Annotated[float, msgspec.Meta(ge=0, le=1)]]
    memberships: dict[str, MembershipEntry]
    rules: dict[str, RuleEntry]
    conditions: dict[str, ConditionEntry]


class RuleFolder:
    """The shipped files and the user's, read once."""

    def __init__(self, own: Path | None) -> None:
        self._shipped = {path.stem: _read(path) for path in SHIPPED.glob("*.toml")}
        self._own: dict[str, dict[str, Any]] = {}
        self._folder = own
        if own is None:
            return
        if not own.is_dir():
            raise BuddylineError(f"BUDDYLINE_RULES is {own}, which is not a folder.")
        for path in own.glob("*.toml"):
            if path.stem not in self._shipped:
                raise BuddylineError(
                    f"{path} would apply to nobody. Call it base.toml, wearers/ID.toml, or after "
                    f"one of these profiles: {', '.join(PROFILES)}."
                )
            self._own[path.stem] = _read(path)
        self._own |= {f"wearers/{path.stem}": _read(path) for path in own.glob("wearers/*.toml")}

    @property
    def wearer_ids(self) -> set[str]:
        """The wearers who have a file of their own."""
        return {name.partition("/")[2] for name in self._own if "/" in name}

    def own_limits(self, wearer_id: str) -> set[str]:
        """The names of the limits in a wearer's own file."""
        return set(self._own.get(f"wearers/{wearer_id}", {}).get("limits", ()))

    def describe(self, profile: str, wearer_id: str) -> str:
        """Names the files in which to look for a fault."""
        names = [name for name in ("base", profile, f"wearers/{wearer_id}") if name in self._own]
        return ", ".join(f"{self._folder}/{name}.toml" for name in names) or "the shipped rules"

    def merged(self, profile: str, wearer_id: str) -> RuleFile:
        """Later files win, key by key: the shipped ones, the user's, then the wearer's own."""
        layers = [self._shipped["base"], self._shipped[profile]]
        layers += [self._own.get(name, {}) for name in ("base", profile, f"wearers/{wearer_id}")]
        merged: dict[str, Any] = {}
        for layer in layers:
            merged = _overlay(merged, layer)
        _check_entries(merged, "conditions", ConditionEntry)
        _check_entries(merged, "rules", RuleEntry)
        _check_entries(merged, "memberships", MembershipEntry)
        _check_entries(merged, "limits", float | ByAge)
        try:
            return msgspec.convert(merged, RuleFile)
        except msgspec.ValidationError as error:
            raise BuddylineError(str(error)) from None


def _check_entries(merged: dict[str, Any], table: str, entry_type: Any) -> None:
    """Checked one by one, because msgspec's messages do not name a dictionary's key."""
    for name, entry in merged[table].items() if isinstance(merged[table], dict) else ():
        try:
            msgspec.convert(entry, entry_type)
        except msgspec.ValidationError as error:
            raise BuddylineError(f"{table}.{name}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BuddylineError(f"{path} is not TOML in UTF-8: {error}.") from None
    if content.get("version") != FORMAT_VERSION:
        raise BuddylineError(f"{path} must begin with the line: version = {FORMAT_VERSION}")
    return content


def _overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _overlay(under[key], value) if both_tables else value
    return merged
