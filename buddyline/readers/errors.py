"""Why a file cannot be read."""

from buddyline.errors import BuddylineError


class ReadError(BuddylineError):
    """A file is damaged, ambiguous or past a limit."""


class NotARecording(ReadError):
    """A file holds no signal that is known. In a folder or zip, it is passed over."""


def quoted(text: str) -> str:
    """Text from a file, short and without control characters, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
