"""Adds epochs up to a night."""

import msgspec

from buddyline.v1.sleep_pb2 import Night

from .measures import EPOCH_S

_OVER_AFTER_S = 3600
_REPORT_EVERY_S = 3600
_AWAKENING_S = 60


class NightTally(msgspec.Struct):
    """The night so far. Time out of bed counts only once the wearer is back."""

    start_s: int
    through_s: int
    seconds: dict[str, int] = {}
    """By stage; the empty name is unknown."""
    latency_s: int | None = None
    awakenings: int = 0
    waking_s: int = 0
    up_s: int = 0


def add_epoch(
    tally: NightTally | None, end_s: int, stage: str, *, up: bool
) -> tuple[NightTally | None, Night | None]:
    """Count one epoch, and give the summary if one is due. `up` means out of bed."""
    if tally is None:
        if up or not stage:
            return None, None
        tally = NightTally(end_s - EPOCH_S, end_s - EPOCH_S)
    if up:
        tally.up_s += EPOCH_S
        if tally.up_s >= _OVER_AFTER_S or tally.latency_s is None:
            return None, summary(tally, end_s, final=True)
    else:
        _count(tally, "", end_s - EPOCH_S - tally.through_s - tally.up_s)
        _count(tally, "awake", tally.up_s)
        _count(tally, stage, EPOCH_S)
        tally.up_s = 0
    due = (end_s - tally.start_s) % _REPORT_EVERY_S == 0
    return tally, summary(tally, end_s, final=False) if due else None


def summary(tally: NightTally, time_s: float, *, final: bool) -> Night | None:
    """The night's row, or `None` if it had no sleep."""
    if tally.latency_s is None:
        return None
    awake_s, light_s, deep_s, rem_s, unknown_s = (
        tally.seconds.get(stage, 0) for stage in ("awake", "light", "deep", "rem", "")
    )
    asleep_s = light_s + deep_s + rem_s
    return Night(
        time_s=time_s,
        start_s=tally.start_s,
        kind="final" if final else "so_far",
        in_bed_s=tally.through_s - tally.start_s,
        asleep_s=asleep_s,
        efficiency_percent=100 * asleep_s / (asleep_s + awake_s),
        latency_s=tally.latency_s,
        awakenings=tally.awakenings,
        awake_s=awake_s,
        light_s=light_s,
        deep_s=deep_s,
        rem_s=rem_s,
        unknown_s=unknown_s,
    )


def _count(tally: NightTally, stage: str, length_s: int) -> None:
    if stage == "awake":
        tally.waking_s += length_s
    elif stage:
        if tally.latency_s is None:
            tally.latency_s = tally.through_s - tally.start_s
        elif tally.waking_s >= _AWAKENING_S:
            tally.awakenings += 1
        tally.waking_s = 0
    tally.seconds[stage] = tally.seconds.get(stage, 0) + length_s
    tally.through_s += length_s
