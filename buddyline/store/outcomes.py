"""What alerts turned out to be. This lies in the wearer's history, and goes with its watch."""

import msgspec

from buddyline.errors import BuddylineError
from buddyline.store.history import History
from buddyline.store.history.disk import replacing
from buddyline.store.history.folders import outcomes_file
from buddyline.wall_clock import now_us

VERSION = 1
OUTCOMES = ("real", "false", "drill", "equipment")
UNMARKED = "unmarked"
"""Takes an outcome back, and stands for an alert that has none."""
MOST_NOTE_LENGTH = 1000


class Verdict(msgspec.Struct):
    alert_id: str
    outcome: str
    note: str
    by: str
    time_us: int


class _File(msgspec.Struct):
    version: int
    verdicts: list[Verdict]


def check_outcome(outcome: str) -> None:
    if outcome not in (*OUTCOMES, UNMARKED):
        raise BuddylineError(
            f"{outcome!r} is not an outcome. Use {', '.join(OUTCOMES)} or {UNMARKED}."
        )


class Outcomes:
    """The verdicts on the alerts that were raised in one watch. An alert's last one counts."""

    def __init__(self, history: History, wearer_id: str, watch_id: str) -> None:
        self._history = history
        self._wearer_id = wearer_id
        self._path = outcomes_file(history.folder(wearer_id), watch_id)

    def all(self) -> list[Verdict]:
        """Oldest first, with those that have been corrected since."""
        try:
            stored = msgspec.json.decode(self._path.read_bytes(), type=_File)
        except FileNotFoundError:
            return []
        if stored.version != VERSION:
            raise BuddylineError(f"These outcomes have format {stored.version}. Upgrade Buddyline.")
        return stored.verdicts

    def give(self, alert_id: str, outcome: str, *, by: str, note: str = "") -> None:
        """Saying the same again changes nothing."""
        check_outcome(outcome)
        if len(note) > MOST_NOTE_LENGTH:
            raise BuddylineError(f"A note may have {MOST_NOTE_LENGTH:,} characters at most.")
        with self._history.writing(self._wearer_id):
            verdicts = self.all()
            said = [(own.outcome, own.note, own.by) for own in verdicts if own.alert_id == alert_id]
            if said[-1:] != [(outcome, note, by)]:
                verdicts.append(Verdict(alert_id, outcome, note, by, now_us()))
                with replacing(self._path) as file:
                    file.write(msgspec.json.encode(_File(VERSION, verdicts)))
