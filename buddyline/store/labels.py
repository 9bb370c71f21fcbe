"""Behaviour codes and questionnaire answers on stretches of a watch. They lie in its history."""

import secrets
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec

from buddyline.errors import BuddylineError
from buddyline.store.history import History
from buddyline.store.history.disk import replacing
from buddyline.store.history.folders import labels_file
from buddyline.store.history.labelled import export_labelled
from buddyline.store.history.reading import NotRecorded

VERSION = 1
SCALES = ("stress", "workload", "pleasure", "arousal", "dominance")
LOWEST_ANSWER, HIGHEST_ANSWER = 1, 9
_WHEN_HIGH = {"stress": "stress", "workload": "load"}


class Label(msgspec.Struct):
    id: str
    start_s: float
    end_s: float
    code: str
    answers: dict[str, int]
    note: str
    by: str
    created_us: int

    def training_labels(self) -> list[str]:
        """The code, and the answers as `buddyline train` names them.

        Answers fall into thirds. Rest needs every answer on stress and workload to be low.
        """
        levels = {s: ("low", "neutral", "high")[(n - 1) // 3] for s, n in self.answers.items()}
        strain = {scale: level for scale, level in levels.items() if scale in _WHEN_HIGH}
        names = [self.code, "rest" if set(strain.values()) == {"low"} else ""]
        for scale, level in levels.items():
            is_strained = scale in strain and level == "high"
            names.append(_WHEN_HIGH[scale] if is_strained else f"{scale}_{level}")
        return list(dict.fromkeys(filter(None, names)))


class _File(msgspec.Struct):
    version: int
    labels: list[Label]


class Labels:
    """The labels of one watch."""

    def __init__(self, history: History, wearer_id: str, watch_id: str) -> None:
        self._history, self._wearer_id = history, wearer_id
        self._path = labels_file(history.folder(wearer_id), watch_id)

    def all(self) -> list[Label]:
        """In order of their start."""
        try:
            stored = msgspec.json.decode(self._path.read_bytes(), type=_File)
        except FileNotFoundError:
            return []
        if stored.version != VERSION:
            raise BuddylineError(f"{self._path} has format {stored.version}. Upgrade Buddyline.")
        return sorted(stored.labels, key=lambda label: label.start_s)

    def add(
        self,
        start_s: float,
        end_s: float,
        *,
        code: str = "",
        answers: Mapping[str, int] | None = None,
        note: str = "",
        by: str = "",
    ) -> Label:
        """Label the stretch from `start_s` to `end_s`, in seconds of the watch."""
        code, answers = code.strip(), dict(answers or {})
        if not -1e9 < start_s < end_s < 1e9:
            raise BuddylineError("A label must end after it starts.")
        if not code and not answers:
            raise BuddylineError("A label needs a behaviour code or at least one answer.")
        for scale, answer in answers.items():
            if scale not in SCALES:
                raise BuddylineError(
                    f"No scale is called {scale!r}. There are: {', '.join(SCALES)}."
                )
            if not LOWEST_ANSWER <= answer <= HIGHEST_ANSWER:
                raise BuddylineError(f"The answer on {scale} must be from 1 to 9, not {answer}.")
        now_us = time.time_ns() // 1000
        label = Label(secrets.token_hex(6), start_s, end_s, code, answers, note, by, now_us)
        with self._history.writing(self._wearer_id):
            _save(self._path, [*self.all(), label])
        return label

    def remove(self, label_id: str) -> None:
        with self._history.writing(self._wearer_id):
            labels = self.all()
            if all(label.id != label_id for label in labels):
                raise NotRecorded(f"This watch has no label {label_id!r}.")
            _save(self._path, [label for label in labels if label.id != label_id])

    def spans(self, only: str | None = None) -> list[tuple[float, float, str]]:
        """Start, end and training label: of all labels, or only those of one name."""
        return [
            (label.start_s, label.end_s, name)
            for label in self.all()
            for name in label.training_labels()
            if only in (None, name)
        ]


def export_labels(
    history: History,
    wearer_ids: Iterable[str],
    root: Path,
    *,
    watch_id: str | None = None,
    only: str | None = None,
) -> int:
    """Write each labelled watch as `buddyline train --data` takes it. Returns the label count."""
    count = 0
    for wearer_id in wearer_ids:
        if not any(history.folder(wearer_id).glob("labels-*.json")):
            continue
        recorded = history.open(wearer_id)
        for watch in [recorded.watch(watch_id)] if watch_id else recorded.watches():
            if spans := Labels(history, wearer_id, watch.id).spans(only):
                export_labelled(recorded, watch, spans, root)
                count += len(spans)
    if not count:
        what = "Nothing is labelled" + (f" {only!r}" if only else "")
        raise NotRecorded(f"{what} there. Code a stretch in the console's player first.")
    return count


def _save(path: Path, labels: list[Label]) -> None:
    with replacing(path) as file:
        file.write(msgspec.json.encode(_File(VERSION, labels)))
