"""Gathers the faults in rule files, so that one look names them all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from buddyline.errors import BuddylineError


class Faults(list[tuple[str, str]]):
    """Each is an entry, such as `conditions.fall`, and what is wrong with it."""

    @contextmanager
    def at(self, entry: str) -> Iterator[None]:
        """Note a `BuddylineError` in the block, and go on after it."""
        try:
            yield
        except BuddylineError as error:
            self.extend((entry, line) for line in str(error).splitlines())

    def has(self, entry: str) -> bool:
        """Whatever refers to a faulty entry has no fault of its own for that."""
        return any(known == entry for known, _ in self)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a sentence that refuses a name: the nearest known one, if any is near."""
    return "".join(f". Did you mean {near}?" for near in get_close_matches(name, list(known), 1))
