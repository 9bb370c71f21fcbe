"""Keeps one person's change from undoing another's that they have not seen."""

from hashlib import sha256

import msgspec

from buddyline.errors import BuddylineError


class Conflict(BuddylineError):
    """Something has changed since the version that a request names."""


def version_of(*values: object) -> str:
    """A short digest, so that a version needs no storing and only these values move it."""
    return sha256(msgspec.json.encode(values, order="sorted")).hexdigest()[:12]


def check_version(what: str, present: str, seen: str | None) -> None:
    """A request that names no version is never refused."""
    if seen not in (None, present):
        raise Conflict(f"Somebody else has changed {what} meanwhile, so nothing was saved.")
