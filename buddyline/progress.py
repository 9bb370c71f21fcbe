"""Tells a person who waits for a long command what it is doing.

Code at any depth says what it does, with `doing` or `track`. That costs nothing and prints nothing
unless a command has begun `showing`.
"""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

EVERY_S = 5.0

_Item = TypeVar("_Item")


@dataclass(eq=False)
class Activity:
    """Something that is under way. Change `text` as it goes on."""

    text: str


_UNDER_WAY: ContextVar[list[Activity] | None] = ContextVar("under_way", default=None)


@contextmanager
def showing(title: str, *, quiet: bool = False) -> Iterator[None]:
    """Print a line on standard error every few seconds, so that short work prints none.

    A thread prints, so the lines also come while a library holds the work and tells nothing.
    """
    if quiet:
        yield
        return
    under_way: list[Activity] = []
    done = threading.Event()
    began_at = time.monotonic()

    def show() -> None:
        while not done.wait(EVERY_S):
            what = ", ".join(activity.text for activity in under_way.copy()) or "working"
            minutes, seconds = divmod(round(time.monotonic() - began_at), 60)
            line = f"{title}: {what} ({minutes}:{seconds:02})"
            with suppress(OSError):  # Nobody listens any more, which need not stop the work.
                sys.stderr.write("".join(c if c.isprintable() else "?" for c in line) + "\n")

    token = _UNDER_WAY.set(under_way)
    thread = threading.Thread(target=show, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _UNDER_WAY.reset(token)


@contextmanager
def doing(text: str) -> Iterator[Activity]:
    """Name the work inside the block."""
    activity = Activity(text)
    under_way = _UNDER_WAY.get()
    if under_way is None:
        under_way = []
    under_way.append(activity)
    try:
        yield activity
    finally:
        under_way.remove(activity)


def track(items: Iterable[_Item], what: str) -> Iterator[_Item]:
    """Go through `items`, which shows as `what 3 of 20`."""
    of = f" of {len(items):,}" if isinstance(items, Sized) else ""
    with doing(what) as activity:
        for number, item in enumerate(items, 1):
            activity.text = f"{what} {number:,}{of}"
            yield item
