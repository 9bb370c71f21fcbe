"""Joins several files or devices into one recording, on their common clock."""

from collections.abc import Sequence
from dataclasses import replace

from buddyline.readers.errors import ReadError
from buddyline.readers.limits import check_duration
from buddyline.readers.recording import Recording, Track
from buddyline.stage.channels import kind_name
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL

_PLACEMENTS = ("body", "chest", None, "waist", "wrist")
"""The first of these that any part has is the placement of the whole."""


def join(
    parts: Sequence[Recording], offsets_s: Sequence[float] = (), *, one_device: bool = False
) -> Recording:
    """Align the parts by their start times, each moved later by its offset.

    A part without a clock starts with the earliest of the others. Where two devices have the same
    channel at the same time, the first is used. The files of `one_device` may not overlap so.
    """
    dated = [part for part in parts if part.start_us is not None and part.tracks]
    if len({part.local_clock for part in dated}) > 1:
        local = ", ".join(part.name for part in dated if part.local_clock)
        raise ReadError(
            f"The times of {local} name no zone, while the others are in UTC. "
            "Give the zone, as in --timezone Europe/Oslo."
        )
    origin_us = min((part.start_us or 0 for part in dated), default=None)
    placements = {part.placement for part in parts if part.tracks}
    if one_device and len(placements) > 1:
        placements.discard(None)
    placement = next((p for p in _PLACEMENTS if p in placements), None)
    whole = Recording([], start_us=origin_us, placement=placement)
    whole.local_clock = any(part.local_clock for part in dated)
    spans_s = []
    for part, offset_s in zip(parts, offsets_s or [0.0] * len(parts), strict=True):
        part = replace(part)
        if part.start_us is not None and origin_us is not None:
            offset_s += (part.start_us - origin_us) / 1e6
        elif len(parts) > 1:
            whole.notes.append(f"{part.name} has no clock. It starts at {offset_s:g} s.")
        part.shift(offset_s)
        if part.placement and part.placement != placement:
            part.tracks = [replace(t, site=t.site or part.placement) for t in part.tracks]
        if part.tracks:
            spans_s.append((min(track.start_s for track in part.tracks), part.duration_s))
        whole.notes += [f"{part.name}: {note}" for note in part.notes]
        whole.tracks += _new_tracks(whole, part, one_device)
        whole.presses += part.presses
        whole.segments += part.segments
    if spans_s:
        starts_s, ends_s = zip(*spans_s, strict=True)
        check_duration(max(ends_s) - min(starts_s))
        if not one_device and (apart_s := max(starts_s) - min(ends_s)) > 0:
            whole.notes.append(
                f"Some of the files do not overlap: they lie {apart_s:,.0f} s apart. "
                "If they should, check --timezone and --offset."
            )
    return whole


def _channel(track: Track) -> tuple[int, str, str]:
    """The stages follow one series of beat intervals, wherever it was measured."""
    return track.kind, "" if track.kind == KIND_BEAT_INTERVAL else track.site, track.name


def _spans_s(tracks: list[Track]) -> dict[tuple[int, str, str], tuple[float, float]]:
    spans_s: dict[tuple[int, str, str], tuple[float, float]] = {}
    for track in tracks:
        start_s, end_s = spans_s.get(_channel(track), (track.start_s, track.end_s))
        spans_s[_channel(track)] = min(start_s, track.start_s), max(end_s, track.end_s)
    return spans_s


def _new_tracks(whole: Recording, part: Recording, one_device: bool) -> list[Track]:
    taken = _spans_s(whole.tracks)
    clashes = set()
    for channel, (start_s, end_s) in _spans_s(part.tracks).items():
        if channel in taken and min(end_s, taken[channel][1]) - max(start_s, taken[channel][0]) > 1:
            name = kind_name(channel[0]).replace("_", " ")
            if one_device:
                raise ReadError(
                    f"It holds several recordings: {part.name} is not the only one with {name} "
                    "at that time. Give each recording as a path of its own."
                )
            whole.notes.append(f"{part.name}: its {name} is not used, as an earlier file has one.")
            clashes.add(channel)
    return [track for track in part.tracks if _channel(track) not in clashes]
