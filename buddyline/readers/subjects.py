"""Finds which of a segments file's recordings or people a recording belongs to."""

import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path, PurePosixPath

_PERSON = r"(sub|subj|subject|participant|person|patient|wearer|user|volunteer|proband|pp|vp|pid)"
"""What studies call the people in them."""
SUBJECT_HEADING = rf"{_PERSON}s?([\W_]*(id|no|nr|number|name|code))?\W*"
_BEFORE_A_NUMBER = re.compile(rf"{_PERSON}|p|s|id")


def same_recordings(listed: Collection[str], name: str, source: Path | None) -> set[str]:
    """Those that end the recording's path, or else are its name with or without an ending."""
    paths = {own: PurePosixPath(own.replace("\\", "/")) for own in listed}
    whole = source.resolve() if source else Path()
    by_path = {
        own
        for own, path in paths.items()
        if len(path.parts) > 1
        and path.parts in (p.parts[-len(path.parts) :] for p in (whole, whole.parent / whole.stem))
    }
    return by_path or {own for own, path in paths.items() if name in (own, path.stem)}


def same_people(listed: Collection[str], stem: str, source: Path | None) -> set[str]:
    """Those who are named by the recording's stem, or else by its folder. Several are ambiguous.

    Case and leading zeros do not count, so `P1` is found in `p01_rest`, and not in `p10`.
    """
    for text in (stem, source.resolve().parent.name if source else ""):
        if text in listed:
            return {text}
        words = _words(text)
        lengths = {own: len(_words(own)) for own in listed if _is_in(_words(own), words)}
        if lengths:
            return {own for own, length in lengths.items() if length == max(lengths.values())}
    return set()


def _words(text: str) -> list[str]:
    text = re.sub(r"^(\d+)[.,]0$", r"\1", text)  # pandas makes floats of a column with a hole.
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", text.casefold())]


def _is_in(person: list[str], words: list[str]) -> bool:
    if len(person) == 1 and person[0].isdigit():  # Other numbers in a name are days and trials.
        return person[0] == _number_of_person(words)
    return bool(person) and any(words[at : at + len(person)] == person for at in range(len(words)))


def _number_of_person(words: list[str]) -> str:
    """The 7 of `day2_p07` or of `07_rest`. A date has none."""
    for word, following in pairwise(words):
        if _BEFORE_A_NUMBER.fullmatch(word) and following.isdigit():
            return following
    return "" if not words or "".join(words[1:2]).isdigit() else words[0]
