"""Chooses the columns or signals of a file to read, and groups their axes into channels."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.limits import check_channels
from buddyline.readers.names import CHANNEL_NAMES, TIME, Meaning, plain_unit, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Track
from buddyline.stage.channels import AXES
from buddyline.v1 import frames_pb2 as pb

NO_MOTION = " Without it, motion and falls are not judged."
_PER_MINUTE = ("bpm", "rpm")
_OF_THE_AIR = re.compile(r"(enhanced.)?(altitude|elevation|cadence|speed|distance|humidity|wind\b)")


@dataclass(frozen=True)
class Source:
    """A channel, and the columns that hold its axes."""

    columns: tuple[int, ...]
    label: str
    meaning: Meaning
    axis_labels: tuple[str, ...] = ()
    is_kind_given: bool = False
    is_unit_given: bool = False
    """By the user, whose word counts more than what the values look like."""

    def option(self, channel: str) -> str:
        """The option that would make it that channel, as it is typed in a shell."""
        is_plain = len(self.label) <= 40 and self.label.isprintable()
        is_named = is_plain and not re.fullmatch(r"column \d+", self.label)
        key = self.label if is_named else self.columns[0] + 1
        return "--column " + shlex.quote(f"{key}={channel}")

    def track(self, samples: NDArray[np.float32], rate_hz: float, start_s: float = 0.0) -> Track:
        """A track of this channel, from samples shaped (n, axes)."""
        meaning = self.meaning
        samples = samples[:, 0] if samples.shape[1] == 1 else samples
        return Track(meaning.kind, samples, rate_hz, start_s, meaning.site, meaning.name)


@dataclass(frozen=True)
class ColumnSelection:
    channels: list[Source]
    times: list[Source]
    """Candidates for the column of times, the likeliest first."""
    notes: list[str]


def select(
    labels: Sequence[str],
    options: ReadOptions,
    units: Sequence[str] = (),
    known: Mapping[int, Meaning | None] | None = None,
    *,
    has_intervals: bool = True,
    numbers: Sequence[int] = (),
) -> ColumnSelection:
    """The user's options count first, then what the format has `known`, then the names.

    In a format that only `has_intervals` as an evenly sampled curve, they are not read.
    The options may name a column by its number: one of `numbers`, or else its place from 1.
    """
    meanings = [known[i] if known and i in known else recognise(n) for i, n in enumerate(labels)]
    notes = _settle_by_neighbours(labels, meanings, options)
    given_units = set()
    ranked: list[tuple[int, int, Meaning]] = []
    unused: list[str] = []
    for index, (label, meaning) in enumerate(zip(labels, meanings, strict=True)):
        rank = 1 if re.search(r"\b(ml)?ii\b|^(ecg_mv|time_s)$", label.lower()) else 2
        rank += label.lower() in (
            "pulse",
            "puls",
        )  # It may be a wave, so a plain heart rate comes first.
        keys = _keys(label, numbers[index] if numbers else index + 1)
        if choice := options.take("--column", keys):
            meaning = _chosen_meaning(choice, label, meaning)
            rank = 0
        elif meaning is None and label and not (known and index in known):
            unused.append(label)
        if meaning and (has_intervals or meaning.kind != pb.KIND_BEAT_INTERVAL):
            stated = meaning.unit or plain_unit(units[index] if index < len(units) else "")
            if rank and stated in _PER_MINUTE and meaning.kind != pb.KIND_HEART_RATE:
                notes.append(f"{quoted(label)} is not used: it is a rate, not a signal.")
                continue
            if given := options.take("--unit", (*keys, CHANNEL_NAMES[meaning.kind])):
                given_units.add(index)
            ranked.append((rank, index, replace(meaning, unit=plain_unit(given) or stated)))
    given_kinds = {index for rank, index, _ in ranked if rank == 0}
    ranked.sort(key=lambda item: item[:2])
    times = [Source((i,), labels[i], meaning) for _, i, meaning in ranked if meaning.kind == TIME]
    groups: dict[tuple[int, str, str], dict[int, tuple[int, Meaning]]] = {}
    for _, index, meaning in ranked:
        if meaning.kind != TIME:
            axes = groups.setdefault((meaning.kind, meaning.site, meaning.name), {})
            if axes.setdefault(meaning.axis or 0, (index, meaning))[0] != index:
                unused.append(labels[index])
    channels = []
    for (kind, _, _), axes in groups.items():
        index, meaning = axes[min(axes)]
        if len(axes) < AXES.get(kind, 1):
            loss = NO_MOTION * (kind == pb.KIND_ACCELERATION)
            needed = "latitude and longitude" if kind == pb.KIND_POSITION else "all of x, y and z"
            notes.append(f"{quoted(labels[index])} is not used: it needs {needed}.{loss}")
        elif len({other.unit for _, other in axes.values()} - {""}) > 1:
            raise ReadError(f"The axes of {quoted(labels[index])} differ in unit. Check --unit.")
        else:
            unit = max(other.unit for _, other in axes.values())
            columns = tuple(axes[axis][0] for axis in sorted(axes))
            channels.append(
                Source(
                    columns,
                    labels[index],
                    replace(meaning, unit=unit),
                    axis_labels=tuple(labels[column] for column in columns),
                    is_kind_given=index in given_kinds,
                    is_unit_given=not given_units.isdisjoint(columns),
                )
            )
    _check_count(channels, labels, notes)
    if unused:
        notes.append(f"Not used: {_listed(unused)}. To use one, give --column NAME=CHANNEL.")
    return ColumnSelection(channels, times, notes)


def _keys(label: str, number: int) -> tuple[str, ...]:
    """What an option may call a column: its name, also without its unit, or its number."""
    return label, re.split(r"\s*[(\[]", label)[0], str(number)


def _settle_by_neighbours(
    labels: Sequence[str], meanings: list[Meaning | None], options: ReadOptions
) -> list[str]:
    """A bare temperature is the water's beside a depth, and the air's in a log of a route."""
    outdoor = next((label for label in labels if _OF_THE_AIR.match(label.lower())), None)
    depth = next((m for m in meanings if m and m.kind == pb.KIND_DEPTH), None)
    notes = []
    for index, (label, meaning) in enumerate(zip(labels, meanings, strict=True)):
        is_skin = meaning and meaning.kind == pb.KIND_SKIN_TEMPERATURE and not meaning.site
        if not (meaning and is_skin) or re.search("skin|haut", label.lower()):
            continue
        if depth:
            unit = meaning.unit or "f" * (depth.unit == "ft")
            meanings[index] = Meaning(pb.KIND_WATER_TEMPERATURE, unit=unit)
            notes.append(f"{quoted(label)} lies beside a depth: it is the water's, not the skin's.")
        elif outdoor and not options.take("--column", _keys(label, index + 1)):
            meanings[index] = None
            notes.append(f"{quoted(label)} lies beside {quoted(outdoor)}: it may be the air's.")
    return notes


def _listed(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - 12} more" if len(labels) > 12 else ""
    return ", ".join(map(quoted, labels[:12])) + more


def _check_count(channels: list[Source], labels: Sequence[str], notes: list[str]) -> None:
    check_channels(len(channels))
    if not channels:
        raise NotARecording(
            f"None of its columns ({_listed(labels)}) is a known signal. "
            + "".join(f"{note} " for note in notes)
            + "Use names such as time_s, ecg_mv, ppg, resp, acc_x_g, eda_us, skin_temp_c or aux, "
            "or say what a column holds, as in --column 2=ecg."
        )


def _chosen_meaning(choice: str, label: str, own: Meaning | None) -> Meaning | None:
    if choice.lower() == "ignore":
        return None
    meaning = recognise(choice)
    if meaning is None:
        names = (name + "_x" * (AXES.get(kind) == 3) for kind, name in CHANNEL_NAMES.items())
        raise ReadError(f"--column knows no {quoted(choice)}. Use: {', '.join(names)} or ignore.")
    bracketed = re.search(r"[(\[](.*)[)\]]$", label)
    unit = own.unit if own and own.kind == meaning.kind else bracketed and plain_unit(bracketed[1])
    if meaning.kind in (pb.KIND_AUX, pb.KIND_JOINT_ANGLE) and not meaning.name:
        meaning = replace(meaning, name=re.sub(r"\W+", "_", label)[:32])
    return replace(meaning, unit=meaning.unit or unit or "")
