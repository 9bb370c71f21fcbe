"""What the registry knows of wearers, devices and watches."""

import re
from collections.abc import Iterable

import msgspec

from buddyline.errors import BuddylineError
from buddyline.risk_limits import check_limits
from buddyline.stage.wearer import LONE_PROFILES, check_clothing, describe_wearer
from buddyline.store.conflicts import version_of
from buddyline.v1.header_pb2 import Header

REGISTRY_VERSION = 1
REMEMBERED_WATCHES = 100
REMEMBERED_ASSIGNMENTS = 500
MAX_TEXT_LENGTH = 200
MAX_ID_LENGTH = 80
DETAILS = ("name", "team", "profile", "placement", "age_years")
"""What people type in about a wearer, beside the id and the limits."""
HEAT_DETAILS = {"clothing": "work_clothes", "acclimatised": False}
"""More of that, with the defaults. Lists and logs leave them out while nobody has set them."""

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]*")


def check_id(what: str, value: str) -> str:
    """An id is safe in keys, topics, file names and URLs. Free text goes in a wearer's name."""
    if len(value) > MAX_ID_LENGTH or not _ID.fullmatch(value):
        raise BuddylineError(
            f"{value!r} cannot be a {what} id. Use up to {MAX_ID_LENGTH} letters, digits, dots, "
            "dashes and underscores, and begin with a letter or digit."
        )
    return value


def refuse_twin(what: str, name: str, known: Iterable[str]) -> None:
    """Refuse a new id or name that differs from a known one only in case. Stored twins pass."""
    twins = sorted(other for other in known if other.casefold() == name.casefold())
    if twins and name not in twins:
        raise BuddylineError(
            f"There is a {what} {twins[0]!r}, and {name!r} differs from that only in case. "
            f"Write {twins[0]!r} if it is the same {what}, or else choose something distinct."
        )


class WatchRecord(msgspec.Struct):
    """One shift, dive or night. Times are UTC microseconds."""

    id: str
    start_us: int
    profile: str = ""
    """Empty means the wearer's own."""
    due_us: int = 0
    ended_us: int = 0
    commanded: bool = False
    """Started by an operator, not by a frame."""
    ended_by: str = ""
    """`DEVICE/BOOT` of the frame that ended it, or the next watch. Empty if an operator did."""
    recording: bool = False
    place: str = ""
    """Where the person works, in words."""
    buddy_id: str = ""
    limits: dict[str, float] = {}
    """The plan of a dive. For this watch they take the place of the wearer's."""


class WearerRecord(msgspec.Struct):
    id: str
    name: str = ""
    profile: str = "worker"
    placement: str = "chest"
    age_years: float = 40
    team: str = ""
    limits: dict[str, float] = {}
    models: dict[str, str] = {}
    watches: list[WatchRecord] = []
    """The most recent, oldest first."""
    erased: bool = False
    """A tombstone: only the id is left, so that nothing brings the person back."""
    version: int = REGISTRY_VERSION
    retired: bool = False
    """No longer in the crew. The history stays, and they can be reinstated."""
    clothing: str = "work_clothes"
    acclimatised: bool = False
    """Used to work in the heat."""
    lone_worker: bool = False
    """Declared to work without a heart sensor."""

    @property
    def details(self) -> dict[str, str | float]:
        return {name: getattr(self, name) for name in (*DETAILS, *HEAT_DETAILS)}

    @property
    def set_up_version(self) -> str:
        """It moves with all that a form shows, and not with watches."""
        numbers = {
            name: float(n) for name, n in {"age_years": self.age_years, **self.limits}.items()
        }
        return version_of(self.details | numbers, self.retired)

    @property
    def open_watch(self) -> WatchRecord | None:
        return self.watches[-1] if self.watches and not self.watches[-1].ended_us else None

    def begin(self, watch: WatchRecord) -> None:
        """Add a watch, which ends the open one. Adding it again changes nothing."""
        if all(known.id != watch.id for known in self.watches):
            if previous := self.open_watch:
                previous.ended_us = max(watch.start_us, 1)
                previous.ended_by = watch.id
            self.watches = [*self.watches, watch][-REMEMBERED_WATCHES:]

    def check(self) -> None:
        """Refuse details that stages could not use."""
        check_id("wearer", self.id)
        describe_wearer(self.profile, self.placement, self.age_years)
        check_clothing(self.clothing)
        if max(len(self.name), len(self.team)) > MAX_TEXT_LENGTH:
            raise BuddylineError(f"A name or team may have {MAX_TEXT_LENGTH} characters at most.")
        check_limits(self.limits)

    def declare_lone(self, is_lone: bool) -> None:
        if is_lone and self.profile not in LONE_PROFILES:
            raise BuddylineError(
                f"{self.name or self.id} is a {self.profile}, and needs a heart sensor. "
                f"Only a {' or '.join(LONE_PROFILES)} can be a lone worker."
            )
        self.lone_worker = is_lone

    def check_in_crew(self) -> None:
        if self.retired:
            raise BuddylineError(f"{self.name or self.id} is retired. Reinstate them first.")

    def header(self, watch: WatchRecord | None) -> Header:
        """The details that travel with every message."""
        header = Header(wearer_id=self.id)
        wearer = header.wearer
        wearer.profile = (watch and watch.profile) or self.profile
        wearer.placement = self.placement
        wearer.age_years = self.age_years
        wearer.team = self.team
        if self.lone_worker:
            wearer.lone_worker = wearer.profile in LONE_PROFILES
        if self.acclimatised or self.clothing != HEAT_DETAILS["clothing"]:
            wearer.clothing = self.clothing
            wearer.acclimatised = self.acclimatised
        if self.limits or self.models:
            wearer.limits.update(self.limits)
            wearer.models.update(self.models)
        if watch:
            header.watch.id = watch.id
            header.watch.start_us = watch.start_us
            header.watch.due_us = watch.due_us
            header.watch.recording = watch.recording
            if watch.place:
                header.watch.place = watch.place
            if watch.buddy_id or watch.limits:
                header.watch.buddy_id = watch.buddy_id
                wearer.limits.update(watch.limits)
        return header


class Assignment(msgspec.Struct):
    """From `since_us` until the next assignment, the device is this wearer's, or nobody's."""

    since_us: int
    wearer_id: str | None


class DeviceRecord(msgspec.Struct):
    id: str
    token_sha256: str = ""
    """Empty once revoked. Tokens are long and random, so a fast hash is enough."""
    sends_recordings: bool = False
    assignments: list[Assignment] = []
    version: int = REGISTRY_VERSION
    removed: bool = False
    """It is in no list. The record stays, so that gateways hear that its token is gone."""
    team: str | None = None
    """Set for a site sensor, which belongs to this team and is handed to nobody."""

    @property
    def set_up_version(self) -> str:
        return version_of(self.wearer_id, self.token_sha256)

    @property
    def wearer_id(self) -> str | None:
        """Whom it was last handed to."""
        return self.assignments[-1].wearer_id if self.assignments else None

    def hand_to(self, wearer_id: str | None, since_us: int) -> None:
        assignments = [*self.assignments, Assignment(since_us, wearer_id)]
        self.assignments = sorted(assignments, key=lambda a: a.since_us)[-REMEMBERED_ASSIGNMENTS:]

    def wearer_at(self, time_us: int) -> str | None:
        """Who wore it at that time."""
        for assignment in reversed(self.assignments):
            if assignment.since_us <= time_us:
                return assignment.wearer_id
        return None
