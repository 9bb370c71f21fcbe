"""How commands talk to the terminal."""

import getpass
import signal
import sys
from collections.abc import Iterable, Sequence


def say(text: str) -> None:
    """Progress and notes, which stay out of a command's output."""
    print(text, file=sys.stderr, flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns. Users' text cannot steer the terminal."""
    lines = [[printable(value) for value in row] for row in (columns, *rows)]
    widths = [max(len(line[index]) for line in lines) for index in range(len(columns))]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def printable(value: object) -> str:
    """A value as one line of plain text, with a dash for nothing."""
    text = "-" if value in (None, "") else str(value)
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def stop_on_sigterm() -> None:
    """Treat SIGTERM as Ctrl-C, so that the command tidies up."""
    # An event loop takes SIGINT over, to cancel its work in order, so SIGTERM must lead there.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))


def audit(action: str, wearer_id: str = "", detail: str = "") -> None:
    """Tell the audit log what a command has done."""
    from buddyline.settings import load_settings
    from buddyline.store.audit import Act, Audit, local_user

    log = Audit(load_settings().console_folder)
    log.note_if_possible(local_user(), [Act(action, wearer_id, detail)])


def user_name() -> str:
    """Who is at the keyboard, for the record of who did what."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "operator"
